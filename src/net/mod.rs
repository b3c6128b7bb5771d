//! Connections and HTTP messages, whatever they carry.

mod buffers;
mod idle;
mod inbound;
mod memory;
mod permit;
mod pool;
mod reply;
mod socket;
pub mod tls;
mod trust;

pub use buffers::{buffer_size, limit_unsent};
pub use idle::Idle;
pub use inbound::{Inbound, RequestBody};
pub use memory::{MemoryPool, Reservation};
pub use permit::{ConnectionLimit, ConnectionPermit, OverLimit};
pub use pool::{ConnectionPool, PooledBody, SendError};
pub use reply::{Reply, ReplyBody, whole};

pub fn host_name() -> String {
    #[cfg(unix)]
    let of_system = rustix::system::uname().nodename().to_str().ok().map(String::from);
    #[cfg(not(unix))]
    let of_system = None;
    std::env::var("HOSTNAME").ok().or(of_system).unwrap_or_else(|| "bucketpass".into())
}
