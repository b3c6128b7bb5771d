//! This module finds what one configuration allows and another does not.
//!
//! Each resource of each Allow on one side is a question of its own: is anything there denied on the other side?
//! What is found is then sorted by why the other side denies it, which gives the line that caused the change.

use std::collections::HashSet;

use super::access::Access;
use super::actions::Actions;
use super::caveat::Caveat;
use super::clause::{Area, Callers, Clause};
use super::dimension::{Bindings, Dimension};
use super::formula::Formula;
use super::question::Question;
use super::report::{Change, Difference};
use super::steps::{SharedSteps, StepLimit, StepLimitError};
use super::subject::{Configuration, Source, Subject};
use super::{Example, buckets, ceilings, settings, workload_keys};
use crate::resources::{Kind, split_name};

/// Lists the differences, with the gains first and then by subject.
pub fn diff(old: &Configuration<'_>, new: &Configuration<'_>) -> Vec<Difference> {
    let mut found = settings::differences(old, new);
    let mut shared_steps = SharedSteps::default();
    found.extend(ceilings::differences(old, new));
    found.extend(buckets::differences(old, new));
    found.extend(workload_keys::differences(old, new));
    for subject in old.subjects().union(&new.subjects()) {
        let (before, after) = (old.access_rules(subject), new.access_rules(subject));
        if before.is_like(&after) {
            continue;
        }
        let (before, after) = (
            Side { configuration: old, access: Access::new(before) },
            Side { configuration: new, access: Access::new(after) },
        );
        found.extend(unjudged(subject, &before, &after));
        for (this, other) in [(&after, &before), (&before, &after)] {
            Comparison { subject, this, other }.run(&mut shared_steps, &mut found);
        }
    }
    // What teams could have written is a loss worth a word only where what they have written shows nothing.
    let of_team_roles =
        found.iter().filter(|each| matches!(&each.subject, Subject::Role(name) if split_name(name).0.is_some()));
    let shown: HashSet<Source> = of_team_roles.filter(|each| each.is_loss).map(|each| each.source.clone()).collect();
    found.retain(|each| !(each.is_loss && matches!(each.subject, Subject::Teams(_)) && shown.contains(&each.source)));
    found.sort_by(|a, b| (a.is_loss, &a.subject, a.change).cmp(&(b.is_loss, &b.subject, b.change)));
    found
}

struct Side<'a> {
    configuration: &'a Configuration<'a>,
    access: Access<'a>,
}

/// What both sides lack may be applied from elsewhere, and then the change counts.
fn unjudged(subject: &Subject, before: &Side<'_>, after: &Side<'_>) -> Option<Difference> {
    let reference = after
        .access
        .rules
        .missing
        .iter()
        .find(|reference| !before.configuration.has(reference.kind, &reference.name))?;
    let who = format!("it has changed, and cannot be judged: {}", reference.in_words());
    Some(Difference {
        change: Change::Unknown,
        ..Difference::of_setting(subject.clone(), false, who, reference.source.clone())
    })
}

/// A reason why the other side denies a request.
struct Cause<'a> {
    formula: Formula,
    source: &'a Source,
    /// This one trust rule makes the difference.
    rule: Option<&'a Callers>,
    /// This Deny, or this Allow of a limit, makes the difference.
    area: Option<Area<'a>>,
    /// No Allow in this layer of the other side applies.
    lacking_in: Option<usize>,
    remark: Option<Caveat>,
}

impl<'a> Cause<'a> {
    fn new(formula: Formula, source: &'a Source) -> Self {
        Self { formula, source, rule: None, area: None, lacking_in: None, remark: None }
    }
}

/// A search for what `this` allows and `other` does not.
struct Comparison<'a> {
    subject: &'a Subject,
    this: &'a Side<'a>,
    other: &'a Side<'a>,
}

