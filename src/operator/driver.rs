//! The one task that owns the operator's state. It feeds it events, and carries out its effects.

use std::sync::Arc;
use std::time::Duration;

use futures_util::StreamExt;
use secrecy::ExposeSecret;
use tokio::task::JoinSet;
use tokio::time::{Instant, sleep, sleep_until};

use super::call::call;
use super::event::{Effect, Event};
use super::inbox::Inbox;
use super::ledger::ClusterLedger;
use super::observed::Id;
use super::record::RecordSecret;
use super::state::State;
use super::{Duties, Operator, RETRY, deliverer, object, secrets, status, watch, webhook};
use crate::credentials::KEY_RING_SECRET;
use crate::manager::Manager;
use crate::mover;
use crate::resources::split_name;
use crate::snapshot::Settings;

/// At least this time passes from one tick to the next.
const TICK: Duration = Duration::from_millis(10);
const CRD_CHECK: Duration = Duration::from_secs(30);
const CONCURRENT_FETCHES: usize = 8;
/// This time passes between rounds of fetches, each of which goes through all the teams.
const FETCH_PAUSE: Duration = Duration::from_millis(50);

struct Driver {
    operator: Arc<Operator>,
    duties: Duties,
    /// These tasks end when the Lease is lost.
    leader_tasks: JoinSet<()>,
}

pub(super) async fn run(operator: Arc<Operator>, settings: Settings, duties: Duties, mut events: Inbox) {
    let health_changed = operator.services.replica.verdicts_changed.clone();
    let mut driver = Driver { operator, duties, leader_tasks: JoinSet::new() };
    let (mut state, watches) = State::new(settings);
    driver.perform(watches);
    let mut next_tick = Instant::now();
    let mut has_news = false;
    loop {
        let event = tokio::select! {
            biased;
            () = sleep_until(next_tick), if has_news => Event::Tick,
            () = health_changed.notified() => Event::HealthChanged,
            Some(event) = events.next() => event,
        };
        let is_tick = matches!(event, Event::Tick);
        let began = Instant::now();
        driver.perform(state.apply(event));
        has_news = !is_tick;
        if is_tick {
            driver.operator.services.replica.written_statuses.store(Some(state.notable_statuses()));
            // However large a snapshot is, building it takes at most half of the time.
            next_tick = Instant::now() + TICK.max(began.elapsed());
        }
    }
}

impl Driver {
    fn perform(&mut self, effects: Vec<Effect>) {
        while self.leader_tasks.try_join_next().is_some() {}
        let services = &self.operator.services;
        for effect in effects {
            let operator = self.operator.clone();
            match effect {
                Effect::Watch(feed) => watch::spawn(operator, feed),
                Effect::CountWatchError => drop(services.metrics.watch_errors.inc()),
                Effect::ReadMoves => operator.moves_changed.notify_one(),
                Effect::Update(update) => services.replica.apply(update, &services.metrics),
                Effect::LoadWebhookCertificates(json) => {
                    if let Some(webhook) = &self.duties.webhook {
                        webhook.serving.load(json.expose_secret());
                    }
                }
                Effect::CreateKeyRing => drop(tokio::spawn(create_key_ring(operator))),
                Effect::Fetch(ids) => drop(tokio::spawn(fetch_all(operator, ids))),
                Effect::StartLeading => drop(self.leader_tasks.spawn(lead(operator, self.duties.clone()))),
                Effect::StopLeading => self.leader_tasks.abort_all(),
                Effect::CheckCrds(kinds) => drop(self.leader_tasks.spawn(status::check_crds(operator, kinds))),
                Effect::WriteStatuses(batch) => {
                    let config = services.replica.config().unwrap_or_default();
                    self.leader_tasks.spawn(status::write_batch(operator, config, batch));
                }
            }
        }
    }
}

/// Does the leader's work that goes by the clock.
async fn lead(operator: Arc<Operator>, duties: Duties) {
    let Duties { webhook, site, workload_key_interval, bucket_check_interval: interval, upload_idle_time } = duties;
    let deliveries = async {
        if let Some(interval) = workload_key_interval {
            deliverer::run(&operator.cluster, &operator.services.replica, &site, interval).await;
        }
    };
    let renewal = async {
        if let Some(webhook) = &webhook {
            webhook::renew_for_ever(&operator.cluster, webhook).await;
        }
    };
    let crd_timer = async {
        loop {
            operator.send(Event::CrdCheckDue).await;
            sleep(CRD_CHECK).await;
        }
    };
    let manager =
        Manager { services: operator.services.clone(), storage: RecordSecret::new(&operator.cluster), interval };
    let ledger = Box::new(ClusterLedger(operator.cluster.clone()));
    let mover = mover::run(operator.services.clone(), ledger, interval, upload_idle_time);
    tokio::join!(
        renewal,
        crd_timer,
        deliveries,
        mover,
        manager.run(|teams| operator.send(Event::BucketsVisited(teams)))
    );
}

async fn create_key_ring(operator: Arc<Operator>) {
    let created = secrets::create_ring(&operator.cluster).await;
    if let Err(error) = &created {
        tracing::warn!("cannot create Secret {KEY_RING_SECRET}: {error:#}");
        sleep(RETRY).await;
    }
    operator.send(Event::KeyRingAttempted { succeeded: created.is_ok() }).await;
}

async fn fetch_all(operator: Arc<Operator>, ids: Vec<(Id, String)>) {
    let fetches = futures_util::stream::iter(ids).map(|id| fetch(&operator, id));
    let fetched: Vec<bool> = fetches.buffer_unordered(CONCURRENT_FETCHES).collect().await;
    sleep(if fetched.contains(&false) { RETRY } else { FETCH_PAUSE }).await;
    operator.send(Event::FetchesDone).await;
}

/// Returns whether the API server gave the version that was wanted.
async fn fetch(operator: &Operator, (id, wanted): (Id, String)) -> bool {
    let kind = id.0;
    let (team, name) = split_name(&id.1);
    let object = match call(object::api(&operator.cluster, kind, team).get(name)).await {
        Ok(object) => object,
        Err(error) => {
            tracing::warn!(kind = kind.name(), name = &*id.1, "cannot fetch a team's resource: {error}");
            return false;
        }
    };
    let fingerprint = object.fingerprint(kind);
    let is_wanted = fingerprint == wanted;
    operator.send(Event::Fetched { item: object.compile(kind, &operator.cluster.namespace), id, fingerprint }).await;
    is_wanted
}
