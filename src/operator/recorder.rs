//! Kubernetes Events: about a resource's readiness and warnings, and about the store's health.

use jiff::Timestamp;
use k8s_openapi::api::core::v1::ObjectReference;
use k8s_openapi::api::events::v1::Event;
use k8s_openapi::apimachinery::pkg::apis::meta::v1::MicroTime;
use kube::Api;
use kube::api::ObjectMeta;
use tokio::sync::{mpsc, watch};

use super::call::call;
use super::identity::OwnPod;
use super::{Cluster, MANAGER};
use crate::notices::Notice;
use crate::resources::{API_VERSION, Condition, Kind, MoveStatus, Status, split_name};
use crate::store::Health;

/// The API server refuses a longer note.
const MAX_NOTE_BYTES: usize = 1000;
/// No object can have a longer name.
const MAX_NAME_BYTES: usize = 253;

pub(super) fn event(is_good: bool, action: &str, reason: &str, note: &str) -> Event {
    Event {
        type_: Some(if is_good { "Normal" } else { "Warning" }.into()),
        reason: Some(reason.into()),
        note: note.get(..note.floor_char_boundary(MAX_NOTE_BYTES)).map(String::from),
        action: Some(action.into()),
        reporting_controller: Some(MANAGER.into()),
        reporting_instance: Some(MANAGER.into()),
        ..Event::default()
    }
}

/// Makes the Events for what is new in a resource's status.
pub(super) fn events_for(old: &Status, new: &Status) -> Vec<Event> {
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
    let is_new = |moving: &&MoveStatus| old.moving.as_ref().is_none_or(|old| old.phase != moving.phase);
    let phase = new.moving.as_ref().filter(is_new).map(|MoveStatus { phase, objects_copied, bytes_copied, .. }| {
        event(
            true,
            "Move",
            &format!("Move{phase:?}"),
            &format!("{objects_copied} objects and {bytes_copied} bytes are copied"),
        )
    });
    readiness.into_iter().chain(warnings).chain(phase).collect()
}

/// Joins the object's name and the time, as is usual, but cuts the name so that both fit.
fn event_name(object: &str, now: Timestamp) -> String {
    let time = format!(".{:x}", now.as_nanosecond());
    let start: String = object.chars().take(MAX_NAME_BYTES - time.len()).collect();
    format!("{}{time}", start.trim_end_matches(['.', '-']))
}

/// kube's `Recorder` is not used, since the name that it gives an Event can be too long.
pub(super) async fn publish(cluster: &Cluster, event: Event, regarding: &ObjectReference) {
    let now = Timestamp::now();
    let name = event_name(regarding.name.as_deref().unwrap_or(MANAGER), now);
    let event = Event {
        metadata: ObjectMeta { name: Some(name), ..ObjectMeta::default() },
        event_time: Some(MicroTime(now)),
        regarding: Some(regarding.clone()),
        ..event
    };
    let api = Api::namespaced(cluster.client.clone(), regarding.namespace.as_ref().unwrap_or(&cluster.namespace));
    if let Err(error) = call(api.create(&Default::default(), &event)).await {
        tracing::warn!("cannot record an Event: {error}");
    }
}

/// `name` is the resource's full name.
pub(super) fn reference(cluster: &Cluster, kind: Kind, name: &str, uid: &str) -> ObjectReference {
    let (team, name) = split_name(name);
    ObjectReference {
        api_version: Some(API_VERSION.into()),
        kind: Some(kind.name().into()),
        name: Some(name.into()),
        namespace: Some(team.unwrap_or(&cluster.namespace).into()),
        uid: Some(uid.into()),
        ..ObjectReference::default()
    }
}

/// Every replica publishes the notices of its own requests.
pub(super) async fn publish_notices(cluster: Cluster, mut notices: mpsc::Receiver<Notice>) {
    while let Some(Notice { kind, name, uid, reason, note }) = notices.recv().await {
        publish(&cluster, event(false, "Request", reason, &note), &reference(&cluster, kind, &name, &uid)).await;
    }
}

/// `kubectl describe` finds a Pod's Events by its uid.
async fn own_pod(cluster: &Cluster) -> ObjectReference {
    let OwnPod { name, uid } = OwnPod::ask(cluster).await.unwrap_or_else(|_| OwnPod::by_host_name());
    ObjectReference {
        api_version: Some("v1".into()),
        kind: Some("Pod".into()),
        name: Some(name),
        namespace: Some(cluster.namespace.clone()),
        uid,
        ..ObjectReference::default()
    }
}

/// Every replica reports on its own Pod, since a new one may have another address or key than the leader.
pub async fn report_store(cluster: Cluster, mut health: watch::Receiver<Health>) {
    let mut was_down = false;
    while health.changed().await.is_ok() {
        let error = health.borrow_and_update().error.clone();
        if error.is_none() && !was_down {
            continue;
        }
        let reason = error.as_ref().map_or("StoreUp", |error| error.reason().name());
        was_down = error.is_some();
        let note = error.map_or_else(|| "the store accepts the gateway's key".into(), |error| error.to_string());
        publish(&cluster, event(!was_down, "CheckStore", reason, &note), &own_pod(&cluster).await).await;
    }
}
