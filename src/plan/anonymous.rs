//! Unsigned requests: which are taken, and how.

use jiff::Timestamp;

use super::request::Incoming;
use crate::access::{Caller, Origin, SimulatedContext};
use crate::operations::{OPERATIONS, REFUSED, Scope, Step};
use crate::policy::{GivenContext, PolicySet, Request, RequestContext};
use crate::s3::classify::{self, Call};
use crate::s3::inspect::PUBLIC_READ;
use crate::s3::names::S3Path;
use crate::s3::{ErrorCode, S3Error};

impl Caller {
    pub fn is_anonymous(&self) -> bool {
        self.origin == Origin::Unsigned
    }
}

/// Refuses all but a read in a named bucket, and drops what a link has picked up on its way, such as a cache buster.
pub fn classify(request: &Incoming<'_>, target: S3Path) -> Result<Call, S3Error> {
    if !request.head.method.is_safe() || target.bucket.is_empty() {
        return Err(S3Error::denied("no credentials arrived, and an anonymous request can only read within a bucket"));
    }
    // These parameters would let a link show any object as a page of this origin.
    if request.query.iter().any(|(name, _)| name.starts_with("response-")) {
        return Err(ErrorCode::InvalidRequest.because("the response-* parameters need a signed request"));
    }
    let scope = if target.key.is_empty() { Scope::Bucket } else { Scope::Object };
    let is_known = |name: &str| {
        let mut reads = OPERATIONS.iter().filter(|operation| operation.scope == scope && operation.method.is_safe());
        reads.any(|operation| operation.takes_param(name))
            || (scope == Scope::Bucket && REFUSED.iter().any(|(refused, _)| *refused == name))
    };
    let query: Vec<_> = request.query.iter().filter(|(name, _)| is_known(name)).cloned().collect();
    classify::classify(request.head, target, &query)
}

/// Hides why a request is denied, which can tell of an object's tags, and so that it exists.
pub fn hide_cause(error: S3Error) -> S3Error {
    if error.code.status() != http::StatusCode::FORBIDDEN {
        return error;
    }
    S3Error {
        for_audit: Some(error.message),
        ..S3Error::denied("no credentials arrived, and this is not open to anonymous requests")
    }
}

/// The anonymous Policies at one time.
#[derive(Clone, Copy)]
pub struct Anonymous<'a> {
    pub caller: Option<&'a Caller>,
    pub now: Timestamp,
}

impl Anonymous<'_> {
    /// Whether the call is an upload that asks for `public-read` where these Policies already make it so.
    pub fn makes_public(self, call: &Call) -> bool {
        matches!(call.operation.step, Some(Step::Whole | Step::Begin))
            && crate::message::header(&call.headers, "x-amz-acl").is_some_and(|acl| acl == PUBLIC_READ)
            && self
                .ask(|policies, keys| policies.decide(&Request::new("s3:GetObject", &call.target.arn(), keys)).allows())
    }

    /// Asks `question` of the anonymous Policies. The answer is no if there are none.
    pub fn ask(self, question: impl FnOnce(&PolicySet, &dyn RequestContext) -> bool) -> bool {
        let Some(caller) = self.caller else { return false };
        let mut given = GivenContext::default();
        given.assume_unsigned_request(self.now, true);
        let keys = SimulatedContext { identity: Some(caller.context()), given: &given };
        caller.rights.as_ref().is_ok_and(|policies| question(policies, &keys))
    }
}
