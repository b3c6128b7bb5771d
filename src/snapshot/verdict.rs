//! A verdict says whether a resource works, and what its author should know. `status` and `check` both show verdicts.

use std::sync::Arc;

use jiff::Timestamp;

use super::{Entry, Problem};
use crate::resources::{Kind, MoveStatus, Reason};
use crate::text::Finding;

#[derive(Clone, Debug, PartialEq)]
pub struct Verdict {
    pub kind: Kind,
    /// The name is the full name, which has the team in it.
    pub name: Arc<str>,
    /// A resource that has no problem is ready.
    pub problems: Vec<Problem>,
    pub warnings: Vec<Finding>,
    pub role_arn: Option<String>,
    /// The resource stops working by itself at this time.
    pub expires: Option<Timestamp>,
    /// Only a Bucket has these two, and only once its verdict is complete.
    pub store: Option<String>,
    pub moving: Option<MoveStatus>,
}

impl Verdict {
    /// Makes the verdict on a resource that was not looked into.
    pub fn unread(kind: Kind, name: Arc<str>, problem: Problem) -> Self {
        Self {
            kind,
            name,
            problems: vec![problem],
            warnings: Vec::new(),
            role_arn: None,
            expires: None,
            store: None,
            moving: None,
        }
    }

    pub(super) fn of<T>(kind: Kind, entry: &Entry<T>) -> Self {
        let invalid = |error: &Finding| {
            let reason =
                if error.path.starts_with("spec.document") { Reason::InvalidDocument } else { Reason::InvalidSpec };
            Problem::new(reason, error.clone())
        };
        let problems = entry.parsed.as_ref().err().map(invalid).into_iter().collect();
        Self {
            kind,
            name: entry.name.clone(),
            problems,
            warnings: entry.warnings.clone(),
            role_arn: None,
            expires: None,
            store: None,
            moving: None,
        }
    }

    pub fn expiry(&self, now: Timestamp) -> Option<Finding> {
        let passed = self.expires.filter(|expires| now >= *expires)?;
        Some(Finding::new("spec.expires", format!("it expired at {passed}")).help("delete it, or set a later time"))
    }

    pub fn at(mut self, now: Timestamp) -> Self {
        self.problems.extend(self.expiry(now).map(|finding| Problem::new(Reason::Expired, finding)));
        self
    }

    /// Gives the problem that the status reports. What is missing comes last, as it may be on its way.
    pub fn problem(&self) -> Option<&Problem> {
        self.problems.iter().min_by_key(|problem| (!problem.is_stalled(), problem.reason.is_not_found()))
    }
}
