//! The reason why a resource is not ready.

use super::ObjectKind;
use crate::resources::{Reason, State};
use crate::text::{Finding, quote};

#[derive(Clone, Debug, PartialEq)]
pub struct Problem {
    pub reason: Reason,
    pub finding: Finding,
    /// `ReferenceNotFound` is about this Secret or ConfigMap.
    pub missing: Option<(ObjectKind, Box<str>)>,
}

impl Problem {
    pub fn new(reason: Reason, finding: Finding) -> Self {
        Self { reason, finding, missing: None }
    }

    pub(super) fn invalid_boundary(policy: &str) -> Self {
        let finding = Finding::new("", format!("the boundary's Policy {} is missing or invalid", quote(policy)));
        Self::new(Reason::BoundaryInvalid, finding.help("an admin must fix it"))
    }

    pub fn is_stalled(&self) -> bool {
        self.reason.state() == State::Stalled
    }
}
