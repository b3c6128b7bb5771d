//! Resources, compiled one at a time.

use std::collections::BTreeMap;
use std::sync::Arc;

use secrecy::SecretSlice;
use serde_json::Value;

use super::{Delegation, Provider, Role, Slot, StaticKey};
use crate::policy::{Pattern, Policy};
use crate::resources::{Kind, PolicySpec, full_name};
use crate::text::{Finding, json};

/// A team must not fill the operator's memory with them.
pub(super) const MAX_TEAM_WARNINGS: usize = 50;

#[derive(Default)]
pub struct Meta<'a> {
    pub name: &'a str,
    /// Zero in a folder, where the name decides who is first.
    pub created: i64,
    /// Its namespace, if that is not the installation's.
    pub team: Option<&'a str>,
}

/// One resource. An invalid one keeps its name and what it lays claim to, so that those who use it are denied and not
/// passed over.
#[derive(Debug)]
pub struct Entry<T> {
    /// The full name.
    pub name: Arc<str>,
    pub created: i64,
    /// Set for a team's.
    pub tenancy: Option<Box<Tenancy>>,
    pub reach: Reach,
    pub parsed: Result<T, Finding>,
    pub warnings: Vec<Finding>,
}

pub type ByName<T> = BTreeMap<Arc<str>, Arc<Entry<T>>>;
pub type Policies = ByName<Arc<Policy>>;

#[derive(Clone, Debug)]
pub struct Tenancy {
    pub namespace: String,
    pub spec_bytes: usize,
}

/// What a resource lays claim to, as far as that can be read.
#[derive(Clone, Debug, Default)]
pub struct Reach {
    pub aliases: Box<[String]>,
    pub wants_claim_flow: bool,
    pub is_anonymous: bool,
    /// That of a StaticKey.
    pub secrets: Box<[Box<str>]>,
    /// Of a Delegation. None at all means that they cannot be told.
    pub namespaces: Box<[Pattern]>,
}

impl Reach {
    fn of(spec: &Value) -> Self {
        let listed = |list: Option<&'_ Value>| list.map(json::items).unwrap_or_default().to_vec();
        let claim_flow = spec.get("policyClaim").filter(|flow| !flow.is_null());
        let pattern = |item: &Value| item.as_str().filter(|text| !text.is_empty()).map(Pattern::glob);
        Self {
            aliases: listed(claim_flow.unwrap_or(spec).get("aliases"))
                .iter()
                .filter_map(json::scalar)
                .map(String::from)
                .collect(),
            wants_claim_flow: claim_flow.is_some(),
            is_anonymous: [Some(spec), spec.get("document")].into_iter().flatten().any(asks_to_be_anonymous),
            secrets: spec.pointer("/secretRef/name").and_then(Value::as_str).map(Into::into).into_iter().collect(),
            namespaces: listed(spec.get("namespaces")).iter().map(pattern).collect::<Option<_>>().unwrap_or_default(),
        }
    }

    fn joined(&self, other: &Self) -> Self {
        let are_known = !self.namespaces.is_empty() && !other.namespaces.is_empty();
        Self {
            aliases: [&self.aliases[..], &other.aliases].concat().into(),
            wants_claim_flow: self.wants_claim_flow || other.wants_claim_flow,
            is_anonymous: self.is_anonymous || other.is_anonymous,
            secrets: [&self.secrets[..], &other.secrets].concat().into(),
            namespaces: if are_known {
                [&self.namespaces[..], &other.namespaces].concat().into()
            } else {
                Box::default()
            },
        }
    }
}

/// However the flag is misspelt or indented, the Policy may hold a Deny that unsigned requests must not lose.
fn asks_to_be_anonymous(object: &Value) -> bool {
    let mut members = object.as_object().into_iter().flatten();
    members.any(|(name, flag)| *flag != false && strsim::osa_distance(&name.to_lowercase(), "anonymous") <= 2)
}

impl<T> Entry<T> {
    fn new(meta: &Meta<'_>, spec: &Value, compile: impl FnOnce(&mut Vec<Finding>) -> Result<T, Finding>) -> Arc<Self> {
        let (mut reach, mut warnings) = (Reach::of(spec), Vec::new());
        let mut parsed = if spec.is_null() { Err(Finding::new("", "is required")) } else { compile(&mut warnings) };
        if meta.team.is_some() {
            let wanted = std::mem::take(&mut reach);
            if wanted.is_anonymous {
                parsed = Err(Finding::new("anonymous", "a team's Policy cannot be").help("ask an admin for one"));
            } else if !wanted.aliases.is_empty() {
                parsed = Err(Finding::new("aliases", "a team's resource can have none").help("remove them"));
            }
            warnings.truncate(MAX_TEAM_WARNINGS);
        }
        let tenancy = |namespace: &str| Tenancy { namespace: namespace.into(), spec_bytes: spec.to_string().len() };
        Arc::new(Self {
            name: full_name(meta.team, meta.name).into(),
            created: meta.created,
            tenancy: meta.team.map(tenancy).map(Box::new),
            reach,
            parsed: parsed.map_err(|error| error.under("spec")),
            warnings: warnings.iter().map(|warning| warning.clone().under("spec")).collect(),
        })
    }

