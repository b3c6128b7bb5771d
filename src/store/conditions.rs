//! If-Match and If-None-Match, for stores that ignore them. A policy may require either, which protects nothing
//! unless the ETag is compared.

use http::{HeaderMap, Method, StatusCode, header};

use super::ask::{Listing, is_entry_of, unanswered};
use super::client::Store;
use super::habits::{Habit, Row};
use crate::s3::S3Error;
use crate::s3::names::Place;

const QUESTION: &str = "the object's ETag";

fn failed(cause: &str) -> S3Error {
    S3Error::new(412, "PreconditionFailed", cause)
}

/// Whether a header's list of ETags covers this one. Clients differ in their quotes.
fn names(list: &str, etag: &str) -> bool {
    list.split(',').map(|each| each.trim().trim_matches('"')).any(|each| each == "*" || each == etag.trim_matches('"'))
}

impl Store {
    pub async fn check_delete_condition(&self, place: &Place, if_match: &str) -> Result<(), S3Error> {
        let Some(row) = self.guards.against(Habit::IgnoresEtagInDelete) else { return Ok(()) };
        match self.etag(place, row).await? {
            Some(etag) if !names(if_match, &etag) => Err(failed("the object has another ETag")),
            _ => Ok(()),
        }
    }

    pub(super) async fn check_write_conditions(&self, place: &Place, headers: &HeaderMap) -> Result<(), S3Error> {
        let text = |name| headers.get(name).map(|value| String::from_utf8_lossy(value.as_bytes()));
        let (if_match, if_none_match) = (text(header::IF_MATCH), text(header::IF_NONE_MATCH));
        let is_conditional = if_match.is_some() || if_none_match.is_some();
        let Some(row) = self.guards.against(Habit::IgnoresEtagInWrite).filter(|_| is_conditional) else {
            return Ok(());
        };
        match Box::pin(self.etag(place, row)).await? {
            None if if_match.is_some() => Err(S3Error::new(404, "NoSuchKey", "If-Match finds no object to replace")),
            Some(etag) if if_match.is_some_and(|list| !names(&list, &etag)) => {
                Err(failed("the object has another ETag"))
            }
            Some(etag) if if_none_match.is_some_and(|list| names(&list, &etag)) => {
                Err(failed("the object exists, and If-None-Match covers it"))
            }
            _ => Ok(()),
        }
    }

    /// `None` if there is no object, or only a delete marker.
    async fn etag(&self, place: &Place, row: &Row) -> Result<Option<String>, S3Error> {
        let reply = self.ask(Method::HEAD, place, &[]).await?;
        let etag = reply.headers().get(header::ETAG).and_then(|etag| etag.to_str().ok());
        match reply.status() {
            StatusCode::NOT_FOUND | StatusCode::METHOD_NOT_ALLOWED => Ok(None),
            StatusCode::OK => Ok(Some(etag.ok_or_else(|| self.unchecked(QUESTION, row))?.into())),
            // An object under a customer's key answers only to that key, but it is listed.
            StatusCode::BAD_REQUEST if place.version.is_none() => {
                self.listed_etag(place).await?.map(Some).ok_or_else(|| self.unchecked(QUESTION, row))
            }
            status if status.is_server_error() => Err(unanswered(QUESTION, status)),
            _ => Err(self.unchecked(QUESTION, row)),
        }
    }

    async fn listed_etag(&self, place: &Place) -> Result<Option<String>, S3Error> {
        let page = self.first_page(&place.bucket, &place.key, Listing::Objects).await?.unwrap_or_default();
        let entry = page.children.iter().find(|entry| is_entry_of(entry, &place.key));
        Ok(entry.and_then(|entry| entry.text_of("ETag")).map(String::from))
    }
}
