//! One page of a bucket's keys.

use http::{HeaderMap, Method};
use jiff::Timestamp;

use super::calls::{Calls, Content};
use super::error::FilesError;
use crate::console::rights::PAGE_SIZE;
use crate::message::query::decode;
use crate::message::{header_text, length_in};
use crate::s3::names::S3Path;
use crate::text::xml::Element;

pub struct Object {
    pub key: String,
    pub size: u64,
    pub etag: String,
    pub modified: Option<Timestamp>,
}

impl Object {
    pub fn of_head(key: &str, headers: &HeaderMap) -> Self {
        let parse = |text| jiff::fmt::rfc2822::DateTimeParser::new().parse_timestamp(text).ok();
        Self {
            key: key.into(),
            size: length_in(headers).unwrap_or_default(),
            etag: header_text(headers, "etag").unwrap_or_default().into(),
            modified: header_text(headers, "last-modified").and_then(parse),
        }
    }
}

#[derive(Default)]
pub struct Page {
    pub folders: Vec<String>,
    pub objects: Vec<Object>,
    /// This continuation token gives the next page.
    pub next: Option<String>,
}

#[derive(Clone, Copy, PartialEq)]
pub enum Depth {
    OneLevel,
    AllLevels,
}

impl Page {
    /// Fetches a page of the keys that start with `start.key`. An empty `token` gives the first.
    pub async fn fetch(calls: &Calls, start: &S3Path, depth: Depth, token: &str) -> Result<Self, FilesError> {
        let mut params =
            vec![("list-type", "2"), ("encoding-type", "url"), ("max-keys", PAGE_SIZE), ("prefix", &start.key)];
        if depth == Depth::OneLevel {
            params.push(("delimiter", "/"));
        }
        if !token.is_empty() {
            params.push(("continuation-token", token));
        }
        let document = calls.ask(Method::GET, &S3Path::bucket(&start.bucket), &params, Content::default()).await?;
        Ok(Self::read(&document, &start.key))
    }

    /// What a store lists outside `prefix` is left out, so that it is neither shown nor deleted.
    fn read(document: &Element, prefix: &str) -> Self {
        let is_encoded = document.text_of("EncodingType") == Some("url");
        let key = |entry: &Element, field| {
            let text = entry.text_of(field)?;
            let key = if is_encoded { decode(&text.replace('+', " "))? } else { text.into() };
            key.starts_with(prefix).then_some(key)
        };
        let object = |entry: &Element| {
            Some(Object {
                key: key(entry, "Key")?,
                size: entry.text_of("Size").and_then(|size| size.parse().ok()).unwrap_or_default(),
                etag: entry.text_of("ETag").unwrap_or_default().into(),
                modified: entry.text_of("LastModified").and_then(|time| time.parse().ok()),
            })
        };
        let is_truncated = document.text_of("IsTruncated") == Some("true");
        Self {
            folders: document.all("CommonPrefixes").filter_map(|entry| key(entry, "Prefix")).collect(),
            objects: document.all("Contents").filter_map(object).collect(),
            next: document
                .text_of("NextContinuationToken")
                .filter(|token| is_truncated && !token.is_empty())
                .map(Into::into),
        }
    }

    pub fn is_empty(&self) -> bool {
        self.folders.is_empty() && self.objects.is_empty()
    }
}

/// Whether the folder above has this one. It gives `None` for a person who may not know.
pub async fn is_listed(calls: &Calls, folder: &S3Path) -> Option<bool> {
    let start = S3Path::bucket(&folder.bucket).join(folder.key.strip_suffix('/')?);
    let page = Page::fetch(calls, &start, Depth::OneLevel, "").await.ok()?;
    let is_there = page.folders.contains(&folder.key);
    (is_there || page.next.is_none()).then_some(is_there)
}
