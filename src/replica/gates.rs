//! What this replica knows of the moves under way, and which of its writes a store may yet carry out.

use std::collections::{BTreeMap, HashMap};
use std::sync::Arc;
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::Relaxed;
use std::task::Poll;
use std::time::{Duration, Instant};

use arc_swap::{ArcSwap, Guard};
use futures_util::{StreamExt, stream};
use http::StatusCode;
use http_body_util::{BodyExt, BodyStream, StreamBody};
use parking_lot::Mutex;
use tokio::sync::Notify;
use xxhash_rust::xxh3::xxh3_64;

use crate::moves::{Epoch, LEASE_VALIDITY, Mode, MoveRecord, Way, can_acknowledge};
use crate::s3::{ErrorCode, S3Error};
use crate::store::ClientBody;

/// One move as this replica last read it.
#[derive(Clone, PartialEq)]
pub struct Gate {
    /// A record that cannot be read leaves its bucket with no store.
    pub record: Option<MoveRecord>,
    /// The leader is sure to wait for this replica.
    pub is_member: bool,
}

pub type GatesByBucket = BTreeMap<String, Gate>;

/// A bucket's name as a hash, and an epoch. Two names with one hash would only wait for each other.
type Lane = (u64, Epoch);

#[derive(Default)]
struct Writes {
    /// There are few lanes at a time, so going through them costs less than hashing.
    under_way: Vec<(Lane, usize)>,
    /// Each of these got no answer, and counts until its time.
    unanswered: HashMap<Lane, Instant>,
    /// It is raised when the leader may have gone on without this replica, which voids every ticket.
    tenure: u64,
}

#[derive(Default)]
pub struct Gates {
    gates: ArcSwap<GatesByBucket>,
    writes: Mutex<Writes>,
    /// The replica asked at this time for a renewal of its Lease that succeeded.
    renewed: Mutex<Option<Instant>>,
    /// A store finishes or drops a request within this time of its connection closing.
    pub settle_time: Duration,
    changed: Notify,
    /// This is notified when an epoch may have become one to acknowledge.
    pub progressed: Notify,
}

/// The right to send one change. No barrier passes while it exists.
pub struct Ticket {
    gates: Arc<Gates>,
    lane: Lane,
    tenure: u64,
    sent: Sent,
}

/// Whether the store may have all of a request that it has not answered.
enum Sent {
    No,
    Yes,
    /// The flag is set when the request's data ends.
    Once(Arc<AtomicBool>),
}

fn cut_off() -> S3Error {
    ErrorCode::Unavailable.because("the bucket is moving, and this replica cannot renew its Lease; try again")
}

impl Gates {
    pub fn new(settle_time: Duration) -> Self {
        Self { settle_time, ..Self::default() }
    }

    pub fn all(&self) -> Guard<Arc<GatesByBucket>> {
        self.gates.load()
    }

    pub fn current(&self) -> Arc<GatesByBucket> {
        self.gates.load_full()
    }

    /// The lock makes sure that a ticket is either counted before this, or issued under the new gates.
    pub(super) fn replace(&self, gates: GatesByBucket) {
        let writes = self.writes.lock();
        self.gates.store(Arc::new(gates));
        drop(writes);
        self.changed.notify_waiters();
    }

    pub fn note_renewal(&self, asked: Instant) {
        *self.renewed.lock() = Some(asked);
    }

    pub fn end_tenure(&self) {
        *self.renewed.lock() = None;
        self.writes.lock().tenure += 1;
    }

    /// Whether the leader cannot have gone on without this replica.
    pub fn is_in_step(&self, gate: &Gate) -> bool {
        gate.is_member && self.renewed.lock().is_some_and(|asked| asked.elapsed() < LEASE_VALIDITY)
    }

    fn issue(self: &Arc<Self>, writes: &mut Writes, bucket: &str, epoch: Epoch) -> Ticket {
        let lane = (xxh3_64(bucket.as_bytes()), epoch);
        match writes.under_way.iter_mut().find(|(each, _)| *each == lane) {
            Some((_, count)) => *count += 1,
            None => writes.under_way.push((lane, 1)),
        }
        Ticket { gates: self.clone(), lane, tenure: writes.tenure, sent: Sent::No }
    }

