//! Keeping the last week's summaries up to date with the trail's bucket.
//!
//! A day's summary names the files that it has counted, so it is right whoever stored it, and however old it is. Each
//! replica stores what it has counted, which spares the others that work.

use std::collections::{BTreeMap, HashSet};
use std::io::{BufReader, Read};
use std::sync::Arc;
use std::time::Duration;

use bytes::Bytes;
use flate2::Compression;
use flate2::read::{GzDecoder, GzEncoder};
use futures_util::future::join_all;
use futures_util::{StreamExt, stream};
use jiff::Timestamp;
use jiff::civil::Date;
use jiff::tz::TimeZone;
use parking_lot::Mutex;
use tokio::task::spawn_blocking;
use tokio::time::Instant;

use crate::audit::{FILE_PREFIX, SUMMARY_SUFFIX, day_folder};
use crate::gateway::TrailBucket;
use crate::s3::S3Error;
use crate::text::time::{Saturating, days, now};
use crate::trail::Summary;

/// The lines are counted this often while nobody looks, so that a visit finds little left to do.
const INTERVAL: Duration = Duration::from_mins(5);
const CONCURRENT_FILES: usize = 4;
const MAX_SUMMARY_BYTES: u64 = 64 << 20;

#[derive(Default)]
pub struct Day {
    pub summary: Summary,
    /// The store has so many files that are yet to be counted. That is unknown until it has been asked.
    pub uncounted: Option<usize>,
    /// Every file that the store had at this time is counted.
    pub complete_at: Option<Timestamp>,
    pub error: Option<String>,
    stored: Option<Instant>,
    is_unstored: bool,
}

type SharedDay = Arc<Mutex<Day>>;

pub struct Tally {
    pub trail: TrailBucket,
    days: Mutex<BTreeMap<Date, SharedDay>>,
    /// The lock is held during a round, and has the time at which the latest one began.
    round: tokio::sync::Mutex<Option<Instant>>,
}

fn summary_key(date: Date) -> String {
    format!("summaries/{FILE_PREFIX}{date}{SUMMARY_SUFFIX}")
}

/// A day is locked for as long as a file takes to count, which no thread of the runtime may wait for.
async fn with_day<T: Send + 'static>(day: &SharedDay, work: impl FnOnce(&mut Day) -> T + Send + 'static) -> Option<T> {
    let day = day.clone();
    spawn_blocking(move || work(&mut day.lock())).await.ok()
}

impl Tally {
    pub fn start(trail: TrailBucket) -> Arc<Self> {
        let tally = Arc::new(Self { trail, days: Mutex::default(), round: None.into() });
        tokio::spawn(tally.clone().update_for_ever());
        tally
    }

    async fn update_for_ever(self: Arc<Self>) {
        loop {
            tokio::time::sleep(INTERVAL).await;
            let config = self.trail.services.replica.config();
            if config.is_ok_and(|config| config.snapshot.auditor_roles().next().is_some()) {
                self.clone().update().await;
            }
        }
    }

    /// Gives the days that a week up to now touches, the latest first.
    pub fn days(&self) -> Vec<(Date, SharedDay)> {
        let dates = (0..=7).map(|ago| now().minus(days(ago)).to_zoned(TimeZone::UTC).date());
        let mut known = self.days.lock();
        let week: Vec<_> = dates.map(|date| (date, known.get(&date).cloned().unwrap_or_default())).collect();
        *known = week.iter().cloned().collect();
        week
    }

    /// Finishes once a round that began after this call has ended.
    pub async fn update(self: Arc<Self>) {
        let asked = Some(Instant::now());
        let mut began = self.round.lock().await;
        if *began > asked {
            return;
        }
        *began = Some(Instant::now());
        let (week, started) = (self.days(), now());
        let found = join_all(week.iter().map(|(date, day)| self.uncounted_files(*date, day))).await;
        for ((date, day), files) in week.iter().zip(found) {
            let outcome = match files {
                Ok(files) => self.count(*date, day, files).await,
                Err(error) => Err(error),
            };
            with_day(day, move |day| {
                day.complete_at = if outcome.is_ok() { Some(started) } else { day.complete_at };
                day.error = outcome.err().map(|error| error.message);
            })
            .await;
            self.store(*date, day).await;
        }
    }

