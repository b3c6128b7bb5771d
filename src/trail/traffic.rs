//! The logged requests that a change to the manifests would refuse.

use std::collections::{BTreeMap, BTreeSet, HashMap, HashSet};
use std::hash::{BuildHasher, RandomState};

use jiff::Timestamp;
use serde::Serialize;

use super::facts::{Hit, address};
use super::line::{Line, RecentRequests};
use super::replay::{Outcome, Replayer, Verdict};
use super::standing::{Judged, Standings, is_holder_in};
use crate::analysis::{Difference, Subject};
use crate::audit::Event;
use crate::policy::{Applies, Layer, SESSION_POLICY, Statement};
use crate::resources::key_holder;
use crate::resources::split_name;
use crate::snapshot::{Named, Snapshot};
use crate::text::quote;

const MAX_SUBJECTS: usize = 20;
const MAX_REQUEST_IDS: usize = 1000;
const LIST_OF_BUCKETS: &str =
    "the list of buckets has only those that the caller can use, and may be shorter or refused";

/// The variants are in the order in which they are shown.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize)]
#[serde(rename_all = "lowercase")]
pub enum Harm {
    Breaks,
    Unknown,
}

/// The requests of one role or key that come to one kind of harm.
#[derive(Default)]
pub struct Harmed {
    pub requests: u64,
    pub exchanges: u64,
    pub subjects: BTreeSet<String>,
    pub last: Timestamp,
    /// The reason is that of the last request.
    pub reason: String,
    pub request_ids: Vec<String>,
}

/// A request whose further lines may yet follow.
struct Pending {
    holder: String,
    harm: Harm,
    request_id: String,
    is_s3: bool,
    who: Option<String>,
    time: Timestamp,
    reason: String,
}

/// Those whom the analysis could not clear of every loss. No one else's requests need be decided again.
#[derive(Default)]
struct AtRisk {
    everyone: bool,
    holders: HashSet<String>,
}

struct Side<'a> {
    standings: Standings<'a>,
    replayer: Replayer<'a>,
}

pub struct Traffic<'a> {
    old: Side<'a>,
    new: Side<'a>,
    now: Timestamp,
    at_risk: AtRisk,
    digests: Digests,
    pending: Option<Pending>,
    recent: RecentRequests,
    harmed: BTreeMap<(Harm, String), Harmed>,
    /// The old side refuses these lines too, so it was not in force when they were written.
    refused_before: u64,
    /// A list of buckets that may only get shorter then counts as no harm.
    pub allows_shorter_lists: bool,
}

pub struct Findings {
    pub harmed: BTreeMap<(Harm, String), Harmed>,
    pub refused_before: u64,
}

impl AtRisk {
    fn of(differences: &[Difference]) -> Self {
        let mut at_risk = Self::default();
        for Difference { subject, is_loss, .. } in differences {
            match subject {
                // A route or a setting that counts as a gain may still refuse a request.
                Subject::Bucket(_) | Subject::Store(_) => at_risk.everyone = true,
                _ if !is_loss => {}
                Subject::Role(_) | Subject::Anonymous => drop(at_risk.holders.insert(subject.name())),
                Subject::StaticKey(name) => drop(at_risk.holders.insert(key_holder(name))),
                Subject::Provider(_) | Subject::Teams(_) | Subject::Policy(_) | Subject::WorkloadKey(_) => {
                    at_risk.everyone = true
                }
            }
        }
        at_risk
    }

    /// A session may name any Policy, of which the analysis knows nothing.
    fn has(&self, line: &Line<'_>, holder: &str) -> bool {
        self.everyone
            || self.holders.contains(holder)
            || line.session_policies.iter().any(|name| &**name != SESSION_POLICY)
    }
}

/// A hash of each statement of the two sides, by its address.
#[derive(Default)]
struct Digests(HashMap<usize, u64>, RandomState);

impl Digests {
    fn of(&mut self, outcome: &Outcome<'_>) -> HashSet<(Layer, Applies, u64)> {
        let digest = |Hit { policy, statement, .. }: &Hit<'_>| {
            let Statement { effect, actions, resources, conditions, .. } = statement;
            // A caller in doubt may hold one Policy and not another, so it matters where a statement stands.
            self.1.hash_one(format!("{:?}", (&policy.name, effect, actions, resources, conditions)))
        };
        // A session's own document is compiled for each caller, so its address says nothing.
        let hits = outcome.hits.iter().filter(|hit| hit.policy.name != SESSION_POLICY);
        let each = hits.map(|hit| {
            let known = self.0.entry(address(hit.statement));
            (hit.layer, hit.applies, *known.or_insert_with(|| digest(hit)))
        });
        each.collect()
    }
}

fn rules_of(judged: &Judged) -> Option<&str> {
    judged.as_ref().as_ref().ok().map(|standing| &*standing.rules)
}

impl<'a> Traffic<'a> {
    /// Both sides decide as if each request came again at the time `now`.
    pub fn new(old: &'a Snapshot, new: &'a Snapshot, differences: &[Difference], now: Timestamp) -> Self {
        let side = |snapshot| Side { standings: Standings::new(snapshot, old, now), replayer: Replayer::new(snapshot) };
        Self {
            old: side(old),
            new: side(new),
            at_risk: AtRisk::of(differences),
            digests: Digests::default(),
            pending: None,
            recent: RecentRequests::default(),
            harmed: BTreeMap::new(),
            refused_before: 0,
            allows_shorter_lists: false,
            now,
        }
    }