    /// Gives a caller's change its ticket, and the move in whose journal it belongs. While changes are held, the error
    /// is the longest that they may be.
    pub fn enter(self: &Arc<Self>, bucket: &str) -> Result<(Ticket, Option<Arc<GatesByBucket>>), Duration> {
        let mut writes = self.writes.lock();
        let gates = self.gates.load();
        let record = gates.get(bucket).and_then(|gate| gate.record.as_ref());
        match record.map(|record| (record, record.mode.way_of_changes())) {
            None | Some((_, Way::ToTarget)) => Ok((self.issue(&mut writes, bucket, 0), None)),
            Some((record, Way::Journaled)) => {
                Ok((self.issue(&mut writes, bucket, record.epoch), Some(Arc::clone(&gates))))
            }
            Some((record, Way::Held)) => Err(Duration::from_secs(record.max_pause_seconds)),
        }
    }

    /// Whether the bucket's changes are held, and a switch waits for those under way.
    pub fn is_holding(&self, bucket: &str) -> bool {
        let is_held = |record: &MoveRecord| matches!(record.mode.way_of_changes(), Way::Held);
        self.gates.load().get(bucket).and_then(|gate| gate.record.as_ref()).is_some_and(is_held)
    }

    /// Works like [`Self::enter`], but waits while changes are held.
    pub async fn enter_when_open(
        self: &Arc<Self>,
        bucket: &str,
    ) -> Result<(Ticket, Option<Arc<GatesByBucket>>), S3Error> {
        let since = tokio::time::Instant::now();
        loop {
            let changed = self.changed.notified();
            let longest = match self.enter(bucket) {
                Ok(entered) => return Ok(entered),
                Err(longest) => longest,
            };
            let late = |_| {
                ErrorCode::Unavailable.because("the bucket is switching to another store, and that is late; try again")
            };
            tokio::time::timeout_at(since + longest, changed).await.map_err(late)?;
        }
    }

    /// Gives the copier a ticket, unless the move has gone on from its epoch.
    pub fn enter_as_copier(self: &Arc<Self>, bucket: &str, epoch: Epoch) -> Option<Ticket> {
        let mut writes = self.writes.lock();
        self.is_at(bucket, epoch).then(|| self.issue(&mut writes, bucket, epoch))
    }

    pub fn is_at(&self, bucket: &str, epoch: Epoch) -> bool {
        let is_at =
            |gate: &Gate| gate.record.as_ref().is_some_and(|record| record.epoch == epoch) && self.is_in_step(gate);
        self.gates.load().get(bucket).is_some_and(is_at)
    }

    /// Gives each move's epoch, where this replica has nothing unfinished from before it.
    pub fn acknowledgements(&self) -> BTreeMap<String, Epoch> {
        let mut writes = self.writes.lock();
        let now = Instant::now();
        writes.unanswered.retain(|_, until| now < *until);
        let gates = self.gates.load();
        let moves = gates
            .iter()
            .filter(|(_, gate)| gate.is_member)
            .filter_map(|(bucket, gate)| Some((bucket, gate.under_way()?)));
        let acknowledged = moves.filter(|(bucket, record)| {
            let hash = xxh3_64(bucket.as_bytes());
            let lanes = writes.under_way.iter().map(|(lane, _)| lane).chain(writes.unanswered.keys());
            can_acknowledge(record.epoch, lanes.filter(|lane| lane.0 == hash).map(|lane| lane.1))
        });
        acknowledged.map(|(bucket, record)| (bucket.clone(), record.epoch)).collect()
    }

    /// Whether no store can still be carrying out a write of this replica's.
    pub fn is_settled(&self) -> bool {
        let (writes, now) = (self.writes.lock(), Instant::now());
        writes.under_way.is_empty() && writes.unanswered.values().all(|until| *until <= now)
    }
}

impl Gate {
    /// Gives the record of a move that has yet to finish.
    pub fn under_way(&self) -> Option<&MoveRecord> {
        self.record.as_ref().filter(|record| record.mode != Mode::Done)
    }
}

