//! Where a trail is read from: files, folders, standard input or a bucket.

use std::fs::File;
use std::io::{IsTerminal, Read, Write};
use std::path::{Path, PathBuf};
use std::sync::mpsc;
use std::time::{Duration, Instant};

use anyhow::Context;
use futures_util::{StreamExt, stream};
use jiff::Timestamp;
use jiff::civil::Date;
use jiff::tz::TimeZone;
use tokio::runtime::Handle;

use super::bucket::Bucket;
use crate::audit::{DAY_PREFIX, FILE_PREFIX, SUMMARY_SUFFIX};
use crate::cli::analysed::one_line;
use crate::cli::tell;
use crate::files;
use crate::text::time::{DurationText, Saturating, days, whole_seconds};
use crate::trail::{Batch, Coverage, Line, Period, Reader};

const CONCURRENT_FILES: usize = 4;
const WAITING_BATCHES: usize = 4;
const PROGRESS_INTERVAL: Duration = Duration::from_millis(500);

#[derive(clap::Args, Clone, Copy)]
pub struct PeriodArgs {
    /// Only lines from this time on: RFC 3339, a day in UTC, or how long ago, such as 30d
    #[arg(long, value_name = "TIME", value_parser = time)]
    since: Option<Timestamp>,
    /// Only lines before this time
    #[arg(long, value_name = "TIME", value_parser = time)]
    until: Option<Timestamp>,
}

fn start_of_day(text: &str) -> Option<Timestamp> {
    Some(Date::strptime("%F", text).ok()?.to_zoned(TimeZone::UTC).ok()?.timestamp())
}

fn time(text: &str) -> Result<Timestamp, &'static str> {
    let ago = || text.trim().parse::<DurationText>().ok().map(|ago| Timestamp::now().minus(ago.0));
    let time = text.trim().parse().ok().or_else(|| start_of_day(text.trim())).or_else(ago);
    time.ok_or("must be like 2026-01-31T12:00:00Z, 2026-01-31 or 30d")
}

pub struct Trail<'a> {
    locations: &'a [PathBuf],
    pub period: Period,
}

/// Shows on a terminal how far a long run has come.
struct Progress {
    lines: u64,
    shown: Option<Instant>,
}

impl Progress {
    fn count(&mut self, line: &Line<'_>) {
        self.lines += 1;
        if self.lines.is_multiple_of(4096) && self.shown.is_some_and(|shown| shown.elapsed() > PROGRESS_INTERVAL) {
            // The cursor goes back to the start, so that any other output replaces this.
            let _ = write!(std::io::stderr(), "\x1b[K{} lines, at {}\r", self.lines, whole_seconds(line.time));
            self.shown = Some(Instant::now());
        }
    }
}

impl Drop for Progress {
    fn drop(&mut self) {
        if self.shown.is_some() {
            let _ = write!(std::io::stderr(), "\x1b[K");
        }
    }
}

/// Gives the day that a file belongs to, if it is in the bucket's layout.
fn day_of(path: &str) -> Option<Timestamp> {
    path.rsplit(['/', '\\']).find_map(|part| start_of_day(part.strip_prefix(DAY_PREFIX)?))
}

fn is_of_later_layout(path: &str) -> bool {
    let name = path.rsplit(['/', '\\']).next().unwrap_or(path);
    let version = name.strip_prefix('v').and_then(|rest| rest.split_once('-')?.0.parse::<u32>().ok());
    day_of(path).is_some() && version.is_some() && !name.starts_with(FILE_PREFIX)
}

impl<'a> Trail<'a> {
    pub fn new(locations: &'a [PathBuf], PeriodArgs { since, until }: PeriodArgs) -> anyhow::Result<Self> {
        anyhow::ensure!(since.zip(until).is_none_or(|(since, until)| since < until), "--since must be before --until");
        Ok(Self { locations, period: Period { since, until } })
    }

    fn has_day_of(&self, path: &str) -> bool {
        let Period { since, until } = self.period;
        day_of(path).is_none_or(|day| {
            since.is_none_or(|since| since < day.plus(days(1))) && until.is_none_or(|until| day < until)
        })
    }

    /// Gives each line within the period to `visit`, with its text.
    pub fn read(&self, mut visit: impl FnMut(&Line<'_>, &str)) -> anyhow::Result<Coverage> {
        let within = |line: &Line<'_>, text: &str| {
            if self.period.contains(line.time) {
                visit(line, text);
            }
        };
        self.read_all(within)
    }

