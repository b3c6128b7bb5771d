//! Whether the current resources admit an identity to a role, and with which policies.
//! It runs when credentials are issued and again whenever they are used.

use std::sync::Arc;

use super::identity::{check_policy, check_provider, check_readable, left_out};
use super::rules::{Rules, Selection, rules_of};
use super::{AccessError, Code};
use crate::credentials::{Decided, Grant, Identity, Narrowing};
use crate::policy::{Policy, PolicySet, SESSION_POLICY, too_costly_for_team};
use crate::resources::split_name;
use crate::snapshot::{Limits, NamespaceMeta, Provider, Snapshot, TeamDelegations};
use crate::text::quote;

pub struct Admission<'a> {
    pub role: String,
    pub provider: &'a Provider,
    pub limits: Limits,
    /// The role's Policies for this identity are in order of name.
    pub policies: Vec<Arc<Policy>>,
    /// These values of the policy claim select nothing.
    pub skipped: Vec<String>,
    pub team: Option<TeamRestrictions<'a>>,
    trail_policy: Option<&'a Arc<Policy>>,
    rules: Rules<'a>,
}

/// The restrictions on a team's role, beside its own policies.
pub struct TeamRestrictions<'a> {
    /// These Delegations admit the identity.
    pub delegations: TeamDelegations<'a>,
    pub boundary: Vec<Arc<Policy>>,
    /// The team's namespace is known only in a cluster.
    namespace_meta: Option<&'a NamespaceMeta>,
}

impl Admission<'_> {
    /// Gives the claims that decide who is admitted, and with which Policies.
    pub(super) fn rule_claims(&self) -> &[String] {
        self.rules.claims()
    }

    /// Gives the claims that each request may read.
    pub(super) fn policy_claims(&self) -> impl Iterator<Item = &str> {
        let boundary = self.team.iter().flat_map(|team| &team.boundary);
        self.policies.iter().chain(boundary).flat_map(|policy| &policy.claims).map(String::as_str)
    }

    pub(super) fn decided(&self, snapshot: &Snapshot) -> Decided {
        Decided {
            role: self.role.clone(),
            rules: self.rules.hash(snapshot),
            policies: self.policies.iter().map(|policy| split_name(&policy.name).1.into()).collect(),
            delegations: self.team.as_ref().map(|team| team.delegations.names()).unwrap_or_default(),
        }
    }

    pub fn policy_names(&self) -> Vec<String> {
        self.policies.iter().map(|policy| policy.name.clone()).collect()
    }

    /// Gives what a `Grant` records as selected. That is nothing for a RolePolicy, which names its Policies itself.
    pub fn selected(&self) -> Vec<String> {
        if matches!(self.rules, Rules::Claim(_)) { self.policy_names() } else { Vec::new() }
    }

    pub(super) fn namespace_meta(&self) -> Option<&NamespaceMeta> {
        self.team.as_ref()?.namespace_meta
    }

    pub fn grant(&self, identity: Identity, narrowing: Narrowing) -> Grant {
        let namespace_uid = self.namespace_meta().map(|namespace| namespace.uid.clone());
        Grant { identity, role: self.role.clone(), namespace_uid, selected: self.selected(), narrowing }
    }

    pub fn policy_set(&self) -> PolicySet {
        let boundary = self.team.as_ref().map(|team| team.boundary.clone());
        PolicySet {
            granted: self.policies.iter().chain(self.trail_policy).cloned().collect(),
            boundary,
            narrowing: Vec::new(),
        }
    }

    /// Gives the role's policies under the caller's own narrowing.
    pub fn narrowed(
        &self,
        snapshot: &Snapshot,
        identity: &Identity,
        narrowing: &Narrowing,
    ) -> Result<PolicySet, AccessError> {
        let set = PolicySet { narrowing: session_policies(snapshot, narrowing)?, ..self.policy_set() };
        set.narrowing.iter().try_for_each(|policy| check_policy(identity, policy))?;
        Ok(set)
    }
}

pub(super) fn session_policies(snapshot: &Snapshot, narrowing: &Narrowing) -> Result<Vec<Arc<Policy>>, AccessError> {
    let mut policies = Vec::new();
    if let Some(document) = &narrowing.document {
        let compiled = Policy::compile(SESSION_POLICY, &document.as_str().into())
            .map_err(|error| AccessError::new(Code::MalformedPolicy, format!("the policy is not valid: {error}")))?;
        policies.push(Arc::new(compiled.policy));
    }
    for name in &narrowing.names {
        let missing = || {
            AccessError::new(
                Code::MalformedPolicy,
                format!("the session policy {} does not exist or is invalid", quote(name)),
            )
        };
        policies.push(snapshot.inputs.valid_policy(None, name).ok_or_else(missing)?.clone());
    }
    Ok(policies)
}

/// Finds the name and settings of the provider whose tokens a role takes.
pub fn provider_of<'a>(snapshot: &'a Snapshot, role: &'a str) -> Result<(&'a str, &'a Provider), AccessError> {
    rules_of(snapshot, role).map(|(name, provider, _)| (name, provider))
}

