//! The stores that are open under one snapshot.

use std::collections::BTreeMap;
use std::sync::Arc;

use tokio::sync::Notify;

use crate::resources::{DEFAULT_STORE, Reason};
use crate::snapshot::{Problem, Snapshot};
use crate::store::{Common, Health, Store, WatchedStore};
use crate::text::Finding;

/// What a replica needs in order to open Stores.
#[derive(Default)]
pub struct StoreOpener {
    pub of_flags: Option<Arc<WatchedStore>>,
    pub common: Common,
}

/// Each store is under its name, or else the reason why it could not be opened.
#[derive(Default)]
pub struct Stores(BTreeMap<Arc<str>, Result<Arc<WatchedStore>, String>>);

impl StoreOpener {
    /// A Store whose endpoint is unchanged keeps its connections, and what is known of it.
    pub(super) fn open(&self, snapshot: &Snapshot, previous: &Stores, changed: &Arc<Notify>) -> Stores {
        let mut stores = BTreeMap::from_iter(self.of_flags.clone().map(|store| (DEFAULT_STORE.into(), Ok(store))));
        for (name, endpoint) in &snapshot.endpoints {
            let Ok(endpoint) = endpoint else { continue };
            let store = match previous.get(name) {
                Some(open) if open.endpoint.as_ref() == Some(endpoint) => Ok(open.clone()),
                _ => Store::new(name, endpoint, self.common.clone())
                    .map(|store| Arc::new(WatchedStore::start(store.into(), Some(endpoint.clone()), changed.clone()))),
            };
            stores.insert(name.clone(), store);
        }
        self.common.shares.divide_among(stores.len());
        Stores(stores)
    }
}

impl Stores {
    pub fn get(&self, name: &str) -> Option<&Arc<WatchedStore>> {
        self.0.get(name)?.as_ref().ok()
    }

    pub fn all(&self) -> impl Iterator<Item = &Arc<WatchedStore>> {
        self.0.values().flatten()
    }

    /// Whether any store keeps this name for moves. Two Stores may share an address, so it is kept at all of them.
    pub fn is_work_bucket(&self, bucket: &str) -> bool {
        self.all().any(|open| open.store.work_bucket.eq_ignore_ascii_case(bucket))
    }

    /// Tells whether a store works. It gives `None` until the first check has ended.
    pub fn state(&self, name: &str) -> Option<Result<(), Problem>> {
        let health = match self.0.get(name)? {
            Ok(store) => store.health(),
            Err(cause) => return Some(Err(Problem::new(Reason::InvalidSpec, Finding::new("spec.url", cause)))),
        };
        match health.error {
            Some(error) => Some(Err(Problem::new(error.reason(), Finding::new("", error.to_string())))),
            None => health.has_been_up.then_some(Ok(())),
        }
    }
}

pub enum DefaultStoreState {
    Open(Arc<WatchedStore>),
    Invalid,
    /// An installation whose every bucket has a Bucket needs none.
    Absent,
}

impl DefaultStoreState {
    /// Says what is wrong with it, if anything is.
    pub fn check(&self) -> Result<(), String> {
        match self {
            Self::Open(store) => match store.health() {
                Health { error: Some(error), .. } => Err(error.to_string()),
                Health { has_been_up: false, .. } => Err("the store has not answered yet".into()),
                _ => Ok(()),
            },
            Self::Invalid => Err("the Store called default is invalid, or lacks its Secret".into()),
            Self::Absent => Ok(()),
        }
    }

    pub fn has_been_up(&self) -> bool {
        matches!(self, Self::Open(store) if store.health().has_been_up)
    }
}
