//! What the stores have shown of Stores and Buckets, added to the verdicts that follow from the resources.

use std::collections::HashMap;
use std::sync::Arc;

use parking_lot::RwLock;

use super::Config;
use crate::resources::{Kind, split_name};
use crate::snapshot::{Bucket, Entry, Problem, Route, Verdict};
use crate::text::Finding;

/// The outcome of the latest visit to one Bucket's bucket.
pub struct BucketReport {
    /// It describes this version of the Bucket, and no other.
    pub entry: Arc<Entry<Bucket>>,
    pub problem: Option<Problem>,
    pub warnings: Vec<Finding>,
}

/// Each report is under its Bucket's full name. Only the replica that manages the buckets has any.
#[derive(Default)]
pub struct BucketReports(pub RwLock<HashMap<Arc<str>, BucketReport>>);

impl Config {
    /// Completes a verdict, and returns whether it is final. One that is not must not replace a status, or every
    /// restart would rewrite them all.
    pub fn complete(&self, verdict: &mut Verdict, reports: &BucketReports) -> bool {
        match verdict.kind {
            _ if !verdict.problems.is_empty() => true,
            Kind::Store => self.stores.state(&verdict.name).map(|state| verdict.problems.extend(state.err())).is_some(),
            Kind::Bucket => self.complete_bucket(verdict, reports),
            Kind::Provider | Kind::Role | Kind::Policy | Kind::Delegation | Kind::StaticKey => true,
        }
    }

    fn complete_bucket(&self, verdict: &mut Verdict, reports: &BucketReports) -> bool {
        let (routes, name) = (&self.snapshot.routes, split_name(&verdict.name).1);
        let reports = reports.0.read();
        let is_current =
            |report: &&BucketReport| routes.holder(name).is_some_and(|entry| Arc::ptr_eq(entry, &report.entry));
        let Some(report) = reports.get(&verdict.name).filter(is_current) else { return false };
        verdict.problems.extend(report.problem.clone());
        verdict.warnings.extend(report.warnings.iter().cloned());
        // Ready says that the route is in force, which may still wait for the record.
        report.problem.is_some() || matches!(routes.of(name), Route::Declared(_))
    }
}
