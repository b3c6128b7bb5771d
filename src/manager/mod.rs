//! The manager creates each Bucket's bucket, and keeps its settings. In a cluster only the leader runs one.
//!
//! It works in rounds. A round visits the buckets that are due, writes what it saw to the record, and then reports.

mod calls;
mod elsewhere;
mod schedule;
mod settings;
mod visit;

use std::collections::BTreeSet;
use std::sync::Arc;
use std::time::{Duration, Instant};

use futures_util::future::BoxFuture;
use futures_util::{StreamExt, stream};

pub use self::calls::Calls;
use self::elsewhere::Listings;
use self::schedule::Schedule;
pub use self::settings::{keep_one, read_setting};
use self::visit::{Outcome, Sighting, Visit};
use crate::replica::{BucketReport, BucketReports, Config};
use crate::resources::Reason;
use crate::services::Services;
use crate::snapshot::{Problem, Record, SeenBuckets};
use crate::text::Finding;

/// A round is short, so that a new Bucket does not wait for thousands of others.
const MAX_VISITS: usize = 200;
const CONCURRENT_VISITS: usize = 16;
/// With nothing to do, the manager looks this often for a store that has come back and a visit that has fallen due.
const IDLE: Duration = Duration::from_secs(1);

/// A change to the record. It may be applied more than once.
pub type Change = Arc<dyn Fn(&mut SeenBuckets) + Send + Sync>;

/// The place where the record of seen buckets is kept. Every replica reads it from there.
pub trait RecordStorage: Send + Sync {
    /// Applies the change to what is stored now, and loses nobody else's.
    fn update(&self, change: Change) -> BoxFuture<'_, Result<(), String>>;
}

/// Gives the record to store after a change, or `None` if it is the same.
pub fn changed_record(stored: Option<&[u8]>, change: &Change) -> Result<Option<String>, String> {
    let before = stored.map(SeenBuckets::parse).transpose()?.unwrap_or_default();
    let mut after = before.clone();
    change(&mut after);
    Ok((after != before).then(|| after.to_json()))
}

pub struct Manager<S> {
    pub services: Arc<Services>,
    pub storage: S,
    /// Each bucket is visited this often.
    pub interval: Duration,
}

/// A replica that stops managing forgets its reports, which would go stale.
struct Reporting<'a>(&'a BucketReports);

impl Drop for Reporting<'_> {
    fn drop(&mut self) {
        self.0.visits.write().clear();
    }
}

impl<S: RecordStorage> Manager<S> {
    /// Runs until it is dropped. After each round, `reported` gets the teams whose Buckets were among those visited.
    pub async fn run<F: Future<Output = ()>>(&self, reported: impl Fn(BTreeSet<Arc<str>>) -> F) {
        let replica = &self.services.replica;
        let reports = Reporting(&replica.bucket_reports);
        let mut schedule = Schedule::new(self.interval);
        let listings = Listings::new(self.interval);
        loop {
            let config = replica.config().unwrap_or_default();
            if schedule.is_idle(&config, Instant::now()) {
                let _ = tokio::time::timeout(IDLE, replica.replaced(&config)).await;
                continue;
            }
            let visits = stream::iter(schedule.take_due(&config, Instant::now(), MAX_VISITS));
            let visits = visits.map(|visit: Visit| visit.make(&config, &listings));
            let mut outcomes: Vec<Outcome> = visits.buffer_unordered(CONCURRENT_VISITS).collect().await;
            self.record(&config, &mut outcomes).await;
            if outcomes.is_empty() {
                reports.0.visits.write().retain(|name, _| schedule.has(name));
                continue;
            }
            let teams = outcomes.iter().filter_map(|outcome| outcome.visit.entry.team().map(Arc::from)).collect();
            for Outcome { visit, problem, warnings, .. } in outcomes {
                let report = BucketReport { entry: visit.entry.clone(), problem, warnings };
                schedule.finish(visit, report.problem.as_ref(), Instant::now());
                reports.0.visits.write().insert(report.entry.name.clone(), report);
            }
            reported(teams).await;
        }
    }

    /// Writes what is new in the outcomes, and forgets the Buckets that are gone. If that fails, those outcomes say so.
    async fn record(&self, config: &Arc<Config>, outcomes: &mut [Outcome]) {
        let record = &*config.snapshot.inputs.record;
        let news: Vec<_> = outcomes.iter().filter_map(|outcome| outcome.news(record.seen())).collect();
        let outdated = config.snapshot.routes.outdated().to_vec();
        if (news.is_empty() && outdated.is_empty()) || matches!(record, Record::Unreadable(_)) {
            return;
        }
        news.iter().for_each(Sighting::log);
        for (store, bucket) in &outdated {
            tracing::warn!(store, bucket, "the Bucket is gone, so its name is no longer routed to its store");
        }
        let change = move |seen: &mut SeenBuckets| {
            outdated.iter().for_each(|(store, bucket)| seen.forget(store, bucket));
            news.iter().for_each(|sighting| sighting.note_in(seen));
        };
        let Err(cause) = self.storage.update(Arc::new(change)).await else { return };
        tracing::warn!("cannot write the record of seen buckets: {cause}");
        for outcome in outcomes.iter_mut().filter(|outcome| outcome.news(record.seen()).is_some()) {
            let finding = Finding::new("", format!("the record of seen buckets cannot be written: {cause}"));
            outcome.problem = Some(Problem::new(Reason::NotRecorded, finding));
        }
    }
}
