//! The STS: tokens in, temporary credentials out, in AWS's query protocol.

mod reply;
mod request;

use std::sync::Arc;
use std::time::{Duration, Instant};

use bytes::Bytes;
use http::request::Parts;
use http::{Method, Response};
use http_body_util::BodyExt;
use hyper::body::{Body, Incoming};

use self::reply::{StsError, assumed_role_user, outside_text};
use self::request::{Exchange, Form};
use crate::access::{Caller, Origin, admit, assumed_role, provider_of, role_for};
use crate::audit::{Event, Record, user_agent};
use crate::credentials::Identity;
use crate::message::Peer;
use crate::net::{MemoryPool, Reservation};
use crate::replica::{Issued, Proof};
use crate::resources::ACCOUNT;
use crate::services::Services;
use crate::signature::v4::{self, Claimed};
use crate::snapshot::role_arn;
use crate::text::quote;
use crate::text::time::now;

const MAX_REQUEST_BYTES: usize = 256 << 10;
/// The body has as long to arrive as a request's headers do.
const BODY_TIMEOUT: Duration = Duration::from_secs(30);

const WEB_IDENTITY: &str = "AssumeRoleWithWebIdentity";
const CLIENT_GRANTS: &str = "AssumeRoleWithClientGrants";
const CALLER_IDENTITY: &str = "GetCallerIdentity";
const ASSUME_ROLE: &str = "AssumeRole";

/// Whether a request that names no bucket is meant for the STS. S3 has only `GET /` there.
pub fn is_for_sts(request: &Parts) -> bool {
    let has_action =
        || request.uri.query().is_some_and(|query| query.split('&').any(|pair| pair.starts_with("Action=")));
    request.uri.path() == "/"
        && (matches!(request.method, Method::POST | Method::OPTIONS) || (request.method == Method::GET && has_action()))
}

/// What is known so far of one request, for the audit log.
#[derive(Default)]
struct Trail<'a> {
    request_id: &'a str,
    action: Option<&'static str>,
    role: Option<String>,
    identity: Option<Identity>,
    /// Only a signed request has a caller.
    caller: Option<Arc<Caller>>,
    access_key_id: Option<String>,
    policies: Vec<String>,
    skipped: Vec<String>,
}

impl Trail<'_> {
    fn note(&mut self, issued: Issued) {
        self.access_key_id = Some(issued.credentials.access_key_id);
        self.policies = issued.policies;
        self.skipped = issued.skipped.into_iter().take(20).collect();
    }
}

pub async fn handle(services: &Services, request: Parts, body: Incoming, peer: Peer) -> Response<Bytes> {
    if request.method == Method::OPTIONS {
        return reply::preflight(&request.headers);
    }
    let started = Instant::now();
    let request_id = services.audit.request_id();
    if services.audit.is_stuck() {
        return StsError::audit_stuck().response(&request_id);
    }
    let mut trail = Trail { request_id: &request_id, ..Trail::default() };
    let outcome = answer(services, &request, body, peer, &mut trail).await;
    let error = outcome.as_ref().err();
    let operation = trail.action.unwrap_or("Unknown");
    if trail.action != Some(CALLER_IDENTITY) {
        services.metrics.exchange(error.map_or("ok", |error| error.code));
    }
    services.metrics.latency(operation, started.elapsed());
    services.audit.write([Record {
        event: if trail.action == Some(CALLER_IDENTITY) { Event::Decision } else { Event::Exchange },
        request_id: &request_id,
        source: Some(peer.address),
        role: trail.role.as_deref(),
        access_key_id: trail.access_key_id.as_deref(),
        parent_access_key_id: trail
            .caller
            .as_ref()
            .filter(|_| trail.action == Some(ASSUME_ROLE))
            .map(|caller| &*caller.access_key_id),
        resource: trail.role.as_deref().map(role_arn).as_deref(),
        decision: if error.is_none() { "allow" } else { "refused" },
        status: Some(error.map_or(200, |error| error.status)),
        user_agent: user_agent(&request.headers).as_deref(),
        reason: error.map(|error| error.for_audit.as_str()),
        policies: &trail.policies,
        skipped: &trail.skipped,
        operation,
        ..Record::default()
    }
    .by(trail.identity.as_ref())
    .sent_by(trail.caller.as_deref())]);
    outcome.unwrap_or_else(|error| error.response(&request_id))
}

async fn read(mut body: Incoming, pool: &MemoryPool, reservation: &mut Reservation) -> Result<Vec<u8>, StsError> {
    let too_large = || StsError::new(413, "RequestEntityTooLarge", "the request passes the limit of 256 KiB");
    if body.size_hint().lower() > MAX_REQUEST_BYTES as u64 {
        return Err(too_large());
    }
    let mut all = Vec::new();
    while let Some(frame) = body.frame().await {
        let frame =
            frame.map_err(|_| StsError::new(400, "IncompleteBody", "the body ended before its declared length"))?;
        all.extend_from_slice(&frame.into_data().unwrap_or_default());
        if all.len() > MAX_REQUEST_BYTES {
            return Err(too_large());
        }
        let busy =
            |_| StsError::new(503, "ServiceUnavailable", "too many large request bodies are being read; try again");
        pool.grow(reservation, all.capacity()).map_err(busy)?;
    }
    Ok(all)
}

