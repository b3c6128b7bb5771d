//! Choosing what to do about a call that is allowed.

use bytes::Bytes;
use http::Response;

use super::authorize::Allowed;
use super::batch::Settled;
use super::context::Context;
use super::listing::{self, Filter};
use super::{bucket_policy, declared};
use crate::operations::{Body, Scope};
use crate::quirks::Outgoing;
use crate::s3::S3Error;

#[derive(Debug)]
pub enum Plan {
    /// The gateway answers, and nothing changes at the store.
    Answer(Response<Bytes>),
    /// The store gets this request, and its answer streams to the caller.
    Forward(Outgoing),
    /// The store gets the caller's data. A form's length is not known yet, so `plan_upload` says how.
    Upload,
    /// The store gets a batch delete of some keys, and its result is merged with that of the others.
    DeleteSome(Outgoing, Settled),
    /// The gateway reads a listing, and takes out what the caller may not see.
    List(Filter),
    /// The gateway writes the list of buckets. With a denial it has only those in which the caller is allowed
    /// something, and if there are none the denial is the answer.
    ListBuckets(Option<S3Error>),
    /// The gateway reads the source from its store, and uploads it to the target's.
    CopyAcross,
}

pub async fn plan(context: &Context<'_>, allowed: Allowed) -> Result<Plan, S3Error> {
    match allowed {
        Allowed::Whole => plan_whole(context).await,
        Allowed::SomeKeys(batch) => Ok(match batch.split(context) {
            (None, settled) => Plan::Answer(settled.alone()),
            (Some(outgoing), settled) if settled.is_empty() => Plan::Forward(outgoing),
            (Some(outgoing), settled) => Plan::DeleteSome(outgoing, settled),
        }),
        Allowed::OwnBuckets(denial) => Ok(Plan::ListBuckets(Some(denial))),
    }
}

async fn plan_whole(context: &Context<'_>) -> Result<Plan, S3Error> {
    let Context { call, inspected, store, .. } = context;
    if call.operation.scope == Scope::Service && !context.is_only_store {
        return Ok(Plan::ListBuckets(None));
    }
    if let Some(answer) = declared::answer(context).await? {
        return Ok(Plan::Answer(answer));
    }
    if listing::can_hold_nothing(context) {
        return listing::empty(context).await.map(Plan::Answer);
    }
    if let Some(filter) = Filter::of(context) {
        return Ok(Plan::List(filter));
    }
    if inspected.asks_for_nothing {
        return bucket_policy::answer(context).await.map(Plan::Answer);
    }
    if let Some(answer) = store.check_before(call).await? {
        return Ok(Plan::Answer(answer));
    }
    if context.source_store.is_some() {
        return Ok(Plan::CopyAcross);
    }
    if call.operation.body == Body::Data {
        return Ok(Plan::Upload);
    }
    Ok(Plan::Forward(store.guards.capabilities.outgoing(call, &inspected.document, inspected.parsed.as_ref())))
}
