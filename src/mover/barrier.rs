//! Waiting until every replica has acknowledged an epoch.

use std::collections::{BTreeMap, HashMap};
use std::time::{Duration, Instant};

use super::halt::{Halt, Tried};
use super::job::Job;
use crate::moves::{Epoch, LEASE_VALIDITY, absence_wait};
use crate::text::{Finding, quote};

const FIRST_POLL: Duration = Duration::from_millis(10);
const LONGEST_POLL: Duration = Duration::from_secs(1);
/// The status names a replica once it has taken this long.
const PATIENCE: Duration = Duration::from_secs(2);

/// What the leader has seen of the replicas' Leases, each under its uid. Only its own clock is compared.
#[derive(Default)]
pub struct Roll {
    /// Each Lease has had this revision since this time.
    unchanged: HashMap<String, (String, Instant)>,
    vanished: HashMap<String, Instant>,
}

/// A replica that holds the move up.
struct Laggard {
    words: String,
    is_silent: bool,
}

impl Roll {
    /// Takes out the members that have been waited out. A Lease's uid never comes back.
    pub fn strike_off(&self, members: &mut BTreeMap<String, String>, job: &Job) {
        let wait = absence_wait(job.common.services.replica.gates.settle_time);
        members.retain(|uid, _| self.vanished.get(uid).is_none_or(|since| since.elapsed() < wait));
    }

    /// Returns false if `deadline` passes first.
    pub async fn barrier(
        &mut self,
        job: &Job,
        epoch: Epoch,
        mut members: BTreeMap<String, String>,
        deadline: Option<Instant>,
    ) -> Tried<bool> {
        let (began, mut poll, mut is_stalled) = (Instant::now(), FIRST_POLL, false);
        let passed = loop {
            tokio::time::sleep(poll).await;
            poll = LONGEST_POLL.min(FIRST_POLL + began.elapsed() / 8);
            let Some(Laggard { words, is_silent }) = self.laggard(job, epoch, &mut members).await? else { break true };
            if began.elapsed() > PATIENCE || deadline.is_some_and(|deadline| Instant::now() >= deadline) {
                job.progress.say(format!("waiting for {words}"));
                job.check_current()?;
                if deadline.is_some_and(|deadline| Instant::now() + poll >= deadline) {
                    return Ok(false);
                }
            }
            if is_silent != is_stalled {
                is_stalled = is_silent;
                let finding = Finding::new("spec.move", format!("it is waiting for {words}"));
                job.progress.set_stall(
                    is_silent.then(|| finding.help("if that process has ended for good, delete its Pod or that Lease")),
                );
            }
        };
        if began.elapsed() > PATIENCE {
            job.progress.say("");
        }
        if is_stalled {
            job.progress.set_stall(None);
        }
        Ok(passed)
    }

    async fn laggard(
        &mut self,
        job: &Job,
        epoch: Epoch,
        members: &mut BTreeMap<String, String>,
    ) -> Tried<Option<Laggard>> {
        let ledger = &job.common.ledger;
        let registrations = ledger.registrations().await.map_err(Halt::failed)?;
        let now = Instant::now();
        self.unchanged.retain(|uid, _| registrations.iter().any(|each| each.uid == *uid));
        let mut laggards = Vec::new();
        for each in &registrations {
            let seen = self.unchanged.entry(each.uid.clone()).or_insert((each.revision.clone(), now));
            if seen.0 != each.revision {
                *seen = (each.revision.clone(), now);
            }
            match each.acknowledged.get(&*job.bucket) {
                Some(acknowledged) if *acknowledged == epoch => {}
                Some(acknowledged) if *acknowledged > epoch => return Err(Halt::Superseded),
                _ => {
                    let is_silent = now - seen.1 > LEASE_VALIDITY;
                    let why = if is_silent {
                        "is not being renewed"
                    } else {
                        "has yet to acknowledge a step, as its earlier writes must finish first"
                    };
                    laggards.push(Laggard {
                        words: format!("the replica whose Lease {} {why}", quote(&each.name)),
                        is_silent,
                    });
                }
            }
        }
        let is_missing = |uid: &String| !self.unchanged.contains_key(uid);
        if members.keys().any(is_missing) {
            // A replica that shuts down with nothing unfinished takes itself out first.
            let stored = ledger.read(&job.bucket).await.map_err(Halt::failed)?.ok_or(Halt::Superseded)?;
            members.retain(|uid, _| stored.record.members.contains_key(uid));
            for uid in members.keys().filter(|uid| is_missing(uid)) {
                self.vanished.entry(uid.clone()).or_insert(now);
            }
            self.strike_off(members, job);
            let waited_for = members.iter().filter(|(uid, _)| is_missing(uid));
            laggards.extend(waited_for.map(|(_, name)| Laggard {
                words: format!("the last writes of the replica whose Lease {} has vanished", quote(name)),
                is_silent: false,
            }));
        }
        Ok(laggards.into_iter().max_by_key(|laggard| laggard.is_silent))
    }
}
