//! What each kind of object does to the model.

use std::collections::BTreeMap;
use std::fmt::Debug;
use std::sync::Arc;

use k8s_openapi::api::core::v1::{ConfigMap, Secret};
use kube::ResourceExt;
use serde::Deserialize;
use serde::de::DeserializeOwned;

use super::object::Object;
use super::{Observed, Operator, secrets};
use crate::snapshot::{Data, Item, Slot};

pub(super) trait Watched: kube::Resource + Clone + DeserializeOwned + Debug + Send + 'static {
    fn apply(self, operator: &Operator, slot: Slot);
}

impl Operator {
    pub(super) fn remove(&self, slot: Slot, name: &str) {
        {
            let mut model = self.model.lock();
            model.inputs.remove(slot, name);
            if let Slot::Resource(kind) = slot {
                model.observed.remove(&(kind, name.into()));
            }
        }
        if slot == Slot::Secret {
            secrets::changed(self, name, None);
        }
        self.note_change(slot, name);
    }

    pub(super) fn note_listed(&self, slot: Slot) {
        self.model.lock().listed.insert(slot);
        self.inputs_changed.notify_one();
        self.ring_changed.notify_one();
    }

    fn note_change(&self, slot: Slot, name: &str) {
        if matches!(slot, Slot::Resource(_)) || self.model.lock().inputs.is_referenced(slot, name) {
            self.inputs_changed.notify_one();
        }
    }

    fn insert_data(&self, item: Item) {
        let (slot, name) = (item.id().0, item.id().1.clone());
        self.model.lock().inputs.insert(item);
        self.note_change(slot, &name);
    }
}

impl Watched for Object {
    fn apply(self, operator: &Operator, slot: Slot) {
        let Slot::Resource(kind) = slot else { return };
        if self.is_deleted() {
            return operator.remove(slot, &self.name_any());
        }
        let key = (kind, Arc::from(self.name_any()));
        let mut observed = Observed {
            uid: self.uid().unwrap_or_default(),
            generation: self.metadata.generation.unwrap_or_default(),
            resource_version: self.resource_version().unwrap_or_default(),
            fingerprint: self.fingerprint(),
            status: Deserialize::deserialize(&self.status).unwrap_or_default(),
            serial: 0,
        };
        let is_same = |old: &&Observed| old.fingerprint == observed.fingerprint;
        let unchanged = operator.model.lock().observed.get(&key).filter(is_same).map(|old| old.serial);
        let item = unchanged.is_none().then(|| self.compile(kind));
        let mut model = operator.model.lock();
        if let Some(item) = item {
            model.inputs.insert(item);
            model.serial += 1;
            operator.inputs_changed.notify_one();
        }
        observed.serial = unchanged.unwrap_or(model.serial);
        model.observed.insert(key, observed);
        operator.services.live.verdicts_changed.notify_one();
    }
}

impl Watched for Secret {
    fn apply(self, operator: &Operator, _: Slot) {
        let name = self.name_any();
        secrets::changed(operator, &name, Some(&self));
        let values = self.data.into_iter().flatten().map(|(key, value)| (key, value.0.into())).collect();
        operator.insert_data(Item::Secret(Arc::new(Data {
            name: name.into(),
            secret_type: self.type_.unwrap_or_default(),
            values,
        })));
    }
}

impl Watched for ConfigMap {
    fn apply(self, operator: &Operator, _: Slot) {
        let name = self.name_any().into();
        let mut values: BTreeMap<_, _> =
            self.data.into_iter().flatten().map(|(key, value)| (key, value.into_bytes().into())).collect();
        values.extend(self.binary_data.into_iter().flatten().map(|(key, value)| (key, value.0.into())));
        operator.insert_data(Item::ConfigMap(Arc::new(Data { name, secret_type: String::new(), values })));
    }
}
