//! One bucket's mover. It compares what the Bucket asks for with the record and the markers, and then starts, resumes,
//! cancels or tidies up.

use std::sync::Arc;
use std::time::{Duration, Instant};

use super::attempt::{Attempt, Record, phase_of, release};
use super::barrier::Roll;
use super::halt::{Halt, Tried};
use super::job::{Common, Job};
use super::ledger::Stored;
use super::progress::Progress;
use crate::moves::{Counts, Marker, Mode, MoveRecord, Role, Step};
use crate::replica::Config;
use crate::resources::{MoveSpec, Phase};
use crate::snapshot::{Bucket, Entry};
use crate::text::quote;

const LOOK: Duration = Duration::from_millis(200);
const FIRST_RETRY: Duration = Duration::from_millis(500);
const LONGEST_RETRY: Duration = Duration::from_secs(15);
/// A failure shows in the status only if it comes this often in a row, since Flux gives up on the first.
const FAILURES_TO_STALL: u32 = 3;

/// What the resources ask for.
enum Wish<'a> {
    Stay,
    Move {
        from: &'a str,
        spec: &'a MoveSpec,
    },
    /// The Bucket is invalid or cannot be listed. A typo must not cancel a move.
    Unknown,
}

enum Next {
    Again,
    /// Nothing is to be done until the Bucket changes.
    Wait,
    End,
}

pub struct Task {
    common: Arc<Common>,
    bucket: Arc<str>,
    progress: Arc<Progress>,
    roll: Roll,
    failures: u32,
    stalled_at: Option<Step>,
    /// Writes may be held, so a failure is followed by no pause.
    may_be_holding: bool,
}

fn wish<'a>(config: &'a Config, bucket: &str) -> Wish<'a> {
    match config.snapshot.routes.holder(bucket).map(|entry| &entry.parsed) {
        _ if config.snapshot.inputs.buckets_unlisted => Wish::Unknown,
        Some(Err(_)) => Wish::Unknown,
        Some(Ok(Bucket { spec, .. })) if let Some(moving) = &spec.moving => {
            Wish::Move { from: spec.store(), spec: moving }
        }
        _ => Wish::Stay,
    }
}

impl Task {
    pub async fn run(common: Arc<Common>, bucket: Arc<str>) {
        let progress = Arc::new(Progress::new(common.services.replica.clone(), bucket.clone()));
        let (roll, shown) = (Roll::default(), progress.clone());
        let mut task = Self { common, bucket, progress, roll, failures: 0, stalled_at: None, may_be_holding: false };
        tokio::select! {
            () = task.take_turns() => {}
            () = shown.show_for_ever() => {}
        }
    }

    async fn take_turns(&mut self) {
        loop {
            let config = self.common.services.replica.config().unwrap_or_default();
            let pause = match self.turn(&config).await {
                Ok(Next::End) => return,
                Ok(Next::Again) => Some(Duration::ZERO),
                Ok(Next::Wait) => None,
                Err(halt) => Some(self.note(halt)),
            };
            if !std::mem::take(&mut self.may_be_holding) {
                self.wait(config, pause).await;
            }
        }
    }

    /// Gives the pause before the next try.
    fn note(&mut self, halt: Halt) -> Duration {
        let (finding, is_certain) = match halt {
            Halt::Superseded => return FIRST_RETRY,
            Halt::Failed(finding) => (finding, false),
            Halt::Refused(finding) => (finding, true),
        };
        tracing::warn!(bucket = &*self.bucket, "the move cannot go on for now: {finding}");
        self.failures += 1;
        self.stalled_at.get_or_insert(Step::Barrier);
        if is_certain || self.failures >= FAILURES_TO_STALL {
            self.progress.set_stall(Some(finding));
        }
        LONGEST_RETRY.min(FIRST_RETRY * (1 << self.failures.min(6)) / 2)
    }

    fn recover(&mut self) {
        (self.failures, self.stalled_at) = (0, None);
        self.progress.set_stall(None);
    }

