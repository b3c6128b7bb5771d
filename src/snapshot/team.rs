//! One team's resources. Only the oldest, up to the limits, count and are kept in memory.

use std::collections::{BTreeMap, BTreeSet};
use std::ops::Deref;
use std::sync::Arc;

use jiff::Timestamp;

use super::{ByKind, Footprint, Item};
use crate::resources::{Kind, split_name};

/// Messages state the limits in these words. The counts are in the table of kinds.
pub const LIMITS: &str = "200 roles, 500 Policies, 200 Buckets and 4 MiB of specs";
const MAX_SPEC_BYTES: usize = 4 << 20;

/// A kind, and a name within the team.
pub type Id = (Kind, Arc<str>);

#[derive(Clone, Debug, Default)]
pub struct Team {
    /// These resources count, and their specs are at hand. `Deref` gives them as `team.roles` and so on.
    held: ByKind,
    /// Each resource has its time of creation here, whether or not it counts.
    created: BTreeMap<Id, Timestamp>,
    sizes: BTreeMap<(Kind, Timestamp, Arc<str>), usize>,
    within_limits: BTreeSet<Id>,
}

impl Deref for Team {
    type Target = ByKind;

    fn deref(&self) -> &ByKind {
        &self.held
    }
}

impl Team {
    pub(super) fn insert(&mut self, item: Item) {
        let Some((kind, footprint)) = item.footprint() else { return };
        let name: Arc<str> = split_name(item.id().1).1.into();
        self.note(kind, &name, footprint);
        if self.within_limits.contains(&(kind, name.clone())) {
            self.held.insert(name, item);
        }
    }

    /// Counts a resource whose spec is not at hand. Any earlier version of it stops counting.
    pub fn note(&mut self, kind: Kind, name: &Arc<str>, footprint: Footprint) {
        self.forget(kind, name);
        self.created.insert((kind, name.clone()), footprint.created);
        self.sizes.insert((kind, footprint.created, name.clone()), footprint.spec_bytes);
        self.apply_limits();
    }

    pub(super) fn remove(&mut self, kind: Kind, name: &str) {
        self.forget(kind, &name.into());
        self.apply_limits();
    }

    fn forget(&mut self, kind: Kind, name: &Arc<str>) {
        if let Some(created) = self.created.remove(&(kind, name.clone())) {
            self.sizes.remove(&(kind, created, name.clone()));
        }
        self.held.remove(kind, name);
    }

    /// Its work is bounded by the limits, however much the team has written.
    fn apply_limits(&mut self) {
        let oldest = |kind: Kind| {
            let from_kind = self.sizes.range((kind, Timestamp::MIN, Arc::from(""))..);
            from_kind.take_while(move |((other, ..), _)| *other == kind).take(kind.team_limit())
        };
        let mut candidates: Vec<_> = Kind::for_teams().flat_map(oldest).collect();
        candidates.sort_by_key(|((_, created, _), _)| *created);
        let mut room = MAX_SPEC_BYTES;
        candidates.retain(|(_, bytes)| room.checked_sub(**bytes).map(|left| room = left).is_some());
        let within: BTreeSet<Id> = candidates.into_iter().map(|((kind, _, name), _)| (*kind, name.clone())).collect();
        if within.len() < self.created.len() {
            self.held.retain(|kind, name| within.contains(&(kind, name.clone())));
        }
        self.within_limits = within;
    }

    pub(super) fn is_empty(&self) -> bool {
        self.created.is_empty()
    }

    pub fn ids(&self) -> impl Iterator<Item = &Id> {
        self.created.keys()
    }

    /// Whether the team has the resource, whether or not it counts.
    pub fn has(&self, id: &Id) -> bool {
        self.created.contains_key(id)
    }

    pub fn is_past_limits(&self, id: &Id) -> bool {
        self.has(id) && !self.within_limits.contains(id)
    }

    /// Lists the resources that would count, if their specs were fetched.
    pub fn unread(&self) -> impl Iterator<Item = &Id> {
        self.within_limits.iter().filter(|(kind, name)| self.get(*kind, name).is_none())
    }
}
