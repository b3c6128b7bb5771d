use std::fmt;

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::byte_count::ByteCount;
use crate::text::{Finding, size};

const MAX_REQUESTS: i64 = 1_000_000;

/// Each limit holds for one second and one replica, and is off when absent.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "camelCase", deny_unknown_fields)]
pub struct RateLimits {
    /// S3 requests, from 1 to 1,000,000. One more waits its turn for up to 5 s, and then gets `SlowDown`.
    // Each is nullable, or the API server would drop a limit that was left blank.
    #[schemars(range(min = 1, max = MAX_REQUESTS), extend("nullable" = true))]
    requests: Option<i64>,
    /// Bytes of objects that are read, such as `50Mi`.
    #[schemars(extend("nullable" = true))]
    read_bytes: Option<ByteCount>,
    /// Bytes of objects that are written, such as `20Mi`.
    #[schemars(extend("nullable" = true))]
    write_bytes: Option<ByteCount>,
}

/// What a limit counts.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Rate {
    Requests,
    ReadBytes,
    WriteBytes,
}

/// One value for each rate.
#[derive(Debug, Default)]
pub struct ByRate<T>([T; 3]);

impl<T> ByRate<T> {
    pub fn of(&self, rate: Rate) -> &T {
        let [requests, read, written] = &self.0;
        match rate {
            Rate::Requests => requests,
            Rate::ReadBytes => read,
            Rate::WriteBytes => written,
        }
    }
}

impl Rate {
    pub const ALL: [Self; 3] = [Self::Requests, Self::ReadBytes, Self::WriteBytes];

    /// Gives the name of its field.
    pub fn name(self) -> &'static str {
        match self {
            Self::Requests => "requests",
            Self::ReadBytes => "readBytes",
            Self::WriteBytes => "writeBytes",
        }
    }

    pub fn path(self) -> String {
        format!("spec.rateLimits.{}", self.name())
    }

    pub fn in_words(self, limit: u64) -> impl fmt::Display {
        fmt::from_fn(move |f| match self {
            Self::Requests => write!(f, "{limit} requests a second"),
            Self::ReadBytes => write!(f, "reading {} a second", size(limit)),
            Self::WriteBytes => write!(f, "writing {} a second", size(limit)),
        })
    }
}

impl RateLimits {
    pub fn of(&self, rate: Rate) -> Option<u64> {
        match rate {
            Rate::Requests => self.requests.map(i64::unsigned_abs),
            Rate::ReadBytes => self.read_bytes.map(|count| count.0),
            Rate::WriteBytes => self.write_bytes.map(|count| count.0),
        }
    }

    pub fn all(&self) -> impl Iterator<Item = (Rate, u64)> {
        Rate::ALL.into_iter().filter_map(|rate| Some((rate, self.of(rate)?)))
    }

    pub fn check(&self) -> Result<(), Finding> {
        if self.requests.is_some_and(|requests| !(1..=MAX_REQUESTS).contains(&requests)) {
            return Err(Finding::new("rateLimits.requests", "must be from 1 to 1,000,000"));
        }
        match self.all().find(|(_, limit)| *limit == 0) {
            Some((rate, _)) => Err(Finding::new(format!("rateLimits.{}", rate.name()), "must be more than 0")
                .help("remove it for no limit; a policy is the way to allow nothing")),
            None => Ok(()),
        }
    }
}
