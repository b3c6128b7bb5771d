//! [AWS Signature Version 4](https://docs.aws.amazon.com/AmazonS3/latest/API/sig-v4-header-based-auth.html) as S3 uses
//! it, for checking requests and for signing them.
//!
//! The aws-sigv4 crate only signs, and derives its key anew for each request. Checking needs the same canonical form,
//! so one small implementation serves both.

mod claimed;
#[cfg(test)]
pub mod tests;

use std::cell::RefCell;
use std::ops::Range;
use std::sync::Arc;

use arc_swap::ArcSwapOption;
use aws_lc_rs::digest;
use hmac::{Hmac, KeyInit, Mac};
use http::header::{AUTHORIZATION, CONTENT_LENGTH, InvalidHeaderValue, TRANSFER_ENCODING};
use http::{HeaderMap, HeaderName, HeaderValue, Method};
use jiff::Timestamp;
use secrecy::{ExposeSecret, SecretString};
use sha2::{Digest, Sha256};

pub use claimed::{Claimed, SignatureError};
pub(super) use claimed::{MAX_SKEW, check_scope, parse_date, spellings};

pub(super) use crate::credentials::same as same_signature;
use crate::message::header_values;
use crate::message::query::{Params, canonical_query};
use crate::text::split_at_ascii;

pub const ALGORITHM: &str = "AWS4-HMAC-SHA256";
pub const EMPTY_SHA256: &str = "e3b0c44298fc1c149afbf4c8996fb92427ae41e4649b934ca495991b7852b855";
pub const UNSIGNED_PAYLOAD: &str = "UNSIGNED-PAYLOAD";

pub(super) const DATE: HeaderName = HeaderName::from_static("x-amz-date");
pub(super) const PAYLOAD_HASH: HeaderName = HeaderName::from_static("x-amz-content-sha256");
pub(super) const TOKEN: HeaderName = HeaderName::from_static("x-amz-security-token");

pub fn sha256_hex(bytes: &[u8]) -> String {
    const_hex::encode(digest::digest(&digest::SHA256, bytes))
}

/// A SHA-256 in hex. A request needs four, and this takes no allocation.
pub type Hex = const_hex::Buffer<32>;

fn hex_of(hash: impl Into<[u8; 32]>) -> Hex {
    let mut text = Hex::new();
    text.format(&hash.into());
    text
}

/// Writes a time in the form `20130524T000000Z`.
pub fn amz_date(now: Timestamp) -> String {
    now.to_string().replace(['-', ':'], "")
}

/// Each thread writes the date once a second.
fn date_header(now: Timestamp) -> Result<HeaderValue, InvalidHeaderValue> {
    thread_local!(static LATEST: RefCell<Option<(Timestamp, HeaderValue)>> = const { RefCell::new(None) });
    LATEST.with_borrow_mut(|latest| match latest {
        Some((second, date)) if *second == now => Ok(date.clone()),
        _ => Ok(latest.insert((now, amz_date(now).parse()?)).1.clone()),
    })
}

/// The parts of a request that its signature covers.
pub struct Canonical<'a> {
    pub method: &'a Method,
    /// The path and the query are already encoded.
    pub path: &'a str,
    pub query: &'a str,
    pub headers: &'a HeaderMap,
    /// The names are in lower case, and joined by `;`.
    pub signed_headers: &'a str,
    pub payload_hash: &'a str,
}

