//! The parts that all pages share: the frame, and the page for an error.

use askama::Template;
use axum::response::{Html, IntoResponse, Response};
use http::StatusCode;
use serde_json::Value;

use crate::access::{AccessError, Code};
use crate::claims::Claims;
use crate::resources::CLAIM_ROLE_PREFIX;
use crate::text::time::timestamp;

/// The header of a page for someone who is logged in.
#[derive(Default)]
pub struct Frame {
    pub user: Option<String>,
    /// This tells the person from any other who may log in with the same browser.
    pub owner: String,
    pub csrf: String,
    pub section: &'static str,
    pub has_files: bool,
    pub is_auditor: bool,
    /// A page that answers a form stands in the browser's history under this address, since it cannot be loaded again.
    pub in_history: Option<String>,
    /// The page comes between a form and its outcome, so what was typed is kept for the way back.
    pub interrupts: bool,
}

impl Frame {
    pub fn answering(self, address: impl Into<String>) -> Self {
        Self { in_history: Some(address.into()), ..self }
    }

    pub fn interrupting(self) -> Self {
        Self { interrupts: true, ..self }
    }
}

pub fn render(status: StatusCode, page: &impl Template) -> Response {
    match page.render() {
        Ok(html) => (status, Html(html)).into_response(),
        Err(_) => StatusCode::INTERNAL_SERVER_ERROR.into_response(),
    }
}

pub fn role_title(role: &str) -> &str {
    if role.starts_with(CLAIM_ROLE_PREFIX) { "Policies from your token" } else { role }
}

pub fn claim_rows(claims: &Claims) -> Vec<(String, String)> {
    let shown = |name: &str, value: &Value| match (value.as_str(), value.as_i64()) {
        (Some(text), _) => text.into(),
        (_, Some(seconds)) if ["auth_time", "exp", "iat", "nbf"].contains(&name) => {
            format!("{seconds} ({})", timestamp(seconds))
        }
        _ => value.to_string(),
    };
    let mut rows: Vec<_> = claims.0.iter().map(|(name, value)| (name.clone(), shown(name, value))).collect();
    rows.sort();
    rows
}

/// Writes a refusal's message as a sentence.
pub fn sentence(text: &str) -> String {
    let mut chars = text.chars();
    chars
        .next()
        .into_iter()
        .flat_map(char::to_uppercase)
        .chain(chars)
        .chain((!text.ends_with('.')).then_some('.'))
        .collect()
}

pub fn status_of(refusal: &AccessError) -> StatusCode {
    match refusal.code {
        Code::Denied => StatusCode::FORBIDDEN,
        Code::InvalidSession | Code::ExpiredSession => StatusCode::UNAUTHORIZED,
        Code::UnknownKey => StatusCode::NOT_FOUND,
        Code::ProviderUnreachable | Code::Unavailable => StatusCode::SERVICE_UNAVAILABLE,
        _ => StatusCode::BAD_REQUEST,
    }
}

#[derive(Template)]
#[template(path = "problem.html")]
struct ErrorPage<'a> {
    frame: Frame,
    problem: &'a PageError,
}

#[derive(Clone)]
pub struct PageError {
    pub status: StatusCode,
    pub title: &'static str,
    pub message: String,
    /// The page leads back to this address, or else to the start.
    pub back: Option<String>,
}

impl PageError {
    pub fn new(status: StatusCode, title: &'static str, message: &str) -> Self {
        Self { status, title, message: sentence(message), back: None }
    }

    pub fn page(&self, frame: Frame) -> Response {
        render(self.status, &ErrorPage { frame, problem: self })
    }

    pub fn bad_login(message: &str) -> Self {
        Self::new(StatusCode::BAD_REQUEST, "The login did not work", message)
    }

    pub fn cross_site() -> Self {
        Self::new(
            StatusCode::FORBIDDEN,
            "The form was refused",
            "It came from another site, or from an earlier login. Nothing was changed.",
        )
    }
}

impl<E: Into<AccessError>> From<E> for PageError {
    fn from(error: E) -> Self {
        let refusal = error.into();
        let status = status_of(&refusal);
        let title = match status {
            StatusCode::FORBIDDEN => "Access denied",
            StatusCode::UNAUTHORIZED => "Please log in",
            StatusCode::SERVICE_UNAVAILABLE => "Please try again",
            _ => "That did not work",
        };
        Self::new(status, title, &refusal.message)
    }
}

impl IntoResponse for PageError {
    fn into_response(self) -> Response {
        // `explain` has the request, from which it can make a better page.
        let mut response = self.page(Frame::default());
        response.extensions_mut().insert(self);
        response
    }
}
