//! The order of a move's steps, and what a replica does in each mode.

use std::time::Duration;

use serde::{Deserialize, Serialize};

/// Each publication has a higher one. A write that began before its replica knew of the move has epoch 0.
pub type Epoch = u64;

/// A replica serves a moving bucket for this long after it last asked to renew its Lease.
pub const LEASE_VALIDITY: Duration = Duration::from_secs(10);

/// The time to wait for a replica that is gone without a word. By then it has stopped, and the stores have finished or
/// dropped what it sent.
pub fn absence_wait(settle_time: Duration) -> Duration {
    LEASE_VALIDITY + LEASE_VALIDITY.max(settle_time)
}

/// What the replicas are told to do with the bucket.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
pub enum Mode {
    Journaling,
    Holding,
    /// This is the point of no return. Reads go to the target, and writes are still held.
    Switched,
    Done,
}

/// The way that a change takes.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Way {
    /// Its keys are written to the journal, and then it goes to the source.
    Journaled,
    Held,
    ToTarget,
}

impl Mode {
    pub fn has_switched(self) -> bool {
        matches!(self, Self::Switched | Self::Done)
    }

    pub fn way_of_changes(self) -> Way {
        match self {
            Self::Journaling => Way::Journaled,
            Self::Holding | Self::Switched => Way::Held,
            Self::Done => Way::ToTarget,
        }
    }
}

/// Whether nothing more can happen under `earlier`, once every replica has acknowledged `current`.
pub fn is_closed(earlier: Epoch, current: Epoch) -> bool {
    earlier < current
}

/// `unfinished` has the epoch of each of the replica's writes that a store may yet carry out, its copier's included.
pub fn can_acknowledge(epoch: Epoch, mut unfinished: impl Iterator<Item = Epoch>) -> bool {
    !unfinished.any(|begun| is_closed(begun, epoch))
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Step {
    /// Write the mode under a new epoch, unless another leader has written since this one did.
    Publish(Mode),
    /// Wait until every replica has acknowledged the epoch.
    Barrier,
    CopyAll,
    /// Make each key of the closed epochs match the source, and only then take it out of the journal.
    Drain,
    /// Compare the listings, and decide whether to try the switch.
    Prepare,
    /// Check that nothing has come in the way since `Prepare`.
    Confirm,
    /// Give the target the settings, and write the markers.
    Mark,
    Finished,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Outcome {
    Succeeded,
    /// The switch is not to be tried now, or not to go on.
    NotYet,
}

/// The leader's place in a move. After a failure it has none, and resumes from the record as a new leader does.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Protocol {
    pub step: Step,
    pub mode: Mode,
    pub has_copied_all: bool,
}

impl Protocol {
    /// The first barrier waits out whatever an earlier copier has sent. Nothing that it left unfinished has been
    /// taken out of the journal or counted as copied, so all of that is done again.
    pub fn resume(stored: Mode, has_copied_all: bool) -> Self {
        let step = match stored {
            Mode::Journaling | Mode::Holding => Step::Publish(Mode::Journaling),
            Mode::Switched => Step::Publish(Mode::Switched),
            Mode::Done => Step::Finished,
        };
        Self { step, mode: stored, has_copied_all }
    }

    pub fn after(self, outcome: Outcome) -> Self {
        let then = |step| Self { step, ..self };
        match (self.step, self.mode) {
            _ if outcome == Outcome::NotYet => Self::resume(self.mode, self.has_copied_all),
            (Step::Publish(Mode::Done) | Step::Finished, _) => Self { mode: Mode::Done, ..then(Step::Finished) },
            (Step::Publish(mode), _) => Self { mode, ..then(Step::Barrier) },
            (Step::Barrier, Mode::Switched | Mode::Done) => then(Step::Mark),
            (Step::Barrier, _) if self.has_copied_all => then(Step::Drain),
            (Step::Barrier, _) => then(Step::CopyAll),
            (Step::CopyAll, _) => Self { has_copied_all: true, ..then(Step::Publish(Mode::Journaling)) },
            (Step::Drain, Mode::Holding) => then(Step::Confirm),
            (Step::Drain, _) => then(Step::Prepare),
            (Step::Prepare, _) => then(Step::Publish(Mode::Holding)),
            (Step::Confirm, _) => then(Step::Publish(Mode::Switched)),
            (Step::Mark, _) => then(Step::Publish(Mode::Done)),
        }
    }
}
