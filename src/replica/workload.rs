//! What a replica adds to the rules for WorkloadKeys: the name of the cluster's issuer.

use super::Config;
use crate::access::{AccessError, Code, USUAL_CLUSTER_ISSUER, Workload, complete_verdict, provider_of};
use crate::idp::Issuer;
use crate::resources::Reason;
use crate::snapshot::{Entry, Problem, Verdict, WorkloadKey};
use crate::text::Finding;
use crate::text::time::now;

const UNKNOWN_ISSUER: &str =
    "the cluster's issuer is not known, since it publishes no discovery document and this is no Pod";

impl Config {
    /// A role that has no provider of this cluster admits no WorkloadKey, whatever the issuer.
    fn cluster_provider(&self, role: &str) -> Option<&Issuer> {
        let (name, _) = provider_of(&self.snapshot, role).ok().filter(|(_, each)| each.spec.kubernetes.is_some())?;
        self.issuer(name).ok()
    }

    pub fn cluster_issuer(&self, role: &str) -> Option<String> {
        self.cluster_provider(role).map_or_else(|| Some(USUAL_CLUSTER_ISSUER.into()), Issuer::cluster_issuer)
    }

    pub(super) async fn wait_for_cluster_issuer(&self, role: &str) -> Result<String, AccessError> {
        if let Some(provider) = self.cluster_provider(role).filter(|provider| provider.cluster_issuer().is_none()) {
            provider.refresh().await?;
        }
        self.cluster_issuer(role).ok_or_else(|| AccessError::new(Code::Unavailable, UNKNOWN_ISSUER))
    }

    /// Whether a pair that is issued now would work, and is this installation's to issue.
    pub fn may_deliver(&self, entry: &Entry<WorkloadKey>) -> bool {
        let Some(key) = entry.parsed.as_ref().ok().filter(|key| self.is_ours(key) && key.secret_error.is_none()) else {
            return false;
        };
        self.cluster_issuer(&key.role).is_some_and(|issuer| {
            let workload = Workload { snapshot: &self.snapshot, entry, key, issuer: &issuer };
            workload.admit(key.next_issue(now())).is_ok()
        })
    }

    /// Two installations would otherwise replace each other's pairs for ever.
    fn is_ours(&self, key: &WorkloadKey) -> bool {
        let holder = key.instance.delivery.installation.as_str();
        holder.is_empty() || self.snapshot.inputs.namespace() == Some(holder)
    }

    /// Ready says that the Secret holds what the resource asks for, so it waits for the delivery.
    pub(super) fn complete_workload_key(&self, verdict: &mut Verdict) -> bool {
        let Some(key) = self.snapshot.workload_key(&verdict.name) else { return true };
        match self.cluster_issuer(&key.role) {
            Some(issuer) => complete_verdict(&self.snapshot, verdict, &issuer, now()),
            None if self.cluster_provider(&key.role).is_some_and(Issuer::has_failed) => {
                verdict.problems.push(Problem::new(Reason::DiscoveryFailed, Finding::new("spec.role", UNKNOWN_ISSUER)));
            }
            None => return false,
        }
        self.is_ours(key) && (key.has_been_tried() || !verdict.problems.is_empty())
    }
}
