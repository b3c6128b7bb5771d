//! The authorization code flow (OpenID Connect Core 1.0, section 3.1), with PKCE (RFC 7636), `state` and `nonce`.

use std::collections::HashMap;
use std::net::Ipv4Addr;
use std::sync::Arc;

use axum::Form;
use axum::extract::{Path, Query, State};
use axum::response::{IntoResponse, Redirect, Response};
use http::request::Parts;
use http::{HeaderMap, StatusCode, header};
use jiff::Timestamp;
use secrecy::SecretString;
use serde::{Deserialize, Serialize};

use super::cookies::{ATTEMPT_LIFETIME, LOGIN_BYTES, attempt_cookie};
use super::handover::{self, AT_ONCE_BYTES};
use super::page::PageError;
use super::person::{Person, source};
use super::providers::offered;
use super::terminal::{self, Terminal};
use super::way_back::WayBack;
use super::{Console, Shared, role};
use crate::access::{admit, fit_login};
use crate::audit::{Event, Record};
use crate::credentials::{self, Identity, Login, Purpose, expose};
use crate::idp::{CodeGrant, Issuer};
use crate::replica::{Config, Proof};
use crate::resources;
use crate::snapshot::claim_role;
use crate::text::quote;
use crate::text::time::{Saturating, epoch_seconds, now};

/// A login in progress, sealed into a cookie of the browser that began it.
#[derive(Serialize, Deserialize)]
struct Attempt {
    provider: String,
    nonce: String,
    #[serde(serialize_with = "expose")]
    verifier: SecretString,
    #[serde(with = "epoch_seconds")]
    expires: Timestamp,
    #[serde(flatten)]
    destination: Destination,
}

/// Where a login leads, whether or not it works.
#[derive(Clone, Default, Serialize, Deserialize)]
struct Destination {
    terminal: Option<Terminal>,
    #[serde(default)]
    next: WayBack,
}

/// What has become known of a login, even if it then fails.
#[derive(Default)]
struct Known {
    identity: Option<Identity>,
    destination: Destination,
}

impl Destination {
    /// A terminal that waits is told of the failure, so that it does not wait on.
    fn explain(&self, problem: PageError) -> Response {
        let told = self.terminal.as_ref().and_then(|terminal| terminal.answer("error", &problem.message).ok()?);
        let back = Some(self.next.address().to_owned()).filter(|address| address != "/");
        told.unwrap_or_else(|| PageError { back, ..problem }.into_response())
    }
}

fn client<'a>(
    config: &'a Config,
    provider: &str,
) -> Result<(&'a resources::Login, Option<&'a SecretString>), PageError> {
    let unknown = || {
        PageError::new(
            StatusCode::NOT_FOUND,
            "No such login",
            &format!("no provider called {} offers a login", quote(provider)),
        )
    };
    let (_, login) = offered(&config.snapshot).find(|(name, _)| *name == provider).ok_or_else(unknown)?;
    match &config.snapshot.connections.get(provider).ok_or_else(unknown)?.client_secret {
        Ok(secret) => Ok((login, secret.as_ref())),
        Err(_) => Err(PageError::new(
            StatusCode::SERVICE_UNAVAILABLE,
            "This login is not set up yet",
            "its client secret is missing; the provider's status tells an admin more",
        )),
    }
}

pub(super) async fn begin(
    State(console): Shared,
    Path(provider): Path<String>,
    Query(query): Query<HashMap<String, String>>,
    request: Parts,
) -> Result<Response, PageError> {
    let terminal = query.contains_key("code_challenge").then(|| Terminal::parse(&query)).transpose()?;
    let next = WayBack::parse(query.get("next").map_or("", |next| next), &console.site);
    let destination = Destination { terminal, next };
    let sent = send_to_provider(&console, provider, destination.clone(), &request, query.contains_key("moved")).await;
    Ok(sent.unwrap_or_else(|problem| destination.explain(problem)))
}

