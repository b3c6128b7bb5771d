//! In a cluster, the operator supplies the resources and the state. Every replica watches; the Lease's holder writes
//! status and manages the buckets.
//!
//! ```text
//!  watch, lease ──► Event ──► State::apply ──► Effect ──► driver ──► snapshot, fetches, status writes
//!                     ▲                                                             │
//!                     └─────────────────────────────────────────────────────────────┘
//! ```

mod batch;
mod blanks;
mod call;
mod deliverer;
mod driver;
mod event;
mod feed;
mod identity;
mod inbox;
mod index;
mod kubeconfig;
mod lease;
mod ledger;
mod listing;
mod lists;
mod member;
pub mod object;
mod observed;
mod owned;
mod record;
mod recorder;
mod registration;
mod secrets;
mod site;
mod state;
mod status;
#[cfg(test)]
mod tests;
mod watch;
pub mod webhook;

use std::sync::Arc;
use std::time::Duration;

use jiff::SignedDuration;
use kube::{Api, Client};
use tokio::sync::Notify;
use tokio::task::JoinHandle;
use tokio_util::sync::CancellationToken;

use self::event::Event;
pub use self::recorder::report_store;
pub use self::secrets::{SecretStorage, rotate_ring};
pub use self::site::{Endpoint, Site};
use self::webhook::Webhook;
use crate::services::Services;
use crate::snapshot::Settings;

const MANAGER: &str = "bucketpass";
const RETRY: Duration = Duration::from_secs(1);

/// One namespace of one cluster.
#[derive(Clone)]
pub struct Cluster {
    pub client: Client,
    pub namespace: String,
}

impl Cluster {
    pub async fn connect(namespace: Option<&str>) -> anyhow::Result<Self> {
        let client = kubeconfig::client().await?;
        Ok(Self { namespace: namespace.unwrap_or(client.default_namespace()).into(), client })
    }

    fn api<K>(&self) -> Api<K>
    where
        K: kube::Resource<Scope = kube::core::NamespaceResourceScope, DynamicType = ()>,
    {
        Api::namespaced(self.client.clone(), &self.namespace)
    }
}

/// The handles that the operator's tasks share. None of them sees the state: they only send it events.
struct Operator {
    cluster: Cluster,
    services: Arc<Services>,
    events: inbox::Sender,
    /// This is notified when the record of a move may have changed.
    moves_changed: Notify,
}

impl Operator {
    async fn send(&self, event: Event) {
        self.events.send(event).await;
    }
}

/// What a replica needs for the work that it does while it leads.
#[derive(Clone)]
pub struct Duties {
    pub webhook: Option<Webhook>,
    pub site: Arc<Site>,
    /// Each WorkloadKey's Secret is written this often. There is no interval if WorkloadKeys are off.
    pub workload_key_interval: Option<SignedDuration>,
    pub bucket_check_interval: Duration,
    pub upload_idle_time: Duration,
}

/// The two stages of a shutdown.
pub struct Shutdown {
    /// The replica stops leading as soon as it drains.
    pub draining: CancellationToken,
    /// It takes part in moves until it serves no more.
    pub drained: CancellationToken,
}

/// Starts the watches. The handle finishes once the replica has drained and given its Leases up.
pub fn start(
    cluster: Cluster,
    services: Arc<Services>,
    settings: Settings,
    duties: Duties,
    Shutdown { draining: stop, drained }: Shutdown,
) -> JoinHandle<()> {
    let settings = Settings { namespace: Some(cluster.namespace.as_str().into()), ..settings };
    let (events, received) = inbox::channel();
    tokio::spawn(duties.site.clone().follow_service(cluster.clone()));
    if let Some(notices) = services.notices.take_receiver() {
        tokio::spawn(recorder::publish_notices(cluster.clone(), notices));
    }
    let operator = Arc::new(Operator { cluster, services, events, moves_changed: Notify::new() });
    let driver = tokio::spawn(driver::run(operator.clone(), settings, duties, received));
    tokio::spawn(async {
        // Without it no revocation would arrive, and the replica would stay ready.
        if driver.await.is_err_and(|error| error.is_panic()) {
            std::process::exit(1);
        }
    });
    let member = tokio::spawn(member::run(operator.clone(), drained.clone()));
    tokio::spawn(async move {
        stop.run_until_cancelled(operator.services.replica.ready()).await;
        lease::campaign(&operator, &stop).await;
        drained.cancelled().await;
        let _ = tokio::time::timeout(2 * RETRY, member).await;
    })
}
