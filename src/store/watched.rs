//! A store whose health is checked for as long as it is in use.

use std::mem::discriminant;
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::time::Duration;

use tokio::sync::{Notify, watch};
use tokio::time::sleep;
use tokio_util::task::AbortOnDropHandle;

use super::client::Store;
use super::error::StoreError;
use crate::quirks::{Quirk, StoreKind};
use crate::snapshot::Endpoint;

const WHILE_UP: Duration = Duration::from_secs(10);
/// The pause is short, since a new replica may be waiting for the store.
const WHILE_DOWN: Duration = Duration::from_secs(1);
/// A store that has answered none of its requests for this long is asked whether it still answers at all.
const STALL: Duration = Duration::from_secs(1);

#[derive(Clone, Default)]
pub struct Health {
    /// The last check ended in this error, if it failed.
    pub error: Option<StoreError>,
    pub has_been_up: bool,
}

impl Health {
    pub fn is_up(&self) -> bool {
        self.has_been_up && self.error.is_none()
    }
}

pub struct WatchedStore {
    pub store: Arc<Store>,
    /// It is told of the first check, and then of each change.
    pub health: watch::Receiver<Health>,
    /// A Store was opened from this. The store of the flags has none.
    pub endpoint: Option<Endpoint>,
    _checks: AbortOnDropHandle<()>,
}

impl WatchedStore {
    /// `changed` is notified whenever `health` is.
    pub fn start(store: Arc<Store>, endpoint: Option<Endpoint>, changed: Arc<Notify>) -> Self {
        let (sender, health) = watch::channel(Health::default());
        let (watched, is_of_flags) = (store.clone(), endpoint.is_none());
        let checks = tokio::spawn(async move {
            tokio::join!(
                watched.check_for_ever(sender, &changed, is_of_flags),
                watched.read_markers_for_ever(&changed)
            );
        });
        Self { store, health, endpoint, _checks: AbortOnDropHandle::new(checks) }
    }

    pub fn health(&self) -> Health {
        self.health.borrow().clone()
    }
}

impl Store {
    async fn check_for_ever(&self, sender: watch::Sender<Health>, changed: &Notify, is_of_flags: bool) {
        let (mut last, mut pause, mut was_not_s3) = (None, Duration::ZERO, false);
        loop {
            let (error, is_frozen) = tokio::select! {
                checked = self.check_after(pause) => checked,
                () = self.until_silent(), if !self.pool.is_frozen.load(Relaxed) => (Some(StoreError::frozen()), true),
            };
            self.pool.is_frozen.store(is_frozen, Relaxed);
            pause = if error.is_none() { WHILE_UP } else { WHILE_DOWN };
            // Whatever answered in the store's place may have shown no markers.
            was_not_s3 |= matches!(error, Some(StoreError::NotS3(_)));
            if error.is_none() && std::mem::take(&mut was_not_s3) {
                self.markers.doubt();
            } else if error.is_none() && self.markers.get().is_none() {
                self.markers.wanted.notify_one();
            }
            let state = Some(error.as_ref().map(discriminant));
            if std::mem::replace(&mut last, state) != state {
                self.log(error.as_ref(), is_of_flags);
                sender.send_modify(|health| {
                    *health = Health { has_been_up: health.has_been_up || error.is_none(), error }
                });
                changed.notify_one();
            }
        }
    }

    /// Reads the markers before any request needs them.
    async fn read_markers_for_ever(&self, changed: &Notify) {
        loop {
            self.markers.wanted.notified().await;
            if self.read_markers().await.is_ok() {
                changed.notify_one();
            }
        }
    }

    /// Gives the check's error, and whether the store is frozen.
    async fn check_after(&self, pause: Duration) -> (Option<StoreError>, bool) {
        sleep(pause).await;
        let error = self.check_health().await.err();
        let is_frozen = matches!(error, Some(StoreError::Unreachable(_))) && self.is_silent().await;
        (error, is_frozen)
    }

    /// Finishes if the store freezes while requests wait for it. They are counted only beside other stores, whose
    /// callers need the connections.
    async fn until_silent(&self) {
        loop {
            let answers = self.load.answers();
            sleep(STALL).await;
            if self.load.is_waited_for() && self.load.answers() == answers && self.is_silent().await {
                return;
            }
        }
    }

    fn log(&self, error: Option<&StoreError>, is_of_flags: bool) {
        let store = &*self.name;
        let setting = if is_of_flags { "--store-kind" } else { "spec.kind" };
        if let Some(error) = error {
            return tracing::error!(store, "{error}");
        }
        let named = self.guards.kind;
        tracing::info!(store, kind = named.name(), "the store accepts the gateway's key");
        if let Some(found) = self.guards.capabilities.recognized_as_other() {
            tracing::warn!(
                store,
                "the store looks like {}, but {setting} is {}; run `bucketpass probe`",
                found.name(),
                named.name()
            );
        } else if named == StoreKind::Any && self.guards.capabilities.has(Quirk::IgnoresVersionIds) {
            let found = self.guards.capabilities.kind().name();
            tracing::warn!(store, "the store looks like {found}, so its guards are in force; set {setting} {found}");
        } else if self.guards.capabilities.kind() == StoreKind::Any {
            // Hosted stores have no kind to name, so this is no warning.
            tracing::info!(store, "the store does not say what it is, so some guards are off; run `bucketpass probe`");
        }
    }
}
