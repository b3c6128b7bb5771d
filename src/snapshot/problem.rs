//! Why a resource is not ready.

use crate::text::Finding;

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum State {
    /// The resource itself is at fault. Flux fails at once on this, so it must not outlast the mending of another.
    Stalled,
    /// It is being retried, or waits for another object.
    Reconciling,
}

#[derive(Clone, Debug, PartialEq)]
pub struct Problem {
    pub state: State,
    pub reason: &'static str,
    pub finding: Finding,
}

impl Problem {
    /// Whether the resource is invalid whatever others there are.
    pub fn is_intrinsic(&self) -> bool {
        ["InvalidSpec", "InvalidDocument"].contains(&self.reason)
    }

    pub(super) fn stalled(reason: &'static str, finding: Finding) -> Self {
        Self { state: State::Stalled, reason, finding }
    }

    pub fn waiting(reason: &'static str, finding: Finding) -> Self {
        Self { state: State::Reconciling, reason, finding }
    }
}
