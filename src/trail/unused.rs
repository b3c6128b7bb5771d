//! The roles, keys, Policies and statements that no logged request needed.

use std::collections::{HashMap, HashSet};
use std::sync::Arc;

use jiff::Timestamp;

use super::facts::address;
use super::line::Line;
use super::reader::Period;
use super::replay::{Replayer, Verdict};
use super::standing::{Standing, Standings, workload_key};
use crate::credentials::is_session_id;
use crate::policy::{Applies, Effect, Policy, SESSION_POLICY, Statement};
use crate::resources::{Kind, split_name};
use crate::snapshot::Snapshot;
use crate::text::quote;

/// What the trail shows of one thing.
#[derive(Clone, Default)]
struct Use {
    /// This may be outside the period.
    last: Option<Timestamp>,
    is_used: bool,
    /// A request within the period may have needed it.
    doubt: Option<String>,
}

impl Use {
    fn note(&mut self, time: Timestamp, is_in_period: bool) {
        self.last = self.last.max(Some(time));
        self.is_used |= is_in_period;
    }
}

pub struct Item<'a> {
    pub kind: Kind,
    pub name: &'a str,
    /// With a statement, the item is only that part of the Policy.
    pub statement: Option<&'a Statement>,
    pub last_use: Option<Timestamp>,
    pub is_used: bool,
    /// The trail cannot show that it is unused, for this reason.
    pub doubt: Option<String>,
}

pub struct Uses<'a> {
    snapshot: &'a Snapshot,
    period: Period,
    standings: Standings<'a>,
    replayer: Replayer<'a>,
    holders: HashMap<(Kind, &'a str), Use>,
    /// Each statement of the snapshot is under its address.
    statements: HashMap<usize, Use>,
    /// These roles and keys listed the buckets that they can use, which needs some statement and no particular one.
    listers: HashMap<String, Vec<Arc<Policy>>>,
    has_old_sessions: bool,
}

fn allows(policy: &Policy) -> impl Iterator<Item = &Statement> {
    policy.statements.iter().filter(|statement| statement.effect == Effect::Allow)
}

impl<'a> Uses<'a> {
    pub fn new(snapshot: &'a Snapshot, period: Period) -> Self {
        Self {
            standings: Standings::of_the_past(snapshot),
            replayer: Replayer::new(snapshot),
            holders: HashMap::new(),
            statements: HashMap::new(),
            listers: HashMap::new(),
            has_old_sessions: false,
            snapshot,
            period,
        }
    }

    pub fn add(&mut self, line: &Line<'_>) {
        if !line.was_let_through() {
            return;
        }
        let is_in_period = self.period.contains(line.time);
        self.note_holder(line, is_in_period);
        self.has_old_sessions |=
            is_in_period && line.is_old() && line.access_key_id.as_deref().is_some_and(is_session_id);
        let judged = self.standings.of(line);
        let outcome = self.replayer.decide(line, &judged, line.time);
        let is_named = |policy: &Policy, statement: &Statement| {
            line.policy.as_deref() == Some(&policy.name) && line.statement.as_deref() == Some(&*statement.label)
        };
        for hit in outcome.hits.iter().filter(|hit| hit.policy.name != SESSION_POLICY) {
            let known = self.statements.entry(address(hit.statement)).or_default();
            if hit.applies == Applies::Yes || is_named(hit.policy, hit.statement) {
                known.note(line.time, is_in_period);
            } else if is_in_period && known.doubt.is_none() {
                known.doubt = Some(match &outcome.verdict {
                    Verdict::Unknown(cause) => cause.clone(),
                    _ => "it reads a value that the trail lacks; --audit-context logs those that are read".into(),
                });
            }
        }
        match (&*judged, outcome.verdict) {
            _ if !is_in_period => {}
            (Ok(standing), Verdict::SomeBuckets) => self.note_lister(line, standing),
            (Err(cause), _) => self.doubt_named_policy(line, cause),
            (Ok(_), Verdict::Unknown(cause)) if outcome.hits.is_empty() => self.doubt_named_policy(line, &cause),
            _ => {}
        }
    }

    fn note_holder(&mut self, line: &Line<'_>, is_in_period: bool) {
        let snapshot = self.snapshot;
        let role = line.role.as_deref().and_then(|name| Some((Kind::Role, &*snapshot.role_entry(name)?.name)));
        let static_key = line
            .static_key
            .as_deref()
            .and_then(|name| Some((Kind::StaticKey, &*snapshot.inputs.static_keys.get(name)?.name)));
        let workload =
            line.workload_key.as_deref().and_then(|name| Some((Kind::WorkloadKey, workload_key(snapshot, name)?.0)));
        // A session is refused if a Policy that it names is missing, whether or not any statement of that applies.
        let of_session = line
            .session_policies
            .iter()
            .filter_map(|name| Some((Kind::Policy, &*snapshot.inputs.valid_policy(None, name)?.name)));
        for holder in [role, static_key, workload].into_iter().flatten().chain(of_session) {
            self.holders.entry(holder).or_default().note(line.time, is_in_period);
        }
    }

