//! This replica's own Lease. It is written only when it is made, and during a move.

use std::collections::BTreeMap;
use std::time::Instant;

use jiff::Timestamp;
use k8s_openapi::api::coordination::v1::{Lease, LeaseSpec};
use k8s_openapi::apimachinery::pkg::apis::meta::v1::{MicroTime, OwnerReference};
use kube::api::{DeleteParams, ObjectMeta, Preconditions};
use kube::{Api, ResourceExt};

use super::Cluster;
use super::call::{CallError, call, call_within};
use super::identity::{OwnPod, process_name};
use super::ledger::{ACKNOWLEDGED, POD, REPLICA_LABEL};
use crate::credentials::random;
use crate::moves::{Epoch, LEASE_VALIDITY};

pub(super) struct OwnLease {
    cluster: Cluster,
    api: Api<Lease>,
    pod: OwnPod,
    /// Until the API server has been asked, the Pod is only guessed from the host's name.
    has_asked_for_pod: bool,
    name: String,
    holder: String,
    /// This is the Lease as it was last seen, while it is this process's.
    held: Option<Lease>,
    /// The Lease was taken from an earlier process at this time. That one may have left writes unfinished.
    pub inherited: Option<Instant>,
}

fn name_for(host: &str) -> String {
    let host: String =
        host.chars().take(200).map(|c| if c.is_ascii_alphanumeric() { c.to_ascii_lowercase() } else { '-' }).collect();
    format!("bucketpass-replica-{host}").trim_end_matches('-').into()
}

impl OwnLease {
    pub fn new(cluster: &Cluster) -> Self {
        let pod = OwnPod::by_host_name();
        Self {
            cluster: cluster.clone(),
            api: cluster.api(),
            name: name_for(&pod.name),
            pod,
            has_asked_for_pod: false,
            holder: process_name(),
            held: None,
            inherited: None,
        }
    }

    /// Gives the Lease's uid and name.
    pub fn id(&self) -> Option<(String, String)> {
        Some((self.held.as_ref()?.uid()?, self.name.clone()))
    }

    fn is_own(&self, lease: &Lease) -> bool {
        lease.spec.as_ref().and_then(|spec| spec.holder_identity.as_ref()) == Some(&self.holder)
    }

    fn filled(&self, mut lease: Lease, acknowledged: &BTreeMap<String, Epoch>) -> Lease {
        lease.metadata.name = Some(self.name.clone());
        lease.labels_mut().insert(REPLICA_LABEL.into(), "true".into());
        lease.annotations_mut().insert(ACKNOWLEDGED.into(), serde_json::json!(acknowledged).to_string());
        lease.annotations_mut().insert(POD.into(), self.pod.name.clone());
        let (api_version, kind, name) = ("v1".into(), "Pod".into(), self.pod.name.clone());
        lease.metadata.owner_references =
            self.pod.uid.clone().map(|uid| vec![OwnerReference { api_version, kind, name, uid, ..Default::default() }]);
        lease.spec = Some(LeaseSpec {
            holder_identity: Some(self.holder.clone()),
            lease_duration_seconds: LEASE_VALIDITY.as_secs().try_into().ok(),
            renew_time: Some(MicroTime(Timestamp::now())),
            ..LeaseSpec::default()
        });
        lease
    }

    /// Finds out whether the Lease is still this process's. If another has taken it, the two share a host name, and
    /// this one goes by another from now on.
    pub async fn is_held(&mut self) -> Result<bool, CallError> {
        let Some(held) = &self.held else { return Ok(false) };
        let found = call(self.api.get_opt(&self.name)).await?.filter(|found| found.uid() == held.uid());
        if found.as_ref().is_some_and(|found| !self.is_own(found)) {
            self.name = name_for(&format!("{}-{}", self.pod.name, hex::encode(random::<4>().unwrap_or_default())));
        }
        self.held = found.filter(|found| self.is_own(found));
        Ok(self.held.is_some())
    }

    /// An API server that has only just started refuses everyone, and a Lease that no Pod owns would outlive its
    /// replica. So a refusal to name the Pod is believed only once a Lease may be read.
    async fn ask_for_pod(&mut self) -> Result<(), CallError> {
        call(self.api.get_opt(&self.name)).await?;
        self.pod = OwnPod::ask(&self.cluster).await?;
        (self.name, self.has_asked_for_pod) = (name_for(&self.pod.name), true);
        Ok(())
    }

    /// Reading comes first, since the rights of earlier releases allow a Lease to be made and never renewed.
    pub async fn register(&mut self) -> Result<(), CallError> {
        if !self.has_asked_for_pod {
            self.ask_for_pod().await?;
        }
        let (found, params) = (call(self.api.get_opt(&self.name)).await?, Default::default());
        self.held = Some(match found {
            None => {
                call(self.api.create(
                    &params,
                    &self.filled(Lease { metadata: ObjectMeta::default(), spec: None }, &BTreeMap::new()),
                ))
                .await?
            }
            Some(found) => {
                if !self.is_own(&found) {
                    self.inherited = Some(Instant::now());
                }
                call(self.api.replace(&self.name, &params, &self.filled(found, &BTreeMap::new()))).await?
            }
        });
        Ok(())
    }

    /// The write names the revision that was last seen, so it cannot renew a Lease that has vanished meanwhile.
    pub async fn renew(&mut self, acknowledged: &BTreeMap<String, Epoch>) -> Result<bool, CallError> {
        let Some(held) = self.held.clone() else { return Ok(false) };
        let uid = held.uid();
        let lease = self.filled(held, acknowledged);
        let renewed =
            call_within(LEASE_VALIDITY / 3, self.api.replace(&self.name, &Default::default(), &lease)).await?;
        self.held = Some(renewed).filter(|renewed| renewed.uid() == uid);
        Ok(self.held.is_some())
    }

    pub async fn delete(&self) -> Result<(), CallError> {
        let Some(held) = &self.held else { return Ok(()) };
        let preconditions = Preconditions { resource_version: held.resource_version(), uid: held.uid() };
        call(self.api.delete(&self.name, &DeleteParams::default().preconditions(preconditions))).await.map(drop)
    }
}