pub fn admit<'a>(snapshot: &'a Snapshot, identity: &Identity, role: &'a str) -> Result<Admission<'a>, AccessError> {
    let (provider_name, provider, rules) = rules_of(snapshot, role)?;
    if provider_name != identity.provider {
        return Err(AccessError::denied(format!("role {} belongs to another provider", quote(role))));
    }
    check_provider(provider, identity)?;
    let Selection { mut names, skipped, delegations } = if rules.claims().iter().all(|claim| identity.knows(claim)) {
        check_readable(identity, rules.claims())?;
        rules.select(snapshot, role, identity)?
    } else {
        rules.recall(snapshot, role, identity).ok_or_else(left_out)?
    };
    names.sort_unstable();
    names.dedup();
    let namespace = delegations.as_ref().map(|delegations| delegations.namespace);
    let mut policies = Vec::with_capacity(names.len());
    for name in names {
        // Passing over a broken Policy would drop its Deny.
        let policy = snapshot.inputs.valid_policy(namespace, name).ok_or_else(|| broken(format!("Policy {name}")))?;
        check_policy(identity, policy)?;
        policies.push(policy.clone());
    }
    let team =
        delegations.map(|delegations| team_restrictions(snapshot, identity, delegations, &policies)).transpose()?;
    let limits = team.as_ref().map_or(rules.limits(), |team| team.delegations.limit(rules.limits()));
    let is_auditor = matches!(rules, Rules::Role(role) if role.spec.auditor);
    let trail_policy = snapshot.trail_policy(is_auditor);
    Ok(Admission { trail_policy, role: role.into(), provider, limits, policies, skipped, team, rules })
}

pub(super) fn broken(which: String) -> AccessError {
    let refusal = AccessError::denied("a policy that applies to this identity is missing or invalid").detail(which);
    AccessError { is_broken_policy: true, ..refusal }
}

fn team_restrictions<'a>(
    snapshot: &'a Snapshot,
    identity: &Identity,
    delegations: TeamDelegations<'a>,
    policies: &[Arc<Policy>],
) -> Result<TeamRestrictions<'a>, AccessError> {
    if too_costly_for_team(policies.iter().map(Arc::as_ref)) {
        return Err(broken("the team's Policies have too many wildcards".into()));
    }
    let boundary =
        delegations.boundary(&snapshot.inputs).map_err(|name| broken(format!("the boundary's Policy {name}")))?;
    boundary.iter().try_for_each(|policy| check_policy(identity, policy))?;
    let gone = || AccessError::denied("the role's namespace does not exist, or is being deleted");
    let namespace_meta =
        snapshot.inputs.namespaces.as_ref().map(|all| all.get(delegations.namespace).ok_or_else(gone)).transpose()?;
    // The API server's clock gave both times.
    let is_older = |namespace: &NamespaceMeta| identity.issued.is_none_or(|issued| issued < namespace.created);
    if identity.account_namespace() == Some(delegations.namespace) && namespace_meta.is_some_and(is_older) {
        return Err(older_than_namespace());
    }
    Ok(TeamRestrictions { delegations, boundary, namespace_meta })
}

pub(super) fn older_than_namespace() -> AccessError {
    AccessError::denied("these credentials are older than their role's namespace; get new ones")
}

/// Admits credentials that were issued earlier.
pub(super) fn readmit<'a>(snapshot: &'a Snapshot, grant: &'a Grant) -> Result<(Admission<'a>, PolicySet), AccessError> {
    let admission = admit(snapshot, &grant.identity, &grant.role)?;
    if grant.namespace_uid.as_ref() != admission.namespace_meta().map(|namespace| &namespace.uid) {
        return Err(older_than_namespace());
    }
    check_selected(snapshot, &grant.selected, &admission)?;
    let policies = admission.narrowed(snapshot, &grant.identity, &grant.narrowing).map_err(AccessError::after_issue)?;
    Ok((admission, policies))
}

/// Credentials end when a Policy that they began with has vanished, or no longer applies and takes a Deny with it.
pub(super) fn check_selected(
    snapshot: &Snapshot,
    selected: &[String],
    admission: &Admission<'_>,
) -> Result<(), AccessError> {
    let lapsed = |name: &&String| {
        let only_allows = || {
            snapshot
                .inputs
                .policies
                .get(name.as_str())
                .is_some_and(|entry| entry.parsed.as_ref().is_ok_and(|policy| !policy.has_deny()))
        };
        !admission.policies.iter().any(|policy| policy.name == **name) && !only_allows()
    };
    let ended = |name| {
        AccessError::denied(
            "a policy that these credentials were issued with no longer exists or applies; get new ones",
        )
        .detail(format!("Policy {name}"))
    };
    selected.iter().find(lapsed).map_or(Ok(()), |name| Err(ended(name)))
}
