//! What the STS, the gateway and the console share.

use std::sync::Arc;

use crate::access::Live;
use crate::audit::Audit;
use crate::metrics::Metrics;
use crate::net::Budget;

pub struct Services {
    pub live: Arc<Live>,
    pub audit: Arc<Audit>,
    pub metrics: Arc<Metrics>,
    /// For the bodies that are read before anyone has proved who they are.
    pub strangers: Budget,
}

impl Services {
    pub fn new(live: Live, audit: Arc<Audit>, metrics: Arc<Metrics>) -> Self {
        Self { live: Arc::new(live), audit, metrics, strangers: Budget::new(16 << 20, 16 << 10) }
    }
}
