//! The access that the admin's Delegations allow one team with one provider.

use std::collections::BTreeMap;
use std::sync::Arc;

use super::matching::hash;
use super::{Delegation, Inputs, Limits, Problem};
use crate::claims::Claims;
use crate::policy::Policy;
use crate::resources::Reason;
use crate::text::{Finding, quote};

/// Delegations that apply to one team. Those for one provider are always at least one.
#[derive(Clone)]
pub struct TeamDelegations<'a> {
    pub namespace: &'a str,
    pub by_name: Vec<(&'a str, &'a Delegation)>,
}

impl Inputs {
    /// Gives every Delegation of a namespace, which may be none. If one is invalid, the error tells the `consequence`.
    pub(super) fn all_delegations<'a>(
        &'a self,
        namespace: &'a str,
        consequence: &str,
    ) -> Result<TeamDelegations<'a>, Problem> {
        let invalid = |what: &str| {
            let finding = Finding::new("", format!("{what}, so {consequence}"));
            Problem::new(Reason::DelegationInvalid, finding.help("an admin must fix it"))
        };
        if self.unreadable.delegation {
            return Err(invalid("a manifest that may be a Delegation cannot be read"));
        }
        let mut by_name = Vec::new();
        for entry in self.delegations_of(namespace) {
            let delegation =
                entry.parsed.as_ref().map_err(|_| invalid(&format!("Delegation {} is invalid", entry.name)))?;
            by_name.push((&*entry.name, delegation));
        }
        Ok(TeamDelegations { namespace, by_name })
    }

    pub fn team_delegations<'a>(&'a self, namespace: &'a str, provider: &str) -> Result<TeamDelegations<'a>, Problem> {
        let mut delegations = self.all_delegations(namespace, "this namespace's roles admit no one")?.by_name;
        let mut providers: Vec<String> = delegations.iter().map(|(_, each)| quote(&each.spec.provider)).collect();
        delegations.retain(|(_, delegation)| delegation.spec.provider == provider);
        if delegations.is_empty() || !self.is_delegated(namespace) {
            providers.sort();
            providers.dedup();
            let message = format!("no Delegation lets this namespace use the provider {}", quote(provider));
            let finding = Finding::new("spec.provider", message).help(format!("it may use {}", providers.join(" or ")));
            return Err(Problem::new(Reason::ProviderNotDelegated, finding));
        }
        Ok(TeamDelegations { namespace, by_name: delegations })
    }
}

impl<'a> TeamDelegations<'a> {
    pub fn names(&self) -> Vec<String> {
        self.by_name.iter().map(|(name, _)| (*name).into()).collect()
    }

    /// Lists the claims that the trust rules read.
    pub fn claims(&self) -> impl Iterator<Item = &'a String> {
        self.by_name.iter().flat_map(|(_, delegation)| &delegation.widest_role.claims)
    }

    /// Hashes all that decides which of them admit whom.
    pub fn trust_hash(&self) -> String {
        hash(&self.by_name.iter().map(|(name, delegation)| (name, &delegation.trust)).collect::<Vec<_>>())
    }

    pub fn admitting(&self, claims: &Claims) -> Option<Self> {
        self.only(|_, delegation| delegation.admits(self.namespace, claims))
    }

    pub fn only(&self, keep: impl Fn(&str, &Delegation) -> bool) -> Option<Self> {
        let delegations: Vec<_> = self.by_name.iter().copied().filter(|(name, each)| keep(name, each)).collect();
        (!delegations.is_empty()).then_some(Self { namespace: self.namespace, by_name: delegations })
    }

    /// Splits them into groups that have the same trust rules.
    pub(super) fn by_trust(self) -> impl Iterator<Item = Self> {
        let mut parts: BTreeMap<String, Vec<_>> = BTreeMap::new();
        for (name, delegation) in self.by_name {
            parts.entry(hash(&delegation.trust)).or_default().push((name, delegation));
        }
        parts.into_values().map(move |delegations| Self { namespace: self.namespace, by_name: delegations })
    }

    /// The error names a Policy that is missing or invalid.
    pub fn boundary(&self, inputs: &Inputs) -> Result<Vec<Arc<Policy>>, &'a str> {
        let mut names: Vec<&str> =
            self.by_name.iter().flat_map(|(_, each)| &each.spec.boundary).map(String::as_str).collect();
        names.sort_unstable();
        names.dedup();
        names.into_iter().map(|name| inputs.valid_policy(None, name).cloned().ok_or(name)).collect()
    }

    pub fn limit(&self, wanted: Limits) -> Limits {
        self.by_name.iter().map(|(_, delegation)| delegation.ceiling()).fold(wanted, Limits::under)
    }
}
