//! Whether the current resources admit an identity to a role, and with which policies.
//! It runs when credentials are issued and again whenever they are used.

use std::sync::Arc;

use serde_json::Value;

use super::{Code, Refusal};
use crate::claims::KEYS;
use crate::credentials::{Decided, Grant, Identity, Narrowing};
use crate::policy::{Policy, PolicySet};
use crate::resources::CLAIM_ROLE_PREFIX;
use crate::snapshot::{ClaimFlow, Limits, Miss, Named, Provider, Role, Snapshot};
use crate::text::quote;

pub const BROKEN_POLICY: &str = "a policy that applies to this identity is missing or invalid";

pub struct Admission<'a> {
    pub role: String,
    pub provider: &'a Provider,
    pub limits: Limits,
    /// In order of name.
    pub policies: Vec<Arc<Policy>>,
    /// Values of the policy claim that select nothing.
    pub skipped: Vec<String>,
    rules: Rules<'a>,
}

#[derive(Clone, Copy)]
enum Rules<'a> {
    Role(&'a Role),
    Claim(&'a ClaimFlow),
}

impl<'a> Rules<'a> {
    fn claims(self) -> &'a [String] {
        match self {
            Self::Role(role) => &role.claims,
            Self::Claim(flow) => std::slice::from_ref(&flow.claim),
        }
    }

    fn hash(self, snapshot: &Snapshot) -> String {
        match self {
            Self::Role(role) => role.rules_hash.clone(),
            Self::Claim(flow) => format!("{}{}", flow.rules_hash, snapshot.policy_names_hash()),
        }
    }
}

impl Admission<'_> {
    /// The claims that the role's own rules read.
    pub(super) fn rule_claims(&self) -> &[String] {
        self.rules.claims()
    }

    pub(super) fn decided(&self, snapshot: &Snapshot) -> Decided {
        Decided { role: self.role.clone(), rules: self.rules.hash(snapshot), policies: self.policy_names() }
    }

    pub fn policy_names(&self) -> Vec<String> {
        self.policies.iter().map(|policy| policy.name.clone()).collect()
    }

    /// What a `Grant` records as selected: nothing for a RolePolicy, which names its Policies itself.
    pub fn selected(&self) -> Vec<String> {
        if matches!(self.rules, Rules::Claim(_)) { self.policy_names() } else { Vec::new() }
    }

    /// The role's policies under the caller's own narrowing.
    pub fn narrowed(
        &self,
        snapshot: &Snapshot,
        identity: &Identity,
        narrowing: &Narrowing,
    ) -> Result<PolicySet, Refusal> {
        let mut set = PolicySet { granted: self.policies.clone(), ..PolicySet::default() };
        if let Some(document) = &narrowing.document {
            let compiled = Policy::compile("(session policy)", &document.as_str().into())
                .map_err(|error| Refusal::new(Code::MalformedPolicy, format!("the policy is not valid: {error}")))?;
            set.narrowing.push(Arc::new(compiled.policy));
        }
        for name in &narrowing.names {
            let policy = snapshot.inputs.policies.get(name.as_str()).and_then(|entry| entry.parsed.as_ref().ok());
            let missing = || {
                Refusal::new(
                    Code::MalformedPolicy,
                    format!("the session policy {} does not exist or is invalid", quote(name)),
                )
            };
            set.narrowing.push(policy.ok_or_else(missing)?.clone());
        }
        set.narrowing.iter().try_for_each(|policy| check_readable(identity, &policy.claims))?;
        Ok(set)
    }
}

fn rules_of<'a>(snapshot: &'a Snapshot, role: &'a str) -> Result<(&'a str, &'a Provider, Rules<'a>), Refusal> {
    let provider = |name: &str| {
        snapshot.provider(name).ok_or_else(|| {
            Refusal::denied(format!("the provider of role {} does not exist or is invalid", quote(role)))
        })
    };
    if let Some(name) = role.strip_prefix(CLAIM_ROLE_PREFIX) {
        let provider = provider(name)?;
        let flow = provider.claim_flow.as_ref().filter(|_| snapshot.claim_provider.as_deref() == Some(name));
        let flow =
            flow.ok_or_else(|| Refusal::denied(format!("provider {} does not hold the claim flow", quote(name))))?;
        return Ok((name, provider, Rules::Claim(flow)));
    }
    let found = snapshot
        .role(role)
        .ok_or_else(|| Refusal::denied(format!("role {} does not exist or is invalid", quote(role))))?;
    Ok((&found.spec.provider, provider(&found.spec.provider)?, Rules::Role(found)))
}

