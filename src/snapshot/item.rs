//! The objects that a snapshot is made from, whatever their kind.

use std::collections::BTreeMap;
use std::sync::Arc;

use secrecy::SecretSlice;
use serde_json::Value;

use super::entry::{Compile, Declared};
use super::{
    Bucket, ByName, Delegation, Entry, Footprint, Meta, ObjectKind, Provider, Role, StaticKey, Store, WorkloadKey,
};
use crate::policy::Policy;
use crate::resources::Kind;
use crate::text::Finding;

/// A Secret or a ConfigMap.
#[derive(Debug)]
pub struct Data {
    pub name: Arc<str>,
    pub secret_type: String,
    pub values: BTreeMap<String, SecretSlice<u8>>,
}

impl Data {
    fn emptied(&self) -> Arc<Self> {
        Arc::new(Self { name: self.name.clone(), secret_type: self.secret_type.clone(), values: BTreeMap::new() })
    }
}

/// Writes the code that is the same for every kind. A row has the `Kind`, its compiled type and its field in `ByKind`.
macro_rules! compiled_kinds {
    ($($kind:ident($compiled:ty) in $field:ident,)*) => {
        #[derive(Clone, Debug)]
        pub enum Item {
            $($kind(Arc<Entry<$compiled>>),)*
            Secret(Arc<Data>),
            ConfigMap(Arc<Data>),
        }

        impl Item {
            pub fn compile(kind: Kind, meta: &Meta<'_>, spec: &Value) -> Self {
                match kind {
                    $(Kind::$kind => Self::$kind(Entry::compile(kind, meta, spec)),)*
                }
            }

            pub fn id(&self) -> (ObjectKind, &Arc<str>) {
                match self {
                    $(Self::$kind(entry) => (ObjectKind::Resource(Kind::$kind), &entry.name),)*
                    Self::Secret(data) => (ObjectKind::Secret, &data.name),
                    Self::ConfigMap(data) => (ObjectKind::ConfigMap, &data.name),
                }
            }

            /// Gives the namespace of a team's resource.
            pub fn team(&self) -> Option<&str> {
                match self {
                    $(Self::$kind(entry) => entry.team().filter(|_| Kind::$kind.is_for_teams()),)*
                    Self::Secret(_) | Self::ConfigMap(_) => None,
                }
            }

            pub fn counts_anywhere(&self) -> bool {
                matches!(self.id().0, ObjectKind::Resource(kind) if kind.counts_anywhere())
            }

            /// Lists the objects that a valid resource names in its own namespace.
            pub fn dependencies(&self) -> Vec<(ObjectKind, &str)> {
                match self {
                    $(Self::$kind(entry) => entry.parsed.iter().flat_map(Compile::dependencies).collect(),)*
                    Self::Secret(_) | Self::ConfigMap(_) => Vec::new(),
                }
            }

            pub(super) fn footprint(&self) -> Option<(Kind, Footprint)> {
                match self {
                    $(Self::$kind(entry) => Some((Kind::$kind, entry.footprint())),)*
                    Self::Secret(_) | Self::ConfigMap(_) => None,
                }
            }

            fn declared(&self) -> Option<&Declared> {
                match self {
                    $(Self::$kind(entry) => Some(&entry.declared),)*
                    Self::Secret(_) | Self::ConfigMap(_) => None,
                }
            }

            /// Gives the same object, made invalid by something outside its spec. It also declares what a `duplicate`
            /// does.
            pub fn invalidated(&self, error: &Finding, duplicate: Option<&Self>) -> Self {
                match self {
                    $(Self::$kind(entry) => Self::$kind(entry.invalidated(error, duplicate.and_then(Self::declared))),)*
                    Self::Secret(data) => Self::Secret(data.emptied()),
                    Self::ConfigMap(data) => Self::ConfigMap(data.emptied()),
                }
            }
        }

        /// The resources of one namespace, each under its name within that namespace.
        #[derive(Clone, Debug, Default)]
        pub struct ByKind {
            $(pub $field: ByName<$compiled>,)*
        }

        impl ByKind {
            pub fn items(&self) -> impl Iterator<Item = Item> {
                std::iter::empty()$(.chain(self.$field.values().cloned().map(Item::$kind)))*
            }

            pub fn of_kind(&self, kind: Kind) -> Vec<Item> {
                match kind {
                    $(Kind::$kind => self.$field.values().cloned().map(Item::$kind).collect(),)*
                }
            }

            pub fn get(&self, kind: Kind, name: &str) -> Option<Item> {
                match kind {
                    $(Kind::$kind => self.$field.get(name).cloned().map(Item::$kind),)*
                }
            }

            pub(super) fn insert(&mut self, name: Arc<str>, item: Item) {
                match item {
                    $(Item::$kind(entry) => drop(self.$field.insert(name, entry)),)*
                    Item::Secret(_) | Item::ConfigMap(_) => {}
                }
            }

            pub(super) fn remove(&mut self, kind: Kind, name: &str) {
                match kind {
                    $(Kind::$kind => drop(self.$field.remove(name)),)*
                }
            }

            pub(super) fn retain(&mut self, keep: impl Fn(Kind, &Arc<str>) -> bool) {
                $(self.$field.retain(|name, _| keep(Kind::$kind, name));)*
            }
        }
    };
}

compiled_kinds! {
    Provider(Provider) in providers,
    Role(Role) in roles,
    Policy(Arc<Policy>) in policies,
    StaticKey(StaticKey) in static_keys,
    Delegation(Delegation) in delegations,
    Store(Store) in stores,
    Bucket(Bucket) in buckets,
    WorkloadKey(WorkloadKey) in workload_keys,
}
