//! Which store serves each bucket. A write to the wrong store is as good as lost, so any doubt gives no store at all.

use std::collections::{HashMap, HashSet};
use std::sync::Arc;

use super::{Bucket, Entry, Inputs, Problem, Record};
use crate::resources::{DEFAULT_STORE, Kind, Reason, split_name};
use crate::text::{Finding, quote};

/// The answer to where a bucket's requests go.
#[derive(Clone, Copy, Debug)]
pub enum Route<'a> {
    /// No Bucket names it, so it goes to the default store.
    Undeclared,
    /// A team's Bucket asks for the name, and has yet to be accepted. It goes to the default store meanwhile, but
    /// nobody may create it there.
    Requested,
    Declared(&'a Bucket),
    /// It gets 503, for this reason.
    InDoubt(&'static str),
}

impl<'a> Route<'a> {
    pub fn store(self) -> Option<&'a str> {
        match self {
            Self::Undeclared | Self::Requested => Some(DEFAULT_STORE),
            Self::Declared(bucket) => Some(bucket.spec.store()),
            Self::InDoubt(_) => None,
        }
    }
}

/// The state of a name that a Bucket has to do with.
struct Claim {
    /// This Bucket has the name, and is to be managed.
    holder: Option<Arc<Entry<Bucket>>>,
    state: State,
}

#[derive(Clone, Copy)]
enum State {
    Serving,
    Requested,
    InDoubt(&'static str),
}

#[derive(Default)]
pub struct Routes {
    by_name: HashMap<Arc<str>, Claim>,
    /// Each of the teams' valid Buckets that does not have its name is here with the reason, under its full name.
    refusals: HashMap<Arc<str>, Problem>,
    /// The record has these stores and Buckets, and need not any more.
    outdated: Vec<(String, String)>,
    /// The admin has taken over these teams' buckets, each given by its store and its name.
    taken_over: HashSet<(String, String)>,
    /// It is true if Buckets have served and cannot be listed, so that no name's route is known.
    is_blind: bool,
}

const IS_INVALID: &str = "its Bucket is invalid";
const INVALID: State = State::InDoubt(IS_INVALID);
const MISSING: State = State::InDoubt("it has vanished from its store");
const NOT_ALLOWED: State = State::InDoubt("its team's Bucket has served, and is not allowed as it is now");
const UNREAD: State = State::InDoubt("its Bucket has served, and cannot be read now");
const UNRECORDED: State = State::InDoubt("the record of which Buckets have served cannot be read");

impl Routes {
    pub(super) fn new(inputs: &Inputs) -> Self {
        let mut routes =
            Self { is_blind: inputs.buckets_unlisted && *inputs.record != Record::Absent, ..Self::default() };
        routes.by_name.reserve(inputs.buckets.len());
        for (name, entry) in &inputs.buckets {
            let state = match &entry.parsed {
                Ok(bucket) if inputs.record.seen().is_missing(bucket.spec.store(), name) => MISSING,
                Ok(_) => State::Serving,
                Err(_) => INVALID,
            };
            routes.by_name.insert(name.clone(), Claim { holder: Some(entry.clone()), state });
        }
        let served = routes.add_remembered(inputs);
        routes.add_teams(inputs, &served);
        if matches!(*inputs.record, Record::Unreadable(_)) {
            routes.doubt_all_that_may_have_served(inputs);
        }
        routes
    }