    /// Whether the change takes anything away, so that a gap in the trail matters.
    pub fn may_harm(&self) -> bool {
        self.at_risk.everyone || !self.at_risk.holders.is_empty()
    }

    pub fn add(&mut self, line: &Line<'_>) {
        let Some(holder) = line.holder().filter(|_| line.was_let_through()) else { return };
        let decided = if self.at_risk.has(line, &holder) { self.harm(line) } else { None };
        let in_doubt =
            || Some((Harm::Unknown, self.doubt_of_exchange(line).or_else(|| self.doubt_of_absent_holder(line))?));
        let Some((harm, reason)) = decided.or_else(in_doubt) else { return };
        if self.pending.as_ref().is_some_and(|pending| pending.request_id == *line.request_id && pending.harm <= harm) {
            return;
        }
        let (request_id, who) = (line.request_id.to_owned(), line.who().map(String::from));
        let earlier = self.pending.replace(Pending {
            holder: holder.into(),
            harm,
            request_id,
            is_s3: line.is_s3(),
            who,
            time: line.time,
            reason,
        });
        self.count(earlier.filter(|earlier| earlier.request_id != *line.request_id));
    }

    fn harm(&mut self, line: &Line<'_>) -> Option<(Harm, String)> {
        let judged = self.new.standings.of(line);
        let after = self.new.replayer.decide(line, &judged, self.now);
        if after.verdict == Verdict::Allowed && after.questions.is_empty() {
            return None;
        }
        let judged_before = self.old.standings.of(line);
        let before = self.old.replayer.decide(line, &judged_before, self.now);
        if matches!(before.verdict, Verdict::Refused(_)) {
            self.refused_before += 1;
            return None;
        }
        let asks_no_more = after.questions.iter().all(|question| before.questions.contains(question));
        let mut is_alike = || {
            let is_same_doubt = before.verdict == after.verdict && rules_of(&judged) == rules_of(&judged_before);
            asks_no_more && is_same_doubt && !after.is_unfinished && self.digests.of(&before) == self.digests.of(&after)
        };
        match &after.verdict {
            Verdict::Refused(cause) => Some((Harm::Breaks, cause.clone())),
            Verdict::Allowed if asks_no_more => None,
            Verdict::Allowed => Some((Harm::Unknown, "it depends on what the store holds".into())),
            Verdict::SomeBuckets if self.allows_shorter_lists => None,
            Verdict::SomeBuckets => Some((Harm::Unknown, LIST_OF_BUCKETS.into())),
            Verdict::Unknown(_) if is_alike() => None,
            Verdict::Unknown(cause) => Some((Harm::Unknown, cause.clone())),
        }
    }

    /// No line has the RoleArn or the duration that an exchange asked for.
    fn doubt_of_exchange(&mut self, line: &Line<'_>) -> Option<String> {
        if line.event != Event::Exchange {
            return None;
        }
        let longest =
            |side: &mut Side<'_>| side.standings.of(line).as_ref().as_ref().ok().map(|standing| standing.max_duration);
        if longest(&mut self.new)? < longest(&mut self.old)? {
            return Some("maxDuration is shorter, and the trail does not have the duration that was asked for".into());
        }
        let (role, [old, new]) = (line.role.as_deref()?, [&self.old, &self.new].map(|side| side.standings.snapshot));
        let leads_here =
            |snapshot: &Snapshot, alias: &str| matches!(snapshot.role_by_arn(alias), Named::One(name) if name == role);
        let lost =
            old.role(role)?.spec.aliases.iter().find(|alias| leads_here(old, alias) && !leads_here(new, alias))?;
        Some(format!("the alias {} goes, and the trail does not have the RoleArn that was sent", quote(lost)))
    }

    /// A role or key that the manifests lack may be in force all the same, and need the Policy that its line names.
    fn doubt_of_absent_holder(&mut self, line: &Line<'_>) -> Option<String> {
        let [old, new] = [&self.old, &self.new].map(|side| side.standings.snapshot);
        let policy = line.policy.as_deref().filter(|_| !is_holder_in(old, line))?;
        let (team, name) = split_name(policy);
        let [before, after] = [old, new].map(|side| side.inputs.valid_policy(team, name).map(|policy| &policy.source));
        (Some(before?) != after && self.old.standings.of(line).is_err())
            .then(|| format!("it is not among the manifests, and Policy {} changes", quote(policy)))
    }

    fn count(&mut self, pending: Option<Pending>) {
        let Some(Pending { holder, harm, request_id, is_s3, who, time, reason }) = pending else { return };
        if !self.recent.is_new(&request_id) {
            return;
        }
        let harmed = self.harmed.entry((harm, holder)).or_default();
        *if is_s3 { &mut harmed.requests } else { &mut harmed.exchanges } += 1;
        harmed.subjects.extend(who.filter(|_| harmed.subjects.len() < MAX_SUBJECTS));
        harmed.request_ids.extend((is_s3 && harmed.request_ids.len() < MAX_REQUEST_IDS).then_some(request_id));
        if time >= harmed.last {
            (harmed.last, harmed.reason) = (time, reason);
        }
    }

    pub fn finish(mut self) -> Findings {
        let last = self.pending.take();
        self.count(last);
        Findings { harmed: self.harmed, refused_before: self.refused_before }
    }
}
