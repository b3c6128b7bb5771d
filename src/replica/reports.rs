//! What the stores have shown of Stores and Buckets, added to the verdicts that follow from the resources.

use std::collections::HashMap;
use std::sync::Arc;

use parking_lot::RwLock;

use super::Config;
use super::locate::NoStore;
use crate::metrics::MoveGauges;
use crate::resources::{Kind, MoveStatus, Reason, split_name};
use crate::snapshot::{Bucket, Entry, Problem, Route, Verdict};
use crate::text::{Finding, quote};

/// The outcome of the latest visit to one Bucket's bucket.
pub struct BucketReport {
    /// It describes this version of the Bucket, and no other.
    pub entry: Arc<Entry<Bucket>>,
    pub problem: Option<Problem>,
    pub warnings: Vec<Finding>,
}

#[derive(Clone, Default, PartialEq)]
pub struct MoveReport {
    pub status: MoveStatus,
    /// The move cannot go on, for this reason.
    pub stall: Option<Finding>,
    pub warnings: Vec<Finding>,
}

impl MoveReport {
    pub(super) fn gauges<'a>(&self, bucket: &'a str) -> MoveGauges<'a> {
        let Self { status, stall, .. } = self;
        let (copied, left) = ((status.objects_copied, status.bytes_copied), (status.objects_left, status.bytes_left));
        MoveGauges { bucket, is_stalled: stall.is_some(), copied, left }
    }
}

/// Each report is under its Bucket's full name. Only the replica that manages the buckets has any.
#[derive(Default)]
pub struct BucketReports {
    pub visits: RwLock<HashMap<Arc<str>, BucketReport>>,
    pub moves: RwLock<HashMap<Arc<str>, MoveReport>>,
}

impl Config {
    /// Completes a verdict, and returns whether it is final. One that is not must not replace a status, or every
    /// restart would rewrite them all.
    pub fn complete(&self, verdict: &mut Verdict, reports: &BucketReports) -> bool {
        match verdict.kind {
            Kind::Bucket => self.complete_bucket(verdict, reports),
            Kind::WorkloadKey => self.complete_workload_key(verdict),
            _ if !verdict.problems.is_empty() => true,
            Kind::Store => self.stores.state(&verdict.name).map(|state| verdict.problems.extend(state.err())).is_some(),
            Kind::Provider | Kind::Role | Kind::Policy | Kind::Delegation | Kind::StaticKey => true,
        }
    }

    fn complete_bucket(&self, verdict: &mut Verdict, reports: &BucketReports) -> bool {
        let (routes, name) = (&self.snapshot.routes, split_name(&verdict.name).1);
        let has_problems = !verdict.problems.is_empty();
        let Some(entry) = routes.holder(name).filter(|entry| entry.name == verdict.name) else { return has_problems };
        let Ok(bucket) = &entry.parsed else { return has_problems };
        if self.stores.is_work_bucket(name) {
            let finding = Finding::new("metadata.name", "bucketpass keeps this name for moves").help("choose another");
            verdict.problems.push(Problem::new(Reason::NameTaken, finding));
            return true;
        }
        let located = self.locate(name, routes.of(name));
        let is_declared = matches!(routes.of(name), Route::Declared(_));
        let store =
            located.ok().filter(|_| is_declared).map_or(bucket.spec.store(), |location| &location.open.store.name);
        verdict.store = Some(store.into());
        if let Err(NoStore::Displaced(why)) = located {
            let finding = Finding::new("spec.store", format!("the bucket gets 503, since {why}"));
            verdict.problems.push(Problem::new(Reason::StaleCopy, finding.help("name the Store that has it")));
            return true;
        }
        if let Ok(location) = self.locate(name, Route::Declared(bucket))
            && entry.team().is_some()
            && *location.open.store.name != *bucket.spec.store()
        {
            let message = format!(
                "the bucket has moved to Store {}, and this Bucket sets nothing there",
                quote(&location.open.store.name)
            );
            let finding = Finding::new("spec.store", message).help("name that one, if your Delegation allows it");
            verdict.problems.push(Problem::new(Reason::StaleCopy, finding));
            return true;
        }
        if bucket.spec.moving.is_some() {
            let Some(report) = reports.moves.read().get(&verdict.name).cloned() else { return has_problems };
            verdict.problems.extend(
                report.stall.filter(|_| !has_problems).map(|finding| Problem::new(Reason::MoveStalled, finding)),
            );
            verdict.warnings.extend(report.warnings);
            verdict.moving = Some(report.status);
        } else if store != bucket.spec.store() {
            let message = format!("the bucket has moved to Store {}, and is served from there", quote(store));
            verdict.warnings.push(Finding::new("spec.store", message).help("name that one"));
        }
        if has_problems {
            return true;
        }
        let visits = reports.visits.read();
        let Some(report) = visits.get(&verdict.name).filter(|report| Arc::ptr_eq(entry, &report.entry)) else {
            return false;
        };
        verdict.problems.extend(report.problem.clone());
        verdict.warnings.extend(report.warnings.iter().cloned());
        // Ready says that the route is in force, which may still wait for the record or the markers.
        !verdict.problems.is_empty() || (is_declared && located.is_ok())
    }
}
