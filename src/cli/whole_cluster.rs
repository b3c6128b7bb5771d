//! This module reads a cluster for a question about everyone.

use anyhow::{Context, ensure};
use kube::api::ListParams;
use tokio::time::{Duration, timeout};

use crate::operator::{Cluster, object};
use crate::resources::Kind;
use crate::snapshot::Inputs;

/// `Cluster::read` passes over what the user may not list, which here would leave someone out of the answer.
/// Stores and Buckets give nobody access, and a WorkloadKey only its role's, so the rights that were enough without them
/// still are.
pub async fn require_all_kinds(cluster: &Cluster, inputs: &Inputs) -> anyhow::Result<()> {
    ensure!(
        inputs.delegations_count(),
        "cannot list the teams' rolepolicies and policies; that needs `list` in every namespace"
    );
    for kind in Kind::ALL
        .into_iter()
        .filter(|kind| !kind.is_required() && !matches!(kind, Kind::Store | Kind::Bucket | Kind::WorkloadKey))
    {
        let api = object::api(cluster, kind, None);
        let cannot_list = || format!("cannot list {} in namespace {}", kind.plural(), cluster.namespace);
        let listed = timeout(Duration::from_secs(20), api.list_metadata(&ListParams::default().limit(1))).await;
        match listed.with_context(cannot_list)? {
            // A cluster without the CRD has none.
            Err(kube::Error::Api(status)) if status.code == 404 => {}
            listed => drop(listed.with_context(cannot_list)?),
        }
    }
    Ok(())
}
