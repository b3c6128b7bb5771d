//! What can be wrong between the gateway and the store. The caller can do nothing about any of it.

use bytes::Bytes;
use http::{HeaderMap, Response, StatusCode};

use crate::resources::Reason;
use crate::s3::{ErrorCode, S3Error};
use crate::text::xml::Element;

/// The store says these of the gateway's own key, region or clock.
const KEY_ERRORS: [&str; 7] = [
    "InvalidAccessKeyId",
    "SignatureDoesNotMatch",
    "AuthorizationHeaderMalformed",
    "RequestTimeTooSkewed",
    "InvalidToken",
    "ExpiredToken",
    "InvalidSecurity",
];
/// Garage says `AccessDenied` of a wrong key too, with one of these.
const GARAGE_KEY_ERRORS: [&str; 3] =
    ["Forbidden: No such key", "Forbidden: Invalid signature", "Forbidden: Access key"];

#[derive(Clone, Debug, PartialEq, thiserror::Error)]
pub enum StoreError {
    #[error("the store cannot be reached: {0}")]
    Unreachable(String),
    #[error("the store rejects the gateway's own key, region or clock ({0})")]
    Key(String),
    #[error("the store wants the region {0}; check --store-region and --store-url, or the Store's region and url")]
    Region(String),
    #[error(
        "the store sends the gateway to another address ({0}); check --store-region and --store-url, or the Store's region and url"
    )]
    Redirect(StatusCode),
    #[error("what answers at the store's address is not S3: it lists no buckets, and says {0}")]
    NotS3(StatusCode),
}

/// Gives the region that the store names. Its text is repeated only if it looks like a region's name.
fn region<'a>(headers: &'a HeaderMap, error: &'a Element) -> Option<&'a str> {
    let named = headers.get("x-amz-bucket-region").and_then(|value| value.to_str().ok()).or(error.text_of("Region"));
    named.filter(|name| {
        (1..=64).contains(&name.len()) && name.bytes().all(|byte| byte.is_ascii_alphanumeric() || b"-_".contains(&byte))
    })
}

impl StoreError {
    pub(super) fn frozen() -> Self {
        Self::Unreachable("it has stopped answering".into())
    }

    /// Gives the reason that a status or an Event shows.
    pub fn reason(&self) -> Reason {
        match self {
            Self::Unreachable(_) | Self::NotS3(_) => Reason::StoreUnreachable,
            Self::Key(_) | Self::Region(_) | Self::Redirect(_) => Reason::StoreKeyRejected,
        }
    }

    /// Gives the error for a redirect. A client that followed one would bypass the gateway, and learn where the store
    /// is.
    pub(super) fn of_redirect<B>(response: &Response<B>) -> Option<Self> {
        let status = response.status();
        (status.is_redirection() && status != StatusCode::NOT_MODIFIED).then(|| {
            region(response.headers(), &Element::default())
                .map_or(Self::Redirect(status), |name| Self::Region(name.into()))
        })
    }

    /// Gives the error for a refusal of the gateway's own key, region or clock. `signed_for` is the gateway's region.
    pub(super) fn of_refusal(response: &Response<Bytes>, signed_for: &str) -> Option<Self> {
        // R2 says this of a revoked key. Only the gateway's key ever reaches the store.
        if response.status() == StatusCode::UNAUTHORIZED {
            return Some(Self::Key(response.status().to_string()));
        }
        let (headers, body) = (response.headers(), response.body());
        let error = Element::parse(body).unwrap_or_default();
        let (code, message) = (error.text_of("Code"), error.text_of("Message").unwrap_or_default());
        let may_be_region = body.is_empty() || code == Some("AuthorizationHeaderMalformed");
        if let Some(name) = region(headers, &error).filter(|name| may_be_region && *name != signed_for) {
            return Some(Self::Region(name.into()));
        }
        let is_garages =
            |code: &str| code == "AccessDenied" && GARAGE_KEY_ERRORS.iter().any(|start| message.starts_with(start));
        code.filter(|code| KEY_ERRORS.contains(code) || is_garages(code)).map(|code| Self::Key(code.into()))
    }

    /// Gives the `cause` label of `store_errors_total`.
    pub fn label(&self) -> &'static str {
        if self.reason() == Reason::StoreUnreachable { "unreachable" } else { "key-rejected" }
    }
}

impl From<&StoreError> for S3Error {
    fn from(error: &StoreError) -> Self {
        match error {
            StoreError::Unreachable(_) => ErrorCode::StoreUnavailable.because(error.to_string()),
            _ => ErrorCode::BadGateway.because(format!("{error}; your credentials are not at fault")),
        }
    }
}
