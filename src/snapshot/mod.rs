//! A snapshot turns the resources into an immutable configuration, and a verdict for each of them.
//!
//! Each resource is compiled once, when it arrives. A snapshot only indexes the compiled ones,
//! so building a new one after an edit is cheap however many there are.

mod bucket;
mod bucket_rule;
mod connection;
mod delegation;
mod endpoint;
mod entry;
mod inputs;
mod item;
mod judge;
mod judge_buckets;
mod judge_keys;
mod judge_teams;
mod lint;
pub mod manifest;
mod matching;
mod namespaces;
mod object_kind;
pub mod placement;
mod policy;
mod problem;
mod provider;
mod public_issuers;
mod references;
mod revocation;
mod role;
#[cfg(test)]
mod route_tests;
mod routes;
mod secret_template;
mod seen;
mod service_accounts;
mod settings;
mod static_key;
mod status;
mod store;
mod store_keys;
mod team;
mod team_buckets;
mod team_delegations;
#[cfg(test)]
pub mod tests;
mod trail;
mod trust;
mod verdict;
mod workload_key;

use std::collections::{BTreeMap, HashMap, HashSet};
use std::sync::{Arc, OnceLock};

use secrecy::ExposeSecret;

pub use bucket::Bucket;
pub use connection::Connection;
pub use delegation::Delegation;
pub use endpoint::{Endpoint, StoreKeyPair};
pub use entry::{ByName, Entry, Footprint, Instance, Meta, Policies};
pub use inputs::{Inputs, NamespaceMeta, Unreadable};
pub use item::{ByKind, Data, Item};
pub use matching::Miss;
pub use object_kind::ObjectKind;
pub use problem::Problem;
pub use provider::{ClaimFlow, Provider, WELL_KNOWN};
#[cfg(test)]
pub use public_issuers::owner_claims;
pub use revocation::Revocation;
pub use role::{Limits, Role};
pub use routes::{Route, Routes};
pub use secret_template::{Placeholder, SecretTemplate};
pub use seen::{Record, SEEN_BUCKETS_SECRET, SeenBuckets};
pub use service_accounts::{NAME as ACCOUNT_NAME, NAMESPACE as ACCOUNT_NAMESPACE};
pub use settings::{DefaultStore, Settings};
pub use static_key::{Pairs, StaticKey};
pub use store::{Store, check_store_url, check_work_bucket};
pub use team::Team;
pub use team_delegations::TeamDelegations;
pub use trust::NAMESPACE_VARIABLE;
pub use verdict::Verdict;
pub use workload_key::{MAX_PAIRS, Pair, WorkloadKey};

use self::store_keys::StoreKeys;
use self::trail::TrailPolicies;
use crate::credentials::sha256_text;
use crate::policy::Policy;
use crate::resources::{CLAIM_ROLE_PREFIX, ROLE_ARN_PREFIX, split_name};

/// The resource that a name or an alias stands for.
#[derive(Clone, Debug, PartialEq)]
pub enum Named<T> {
    One(T),
    Unknown,
    /// Several resources claim the alias.
    Ambiguous,
}

type Aliases = HashMap<String, Vec<Arc<str>>>;

#[derive(Default)]
pub struct Snapshot {
    pub inputs: Inputs,
    /// Each valid provider has a connection, with its Secrets and ConfigMaps read.
    pub connections: BTreeMap<Arc<str>, Connection>,
    /// This provider, valid or not, holds the claim flow.
    pub claim_provider: Option<Arc<str>>,
    pub pairs: Pairs,
    /// Each valid Store has an endpoint, with its Secret read.
    pub endpoints: BTreeMap<Arc<str>, Result<Endpoint, Problem>>,
    pub routes: Routes,
    /// These Policies, valid or not, decide unsigned requests.
    pub anonymous: Vec<Arc<Entry<Arc<Policy>>>>,
    trail: Option<TrailPolicies>,
    policy_aliases: Aliases,
    role_aliases: Aliases,
    workload_pairs: OnceLock<workload_key::PairsById>,
    secret_digests: OnceLock<HashSet<String>>,
    policy_names_hash: OnceLock<String>,
    policies_of_service_accounts: OnceLock<HashSet<String>>,
}

