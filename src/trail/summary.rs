//! One day of the trail in figures, for the console's overview. It follows from the day's files, and can be made again.

use std::cmp::Reverse;
use std::collections::{BTreeMap, BTreeSet, HashMap, HashSet};

use jiff::Timestamp;
use serde::{Deserialize, Serialize};

use super::line::{Line, RecentRequests};
use super::reader::Reader;
use super::usage::{By, MAX_NAME_BYTES, OTHERS, Sums};
use crate::policy::S3_PREFIX;

/// A caller can make up any number of names. When there are twice as many, all but the busiest are added up as one.
const KEPT_NAMES: usize = 1000;
pub const KEPT_DENIALS: usize = 20;
const MAX_TEXT_CHARS: usize = 400;
pub const SECONDS_IN_HOUR: i64 = 3600;

/// Hours are counted from the epoch.
pub fn hour_of(time: Timestamp) -> i64 {
    time.as_second().div_euclid(SECONDS_IN_HOUR)
}

type Hours = BTreeMap<i64, Sums>;

#[derive(Clone, Default, Serialize, Deserialize)]
pub struct Names(HashMap<Box<str>, Hours>);

#[derive(Clone, Serialize, Deserialize)]
pub struct Denial {
    pub time: Timestamp,
    pub who: String,
    pub holder: String,
    pub operation: String,
    pub resource: String,
    pub reason: String,
    pub client: String,
}

#[derive(Clone, Default, Serialize, Deserialize)]
pub struct Summary {
    /// These files have been counted.
    pub files: BTreeSet<Box<str>>,
    /// So many lines and files among them could not be read.
    pub unreadable: u64,
    pub roles: Names,
    pub teams: Names,
    pub buckets: Names,
    /// The latest are among these, which are in no order.
    pub denials: Vec<Denial>,
}

impl Names {
    fn add(&mut self, name: &str, hour: i64, sums: Sums) {
        if let Some(hours) = self.0.get_mut(name) {
            return hours.entry(hour).or_default().add(sums);
        }
        if self.0.len() >= 2 * KEPT_NAMES {
            self.keep_busiest();
        }
        let name = if name.len() <= MAX_NAME_BYTES { name } else { OTHERS };
        self.0.entry(name.into()).or_default().entry(hour).or_default().add(sums);
    }

    fn keep_busiest(&mut self) {
        let mut all = Vec::from_iter(std::mem::take(&mut self.0));
        all.sort_by_cached_key(|(_, hours)| Reverse(hours.values().copied().sum::<Sums>().weight()));
        let rest = all.split_off(KEPT_NAMES.min(all.len()));
        self.0.extend(all);
        let others = self.0.entry(OTHERS.into()).or_default();
        rest.into_iter()
            .flat_map(|(_, hours)| hours)
            .for_each(|(hour, sums)| others.entry(hour).or_default().add(sums));
    }

    /// Gives each name's sums for each hour from `first` on.
    pub fn since(&self, first: i64) -> impl Iterator<Item = (&str, i64, Sums)> {
        self.0.iter().flat_map(move |(name, hours)| hours.range(first..).map(|(hour, sums)| (&**name, *hour, *sums)))
    }
}

impl Denial {
    fn of(line: &Line<'_>) -> Self {
        let cut = |text: Option<&str>| text.unwrap_or_default().chars().take(MAX_TEXT_CHARS).collect();
        Self {
            time: line.time,
            who: cut(line.who().or(line.access_key_id.as_deref())),
            holder: cut(line.holder().as_deref()),
            operation: cut(Some(&line.operation)),
            resource: cut(line.resource.as_deref().map(|arn| arn.trim_start_matches(S3_PREFIX))),
            reason: cut(line.reason.as_deref().or(Some(&line.decision))),
            client: cut(line.user_agent.as_deref()),
        }
    }

    pub fn keep_latest(denials: &mut Vec<Self>) {
        denials.sort_by_key(|denial| Reverse(denial.time));
        denials.truncate(KEPT_DENIALS);
    }
}

impl Summary {
    pub fn is_within(&self, files: &HashSet<Box<str>>) -> bool {
        self.files.iter().all(|name| files.contains(name))
    }

    /// Counts a file, unless it has been counted already.
    pub fn add_file(&mut self, name: &str, content: &[u8]) {
        if !self.files.insert(name.into()) {
            return;
        }
        let (mut reader, mut recent) = (Reader::default(), RecentRequests::default());
        reader.read_each(name, content, |line| self.add(line, &mut recent));
        let coverage = reader.finish();
        self.unreadable += coverage.unreadable + coverage.damaged_files;
    }

    fn add(&mut self, line: &Line<'_>, recent: &mut RecentRequests) {
        let sums = Sums::of(line, recent);
        if let Some(sums) = sums {
            for (by, names) in
                [(By::Role, &mut self.roles), (By::Team, &mut self.teams), (By::Bucket, &mut self.buckets)]
            {
                names.add(&by.name_in(line), hour_of(line.time), sums);
            }
        }
        // A refused login or exchange has no place among the requests, and an admin wants to see it all the same.
        if sums.map_or(!line.is_s3() && !line.is_allowed(), |sums| sums.denied > 0) {
            self.denials.push(Denial::of(line));
            if self.denials.len() >= 2 * KEPT_DENIALS {
                Denial::keep_latest(&mut self.denials);
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn made_up_names_crowd_out_no_busy_one_and_change_no_total() {
        let (mut names, one) = (Names::default(), Sums { requests: 1, ..Sums::default() });
        for number in 0..10_000 {
            names.add(&number.to_string(), number % 24, one);
            names.add(if number < 5000 { "early" } else { "late" }, 3, one);
        }
        let requests = |wanted: fn(&str) -> bool| {
            names.since(0).filter(|(name, ..)| wanted(name)).map(|(.., sums)| sums.requests).sum::<u64>()
        };
        assert_eq!([requests(|name| name == "early"), requests(|name| name == "late")], [5000, 5000]);
        assert!(requests(|_| true) == 20_000 && names.0.len() <= 2 * KEPT_NAMES);
    }
}
