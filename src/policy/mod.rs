//! The IAM policy language: compiled once, then evaluated with no parsing and no I/O.

pub mod catalog;
mod condition;
mod condition_keys;
mod cost;
mod cut_off;
mod evaluate;
mod explain;
mod key;
mod lint;
mod lint_paths;
mod named;
mod parse;
mod pattern;
mod public;
mod reach;
mod resource;
#[cfg(test)]
mod tests;
mod unknown;

pub use condition::{Condition, Kind as Comparison, Operand, Qualifier};
pub use condition_keys::{CONDITION_KEYS, ConditionKey, Holds, NAMESPACE_KEY, PrincipalKey};
pub use cost::{effort_of, too_costly_for_team};
pub use evaluate::{Decision, Layer, Outcome, PolicySet, Request};
pub use explain::{Explanation, fill_in};
pub use key::{GivenContext, Key, RequestContext};
pub use named::{ANY_NAME, NamedPath};
pub use parse::MEMBERS;
pub use pattern::{Part, Pattern};
pub use public::PUBLIC_ACTIONS;
pub use resource::{Resource, S3_PREFIX, Shape};
pub use unknown::Applies;

use crate::text::{Finding, member};

/// These are the names of the policies that are no resource.
pub const TRAIL_POLICY: &str = "(audit trail)";
pub const SESSION_POLICY: &str = "(session policy)";

pub const MAX_DOCUMENT_BYTES: usize = 256 << 10;

/// Moves a list to an allocation of its own size. One that grew has spare room, which the allocator keeps even when
/// asked to shrink it, and there may be 100,000 policies.
fn compact<T>(mut items: Vec<T>) -> Box<[T]> {
    items.drain(..).collect()
}

#[derive(Debug)]
pub struct Policy {
    pub name: String,
    /// The document is kept as compact JSON, to be shown.
    pub source: Box<str>,
    /// The S3 statements read these claims.
    pub claims: Box<[String]>,
    /// The absence of one of these claims would grant more. Each comes with the path of the statement that reads it.
    pub guards: Box<[(String, String)]>,
    /// The effort is the sum of what matching each of its patterns may cost.
    pub effort: usize,
    /// Only the statements that can apply to S3 are kept.
    pub statements: Box<[Statement]>,
}

impl Policy {
    pub fn has_deny(&self) -> bool {
        self.statements.iter().any(|statement| statement.effect == Effect::Deny)
    }
}

/// A policy with what its author should know about it.
#[derive(Debug)]
pub struct Compiled {
    pub policy: Policy,
    pub warnings: Vec<Finding>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Effect {
    Allow,
    Deny,
}

#[derive(Debug)]
pub struct Statement {
    /// The label is the `Sid`, or else the statement's path, such as `Statement[2]`.
    pub label: Box<str>,
    /// A statement has an index only if the document's statements are a list.
    pub index: Option<u32>,
    pub effect: Effect,
    pub actions: Either<Pattern>,
    pub resources: Either<resource::Resource>,
    pub conditions: Box<[condition::Condition]>,
    reads_object_tags: bool,
}

/// A list under `X` or under `NotX`.
#[derive(Debug)]
pub struct Either<T> {
    pub negated: bool,
    /// Whether it was written as a list, and not as a single value.
    is_list: bool,
    pub items: Box<[T]>,
}

impl<T> Either<T> {
    /// Gives the same list, with other items.
    fn holding<U>(&self, items: Vec<U>) -> Either<U> {
        Either { negated: self.negated, is_list: self.is_list, items: compact(items) }
    }

    fn admits(&self, matches: impl Fn(&T) -> bool) -> bool {
        self.items.iter().any(matches) != self.negated
    }
}

impl Statement {
    pub fn names_action(&self, lowercase: &str) -> bool {
        self.actions.admits(|action| action.matches_text(lowercase))
    }

    pub fn path(&self) -> String {
        self.index.map_or_else(|| "Statement".into(), |index| format!("Statement[{index}]"))
    }

    /// Gives each key that is `wanted`, with the path of the field that reads it.
    pub fn reads(&self, wanted: fn(&Key) -> bool) -> impl Iterator<Item = (&Key, String)> {
        let in_resources = self.resources.items.iter().enumerate().flat_map(move |(index, resource)| {
            resource.variables().filter(move |key| wanted(key)).map(move |key| (key, self.resource_path(index)))
        });
        in_resources.chain(self.conditions.iter().flat_map(move |condition| {
            condition.keys().filter(move |key| wanted(key)).map(|key| (key, self.condition_path(condition)))
        }))
    }

    fn resource_path(&self, index: usize) -> String {
        let path = member(&self.path(), if self.resources.negated { "NotResource" } else { "Resource" });
        if self.resources.is_list { format!("{path}[{index}]") } else { path }
    }

    fn condition_path(&self, condition: &Condition) -> String {
        format!("{}.Condition.{}.{}", self.path(), condition.operator, condition.key.written)
    }

    fn patterns(&self) -> impl Iterator<Item = &Pattern> {
        let in_resources = self.resources.items.iter().flat_map(resource::Resource::patterns);
        self.actions
            .items
            .iter()
            .chain(in_resources)
            .chain(self.conditions.iter().flat_map(condition::Condition::patterns))
    }

    pub fn keys(&self) -> impl Iterator<Item = &Key> {
        let in_resources = self.resources.items.iter().flat_map(resource::Resource::variables);
        in_resources.chain(self.conditions.iter().flat_map(condition::Condition::keys))
    }
}
