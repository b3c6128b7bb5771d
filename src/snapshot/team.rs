//! One team's resources. Only the oldest, up to the limits, count and are kept in memory.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;

use super::{ByName, Entry, Item, Policies, Role};
use crate::resources::{Kind, split_name};

pub const LIMITS: &str = "200 roles, 500 Policies and 4 MiB of specs";
const MAX_COUNTS: [(Kind, usize); 2] = [(Kind::Role, 200), (Kind::Policy, 500)];
const MAX_SPEC_BYTES: usize = 4 << 20;

/// A kind, and a name within the team.
pub type Id = (Kind, Arc<str>);

/// What a resource's place within the limits depends on.
#[derive(Clone, Copy, Debug)]
pub struct Footprint {
    pub created: i64,
    pub spec_bytes: usize,
}

#[derive(Clone, Debug, Default)]
pub struct Team {
    pub roles: ByName<Role>,
    pub policies: Policies,
    /// Of every resource, whether or not it counts.
    created: BTreeMap<Id, i64>,
    sizes: BTreeMap<(Kind, i64, Arc<str>), usize>,
    within_limits: BTreeSet<Id>,
}

impl Team {
    pub(super) fn insert(&mut self, item: Item) {
        match item {
            Item::Role(entry) => self.hold(Kind::Role, 0, entry, |team| &mut team.roles),
            Item::Policy(entry) => {
                self.hold(Kind::Policy, entry.parsed.as_ref().map_or(0, |policy| policy.weight()), entry, |team| {
                    &mut team.policies
                })
            }
            _ => {}
        }
    }

    fn hold<T>(&mut self, kind: Kind, weight: usize, entry: Arc<Entry<T>>, map: fn(&mut Self) -> &mut ByName<T>) {
        let name: Arc<str> = split_name(&entry.name).1.into();
        let spec_bytes = entry.tenancy.as_ref().map_or(0, |tenancy| tenancy.spec_bytes).max(weight);
        self.note(kind, &name, Footprint { created: entry.created, spec_bytes });
        if self.within_limits.contains(&(kind, name.clone())) {
            map(self).insert(name, entry);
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
        match kind {
            Kind::Role => drop(self.roles.remove(name)),
            _ => drop(self.policies.remove(name)),
        }
    }

    /// Its work is bounded by the limits, however much the team has written.
    fn apply_limits(&mut self) {
        let oldest = |(kind, most)| {
            let from_kind = self.sizes.range((kind, i64::MIN, Arc::from(""))..);
            from_kind.take_while(move |((other, ..), _)| *other == kind).take(most)
        };
        let mut candidates: Vec<_> = MAX_COUNTS.into_iter().flat_map(oldest).collect();
        candidates.sort_by_key(|((_, created, _), _)| *created);
        let mut room = MAX_SPEC_BYTES;
        candidates.retain(|(_, bytes)| room.checked_sub(**bytes).map(|left| room = left).is_some());
        let within: BTreeSet<Id> = candidates.into_iter().map(|((kind, _, name), _)| (*kind, name.clone())).collect();
        if within.len() < self.created.len() {
            self.roles.retain(|name, _| within.contains(&(Kind::Role, name.clone())));
            self.policies.retain(|name, _| within.contains(&(Kind::Policy, name.clone())));
        }
        self.within_limits = within;
    }

    pub(super) fn is_empty(&self) -> bool {
        self.created.is_empty()
    }

    pub fn ids(&self) -> impl Iterator<Item = &Id> {
        self.created.keys()
    }

    pub fn is_past_limits(&self, id: &Id) -> bool {
        self.created.contains_key(id) && !self.within_limits.contains(id)
    }

    /// Those that would count, if their specs were fetched.
    pub fn unread(&self) -> impl Iterator<Item = &Id> {
        self.within_limits.iter().filter(|(kind, name)| match kind {
            Kind::Role => !self.roles.contains_key(name),
            _ => !self.policies.contains_key(name),
        })
    }
}
