//! Connections and HTTP messages, whatever they carry.

mod idle;
mod message;
mod peer;
pub mod tls;

pub use idle::Idle;
pub use message::{MAX_HEADERS, set_header, xml_response};
pub use peer::Peer;
