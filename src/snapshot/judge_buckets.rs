//! The verdicts on Stores and Buckets, as far as they follow from the resources. What the stores say is added later.

use super::{Bucket, DefaultStore, Entry, Problem, Snapshot, Store, Verdict};
use crate::resources::{DEFAULT_STORE, Kind, Reason, TeamBuckets};
use crate::text::{Finding, quote};

impl Snapshot {
    pub(super) fn judge_store(&self, entry: &Entry<Store>) -> Verdict {
        let mut verdict = Verdict::of(Kind::Store, entry);
        verdict.problems.extend(self.endpoints.get(&entry.name).and_then(|endpoint| endpoint.as_ref().err()).cloned());
        verdict
    }

    pub(super) fn judge_bucket(&self, entry: &Entry<Bucket>) -> Verdict {
        let mut verdict = Verdict::of(Kind::Bucket, entry);
        let Ok(bucket) = &entry.parsed else { return verdict };
        let refusal = self.routes.refusal(&entry.name).cloned();
        verdict.problems.extend(refusal.or_else(|| self.check_store_name(bucket.spec.store(), "spec.store").err()));
        if let Some(moving) = &bucket.spec.moving {
            let in_folder = Finding::new("spec.move", "needs a cluster, whose API server keeps the replicas in step")
                .help("nothing is moved; stop the writers, copy the bucket with a tool such as rclone, and change spec.store");
            let refusal = self.inputs.settings.standalone.then(|| Problem::new(Reason::NoCluster, in_folder));
            verdict.problems.extend(refusal.or_else(|| self.check_store_name(&moving.to, "spec.move.to").err()));
        }
        verdict
    }

    pub(super) fn lint_store_names(&self, rule: &TeamBuckets) -> impl Iterator<Item = Finding> {
        let problems =
            rule.stores().into_iter().filter_map(|name| self.check_store_name(name, "spec.buckets.stores").err());
        problems.map(|problem| problem.finding)
    }

    fn check_store_name(&self, name: &str, path: &str) -> Result<(), Problem> {
        let finding = |state: &str| Finding::new(path, format!("Store {} {state}", quote(name)));
        let stores = &self.inputs.stores;
        let default_store = self.inputs.settings.default_store;
        match (stores.contains_key(name), self.endpoints.get(name)) {
            _ if name == DEFAULT_STORE && default_store == DefaultStore::OfFlags => Ok(()),
            (false, _) if name == DEFAULT_STORE && default_store == DefaultStore::Unknown => Ok(()),
            (false, _) => {
                let finding = finding("does not exist").suggest(name, stores.keys().map(|name| &**name));
                Err(Problem::new(Reason::StoreNotFound, finding))
            }
            (true, Some(Ok(_))) => Ok(()),
            // Secrets are rarely kept beside the manifests, and the Store's own verdict tells of it.
            (true, Some(Err(problem))) if problem.missing.is_some() && default_store == DefaultStore::Unknown => Ok(()),
            (true, _) => Err(Problem::new(Reason::StoreInvalid, finding("is invalid, or lacks its Secret"))),
        }
    }
}
