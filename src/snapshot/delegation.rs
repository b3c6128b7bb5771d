//! A compiled Delegation.

use super::bucket_rule::check_rule;
use super::entry::{Compile, Meta};
use super::trust::{Rule, localized};
use super::{Limits, ObjectKind, Role};
use crate::claims::Claims;
use crate::resources::{DelegationSpec, RoleSpec, ServiceAccount, SessionSpec, TrustRule};
use crate::text::Finding;

/// This name stands in for a team's namespace while the rules are checked.
const SOME_TEAM: &str = "team";

#[derive(Debug)]
pub struct Delegation {
    pub spec: DelegationSpec,
    /// The trust rules have the default filled in.
    pub trust: Vec<TrustRule>,
    /// This role is the most that a team could write under the Delegation.
    pub(super) widest_role: Role,
}

impl Compile for Delegation {
    type Spec = DelegationSpec;

    fn compile(spec: DelegationSpec, _: &Meta<'_>, warnings: &mut Vec<Finding>) -> Result<Self, Finding> {
        for (field, names) in [("namespaces", &spec.namespaces), ("boundary", &spec.boundary)] {
            if names.is_empty() {
                return Err(Finding::new(field, "must not be empty"));
            }
            if let Some(index) = names.iter().position(String::is_empty) {
                return Err(Finding::blank(format!("{field}[{index}]")));
            }
        }
        spec.buckets.iter().try_for_each(|rule| check_rule(rule, &spec.namespaces, warnings))?;
        let own_accounts = || {
            let service_account = Some(ServiceAccount { namespace: None, name: "*".into() });
            vec![TrustRule { service_account, claims: None, anyone: None }]
        };
        let trust = spec.trust.clone().unwrap_or_else(own_accounts);
        let widest_role = RoleSpec {
            provider: spec.provider.clone(),
            trust: trust.iter().map(|rule| localized(rule, SOME_TEAM)).collect(),
            policies: spec.boundary.clone(),
            session: spec.session.map(|ceiling| SessionSpec { duration: None, max_duration: ceiling.max_duration }),
            access_keys: spec.access_keys,
            assume_role: spec.assume_role,
            workload_keys: spec.workload_keys,
            rate_limits: spec.rate_limits,
            auditor: false,
            grants: Vec::new(),
            aliases: Vec::new(),
        };
        Ok(Self { widest_role: Role::compile_as_written(widest_role, warnings)?, spec, trust })
    }

    /// A Delegation that strays is found by `placement::likely_teams`, so `check` does not follow its names.
    fn dependencies(&self) -> Vec<(ObjectKind, &str)> {
        Vec::new()
    }
}

impl Delegation {
    pub fn ceiling(&self) -> Limits {
        self.widest_role.limits
    }

    pub(super) fn rules_in(&self, namespace: &str) -> impl Iterator<Item = Rule> {
        self.trust.iter().filter_map(|rule| Rule::compile(&localized(rule, namespace), "").ok())
    }

    pub fn admits(&self, namespace: &str, claims: &Claims) -> bool {
        self.rules_in(namespace).any(|rule| rule.first_miss(claims).is_none())
    }
}
