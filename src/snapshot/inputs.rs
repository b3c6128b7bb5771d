//! Resources, compiled one at a time.

use std::collections::BTreeMap;
use std::sync::Arc;

use secrecy::{ExposeSecret, SecretSlice, SecretString};
use serde_json::Value;

use super::{Provider, Role, Slot};
use crate::credentials::{ACCESS_KEY_SECRET_PREFIX, KEY_RING_SECRET, SECRET_TYPE_PREFIX};
use crate::policy::Policy;
use crate::resources::{Kind, PolicySpec};
use crate::text::{Finding, json};

pub struct Meta<'a> {
    pub name: &'a str,
    /// Zero in a folder, where the name decides who is first.
    pub created: i64,
}

/// One resource. An invalid one keeps its name and aliases, so that those who use it are denied and not passed over.
#[derive(Debug)]
pub struct Entry<T> {
    pub name: Arc<str>,
    pub created: i64,
    pub aliases: Vec<String>,
    pub wants_claim_flow: bool,
    pub parsed: Result<T, Finding>,
    pub warnings: Vec<Finding>,
}

impl<T> Entry<T> {
    fn new(meta: &Meta<'_>, spec: &Value, compile: impl FnOnce(&mut Vec<Finding>) -> Result<T, Finding>) -> Arc<Self> {
        let claim_flow = spec.get("policyClaim").filter(|flow| !flow.is_null());
        let aliases = claim_flow.unwrap_or(spec).get("aliases").map(json::items).unwrap_or_default();
        let mut warnings = Vec::new();
        let parsed = if spec.is_null() { Err(Finding::new("", "is required")) } else { compile(&mut warnings) };
        Arc::new(Self {
            name: meta.name.into(),
            created: meta.created,
            aliases: aliases.iter().filter_map(json::scalar).map(String::from).collect(),
            wants_claim_flow: claim_flow.is_some(),
            parsed: parsed.map_err(|error| error.under("spec")),
            warnings: warnings.into_iter().map(|warning| warning.under("spec")).collect(),
        })
    }

    fn spoiled(&self, error: &Finding, other_aliases: &[String]) -> Arc<Self> {
        Arc::new(Self {
            name: self.name.clone(),
            aliases: [&self.aliases, other_aliases].concat(),
            parsed: Err(error.clone()),
            warnings: Vec::new(),
            ..*self
        })
    }
}

/// A Secret or a ConfigMap.
#[derive(Debug)]
pub struct Data {
    pub name: Arc<str>,
    pub secret_type: String,
    pub values: BTreeMap<String, SecretSlice<u8>>,
}

#[derive(Clone, Debug)]
pub enum Item {
    Provider(Arc<Entry<Provider>>),
    Role(Arc<Entry<Role>>),
    Policy(Arc<Entry<Arc<Policy>>>),
    Secret(Arc<Data>),
    ConfigMap(Arc<Data>),
}

impl Item {
    pub fn compile(kind: Kind, meta: &Meta<'_>, spec: &Value) -> Self {
        match kind {
            Kind::Provider => {
                Self::Provider(Entry::new(meta, spec, |warnings| {
                    // Its default is every Policy, which is not what a list with nothing in it means.
                    if spec.pointer("/policyClaim/allowedPolicies").is_some_and(Value::is_null) {
                        return Err(Finding::blank("policyClaim.allowedPolicies"));
                    }
                    Provider::compile(json::typed(spec)?, warnings)
                }))
            }
            Kind::Role => Self::Role(Entry::new(meta, spec, |warnings| Role::compile(json::typed(spec)?, warnings))),
            Kind::Policy => Self::Policy(Entry::new(meta, spec, |warnings| {
                let spec: PolicySpec = json::typed(spec)?;
                let compiled = Policy::compile(meta.name, &spec.document).map_err(|error| error.under("document"))?;
                warnings.extend(compiled.warnings.into_iter().map(|warning| warning.under("document")));
                for (index, alias) in spec.aliases.iter().enumerate() {
                    if alias.contains(',') || alias.trim() != alias || alias.is_empty() {
                        let finding = Finding::new(format!("aliases[{index}]"), "no claim can select this alias");
                        warnings.push(finding.help("a claim is split on commas and trimmed"));
                    }
                }
                Ok(Arc::new(compiled.policy))
            })),
        }
    }

