//! The last that the API server showed of each resource, apart from its spec.

use std::collections::BTreeMap;
use std::sync::Arc;

use crate::replica::Statuses;
use crate::resources::{Kind, Status, split_name};

/// A resource's kind and full name.
pub(super) type Id = (Kind, Arc<str>);

#[derive(Clone)]
pub(super) struct Observed {
    pub uid: String,
    pub generation: i64,
    pub resource_version: String,
    pub fingerprint: String,
    pub status: Status,
}

/// The resources of one namespace. It is copied on write, so a batch of statuses can keep it without a lock.
pub(super) type InNamespace = Arc<BTreeMap<Id, Arc<Observed>>>;

/// The namespaces by name. The admin's is under the empty name, which no team can have. So are the kinds that
/// count anywhere.
#[derive(Default)]
pub(super) struct Observations {
    by_team: BTreeMap<Box<str>, InNamespace>,
    pub notable: Statuses,
}

fn team_of((kind, name): &Id) -> &str {
    split_name(name).0.filter(|_| kind.is_for_teams()).unwrap_or_default()
}

impl Observations {
    pub fn get(&self, id: &Id) -> Option<&Arc<Observed>> {
        self.by_team.get(team_of(id))?.get(id)
    }

    pub fn in_namespace(&self, team: Option<&str>) -> InNamespace {
        self.by_team.get(team.unwrap_or_default()).cloned().unwrap_or_default()
    }

    pub fn insert(&mut self, id: Id, observed: Observed) {
        self.note(&id, Some(&observed.status).filter(|status| status.is_notable()));
        Arc::make_mut(self.by_team.entry(team_of(&id).into()).or_default()).insert(id, Arc::new(observed));
    }

    fn note(&mut self, id: &Id, status: Option<&Status>) {
        match status {
            _ if self.notable.get(id).map(|known| &**known) == status => {}
            Some(status) => drop(Arc::make_mut(&mut self.notable).insert(id.clone(), Arc::new(status.clone()))),
            None => drop(Arc::make_mut(&mut self.notable).remove(id)),
        }
    }

    pub fn remove(&mut self, id: &Id) {
        self.note(id, None);
        let Some(resources) = self.by_team.get_mut(team_of(id)) else { return };
        Arc::make_mut(resources).remove(id);
        if resources.is_empty() {
            self.by_team.remove(team_of(id));
        }
    }
}
