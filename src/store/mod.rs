//! Talking to the S3 store behind the gateway.

mod client;
mod pool;
pub mod send;
mod upload;

pub use self::client::{Content, Reply, ReplyBody, Store, StoreRequest, whole, xml_reply};
pub use self::send::rewritten;
pub use self::upload::Upload;
