//! A replica has the snapshot, the key ring and the access keys in force. It finds callers among them and issues
//! credentials, and leaves each decision to `access`. All of it can be rebuilt from the API server or the folder.

#[cfg(test)]
mod assume_tests;
mod cache;
mod gates;
mod issue;
mod keys;
mod locate;
mod look_up;
mod moving;
mod notable;
mod reports;
mod stores;
mod workload;

use std::collections::HashMap;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering};
use std::time::Duration;

use arc_swap::{ArcSwapAny, ArcSwapOption};
use jiff::Timestamp;
use parking_lot::{Mutex, RwLock};
use serde::de::DeserializeOwned;
use tokio::sync::Notify;

use self::cache::CallerCache;
pub use self::gates::{Gate, Gates, GatesByBucket, Ticket};
pub use self::issue::{Issued, Proof};
pub use self::keys::{KeyInfo, KeyRequest, NewKey};
pub use self::locate::{Location, NoStore};
pub use self::notable::{ExpiringKey, Statuses};
pub use self::reports::{BucketReport, BucketReports, MoveReport};
pub use self::stores::{DefaultStoreState, StoreOpener, Stores};
use crate::access::{AccessError, Caller, Code, Origin, Principal, anonymous_rights};
use crate::credentials::{KeyRing, KeyStorage, OpenError, Opened, Purpose};
use crate::idp::Issuer;
use crate::metrics::Metrics;
use crate::oidc::Health;
use crate::resources::{DEFAULT_STORE, Kind, Reason};
use crate::snapshot::{Inputs, Record, Snapshot, claim_role};
use crate::text::quote;
use crate::text::time::now;
use crate::throttle::Allowances;

/// A replica waits this long for a key that another replica may have seen first. A watch takes milliseconds.
const CATCH_UP: Duration = Duration::from_secs(2);

/// A snapshot, with the keys of its providers and the connections to its stores.
#[derive(Default)]
pub struct Config {
    pub snapshot: Snapshot,
    /// Each configuration has a higher number than the one before it.
    pub serial: u64,
    pub stores: Stores,
    /// Every configuration of a replica has the same gates, since a move must reach requests that have already begun.
    pub gates: Arc<Gates>,
    pub issuers: HashMap<Arc<str>, Result<Arc<Issuer>, String>>,
    /// This caller stands for whoever sends an unsigned request, if those are taken.
    pub anonymous: Option<Arc<Caller>>,
}

impl Config {
    pub fn issuer(&self, provider: &str) -> Result<&Issuer, AccessError> {
        let waiting = || {
            AccessError::new(
                Code::ProviderUnreachable,
                format!("provider {} is not ready; its status says why", quote(provider)),
            )
        };
        self.issuers.get(provider).and_then(|issuer| issuer.as_deref().ok()).ok_or_else(waiting)
    }

    pub fn health(&self, provider: &str, now: Timestamp) -> Option<Health> {
        Some(match self.issuers.get(provider)? {
            Ok(issuer) => issuer.health(now),
            Err(message) => Health::Failed { reason: Reason::InvalidSpec, message: message.clone() },
        })
    }
}

/// A change that a replica is to put in force. A cluster and a folder both come down to these.
pub enum Update {
    /// These resources replace all the earlier ones.
    Resources(Box<Inputs>),
    /// The record of seen buckets has changed.
    Record(Record),
    /// These are all the moves that have a record.
    Moves(GatesByBucket),
    KeyRing(KeyRing),
    /// An access key was made or changed, or with nothing sealed it was revoked.
    AccessKey {
        id: String,
        sealed: Option<Arc<str>>,
    },
}

pub struct Replica {
    config: ArcSwapOption<Config>,
    ring: ArcSwapOption<KeyRing>,
    /// Each sealed access key is under its id.
    keys: RwLock<HashMap<String, Arc<str>>>,
    /// The generation is raised after every change to the three above, which makes every cached caller stale.
    generation: AtomicU64,
    updated: Notify,
    cluster: Option<kube::Client>,
    callers: CallerCache,
    allowances: Allowances,
    storage: Box<dyn KeyStorage>,
    opener: StoreOpener,
    /// The lock is held while a snapshot is built, since the record and the resources may change at once.
    record: Mutex<Arc<Record>>,
    pub bucket_reports: BucketReports,
    /// Only a cluster has statuses. Those that need no attention are left out.
    pub written_statuses: ArcSwapAny<Option<Statuses>>,
    pub gates: Arc<Gates>,
    /// In a cluster, a replica serves nothing until it has registered and then read the moves.
    knows_moves: AtomicBool,
    /// This is notified when any verdict may have changed.
    pub verdicts_changed: Arc<Notify>,
}