impl Snapshot {
    pub fn build(inputs: Inputs) -> Self {
        let claimants =
            inputs.providers.values().filter(|entry| entry.declared.wants_claim_flow && !inputs.unreadable.claim_flow);
        let claim_provider = claimants.min_by_key(|entry| (entry.created, &entry.name));
        let (mut policy_aliases, mut role_aliases) = (Aliases::new(), Aliases::new());
        for entry in inputs.policies.values() {
            index(&mut policy_aliases, &entry.declared.aliases, &entry.name);
        }
        for entry in inputs.roles.values() {
            index(&mut role_aliases, &entry.declared.aliases, &entry.name);
        }
        if let Some(entry) = claim_provider {
            index(&mut role_aliases, &entry.declared.aliases, &claim_role(&entry.name).into());
        }
        let store_keys = StoreKeys::of(&inputs);
        let holds_store_key = &|secret: &str| store_keys.are_in(secret);
        let connections = inputs
            .providers
            .iter()
            .filter_map(|(name, entry)| {
                Some((name.clone(), entry.parsed.as_ref().ok()?.connect(&inputs, holds_store_key)))
            })
            .collect();
        let claim_provider = claim_provider.map(|entry| entry.name.clone());
        let keys = inputs.static_keys.iter();
        let pair = |key: &StaticKey| key.pair(&inputs, holds_store_key, |id| store_keys.has_id(id));
        let pairs = keys.filter_map(|(name, entry)| Some((name.clone(), pair(entry.parsed.as_ref().ok()?))));
        let pairs = Pairs::new(pairs.collect());
        let anonymous = inputs.policies.values().filter(|entry| entry.declared.is_anonymous).cloned().collect();
        let stores = inputs.stores.iter().filter_map(|(name, entry)| Some((name, entry.parsed.as_ref().ok()?)));
        let endpoints = stores.map(|(name, store)| (name.clone(), store.connect(name, &inputs))).collect();
        let routes = Routes::new(&inputs);
        Self {
            trail: inputs.settings.audit_bucket.as_deref().and_then(TrailPolicies::new),
            inputs,
            connections,
            claim_provider,
            pairs,
            endpoints,
            routes,
            anonymous,
            policy_aliases,
            role_aliases,
            ..Self::default()
        }
    }

    /// Gives the provider, if it may be believed.
    pub fn provider(&self, name: &str) -> Option<&Provider> {
        self.connections.get(name).filter(|connection| !connection.is_forbidden())?;
        self.inputs.providers.get(name)?.parsed.as_ref().ok()
    }

    pub fn role_entry(&self, name: &str) -> Option<&Arc<Entry<Role>>> {
        match split_name(name) {
            (Some(namespace), name) => self.inputs.team(namespace)?.roles.get(name),
            (None, name) => self.inputs.roles.get(name),
        }
    }

    pub fn role(&self, name: &str) -> Option<&Role> {
        self.role_entry(name)?.parsed.as_ref().ok()
    }

    /// Only an admin's role can be among them.
    pub fn auditor_roles(&self) -> impl Iterator<Item = &str> {
        let roles = self.inputs.roles.values();
        roles.filter(|entry| entry.parsed.as_ref().is_ok_and(|role| role.spec.auditor)).map(|entry| &*entry.name)
    }

    pub fn static_key(&self, name: &str) -> Option<&StaticKey> {
        self.inputs.static_keys.get(name)?.parsed.as_ref().ok()
    }

    pub fn static_key_version(&self, name: &str) -> Option<String> {
        Some(self.pairs.of(name)?.as_ref().ok()?.version(self.inputs.static_keys.get(name)?.created))
    }

    /// Gives the policy that a caller holds beside their own, if there is an audit bucket.
    pub fn trail_policy(&self, is_auditor: bool) -> Option<&Arc<Policy>> {
        self.trail.as_ref().map(|policies| policies.of(is_auditor))
    }

