//! The objects that the watches have brought, and whom each change bears on.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;

use jiff::Timestamp;
use k8s_openapi::api::core::v1::{ConfigMap, Namespace, Secret};
use kube::ResourceExt;
use serde::Deserialize;

use super::batch::{MAX_WRITES, Write};
use super::object::Object;
use super::observed::{Id, Observations, Observed};
use crate::resources::{Kind, NOT_WATCHED, Reason, full_name, split_name};
use crate::snapshot::{Data, Footprint, Inputs, Item, NamespaceMeta, ObjectKind, Settings};
use crate::text::time::whole_seconds;

/// This many resources are fetched for each team in one round, so that none waits for another's whole backlog.
const MAX_TEAM_FETCHES: usize = 20;

/// The work that must be done again after a change.
pub(super) enum Impact {
    /// What happens in a namespace that is not delegated, or to the values of a Secret that nothing names, disturbs
    /// nothing.
    None,
    /// The spec is the same, but someone may have written over the status of this team's or the admin's resource.
    Status(Option<Arc<str>>),
    /// The snapshot changes and no status does, as when a delegated namespace is made or deleted.
    Snapshot,
    /// No other resource depends on a WorkloadKey.
    WorkloadKeys,
    Team(Arc<str>),
    /// The admin has changed something, which may bear on every team.
    Everyone,
}

pub(super) struct Index {
    pub inputs: Inputs,
    pub observed: Observations,
    /// The namespaces of these resources are no longer delegated, and their statuses have yet to say so.
    undelegated: BTreeSet<Id>,
}

impl Index {
    pub fn new(settings: Settings) -> Self {
        let mut inputs = Inputs::new(Arc::new(settings));
        inputs.namespaces = Some(Arc::default());
        Self { inputs, observed: Observations::default(), undelegated: BTreeSet::new() }
    }

    pub fn apply_resource(&mut self, id: Id, object: &Object) -> Impact {
        if object.is_deleted() {
            return self.remove_resource(&id);
        }
        let observed = Observed {
            uid: object.uid().unwrap_or_default(),
            generation: object.metadata.generation.unwrap_or_default(),
            resource_version: object.resource_version().unwrap_or_default(),
            fingerprint: object.fingerprint(id.0),
            status: Deserialize::deserialize(&object.status).unwrap_or_default(),
        };
        // Whoever has written this status, perhaps another installation, answers for the resource now.
        if self.observed.get(&id).is_some_and(|old| old.status != observed.status) {
            self.undelegated.remove(&id);
        }
        let has_same_spec = self.is_current(&id, &observed.fingerprint);
        self.observed.insert(id.clone(), observed);

        let (team, name) = split_name(&id.1);
        let team = team.filter(|_| id.0.is_for_teams());
        match team.filter(|namespace| !self.inputs.is_delegated(namespace)) {
            Some(_) if has_same_spec => Impact::None,
            // Its spec is not kept, and is fetched again if the namespace comes to be delegated.
            Some(namespace) => {
                let footprint = Footprint { created: object.created(), spec_bytes: object.spec_text().len() };
                self.inputs.team_mut(namespace).note(id.0, &name.into(), footprint);
                Impact::None
            }
            None if has_same_spec => Impact::Status(team.map(Into::into)),
            None => {
                let item = object.compile(id.0, self.inputs.namespace().unwrap_or_default());
                self.change(&id, |inputs| inputs.insert(item))
            }
        }
    }

    /// The watch alone says which version is current. A fetch only supplies that version's spec.
    pub fn apply_fetched(&mut self, id: &Id, fingerprint: &str, item: Item) -> Impact {
        if self.is_current(id, fingerprint) { self.change(id, |inputs| inputs.insert(item)) } else { Impact::None }
    }

    fn is_current(&self, id: &Id, fingerprint: &str) -> bool {
        self.observed.get(id).is_some_and(|observed| observed.fingerprint == fingerprint)
    }

    pub fn remove_resource(&mut self, id: &Id) -> Impact {
        self.observed.remove(id);
        self.undelegated.remove(id);
        self.change(id, |inputs| inputs.remove(ObjectKind::Resource(id.0), &id.1))
    }

    fn change(&mut self, (kind, name): &Id, change: impl FnOnce(&mut Inputs)) -> Impact {
        let were_delegated = if *kind == Kind::Delegation { self.delegated_teams() } else { Vec::new() };
        change(&mut self.inputs);
        for namespace in were_delegated.iter().filter(|namespace| !self.inputs.is_delegated(namespace)) {
            let ids = self.inputs.teams.get(namespace).into_iter().flat_map(|team| team.ids());
            self.undelegated.extend(ids.map(|(kind, name)| (*kind, full_name(Some(namespace), name).into())));
        }
        match split_name(name).0 {
            _ if kind.counts_anywhere() => Impact::WorkloadKeys,
            None => Impact::Everyone,
            // Teams compete for the names of buckets, and one that has served keeps its name even undelegated.
            Some(_) if *kind == Kind::Bucket => Impact::Everyone,
            Some(namespace) if self.inputs.is_delegated(namespace) => Impact::Team(namespace.into()),
            Some(_) => Impact::None,
        }
    }

