//! STS answers, in AWS's XML and with its error codes: SDKs decide by the code whether to retry.

use bytes::Bytes;
use http::header::{
    ACCESS_CONTROL_ALLOW_HEADERS, ACCESS_CONTROL_ALLOW_METHODS, ACCESS_CONTROL_MAX_AGE, ACCESS_CONTROL_REQUEST_HEADERS,
    CACHE_CONTROL, CONTENT_TYPE,
};
use http::{HeaderMap, HeaderName, HeaderValue, Response};
use jiff::fmt::temporal::DateTimePrinter;
use secrecy::ExposeSecret;

use crate::access::{AccessError, Code};
use crate::credentials::Credentials;
use crate::signature::v4;
use crate::text::xml::Writer;

const NAMESPACE: &str = "https://sts.amazonaws.com/doc/2011-06-15/";
const REQUEST_ID: HeaderName = HeaderName::from_static("x-amzn-requestid");

pub struct StsError {
    pub status: u16,
    pub code: &'static str,
    message: String,
    pub for_audit: String,
}

impl StsError {
    #[cold]
    pub fn new(status: u16, code: &'static str, message: impl Into<String>) -> Self {
        let message = message.into();
        Self { status, code, for_audit: message.clone(), message }
    }

    pub fn audit_stuck() -> Self {
        Self::new(503, "ServiceUnavailable", "the audit log cannot be written; try again")
    }

    pub fn response(self, request_id: &str) -> Response<Bytes> {
        let party = if self.status >= 500 { "Receiver" } else { "Sender" };
        let document = Writer::document("ErrorResponse", NAMESPACE, |xml| {
            xml.node("Error", |xml| {
                xml.leaf("Type", party);
                xml.leaf("Code", self.code);
                outside_text(xml, "Message", &self.message);
            });
            xml.leaf("RequestId", request_id);
        });
        respond(self.status, document, request_id)
    }
}

impl From<AccessError> for StsError {
    fn from(error: AccessError) -> Self {
        let (status, code) = match error.code {
            Code::Denied => (403, "AccessDenied"),
            Code::InvalidToken => (400, "InvalidIdentityToken"),
            Code::ExpiredToken => (400, "ExpiredTokenException"),
            Code::ProviderUnreachable => (400, "IDPCommunicationError"),
            Code::InvalidParameter => (400, "ValidationError"),
            Code::MalformedPolicy => (400, "MalformedPolicyDocument"),
            Code::TooLarge => (400, "PackedPolicyTooLarge"),
            Code::InvalidSession | Code::UnknownKey => (403, "InvalidClientTokenId"),
            Code::ExpiredSession => (403, "ExpiredToken"),
            Code::Unavailable => (503, "ServiceUnavailable"),
        };
        Self { status, code, for_audit: error.in_full(), message: error.message }
    }
}

impl From<v4::SignatureError> for StsError {
    fn from(error: v4::SignatureError) -> Self {
        let (status, code) = match error {
            v4::SignatureError::Anonymous => (403, "MissingAuthenticationToken"),
            v4::SignatureError::Version2 | v4::SignatureError::Malformed(_) => (400, "IncompleteSignature"),
            _ => (403, "SignatureDoesNotMatch"),
        };
        Self { for_audit: error.summary(), ..Self::new(status, code, error.to_string()) }
    }
}

/// Writes a text that a token or a resource chose. XML 1.0 has no way to hold most control characters, and an SDK would
/// fail on the whole answer.
pub fn outside_text(xml: &mut Writer, name: &str, text: &str) {
    let is_barred = |c: char| (c < ' ' && !matches!(c, '\t' | '\n' | '\r')) || matches!(c, '\u{fffe}' | '\u{ffff}');
    if text.contains(is_barred) { xml.leaf(name, &text.replace(is_barred, "\u{fffd}")) } else { xml.leaf(name, text) }
}

pub fn credentials(xml: &mut Writer, credentials: &Credentials) {
    xml.node("Credentials", |xml| {
        xml.leaf("AccessKeyId", &credentials.access_key_id);
        xml.leaf("SecretAccessKey", credentials.secret_access_key.expose_secret());
        xml.leaf("SessionToken", credentials.session_token.expose_secret());
        xml.leaf("Expiration", &DateTimePrinter::new().timestamp_to_string(&credentials.expiration));
    });
}

pub fn assumed_role_user(xml: &mut Writer, (arn, id): (String, String)) {
    xml.node("AssumedRoleUser", |xml| {
        outside_text(xml, "Arn", &arn);
        outside_text(xml, "AssumedRoleId", &id);
    });
}

pub fn success(action: &str, request_id: &str, result: impl FnOnce(&mut Writer)) -> Response<Bytes> {
    let document = Writer::document(&[action, "Response"].concat(), NAMESPACE, |xml| {
        xml.node(&[action, "Result"].concat(), result);
        xml.node("ResponseMetadata", |xml| xml.leaf("RequestId", request_id));
    });
    respond(200, document, request_id)
}

/// Answers a CORS preflight. SDKs in a browser send headers of their own, so the browser asks first.
pub fn preflight(request: &HeaderMap) -> Response<Bytes> {
    let mut response = Response::new(Bytes::new());
    let headers = response.headers_mut();
    crate::message::allow_any_origin(headers);
    headers.insert(ACCESS_CONTROL_ALLOW_METHODS, HeaderValue::from_static("GET, POST"));
    headers.insert(ACCESS_CONTROL_MAX_AGE, HeaderValue::from_static("3600"));
    headers
        .extend(request.get(ACCESS_CONTROL_REQUEST_HEADERS).map(|asked| (ACCESS_CONTROL_ALLOW_HEADERS, asked.clone())));
    response
}

fn respond(status: u16, document: String, request_id: &str) -> Response<Bytes> {
    let mut response = crate::message::xml_response(status, document);
    let headers = response.headers_mut();
    headers.insert(CONTENT_TYPE, HeaderValue::from_static("text/xml"));
    headers.insert(CACHE_CONTROL, HeaderValue::from_static("no-store"));
    crate::message::allow_any_origin(headers);
    crate::message::set_header(headers, REQUEST_ID, request_id);
    response
}
