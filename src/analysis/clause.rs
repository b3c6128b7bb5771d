//! A policy's statement, as it reads for one kind of caller.

use std::rc::Rc;

use super::actions::Actions;
use super::caveat::{Caveat, distinct};
use super::dimension::{Bindings, Dimension};
use super::formula::{Ask, Formula, Test};
use super::glob::{Glob, Set, Token, Variable};
use super::subject::Source;
use crate::policy::{
    Comparison, Condition, Effect, Key, Operand, Part, Pattern, Qualifier, Resource, S3_PREFIX, Shape, Statement,
};
use crate::resources::Kind;
use crate::snapshot::NAMESPACE_VARIABLE;
use crate::text::quote;

/// A set of callers, such as those whom a rule admits or those of them who get a Policy.
#[derive(Debug)]
pub struct Callers {
    pub formula: Formula,
    /// The words say who they are, and are empty when they are all whom the role admits.
    pub words: String,
    /// This line gives them the Policy.
    pub source: Source,
}

impl Callers {
    /// Describes those whom one of the rules admits and who then get the Policy.
    pub fn among(&self, rules: &[&Self]) -> String {
        const MAX_RULES: usize = 3;
        let mut admitted: Vec<String> = rules.iter().take(MAX_RULES).map(|rule| rule.words.clone()).collect();
        if rules.len() > MAX_RULES {
            admitted.push(format!("those of {} more rules", rules.len() - MAX_RULES));
        }
        format!("{} {}", admitted.join(" or "), self.words).trim().into()
    }

    pub fn as_condition(&self) -> Caveat {
        let is_whole = self.source.kind == Some(Kind::Delegation);
        Caveat::Phrase(format!("for {}{}", if is_whole { "" } else { "anyone " }, self.words))
    }
}

/// The values that are fixed for a kind of caller.
#[derive(Clone, Default)]
pub struct Known {
    pub bindings: Bindings,
    pub has_claims: bool,
}

impl Known {
    /// Gives a finding's words, with the role's namespace filled in and no caveat twice.
    pub fn worded(&self, who: &str, caveats: Vec<Caveat>) -> (String, Vec<Caveat>) {
        let namespace = self.bindings.get(&Dimension::role_namespace()).and_then(|values| values.first());
        let fill = |words: &str| words.replace(NAMESPACE_VARIABLE, namespace.map_or("<namespace>", String::as_str));
        let filled = caveats.into_iter().map(|caveat| match caveat {
            Caveat::If(words) => Caveat::If(fill(&words)),
            Caveat::Phrase(words) => Caveat::Phrase(fill(&words)),
        });
        (fill(who), distinct(filled.collect()))
    }
}

pub struct ResourcePattern {
    /// It stands for these patterns, of which there are none if its variable can have no value.
    pub globs: Vec<Glob>,
    pub written: String,
}

pub struct Clause {
    pub effect: Effect,
    pub callers: Rc<Callers>,
    pub actions: Actions,
    pub resources: Vec<ResourcePattern>,
    /// Whether the statement has `NotResource`.
    pub is_negated: bool,
    pub conditions: Formula,
    pub condition_words: Vec<String>,
    pub source: Source,
}

impl Clause {
    pub fn new(statement: &Statement, callers: Rc<Callers>, known: &Known, source: Source) -> Self {
        let mut reader = Reader { known, bindings: known.bindings.clone() };
        let globs: Vec<Glob> = statement.resources.items.iter().map(|resource| reader.arn(resource)).collect();
        let conditions =
            Formula::all(statement.conditions.iter().map(|condition| reader.condition(condition)).collect::<Vec<_>>());
        let pattern = |(glob, resource): (Glob, &Resource)| {
            let mut globs = Vec::new();
            let bound = Formula::matches(Dimension::Resource, [glob]).bound(&reader.bindings);
            bound.visit(&mut |_, ask| globs.extend(ask.tests().iter().filter_map(Test::glob).cloned()));
            ResourcePattern { globs, written: resource.written.to_string() }
        };
        Self {
            effect: statement.effect,
            actions: Actions::named(|name| statement.names_action(name)),
            resources: globs.into_iter().zip(&statement.resources.items).map(pattern).collect(),
            is_negated: statement.resources.negated,
            conditions: conditions.bound(&reader.bindings),
            condition_words: statement.conditions.iter().map(in_words).collect(),
            callers,
            source,
        }
    }

