//! Checking a request's body against all that the client said about it.

use std::sync::Arc;
use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::Relaxed;

use aws_lc_rs::digest::{Context, SHA256};
use bytes::Bytes;
use http::HeaderMap;

use super::checksum::Checksum;
use super::chunked::Decoder;
use super::{ErrorCode, S3Error};
use crate::message;
use crate::signature::v4::{Chain, UNSIGNED_PAYLOAD};
use crate::text::quote;

pub const UNSIGNED_WITH_TRAILER: &str = "STREAMING-UNSIGNED-PAYLOAD-TRAILER";
const SIGNED_CHUNKS: &str = "STREAMING-AWS4-HMAC-SHA256-PAYLOAD";
const SIGNED_WITH_TRAILER: &str = "STREAMING-AWS4-HMAC-SHA256-PAYLOAD-TRAILER";

pub struct Payload {
    /// The length is that of the data, without framing. It is unknown for a body that is only HTTP-chunked.
    pub length: Option<u64>,
    /// The trailer is named after the checksum that follows the data.
    pub trailer: Option<String>,
    received: u64,
    /// The count of the data that has arrived is kept here too, where it outlasts a cut.
    pub counter: Option<Arc<AtomicU64>>,
    decoder: Option<Box<Decoder>>,
    signed_hash: Option<(Box<Context>, String)>,
    /// Each checksum comes with its name and, unless it is the trailer, the value that it must reach.
    checksums: Vec<(String, Checksum, Option<String>)>,
    /// This checksum is for a trailer that the client did not send.
    added: Option<Box<Checksum>>,
}

/// The values of the trailer that the client sent, and of one that was added in its place.
#[derive(Default)]
pub struct Trailers {
    pub sent: Option<String>,
    pub added: Option<String>,
}

impl Payload {
    /// Describes data that nothing signs or frames.
    pub fn plain(length: Option<u64>) -> Self {
        Self {
            length,
            trailer: None,
            received: 0,
            counter: None,
            decoder: None,
            signed_hash: None,
            checksums: Vec::new(),
            added: None,
        }
    }

    /// Describes a request's body by its headers. `form` is the request's `x-amz-content-sha256`.
    pub fn new(form: &str, headers: &HeaderMap, chain: impl FnOnce() -> Option<Chain>) -> Result<Self, S3Error> {
        let has = |name: &str| message::header(headers, name).is_some();
        let header = |name: &str| message::header_text(headers, name);
        let number = |name: &str| header(name).and_then(|text| text.parse::<u64>().ok());
        let mut payload = Self::plain(None);
        match form {
            UNSIGNED_PAYLOAD => {}
            UNSIGNED_WITH_TRAILER => payload.decoder = Some(Decoder::new(None).into()),
            SIGNED_CHUNKS | SIGNED_WITH_TRAILER => {
                payload.decoder = Some(
                    Decoder::new(Some(chain().ok_or_else(|| S3Error::invalid("signed chunks need SigV4"))?)).into(),
                )
            }
            _ if form.len() == 64 && form.bytes().all(|byte| byte.is_ascii_hexdigit()) => {
                payload.signed_hash = Some((Box::new(Context::new(&SHA256)), form.to_ascii_lowercase()));
            }
            _ => {
                return Err(S3Error::invalid(format!(
                    "x-amz-content-sha256 {} is neither a SHA-256 nor a known form",
                    quote(form)
                )));
            }
        }
        payload.length = match &payload.decoder {
            Some(_) => Some(
                number("x-amz-decoded-content-length").ok_or_else(|| missing_length("x-amz-decoded-content-length"))?,
            ),
            // Passing this on would store the framing as if it were the object.
            None if has("x-amz-decoded-content-length") || has("x-amz-trailer") => {
                return Err(S3Error::invalid(
                    "the headers announce an aws-chunked body, but x-amz-content-sha256 names no STREAMING- form",
                ));
            }
            None if has("transfer-encoding") => None,
            None => Some(number("content-length").unwrap_or(0)),
        };
        if let Some(name) = header("x-amz-trailer").map(str::to_ascii_lowercase) {
            let checksum = Checksum::named(&name).filter(|_| name.starts_with("x-amz-") && form != SIGNED_CHUNKS);
            let checksum = checksum.ok_or_else(|| {
                S3Error::unsupported(format!("the trailer {} is not supported on this body", quote(&name)))
            })?;
            payload.checksums.push((name.clone(), checksum, None));
            payload.trailer = Some(name);
        }
        Ok(payload)
    }

    /// Adds to the checks the checksums among `headers` that `wanted` picks.
    pub fn expect(&mut self, headers: &HeaderMap, wanted: impl Fn(&str) -> bool) {
        for (name, value) in headers.iter().filter(|(name, _)| wanted(name.as_str())) {
            let value = || String::from_utf8_lossy(value.as_bytes()).into_owned();
            self.checksums
                .extend(Checksum::named(name.as_str()).map(|checksum| (name.to_string(), checksum, Some(value()))));
        }
    }

    /// Adds a checksum to a body that has none, to follow it as a trailer.
    pub fn add_trailer(&mut self, name: &str) {
        self.added = Checksum::named(name).map(Box::new);
    }

    /// Gives the hash that the client signed, which the store can check too.
    pub fn signed_hash(&self) -> Option<&str> {
        self.signed_hash.as_ref().map(|(_, hash)| hash.as_str())
    }

    pub fn is_complete(&self) -> bool {
        self.length == Some(self.received)
    }

    /// Takes from `input` up to the next piece of data. Gives `None` once `input` is used up.
    pub fn next(&mut self, input: &mut Bytes) -> Result<Option<Bytes>, S3Error> {
        let data = match &mut self.decoder {
            Some(decoder) => decoder.next(input)?,
            None => Some(std::mem::take(input)).filter(|data| !data.is_empty()),
        };
        let Some(data) = data else { return Ok(None) };
        self.received += data.len() as u64;
        if self.length.is_some_and(|length| self.received > length) {
            return Err(ErrorCode::IncompleteBody.because("the body is longer than its declared length"));
        }
        self.counter.iter().for_each(|counter| counter.store(self.received, Relaxed));
        self.signed_hash.iter_mut().for_each(|(hash, _)| hash.update(&data));
        self.checksums.iter_mut().for_each(|(_, checksum, _)| checksum.update(&data));
        self.added.iter_mut().for_each(|checksum| checksum.update(&data));
        Ok(Some(data))
    }

    /// Returns the trailer's value, once every check has passed.
    pub fn finish(self) -> Result<Trailers, S3Error> {
        let trailer = self.decoder.map(|decoder| decoder.finish(self.trailer.as_deref())).transpose()?.flatten();
        if self.length.is_some_and(|length| length != self.received) {
            return Err(cut_short());
        }
        if self.signed_hash.is_some_and(|(hash, signed)| const_hex::encode(hash.finish()) != signed) {
            return Err(ErrorCode::Sha256Mismatch.because("the body does not match its x-amz-content-sha256"));
        }
        for (name, checksum, given) in self.checksums {
            if Some(&checksum.finish()) != given.as_ref().or(trailer.as_ref()) {
                return Err(ErrorCode::BadDigest.because(format!("the body does not match its {name}")));
            }
        }
        Ok(Trailers { sent: trailer, added: self.added.map(|checksum| checksum.finish()) })
    }
}

pub fn cut_short() -> S3Error {
    ErrorCode::IncompleteBody.because("the body ended before its declared length")
}

pub fn missing_length(header: &str) -> S3Error {
    ErrorCode::MissingContentLength.because(format!("the upload needs a {header} header"))
}
