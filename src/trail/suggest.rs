//! Narrowing some Policies to what their holders used.

use std::collections::{BTreeMap, BTreeSet, HashMap};
use std::sync::Arc;

use serde_json::{Map, Value};

use super::facts::Detail;
use super::line::Line;
use super::places::Places;
use super::replay::Replayer;
use super::standing::{Standings, is_holder_in};
use crate::policy::{Effect, Policy, Statement, catalog};
use crate::snapshot::Snapshot;
use crate::text::{json, quote};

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
    /// A holder used one of the Policies, and its requests cannot be decided again.
    pub doubt: Option<String>,
}

impl<'a> Suggester<'a> {
    pub fn new(snapshot: &'a Snapshot, policies: Vec<&'a Arc<Policy>>) -> Self {
        let mut replayer = Replayer::new(snapshot);
        replayer.wants_details = true;
        Self { standings: Standings::of_the_past(snapshot), replayer, policies, used: HashMap::new(), doubt: None }
    }

    fn position(&self, policy: &Arc<Policy>) -> Option<usize> {
        self.policies.iter().position(|own| Arc::ptr_eq(own, policy))
    }

    pub fn has_seen_use(&self) -> bool {
        !self.used.is_empty()
    }

    pub fn add(&mut self, line: &Line<'_>) {
        if !line.was_let_through() || !line.is_s3() {
            return;
        }
        let judged = self.standings.of(line);
        match &*judged {
            Ok(standing)
                if standing
                    .caller
                    .rights
                    .iter()
                    .flat_map(|set| set.all())
                    .any(|each| self.position(each).is_some()) => {}
            Ok(_) => return,
            Err(cause) => return self.note_unjudged(line, cause),
        }
        for hit in self.replayer.decide(line, &judged, line.time).hits {
            let Some((position, Detail { action, resource, patterns })) = self.position(hit.policy).zip(hit.detail)
            else {
                continue;
            };
            if hit.statement.effect == Effect::Allow {
                let by_pattern = self
                    .used
                    .entry((position, hit.statement.index.unwrap_or_default()))
                    .or_default()
                    .entry(action)
                    .or_default();
                for (index, pattern) in
                    hit.statement.resources.items.iter().enumerate().filter(|(index, _)| patterns.contains(index))
                {
                    by_pattern.entry(index).or_default().add(pattern, &resource);
                }
            }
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
