//! The operator's state. It takes events and returns effects, and has no clock, lock or client of its own.

use std::collections::{BTreeMap, BTreeSet};
use std::mem::take;
use std::sync::Arc;

use k8s_openapi::api::core::v1::Secret;

use super::batch::{Batch, Progress};
use super::event::{Effect, Event, Watched};
use super::feed::Feed;
use super::index::{Impact, Index};
use super::ledger::RECORD_PREFIX;
use super::lists::{Coverage, Lists};
use super::owned::field;
use super::record::record_in;
use super::secrets;
use super::webhook::{CERTIFICATE_FIELD, CERTIFICATE_SECRET};
use crate::credentials::KEY_RING_SECRET;
use crate::replica::{Statuses, Update};
use crate::resources::{Kind, Presence};
use crate::snapshot::{ObjectKind, Record, SEEN_BUCKETS_SECRET, Settings};
use crate::text::Finding;

/// Work of which one round runs at a time. If it falls due meanwhile, another round follows.
#[derive(Default)]
struct Job {
    is_due: bool,
    is_running: bool,
}

impl Job {
    /// Starts a round if one is due and `work` finds anything to do.
    fn start(&mut self, work: impl FnOnce() -> Option<Effect>) -> Option<Effect> {
        if self.is_running || !take(&mut self.is_due) {
            return None;
        }
        work().inspect(|_| self.is_running = true)
    }

    fn finish(&mut self, is_due_again: bool) {
        self.is_running = false;
        self.is_due |= is_due_again;
    }
}

/// The state that only the Lease's holder keeps, in order to write statuses.
#[derive(Default)]
struct Leader {
    batches: Job,
    /// Each kind whose CRD is outdated has a warning. No status is written before the first check, or each would be
    /// written twice.
    outdated: Option<BTreeMap<Kind, Finding>>,
    /// These teams' statuses may be out of date.
    queue: BTreeSet<Arc<str>>,
    /// Every team is to be queued. That is put off until the next batch, since there may be thousands.
    queues_all: bool,
    /// This team had the latest turn.
    last_team: Arc<str>,
}

impl Leader {
    fn note_crds(&mut self, checked: Vec<(Kind, Option<Finding>)>) {
        let outdated = self.outdated.get_or_insert_default();
        for (kind, warning) in checked {
            self.queues_all |= outdated.remove(&kind) != warning;
            outdated.extend(warning.map(|warning| (kind, warning)));
        }
        // A StaticKey expires with no event, so each check is also the occasion to judge again.
        self.batches.is_due = true;
    }

    fn next_batch(&mut self, index: &mut Index) -> Option<Effect> {
        let outdated = self.outdated.as_ref()?;
        self.batches.start(|| {
            if take(&mut self.queues_all) {
                self.queue.extend(index.delegated_teams());
            }
            let (served, waiting): (Vec<_>, Vec<_>) =
                take(&mut self.queue).into_iter().partition(|team| *team <= self.last_team);
            let undelegated = index.next_undelegated();
            let with_resources = |team: Arc<str>| (team.clone(), index.observed.in_namespace(Some(&team)));
            Some(Effect::WriteStatuses(Batch {
                own: index.observed.in_namespace(None),
                undelegated,
                teams: waiting.into_iter().chain(served).map(with_resources).collect(),
                outdated: outdated.clone(),
            }))
        })
    }

    fn finish_batch(&mut self, Progress { had_writes, unfinished, last_team }: Progress) {
        self.batches.finish(had_writes);
        self.queue.extend(unfinished);
        if let Some(team) = last_team {
            self.last_team = team;
        }
    }
}

pub(super) struct State {
    index: Index,
    lists: Lists,
    /// The index holds a change that no snapshot has yet.
    is_dirty: bool,
    key_ring: Job,
    fetches: Job,
    leader: Option<Leader>,
}

impl State {
    /// Makes an empty state, and returns the first watches to start.
    pub fn new(settings: Settings) -> (Self, Vec<Effect>) {
        let watches = Feed::all(&settings).filter(|feed| !feed.awaits_delegations()).map(Effect::Watch).collect();
        let state = Self {
            index: Index::new(settings),
            lists: Lists::default(),
            is_dirty: false,
            key_ring: Job::default(),
            fetches: Job::default(),
            leader: None,
        };
        (state, watches)
    }

