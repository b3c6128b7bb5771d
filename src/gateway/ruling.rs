//! One decision of the policies.

use smallvec::SmallVec;

use crate::policy::{Decision, Outcome};
use crate::s3::S3Error;
use crate::s3::operation::Operation;
use crate::text::quote;

/// One decision, kept for the audit log.
pub struct Ruling {
    pub action: &'static str,
    pub resource: String,
    pub outcome: Outcome,
    pub by: Option<(String, String)>,
    narrowed: bool,
    /// Why the resource is spelt otherwise than in the request.
    pub guard: Option<String>,
}

impl Ruling {
    pub fn new(action: &'static str, resource: String, decision: Decision<'_>) -> Self {
        let by = decision.by.map(|(policy, statement)| (policy.name.clone(), statement.label.clone()));
        Self { action, resource, outcome: decision.outcome, by, narrowed: decision.narrowed, guard: None }
    }

    pub fn allows(&self) -> bool {
        self.outcome == Outcome::Allow
    }

    pub fn denial(&self, operation: &Operation) -> S3Error {
        let why = match (self.outcome, self.narrowed) {
            (Outcome::ExplicitDeny, false) => "a policy explicitly denies it",
            (Outcome::ExplicitDeny, true) => "the session policy explicitly denies it",
            (_, true) => "the session policy does not allow it",
            (_, false) => "no policy allows it",
        };
        let guard = self.guard.as_ref().map(|cause| format!("; the request may reach that too, since {cause}"));
        let hint = match self.action {
            _ if guard.is_some() => guard.as_deref().unwrap_or_default(),
            "s3:ListBucket" if !operation.lists_objects() => {
                "; HeadBucket sends no prefix, so a grant limited by s3:prefix does not cover it"
            }
            "s3:ListBucket" => " with this prefix",
            _ => "",
        };
        S3Error::denied(format!(
            "{} needs {} on {}, and {why}{hint}",
            operation.name,
            self.action,
            quote(&self.resource)
        ))
    }
}

pub type Rulings = SmallVec<[Ruling; 1]>;
