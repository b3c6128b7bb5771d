//! These tests put objects in, and check the snapshots, status writes and fetches that come out. No cluster is needed.

use serde_json::{Value, json};

use super::batch::{Batch, Write};
use super::event::{Effect, Event, Watched};
use super::feed::Feed;
use super::object::Object;
use super::state::State;
use crate::credentials::KEY_RING_SECRET;
use crate::replica::Update;
use crate::resources::{Kind, split_name};
use crate::snapshot::{ObjectKind, Settings, Snapshot};
use crate::text::Finding;
use crate::text::time::timestamp;

const POLICIES: Feed = Feed::Own(ObjectKind::Resource(Kind::Policy));
const STATIC_KEYS: Feed = Feed::Own(ObjectKind::Resource(Kind::StaticKey));

fn policy(effect: &str) -> Value {
    let statement = json!({"Effect": effect, "Action": "s3:GetObject", "Resource": "arn:aws:s3:::data/*"});
    json!({"document": {"Version": "2012-10-17", "Statement": statement}})
}

fn delegation() -> Value {
    json!({"namespaces": ["team-*"], "provider": "idp", "boundary": ["limit"]})
}

fn object(full_name: &str, generation: i64, spec: &Value, status: &Value) -> Object {
    let (team, name) = split_name(full_name);
    let metadata = json!({"name": name, "namespace": team.unwrap_or("home"), "uid": "1", "generation": generation,
        "resourceVersion": generation.to_string()});
    serde_json::from_str(&json!({"metadata": metadata, "spec": spec, "status": status}).to_string()).unwrap()
}

fn applied(kind: Kind, object: Object) -> Event {
    let feed = if object.team("home").is_some() { Feed::Teams(kind) } else { Feed::Own(ObjectKind::Resource(kind)) };
    Event::Applied(feed, Box::new(Watched::Resource(kind, object)))
}

fn secret(name: &str) -> Event {
    let secret = serde_json::from_value(json!({"metadata": {"name": name}, "data": {"sealed": "eA=="}})).unwrap();
    Event::Applied(Feed::SECRETS, Box::new(Watched::Secret(secret)))
}

/// A stand-in for the driver. It keeps the latest snapshot and batch, and describes each effect in a word or two.
struct Bed {
    state: State,
    snapshot: Snapshot,
    batch: Option<Batch>,
}

impl Bed {
    fn unlisted(delegation: bool) -> Self {
        let (state, _) = State::new(Settings { namespace: Some("home".into()), delegation, ..Settings::default() });
        Self { state, snapshot: Snapshot::default(), batch: None }
    }

    fn listed() -> Self {
        let mut bed = Self::unlisted(true);
        bed.send([secret(KEY_RING_SECRET)].into_iter().chain(Feed::all(&Settings::offline(None)).map(Event::Listed)));
        bed
    }

    fn leading() -> Self {
        let mut bed = Self::listed();
        bed.send([Event::Leading(true), Event::CrdsChecked(Vec::new())]);
        assert_eq!(bed.write_batch(), [""; 0]);
        bed
    }

    /// Sends the events and then a tick.
    fn send(&mut self, events: impl IntoIterator<Item = Event>) -> Vec<String> {
        let effects: Vec<_> = events.into_iter().chain([Event::Tick]).flat_map(|each| self.state.apply(each)).collect();
        effects.into_iter().map(|effect| self.perform(effect)).collect()
    }

