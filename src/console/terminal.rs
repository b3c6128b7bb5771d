//! The browser's part of `bucketpass login`. The console is the provider's client, so the client secret never leaves
//! the server. The terminal gets a code that only its own PKCE verifier redeems. The terminal listens on loopback, as
//! in RFC 8252, section 7.3.

use std::collections::HashMap;

use askama::Template;
use axum::Form;
use axum::extract::{Query, State};
use axum::response::{IntoResponse, Redirect, Response};
use http::StatusCode;
use jiff::{SignedDuration, Timestamp};
use serde::{Deserialize, Serialize};
use url::Url;

use super::page::{Frame, PageError, render};
use super::person::Person;
use super::providers::LoginPage;
use super::role::{self, Choice};
use super::{Shared, providers};
use crate::access::{AccessError, fit, role_for};
use crate::credentials::{Login, Purpose};
use crate::resources::as_role_arn;
use crate::text::time::{Saturating, epoch_seconds};

const CODE_LIFETIME: SignedDuration = SignedDuration::from_mins(5);
const MAX_CODE_BYTES: usize = 7 << 10;
/// A terminal takes lines of up to 1,024 bytes on some systems, so a pasted code is cut into shorter ones.
const LINE_BYTES: usize = 76;

/// The terminal's request.
#[derive(Clone, Serialize, Deserialize)]
pub struct Terminal {
    /// The terminal listens at this address. Without one, the person pastes the code.
    redirect_uri: Option<String>,
    state: String,
    code_challenge: String,
    role: Option<String>,
}

#[derive(Serialize, Deserialize)]
pub(super) struct TerminalLogin {
    pub login: Login,
    pub role: String,
}

#[derive(Serialize, Deserialize)]
pub(super) struct Code {
    pub login: TerminalLogin,
    #[serde(with = "epoch_seconds")]
    pub expires: Timestamp,
}

type Params = HashMap<String, String>;

impl Terminal {
    pub fn parse(query: &Params) -> Result<Self, PageError> {
        let param = |name: &str| query.get(name).filter(|value| !value.is_empty()).cloned();
        let terminal = Self {
            redirect_uri: param("redirect_uri"),
            state: param("state").unwrap_or_default(),
            code_challenge: param("code_challenge").unwrap_or_default(),
            role: param("role"),
        };
        terminal.redirect()?;
        if terminal.code_challenge.len() != 43 || terminal.query().len() > 1024 {
            return Err(PageError::bad_login(
                "this is not the whole address that `bucketpass login` gave; copy it again",
            ));
        }
        Ok(terminal)
    }

    fn redirect(&self) -> Result<Option<Url>, PageError> {
        let is_local = |url: &Url| {
            url.scheme() == "http"
                && crate::pki::is_loopback(url)
                && url.username().is_empty()
                && url.password().is_none()
        };
        let refused = || PageError::bad_login("a terminal login may return only to a loopback address");
        self.redirect_uri.as_ref().map(|text| Url::parse(text).ok().filter(is_local).ok_or_else(refused)).transpose()
    }

    fn fields(&self) -> Vec<(&'static str, &str)> {
        let optional = [("redirect_uri", self.redirect_uri.as_deref()), ("role", self.role.as_deref())];
        let optional = optional.into_iter().filter_map(|(name, value)| Some((name, value?)));
        [("state", &*self.state), ("code_challenge", &*self.code_challenge)].into_iter().chain(optional).collect()
    }

    pub fn query(&self) -> String {
        form_urlencoded::Serializer::new(String::new()).extend_pairs(self.fields()).finish()
    }

    /// Sends the browser to the terminal's listener, if there is one.
    pub fn answer(&self, name: &str, value: &str) -> Result<Option<Response>, PageError> {
        Ok(self.redirect()?.map(|mut url| {
            url.query_pairs_mut().extend_pairs([("state", &*self.state), (name, value)]);
            Redirect::to(url.as_str()).into_response()
        }))
    }

