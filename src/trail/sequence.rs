//! Finding repeated and missing lines by each replica's count. Files may come in any order.

use std::collections::{BTreeMap, HashMap};
use std::ops::RangeInclusive;

use jiff::Timestamp;

use crate::audit::start_of_replica;
use crate::text::time::{Saturating, days};

/// A trail in more pieces has been filtered. It has gaps in any case, and its repeats are no longer looked for.
const MAX_RUNS: usize = 200_000;

/// Lines whose counts follow each other, kept under the first count.
#[derive(Clone, Copy)]
struct Run {
    last: u64,
    began: Timestamp,
    ended: Timestamp,
}

#[derive(Default)]
pub struct Sequences {
    by_replica: HashMap<Box<str>, BTreeMap<u64, Run>>,
    runs: usize,
}

impl Sequences {
    /// Returns false for a line that has been seen before.
    pub fn insert(&mut self, replica: &str, count: u64, time: Timestamp) -> bool {
        if self.runs >= MAX_RUNS {
            return true;
        }
        let runs = match self.by_replica.get_mut(replica) {
            Some(runs) => runs,
            None => self.by_replica.entry(replica.into()).or_default(),
        };
        match runs.range_mut(..=count).next_back() {
            Some((_, run)) if count <= run.last => return false,
            Some((_, run)) if count - 1 == run.last => (run.last, run.ended) = (count, time),
            _ => {
                runs.insert(count, Run { last: count, began: time, ended: time });
                self.runs += 1;
            }
        }
        true
    }

    /// Counts the lines that are missing within the period. Those at the very end of a process cannot be known of.
    /// `first_seen` is the time of the period's first line.
    pub fn missing(&self, period: &RangeInclusive<Timestamp>, first_seen: Timestamp) -> u64 {
        let mut missing = 0_u64;
        for (replica, runs) in &self.by_replica {
            // A process that started before the period may have written its first lines before it too. If it is silent
            // for a day while others write, the start of its log has more likely been rotated away.
            let is_late = runs.values().next().is_some_and(|run| run.began > first_seen.plus(days(1)));
            let start = start_of_replica(replica).filter(|start| is_late || start > period.start());
            let mut before = start.map(|start| (0, start));
            for (first, run) in runs {
                if let Some((last, _)) =
                    before.filter(|(_, ended)| ended <= period.end() && run.began >= *period.start())
                {
                    missing = missing.saturating_add(first.saturating_sub(last).saturating_sub(1));
                }
                before = Some((run.last, run.ended));
            }
        }
        missing.max(u64::from(self.runs >= MAX_RUNS))
    }
}
