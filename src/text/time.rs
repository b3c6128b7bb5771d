//! Times as whole seconds since the epoch, and spans such as `15m`.

use std::fmt;
use std::str::FromStr;

use jiff::Timestamp;
use serde::{Deserialize, Serialize};

use super::quote;

pub const MINUTE: i64 = 60;
pub const HOUR: i64 = 60 * MINUTE;
pub const DAY: i64 = 24 * HOUR;

pub fn now() -> i64 {
    Timestamp::now().as_second()
}

pub fn timestamp(seconds: i64) -> Timestamp {
    Timestamp::from_second(seconds).unwrap_or(if seconds < 0 { Timestamp::MIN } else { Timestamp::MAX })
}

/// UTC in whole seconds with a `Z`, the one form that every SDK reads.
pub fn iso(seconds: i64) -> String {
    timestamp(seconds).to_string()
}

/// A positive length of time in seconds.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(try_from = "String", into = "String")]
pub struct Span(pub i64);

const UNITS: [(char, i64); 4] = [('d', DAY), ('h', HOUR), ('m', MINUTE), ('s', 1)];

impl FromStr for Span {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let part = |part: &str| {
            let (count, unit) = UNITS.iter().find_map(|(suffix, unit)| Some((part.strip_suffix(*suffix)?, unit)))?;
            Some(i64::from(count.parse::<u32>().ok()?) * unit)
        };
        text.split_inclusive(|c: char| !c.is_ascii_digit())
            .try_fold(0_i64, |total, text| total.checked_add(part(text)?))
            .filter(|seconds| (1..=36_500 * DAY).contains(seconds))
            .map(Self)
            .ok_or_else(|| format!("{} is not a duration such as 15m, 12h or 90d", quote(text)))
    }
}

impl fmt::Display for Span {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let (suffix, unit) = UNITS.into_iter().find(|(_, unit)| self.0 % unit == 0).unwrap_or(('s', 1));
        write!(f, "{}{suffix}", self.0 / unit)
    }
}

impl TryFrom<String> for Span {
    type Error = String;

    fn try_from(text: String) -> Result<Self, String> {
        text.parse()
    }
}

impl From<Span> for String {
    fn from(span: Span) -> Self {
        span.to_string()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn spans_need_a_unit_and_a_length() {
        for (text, seconds) in [("15m", 900), ("1h30m", 5400), ("90d", 90 * DAY), ("1h0m0s", 3600)] {
            assert_eq!(text.parse(), Ok(Span(seconds)));
        }
        for text in ["", "15", "0s", "-1h", "1.5h", "1w", "h", "99999999999d", "1h ", "1é"] {
            assert!(text.parse::<Span>().is_err(), "{text}");
        }
    }
}
