//! One leader's try at a move: carrying out the protocol's steps until the move is done or something fails.

use std::pin::pin;
use std::sync::Arc;
use std::time::{Duration, Instant};

use super::barrier::Roll;
use super::copier::Cause;
use super::halt::{Halt, Tried, at};
use super::job::Job;
use super::ledger::Stored;
use super::passes::Mend;
use super::readiness::Readiness;
use super::settings::Settings;
use super::start::number_after;
use super::writer::Writer;
use crate::moves::{Counts, Marker, Mode, MoveRecord, Outcome, Protocol, Role, Step};
use crate::resources::Phase;
use crate::store::Lister;

/// The share of `maxPause` within which the point of no return must be reached. The rest is for the steps after it.
const BEFORE_SWITCH: f32 = 0.6;

/// The leader's copy of the record, which it alone changes. Replicas only add and remove themselves.
pub struct Record {
    pub job: Arc<Job>,
    pub stored: Stored,
}

impl Record {
    /// Fails if another leader has published since this one did, or etcd has been restored.
    pub async fn change(&mut self, change: impl Fn(&mut MoveRecord)) -> Tried {
        let (ledger, bucket) = (&self.job.common.ledger, &self.job.bucket);
        loop {
            let mut record = self.stored.record.clone();
            change(&mut record);
            if let Some(revision) =
                ledger.write(bucket, &record, Some(&self.stored.revision)).await.map_err(Halt::failed)?
            {
                self.stored = Stored { record, revision };
                return Ok(());
            }
            let latest = ledger.read(bucket).await.map_err(Halt::failed)?;
            let own = (self.stored.record.serial, self.stored.record.epoch);
            self.stored =
                latest.filter(|latest| (latest.record.serial, latest.record.epoch) == own).ok_or(Halt::Superseded)?;
        }
    }
}

pub struct Attempt<'a> {
    job: Arc<Job>,
    record: Record,
    roll: &'a mut Roll,
    pub protocol: Protocol,
    readiness: Readiness,
    /// The latest barrier ended at this time.
    round_began: Instant,
    /// Writes have been held since this time.
    held: Option<Instant>,
    /// These were read while writes were held.
    settings: Option<Settings>,
    /// An earlier try failed at this step. Its stall is over once this one gets past that.
    stalled_at: Option<Step>,
}

impl<'a> Attempt<'a> {
    pub fn new(record: Record, roll: &'a mut Roll, stalled_at: Option<Step>) -> Self {
        let (job, stored) = (record.job.clone(), &record.stored.record);
        Self {
            protocol: Protocol::resume(stored.mode, stored.has_copied_all),
            readiness: Readiness::new(&job.bucket, stored.serial),
            round_began: Instant::now(),
            held: None,
            settings: None,
            stalled_at,
            job,
            record,
            roll,
        }
    }

    pub fn has_got_past_stall(&self) -> bool {
        self.stalled_at.is_none()
    }

    pub async fn run(&mut self) -> Tried {
        while self.protocol.step != Step::Finished {
            let outcome = self.take_step().await?;
            if outcome == Outcome::NotYet && self.protocol.mode == Mode::Holding {
                self.readiness.back_off();
            }
            self.note_success();
            self.protocol = self.protocol.after(outcome);
        }
        Ok(())
    }

    fn note_success(&mut self) {
        let step = self.protocol.step;
        if self.stalled_at.take_if(|stalled| *stalled == step || matches!(step, Step::Prepare | Step::Mark)).is_some() {
            self.job.progress.set_stall(None);
        }
    }

    fn writer(&self) -> Writer {
        Writer::new(self.job.clone(), self.record.stored.record.epoch, self.protocol.mode != Mode::Journaling)
    }

    /// Gives the time by which a switch must be certain.
    fn deadline(&self) -> Option<Instant> {
        let longest = Duration::from_secs(self.record.stored.record.max_pause_seconds).mul_f32(BEFORE_SWITCH);
        self.held.filter(|_| self.protocol.mode == Mode::Holding).and_then(|since| since.checked_add(longest))
    }

    async fn take_step(&mut self) -> Tried<Outcome> {
        let (writer, deadline) = (self.writer(), self.deadline());
        let outcome = |has_succeeded: bool| if has_succeeded { Outcome::Succeeded } else { Outcome::NotYet };
        match self.protocol.step {
            Step::Publish(mode) => self.publish(mode).await?,
            Step::Barrier => {
                let members = self.record.stored.record.members.clone();
                let has_passed = self.roll.barrier(&self.job, writer.epoch, members, deadline).await;
                self.round_began = Instant::now();
                return has_passed.map(outcome);
            }
            Step::CopyAll => self.copy_all(&writer).await?,
            Step::Drain => {
                // While writes are held, deleting the entries can wait.
                let drain = writer.drain(self.readiness.changes(), deadline.is_some());
                return in_time(&mut self.record, deadline, drain).await.map(|drained| outcome(drained.is_some()));
            }
            Step::Prepare => {
                self.readiness.check(&writer).await?;
                self.note_success();
                return self.readiness.decide(&writer, self.round_began.elapsed()).await;
            }
            Step::Confirm => {
                self.settings = in_time(&mut self.record, deadline, self.readiness.confirm(&writer)).await?.flatten();
                return Ok(outcome(self.settings.is_some()));
            }
            Step::Mark => self.mark(&writer).await?,
            Step::Finished => {}
        }
        Ok(Outcome::Succeeded)
    }

