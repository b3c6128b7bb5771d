//! Building the store's request from an authorized call.

use bytes::Bytes;
use http::{HeaderMap, HeaderName, HeaderValue, Method, header};
use hyper::body::Incoming;

use super::client::{Content, Store, StoreRequest};
use super::reply::Reply;
use super::upload::Upload;
use crate::net::set_header;
use crate::s3::S3Error;
use crate::s3::checksum::{Checksum, content_md5};
use crate::s3::classify::Call;
use crate::s3::framer::Framer;
use crate::s3::operation::{Body, Step};
use crate::s3::payload::{Payload, UNSIGNED_WITH_TRAILER, missing_length};
use crate::signature::v4::UNSIGNED_PAYLOAD;
use crate::text::xml::{Element, S3_NAMESPACE};

/// An upload up to this size is checked whole before the store hears of it. An empty one has no last bytes to hold back.
const BUFFERED_BYTES: u64 = 64 << 10;

fn remove(headers: &mut HeaderMap, unwanted: impl Fn(&str) -> bool) {
    let names: Vec<HeaderName> = headers.keys().filter(|name| unwanted(name.as_str())).cloned().collect();
    names.iter().for_each(|name| drop(headers.remove(name)));
}

fn is_checksum(name: &str) -> bool {
    name.starts_with("x-amz-checksum-") || name == "x-amz-sdk-checksum-algorithm"
}

/// The text of a document that takes the place of the client's, with a fresh checksum.
fn rewritten(document: &Element, headers: &mut HeaderMap) -> Bytes {
    let body = Bytes::from(document.render(S3_NAMESPACE));
    remove(headers, is_checksum);
    set_header(headers, "content-md5", &content_md5(&body));
    body
}

fn request<'a>(call: &'a Call, store: &Store) -> StoreRequest<'a> {
    let mut headers = call.headers.clone();
    // Parts will arrive without their checksums, so the upload as a whole must not ask for any.
    if !store.trailers && call.operation.is_multipart() {
        remove(&mut headers, is_checksum);
    }
    StoreRequest::new(call.operation.method.clone(), &call.place, &call.params, headers)
}

/// Sends a call whose body, if it has one, has been read and checked.
pub async fn document(
    store: &Store,
    call: &Call,
    parsed: Option<&Element>,
    mut body: Bytes,
    had_trailer: bool,
) -> Result<Reply, S3Error> {
    let mut request = request(call, store);
    if let Some(document) = parsed {
        body = rewritten(document, &mut request.headers);
    } else if call.operation.step == Some(Step::Complete) && !store.trailers {
        let mut parts = Element::parse(&body).map_err(S3Error::malformed_xml)?;
        parts.children.iter_mut().for_each(|part| part.children.retain(|field| !field.name.starts_with("Checksum")));
        body = rewritten(&parts, &mut request.headers);
    } else if had_trailer {
        request.headers.remove("x-amz-sdk-checksum-algorithm");
        set_header(&mut request.headers, "content-md5", &content_md5(&body));
    }
    // With a form's type, SeaweedFS and Ceph take a POST that they do not know for an upload.
    if request.method == Method::POST && call.operation.body != Body::None {
        set_header(&mut request.headers, "content-type", "application/xml");
    }
    store.send(request, Content::Whole(body)).await
}

/// Sends an object's or a part's data.
pub async fn data(store: &Store, call: &Call, mut payload: Payload, body: Incoming) -> Result<Reply, S3Error> {
    let length = payload.length.ok_or_else(|| missing_length("Content-Length"))?;
    // Content-MD5 is left to the store, which computes that hash anyway.
    payload.expect(&call.headers, |name| name != "content-md5");
    let mut request = request(call, store);
    let headers = &mut request.headers;
    let encodings = headers
        .get_all(header::CONTENT_ENCODING)
        .iter()
        .flat_map(|value| value.to_str().unwrap_or_default().split(','));
    let encodings: Vec<&str> = encodings.map(str::trim).collect();
    let kept: Vec<String> =
        encodings.iter().filter(|name| !name.eq_ignore_ascii_case("aws-chunked")).map(|name| (*name).into()).collect();
    let respell = kept.len() < encodings.len();
    let trailer = payload.trailer.clone();
    let streams = length > BUFFERED_BYTES;
    let framer = trailer.clone().filter(|_| streams && store.trailers).map(|name| Framer::new(name, length));
    let mut hash = payload.signed_hash().unwrap_or(UNSIGNED_PAYLOAD).to_owned();
    let mut sent_length = length;
    if let Some((framer, name)) = framer.as_ref().zip(trailer.as_deref()) {
        let value_length = Checksum::named(name).map_or(0, |checksum| checksum.finish().len());
        sent_length = framer
            .length(value_length)
            .ok_or_else(|| S3Error::new(400, "EntityTooLarge", "the upload is too large"))?;
        set_header(headers, "x-amz-trailer", name);
        headers.insert("x-amz-decoded-content-length", length.into());
        // No `Content-Encoding: aws-chunked`: this form says it, and SeaweedFS would store the header with the object.
        hash = UNSIGNED_WITH_TRAILER.into();
    }
    if respell {
        headers.remove(header::CONTENT_ENCODING);
        if !kept.is_empty() {
            set_header(headers, "content-encoding", &kept.join(","));
        }
    }
    let has_checksum = headers.keys().any(|name| name.as_str().starts_with("x-amz-checksum-"));
    if !has_checksum && (trailer.is_none() || !store.trailers) {
        headers.remove("x-amz-sdk-checksum-algorithm");
    }
    let upload = Upload::new(body, payload, framer);
    let verdict = upload.verdict.clone();
    let checksum = || -> Option<(HeaderName, HeaderValue)> {
        trailer
            .as_ref()
            .and_then(|name| Some((HeaderName::try_from(name).ok()?, verdict.get()?.clone().ok()??.try_into().ok()?)))
    };
    let content = if streams {
        headers.insert(header::CONTENT_LENGTH, sent_length.into());
        Content::Stream(Box::new(upload), hash)
    } else {
        let bytes = upload.read(|_| Ok(())).await?;
        headers.extend(checksum().filter(|_| store.trailers));
        Content::Whole(bytes)
    };
    let mut reply = store.send(request, content).await?;
    if reply.status().is_success() {
        if verdict.get().is_none() {
            return Err(S3Error::new(
                502,
                "InternalError",
                "the store reported success before it had the whole upload",
            ));
        }
        // Clients copy this into CompleteMultipartUpload.
        if let Some((name, value)) = checksum() {
            reply.headers_mut().insert(name, value);
        }
    }
    Ok(reply)
}