impl<'a> Comparison<'a> {
    fn run(&self, shared_steps: &mut SharedSteps, found: &mut Vec<Difference>) {
        let (this, other) = (&self.this.access, &self.other.access);
        let own: HashSet<_> = this.denies().map(Clause::meaning).collect();
        let new_denies: Vec<&Clause> = other.denies().filter(|clause| !own.contains(&clause.meaning())).collect();
        let kept: HashSet<_> = other.allows_in(0).map(Clause::meaning).collect();
        let is_as_open = self.other_admits_as_much();
        let mut seen = HashSet::new();
        let mut asked = HashSet::new();
        for clause in this.allows_in(0).filter(|clause| asked.insert(clause.meaning())) {
            let is_kept = is_as_open && kept.contains(&clause.meaning());
            for area in clause.areas() {
                let denies: Vec<_> =
                    new_denies.iter().copied().filter(|deny| deny.may_apply(clause.actions, &area.focus)).collect();
                if is_kept && denies.is_empty() {
                    continue;
                }
                let mut here = Vec::new();
                if shared_steps.run_within_limit(|step_limit| self.ask(&area, &denies, &mut here, step_limit)).is_err()
                {
                    here.push(self.difference(
                        &area,
                        &Cause::new(Formula::Is(true), &clause.source),
                        clause.callers.among(&this.rules.trust.iter().collect::<Vec<_>>()),
                        clause.actions,
                        None,
                    ));
                }
                here.retain(|each| {
                    seen.insert((
                        each.change,
                        each.source.clone(),
                        each.who.clone(),
                        each.resource.clone(),
                        each.actions,
                        each.conditions.clone(),
                    ))
                });
                found.extend(here);
            }
        }
    }

    /// Whether it is plain that, Denies apart, the other side puts nothing more in the way of an Allow.
    fn other_admits_as_much(&self) -> bool {
        let (this, other) = (&self.this.access, &self.other.access);
        let has = |groups: &[Callers], wanted: &Callers| groups.iter().any(|callers| callers.formula == wanted.formula);
        let keeps_limit = |layer| {
            let theirs: HashSet<_> = other.allows_in(layer).map(Clause::meaning).collect();
            layer < this.layers.len() && this.allows_in(layer).all(|clause| theirs.contains(&clause.meaning()))
        };
        self.own_rules().is_empty()
            && other.rules.errors.iter().all(|error| has(&this.rules.errors, error))
            && (1..other.layers.len()).all(keeps_limit)
    }

