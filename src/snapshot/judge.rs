//! The verdicts on the admin's resources.

use std::sync::Arc;

use super::entry::MAX_TEAM_WARNINGS;
use super::provider::own_audience;
use super::service_accounts::Name;
use super::{
    Aliases, Delegation, Entry, Item, Named, Problem, Provider, Role, Snapshot, Verdict, claim_role, lint, role_arn,
};
use crate::oidc::Health;
use crate::policy::Policy;
use crate::resources::{Kind, Reason};
use crate::text::{Finding, quote};

impl Snapshot {
    /// `health` tells how a provider's keys are doing; offline it has nothing to say.
    /// A provider whose first fetch is under way gets no verdict yet, so that a restart rewrites no status.
    pub fn own_verdicts(&self, health: impl Fn(&str) -> Option<Health>) -> impl Iterator<Item = Verdict> {
        self.inputs.items().filter_map(move |item| self.judge(&item, &health))
    }

    pub(super) fn judge(&self, item: &Item, health: impl Fn(&str) -> Option<Health>) -> Option<Verdict> {
        match item {
            Item::Provider(entry) => self.judge_provider(entry, health(&entry.name)),
            Item::Role(entry) => Some(self.judge_role(entry)),
            Item::Policy(entry) => Some(self.judge_policy(entry)),
            Item::Delegation(entry) => Some(self.judge_delegation(entry)),
            Item::StaticKey(entry) => Some(self.judge_static_key(entry)),
            Item::Store(entry) => Some(self.judge_store(entry)),
            Item::Bucket(entry) => Some(self.judge_bucket(entry)),
            Item::WorkloadKey(entry) => Some(self.judge_workload_key(entry)),
            Item::Secret(_) | Item::ConfigMap(_) => None,
        }
    }

    fn judge_provider(&self, entry: &Entry<Provider>, health: Option<Health>) -> Option<Verdict> {
        let mut verdict = Verdict::of(Kind::Provider, entry);
        let Ok(provider) = &entry.parsed else { return Some(verdict) };
        verdict.warnings.extend(lint::provider(provider));
        verdict.problems.extend(self.connections.get(&entry.name).and_then(|connection| connection.problem()).cloned());
        match (&provider.claim_flow, &self.claim_provider) {
            (Some(_), Some(holder)) if *holder != entry.name => {
                let message = format!("OpenIDProvider {} already has the claim flow, and only one may", quote(holder));
                let finding =
                    Finding::new("spec.policyClaim", message).help("remove it here; this provider's roles still work");
                verdict.problems.push(Problem::new(Reason::ClaimFlowTaken, finding));
            }
            (Some(flow), _) => {
                let role = claim_role(&entry.name);
                self.judge_role_aliases(entry, &role, "spec.policyClaim.aliases", &mut verdict);
                verdict.role_arn = Some(role_arn(&role));
                let policies = self.inputs.policies.values().filter_map(|entry| entry.parsed.as_ref().ok());
                for policy in policies.filter(|policy| !policy.guards.is_empty() && flow.allows(&policy.name)) {
                    verdict.warnings.extend(unguarded(policy, provider, &entry.name, "spec.requiredClaims"));
                }
            }
            _ => {}
        }
        match health {
            None => {}
            Some(Health::Pending) => return None,
            Some(Health::Working { warnings, reserved_audiences }) => {
                verdict.warnings.extend(warnings.into_iter().map(|warning| Finding::new("", warning)));
                let reserved = provider.spec.audiences.iter().find(|audience| reserved_audiences.contains(audience));
                verdict.problems.extend(
                    reserved
                        .map(|audience| Problem::new(Reason::InvalidSpec, own_audience("spec.audiences", audience))),
                );
            }
            Some(Health::Failed { reason, message }) => {
                verdict.problems.push(Problem::new(reason, Finding::new("", message)));
            }
        }
        Some(verdict)
    }

    fn judge_role(&self, entry: &Entry<Role>) -> Verdict {
        let mut verdict = Verdict { role_arn: Some(role_arn(&entry.name)), ..Verdict::of(Kind::Role, entry) };
        let Ok(role) = &entry.parsed else { return verdict };
        self.judge_provider_name(&role.spec.provider, &mut verdict);
        self.judge_policy_names(role, None, role.references(), &mut verdict);
        self.judge_role_aliases(entry, &entry.name, "spec.aliases", &mut verdict);
        verdict
    }

    fn judge_delegation(&self, entry: &Entry<Delegation>) -> Verdict {
        let mut verdict = Verdict::of(Kind::Delegation, entry);
        let Ok(Delegation { spec, widest_role, .. }) = &entry.parsed else { return verdict };
        self.judge_provider_name(&spec.provider, &mut verdict);
        let boundary = spec.boundary.iter().enumerate().map(|(index, name)| (format!("spec.boundary[{index}]"), name));
        self.judge_policy_names(widest_role, None, boundary, &mut verdict);
        for (index, pattern) in spec.namespaces.iter().enumerate() {
            verdict.warnings.extend(Name::Namespace.lint(pattern, &format!("spec.namespaces[{index}]")));
        }
        if spec.trust.is_none() && self.provider(&spec.provider).is_some_and(|provider| provider.spec.login.is_some()) {
            let finding = Finding::new("spec.provider", "with no trust, the teams' roles admit only service accounts");
            verdict.warnings.push(finding.help("add trust, to say which people they may admit"));
        }
        verdict.warnings.extend(spec.buckets.iter().flat_map(|rule| self.lint_store_names(rule)));
        if !self.inputs.delegations_count() {
            verdict.warnings.push(Finding::new("", "this has no effect").help("it needs serve --delegation"));
        }
        verdict
    }

