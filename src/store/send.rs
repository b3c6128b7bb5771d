//! Building the store's request from an authorized call.

use std::sync::Arc;

use bytes::Bytes;
use http::{HeaderMap, HeaderName, HeaderValue, Method, StatusCode, header};

use super::client::{Content, Store, StoreRequest};
use super::habits::{Habit, Kind};
use super::reply::{Reply, opening};
use super::upload::{Source, Upload};
use crate::net::{remove_headers, set_header};
use crate::s3::S3Error;
use crate::s3::checksum::{Checksum, content_md5};
use crate::s3::classify::Call;
use crate::s3::framer::Framer;
use crate::s3::operation::{Body, Step};
use crate::s3::payload::{Payload, UNSIGNED_WITH_TRAILER, missing_length};
use crate::signature::v4::UNSIGNED_PAYLOAD;
use crate::text::xml::{Element, S3_NAMESPACE};

/// An upload up to this size is checked whole before the store hears of it. An empty one has no last byte to hold back.
const BUFFERED_BYTES: u64 = 64 << 10;
/// versitygw computes this one for every object anyway, so it changes nothing that is stored.
const SEAL: &str = "x-amz-checksum-crc64nvme";
const AWS_CHUNKED: &str = "aws-chunked";

fn is_checksum(name: &str) -> bool {
    name.starts_with("x-amz-checksum-") || name == "x-amz-sdk-checksum-algorithm"
}

fn request(call: &Call) -> StoreRequest<'_> {
    StoreRequest::new(call.operation.method.clone(), &call.place, &call.params, call.headers.clone())
}

/// Whether the store is to get checksums. The steps of an upload must agree on that, whichever comes here first.
/// `elsewhere` is the other place that may name an algorithm: the trailer's name, or the document.
async fn takes_checksums(store: &Store, call: &Call, elsewhere: &[u8]) -> Result<bool, S3Error> {
    if call.operation.step.is_some() && !store.dialect.has_answered() {
        Box::pin(store.has_bucket(&call.place.bucket)).await?;
    }
    // Few stores know these yet.
    let is_xxhash = |text: &[u8]| text.windows(6).any(|word| word.eq_ignore_ascii_case(b"xxhash"));
    let mut checksums = call.headers.iter().filter(|(name, _)| is_checksum(name.as_str()));
    let uses_xxhash =
        is_xxhash(elsewhere) || checksums.any(|(name, value)| is_xxhash(name.as_ref()) || is_xxhash(value.as_bytes()));
    Ok(store.dialect.takes_trailers() && (!uses_xxhash || store.dialect.kind() == Kind::Aws))
}

pub async fn read(store: &Store, call: &Call) -> Result<Reply, S3Error> {
    let mut request = request(call);
    if !store.dialect.takes_trailers() {
        remove_headers(&mut request.headers, is_checksum);
    }
    store.send(request, Content::Whole(Bytes::new())).await
}

/// Sends a call whose body, if it has one, has been read and checked. `parsed` takes the place of that body.
pub async fn document(
    store: &Store,
    call: &Call,
    parsed: Option<&Element>,
    mut body: Bytes,
    had_trailer: bool,
) -> Result<Reply, S3Error> {
    let mut request = request(call);
    let takes_checksums = takes_checksums(store, call, &body).await?;
    let parts = match call.operation.step {
        Some(Step::Complete) if !takes_checksums => without_checksums(&body),
        _ => None,
    };
    let rewritten = parsed.or(parts.as_ref());
    if let Some(document) = rewritten {
        body = document.render(S3_NAMESPACE).into();
    }
    let drops_checksums = rewritten.is_some() || !takes_checksums;
    if drops_checksums {
        remove_headers(&mut request.headers, is_checksum);
    }
    if (drops_checksums || had_trailer) && !body.is_empty() {
        request.headers.remove("x-amz-sdk-checksum-algorithm");
        set_header(&mut request.headers, "content-md5", &content_md5(&body));
    }
    // With a form's type, SeaweedFS and Ceph take a POST that they do not know for an upload.
    if request.method == Method::POST && call.operation.body != Body::None {
        set_header(&mut request.headers, "content-type", "application/xml");
    }
    store.send(request, Content::Whole(body)).await
}

/// XML that is not valid is left for the store to refuse.
fn without_checksums(completion: &[u8]) -> Option<Element> {
    let mut parts = Element::parse(completion).ok()?;
    parts.children.iter_mut().for_each(|part| part.children.retain(|field| !field.name.starts_with("Checksum")));
    Some(parts)
}

