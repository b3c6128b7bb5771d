//! Whose rate limits a caller's requests count against.

use crate::owner::Owner;
use crate::resources::RateLimits;
use crate::snapshot::Snapshot;

/// Those who share one allowance.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub enum Limited {
    InRole { role: String, caller: Owner },
    StaticKey(String),
    Team { delegation: String, namespace: String },
}

impl Limited {
    /// Gives `None` if the resource is gone or invalid, which says nothing of its limits.
    pub fn limits(&self, snapshot: &Snapshot) -> Option<RateLimits> {
        let limits = match self {
            Self::InRole { role, .. } => snapshot.role(role)?.spec.rate_limits,
            Self::StaticKey(name) => snapshot.static_key(name)?.spec.rate_limits,
            Self::Team { delegation, .. } => {
                snapshot.inputs.delegations.get(delegation.as_str())?.parsed.as_ref().ok()?.spec.rate_limits
            }
        };
        Some(limits.unwrap_or_default())
    }

    pub fn noun(&self) -> &'static str {
        match self {
            Self::InRole { .. } => "role",
            Self::StaticKey(_) => "key",
            Self::Team { .. } => "team",
        }
    }
}
