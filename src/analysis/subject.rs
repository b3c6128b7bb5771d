//! A configuration, and those in it who hold policies.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;

use jiff::Timestamp;

use crate::access::Principal;
use crate::credentials::Grant;
use crate::policy::Policy;
use crate::resources::{CLAIM_ROLE_PREFIX, Kind, split_name};
use crate::snapshot::{Item, Snapshot, claim_role};

pub struct Configuration<'a> {
    pub snapshot: &'a Snapshot,
    /// Bare policies stand for themselves, each under its name. An invalid one is `None`.
    pub bare: BTreeMap<String, Option<Arc<Policy>>>,
    /// It is true for the new side of a comparison.
    pub is_new: bool,
    pub now: Timestamp,
}

/// The resource and the field in which something is written.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct Source {
    pub is_new: bool,
    /// A bare policy has no kind.
    pub kind: Option<Kind>,
    pub name: String,
    pub path: String,
}

#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub enum Subject {
    Anonymous,
    /// A provider stands for all its roles.
    Provider(String),
    /// The claim flow counts as a role too.
    Role(String),
    /// This subject stands for whatever roles the teams may write for the provider.
    Teams(String),
    StaticKey(String),
    Policy(String),
    /// These three hold no policies of their own, and have only settings.
    Store(String),
    Bucket(String),
    WorkloadKey(String),
}

impl Subject {
    pub fn name(&self) -> String {
        match self {
            Self::Anonymous => "anonymous".into(),
            Self::Teams(provider) => format!("teams@{provider}"),
            Self::Provider(name)
            | Self::Role(name)
            | Self::StaticKey(name)
            | Self::Policy(name)
            | Self::Store(name)
            | Self::Bucket(name)
            | Self::WorkloadKey(name) => name.clone(),
        }
    }

    pub fn kind(&self) -> &'static str {
        match self {
            Self::Anonymous => "anonymous",
            Self::Provider(_) => "provider",
            Self::Role(_) => "role",
            Self::Teams(_) => "teams",
            Self::StaticKey(_) => "static key",
            Self::Policy(_) => "policy",
            Self::Store(_) => "store",
            Self::Bucket(_) => "bucket",
            Self::WorkloadKey(_) => "workload key",
        }
    }

    /// Gives the condition keys that say who is calling. A key that the subject never has is `None`.
    pub(super) fn principal_keys(&self) -> Vec<(&'static str, Option<String>)> {
        let principal = match self {
            Self::Role(name) => Principal::Role(Box::new(Grant { role: name.clone(), ..Grant::default() }), None),
            Self::StaticKey(name) => Principal::StaticKey { name: name.clone(), username: None, version: None },
            Self::Anonymous => Principal::Anonymous,
            Self::Provider(_)
            | Self::Teams(_)
            | Self::Policy(_)
            | Self::Store(_)
            | Self::Bucket(_)
            | Self::WorkloadKey(_) => {
                return Vec::new();
            }
        };
        principal.fixed_keys()
    }

    /// Gives the name of the provider whose claim flow it is.
    pub(super) fn claim_flow(&self) -> Option<&str> {
        if let Self::Role(name) = self { name.strip_prefix(CLAIM_ROLE_PREFIX) } else { None }
    }
}