    async fn publish(&mut self, mode: Mode) -> Tried {
        let (job, roll, has_copied_all) = (&self.job, &*self.roll, self.protocol.has_copied_all);
        let began = Instant::now();
        let change = |record: &mut MoveRecord| {
            (record.mode, record.epoch, record.has_copied_all) = (mode, number_after(record.epoch), has_copied_all);
            record.copied = if has_copied_all { job.progress.copied() } else { record.copied };
            roll.strike_off(&mut record.members, job);
        };
        self.record.change(change).await?;
        match mode {
            Mode::Holding => self.held = Some(began),
            Mode::Switched => {}
            Mode::Journaling | Mode::Done => {
                if let Some(pause) = self.held.take().map(|since| since.elapsed().as_secs_f64()) {
                    job.common.services.metrics.move_pauses.observe(pause);
                    tracing::info!(
                        bucket = &*job.bucket,
                        seconds = pause,
                        switched = mode == Mode::Done,
                        "writes were held"
                    );
                }
            }
        }
        job.progress.set_phase(phase_of(&self.record.stored.record));
        Ok(())
    }

    /// The cursor passes a page only once all of it is copied and verified.
    async fn copy_all(&mut self, writer: &Writer) -> Tried {
        let job = self.job.clone();
        let MoveRecord { cursor, reuses_target, copied, .. } = self.record.stored.record.clone();
        if self.stalled_at == Some(Step::CopyAll) {
            // The copy of a key that has since been deleted may be in another's way. What fails here stays in the journal.
            let _ = writer.drain(self.readiness.changes(), false).await;
        }
        job.progress.set_copied(copied);
        job.progress.set_left(writer.count_after(cursor.clone()).await?);
        let _turn = loop {
            match job.common.first_copies.try_acquire() {
                Ok(turn) => break turn,
                Err(_) => job.progress.say("waiting for other moves to finish their first copy"),
            }
            tokio::time::sleep(Duration::from_secs(1)).await;
            writer.check_current()?;
        };
        job.progress.say("");
        if reuses_target && cursor.is_none() {
            writer.compare(Mend::Extras).await?;
        }
        let cause = if reuses_target { Cause::ListedAgain } else { Cause::Listed };
        let mut lister = Lister::new(&job.source, &job.bucket, "").after(cursor);
        let mut next = lister.next().await;
        while let Some(page) = next.map_err(at(&job.source))? {
            let keys: Vec<_> = page.into_iter().map(|object| object.key).collect();
            let last = keys.last().cloned();
            let matched;
            ((_, matched), next) = tokio::join!(writer.match_all(keys, cause), lister.next());
            matched?;
            if last.is_some() {
                self.record
                    .change(|record| (record.cursor, record.copied) = (last.clone(), job.progress.copied()))
                    .await?;
            }
            self.note_success();
        }
        job.progress.set_left(Counts::default());
        Ok(())
    }

    /// The source is marked first, so that a store's `Live` never outlasts the truth.
    async fn mark(&mut self, writer: &Writer) -> Tried {
        let (job, serial) = (&self.job, self.record.stored.record.serial);
        let _ticket = writer.ticket()?;
        let is_stale = |marker: &Marker| (marker.serial, marker.role) == (serial, Role::Stale);
        match self.settings.take() {
            Some(settings) => job.apply_settings(&settings).await?,
            // Callers may have changed the target's settings since, if etcd was restored.
            None if job.markers_at(&job.source).await?.iter().any(is_stale) => {}
            None => job.apply_settings(&job.read_settings().await?).await?,
        }
        job.mark(&job.source, serial, Role::Stale).await?;
        job.mark(&job.target, serial, Role::Live).await
    }
}

pub fn phase_of(record: &MoveRecord) -> Phase {
    match record.mode {
        Mode::Journaling if record.has_copied_all => Phase::Following,
        Mode::Journaling => Phase::Copying,
        Mode::Holding | Mode::Switched => Phase::Switching,
        Mode::Done => Phase::Done,
    }
}

/// Lets writes go on, with no change to anything else.
pub fn release(record: &mut MoveRecord) {
    (record.mode, record.epoch) = (Mode::Journaling, number_after(record.epoch));
}

/// Gives `None` if the deadline passes. Writes are released then, and the work ends by itself under its old epoch.
async fn in_time<T>(
    record: &mut Record,
    deadline: Option<Instant>,
    work: impl Future<Output = Tried<T>>,
) -> Tried<Option<T>> {
    let Some(deadline) = deadline else { return work.await.map(Some) };
    let mut work = pin!(work);
    if let Ok(done) = tokio::time::timeout_at(deadline.into(), &mut work).await {
        return done.map(Some);
    }
    record.job.progress.say("the switch would have passed maxPause, and will be tried again");
    let (released, _) = tokio::join!(record.change(release), work);
    released.map(|()| None)
}