    /// Waits out the pause, or until the Bucket or the record changes.
    async fn wait(&self, config: Arc<Config>, pause: Option<Duration>) {
        let replica = &self.common.services.replica;
        let entry = self.entry(&config);
        let state = |config: &Config| {
            let mode = config.gates.all().get(&*self.bucket).and_then(|gate| Some(gate.record.as_ref()?.mode));
            (config.snapshot.inputs.buckets_unlisted, mode.filter(|_| pause.is_none()))
        };
        let (began, before) = (Instant::now(), state(&config));
        drop(config);
        while pause.is_none_or(|pause| began.elapsed() < pause) {
            let config = replica.config().unwrap_or_default();
            if self.entry(&config).as_ref().map(Arc::as_ptr) != entry.as_ref().map(Arc::as_ptr)
                || state(&config) != before
            {
                return;
            }
            tokio::time::sleep(LOOK).await;
        }
    }

    fn entry(&self, config: &Config) -> Option<Arc<Entry<Bucket>>> {
        config.snapshot.routes.admins_holder(&self.bucket).cloned()
    }

    fn job(&self, config: &Config, from: &str, to: &str) -> Tried<Arc<Job>> {
        Ok(Arc::new(Job {
            common: self.common.clone(),
            progress: self.progress.clone(),
            bucket: self.bucket.clone(),
            source: Job::store_named(config, from)?,
            target: Job::store_named(config, to)?,
            entry: self.entry(config),
        }))
    }

    async fn turn(&mut self, config: &Config) -> Tried<Next> {
        let stored = self.common.ledger.read(&self.bucket).await.map_err(Halt::failed)?;
        let wish = wish(config, &self.bucket);
        let Some(stored) = stored else {
            return match wish {
                Wish::Move { from, spec } => self.start(config, from, spec).await,
                Wish::Stay | Wish::Unknown => Ok(Next::End),
            };
        };
        let record = &stored.record;
        if record.mode == Mode::Holding {
            // This comes before anything that needs a store.
            let mut record = record.clone();
            release(&mut record);
            self.common.ledger.write(&self.bucket, &record, Some(&stored.revision)).await.map_err(Halt::failed)?;
            return Ok(Next::Again);
        }
        self.progress.set_copied(record.copied);
        self.progress.set_phase(phase_of(record));
        match (record.mode, wish) {
            (Mode::Switched, _) => self.resume(config, stored).await,
            (_, Wish::Unknown) => Ok(Next::Wait),
            (Mode::Done, Wish::Move { spec, .. })
                if spec.to == record.to && self.locate(config).await.ok().is_none_or(|store| store == record.to) =>
            {
                self.tidy(config, record).await;
                Ok(self.report_done(&spec.to))
            }
            (Mode::Journaling, Wish::Move { from, spec }) if (from, &spec.to) == (&record.from, &record.to) => {
                self.resume(config, stored).await
            }
            _ => self.end(config, stored).await,
        }
    }

    async fn locate(&self, config: &Config) -> Tried<String> {
        config.read_markers_for(&self.bucket).await.map_err(|error| Halt::failed(error.message))?;
        config.store_of(&self.bucket).map(String::from).ok_or_else(|| Halt::failed("the bucket has no store for now"))
    }

    fn report_done(&mut self, store: &str) -> Next {
        self.recover();
        self.progress.set_left(Counts::default());
        self.progress.set_phase(Phase::Done);
        self.progress.say(format!("set spec.store to {store} and remove spec.move, whenever you like"));
        Next::Wait
    }

    async fn start(&mut self, config: &Config, from: &str, spec: &MoveSpec) -> Tried<Next> {
        if let Some(target) = config.stores.get(&spec.to) {
            let _ = target.store.read_markers().await;
        }
        let located = self.locate(config).await;
        if located.as_ref().is_ok_and(|store| *store == spec.to) {
            return Ok(self.report_done(&spec.to));
        }
        self.progress.set_copied(Counts::default());
        self.progress.set_phase(Phase::Checking);
        let located = located?;
        if located != from {
            return Err(Halt::refused(
                format!("the bucket has moved to Store {}", quote(&located)),
                "set spec.store to that one",
            ));
        }
        let record = self.job(config, from, &spec.to)?.start(spec).await?;
        self.common.ledger.write(&self.bucket, &record, None).await.map_err(Halt::failed)?;
        tracing::info!(bucket = &*self.bucket, from, to = spec.to, "the move has begun");
        self.recover();
        Ok(Next::Again)
    }

