//! The S3 operations that the gateway serves, and the actions that each needs.
//!
//! The gateway, `diff`, the lints and the manual all read this one table.

mod need;
mod operation;
mod table;

pub use self::need::{Need, When};
pub use self::operation::*;
pub use self::table::{MOVES_DATA, OPERATIONS, REFUSED, upload_of};
