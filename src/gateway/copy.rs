//! Streaming a copy from one store to another.

use std::io;
use std::time::Duration;

use bytes::Bytes;
use futures_util::future::BoxFuture;
use futures_util::{FutureExt, StreamExt, stream};
use http::Response;
use http_body_util::{BodyExt, StreamBody};
use hyper::body::Frame;
use tokio::time::timeout;

use super::paced::Paced;
use super::resume::resumable;
use super::route::Stores;
use crate::message::{set_header, xml_response};
use crate::net::{Reply, ReplyBody, whole};
use crate::plan::Context;
use crate::plan::copy::{self, Copy};
use crate::s3::S3Error;
use crate::s3::payload::Payload;
use crate::store::Content;
use crate::text::causes;
use crate::text::time::now;
use crate::text::xml::{Element, prolog_length};

/// A copy that takes longer is answered as S3 answers it: with 200, a space this often, and then its result. Clients
/// give up after a minute of silence.
const PATIENCE: Duration = Duration::from_secs(10);

/// It gives the copy's result, or the answer with which the target's store refused it.
type Copying = BoxFuture<'static, Result<Response<Bytes>, S3Error>>;

/// The target's store gets the last byte only once all of the source has come, so a cut copy changes nothing.
pub async fn copy_across(context: &Context<'_>, stores: &Stores<'_>, paced: &Paced) -> Result<Reply, S3Error> {
    let (from, to) = (stores.source().store()?, stores.target.store()?);
    let copy = Copy::new(context.call)?;
    let request = copy.source_request(&from.guards)?;
    let source = from.send(request.clone(), Content::Whole(Bytes::new())).await?;
    if !source.status().is_success() {
        return Ok(source);
    }
    let (head, data) = if paced.0.is_some() { resumable(from, request, source) } else { source }.into_parts();
    let length = copy.check_source(head.status, &head.headers)?;
    let tags = copy.source_tags(&from.view(), &head.headers).await?;
    let upload = copy.upload(&context.store, &head.headers, &tags)?;
    let plan = context.store.plan_upload(&upload, Payload::plain(Some(length))).await?;

    let (source_store, to) = (from.clone(), to.clone());
    let data = data
        .map_err(move |error| source_store.unreachable(&format!("it cut the copy's source short: {}", causes(&error))));
    let data = paced.copy(data.boxed_unsync(), &stores.config.gates, &context.call.target.bucket);
    let mut copying: Copying = async move {
        let (mut stored, body) = to.upload(&upload, plan, data).await?.into_parts();
        to.view().remove_misleading(&upload, &mut stored.headers);
        if !stored.status.is_success() {
            return Ok(Response::from_parts(stored, to.read_whole(body).await?));
        }
        Ok(copy::result(&upload, &stored.headers, now()))
    }
    .boxed();
    let mut reply = match timeout(PATIENCE, &mut copying).await {
        Ok(answer) => whole(answer?),
        Err(_) => answer_early(copying),
    };
    if let Some(version) = Copy::version_read(&from.view(), &head.headers) {
        set_header(reply.headers_mut(), "x-amz-copy-source-version-id", version);
    }
    Ok(reply)
}

/// A failure after this cuts the answer short. Unlike an error within a 200, no client can take that for success.
fn answer_early(copying: Copying) -> Reply {
    const DECLARATION: &[u8] = b"<?xml version=\"1.0\" encoding=\"UTF-8\"?>\n";
    let rest = stream::try_unfold(Some(copying), async |copying| {
        let Some(mut copying) = copying else { return Ok(None) };
        match timeout(PATIENCE, &mut copying).await {
            Ok(outcome) => Ok::<_, io::Error>(Some((document_of(outcome).map_err(io::Error::other)?, None))),
            Err(_) => Ok(Some((Bytes::from_static(b" "), Some(copying)))),
        }
    });
    let pieces = stream::iter([Ok(Bytes::from_static(DECLARATION))]).chain(rest).map(|piece| piece.map(Frame::data));
    xml_response(200, String::new()).map(|_| ReplyBody::Changed(BodyExt::boxed_unsync(StreamBody::new(pieces))))
}

fn document_of(outcome: Result<Response<Bytes>, S3Error>) -> Result<Bytes, S3Error> {
    let answer = outcome?;
    if !answer.status().is_success() {
        return Err(S3Error::refused_by_store(answer.status(), &Element::parse(answer.body()).unwrap_or_default()));
    }
    Ok(answer.body().slice(prolog_length(answer.body())..))
}
