//! This module writes each resource's status, and an Event for what is new in it. Nothing is written while nothing
//! changes.

use std::sync::Arc;
use std::time::Duration;

use futures_util::StreamExt;
use kube::api::{Patch, PatchParams};
use serde_json::{Value, json};

use super::batch::{Batch, Write};
use super::call::call;
use super::event::Event;
use super::{MANAGER, Operator, RETRY, object, recorder};
use crate::replica::Config;
use crate::resources::{Kind, crd, split_name};
use crate::snapshot::Verdict;
use crate::text::Finding;
use crate::text::time::now;

const CONCURRENT_WRITES: usize = 8;
/// In the pause between batches, the watch can bring the versions that a write has conflicted with.
const PAUSE: Duration = Duration::from_millis(20);

pub(super) async fn write_batch(operator: Arc<Operator>, config: Arc<Config>, batch: Batch) {
    // Judging thousands of resources must not hold up the watches.
    let (writes, progress) = tokio::task::block_in_place(|| {
        let now = now();
        let complete = |verdict: &mut Verdict| config.complete(verdict, &operator.services.replica.bucket_reports);
        batch.plan(&config.snapshot, |provider| config.health(provider, now), complete, now)
    });
    if progress.had_writes {
        let writes = futures_util::stream::iter(writes).map(|write| send(&operator, write));
        let written: Vec<bool> = writes.buffer_unordered(CONCURRENT_WRITES).collect().await;
        tokio::time::sleep(if written.contains(&false) { RETRY } else { PAUSE }).await;
    }
    operator.send(Event::BatchDone(progress)).await;
}

/// Returns false after an error that calls for a longer pause.
async fn send(operator: &Operator, write: Write) -> bool {
    let Write { id: (kind, name), observed, status } = write.clone();
    let patch = json!({
        // The status describes this version of the resource and no other.
        "metadata": {"resourceVersion": observed.resource_version},
        "status": {
            "observedGeneration": status.observed_generation,
            "conditions": status.conditions,
            "roleArn": status.role_arn,
            "warnings": Some(&status.warnings).filter(|warnings| !warnings.is_empty()),
            "warningCount": status.warning_count,
            "store": status.store,
            "move": status.moving,
        },
    });
    let params = PatchParams { field_manager: Some(MANAGER.into()), ..PatchParams::default() };
    let (team, local_name) = split_name(&name);
    match call(object::api(&operator.cluster, kind, team).patch_status(local_name, &params, &Patch::Merge(patch))).await
    {
        Ok(written) => {
            operator.services.metrics.reconcile("status-written");
            let resource_version = written.metadata.resource_version.unwrap_or_default();
            operator.send(Event::StatusWritten { write: Box::new(write), resource_version }).await;
        }
        Err(error) if error.is_not_found() || error.is_conflict() => return true,
        Err(error) => {
            operator.services.metrics.reconcile("status-failed");
            tracing::warn!(kind = kind.name(), name = &*name, "cannot write the status: {error}");
            return false;
        }
    }
    let regarding = recorder::reference(&operator.cluster, kind, &name, &observed.uid);
    for event in recorder::events_for(&observed.status, &status) {
        tracing::info!(
            kind = kind.name(),
            name = &*name,
            reason = event.reason,
            "{}",
            event.note.as_deref().unwrap_or_default()
        );
        recorder::publish(&operator.cluster, event, &regarding).await;
    }
    true
}

/// An older CRD makes the API server drop fields, and a dropped field may have been a restriction. See
/// <https://www.kubernetes.dev/resources/keps/2332/>.
pub(super) async fn check_crds(operator: Arc<Operator>, kinds: Vec<Kind>) {
    let mut checked = Vec::new();
    for kind in kinds {
        let path = format!("/apis/apiextensions.k8s.io/v1/customresourcedefinitions/{}", crd::name(kind));
        let Ok(request) = http::Request::get(path).body(Vec::new()) else { continue };
        let installed = match call(operator.cluster.client.request::<Value>(request)).await {
            Ok(installed) => installed,
            // What was last known stands, or each error would rewrite every status twice.
            Err(error) => {
                tracing::warn!(kind = kind.name(), "cannot tell whether the CRD is current: {error}");
                continue;
            }
        };
        let missing = crd::missing_fields(kind, &installed);
        if missing.is_empty() {
            checked.push((kind, None));
        } else {
            let message = format!("the installed CRD is outdated, so the API server drops {}", missing.join(", "));
            tracing::error!(kind = kind.name(), "{message}");
            let help = "apply `bucketpass crds`, then apply this resource again";
            checked.push((kind, Some(Finding::new("", message).help(help))));
        }
    }
    operator.send(Event::CrdsChecked(checked)).await;
}
