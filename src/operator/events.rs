//! Kubernetes Events: about a resource's readiness, and about the store's health.

use k8s_openapi::api::core::v1::ObjectReference;
use kube::runtime::events::{Event, EventType, Recorder};
use tokio::sync::watch;

use super::call::call;
use super::{Cluster, MANAGER};
use crate::store::{Fault, Health};

/// The API server refuses a longer note.
const MAX_NOTE_BYTES: usize = 1000;

pub(super) fn event(is_good: bool, action: &str, reason: &str, note: &str) -> Event {
    Event {
        type_: if is_good { EventType::Normal } else { EventType::Warning },
        reason: reason.into(),
        note: note.get(..note.floor_char_boundary(MAX_NOTE_BYTES)).map(String::from),
        action: action.into(),
        secondary: None,
    }
}

pub(super) async fn publish(recorder: &Recorder, event: &Event, regarding: &ObjectReference) {
    if let Err(error) = call(recorder.publish(event, regarding)).await {
        tracing::warn!("cannot record an Event: {error}");
    }
}

/// Every replica reports on its own Pod, since a new one may have another address or key than the leader.
pub async fn report_store(cluster: Cluster, mut health: watch::Receiver<Health>) {
    let recorder = Recorder::new(cluster.client, MANAGER.into());
    let pod = ObjectReference {
        api_version: Some("v1".into()),
        kind: Some("Pod".into()),
        name: Some(std::env::var("HOSTNAME").map_or_else(|_| MANAGER.into(), |name| name.to_lowercase())),
        namespace: Some(cluster.namespace),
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
        publish(&recorder, &event(!was_down, "CheckStore", reason, &note), &pod).await;
    }
}
