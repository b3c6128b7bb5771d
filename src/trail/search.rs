//! Choosing lines by who did what.

use super::line::Line;
use crate::policy::{Pattern, S3_PREFIX};

#[derive(Default)]
pub struct Search {
    pub who: Option<Pattern>,
    pub role: Option<Pattern>,
    /// This pattern is in lower case, since actions ignore case.
    pub action: Option<Pattern>,
    /// This pattern is for `bucket/key`.
    pub resource: Option<Pattern>,
    pub only_denied: bool,
    pub only_slowed: bool,
}

fn matches_any<'a>(pattern: Option<&Pattern>, texts: impl IntoIterator<Item = Option<&'a str>>) -> bool {
    pattern.is_none_or(|pattern| texts.into_iter().flatten().any(|text| pattern.matches_text(text)))
}

impl Search {
    pub fn finds(&self, line: &Line<'_>) -> bool {
        let names = [&line.subject, &line.username, &line.static_key, &line.workload_key, &line.access_key_id];
        let path = line.resource.as_deref().map(|arn| arn.trim_start_matches(S3_PREFIX));
        let is_action = |pattern: &Pattern| {
            let names = line.action.as_deref().into_iter().chain([&*line.operation]);
            names.map(str::to_ascii_lowercase).any(|name| pattern.matches_text(&name))
        };
        (!self.only_denied || line.is_denial() || &*line.decision == "refused")
            && (!self.only_slowed || line.slowed_by.is_some())
            && matches_any(self.who.as_ref(), names.map(|name| name.as_deref()))
            && self.role.as_ref().is_none_or(|role| line.holder().is_some_and(|holder| role.matches_text(&holder)))
            && matches_any(self.resource.as_ref(), [path])
            && self.action.as_ref().is_none_or(is_action)
    }
}
