//! The server's keys, and sealing with them.

use aws_lc_rs::{aead, hmac};
use base64::prelude::*;
use jiff::{SignedDuration, Timestamp};
use secrecy::{ExposeSecret, SecretString};
use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};

use super::{CryptoError, expose, random};
use crate::text::time::{Saturating, epoch_seconds, optional_epoch_seconds};

const RING_VERSION: u32 = 1;
const SEAL_VERSION: u8 = 1;
/// A retired key lasts for the longest session, and an hour more for a replica that learnt of the rotation late.
const RETIRED_KEY_LIFETIME: SignedDuration = SignedDuration::from_hours(7 * 24 + 1);
/// Shorter records stay plain, since they fit anywhere and compressing costs more than all the rest.
const COMPRESS_ABOVE: usize = 2048;
const PLAIN: u8 = 0;
const DEFLATED: u8 = 1;

/// The purpose of a sealed value. One kind never opens as another.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Purpose {
    Session,
    ChildSession,
    AccessKey,
    LoginState,
    Cookie,
    TerminalCode,
    TerminalLogin,
}

impl Purpose {
    fn label(self) -> &'static str {
        match self {
            Self::Session => "session",
            Self::ChildSession => "child-session",
            Self::AccessKey => "access-key",
            Self::LoginState => "login-state",
            Self::Cookie => "cookie",
            Self::TerminalCode => "terminal-code",
            Self::TerminalLogin => "terminal-login",
        }
    }
}

#[derive(Clone, Copy, Debug, PartialEq, thiserror::Error)]
pub enum OpenError {
    #[error("it is malformed, altered or belongs to other credentials")]
    Invalid,
    /// Another replica may have seen a rotation first.
    #[error("it is altered, or was sealed with a key that this server does not have")]
    NewerKey,
    #[error("the key that sealed it has been withdrawn")]
    Withdrawn,
}

/// The credentials that a rotation ends, beside starting to seal with a new key.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Rotation {
    Nothing,
    Sessions,
    SessionsAndAccessKeys,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
struct Key {
    id: u32,
    #[serde(serialize_with = "expose")]
    secret: SecretString,
    #[serde(with = "epoch_seconds")]
    created: Timestamp,
    /// After this time the key opens access keys only.
    #[serde(default, with = "optional_epoch_seconds", skip_serializing_if = "Option::is_none")]
    sessions_until: Option<Timestamp>,
}

#[derive(Serialize, Deserialize)]
struct Stored {
    version: u32,
    keys: Vec<Key>,
}

#[derive(Clone, Debug)]
pub struct KeyRing {
    /// The keys are oldest first, and the last one seals.
    keys: Vec<(Key, hmac::Key)>,
}

impl KeyRing {
    pub fn generate(now: Timestamp) -> Result<Self, CryptoError> {
        Self { keys: Vec::new() }.rotated(Rotation::Nothing, now)
    }

    pub fn rotated(mut self, ends: Rotation, now: Timestamp) -> Result<Self, CryptoError> {
        let id = self.current_id().checked_add(1).ok_or(CryptoError)?;
        for (key, _) in &mut self.keys {
            key.sessions_until = match ends {
                Rotation::Nothing => key.sessions_until.or(Some(now.plus(RETIRED_KEY_LIFETIME))),
                _ => Some(Timestamp::UNIX_EPOCH),
            };
        }
        if ends == Rotation::SessionsAndAccessKeys {
            self.keys.clear();
        }
        let secret = random::<32>()?;
        let key = Key { id, secret: BASE64_STANDARD.encode(secret).into(), created: now, sessions_until: None };
        self.keys.push((key, hmac::Key::new(hmac::HMAC_SHA256, &secret)));
        Ok(self)
    }

    pub fn parse(bytes: &[u8]) -> Result<Self, String> {
        // The parser's own message could quote a key.
        let stored: Stored =
            serde_json::from_slice(bytes).map_err(|_| "the key ring is damaged; restore it from a backup")?;
        if stored.version != RING_VERSION {
            return Err(format!("the key ring has version {}, which needs a newer bucketpass", stored.version));
        }
        let keys = stored.keys.into_iter().map(|key| {
            let secret = BASE64_STANDARD.decode(key.secret.expose_secret()).ok().filter(|secret| secret.len() == 32)?;
            Some((key, hmac::Key::new(hmac::HMAC_SHA256, &secret)))
        });
        let keys = keys.collect::<Option<Vec<_>>>().filter(|keys| !keys.is_empty());
        Ok(Self { keys: keys.ok_or("the key ring has no key, or a damaged one; restore it from a backup")? })
    }

    pub fn to_json(&self) -> Result<SecretString, CryptoError> {
        let stored = Stored { version: RING_VERSION, keys: self.keys.iter().map(|(key, _)| key.clone()).collect() };
        serde_json::to_string(&stored).map(Into::into).map_err(|_| CryptoError)
    }

    pub fn current_id(&self) -> u32 {
        self.keys.last().map_or(0, |(key, _)| key.id)
    }

    /// Names each key, oldest first. Unlike an id, a name does not recur in a ring that is made anew.
    pub fn key_names(&self) -> impl DoubleEndedIterator<Item = String> {
        self.keys.iter().map(|(_, root)| format!("{:.16}", hex::encode(derive(root, "key-name", &[]))))
    }