/// Sends an object's or a part's data.
pub async fn data(store: &Arc<Store>, call: &Call, mut payload: Payload, body: Source) -> Result<Reply, S3Error> {
    let length = payload.length.ok_or_else(|| missing_length("Content-Length"))?;
    let streams = length > BUFFERED_BYTES;
    if streams {
        store.check_write_conditions(&call.place, &call.headers).await?;
    }
    let body = store.check_conditions_after(body, call);
    // Content-MD5 is left to the store, which computes that hash anyway.
    payload.expect(&call.headers, |name| name != "content-md5");
    let mut request = request(call);
    let headers = &mut request.headers;
    let encodings = keep_object_encodings(headers);
    let takes_checksums =
        takes_checksums(store, call, payload.trailer.as_deref().unwrap_or_default().as_bytes()).await?;
    if !takes_checksums {
        refuse_unknown_checksums(headers)?;
        remove_headers(headers, is_checksum);
    }
    let client_trailer = payload.trailer.clone();
    let mut hash = payload.signed_hash().unwrap_or(UNSIGNED_PAYLOAD).to_owned();
    let kind = store.dialect.kind();
    let trailer = (streams && takes_checksums).then(|| choose_trailer(kind, call, &mut payload, &encodings)).flatten();
    let framer = trailer.as_ref().map(|name| announce_trailer(headers, name, length)).transpose()?;
    if framer.is_some() {
        hash = UNSIGNED_WITH_TRAILER.into();
        // The form itself says it, and the other stores would keep the word with the object.
        if kind.has(Habit::NeedsAwsChunked) {
            set_header(headers, "content-encoding", &[&[AWS_CHUNKED.into()], &encodings[..]].concat().join(","));
        }
    } else if streams {
        headers.insert(header::CONTENT_LENGTH, length.into());
    }

    let mut upload = Box::new(Upload::new(body, payload, framer));
    let verdict = upload.verdict.clone();
    let client_checksum = || -> Option<(HeaderName, HeaderValue)> {
        let value = verdict.get()?.clone().ok()??;
        Some((client_trailer.as_ref()?.try_into().ok()?, value.try_into().ok()?))
    };
    let content = if streams {
        upload.begin().await?;
        Content::Stream(upload, hash)
    } else {
        let bytes = upload.read(|_, _| Ok(())).await?;
        headers.extend(client_checksum().filter(|_| takes_checksums));
        if hash == UNSIGNED_PAYLOAD { Content::Whole(bytes) } else { Content::Hashed(bytes, hash) }
    };
    if trailer.is_none() && !headers.keys().any(|name| name.as_str().starts_with("x-amz-checksum-")) {
        headers.remove("x-amz-sdk-checksum-algorithm");
    }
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
        let is_withheld = |name: &HeaderName| name.as_str().starts_with("x-amz-checksum-") && !takes_checksums;
        let withheld = call.headers.iter().filter(|(name, _)| is_withheld(name));
        for (name, value) in withheld.map(|(name, value)| (name.clone(), value.clone())).chain(client_checksum()) {
            reply.headers_mut().insert(name, value);
        }
    } else if trailer.is_some() && took_trailer_for_hash(&mut reply).await {
        store.dialect.stop_trailers();
        return Err(S3Error::new(
            503,
            "ServiceUnavailable",
            "the store knows no checksum trailers, and gets none from now on; try again",
        ));
    }
    Ok(reply)
}

/// Takes the framing out of Content-Encoding, and gives what is left.
fn keep_object_encodings(headers: &mut HeaderMap) -> Vec<String> {
    let values = headers.get_all(header::CONTENT_ENCODING).iter();
    let names =
        values.flat_map(|value| value.to_str().unwrap_or_default().split(',')).map(|name| name.trim().to_owned());
    let (framing, kept): (Vec<_>, Vec<_>) = names.partition(|name| name.eq_ignore_ascii_case(AWS_CHUNKED));
    if !framing.is_empty() {
        headers.remove(header::CONTENT_ENCODING);
        if !kept.is_empty() {
            set_header(headers, "content-encoding", &kept.join(","));
        }
    }
    kept
}

/// A checksum that neither the gateway nor the store would check must not pass for checked.
fn refuse_unknown_checksums(headers: &HeaderMap) -> Result<(), S3Error> {
    let is_unknown = |name: &&str| {
        name.strip_prefix("x-amz-checksum-").is_some_and(|rest| !["algorithm", "mode", "type"].contains(&rest))
            && Checksum::named(name).is_none()
    };
    match headers.keys().map(HeaderName::as_str).find(is_unknown) {
        Some(name) => Err(S3Error::unsupported(format!("neither the gateway nor this store can check {name}"))),
        None => Ok(()),
    }
}

/// The checksum that is to follow a streamed body to the store.
fn choose_trailer(kind: Kind, call: &Call, payload: &mut Payload, encodings: &[String]) -> Option<String> {
    // A relay may turn a reset into the polite close on which such a store commits. A missing trailer gets through.
    let needs_seal = kind.has(Habit::CommitsCutUploads) && call.operation.step == Some(Step::Whole);
    if needs_seal && payload.is_unchecked() && !call.headers.keys().any(|name| is_checksum(name.as_str())) {
        payload.add_trailer(SEAL);
        return Some(SEAL.into());
    }
    // Beside another encoding, some stores need `aws-chunked` and others would store it.
    payload.trailer.clone().filter(|_| kind != Kind::Any || encodings.is_empty())
}

fn announce_trailer(headers: &mut HeaderMap, name: &str, length: u64) -> Result<Framer, S3Error> {
    let framer = Framer::new(name.into(), length);
    let value_length = Checksum::named(name).map_or(0, |checksum| checksum.finish().len());
    let framed =
        framer.length(value_length).ok_or_else(|| S3Error::new(400, "EntityTooLarge", "the upload is too large"))?;
    set_header(headers, "x-amz-trailer", name);
    headers.insert("x-amz-decoded-content-length", length.into());
    headers.insert(header::CONTENT_LENGTH, framed.into());
    Ok(framer)
}

/// No caller can bring this about, since the gateway writes that header itself.
async fn took_trailer_for_hash(reply: &mut Reply) -> bool {
    reply.status() == StatusCode::BAD_REQUEST
        && opening(reply).await.is_ok_and(|body| {
            Element::parse(&body).is_ok_and(|error| error.text_of("Code") == Some("XAmzContentSHA256Mismatch"))
        })
}
