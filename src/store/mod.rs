//! Talking to the S3 store behind the gateway.

mod ask;
mod buckets;
mod checks;
mod client;
mod dialect;
mod guards;
pub mod habits;
mod pool;
mod reply;
mod reserved;
pub mod send;
mod socket;
mod spelling;
mod upload;

pub use self::ask::Listing;
pub use self::checks::no_such_bucket;
pub use self::client::{Content, Settings, Store, StoreRequest};
pub use self::guards::{Roles, Spelling};
pub use self::reply::{Reply, ReplyBody, whole, xml_reply};
pub use self::spelling::Role;
pub use self::upload::Upload;
