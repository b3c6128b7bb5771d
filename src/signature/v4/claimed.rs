//! The signature that a request says it has, in its Authorization header or
//! [in its query](https://docs.aws.amazon.com/AmazonS3/latest/API/sigv4-query-string-auth.html).

use std::borrow::Cow;
use std::sync::Arc;

use http::request::Parts;
use http::{HeaderName, header};
use jiff::fmt::rfc2822::DateTimeParser;
use jiff::{SignedDuration, Timestamp, civil, tz::Offset};
use smallvec::SmallVec;

use super::{ALGORITHM, Canonical, DATE, Secret, SigningKey, TOKEN, amz_date, same_signature};
use crate::message::query::{canonical_query, decode, encode_path, param, query_sorted_by_name};
use crate::signature::{CLOUDFRONT_ID, MAX_LIFETIME};
use crate::text::time::Saturating;
use crate::text::{quote, split_at_ascii, split_once_at_ascii};

/// A client's clock may be off by as much as S3 allows.
pub const MAX_SKEW: SignedDuration = SignedDuration::from_mins(15);

#[derive(Debug, PartialEq, thiserror::Error)]
pub enum SignatureError {
    #[error(
        "no credentials arrived, and anonymous requests are refused; if the client was to exchange a token, that may have failed"
    )]
    Anonymous,
    #[error(
        "Signature Version 2 is taken only for a form, or a presigned GET, HEAD, PUT or DELETE of one object with no other parameter; use AWS4-HMAC-SHA256 (in boto3, Config(signature_version=\"s3v4\"))"
    )]
    Version2,
    #[error("the header x-amz-content-sha256 is required")]
    NoPayloadHash,
    #[error("{0}")]
    Malformed(String),
    #[error("{0}")]
    Skewed(String),
    #[error("the presigned URL expired at {0}")]
    Expired(String),
    #[error("the header {0} is not covered by the signature")]
    Unsigned(String),
    #[error("{0}")]
    Mismatch(String),
}

impl SignatureError {
    /// Gives the message without the request's header values, for logs.
    pub fn summary(&self) -> String {
        if matches!(self, Self::Mismatch(_)) { "the signature does not match".into() } else { self.to_string() }
    }
}

pub struct Claimed<'a> {
    pub access_key_id: &'a str,
    pub token: Option<&'a str>,
    pub amz_date: Cow<'a, str>,
    pub time: Timestamp,
    pub signature: &'a str,
    /// Only a presigned URL has a lifetime.
    pub lifetime: Option<SignedDuration>,
    scope: &'a str,
    signed_headers: &'a str,
}

#[cold]
fn malformed(message: impl Into<String>) -> SignatureError {
    SignatureError::Malformed(message.into())
}