    /// Lists the roles that the terminal may be given.
    fn choices(&self, person: &Person) -> Result<Vec<Choice>, AccessError> {
        let Some(role) = &self.role else {
            return Ok(person.admitted(&person.role_names()).iter().map(Choice::of).collect());
        };
        Ok(vec![Choice::of(&person.admit(&role_for(&person.config.snapshot, Some(&as_role_arn(role)))?)?)])
    }

    fn grant(&self, person: &Person, role: &str) -> Result<Response, PageError> {
        let ring = person.console.services.replica.ring()?;
        let code = fit(
            &person.config.snapshot,
            &person.login.identity,
            (&[person.admit(role)?], &[]),
            MAX_CODE_BYTES,
            |identity| {
                let login = TerminalLogin { login: Login { identity, ..person.login.clone() }, role: role.into() };
                Ok(ring.seal(
                    Purpose::TerminalCode,
                    &self.code_challenge,
                    &Code { login, expires: person.now.plus(CODE_LIFETIME) },
                )?)
            },
        )?;
        Ok(self.answer("code", &code.text)?.unwrap_or_else(|| {
            let lines: Vec<_> = code.text.as_bytes().chunks(LINE_BYTES).map(String::from_utf8_lossy).collect();
            render(StatusCode::OK, &CodePage { frame: person.frame(""), code: lines.join("\n") + "." })
        }))
    }
}

#[derive(Template)]
#[template(path = "terminal.html")]
struct ConfirmPage<'a> {
    frame: Frame,
    roles: Vec<Choice>,
    fields: Vec<(&'static str, &'a str)>,
}

#[derive(Template)]
#[template(path = "code.html")]
struct CodePage {
    frame: Frame,
    code: String,
}

/// Starts a terminal's login. It always goes by way of the provider, so that the claims are fresh.
pub(super) async fn begin(State(console): Shared, Query(query): Query<Params>) -> Result<Response, PageError> {
    let terminal = Terminal::parse(&query)?;
    let config = console.services.replica.config()?;
    let named = |name: &&str| query.get("provider").is_none_or(|wanted| wanted == name);
    Ok(match providers::offered(&config.snapshot).map(|(name, _)| name).filter(named).collect::<Vec<_>>().as_slice() {
        [only] => Redirect::to(&format!("/login/{only}?{}", terminal.query())).into_response(),
        _ => render(StatusCode::OK, &LoginPage::new(&config.snapshot, &terminal.query(), None)),
    })
}

pub(super) fn after_login(person: &Person, terminal: &Terminal) -> Result<Response, PageError> {
    match terminal.choices(person).as_deref() {
        Ok([only]) if terminal.redirect_uri.is_some() => terminal.grant(person, &only.name),
        Ok([]) => {
            let names = person.role_names();
            let reasons: Vec<String> =
                role::reasons(person, &names).into_iter().take(5).map(|(_, reason)| reason).collect();
            let error = format!("no role admits you. {}", reasons.join(" "));
            Ok(terminal.answer("error", &error)?.unwrap_or_else(|| role::no_role(person, false)))
        }
        Ok(_) => Ok(Redirect::to(&format!("/terminal/confirm?{}", terminal.query())).into_response()),
        Err(refusal) => terminal.answer("error", &refusal.message)?.ok_or_else(|| refusal.clone().into()),
    }
}

pub(super) async fn ask(person: Person, Query(query): Query<Params>) -> Result<Response, PageError> {
    let terminal = Terminal::parse(&query)?;
    Ok(render(
        StatusCode::OK,
        &ConfirmPage { frame: person.frame(""), roles: terminal.choices(&person)?, fields: terminal.fields() },
    ))
}

pub(super) async fn confirm(person: Person, Form(form): Form<Params>) -> Result<Response, PageError> {
    let field = |name: &str| form.get(name).map_or("", String::as_str);
    person.check_csrf(field("csrf"))?;
    Terminal::parse(&form)?.grant(&person, field("choice"))
}
