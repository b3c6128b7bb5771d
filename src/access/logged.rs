//! Admitting a caller again from what the audit log has of them.
//!
//! The log may lack claims, as a session that had no room for them does. So the identity is a trimmed one, and whatever
//! it was once admitted by stands for as long as those rules are the same.

use std::sync::Arc;

use jiff::Timestamp;

use super::rules::{Rules, rules_of};
use super::{AccessError, Code, LoggedClaims, admit};
use crate::claims::{Claims, split_account};
use crate::credentials::{Decided, Identity, Trimmed};
use crate::policy::{Policy, PolicySet};
use crate::resources::split_name;
use crate::snapshot::{ACCOUNT_NAME, ACCOUNT_NAMESPACE, Limits, Provider, Snapshot};

pub struct LoggedIdentity<'a> {
    pub role: &'a str,
    pub issuer: &'a str,
    pub subject: &'a str,
    pub claims: LoggedClaims,
    /// A WorkloadKey has no claims beside those that follow from its line.
    pub is_workload_key: bool,
}

pub struct Readmission {
    pub identity: Identity,
    /// With a doubt, these are all the policies that the identity may have.
    pub policies: PolicySet,
    pub limits: Limits,
    pub doubt: Option<&'static str>,
    /// This text is the same for two snapshots whose rules treat everyone alike.
    pub rules: String,
}

/// Gives what the rules must have decided, if they give the same Policies to all whom they admit.
fn decided(snapshot: &Snapshot, name: &str, rules: &Rules<'_>) -> Option<Decided> {
    let (role, delegations) = match rules {
        Rules::Role(role) => (role, Vec::new()),
        Rules::Team { role, delegations, .. } if delegations.by_name.len() == 1 => (role, delegations.names()),
        Rules::Team { .. } | Rules::Claim(_) => return None,
    };
    let (policies, rules) = (role.spec.policies.clone(), rules.hash(snapshot));
    role.spec.grants.is_empty().then(|| Decided { role: name.into(), rules, policies, delegations })
}

fn every_possible_policy(snapshot: &Snapshot, name: &str, rules: &Rules<'_>) -> PolicySet {
    let inputs = &snapshot.inputs;
    let granted: Vec<Arc<Policy>> = match rules {
        Rules::Role(role) | Rules::Team { role, .. } => role
            .references()
            .filter_map(|(_, policy)| inputs.valid_policy(split_name(name).0, policy))
            .cloned()
            .collect(),
        Rules::Claim(flow) => inputs
            .policies
            .values()
            .flat_map(|entry| &entry.parsed)
            .filter(|each| flow.allows(&each.name))
            .cloned()
            .collect(),
    };
    let boundary = if let Rules::Team { delegations, .. } = rules { delegations.boundary(inputs).ok() } else { None };
    PolicySet { granted, boundary, narrowing: Vec::new() }
}

fn audiences(provider: &Provider) -> impl Iterator<Item = &String> {
    provider.spec.audiences.iter().chain(provider.spec.login.as_ref().map(|login| &login.client_id))
}

impl LoggedIdentity<'_> {
    /// `before` are the resources that are taken to have been in force when the line was written.
    pub fn readmit(&self, snapshot: &Snapshot, before: &Snapshot, now: Timestamp) -> Result<Readmission, AccessError> {
        let (name, provider, rules) = rules_of(snapshot, self.role)?;
        let earlier = rules_of(before, self.role).ok();
        let earlier_provider = earlier.as_ref().map_or(provider, |(_, provider, _)| provider);
        let mut identity = Identity {
            provider: name.into(),
            audience: audiences(provider).next().cloned().unwrap_or_default(),
            from_login: provider.spec.audiences.is_empty(),
            issued: Some(now),
            ..self.identity(earlier_provider)
        };
        if let Some((trimmed, (.., rules))) = identity.trimmed.as_mut().zip(earlier.as_ref()) {
            trimmed.decided.extend(decided(before, self.role, rules));
        }
        let same_rules = format!("{} {:?}", rules.hash(snapshot), provider.spec);
        let (policies, limits, doubt) = match admit(snapshot, &identity, self.role) {
            Ok(admission) => {
                (admission.policy_set(), admission.limits, doubt_of_provider(&identity, provider, earlier_provider))
            }
            Err(refusal) if refusal.code == Code::ExpiredSession => {
                let doubt = "the rules read claims that the trail lacks; --audit-context logs those that are read";
                (every_possible_policy(snapshot, self.role, &rules), rules.limits(), Some(doubt))
            }
            Err(refusal) => return Err(refusal),
        };
        Ok(Readmission { identity, policies, limits, doubt, rules: same_rules })
    }

    fn identity(&self, provider: &Provider) -> Identity {
        let from_cluster = provider.spec.kubernetes.is_some();
        let account = split_account(self.subject).filter(|_| from_cluster);
        let mut claims =
            account.map(|(namespace, name)| Claims::of_service_account(namespace, name)).unwrap_or_default();
        claims.0.extend([("sub".into(), self.subject.into()), ("iss".into(), self.issuer.into())]);
        claims.0.extend(self.claims.claims.0.clone());
        let mut known = self.claims.claims_read.clone();
        known.extend(
            ["sub", "iss"]
                .into_iter()
                .chain(account.into_iter().flat_map(|_| [ACCOUNT_NAMESPACE, ACCOUNT_NAME]))
                .map(String::from),
        );
        if self.is_workload_key {
            claims.0.insert("aud".into(), provider.spec.audiences.iter().take(1).map(String::as_str).collect());
        }
        let trimmed = Trimmed {
            known,
            present: provider.spec.required_claims.clone(),
            spared_by: provider.revocations.iter().map(|revocation| revocation.id.clone()).collect(),
            decided: Vec::new(),
        };
        let trimmed = (!self.is_workload_key).then_some(trimmed);
        Identity {
            issuer: self.issuer.into(),
            subject: self.subject.into(),
            claims,
            from_cluster,
            trimmed,
            ..Identity::default()
        }
    }
}

/// No line has its token's audience or time of issue.
fn doubt_of_provider(identity: &Identity, provider: &Provider, earlier: &Provider) -> Option<&'static str> {
    if audiences(earlier).any(|audience| audiences(provider).all(|kept| kept != audience)) {
        return Some("the provider takes fewer audiences, and the trail does not have a token's");
    }
    let is_same = format!("{:?}", provider.spec.revocations) == format!("{:?}", earlier.spec.revocations);
    let may_be_revoked = !is_same && provider.revocations.iter().any(|revocation| !revocation.spares(identity, None));
    may_be_revoked.then_some("a revocation goes by when the token was issued, which the trail does not have")
}
