//! Finding the one operation that a request asks for, and what of its headers and body the decision needs.

use jiff::Timestamp;

use super::anonymous::{self, Anonymous};
use super::bucket_policy;
use super::request::Incoming;
use crate::access::Caller;
use crate::operations::{Body, Scope};
use crate::quirks::Guards;
use crate::s3::S3Error;
use crate::s3::classify::Call;
use crate::s3::inspect::{self, Document, Inspected};
use crate::s3::names::S3Path;
use crate::signature::Verified;

/// What the admin has allowed beyond any one caller's policies.
#[derive(Clone, Copy, Default)]
pub struct Settings<'a> {
    pub allow_store_grants: bool,
    /// An unsigned request has this caller, where such requests are taken.
    pub anonymous: Option<&'a Caller>,
}

pub fn classify(request: &Incoming<'_>, caller: &Caller, target: S3Path) -> Result<Call, S3Error> {
    if caller.is_anonymous() { anonymous::classify(request, target) } else { request.to_call(target) }
}

/// Refuses a call that no policy could allow, before its body is read.
pub fn check_call(
    call: &Call,
    signature: &Verified<'_>,
    guards: &Guards,
    source_guards: &Guards,
) -> Result<(), S3Error> {
    let operation = call.operation;
    let is_on_one_object = operation.scope == Scope::Object && (operation.is_plain() || operation.body == Body::Data);
    // SigV2 signs only some parameters, so it is taken only for operations that no other parameter can select.
    if signature.is_v2() && !is_on_one_object {
        return Err(crate::signature::v4::SignatureError::Version2.into());
    }
    guards.check_call(call)?;
    call.source.iter().try_for_each(|source| source_guards.check_target(source))
}

/// Reads what the conditions need, and keeps the call from making the store itself grant access.
pub fn inspect(
    call: &mut Call,
    mut document: Document,
    settings: Settings<'_>,
    now: Timestamp,
) -> Result<Inspected, S3Error> {
    if call.operation.method.is_safe() {
        return Ok(Inspected::default());
    }
    if !settings.allow_store_grants && inspect::simplify_acl(call, &document.bytes) {
        document = Document::default();
    }
    let mut inspected = inspect::inspect(call, &document.bytes)?;
    let anonymous = Anonymous { caller: settings.anonymous, now };
    if anonymous.makes_public(call) {
        call.headers.remove("x-amz-acl");
        inspected.asked_public_read = true;
    }
    if !settings.allow_store_grants {
        inspected.asks_for_nothing = bucket_policy::asks_for_nothing(anonymous, call, &document.bytes);
        if !inspected.asks_for_nothing {
            inspect::refuse_store_grants(call, &document.bytes)?;
        }
    }
    Ok(Inspected { document, ..inspected })
}