impl<'a> Claimed<'a> {
    pub fn parse(request: &'a Parts, params: &'a [(String, String)]) -> Result<Self, SignatureError> {
        let header = |name: HeaderName| {
            let mut values = request.headers.get_all(&name).iter();
            match (values.next().map(|value| value.to_str()), values.next()) {
                (None, _) => Ok(None),
                (Some(Ok(text)), None) => Ok(Some(text)),
                _ => Err(malformed(format!("the header {name} must come once, as plain text"))),
            }
        };
        let query = |name: &str| param(params, name);
        let (algorithm, [credential, signed_headers, signature, date], token, lifetime);
        match (header(header::AUTHORIZATION)?, query("X-Amz-Algorithm")) {
            (Some(_), Some(_)) => return Err(malformed("the request is signed both by header and in the query")),
            (Some(value), None) => {
                let fields;
                (algorithm, fields) = split_once_at_ascii(value, b' ').unwrap_or((value, ""));
                let fields: SmallVec<[&str; 3]> = split_at_ascii(fields, b',').map(str::trim_ascii).collect();
                let field = |name: &str| fields.iter().find_map(|field| field.strip_prefix(name));
                [credential, signed_headers, signature, date] =
                    [field("Credential="), field("SignedHeaders="), field("Signature="), header(DATE)?];
                token = header(TOKEN)?;
                lifetime = None;
            }
            (None, Some(name)) => {
                algorithm = name;
                [credential, signed_headers, signature, date] =
                    ["X-Amz-Credential", "X-Amz-SignedHeaders", "X-Amz-Signature", "X-Amz-Date"].map(query);
                let asked = query("X-Amz-Expires")
                    .and_then(|text| text.parse().ok())
                    .map(SignedDuration::from_secs)
                    .filter(|asked| (SignedDuration::ZERO..=MAX_LIFETIME).contains(asked));
                lifetime =
                    Some(asked.ok_or_else(|| {
                        malformed("X-Amz-Expires must be a number of seconds, at most a week (604800)")
                    })?);
                token = query("X-Amz-Security-Token").or(header(TOKEN)?);
            }
            (None, None) if query("AWSAccessKeyId").is_some() => return Err(SignatureError::Version2),
            (None, None) => return Err(SignatureError::Anonymous),
        }
        match algorithm {
            ALGORITHM => {}
            "AWS" => return Err(SignatureError::Version2),
            // It may be a bearer token with no scheme before it, so it is not repeated.
            _ => return Err(malformed(format!("the request is not signed with {ALGORITHM}"))),
        }
        let need = |value: Option<&'a str>, name: &str| {
            value.ok_or_else(|| malformed(format!("the signature lacks its {name}")))
        };
        let (access_key_id, scope) = split_once_at_ascii(need(credential, "Credential")?, b'/').unwrap_or_default();
        let amz_date = match (date, lifetime) {
            (None, None) => from_http_date(need(header(header::DATE)?, "X-Amz-Date")?),
            _ => need(date, "X-Amz-Date")?.into(),
        };
        Ok(Self {
            time: parse_date(&amz_date)?,
            signed_headers: need(signed_headers, "SignedHeaders")?,
            signature: need(signature, "Signature")?,
            token: token.filter(|token| !token.is_empty()),
            access_key_id,
            scope,
            amz_date,
            lifetime,
        })
    }

    /// Checks all that can be checked without the secret. Any region will do, since clients cannot know the store's.
    pub fn check(&self, request: &Parts, service: &str, now: Timestamp) -> Result<(), SignatureError> {
        check_scope(self.scope, &self.amz_date, service)?;
        match self.lifetime {
            Some(lifetime) if now > self.time.plus(lifetime) || lifetime.is_zero() => {
                return Err(SignatureError::Expired(self.time.plus(lifetime).to_string()));
            }
            Some(_) if self.time <= now => {}
            _ if self.time.duration_since(now).abs() <= MAX_SKEW => {}
            _ => {
                return Err(SignatureError::Skewed(format!(
                    "the request is dated {}, and the server's time is {now}",
                    self.time
                )));
            }
        }
        let signed: SmallVec<[&str; 12]> = split_at_ascii(self.signed_headers, b';').collect();
        // Repeating a large header's name would multiply the work of hashing it.
        if !signed.is_sorted_by(|a, b| a < b) || self.signed_headers.bytes().any(|byte| byte.is_ascii_uppercase()) {
            return Err(malformed("SignedHeaders must be sorted and in lower case, with no name twice"));
        }
        // When a request is signed by header, the payload hash is in the signature whether or not it is listed.
        let covered = |name: &str| {
            signed.contains(&name)
                || name == CLOUDFRONT_ID
                || (name == "x-amz-content-sha256" && self.lifetime.is_none())
        };
        let guarded = request.headers.keys().map(|name| name.as_str()).filter(|name| name.starts_with("x-amz-"));
        guarded
            .chain(["host"])
            .find(|name| !covered(name))
            .map_or(Ok(()), |name| Err(SignatureError::Unsigned(name.into())))
    }

    pub fn verify(
        &self,
        request: &Parts,
        params: &[(String, String)],
        payload_hash: &str,
        secret: &Secret,
    ) -> Result<Arc<SigningKey>, SignatureError> {
        let key = secret.signing_key(self.scope);
        let signed_params = || params.iter().filter(|(name, _)| name != "X-Amz-Signature");
        let Parts { method, headers, uri, .. } = request;
        let fits = |query: &str| {
            spellings(uri.path()).any(|path| {
                let signed_headers = self.signed_headers;
                let canonical = Canonical { method, path: &path, query, headers, signed_headers, payload_hash };
                same_signature(key.sign_request(&self.amz_date, &canonical).as_str(), self.signature)
            })
        };
        let query = canonical_query(signed_params());
        if fits(&query) {
            return Ok(key);
        }
        let by_name = query_sorted_by_name(signed_params());
        if by_name != query && fits(&by_name) {
            return Ok(key);
        }
        Err(SignatureError::Mismatch(format!(
            "the signature does not match. Check the secret key, and that no proxy or cache changes what was signed. {}",
            self.describe(request, params)
        )))
    }

    /// Describes all that the signature covers, as it arrived, but for what may be a secret.
    #[cold]
    fn describe(&self, request: &Parts, params: &[(String, String)]) -> String {
        let show = |name: &str, value: &str| {
            let lowercase = name.to_ascii_lowercase();
            let is_secret =
                ["token", "key", "cookie", "auth", "context", "signature"].iter().any(|word| lowercase.contains(word));
            if is_secret { "(hidden)".into() } else { quote(value) }
        };
        let headers = self.signed_headers.split(';').take(20).map(|name| match request.headers.get(name) {
            None => format!("{} is missing", quote(name)),
            Some(value) => format!("{name}: {}", show(name, &String::from_utf8_lossy(value.as_bytes()))),
        });
        let params = params.iter().take(20).map(|(name, value)| format!("{}={}", quote(name), show(name, value)));
        let (headers, params) = (headers.collect::<Vec<_>>().join(", "), params.collect::<Vec<_>>().join(", "));
        format!(
            "It arrived as {} {} with the parameters [{params}]. The signed headers arrived as: {headers}",
            request.method,
            quote(request.uri.path())
        )
    }
}

