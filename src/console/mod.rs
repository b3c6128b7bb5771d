//! The console: browser login, files, credentials, access keys, and the API behind `bucketpass login`.
//!
//! It has a port of its own, so that a stored HTML object never shares its origin. It keeps no state:
//! everything is sealed into cookies, so any replica can serve any step.

pub mod api;
mod cookies;
mod explain;
mod files;
mod handover;
mod keys;
mod login;
mod outline;
mod overview;
mod page;
mod person;
mod providers;
mod rights;
mod role;
mod snippets;
mod terminal;
mod way_back;

use std::sync::Arc;

use axum::Router;
use axum::extract::{DefaultBodyLimit, Request, State};
use axum::middleware::{self, Next};
use axum::response::{IntoResponse, Response};
use axum::routing::{MethodRouter, delete, get, post};
use http::{HeaderValue, StatusCode, header};
use hyper::body::Body;
use url::Url;

use self::overview::Tally;
use self::page::{PageError, render};
use self::person::Person;
use self::providers::LoginPage;
use crate::gateway::{Gateway, TrailBucket};
use crate::net::Reservation;
use crate::services::Services;

/// Forms may lead on to a terminal's loopback listener, and nowhere else.
const CONTENT_SECURITY_POLICY: &str = "default-src 'none'; style-src 'self'; script-src 'self'; img-src 'self'; \
    connect-src 'self'; form-action 'self' http://127.0.0.1:* http://localhost:*; frame-ancestors 'none'; base-uri 'none'";

const PROTECTIONS: [(&str, &str); 6] = [
    ("content-security-policy", CONTENT_SECURITY_POLICY),
    ("cache-control", "no-store"),
    ("referrer-policy", "same-origin"),
    ("x-content-type-options", "nosniff"),
    ("cross-origin-opener-policy", "same-origin"),
    ("cross-origin-resource-policy", "same-origin"),
];

const MAX_BODY_BYTES: usize = 64 << 10;

const SCRIPT: &str = "text/javascript; charset=utf-8";

pub const STYLE: &str = include_str!("templates/console.css");

pub struct Site {
    /// The console itself is at this address.
    pub url: Url,
    /// S3 and the STS are at this address.
    pub endpoint: Url,
    pub region: String,
}

impl Site {
    fn origin(&self) -> String {
        self.url.origin().ascii_serialization()
    }

    fn endpoint(&self) -> String {
        self.endpoint.origin().ascii_serialization()
    }
}

struct Console {
    services: Arc<Services>,
    site: Site,
    /// Without a gateway, the pages for files are off.
    gateway: Option<Arc<Gateway>>,
    /// There is none without an audit bucket.
    tally: Option<Arc<Tally>>,
}

type Shared = State<Arc<Console>>;

fn asset(kind: &'static str, text: &'static str) -> MethodRouter<Arc<Console>> {
    get(move || std::future::ready(([(header::CONTENT_TYPE, kind)], text)))
}

pub fn router(
    services: Arc<Services>,
    site: Site,
    gateway: Option<Arc<Gateway>>,
    trail: Option<TrailBucket>,
) -> Router {
    let files = if gateway.is_some() { files::router() } else { Router::new() };
    let console = Arc::new(Console { services, site, gateway, tally: trail.map(Tally::start) });
    files
        .route("/", get(home))
        .route("/login/{provider}", get(login::begin))
        .route("/callback", get(login::finish))
        .route("/callback/{part}", post(handover::step))
        .route("/logout", post(login::logout))
        .route("/roles", get(role::choose))
        .route("/roles/{*role}", get(role::show))
        .route("/keys", get(keys::show).post(keys::create))
        .route("/keys/revoke", post(keys::revoke))
        .route("/overview", get(overview::show))
        .route("/overview.css", asset("text/css; charset=utf-8", include_str!("templates/overview.css")))
        .route("/terminal", get(terminal::begin))
        .route("/terminal/confirm", get(terminal::ask).post(terminal::confirm))
        .route("/api/login", post(api::login).get(api::login_info))
        .route("/api/credentials", post(api::credentials))
        .route("/api/keys", get(api::list_keys).post(api::create_key))
        .route("/api/keys/{id}", delete(api::revoke_key))
        .route("/console.css", asset("text/css; charset=utf-8", STYLE))
        .route("/console.js", asset(SCRIPT, include_str!("templates/console.js")))
        .route("/forms.js", asset(SCRIPT, include_str!("templates/forms.js")))
        .route("/icon.svg", asset("image/svg+xml", include_str!("templates/icon.svg")))
        .fallback(async || PageError::new(StatusCode::NOT_FOUND, "No such page", "There is nothing at this address."))
        .layer(DefaultBodyLimit::max(MAX_BODY_BYTES))
        .layer(middleware::from_fn_with_state(console.clone(), guard))
        .layer(middleware::from_fn_with_state(console.clone(), explain::explain))
        .layer(middleware::map_response(async |response| protect(response)))
        .with_state(console)
}

async fn home(State(console): Shared, person: Result<Person, PageError>) -> Result<Response, PageError> {
    match person {
        Ok(person) if console.gateway.is_some() => Ok(files::land(&person)),
        Ok(person) => Ok(role::choose(person).await),
        Err(problem) => {
            let notice = (problem.status == StatusCode::FORBIDDEN).then_some(problem.message);
            Ok(render(StatusCode::OK, &LoginPage::new(&console.services.replica.config()?.snapshot, "", notice)))
        }
    }
}

async fn guard(State(console): Shared, request: Request, next: Next) -> Response {
    // The gateway may be on the same host, which makes it the same site but never the same origin.
    let is_foreign = {
        let differs = |name: &str, expected: &[&str]| {
            request.headers().get(name).is_some_and(|given| !expected.iter().any(|value| given == value))
        };
        differs("origin", &[&console.site.origin()]) || differs("sec-fetch-site", &["same-origin", "none"])
    };
    let mut reservation = Reservation::default();
    let most_held = if files::is_streamed(request.uri().path()) { 0 } else { MAX_BODY_BYTES };
    let body_bytes = request.body().size_hint().upper().map_or(most_held, |bytes| most_held.min(bytes as usize));
    if is_foreign && !request.method().is_safe() {
        PageError::cross_site().into_response()
    } else if console.services.audit.is_stuck() {
        PageError::new(StatusCode::SERVICE_UNAVAILABLE, "Please try again", "The audit log cannot be written.")
            .into_response()
    } else if console.services.unauthenticated.grow(&mut reservation, body_bytes).is_err() {
        PageError::new(StatusCode::SERVICE_UNAVAILABLE, "Please try again", "Too many large forms are being read.")
            .into_response()
    } else {
        next.run(request).await
    }
}

fn protect(response: Response) -> Response {
    let bytes = PROTECTIONS.iter().map(|(name, value)| name.len() + value.len() + 4).sum();
    let mut response = handover::within_limit(response, bytes);
    for (name, value) in PROTECTIONS {
        response.headers_mut().insert(name, HeaderValue::from_static(value));
    }
    // A step of a handover shows nothing, and needs the room for its cookie.
    if response.status() == StatusCode::TEMPORARY_REDIRECT {
        response.headers_mut().remove(header::CONTENT_SECURITY_POLICY);
    }
    response
}
