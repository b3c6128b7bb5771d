//! Narrowing some Policies to what their holders used.

use std::collections::{BTreeMap, BTreeSet, HashMap, HashSet};
use std::hash::{BuildHasher, Hash, Hasher, RandomState};
use std::mem::discriminant;
use std::sync::Arc;

use serde_json::{Map, Value};

use super::facts::{Detail, Hit, address};
use super::line::Line;
use super::places::Places;
use super::replay::Replayer;
use super::standing::{Standings, is_holder_in};
use crate::policy::{Effect, Holds, Policy, SESSION_POLICY, Statement, catalog};
use crate::snapshot::Snapshot;
use crate::text::{json, quote};

/// With more kinds of request than this, they are told apart anew, which only makes the check longer.
const MAX_KINDS: usize = 500_000;

/// How far to narrow. The second is for when the first would lose a request.
#[derive(Clone, Copy, PartialEq)]
pub enum Depth {
    Folders,
    Actions,
}

/// The places at which one statement was used, by the action and by the position of the resource that matched.
type Used = BTreeMap<String, BTreeMap<usize, Places>>;

pub struct Suggester<'a> {
    standings: Standings<'a>,
    replayer: Replayer<'a>,
    policies: Vec<&'a Arc<Policy>>,
    /// Each statement is under its Policy's position and its own.
    used: HashMap<(usize, u32), Used>,
    /// These are hashes of the kinds of request that have been seen.
    kinds: HashSet<u64>,
    hashing: RandomState,
    /// The check decides at another time than the lines', when such Policies may apply to other requests.
    reads_time: bool,
    /// A holder used one of the Policies, and its requests cannot be decided again.
    pub doubt: Option<String>,
}

impl<'a> Suggester<'a> {
    pub fn new(snapshot: &'a Snapshot, policies: Vec<&'a Arc<Policy>>) -> Self {
        let mut replayer = Replayer::new(snapshot);
        replayer.wants_details = true;
        let keys = || policies.iter().flat_map(|policy| &policy.statements).flat_map(Statement::keys);
        let reads_time = keys().any(|key| matches!(key.holds(), Some(Holds::CurrentTime | Holds::EpochTime)));
        Self {
            standings: Standings::of_the_past(snapshot),
            used: HashMap::new(),
            kinds: HashSet::new(),
            hashing: RandomState::new(),
            doubt: None,
            replayer,
            policies,
            reads_time,
        }
    }

    fn position(&self, policy: &Arc<Policy>) -> Option<usize> {
        self.policies.iter().position(|own| Arc::ptr_eq(own, policy))
    }

    pub fn has_seen_use(&self) -> bool {
        !self.used.is_empty()
    }

    /// Learns from a line, and returns whether the suggestion must be checked on it. That holds for the first request
    /// of each kind: those of one kind meet the same statements in the same places, so no narrowing tells them apart.
    pub fn add(&mut self, line: &Line<'_>) -> bool {
        if !line.was_let_through() {
            return false;
        }
        let judged = self.standings.of(line);
        let standing = match &*judged {
            Ok(standing) => standing,
            Err(cause) => {
                self.note_unjudged(line, cause);
                return false;
            }
        };
        if !standing.caller.rights.iter().flat_map(|set| set.all()).any(|each| self.position(each).is_some()) {
            return false;
        }
        let (outcome, mut kind) = (self.replayer.decide(line, &judged, line.time), self.hashing.build_hasher());
        (
            line.holder(),
            line.store.as_deref(),
            &*line.operation,
            discriminant(&outcome.verdict),
            outcome.questions.len(),
        )
            .hash(&mut kind);
        outcome.hits.into_iter().for_each(|hit| self.learn(hit, &mut kind));
        if self.kinds.len() >= MAX_KINDS {
            self.kinds.clear();
        }
        self.kinds.insert(kind.finish()) || self.reads_time
    }