impl Canonical<'_> {
    /// Each thread reuses one buffer, since with a session token the text is too long for a quick allocation.
    fn hash(&self) -> Hex {
        thread_local!(static TEXT: RefCell<Vec<u8>> = const { RefCell::new(Vec::new()) });
        TEXT.with_borrow_mut(|text| {
            text.clear();
            self.write(text);
            hex_of(Sha256::digest(text))
        })
    }

    fn write(&self, text: &mut Vec<u8>) {
        for line in [self.method.as_str(), self.path, self.query] {
            text.extend_from_slice(line.as_bytes());
            text.push(b'\n');
        }
        for name in split_at_ascii(self.signed_headers, b';') {
            text.extend_from_slice(name.as_bytes());
            text.push(b':');
            // Proxies drop a length of 0.
            if name == "content-length"
                && !self.headers.contains_key(CONTENT_LENGTH)
                && !self.headers.contains_key(TRANSFER_ENCODING)
            {
                text.push(b'0');
            }
            for (index, value) in header_values(self.headers, name).enumerate() {
                if index > 0 {
                    text.push(b',');
                }
                push_trimmed(text, value.as_bytes());
            }
            text.push(b'\n');
        }
        for line in [self.signed_headers, self.payload_hash] {
            text.push(b'\n');
            text.extend_from_slice(line.as_bytes());
        }
    }
}

fn push_trimmed(text: &mut Vec<u8>, value: &[u8]) {
    // A session token is long and has no spaces, and this scan is many times faster than the split.
    if !value.iter().fold(false, |found, byte| found | (*byte <= b' ')) {
        return text.extend_from_slice(value);
    }
    for (index, word) in value.split(u8::is_ascii_whitespace).filter(|word| !word.is_empty()).enumerate() {
        if index > 0 {
            text.push(b' ');
        }
        text.extend_from_slice(word);
    }
}

/// A secret key's derivative for one day, region and service.
pub struct SigningKey {
    /// The scope looks like `20130524/us-east-1/s3/aws4_request`.
    pub scope: String,
    key: Key,
}

/// RustCrypto's HMAC key. That of aws-lc takes over a KiB for each caller, and is copied for each signature.
type Key = Hmac<Sha256>;

/// Makes an HMAC key. `new_from_slice` does the same, but returns an error that it never has and that every caller
/// would carry.
fn key_from(secret: &[u8]) -> Key {
    // A key is padded to the block, and hashed first if it is longer (RFC 2104, section 2).
    let hash = (secret.len() > 64).then(|| Sha256::digest(secret));
    let mut block = [0; 64];
    block.iter_mut().zip(hash.as_deref().unwrap_or(secret)).for_each(|(slot, byte)| *slot = *byte);
    Key::new(&block.into())
}

fn hmac(key: &Key, text: &str) -> [u8; 32] {
    key.clone().chain_update(text).finalize().into_bytes().into()
}

impl SigningKey {
    /// Signs `lines` under the heading of `algorithm`, the time and the scope.
    pub fn sign(&self, algorithm: &str, amz_date: &str, lines: &[&str]) -> Hex {
        let mut mac = self.key.clone().chain_update(algorithm);
        for line in [amz_date, &self.scope].iter().chain(lines) {
            mac.update(b"\n");
            mac.update(line.as_bytes());
        }
        hex_of(mac.finalize().into_bytes())
    }

    pub(super) fn sign_text(&self, text: &str) -> String {
        const_hex::encode(hmac(&self.key, text))
    }

    pub fn sign_request(&self, amz_date: &str, request: &Canonical<'_>) -> Hex {
        self.sign(ALGORITHM, amz_date, &[request.hash().as_str()])
    }
}

/// The signatures of a body's chunks. Each covers the one before it, back to the request's own.
pub struct Chain {
    pub key: Arc<SigningKey>,
    pub amz_date: String,
    pub previous: String,
}

impl Chain {
    /// Whether `given` is the next signature.
    #[must_use]
    pub fn advance(&mut self, algorithm: &str, hashes: &[&str], given: &str) -> bool {
        self.previous =
            self.key.sign(algorithm, &self.amz_date, &[&[self.previous.as_str()], hashes].concat()).as_str().into();
        same_signature(&self.previous, given)
    }
}

/// A secret key, which remembers its latest derivative.
pub struct Secret {
    text: SecretString,
    latest: ArcSwapOption<SigningKey>,
}