    pub fn notable_statuses(&self) -> Statuses {
        self.index.observed.notable.clone()
    }

    pub fn apply(&mut self, event: Event) -> Vec<Effect> {
        let mut effects = Vec::new();
        match event {
            Event::ListStarted(feed) => self.lists.start(feed),
            Event::Applied(feed, object) => self.applied(feed, *object, &mut effects),
            Event::Deleted(feed, name) => self.deleted(feed, &name, &mut effects),
            Event::Listed(feed) => self.listed(feed, &mut effects),
            Event::WatchFailed { feed, is_unavailable } => self.watch_failed(feed, is_unavailable, &mut effects),
            Event::Fetched { id, fingerprint, item } => {
                let impact = self.index.apply_fetched(&id, &fingerprint, item);
                self.note(impact);
            }
            Event::FetchesDone => self.fetches.finish(true),
            Event::KeyRingAttempted { succeeded } => self.key_ring.finish(!succeeded),
            Event::HealthChanged => self.note(Impact::Status(None)),
            Event::BucketsVisited(teams) => {
                self.note(Impact::Status(None));
                teams.into_iter().for_each(|team| self.note(Impact::Status(Some(team))));
            }
            Event::Leading(true) => {
                self.leader = Some(Leader { queues_all: true, ..Leader::default() });
                effects.push(Effect::StartLeading);
            }
            Event::Leading(false) => {
                self.leader = None;
                effects.push(Effect::StopLeading);
            }
            Event::CrdCheckDue => {
                let is_listed = |kind: &Kind| self.lists.is_listed(Feed::Own(ObjectKind::Resource(*kind)));
                if self.leader.is_some() {
                    effects.push(Effect::CheckCrds(Kind::ALL.into_iter().filter(is_listed).collect()));
                }
            }
            Event::CrdsChecked(checked) => {
                if let Some(leader) = &mut self.leader {
                    leader.note_crds(checked);
                }
            }
            Event::StatusWritten { write, resource_version } => self.index.record_write(*write, resource_version),
            Event::BatchDone(progress) => {
                if let Some(leader) = &mut self.leader {
                    leader.finish_batch(progress);
                }
            }
            Event::Tick => self.tick(&mut effects),
        }
        effects
    }

    fn applied(&mut self, feed: Feed, object: Watched, effects: &mut Vec<Effect>) {
        let name = feed.name_of(object.metadata());
        self.lists.insert(feed, &name);
        let impact = match object {
            Watched::Resource(kind, object) => self.index.apply_resource((kind, name.into()), &object),
            Watched::Secret(secret) => {
                effects.extend(effect_of_secret(&name, &secret));
                self.index.apply_secret(secret)
            }
            Watched::ConfigMap(config_map) => self.index.apply_config_map(config_map),
            Watched::Namespace(namespace) => self.index.apply_namespace(&namespace),
        };
        self.note(impact);
    }

    fn deleted(&mut self, feed: Feed, name: &str, effects: &mut Vec<Effect>) {
        self.lists.remove(feed, name);
        if feed == Feed::SECRETS {
            if let Some(id) = secrets::key_id(name) {
                effects.push(Effect::Update(Update::AccessKey { id, sealed: None }));
            } else if name == SEEN_BUCKETS_SECRET {
                effects.push(Effect::Update(Update::Record(Record::Absent)));
            } else if name.starts_with(RECORD_PREFIX) {
                effects.push(Effect::ReadMoves);
            } else if name == KEY_RING_SECRET {
                tracing::warn!("Secret {KEY_RING_SECRET} was deleted; a new one ends every session and access key");
                self.key_ring.is_due = true;
            }
        }
        let impact = match feed {
            Feed::Own(ObjectKind::Resource(kind)) | Feed::Teams(kind) => {
                self.index.remove_resource(&(kind, name.into()))
            }
            Feed::Own(object_kind) => self.index.remove_data(object_kind, name),
            Feed::Namespaces => self.index.set_namespace(name, None),
        };
        self.note(impact);
    }

