//! The S3 protocol as data: requests, names, bodies and errors. Nothing here does I/O.

pub mod checksum;
pub mod chunked;
pub mod classify;
mod error;
pub mod form;
pub mod form_policy;
pub mod framer;
pub mod inspect;
pub mod listing;
pub mod multipart;
pub mod names;
pub mod payload;
pub mod settings;
#[cfg(test)]
mod tests;

use bytes::Bytes;
use http::{HeaderMap, Response};

pub use self::error::{ErrorCode, S3Error};
use crate::message::xml_response;
use crate::text::xml::{Element, S3_NAMESPACE};

pub const REQUEST_ID: http::HeaderName = http::HeaderName::from_static("x-amz-request-id");
pub const ENCRYPTION: &str = "x-amz-server-side-encryption";

/// Answers with `document`, keeping the CORS headers of the store's own answer.
pub fn xml_answer(document: &Element, store_headers: &HeaderMap) -> Response<Bytes> {
    let mut response = xml_response(200, document.render(S3_NAMESPACE));
    let kept = store_headers.iter().filter(|(name, _)| name.as_str().starts_with("access-control-") || *name == "vary");
    response.headers_mut().extend(kept.map(|(name, value)| (name.clone(), value.clone())));
    response
}

/// Writes the body of a DeleteObjects whose answer names only the keys that failed.
pub fn quiet_delete(keys: &[String]) -> String {
    let objects = keys.iter().map(|key| Element::node("Object", [Element::leaf("Key", key)]));
    Element::node("Delete", objects.chain([Element::leaf("Quiet", "true")])).render(S3_NAMESPACE)
}
