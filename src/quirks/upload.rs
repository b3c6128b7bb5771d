//! How an object's or a part's data goes to the store.

use http::{HeaderMap, header};

use super::checksums::{self, SDK_ALGORITHM, is_checksum};
use super::kind::StoreKind;
use super::lookup::StoreView;
use super::outgoing::StoreRequest;
use super::table::Quirk;
use crate::message::{remove_headers, set_header};
use crate::operations::Step;
use crate::s3::checksum::CHECKSUM_PREFIX;
use crate::s3::checksum::Checksum;
use crate::s3::classify::Call;
use crate::s3::framer::Framer;
use crate::s3::payload::{Payload, missing_length};
use crate::s3::{ErrorCode, S3Error};

/// An upload up to this size is checked whole before the store hears of it. An empty one has no last byte to hold back.
const BUFFERED_BYTES: u64 = 64 << 10;
/// versitygw computes this checksum for every object anyway, so adding it changes nothing that is stored.
const ADDED_TRAILER: &str = "x-amz-checksum-crc64nvme";
const AWS_CHUNKED: &str = "aws-chunked";

pub struct UploadPlan {
    pub request: StoreRequest,
    pub payload: Payload,
    pub transfer: Transfer,
    /// Whether the store gets the caller's checksums. The gateway checks them either way.
    pub sends_checksums: bool,
    /// Whether If-Match and If-None-Match must be checked when the data ends, since the store may not.
    pub checks_conditions: bool,
}

pub enum Transfer {
    Buffered,
    Streamed,
    /// The data streams in `aws-chunked` framing, with a checksum as its trailer.
    Framed(Framer),
}

impl StoreView<'_> {
    pub async fn plan_upload(&self, call: &Call, mut payload: Payload) -> Result<UploadPlan, S3Error> {
        let length = payload.length.ok_or_else(|| missing_length("Content-Length"))?;
        let streams = length > BUFFERED_BYTES;
        if streams {
            self.check_write_conditions(&call.target, &call.headers).await?;
        }
        // Content-MD5 is left to the store, which computes that hash anyway.
        payload.expect(&call.headers, |name| name != "content-md5");
        let capabilities = &self.guards.capabilities;
        let mut request = StoreRequest::of(call);
        let headers = &mut request.headers;
        let encodings = keep_object_encodings(headers);
        let in_trailer = payload.trailer.as_deref().and_then(checksums::algorithm_of);
        let sends_checksums = capabilities.gets_checksums(call, in_trailer.into_iter());
        if !sends_checksums {
            checksums::refuse_unknown(headers)?;
            remove_headers(headers, is_checksum);
        }
        let transfer = if !streams {
            Transfer::Buffered
        } else if capabilities.takes_trailers()
            && let Some(trailer) = choose_trailer(capabilities.kind(), call, headers, &mut payload, sends_checksums)
        {
            // The other stores go by the payload hash, and would keep the word with the object.
            if capabilities.kind().has(Quirk::NeedsAwsChunked) {
                set_header(headers, "content-encoding", &[&[AWS_CHUNKED.into()], &encodings[..]].concat().join(","));
            }
            Transfer::Framed(announce_trailer(headers, &trailer, length)?)
        } else {
            headers.insert(header::CONTENT_LENGTH, length.into());
            Transfer::Streamed
        };
        let passes_trailer = match transfer {
            // The trailer's value becomes a header once it has arrived.
            Transfer::Buffered => sends_checksums && payload.trailer.is_some(),
            Transfer::Streamed => false,
            Transfer::Framed(_) => true,
        };
        if !passes_trailer
            && !headers.is_empty()
            && !headers.keys().any(|name| name.as_str().starts_with(CHECKSUM_PREFIX))
        {
            headers.remove(SDK_ALGORITHM);
        }
        let checks_conditions = self.write_guard(&call.headers).is_some();
        Ok(UploadPlan { request, payload, transfer, sends_checksums, checks_conditions })
    }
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

/// Gives the checksum that is to follow a streamed body to the store.
fn choose_trailer(
    kind: StoreKind,
    call: &Call,
    headers: &HeaderMap,
    payload: &mut Payload,
    sends_checksums: bool,
) -> Option<String> {
    let clients = payload.trailer.clone().filter(|_| sends_checksums);
    let store_can_check =
        clients.is_some() || payload.signed_hash().is_some() || headers.keys().any(|name| is_checksum(name.as_str()));
    // A relay may turn a reset into the FIN on which such a store commits. A missing trailer gets through.
    if !store_can_check && kind.has(Quirk::CommitsCutUploads) && call.operation.step == Some(Step::Whole) {
        payload.add_trailer(ADDED_TRAILER);
        return Some(ADDED_TRAILER.into());
    }
    clients
}

fn announce_trailer(headers: &mut HeaderMap, name: &str, length: u64) -> Result<Framer, S3Error> {
    let framer = Framer::new(name.into(), length);
    let value_length = Checksum::named(name).map_or(0, |checksum| checksum.finish().len());
    let framed =
        framer.length(value_length).ok_or_else(|| ErrorCode::EntityTooLarge.because("the upload is too large"))?;
    set_header(headers, "x-amz-trailer", name);
    headers.insert("x-amz-decoded-content-length", length.into());
    headers.insert(header::CONTENT_LENGTH, framed.into());
    Ok(framer)
}
