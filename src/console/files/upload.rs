//! The requests of the page's script: whether a name is taken, and each step of an upload.

use axum::Json;
use axum::extract::{Query, Request};
use axum::response::{IntoResponse, Response};
use http::{Method, header};
use serde::Deserialize;
use serde_json::{Value, json};

use super::calls::Content;
use super::error::FilesError;
use super::listing::{Depth, fetch_page};
use super::visit::Visit;
use crate::console::page::PageError;
use crate::message::{header_text, length_in};
use crate::s3::S3Error;
use crate::s3::listing::Listed;
use crate::s3::payload::missing_length;

#[derive(Deserialize)]
#[serde(rename_all = "camelCase")]
pub struct Multipart {
    upload_id: Option<String>,
    part_number: Option<String>,
}

fn answer(outcome: Result<Value, FilesError>) -> Response {
    match outcome {
        Ok(value) => Json(value).into_response(),
        Err(error) => (error.status, Json(json!({"code": error.code, "message": error.message}))).into_response(),
    }
}

/// What is under a name. From this the script also learns whether an upload whose answer was lost has arrived.
enum Found {
    /// The person may not know, or the store's listing cannot be read.
    Unknown,
    Nothing,
    File(Listed),
}

pub(super) async fn check(visit: Result<Visit, PageError>) -> Response {
    let describe = |found| match found {
        Found::Unknown => json!({"exists": null}),
        Found::Nothing => json!({"exists": false}),
        Found::File(Listed { size, etag, modified, .. }) => {
            json!({"exists": true, "size": size, "version": format!("{etag} {}", modified.unwrap_or_default())})
        }
    };
    answer(async { find(&visit?).await.map(describe) }.await)
}

fn described_by(key: &str, headers: &http::HeaderMap) -> Listed {
    let parse = |text| jiff::fmt::rfc2822::DateTimeParser::new().parse_timestamp(text).ok();
    Listed {
        key: key.into(),
        size: length_in(headers).unwrap_or_default(),
        etag: header_text(headers, "etag").unwrap_or_default().trim_matches('"').into(),
        modified: header_text(headers, "last-modified").and_then(parse),
    }
}

async fn find(Visit { target, rights, calls, .. }: &Visit) -> Result<Found, FilesError> {
    if rights.on_file(target).read {
        match calls.look_for(target).await {
            Ok(Some(file)) => return Ok(Found::File(described_by(&target.key, file.headers()))),
            Ok(None) => return Ok(Found::Nothing),
            Err(error) if error.is_passing() => return Err(error),
            Err(_) => {}
        }
    }
    if !rights.may_list(target) {
        return Ok(Found::Unknown);
    }
    let page = fetch_page(calls, target, Depth::OneLevel, "").await?;
    Ok(page.find(&target.key).map_or(Found::Unknown, |found| found.cloned().map_or(Found::Nothing, Found::File)))
}

pub(super) async fn step(
    visit: Result<Visit, PageError>,
    Query(multipart): Query<Multipart>,
    request: Request,
) -> Response {
    answer(async { send(&visit?, &multipart, request).await }.await)
}

/// Only these five operations can be reached, and only with a type and a length for headers.
async fn send(visit: &Visit, multipart: &Multipart, request: Request) -> Result<Value, FilesError> {
    let Visit { person, target, calls, .. } = visit;
    let (head, body) = request.into_parts();
    person.check_csrf(head.headers.get("x-csrf-token").and_then(|token| token.to_str().ok()).unwrap_or_default())?;
    if target.key.is_empty() {
        return Err(S3Error::invalid("an upload needs a name").into());
    }
    if head.method == Method::PUT && !head.headers.contains_key(header::CONTENT_LENGTH) {
        return Err(missing_length("Content-Length").into());
    }
    let kept = [header::CONTENT_TYPE, header::CONTENT_LENGTH].into_iter();
    let headers = kept.filter_map(|name| Some((name.clone(), head.headers.get(name)?.clone()))).collect();
    let content = Content { headers, body };
    match (head.method, multipart.upload_id.as_deref(), multipart.part_number.as_deref()) {
        (Method::PUT, None, None) => calls.send(Method::PUT, target, &[], content).await.map(|_| json!({})),
        (Method::POST, None, None) => {
            let begun = calls.ask(Method::POST, target, &[("uploads", "")], content).await?;
            Ok(json!({"uploadId": begun.text_of("UploadId")}))
        }
        (Method::PUT, Some(id), Some(number)) => {
            let stored = calls.send(Method::PUT, target, &[("uploadId", id), ("partNumber", number)], content).await?;
            Ok(json!({"etag": stored.headers().get(header::ETAG).and_then(|etag| etag.to_str().ok())}))
        }
        (Method::POST, Some(id), None) => {
            calls.ask(Method::POST, target, &[("uploadId", id)], content).await.map(|_| json!({}))
        }
        (Method::DELETE, Some(id), None) => {
            calls.send(Method::DELETE, target, &[("uploadId", id)], Content::default()).await.map(|_| json!({}))
        }
        _ => Err(S3Error::invalid("that is no step of an upload").into()),
    }
}
