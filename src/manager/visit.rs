//! One visit to a Bucket's bucket: finding it or creating it, and then keeping its settings.

use std::sync::Arc;
use std::time::Duration;

use super::calls::Calls;
use super::elsewhere::{Listings, refuse_if_elsewhere};
use super::settings::{self, Refusals};
use crate::replica::{Config, NoStore};
use crate::resources::{Reason, split_name};
use crate::snapshot::{Bucket, Entry, Problem, Record, Route, SeenBuckets};
use crate::store::WatchedStore;
use crate::text::{Finding, quote};

/// A store that hangs on one bucket holds up the round for no longer than this.
const TIMEOUT: Duration = Duration::from_secs(30);

pub struct Visit {
    pub entry: Arc<Entry<Bucket>>,
    store: Arc<WatchedStore>,
    state: State,
    pub refusals: Refusals,
    /// An earlier visit found the bucket, which counts even if the record could not be written.
    pub was_found: bool,
}

/// What was known before a visit.
struct State {
    store: Result<(), Problem>,
    was_seen: bool,
    is_missing: bool,
}

pub struct Outcome {
    pub visit: Visit,
    /// Whether the bucket is at its store, if that was found out and is worth remembering.
    is_present: Option<bool>,
    pub problem: Option<Problem>,
    pub warnings: Vec<Finding>,
}

/// A bucket that was found at its store, or found to be gone.
pub struct Sighting {
    store: Arc<str>,
    entry: Arc<Entry<Bucket>>,
    is_missing: bool,
}

impl Visit {
    /// A Bucket gets no visit if it is invalid or names a work bucket, or if its store is not open or has yet to be
    /// checked. A bucket that a move has to do with is never created.
    pub fn of(entry: &Arc<Entry<Bucket>>, config: &Config) -> Option<Self> {
        let (bucket, name) = (entry.parsed.as_ref().ok()?, split_name(&entry.name).1);
        if config.stores.is_work_bucket(name) {
            return None;
        }
        let (store, is_by_move) = match config.locate(name, Route::Declared(bucket)) {
            Ok(location) => (&*location.open.store.name, location.is_by_move),
            // A store that is down gets its visit, which only reports that.
            Err(NoStore::Unread(store)) if config.stores.state(&store.name)?.is_err() => (&*store.name, false),
            Err(_) => return None,
        };
        // A team's Delegation was checked against the store that its Bucket names, and no other.
        if entry.team().is_some() && store != bucket.spec.store() {
            return None;
        }
        let seen = config.snapshot.inputs.record.seen();
        let state = State {
            store: config.stores.state(store)?,
            was_seen: is_by_move
                || seen.was_seen(store, &entry.name)
                || config.snapshot.routes.was_taken_over(store, &entry.name),
            is_missing: seen.is_missing(store, &entry.name),
        };
        Some(Self {
            entry: entry.clone(),
            store: config.stores.get(store)?.clone(),
            state,
            refusals: Refusals::new(),
            was_found: false,
        })
    }

    pub fn has_same_spec_and_store(&self, other: &Self) -> bool {
        Arc::ptr_eq(&self.entry, &other.entry) && Arc::ptr_eq(&self.store, &other.store)
    }

    /// Whether something has changed since `latest` was made. The record's catching up with that visit is no change.
    pub fn has_news_since(&self, latest: &Self) -> bool {
        let (now, then) = (&self.state, &latest.state);
        let is_seen_alike = now.was_seen == then.was_seen || (now.was_seen && latest.was_found);
        now.store != then.store || now.is_missing != then.is_missing || !is_seen_alike
    }

    pub async fn make(self, config: &Config, listings: &Listings) -> Outcome {
        let mut outcome = Outcome { visit: self, is_present: None, problem: None, warnings: Vec::new() };
        let late = || Problem::new(Reason::StoreFailed, Finding::new("", "the store did not answer within 30 s"));
        let ended = tokio::time::timeout(TIMEOUT, outcome.find_and_keep(config, listings)).await;
        outcome.problem = ended.unwrap_or_else(|_| Err(late())).err();
        outcome
    }
}

impl Outcome {
    async fn find_and_keep(&mut self, config: &Config, listings: &Listings) -> Result<(), Problem> {
        let Visit { entry, store, state, refusals, was_found } = &mut self.visit;
        let Ok(bucket) = &entry.parsed else { return Ok(()) };
        state.store.clone()?;
        let calls = Calls { store: &store.store, bucket: split_name(&entry.name).1 };
        if let Record::Unreadable(cause) = &*config.snapshot.inputs.record {
            let finding = Finding::new("", format!("the record of seen buckets cannot be read, since {cause}"));
            return Err(Problem::new(Reason::NotRecorded, finding.help("nothing is created or set until it can")));
        }
        if entry.team().is_some() && !state.was_seen {
            refuse_if_elsewhere(config, &calls).await?;
        }
        match calls.exists().await? {
            true => {}
            false if state.was_seen || *was_found => {
                self.is_present = Some(false);
                return Err(missing(&calls));
            }
            false => calls.create(bucket.spec.object_lock.is_some()).await?,
        }
        (self.is_present, *was_found) = (Some(true), true);
        let kept = settings::keep_all(&calls, &bucket.settings, refusals).await;
        self.warnings = listings.warn_of_twins(config, &calls).await;
        kept
    }

    /// Gives what the record lacks.
    pub fn news(&self, seen: &SeenBuckets) -> Option<Sighting> {
        let (store, entry, is_missing) = (&self.visit.store.store.name, &self.visit.entry, !self.is_present?);
        let is_known = seen.was_seen(store, &entry.name) && seen.is_missing(store, &entry.name) == is_missing;
        (!is_known).then(|| Sighting { store: store.clone(), entry: entry.clone(), is_missing })
    }
}

fn missing(calls: &Calls<'_>) -> Problem {
    let message = format!("the bucket was at Store {} and is gone, so it gets 503", quote(&calls.store.name));
    let help =
        "check the Store's url and key, or restore the bucket; for an empty one, delete this Bucket and apply it again";
    Problem::new(Reason::BucketMissing, Finding::new("", message).help(help))
}

impl Sighting {
    pub fn log(&self) {
        let state = if self.is_missing { "is gone from" } else { "is at" };
        tracing::info!(store = &*self.store, bucket = &*self.entry.name, "the bucket {state} its store");
    }

    pub fn note_in(&self, seen: &mut SeenBuckets) {
        // A team's Bucket that goes back to an earlier store must be accepted there anew.
        if self.entry.team().is_some() {
            seen.forget_everywhere(&self.entry.name);
        }
        seen.note(&self.store, &self.entry.name, self.is_missing);
    }
}