async fn send_to_provider(
    console: &Console,
    provider: String,
    destination: Destination,
    request: &Parts,
    has_moved: bool,
) -> Result<Response, PageError> {
    let replica = &console.services.replica;
    let site = &console.site;
    let config = replica.config()?;
    let (login, _) = client(&config, &provider)?;
    // The cookie must be set on the host that the provider will send the browser back to. Ports do not matter to it.
    let host = request.headers.get("host").and_then(|host| http::uri::Authority::try_from(host.as_bytes()).ok());
    if host.as_ref().map(|host| host.host()) != site.url.host_str() && !has_moved {
        let query = destination.terminal.as_ref().map_or_else(|| destination.next.query(), Terminal::query);
        return Ok(Redirect::to(&format!("{}/login/{provider}?moved&{query}", site.origin())).into_response());
    }
    let issuer = config.issuer(&provider)?;
    let mut url =
        issuer.endpoint(issuer.discovery().await?.authorization_endpoint.as_deref(), "authorization_endpoint")?;
    let (state, nonce, verifier) =
        (credentials::random_text()?, credentials::random_text()?, credentials::random_text()?);
    let scopes = [vec!["openid"], login.further_scopes()].concat();
    url.query_pairs_mut().extend_pairs([
        ("response_type", "code"),
        ("client_id", &login.client_id),
        ("redirect_uri", &format!("{}/callback", site.origin())),
        ("scope", &scopes.join(" ")),
        ("state", &state),
        ("nonce", &nonce),
        ("code_challenge", &credentials::sha256_text(verifier.as_bytes())),
        ("code_challenge_method", "S256"),
    ]);
    let expires = now().plus(ATTEMPT_LIFETIME);
    let attempt = Attempt { provider, nonce, verifier: verifier.into(), expires, destination };
    let mut response = Redirect::to(url.as_str()).into_response();
    let sealed = replica.ring()?.seal(Purpose::LoginState, &state, &attempt)?.text;
    site.set_attempt_cookie(&request.headers, &mut response, &state, &sealed);
    Ok(response)
}

pub(super) async fn finish(
    State(console): Shared,
    Query(query): Query<HashMap<String, String>>,
    request: Parts,
) -> Response {
    let mut known = Known::default();
    let outcome = complete(&console, &query, &request, &mut known).await;
    let Known { identity, destination } = known;
    let audit = &console.services.audit;
    let problem = outcome.as_ref().err();
    let record = Record {
        event: Event::Login,
        request_id: &audit.request_id(),
        source: source(&request),
        operation: "Login",
        decision: if problem.is_none() { "allow" } else { "refused" },
        status: Some(problem.map_or(200, |problem| problem.status.as_u16())),
        reason: problem.map(|problem| problem.message.as_str()),
        ..Record::default()
    };
    audit.write([record.by(identity.as_ref())]);
    let is_spent = identity.is_some() && outcome.is_err();
    let mut response = outcome.unwrap_or_else(|problem| destination.explain(problem));
    if is_spent {
        console.site.set_cookie(&mut response, &attempt_cookie(query.get("state").map_or("", |state| state)), "", None);
    }
    response
}

