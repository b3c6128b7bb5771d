//! All that a snapshot is made from.

use std::collections::BTreeMap;
use std::ops::{Bound, Deref};
use std::sync::Arc;

use jiff::Timestamp;

use super::namespaces::NamespaceIndex;
use super::{ByKind, Data, Delegation, Entry, Item, ObjectKind, Policies, Record, Settings, Team};
use crate::credentials::{ACCESS_KEY_SECRET_PREFIX, KEY_RING_SECRET, SECRET_TYPE_PREFIX};
use crate::policy::Policy;
use crate::resources::{Kind, split_name};

/// The metadata that tells a namespace from an earlier one of the same name.
#[derive(Clone, Debug, PartialEq)]
pub struct NamespaceMeta {
    pub uid: String,
    pub created: Timestamp,
}

/// The things that unreadable manifests may hold. A cluster has none, since the API server refuses them.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct Unreadable {
    /// Any of them may be a Policy, so an unknown policy name may be a broken one.
    pub any: bool,
    /// One may hold the claim flow, which must not pass to the next provider meanwhile.
    pub claim_flow: bool,
    /// One may be a Delegation, whose Deny must not lapse meanwhile.
    pub delegation: bool,
}

#[derive(Clone, Debug, Default)]
pub struct Inputs {
    pub settings: Arc<Settings>,
    /// These resources are the admin's. `Deref` gives them as `inputs.roles` and so on, to be read only.
    /// The kinds that count anywhere are here too, under their full names.
    own: ByKind,
    /// The Delegations are here again, indexed by the namespaces that they name.
    by_namespace: NamespaceIndex<Arc<str>>,
    /// Other namespaces' resources, delegated or not, are kept apart, so that nothing of the admin's selects them.
    pub teams: BTreeMap<Arc<str>, Arc<Team>>,
    /// The teams' resources could not all be listed. A partial view could lack a Deny, so no Delegation counts.
    pub teams_unlisted: bool,
    /// The cluster's namespaces are `None` where they are not watched, and none is then taken to be gone.
    pub namespaces: Option<Arc<BTreeMap<Arc<str>, NamespaceMeta>>>,
    pub secrets: BTreeMap<Arc<str>, Arc<Data>>,
    pub config_maps: BTreeMap<Arc<str>, Arc<Data>>,
    pub unreadable: Unreadable,
    /// The admin's Buckets or Stores could not be listed, so there may be more of them.
    pub buckets_unlisted: bool,
    /// The same holds of the teams' Buckets.
    pub team_buckets_unlisted: bool,
    pub record: Arc<Record>,
}

impl Deref for Inputs {
    type Target = ByKind;

    fn deref(&self) -> &ByKind {
        &self.own
    }
}

impl Inputs {
    pub fn new(settings: Arc<Settings>) -> Self {
        Self { settings, ..Self::default() }
    }

    /// Gives the installation's own namespace, where it is known.
    pub fn namespace(&self) -> Option<&str> {
        self.settings.namespace.as_deref()
    }

    pub fn delegations_count(&self) -> bool {
        self.settings.delegation && !self.teams_unlisted
    }

    /// Whether a Bucket of a team, or with none of the admin, may exist although it is not here.
    pub(super) fn may_lack_buckets(&self, team: Option<&str>) -> bool {
        let are_teams_unknown = !self.delegations_count() || self.team_buckets_unlisted;
        self.unreadable.any || self.buckets_unlisted || (team.is_some() && are_teams_unknown)
    }

    /// Whether it is certain that there is no Store of this name.
    pub fn lacks_store(&self, name: &str) -> bool {
        !self.stores.contains_key(name) && !self.may_lack_buckets(None)
    }

    pub fn insert(&mut self, item: Item) {
        let name = item.id().1.clone();
        if let Some(namespace) = item.team() {
            return self.team_mut(namespace).insert(item.clone());
        }
        if let Item::Delegation(entry) = &item {
            self.unindex_delegation(&name);
            self.by_namespace.insert(name.clone(), entry);
        }
        match item {
            Item::Secret(data) => drop(self.secrets.insert(name, data)),
            Item::ConfigMap(data) => drop(self.config_maps.insert(name, data)),
            resource => self.own.insert(name, resource),
        }
    }