    async fn resume(&mut self, config: &Config, stored: Stored) -> Tried<Next> {
        let job = self.job(config, &stored.record.from, &stored.record.to)?;
        let (at_source, at_target) = (job.markers_at(&job.source).await?, job.markers_at(&job.target).await?);
        let serial = stored.record.serial;
        let has =
            |markers: &[Marker], role| markers.iter().any(|marker| (marker.serial, marker.role) == (serial, role));
        // The markers outlive a restored etcd, so they overrule the record.
        if at_source
            .iter()
            .chain(&at_target)
            .any(|marker| marker.serial > serial && matches!(marker.role, Role::Stale | Role::Live))
        {
            return self.end(config, stored).await;
        }
        let has_switched = stored.record.mode.has_switched() || has(&at_source, Role::Stale);
        if !has(&at_target, Role::Incoming) || !has(&at_source, Role::Outgoing) {
            let help = "check the Stores' addresses and keys; to start again, remove spec.move and add it anew";
            return Err(Halt::refused("a store no longer has the marker that this move began with", help));
        }
        let mut record = Record { job: job.clone(), stored };
        let before = record.stored.record.clone();
        let update = |record: &mut MoveRecord| {
            if has_switched {
                record.mode = Mode::Switched;
            } else if let Some(spec) = job.spec() {
                follow_spec(record, spec);
            }
        };
        update(&mut record.stored.record);
        if record.stored.record != before {
            record.change(update).await?;
        }

        let mut attempt = Attempt::new(record, &mut self.roll, self.stalled_at);
        let outcome = attempt.run().await;
        if attempt.has_got_past_stall() {
            self.failures = 0;
        }
        let protocol = attempt.protocol;
        self.may_be_holding =
            outcome.is_err() && (protocol.mode == Mode::Holding || protocol.step == Step::Publish(Mode::Holding));
        if matches!(outcome, Err(Halt::Failed(_) | Halt::Refused(_))) {
            self.stalled_at = Some(protocol.step);
        }
        outcome.map(|()| Next::Again)
    }

    /// Cancels a move that has not switched, or forgets one that is done. The stores need not answer for either.
    async fn end(&mut self, config: &Config, Stored { record, revision }: Stored) -> Tried<Next> {
        self.common.ledger.delete(&self.bucket, &revision).await.map_err(Halt::failed)?;
        if record.mode != Mode::Done {
            tracing::warn!(
                bucket = &*self.bucket,
                to = record.to,
                "the move is cancelled, and its copy is left at the target"
            );
            if let Ok(job) = self.job(config, &record.from, &record.to) {
                let _ = job.unmark_source(record.serial).await;
            }
        }
        self.tidy(config, &record).await;
        self.recover();
        self.progress.set_left(Counts::default());
        self.progress.set_warnings(Vec::new());
        Ok(Next::Again)
    }

    async fn tidy(&self, config: &Config, record: &MoveRecord) {
        let is_up = config.stores.get(&record.from).is_some_and(|open| open.health().is_up());
        if let Some(job) = self.job(config, &record.from, &record.to).ok().filter(|_| is_up)
            && let Err(halt) = job.clear_journals(record.serial).await
        {
            tracing::warn!(bucket = &*self.bucket, "the journal is left in the work bucket: {halt:?}");
        }
    }
}

/// If less may be lost than before, every object is looked at again.
fn follow_spec(record: &mut MoveRecord, spec: &MoveSpec) {
    if !record.left_behind.is_subset(&spec.leave_behind) {
        (record.has_copied_all, record.cursor, record.copied) = (false, None, Counts::default());
        record.reuses_target = true;
    }
    (record.left_behind, record.max_pause_seconds) = (spec.leave_behind.clone(), spec.max_pause().as_secs());
}