    fn perform(&mut self, effect: Effect) -> String {
        match effect {
            Effect::Update(Update::Resources(inputs)) => {
                self.snapshot = Snapshot::build(*inputs);
                "snapshot".into()
            }
            Effect::WriteStatuses(batch) => {
                assert!(self.batch.replace(batch).is_none(), "two batches run at once");
                "batch".into()
            }
            Effect::Update(Update::AccessKey { id, sealed }) => format!("key {id} {sealed:?}"),
            Effect::Update(Update::KeyRing(_)) => "key ring".into(),
            Effect::Update(Update::Record(_)) => "record".into(),
            Effect::Update(Update::Moves(_)) => "moves".into(),
            Effect::Fetch(ids) => ids.iter().fold("fetch".into(), |text, ((_, name), _)| format!("{text} {name}")),
            Effect::Watch(feed) => format!("watch {feed:?}"),
            Effect::CheckCrds(kinds) => format!("check {} CRDs", kinds.len()),
            Effect::ReadMoves => "read moves".into(),
            Effect::CountWatchError => "watch error".into(),
            Effect::LoadWebhookCertificates(_) => "certificates".into(),
            Effect::CreateKeyRing => "create key ring".into(),
            Effect::StartLeading => "lead".into(),
            Effect::StopLeading => "stop leading".into(),
        }
    }

    fn apply(&mut self, kind: Kind, name: &str, generation: i64, spec: &Value) -> Vec<String> {
        self.send([applied(kind, object(name, generation, spec, &Value::Null))])
    }

    /// Writes the pending batch, and returns each write's name, generation and reason.
    fn write_batch(&mut self) -> Vec<String> {
        let (writes, progress) = self.batch.take().unwrap().plan(&self.snapshot, |_| None, |_| true, timestamp(0));
        let describe = |Write { id, status, .. }: &Write| {
            format!("{} {} {}", id.1, status.observed_generation, status.conditions[0].reason)
        };
        let described = writes.iter().map(describe).collect();
        let written = |write| Event::StatusWritten { write: Box::new(write), resource_version: "written".into() };
        self.send(writes.into_iter().map(written).chain([Event::BatchDone(progress)]));
        described
    }

    fn write_all(&mut self) -> Vec<String> {
        let mut all = Vec::new();
        while self.batch.is_some() {
            all.extend(self.write_batch());
        }
        all
    }

    fn policies(&self) -> Vec<&str> {
        self.snapshot.inputs.policies.keys().map(|name| &**name).collect()
    }
}

#[test]
fn nothing_is_published_until_every_feed_has_been_listed() {
    for last in Feed::all(&Settings::offline(None)) {
        let mut bed = Bed::unlisted(true);
        let others = Feed::all(&Settings::offline(None)).filter(|feed| *feed != last).map(Event::Listed);
        assert!(!bed.send(others).contains(&"snapshot".into()), "{last:?}");
        assert!(bed.send([Event::Listed(last)]).contains(&"snapshot".into()), "{last:?}");
        assert!(bed.snapshot.inputs.delegations_count());
    }
}

#[test]
fn only_optional_kinds_and_the_teams_can_be_done_without() {
    for (missing, expected, teams_count) in [
        (STATIC_KEYS, &["snapshot"][..], true),
        (Feed::Own(ObjectKind::Resource(Kind::Bucket)), &["snapshot"], true),
        (Feed::Teams(Kind::Bucket), &["snapshot"], true),
        (Feed::Teams(Kind::Policy), &["watch error", "snapshot"], false),
        (Feed::Namespaces, &["watch error", "snapshot"], false),
        (POLICIES, &["watch error"], false),
    ] {
        let mut bed = Bed::unlisted(true);
        bed.send(Feed::all(&Settings::offline(None)).filter(|feed| *feed != missing).map(Event::Listed));
        assert_eq!(bed.send([Event::WatchFailed { feed: missing, is_unavailable: false }]), ["watch error"]);
        assert_eq!(bed.send([Event::WatchFailed { feed: missing, is_unavailable: true }]), expected);
        assert_eq!(bed.snapshot.inputs.delegations_count(), teams_count);
    }
}

#[test]
fn the_teams_are_watched_once_the_delegations_are_known() {
    let mut bed = Bed::unlisted(true);
    assert_eq!(
        bed.send([Event::Listed(Feed::DELEGATIONS)]),
        ["watch Teams(Role)", "watch Teams(Policy)", "watch Teams(Bucket)"]
    );
    assert_eq!(bed.send([Event::Listed(Feed::DELEGATIONS)]), [""; 0]);
}

