//! This module finds the statuses that are out of date. The admin's come first, and the teams take turns.

use std::collections::BTreeMap;
use std::sync::Arc;

use jiff::Timestamp;

use super::observed::{Id, InNamespace, Observed};
use crate::oidc::Health;
use crate::resources::{Kind, Reason, Status};
use crate::snapshot::{Problem, Snapshot, Verdict};
use crate::text::Finding;

/// Between batches the verdicts are taken afresh, so a long backlog never writes stale ones.
pub(super) const MAX_WRITES: usize = 200;
const MAX_TEAM_WRITES: usize = 40;

#[derive(Clone)]
pub(super) struct Write {
    pub id: Id,
    pub observed: Arc<Observed>,
    pub status: Status,
}

/// The resources whose statuses are to be compared with their verdicts in the snapshot that was published last.
pub(super) struct Batch {
    pub own: InNamespace,
    /// The namespaces of these resources are no longer delegated. Without one more write they would go on saying Ready.
    pub undelegated: Vec<(Id, Arc<Observed>)>,
    /// These teams' statuses may be out of date. They are in the order of their turns.
    pub teams: Vec<(Arc<str>, InNamespace)>,
    /// Each kind whose CRD is outdated has a warning.
    pub outdated: BTreeMap<Kind, Finding>,
}

/// The work that a batch leaves for the next one.
#[derive(Default)]
pub(super) struct Progress {
    /// Writes may fail, and there may be more than one batch holds, so only a batch that has none is the last.
    pub had_writes: bool,
    /// These teams had writes, or their turn did not come.
    pub unfinished: Vec<Arc<str>>,
    pub last_team: Option<Arc<str>>,
}

impl Batch {
    /// `complete` adds what the stores have shown to a verdict, and says whether it can be written yet.
    pub fn plan(
        &self,
        snapshot: &Snapshot,
        health: impl Fn(&str) -> Option<Health>,
        complete: impl Fn(&mut Verdict) -> bool,
        now: Timestamp,
    ) -> (Vec<Write>, Progress) {
        let write_among = |resources: &InNamespace, mut verdict: Verdict| {
            let observed = resources.get(&(verdict.kind, verdict.name.clone()))?;
            if complete(&mut verdict) { self.write(observed, verdict, now) } else { None }
        };
        let (of_keys, own): (Vec<_>, Vec<_>) =
            snapshot.own_verdicts(health).partition(|verdict| verdict.kind.counts_anywhere());
        let own = own.into_iter().filter_map(|verdict| write_among(&self.own, verdict));
        let undelegated = self.undelegated.iter().filter_map(|((kind, name), observed)| {
            let finding = Finding::new("", "no Delegation names this namespace any more");
            self.write(observed, Verdict::unread(*kind, name.clone(), Problem::new(Reason::NotDelegated, finding)), now)
        });
        let mut writes: Vec<Write> = own.chain(undelegated).take(MAX_WRITES).collect();
        let mut progress = Progress::default();
        for (namespace, resources) in &self.teams {
            let before = writes.len();
            let has_turn = before < MAX_WRITES;
            if has_turn {
                let due = snapshot.team_verdicts(namespace).filter_map(|verdict| write_among(resources, verdict));
                writes.extend(due.take(MAX_TEAM_WRITES));
                progress.last_team = Some(namespace.clone());
            }
            if !has_turn || writes.len() > before {
                progress.unfinished.push(namespace.clone());
            }
        }
        // Anyone may have WorkloadKeys, so theirs have a share that holds up no other status.
        writes.extend(of_keys.into_iter().filter_map(|verdict| write_among(&self.own, verdict)).take(MAX_WRITES));
        progress.had_writes = !writes.is_empty();
        (writes, progress)
    }

    /// Gives the write that the verdict calls for, unless the status already says the same.
    fn write(&self, observed: &Arc<Observed>, verdict: Verdict, now: Timestamp) -> Option<Write> {
        let mut verdict = verdict.at(now);
        verdict.warnings.splice(..0, self.outdated.get(&verdict.kind).cloned());
        let status = verdict.status(observed.generation, &observed.status, now);
        (status != observed.status).then(|| Write {
            id: (verdict.kind, verdict.name),
            observed: observed.clone(),
            status,
        })
    }
}
