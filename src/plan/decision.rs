//! The decisions that were made about a request, as the caller and the audit log are told of them.

use std::collections::BTreeMap;

use smallvec::SmallVec;

use crate::operations::Operation;
use crate::policy::{Decision, Layer, Outcome, TRAIL_POLICY};
use crate::s3::S3Error;
use crate::text::quote;

/// The values of condition keys, by their names in lower case. An absent key has none.
pub type KeyValues = BTreeMap<Box<str>, Vec<String>>;

/// The decision on one action and one resource.
pub struct ActionDecision {
    pub action: &'static str,
    pub resource: String,
    pub version: Option<Box<str>>,
    pub values: Option<Box<KeyValues>>,
    pub outcome: Outcome,
    pub by: Option<(String, String)>,
    pub denied_by: Option<Layer>,
    pub unmet: Option<Unmet>,
    /// A guard's cause says why the resource is spelt otherwise than in the request.
    pub guard: Option<String>,
}

/// The key of the condition that kept an Allow from applying.
pub struct Unmet {
    pub key: String,
    pub is_absent: bool,
}

impl ActionDecision {
    pub fn new(action: &'static str, resource: String, decision: Decision<'_>) -> Self {
        let by = decision.by.map(|(policy, statement)| (policy.name.clone(), String::from(&*statement.label)));
        Self {
            action,
            resource,
            outcome: decision.outcome,
            by,
            denied_by: decision.denied_by(),
            version: None,
            values: None,
            guard: None,
            unmet: None,
        }
    }

    pub fn allows(&self) -> bool {
        self.outcome == Outcome::Allow
    }

    /// The resource comes last, since a long note is cut.
    pub fn for_team(&self, subject: &str) -> String {
        let layer = match self.denied_by {
            Some(Layer::Boundary) => "the boundary",
            Some(Layer::SessionPolicy) => "the session policy",
            Some(Layer::Role) | None => "the role",
        };
        format!("{layer} refused {} to {} on {}", self.action, quote(subject), self.resource)
    }

    #[cold]
    pub fn denial(&self, operation: &Operation) -> S3Error {
        let why = match (self.outcome, self.denied_by) {
            _ if self.by.as_ref().is_some_and(|(policy, _)| policy == TRAIL_POLICY) => {
                "it is the audit trail, which no caller changes and only an auditor reads"
            }
            (Outcome::ExplicitDeny, Some(Layer::Boundary)) => "the team's boundary explicitly denies it",
            (Outcome::ExplicitDeny, Some(Layer::SessionPolicy)) => "the session policy explicitly denies it",
            (Outcome::ExplicitDeny, _) => "a policy explicitly denies it",
            (_, Some(Layer::Boundary)) => "the team's boundary does not allow it",
            (_, Some(Layer::SessionPolicy)) => "the session policy does not allow it",
            _ => "no policy allows it",
        };
        let hint = match (&self.guard, &self.unmet) {
            (Some(cause), _) => format!("; the request may reach that too, since {cause}"),
            (_, Some(Unmet { key, is_absent: true })) => {
                format!(": a condition on {key} fails, which this request does not supply")
            }
            (_, Some(Unmet { key, .. })) => format!(": a condition on {key} fails"),
            _ => String::new(),
        };
        S3Error::denied(format!(
            "{} needs {} on {}, and {why}{hint}",
            operation.name,
            self.action,
            quote(&self.resource)
        ))
    }
}

pub type Decisions = SmallVec<[ActionDecision; 1]>;

/// What has been decided so far. It is filled in along the way, so that a request that fails or is dropped is logged
/// with it.
#[derive(Default)]
pub struct Diagnostics {
    pub decisions: Decisions,
    /// These keys of a batch were not sent, for another cause than a denial. Each is given as its ARN and the cause.
    pub refused_keys: Vec<(String, S3Error)>,
    /// The note explains a success that came with a denial.
    pub note: Option<&'static str>,
}