#[test]
fn a_deletion_that_was_missed_during_a_disconnect_takes_effect_when_the_next_list_ends() {
    let mut bed = Bed::listed();
    let listed = |name| applied(Kind::Policy, object(name, 1, &policy("Allow"), &Value::Null));
    bed.send([listed("gone"), listed("kept"), secret("bucketpass-key-a")]);

    let broken = || Event::WatchFailed { feed: POLICIES, is_unavailable: false };
    bed.send([broken(), Event::ListStarted(POLICIES), listed("gone"), broken()]);
    assert_eq!(bed.send([Event::ListStarted(POLICIES), listed("kept")]), [""; 0]);
    assert_eq!(bed.policies(), ["gone", "kept"]);
    assert_eq!(bed.send([Event::Listed(POLICIES)]), ["snapshot"]);
    assert_eq!(bed.policies(), ["kept"]);

    let secrets = [Event::ListStarted(Feed::SECRETS), secret(KEY_RING_SECRET), Event::Listed(Feed::SECRETS)];
    assert_eq!(bed.send(secrets), ["key A None", "read moves"]);
}

#[test]
fn a_resource_that_waits_for_a_finalizer_grants_nothing() {
    let mut bed = Bed::listed();
    bed.apply(Kind::Policy, "read", 1, &policy("Allow"));
    let mut deleted = object("read", 1, &policy("Allow"), &Value::Null);
    deleted.metadata.deletion_timestamp = serde_json::from_value(json!("2030-01-01T00:00:00Z")).unwrap();
    bed.send([applied(Kind::Policy, deleted)]);
    assert_eq!(bed.policies(), [""; 0]);
}

#[test]
fn a_secret_that_nothing_names_makes_a_new_snapshot_only_as_it_appears() {
    let mut bed = Bed::listed();
    bed.apply(Kind::StaticKey, "key", 1, &json!({"secretRef": {"name": "pair"}, "policies": ["read"]}));
    assert_eq!(bed.send([secret("other"), secret("pair")]), ["snapshot"]);
    assert_eq!(bed.send([secret("other")]), [""; 0]);
    assert_eq!(bed.send([secret("pair")]), ["snapshot"]);
    assert_eq!(bed.send([Event::Deleted(Feed::SECRETS, "pair".into())]), ["snapshot"]);
}

#[test]
fn a_missing_key_ring_is_created_by_one_attempt_at_a_time() {
    let mut bed = Bed::unlisted(false);
    assert_eq!(bed.send([Event::Listed(POLICIES)]), [""; 0]);
    assert_eq!(bed.send([Event::Listed(Feed::SECRETS)]), ["create key ring"]);
    assert_eq!(bed.send([Event::Listed(Feed::SECRETS)]), ["read moves"]);
    assert_eq!(bed.send([Event::KeyRingAttempted { succeeded: false }]), ["create key ring"]);
    assert_eq!(bed.send([Event::KeyRingAttempted { succeeded: true }, secret(KEY_RING_SECRET)]), [""; 0]);
    assert_eq!(bed.send([Event::Deleted(Feed::SECRETS, KEY_RING_SECRET.into())]), ["create key ring"]);
}

