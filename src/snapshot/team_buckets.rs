//! Which of a team's Buckets its Delegations allow.

use std::sync::Arc;

use super::trust::NAMESPACE_VARIABLE;
use super::{Bucket, Delegation, Entry, Inputs, Problem, Team, TeamDelegations};
use crate::policy::{Effect, GivenContext, Holds, Key, Pattern, PrincipalKey, Request};
use crate::resources::{DEFAULT_WORK_BUCKET, Reason, TeamBuckets, split_name};
use crate::s3::names::arn;
use crate::text::{Finding, quote};

/// A team's Bucket, and the reason if it is not allowed.
pub(super) type Permitted<'a> = (&'a Arc<Entry<Bucket>>, Result<(), Problem>);

fn covers(pattern: &str, namespace: &str, name: &str) -> bool {
    Pattern::glob(&pattern.replace(NAMESPACE_VARIABLE, namespace)).matches_text(name)
}

fn not_delegated(path: &str, message: String, help: String) -> Problem {
    Problem::new(Reason::BucketNotDelegated, Finding::new(path, message).help(help))
}

impl Inputs {
    /// Goes through a team's valid Buckets. Those that `has_served` count first against the limit, and then the oldest.
    pub(super) fn permit_buckets<'a>(
        &self,
        namespace: &str,
        team: &'a Team,
        has_served: impl Fn(&str) -> bool,
    ) -> Vec<Permitted<'a>> {
        let mut entries: Vec<_> = team.buckets.values().collect();
        entries.sort_by_key(|entry| (!has_served(&entry.name), entry.created));
        let mut count = 0;
        let mut permit = |name: &str, bucket: &Bucket| {
            let max = self.permit_bucket(namespace, name, bucket)?;
            if count >= max {
                let finding = Finding::new("", format!("this team may have only {max} Buckets"));
                return Err(Problem::new(Reason::LimitExceeded, finding.help("delete one, or ask an admin for more")));
            }
            count += 1;
            Ok(())
        };
        let valid = entries.into_iter().filter_map(|entry| Some((entry, entry.parsed.as_ref().ok()?)));
        valid.map(|(entry, bucket)| (entry, permit(split_name(&entry.name).1, bucket))).collect()
    }

    /// Gives the most Buckets that the team may have, by the Delegations that allow this one.
    fn permit_bucket(&self, namespace: &str, name: &str, bucket: &Bucket) -> Result<usize, Problem> {
        let all = self.all_delegations(namespace, "this namespace's Buckets do not count")?;
        if name == DEFAULT_WORK_BUCKET || self.settings.audit_bucket.as_deref() == Some(name) {
            return Err(not_delegated(
                "metadata.name",
                "bucketpass keeps this name for itself".into(),
                "choose another".into(),
            ));
        }
        let allowing = all.allowing_bucket(name, bucket.spec.store())?;
        let boundary =
            |delegations: &TeamDelegations<'_>| delegations.boundary(self).map_err(Problem::invalid_boundary);
        // No caller asks for a setting, so a Deny of any Delegation counts, whomever that one trusts.
        let (allows, denies) = (boundary(&allowing)?, boundary(&all)?);
        let mut context = GivenContext::default();
        context.assume(Holds::Principal(PrincipalKey::Namespace), namespace.into());
        context.assume(Holds::SecureTransport, "true".into());
        let is_known =
            |key: &Key| matches!(key.holds(), Some(Holds::Principal(PrincipalKey::Namespace) | Holds::SecureTransport));
        let resource = arn(name, "");
        for kind in bucket.settings.iter().map(|setting| setting.kind()) {
            let is_allowed = |action: &&str| {
                let request = Request::new(action, &resource, &context);
                allows.iter().any(|policy| policy.applies_at_worst(Effect::Allow, &request, is_known))
                    && !denies.iter().any(|policy| policy.applies_at_worst(Effect::Deny, &request, is_known))
            };
            if let Some(action) = kind.actions().find(|action| !is_allowed(action)) {
                let message = format!("the team's boundary does not allow {action} on this bucket to all of the team");
                let finding = Finding::new(format!("spec.{}", kind.field()), message);
                return Err(Problem::new(Reason::BeyondBoundary, finding.help("remove it, or ask an admin")));
            }
        }
        Ok(allowing.bucket_rules().map(TeamBuckets::max).max().unwrap_or_default())
    }
}

impl TeamDelegations<'_> {
    fn bucket_rules(&self) -> impl Iterator<Item = &TeamBuckets> {
        self.by_name.iter().flat_map(|(_, delegation)| &delegation.spec.buckets)
    }

    fn allowing_bucket(&self, name: &str, store: &str) -> Result<Self, Problem> {
        let having = |delegations: &Self, holds: &dyn Fn(&TeamBuckets) -> bool| {
            delegations.only(|_, delegation: &Delegation| delegation.spec.buckets.as_ref().is_some_and(holds))
        };
        let listed =
            |texts: Vec<String>| texts.iter().take(10).map(|text| quote(text)).collect::<Vec<_>>().join(" or ");
        if self.bucket_rules().next().is_none() {
            let help = "ask an admin to add buckets to the Delegation".into();
            return Err(not_delegated("", "no Delegation lets this namespace declare Buckets".into(), help));
        }
        let naming = having(self, &|rule| rule.names.iter().any(|pattern| covers(pattern, self.namespace, name)));
        let naming = naming.ok_or_else(|| {
            let patterns = self.bucket_rules().flat_map(|rule| &rule.names);
            let patterns = patterns.map(|pattern| pattern.replace(NAMESPACE_VARIABLE, self.namespace));
            let message = "no Delegation gives this name to this namespace".into();
            not_delegated("metadata.name", message, format!("it may use {}", listed(patterns.collect())))
        })?;
        having(&naming, &|rule| rule.stores().contains(&store)).ok_or_else(|| {
            let stores = naming.bucket_rules().flat_map(TeamBuckets::stores).map(String::from);
            let message = format!("no Delegation lets this namespace use the Store {}", quote(store));
            not_delegated("spec.store", message, format!("it may use {}", listed(stores.collect())))
        })
    }
}
