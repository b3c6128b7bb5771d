//! The errors that an S3 client gets from the gateway.
//!
//! The names and statuses are [S3's](https://docs.aws.amazon.com/AmazonS3/latest/API/ErrorResponses.html), since SDKs
//! decide by them whether to retry.

use bytes::Bytes;
use http::{Response, StatusCode};

use crate::message::{allow_any_origin, set_header, xml_response};
use crate::signature::v4;
use crate::text::xml::Element;

/// The party that caused an error.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum ErrorSource {
    Caller,
    Store,
    Gateway,
}

#[derive(Clone, Debug, PartialEq)]
pub enum ErrorCode {
    AccessDenied,
    AuthorizationHeaderMalformed,
    BadDigest,
    BucketNotEmpty,
    EntityTooLarge,
    EntityTooSmall,
    ExpiredToken,
    IncompleteBody,
    InternalError,
    InvalidAccessKeyId,
    InvalidArgument,
    InvalidBucketName,
    InvalidPart,
    InvalidPolicyDocument,
    InvalidRange,
    InvalidRequest,
    InvalidTag,
    InvalidToken,
    InvalidUri,
    KeyTooLong,
    MalformedPostRequest,
    MalformedTrailer,
    MalformedXml,
    MaxMessageLengthExceeded,
    MaxPostPreDataLengthExceeded,
    MissingContentLength,
    NoSuchBucket,
    NoSuchKey,
    NoSuchUpload,
    NotImplemented,
    PreconditionFailed,
    RequestHeaderSectionTooLarge,
    RequestTimeTooSkewed,
    RequestTimeout,
    Sha256Mismatch,
    SignatureDoesNotMatch,
    SlowDown,
    /// The gateway is not ready.
    Unavailable,
    /// The store did not answer, and may do so on a retry.
    StoreUnavailable,
    /// The store rejects the gateway's key, or its answer makes no sense.
    BadGateway,
    /// The store refused what was asked, with this status and name.
    RefusedByStore(StatusCode, String),
    /// The store reported a failure of its own, with this status and name.
    FailedAtStore(StatusCode, String),
}

impl ErrorCode {
    fn describe(&self) -> (StatusCode, &str, ErrorSource) {
        use ErrorSource::{Caller, Gateway, Store};
        let bad_request = |name| (StatusCode::BAD_REQUEST, name, Caller);
        let forbidden = |name| (StatusCode::FORBIDDEN, name, Caller);
        let not_found = |name| (StatusCode::NOT_FOUND, name, Caller);
        match self {
            Self::AccessDenied => forbidden("AccessDenied"),
            Self::AuthorizationHeaderMalformed => bad_request("AuthorizationHeaderMalformed"),
            Self::BadDigest => bad_request("BadDigest"),
            Self::BucketNotEmpty => (StatusCode::CONFLICT, "BucketNotEmpty", Caller),
            Self::EntityTooLarge => bad_request("EntityTooLarge"),
            Self::EntityTooSmall => bad_request("EntityTooSmall"),
            Self::ExpiredToken => bad_request("ExpiredToken"),
            Self::IncompleteBody => bad_request("IncompleteBody"),
            Self::InternalError => (StatusCode::INTERNAL_SERVER_ERROR, "InternalError", Gateway),
            Self::InvalidAccessKeyId => forbidden("InvalidAccessKeyId"),
            Self::InvalidArgument => bad_request("InvalidArgument"),
            Self::InvalidBucketName => bad_request("InvalidBucketName"),
            Self::InvalidPart => bad_request("InvalidPart"),
            Self::InvalidPolicyDocument => bad_request("InvalidPolicyDocument"),
            Self::InvalidRange => (StatusCode::RANGE_NOT_SATISFIABLE, "InvalidRange", Caller),
            Self::InvalidRequest => bad_request("InvalidRequest"),
            Self::InvalidTag => bad_request("InvalidTag"),
            Self::InvalidToken => bad_request("InvalidToken"),
            Self::InvalidUri => bad_request("InvalidURI"),
            Self::KeyTooLong => bad_request("KeyTooLongError"),
            Self::MalformedPostRequest => bad_request("MalformedPOSTRequest"),
            Self::MalformedTrailer => bad_request("MalformedTrailerError"),
            Self::MalformedXml => bad_request("MalformedXML"),
            Self::MaxMessageLengthExceeded => bad_request("MaxMessageLengthExceeded"),
            Self::MaxPostPreDataLengthExceeded => bad_request("MaxPostPreDataLengthExceededError"),
            Self::MissingContentLength => (StatusCode::LENGTH_REQUIRED, "MissingContentLength", Caller),
            Self::NoSuchBucket => not_found("NoSuchBucket"),
            Self::NoSuchKey => not_found("NoSuchKey"),
            Self::NoSuchUpload => not_found("NoSuchUpload"),
            Self::NotImplemented => (StatusCode::NOT_IMPLEMENTED, "NotImplemented", Caller),
            Self::PreconditionFailed => (StatusCode::PRECONDITION_FAILED, "PreconditionFailed", Caller),
            Self::RequestHeaderSectionTooLarge => bad_request("RequestHeaderSectionTooLarge"),
            Self::RequestTimeTooSkewed => forbidden("RequestTimeTooSkewed"),
            Self::RequestTimeout => bad_request("RequestTimeout"),
            Self::Sha256Mismatch => bad_request("XAmzContentSHA256Mismatch"),
            Self::SignatureDoesNotMatch => forbidden("SignatureDoesNotMatch"),
            Self::SlowDown => (StatusCode::SERVICE_UNAVAILABLE, "SlowDown", Gateway),
            Self::Unavailable => (StatusCode::SERVICE_UNAVAILABLE, "ServiceUnavailable", Gateway),
            Self::StoreUnavailable => (StatusCode::SERVICE_UNAVAILABLE, "ServiceUnavailable", Store),
            Self::BadGateway => (StatusCode::BAD_GATEWAY, "InternalError", Store),
            Self::RefusedByStore(status, name) => (*status, name, Caller),
            Self::FailedAtStore(status, name) => (*status, name, Store),
        }
    }

