//! A limit on the connections of one kind of caller.

use std::sync::Arc;

use tokio::sync::OwnedSemaphorePermit;

/// In a response's extensions, it stays taken until the connection closes or brings another request.
#[derive(Clone)]
pub struct Seat {
    _permit: Arc<OwnedSemaphorePermit>,
}

impl Seat {
    pub fn new(permit: OwnedSemaphorePermit) -> Self {
        Self { _permit: Arc::new(permit) }
    }
}