fn starting() -> AccessError {
    AccessError::new(Code::Unavailable, "this replica is still starting; try again")
}

impl Replica {
    pub fn new(storage: Box<dyn KeyStorage>, cluster: Option<kube::Client>) -> Self {
        Self {
            config: ArcSwapOption::empty(),
            ring: ArcSwapOption::empty(),
            keys: RwLock::default(),
            generation: AtomicU64::new(0),
            updated: Notify::new(),
            callers: CallerCache::default(),
            allowances: Allowances::default(),
            verdicts_changed: Arc::default(),
            opener: StoreOpener::default(),
            record: Mutex::default(),
            bucket_reports: BucketReports::default(),
            written_statuses: ArcSwapOption::empty(),
            gates: Arc::default(),
            knows_moves: true.into(),
            cluster,
            storage,
        }
    }

    pub fn with_stores(self, opener: StoreOpener) -> Self {
        Self { opener, ..self }
    }

    pub fn with_moves(self, settle_time: Duration) -> Self {
        Self { gates: Arc::new(Gates::new(settle_time)), knows_moves: false.into(), ..self }
    }

    /// Gives the store that serves the buckets that no Bucket names. That of the flags is there from the start.
    pub fn default_store(&self) -> DefaultStoreState {
        let config = self.config().unwrap_or_default();
        match self.opener.of_flags.as_ref().or(config.stores.get(DEFAULT_STORE)) {
            Some(store) => DefaultStoreState::Open(store.clone()),
            None if config.snapshot.inputs.stores.contains_key(DEFAULT_STORE) => DefaultStoreState::Invalid,
            None => DefaultStoreState::Absent,
        }
    }

    /// Finishes once `config` is no longer the one in force.
    pub async fn replaced(&self, config: &Config) {
        self.until(|| self.config().is_ok_and(|latest| latest.serial != config.serial)).await;
    }

    /// Gives the configuration in force, unless it is this one.
    pub fn later_than(&self, config: &Config) -> Option<Arc<Config>> {
        self.config.load().as_ref().filter(|latest| latest.serial != config.serial).cloned()
    }

    pub fn is_ready(&self) -> bool {
        self.config().is_ok() && self.ring.load().is_some()
    }

    pub async fn ready(&self) {
        self.until(|| self.is_ready()).await;
    }

    pub fn config(&self) -> Result<Arc<Config>, AccessError> {
        self.config.load_full().filter(|_| self.knows_moves.load(Ordering::Acquire)).ok_or_else(starting)
    }

    pub fn ring(&self) -> Result<Arc<KeyRing>, AccessError> {
        self.ring.load_full().ok_or_else(starting)
    }

    /// Every change takes this way into a replica, whether it comes from a cluster or from a folder.
    pub fn apply(&self, update: Update, metrics: &Metrics) {
        match update {
            Update::Resources(mut inputs) => {
                let record = self.record.lock();
                inputs.record = record.clone();
                self.publish(Snapshot::build(*inputs));
                metrics.reconcile("snapshot");
            }
            Update::Record(record) => self.set_record(record),
            Update::Moves(gates) => self.set_moves(gates),
            Update::KeyRing(ring) => self.set_ring(ring),
            Update::AccessKey { id, sealed } => self.set_key(id, sealed),
        }
    }

    /// Brings the gauges that describe the configuration up to date, and renders every metric.
    pub fn render_metrics(&self, metrics: &Metrics) -> String {
        let config = self.config().unwrap_or_default();
        let now = now();
        let issuers = config.issuers.iter();
        metrics.set_key_ages(issuers.filter_map(|(name, issuer)| Some((&**name, issuer.as_ref().ok()?.key_age(now)?))));
        metrics.store_up.set(self.default_store().check().is_ok().into());
        metrics.set_store_health(config.stores.all().map(|each| (&*each.store.name, each.health().is_up())));
        metrics.set_moves(self.bucket_reports.moves.read().iter().map(|(bucket, report)| report.gauges(bucket)));
        let (snapshot, traffic) = (&config.snapshot, &metrics.traffic);
        let claim_role = snapshot.claim_provider.as_deref().map(claim_role);
        traffic.roles.retain(|name| snapshot.role_entry(name).is_some() || claim_role.as_deref() == Some(name));
        traffic.static_keys.retain(|name| snapshot.inputs.static_keys.contains_key(name));
        traffic.buckets.retain(|name| snapshot.routes.holder(name).is_some());
        let mut counts = HashMap::new();
        for mut verdict in config.snapshot.own_verdicts(|provider| config.health(provider, now)) {
            config.complete(&mut verdict, &self.bucket_reports);
            *counts.entry((verdict.kind, verdict.at(now).problems.is_empty())).or_default() += 1;
        }
        for kind in Kind::ALL {
            for is_ready in [true, false] {
                metrics.set_resources(kind.name(), is_ready, counts.get(&(kind, is_ready)).copied().unwrap_or(0));
            }
        }
        metrics.render()
    }