#[test]
fn only_the_leader_writes_status_and_only_after_it_has_checked_the_crds() {
    let mut bed = Bed::listed();
    assert_eq!(bed.apply(Kind::Policy, "read", 1, &policy("Allow")), ["snapshot"]);
    assert_eq!(
        bed.send([Event::Leading(true), Event::CrdCheckDue]),
        ["lead", &format!("check {} CRDs", Kind::ALL.iter().filter(|kind| !kind.counts_anywhere()).count())]
    );
    assert_eq!(bed.send([Event::CrdsChecked(Vec::new())]), ["batch"]);
    assert_eq!(bed.write_all(), ["read 1 Ready"]);
    for warning in [Some(Finding::new("", "outdated")), None] {
        bed.send([Event::CrdsChecked(vec![(Kind::Policy, warning)])]);
        assert_eq!(bed.write_all(), ["read 1 Ready"]);
    }
    assert_eq!(bed.send([Event::Leading(false), Event::CrdCheckDue]), ["stop leading"]);
    assert_eq!(bed.apply(Kind::Policy, "read", 2, &policy("Deny")), ["snapshot"]);
}

#[test]
fn a_status_follows_its_snapshot_and_is_written_again_only_when_it_differs() {
    let mut bed = Bed::leading();
    assert_eq!(bed.apply(Kind::Policy, "read", 1, &policy("Allow")), ["snapshot", "batch"]);
    assert_eq!(bed.write_all(), ["read 1 Ready"]);
    bed.send([Event::HealthChanged]);
    assert_eq!(bed.write_all(), [""; 0]);

    // Someone has wiped the status.
    assert_eq!(bed.apply(Kind::Policy, "read", 1, &policy("Allow")), ["batch"]);
    assert_eq!(bed.write_all(), ["read 1 Ready"]);
    assert_eq!(bed.apply(Kind::Policy, "read", 2, &policy("Maybe")), ["snapshot", "batch"]);
    assert_eq!(bed.write_all(), ["read 2 InvalidDocument"]);
}

#[test]
fn a_teams_resource_is_fetched_when_it_comes_to_count_and_told_when_it_stops() {
    let mut bed = Bed::leading();
    assert_eq!(bed.apply(Kind::Policy, "team-a/read", 1, &policy("Deny")), [""; 0]);
    assert_eq!(bed.apply(Kind::Delegation, "teams", 1, &delegation()), ["snapshot", "fetch team-a/read", "batch"]);
    assert_eq!(bed.write_all(), ["teams 1 ProviderNotFound"]);

    let fetched = |effect| {
        let object = object("team-a/read", 1, &policy(effect), &Value::Null);
        let item = object.compile(Kind::Policy, "home");
        [
            Event::Fetched {
                id: (Kind::Policy, "team-a/read".into()),
                fingerprint: object.fingerprint(Kind::Policy),
                item,
            },
            Event::FetchesDone,
        ]
    };
    // The watch has not shown this version, so it is not believed.
    assert_eq!(bed.send(fetched("Allow")), ["fetch team-a/read"]);
    assert_eq!(bed.send(fetched("Deny")), ["snapshot", "batch"]);
    assert!(bed.snapshot.inputs.valid_policy(Some("team-a"), "read").unwrap().has_deny());
    assert_eq!(bed.write_all(), ["team-a/read 1 Ready"]);

    bed.send([Event::Deleted(Feed::DELEGATIONS, "teams".into())]);
    assert!(bed.snapshot.inputs.team("team-a").is_none());
    assert_eq!(bed.write_all(), ["team-a/read 1 NotDelegated"]);
}

#[test]
fn no_teams_backlog_holds_up_another_team_or_the_admin() {
    let mut bed = Bed::leading();
    bed.apply(Kind::Delegation, "teams", 1, &delegation());
    bed.write_all();
    let names = (0..6).flat_map(|team| (0..100).map(move |number| format!("team-{team}/p{number}")));
    let names = names.chain(["own".into()]);
    bed.send(names.map(|name| applied(Kind::Policy, object(&name, 1, &policy("Allow"), &Value::Null))));
    let first = bed.write_batch();
    assert_eq!(first[0], "own 1 Ready");
    assert_eq!(first.iter().filter(|write| write.starts_with("team-0/")).count(), 40);
    let rest = bed.write_all();
    assert!(rest[0].starts_with("team-5/"));
    assert_eq!(first.len() + rest.len(), 601);
}
