//! The rights of callers who never had a token: a StaticKey's holder, and whoever sends an unsigned request.

use std::sync::Arc;

use jiff::Timestamp;

use super::admit::broken;
use super::{AccessError, Principal};
use crate::policy::{Policy, PolicySet};
use crate::snapshot::{Snapshot, StaticKey};
use crate::text::quote;

pub(super) fn static_key<'a>(snapshot: &'a Snapshot, name: &str) -> Result<&'a StaticKey, AccessError> {
    let key = snapshot.static_key(name);
    // A missing Secret lets no one sign, and need not stop a question about the key's rights.
    let is_refused = matches!(snapshot.pairs.of(name), Some(Err(problem)) if problem.is_stalled());
    key.filter(|_| !is_refused)
        .ok_or_else(|| AccessError::denied(format!("StaticKey {} does not exist or is invalid", quote(name))))
}

impl Principal {
    pub fn static_key(snapshot: &Snapshot, name: &str) -> Self {
        let named = static_key(snapshot, name).ok().and_then(|key| key.spec.username.clone());
        let id = || Some(snapshot.pairs.of(name)?.as_ref().ok()?.id.clone());
        Self::StaticKey { name: name.into(), username: named.or_else(id), version: snapshot.static_key_version(name) }
    }
}

/// Returns a StaticKey's rights, and the time at which they end.
pub fn static_key_rights(
    snapshot: &Snapshot,
    name: &str,
    now: Timestamp,
) -> Result<(PolicySet, Timestamp), AccessError> {
    let key = static_key(snapshot, name)?;
    if now >= key.expires() {
        return Err(AccessError::denied(format!("the key expired at {}", key.expires())));
    }
    let policies = |names: &[String]| -> Result<Vec<Arc<Policy>>, AccessError> {
        let valid = |name: &String| {
            snapshot.inputs.valid_policy(None, name).cloned().ok_or_else(|| broken(format!("Policy {name}")))
        };
        names.iter().map(valid).collect()
    };
    let narrowing = policies(key.spec.narrowed_by.as_deref().unwrap_or_default())?;
    let mut granted = policies(&key.spec.policies)?;
    granted.extend(snapshot.trail_policy(key.spec.auditor).cloned());
    Ok((PolicySet { granted, narrowing, boundary: None }, key.expires()))
}

/// A Policy that is broken, or that cannot be read, may have held a Deny.
pub fn anonymous_rights(snapshot: &Snapshot) -> Result<PolicySet, AccessError> {
    if snapshot.inputs.unreadable.any {
        return Err(broken("a manifest cannot be read".into()));
    }
    let granted = snapshot
        .anonymous
        .iter()
        .map(|entry| entry.parsed.clone().map_err(|_| broken(format!("Policy {}", entry.name))));
    let granted = granted.chain(snapshot.trail_policy(false).cloned().map(Ok));
    Ok(PolicySet { granted: granted.collect::<Result<_, _>>()?, ..PolicySet::default() })
}
