//! Connections and HTTP messages, whatever they carry.

mod idle;
mod memory;
mod message;
mod peer;
pub mod tls;

pub use idle::Idle;
pub use memory::{Budget, Exhausted, Share, buffer_size, limit_unread, limit_unsent};
pub use message::{MAX_HEADERS, remove_headers, set_header, xml_response};
pub use peer::Peer;
