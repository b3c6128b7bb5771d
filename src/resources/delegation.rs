use schemars::JsonSchema;
use serde::Deserialize;

use super::role::{AccessKeys, TrustRule, at_most_a_week};
use super::{DEFAULT_STORE, RateLimits};
use crate::text::time::DurationText;

/// Lets teams keep RolePolicies, Policies and Buckets in their own namespaces, within a limit. It needs `serve --delegation`.
#[derive(Clone, Debug, Deserialize, JsonSchema)]
#[serde(rename_all = "camelCase", deny_unknown_fields)]
pub struct DelegationSpec {
    /// Patterns for the names of the teams' namespaces. That of bucketpass itself never matches.
    #[schemars(length(min = 1))]
    pub namespaces: Vec<String>,
    /// The name of the OpenIDProvider that these teams' roles may name.
    #[schemars(length(min = 1))]
    pub provider: String,
    /// The names of Policies in this namespace that must allow a request too. They can read the variable and
    /// condition key `bucketpass:namespace`.
    #[schemars(length(min = 1))]
    pub boundary: Vec<String>,
    /// Whom the teams' roles may admit at most, as in a RolePolicy. A pattern may hold that variable too.
    /// By default, the service accounts of the role's own namespace.
    // Nullable, so that one left blank is refused and not taken for the default.
    #[schemars(length(min = 1), extend("nullable" = true))]
    pub trust: Option<Vec<TrustRule>>,
    /// A ceiling on the roles' sessions.
    pub session: Option<SessionCeiling>,
    /// A ceiling on the roles' access keys, which are off when it is absent.
    pub access_keys: Option<AccessKeys>,
    /// Lets the roles set `assumeRole`.
    #[serde(default)]
    pub assume_role: bool,
    /// Lets the roles set `workloadKeys`.
    #[serde(default)]
    pub workload_keys: bool,
    /// Makes a denied request an Event on the team's role, at most once a minute for each role and replica.
    #[serde(default)]
    pub report_denials: bool,
    /// Limits for each team in all, beside any that its roles have.
    #[schemars(extend("nullable" = true))]
    pub rate_limits: Option<RateLimits>,
    /// Lets the teams declare Buckets in their own namespaces. They cannot when it is absent.
    pub buckets: Option<TeamBuckets>,
}

#[derive(Clone, Debug, Deserialize, JsonSchema)]
#[serde(rename_all = "camelCase", deny_unknown_fields)]
pub struct TeamBuckets {
    /// Patterns for the names of a team's buckets. They may hold the policy variable `bucketpass:namespace`.
    #[schemars(length(min = 1, max = 100))]
    pub names: Vec<String>,
    /// The names of the Stores that they may choose. Default `[default]`.
    #[schemars(length(min = 1, max = 100), extend("nullable" = true))]
    pub stores: Option<Vec<String>>,
    /// How many Buckets each team may have. Default 10; at most 200.
    #[schemars(range(min = 1, max = 200), extend("nullable" = true))]
    pub max: Option<i32>,
}

impl TeamBuckets {
    pub fn stores(&self) -> Vec<&str> {
        self.stores.as_ref().map_or_else(|| vec![DEFAULT_STORE], |names| names.iter().map(String::as_str).collect())
    }

    pub fn max(&self) -> usize {
        self.max.map_or(10, |max| max.try_into().unwrap_or_default())
    }
}

#[derive(Clone, Copy, Debug, Deserialize, JsonSchema)]
#[serde(rename_all = "camelCase", deny_unknown_fields)]
pub struct SessionCeiling {
    /// The longest session. Default `12h`; at most `7d`.
    #[schemars(extend("x-kubernetes-validations" = at_most_a_week()))]
    pub max_duration: Option<DurationText>,
}
