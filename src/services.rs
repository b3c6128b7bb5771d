//! What the STS, the gateway and the console share.

use std::sync::Arc;

use crate::access::Live;
use crate::audit::Audit;
use crate::metrics::Metrics;

pub struct Services {
    pub live: Arc<Live>,
    pub audit: Arc<Audit>,
    pub metrics: Arc<Metrics>,
}