    pub fn id(&self) -> (Slot, &Arc<str>) {
        match self {
            Self::Provider(entry) => (Slot::Resource(Kind::Provider), &entry.name),
            Self::Role(entry) => (Slot::Resource(Kind::Role), &entry.name),
            Self::Policy(entry) => (Slot::Resource(Kind::Policy), &entry.name),
            Self::Secret(data) => (Slot::Secret, &data.name),
            Self::ConfigMap(data) => (Slot::ConfigMap, &data.name),
        }
    }

    /// The same resource, made invalid by something outside its spec, and holding the aliases of its `twin` too.
    pub fn spoiled(&self, error: &Finding, twin: Option<&Self>) -> Self {
        let aliases = match twin {
            Some(Self::Provider(entry)) => entry.aliases.as_slice(),
            Some(Self::Role(entry)) => &entry.aliases,
            Some(Self::Policy(entry)) => &entry.aliases,
            _ => &[],
        };
        let emptied = |data: &Data| {
            Arc::new(Data { name: data.name.clone(), secret_type: data.secret_type.clone(), values: BTreeMap::new() })
        };
        match self {
            Self::Provider(entry) => Self::Provider(entry.spoiled(error, aliases)),
            Self::Role(entry) => Self::Role(entry.spoiled(error, aliases)),
            Self::Policy(entry) => Self::Policy(entry.spoiled(error, aliases)),
            Self::Secret(data) => Self::Secret(emptied(data)),
            Self::ConfigMap(data) => Self::ConfigMap(emptied(data)),
        }
    }
}

#[derive(Clone, Debug, Default)]
pub struct Inputs {
    pub providers: BTreeMap<Arc<str>, Arc<Entry<Provider>>>,
    pub roles: BTreeMap<Arc<str>, Arc<Entry<Role>>>,
    pub policies: BTreeMap<Arc<str>, Arc<Entry<Arc<Policy>>>>,
    pub secrets: BTreeMap<Arc<str>, Arc<Data>>,
    pub config_maps: BTreeMap<Arc<str>, Arc<Data>>,
    /// Some manifest cannot be read at all, so an unknown policy name may be a broken Policy.
    pub has_unreadable: bool,
    /// One that cannot be read may hold the claim flow, which must not pass to the next provider meanwhile.
    pub hides_claim_flow: bool,
    /// Served from a folder, with no API server to ask.
    pub standalone: bool,
    /// The store's secret key, by which its Secret is known under any name.
    pub store_key: Option<SecretString>,
    pub store_secret: Option<String>,
}

impl Inputs {
    pub fn insert(&mut self, item: Item) {
        let name = item.id().1.clone();
        match item {
            Item::Provider(entry) => drop(self.providers.insert(name, entry)),
            Item::Role(entry) => drop(self.roles.insert(name, entry)),
            Item::Policy(entry) => drop(self.policies.insert(name, entry)),
            Item::Secret(data) => drop(self.secrets.insert(name, data)),
            Item::ConfigMap(data) => drop(self.config_maps.insert(name, data)),
        }
    }

    pub fn remove(&mut self, slot: Slot, name: &str) {
        match slot {
            Slot::Resource(Kind::Provider) => drop(self.providers.remove(name)),
            Slot::Resource(Kind::Role) => drop(self.roles.remove(name)),
            Slot::Resource(Kind::Policy) => drop(self.policies.remove(name)),
            Slot::Secret => drop(self.secrets.remove(name)),
            Slot::ConfigMap => drop(self.config_maps.remove(name)),
        }
    }

    pub fn has_no_resources(&self) -> bool {
        self.providers.is_empty() && self.roles.is_empty() && self.policies.is_empty()
    }

    pub fn is_referenced(&self, slot: Slot, name: &str) -> bool {
        let providers = self.providers.values().filter_map(|entry| entry.parsed.as_ref().ok());
        providers.flat_map(Provider::references).any(|(wanted, reference)| wanted == slot && reference.name == name)
    }

    /// A client secret is sent to the provider, so whoever may write a provider could have these sent to them.
    pub(super) fn is_reserved_secret(&self, name: &str) -> bool {
        let holds_store_key = |data: &Data| {
            let holds = |key: &[u8]| data.values.values().any(|value| value.expose_secret().trim_ascii() == key);
            self.store_key.as_ref().is_some_and(|key| holds(key.expose_secret().as_bytes()))
        };
        name == KEY_RING_SECRET
            || name.starts_with(ACCESS_KEY_SECRET_PREFIX)
            || self.store_secret.as_deref() == Some(name)
            || self.secrets.get(name).is_some_and(|data| {
                let is_token = data.secret_type == "kubernetes.io/service-account-token";
                data.secret_type.starts_with(SECRET_TYPE_PREFIX) || is_token || holds_store_key(data)
            })
    }
}