/// The name and settings of the provider whose tokens a role takes.
pub fn provider_of<'a>(snapshot: &'a Snapshot, role: &'a str) -> Result<(&'a str, &'a Provider), Refusal> {
    rules_of(snapshot, role).map(|(name, provider, _)| (name, provider))
}

pub fn admit<'a>(snapshot: &'a Snapshot, identity: &Identity, role: &'a str) -> Result<Admission<'a>, Refusal> {
    let (provider_name, provider, rules) = rules_of(snapshot, role)?;
    if provider_name != identity.provider {
        return Err(Refusal::denied(format!("role {} belongs to another provider", quote(role))));
    }
    check_provider(provider, identity)?;
    let mut skipped = Vec::new();
    let mut names: Vec<&str> = if rules.claims().iter().all(|claim| identity.knows(claim)) {
        check_readable(identity, rules.claims())?;
        match rules {
            Rules::Role(found) => by_role(found, role, identity)?,
            Rules::Claim(flow) => by_claim(snapshot, flow, identity, &mut skipped)?,
        }
    } else {
        let mut decisions = identity.trimmed.iter().flat_map(|trimmed| &trimmed.decided);
        let standing = decisions.find(|decided| decided.role == role && decided.rules == rules.hash(snapshot));
        standing.ok_or_else(left_out)?.policies.iter().map(String::as_str).collect()
    };
    names.sort_unstable();
    names.dedup();
    let mut policies = Vec::with_capacity(names.len());
    for name in names {
        // Passing over a broken Policy would drop its Deny.
        let broken = || Refusal::denied(BROKEN_POLICY).detail(format!("Policy {name}"));
        let policy =
            snapshot.inputs.policies.get(name).and_then(|entry| entry.parsed.as_ref().ok()).ok_or_else(broken)?;
        check_readable(identity, &policy.claims)?;
        policies.push(policy.clone());
    }
    let limits = match rules {
        Rules::Role(role) => role.limits,
        Rules::Claim(flow) => flow.limits,
    };
    Ok(Admission { role: role.into(), provider, limits, policies, skipped, rules })
}

/// Admits credentials that were issued earlier.
pub(super) fn readmit<'a>(snapshot: &'a Snapshot, grant: &'a Grant) -> Result<(Admission<'a>, PolicySet), Refusal> {
    let admission = admit(snapshot, &grant.identity, &grant.role)?;
    check_selected(snapshot, &grant.selected, &admission)?;
    let policies =
        admission.narrowed(snapshot, &grant.identity, &grant.narrowing).map_err(|refusal| match refusal.code {
            Code::MalformedPolicy => Refusal { code: Code::Denied, ..refusal },
            _ => refusal,
        })?;
    Ok((admission, policies))
}

/// Credentials end when a Policy that they began with has vanished, or no longer applies and takes a Deny with it.
pub(super) fn check_selected(
    snapshot: &Snapshot,
    selected: &[String],
    admission: &Admission<'_>,
) -> Result<(), Refusal> {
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
        Refusal::denied("a policy that these credentials were issued with no longer exists or applies; get new ones")
            .detail(format!("Policy {name}"))
    };
    selected.iter().find(lapsed).map_or(Ok(()), |name| Err(ended(name)))
}

fn left_out() -> Refusal {
    Refusal::new(
        Code::ExpiredSession,
        "the rules now read a claim that these credentials had no room for; get new ones",
    )
}

/// A claim that is merely out of sight must never count as absent: that could skip a Deny.
fn check_readable(identity: &Identity, claims: &[String]) -> Result<(), Refusal> {
    if !claims.iter().all(|claim| identity.knows(claim)) {
        return Err(left_out());
    }
    claims.iter().find(|claim| identity.claims.is_withheld(claim)).map_or(Ok(()), |claim| Err(withheld(claim)))
}

fn withheld(claim: &str) -> Refusal {
    Refusal::denied(format!(
        "the provider left the claim {} out of the token because it has too many values (a groups overage); \
         have it send app roles, or only the groups assigned to the application",
        quote(claim)
    ))
}

