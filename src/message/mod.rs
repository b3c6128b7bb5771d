//! HTTP messages as data: headers, queries and where a request came from. Nothing here does I/O.

mod peer;
pub mod query;

use bytes::Bytes;
use http::header::{
    ACCESS_CONTROL_ALLOW_ORIGIN, ACCESS_CONTROL_EXPOSE_HEADERS, CONTENT_LENGTH, CONTENT_TYPE, IntoHeaderName,
};
use http::{HeaderMap, HeaderName, HeaderValue, Response, StatusCode};

pub use self::peer::Peer;

/// Each item of an object's metadata is a header, and hyper's default of 100 is too few for S3's 2 KiB of them.
pub const MAX_HEADERS: usize = 400;
const FEW_HEADERS: usize = 16;

pub fn empty_response(status: StatusCode) -> Response<Bytes> {
    let mut response = Response::new(Bytes::new());
    *response.status_mut() = status;
    response
}

pub fn xml_response(status: u16, document: String) -> Response<Bytes> {
    let mut response = Response::new(document.into());
    *response.status_mut() = StatusCode::from_u16(status).unwrap_or(StatusCode::INTERNAL_SERVER_ERROR);
    response.headers_mut().insert(CONTENT_TYPE, HeaderValue::from_static("application/xml"));
    response
}

/// Gives the first value of a header, whose name is in lower case. Among a few headers, comparing names is faster than
/// parsing and hashing this one.
pub fn header<'a>(headers: &'a HeaderMap, name: &str) -> Option<&'a HeaderValue> {
    debug_assert!(!name.bytes().any(|byte| byte.is_ascii_uppercase()));
    if headers.len() > FEW_HEADERS {
        return headers.get(name);
    }
    headers.iter().find(|(given, _)| given.as_str() == name).map(|(_, value)| value)
}

/// Works like [`header`], and gives every value.
pub fn header_values<'a>(headers: &'a HeaderMap, name: &'a str) -> impl Iterator<Item = &'a HeaderValue> {
    let is_few = headers.len() <= FEW_HEADERS;
    let compared =
        is_few.then(|| headers.iter().filter(move |(given, _)| given.as_str() == name).map(|(_, value)| value));
    compared.into_iter().flatten().chain((!is_few).then(|| headers.get_all(name)).into_iter().flatten())
}

pub fn header_text<'a>(headers: &'a HeaderMap, name: &str) -> Option<&'a str> {
    header(headers, name)?.to_str().ok()
}

pub fn length_in(headers: &HeaderMap) -> Option<u64> {
    headers.get(CONTENT_LENGTH)?.to_str().ok()?.parse().ok()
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
