//! The verdicts on the teams' resources.

use std::collections::{BTreeSet, HashMap, HashSet};
use std::sync::Arc;

use super::entry::MAX_TEAM_WARNINGS;
use super::team::{Id, LIMITS};
use super::trust::Rule;
use super::{Entry, Item, Named, Problem, Role, Snapshot, Team, TeamDelegations, Verdict, lint, role_arn};
use crate::oidc::Health;
use crate::policy::{Policy, too_costly_for_team};
use crate::resources::{Kind, Reason, full_name, split_name};
use crate::text::time::DurationText;
use crate::text::{Finding, quote};

impl Snapshot {
    /// Gives the verdicts on the admin's resources, and then on each team's.
    pub fn verdicts(&self, health: impl Fn(&str) -> Option<Health>) -> impl Iterator<Item = Verdict> {
        self.own_verdicts(health).chain(self.inputs.teams.keys().flat_map(|namespace| self.team_verdicts(namespace)))
    }

    /// Judges a delegated team's resources. One that has yet to be fetched gets no verdict.
    pub fn team_verdicts<'a>(&'a self, namespace: &'a str) -> impl Iterator<Item = Verdict> {
        let judge = TeamJudge::new(self, namespace);
        judge.into_iter().flat_map(|judge| judge.team.ids().filter_map(move |id| judge.verdict(id)))
    }

    /// Judges one resource, with nothing known of any provider's keys.
    pub fn verdict(&self, kind: Kind, name: &str) -> Option<Verdict> {
        match split_name(name) {
            (Some(namespace), name) if kind.is_for_teams() => {
                TeamJudge::new(self, namespace)?.verdict(&(kind, name.into()))
            }
            _ => self.judge(&self.inputs.get(kind, name)?, |_| None),
        }
    }
}

struct TeamJudge<'a> {
    snapshot: &'a Snapshot,
    namespace: &'a str,
    team: &'a Team,
    of_service_accounts: HashSet<String>,
    /// Each Policy comes with the providers of the roles that name it.
    providers: HashMap<&'a str, HashSet<&'a str>>,
}

impl<'a> TeamJudge<'a> {
    fn new(snapshot: &'a Snapshot, namespace: &'a str) -> Option<Self> {
        let team = snapshot.inputs.team(namespace)?;
        let mut providers: HashMap<&str, HashSet<&str>> = HashMap::new();
        for role in team.roles.values().flat_map(|entry| &entry.parsed) {
            for (_, name) in role.references() {
                providers.entry(name).or_default().insert(&role.spec.provider);
            }
        }
        let of_service_accounts = lint::policies_of_service_accounts(team.roles.values(), &snapshot.inputs);
        Some(Self { snapshot, namespace, team, of_service_accounts, providers })
    }

    fn verdict(&self, id @ (kind, name): &Id) -> Option<Verdict> {
        if self.team.is_past_limits(id) {
            let finding = Finding::new("", format!("this does not count, since a namespace may have {LIMITS}"));
            let problem = Problem::new(Reason::LimitExceeded, finding.help("the oldest count; delete or shrink some"));
            return Some(Verdict::unread(*kind, full_name(Some(self.namespace), name).into(), problem));
        }
        match self.team.get(*kind, name)? {
            Item::Role(entry) => Some(self.role(&entry)),
            Item::Policy(entry) => Some(self.policy(name, &entry)),
            Item::Bucket(entry) => Some(self.snapshot.judge_bucket(&entry)),
            Item::Provider(_)
            | Item::Delegation(_)
            | Item::StaticKey(_)
            | Item::Store(_)
            | Item::WorkloadKey(_)
            | Item::Secret(_)
            | Item::ConfigMap(_) => None,
        }
    }

    fn role(&self, entry: &Entry<Role>) -> Verdict {
        let snapshot = self.snapshot;
        let arn = role_arn(&entry.name);
        let mut verdict = Verdict::of(Kind::Role, entry);
        if snapshot.role_by_arn(&arn) == Named::One(&entry.name) {
            verdict.role_arn = Some(arn);
        } else {
            let finding = Finding::new("metadata.name", "this role's ARN is an alias of one of the admin's roles");
            verdict.problems.push(Problem::new(Reason::AliasConflict, finding.help("choose another name")));
        }
        let Ok(role) = &entry.parsed else { return verdict };
        let delegations = match snapshot.inputs.team_delegations(self.namespace, &role.spec.provider) {
            Ok(delegations) => delegations,
            Err(problem) => {
                verdict.problems.push(problem);
                return verdict;
            }
        };
        verdict.problems.extend(delegations.boundary(&snapshot.inputs).err().map(Problem::invalid_boundary));
        snapshot.judge_provider_name(&role.spec.provider, &mut verdict);
        snapshot.judge_policy_names(role, Some(self.namespace), role.references(), &mut verdict);
        verdict.problems.extend(self.too_costly(role));
        verdict.warnings.extend(beyond_trust(role, &delegations).chain(beyond_ceilings(role, &delegations)));
        verdict
    }

