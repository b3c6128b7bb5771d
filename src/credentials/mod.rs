//! The credentials that bucketpass hands out and stores, and the key ring that seals it. `FORMATS.md` describes
//! each format.

mod keyring;
mod records;
mod storage;
#[cfg(test)]
mod tests;

use aws_lc_rs::{constant_time, digest, rand};
use base64::prelude::*;
use jiff::Timestamp;
use secrecy::{ExposeSecret, SecretString};
use serde::{Deserialize, Serialize, Serializer};

use crate::text::time::timestamp;

pub use keyring::{KeyRing, OpenError, Opened, Purpose, Rotation, Sealed};
pub use records::{AccessKey, ChildSession, Decided, Grant, Identity, Login, Narrowing, Parent, Session, Trimmed};
pub use storage::{KeyStorage, KeyStorageError, StoredKey};

pub const KEY_RING_SECRET: &str = "bucketpass-keyring";
pub const ACCESS_KEY_SECRET_PREFIX: &str = "bucketpass-key-";
/// The `type` of every Secret that bucketpass owns starts with this.
pub const SECRET_TYPE_PREFIX: &str = "bucketpass.dev/";

const SESSION_ID_PREFIX: &str = "BPS";
const KEY_ID_PREFIX: &str = "BPK";
const BASE32: &[u8; 32] = b"ABCDEFGHIJKLMNOPQRSTUVWXYZ234567";

#[derive(Clone, Copy, Debug, PartialEq, thiserror::Error)]
#[error("the system's cryptography failed")]
pub struct CryptoError;

/// A session as its holder gets it, in the shape of AWS's `credential_process` output.
#[derive(Clone, Debug, Serialize, Deserialize)]
#[serde(rename_all = "PascalCase")]
pub struct Credentials {
    pub access_key_id: String,
    #[serde(serialize_with = "expose")]
    pub secret_access_key: SecretString,
    #[serde(serialize_with = "expose")]
    pub session_token: SecretString,
    pub expiration: Timestamp,
}

/// Serializes a secret, for the few fields that exist to carry one to its owner or into a sealed record.
pub fn expose<S: Serializer>(secret: &SecretString, out: S) -> Result<S::Ok, S::Error> {
    out.serialize_str(secret.expose_secret())
}

pub fn random<const N: usize>() -> Result<[u8; N], CryptoError> {
    let mut bytes = [0; N];
    rand::fill(&mut bytes).map(|()| bytes).map_err(|_| CryptoError)
}

/// Makes a text of 256 random bits that is fit for a URL.
pub fn random_text() -> Result<String, CryptoError> {
    Ok(BASE64_URL_SAFE_NO_PAD.encode(random::<32>()?))
}

pub fn sha256_text(bytes: &[u8]) -> String {
    BASE64_URL_SAFE_NO_PAD.encode(digest::digest(&digest::SHA256, bytes))
}

/// Compares in constant time.
pub fn same(a: &str, b: &str) -> bool {
    constant_time::verify_slices_are_equal(a.as_bytes(), b.as_bytes()).is_ok()
}

fn id(prefix: &str, digits: impl IntoIterator<Item = u8>) -> String {
    let digits = digits.into_iter().filter_map(|digit| BASE32.get(usize::from(digit % 32)));
    prefix.chars().chain(digits.map(|digit| char::from(*digit))).collect()
}

pub fn session_id() -> Result<String, CryptoError> {
    Ok(id(SESSION_ID_PREFIX, random::<17>()?))
}

pub fn is_session_id(id: &str) -> bool {
    id.starts_with(SESSION_ID_PREFIX)
}

/// Whether bucketpass could have made this access key id.
pub fn is_own_id(id: &str) -> bool {
    let digits = id.strip_prefix(SESSION_ID_PREFIX).or(id.strip_prefix(KEY_ID_PREFIX));
    digits.is_some_and(|digits| digits.len() == 17 && digits.bytes().all(|digit| BASE32.contains(&digit)))
}

/// Makes an access key's id. It starts with the time, so that a replica knows when an unknown key may just not have
/// reached it yet.
pub fn key_id(now: Timestamp) -> Result<String, CryptoError> {
    Ok(dated_id(now, random::<10>()?))
}

/// Derives the id of a WorkloadKey's pair. Whoever can write the status chooses the time, so that is not hashed: they
/// cannot search for the id of another's pair.
pub fn workload_key_id(uid: &str, issued: Timestamp) -> String {
    dated_id(issued, digest::digest(&digest::SHA256, uid.as_bytes()).as_ref().iter().copied().take(10))
}

fn dated_id(time: Timestamp, rest: impl IntoIterator<Item = u8>) -> String {
    id(KEY_ID_PREFIX, (0..7).rev().map(|place| (time.as_second() >> (5 * place)) as u8).chain(rest))
}

/// Reads when the access key of this id was made. Gives `None` for anything that is no such id.
pub fn key_id_time(id: &str) -> Option<Timestamp> {
    let digits = id.strip_prefix(KEY_ID_PREFIX).filter(|digits| digits.len() == 17)?;
    let digits: Vec<usize> =
        digits.bytes().map(|digit| BASE32.iter().position(|known| *known == digit)).collect::<Option<_>>()?;
    Some(timestamp(digits.iter().take(7).fold(0, |seconds, digit| seconds << 5 | *digit as i64)))
}