/// Converts a `Date` header, which may be in HTTP's form (RFC 9110, section 5.6.7) or in that of X-Amz-Date.
fn from_http_date(text: &str) -> Cow<'_, str> {
    DateTimeParser::new().parse_timestamp(text).map_or(text.into(), |time| amz_date(time).into())
}

pub fn parse_date(text: &str) -> Result<Timestamp, SignatureError> {
    let local = text.strip_suffix('Z').filter(|local| local.len() == 15 && local.get(8..9) == Some("T"));
    let time = local.and_then(|local| Offset::UTC.to_timestamp(local.parse::<civil::DateTime>().ok()?).ok());
    time.ok_or_else(|| malformed("X-Amz-Date must look like 20130524T000000Z"))
}

pub fn check_scope(scope: &str, amz_date: &str, service: &str) -> Result<(), SignatureError> {
    let mut parts = split_at_ascii(scope, b'/');
    let (day, _region) = (parts.next(), parts.next());
    if day != amz_date.get(..8) || !parts.eq([service, "aws4_request"]) || scope.len() > 128 {
        return Err(malformed(format!(
            "the Credential must end in <day of X-Amz-Date>/<region>/{service}/aws4_request"
        )));
    }
    Ok(())
}

/// Gives each spelling of the path that may have been signed. Some clients sign it as they send it, and others in its
/// canonical spelling. Both name one key.
pub fn spellings(path: &str) -> impl Iterator<Item = Cow<'_, str>> {
    let canonical = std::iter::once_with(move || {
        decode(path).map(|key| encode_path(&key).collect::<String>()).filter(|other| other != path)
    });
    std::iter::once(path.into()).chain(canonical.flatten().map(Cow::Owned))
}
