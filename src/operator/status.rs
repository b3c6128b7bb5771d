//! Writing each resource's status, and an Event for what is new in it. Nothing is written while nothing changes.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::time::Duration;

use futures_util::StreamExt;
use k8s_openapi::api::core::v1::ObjectReference;
use kube::api::{Patch, PatchParams};
use serde_json::{Value, json};
use tokio::time::Instant;

use super::call::call;
use super::{MANAGER, Observed, Operator, RETRY, events, object};
use crate::resources::{API_VERSION, Kind, Status, crd};
use crate::snapshot::Verdict;
use crate::text::Finding;
use crate::text::time::now;

/// Between batches the verdicts are taken afresh, so a long backlog never writes stale ones.
const BATCH: usize = 200;
const CONCURRENT_WRITES: usize = 8;
const CRD_CHECK: Duration = Duration::from_secs(30);

struct Write {
    kind: Kind,
    name: Arc<str>,
    observed: Observed,
    status: Status,
}

pub(super) async fn write_for_ever(operator: Arc<Operator>) {
    let (mut outdated, mut next_check) = (BTreeMap::new(), Instant::now());
    loop {
        if Instant::now() >= next_check {
            check_crds(&operator, &mut outdated).await;
            next_check = Instant::now() + CRD_CHECK;
        }
        let writes = pending(&operator, &outdated);
        if writes.is_empty() {
            let _ = tokio::time::timeout_at(next_check, operator.services.live.verdicts_changed.notified()).await;
            continue;
        }
        let writes = futures_util::stream::iter(writes).map(|write| apply(&operator, write));
        let written: Vec<bool> = writes.buffer_unordered(CONCURRENT_WRITES).collect().await;
        tokio::time::sleep(if written.contains(&false) { RETRY } else { Duration::from_millis(20) }).await;
    }
}

fn pending(operator: &Operator, outdated: &BTreeMap<Kind, Finding>) -> Vec<Write> {
    // Read before the snapshot, so the snapshot holds at least this much.
    let published = operator.model.lock().published;
    let (config, now) = (operator.services.live.config().unwrap_or_default(), now());
    let write = |mut verdict: Verdict| {
        let observed = operator.model.lock().observed.get(&(verdict.kind, verdict.name.clone()))?.clone();
        verdict.warnings.splice(..0, outdated.get(&verdict.kind).cloned());
        let status = verdict.status(observed.generation, &observed.status, now);
        (observed.serial <= published && status != observed.status).then_some(Write {
            kind: verdict.kind,
            name: verdict.name,
            observed,
            status,
        })
    };
    config.snapshot.verdicts(|provider| config.health(provider, now)).filter_map(write).take(BATCH).collect()
}

async fn apply(operator: &Operator, Write { kind, name, observed, status }: Write) -> bool {
    let patch = json!({
        // The status describes this version of the resource and no other.
        "metadata": {"resourceVersion": observed.resource_version},
        "status": {
            "observedGeneration": status.observed_generation,
            "conditions": status.conditions,
            "roleArn": status.role_arn,
            "warnings": Some(&status.warnings).filter(|warnings| !warnings.is_empty()),
            "warningCount": status.warning_count,
        },
    });
    let params = PatchParams { field_manager: Some(MANAGER.into()), ..PatchParams::default() };
    match call(object::api(&operator.cluster, kind).patch_status(&name, &params, &Patch::Merge(patch))).await {
        Ok(written) => {
            operator.services.metrics.reconcile("status-written");
            // Until the watch brings the same news, this keeps the write from being repeated.
            let mut model = operator.model.lock();
            if let Some(known) = model
                .observed
                .get_mut(&(kind, name.clone()))
                .filter(|known| known.resource_version == observed.resource_version)
            {
                (known.status, known.resource_version) =
                    (status.clone(), written.metadata.resource_version.unwrap_or_default());
            }
        }
        Err(error) if error.is_not_found() || error.is_conflict() => return true,
        Err(error) => {
            operator.services.metrics.reconcile("status-failed");
            tracing::warn!(kind = kind.name(), name = &*name, "cannot write the status: {error}");
            return false;
        }
    }
    let regarding = ObjectReference {
        api_version: Some(API_VERSION.into()),
        kind: Some(kind.name().into()),
        name: Some(name.to_string()),
        namespace: Some(operator.cluster.namespace.clone()),
        uid: Some(observed.uid),
        ..ObjectReference::default()
    };
    for event in events::news(&observed.status, &status) {
        tracing::info!(
            kind = kind.name(),
            name = &*name,
            reason = event.reason,
            "{}",
            event.note.as_deref().unwrap_or_default()
        );
        events::publish(&operator.cluster, &event, &regarding).await;
    }
    true
}

/// An older CRD makes the API server drop fields, and a dropped field may have been a restriction.
async fn check_crds(operator: &Operator, outdated: &mut BTreeMap<Kind, Finding>) {
    for kind in Kind::ALL {
        let path = format!("/apis/apiextensions.k8s.io/v1/customresourcedefinitions/{}", crd::name(kind));
        let Ok(request) = http::Request::get(path).body(Vec::new()) else { continue };
        let installed = match call(operator.cluster.client.request::<Value>(request)).await {
            Ok(installed) => installed,
            // What was last known stands, or each failure would rewrite every status twice.
            Err(error) => {
                tracing::warn!(kind = kind.name(), "cannot tell whether the CRD is current: {error}");
                continue;
            }
        };
        let missing = crd::missing_fields(kind, &installed);
        if missing.is_empty() {
            outdated.remove(&kind);
        } else {
            let message = format!("the installed CRD is outdated, so the API server drops {}", missing.join(", "));
            tracing::error!(kind = kind.name(), "{message}");
            outdated.insert(
                kind,
                Finding::new("", message).help("apply `bucketpass crds`, then apply this resource again"),
            );
        }
    }
}
