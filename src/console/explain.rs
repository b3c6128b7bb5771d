//! Turning an error into a page from which a person can go on.

use axum::body::to_bytes;
use axum::extract::{FromRequestParts, Request, State};
use axum::middleware::Next;
use axum::response::Response;
use http::{StatusCode, header};

use super::Shared;
use super::cookies::copy_cookies;
use super::page::{Frame, PageError, render};
use super::person::Person;
use super::providers::LoginPage;
use super::way_back::WayBack;
use crate::message::header_text;

const MAX_REJECTION_BYTES: usize = 4 << 10;

/// Gives the error of one of our own pages, or of axum's when it cannot read an address or a form.
async fn error_in(response: &mut Response) -> Option<PageError> {
    if let Some(error) = response.extensions_mut().remove() {
        return Some(error);
    }
    let status = response.status();
    let kind = header_text(response.headers(), header::CONTENT_TYPE.as_str());
    if !status.is_client_error() || kind.is_some_and(|kind| !kind.starts_with("text/plain")) {
        return None;
    }
    let said = to_bytes(std::mem::take(response.body_mut()), MAX_REJECTION_BYTES).await.unwrap_or_default();
    let message = match status {
        StatusCode::METHOD_NOT_ALLOWED => "this address belongs to a form, and cannot be opened by itself".into(),
        StatusCode::PAYLOAD_TOO_LARGE => "the form passes the limit of 64 KiB; select or type less".into(),
        _ => String::from_utf8_lossy(&said),
    };
    Some(PageError::new(status, "That did not work", &message))
}

/// A person who is logged in keeps their navigation. Anyone else is offered a login that leads back here.
pub(super) async fn explain(State(console): Shared, request: Request, next: Next) -> Response {
    if request.uri().path().starts_with("/api/") {
        return next.run(request).await;
    }
    let (mut head, body) = request.into_parts();
    let mut response = next.run(Request::from_parts(head.clone(), body)).await;
    let Some(error) = error_in(&mut response).await else { return response };
    let way_back = WayBack::of(&head, &console.site);
    let form_page = (!head.method.is_safe()).then(|| way_back.address().to_owned());
    let in_place = |frame: Frame| Frame { in_history: form_page.clone(), ..frame }.interrupting();
    let error = PageError { back: error.back.or(form_page.clone()), ..error };
    let mut page = match (Person::from_request_parts(&mut head, &console).await, console.services.replica.config()) {
        (Ok(person), _) => error.page(in_place(person.frame(""))),
        (Err(_), Ok(config)) if error.status == StatusCode::UNAUTHORIZED => {
            let expired = "Your login has expired, so nothing was changed. Log in, and try again.";
            let notice = form_page.is_some().then(|| expired.into());
            let page = LoginPage::new(&config.snapshot, &way_back.query(), notice);
            render(error.status, &LoginPage { frame: in_place(Frame::default()), ..page })
        }
        (Err(_), _) => error.page(in_place(Frame::default())),
    };
    copy_cookies(&response, &mut page);
    page
}
