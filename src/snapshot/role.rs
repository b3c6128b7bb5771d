//! A compiled RolePolicy.

use jiff::SignedDuration;

use super::ObjectKind;
use super::entry::{Compile, Meta};
use super::matching::{Match, Miss, hash};
use super::trust::{Rule, localized, localized_patterns};
use crate::claims::Claims;
use crate::resources::{AccessKeys, Kind, RateLimits, RoleSpec, SessionSpec};
use crate::text::time::{DurationText, days};
use crate::text::{Finding, quote};

/// Every login is matched against the teams' rules, so one team must not make that slow.
const MAX_TEAM_PATTERNS: usize = 200;
const MAX_TEAM_REFERENCES: usize = 500;

/// The credentials that a role hands out, and how long they last.
#[derive(Clone, Copy, Debug)]
pub struct Limits {
    pub duration: SignedDuration,
    pub max_duration: SignedDuration,
    pub access_keys: Option<AccessKeys>,
    pub assume_role: bool,
    pub workload_keys: bool,
}

impl Limits {
    pub const DEFAULT_DURATION: SignedDuration = SignedDuration::from_hours(1);
    const DEFAULT_MAX_DURATION: SignedDuration = SignedDuration::from_hours(12);
    pub const LONGEST_SESSION: SignedDuration = days(7);
    pub const OF_STATIC_KEY: Self = Self {
        duration: Self::DEFAULT_DURATION,
        max_duration: Self::DEFAULT_MAX_DURATION,
        access_keys: None,
        assume_role: true,
        workload_keys: false,
    };

    pub(super) fn compile(
        session: Option<&SessionSpec>,
        access_keys: Option<AccessKeys>,
        warnings: &mut Vec<Finding>,
    ) -> Result<Self, Finding> {
        let SessionSpec { duration, max_duration } = session.cloned().unwrap_or_default();
        for (path, given) in [("session.duration", duration), ("session.maxDuration", max_duration)] {
            if let Some(given) = given.filter(|given| given.0 > Self::LONGEST_SESSION) {
                return Err(Finding::new(path, format!("{given} is longer than the limit of 7d")));
            }
        }
        let max_duration = max_duration.unwrap_or_else(|| {
            duration.unwrap_or(DurationText(SignedDuration::ZERO)).max(DurationText(Self::DEFAULT_MAX_DURATION))
        });
        let duration = duration.unwrap_or_else(|| max_duration.min(DurationText(Self::DEFAULT_DURATION)));
        if duration > max_duration {
            return Err(Finding::new(
                "session.duration",
                format!("{duration} is longer than maxDuration, {max_duration}"),
            ));
        }
        if duration.0 <= SignedDuration::from_mins(15) {
            let finding =
                Finding::new("session", format!("with sessions of {duration}, SDKs refresh them without pause"));
            warnings.push(finding.help("use more than 15m"));
        }
        Ok(Self {
            duration: duration.0,
            max_duration: max_duration.0,
            access_keys,
            assume_role: false,
            workload_keys: false,
        })
    }

    pub fn under(self, ceiling: Self) -> Self {
        let max_duration = self.max_duration.min(ceiling.max_duration);
        let access_keys = self.access_keys.zip(ceiling.access_keys).map(|(own, most)| AccessKeys {
            max_lifetime: own.max_lifetime.min(most.max_lifetime),
            relogin_after: own.relogin_after.into_iter().chain(most.relogin_after).min(),
        });
        Self {
            duration: self.duration.min(max_duration),
            max_duration,
            access_keys,
            assume_role: self.assume_role && ceiling.assume_role,
            workload_keys: self.workload_keys && ceiling.workload_keys,
        }
    }
}

#[derive(Debug)]
pub struct Role {
    pub spec: RoleSpec,
    pub limits: Limits,
    /// The trust rules and grants read these claims.
    pub claims: Vec<String>,
    /// The hash covers all that decides who gets which Policies.
    pub rules_hash: String,
    pub(super) trust: Vec<Rule>,
    grants: Vec<Match>,
}

impl Compile for Role {
    type Spec = RoleSpec;

    fn compile(mut spec: RoleSpec, meta: &Meta<'_>, warnings: &mut Vec<Finding>) -> Result<Self, Finding> {
        let Some(namespace) = meta.team else { return Self::compile_as_written(spec, warnings) };
        if spec.auditor {
            return Err(Finding::new("auditor", "a team's role cannot be one").help("ask an admin for a role"));
        }
        spec.trust.iter_mut().for_each(|rule| *rule = localized(rule, namespace));
        spec.grants.iter_mut().for_each(|grant| grant.claims = localized_patterns(&grant.claims, namespace));
        let role = Self::compile_as_written(spec, warnings)?;
        if role.references().count() > MAX_TEAM_REFERENCES {
            return Err(Finding::new("policies", format!("a team's role may name {MAX_TEAM_REFERENCES} Policies")));
        }
        if role.effort() > MAX_TEAM_PATTERNS {
            let message = format!(
                "a team's role may have {MAX_TEAM_PATTERNS} patterns in its rules, and fewer with wildcards inside them"
            );
            return Err(Finding::new("trust", message).help("split it into several roles"));
        }
        Ok(role)
    }