    /// Swaps in a snapshot. A provider whose source is unchanged keeps its keys.
    fn publish(&self, snapshot: Snapshot) {
        let previous = self.config.load_full().unwrap_or_default();
        let mut issuers = HashMap::new();
        for (name, connection) in snapshot.connections.iter().filter(|(_, connection)| !connection.is_forbidden()) {
            let Ok(source) = &connection.source else { continue };
            let issuer = match previous.issuers.get(name) {
                Some(Ok(issuer)) if issuer.source == *source => Ok(issuer.clone()),
                _ => Issuer::start(source.clone(), self.cluster.as_ref(), self.verdicts_changed.clone()).map(Arc::new),
            };
            issuers.insert(name.clone(), issuer);
        }
        let anonymous = || Caller::new("", Principal::Anonymous, Origin::Unsigned, anonymous_rights(&snapshot));
        let anonymous = snapshot.inputs.settings.allow_anonymous.then(anonymous).map(Arc::new);
        let stores = self.opener.open(&snapshot, &previous.stores, &self.verdicts_changed);
        self.allowances.follow(&snapshot, previous.serial + 1);
        self.config.store(Some(Arc::new(Config {
            snapshot,
            serial: previous.serial + 1,
            stores,
            gates: self.gates.clone(),
            issuers,
            anonymous,
        })));
        self.changed();
        self.verdicts_changed.notify_one();
    }

    fn set_record(&self, new: Record) {
        let mut record = self.record.lock();
        if **record == new {
            return;
        }
        if let Record::Unreadable(cause) = &new {
            tracing::error!("the record of seen buckets is left as it is and not used: {cause}");
        }
        *record = Arc::new(new);
        if let Some(config) = self.config.load_full() {
            let mut inputs = config.snapshot.inputs.clone();
            inputs.record = record.clone();
            self.publish(Snapshot::build(inputs));
        }
    }

    fn set_ring(&self, ring: KeyRing) {
        self.ring.store(Some(Arc::new(ring)));
        self.changed();
    }

    fn set_key(&self, id: String, sealed: Option<Arc<str>>) {
        match sealed {
            Some(sealed) => self.keys.write().insert(id, sealed),
            None => self.keys.write().remove(&id),
        };
        self.changed();
    }

    fn sealed_key(&self, id: &str) -> Option<Arc<str>> {
        self.keys.read().get(id).cloned()
    }

    fn sealed_keys(&self) -> HashMap<String, Arc<str>> {
        self.keys.read().clone()
    }

    fn generation(&self) -> u64 {
        self.generation.load(Ordering::Acquire)
    }

    fn changed(&self) {
        self.generation.fetch_add(1, Ordering::Release);
        self.updated.notify_waiters();
    }

    async fn until(&self, done: impl Fn() -> bool) {
        loop {
            let updated = self.updated.notified();
            if done() {
                return;
            }
            updated.await;
        }
    }

    async fn catch_up(&self, done: impl Fn() -> bool) {
        let _ = tokio::time::timeout(CATCH_UP, self.until(done)).await;
    }

    /// Opens a sealed value, waiting a moment if it was sealed under a key that has not arrived here yet.
    pub async fn open<T: DeserializeOwned, R>(
        &self,
        (purpose, context): (Purpose, &str),
        text: &str,
        now: Timestamp,
        then: impl FnOnce(Opened<'_, T>) -> R,
    ) -> Result<Result<R, OpenError>, AccessError> {
        let ring = self.ring()?;
        match ring.open(purpose, context, text, now) {
            Err(OpenError::NewerKey) => {}
            opened => return Ok(opened.map(then)),
        }
        self.catch_up(|| self.ring().is_ok_and(|latest| latest.current_id() != ring.current_id())).await;
        Ok(self.ring()?.open(purpose, context, text, now).map(then))
    }
}
