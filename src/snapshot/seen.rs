//! What an installation remembers of its Buckets. It is a stored format, which FORMATS.md describes.
//!
//! A status would not do: a folder has none, a team may be able to write its own, and a replica that cannot list the
//! Buckets must still know that there are some.

use std::collections::{BTreeMap, BTreeSet};

use serde::{Deserialize, Serialize};

use crate::text::json::read_versioned;

/// In a cluster, this Secret holds it.
pub const SEEN_BUCKETS_SECRET: &str = "bucketpass-seen-buckets";
const VERSION: u64 = 1;

/// Under each store's name are the full names of Buckets.
type ByStore = BTreeMap<String, BTreeSet<String>>;

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct SeenBuckets {
    /// These Buckets' buckets have been seen at the store. A team's Bucket routes nothing until it is here.
    seen: ByStore,
    /// These of them were gone at the last look.
    missing: ByStore,
}

fn has(names: &ByStore, store: &str, bucket: &str) -> bool {
    names.get(store).is_some_and(|names| names.contains(bucket))
}

impl SeenBuckets {
    pub fn parse(bytes: &[u8]) -> Result<Self, String> {
        read_versioned(bytes, VERSION, "buckets")
    }

    pub fn to_json(&self) -> String {
        serde_json::json!({"version": VERSION, "buckets": self}).to_string()
    }

    pub fn was_seen(&self, store: &str, bucket: &str) -> bool {
        has(&self.seen, store, bucket)
    }

    pub fn is_missing(&self, store: &str, bucket: &str) -> bool {
        has(&self.missing, store, bucket)
    }

    /// Lists each store's name with each Bucket that was seen there.
    pub fn all(&self) -> impl Iterator<Item = (&str, &str)> {
        self.seen.iter().flat_map(|(store, names)| names.iter().map(move |name| (store.as_str(), name.as_str())))
    }

    /// Notes a bucket that is at its store, or that was there once and is now missing.
    pub fn note(&mut self, store: &str, bucket: &str, is_missing: bool) {
        self.seen.entry(store.into()).or_default().insert(bucket.into());
        let missing = self.missing.entry(store.into()).or_default();
        if is_missing {
            missing.insert(bucket.into());
        } else {
            missing.remove(bucket);
        }
        self.missing.retain(|_, names| !names.is_empty());
    }

    pub fn forget_everywhere(&mut self, bucket: &str) {
        for store in Vec::from_iter(self.seen.keys().cloned()) {
            self.forget(&store, bucket);
        }
    }

    pub fn forget(&mut self, store: &str, bucket: &str) {
        for by_store in [&mut self.seen, &mut self.missing] {
            if by_store.get_mut(store).is_some_and(|names| names.remove(bucket) && names.is_empty()) {
                by_store.remove(store);
            }
        }
    }
}

/// The state of the record of seen buckets.
#[derive(Clone, Debug, Default, PartialEq)]
pub enum Record {
    /// No Bucket has served yet.
    #[default]
    Absent,
    Read(SeenBuckets),
    /// It is left as it is, and no bucket is created until it can be read.
    Unreadable(String),
}

impl Record {
    pub fn of(bytes: &[u8]) -> Self {
        SeenBuckets::parse(bytes).map_or_else(Self::Unreadable, Self::Read)
    }

    pub fn seen(&self) -> &SeenBuckets {
        static NONE: SeenBuckets = SeenBuckets { seen: BTreeMap::new(), missing: BTreeMap::new() };
        if let Self::Read(seen) = self { seen } else { &NONE }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const VERSION_1: &str = include_str!("fixtures/seen-buckets-1.json");

    #[test]
    fn version_1_is_read_and_written() {
        let mut seen = SeenBuckets::default();
        seen.note("garage", "reports", false);
        seen.note("garage", "team-a/team-a.logs", true);
        seen.note("default", "gone", true);
        seen.forget("default", "gone");
        assert_eq!(SeenBuckets::parse(VERSION_1.as_bytes()), Ok(seen.clone()));
        assert_eq!(seen.to_json(), VERSION_1.trim());
    }

    #[test]
    fn a_later_version_is_not_taken_for_an_empty_record() {
        let later = VERSION_1.replace(":1", ":2");
        assert!(matches!(Record::of(later.as_bytes()), Record::Unreadable(cause) if cause.contains("version 2")));
        assert!(matches!(Record::of(b""), Record::Unreadable(_)));
    }
}
