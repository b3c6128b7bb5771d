//! Carrying out a plan, and making the store's answer fit for the caller.

use std::sync::Arc;

use bytes::Bytes;
use http::Response;
use http::request::Parts;
use hyper::body::Body;

use super::body::Rest;
use super::copy::copy_across;
use super::document::Memory;
use super::location::relocate;
use super::paced::Paced;
use super::resume::resumable;
use super::route::{Routed, Stores};
use crate::message::header_text;
use crate::message::set_header;
use crate::net::{ConnectionPermit, Reply, Reservation, whole};
use crate::operations::Returns;
use crate::plan::{self, Context, Plan};
use crate::quirks::Outgoing;
use crate::replica::Config;
use crate::resources::DEFAULT_STORE;
use crate::s3::S3Error;
use crate::s3::names::S3Path;
use crate::s3::payload::{Payload, missing_length};
use crate::store::{Content, ERROR_BYTES, Store};

/// What a plan is carried out with.
pub struct Means<'a> {
    pub stores: &'a Stores<'a>,
    pub memory: &'a Memory,
    pub permit: &'a Arc<ConnectionPermit>,
    pub paced: Paced,
}

pub async fn act(context: &Context<'_>, plan: Plan, rest: Rest, means: &Means<'_>) -> Result<Reply, S3Error> {
    let Means { stores, memory, permit, paced } = means;
    let store = || stores.target.store();
    let mut reply = match plan {
        Plan::Forward(outgoing) if paced.limits_reads() && context.call.operation.downloads() => {
            Box::pin(read_paced(outgoing, store()?, paced)).await?
        }
        Plan::Forward(Outgoing { request, body }) => store()?.send(request, Content::Whole(body)).await?,
        Plan::Upload => Box::pin(upload(context, rest, means)).await?,
        Plan::Answer(answer) => return Ok(own_reply(answer, rest.into_reservation())),
        Plan::CopyAcross => return Box::pin(copy_across(context, stores, paced)).await,
        Plan::DeleteSome(Outgoing { request, body }, settled) => {
            let delete = async {
                let (head, body) = store()?.send(request, Content::Whole(body)).await?.into_parts();
                settled.merge(Response::from_parts(head, store()?.read_whole(body).await?))
            };
            return Ok(own_reply(Box::pin(delete).await?, rest.into_reservation()));
        }
        Plan::List(filter) => return Box::pin(list(filter.answer(context), memory, permit)).await,
        Plan::ListBuckets(denial) => {
            return Box::pin(list(list_buckets(context, denial, stores.config), memory, permit)).await;
        }
    };
    let store = store()?;
    let call = context.call;
    context.store.remove_misleading(call, reply.headers_mut());
    if reply.status().is_success() && context.store.may_mistake(call) {
        let start = reply.body_mut().peek(ERROR_BYTES).await.map_err(|error| store.unreachable(&error.to_string()))?;
        context.store.check_setting(call, reply.headers(), &start)?;
    }
    context.hide_unreadable(reply.headers_mut()).await?;
    Ok(name_gateway(context, reply))
}

async fn list(
    listing: impl Future<Output = Result<Response<Bytes>, S3Error>>,
    memory: &Memory,
    permit: &Arc<ConnectionPermit>,
) -> Result<Reply, S3Error> {
    let reservation = memory.room_for_listing(permit).await?;
    Ok(own_reply(listing.await?, reservation))
}

/// A store that is known to be down is not waited for, unless it is the default, without which the list is not whole.
async fn list_buckets(
    context: &Context<'_>,
    denial: Option<S3Error>,
    config: &Config,
) -> Result<Response<Bytes>, S3Error> {
    let asked = config.stores.all().filter(|each| &*each.store.name == DEFAULT_STORE || each.health().error.is_none());
    let views: Vec<_> = asked.map(|each| (&*each.store.name, each.store.view())).collect();
    // A bucket that has no store for now is listed from the one that its route names.
    let store_of = |bucket: &str| config.store_of(bucket).or_else(|| config.snapshot.routes.of(bucket).store());
    let is_served_by =
        |bucket: &str, store: &str| store_of(bucket) == Some(store) && !config.stores.is_work_bucket(bucket);
    plan::list_buckets(context, denial, &config.snapshot.routes, is_served_by, &views).await
}

/// The caller may be slow to read an answer that the gateway wrote, so it stays counted until it is sent.
pub fn own_reply(answer: Response<Bytes>, reservation: Reservation) -> Reply {
    whole(answer.map(|bytes| reservation.cover(bytes)))
}

async fn read_paced(Outgoing { request, body }: Outgoing, store: &Arc<Store>, paced: &Paced) -> Result<Reply, S3Error> {
    let reply = store.send(request.clone(), Content::Whole(body)).await?;
    let has_data = reply.status().is_success() && !reply.body().is_end_stream();
    Ok(if has_data { paced.download(resumable(store, request, reply)) } else { reply })
}

async fn upload(context: &Context<'_>, rest: Rest, means: &Means<'_>) -> Result<Reply, S3Error> {
    let Means { stores, memory, paced, .. } = means;
    let store = stores.target.store()?;
    let (payload, data) = match rest {
        Rest::Data(payload, data) => (*payload, data),
        Rest::File(file, sizes, counter) => {
            let (length, data) = Box::pin(file.open(&sizes, &memory.files)).await?;
            let mut payload = Payload::plain(Some(length));
            payload.counter = Some(counter);
            (payload, data)
        }
        Rest::Nothing(_) => return Err(missing_length("Content-Length")),
    };
    let data = paced.upload(data, &stores.config.gates, &context.call.target.bucket);
    let plan = context.store.plan_upload(context.call, payload).await?;
    Ok(answer_form(context, store.upload(context.call, plan, data).await?))
}

fn answer_form(context: &Context<'_>, stored: Reply) -> Reply {
    let Some(form) = context.request.form.as_ref().filter(|_| stored.status().is_success()) else { return stored };
    let target = &context.call.target;
    let etag = header_text(stored.headers(), "etag").unwrap_or_default();
    let mut response = form.success(target, &context.request.url_of(target), etag);
    let kept = stored.headers().iter().filter(|(name, _)| *name == "etag" || name.as_str().starts_with("x-amz-"));
    response.headers_mut().extend(kept.map(|(name, value)| (name.clone(), value.clone())));
    whole(response)
}

/// Puts the gateway's address in place of the store's.
fn name_gateway(Context { call, request, .. }: &Context<'_>, mut reply: Reply) -> Reply {
    match call.operation.returns {
        Returns::BucketLocation if reply.headers().contains_key("location") => {
            set_header(reply.headers_mut(), "location", &call.target.path());
            reply
        }
        Returns::ObjectLocation if reply.status().is_success() => relocate(reply, request.url_of(&call.target)),
        _ => reply,
    }
}

/// Answers a CORS preflight. The store's own refusal is not passed on, since it could tell a missing bucket from one
/// that has no CORS rule.
pub async fn preflight(config: Arc<Config>, head: &Parts, target: &S3Path) -> Result<Reply, S3Error> {
    let refusal = || S3Error::denied("no CORS rule of the bucket allows this request");
    if config.stores.is_work_bucket(&target.bucket) {
        return Err(refusal());
    }
    config.read_markers_for(&target.bucket).await?;
    let store = Routed::new(&config, &target.bucket)
        .store()
        .map_err(|error| if error.is_callers() { refusal() } else { error })?;
    let reply = store.preflight(&head.headers, target).await?;
    if reply.status().is_client_error() { Err(refusal()) } else { Ok(reply) }
}