async fn complete(
    console: &Arc<Console>,
    query: &HashMap<String, String>,
    request: &Parts,
    known: &mut Known,
) -> Result<Response, PageError> {
    let replica = &console.services.replica;
    let site = &console.site;
    let now = now();
    let param = |name: &str| query.get(name).map(String::as_str);
    if ["id_token", "access_token", "token"].iter().any(|name| query.contains_key(*name)) {
        return Err(PageError::bad_login(
            "the provider sent a token in the address (the implicit flow), which is refused; only a code is accepted",
        ));
    }
    let state = param("state").unwrap_or_default();
    let sealed = site.cookie(&request.headers, &attempt_cookie(state)).unwrap_or_default();
    let attempt = replica.open::<Attempt, _>((Purpose::LoginState, state), sealed, now, |opened| opened.value).await?;
    let attempt = attempt.ok().filter(|attempt| now < attempt.expires);
    let attempt = attempt.ok_or_else(|| {
        PageError::bad_login("its state is wrong, used or expired, or the login began in another browser")
    })?;
    known.destination = attempt.destination;
    if let Some(error) = param("error") {
        return Err(PageError::bad_login(&format!(
            "the provider said {}",
            quote(param("error_description").unwrap_or(error))
        )));
    }
    let config = replica.config()?;
    let snapshot = &config.snapshot;
    let issuer = config.issuer(&attempt.provider)?;
    check_sender(issuer, param("iss")).await?;
    let (login, client_secret) = client(&config, &attempt.provider)?;
    let code = param("code").ok_or_else(|| PageError::bad_login("the provider sent no code"))?;
    let redirect_uri = &format!("{}/callback", site.origin());
    let tokens = issuer
        .redeem(&CodeGrant {
            client_id: &login.client_id,
            client_secret,
            redirect_uri,
            code,
            verifier: &attempt.verifier,
        })
        .await?;
    let proof = Proof {
        token: &tokens.id_token,
        access_token: tokens.access_token.as_ref(),
        nonce: Some(&attempt.nonce),
        caller: source(request).unwrap_or(Ipv4Addr::UNSPECIFIED.into()),
    };
    let identity = known.identity.insert(config.verify(&attempt.provider, &proof, now).await?);
    // The login is recorded before any further check, since one that now fails them is just what must reach the keys.
    replica.record_login(snapshot, identity, now).await?;

    let selected = admit(snapshot, identity, &claim_role(&attempt.provider))
        .map(|admission| admission.selected())
        .unwrap_or_default();
    welcome(
        Person::new(
            console,
            config.clone(),
            Login { identity: identity.clone(), started: now, selected },
            source(request),
        ),
        &known.destination,
        state,
    )
}

/// Checks who answered, since a code from one provider must not be sent to another (RFC 9207, section 2.4).
async fn check_sender(issuer: &Issuer, named: Option<&str>) -> Result<(), PageError> {
    let mut spellings = issuer.source.issuer.iter().chain(&issuer.source.extra_issuers);
    match named {
        Some(named) if spellings.any(|known| known == named) => Ok(()),
        Some(_) => Err(PageError::bad_login("the answer came from another issuer than the one that was asked")),
        None if issuer.discovery().await?.sends_issuer => {
            Err(PageError::bad_login("the answer names no issuer (iss), though this provider says that it always does"))
        }
        None => Ok(()),
    }
}

fn welcome(person: Person, destination: &Destination, state: &str) -> Result<Response, PageError> {
    let snapshot = &person.config.snapshot;
    let names = person.role_names();
    let ring = person.console.services.replica.ring()?;
    let roles = person.admitted(&names);
    let usable = person.login.check_provider(snapshot).is_ok();
    let seal = |identity| Ok(ring.seal(Purpose::Cookie, "", &Login { identity, ..person.login.clone() })?);
    let has_role = !roles.is_empty();
    // With no role the answer is a page, which cannot wait for a handover.
    let max_bytes = if has_role { LOGIN_BYTES } else { AT_ONCE_BYTES };
    let sealed = if usable {
        fit_login(snapshot, &person.login.identity, roles, max_bytes, seal)?.text
    } else {
        drop(roles);
        String::new()
    };
    let person = person.with_cookie(&sealed);
    let response = match &destination.terminal {
        Some(terminal) => terminal::after_login(&person, terminal)?,
        None if has_role => Redirect::to(destination.next.address()).into_response(),
        // The page is shown at once, while every claim is still at hand.
        None => role::no_role(&person, usable),
    };
    handover::finish(&person.console, state, &sealed, response)
}

#[derive(Deserialize)]
pub struct Logout {
    #[serde(default)]
    csrf: String,
}

pub(super) async fn logout(
    State(console): Shared,
    person: Result<Person, PageError>,
    headers: HeaderMap,
    Form(form): Form<Logout>,
) -> Result<Response, PageError> {
    // A page from before a later login has an old token. `guard` has refused any origin but ours.
    if !headers.contains_key(header::ORIGIN) {
        person.map_or(Ok(()), |person| person.check_csrf(&form.csrf))?;
    }
    let mut response = Redirect::to("/").into_response();
    console.site.set_login_cookie(&mut response, "");
    Ok(response)
}
