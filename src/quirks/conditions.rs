//! If-Match and If-None-Match (RFC 9110, sections 13.1.1 and 13.1.2), for stores that ignore them. A policy may require
//! either, which protects nothing unless the ETag is compared.

use http::{HeaderMap, Method, StatusCode, header};

use super::lookup::{Listing, StoreView, is_entry_of};
use super::spelling::{KeyUse, slashes_merged};
use super::table::{Quirk, Row};
use super::versions::names_real_version;
use crate::s3::names::S3Path;
use crate::s3::{ErrorCode, S3Error};

const QUESTION: &str = "the object's ETag";

fn failed(cause: &str) -> S3Error {
    ErrorCode::PreconditionFailed.because(cause)
}

/// Whether a header's list of ETags covers this one. Clients differ in their quotes.
pub fn lists_etag(list: &str, etag: &str) -> bool {
    list.split(',').map(|each| each.trim().trim_matches('"')).any(|each| each == "*" || each == etag.trim_matches('"'))
}

#[derive(PartialEq)]
pub enum Deletes {
    Something,
    /// The delete is not to be sent, since the store might find something else under that name.
    Nothing,
}

enum Stored {
    Nothing,
    DeleteMarker,
    Object { etag: String },
}

impl StoreView<'_> {
    pub async fn check_delete_condition(&self, target: &S3Path, if_match: Option<&str>) -> Result<Deletes, S3Error> {
        let Some((row, list)) = self.guards.against(Quirk::IgnoresEtagInDelete).zip(if_match) else {
            return Ok(Deletes::Something);
        };
        match self.stored(target, row).await? {
            Stored::Object { etag } if !lists_etag(list, &etag) => Err(failed("the object has another ETag")),
            // Some stores say the same of a delete marker, which has a real id.
            Stored::Nothing if !names_real_version(target) => {
                self.refuse_missing_bucket(&target.bucket).await.map(|()| Deletes::Nothing)
            }
            _ => Ok(Deletes::Something),
        }
    }

    pub(super) fn write_guard(&self, headers: &HeaderMap) -> Option<&'static Row> {
        let is_conditional = headers.contains_key(header::IF_MATCH) || headers.contains_key(header::IF_NONE_MATCH);
        self.guards.against(Quirk::IgnoresEtagInWrite).filter(|_| is_conditional)
    }

    pub async fn check_write_conditions(&self, target: &S3Path, headers: &HeaderMap) -> Result<(), S3Error> {
        let Some(row) = self.write_guard(headers) else { return Ok(()) };
        self.compare(self.stored(target, row).await?, target, headers).await
    }

    /// Checks the conditions while the store is reading the upload. A listing does not wait for the upload's own lock.
    pub async fn check_during_upload(&self, target: &S3Path, headers: &HeaderMap) -> Result<(), S3Error> {
        let may_lock =
            self.guards.capabilities.has(Quirk::LocksKeyDuringUpload) || self.guards.capabilities.is_unknown();
        let Some(row) = self.write_guard(headers).filter(|_| may_lock) else {
            return self.check_write_conditions(target, headers).await;
        };
        let mut etag = self.listed_etag(target, row).await?;
        if let Some(key) = slashes_merged(&target.key, KeyUse::Write).filter(|_| etag.is_none()) {
            etag = self.listed_etag(&S3Path { key, ..target.clone() }, row).await?;
        }
        self.compare(etag.map_or(Stored::Nothing, |etag| Stored::Object { etag }), target, headers).await
    }

    async fn compare(&self, stored: Stored, target: &S3Path, headers: &HeaderMap) -> Result<(), S3Error> {
        let text = |name| headers.get(name).map(|value| String::from_utf8_lossy(value.as_bytes()));
        let (if_match, if_none_match) = (text(header::IF_MATCH), text(header::IF_NONE_MATCH));
        match stored {
            Stored::Object { etag } if if_match.as_ref().is_some_and(|list| !lists_etag(list, &etag)) => {
                Err(failed("the object has another ETag"))
            }
            Stored::Object { etag } if if_none_match.is_some_and(|list| lists_etag(&list, &etag)) => {
                Err(failed("the object exists, and If-None-Match covers it"))
            }
            Stored::Nothing | Stored::DeleteMarker if if_match.is_some() => {
                // The answer to a HEAD does not say whether the key or the bucket is missing.
                self.refuse_missing_bucket(&target.bucket).await?;
                Err(ErrorCode::NoSuchKey.because("If-Match finds no object to replace"))
            }
            _ => Ok(()),
        }
    }

    async fn stored(&self, target: &S3Path, row: &Row) -> Result<Stored, S3Error> {
        let head = self.ask_about_object(Method::HEAD, target, &[]).await?;
        let answer = self.confirmed(head, target, QUESTION).await?;
        let etag = match answer.status() {
            StatusCode::NOT_FOUND => return Ok(Stored::Nothing),
            StatusCode::METHOD_NOT_ALLOWED => return Ok(Stored::DeleteMarker),
            StatusCode::OK => answer.headers().get(header::ETAG).and_then(|etag| etag.to_str().ok()).map(String::from),
            // An object under a customer's key answers only to that key, but it is listed.
            StatusCode::BAD_REQUEST if target.version.is_none() => self.listed_etag(target, row).await?,
            _ => None,
        };
        etag.map(|etag| Stored::Object { etag }).ok_or_else(|| self.unchecked(QUESTION, row))
    }

    async fn listed_etag(&self, target: &S3Path, row: &Row) -> Result<Option<String>, S3Error> {
        let page = self.first_page(&target.bucket, &target.key, Listing::Objects).await?;
        let Some(page) = page else {
            self.refuse_missing_bucket(&target.bucket).await?;
            return Err(self.unchecked(QUESTION, row));
        };
        let entry = page.children.iter().find(|entry| is_entry_of(entry, &target.key));
        Ok(entry.and_then(|entry| entry.text_of("ETag")).map(String::from))
    }
}
