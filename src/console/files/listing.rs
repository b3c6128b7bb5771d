//! One page of a bucket's keys.

use http::Method;

use super::calls::{Calls, Content};
use super::error::FilesError;
use crate::console::rights::PAGE_SIZE;
use crate::s3::listing::Page;
use crate::s3::names::S3Path;

#[derive(Clone, Copy, PartialEq)]
pub enum Depth {
    OneLevel,
    AllLevels,
}

/// Fetches a page of the keys that start with `start.key`. An empty `token` gives the first.
pub async fn fetch_page(calls: &Calls, start: &S3Path, depth: Depth, token: &str) -> Result<Page, FilesError> {
    let mut params =
        vec![("list-type", "2"), ("encoding-type", "url"), ("max-keys", PAGE_SIZE), ("prefix", &start.key)];
    if depth == Depth::OneLevel {
        params.push(("delimiter", "/"));
    }
    if !token.is_empty() {
        params.push(("continuation-token", token));
    }
    let document = calls.ask(Method::GET, &S3Path::bucket(&start.bucket), &params, Content::default()).await?;
    let mut page = Page::read(&document, Some(token)).unwrap_or(Page { has_gap: true, ..Page::default() });
    // What a store lists outside the prefix is left out, so that it is neither shown nor deleted.
    page.folders.retain(|folder| folder.starts_with(&start.key));
    page.objects.retain(|object| object.key.starts_with(&start.key));
    Ok(page)
}

/// Whether the folder above has this one. It gives `None` for a person who may not know.
pub async fn is_listed(calls: &Calls, folder: &S3Path) -> Option<bool> {
    let start = S3Path::bucket(&folder.bucket).join(folder.key.strip_suffix('/')?);
    let page = fetch_page(calls, &start, Depth::OneLevel, "").await.ok()?;
    let is_there = page.folders.contains(&folder.key);
    (is_there || page.is_last_and_whole()).then_some(is_there)
}
