//! This module records how far each feed has been listed, and which objects it has shown.

use std::collections::{HashMap, HashSet};

use super::feed::Feed;
use crate::resources::Presence;
use crate::snapshot::Settings;

#[derive(Clone, Copy, Default, PartialEq)]
enum Phase {
    #[default]
    Pending,
    /// Its CRD, or the right to list it, is missing.
    Unavailable,
    /// A feed stays listed through any later error, and what it last showed stays in force.
    Listed,
}

#[derive(Default)]
struct List {
    phase: Phase,
    names: HashSet<String>,
    /// The list in progress has yet to show these names.
    unseen: HashSet<String>,
}

/// The part of the cluster that is known.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Coverage {
    /// A partial view could lack a Deny, so nothing may be published.
    Partial,
    /// The admin's resources are known, and the teams' cannot be listed.
    WithoutTeams,
    Complete,
}

#[derive(Default)]
pub(super) struct Lists(HashMap<Feed, List>);

impl Lists {
    fn list(&mut self, feed: Feed) -> &mut List {
        self.0.entry(feed).or_default()
    }

    fn phase(&self, feed: Feed) -> Phase {
        self.0.get(&feed).map_or(Phase::Pending, |list| list.phase)
    }

    pub fn is_listed(&self, feed: Feed) -> bool {
        self.phase(feed) == Phase::Listed
    }

    pub fn is_empty(&self, feed: Feed) -> bool {
        self.0.get(&feed).is_none_or(|list| list.names.is_empty())
    }

    pub fn start(&mut self, feed: Feed) {
        let list = self.list(feed);
        list.unseen = list.names.clone();
    }

    pub fn insert(&mut self, feed: Feed, name: &str) {
        let list = self.list(feed);
        list.unseen.remove(name);
        list.names.insert(name.into());
    }

    pub fn remove(&mut self, feed: Feed, name: &str) {
        self.list(feed).names.remove(name);
    }

    /// Ends a list, and returns the names that were deleted while the watch was broken.
    pub fn finish(&mut self, feed: Feed) -> HashSet<String> {
        let list = self.list(feed);
        list.phase = Phase::Listed;
        std::mem::take(&mut list.unseen)
    }

    /// Marks a feed as unavailable, and returns whether that is news.
    pub fn mark_unavailable(&mut self, feed: Feed) -> bool {
        let is_news = self.phase(feed) == Phase::Pending;
        if is_news {
            self.list(feed).phase = Phase::Unavailable;
        }
        is_news
    }

    pub fn coverage(&self, settings: &Settings) -> Coverage {
        let is_known = |feed: Feed| match feed.presence() {
            Presence::Optional => self.phase(feed) != Phase::Pending,
            Presence::Required | Presence::WithDelegation => self.is_listed(feed),
        };
        let (for_teams, own): (Vec<_>, Vec<_>) = Feed::all(settings).partition(|feed| feed.needs_delegation());
        let is_lacking = |feed: &Feed| feed.presence() != Presence::Optional && self.phase(*feed) == Phase::Unavailable;
        if !own.into_iter().all(is_known) {
            Coverage::Partial
        } else if for_teams.iter().any(is_lacking) {
            Coverage::WithoutTeams
        } else if for_teams.into_iter().all(is_known) {
            Coverage::Complete
        } else {
            Coverage::Partial
        }
    }
}
