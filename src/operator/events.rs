//! Kubernetes Events: about a resource's readiness and warnings, and about the store's health.

use k8s_openapi::api::core::v1::ObjectReference;
use kube::runtime::events::{Event, EventType, Recorder};
use tokio::sync::watch;

use super::call::call;
use super::{Cluster, MANAGER};
use crate::resources::{Condition, Status};
use crate::store::{Fault, Health};

/// The API server refuses a longer note.
const MAX_NOTE_BYTES: usize = 1000;

fn event(is_good: bool, action: &str, reason: &str, note: &str) -> Event {
    Event {
        type_: if is_good { EventType::Normal } else { EventType::Warning },
        reason: reason.into(),
        note: note.get(..note.floor_char_boundary(MAX_NOTE_BYTES)).map(String::from),
        action: action.into(),
        secondary: None,
    }
}

/// What is new in a resource's status.
pub(super) fn news(old: &Status, new: &Status) -> Vec<Event> {
    let told = |ready: &&Condition| {
        old.conditions
            .iter()
            .any(|old| (&old.r#type, &old.reason, &old.message) == (&ready.r#type, &ready.reason, &ready.message))
    };
    let readiness = new.conditions.first().filter(|ready| !told(ready));
    let readiness = readiness.map(|ready| event(ready.status == "True", "Reconcile", &ready.reason, &ready.message));
    let fresh: Vec<&str> =
        new.warnings.iter().filter(|each| !old.warnings.contains(each)).map(String::as_str).collect();
    let warnings = (!fresh.is_empty()).then(|| event(false, "Reconcile", "LikelyMistake", &fresh.join("\n")));
    readiness.into_iter().chain(warnings).collect()
}

pub(super) async fn publish(cluster: &Cluster, event: &Event, regarding: &ObjectReference) {
    // A recorder that is kept would count this as a repeat of the last Event with its reason, and drop the new note.
    let recorder = Recorder::new(cluster.client.clone(), MANAGER.into());
    if let Err(error) = call(recorder.publish(event, regarding)).await {
        tracing::warn!("cannot record an Event: {error}");
    }
}

/// Every replica reports on its own Pod, since a new one may have another address or key than the leader.
pub async fn report_store(cluster: Cluster, mut health: watch::Receiver<Health>) {
    let pod = ObjectReference {
        api_version: Some("v1".into()),
        kind: Some("Pod".into()),
        name: Some(std::env::var("HOSTNAME").map_or_else(|_| MANAGER.into(), |name| name.to_lowercase())),
        namespace: Some(cluster.namespace.clone()),
        ..ObjectReference::default()
    };
    let mut was_down = false;
    while health.changed().await.is_ok() {
        let fault = health.borrow_and_update().fault.clone();
        let reason = match fault {
            None if !was_down => continue,
            None => "StoreUp",
            Some(Fault::Unreachable(_) | Fault::NotS3(_)) => "StoreUnreachable",
            Some(Fault::Key(_) | Fault::Region(_) | Fault::Redirect(_)) => "StoreKeyRejected",
        };
        was_down = fault.is_some();
        let note = fault.map_or_else(|| "the store accepts the gateway's key".into(), |fault| fault.to_string());
        publish(&cluster, &event(!was_down, "CheckStore", reason, &note), &pod).await;
    }
}