impl Ticket {
    /// From now on the store has all of the request. If the ticket is dropped so, it counts for the settle time.
    pub fn note_sent(&mut self) {
        self.sent = Sent::Yes;
    }

    /// Notes the request as sent once its data has ended. One that is cut short never reaches the store whole.
    pub fn note_sent_after(&mut self, data: ClientBody) -> ClientBody {
        let is_sent = Arc::<AtomicBool>::default();
        self.sent = Sent::Once(is_sent.clone());
        let end = stream::poll_fn(move |_| {
            is_sent.store(true, Relaxed);
            Poll::Ready(None)
        });
        StreamBody::new(BodyStream::new(data).chain(end)).boxed_unsync()
    }

    /// A proxy says 502 or 504 of a store that may still be at work.
    pub fn note_status(&mut self, status: StatusCode) {
        if !matches!(status, StatusCode::BAD_GATEWAY | StatusCode::GATEWAY_TIMEOUT) {
            self.note_answered();
        }
    }

    pub fn note_answered(&mut self) {
        self.sent = Sent::No;
    }

    /// Refuses to acknowledge a write that a move may have missed.
    pub fn check(&self, bucket: &str) -> Result<(), S3Error> {
        let gates = self.gates.gates.load();
        let is_in_step = gates.get(bucket).is_none_or(|gate| gate.under_way().is_none() || self.gates.is_in_step(gate));
        if is_in_step && self.gates.writes.lock().tenure == self.tenure { Ok(()) } else { Err(cut_off()) }
    }
}

impl Drop for Ticket {
    fn drop(&mut self) {
        let mut writes = self.gates.writes.lock();
        if matches!(&self.sent, Sent::Yes) || matches!(&self.sent, Sent::Once(is_sent) if is_sent.load(Relaxed)) {
            let now = Instant::now();
            writes.unanswered.retain(|_, until| now < *until);
            writes.unanswered.insert(self.lane, now + self.gates.settle_time);
        }
        writes.under_way.retain_mut(|(lane, count)| {
            *count -= usize::from(*lane == self.lane);
            *count > 0
        });
        if writes.under_way.iter().all(|(lane, _)| *lane != self.lane) && !self.gates.gates.load().is_empty() {
            self.gates.progressed.notify_one();
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn publish(gates: &Gates, mode: Mode, epoch: Epoch) {
        let record = MoveRecord::parse(include_bytes!("../moves/fixtures/move-v1.json")).unwrap();
        let gate = Gate { record: Some(MoveRecord { mode, epoch, ..record }), is_member: true };
        gates.note_renewal(Instant::now());
        gates.replace([("reports".into(), gate)].into());
    }

    #[test]
    fn an_epoch_waits_for_the_buckets_earlier_writes_and_for_those_that_got_no_answer() {
        let gates = Arc::new(Gates::new(Duration::from_hours(1)));
        let acknowledged = || gates.acknowledgements().get("reports").copied();
        let (before_the_move, _elsewhere) = (gates.enter("reports").unwrap(), gates.enter("other").unwrap());
        publish(&gates, Mode::Journaling, 1);
        let (mut journaled, _) = gates.enter("reports").unwrap();
        assert_eq!(acknowledged(), None);
        drop(before_the_move);
        assert_eq!(acknowledged(), Some(1));
        publish(&gates, Mode::Holding, 2);
        assert!(gates.enter("reports").is_err() && gates.enter_as_copier("reports", 1).is_none());
        journaled.note_sent();
        drop(journaled);
        assert_eq!(acknowledged(), None);
    }

    #[test]
    fn a_write_is_not_acknowledged_once_the_leader_may_have_gone_on_without_its_replica() {
        let gates = Arc::new(Gates::default());
        publish(&gates, Mode::Journaling, 1);
        let (ticket, _) = gates.enter("reports").unwrap();
        assert!(ticket.check("reports").is_ok());
        gates.note_renewal(Instant::now() - LEASE_VALIDITY);
        assert!(ticket.check("reports").is_err());
        gates.end_tenure();
        publish(&gates, Mode::Done, 9);
        assert!(ticket.check("reports").is_err());
    }
}
