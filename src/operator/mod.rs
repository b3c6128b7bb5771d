//! Where resources and state come from in a cluster. Every replica watches; the Lease's holder writes status.

mod blanks;
mod call;
mod events;
mod feed;
mod intake;
mod lease;
mod model;
mod object;
mod owned;
mod secrets;
mod status;
mod teams;
mod unsettled;
mod watch;
pub mod webhook;

use std::collections::BTreeSet;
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

use self::call::{CallError, call, call_within};
pub use self::events::report_store;
use self::feed::Feed;
use self::model::Model;
use self::object::Object;
pub use self::secrets::{SecretVault, rotate_ring};
use self::webhook::Webhook;
use crate::resources::Kind;
use crate::services::Services;
use crate::snapshot::{Inputs, Slot, Snapshot};
use crate::text::quote;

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

    /// The resources as they are now, for the commands that explain. Secrets are not read.
    pub async fn read(&self) -> anyhow::Result<Inputs> {
        let mut inputs = Inputs {
            namespace: Some(self.namespace.as_str().into()),
            delegates: true,
            allows_anonymous: true,
            ..Inputs::default()
        };
        for kind in Kind::ALL {
            match self.read_kind(object::api(self, kind, None), kind, &mut inputs).await {
                Err(error) if error.is_unavailable_kind() && !Kind::CORE.contains(&kind) => {}
                listed => {
                    listed.with_context(|| format!("cannot list {} in namespace {}", kind.plural(), self.namespace))?
                }
            }
        }
        if !inputs.delegations.is_empty() {
            for kind in Kind::OF_TEAMS {
                match self.read_kind(object::everywhere(self, kind), kind, &mut inputs).await {
                    // The admin's own roles can still be explained.
                    Err(error) if error.is_unavailable_kind() => inputs.delegates = false,
                    listed => listed.with_context(|| format!("cannot list the teams' {}", kind.plural()))?,
                }
            }
        }
        if inputs.has_no_resources() {
            return Err(self.wrong_namespace("OpenIDProvider, RolePolicy or Policy").await);
        }
        Ok(inputs)
    }

    async fn read_kind(&self, api: Api<Object>, kind: Kind, inputs: &mut Inputs) -> Result<(), CallError> {
        let listed = call_within(Duration::from_secs(20), api.list(&Default::default())).await?;
        let present = listed.iter().filter(|object| !object.is_deleted());
        present.for_each(|object| inputs.insert(object.compile(kind, &self.namespace)));
        Ok(())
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

struct Operator {
    cluster: Cluster,
    services: Arc<Services>,
    webhook: Option<Webhook>,
    model: Mutex<Model>,
    inputs_changed: Notify,
    ring_changed: Notify,
    teams_changed: Notify,
    /// Fires once, and stays so.
    delegations_listed: CancellationToken,
}

/// Starts the watches. The handle finishes once `stop` has been cancelled and the Lease given up.
pub fn start(
    cluster: Cluster,
    services: Arc<Services>,
    inputs: Inputs,
    webhook: Option<Webhook>,
    stop: CancellationToken,
) -> JoinHandle<()> {
    let delegates = inputs.delegates;
    let inputs =
        Inputs { namespace: Some(cluster.namespace.as_str().into()), incarnations: Some(Arc::default()), ..inputs };
    let model = Mutex::new(Model { inputs, ..Model::default() });
    let operator = Arc::new(Operator {
        cluster,
        services,
        webhook,
        model,
        inputs_changed: Notify::new(),
        ring_changed: Notify::new(),
        teams_changed: Notify::new(),
        delegations_listed: CancellationToken::new(),
    });
    let cluster = &operator.cluster;
    for kind in Kind::CORE {
        tokio::spawn(watch::follow(
            operator.clone(),
            object::api(cluster, kind, None),
            Feed::Own(Slot::Resource(kind)),
        ));
    }
    tokio::spawn(watch::follow(operator.clone(), object::api(cluster, Kind::StaticKey, None), Feed::STATIC_KEYS));
    tokio::spawn(watch::follow(operator.clone(), cluster.api::<Secret>(), Feed::Own(Slot::Secret)));
    tokio::spawn(watch::follow(operator.clone(), cluster.api::<ConfigMap>(), Feed::Own(Slot::ConfigMap)));
    if delegates {
        tokio::spawn(teams::follow(operator.clone()));
    }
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
            let Some(inputs) = model.complete_inputs() else { continue };
            (inputs, model.serial)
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