    /// Derives the secret of a WorkloadKey's pair, if the ring still has the key of that name.
    pub fn workload_secret(&self, key_name: &str, uid: &str, access_key_id: &str) -> Option<SecretString> {
        let ((_, root), _) = self.keys.iter().zip(self.key_names()).find(|(_, name)| name == key_name)?;
        Some(derive_secret(root, "workload-key", &format!("{access_key_id}{uid}")))
    }

    /// Encrypts `value`. It opens only for the same purpose and `context`.
    pub fn seal<T: Serialize>(&self, purpose: Purpose, context: &str, value: &T) -> Result<Sealed<'_>, CryptoError> {
        let (key, root) = self.keys.last().ok_or(CryptoError)?;
        let mut body = Vec::with_capacity(1024);
        serde_json::to_writer(&mut body, value).map_err(|_| CryptoError)?;
        if body.len() > COMPRESS_ABOVE {
            body = miniz_oxide::deflate::compress_to_vec(&body, 6);
            body.push(DEFLATED);
        } else {
            body.push(PLAIN);
        }
        let head = [&[SEAL_VERSION][..], &key.id.to_be_bytes(), &random::<16>()?].concat();
        let (cipher, nonce) = cipher(root, purpose, &head)?;
        cipher.seal_in_place_append_tag(nonce, aead::Aad::from(context), &mut body).map_err(|_| CryptoError)?;
        Ok(Sealed { text: BASE64_URL_SAFE_NO_PAD.encode([head, body].concat()), root })
    }

    pub fn open<T: DeserializeOwned>(
        &self,
        purpose: Purpose,
        context: &str,
        text: &str,
        now: Timestamp,
    ) -> Result<Opened<'_, T>, OpenError> {
        let mut bytes = BASE64_URL_SAFE_NO_PAD.decode(text).map_err(|_| OpenError::Invalid)?;
        let (head, body) = bytes.split_first_chunk_mut::<21>().ok_or(OpenError::Invalid)?;
        let [SEAL_VERSION, a, b, c, d, ..] = *head else { return Err(OpenError::Invalid) };
        let id = u32::from_be_bytes([a, b, c, d]);
        let Some((key, root)) = self.keys.iter().find(|(key, _)| key.id == id) else {
            return Err(match id.checked_sub(self.current_id()) {
                Some(1..=3) => OpenError::NewerKey,
                None if id > 0 => OpenError::Withdrawn,
                _ => OpenError::Invalid,
            });
        };
        let (cipher, nonce) = cipher(root, purpose, head).map_err(|_| OpenError::Invalid)?;
        let plain = cipher.open_in_place(nonce, aead::Aad::from(context), body).map_err(|_| OpenError::Invalid)?;
        let until = key.sessions_until.filter(|_| purpose != Purpose::AccessKey).unwrap_or(Timestamp::MAX);
        if now >= until {
            return Err(OpenError::Withdrawn);
        }
        let value = match plain.split_last() {
            Some((&PLAIN, json)) => serde_json::from_slice(json).ok(),
            Some((&DEFLATED, packed)) => miniz_oxide::inflate::decompress_to_vec_with_limit(packed, 4 << 20)
                .ok()
                .and_then(|json| serde_json::from_slice(&json).ok()),
            _ => None,
        };
        Ok(Opened { value: value.ok_or(OpenError::Invalid)?, until, root })
    }
}

pub struct Sealed<'a> {
    pub text: String,
    root: &'a hmac::Key,
}

pub struct Opened<'a, T> {
    pub value: T,
    /// Its key stops opening it at this time.
    pub until: Timestamp,
    root: &'a hmac::Key,
}

impl Sealed<'_> {
    pub fn secret_key(&self, access_key_id: &str) -> SecretString {
        secret_key(self.root, access_key_id)
    }
}

impl<T> Opened<'_, T> {
    pub fn secret_key(&self, access_key_id: &str) -> SecretString {
        secret_key(self.root, access_key_id)
    }
}

fn derive(root: &hmac::Key, label: &str, input: &[u8]) -> hmac::Tag {
    hmac::sign(root, &[label.as_bytes(), &[0], input].concat())
}

fn secret_key(root: &hmac::Key, access_key_id: &str) -> SecretString {
    derive_secret(root, "secret-key", access_key_id)
}

fn derive_secret(root: &hmac::Key, label: &str, input: &str) -> SecretString {
    let mut text = const_hex::encode(derive(root, label, input.as_bytes()));
    text.truncate(40);
    text.into()
}

/// Each value gets a key of its own from its random salt, so there is no nonce to repeat however many are sealed.
fn cipher(root: &hmac::Key, purpose: Purpose, head: &[u8]) -> Result<(aead::LessSafeKey, aead::Nonce), CryptoError> {
    let key = aead::UnboundKey::new(&aead::AES_256_GCM, derive(root, purpose.label(), head).as_ref())
        .map_err(|_| CryptoError)?;
    Ok((aead::LessSafeKey::new(key), aead::Nonce::assume_unique_for_key([0; 12])))
}
