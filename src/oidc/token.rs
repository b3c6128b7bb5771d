//! This module reads and checks a JWT (RFC 7519, section 7.2). OpenID Connect Core 1.0, section 3.1.3.7, has the checks
//! on an ID token.

use base64::prelude::*;
use jiff::{SignedDuration, Timestamp};
use serde_json::{Map, Value};

use super::{KeySet, OidcError, keys};
use crate::claims::Claims;
use crate::text::time::{Saturating, timestamp};
use crate::text::{json, quote, split_at_ascii};

/// A token of this size has room for some 1,000 groups.
const MAX_TOKEN_BYTES: usize = 128 << 10;
/// Clocks may disagree by this much (RFC 7519, sections 4.1.4 and 4.1.5).
const LEEWAY: SignedDuration = SignedDuration::from_secs(60);

/// A token that has been decoded and is not yet believed.
pub struct Token<'a> {
    pub header: Map<String, Value>,
    pub claims: Claims,
    signed: &'a str,
    signature: &'a str,
}

/// The audience that a token must be for.
pub struct Expected<'a> {
    pub audiences: &'a [String],
    pub audience_claim: &'a str,
}

#[cold]
fn invalid(message: impl Into<String>) -> OidcError {
    OidcError::Invalid(message.into())
}

/// Whether the token is encrypted, which shows in five parts and `enc` in its header (RFC 7516, section 9).
fn is_encrypted(text: &str) -> bool {
    let header = || json::parse(&BASE64_URL_SAFE_NO_PAD.decode(text.split('.').next()?).ok()?).ok();
    text.split('.').count() == 5 && header().is_some_and(|header| header.get("enc").is_some())
}

impl<'a> Token<'a> {
    pub fn parse(text: &'a str) -> Result<Self, OidcError> {
        if text.len() > MAX_TOKEN_BYTES {
            return Err(invalid("the token passes the limit of 128 KiB"));
        }
        let text = text.trim_start_matches('\u{feff}').trim();
        let mut parts = split_at_ascii(text, b'.');
        let (Some(header), Some(claims), Some(signature), None) =
            (parts.next(), parts.next(), parts.next(), parts.next())
        else {
            return Err(invalid(if is_encrypted(text) {
                "the token is encrypted (JWE); turn encryption off for this client at the provider, and keep signing on"
            } else {
                "the token is not a signed JWT: it needs three parts joined by dots"
            }));
        };
        let signed = text.get(..header.len() + 1 + claims.len()).unwrap_or_default();
        let decode = |part: &str, name: &str| {
            BASE64_URL_SAFE_NO_PAD.decode(part).map_err(|_| invalid(format!("the token's {name} is not base64url")))
        };
        let object = |part: &str, name: &str| match json::parse(&decode(part, name)?) {
            Ok(Value::Object(members)) => Ok(members),
            Ok(_) => Err(invalid(format!("the token's {name} is not a JSON object"))),
            Err(error) => Err(invalid(format!("the token's {name} is not valid JSON: {error}"))),
        };
        Ok(Self {
            header: object(header, "header")?,
            claims: Claims(object(claims, "payload")?),
            signature: decode(signature, "signature").map(|_| signature)?,
            signed,
        })
    }

    pub fn algorithm(&self) -> Result<&str, OidcError> {
        match json::find(&self.header, "alg").and_then(Value::as_str).unwrap_or("none") {
            _ if json::find(&self.header, "crit").is_some() => {
                Err(invalid("the token's header has critical extensions (crit)"))
            }
            name if keys::is_supported(name) => Ok(name),
            name if name.eq_ignore_ascii_case("none") => Err(invalid("the token is unsigned (algorithm none)")),
            name if name.starts_with("HS") => Err(invalid(format!(
                "the token's algorithm {} is an HMAC; only RS, PS, ES and EdDSA are accepted",
                quote(name)
            ))),
            name => Err(invalid(format!("the token's algorithm {} is not supported", quote(name)))),
        }
    }

    pub fn key_id(&self) -> Option<&str> {
        json::find(&self.header, "kid").and_then(Value::as_str)
    }

    pub fn check_signature(&self, keys: &KeySet) -> Result<(), OidcError> {
        keys.verify(self.key_id(), self.algorithm()?, self.signed.as_bytes(), self.signature)
            .map_err(OidcError::Invalid)
    }

    pub fn check_issuer(&self, issuer: &str, extra: &[String]) -> Result<(), OidcError> {
        check_issuer(self.claims.text("iss"), issuer, extra)
    }

    /// Returns the audience that matched.
    pub fn check_audience<'e>(&self, expected: &Expected<'e>) -> Result<&'e str, OidcError> {
        let name = expected.audience_claim;
        let given = self.claims.values(name);
        match expected.audiences.iter().find(|audience| given.iter().any(|given| given == *audience)) {
            Some(audience) => Ok(audience),
            None if given.is_empty() => Err(invalid(format!("the token has no audience ({name})"))),
            None => Err(invalid(format!(
                "the token's audience ({name}) {} is not one that the provider accepts",
                quote(&given.join(", "))
            ))),
        }
    }

    pub fn check_times(&self, now: Timestamp) -> Result<(), OidcError> {
        let expires = self.time("exp")?.ok_or_else(|| invalid("the token has no expiry (exp)"))?;
        if expires <= now.minus(LEEWAY) {
            return Err(OidcError::Expired(format!("the token expired at {expires}; it is now {now}")));
        }
        // A token dated ahead would outlive a revocation made today.
        for name in ["nbf", "iat"] {
            if let Some(start) = self.time(name)?.filter(|start| *start > now.plus(LEEWAY)) {
                return Err(invalid(format!("the token is not yet valid: its {name} is {start}, and it is now {now}")));
            }
        }
        Ok(())
    }

    pub fn subject(&self) -> Result<&str, OidcError> {
        self.claims
            .text("sub")
            .filter(|subject| !subject.is_empty())
            .ok_or_else(|| invalid("the token has no subject (sub)"))
    }

    pub fn time(&self, name: &str) -> Result<Option<Timestamp>, OidcError> {
        let seconds =
            |value: &Value| value.as_f64().ok_or_else(|| invalid(format!("the token's {name} is not a number")));
        json::find(&self.claims.0, name).map(|value| Ok(timestamp(seconds(value)? as i64))).transpose()
    }
}

pub fn check_issuer(given: Option<&str>, issuer: &str, extra: &[String]) -> Result<(), OidcError> {
    match given {
        Some(given) if given == issuer || extra.iter().any(|other| other == given) => Ok(()),
        Some(given) => {
            Err(invalid(format!("the token's issuer {} is not the issuer of this role's provider", quote(given))))
        }
        None => Err(invalid("the token has no issuer (iss)")),
    }
}
