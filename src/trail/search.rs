//! Choosing lines by who did what.

use super::line::Line;
use crate::policy::{Pattern, S3_PREFIX};
use crate::resources::key_holder;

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

impl Search {
    pub fn finds(&self, line: &Line<'_>) -> bool {
        let names = [&line.subject, &line.username, &line.static_key, &line.workload_key, &line.access_key_id];
        let is_who = |who: &Pattern| {
            let as_printed = line.static_key.as_deref().map(key_holder);
            names
                .into_iter()
                .map(|name| name.as_deref())
                .chain([as_printed.as_deref()])
                .flatten()
                .any(|name| who.matches_text(name))
        };
        let path = line.resource.as_deref().map(|arn| arn.trim_start_matches(S3_PREFIX));
        let is_action = |pattern: &Pattern| {
            let names = line.action.as_deref().into_iter().chain([&*line.operation]);
            names.map(str::to_ascii_lowercase).any(|name| pattern.matches_text(&name))
        };
        (!self.only_denied || line.is_denial() || &*line.decision == "refused")
            && (!self.only_slowed || line.slowed_by.is_some())
            && self.who.as_ref().is_none_or(is_who)
            && self.role.as_ref().is_none_or(|role| line.holder().is_some_and(|holder| role.matches_text(&holder)))
            && self.resource.as_ref().is_none_or(|resource| path.is_some_and(|path| resource.matches_text(path)))
            && self.action.as_ref().is_none_or(is_action)
    }
}
