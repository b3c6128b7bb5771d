//! Every replica's part in moves: it registers, reads the records, joins each move, and acknowledges its epochs.
//!
//! The order matters. A replica registers and then reads, and the leader publishes and then lists the Leases. So
//! either the replica sees the epoch, or the leader waits for it.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::time::{Duration, Instant};

use tokio_util::sync::CancellationToken;

use super::call::CallError;
use super::ledger::ClusterLedger;
use super::registration::OwnLease;
use super::{Operator, RETRY};
use crate::mover::{Ledger, Stored};
use crate::moves::{Epoch, Mode, MoveRecord, absence_wait};
use crate::replica::{Gate, GatesByBucket, Update};

const RENEWAL: Duration = Duration::from_secs(2);
/// With no move under way, the Lease is only looked at, and this often.
const CHECK: Duration = Duration::from_secs(10);

struct Member {
    operator: Arc<Operator>,
    ledger: ClusterLedger,
    lease: OwnLease,
    /// The records may have changed since they were read.
    must_read: bool,
    /// The Lease is new, so the leader may have gone on without this replica.
    is_new: bool,
    /// The latest renewal was asked for at this time, with these acknowledgements.
    renewed: Option<(Instant, BTreeMap<String, Epoch>)>,
    checked: Option<Instant>,
    lacks_rights: bool,
}

/// Runs until `leave` is cancelled, which is once the replica serves no more.
pub(super) async fn run(operator: Arc<Operator>, leave: CancellationToken) {
    let mut member = Member {
        ledger: ClusterLedger(operator.cluster.clone()),
        lease: OwnLease::new(&operator.cluster),
        must_read: true,
        is_new: false,
        renewed: None,
        checked: None,
        lacks_rights: false,
        operator,
    };
    leave.run_until_cancelled(member.keep_in_step()).await;
    if let Err(error) = member.leave().await {
        tracing::warn!("cannot give up this replica's Lease: {error}");
    }
}

impl Member {
    fn has_moves(&self) -> bool {
        self.operator.services.replica.gates.all().values().any(|gate| gate.under_way().is_some())
    }

    async fn keep_in_step(&mut self) {
        let operator = self.operator.clone();
        let mut last_error = String::new();
        loop {
            let stepped = self.step().await;
            let pause = match &stepped {
                Err(_) => RETRY / 4,
                Ok(()) if self.has_moves() => RENEWAL / 4,
                Ok(()) => CHECK,
            };
            if let Err(error) = &stepped {
                (self.checked, self.must_read) = (None, true);
                if *error != last_error {
                    tracing::warn!("cannot follow the moves or keep this replica's Lease: {error}");
                }
            }
            last_error = stepped.err().unwrap_or_default();
            tokio::select! {
                () = tokio::time::sleep(pause) => {}
                () = operator.moves_changed.notified() => self.must_read = true,
                () = operator.services.replica.gates.progressed.notified(), if last_error.is_empty() => {}
            }
        }
    }

    async fn step(&mut self) -> Result<(), String> {
        let is_check_due = self.checked.is_none_or(|checked| checked.elapsed() >= CHECK);
        if is_check_due || if self.has_moves() { self.lacks_rights } else { self.must_read } {
            self.keep_registered().await.map_err(|error| error.to_string())?;
            self.checked = Some(Instant::now());
        }
        if self.must_read {
            self.read_moves().await?;
            self.must_read = false;
        }
        if self.has_moves() {
            self.renew(false).await?;
        }
        Ok(())
    }

    /// An installation without the rights serves as before, apart from a bucket that is moving.
    async fn keep_registered(&mut self) -> Result<(), CallError> {
        let register =
            async { if self.lease.is_held().await? { Ok(false) } else { self.lease.register().await.map(|()| true) } };
        match register.await {
            // An API server that has only just started refuses everyone.
            Ok(false) => self.lacks_rights = false,
            Ok(true) => (self.is_new, self.must_read, self.renewed, self.lacks_rights) = (true, true, None, false),
            Err(error @ CallError { code: Some(403), .. }) => {
                if !std::mem::replace(&mut self.lacks_rights, true) {
                    tracing::info!("no bucket can move, since this replica may not keep a Lease of its own: {error}");
                }
            }
            Err(error) => return Err(error),
        }
        Ok(())
    }

