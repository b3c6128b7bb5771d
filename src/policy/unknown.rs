//! Deciding a request for which some condition keys are unknown: it is allowed if some value of them would allow it.
//!
//! An Allow always rests on values that the evaluator has confirmed. The values tried are those that the conditions
//! suggest, so a rare policy may be refused a step that some other value would allow.

use std::sync::Arc;

use super::condition::Condition;
use super::{Decision, Effect, Key, Policy, PolicySet, Request, RequestContext, Resource, S3_PREFIX, Shape, Statement};
use crate::claims::Values;

/// The limit bounds the work on a policy with very many such conditions.
const MAX_TRIES: usize = 1000;
/// The limit bounds the depth of the search. Further keys stay absent.
const MAX_KEYS: usize = 64;

/// The request context, with a guess for some of the unknown keys.
struct Guessed<'a> {
    known: &'a dyn RequestContext,
    guesses: Vec<(&'a Key, &'a [String])>,
}

impl Guessed<'_> {
    fn guess(&self, key: &Key) -> Option<&[String]> {
        self.guesses.iter().find(|(guessed, _)| guessed.lowercase == key.lowercase).map(|(_, values)| *values)
    }
}

impl RequestContext for Guessed<'_> {
    fn get(&self, key: &Key) -> Values<'_> {
        self.guess(key).map_or_else(|| self.known.get(key), |values| values.iter().map(Into::into).collect())
    }
}

/// An unknown key, and each list of values to try for it.
type Choices<'a> = (&'a Key, Vec<Vec<String>>);

struct Search<'a, 'p> {
    policies: &'p PolicySet,
    request: &'a Request<'a>,
    context: Guessed<'a>,
    tries: usize,
}

impl PolicySet {
    pub fn allow_for_some(&self, request: &Request<'_>, is_unknown: fn(&Key) -> bool) -> Option<Decision<'_>> {
        let statements =
            self.all().flat_map(|policy| &policy.statements).filter(|statement| covers(statement, request));
        let mut choices: Vec<Choices> = Vec::new();
        for condition in
            statements.flat_map(|statement| &statement.conditions).filter(|condition| is_unknown(&condition.key))
        {
            if choices.len() < MAX_KEYS && choices.iter().all(|(key, _)| key.lowercase != condition.key.lowercase) {
                choices.push((&condition.key, vec![Vec::new(), vec!["unlisted".into()]]));
            }
            let Some((_, lists)) = choices.iter_mut().find(|(key, _)| key.lowercase == condition.key.lowercase) else {
                continue;
            };
            lists.extend(condition.samples(request.context).into_iter().map(|value| vec![value]).take(MAX_TRIES));
        }
        // Only the lists of tag keys have several values at once.
        for (_, lists) in choices.iter_mut().filter(|(key, _)| key.lowercase.ends_with("tagkeys")) {
            lists.push(lists.iter().skip(2).flatten().cloned().collect());
        }
        let context = Guessed { known: request.context, guesses: Vec::new() };
        Search { policies: self, request, context, tries: 0 }.run(&choices)
    }
}

fn covers(statement: &Statement, request: &Request<'_>) -> bool {
    statement.covers_action(request) && statement.covers_resource(request)
}

impl<'a, 'p> Search<'a, 'p> {
    fn run(&mut self, open: &'a [Choices<'a>]) -> Option<Decision<'p>> {
        self.tries += 1;
        if self.tries > MAX_TRIES || !self.may_allow(open) {
            return None;
        }
        let Some(((key, lists), rest)) = open.split_first() else {
            let request = Request::new(&self.request.action, self.request.resource, &self.context);
            return Some(self.policies.decide(&request)).filter(Decision::allows);
        };
        lists.iter().find_map(|values| {
            self.context.guesses.push((key, values));
            let found = self.run(rest);
            self.context.guesses.pop();
            found
        })
    }

    /// Whether some choice for the `open` keys could still allow the request, given the guesses so far.
    fn may_allow(&self, open: &[Choices<'_>]) -> bool {
        let applies = |policies: &[Arc<Policy>], effect: Effect| {
            let holds = |condition: &Condition| {
                let is_open = open.iter().any(|(key, _)| key.lowercase == condition.key.lowercase);
                if is_open { effect == Effect::Allow } else { condition.holds(&self.context) }
            };
            let mut statements = policies.iter().flat_map(|policy| &policy.statements);
            statements.any(|statement| {
                statement.effect == effect && covers(statement, self.request) && statement.conditions.iter().all(holds)
            })
        };
        self.policies.layers().all(|(_, policies)| applies(policies, Effect::Allow) && !applies(policies, Effect::Deny))
    }
}

/// Whether a statement applies to a request of which some keys are not known. The variants are in order of certainty.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub enum Applies {
    No,
    Maybe,
    Yes,
}

impl From<bool> for Applies {
    fn from(holds: bool) -> Self {
        if holds { Self::Yes } else { Self::No }
    }
}

impl Resource {
    pub fn covers_given(&self, request: &Request<'_>, is_known: impl Fn(&Key) -> bool) -> Applies {
        if self.variables().all(is_known) {
            return self.matches(request.resource, request.context).into();
        }
        let path = request.resource.trim_start_matches(S3_PREFIX);
        let is_ruled_out = matches!(&self.shape, Shape::S3(pattern) if !path.starts_with(pattern.literal_start().0));
        if is_ruled_out { Applies::No } else { Applies::Maybe }
    }
}

impl Statement {
    pub fn applies_given(&self, request: &Request<'_>, is_known: impl Fn(&Key) -> bool) -> Applies {
        if !self.covers_action(request) {
            return Applies::No;
        }
        let listed = self.resources.items.iter().map(|resource| resource.covers_given(request, &is_known)).max();
        let covers = match (listed.unwrap_or(Applies::No), self.resources.negated) {
            (Applies::Yes, true) | (Applies::No, false) => return Applies::No,
            (Applies::No, true) => Applies::Yes,
            (listed, _) => listed,
        };
        let holds = |condition: &Condition| {
            if condition.keys().all(&is_known) { condition.holds(request.context).into() } else { Applies::Maybe }
        };
        self.conditions.iter().map(holds).fold(covers, Applies::min)
    }
}

impl Policy {
    /// Whether a statement of this effect applies, where an Allow must do so for every value of the keys that are not
    /// known, and a Deny for just one.
    pub fn applies_at_worst(&self, effect: Effect, request: &Request<'_>, is_known: fn(&Key) -> bool) -> bool {
        let least = if effect == Effect::Deny { Applies::Maybe } else { Applies::Yes };
        let mut statements = self.statements.iter().filter(|statement| statement.effect == effect);
        statements.any(|statement| statement.applies_given(request, is_known) >= least)
    }
}