/// `issued` is the `iat` of the token that the credentials came from.
pub(super) fn check_revocation(provider: &Provider, identity: &Identity, issued: Option<i64>) -> Result<(), Refusal> {
    let mut entries = provider.revocations.iter().enumerate();
    let Some((index, revocation)) = entries.find(|(_, revocation)| !revocation.spares(identity, issued)) else {
        return Ok(());
    };
    check_readable(identity, &revocation.claim_names().cloned().collect::<Vec<_>>())?;
    Err(Refusal::denied("access for this identity has been revoked").detail(format!("spec.revocations[{index}]")))
}

pub(super) fn check_provider(provider: &Provider, identity: &Identity) -> Result<(), Refusal> {
    let spec = &provider.spec;
    let same_issuer = match &spec.issuer {
        None => identity.from_cluster,
        Some(issuer) => {
            let spelt = identity.claims.text("iss").unwrap_or(issuer);
            !identity.from_cluster
                && *issuer == identity.issuer
                && (spelt == issuer || spec.extra_issuers.iter().any(|extra| extra == spelt))
        }
    };
    if !same_issuer {
        return Err(Refusal::denied("the provider no longer has the issuer that these credentials came from"));
    }
    let same_audience = match identity.from_login {
        true => spec.login.as_ref().is_some_and(|login| login.client_id == identity.audience),
        false => spec.audiences.contains(&identity.audience),
    };
    if !same_audience {
        return Err(Refusal::denied("the provider no longer accepts the audience that these credentials came from"));
    }
    check_revocation(provider, identity, identity.issued)?;
    for claim in &spec.required_claims {
        if identity.trimmed.as_ref().is_some_and(|trimmed| trimmed.present.contains(claim)) {
            continue;
        }
        check_readable(identity, std::slice::from_ref(claim))?;
        if !identity.claims.has(claim) {
            return Err(Refusal::denied(format!("the identity lacks the required claim {}", quote(claim))));
        }
    }
    Ok(())
}

fn by_role<'a>(role: &'a Role, name: &str, identity: &Identity) -> Result<Vec<&'a str>, Refusal> {
    if role.trusts(&identity.claims) {
        return Ok(role.policies_for(&identity.claims).map(String::as_str).collect());
    }
    let misses = role.missed_trust(&identity.claims).take(5).map(|Miss { rule, claim, .. }| {
        match identity.claims.values(claim).as_slice() {
            [] if identity.claims.get(claim).is_some_and(Value::is_object) => {
                format!("{rule} reads the claim {claim}, which is an object; {claim}{KEYS} reads its keys")
            }
            [] => format!("{rule} needs the claim {claim}, which is absent"),
            values => format!("{rule} does not match {claim} = {}", quote(&values.join(", "))),
        }
    });
    let message = format!("no trust rule of role {} admits this identity", quote(name));
    Err(Refusal::denied(message).detail(misses.collect::<Vec<_>>().join("; ")))
}

fn by_claim<'a>(
    snapshot: &'a Snapshot,
    flow: &ClaimFlow,
    identity: &Identity,
    skipped: &mut Vec<String>,
) -> Result<Vec<&'a str>, Refusal> {
    let values = identity.claims.values(&flow.claim);
    let claim = quote(&flow.claim);
    let mut names = Vec::new();
    for value in values.iter().flat_map(|value| value.split(',')).map(str::trim).filter(|value| !value.is_empty()) {
        let refused = |why: &str| Refusal::denied(format!("the value {} of the claim {claim} {why}", quote(value)));
        match snapshot.policy_by_claim(value) {
            Named::One(entry) if flow.allows(&entry.name) => names.push(&*entry.name),
            Named::Ambiguous => return Err(refused("is an alias of more than one policy")),
            Named::Unknown if snapshot.inputs.has_unreadable => {
                return Err(refused("may name a policy whose manifest cannot be read"));
            }
            _ => skipped.push(value.into()),
        }
    }
    match (names.is_empty(), values.is_empty()) {
        (false, _) => Ok(names),
        (true, true) if identity.claims.get(&flow.claim).is_some_and(Value::is_object) => {
            Err(Refusal::denied(format!("the token's {claim} claim is an object; {}{KEYS} reads its keys", flow.claim)))
        }
        (true, true) => Err(Refusal::denied(format!("the token has no {claim} claim to name its policies"))),
        (true, false) => {
            Err(Refusal::denied(format!("the token's {claim} claim matches no policy: {}", quote(&values.join(",")))))
        }
    }
}
