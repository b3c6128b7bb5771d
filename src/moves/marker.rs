//! A marker says what a store's bucket is to a move. It is an empty object in the work bucket, so it outlives the
//! cluster. It is a stored format, which FORMATS.md describes.

use std::collections::HashMap;

use jiff::Timestamp;

pub const MARKERS: &str = "markers/";

/// Within one move, a later role replaces an earlier one.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Role {
    /// The bucket is the source of a move that has not switched.
    Outgoing,
    /// The bucket is an unfinished copy.
    Incoming,
    /// The bucket has moved away.
    Stale,
    /// The bucket has moved here.
    Live,
    /// A later release wrote the marker.
    Unknown,
}

const NAMES: [(Role, &str); 4] =
    [(Role::Outgoing, "outgoing"), (Role::Incoming, "incoming"), (Role::Stale, "stale"), (Role::Live, "live")];

#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Marker {
    pub serial: u64,
    pub role: Role,
    pub written: Timestamp,
}

impl Marker {
    /// Picks the one that counts. That of a switch outweighs any `Incoming`, which a failed start may leave behind.
    pub fn decisive(markers: impl IntoIterator<Item = Self>) -> Option<Self> {
        let weight = |marker: &Self| (marker.role != Role::Incoming, marker.serial, marker.role, marker.written);
        markers.into_iter().filter(|marker| marker.role != Role::Outgoing).max_by_key(weight)
    }

    pub fn key(bucket: &str, serial: u64, role: Role) -> String {
        let name = NAMES.iter().find(|(named, _)| *named == role).map_or("", |(_, name)| name);
        format!("{MARKERS}{bucket}/v1.{serial}.{name}")
    }

    /// Gives the marker with its bucket's name. A folder that a store shows as an object is none.
    pub fn parse(key: &str, written: Timestamp) -> Option<(&str, Self)> {
        let (bucket, name) = key.strip_prefix(MARKERS)?.split_once('/').filter(|(_, name)| !name.is_empty())?;
        let known = name
            .strip_prefix("v1.")
            .and_then(|rest| rest.split_once('.'))
            .and_then(|(serial, role)| Some((serial.parse().ok()?, NAMES.iter().find(|(_, name)| *name == role)?.0)));
        let (serial, role) = known.unwrap_or((u64::MAX, Role::Unknown));
        Some((bucket, Self { serial, role, written }))
    }
}

/// What one store's markers say.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Markers {
    /// Each bucket's decisive marker is here.
    latest: HashMap<String, Marker>,
    pub has_work_bucket: bool,
}

impl Markers {
    pub fn note(&mut self, bucket: &str, marker: Marker) {
        self.has_work_bucket = true;
        let decisive = Marker::decisive(self.of(bucket).into_iter().chain([marker]));
        self.latest.extend(decisive.map(|marker| (bucket.into(), marker)));
    }

    pub fn of(&self, bucket: &str) -> Option<Marker> {
        self.latest.get(bucket).copied()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn role_by(keys: &[&str]) -> Option<Role> {
        let mut markers = Markers::default();
        for (bucket, marker) in keys.iter().filter_map(|key| Marker::parse(key, Timestamp::UNIX_EPOCH)) {
            markers.note(bucket, marker);
        }
        markers.of("a.b").map(|marker| marker.role)
    }

    #[test]
    fn the_latest_marker_of_version_1_counts_and_one_of_a_later_version_wins() {
        assert_eq!(Marker::key("a.b", 10, Role::Live), "markers/a.b/v1.10.live");
        assert_eq!(role_by(&["markers/a.b/", "markers/a.b/v1.9.outgoing", "markers/other/v1.9.stale"]), None);
        assert_eq!(role_by(&["markers/a.b/v1.10.incoming"]), Some(Role::Incoming));
        assert_eq!(role_by(&["markers/a.b/v1.10.incoming", "markers/a.b/v1.9.live"]), Some(Role::Live));
        let moved_back = ["markers/a.b/v1.10.live", "markers/a.b/v1.10.incoming", "markers/a.b/v1.9.stale"];
        assert_eq!(role_by(&moved_back), Some(Role::Live));
        assert_eq!(role_by(&["markers/a.b/v1.10.live", "markers/a.b/v2.1.live"]), Some(Role::Unknown));
    }
}
