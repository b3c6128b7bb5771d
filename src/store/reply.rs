//! An answer on its way to the caller: the gateway's own, or the store's as it streams.

use bytes::Bytes;
use http::{HeaderMap, Response};
use http_body_util::{BodyExt, Either, Full};

use super::pool::Answer;
use crate::net::xml_response;
use crate::text::xml::{Element, S3_NAMESPACE};

/// Room for an XML declaration and the root's name.
const OPENING_BYTES: usize = 256;

pub type ReplyBody = Either<Full<Bytes>, Answer>;
pub type Reply = Response<ReplyBody>;

pub fn whole(response: Response<Bytes>) -> Reply {
    response.map(|bytes| Either::Left(Full::new(bytes)))
}

/// Answers with `document`, keeping the CORS headers of the store's own answer.
pub fn xml_reply(document: &Element, store_headers: &HeaderMap) -> Reply {
    let mut response = xml_response(200, document.render(S3_NAMESPACE));
    let kept = store_headers.iter().filter(|(name, _)| name.as_str().starts_with("access-control-") || *name == "vary");
    response.headers_mut().extend(kept.map(|(name, value)| (name.clone(), value.clone())));
    whole(response)
}

/// The start of the body, which is left to be sent on whole.
pub(super) async fn opening(reply: &mut Reply) -> hyper::Result<Bytes> {
    match reply.body_mut() {
        Either::Left(whole) => Ok(whole.clone().collect().await.map(|all| all.to_bytes()).unwrap_or_default()),
        Either::Right(answer) => answer.peek(OPENING_BYTES).await,
    }
}

/// The name of the first element in the start of an XML document.
pub(super) fn root_of(opening: &[u8]) -> Option<&str> {
    let tag =
        opening.split(|byte| *byte == b'<').skip(1).find(|tag| tag.first().is_some_and(u8::is_ascii_alphabetic))?;
    let name = tag.split(|byte| !byte.is_ascii_alphanumeric() && *byte != b':').next()?;
    str::from_utf8(name).ok()?.rsplit(':').next()
}
