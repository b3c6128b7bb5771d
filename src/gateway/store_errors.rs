//! Passing on the store's own errors.

use http::StatusCode;
use http::header::CONTENT_LENGTH;

use super::record::Entry;
use crate::net::{Reply, ReplyBody};
use crate::s3::{ErrorCode, REQUEST_ID, S3Error};
use crate::store::ERROR_BYTES;
use crate::text::xml::{Element, root_name, with_child, with_text};

pub async fn pass_on(mut reply: Reply, entry: &mut Entry) -> Reply {
    let theirs = reply.headers().get(REQUEST_ID).and_then(|id| id.to_str().ok());
    entry.store_request_id = theirs.map(|id| id.chars().take(100).collect::<String>().into());
    let body = reply.body_mut().peek(ERROR_BYTES).await.unwrap_or_default();
    if reply.status() == StatusCode::FORBIDDEN
        && let Some(denial) = denial_by_store(&body)
    {
        return entry.refuse(denial);
    }
    if let Some(document) = with_request_id(&body, &entry.request_id) {
        *reply.body_mut() = ReplyBody::Whole(document.into());
        reply.headers_mut().remove(CONTENT_LENGTH);
    }
    reply
}

/// Words the store's denial of a request that the policies allowed, so that the caller knows whose it is.
fn denial_by_store(body: &[u8]) -> Option<S3Error> {
    let error = Element::parse(body).unwrap_or_default();
    if error.text_of("Code").is_some_and(|code| code != ErrorCode::AccessDenied.name()) {
        return None;
    }
    let said = error.text_of("Message").filter(|said| !said.is_empty()).unwrap_or("it gave no reason");
    let said: String = said.chars().take(300).collect();
    Some(S3Error::denied(format!("the policies allow this, but the store refused it to the gateway's key: {said}")))
}

/// Gives the store's error document the gateway's request id, which is the one in the audit log.
fn with_request_id(body: &[u8], id: &str) -> Option<String> {
    let text = str::from_utf8(body).ok().filter(|text| text.len() < ERROR_BYTES)?;
    if root_name(body)? != "Error" {
        return None;
    }
    with_text(text, "RequestId", id).or_else(|| with_child(text, "Error", &Element::leaf("RequestId", id)))
}
