//! Making an identity small enough for a header or a cookie, without ever passing a claim off as absent.

use std::collections::BTreeSet;

use super::{Admission, Code, Refusal};
use crate::claims::Claims;
use crate::credentials::{Identity, Sealed, Trimmed};
use crate::policy::Policy;
use crate::snapshot::{Revocation, Snapshot};

/// Seals the fullest form of `identity` that takes at most `budget` bytes: all of it; or the claims that the
/// roles and policies read; or only those that the policies read, with the roles' rules standing as decided.
pub fn fit<'k>(
    snapshot: &Snapshot,
    identity: &Identity,
    (roles, narrowing): (&[Admission<'_>], &[std::sync::Arc<Policy>]),
    budget: usize,
    seal: impl Fn(Identity) -> Result<Sealed<'k>, Refusal>,
) -> Result<Sealed<'k>, Refusal> {
    let whole = seal(identity.clone())?;
    if whole.text.len() <= budget {
        return Ok(whole);
    }
    let policies = roles.iter().flat_map(|role| &role.policies).chain(narrowing);
    let mut for_policies: BTreeSet<&str> =
        policies.flat_map(|policy| &policy.claims).map(String::as_str).chain(["sub", "iss"]).collect();
    let revocations = snapshot.provider(&identity.provider).map_or(&[][..], |provider| &provider.revocations);
    // An id is kept, so that the next revocation by it disturbs no one else. A list may be just what did not fit.
    let is_single = |claim: &&str| identity.claims.values(claim).len() <= 1;
    for_policies.extend(revocations.iter().flat_map(Revocation::claim_names).map(String::as_str).filter(is_single));
    let mut for_rules = for_policies.clone();
    for_rules.extend(roles.iter().flat_map(Admission::rule_claims).map(String::as_str));
    let mut with_name = for_rules.clone();
    with_name.extend(["name", "preferred_username", "email"]);
    for kept in [&with_name, &for_rules, &for_policies] {
        let known = kept.iter().filter(|claim| identity.knows(claim) && !identity.claims.is_withheld(claim));
        let known: Vec<String> = known.map(|claim| (*claim).into()).collect();
        // Under its whole name, a nested claim is found without the rest of its object.
        let claims = known.iter().filter_map(|name| Some((name.clone(), identity.claims.get(name)?.clone())));
        let claims = Claims(claims.collect());
        let spared_by = revocations.iter().filter(|revocation| {
            revocation.has_other_claims(identity) && !revocation.claim_names().all(|claim| known.contains(claim))
        });
        let trimmed = Trimmed {
            spared_by: spared_by.map(|revocation| revocation.id.clone()).collect(),
            known,
            present: roles.first().map(|role| role.provider.spec.required_claims.clone()).unwrap_or_default(),
            decided: roles.iter().map(|role| role.decided(snapshot)).collect(),
        };
        let sealed = seal(Identity { claims, trimmed: Some(trimmed), ..identity.clone() })?;
        if sealed.text.len() <= budget {
            return Ok(sealed);
        }
    }
    let largest =
        for_policies.iter().max_by_key(|claim| identity.claims.get(claim).map(|value| value.to_string().len()));
    Err(Refusal::new(
        Code::TooLarge,
        format!(
            "the claims that the policies read pass the limit of {} KiB; the largest is {}. Use a role's grants instead of reading it in a policy",
            budget / 1024,
            largest.copied().unwrap_or_default()
        ),
    ))
}
