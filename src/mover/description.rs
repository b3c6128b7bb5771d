//! What must be the same of an object and its copy, apart from the bytes that its ETag stands for.

use http::{HeaderMap, HeaderValue};
use jiff::fmt::rfc2822::DateTimeParser;

use crate::message::{header_text, length_in};
use crate::plan::copy::is_metadata;
use crate::s3::ENCRYPTION;
use crate::text::quote;

pub struct Description {
    pub size: u64,
    /// It has no quotes.
    pub etag: String,
    /// These go along with the object.
    pub headers: HeaderMap,
    pub encryption: Option<HeaderValue>,
}

/// Gives the ETag with no quotes.
pub fn etag_in(headers: &HeaderMap) -> &str {
    header_text(headers, "etag").unwrap_or_default().trim_matches('"')
}

impl Description {
    pub fn of(answer: &HeaderMap) -> Option<Self> {
        let kept = answer.iter().filter(|(name, value)| {
            (is_metadata(name.as_str()) || *name == "x-amz-website-redirect-location") && !value.is_empty()
        });
        Some(Self {
            size: length_in(answer)?,
            etag: etag_in(answer).into(),
            headers: kept.map(|(name, value)| (name.clone(), value.clone())).collect(),
            encryption: answer.get(ENCRYPTION).cloned(),
        })
    }

    /// Gives the number of parts that its ETag shows, if it was uploaded in parts.
    pub fn parts(&self) -> Option<u64> {
        self.etag.rsplit_once('-')?.1.parse().ok().filter(|count| (1..=10_000).contains(count))
    }

    /// Names a header that the copy does not have alike.
    pub fn header_unlike(&self, copy: &Self) -> Option<String> {
        let values = |headers: &HeaderMap, name| {
            let all: Vec<_> =
                headers.get_all(name).iter().map(|value| String::from_utf8_lossy(value.as_bytes())).collect();
            all.join(",")
        };
        let time = |text: &str| DateTimeParser::new().parse_timestamp(text).ok();
        self.headers.keys().chain(copy.headers.keys()).find_map(|name| {
            let (own, other) = (values(&self.headers, name), values(&copy.headers, name));
            // A store gives a type to an object that has none, versitygw gives its own to a folder, and each writes a time
            // in its own way.
            let is_alike = own == other
                || (name == "content-type"
                    && (own.is_empty() || (self.size == 0 && other == "application/x-directory")))
                || (name == "expires" && time(&own).is_some() && time(&own) == time(&other));
            (!is_alike).then(|| format!("its {name} is {}, and becomes {}", quote(&own), quote(&other)))
        })
    }
}
