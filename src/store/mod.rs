//! Talking to the S3 store behind the gateway.

mod client;
mod pool;
mod upload;

pub use self::client::{Content, Reply, ReplyBody, Store, StoreRequest, whole};
pub use self::upload::Upload;