    /// Whether the text is the secret half of a StaticKey's pair, or of a store's.
    pub fn is_secret_key(&self, text: &str) -> bool {
        let digests = self.secret_digests.get_or_init(|| {
            let of_stores = self.endpoints.values().flatten().map(|endpoint| &endpoint.key.secret);
            let all = self.pairs.secrets().chain(of_stores).chain(&self.inputs.settings.store_key);
            all.map(|secret| sha256_text(secret.expose_secret().as_bytes())).collect()
        });
        digests.contains(&sha256_text(text.as_bytes()))
    }

    /// Gives the value of `bucketpass:namespace` for a role.
    pub fn namespace_of<'a>(&'a self, role: &'a str) -> Option<&'a str> {
        split_name(role).0.or(self.inputs.namespace())
    }

    /// Lists the name of each of the admin's roles, the claim flow first.
    pub fn role_names(&self) -> impl Iterator<Item = String> {
        self.claim_provider
            .as_deref()
            .map(claim_role)
            .into_iter()
            .chain(self.inputs.roles.keys().map(|name| name.to_string()))
    }

    /// Lists the roles of those teams that `wanted` picks, by their namespace and a Delegation that names it.
    pub fn team_role_names(&self, wanted: impl Fn(&str, &Delegation) -> bool) -> impl Iterator<Item = String> {
        let teams = self.inputs.delegated_teams().filter(move |(namespace, _)| {
            let naming = self.inputs.delegations_of(namespace);
            naming.into_iter().flat_map(|entry| &entry.parsed).any(|delegation| wanted(namespace, delegation))
        });
        teams.flat_map(|(_, team)| team.roles.values().map(|entry| entry.name.to_string()))
    }

    /// Whether any role of this provider allows access keys, the claim flow and the teams' roles included.
    pub fn allows_access_keys(&self, provider: &str) -> bool {
        let roles = self.inputs.roles.values().filter_map(|entry| entry.parsed.as_ref().ok());
        let of_teams = self.inputs.delegations.values().flat_map(|entry| &entry.parsed).map(|each| &each.widest_role);
        let roles = roles.chain(of_teams).filter(|role| role.spec.provider == provider).map(|role| role.limits);
        let flow = self.provider(provider).and_then(|provider| Some(provider.claim_flow.as_ref()?.limits));
        roles.chain(flow).any(|limits| limits.access_keys.is_some())
    }

    /// Finds the role that an ARN names: a RolePolicy, or `claims@<provider>`. A name beats an alias, unless it is a
    /// team's.
    pub fn role_by_arn<'a>(&'a self, arn: &'a str) -> Named<&'a str> {
        let exists = |name: &&str| match name.strip_prefix(CLAIM_ROLE_PREFIX) {
            Some(provider) => self.inputs.providers.get(provider).is_some_and(|entry| entry.declared.wants_claim_flow),
            None => self.inputs.roles.contains_key(*name),
        };
        let name = arn.strip_prefix(ROLE_ARN_PREFIX);
        match name.filter(exists).map_or_else(|| by_alias(&self.role_aliases, arn), Named::One) {
            Named::Unknown => name.filter(|name| self.role_entry(name).is_some()).map_or(Named::Unknown, Named::One),
            of_admin => of_admin,
        }
    }

    /// Finds the Policy that a claim's value names. A name beats an alias.
    pub fn policy_by_claim(&self, value: &str) -> Named<&Entry<Arc<Policy>>> {
        let named = |name: &str| self.inputs.policies.get(name).map(|entry| Named::One(&**entry));
        named(value).unwrap_or_else(|| match by_alias(&self.policy_aliases, value) {
            Named::One(name) => named(name).unwrap_or(Named::Unknown),
            Named::Unknown => Named::Unknown,
            Named::Ambiguous => Named::Ambiguous,
        })
    }

    /// Gives a hash that changes whenever a claim's value could come to name another Policy.
    pub fn policy_names_hash(&self) -> &str {
        self.policy_names_hash.get_or_init(|| {
            let names: Vec<_> =
                self.inputs.policies.values().map(|entry| (&entry.name, &entry.declared.aliases)).collect();
            matching::hash(&(names, self.inputs.unreadable.any))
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