    /// Makes the formula for questions about the resources in `focus`, and no others.
    pub fn formula(&self, focus: &[Glob]) -> Formula {
        let near = self
            .resources
            .iter()
            .flat_map(|pattern| &pattern.globs)
            .filter(|glob| focus.iter().any(|each| each.may_meet(glob)));
        let listed = Formula::matches(Dimension::Resource, near.cloned());
        Formula::all([if self.is_negated { !listed } else { listed }, self.apart_from_resources()])
    }

    pub fn caveats(&self) -> impl Iterator<Item = Caveat> {
        self.condition_words.iter().cloned().map(Caveat::If)
    }

    pub fn apart_from_resources(&self) -> Formula {
        Formula::all([Formula::Action(self.actions), self.callers.formula.clone(), self.conditions.clone()])
    }

    pub fn may_apply(&self, actions: Actions, focus: &[Glob]) -> bool {
        let mut globs = self.resources.iter().flat_map(|pattern| &pattern.globs);
        !self.actions.and(actions).is_empty()
            && (self.is_negated || globs.any(|glob| focus.iter().any(|each| each.may_meet(glob))))
    }

    /// Gives a value that is equal for two clauses that plainly mean the same.
    pub fn meaning(&self) -> (Effect, bool, Actions, &Formula, &Formula, Vec<&[Glob]>) {
        let resources = self.resources.iter().map(|pattern| pattern.globs.as_slice()).collect();
        (self.effect, self.is_negated, self.actions, &self.callers.formula, &self.conditions, resources)
    }

    /// Gives the parts of it that are reported one by one.
    pub fn areas(&self) -> Vec<Area<'_>> {
        if !self.is_negated {
            return self
                .resources
                .iter()
                .map(|pattern| Area { clause: self, focus: pattern.globs.clone(), written: &pattern.written })
                .collect();
        }
        vec![Area { clause: self, focus: vec![Glob::anything()], written: "*" }]
    }
}

/// One resource of a clause, or all that is outside its `NotResource`.
pub struct Area<'a> {
    pub clause: &'a Clause,
    pub focus: Vec<Glob>,
    pub written: &'a str,
}

impl Area<'_> {
    pub fn formula(&self) -> Formula {
        if self.clause.is_negated {
            self.clause.formula(&self.focus)
        } else {
            Formula::all([
                Formula::matches(Dimension::Resource, self.focus.clone()),
                self.clause.apart_from_resources(),
            ])
        }
    }

    pub fn conditions(&self) -> Vec<Caveat> {
        let excluded = self.clause.resources.iter().filter(|_| self.clause.is_negated);
        let excluded =
            excluded.map(|pattern| format!("outside {}", quote(pattern.written.trim_start_matches(S3_PREFIX))));
        excluded.map(Caveat::Phrase).chain(self.clause.caveats()).collect()
    }

    pub fn as_condition(&self) -> Caveat {
        Caveat::Phrase(format!("within {}", self.quoted()))
    }

    pub fn quoted(&self) -> String {
        quote(self.written.trim_start_matches(S3_PREFIX))
    }

    pub fn may_meet(&self, other: &Area<'_>) -> bool {
        other.focus.iter().any(|glob| self.focus.iter().any(|own| own.may_meet(glob)))
    }

    pub fn lies_in(&self, other: &Self) -> bool {
        const MAX_PAIRS_OF_TOKENS: usize = 100_000;
        let covers =
            |wide: &Glob, narrow: &Glob| wide.0.len() * narrow.0.len() <= MAX_PAIRS_OF_TOKENS && wide.covers(narrow);
        self.focus.iter().all(|narrow| other.focus.iter().any(|wide| covers(wide, narrow)))
    }
}

fn in_words(condition: &Condition) -> String {
    if let (Comparison::Null, [Operand::Absent(is_absent)]) = (condition.operator.kind, &*condition.operands) {
        return format!("{} is {}", condition.key.written, if *is_absent { "absent" } else { "present" });
    }
    let values: Vec<String> = condition.written.iter().map(|text| quote(text)).collect();
    format!("{} {} {}", condition.key.written, condition.operator, values.join(", "))
}

/// A reader of conditions, which notes each key that the caller can never have.
struct Reader<'a> {
    known: &'a Known,
    bindings: Bindings,
}