    pub fn status(&self) -> StatusCode {
        self.describe().0
    }

    pub fn name(&self) -> &str {
        self.describe().1
    }

    pub fn source(&self) -> ErrorSource {
        self.describe().2
    }

    #[cold]
    pub fn because(self, message: impl Into<String>) -> S3Error {
        S3Error { code: self, message: message.into(), for_audit: None }
    }
}

#[derive(Clone, Debug, PartialEq, thiserror::Error)]
#[error("{}: {message}", code.name())]
pub struct S3Error {
    pub code: ErrorCode,
    pub message: String,
    /// The audit log says this in place of the message.
    pub for_audit: Option<String>,
}

impl S3Error {
    /// Passes on the store's error document as a refusal of what was asked.
    pub fn refused_by_store(status: StatusCode, document: &Element) -> Self {
        Self::relayed(document, |name| ErrorCode::RefusedByStore(status, name))
    }

    /// Passes on the store's error document as a failure of the store.
    pub fn failed_at_store(status: StatusCode, document: &Element) -> Self {
        Self::relayed(document, |name| ErrorCode::FailedAtStore(status, name))
    }

    fn relayed(document: &Element, code: impl FnOnce(String) -> ErrorCode) -> Self {
        let message = document.text_of("Message").filter(|message| !message.is_empty());
        code(document.text_of("Code").unwrap_or("InternalError").into())
            .because(message.unwrap_or("the store gave no reason"))
    }

    #[cold]
    pub fn denied(message: impl Into<String>) -> Self {
        ErrorCode::AccessDenied.because(message)
    }

    #[cold]
    pub fn invalid(message: impl Into<String>) -> Self {
        ErrorCode::InvalidArgument.because(message)
    }

    #[cold]
    pub fn unsupported(message: impl Into<String>) -> Self {
        ErrorCode::NotImplemented.because(message)
    }

    #[cold]
    pub fn malformed_xml(cause: impl std::fmt::Display) -> Self {
        ErrorCode::MalformedXml.because(format!("the request's XML is not valid: {cause}"))
    }

    #[cold]
    pub fn busy(message: impl Into<String>) -> Self {
        ErrorCode::SlowDown.because(message)
    }

    #[cold]
    pub fn no_such_bucket() -> Self {
        ErrorCode::NoSuchBucket.because("the bucket does not exist")
    }

    pub fn is_callers(&self) -> bool {
        self.code.source() == ErrorSource::Caller
    }

    pub fn response(&self, request_id: &str) -> Response<Bytes> {
        let (status, name, _) = self.code.describe();
        let fields = [("Code", name), ("Message", &self.message), ("RequestId", request_id)];
        let document = Element::node("Error", fields.map(|(name, text)| Element::leaf(name, text)));
        let mut response = xml_response(status.as_u16(), document.render(""));
        // The answer to a HEAD has no body to name the cause in.
        let plain = self.message.chars().take(600).map(|c| if c.is_ascii_graphic() || c == ' ' { c } else { '?' });
        set_header(response.headers_mut(), "x-amz-error-code", name);
        set_header(response.headers_mut(), "x-amz-error-message", &plain.collect::<String>());
        allow_any_origin(response.headers_mut());
        if status == StatusCode::SERVICE_UNAVAILABLE {
            set_header(response.headers_mut(), "retry-after", "1");
        }
        response
    }
}

impl From<v4::SignatureError> for S3Error {
    fn from(error: v4::SignatureError) -> Self {
        let code = match error {
            v4::SignatureError::Anonymous | v4::SignatureError::Expired(_) | v4::SignatureError::Unsigned(_) => {
                ErrorCode::AccessDenied
            }
            v4::SignatureError::Version2 | v4::SignatureError::NoPayloadHash => ErrorCode::InvalidRequest,
            v4::SignatureError::Malformed(_) => ErrorCode::AuthorizationHeaderMalformed,
            v4::SignatureError::Skewed(_) => ErrorCode::RequestTimeTooSkewed,
            v4::SignatureError::Mismatch(_) => ErrorCode::SignatureDoesNotMatch,
        };
        Self { code, for_audit: Some(error.summary()), message: error.to_string() }
    }
}
