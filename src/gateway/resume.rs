//! Taking up a read where the store dropped it. Under a rate limit the buffers between us and the store drain so slowly
//! that it may see no progress for minutes, and take the connection for idle.

use std::ops::Range;
use std::sync::Arc;

use bytes::Bytes;
use futures_util::stream;
use http::{HeaderValue, Method, StatusCode, header};
use http_body_util::{BodyExt, StreamBody};

use crate::message::query::{canonical_query, parse_query};
use crate::message::{header_text, length_in, set_header};
use crate::net::{Reply, ReplyBody};
use crate::quirks::StoreRequest;
use crate::store::{Content, Store};

struct Read {
    store: Arc<Store>,
    request: StoreRequest,
    validators: Validators,
    /// These bytes of the object are yet to come.
    left: Range<u64>,
    /// The sizes differ if a store gave a part as if it were the whole object.
    size: u64,
    /// The latest answer began here. One that brought nothing is not asked for again.
    began: u64,
    body: ReplyBody,
}

/// These tell one content of an object from another.
type Validators = [Option<HeaderValue>; 3];

fn validators(reply: &Reply) -> Validators {
    ["etag", "last-modified", "x-amz-version-id"].map(|name| reply.headers().get(name).cloned())
}

/// Gives the bytes of the object that a successful answer holds, and the object's size.
fn range_in(reply: &Reply) -> Option<(Range<u64>, u64)> {
    let length = length_in(reply.headers())?;
    let Some(range) = header_text(reply.headers(), "content-range") else {
        return (reply.status() == StatusCode::OK).then_some((0..length, length));
    };
    let (start, rest) = range.strip_prefix("bytes ")?.split_once('-')?;
    let start: u64 = start.parse().ok()?;
    Some((start..start.checked_add(length)?, rest.split_once('/')?.1.parse().ok()?))
}

/// Makes the answer to `request` go on after a cut, for as long as the store has the same content.
pub fn resumable(store: &Arc<Store>, request: StoreRequest, reply: Reply) -> Reply {
    let is_object = request.method == Method::GET && reply.status().is_success();
    let is_known = is_object && reply.headers().contains_key(header::ETAG);
    let Some((left, size)) = range_in(&reply).filter(|_| is_known) else { return reply };
    let validators = validators(&reply);
    reply.map(|body| {
        let read = Read { store: store.clone(), request, validators, began: left.start, left, size, body };
        let frames = stream::try_unfold(read, async |mut read| {
            loop {
                match read.body.frame().await {
                    None => return Ok(None),
                    Some(Ok(frame)) => {
                        read.left.start += frame.data_ref().map_or(0, Bytes::len) as u64;
                        return Ok(Some((frame, read)));
                    }
                    Some(Err(cut)) => read.body = read.ask_for_rest().await.ok_or(cut)?,
                }
            }
        });
        ReplyBody::Changed(BodyExt::boxed_unsync(StreamBody::new(frames)))
    })
}

impl Read {
    async fn ask_for_rest(&mut self) -> Option<ReplyBody> {
        if std::mem::replace(&mut self.began, self.left.start) == self.left.start || self.left.is_empty() {
            return None;
        }
        let mut request = self.request.clone();
        // A part's number cannot go with a range.
        request.query = canonical_query(parse_query(&request.query)?.iter().filter(|(name, _)| name != "partNumber"));
        set_header(&mut request.headers, header::RANGE, &format!("bytes={}-{}", self.left.start, self.left.end - 1));
        let rest = self.store.send(request, Content::Whole(Bytes::new())).await.ok()?;
        let is_same = rest.status() == StatusCode::PARTIAL_CONTENT
            && validators(&rest) == self.validators
            && range_in(&rest) == Some((self.left.clone(), self.size));
        is_same.then(|| rest.into_body())
    }
}
