//! Which part of a folder is shown. Every step that leaves the folder's page carries it along, and so can lead back.

use serde::Deserialize;

use super::address::{from_field, to_field};

/// A store gives no token for the page before, so the address keeps as many as fit in this.
const MAX_EARLIER_BYTES: usize = 1000;

#[derive(Clone, Default, Deserialize)]
#[serde(default)]
pub struct View {
    /// Only names that start with this are shown.
    pub start: String,
    /// The store gave this continuation token for the page.
    pub page: String,
    /// These are the tokens of the pages before, from the oldest on, each followed by a dot.
    before: String,
}

impl View {
    pub fn params(&self) -> [(&str, &str); 3] {
        [("start", &self.start), ("page", &self.page), ("before", &self.before)]
    }

    pub fn first(&self) -> Option<Self> {
        (!self.page.is_empty()).then(|| Self { start: self.start.clone(), ..Self::default() })
    }

    pub fn next(&self, token: &str) -> Self {
        let all = format!("{}{}.", self.before, to_field(&self.page));
        let mut kept = all.as_str();
        while kept.len() > MAX_EARLIER_BYTES {
            kept = kept.split_once('.').unwrap_or_default().1;
        }
        Self { start: self.start.clone(), page: token.into(), before: kept.into() }
    }

    pub fn previous(&self) -> Option<Self> {
        let all = self.before.strip_suffix('.')?;
        let before = all.trim_end_matches(|c| c != '.');
        Some(Self { start: self.start.clone(), page: from_field(all.get(before.len()..)?)?, before: before.into() })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn pages_back(count: usize) -> Vec<String> {
        let last = (2..=count).fold(View::default(), |view, number| view.next(&format!("a.{number}")));
        std::iter::successors(Some(last), View::previous).map(|view| view.page).collect()
    }

    #[test]
    fn the_way_back_goes_through_each_page_as_far_as_the_address_has_room() {
        assert_eq!(pages_back(3), ["a.3", "a.2", ""]);
        assert!(pages_back(999).into_iter().eq((874..=999).rev().map(|number| format!("a.{number}"))));
    }
}
