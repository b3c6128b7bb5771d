//! Where resources and state come from in a cluster. Every replica watches; the Lease's holder writes status.

mod blanks;
mod call;
mod events;
mod intake;
mod lease;
mod object;
mod owned;
mod secrets;
mod status;
mod watch;
pub mod webhook;

use std::collections::{BTreeSet, HashMap, HashSet};
use std::sync::Arc;
use std::time::Duration;

use anyhow::Context;
use k8s_openapi::api::core::v1::{ConfigMap, Secret};
use kube::api::ListParams;
use kube::{Api, Client};
use parking_lot::Mutex;
use tokio::sync::Notify;
use tokio::task::JoinHandle;
use tokio_util::sync::CancellationToken;

use self::call::{call, call_within};
pub use self::events::report_store;
pub use self::secrets::{SecretVault, rotate_ring};
use self::webhook::Webhook;
use crate::resources::{Kind, Status};
use crate::services::Services;
use crate::snapshot::{Inputs, Slot, Snapshot};
use crate::text::quote;

const MANAGER: &str = "bucketpass";
const RETRY: Duration = Duration::from_secs(1);
const WATCHES: usize = Kind::ALL.len() + 2;

/// One namespace of one cluster.
#[derive(Clone)]
pub struct Cluster {
    pub client: Client,
    pub namespace: String,
}

impl Cluster {
    pub async fn connect(namespace: Option<&str>) -> anyhow::Result<Self> {
        let client = Client::try_default().await.map_err(|error| anyhow::anyhow!(crate::text::causes(&error)));
        let client = client.context("no cluster is configured: set KUBECONFIG, or work from files with --manifests")?;
        Ok(Self { namespace: namespace.unwrap_or(client.default_namespace()).into(), client })
    }

    fn api<K>(&self) -> Api<K>
    where
        K: kube::Resource<Scope = kube::core::NamespaceResourceScope, DynamicType = ()>,
    {
        Api::namespaced(self.client.clone(), &self.namespace)
    }

    /// The three kinds as they are now, for the commands that explain. Secrets are not read.
    pub async fn read(&self) -> anyhow::Result<Inputs> {
        let mut inputs = Inputs::default();
        for kind in Kind::ALL {
            let listed = call_within(Duration::from_secs(20), object::api(self, kind).list(&Default::default())).await;
            listed
                .with_context(|| format!("cannot list {} in namespace {}", kind.plural(), self.namespace))?
                .iter()
                .filter(|object| !object.is_deleted())
                .for_each(|object| inputs.insert(object.compile(kind)));
        }
        if inputs.has_no_resources() {
            return Err(self.wrong_namespace("OpenIDProvider, RolePolicy or Policy").await);
        }
        Ok(inputs)
    }

    /// Looks for the namespace that was meant, where the user may.
    async fn wrong_namespace(&self, missing: &str) -> anyhow::Error {
        let everywhere = object::everywhere(self, Kind::Provider);
        let providers = call(everywhere.list(&ListParams::default().limit(50))).await.map(|list| list.items);
        let others = providers.into_iter().flatten().filter_map(|provider| provider.metadata.namespace);
        let others: BTreeSet<String> = others.filter(|other| *other != self.namespace).collect();
        let flags: Vec<String> = others.iter().take(5).map(|other| format!("-n {other}")).collect();
        let advice = if flags.is_empty() {
            "name bucketpass's own with -n".into()
        } else {
            format!("try {}", flags.join(" or "))
        };
        anyhow::anyhow!("namespace {} has no {missing}; {advice}", quote(&self.namespace))
    }
}

/// What the API server last showed of one resource.
#[derive(Clone)]
struct Observed {
    uid: String,
    generation: i64,
    resource_version: String,
    fingerprint: String,
    status: Status,
    /// The value of `Model::serial` when this fingerprint was compiled.
    serial: u64,
}

#[derive(Default)]
struct Model {
    inputs: Inputs,
    observed: HashMap<(Kind, Arc<str>), Observed>,
    listed: HashSet<Slot>,
    /// Counts changes to `inputs`; `published` is how many of them are in force.
    serial: u64,
    published: u64,
}

struct Operator {
    cluster: Cluster,
    services: Arc<Services>,
    webhook: Option<Webhook>,
    model: Mutex<Model>,
    inputs_changed: Notify,
    ring_changed: Notify,
}

/// Starts the watches. The handle finishes once `stop` has been cancelled and the Lease given up.
pub fn start(
    cluster: Cluster,
    services: Arc<Services>,
    inputs: Inputs,
    webhook: Option<Webhook>,
    stop: CancellationToken,
) -> JoinHandle<()> {
    let model = Mutex::new(Model { inputs, ..Model::default() });
    let operator = Arc::new(Operator {
        cluster,
        services,
        webhook,
        model,
        inputs_changed: Notify::new(),
        ring_changed: Notify::new(),
    });
    for kind in Kind::ALL {
        tokio::spawn(watch::follow(operator.clone(), object::api(&operator.cluster, kind), Slot::Resource(kind)));
    }
    tokio::spawn(watch::follow(operator.clone(), operator.cluster.api::<Secret>(), Slot::Secret));
    tokio::spawn(watch::follow(operator.clone(), operator.cluster.api::<ConfigMap>(), Slot::ConfigMap));
    tokio::spawn(publish(operator.clone()));
    tokio::spawn(secrets::ensure_ring(operator.clone()));
    tokio::spawn(async move {
        stop.run_until_cancelled(operator.services.live.ready()).await;
        lease::lead(&operator, &stop, || tokio::spawn(lead(operator.clone()))).await;
    })
}

/// What one replica does for all.
async fn lead(operator: Arc<Operator>) {
    let renewal = async {
        if let Some(webhook) = &operator.webhook {
            webhook::renew_for_ever(&operator.cluster, &webhook.configuration).await;
        }
    };
    tokio::join!(status::write_for_ever(operator.clone()), renewal);
}

async fn publish(operator: Arc<Operator>) {
    loop {
        operator.inputs_changed.notified().await;
        let (inputs, serial) = {
            let model = operator.model.lock();
            // A partial view could lack a Deny.
            if model.listed.len() < WATCHES {
                continue;
            }
            (model.inputs.clone(), model.serial)
        };
        let live = &operator.services.live;
        live.publish(Snapshot::build(inputs));
        operator.services.metrics.reconcile("snapshot");
        operator.model.lock().published = serial;
        live.verdicts_changed.notify_one();
        // A large apply then costs a few snapshots and not one for each resource.
        tokio::time::sleep(Duration::from_millis(10)).await;
    }
}