    async fn uncounted_files(&self, date: Date, day: &SharedDay) -> Result<Vec<Box<str>>, S3Error> {
        // After a restart the stored figures are shown while the listing is still on its way.
        let is_new = with_day(day, |day| day.uncounted.is_none()).await.unwrap_or_default();
        if is_new {
            self.take_stored(date, day, None).await;
        }
        let listed = Arc::new(HashSet::from_iter(self.trail.list(&day_folder(date)).await?));
        let compare = || {
            let listed = listed.clone();
            with_day(day, move |day| day.compare(&listed))
        };
        if !is_new && compare().await.is_some_and(|files| !files.is_empty()) {
            self.take_stored(date, day, Some(listed.clone())).await;
        }
        Ok(compare().await.unwrap_or_default())
    }

    /// Takes the stored summary if it has counted more. One that is missing or damaged is simply made again.
    async fn take_stored(&self, date: Date, day: &SharedDay, listed: Option<Arc<HashSet<Box<str>>>>) {
        let Ok(stored) = self.trail.get(&summary_key(date)).await else { return };
        with_day(day, move |day| {
            let text = BufReader::new(GzDecoder::new(&*stored).take(MAX_SUMMARY_BYTES));
            let theirs = serde_json::from_reader::<_, Summary>(text).ok();
            // A file that is newer than our listing would be taken for one that has gone.
            let fits = |theirs: &Summary| listed.is_none_or(|listed| theirs.is_within(&listed));
            if let Some(theirs) = theirs.filter(|theirs| theirs.files.len() > day.summary.files.len()).filter(fits) {
                (day.summary, day.is_unstored) = (theirs, false);
            }
        })
        .await;
    }

    /// A file that cannot be fetched holds up no other, and is tried again in the next round.
    async fn count(&self, date: Date, day: &SharedDay, files: Vec<Box<str>>) -> Result<(), S3Error> {
        let fetch = |name: Box<str>| async move {
            let content = self.trail.get(&(day_folder(date) + &name)).await?;
            Ok::<_, S3Error>((name, content))
        };
        let (mut fetched, mut outcome) = (stream::iter(files).map(fetch).buffer_unordered(CONCURRENT_FILES), Ok(()));
        while let Some(file) = fetched.next().await {
            match file {
                Ok((name, content)) => drop(with_day(day, move |day| day.count(&name, &content)).await),
                Err(error) => outcome = Err(error),
            }
        }
        outcome
    }

    async fn store(&self, date: Date, day: &SharedDay) {
        if let Some(Some(content)) = with_day(day, Day::due_for_store).await
            && let Err(error) = self.trail.put(&summary_key(date), content).await
        {
            tracing::warn!(bucket = self.trail.bucket, "cannot store the overview's figures: {}", error.message);
        }
    }
}

impl Day {
    /// Gives the files that are yet to be counted. If one has gone, as by a lifecycle rule, that is all of them.
    fn compare(&mut self, listed: &HashSet<Box<str>>) -> Vec<Box<str>> {
        if !self.summary.is_within(listed) {
            (self.summary, self.is_unstored) = (Summary::default(), true);
        }
        let files: Vec<_> = listed.iter().filter(|name| !self.summary.files.contains(*name)).cloned().collect();
        self.uncounted = Some(files.len());
        files
    }

    fn count(&mut self, name: &str, content: &[u8]) {
        self.summary.add_file(name, content);
        (self.uncounted, self.is_unstored) = (self.uncounted.map(|count| count.saturating_sub(1)), true);
    }

    /// The bucket may keep every version, so a summary is not stored at every visit.
    fn due_for_store(&mut self) -> Option<Bytes> {
        if !self.is_unstored || self.stored.is_some_and(|stored| stored.elapsed() < INTERVAL) {
            return None;
        }
        (self.is_unstored, self.stored) = (false, Some(Instant::now()));
        let (text, mut content) = (serde_json::to_vec(&self.summary).ok()?, Vec::new());
        GzEncoder::new(&*text, Compression::fast()).read_to_end(&mut content).ok()?;
        Some(content.into())
    }
}
