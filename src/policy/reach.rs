//! Whether a caller can do anything at all in a bucket. This filters ListBuckets and authorizes nothing else.

use std::sync::Arc;

use super::catalog::{self, Target};
use super::condition::Condition;
use super::resource::S3_PREFIX;
use super::{Effect, Facts, Policy, PolicySet, Statement};

impl PolicySet {
    pub fn reaches_bucket(&self, bucket: &str, facts: &dyn Facts) -> bool {
        let place = Place { arn: format!("{S3_PREFIX}{bucket}"), folder: format!("{bucket}/"), facts };
        self.reaches(
            |statement, target| place.is_partly_in(statement, target),
            |statement, target| place.is_wholly_in(statement, target),
            facts,
        )
    }

    /// False when it is plain, without asking the store for names, that no bucket can be reached.
    pub fn may_reach_a_bucket(&self, facts: &dyn Facts) -> bool {
        self.reaches(
            |_, _| true,
            |statement, _| {
                !statement.resources.negated
                    && statement
                        .resources
                        .items
                        .iter()
                        .any(|resource| resource.s3_path().is_some_and(|path| path.is_everything()))
            },
            facts,
        )
    }

    fn reaches(
        &self,
        partly: impl Fn(&Statement, Target) -> bool,
        wholly: impl Fn(&Statement, Target) -> bool,
        facts: &dyn Facts,
    ) -> bool {
        catalog::actions().iter().filter(|action| action.target != Target::Other).any(|action| {
            let naming = |policy: &Arc<Policy>, effect: Effect, test: &dyn Fn(&Statement) -> bool| {
                policy.statements.iter().any(|s| s.effect == effect && s.names_action(&action.lowercase) && test(s))
            };
            let allows = |policy: &Arc<Policy>| {
                naming(policy, Effect::Allow, &|statement| {
                    partly(statement, action.target) && statement.conditions.iter().all(|c| varies(c) || c.holds(facts))
                })
            };
            let denies = |policy: &Arc<Policy>| {
                naming(policy, Effect::Deny, &|statement| {
                    wholly(statement, action.target)
                        && statement.conditions.iter().all(|c| !varies(c) && c.holds(facts))
                })
            };
            self.layers().all(|(_, policies)| policies.iter().any(allows)) && !self.all().any(denies)
        })
    }
}

/// Whether the same caller could make it true with one request and false with another.
fn varies(condition: &Condition) -> bool {
    condition.keys().any(|key| key.lowercase.starts_with("s3:"))
}

struct Place<'a> {
    arn: String,
    folder: String,
    facts: &'a dyn Facts,
}

impl Place<'_> {
    fn is_partly_in(&self, statement: &Statement, target: Target) -> bool {
        self.is_listed(statement, target, statement.resources.negated) != statement.resources.negated
    }

    fn is_wholly_in(&self, statement: &Statement, target: Target) -> bool {
        self.is_listed(statement, target, !statement.resources.negated) != statement.resources.negated
    }

    fn is_listed(&self, statement: &Statement, target: Target, wholly: bool) -> bool {
        statement.resources.items.iter().any(|resource| match (target, resource.s3_path()) {
            (Target::Object, Some(path)) if wholly => path.matches_all_under(&self.folder, self.facts),
            (Target::Object, Some(path)) => path.may_match_under(&self.folder, self.facts),
            _ => resource.matches(&self.arn, self.facts),
        })
    }
}