    /// Gives the trust rules that the other side lacks. Whoever meets another is trusted there too.
    fn own_rules(&self) -> Vec<&'a Callers> {
        let shared: HashSet<&Formula> = self.other.access.rules.trust.iter().map(|rule| &rule.formula).collect();
        self.this.access.rules.trust.iter().filter(|rule| !shared.contains(&rule.formula)).collect()
    }

    /// Lists causes that together cover every denial. The first that holds is the one reported.
    fn causes(
        &self,
        area: &'a Area<'a>,
        denies: &[&'a Clause],
        step_limit: &StepLimit,
    ) -> Result<Vec<Cause<'a>>, StepLimitError> {
        let (this, other) = (&self.this.access, &self.other.access);
        let actions = area.clause.actions;
        let focus = &area.focus;
        let is_loss = !self.this.configuration.is_new;
        let errors = other.rules.errors.iter().map(|error| {
            let remark = if is_loss {
                Caveat::Phrase(format!("since {}", error.words))
            } else {
                Caveat::Phrase(format!("it is no longer so that {}", error.words))
            };
            Cause { remark: Some(remark), ..Cause::new(error.formula.clone(), &error.source) }
        });
        let mut causes: Vec<Cause<'a>> = errors.collect();
        let rules = if other.rules.trust.is_empty() { Vec::new() } else { self.own_rules() };
        step_limit.has_room_for(rules.len() * other.is_trusted().size())?;
        causes.extend(rules.into_iter().map(|rule| Cause {
            rule: Some(rule),
            ..Cause::new(Formula::all([rule.formula.clone(), !other.is_trusted()]), &rule.source)
        }));
        let not_given = Formula::any([!other.is_trusted(), !other.layer_allows(0, actions, focus)]);
        causes.push(Cause { lacking_in: Some(0), ..Cause::new(not_given, self.what_gives(area.clause)) });
        let near = |clause: &'a Clause| clause.areas().into_iter().filter(|each| area.may_meet(each));
        let mut tokens = 0;
        let mut counted = |formula: Formula| {
            tokens += formula.size();
            step_limit.has_room_for(tokens).map(|()| formula)
        };
        for each in denies.iter().copied().flat_map(near) {
            let formula = counted(each.formula())?;
            causes.push(Cause {
                source: &each.clause.source,
                area: Some(each),
                ..Cause::new(formula, &area.clause.source)
            });
        }
        for (layer, attachments) in other.rules.layers.iter().enumerate().skip(1) {
            let lacking = !other.layer_allows(layer, actions, focus);
            let wider = this.allows_in(layer).filter(|clause| clause.may_apply(actions, focus));
            for each in wider.flat_map(near) {
                let formula = counted(Formula::all([lacking.clone(), each.formula()]))?;
                causes.push(Cause {
                    source: self.what_gives(each.clause),
                    area: Some(each),
                    lacking_in: Some(layer),
                    ..Cause::new(formula, &area.clause.source)
                });
            }
            let source = attachments.first().map_or(&area.clause.source, |attachment| &attachment.callers.source);
            causes.push(Cause { lacking_in: Some(layer), ..Cause::new(lacking, source) });
        }
        causes.retain(|cause| cause.formula != Formula::Is(false));
        Ok(causes)
    }

    /// Points at the statement, unless its Policy is the same on both sides and only who gets it has changed.
    fn what_gives(&self, clause: &'a Clause) -> &'a Source {
        let document = |side: &'a Side<'a>| {
            let (team, name) = split_name(&clause.source.name);
            let entry = side.configuration.snapshot.inputs.policies_of(team)?.get(name)?;
            Some((&entry.parsed.as_ref().ok()?.source, &entry.declared.aliases))
        };
        let is_same = clause.source.kind == Some(Kind::Policy) && document(self.this) == document(self.other);
        if is_same { &clause.callers.source } else { &clause.source }
    }

    fn ask(
        &self,
        area: &Area<'_>,
        denies: &[&Clause],
        found: &mut Vec<Difference>,
        step_limit: &mut StepLimit,
    ) -> Result<(), StepLimitError> {
        let (this, other) = (&self.this.access, &self.other.access);
        step_limit.spend(this.layers.iter().chain(&other.layers).map(Vec::len).sum::<usize>() / 4 + denies.len())?;
        for side in [this, other] {
            side.check_room(area.clause.actions, &area.focus, step_limit)?;
        }
        let causes = self.causes(area, denies, step_limit)?;
        let whole = Formula::all([area.formula(), this.permits(area.clause.actions, &area.focus)]);
        let parts = causes
            .iter()
            .map(|cause| cause.formula.clone())
            .chain(this.rules.trust.iter().map(|rule| rule.formula.clone()));
        let of_cluster = this.rules.provider.is_some_and(|provider| provider.spec.kubernetes.is_some());
        let question = Question::new(whole, &area.focus, parts.collect(), this.rules.provider, of_cluster);
        let mut loose = question.loosen(step_limit)?;
        let mut rest = loose.whole.clone();
        let found_before = found.len();
        for (index, cause) in causes.iter().enumerate() {
            let set = loose.within(&rest, index, true, step_limit)?;
            if set.is_false() {
                continue;
            }
            rest = loose.within(&rest, index, false, step_limit)?;
            let mut rules = Vec::from_iter(cause.rule);
            for (rule_index, rule) in this.rules.trust.iter().enumerate().filter(|_| cause.rule.is_none()) {
                if !loose.within(&set, causes.len() + rule_index, true, step_limit)?.is_false() {
                    rules.push(rule);
                }
            }
            let narrowing =
                Formula::all((0..index).map(|earlier| !question.part(earlier)).chain([question.part(index)]));
            let who = area.clause.callers.among(&rules);
            let mut actions = loose.actions(&set, area.clause.actions, step_limit)?;
            if let Some(sure) = question.search(
                &loose,
                (&set, &narrowing),
                actions,
                |action, values| self.confirm(action, values),
                step_limit,
            )? {
                found.push(self.difference(area, cause, who.clone(), sure.actions, Some(sure.example)));
                actions = actions.without(sure.actions);
            }
            if !actions.is_empty() {
                found.push(self.difference(area, cause, who, actions, None));
            }
        }
        if loose.is_complete() || found.len() > found_before { Ok(()) } else { Err(StepLimitError) }
    }

    fn confirm(&self, action: usize, values: &Bindings) -> Option<Example> {
        let providers = [self.this, self.other].into_iter().filter_map(|side| side.access.rules.provider);
        let required: Vec<String> = providers.flat_map(|provider| provider.spec.required_claims.clone()).collect();
        let examples = [false, true].map(|hidden| Example::new(action, values, &required, hidden));
        let mut examples = examples.into_iter().map(|example| self.with_caller(example));
        examples.find(|example| {
            self.this.configuration.allows(self.subject, example)
                && !self.other.configuration.allows(self.subject, example)
        })
    }

    /// Adds the keys that the gateway supplies for this subject, where a policy reads them.
    fn with_caller(&self, mut example: Example) -> Example {
        let context = self.subject.principal_keys().into_iter().filter_map(|(key, value)| Some((key, value?)));
        let read = context.filter(|(key, _)| self.this.access.mentions(key) || self.other.access.mentions(key));
        example.context.extend(read.map(|(key, value)| (key.to_ascii_lowercase(), value.into())));
        if !matches!(self.subject, Subject::Anonymous | Subject::StaticKey(_)) {
            return example.with_user_id();
        }
        example.context.retain(|key, _| !self.is_username_fixed(key));
        example
    }

    fn is_username_fixed(&self, key: &str) -> bool {
        let fixed = &self.this.access.rules.known.bindings;
        ["aws:username", "aws:userid"].contains(&key) && fixed.contains_key(&Dimension::Key(key.into()))
    }

    /// A loss is reported for a statement's whole resource, so it must name the parts that may still be allowed.
    fn what_stays(&self, area: &Area<'_>, actions: Actions, layer: usize) -> Option<Caveat> {
        const MAX_NAMED: usize = 4;
        let other = &self.other.access;
        let allows = other.allows_in(layer).filter(|clause| clause.may_apply(actions, &area.focus));
        let mut places: Vec<String> = Vec::new();
        for each in allows.flat_map(Clause::areas).filter(|each| area.may_meet(each)) {
            let place = each.quoted();
            if places.contains(&place) {
                continue;
            }
            if places.len() == MAX_NAMED {
                places.push("more".into());
                break;
            }
            places.push(place);
        }
        let is_any_left = !places.is_empty() && !other.rules.trust.is_empty();
        is_any_left.then(|| Caveat::Phrase(format!("except what stays allowed on {}", places.join(" and "))))
    }

    fn difference(
        &self,
        area: &Area<'_>,
        cause: &Cause<'_>,
        who: String,
        actions: Actions,
        example: Option<Example>,
    ) -> Difference {
        let is_loss = !self.this.configuration.is_new;
        let mut resource = area.written;
        let mut conditions = area.conditions();
        if let Some(other) = &cause.area {
            if !area.lies_in(other) && other.lies_in(area) {
                resource = other.written;
            } else if !area.lies_in(other) {
                conditions.push(other.as_condition());
            }
            conditions.extend(other.conditions());
            let callers = &other.clause.callers;
            if !callers.words.is_empty() && callers.words != area.clause.callers.words {
                conditions.push(callers.as_condition());
            }
        }
        conditions.extend(cause.lacking_in.filter(|_| is_loss).and_then(|layer| self.what_stays(area, actions, layer)));
        conditions.extend(cause.remark.clone());
        let (who, conditions) = self.this.access.rules.known.worded(&who, conditions);
        let change = match (&example, is_loss) {
            (None, _) => Change::Unknown,
            (_, true) => Change::Lost,
            (_, false) => Change::Gained,
        };
        // No role exists yet that `test` could try it with.
        let example = example.filter(|_| !matches!(self.subject, Subject::Teams(_)));
        Difference {
            change,
            is_loss,
            subject: self.subject.clone(),
            who,
            actions,
            resource: Some(resource.into()),
            conditions,
            source: cause.source.clone(),
            example,
        }
    }
}
