//! When each bucket is to be visited: at once if anything about it has changed, and otherwise by the clock.

use std::collections::HashMap;
use std::sync::Arc;
use std::time::{Duration, Instant};

use super::visit::Visit;
use crate::moves::Markers;
use crate::replica::Config;
use crate::resources::{Reason, split_name};
use crate::snapshot::Problem;

/// A problem that may pass by itself is looked at again this soon.
const RETRY: Duration = Duration::from_secs(10);

pub struct Schedule {
    interval: Duration,
    /// Each Bucket's latest visit is under its full name, with the time of the next.
    latest: HashMap<Arc<str>, (Visit, Instant)>,
    /// No visit is due before this time, while the configuration and the stores' health stay as they are here.
    idle: Option<(Circumstances, Instant)>,
}

/// All that a visit depends on, apart from the clock.
#[derive(PartialEq)]
struct Circumstances {
    serial: u64,
    stores: Vec<Option<Result<(), Problem>>>,
    markers: Vec<Option<Arc<Markers>>>,
    /// Each moving bucket has its store, if this replica may use it.
    moves: Vec<Option<String>>,
}

impl Schedule {
    pub fn new(interval: Duration) -> Self {
        Self { interval, latest: HashMap::new(), idle: None }
    }

    /// Whether there is surely nothing to do. It spares going through thousands of Buckets every second.
    pub fn is_idle(&self, config: &Config, now: Instant) -> bool {
        self.idle.as_ref().is_some_and(|(then, until)| now < *until && *then == circumstances(config))
    }

    pub fn has(&self, full_name: &str) -> bool {
        self.latest.contains_key(full_name)
    }

    /// Gives the visits to make now. The Buckets that have changed come first, and then those that have waited longest.
    pub fn take_due(&mut self, config: &Config, now: Instant, most: usize) -> Vec<Visit> {
        let (routes, circumstances) = (&config.snapshot.routes, circumstances(config));
        self.latest.retain(|full, _| routes.holder(split_name(full).1).is_some_and(|entry| entry.name == *full));
        let mut due = Vec::new();
        for mut visit in routes.holders().filter_map(|entry| Visit::of(entry, config)) {
            let since = match self.latest.get(&visit.entry.name) {
                None => None,
                Some((latest, _)) if !visit.has_same_spec_and_store(latest) => None,
                Some((latest, next)) if !visit.has_news_since(latest) && now < *next => continue,
                Some((latest, next)) => {
                    (visit.refusals, visit.was_found) = (latest.refusals.clone(), latest.was_found);
                    Some(now.min(*next))
                }
            };
            due.push((since, visit));
        }
        let next = self.latest.values().map(|(_, next)| *next).filter(|next| *next > now).min();
        self.idle = due.is_empty().then(|| (circumstances, next.unwrap_or(now + self.interval)));
        due.sort_by_key(|(since, _)| *since);
        due.into_iter().take(most).map(|(_, visit)| visit).collect()
    }

    pub fn finish(&mut self, visit: Visit, problem: Option<&Problem>, now: Instant) {
        let may_pass = problem.is_some_and(|problem| problem.reason != Reason::SettingUnsupported);
        let pause = if may_pass { self.interval.min(RETRY) } else { self.interval };
        self.latest.insert(visit.entry.name.clone(), (visit, now + pause));
    }
}

fn circumstances(config: &Config) -> Circumstances {
    Circumstances {
        serial: config.serial,
        stores: config.stores.all().map(|each| config.stores.state(&each.store.name)).collect(),
        markers: config.stores.all().map(|each| each.store.markers.get().map(|markers| markers.clone())).collect(),
        moves: config.gates.all().keys().map(|bucket| config.store_of(bucket).map(String::from)).collect(),
    }
}
