//! The allowances of those who have sent requests lately. They outlive sessions, connections and edits.

use std::collections::HashMap;
use std::sync::Arc;
use std::time::Duration;

use parking_lot::Mutex;
use tokio::time::Instant;

use super::meter::Meter;
use crate::access::Limited;
use crate::resources::{ByRate, Rate};
use crate::snapshot::Snapshot;

/// An allowance that nobody has held for this long is full, so forgetting it changes nothing.
const SWEEP_INTERVAL: Duration = Duration::from_secs(5);

pub struct Allowance {
    /// This says whose limit it is, such as "role".
    pub noun: &'static str,
    pub meters: ByRate<Meter>,
}

/// A request counts against each of these.
pub type Held = Arc<[Arc<Allowance>]>;

struct Kept {
    allowance: Arc<Allowance>,
    /// Its limits are those of the configuration with this serial.
    serial: u64,
    /// Nobody has held it since the last sweep.
    is_idle: bool,
}

#[derive(Default)]
struct Table {
    kept: HashMap<Limited, Kept>,
    swept: Option<Instant>,
}

#[derive(Default)]
pub struct Allowances(Mutex<Table>);

impl Kept {
    fn new(limited: &Limited, snapshot: &Snapshot, serial: u64) -> Self {
        let allowance = Allowance { noun: limited.noun(), meters: ByRate::default() };
        let limits = limited.limits(snapshot).unwrap_or_default();
        Rate::ALL.into_iter().for_each(|rate| allowance.meters.of(rate).start(limits.of(rate)));
        Self { allowance: Arc::new(allowance), serial, is_idle: false }
    }

    /// The limits stay if their resource goes, so that deleting it does not speed up its transfers.
    fn follow(&mut self, limited: &Limited, snapshot: &Snapshot, serial: u64) {
        if let Some(limits) = limited.limits(snapshot).filter(|_| serial > self.serial) {
            Rate::ALL.into_iter().for_each(|rate| self.allowance.meters.of(rate).change(limits.of(rate)));
            self.serial = serial;
        }
    }
}

impl Table {
    fn sweep(&mut self) {
        if self.swept.is_none_or(|swept| swept.elapsed() >= SWEEP_INTERVAL) {
            self.swept = Some(Instant::now());
            self.kept.retain(|_, kept| !std::mem::replace(&mut kept.is_idle, Arc::strong_count(&kept.allowance) == 1));
        }
    }
}

impl Allowances {
    /// Gives `None` for a caller who has no limits.
    pub fn hold(&self, limited: &[Limited], snapshot: &Snapshot, serial: u64) -> Option<Held> {
        if limited.is_empty() {
            return None;
        }
        let mut table = self.0.lock();
        table.sweep();
        let hold = |limited: &Limited| {
            let kept = table.kept.entry(limited.clone()).or_insert_with(|| Kept::new(limited, snapshot, serial));
            kept.follow(limited, snapshot, serial);
            kept.is_idle = false;
            kept.allowance.clone()
        };
        Some(limited.iter().map(hold).collect())
    }

    /// Puts a new configuration's limits in force for the transfers under way.
    pub fn follow(&self, snapshot: &Snapshot, serial: u64) {
        self.0.lock().kept.iter_mut().for_each(|(limited, kept)| kept.follow(limited, snapshot, serial));
    }

    #[cfg(test)]
    pub fn count(&self) -> usize {
        self.0.lock().kept.len()
    }
}
