//! The requests and bytes of the last day or week, added up from the days' summaries.

use std::collections::HashMap;

use jiff::Timestamp;
use serde::Deserialize;

use super::tally::Tally;
use crate::text::time::timestamp;
use crate::trail::{Denial, Names, SECONDS_IN_HOUR, Sums, busiest_first, hour_of};

const SHOWN_NAMES: usize = 10;

#[derive(Clone, Copy, Default, PartialEq, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Period {
    #[default]
    Day,
    Week,
}

impl Period {
    /// Gives the number of a chart's bars, and the hours that each stands for.
    fn bars(self) -> (i64, i64) {
        match self {
            Self::Day => (24, 1),
            Self::Week => (42, 4),
        }
    }
}

/// The busiest of one kind of name.
pub struct Ranking {
    /// This is the word that `audit usage --by` takes.
    pub by: &'static str,
    pub rows: Vec<(Box<str>, Sums)>,
    pub more: usize,
}

#[derive(Default)]
pub struct Figures {
    pub since: Timestamp,
    pub total: Sums,
    /// Each bar is under the time at which it begins.
    pub bars: Vec<(Timestamp, Sums)>,
    pub rankings: Vec<Ranking>,
    pub denials: Vec<Denial>,
    pub unreadable: u64,
    /// So many files are yet to be counted, and the store has yet to say how many some days have.
    pub uncounted: usize,
    pub has_unlisted_days: bool,
    pub complete_at: Option<Timestamp>,
    pub error: Option<String>,
}

impl Figures {
    /// The period ends with the present hour. It blocks while a file is being counted.
    pub fn of(tally: &Tally, period: Period, now: Timestamp) -> Self {
        let (count, hours) = period.bars();
        let first = hour_of(now) + 1 - count * hours;
        let start_of = |bar: i64| timestamp((first + bar * hours) * SECONDS_IN_HOUR);
        let bars = (0..count).map(|bar| (start_of(bar), Sums::default())).collect();
        let mut figures = Self { since: start_of(0), bars, complete_at: Some(now), ..Self::default() };
        let mut by_name = ["role", "bucket", "team"].map(|by| (by, HashMap::<Box<str>, Sums>::new()));
        let first_date = figures.since.to_zoned(jiff::tz::TimeZone::UTC).date();
        for (_, day) in tally.days().into_iter().filter(|(date, _)| *date >= first_date) {
            let day = day.lock();
            let summary = &day.summary;
            figures.add_to_bars(&summary.roles, first, hours);
            for (names, (_, totals)) in [&summary.roles, &summary.buckets, &summary.teams].into_iter().zip(&mut by_name)
            {
                names.since(first).for_each(|(name, _, sums)| totals.entry(name.into()).or_default().add(sums));
            }
            figures.denials.extend(summary.denials.iter().filter(|denial| denial.time >= start_of(0)).cloned());
            figures.unreadable += summary.unreadable;
            figures.uncounted += day.uncounted.unwrap_or_default();
            figures.has_unlisted_days |= day.uncounted.is_none();
            figures.complete_at = figures.complete_at.min(day.complete_at);
            figures.error = figures.error.take().or_else(|| day.error.clone());
        }
        Denial::keep_latest(&mut figures.denials);
        Self { rankings: by_name.map(|(by, totals)| Ranking::of(by, totals)).into(), ..figures }
    }

    /// A replica whose clock is ahead may have written in the next hour already, which counts for the last bar.
    fn add_to_bars(&mut self, names: &Names, first: i64, hours: i64) {
        for (_, hour, sums) in names.since(first) {
            let index =
                usize::try_from((hour - first) / hours).unwrap_or_default().min(self.bars.len().saturating_sub(1));
            self.bars.get_mut(index).into_iter().for_each(|(_, bar)| bar.add(sums));
            self.total.add(sums);
        }
    }
}

impl Ranking {
    fn of(by: &'static str, totals: HashMap<Box<str>, Sums>) -> Self {
        let mut rows = busiest_first(totals);
        let more = rows.len().saturating_sub(SHOWN_NAMES);
        rows.truncate(SHOWN_NAMES);
        Self { by, rows, more }
    }
}
