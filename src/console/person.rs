//! Someone who has logged in, in a browser or a terminal, and what they do.

use std::net::IpAddr;
use std::sync::Arc;

use axum::extract::FromRequestParts;
use http::request::Parts;
use jiff::Timestamp;

use super::Console;
use super::page::{Frame, PageError, status_of};
use crate::access::{AccessError, Admission, Code, SessionRequest, admit, provider_of};
use crate::audit::{Event, Record};
use crate::credentials::{self, Credentials, Decided, Login, Purpose};
use crate::message::Peer;
use crate::replica::{Config, KeyRequest, NewKey};
use crate::resources::split_name;
use crate::snapshot::Limits;
use crate::text::time::{Saturating, now};

pub(super) struct Person {
    pub console: Arc<Console>,
    pub config: Arc<Config>,
    pub login: Login,
    pub now: Timestamp,
    pub source: Option<IpAddr>,
    csrf: String,
}

/// Something that a person does with credentials, for the audit log.
pub struct Action<'a> {
    pub event: Event,
    pub operation: &'a str,
    pub role: Option<&'a str>,
    pub resource: Option<&'a str>,
}

pub fn source(request: &Parts) -> Option<IpAddr> {
    request.extensions.get::<Peer>().map(|peer| peer.address)
}

pub fn logged_out() -> AccessError {
    AccessError::new(Code::ExpiredSession, "you are not logged in, or the login has expired")
}

impl FromRequestParts<Arc<Console>> for Person {
    type Rejection = PageError;

    async fn from_request_parts(request: &mut Parts, console: &Arc<Console>) -> Result<Self, PageError> {
        let sealed = console.site.login_cookie(&request.headers);
        let login = console.services.replica.open((Purpose::Cookie, ""), &sealed, now(), |opened| opened.value).await?;
        let person = Self::resume(console, login.map_err(|_| logged_out())?, source(request))?;
        Ok(person.with_cookie(&sealed))
    }
}

impl Person {
    pub fn new(console: &Arc<Console>, config: Arc<Config>, login: Login, source: Option<IpAddr>) -> Self {
        Self { console: console.clone(), config, login, now: now(), source, csrf: String::new() }
    }

    /// Takes up a login that was sealed earlier. It lasts as long as the longest session of the person's roles.
    pub fn resume(console: &Arc<Console>, login: Login, source: Option<IpAddr>) -> Result<Self, AccessError> {
        let person = Self::new(console, console.services.replica.config()?, login, source);
        let snapshot = &person.config.snapshot;
        person.login.check_provider(snapshot)?;
        let names = person.role_names();
        let admitted = names.iter().filter_map(|role| admit(snapshot, &person.login.identity, role).ok());
        let lifetime =
            admitted.map(|admission| admission.limits.max_duration).max().unwrap_or(Limits::DEFAULT_DURATION);
        if person.now >= person.login.started.plus(lifetime) { Err(logged_out()) } else { Ok(person) }
    }

    /// Only a page of this origin can have read a token that is derived from the cookie.
    pub fn with_cookie(self, sealed: &str) -> Self {
        Self { csrf: credentials::sha256_text(format!("csrf:{sealed}").as_bytes()), ..self }
    }

    pub fn check_csrf(&self, given: &str) -> Result<(), PageError> {
        if !given.is_empty() && credentials::same(given, &self.csrf) { Ok(()) } else { Err(PageError::cross_site()) }
    }

    pub fn name(&self) -> &str {
        let identity = &self.login.identity;
        identity.username().unwrap_or(&identity.subject)
    }

    pub fn frame(&self, section: &'static str) -> Frame {
        Frame {
            user: Some(self.name().into()),
            csrf: self.csrf.clone(),
            section,
            has_files: self.console.gateway.is_some(),
            owner: self.login.identity.owner(),
            is_auditor: self.auditor_role().is_some(),
            ..Frame::default()
        }
    }

    /// Gives one of the person's roles that has `auditor`, if any does.
    pub fn auditor_role(&self) -> Option<&str> {
        self.config.snapshot.auditor_roles().find(|role| self.admit(role).is_ok())
    }

    /// Names the roles of this person's provider, whether or not they admit. It leaves out those of a team that may not
    /// admit the person.
    pub fn role_names(&self) -> Vec<String> {
        let snapshot = &self.config.snapshot;
        let is_theirs =
            |role: &String| provider_of(snapshot, role).is_ok_and(|(name, _)| name == self.login.identity.provider);
        let identity = &self.login.identity;
        let of_teams = snapshot.team_role_names(|namespace, delegation| {
            let is_recalled = |decided: &Decided| split_name(&decided.role).0 == Some(namespace);
            delegation.spec.provider == identity.provider
                && (delegation.admits(namespace, &identity.claims)
                    || identity.trimmed.iter().flat_map(|trimmed| &trimmed.decided).any(is_recalled))
        });
        snapshot.role_names().chain(of_teams).filter(is_theirs).collect()
    }

    pub fn admit<'a>(&'a self, role: &'a str) -> Result<Admission<'a>, AccessError> {
        self.login.admit(&self.config.snapshot, role, self.now)
    }

    pub fn admitted<'a>(&'a self, names: &'a [String]) -> Vec<Admission<'a>> {
        names.iter().filter_map(|role| self.admit(role).ok()).collect()
    }

    /// Issues a session and leaves no record. The caller makes one if the credentials leave the server.
    pub fn session(&self, role: &str, request: SessionRequest) -> Result<Credentials, AccessError> {
        let replica = &self.console.services.replica;
        let times = (self.login.started, self.now);
        Ok(replica.issue(&self.config.snapshot, &self.login.identity, self.admit(role)?, request, times)?.credentials)
    }

    pub fn credentials(&self, role: &str) -> Result<Credentials, AccessError> {
        let issued = self.session(role, SessionRequest::default());
        let action = Action { event: Event::Exchange, operation: "IssueCredentials", role: Some(role), resource: None };
        self.record(action, issued.as_ref().map(|credentials| credentials.access_key_id.as_str()));
        issued
    }

    pub async fn create_key(&self, role: &str, request: KeyRequest) -> Result<NewKey, AccessError> {
        let created =
            self.console.services.replica.create_key(&self.config.snapshot, &self.login, role, request, self.now).await;
        let action = Action { event: Event::AccessKey, operation: "CreateAccessKey", role: Some(role), resource: None };
        self.record(action, created.as_ref().map(|key| key.info.access_key_id.as_str()));
        created
    }

    pub async fn revoke_key(&self, id: &str) -> Result<(), AccessError> {
        let revoked = self.console.services.replica.revoke_key(&self.login, id, self.now).await;
        let action = Action { event: Event::AccessKey, operation: "RevokeAccessKey", role: None, resource: None };
        self.record(action, revoked.as_ref().map(|()| id));
        revoked
    }

    /// Writes an audit line. `outcome` holds the access key id, if there is one.
    pub fn record(&self, Action { event, operation, role, resource }: Action<'_>, outcome: Result<&str, &AccessError>) {
        let audit = &self.console.services.audit;
        let reason = outcome.err().map(AccessError::in_full);
        let record = Record {
            request_id: &audit.request_id(),
            source: self.source,
            access_key_id: outcome.ok().filter(|id| !id.is_empty()),
            decision: if outcome.is_ok() { "allow" } else { "refused" },
            status: Some(outcome.map_or_else(|refusal| status_of(refusal).as_u16(), |_| 200)),
            reason: reason.as_deref(),
            event,
            operation,
            role,
            resource,
            ..Record::default()
        };
        audit.write([record.by(Some(&self.login.identity))]);
    }
}