impl Configuration<'_> {
    pub(super) fn subjects(&self) -> BTreeSet<Subject> {
        let inputs = &self.snapshot.inputs;
        let items = inputs.items().chain(inputs.delegated_teams().flat_map(|(_, team)| team.items()));
        let mut all: BTreeSet<Subject> = items.filter_map(|item| self.subject_of(&item)).collect();
        all.extend(self.bare.keys().cloned().map(Subject::Policy));
        all
    }

    /// Finds whose access a resource defines. A new kind that grants anything needs a subject, or settings that `diff`
    /// compares.
    fn subject_of(&self, item: &Item) -> Option<Subject> {
        match item {
            Item::Provider(entry) => {
                let has_claim_flow = self.snapshot.claim_provider.as_ref() == Some(&entry.name);
                has_claim_flow.then(|| Subject::Role(claim_role(&entry.name)))
            }
            Item::Role(entry) => Some(Subject::Role(entry.name.to_string())),
            Item::Policy(entry) => entry.declared.is_anonymous.then_some(Subject::Anonymous),
            Item::Delegation(entry) => Some(Subject::Teams(entry.parsed.as_ref().ok()?.spec.provider.clone())),
            Item::StaticKey(entry) => Some(Subject::StaticKey(entry.name.to_string())),
            // `buckets` compares these two.
            Item::Store(_) | Item::Bucket(_) => None,
            // `workload_keys` compares these. What one may do is what its role may.
            Item::WorkloadKey(_) => None,
            Item::Secret(_) | Item::ConfigMap(_) => None,
        }
    }

    /// Whether the resource is among the files, valid or not.
    pub(super) fn has(&self, kind: Kind, name: &str) -> bool {
        let inputs = &self.snapshot.inputs;
        match split_name(name) {
            (Some(namespace), local) if kind.is_for_teams() => {
                inputs.team(namespace).and_then(|team| team.get(kind, local))
            }
            _ if kind.counts_anywhere() => inputs.get(kind, name),
            (_, local) => inputs.get(kind, local),
        }
        .is_some()
    }

    pub(super) fn is_auditor(&self, subject: &Subject) -> bool {
        match subject {
            Subject::Role(name) => self.snapshot.role(name).is_some_and(|role| role.spec.auditor),
            Subject::StaticKey(name) => self.snapshot.static_key(name).is_some_and(|key| key.spec.auditor),
            _ => false,
        }
    }

    pub fn has_subjects(&self) -> bool {
        !self.subjects().is_empty()
    }

    pub(super) fn source(&self, kind: Kind, name: &str, path: impl Into<String>) -> Source {
        Source { is_new: self.is_new, kind: Some(kind), name: name.into(), path: path.into() }
    }

    /// Points at a field of the resource that defines the subject.
    pub(super) fn source_of(&self, subject: &Subject, path: &str) -> Source {
        let inputs = &self.snapshot.inputs;
        let first = |name: Option<&Arc<str>>| name.map_or(String::new(), ToString::to_string);
        match (subject, subject.claim_flow()) {
            (_, Some(provider)) => self.source(Kind::Provider, provider, path.replacen("spec", "spec.policyClaim", 1)),
            (Subject::Provider(name), _) => self.source(Kind::Provider, name, path),
            (Subject::Role(name), _) => self.source(Kind::Role, name, path),
            (Subject::StaticKey(name), _) => self.source(Kind::StaticKey, name, path),
            (Subject::Store(name), _) => self.source(Kind::Store, name, path),
            (Subject::WorkloadKey(name), _) => self.source(Kind::WorkloadKey, name, path),
            (Subject::Bucket(name), _) => {
                self.source(Kind::Bucket, self.snapshot.routes.holder(name).map_or(name, |entry| &entry.name), path)
            }
            (Subject::Anonymous, _) => {
                self.source(Kind::Policy, &first(self.snapshot.anonymous.first().map(|entry| &entry.name)), path)
            }
            (Subject::Teams(provider), _) => {
                let entry = inputs
                    .delegations
                    .values()
                    .find(|entry| entry.parsed.as_ref().is_ok_and(|each| each.spec.provider == *provider));
                self.source(Kind::Delegation, &first(entry.map(|entry| &entry.name)), path)
            }
            (Subject::Policy(name), _) => Source { kind: None, ..self.source(Kind::Policy, name, "") },
        }
    }

    /// Gives the name of the provider whose tokens the subject takes.
    pub(super) fn provider_name<'a>(&'a self, subject: &'a Subject) -> Option<&'a str> {
        match subject {
            Subject::Role(name) => subject.claim_flow().or_else(|| Some(&self.snapshot.role(name)?.spec.provider)),
            Subject::Teams(provider) | Subject::Provider(provider) => Some(provider),
            Subject::Anonymous
            | Subject::StaticKey(_)
            | Subject::Policy(_)
            | Subject::Store(_)
            | Subject::Bucket(_)
            | Subject::WorkloadKey(_) => None,
        }
    }
}
