//! Talking to the S3 store behind the gateway.

mod ask;
mod client;
mod guards;
pub mod habits;
mod pool;
mod reserved;
pub mod send;
mod spelling;
mod upload;

pub use self::ask::Listing;
pub use self::client::{Content, Reply, ReplyBody, Settings, Store, StoreRequest, whole, xml_reply};
pub use self::guards::{Roles, Spelling};
pub use self::send::rewritten;
pub use self::spelling::Role;
pub use self::upload::Upload;
