//! `spec.move` and `status.move` of a Bucket.

use std::collections::BTreeSet;
use std::fmt;
use std::time::Duration;

use schemars::{JsonSchema, Schema, SchemaGenerator, json_schema};
use serde::{Deserialize, Serialize};
use serde_json::Value;

use crate::text::time::DurationText;
use crate::text::{json, quote};

const DEFAULT_MAX_PAUSE: Duration = Duration::from_secs(10);

#[derive(Clone, Debug, PartialEq, Deserialize, JsonSchema)]
#[serde(rename_all = "camelCase", deny_unknown_fields)]
pub struct MoveSpec {
    /// The name of the Store to move to.
    #[schemars(length(min = 1))]
    pub to: String,
    /// False copies the bucket and keeps up with its changes. True also switches over to the copy.
    #[serde(default)]
    pub cutover: bool,
    /// What may be lost, where the target cannot keep it.
    #[serde(default)]
    #[schemars(with = "Vec<Loss>")]
    pub leave_behind: BTreeSet<Loss>,
    /// The longest that writes may be held, up to 5m. Default 10s.
    pub max_pause: Option<DurationText>,
    /// The most to copy in a second, such as `100Mi`. At least `64Ki`.
    pub bytes_per_second: Option<ByteCount>,
    /// Lets the target be this bucket's own stale or cancelled copy, which is made to match, deletes included.
    #[serde(default)]
    pub reuse_target: bool,
}

impl MoveSpec {
    pub fn max_pause(&self) -> Duration {
        self.max_pause.map_or(DEFAULT_MAX_PAUSE, |given| given.0.unsigned_abs())
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "camelCase")]
pub enum Loss {
    Versions,
    Tags,
    ObjectLock,
    Encryption,
    Lifecycle,
    Cors,
    Acls,
    Notifications,
}

impl fmt::Display for Loss {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.serialize(f)
    }
}

/// A number of bytes, which may have one of the suffixes of a Kubernetes quantity.
#[derive(Clone, Copy, Debug, PartialEq, Deserialize)]
#[serde(try_from = "Value")]
pub struct ByteCount(pub u64);

const UNITS: [(&str, u64); 7] =
    [("Ki", 1 << 10), ("Mi", 1 << 20), ("Gi", 1 << 30), ("k", 1000), ("M", 1_000_000), ("G", 1_000_000_000), ("", 1)];

impl TryFrom<Value> for ByteCount {
    type Error = String;

    fn try_from(value: Value) -> Result<Self, String> {
        let text = json::scalar(&value).unwrap_or_default();
        let read =
            |(suffix, unit): (&str, u64)| text.trim().strip_suffix(suffix)?.parse::<u64>().ok()?.checked_mul(unit);
        let count = UNITS.into_iter().find_map(read).map(Self);
        count.ok_or_else(|| format!("{} is not a whole number of bytes such as 500k, 100Mi or 1Gi", quote(&text)))
    }
}

impl JsonSchema for ByteCount {
    fn schema_name() -> std::borrow::Cow<'static, str> {
        "ByteCount".into()
    }

    fn json_schema(_: &mut SchemaGenerator) -> Schema {
        json_schema!({"x-kubernetes-int-or-string": true})
    }
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
pub enum Phase {
    #[default]
    Checking,
    Copying,
    Following,
    Switching,
    Done,
}

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "camelCase", default)]
pub struct MoveStatus {
    /// How far the move has come.
    pub phase: Phase,
    /// The objects that were copied and verified. One that changed is counted again.
    pub objects_copied: i64,
    /// The bytes of those objects.
    pub bytes_copied: i64,
    /// The objects that the first copy has yet to reach.
    pub objects_left: i64,
    /// The bytes of those objects.
    pub bytes_left: i64,
    /// The rate of copying in the last few seconds.
    pub bytes_per_second: i64,
    /// What the move is waiting for, or what to do next.
    pub message: String,
}

#[cfg(test)]
mod tests {
    use serde_json::json;

    use super::*;

    #[test]
    fn a_count_of_bytes_is_whole_and_may_have_a_suffix() {
        for (given, bytes) in
            [(json!("100Mi"), 100 << 20), (json!("5k"), 5000), (json!(7), 7), (json!(" 1G "), 1_000_000_000)]
        {
            assert_eq!(given.try_into(), Ok(ByteCount(bytes)));
        }
        for given in [json!("100MB"), json!("1.5Gi"), json!(-1), json!(""), json!("99999999999999Gi"), json!([1])] {
            assert!(ByteCount::try_from(given).is_err());
        }
    }
}