    fn too_costly(&self, role: &Role) -> Option<Problem> {
        let names: HashSet<&String> = role.references().map(|(_, name)| name).collect();
        let policies =
            names.into_iter().filter_map(|name| self.snapshot.inputs.valid_policy(Some(self.namespace), name));
        too_costly_for_team(policies.map(Arc::as_ref)).then(|| {
            let message =
                "its Policies have too many wildcards inside their patterns, so whoever gets them all is denied";
            Problem::new(
                Reason::LimitExceeded,
                Finding::new("spec.policies", message).help("a * at the end costs nothing"),
            )
        })
    }

    fn policy(&self, name: &str, entry: &Entry<Arc<Policy>>) -> Verdict {
        let mut verdict = Verdict::of(Kind::Policy, entry);
        let Ok(policy) = &entry.parsed else { return verdict };
        if self.of_service_accounts.contains(name) {
            verdict.warnings.extend(lint::policy_of_service_accounts(policy).take(MAX_TEAM_WARNINGS));
        }
        let boundaries = self.boundaries(name);
        if !boundaries.is_empty() {
            verdict
                .warnings
                .extend(policy.cut_off(self.namespace, &boundaries).map(|finding| finding.under("spec.document")));
        }
        verdict
    }

    /// Lists the boundaries that a holder of the Policy may get. Delegations with the same trust always come together.
    fn boundaries(&self, policy: &str) -> Vec<Vec<Arc<Policy>>> {
        let inputs = &self.snapshot.inputs;
        let valid = inputs.delegations_of(self.namespace).into_iter().flat_map(|entry| &entry.parsed);
        let mut providers: BTreeSet<&str> = valid.map(|each| each.spec.provider.as_str()).collect();
        providers.retain(|provider| self.providers.get(policy).is_none_or(|used| used.contains(provider)));
        let by_provider =
            providers.into_iter().filter_map(|provider| inputs.team_delegations(self.namespace, provider).ok());
        by_provider
            .flat_map(TeamDelegations::by_trust)
            .filter_map(|delegations| delegations.boundary(inputs).ok())
            .collect()
    }
}

/// Warns of a rule that no Delegation allows, but only where that is plain: the rule names one namespace, and the
/// admin's rules name only others.
fn beyond_trust(role: &Role, delegations: &TeamDelegations<'_>) -> impl Iterator<Item = Finding> {
    let allowed: Vec<Rule> =
        delegations.by_name.iter().flat_map(|(_, each)| each.rules_in(delegations.namespace)).collect();
    role.trust.iter().enumerate().filter_map(move |(index, rule)| {
        let Rule::ServiceAccount { namespace, .. } = rule else { return None };
        let (wanted, true) = namespace.literal_start() else { return None };
        let excludes =
            |rule: &Rule| matches!(rule, Rule::ServiceAccount { namespace, .. } if !namespace.matches_text(wanted));
        allowed.iter().all(excludes).then(|| {
            let message = format!("no Delegation lets this role admit the service accounts of {}", quote(wanted));
            Finding::new(format!("spec.trust[{index}]"), message).help("ask an admin to widen the Delegation's trust")
        })
    })
}

fn beyond_ceilings(role: &Role, delegations: &TeamDelegations<'_>) -> Vec<Finding> {
    let mut found = Vec::new();
    let most = delegations.limit(role.limits);
    let asked = role.spec.session.as_ref().and_then(|session| session.max_duration.or(session.duration));
    if asked.is_some_and(|asked| asked.0 > most.max_duration) {
        found.push(Finding::new(
            "spec.session",
            format!("a Delegation cuts sessions to {}", DurationText(most.max_duration)),
        ));
    }
    if role.limits.assume_role && !most.assume_role {
        found.push(Finding::new("spec.assumeRole", "a Delegation does not allow it"));
    }
    if role.limits.workload_keys && !most.workload_keys {
        found.push(Finding::new("spec.workloadKeys", "a Delegation does not allow it"));
    }
    match (role.limits.access_keys, most.access_keys) {
        (Some(_), None) => found.push(Finding::new("spec.accessKeys", "a Delegation allows no access keys")),
        (Some(asked), Some(most)) if asked.max_lifetime > most.max_lifetime => {
            found.push(Finding::new(
                "spec.accessKeys",
                format!("a Delegation cuts access keys to {}", most.max_lifetime),
            ));
        }
        _ => {}
    }
    for (rate, asked) in role.spec.rate_limits.unwrap_or_default().all() {
        let of_team = delegations.by_name.iter().filter_map(|(_, each)| each.spec.rate_limits?.of(rate)).min();
        if let Some(most) = of_team.filter(|most| *most < asked) {
            found.push(Finding::new(rate.path(), format!("a Delegation holds the team to {}", rate.in_words(most))));
        }
    }
    found
}
