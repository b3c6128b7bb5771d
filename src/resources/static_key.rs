use jiff::Timestamp;
use schemars::JsonSchema;
use serde::Deserialize;

use super::{KeyRef, RateLimits};

/// A fixed key pair, for a program that cannot exchange a token. The admin supplies the pair.
#[derive(Clone, Debug, Deserialize, JsonSchema)]
#[serde(rename_all = "camelCase", deny_unknown_fields)]
#[schemars(extend("x-kubernetes-validations" = [{
    "rule": "(has(self.policies) && size(self.policies) > 0) || (has(self.auditor) && self.auditor)",
    "message": "spec.policies must name at least one Policy",
}]))]
pub struct StaticKeySpec {
    /// The Secret in this namespace that holds the pair.
    pub secret_ref: PairRef,
    /// The names of the Policies that its holder gets. Only an auditor needs none.
    #[serde(default)]
    pub policies: Vec<String>,
    /// The names of Policies of which one must allow a request too, as with a session policy.
    // This and the next are nullable, or the API server would drop a restriction that was left blank.
    #[schemars(length(min = 1), extend("nullable" = true))]
    pub narrowed_by: Option<Vec<String>>,
    /// The RFC 3339 time at which it stops working.
    #[schemars(with = "Option<String>", extend("format" = "date-time", "nullable" = true))]
    pub expires: Option<Timestamp>,
    /// The value of `aws:username`. Default: the access key id.
    #[schemars(length(min = 1, max = 256))]
    pub username: Option<String>,
    /// Lets its holder call AssumeRole, for a session under a session policy.
    #[serde(default)]
    pub assume_role: bool,
    /// Lets its holder list and read the audit trail's bucket, with no policy for that.
    #[serde(default)]
    pub auditor: bool,
    /// Limits for this key, with all its sessions and links.
    #[schemars(extend("nullable" = true))]
    pub rate_limits: Option<RateLimits>,
}

#[derive(Clone, Debug, Deserialize, JsonSchema)]
#[serde(rename_all = "camelCase", deny_unknown_fields)]
pub struct PairRef {
    /// The Secret's name.
    #[schemars(length(min = 1))]
    pub name: String,
    /// Its key for the access key id. Default `AWS_ACCESS_KEY_ID`.
    pub access_key_id_key: Option<String>,
    /// Its key for the secret access key. Default `AWS_SECRET_ACCESS_KEY`.
    pub secret_access_key_key: Option<String>,
}

impl PairRef {
    /// Gives the references to the access key id and to the secret access key.
    pub fn halves(&self) -> [KeyRef; 2] {
        [(&self.access_key_id_key, "AWS_ACCESS_KEY_ID"), (&self.secret_access_key_key, "AWS_SECRET_ACCESS_KEY")]
            .map(|(key, default)| KeyRef { name: self.name.clone(), key: key.as_deref().unwrap_or(default).into() })
    }
}
