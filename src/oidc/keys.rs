//! A provider's signing keys.
//!
//! This calls aws-lc-rs itself rather than through jsonwebtoken, which lacks ES512 (Kubernetes may use it)
//! and rebuilds the RSA key for every token.

use aws_lc_rs::signature::{self as sig, ParsedPublicKey, RsaParameters, RsaPublicKeyComponents};
use base64::prelude::*;
use serde_json::Value;

use crate::text::quote;

const RSA: [(&str, &RsaParameters); 6] = [
    ("RS256", &sig::RSA_PKCS1_2048_8192_SHA256),
    ("RS384", &sig::RSA_PKCS1_2048_8192_SHA384),
    ("RS512", &sig::RSA_PKCS1_2048_8192_SHA512),
    ("PS256", &sig::RSA_PSS_2048_8192_SHA256),
    ("PS384", &sig::RSA_PSS_2048_8192_SHA384),
    ("PS512", &sig::RSA_PSS_2048_8192_SHA512),
];

pub(super) fn is_supported(algorithm: &str) -> bool {
    RSA.iter().any(|(name, _)| *name == algorithm)
        || ["ES256", "ES384", "ES512", "EdDSA", "Ed25519"].contains(&algorithm)
}

#[derive(Debug)]
struct Key {
    id: Option<String>,
    /// One for each algorithm that the key may be used with.
    verifiers: Vec<(&'static str, ParsedPublicKey)>,
}

#[derive(Debug, Default)]
pub struct KeySet {
    keys: Vec<Key>,
    /// The keys that cannot be used, each with the reason.
    pub skipped: Vec<String>,
}

impl KeySet {
    /// Reads key by key, so that one of a new kind spoils no other.
    pub fn parse(document: &Value) -> Result<Self, String> {
        let mut set = Self::default();
        for key in document.get("keys").and_then(Value::as_array).ok_or("it has no list of keys")? {
            let id = key.get("kid").and_then(Value::as_str);
            match verifiers(key) {
                Ok(verifiers) => set.keys.push(Key { id: id.map(String::from), verifiers }),
                Err(why) => set.skipped.push(format!("key {} is skipped: {why}", quote(id.unwrap_or_default()))),
            }
        }
        set.skipped.sort();
        Ok(set)
    }

    pub fn is_empty(&self) -> bool {
        self.keys.is_empty()
    }

    fn named(&self, id: Option<&str>) -> impl Iterator<Item = &Key> {
        self.keys.iter().filter(move |key| id.is_none() || key.id.is_none() || key.id.as_deref() == id)
    }

    pub(super) fn has(&self, id: Option<&str>) -> bool {
        self.named(id).next().is_some()
    }

    pub(super) fn verify(
        &self,
        id: Option<&str>,
        algorithm: &str,
        message: &[u8],
        signature: &[u8],
    ) -> Result<(), String> {
        let fitting = || self.named(id).flat_map(|key| &key.verifiers).filter(|(name, _)| *name == algorithm);
        if fitting().any(|(_, key)| key.verify_sig(message, signature).is_ok()) {
            Ok(())
        } else if !self.has(id) {
            Err(format!(
                "the token's signing key (kid {}) is not one of the provider's keys",
                quote(id.unwrap_or_default())
            ))
        } else if fitting().next().is_none() {
            Err(format!("the token's algorithm {algorithm} does not fit the provider's key"))
        } else {
            Err("the token's signature is not valid".into())
        }
    }
}

fn verifiers(key: &Value) -> Result<Vec<(&'static str, ParsedPublicKey)>, String> {
    let text = |name: &str| key.get(name).and_then(Value::as_str);
    // Some providers pad, or use the standard alphabet.
    let bytes = |name: &str| {
        let encoded = text(name).map(|text| text.trim_end_matches('=').replace('+', "-").replace('/', "_"));
        let decoded = encoded.and_then(|text| BASE64_URL_SAFE_NO_PAD.decode(text).ok());
        decoded.ok_or_else(|| format!("its {name} is missing or not base64url"))
    };
    let number =
        |name: &str| bytes(name).map(|bytes| bytes.into_iter().skip_while(|byte| *byte == 0).collect::<Vec<u8>>());
    let point = |size: usize| -> Result<Vec<u8>, String> {
        let pad = |digits: Vec<u8>| [vec![0; size.saturating_sub(digits.len())], digits].concat();
        Ok([vec![4], pad(number("x")?), pad(number("y")?)].concat())
    };
    let operations = key.get("key_ops").and_then(Value::as_array);
    if text("use").is_some_and(|purpose| purpose != "sig")
        || operations.is_some_and(|all| !all.contains(&"verify".into()))
    {
        return Err("it is not for signatures".into());
    }
    let parsed = match (text("kty").unwrap_or_default(), text("crv").unwrap_or_default()) {
        ("RSA", _) => {
            let components = RsaPublicKeyComponents { n: number("n")?, e: number("e")? };
            if !(256..=1024).contains(&components.n.len()) {
                return Err("an RSA key needs 2,048 to 8,192 bits".into());
            }
            RSA.iter().map(|(name, parameters)| (*name, components.to_parsed_public_key(parameters))).collect()
        }
        ("EC", "P-256") => vec![("ES256", ParsedPublicKey::new(&sig::ECDSA_P256_SHA256_FIXED, point(32)?))],
        ("EC", "P-384") => vec![("ES384", ParsedPublicKey::new(&sig::ECDSA_P384_SHA384_FIXED, point(48)?))],
        ("EC", "P-521") => vec![("ES512", ParsedPublicKey::new(&sig::ECDSA_P521_SHA512_FIXED, point(66)?))],
        ("OKP", "Ed25519") => {
            let x = bytes("x")?;
            ["EdDSA", "Ed25519"].map(|name| (name, ParsedPublicKey::new(&sig::ED25519, &x))).into()
        }
        (kind, curve) => return Err(format!("its type {} is not supported", quote(format!("{kind} {curve}").trim()))),
    };
    let verifiers: Vec<_> = parsed
        .into_iter()
        .filter(|(name, _)| text("alg").is_none_or(|algorithm| algorithm == *name))
        .map(|(name, key)| key.map(|key| (name, key)).map_err(|_| "it is not a valid public key"))
        .collect::<Result<_, _>>()?;
    if verifiers.is_empty() {
        return Err(format!("its algorithm {} is not supported", quote(text("alg").unwrap_or_default())));
    }
    Ok(verifiers)
}