    async fn read_moves(&mut self) -> Result<(), String> {
        let services = self.operator.services.clone();
        let records = self.ledger.records(None).await.map_err(|error| error.to_string())?;
        if self.is_new && (self.has_moves() || !records.is_empty()) {
            services.replica.gates.end_tenure();
        }
        let mut gates = GatesByBucket::new();
        for (bucket, stored) in records {
            let gate = match stored {
                Ok(stored) => self.join(&bucket, stored).await?,
                Err(cause) => {
                    tracing::error!(bucket, "the bucket gets 503: {cause}");
                    Some(Gate { record: None, is_member: false })
                }
            };
            gates.extend(gate.map(|gate| (bucket, gate)));
        }
        // This comes after joining, since a move that was still under way a moment ago may have ended meanwhile.
        if std::mem::take(&mut self.is_new) {
            services.replica.doubt_markers();
        }
        // The Lease must be fresh before a new gate asks for it. A failure leaves the bucket with 503, as it should.
        if !self.has_moves() && gates.values().any(|gate| gate.under_way().is_some()) {
            let _ = self.renew(true).await;
        }
        services.replica.apply(Update::Moves(gates), &services.metrics);
        Ok(())
    }

    /// Gives the gate of a move, with this replica among its members if it has a Lease.
    async fn join(&self, bucket: &str, stored: Stored) -> Result<Option<Gate>, String> {
        let id = self.lease.id();
        let add = |record: &mut MoveRecord| record.members.extend(id.clone());
        let record = self.change_members(bucket, stored, add).await?;
        Ok(record.map(|record| Gate { record: Some(record), is_member: id.is_some() }))
    }

    /// Gives the record as it is afterwards, or `None` if it has gone.
    async fn change_members(
        &self,
        bucket: &str,
        mut stored: Stored,
        change: impl Fn(&mut MoveRecord),
    ) -> Result<Option<MoveRecord>, String> {
        loop {
            let mut record = stored.record.clone();
            if record.mode != Mode::Done {
                change(&mut record);
            }
            if record == stored.record || self.ledger.write(bucket, &record, Some(&stored.revision)).await?.is_some() {
                return Ok(Some(record));
            }
            let Some(latest) = self.ledger.read(bucket).await? else { return Ok(None) };
            stored = latest;
        }
    }

    /// Whether an earlier process of the same name has surely stopped, and its writes have ended.
    fn has_outlived_predecessor(&self) -> bool {
        let wait = absence_wait(self.operator.services.replica.gates.settle_time);
        self.lease.inherited.is_none_or(|since| since.elapsed() >= wait)
    }

    async fn renew(&mut self, at_once: bool) -> Result<(), String> {
        let gates = &self.operator.services.replica.gates;
        let acknowledged = if self.has_outlived_predecessor() { gates.acknowledgements() } else { BTreeMap::new() };
        let is_due = self.renewed.as_ref().is_none_or(|(at, told)| {
            at.elapsed() >= RENEWAL || acknowledged.iter().any(|(bucket, epoch)| told.get(bucket) != Some(epoch))
        });
        if self.lacks_rights || !(at_once || is_due) {
            return Ok(());
        }
        let asked = Instant::now();
        if !self.lease.renew(&acknowledged).await.map_err(|error| error.to_string())? {
            return Err("the Lease has vanished".into());
        }
        gates.note_renewal(asked);
        self.renewed = Some((asked, acknowledged));
        Ok(())
    }

    /// A replica with nothing unfinished takes itself out of each move, so that nobody waits for it.
    async fn leave(&mut self) -> Result<(), String> {
        let Some((uid, _)) = self.lease.id() else { return Ok(()) };
        let gates = &self.operator.services.replica.gates;
        gates.end_tenure();
        if gates.is_settled() && self.has_outlived_predecessor() && self.has_moves() {
            for (bucket, stored) in self.ledger.records(None).await.map_err(|error| error.to_string())? {
                self.change_members(&bucket, stored?, |record| drop(record.members.remove(&uid))).await?;
            }
        }
        self.lease.is_held().await.map_err(|error| error.to_string())?;
        self.lease.delete().await.map_err(|error| error.to_string())
    }
}
