//! The demo's identity provider. It has sample users and no passwords.

use std::collections::{HashMap, VecDeque};
use std::sync::Arc;

use askama::Template;
use aws_lc_rs::signature::{Ed25519KeyPair, KeyPair};
use axum::extract::{Query, RawQuery, State};
use axum::response::{Html, IntoResponse, Redirect, Response};
use axum::routing::{get, post};
use axum::{Form, Json, Router};
use base64::prelude::*;
use http::StatusCode;
use parking_lot::Mutex;
use serde_json::json;
use url::Url;

use crate::credentials::{random_text, sha256_text};
use crate::text::time::{Saturating, days, now};

const MAX_PENDING_CODES: usize = 100;

pub struct User {
    name: &'static str,
    groups: &'static [&'static str],
    about: &'static str,
}

pub static USERS: [User; 3] = [
    User { name: "alice", groups: &["staff"], about: "Staff, with a home folder" },
    User { name: "bob", groups: &["staff", "audit"], about: "Staff, and an auditor who sees the overview" },
    User { name: "carol", groups: &["guests"], about: "A guest, whom no role admits" },
];

#[derive(Clone)]
pub struct Keys(Arc<Ed25519KeyPair>);

impl Keys {
    pub fn generate() -> anyhow::Result<Self> {
        Ok(Self(Arc::new(Ed25519KeyPair::generate()?)))
    }

    pub fn token(&self, issuer: &str, user: &User, nonce: Option<&String>) -> anyhow::Result<String> {
        let name = user.name;
        let now = now();
        let mut claims = json!({"iss": issuer, "aud": "bucketpass", "sub": format!("user-{name}"),
            "iat": now.as_second(), "exp": now.plus(days(1)).as_second(),
            "preferred_username": name, "email": format!("{name}@example.com"), "groups": user.groups});
        claims
            .as_object_mut()
            .into_iter()
            .for_each(|claims| claims.extend(nonce.map(|nonce| ("nonce".into(), json!(nonce)))));
        let signed = [json!({"alg": "EdDSA", "kid": "demo"}), claims]
            .map(|part| BASE64_URL_SAFE_NO_PAD.encode(part.to_string()))
            .join(".");
        Ok(format!("{signed}.{}", BASE64_URL_SAFE_NO_PAD.encode(self.0.try_sign(signed.as_bytes())?)))
    }
}

struct Issuer {
    url: String,
    keys: Keys,
    /// Each code comes with its PKCE challenge and its token.
    codes: Mutex<VecDeque<(String, String, String)>>,
}

#[derive(Template)]
#[template(path = "demo/login.html")]
struct LoginPage<'a> {
    users: &'a [User],
    query: String,
}

type Params = HashMap<String, String>;

pub fn router(url: &str, keys: Keys) -> Router {
    let discovery = json!({"issuer": url, "jwks_uri": format!("{url}/jwks"), "authorization_endpoint": format!("{url}/authorize"), "token_endpoint": format!("{url}/token")});
    let jwks = json!({"keys": [{"kty": "OKP", "crv": "Ed25519", "kid": "demo", "x": BASE64_URL_SAFE_NO_PAD.encode(keys.0.public_key())}]});
    Router::new()
        .route("/.well-known/openid-configuration", get(Json(discovery)))
        .route("/jwks", get(Json(jwks)))
        .route("/console.css", get(([("content-type", "text/css")], crate::console::STYLE)))
        .route("/authorize", get(authorize))
        .route("/token", post(token))
        .with_state(Arc::new(Issuer { url: url.into(), keys, codes: Mutex::default() }))
}

async fn authorize(
    State(issuer): State<Arc<Issuer>>,
    Query(params): Query<Params>,
    RawQuery(query): RawQuery,
) -> Response {
    let answer = || {
        let mut back = Url::parse(params.get("redirect_uri")?).ok().filter(crate::pki::is_loopback)?;
        let Some(user) = USERS.iter().find(|user| params.get("user").is_some_and(|name| name == user.name)) else {
            return Some(Html(LoginPage { users: &USERS, query: query.clone()? }.render().ok()?).into_response());
        };
        let code = random_text().ok()?;
        let mut codes = issuer.codes.lock();
        back.query_pairs_mut().append_pair("code", &code).append_pair("state", params.get("state")?);
        codes.truncate(MAX_PENDING_CODES);
        codes.push_front((
            code,
            params.get("code_challenge")?.clone(),
            issuer.keys.token(&issuer.url, user, params.get("nonce")).ok()?,
        ));
        Some(Redirect::to(back.as_str()).into_response())
    };
    answer().unwrap_or_else(|| {
        (StatusCode::BAD_REQUEST, "This needs a loopback redirect_uri, a state and a code_challenge.\n").into_response()
    })
}

async fn token(State(issuer): State<Arc<Issuer>>, Form(params): Form<Params>) -> Response {
    let mut codes = issuer.codes.lock();
    let found =
        codes.iter().position(|(code, ..)| params.get("code") == Some(code)).and_then(|index| codes.remove(index));
    match found.filter(|(_, challenge, _)| {
        params.get("code_verifier").is_some_and(|verifier| sha256_text(verifier.as_bytes()) == *challenge)
    }) {
        Some((.., token)) => Json(json!({"id_token": token, "token_type": "Bearer"})).into_response(),
        None => (StatusCode::BAD_REQUEST, Json(json!({"error": "invalid_grant"}))).into_response(),
    }
}
