//! Deciding how much of a call the policies allow.

use super::anonymous::hide_cause;
use super::batch::{self, Batch};
use super::context::Context;
use super::decide::Check;
use super::decision::{ActionDecision, Diagnostics};
use super::declared::{not_at_its_store, refuse_change};
use crate::operations::{Decided, When};
use crate::policy::Outcome;
use crate::quirks::{KeyUse, Listing};
use crate::s3::classify::Call;
use crate::s3::names::S3Path;
use crate::s3::{ErrorCode, S3Error};
use crate::snapshot::Route;

pub enum Allowed {
    Whole,
    SomeKeys(Batch),
    /// Only the buckets that the caller can use are listed. With none, this denial is the answer.
    OwnBuckets(S3Error),
}

pub async fn authorize(context: &Context<'_>, diagnostics: &mut Diagnostics) -> Result<Allowed, S3Error> {
    let allowed = decide(context, diagnostics).await;
    if context.caller.is_anonymous() { allowed.map_err(hide_cause) } else { allowed }
}

async fn decide(context: &Context<'_>, diagnostics: &mut Diagnostics) -> Result<Allowed, S3Error> {
    let Call { operation, target, .. } = context.call;
    if operation.decided == Decided::ByKey {
        refuse_change(context)?;
        return Box::pin(batch::decide(context, diagnostics)).await.map(Allowed::SomeKeys);
    }
    diagnostics.decisions = context.decide_call(target).await?;
    let Some(denied) = diagnostics.decisions.iter().find(|decision| !decision.allows()) else {
        // The log must not say that a change was allowed.
        refuse_change(context).inspect_err(|_| diagnostics.decisions.clear())?;
        context.refuse_ignored().await?;
        if let Some(need) = operation.need(When::MissingBucket)
            && context.store.may_create_bucket(&target.bucket).await?
        {
            require_creation(context, need.action, diagnostics).await?;
        }
        return Ok(Allowed::Whole);
    };
    let denial = denied.denial(operation);
    if is_seen_missing(context, denied).await? {
        return Err(ErrorCode::NoSuchKey.because("the key does not exist"));
    }
    if !may_see_some_buckets(context, denied) {
        return Err(denial);
    }
    diagnostics.note = Some("only the buckets that the caller can use are listed");
    Ok(Allowed::OwnBuckets(denial))
}

pub(super) fn may_see_some_buckets(context: &Context<'_>, denied: &ActionDecision) -> bool {
    context.call.operation.decided == Decided::ByBucket
        && denied.outcome != Outcome::ExplicitDeny
        && context.policies.may_reach_a_bucket(&context.keys(&context.call.target))
}

/// Whether the key is missing and the caller may list it, in which case they learn so, as in AWS. The store is asked
/// only what the caller could ask.
pub(super) async fn is_seen_missing(context: &Context<'_>, denied: &ActionDecision) -> Result<bool, S3Error> {
    if !context.call.operation.is_plain_read() || denied.outcome != Outcome::ImplicitDeny {
        return Ok(false);
    }
    let S3Path { bucket, key, version: None } = &context.call.target else { return Ok(false) };
    let listing = Call::get(S3Path::bucket(bucket), vec![("prefix".into(), key.clone())])?;
    let decisions = Context { call: &listing, ..*context }.decide_call(&listing.target).await?;
    Ok(decisions.iter().all(|decision| decision.allows())
        && !context.store.holds(bucket, key, Listing::Objects).await?)
}

/// The store may make a missing bucket for an upload, but only for a caller who could have made it.
async fn require_creation(
    context: &Context<'_>,
    action: &'static str,
    diagnostics: &mut Diagnostics,
) -> Result<(), S3Error> {
    if !matches!(context.route, Route::Undeclared) {
        return Err(not_at_its_store());
    }
    let target = &S3Path::bucket(&context.call.target.bucket);
    let decision = context.decide(Check { action, target, key_use: KeyUse::Other }).await?;
    if !decision.allows() {
        return Err(S3Error::no_such_bucket());
    }
    diagnostics.decisions.push(decision);
    Ok(())
}