    fn dependencies(&self) -> Vec<(ObjectKind, &str)> {
        let policies = self.references().map(|(_, name)| (ObjectKind::Resource(Kind::Policy), name.as_str()));
        policies.chain([(ObjectKind::Resource(Kind::Provider), self.spec.provider.as_str())]).collect()
    }
}

impl Role {
    fn effort(&self) -> usize {
        let of_claims = self.claim_rules().flat_map(|(_, patterns)| &patterns.0).map(|each| 1 + each.pattern.effort());
        let of_accounts = self.trust.iter().map(|rule| match rule {
            Rule::ServiceAccount { namespace, name, .. } => 1 + namespace.effort() + name.effort(),
            Rule::Anyone => 1,
            Rule::Claims(_) => 0,
        });
        of_claims.chain(of_accounts).sum()
    }

    pub(super) fn compile_as_written(spec: RoleSpec, warnings: &mut Vec<Finding>) -> Result<Self, Finding> {
        if spec.trust.is_empty() {
            return Err(Finding::new("trust", "needs at least one rule"));
        }
        if let Some(index) = spec.grants.iter().position(|grant| grant.policies.is_empty()) {
            return Err(Finding::new(format!("grants[{index}].policies"), "must name at least one Policy"));
        }
        check_aliases(&spec.aliases)?;
        spec.rate_limits.iter().try_for_each(RateLimits::check)?;
        let trust = spec.trust.iter().enumerate().map(|(index, rule)| Rule::compile(rule, &format!("trust[{index}]")));
        let trust = trust.collect::<Result<Vec<_>, _>>()?;
        let grants = spec
            .grants
            .iter()
            .enumerate()
            .map(|(index, grant)| Match::compile(&grant.claims, &format!("grants[{index}].claims")));
        let grants = grants.collect::<Result<Vec<_>, _>>()?;
        if spec.policies.is_empty() && spec.grants.is_empty() && !spec.auditor {
            warnings.push(Finding::new("policies", "the role grants nothing").help("name a Policy here or in grants"));
        }
        let patterns = spec
            .trust
            .iter()
            .filter_map(|rule| rule.claims.as_ref())
            .chain(spec.grants.iter().map(|grant| &grant.claims));
        let mut claims: Vec<String> = patterns.flat_map(|patterns| patterns.0.keys().cloned()).collect();
        claims.sort_unstable();
        claims.dedup();
        let limits = Limits {
            assume_role: spec.assume_role,
            workload_keys: spec.workload_keys,
            ..Limits::compile(spec.session.as_ref(), spec.access_keys, warnings)?
        };
        Ok(Self { rules_hash: hash(&(&spec.trust, &spec.policies, &spec.grants)), spec, limits, claims, trust, grants })
    }

    pub fn trusts(&self, claims: &Claims) -> bool {
        self.trust.iter().any(|rule| rule.first_miss(claims).is_none())
    }

    pub fn missed_trust<'a>(&'a self, claims: &Claims) -> impl Iterator<Item = Miss<'a>> {
        self.trust.iter().enumerate().filter_map(|(index, rule)| {
            let (claim, wanted) = rule.first_miss(claims)?;
            Some(Miss { rule: format!("trust[{index}]"), claim, wanted })
        })
    }

    pub fn missed_grants<'a>(&'a self, claims: &Claims) -> impl Iterator<Item = Miss<'a>> {
        self.grants.iter().enumerate().filter_map(|(index, patterns)| {
            let miss = patterns.misses(claims).next()?;
            Some(Miss { rule: format!("grants[{index}]"), claim: &miss.claim, wanted: &miss.written })
        })
    }

    /// Lists the trust rules and grants that match claims, each with its path.
    pub(super) fn claim_rules(&self) -> impl Iterator<Item = (String, &Match)> {
        let trust = self.trust.iter().enumerate().filter_map(|(index, rule)| match rule {
            Rule::Claims(patterns) => Some((format!("trust[{index}]"), patterns)),
            _ => None,
        });
        trust.chain(self.grants.iter().enumerate().map(|(index, patterns)| (format!("grants[{index}]"), patterns)))
    }

    pub fn policies_for(&self, claims: &Claims) -> impl Iterator<Item = &String> {
        let granted =
            self.grants.iter().zip(&self.spec.grants).filter(|(patterns, _)| patterns.misses(claims).next().is_none());
        self.spec.policies.iter().chain(granted.flat_map(|(_, grant)| &grant.policies))
    }

    /// Lists every Policy that the role names, with the path of the name.
    pub fn references(&self) -> impl Iterator<Item = (String, &String)> {
        let own = self.spec.policies.iter().enumerate().map(|(index, name)| (format!("spec.policies[{index}]"), name));
        own.chain(self.spec.grants.iter().enumerate().flat_map(|(grant, each)| {
            each.policies
                .iter()
                .enumerate()
                .map(move |(index, name)| (format!("spec.grants[{grant}].policies[{index}]"), name))
        }))
    }
}

pub(super) fn check_aliases(aliases: &[String]) -> Result<(), Finding> {
    match aliases.iter().enumerate().find(|(_, alias)| !alias.starts_with("arn:")) {
        Some((index, alias)) => {
            Err(Finding::new(format!("aliases[{index}]"), format!("{} is not an ARN", quote(alias))))
        }
        None => Ok(()),
    }
}
