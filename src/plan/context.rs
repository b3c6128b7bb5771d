//! The one context of a request.

use super::request::Incoming;
use crate::access::{AccessError, Caller, Code};
use crate::claims::Values;
use crate::policy::{Key, PolicySet, Request};
use crate::quirks::StoreView;
use crate::s3::classify::Call;
use crate::s3::inspect::Inspected;
use crate::s3::{ErrorCode, S3Error};
use crate::signature::Verified;
use crate::snapshot::Route;

/// What holds for every decision that is made about one request.
#[derive(Clone, Copy)]
pub struct Context<'a> {
    pub request: &'a Incoming<'a>,
    pub signature: &'a Verified<'a>,
    pub caller: &'a Caller,
    pub policies: &'a PolicySet,
    pub call: &'a Call,
    pub inspected: &'a Inspected,
    /// The route is that of the call's bucket, and the store is the one that it leads to.
    pub route: Route<'a>,
    pub store: StoreView<'a>,
    /// A copy's source is at this store, if that is another one.
    pub source_store: Option<&'a StoreView<'a>>,
    /// It is true if that one store serves every bucket.
    pub is_only_store: bool,
    /// In a batch, this ETag goes with the key that is being decided.
    pub batch_etag: Option<&'a str>,
    /// Each decision is to keep the values that its policies read, for the audit log.
    pub notes_values: bool,
    /// The request is being decided again, from its line in the audit log.
    pub logged: Option<&'a dyn Logged>,
}

/// A request's line in the audit log, as deciding it again needs it.
pub trait Logged: Sync {
    /// Gives a key's values, unless they follow from the call or the caller.
    fn values(&self, key: &Key) -> Option<Values<'_>>;

    /// Hears of each question that is put to the policies.
    fn note(&self, request: &Request<'_>);
}

impl From<&AccessError> for S3Error {
    fn from(error: &AccessError) -> Self {
        let code = match error.code {
            Code::InvalidSession => ErrorCode::InvalidToken,
            Code::ExpiredSession => ErrorCode::ExpiredToken,
            Code::UnknownKey => ErrorCode::InvalidAccessKeyId,
            Code::Unavailable => ErrorCode::Unavailable,
            _ => ErrorCode::AccessDenied,
        };
        Self { code, for_audit: Some(error.in_full()), message: error.message.clone() }
    }
}
