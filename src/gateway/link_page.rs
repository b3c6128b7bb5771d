//! The answer to a person who has opened a link that does not work. A program gets XML as before.

use askama::Template;
use http::request::Parts;
use http::{Method, StatusCode, header};

use crate::message::{header_text, set_header};
use crate::net::{Reply, ReplyBody};
use crate::store::ERROR_BYTES;
use crate::text::xml::Element;

#[derive(Template)]
#[template(path = "link.html")]
struct LinkPage<'a> {
    title: &'a str,
    advice: &'a str,
    message: &'a str,
    request_id: &'a str,
}

/// Some SDKs accept HTML too, but only a browser that opens an address sends one of the other two headers.
pub fn is_opened_link(request: &Parts) -> bool {
    let header = |name| header_text(&request.headers, name);
    request.method == Method::GET
        && (header("sec-fetch-mode") == Some("navigate") || header("upgrade-insecure-requests").is_some())
        && header("accept").is_some_and(|accepted| accepted.contains("text/html"))
        && request.uri.query().is_some_and(|query| query.contains("Signature="))
}

pub async fn explain(mut reply: Reply, request_id: &str) -> Reply {
    let body = reply.body_mut().peek(ERROR_BYTES).await.unwrap_or_default();
    let error = Element::parse(&body).unwrap_or_default();
    let message = error.text_of("Message").unwrap_or_default();
    let ask_again = "Ask whoever sent it for a new one.";
    let (title, advice) = match (reply.status(), error.text_of("Code")) {
        (status, _) if status.is_server_error() => ("The file cannot be fetched just now", "Try again in a moment."),
        (StatusCode::NOT_FOUND, _) => ("The file is no longer there", "Ask whoever sent the link where it is now."),
        (_, code) if code == Some("ExpiredToken") || message.contains("expired") => {
            ("This link has expired", ask_again)
        }
        (_, Some("AccessDenied")) => ("This link does not work any more", ask_again),
        _ => ("This link is not valid", "Part of it may have been lost. Copy all of it, or ask for a new one."),
    };
    if let Ok(page) = (LinkPage { title, advice, message, request_id }).render() {
        *reply.body_mut() = ReplyBody::Whole(page.into());
        let headers = reply.headers_mut();
        headers.remove(header::CONTENT_LENGTH);
        set_header(headers, header::CONTENT_TYPE, "text/html; charset=utf-8");
        set_header(headers, header::CONTENT_SECURITY_POLICY, "default-src 'none'; style-src 'unsafe-inline'");
    }
    reply
}