    fn spoiled(&self, error: &Finding, twin: Option<&Reach>) -> Arc<Self> {
        Arc::new(Self {
            name: self.name.clone(),
            created: self.created,
            tenancy: self.tenancy.clone(),
            reach: twin.map_or_else(|| self.reach.clone(), |twin| self.reach.joined(twin)),
            parsed: Err(error.clone()),
            warnings: Vec::new(),
        })
    }

    pub fn team(&self) -> Option<&str> {
        self.tenancy.as_ref().map(|tenancy| tenancy.namespace.as_str())
    }

    pub fn names(&self, namespace: &str) -> bool {
        self.reach.namespaces.iter().any(|pattern| pattern.matches_text(namespace))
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
    Delegation(Arc<Entry<Delegation>>),
    StaticKey(Arc<Entry<StaticKey>>),
    Secret(Arc<Data>),
    ConfigMap(Arc<Data>),
}

/// These fields restrict, so one with nothing in it does not mean their default.
fn refuse_blanks(spec: &Value, paths: &[&str]) -> Result<(), Finding> {
    let is_blank = |path: &&&str| spec.pointer(&format!("/{}", path.replace('.', "/"))).is_some_and(Value::is_null);
    paths.iter().find(is_blank).map_or(Ok(()), |path| Err(Finding::blank(*path)))
}

impl Item {
    pub fn compile(kind: Kind, meta: &Meta<'_>, spec: &Value) -> Self {
        match kind {
            Kind::Provider => Self::Provider(Entry::new(meta, spec, |warnings| {
                refuse_blanks(spec, &["policyClaim.allowedPolicies"])?;
                Provider::compile(json::typed(spec)?, warnings)
            })),
            Kind::Role => {
                Self::Role(Entry::new(meta, spec, |warnings| Role::compile(json::typed(spec)?, meta.team, warnings)))
            }
            Kind::Delegation => Self::Delegation(Entry::new(meta, spec, |warnings| {
                refuse_blanks(spec, &["trust"])?;
                Delegation::compile(json::typed(spec)?, warnings)
            })),
            Kind::StaticKey => Self::StaticKey(Entry::new(meta, spec, |_| {
                refuse_blanks(spec, &["narrowedBy", "expires"])?;
                StaticKey::compile(json::typed(spec)?)
            })),
            Kind::Policy => Self::Policy(Entry::new(meta, spec, |warnings| {
                let spec: PolicySpec = json::typed(spec)?;
                let compile = if meta.team.is_some() { Policy::compile_for_team } else { Policy::compile };
                let compiled = compile(&full_name(meta.team, meta.name), &spec.document)
                    .map_err(|error| error.under("document"))?;
                warnings.extend(
                    compiled
                        .warnings
                        .into_iter()
                        .take(if meta.team.is_some() { MAX_TEAM_WARNINGS } else { usize::MAX })
                        .map(|warning| warning.under("document")),
                );
                for (index, alias) in spec.aliases.iter().enumerate() {
                    if alias.contains(',') || alias.trim() != alias || alias.is_empty() {
                        let finding = Finding::new(format!("aliases[{index}]"), "no claim can select this alias");
                        warnings.push(finding.help("a claim is split on commas and trimmed"));
                    }
                }
                if spec.anonymous {
                    compiled.policy.check_public().map_err(|error| error.under("document"))?;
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
            Self::Delegation(entry) => (Slot::Resource(Kind::Delegation), &entry.name),
            Self::StaticKey(entry) => (Slot::Resource(Kind::StaticKey), &entry.name),
            Self::Secret(data) => (Slot::Secret, &data.name),
            Self::ConfigMap(data) => (Slot::ConfigMap, &data.name),
        }
    }

    pub fn team(&self) -> Option<&str> {
        match self {
            Self::Role(entry) => entry.team(),
            Self::Policy(entry) => entry.team(),
            _ => None,
        }
    }

    /// The same resource, made invalid by something outside its spec, and with the reach of its `twin` too.
    pub fn spoiled(&self, error: &Finding, twin: Option<&Self>) -> Self {
        let twin = match twin {
            Some(Self::Provider(entry)) => Some(&entry.reach),
            Some(Self::Role(entry)) => Some(&entry.reach),
            Some(Self::Policy(entry)) => Some(&entry.reach),
            Some(Self::Delegation(entry)) => Some(&entry.reach),
            Some(Self::StaticKey(entry)) => Some(&entry.reach),
            _ => None,
        };
        let emptied = |data: &Data| {
            Arc::new(Data { name: data.name.clone(), secret_type: data.secret_type.clone(), values: BTreeMap::new() })
        };
        match self {
            Self::Provider(entry) => Self::Provider(entry.spoiled(error, twin)),
            Self::Role(entry) => Self::Role(entry.spoiled(error, twin)),
            Self::Policy(entry) => Self::Policy(entry.spoiled(error, twin)),
            Self::Delegation(entry) => Self::Delegation(entry.spoiled(error, twin)),
            Self::StaticKey(entry) => Self::StaticKey(entry.spoiled(error, twin)),
            Self::Secret(data) => Self::Secret(emptied(data)),
            Self::ConfigMap(data) => Self::ConfigMap(emptied(data)),
        }
    }
}