    fn learn(&mut self, Hit { layer, policy, statement, applies, detail }: Hit<'_>, kind: &mut impl Hasher) {
        // A session's own document is compiled for each caller, so its address says nothing.
        (layer, applies, (policy.name != SESSION_POLICY).then(|| address(statement))).hash(kind);
        let position = self.position(policy).filter(|_| statement.effect == Effect::Allow);
        let Some((position, Detail { action, resource, patterns })) = position.zip(detail) else { return };
        action.hash(kind);
        let used = self.used.entry((position, statement.index.unwrap_or_default())).or_default();
        let by_pattern = used.entry(action).or_default();
        for (index, pattern) in statement.resources.items.iter().enumerate().filter(|(at, _)| patterns.contains(at)) {
            (index, by_pattern.entry(index).or_default().add(pattern, &resource)).hash(kind);
        }
    }

    /// A role that the manifests lack may be in force all the same. One that they have has simply changed.
    fn note_unjudged(&mut self, line: &Line<'_>, cause: &str) {
        let is_known = is_holder_in(self.standings.snapshot, line);
        if let Some(policy) = self.policies.iter().find(|own| !is_known && line.policy.as_deref() == Some(&own.name)) {
            let holder = line.holder().unwrap_or_default();
            self.doubt
                .get_or_insert_with(|| format!("{} used Policy {} too, and {cause}", quote(&holder), policy.name));
        }
    }

    /// Gives each Policy with its narrowed document.
    pub fn documents(&self, depth: Depth) -> Vec<(&'a Policy, Value)> {
        let narrow = |(position, policy): (usize, &&'a Arc<Policy>)| {
            let mut document: Map<String, Value> = serde_json::from_str(&policy.source).unwrap_or_default();
            let written = document.get("Statement").map(json::items).unwrap_or_default();
            let statements = (0..).zip(written).flat_map(|(index, written)| {
                let compiled = policy.statements.iter().find(|each| each.index.unwrap_or_default() == index);
                match (compiled.filter(|each| each.effect == Effect::Allow), written) {
                    (Some(statement), Value::Object(written)) => self
                        .used
                        .get(&(position, index))
                        .map(|used| narrowed(statement, written, used, depth))
                        .unwrap_or_default(),
                    _ => vec![written.clone()],
                }
            });
            let statements: Value = statements.collect();
            document.insert("Statement".into(), statements);
            (&***policy, document.into())
        };
        self.policies.iter().enumerate().map(narrow).collect()
    }
}

/// Gives one statement for each set of resources, with the actions that were used on just those.
fn narrowed(statement: &Statement, written: &Map<String, Value>, used: &Used, depth: Depth) -> Vec<Value> {
    let is_folder = |parent: &str, name: &str| {
        used.values().flat_map(BTreeMap::values).any(|places| places.has_folder(parent, name))
    };
    let mut by_resources = BTreeMap::<BTreeSet<String>, Vec<&str>>::new();
    for (action, by_pattern) in used {
        let patterns =
            by_pattern.iter().filter_map(|(index, places)| Some((statement.resources.items.get(*index)?, places)));
        let resources = patterns.flat_map(|(pattern, places)| match depth {
            Depth::Folders => places.patterns(pattern, is_folder),
            Depth::Actions => vec![pattern.written.to_string()],
        });
        let resources = if statement.resources.negated { BTreeSet::new() } else { resources.collect() };
        by_resources.entry(resources).or_default().push(catalog::action(action).map_or(action, |known| &known.name));
    }
    let rewrite = |(number, (resources, actions)): (usize, (BTreeSet<String>, Vec<&str>))| {
        let member = |(name, value): (&String, &Value)| match (name.as_str(), value) {
            ("Sid", Value::String(id)) if number > 1 => (name.clone(), format!("{id}Part{number}").into()),
            ("Action" | "NotAction", _) => ("Action".into(), actions.clone().into()),
            ("Resource", _) => (name.clone(), resources.iter().cloned().collect()),
            _ => (name.clone(), value.clone()),
        };
        Value::Object(written.iter().map(member).collect())
    };
    (1..).zip(by_resources).map(rewrite).collect()
}
