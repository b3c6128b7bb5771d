//! Keeping up with the source, and deciding when to try the switch.

use std::collections::BTreeSet;
use std::time::{Duration, Instant};

use super::halt::Tried;
use super::passes::Mend;
use super::settings::Settings;
use super::writer::Writer;
use crate::moves::Outcome;
use crate::moves::journal::{Journal, Topic};

/// While there is no switch to try, the journal is looked at this often.
const POLL: Duration = Duration::from_secs(1);
/// A switch needs a comparison no older than this, or than twice what that took.
const FRESH: Duration = Duration::from_mins(1);
/// The writes of a round this short make a pause that is not worth shortening.
const SHORT_ROUND: Duration = Duration::from_millis(500);
const FIRST_BACKOFF: Duration = Duration::from_secs(5);
const LONGEST_BACKOFF: Duration = Duration::from_mins(5);

pub struct Readiness {
    serial: u64,
    changes: Journal,
    uploads: Journal,
    /// The latest comparison ended at this time, and took this long.
    compared: Option<(Instant, Duration)>,
    /// The target has been found to keep these.
    settings: Option<Settings>,
    in_progress: BTreeSet<String>,
    last_round: Duration,
    /// After a switch was given up, the next waits this long from this time.
    backoff: Option<(Instant, Duration)>,
}

impl Readiness {
    pub fn new(bucket: &str, serial: u64) -> Self {
        Self {
            serial,
            changes: Journal::new(bucket, serial, Topic::Changes),
            uploads: Journal::new(bucket, serial, Topic::Uploads),
            compared: None,
            settings: None,
            in_progress: BTreeSet::new(),
            last_round: Duration::MAX,
            backoff: None,
        }
    }

    pub fn changes(&self) -> &Journal {
        &self.changes
    }

    pub fn back_off(&mut self) {
        let wait = self.backoff.map_or(FIRST_BACKOFF, |(_, wait)| LONGEST_BACKOFF.min(2 * wait));
        self.backoff = Some((Instant::now(), wait));
    }

    fn is_comparison_due(&self, writer: &Writer) -> bool {
        let cuts_over = writer.job.spec().is_some_and(|spec| spec.cutover);
        self.compared.is_none_or(|(ended, took)| {
            ended.elapsed() > if cuts_over { FRESH.max(2 * took) } else { writer.job.common.interval.max(10 * took) }
        })
    }

    /// Does the checks that take long, if they are due.
    pub async fn check(&mut self, writer: &Writer) -> Tried {
        let job = &writer.job;
        if self.is_comparison_due(writer) {
            job.refuse_unregistered_pods().await?;
            let ticket = writer.ticket()?;
            let settings = job.read_settings().await?;
            if self.settings.as_ref() != Some(&settings) {
                job.try_settings(&settings).await?;
                job.abort_uploads_at_target().await?;
                self.settings = Some(settings);
            }
            drop(ticket);
            self.in_progress.extend(job.keys_with_uploads().await?);
            let began = Instant::now();
            writer.compare(Mend::All).await?;
            self.compared = Some((Instant::now(), began.elapsed()));
        }
        self.in_progress = job.uploads_in_progress(&self.uploads, writer.epoch, &self.in_progress).await?;
        Ok(())
    }

    /// `round` is the time that the last epoch's changes took to copy, which a pause would need too. It leaves out the
    /// wait for slow writes, since those that a rate limit slows are let go in a pause.
    pub async fn decide(&mut self, writer: &Writer, round: Duration) -> Tried<Outcome> {
        let job = &writer.job;
        let is_shrinking = round < std::mem::replace(&mut self.last_round, round) / 4 * 3;
        let obstacle = match job.spec().filter(|spec| spec.cutover) {
            None => "the copy keeps up; set spec.move.cutover to switch over".into(),
            Some(_) if !self.in_progress.is_empty() => self.waiting_for_uploads(),
            Some(_) if self.backoff.is_some_and(|(since, wait)| since.elapsed() < wait) => String::new(),
            Some(spec) if round > spec.max_pause() / 3 => {
                job.progress.say("catching up, since the changes of one round would take too long for maxPause");
                return Ok(Outcome::NotYet);
            }
            Some(_) if round > SHORT_ROUND && is_shrinking => return Ok(Outcome::NotYet),
            Some(_) => return Ok(Outcome::Succeeded),
        };
        if !obstacle.is_empty() {
            job.progress.say(obstacle);
        }
        self.wait_for_work(writer).await.map(|()| Outcome::NotYet)
    }

    fn waiting_for_uploads(&self) -> String {
        let named: Vec<_> = self.in_progress.iter().take(3).map(|key| format!("{key:?}")).collect();
        format!("waiting for the multipart uploads of {} keys, among them {}", self.in_progress.len(), named.join(", "))
    }

    /// A new epoch is a write to the API server for each replica, so an idle bucket gets none.
    async fn wait_for_work(&self, writer: &Writer) -> Tried {
        let job = &writer.job;
        loop {
            tokio::time::sleep(POLL).await;
            writer.check_current()?;
            let cuts_over = job.spec().is_some_and(|spec| spec.cutover);
            if cuts_over || self.is_comparison_due(writer) || job.has_entries(&self.changes).await? {
                return Ok(());
            }
        }
    }

    /// This runs while writes are held, so none of it depends on the bucket's size.
    pub async fn confirm(&mut self, writer: &Writer) -> Tried<Option<Settings>> {
        let job = &writer.job;
        let uploads = job.uploads_in_progress(&self.uploads, writer.epoch, &self.in_progress);
        let (in_progress, settings, (), ()) = tokio::try_join!(
            uploads,
            job.read_settings(),
            job.refuse_unregistered_pods(),
            job.require_target(self.serial)
        )?;
        self.in_progress = in_progress;
        if self.settings.as_ref() != Some(&settings) {
            self.compared = None;
            return Ok(None);
        }
        writer.check_current()?;
        Ok(self.in_progress.is_empty().then_some(settings))
    }
}