impl Reader<'_> {
    fn dimension(&mut self, key: &Key) -> Dimension {
        let dimension = match (key.after("jwt:"), key.written.split_once('/')) {
            (Some(claim), _) => Dimension::Claim(claim.into()),
            (_, Some((name, tag))) => Dimension::Key(format!("{}/{tag}", name.to_ascii_lowercase())),
            _ if &*key.lowercase == "aws:userid" && self.known.has_claims => Dimension::Key("aws:username".into()),
            _ => Dimension::Key(key.lowercase.to_string()),
        };
        if !(if key.is_claim() { self.known.has_claims } else { key.supplied.is_some() }) {
            self.bindings.insert(dimension.clone(), Vec::new());
        }
        dimension
    }

    fn glob(&mut self, pattern: &Pattern, set: Set, any_case: bool) -> Glob {
        let tokens = pattern.parts.iter().flat_map(|part| match part {
            Part::Text(text) if any_case => Glob::any_case(text).0,
            Part::Text(text) => Glob::literal(text).0,
            Part::Star => vec![Token::Star(set)],
            Part::AnyChar => vec![Token::One(set)],
            Part::Variable(variable) => {
                let dimension = self.dimension(&variable.key);
                let default = variable.default.clone();
                vec![Token::Variable(Box::new(Variable { dimension, default, any_case }))]
            }
        });
        Glob(tokens.collect())
    }

    fn arn(&mut self, resource: &Resource) -> Glob {
        match &resource.shape {
            Shape::Whole(pattern) => self.glob(pattern, Set::All, false),
            Shape::S3(pattern) => Glob::literal(S3_PREFIX).then(self.glob(pattern, Set::All, false)),
            Shape::Fields(fields) => {
                let set = |index| if index + 1 == fields.len() { Set::All } else { Set::NoColon };
                let each: Vec<_> =
                    fields.iter().enumerate().map(|(index, field)| self.glob(field, set(index), false).0).collect();
                Glob(each.join(&Token::Char(':')))
            }
        }
    }

    /// Makes the formula that is true wherever `Condition::holds` is.
    fn condition(&mut self, condition: &Condition) -> Formula {
        let operator = condition.operator;
        let dimension = self.dimension(&condition.key);
        let ask = |ask| Formula::ask(dimension.clone(), ask);
        let absent = || !ask(Ask::Present);
        let any_case = matches!(operator.kind, Comparison::IgnoreCase | Comparison::Bool);
        let tests = match operator.kind {
            Comparison::Null => {
                let wanted =
                    |operand: &Operand| if matches!(operand, Operand::Absent(true)) { absent() } else { !absent() };
                return Formula::any(condition.operands.iter().map(wanted));
            }
            Comparison::Numeric(_) | Comparison::Date(_) | Comparison::Binary | Comparison::Ip => {
                condition.written.iter().map(|text| Test::Compare(operator.kind, text.clone())).collect()
            }
            _ => {
                let globs = condition.operands.iter().filter_map(|operand| match operand {
                    Operand::Text(pattern) => Some(self.glob(pattern, Set::All, any_case)),
                    Operand::Arn(arn) => Some(self.arn(arn)),
                    _ => None,
                });
                globs.map(Test::Glob).collect()
            }
        };
        let holds = match (operator.qualifier, operator.negated) {
            (None | Some(Qualifier::ForAnyValue), false) => ask(Ask::Passes(tests)),
            (None, true) => !ask(Ask::Passes(tests)),
            (Some(Qualifier::ForAnyValue), true) => ask(Ask::Fails(tests)),
            (Some(Qualifier::ForAllValues), false) => Formula::any([ask(Ask::Blank), !ask(Ask::Fails(tests))]),
            (Some(Qualifier::ForAllValues), true) => Formula::any([ask(Ask::Blank), !ask(Ask::Passes(tests))]),
        };
        let is_truth = || Formula::matches(dimension.clone(), ["true", "false"].map(Glob::any_case));
        let holds = if operator.kind == Comparison::Bool
            && condition.variables().next().is_some()
            && operator.qualifier.is_none()
        {
            Formula::all([holds, is_truth()])
        } else {
            holds
        };
        if operator.if_exists { Formula::any([absent(), holds]) } else { holds }
    }
}
