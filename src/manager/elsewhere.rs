//! Buckets of the same name at other stores. A Bucket hides them, so a team's is refused and the admin is warned.

use std::collections::{HashMap, HashSet};
use std::sync::Arc;
use std::time::{Duration, Instant};

use http::HeaderMap;
use tokio::sync::Mutex;

use super::calls::Calls;
use crate::plan::every_bucket;
use crate::replica::Config;
use crate::resources::{DEFAULT_STORE, Reason};
use crate::snapshot::Problem;
use crate::store::{Store, WatchedStore};
use crate::text::{Finding, quote};

/// One list of a store's buckets serves every visit for this long.
const MAX_AGE: Duration = Duration::from_secs(10);
/// A warning is not worth a longer wait.
const TIMEOUT: Duration = Duration::from_secs(5);

fn others<'a>(config: &'a Config, own: &'a Store) -> impl Iterator<Item = &'a Arc<WatchedStore>> {
    config.stores.all().filter(|other| !other.store.is_same_as(own))
}

/// Every other store must say that it lacks the bucket. So while one is down, no team gets a new name.
pub async fn refuse_if_elsewhere(config: &Config, Calls { store: own, bucket }: &Calls<'_>) -> Result<(), Problem> {
    let snapshot = &config.snapshot;
    if let Some(name) = snapshot.inputs.stores.keys().find(|name| config.stores.get(name).is_none()) {
        let message = format!("Store {} is invalid, and cannot be asked whether it has this bucket", quote(name));
        return Err(Problem::new(Reason::StoreInvalid, Finding::new("", message).help("an admin must fix it")));
    }
    for other in others(config, own) {
        let name = &*other.store.name;
        // A bucket that the key may not see is a stranger's, unless callers may be reaching it by default.
        if (Calls { store: &other.store, bucket }).look_for().await?.unwrap_or(name == DEFAULT_STORE) {
            let finding = Finding::new("metadata.name", format!("Store {} has a bucket of this name", quote(name)));
            return Err(Problem::new(
                Reason::ExistsElsewhere,
                finding.help("choose that store or another name, or ask an admin"),
            ));
        }
    }
    Ok(())
}

/// The names of one store's buckets, and when they were asked for.
#[derive(Default)]
struct Listing {
    asked: Option<Instant>,
    names: HashSet<String>,
}

pub struct Listings {
    max_age: Duration,
    by_store: Mutex<HashMap<Arc<str>, Listing>>,
}

impl Listings {
    pub fn new(interval: Duration) -> Self {
        Self { max_age: interval.min(MAX_AGE), by_store: Mutex::default() }
    }

    /// A store that cannot list its buckets is taken to have what it had, so that no status changes for it.
    pub async fn warn_of_twins(&self, config: &Config, Calls { store: own, bucket }: &Calls<'_>) -> Vec<Finding> {
        let mut by_store = self.by_store.lock().await;
        by_store.retain(|name, _| config.stores.get(name).is_some());
        let mut warnings = Vec::new();
        for other in others(config, own) {
            let Listing { asked, names } = by_store.entry(other.store.name.clone()).or_default();
            if other.health().is_up() && asked.is_none_or(|asked| asked.elapsed() >= self.max_age) {
                let listed =
                    tokio::time::timeout(TIMEOUT, every_bucket(other.store.view(), &[], &HeaderMap::new())).await;
                if let Ok(Ok(listed)) = listed {
                    *names = listed.names().map(String::from).collect();
                }
                *asked = Some(Instant::now());
            }
            let is_of_move =
                config.gates.all().contains_key(*bucket) || other.store.markers.so_far().of(bucket).is_some();
            if names.contains(*bucket) && !is_of_move {
                let message = format!(
                    "Store {} also has a bucket of this name, which no caller reaches",
                    quote(&other.store.name)
                );
                warnings.push(Finding::new("spec.store", message).help("nothing is copied from it"));
            }
        }
        warnings
    }
}