    pub(super) fn judge_provider_name(&self, name: &str, verdict: &mut Verdict) {
        let finding = |state: &str| Finding::new("spec.provider", format!("OpenIDProvider {} {state}", quote(name)));
        if !self.inputs.providers.contains_key(name) {
            let names = self.inputs.providers.keys().map(|name| &**name);
            verdict
                .problems
                .push(Problem::new(Reason::ProviderNotFound, finding("does not exist").suggest(name, names)));
        } else if self.provider(name).is_none() {
            verdict.problems.push(Problem::new(Reason::ProviderInvalid, finding("is invalid")));
        }
    }

    /// Judges the Policies that `role` names, each given with its path, and lints the role beside its provider.
    pub(super) fn judge_policy_names<'a>(
        &self,
        role: &Role,
        team: Option<&str>,
        names: impl Iterator<Item = (String, &'a String)>,
        verdict: &mut Verdict,
    ) {
        let provider = self.provider(&role.spec.provider);
        for (path, name) in names {
            if let Some((policy, provider)) = self.named_policy(team, &path, name, verdict).zip(provider) {
                let room =
                    if team.is_some() { MAX_TEAM_WARNINGS.saturating_sub(verdict.warnings.len()) } else { usize::MAX };
                verdict.warnings.extend(unguarded(policy, provider, &role.spec.provider, &path).take(room));
            }
        }
        verdict.warnings.extend(lint::role(role, provider));
    }

    fn judge_role_aliases<T>(&self, entry: &Entry<T>, role: &str, path: &str, verdict: &mut Verdict) {
        judge_aliases(&entry.declared.aliases, &self.role_aliases, role, path, verdict, |alias| {
            match self.role_by_arn(alias) {
                Named::One(name) => Some(name.to_owned()),
                _ => None,
            }
        });
    }

    fn judge_policy(&self, entry: &Entry<Arc<Policy>>) -> Verdict {
        let mut verdict = Verdict::of(Kind::Policy, entry);
        let of_accounts = self
            .policies_of_service_accounts
            .get_or_init(|| lint::policies_of_service_accounts(self.inputs.roles.values(), &self.inputs));
        if let Some(policy) = entry.parsed.as_ref().ok().filter(|_| of_accounts.contains(&*entry.name)) {
            verdict.warnings.extend(lint::policy_of_service_accounts(policy));
        }
        if entry.declared.is_anonymous {
            verdict.warnings.extend(entry.parsed.iter().flat_map(|policy| self.lint_anonymous(policy)));
        }
        let winner = |alias: &str| match self.policy_by_claim(alias) {
            Named::One(entry) => Some(entry.name.to_string()),
            _ => None,
        };
        judge_aliases(&entry.declared.aliases, &self.policy_aliases, &entry.name, "spec.aliases", &mut verdict, winner);
        verdict
    }
}

fn judge_aliases(
    aliases: &[String],
    all: &Aliases,
    own: &str,
    path: &str,
    verdict: &mut Verdict,
    winner: impl Fn(&str) -> Option<String>,
) {
    for (index, alias) in aliases.iter().enumerate() {
        let path = || format!("{path}[{index}]");
        match winner(alias) {
            Some(winner) if winner == own => {}
            Some(_) => verdict.warnings.push(
                Finding::new(path(), format!("{} is another resource's own name, which wins", quote(alias)))
                    .help("remove the alias"),
            ),
            None => {
                let others: Vec<&str> = all
                    .get(alias)
                    .into_iter()
                    .flatten()
                    .map(|name| &**name)
                    .filter(|name| *name != own)
                    .take(5)
                    .collect();
                let message =
                    format!("{} is also an alias of {}, so whoever uses it is denied", quote(alias), others.join(", "));
                verdict.problems.push(Problem::new(
                    Reason::AliasConflict,
                    Finding::new(path(), message).help("keep it on one of them"),
                ));
            }
        }
    }
}

fn unguarded(policy: &Policy, provider: &Provider, provider_name: &str, path: &str) -> impl Iterator<Item = Finding> {
    let open = policy.guards.iter().filter(|(claim, _)| !provider.always_has(claim));
    open.map(move |(claim, statement)| {
        let message = format!(
            "{statement} of Policy {} denies or excludes by the claim {}, which a token may lack",
            policy.name,
            quote(claim)
        );
        Finding::new(path, message).help(format!("add it to requiredClaims of OpenIDProvider {provider_name}"))
    })
}
