//! The mover takes buckets from one store to another, by the rules in `moves`. Only the leader runs one.

mod attempt;
mod barrier;
mod copier;
mod description;
mod drain;
mod halt;
mod job;
mod keys;
mod ledger;
mod parts;
mod passes;
mod progress;
mod readiness;
mod settings;
mod start;
mod task;
mod uploads;
mod writer;

use std::collections::HashMap;
use std::sync::Arc;
use std::time::Duration;

use tokio::sync::Semaphore;
use tokio_util::task::AbortOnDropHandle;

use self::job::Common;
pub use self::ledger::{Asked, Ledger, Registration, Stored};
use self::task::Task;
use crate::services::Services;

/// Each of them copies 16 objects at once, so this bounds the memory and the connections.
const CONCURRENT_FIRST_COPIES: usize = 4;
/// A record whose Bucket is gone is noticed within this time.
const LOOK: Duration = Duration::from_secs(1);

/// Runs until it is dropped, with a task for each bucket that has a `move` or a record.
pub async fn run(services: Arc<Services>, ledger: Box<dyn Ledger>, interval: Duration, upload_idle_time: Duration) {
    let replica = services.replica.clone();
    let first_copies = Semaphore::new(CONCURRENT_FIRST_COPIES);
    let common = Arc::new(Common { services, ledger, interval, upload_idle_time, first_copies });
    let mut tasks: HashMap<Arc<str>, AbortOnDropHandle<()>> = HashMap::new();
    let (mut serial, mut wished) = (None, Vec::new());
    loop {
        let config = replica.config().unwrap_or_default();
        if serial.replace(config.serial) != Some(config.serial) {
            let holders = config.snapshot.routes.holders();
            let moving = holders.filter(|entry| entry.parsed.as_ref().is_ok_and(|bucket| bucket.spec.moving.is_some()));
            wished = moving.map(|entry| entry.name.clone()).collect();
        }
        tasks.retain(|_, task| !task.is_finished());
        let recorded: Vec<Arc<str>> = replica.gates.all().keys().map(|bucket| bucket.as_str().into()).collect();
        for bucket in wished.iter().cloned().chain(recorded) {
            tasks
                .entry(bucket.clone())
                .or_insert_with(|| AbortOnDropHandle::new(tokio::spawn(Task::run(common.clone(), bucket))));
        }
        let _ = tokio::time::timeout(LOOK, replica.replaced(&config)).await;
    }
}
