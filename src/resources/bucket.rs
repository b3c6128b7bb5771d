use schemars::JsonSchema;
use serde::Deserialize;

use super::DEFAULT_STORE;
use super::bucket_settings::{Cors, Lifecycle, ObjectLock, Versioning};
use super::moves::MoveSpec;
use super::schema::any_object;

/// A bucket of the same name: the store that serves it, and the settings that are kept there. It is created if it
/// is missing, and never deleted. A setting that is absent is left alone.
#[derive(Clone, Debug, Deserialize, JsonSchema)]
#[serde(rename_all = "camelCase", deny_unknown_fields)]
pub struct BucketSpec {
    /// The name of the Store that serves it. Default `default`. Changing it copies nothing; `move` does.
    // This and `readOnly` are nullable, or the API server would take one that was left blank for the default.
    #[schemars(length(min = 1), extend("nullable" = true))]
    pub store: Option<String>,
    /// Whether it keeps old versions.
    pub versioning: Option<Versioning>,
    /// `{Rules: [...]}`, as `aws s3api put-bucket-lifecycle-configuration` takes it. An empty list clears it.
    // The API server keeps unknown fields in these three. If it dropped a misspelt filter, everything would expire.
    #[serde(default)]
    #[schemars(schema_with = "any_object")]
    pub lifecycle: Option<Lifecycle>,
    /// `{CORSRules: [...]}`, as `aws s3api put-bucket-cors` takes it. An empty list clears it.
    #[serde(default)]
    #[schemars(schema_with = "any_object")]
    pub cors: Option<Cors>,
    /// `{ObjectLockEnabled: Enabled, Rule: {...}}`, as `aws s3api put-object-lock-configuration` takes it. A team's
    /// Bucket cannot have it.
    #[serde(default)]
    #[schemars(schema_with = "any_object")]
    pub object_lock: Option<ObjectLock>,
    /// Denies every caller's changes, whatever their policies allow.
    #[serde(default)]
    #[schemars(extend("nullable" = true))]
    pub read_only: bool,
    /// Moves the bucket from `store` to another Store while its clients go on. It needs a cluster, and a team's Bucket
    /// cannot have it. Removing it before the switch cancels the move.
    #[serde(rename = "move")]
    #[schemars(extend("nullable" = true))]
    pub moving: Option<MoveSpec>,
}

impl BucketSpec {
    pub fn store(&self) -> &str {
        self.store.as_deref().unwrap_or(DEFAULT_STORE)
    }
}
