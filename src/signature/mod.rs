//! The ways of signing a request. A new one is a case of `Signature`.

pub mod v4;

use std::borrow::Cow;
use std::sync::Arc;

use http::request::Parts;

use self::v4::{Chain, Claimed, Error, Secret, SigningKey, UNSIGNED_PAYLOAD, param};

/// The signature that an S3 request says it has.
pub enum Signature<'a> {
    V4 { claimed: Claimed<'a>, payload_form: &'a str },
}

/// What a good signature tells about its request.
pub struct Verified<'a> {
    /// For `s3:authType`.
    pub auth_type: &'static str,
    /// For `s3:signatureversion`.
    pub version: &'static str,
    /// From when `s3:signatureAge` counts, where it applies.
    pub signed_at: Option<i64>,
    /// The request's `x-amz-content-sha256`.
    pub payload_form: &'a str,
    key: Arc<SigningKey>,
    amz_date: Cow<'a, str>,
    signature: &'a str,
}

impl<'a> Signature<'a> {
    pub fn parse(request: &'a Parts, query: &'a [(String, String)]) -> Result<Self, Error> {
        let claimed = Claimed::parse(request, query)?;
        let header = request.headers.get("x-amz-content-sha256").and_then(|value| value.to_str().ok());
        let payload_form = match claimed.lifetime {
            Some(_) => param(query, "X-Amz-Content-Sha256").or(header).unwrap_or(UNSIGNED_PAYLOAD),
            None => header.ok_or(Error::NoPayloadHash)?,
        };
        Ok(Self::V4 { claimed, payload_form })
    }

    /// The access key id, and the session token if there is one.
    pub fn credentials(&self) -> (&'a str, Option<&'a str>) {
        match self {
            Self::V4 { claimed, .. } => (claimed.access_key_id, claimed.token),
        }
    }

    /// All that can be checked without the secret.
    pub fn check(&self, request: &Parts, now: i64) -> Result<(), Error> {
        match self {
            Self::V4 { claimed, .. } => claimed.check(request, "s3", now),
        }
    }

    pub fn verify(&self, request: &Parts, query: &[(String, String)], secret: &Secret) -> Result<Verified<'a>, Error> {
        match self {
            Self::V4 { claimed, payload_form } => Ok(Verified {
                key: claimed.verify(request, query, payload_form, secret)?,
                auth_type: if claimed.lifetime.is_some() { "REST-QUERY-STRING" } else { "REST-HEADER" },
                version: v4::ALGORITHM,
                signed_at: claimed.lifetime.map(|_| claimed.time),
                payload_form,
                amz_date: claimed.amz_date.clone(),
                signature: claimed.signature,
            }),
        }
    }
}

impl Verified<'_> {
    /// Where the signatures of the body's chunks start from.
    pub fn chain(&self) -> Chain {
        Chain { key: self.key.clone(), amz_date: self.amz_date.to_string(), previous: self.signature.into() }
    }
}
