use std::collections::BTreeMap;

use schemars::{JsonSchema, Schema, SchemaGenerator, json_schema};
use serde::{Deserialize, Serialize};
use serde_json::{Value, json};

use super::RateLimits;
use crate::text::time::DurationText;

/// A role: who may assume it, and which Policies they then hold. Clients name it by `status.roleArn`.
#[derive(Clone, Debug, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "camelCase", deny_unknown_fields)]
pub struct RoleSpec {
    /// The name of the OpenIDProvider whose tokens this role takes.
    #[schemars(length(min = 1))]
    pub provider: String,
    /// Who may assume the role; any one rule admits. Each has exactly one of `serviceAccount`, `claims` and `anyone`.
    /// Patterns are case-sensitive and match the whole value: `*` is any text, `?` is one character,
    /// and a backslash escapes.
    #[schemars(length(min = 1))]
    pub trust: Vec<TrustRule>,
    /// The names of the Policies that everyone admitted gets.
    #[serde(default)]
    pub policies: Vec<String>,
    /// Further Policies for those whose claims match.
    #[serde(default)]
    pub grants: Vec<Grant>,
    /// How long credentials last, whatever the token's own expiry.
    pub session: Option<SessionSpec>,
    /// Lets holders create access keys. Off when absent.
    pub access_keys: Option<AccessKeys>,
    /// Lets holders call AssumeRole, for a session of the same identity under a session policy.
    #[serde(default)]
    pub assume_role: bool,
    /// Lets WorkloadKeys hold this role, for the service accounts that it trusts.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub workload_keys: bool,
    /// Lets holders list and read the audit trail's bucket, with no policy for that. A team's role cannot have it.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub auditor: bool,
    /// Limits for each caller of this role, with all their sessions, keys and links. The service accounts of a
    /// namespace are one caller.
    #[serde(skip_serializing_if = "Option::is_none")]
    #[schemars(extend("nullable" = true))]
    pub rate_limits: Option<RateLimits>,
    /// Other ARNs that name this role, such as MinIO's. A team's role can have none.
    #[serde(default)]
    pub aliases: Vec<String>,
}

// CEL cannot see a map of untyped values, so "exactly one" is a count of properties.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "camelCase", deny_unknown_fields)]
#[schemars(extend("minProperties" = 1, "maxProperties" = 1))]
pub struct TrustRule {
    /// Admits Kubernetes service accounts.
    pub service_account: Option<ServiceAccount>,
    /// Admits a token whose claims all match these patterns. A list matches by any element, an absent claim never.
    pub claims: Option<ClaimPatterns>,
    /// Admits every valid token of the provider.
    #[schemars(extend("x-kubernetes-validations" = [{"rule": "self", "message": "must be true; remove the rule instead"}]))]
    pub anyone: Option<bool>,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct ServiceAccount {
    /// A pattern for its namespace. It is required, except for a team, whose own is the default.
    #[schemars(length(min = 1))]
    pub namespace: Option<String>,
    /// A pattern for its name.
    #[schemars(length(min = 1))]
    pub name: String,
}

#[derive(Clone, Debug, Serialize, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct Grant {
    /// Patterns that must all match, as in a trust rule.
    pub claims: ClaimPatterns,
    /// The names of the Policies to add.
    #[schemars(length(min = 1))]
    pub policies: Vec<String>,
}

/// Untyped values, so that `email_verified: true` needs no quotes.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct ClaimPatterns(pub BTreeMap<String, Value>);

impl JsonSchema for ClaimPatterns {
    fn schema_name() -> std::borrow::Cow<'static, str> {
        "ClaimPatterns".into()
    }

    fn json_schema(generator: &mut SchemaGenerator) -> Schema {
        // Nullable, or the API server would drop a pattern left blank and so widen the rule.
        let mut pattern = super::schema::anything(generator);
        pattern.insert("nullable".into(), true.into());
        json_schema!({"type": "object", "minProperties": 1, "additionalProperties": pattern})
    }
}

#[derive(Clone, Debug, Default, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "camelCase", deny_unknown_fields)]
pub struct SessionSpec {
    /// For a client that names no duration. Default `1h`, or `maxDuration` if that is shorter.
    #[schemars(extend("x-kubernetes-validations" = at_most_a_week()))]
    pub duration: Option<DurationText>,
    /// The most a client may ask for, and the length of a login. Default `12h`, or `duration` if that is longer;
    /// at most `7d`. Lowering it shortens sessions already issued.
    #[schemars(extend("x-kubernetes-validations" = at_most_a_week()))]
    pub max_duration: Option<DurationText>,
}

pub(super) fn at_most_a_week() -> Value {
    json!([{
        "rule": "self.contains('d') ? self.matches('^([0-6]d.*|7d)$') : duration(self) <= duration('168h')",
        "message": "must be a duration of at most 7d"
    }])
}

#[derive(Clone, Copy, Debug, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "camelCase", deny_unknown_fields)]
pub struct AccessKeys {
    /// The longest life of a key, such as `90d`. Lowering it shortens keys already made.
    pub max_lifetime: DurationText,
    /// A key is suspended once its owner has not logged in for this long, which catches people who have left.
    pub relogin_after: Option<DurationText>,
}
