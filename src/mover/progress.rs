//! What the status says of a move.

use std::sync::Arc;
use std::time::{Duration, Instant};

use parking_lot::Mutex;

use crate::moves::Counts;
use crate::replica::{MoveReport, Replica};
use crate::resources::Phase;
use crate::text::Finding;

/// The counts are shown this often, since each change is a write to the API server.
const INTERVAL: Duration = Duration::from_secs(2);

#[derive(Default)]
struct Tally {
    copied: Counts,
    left: Counts,
    /// These bytes have passed since the rate was last taken.
    passed: u64,
}

pub struct Progress {
    replica: Arc<Replica>,
    bucket: Arc<str>,
    tally: Mutex<Tally>,
}

impl Progress {
    pub fn new(replica: Arc<Replica>, bucket: Arc<str>) -> Self {
        Self { replica, bucket, tally: Mutex::default() }
    }

    /// The report begins with the first change, so that a new leader shows no phase before it knows one.
    fn change(&self, change: impl FnOnce(&mut MoveReport)) {
        let mut reports = self.replica.bucket_reports.moves.write();
        let before = reports.get(&self.bucket).cloned();
        let report = reports.entry(self.bucket.clone()).or_default();
        change(report);
        if before.as_ref() != Some(report) {
            self.replica.verdicts_changed.notify_one();
        }
    }

    pub fn set_phase(&self, phase: Phase) {
        self.change(|report| {
            if report.status.phase != phase {
                tracing::info!(bucket = &*self.bucket, "the move is in its phase {phase:?}");
                report.status.phase = phase;
                report.status.message.clear();
                self.write_counts(report);
            }
        });
    }

    pub fn say(&self, message: impl Into<String>) {
        self.change(|report| report.status.message = message.into());
    }

    pub fn set_stall(&self, stall: Option<Finding>) {
        self.change(|report| report.stall = stall);
    }

    pub fn set_warnings(&self, warnings: Vec<Finding>) {
        self.change(|report| report.warnings = warnings);
    }

    pub fn copied(&self) -> Counts {
        self.tally.lock().copied
    }

    pub fn set_copied(&self, copied: Counts) {
        self.tally.lock().copied = copied;
    }

    pub fn set_left(&self, left: Counts) {
        self.tally.lock().left = left;
    }

    pub fn count_object(&self, bytes: u64) {
        let Tally { copied, left, .. } = &mut *self.tally.lock();
        *copied = copied.with(bytes);
        *left = Counts { objects: left.objects.saturating_sub(1), bytes: left.bytes.saturating_sub(bytes) };
    }

    pub fn count_passed(&self, bytes: u64) {
        self.tally.lock().passed += bytes;
    }

    fn write_counts(&self, MoveReport { status, .. }: &mut MoveReport) {
        let Tally { copied, left, .. } = *self.tally.lock();
        [status.objects_copied, status.bytes_copied, status.objects_left, status.bytes_left] =
            [copied.objects, copied.bytes, left.objects, left.bytes].map(|count| count.try_into().unwrap_or(i64::MAX));
    }

    pub async fn show_for_ever(&self) {
        loop {
            let since = Instant::now();
            tokio::time::sleep(INTERVAL).await;
            let passed = std::mem::take(&mut self.tally.lock().passed);
            if self.replica.bucket_reports.moves.read().contains_key(&self.bucket) {
                self.change(|report| {
                    self.write_counts(report);
                    report.status.bytes_per_second = (passed as f64 / since.elapsed().as_secs_f64()) as i64;
                });
            }
        }
    }
}

impl Drop for Progress {
    fn drop(&mut self) {
        self.replica.bucket_reports.moves.write().remove(&self.bucket);
    }
}
