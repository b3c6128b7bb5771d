//! Whether this replica should get requests.

use std::sync::Arc;
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::Relaxed;

use super::listener::Draining;
use crate::services::Services;

pub const SHUTTING_DOWN: &str = "shutting down";

#[derive(Clone)]
pub struct Readiness {
    pub services: Arc<Services>,
    pub draining: Draining,
    /// It is set under `--wait-for-store`, until the default store has once been up.
    pub awaits_store: Arc<AtomicBool>,
}

impl Readiness {
    /// Says why the replica is not ready. Once a replica has been ready, it waits for neither a store nor a provider:
    /// taking it out of service would mend neither.
    pub fn obstacle(&self) -> Option<String> {
        let Services { replica, audit, .. } = &*self.services;
        let obstacle = match replica.config() {
            _ if self.draining.has_begun() => SHUTTING_DOWN,
            _ if !replica.is_ready() => "waiting for the resources and the key ring",
            _ if audit.is_stuck() => "the audit log cannot be written",
            Ok(config) if config.snapshot.routes.is_blind() => {
                "Buckets have served in this installation, and the Buckets or the Stores cannot be listed"
            }
            _ => return self.awaited_store().map(|cause| format!("waiting for the store: {cause}")),
        };
        Some(obstacle.into())
    }

    fn awaited_store(&self) -> Option<String> {
        let store = self.services.replica.default_store();
        let cause = store.check().err().filter(|_| self.awaits_store.load(Relaxed) && !store.has_been_up());
        self.awaits_store.fetch_and(cause.is_some(), Relaxed);
        cause
    }
}