async fn answer(
    services: &Services,
    request: &Parts,
    body: Incoming,
    peer: Peer,
    trail: &mut Trail<'_>,
) -> Result<Response<Bytes>, StsError> {
    let mut reservation = Reservation::default();
    let late = |_| StsError::new(400, "RequestTimeout", "the request's body did not arrive within the limit of 30 s");
    let body = tokio::time::timeout(BODY_TIMEOUT, read(body, &services.unauthenticated, &mut reservation))
        .await
        .map_err(late)??;
    let form = Form::parse(request.uri.query().unwrap_or_default(), &body)?;
    let named = form.get("Action").ok_or_else(|| StsError::new(400, "MissingAction", "the request names no Action"))?;
    trail.action =
        [WEB_IDENTITY, CLIENT_GRANTS, ASSUME_ROLE, CALLER_IDENTITY].into_iter().find(|action| *action == named);
    match trail.action {
        Some(CALLER_IDENTITY) => caller_identity(&*signed_by(services, request, &form, &body, trail).await?, trail),
        Some(ASSUME_ROLE) => {
            assume_role(services, &*signed_by(services, request, &form, &body, trail).await?, &form, trail).await
        }
        Some(action) => exchange(services, form.exchange(action == CLIENT_GRANTS)?, peer, trail).await,
        None => {
            let message = format!(
                "the action {} is not offered; use {WEB_IDENTITY}, {CLIENT_GRANTS}, {ASSUME_ROLE} or {CALLER_IDENTITY}",
                quote(named)
            );
            Err(StsError::new(400, "InvalidAction", message))
        }
    }
}

async fn exchange(
    services: &Services,
    request: Exchange,
    peer: Peer,
    trail: &mut Trail<'_>,
) -> Result<Response<Bytes>, StsError> {
    let config = services.replica.config()?;
    let now = now();
    let snapshot = &config.snapshot;
    let role = trail.role.insert(role_for(snapshot, request.role_arn.as_deref())?);
    let proof =
        Proof { token: &request.token, access_token: request.access_token.as_ref(), nonce: None, caller: peer.address };
    let identity = trail.identity.insert(config.verify(provider_of(snapshot, role)?.0, &proof, now).await?);
    let issued =
        services.replica.issue(snapshot, identity, admit(snapshot, identity, role)?, request.session, (now, now))?;
    let user = assumed_role(role, &issued.session_name);
    let subject = if trail.action == Some(CLIENT_GRANTS) { "SubjectFromToken" } else { "SubjectFromWebIdentityToken" };
    let response = reply::success(trail.action.unwrap_or_default(), trail.request_id, |xml| {
        outside_text(xml, subject, &identity.subject);
        outside_text(xml, "Audience", &identity.audience);
        assumed_role_user(xml, user);
        reply::credentials(xml, &issued.credentials);
        outside_text(xml, "Provider", identity.claims.text("iss").unwrap_or_default());
    });
    trail.note(issued);
    Ok(response)
}

async fn signed_by(
    services: &Services,
    request: &Parts,
    form: &Form,
    body: &[u8],
    trail: &mut Trail<'_>,
) -> Result<Arc<Caller>, StsError> {
    let claimed = Claimed::parse(request, form.query())?;
    let now = now();
    claimed.check(request, "sts", now)?;
    let signer = services.replica.whole_signer(claimed.access_key_id, claimed.token, now).await?;
    claimed.verify(request, form.query(), &v4::sha256_hex(body), &signer.secret)?;
    trail.role = signer.caller.grant().map(|grant| grant.role.clone());
    Ok(trail.caller.insert(signer.caller.clone()).clone())
}

async fn assume_role(
    services: &Services,
    caller: &Caller,
    form: &Form,
    trail: &mut Trail<'_>,
) -> Result<Response<Bytes>, StsError> {
    let issued = services.replica.assume(caller, form.role_arn(), form.session()?, now()).await?;
    let response = reply::success(ASSUME_ROLE, trail.request_id, |xml| {
        reply::credentials(xml, &issued.credentials);
        assumed_role_user(xml, caller.principal.identifiers(Some(&issued.session_name)));
    });
    trail.note(issued);
    Ok(response)
}

fn caller_identity(caller: &Caller, trail: &mut Trail<'_>) -> Result<Response<Bytes>, StsError> {
    trail.access_key_id = Some(caller.access_key_id.clone());
    caller.rights.as_ref().map_err(Clone::clone)?;
    let (arn, id) = caller.principal.identifiers((caller.origin != Origin::StaticKey).then_some(&caller.name));
    Ok(reply::success(CALLER_IDENTITY, trail.request_id, |xml| {
        outside_text(xml, "Arn", &arn);
        outside_text(xml, "UserId", &id);
        xml.leaf("Account", ACCOUNT);
    }))
}
