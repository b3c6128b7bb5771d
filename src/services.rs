//! What the STS, the gateway and the console share.

use std::sync::Arc;
use std::sync::atomic::AtomicBool;

use crate::audit::Audit;
use crate::metrics::Metrics;
use crate::net::MemoryPool;
use crate::notices::Notices;
use crate::replica::Replica;

pub struct Services {
    pub replica: Arc<Replica>,
    pub audit: Arc<Audit>,
    pub metrics: Arc<Metrics>,
    pub notices: Notices,
    /// This pool is for the bodies of unauthenticated requests.
    pub unauthenticated: MemoryPool,
    /// The flag is set when a shutdown gives up on the requests that are left.
    pub is_ending: AtomicBool,
}

impl Services {
    pub fn new(replica: Replica, audit: Arc<Audit>, metrics: Arc<Metrics>) -> Self {
        Self {
            replica: Arc::new(replica),
            audit,
            metrics,
            notices: Notices::default(),
            unauthenticated: MemoryPool::new(16 << 20, 16 << 10),
            is_ending: false.into(),
        }
    }
}