    /// Puts each name in doubt whose Bucket has served and may still exist, unless the admin's Bucket has it. Returns
    /// the full names of those Buckets.
    fn add_remembered<'a>(&mut self, inputs: &'a Inputs) -> HashSet<&'a str> {
        let mut served = HashSet::new();
        for (store, full) in inputs.record.seen().all() {
            let (team, name) = split_name(full);
            let is_declared = inputs.buckets.contains_key(name);
            let id = || (Kind::Bucket, Arc::from(name));
            let state = match team {
                None if is_declared => continue,
                Some(team) if inputs.teams.get(team).is_some_and(|team| team.has(&id())) => Some(NOT_ALLOWED),
                _ => inputs.may_lack_buckets(team).then_some(UNREAD),
            };
            match state {
                Some(_) if is_declared => drop(self.taken_over.insert((store.into(), name.into()))),
                Some(state) => {
                    self.by_name.insert(name.into(), Claim { holder: None, state });
                    served.insert(full);
                }
                None => self.outdated.push((store.into(), full.into())),
            }
        }
        served
    }

    /// A name stays with the Bucket that has served under it. Of others, the oldest gets it.
    fn add_teams(&mut self, inputs: &Inputs, served: &HashSet<&str>) {
        let with_buckets =
            inputs.teams.iter().filter(|(namespace, team)| !team.buckets.is_empty() && inputs.is_delegated(namespace));
        let each =
            with_buckets.map(|(namespace, team)| inputs.permit_buckets(namespace, team, |full| served.contains(full)));
        let mut all: Vec<_> = each.flatten().collect();
        all.sort_by_key(|(entry, _)| (entry.created, &entry.name));
        for (entry, permitted) in all {
            let name = split_name(&entry.name).1;
            let has_served = served.contains(&*entry.name);
            let is_taken = self.by_name.get(name).is_some_and(|claim| claim.holder.is_some() || !has_served);
            let refusal = permitted.err().or_else(|| is_taken.then(|| name_taken(name, inputs)));
            if let Some(problem) = refusal {
                self.refusals.insert(entry.name.clone(), problem);
                continue;
            }
            let Ok(bucket) = &entry.parsed else { continue };
            let (seen, store) = (inputs.record.seen(), bucket.spec.store());
            let state = match (seen.was_seen(store, &entry.name), seen.is_missing(store, &entry.name)) {
                (_, true) => MISSING,
                (true, _) => State::Serving,
                _ if has_served => NOT_ALLOWED,
                _ => State::Requested,
            };
            self.by_name.insert(name.into(), Claim { holder: Some(entry.clone()), state });
        }
    }

    fn doubt_all_that_may_have_served(&mut self, inputs: &Inputs) {
        self.is_blind |= inputs.unreadable.any;
        let ids = inputs.delegated_teams().flat_map(|(_, team)| team.ids());
        for (_, name) in ids.filter(|(kind, name)| *kind == Kind::Bucket && !inputs.buckets.contains_key(name)) {
            self.by_name.entry(name.clone()).or_insert(Claim { holder: None, state: UNRECORDED }).state = UNRECORDED;
        }
    }

    /// Whether a team's Bucket had seen the bucket at this store, before the admin's took the name.
    pub fn was_taken_over(&self, store: &str, bucket: &str) -> bool {
        !self.taken_over.is_empty() && self.taken_over.contains(&(store.into(), bucket.into()))
    }

    pub fn of(&self, bucket: &str) -> Route<'_> {
        if self.is_blind {
            return Route::InDoubt("this replica cannot list the Buckets");
        }
        let Some(Claim { holder, state }) = self.by_name.get(bucket) else { return Route::Undeclared };
        match (*state, holder.as_ref().and_then(|entry| entry.parsed.as_ref().ok())) {
            (State::Serving, Some(bucket)) => Route::Declared(bucket),
            (State::Requested, _) => Route::Requested,
            (State::InDoubt(why), _) => Route::InDoubt(why),
            (State::Serving, None) => Route::InDoubt(IS_INVALID),
        }
    }

    /// Only the admin's Bucket has a say in a move, even if a team's gets the name in the middle of one.
    pub fn admins_holder(&self, bucket: &str) -> Option<&Arc<Entry<Bucket>>> {
        self.holder(bucket).filter(|entry| entry.team().is_none())
    }

    pub fn is_blind(&self) -> bool {
        self.is_blind
    }

    /// Whether every bucket goes to the default store.
    pub fn is_empty(&self) -> bool {
        self.by_name.is_empty() && !self.is_blind
    }

    pub fn names(&self) -> impl Iterator<Item = &str> {
        self.by_name.keys().map(|name| &**name)
    }

    /// Gives the Bucket that has the name, whether or not it serves yet.
    pub fn holder(&self, bucket: &str) -> Option<&Arc<Entry<Bucket>>> {
        self.by_name.get(bucket)?.holder.as_ref()
    }

    pub fn holders(&self) -> impl Iterator<Item = &Arc<Entry<Bucket>>> {
        self.by_name.values().filter_map(|claim| claim.holder.as_ref())
    }

    pub(super) fn refusal(&self, full_name: &str) -> Option<&Problem> {
        self.refusals.get(full_name)
    }

    pub fn outdated(&self) -> &[(String, String)] {
        &self.outdated
    }
}

/// The message names no other team, since this one may not know of it.
fn name_taken(name: &str, inputs: &Inputs) -> Problem {
    let whose = if inputs.buckets.contains_key(name) { "the admin's" } else { "another team's" };
    let finding = Finding::new("metadata.name", format!("{whose} Bucket has the name {}", quote(name)));
    Problem::new(Reason::NameTaken, finding.help("choose another"))
}