    fn note_lister(&mut self, line: &Line<'_>, standing: &Standing) {
        let policies = || standing.caller.rights.iter().flat_map(|set| set.all()).cloned().collect();
        self.listers.entry(line.holder().unwrap_or_default().into()).or_insert_with(policies);
    }

    /// The manifests may lack a role that is in force, and that needs the Policy which the line names.
    fn doubt_named_policy(&mut self, line: &Line<'_>, cause: &str) {
        let (team, name) = split_name(line.policy.as_deref().unwrap_or_default());
        for statement in self.snapshot.inputs.valid_policy(team, name).into_iter().flat_map(|policy| allows(policy)) {
            let doubt = || {
                format!("{} used it, which cannot be decided again: {cause}", quote(&line.holder().unwrap_or_default()))
            };
            self.statements.entry(address(statement)).or_default().doubt.get_or_insert_with(doubt);
        }
    }

    /// Lists everything that could be removed, whether or not it was used. A Policy that has a Deny never could.
    pub fn items(mut self) -> Vec<Item<'a>> {
        for policies in std::mem::take(&mut self.listers).into_values() {
            let addresses: Vec<_> = policies.iter().flat_map(|policy| allows(policy)).map(address).collect();
            if !addresses.iter().any(|each| self.statements.get(each).is_some_and(|known| known.is_used)) {
                let doubt = "its holder only listed the buckets, which needs some right in one of them";
                addresses
                    .into_iter()
                    .for_each(|each| self.statements.entry(each).or_default().doubt = Some(doubt.into()));
            }
        }
        let inputs = &self.snapshot.inputs;
        let namespaces = || std::iter::once(&**inputs).chain(inputs.delegated_teams().map(|(_, team)| &**team));
        let roles = namespaces().flat_map(|own| own.roles.values()).map(|entry| (Kind::Role, &*entry.name));
        let static_keys = inputs.static_keys.keys().map(|name| (Kind::StaticKey, &**name));
        let workload_keys = inputs.workload_keys.keys().map(|name| (Kind::WorkloadKey, &**name));
        let holders = roles.chain(static_keys).chain(workload_keys);
        let mut items: Vec<_> =
            holders.map(|id| item(id, None, self.holders.get(&id).cloned().unwrap_or_default())).collect();
        let named = self.named_policies();
        for policy in namespaces().flat_map(|own| own.policies.values()).flat_map(|entry| &entry.parsed) {
            items.extend(self.items_of(policy, named.contains(policy.name.as_str())));
        }
        items
    }

    fn named_policies(&self) -> HashSet<&'a str> {
        let inputs = &self.snapshot.inputs;
        let of_roles = inputs.roles.values().flat_map(|entry| &entry.parsed).flat_map(|role| role.references());
        let of_keys = inputs.static_keys.values().flat_map(|entry| &entry.parsed).flat_map(|key| key.references());
        let boundaries =
            inputs.delegations.values().flat_map(|entry| &entry.parsed).flat_map(|each| &each.spec.boundary);
        of_roles.chain(of_keys).map(|(_, name)| name).chain(boundaries).map(String::as_str).collect()
    }

    fn items_of(&self, policy: &'a Policy, is_named: bool) -> Vec<Item<'a>> {
        let id = (Kind::Policy, policy.name.as_str());
        let uses: Vec<_> = allows(policy)
            .map(|each| (each, self.statements.get(&address(each)).cloned().unwrap_or_default()))
            .collect();
        // A Policy that nothing names may be there to be a session policy.
        let may_narrow = self.has_old_sessions && !is_named && split_name(&policy.name).0.is_none();
        let doubt = may_narrow.then(|| "a session may have named it, which an old line does not show".to_owned());
        let is_idle = uses.iter().all(|(_, each)| !each.is_used && each.doubt.is_none());
        if is_idle && !policy.has_deny() {
            let by_name = self.holders.get(&id).cloned().unwrap_or_default();
            let last = uses.iter().filter_map(|(_, each)| each.last).max().max(by_name.last);
            return vec![item(id, None, Use { last, doubt, ..by_name })];
        }
        let with_doubt = |own: Use| Use { doubt: own.doubt.or(doubt.clone()), ..own };
        uses.into_iter().map(|(statement, own)| item(id, Some(statement), with_doubt(own))).collect()
    }
}

fn item<'a>(
    (kind, name): (Kind, &'a str),
    statement: Option<&'a Statement>,
    Use { last, is_used, doubt }: Use,
) -> Item<'a> {
    Item { kind, name, statement, last_use: last, is_used, doubt: doubt.filter(|_| !is_used) }
}