impl Secret {
    pub fn new(text: SecretString) -> Self {
        Self { text, latest: ArcSwapOption::empty() }
    }

    pub(super) fn bytes(&self) -> &[u8] {
        self.text.expose_secret().as_bytes()
    }

    pub fn signing_key(&self, scope: &str) -> Arc<SigningKey> {
        if let Some(key) = self.latest.load_full().filter(|key| key.scope == scope) {
            return key;
        }
        let first = key_from(format!("AWS4{}", self.text.expose_secret()).as_bytes());
        let derived = scope.split('/').fold(first, |parent, part| key_from(&hmac(&parent, part)));
        let derived = Arc::new(SigningKey { scope: scope.into(), key: derived });
        self.latest.store(Some(derived.clone()));
        derived
    }
}

/// A key that signs requests, by header or in the query.
pub struct Signer {
    pub access_key_id: String,
    pub secret: Secret,
    pub region: String,
}

impl Signer {
    /// Only the day changes in the scopes of this secret's keys.
    fn key_for(&self, amz_date: &str) -> Arc<SigningKey> {
        let day = amz_date.get(..8).unwrap_or_default();
        let of_day = self.secret.latest.load_full().filter(|key| key.scope.starts_with(day));
        of_day.unwrap_or_else(|| self.secret.signing_key(&[day, &self.region, "s3/aws4_request"].join("/")))
    }

    /// Gives the query of a URL that gets `path` from `host` while it is `valid`.
    pub fn presign(&self, host: &HeaderValue, path: &str, mut params: Params, valid: Range<Timestamp>) -> String {
        let date = amz_date(valid.start);
        let key = self.key_for(&date);
        let own = [
            ("X-Amz-Algorithm", ALGORITHM.into()),
            ("X-Amz-Credential", format!("{}/{}", self.access_key_id, key.scope)),
            ("X-Amz-Date", date.clone()),
            ("X-Amz-Expires", valid.end.duration_since(valid.start).as_secs().to_string()),
            ("X-Amz-SignedHeaders", "host".into()),
        ];
        params.extend(own.map(|(name, value)| (name.into(), value)));
        let query = canonical_query(&params);
        let request = Canonical {
            method: &Method::GET,
            path,
            query: &query,
            headers: &HeaderMap::from_iter([(http::header::HOST, host.clone())]),
            signed_headers: "host",
            payload_hash: UNSIGNED_PAYLOAD,
        };
        format!("{query}&X-Amz-Signature={}", key.sign_request(&date, &request).as_str())
    }

    /// Adds the date, the payload hash and the signature to `headers`, which must hold `host`.
    pub fn sign(
        &self,
        (method, path, query): (&Method, &str, &str),
        headers: &mut HeaderMap,
        payload_hash: &str,
        now: Timestamp,
    ) -> Result<(), InvalidHeaderValue> {
        let date_header = date_header(now)?;
        let date = date_header.to_str().unwrap_or_default();
        headers.insert(DATE, date_header.clone());
        headers.insert(PAYLOAD_HASH, payload_hash.parse()?);
        let is_signed =
            |name: &&str| name.starts_with("x-amz-") || ["host", "content-md5", "content-type"].contains(name);
        let mut names: smallvec::SmallVec<[&str; 8]> =
            headers.keys().map(|name| name.as_str()).filter(is_signed).collect();
        names.sort_unstable();
        let signed_headers = names.join(";");
        drop(names);
        let key = self.key_for(date);
        let signature = key.sign_request(
            date,
            &Canonical { method, path, query, headers, signed_headers: &signed_headers, payload_hash },
        );
        let parts = [
            ALGORITHM,
            " Credential=",
            &self.access_key_id,
            "/",
            &key.scope,
            ", SignedHeaders=",
            &signed_headers,
            ", Signature=",
            signature.as_str(),
        ];
        headers.insert(AUTHORIZATION, parts.concat().try_into()?);
        Ok(())
    }
}
