//! This module turns a verdict into a `status`. Its conditions follow "Typical status properties" in the Kubernetes API
//! Conventions.

use jiff::Timestamp;

use super::Verdict;
use crate::resources::{Condition, Status};

/// A status is stored with its resource, so it must stay small.
const MAX_WARNINGS: usize = 20;
const MAX_MESSAGE_CHARS: usize = 2000;

impl Verdict {
    /// Makes the status. It is equal to `previous` when nothing has changed, so that the caller can skip the write.
    pub fn status(&self, generation: i64, previous: &Status, now: Timestamp) -> Status {
        let problem = self.problem();
        let cut = |text: String| text.chars().take(MAX_MESSAGE_CHARS).collect::<String>();
        let condition = |kind: &str, holds: bool| {
            let status = if holds { "True" } else { "False" };
            let unchanged = previous.conditions.iter().find(|old| old.r#type == kind && old.status == status);
            Condition {
                r#type: kind.into(),
                status: status.into(),
                reason: problem.map_or("Ready", |problem| problem.reason.name()).into(),
                message: problem.map_or_else(|| "In effect".into(), |problem| cut(problem.finding.to_string())),
                last_transition_time: unchanged.map_or_else(|| now.to_string(), |old| old.last_transition_time.clone()),
                observed_generation: Some(generation),
            }
        };
        let mut conditions = vec![condition("Ready", problem.is_none())];
        if let Some(problem) = problem {
            conditions.push(condition(if problem.is_stalled() { "Stalled" } else { "Reconciling" }, true));
        }
        let mut warnings: Vec<String> =
            self.warnings.iter().take(MAX_WARNINGS).map(|warning| cut(warning.to_string())).collect();
        if self.warnings.len() > MAX_WARNINGS {
            warnings.push(format!("and {} more, which `bucketpass check` lists", self.warnings.len() - MAX_WARNINGS));
        }
        let warning_count = i64::try_from(self.warnings.len()).ok().filter(|count| *count > 0);
        Status {
            observed_generation: generation,
            conditions,
            role_arn: self.role_arn.clone(),
            warnings,
            warning_count,
            store: self.store.clone(),
            moving: self.moving.clone(),
            delivery: previous.delivery.clone(),
        }
    }
}
