//! Resources in; an immutable configuration and a verdict for each resource out.
//!
//! Each resource is compiled once, when it arrives. A snapshot only indexes the compiled ones,
//! so building a new one after an edit is cheap however many there are.

mod connection;
mod inputs;
mod lint;
pub mod manifest;
mod matching;
pub mod placement;
mod problem;
mod provider;
mod public_issuers;
mod revocation;
mod role;
mod service_accounts;
mod slot;
mod status;
#[cfg(test)]
pub mod tests;
mod verdict;

use std::collections::{BTreeMap, HashMap, HashSet};
use std::sync::{Arc, OnceLock};

pub use connection::Connection;
pub use inputs::{Data, Entry, Inputs, Item, Meta};
pub use matching::Miss;
pub use problem::{Problem, State};
pub use provider::{ClaimFlow, Provider};
pub use revocation::Revocation;
pub use role::{Limits, Role};
pub use slot::Slot;
pub use verdict::Verdict;

use crate::policy::Policy;
use crate::resources::{CLAIM_ROLE_PREFIX, ROLE_ARN_PREFIX};

/// What a name or an alias stands for.
#[derive(Clone, Debug, PartialEq)]
pub enum Named<T> {
    One(T),
    Unknown,
    /// An alias that several resources claim.
    Ambiguous,
}

type Aliases = HashMap<String, Vec<Arc<str>>>;

#[derive(Default)]
pub struct Snapshot {
    pub inputs: Inputs,
    /// For each valid provider, with its Secrets and ConfigMaps read.
    pub connections: BTreeMap<Arc<str>, Connection>,
    /// The provider that holds the claim flow, valid or not.
    pub claim_provider: Option<Arc<str>>,
    policy_aliases: Aliases,
    role_aliases: Aliases,
    policy_names_hash: OnceLock<String>,
    policies_of_service_accounts: OnceLock<HashSet<String>>,
}

impl Snapshot {
    pub fn build(inputs: Inputs) -> Self {
        let claimants = inputs.providers.values().filter(|entry| entry.wants_claim_flow && !inputs.hides_claim_flow);
        let claim_provider = claimants.min_by_key(|entry| (entry.created, &entry.name));
        let (mut policy_aliases, mut role_aliases) = (Aliases::new(), Aliases::new());
        for entry in inputs.policies.values() {
            index(&mut policy_aliases, &entry.aliases, &entry.name);
        }
        for entry in inputs.roles.values() {
            index(&mut role_aliases, &entry.aliases, &entry.name);
        }
        if let Some(entry) = claim_provider {
            index(&mut role_aliases, &entry.aliases, &claim_role(&entry.name).into());
        }
        let connections = inputs
            .providers
            .iter()
            .filter_map(|(name, entry)| Some((name.clone(), entry.parsed.as_ref().ok()?.connect(&inputs))))
            .collect();
        let claim_provider = claim_provider.map(|entry| entry.name.clone());
        Self { inputs, connections, claim_provider, policy_aliases, role_aliases, ..Self::default() }
    }

    /// The provider, if it may be believed.
    pub fn provider(&self, name: &str) -> Option<&Provider> {
        self.connections.get(name).filter(|connection| !connection.is_forbidden())?;
        self.inputs.providers.get(name)?.parsed.as_ref().ok()
    }

    pub fn role(&self, name: &str) -> Option<&Role> {
        self.inputs.roles.get(name)?.parsed.as_ref().ok()
    }

    /// The name of every role, the claim flow first.
    pub fn role_names(&self) -> impl Iterator<Item = String> {
        self.claim_provider
            .as_deref()
            .map(claim_role)
            .into_iter()
            .chain(self.inputs.roles.keys().map(|name| name.to_string()))
    }

    /// Whether any role of this provider does, the claim flow included.
    pub fn allows_access_keys(&self, provider: &str) -> bool {
        let roles = self.inputs.roles.values().filter_map(|entry| entry.parsed.as_ref().ok());
        let roles = roles.filter(|role| role.spec.provider == provider).map(|role| role.limits);
        let flow = self.provider(provider).and_then(|provider| Some(provider.claim_flow.as_ref()?.limits));
        roles.chain(flow).any(|limits| limits.access_keys.is_some())
    }

    /// The role that an ARN names: a RolePolicy, or `claims@<provider>`.
    pub fn role_by_arn<'a>(&'a self, arn: &'a str) -> Named<&'a str> {
        let exists = |name: &&str| match name.strip_prefix(CLAIM_ROLE_PREFIX) {
            Some(provider) => self.inputs.providers.get(provider).is_some_and(|entry| entry.wants_claim_flow),
            None => self.inputs.roles.contains_key(*name),
        };
        arn.strip_prefix(ROLE_ARN_PREFIX).filter(exists).map_or_else(|| by_alias(&self.role_aliases, arn), Named::One)
    }

    /// The Policy that a claim's value names. A name beats an alias.
    pub fn policy_by_claim(&self, value: &str) -> Named<&Entry<Arc<Policy>>> {
        let named = |name: &str| self.inputs.policies.get(name).map(|entry| Named::One(&**entry));
        named(value).unwrap_or_else(|| match by_alias(&self.policy_aliases, value) {
            Named::One(name) => named(name).unwrap_or(Named::Unknown),
            Named::Unknown => Named::Unknown,
            Named::Ambiguous => Named::Ambiguous,
        })
    }

    /// Changes whenever a claim's value could come to name another Policy.
    pub fn policy_names_hash(&self) -> &str {
        self.policy_names_hash.get_or_init(|| {
            let names: Vec<_> = self.inputs.policies.values().map(|entry| (&entry.name, &entry.aliases)).collect();
            matching::hash(&(names, self.inputs.has_unreadable))
        })
    }
}

pub fn claim_role(provider: &str) -> String {
    format!("{CLAIM_ROLE_PREFIX}{provider}")
}

pub fn role_arn(role: &str) -> String {
    format!("{ROLE_ARN_PREFIX}{role}")
}

fn index(aliases: &mut Aliases, claimed: &[String], name: &Arc<str>) {
    for alias in claimed {
        let holders = aliases.entry(alias.clone()).or_default();
        if holders.last() != Some(name) {
            holders.push(name.clone());
        }
    }
}

fn by_alias<'a>(aliases: &'a Aliases, alias: &str) -> Named<&'a str> {
    match aliases.get(alias).map(Vec::as_slice) {
        Some([name]) => Named::One(name),
        Some(_) => Named::Ambiguous,
        None => Named::Unknown,
    }
}
