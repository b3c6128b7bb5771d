//! Adding up requests, denials and bytes.

use std::borrow::Cow;
use std::cmp::Reverse;
use std::collections::HashMap;

use serde::{Deserialize, Serialize};

use super::line::{Line, RecentRequests};
use crate::audit::Event;
use crate::s3::names::bucket_of;

/// A caller can make up any number of bucket names. Those past the limit are added up under one name.
const MAX_NAMES: usize = 200_000;
pub(super) const MAX_NAME_BYTES: usize = 512;
pub(super) const OTHERS: &str = "(others)";
const NO_NAME: &str = "(none)";

#[derive(Clone, Copy, PartialEq, clap::ValueEnum)]
pub enum By {
    Role,
    Team,
    Subject,
    Bucket,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
pub struct Sums {
    pub requests: u64,
    pub denied: u64,
    pub bytes_in: u64,
    pub bytes_out: u64,
}

impl std::iter::Sum for Sums {
    fn sum<I: Iterator<Item = Self>>(each: I) -> Self {
        let mut total = Self::default();
        each.for_each(|sums| total.add(sums));
        total
    }
}

impl Sums {
    pub fn bytes(&self) -> u64 {
        self.bytes_in.saturating_add(self.bytes_out)
    }

    /// The busiest are those that move the most bytes.
    pub fn weight(&self) -> (u64, u64) {
        (self.bytes(), self.requests)
    }

    pub fn add(&mut self, other: Self) {
        self.requests = self.requests.saturating_add(other.requests);
        self.denied = self.denied.saturating_add(other.denied);
        self.bytes_in = self.bytes_in.saturating_add(other.bytes_in);
        self.bytes_out = self.bytes_out.saturating_add(other.bytes_out);
    }

    /// Gives what a line adds, if it is the one that counts for its request.
    pub fn of(line: &Line<'_>, recent: &mut RecentRequests) -> Option<Self> {
        let mut is_first_of_old = || line.is_old() && line.event == Event::Decision && recent.is_new(&line.request_id);
        (line.is_s3() && (line.bytes_in.is_some() || is_first_of_old())).then(|| Self {
            requests: 1,
            denied: line.is_denial().into(),
            bytes_in: line.bytes_in.unwrap_or_default(),
            bytes_out: line.bytes_out.unwrap_or_default(),
        })
    }
}

impl By {
    pub fn name_in<'a>(self, line: &'a Line<'_>) -> Cow<'a, str> {
        let name = match self {
            Self::Role => line.holder(),
            Self::Team => line.team().map(Cow::from),
            Self::Subject => line.subject.as_deref().map(Cow::from),
            Self::Bucket => line.resource.as_deref().map(bucket_of).filter(|name| *name != "*").map(Cow::from),
        };
        name.unwrap_or(NO_NAME.into())
    }
}

pub struct Usage {
    by: By,
    sums: HashMap<Box<str>, Sums>,
    recent: RecentRequests,
}

impl Usage {
    pub fn new(by: By) -> Self {
        Self { by, sums: HashMap::new(), recent: RecentRequests::default() }
    }

    pub fn add(&mut self, line: &Line<'_>) {
        let Some(sums) = Sums::of(line, &mut self.recent) else { return };
        let name = self.by.name_in(line);
        let has_room = self.sums.len() < MAX_NAMES && name.len() <= MAX_NAME_BYTES;
        match self.sums.get_mut(&*name) {
            Some(known) => known.add(sums),
            None => self.sums.entry(if has_room { &name } else { OTHERS }.into()).or_default().add(sums),
        }
    }

    pub fn rows(self) -> Vec<(Box<str>, Sums)> {
        busiest_first(self.sums)
    }
}

pub fn busiest_first(sums: HashMap<Box<str>, Sums>) -> Vec<(Box<str>, Sums)> {
    let mut rows = Vec::from_iter(sums);
    rows.sort_by_cached_key(|(name, sums)| (Reverse(sums.weight()), name.clone()));
    rows
}