    pub fn apply_secret(&mut self, secret: Secret) -> Impact {
        let name = secret.name_any();
        let values = secret.data.into_iter().flatten().map(|(key, value)| (key, value.0.into())).collect();
        let data = Data { name: name.as_str().into(), secret_type: secret.type_.unwrap_or_default(), values };
        self.change_data(ObjectKind::Secret, &name, |inputs| inputs.insert(Item::Secret(Arc::new(data))))
    }

    pub fn apply_config_map(&mut self, config_map: ConfigMap) -> Impact {
        let name = config_map.name_any();
        let mut values: BTreeMap<_, _> =
            config_map.data.into_iter().flatten().map(|(key, value)| (key, value.into_bytes().into())).collect();
        values.extend(config_map.binary_data.into_iter().flatten().map(|(key, value)| (key, value.0.into())));
        let data = Data { name: name.as_str().into(), secret_type: String::new(), values };
        self.change_data(ObjectKind::ConfigMap, &name, |inputs| inputs.insert(Item::ConfigMap(Arc::new(data))))
    }

    pub fn remove_data(&mut self, object_kind: ObjectKind, name: &str) -> Impact {
        self.change_data(object_kind, name, |inputs| inputs.remove(object_kind, name))
    }

    /// The webhook judges a new resource by the snapshot, so that must know which keys a resource could come to name.
    fn change_data(&mut self, object_kind: ObjectKind, name: &str, change: impl FnOnce(&mut Inputs)) -> Impact {
        let keys_in = |inputs: &Inputs| {
            let is_reserved = object_kind == ObjectKind::Secret && inputs.is_reserved_secret(name);
            inputs
                .data(object_kind, name)
                .filter(|_| !is_reserved)
                .map(|data| Vec::from_iter(data.values.keys().cloned()))
        };
        let before = keys_in(&self.inputs);
        change(&mut self.inputs);
        if self.inputs.is_referenced(object_kind, name) {
            Impact::Everyone
        } else if keys_in(&self.inputs) != before {
            Impact::Snapshot
        } else {
            Impact::None
        }
    }

    /// A namespace that is being deleted counts as gone.
    pub fn apply_namespace(&mut self, namespace: &Namespace) -> Impact {
        let created = namespace.creation_timestamp().map_or(Timestamp::MAX, |time| whole_seconds(time.0));
        let uid = namespace.uid().filter(|_| namespace.metadata.deletion_timestamp.is_none());
        self.set_namespace(&namespace.name_any(), uid.map(|uid| NamespaceMeta { uid, created }))
    }

    pub fn set_namespace(&mut self, name: &str, meta: Option<NamespaceMeta>) -> Impact {
        let all = self.inputs.namespaces.get_or_insert_default();
        if all.get(name) == meta.as_ref() {
            return Impact::None;
        }
        match meta {
            Some(meta) => Arc::make_mut(all).insert(name.into(), meta),
            None => Arc::make_mut(all).remove(name),
        };
        let is_delegated = self.inputs.is_delegated(name);
        // A WorkloadKey depends on its own namespace, and on that of its role.
        if self.inputs.settings.workload_keys && (is_delegated || self.inputs.has_workload_keys_in(name)) {
            return Impact::WorkloadKeys;
        }
        if is_delegated { Impact::Snapshot } else { Impact::None }
    }

    /// Keeps a write from being repeated until the watch brings the same news.
    pub fn record_write(&mut self, Write { id, observed, status }: Write, resource_version: String) {
        let known = self.observed.get(&id).filter(|known| known.resource_version == observed.resource_version);
        if let Some(known) = known {
            let written = Observed { status, resource_version, ..Observed::clone(known) };
            self.observed.insert(id, written);
        }
    }

    pub fn delegated_teams(&self) -> Vec<Arc<str>> {
        self.inputs.delegated_teams().map(|(namespace, _)| namespace.clone()).collect()
    }

    /// Lists the teams' resources that have come to count, and whose specs were not kept, each with its fingerprint.
    pub fn to_fetch(&self) -> Vec<(Id, String)> {
        let each = self.inputs.delegated_teams().flat_map(|(namespace, team)| {
            team.unread().take(MAX_TEAM_FETCHES).map(|(kind, name)| (*kind, full_name(Some(namespace), name).into()))
        });
        let with_fingerprint = |id: Id| Some((id.clone(), self.observed.get(&id)?.fingerprint.clone()));
        each.filter_map(with_fingerprint).collect()
    }

    /// Takes the next resources whose status must say that their namespace is no longer delegated.
    pub fn next_undelegated(&mut self) -> Vec<(Id, Arc<Observed>)> {
        self.undelegated.retain(|id| {
            let ready = self.observed.get(id).and_then(|observed| observed.status.conditions.first());
            ready.is_some_and(|ready| ![Reason::NotDelegated.name(), NOT_WATCHED].contains(&&*ready.reason))
                && split_name(&id.1).0.is_some_and(|team| !self.inputs.is_delegated(team))
        });
        let observed = |id: &Id| Some((id.clone(), self.observed.get(id)?.clone()));
        self.undelegated.iter().take(MAX_WRITES).filter_map(observed).collect()
    }
}
