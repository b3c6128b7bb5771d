//! The state of one move, as the cluster keeps it. It is a stored format, which FORMATS.md describes.

use std::collections::{BTreeMap, BTreeSet};

use serde::{Deserialize, Serialize};

use super::protocol::{Epoch, Mode};
use crate::resources::Loss;
use crate::text::json::read_versioned;

const VERSION: u64 = 1;

#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Counts {
    pub objects: u64,
    pub bytes: u64,
}

impl Counts {
    /// Counts one more object.
    pub fn with(self, bytes: u64) -> Self {
        Self { objects: self.objects.saturating_add(1), bytes: self.bytes.saturating_add(bytes) }
    }
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "camelCase", deny_unknown_fields)]
pub struct MoveRecord {
    /// It tells this move from the bucket's others. A later move has a higher one.
    pub serial: u64,
    pub from: String,
    pub to: String,
    pub mode: Mode,
    pub epoch: Epoch,
    pub max_pause_seconds: u64,
    /// Each replica that may serve the bucket has its Lease's name here, under that Lease's uid. So a Lease that
    /// vanishes is missed even by a leader that never saw it.
    pub members: BTreeMap<String, String>,
    /// The target may hold objects that this move has not copied in their present form.
    pub reuses_target: bool,
    /// Objects may have been copied without these.
    pub left_behind: BTreeSet<Loss>,
    pub has_copied_all: bool,
    /// The first copy has got past this key, in the order of the source's listing.
    pub cursor: Option<String>,
    pub copied: Counts,
}

impl MoveRecord {
    pub fn parse(bytes: &[u8]) -> Result<Self, String> {
        read_versioned(bytes, VERSION, "move")
    }

    pub fn to_json(&self) -> String {
        serde_json::json!({"version": VERSION, "move": self}).to_string()
    }

    /// Gives the name of the store that serves the bucket in this mode.
    pub fn store(&self) -> &str {
        if self.mode.has_switched() { &self.to } else { &self.from }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const FIXTURE: &str = include_str!("fixtures/move-v1.json");

    #[test]
    fn version_1_opens_whole_and_a_later_one_does_not() {
        let record = MoveRecord::parse(FIXTURE.as_bytes()).unwrap();
        assert_eq!((record.store(), record.copied.objects), ("minio", 1000));
        assert_eq!(record.to_json(), FIXTURE.trim());
        let later = FIXTURE.replace("\"version\":1", "\"version\":2");
        assert!(MoveRecord::parse(later.as_bytes()).unwrap_err().contains("a later release"));
    }
}
