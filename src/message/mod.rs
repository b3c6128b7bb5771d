//! HTTP messages as data: headers, queries and where a request came from. Nothing here does I/O.

mod peer;
pub mod query;

use bytes::Bytes;
use http::header::{ACCESS_CONTROL_ALLOW_ORIGIN, ACCESS_CONTROL_EXPOSE_HEADERS, IntoHeaderName};
use http::{HeaderMap, HeaderName, HeaderValue, Response, StatusCode};

pub use self::peer::Peer;

/// Each item of an object's metadata is a header, and hyper's default of 100 is too few for S3's 2 KiB of them.
pub const MAX_HEADERS: usize = 400;

pub fn empty_response(status: StatusCode) -> Response<Bytes> {
    let mut response = Response::new(Bytes::new());
    *response.status_mut() = status;
    response
}

pub fn xml_response(status: u16, document: String) -> Response<Bytes> {
    let mut response = Response::new(document.into());
    *response.status_mut() = StatusCode::from_u16(status).unwrap_or(StatusCode::INTERNAL_SERVER_ERROR);
    response.headers_mut().insert("content-type", HeaderValue::from_static("application/xml"));
    response
}

pub fn header_text<'a>(headers: &'a HeaderMap, name: &str) -> Option<&'a str> {
    headers.get(name)?.to_str().ok()
}

pub fn length_in(headers: &HeaderMap) -> Option<u64> {
    header_text(headers, "content-length")?.parse().ok()
}

/// Sets a value that bucketpass made itself. One that is not fit for a header is left out.
pub fn set_header(headers: &mut HeaderMap, name: impl IntoHeaderName, value: &str) {
    if let Ok(value) = HeaderValue::from_str(value) {
        headers.insert(name, value);
    }
}

pub fn remove_headers(headers: &mut HeaderMap, unwanted: impl Fn(&str) -> bool) {
    let names: Vec<HeaderName> = headers.keys().filter(|name| unwanted(name.as_str())).cloned().collect();
    names.iter().for_each(|name| drop(headers.remove(name)));
}

/// Lets a page of any origin read an answer. Neither S3 nor the STS takes cookies, so it learns only what its own
/// credentials show.
pub fn allow_any_origin(headers: &mut HeaderMap) {
    if !headers.contains_key(ACCESS_CONTROL_ALLOW_ORIGIN) {
        headers.insert(ACCESS_CONTROL_ALLOW_ORIGIN, HeaderValue::from_static("*"));
        headers.insert(ACCESS_CONTROL_EXPOSE_HEADERS, HeaderValue::from_static("*"));
    }
}
