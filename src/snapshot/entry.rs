//! One resource, compiled when it arrives.

use std::collections::BTreeMap;
use std::sync::Arc;

use jiff::Timestamp;
use serde::de::DeserializeOwned;
use serde_json::Value;

use super::ObjectKind;
use crate::policy::{Pattern, Policy};
use crate::resources::{Delivery, Kind, full_name};
use crate::text::{Finding, json, member};

/// The compiled form of a kind's spec.
pub trait Compile: Sized {
    type Spec: DeserializeOwned;

    /// Refuses a name that Kubernetes takes and this kind cannot have.
    fn check_name(_name: &str) -> Result<(), Finding> {
        Ok(())
    }

    /// Checks all that can be checked without any other resource. Paths in findings are relative to the spec.
    fn compile(spec: Self::Spec, meta: &Meta<'_>, warnings: &mut Vec<Finding>) -> Result<Self, Finding>;

    /// Lists the objects that it names in its own namespace.
    fn dependencies(&self) -> Vec<(ObjectKind, &str)>;

    /// Gives the bytes that it counts for against a team's limit, if that is more than the text of its spec.
    fn weight(&self) -> usize {
        0
    }
}

/// A team must not fill the operator's memory with warnings.
pub(super) const MAX_TEAM_WARNINGS: usize = 50;

#[derive(Default)]
pub struct Meta<'a> {
    pub name: &'a str,
    /// The time of creation is the epoch in a folder, where the name decides who is first.
    pub created: Timestamp,
    /// The team is the resource's namespace, if that is not the installation's.
    pub team: Option<&'a str>,
    pub instance: Instance,
}

/// What only a cluster knows of a resource. All but the uid is read of a WorkloadKey alone.
#[derive(Clone, Debug, Default)]
pub struct Instance {
    pub uid: String,
    /// This digest changes with the spec, the labels and the annotations.
    pub edit: String,
    /// This is a digest of the annotation that asks for a rotation.
    pub rotation: Option<String>,
    pub delivery: Delivery,
}

/// One resource. An invalid one keeps its name and what it lays claim to, so that those who use it are denied and not
/// passed over.
#[derive(Debug)]
pub struct Entry<T> {
    /// The name is the full name, which has the team in it.
    pub name: Arc<str>,
    pub created: Timestamp,
    /// Only a team's resource has this.
    pub tenancy: Option<Box<Tenancy>>,
    pub declared: Declared,
    pub parsed: Result<T, Finding>,
    pub warnings: Vec<Finding>,
}

pub type ByName<T> = BTreeMap<Arc<str>, Arc<Entry<T>>>;
pub type Policies = ByName<Arc<Policy>>;

#[derive(Clone, Debug)]
pub struct Tenancy {
    pub namespace: String,
    pub uid: String,
    pub spec_bytes: usize,
}

/// The values that decide whether a resource is within its team's limits.
#[derive(Clone, Copy, Debug)]
pub struct Footprint {
    pub created: Timestamp,
    pub spec_bytes: usize,
}

/// The aliases, flags and names that a resource declares, as far as they can be read even from an invalid spec.
#[derive(Clone, Debug, Default)]
pub struct Declared {
    pub aliases: Box<[String]>,
    pub wants_claim_flow: bool,
    pub is_anonymous: bool,
    /// A StaticKey or a Store names its Secret here.
    pub secrets: Box<[Box<str>]>,
    /// Only a Delegation has these patterns, and it has none if they cannot be told.
    pub namespaces: Box<[Pattern]>,
}

impl Declared {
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

impl<T: Compile> Entry<T> {
    pub(super) fn compile(kind: Kind, meta: &Meta<'_>, spec: &Value) -> Arc<Self> {
        let mut warnings = Vec::new();
        let mut compile = || {
            if spec.is_null() {
                return Err(Finding::new("", "is required"));
            }
            refuse_blanks(spec, kind.info().never_blank)?;
            for field in kind.info().never_blank_within {
                spec.get(field).map_or(Ok(()), |value| refuse_any_blank(value, field))?;
            }
            T::compile(json::typed(spec)?, meta, &mut warnings)
        };
        let mut parsed = compile();
        let mut declared = Declared::of(spec);
        if meta.team.is_some() {
            let wanted = std::mem::take(&mut declared);
            if wanted.is_anonymous {
                parsed = Err(Finding::new("anonymous", "a team's Policy cannot be").help("ask an admin for one"));
            } else if !wanted.aliases.is_empty() {
                parsed = Err(Finding::new("aliases", "a team's resource can have none").help("remove them"));
            }
            warnings.truncate(MAX_TEAM_WARNINGS);
        }
        let tenancy = |namespace: &str| Tenancy {
            namespace: namespace.into(),
            uid: meta.instance.uid.clone(),
            spec_bytes: spec.to_string().len(),
        };
        Arc::new(Self {
            name: full_name(meta.team, meta.name).into(),
            created: meta.created,
            tenancy: meta.team.map(tenancy).map(Box::new),
            declared,
            parsed: T::check_name(meta.name).and(parsed.map_err(|error| error.under("spec"))),
            warnings: warnings.iter().map(|warning| warning.clone().under("spec")).collect(),
        })
    }

    /// Gives what it counts for against its team's limits.
    pub(super) fn footprint(&self) -> Footprint {
        let spec_bytes = self.tenancy.as_ref().map_or(0, |tenancy| tenancy.spec_bytes);
        Footprint { created: self.created, spec_bytes: spec_bytes.max(self.parsed.as_ref().map_or(0, T::weight)) }
    }
}

impl<T> Entry<T> {
    pub(super) fn invalidated(&self, error: &Finding, duplicate: Option<&Declared>) -> Arc<Self> {
        Arc::new(Self {
            name: self.name.clone(),
            created: self.created,
            tenancy: self.tenancy.clone(),
            declared: duplicate.map_or_else(|| self.declared.clone(), |other| self.declared.joined(other)),
            parsed: Err(error.clone()),
            warnings: Vec::new(),
        })
    }

    pub fn team(&self) -> Option<&str> {
        self.tenancy.as_ref().map(|tenancy| tenancy.namespace.as_str())
    }

    pub fn names(&self, namespace: &str) -> bool {
        self.declared.namespaces.iter().any(|pattern| pattern.matches_text(namespace))
    }
}

fn refuse_blanks(spec: &Value, paths: &[&str]) -> Result<(), Finding> {
    let is_blank = |path: &&&str| spec.pointer(&format!("/{}", path.replace('.', "/"))).is_some_and(Value::is_null);
    paths.iter().find(is_blank).map_or(Ok(()), |path| Err(Finding::blank(*path)))
}

fn refuse_any_blank(value: &Value, path: &str) -> Result<(), Finding> {
    match value {
        Value::Null => Err(Finding::blank(path)),
        Value::Object(members) => {
            members.iter().try_for_each(|(name, value)| refuse_any_blank(value, &member(path, name)))
        }
        Value::Array(items) => {
            items.iter().enumerate().try_for_each(|(index, item)| refuse_any_blank(item, &format!("{path}[{index}]")))
        }
        _ => Ok(()),
    }
}