    pub fn remove(&mut self, object_kind: ObjectKind, name: &str) {
        if let (ObjectKind::Resource(kind), (Some(namespace), name)) = (object_kind, split_name(name))
            && kind.is_for_teams()
        {
            let team = self.team_mut(namespace);
            team.remove(kind, name);
            if team.is_empty() {
                self.teams.remove(namespace);
            }
            return;
        }
        if object_kind == ObjectKind::Resource(Kind::Delegation) {
            self.unindex_delegation(name);
        }
        match object_kind {
            ObjectKind::Resource(kind) => self.own.remove(kind, name),
            ObjectKind::Secret => drop(self.secrets.remove(name)),
            ObjectKind::ConfigMap => drop(self.config_maps.remove(name)),
        }
    }

    fn unindex_delegation(&mut self, name: &str) {
        if let Some(entry) = self.own.delegations.get(name) {
            self.by_namespace.remove(&entry.name, entry);
        }
    }

    /// Returns the Delegations that name the namespace, and the invalid ones that might, in order of name.
    pub fn delegations_of(&self, namespace: &str) -> Vec<&Entry<Delegation>> {
        let by_name: BTreeMap<_, _> = self.by_namespace.about(namespace).collect();
        by_name.into_values().collect()
    }

    /// Whether the installation's own namespace has none.
    pub fn has_no_resources(&self) -> bool {
        self.items().all(|item| item.counts_anywhere())
    }

    pub fn has_workload_keys_in(&self, namespace: &str) -> bool {
        let start = format!("{namespace}/");
        let mut from_there = self.workload_keys.range::<str, _>((Bound::Included(&*start), Bound::Unbounded));
        self.namespace() == Some(namespace) || from_there.next().is_some_and(|(name, _)| name.starts_with(&start))
    }

    pub fn team_mut(&mut self, namespace: &str) -> &mut Team {
        Arc::make_mut(self.teams.entry(namespace.into()).or_default())
    }

    /// Whether a Delegation names it, valid or not.
    pub fn is_delegated(&self, namespace: &str) -> bool {
        self.delegations_count()
            && self.namespace() != Some(namespace)
            && self.by_namespace.about(namespace).any(|(_, entry)| entry.names(namespace))
    }

    pub fn team(&self, namespace: &str) -> Option<&Team> {
        self.teams.get(namespace).filter(|_| self.is_delegated(namespace)).map(|team| &**team)
    }

    pub fn delegated_teams(&self) -> impl Iterator<Item = (&Arc<str>, &Team)> {
        self.teams
            .iter()
            .filter(|(namespace, _)| self.is_delegated(namespace))
            .map(|(namespace, team)| (namespace, &**team))
    }

    /// Gives the Policies that the roles of a team, or with none the admin's, can name.
    pub fn policies_of(&self, team: Option<&str>) -> Option<&Policies> {
        team.map_or(Some(&self.policies), |namespace| Some(&self.team(namespace)?.policies))
    }

    pub fn valid_policy(&self, team: Option<&str>, name: &str) -> Option<&Arc<Policy>> {
        self.policies_of(team)?.get(name)?.parsed.as_ref().ok()
    }

    /// Finds a Secret or a ConfigMap.
    pub fn data(&self, object_kind: ObjectKind, name: &str) -> Option<&Arc<Data>> {
        match object_kind {
            ObjectKind::Secret => self.secrets.get(name),
            ObjectKind::ConfigMap => self.config_maps.get(name),
            ObjectKind::Resource(_) => None,
        }
    }

    /// Whether a change to this Secret or ConfigMap can change the snapshot.
    pub fn is_referenced(&self, object_kind: ObjectKind, name: &str) -> bool {
        Kind::ALL
            .into_iter()
            // There may be thousands of StaticKeys, so they are gone through below, with no copy.
            .filter(|kind| kind.info().reads_secrets && *kind != Kind::StaticKey)
            .flat_map(|kind| self.of_kind(kind))
            .any(|item| item.dependencies().contains(&(object_kind, name)))
            || (object_kind == ObjectKind::Secret && self.holds_static_key(name))
    }

    pub(super) fn holds_static_key(&self, secret: &str) -> bool {
        self.static_keys.values().any(|entry| entry.declared.secrets.iter().any(|named| **named == *secret))
    }

    /// Whether the Secret is bucketpass's own or a cluster's token. No resource may name one.
    pub fn is_reserved_secret(&self, name: &str) -> bool {
        name == KEY_RING_SECRET
            || name.starts_with(ACCESS_KEY_SECRET_PREFIX)
            || self.secrets.get(name).is_some_and(|data| {
                data.secret_type.starts_with(SECRET_TYPE_PREFIX)
                    || data.secret_type == "kubernetes.io/service-account-token"
            })
    }
}