    fn listed(&mut self, feed: Feed, effects: &mut Vec<Effect>) {
        let is_first = !self.lists.is_listed(feed);
        for name in self.lists.finish(feed) {
            self.deleted(feed, &name, effects);
        }
        self.key_ring.is_due = true;
        // A record may have come and gone while the watch was broken.
        if feed == Feed::SECRETS && !is_first {
            effects.push(Effect::ReadMoves);
        }
        if is_first {
            self.note(Impact::Everyone);
        }
        // Before the Delegations are known, every team's specs would be passed over and then fetched one by one.
        if is_first && feed == Feed::DELEGATIONS {
            effects.extend(Kind::for_teams().map(Feed::Teams).map(Effect::Watch));
        }
    }

    fn watch_failed(&mut self, feed: Feed, is_unavailable: bool, effects: &mut Vec<Effect>) {
        let is_unused = is_unavailable && feed.presence() == Presence::Optional && self.lists.is_empty(feed);
        if !is_unused {
            effects.push(Effect::CountWatchError);
        }
        if is_unavailable {
            self.is_dirty |= self.lists.mark_unavailable(feed);
        }
    }

    fn note(&mut self, impact: Impact) {
        self.is_dirty |= matches!(impact, Impact::Snapshot | Impact::WorkloadKeys | Impact::Team(_) | Impact::Everyone);
        self.fetches.is_due |= matches!(impact, Impact::Team(_) | Impact::Everyone);
        let Some(leader) = &mut self.leader else { return };
        match impact {
            Impact::None | Impact::Snapshot => return,
            Impact::WorkloadKeys => {}
            Impact::Status(team) => leader.queue.extend(team),
            Impact::Team(team) => drop(leader.queue.insert(team)),
            Impact::Everyone => leader.queues_all = true,
        }
        leader.batches.is_due = true;
    }

    fn tick(&mut self, effects: &mut Vec<Effect>) {
        let inputs = &self.index.inputs;
        let coverage = self.lists.coverage(&inputs.settings);
        if coverage != Coverage::Partial && take(&mut self.is_dirty) {
            let mut inputs = inputs.clone();
            inputs.teams_unlisted = coverage == Coverage::WithoutTeams;
            let is_listed = |kind| self.lists.is_listed(Feed::Own(ObjectKind::Resource(kind)));
            inputs.buckets_unlisted = !is_listed(Kind::Bucket) || !is_listed(Kind::Store);
            inputs.team_buckets_unlisted = !self.lists.is_listed(Feed::Teams(Kind::Bucket));
            effects.push(Effect::Update(Update::Resources(Box::new(inputs))));
        }
        let lacks_ring = self.lists.is_listed(Feed::SECRETS) && !inputs.secrets.contains_key(KEY_RING_SECRET);
        effects.extend(self.key_ring.start(|| lacks_ring.then_some(Effect::CreateKeyRing)));
        effects.extend(
            self.fetches.start(|| Some(self.index.to_fetch()).filter(|ids| !ids.is_empty()).map(Effect::Fetch)),
        );
        // A status says that its generation is in force, so it waits for the snapshot that has that generation.
        if let Some(leader) = self.leader.as_mut().filter(|_| !self.is_dirty) {
            effects.extend(leader.next_batch(&mut self.index));
        }
    }
}

/// The Secrets that bucketpass owns take effect at once, and not through a snapshot.
fn effect_of_secret(name: &str, secret: &Secret) -> Option<Effect> {
    if name == CERTIFICATE_SECRET {
        return Some(Effect::LoadWebhookCertificates(field(secret, CERTIFICATE_FIELD).to_vec().into()));
    }
    if name == SEEN_BUCKETS_SECRET {
        return Some(Effect::Update(Update::Record(record_in(secret))));
    }
    if name.starts_with(RECORD_PREFIX) {
        return Some(Effect::ReadMoves);
    }
    secrets::update_from(name, secret).map(Effect::Update)
}
