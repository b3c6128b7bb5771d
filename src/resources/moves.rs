//! `spec.move` and `status.move` of a Bucket.

use std::collections::BTreeSet;
use std::fmt;
use std::time::Duration;

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::byte_count::ByteCount;
use crate::text::time::DurationText;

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