    /// Also gives the lines outside the period that are in the files of its days.
    pub fn read_all(&self, mut visit: impl FnMut(&Line<'_>, &str)) -> anyhow::Result<Coverage> {
        let mut progress = Progress { lines: 0, shown: std::io::stderr().is_terminal().then(Instant::now) };
        let (runtime, (sender, batches)) = (Handle::current(), mpsc::sync_channel::<Batch>(WAITING_BATCHES));
        // Parsing a line takes about as long as deciding it again, so it has a thread of its own.
        std::thread::scope(|scope| {
            let parser = scope.spawn(move || runtime.block_on(self.parse(|batch| drop(sender.send(batch)))));
            for batch in batches {
                for (line, text) in batch.lines() {
                    progress.count(line);
                    visit(line, text);
                }
            }
            parser.join().unwrap_or_else(|panic| std::panic::resume_unwind(panic))
        })
    }

    async fn parse(&self, mut visit: impl FnMut(Batch)) -> anyhow::Result<Coverage> {
        let mut reader = Reader::new(self.period);
        let mut read = |name: &str, source: anyhow::Result<&mut dyn Read>| match source {
            _ if is_of_later_layout(name) => reader.note_damaged(name, "a later release wrote it; upgrade bucketpass"),
            Ok(source) => reader.read(name, source, &mut visit),
            Err(error) => reader.note_damaged(name, &format!("{error:#}")),
        };
        for location in self.locations {
            match location.to_str() {
                Some("-") => read("-", Ok(&mut std::io::stdin().lock())),
                Some(url) if let Some(path) = url.strip_prefix("s3://") => {
                    self.read_bucket(&Bucket::open(path).await?, &mut read)
                        .await
                        .with_context(|| format!("cannot list {url}"))?;
                }
                _ => self
                    .read_files(location, &mut read)
                    .with_context(|| format!("cannot read {}", location.display()))?,
            }
        }
        Ok(reader.finish())
    }

    fn read_files(
        &self,
        location: &Path,
        read: &mut impl FnMut(&str, anyhow::Result<&mut dyn Read>),
    ) -> anyhow::Result<()> {
        let paths =
            if location.metadata()?.is_dir() { files::walk(location, |_| true)? } else { vec![location.into()] };
        for (path, name) in paths.iter().map(|path| (path, path.to_string_lossy())) {
            if self.has_day_of(&name) && !name.ends_with(SUMMARY_SUFFIX) {
                match File::open(path) {
                    Ok(mut file) => read(&name, Ok(&mut file)),
                    Err(error) => read(&name, Err(error.into())),
                }
            }
        }
        Ok(())
    }

    async fn read_bucket(
        &self,
        bucket: &Bucket,
        read: &mut impl FnMut(&str, anyhow::Result<&mut dyn Read>),
    ) -> anyhow::Result<()> {
        let folder = &bucket.path.key;
        let folders = if day_of(folder).is_some() {
            vec![folder.clone()]
        } else {
            bucket.list(&format!("{folder}{DAY_PREFIX}")).await?
        };
        for day in folders.iter().filter(|day| self.has_day_of(day)) {
            let keys = bucket.list(day).await?.into_iter().filter(|key| !key.ends_with('/'));
            let mut files =
                stream::iter(keys).map(async |key| (bucket.read(&key).await, key)).buffered(CONCURRENT_FILES);
            while let Some((content, key)) = files.next().await {
                match content {
                    Ok(bytes) => read(&key, Ok(&mut &*bytes)),
                    Err(error) => read(&key, Err(error)),
                }
            }
        }
        Ok(())
    }
}

/// Says which period was seen, and what could not be read.
pub fn in_words(coverage: &Coverage) -> Vec<String> {
    let Coverage { first, last, lines, old_lines, repeated, .. } = coverage;
    let seen = first
        .zip(*last)
        .map(|(first, last)| format!("read {lines} lines from {} to {}", whole_seconds(first), whole_seconds(last)));
    let repeated = (*repeated > 0).then(|| format!("{repeated} repeated lines were passed over"));
    let old = (*old_lines > 0)
        .then(|| format!("{old_lines} lines are of an earlier release, which logged no bytes and cannot show a gap"));
    let damage = coverage.damage.iter().map(|damage| format!("  {damage}"));
    let seen = seen.unwrap_or_else(|| "no lines in this period".into());
    [seen]
        .into_iter()
        .chain(repeated)
        .chain(old)
        .chain(coverage.gap())
        .chain(damage)
        .map(|line| one_line(&line))
        .collect()
}

pub fn report(coverage: &Coverage) {
    in_words(coverage).iter().for_each(|line| tell(line));
}
