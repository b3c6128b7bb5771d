//! This module keeps each answer's headers within the 4 KiB that nginx and others take by default.
//!
//! A large login travels in a page, whose form is posted on through one redirect for each cookie. A long address
//! travels in a page too.

use askama::Template;
use axum::Form;
use axum::extract::{Path, State};
use axum::response::{IntoResponse, Redirect, Response};
use http::{HeaderMap, StatusCode, header};
use jiff::{SignedDuration, Timestamp};
use serde::{Deserialize, Serialize};

use super::cookies::{attempt_cookie, copy_cookies};
use super::page::{Frame, PageError, render};
use super::{Console, Shared};
use crate::credentials::Purpose;
use crate::text::time::{Saturating, epoch_seconds, now};

/// The limit on a response's headers leaves room for the status line, `Date` and `Content-Length`.
const MAX_HEADER_BYTES: usize = 4096 - 128;
/// A login of up to this size fits beside every other header but a long `Location`.
pub const AT_ONCE_BYTES: usize = 3000;
const PENDING_LIFETIME: SignedDuration = SignedDuration::from_mins(5);

#[derive(Serialize, Deserialize)]
struct PendingLogin {
    cookie: String,
    /// The browser goes to this address once it has the cookie.
    next: String,
    #[serde(with = "epoch_seconds")]
    expires: Timestamp,
}

#[derive(Deserialize)]
pub(super) struct Delivery {
    state: String,
    #[serde(rename = "parcel")]
    sealed: String,
}

#[derive(Template)]
#[template(path = "handover.html")]
struct HandoverPage<'a> {
    frame: Frame,
    state: &'a str,
    sealed: &'a str,
}

#[derive(Template)]
#[template(path = "onward.html")]
struct OnwardPage<'a> {
    frame: Frame,
    address: &'a str,
}

fn context(state: &str) -> String {
    format!("handover:{state}")
}

pub(super) fn location(response: &Response) -> Option<&str> {
    response.headers().get(header::LOCATION)?.to_str().ok()
}

/// Ends the attempt of this `state`, and gives `response` once the browser has the login's cookie.
pub(super) fn finish(
    console: &Console,
    state: &str,
    cookie: &str,
    mut response: Response,
) -> Result<Response, PageError> {
    let Some(next) = location(&response).filter(|_| cookie.len() > AT_ONCE_BYTES) else {
        console.site.set_login_cookie(&mut response, cookie);
        console.site.set_cookie(&mut response, &attempt_cookie(state), "", None);
        return Ok(response);
    };
    let pending = PendingLogin { cookie: cookie.into(), next: next.into(), expires: now().plus(PENDING_LIFETIME) };
    let sealed = console.services.replica.ring()?.seal(Purpose::LoginState, &context(state), &pending)?.text;
    Ok(render(StatusCode::OK, &HandoverPage { frame: Frame::default(), state, sealed: &sealed }))
}

pub(super) async fn step(
    State(console): Shared,
    Path(part): Path<usize>,
    headers: HeaderMap,
    Form(delivery): Form<Delivery>,
) -> Result<Response, PageError> {
    let replica = &console.services.replica;
    let site = &console.site;
    let now = now();
    let Delivery { state, sealed } = &delivery;
    // Only the browser that began the login has its attempt, and only until the last step.
    let attempt = site.cookie(&headers, &attempt_cookie(state)).unwrap_or_default();
    let attempt = replica.open::<serde::de::IgnoredAny, _>((Purpose::LoginState, state), attempt, now, |_| ()).await?;
    let pending = replica
        .open::<PendingLogin, _>((Purpose::LoginState, &context(state)), sealed, now, |opened| opened.value)
        .await?;
    let pending = attempt.and(pending).ok().filter(|pending| now < pending.expires);
    let pending =
        pending.ok_or_else(|| PageError::bad_login("it has been used or has expired, or began in another browser"))?;
    let mut response = Redirect::temporary(&format!("/callback/{}", part.saturating_add(1))).into_response();
    if !site.set_login_part(&mut response, &pending.cookie, part) {
        // A file's address leads on to the gateway, where a browser lets no form's redirects go.
        response = if pending.next.starts_with("/files/") {
            render(StatusCode::OK, &OnwardPage { frame: Frame::default(), address: &pending.next })
        } else {
            Redirect::to(&pending.next).into_response()
        };
        site.set_cookie(&mut response, &attempt_cookie(state), "", None);
    }
    Ok(response)
}

/// Turns a redirect whose headers would not fit, beside `more` bytes of others, into a page that leads on.
pub(super) fn within_limit(response: Response, more: usize) -> Response {
    let own: usize = response.headers().iter().map(|(name, value)| name.as_str().len() + value.len() + 4).sum();
    let is_too_long = response.status() == StatusCode::SEE_OTHER && own + more > MAX_HEADER_BYTES;
    let Some(address) = location(&response).filter(|_| is_too_long) else { return response };
    let mut page = render(StatusCode::OK, &OnwardPage { frame: Frame::default(), address });
    copy_cookies(&response, &mut page);
    page
}
