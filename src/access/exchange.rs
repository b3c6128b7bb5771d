//! The checks on an exchange: which role is meant, whom a token names, and what a session may ask for. The parameters
//! are those of `AssumeRoleWithWebIdentity` in the AWS STS API Reference.

use jiff::{SignedDuration, Timestamp};

use super::admit::check_selected;
use super::identity::check_provider;
use super::{AccessError, Admission, Code, admit};
use crate::credentials::{self, Identity, Login, Narrowing};
use crate::oidc::{Expected, Token};
use crate::resources::CLAIM_ROLE_PREFIX;
use crate::snapshot::{Limits, Named, Provider, Snapshot, claim_role};
use crate::text::quote;
use crate::text::time::{DurationText, Saturating};

/// Proxies commonly refuse a header over 8 KiB.
pub const MAX_SESSION_TOKEN_BYTES: usize = 7 * 1024 - 1;
/// AWS allows no shorter session, and below it SDKs refresh without pause.
const MIN_DURATION: SignedDuration = SignedDuration::from_secs(900);
pub const MAX_POLICY_CHARS: usize = 2048;

#[derive(Default)]
pub struct SessionRequest {
    pub name: Option<String>,
    pub duration: Option<SignedDuration>,
    pub narrowing: Narrowing,
    /// A session token that must be shorter than usual has this limit.
    pub max_token_bytes: Option<usize>,
}

/// Finds the role that a RoleArn selects. No RoleArn selects the claim flow.
pub fn role_for(snapshot: &Snapshot, arn: Option<&str>) -> Result<String, AccessError> {
    let Some(arn) = arn else {
        let none =
            || AccessError::new(Code::InvalidParameter, "RoleArn is required, since no provider has the claim flow");
        return snapshot.claim_provider.as_deref().map(claim_role).ok_or_else(none);
    };
    match snapshot.role_by_arn(arn) {
        Named::One(role) => Ok(role.into()),
        Named::Ambiguous => {
            Err(AccessError::denied(format!("the RoleArn {} is an alias of more than one role", quote(arn))))
        }
        _ => Err(match arn.splitn(6, ':').collect::<Vec<_>>()[..] {
            ["arn", partition, service, _, _, resource] if ![partition, service, resource].contains(&"") => {
                AccessError::denied(format!("no role has the RoleArn {}", quote(arn)))
            }
            _ => AccessError::new(Code::InvalidParameter, format!("the RoleArn {} is invalid", quote(arn))),
        }),
    }
}

/// Makes every check on a token that needs no key and no network. The signature is the caller's to check.
pub fn identify(
    name: &str,
    provider: &Provider,
    token: Token<'_>,
    issuer: String,
    nonce: Option<&str>,
    now: Timestamp,
) -> Result<Identity, AccessError> {
    let spec = &provider.spec;
    token.check_times(now)?;
    let audience = match nonce {
        None => {
            token.check_audience(&Expected { audiences: &spec.audiences, audience_claim: spec.audience_claim() })?
        }
        Some(nonce) => {
            let client = spec.login.as_ref().map(|login| std::slice::from_ref(&login.client_id)).unwrap_or_default();
            let audience = token.check_audience(&Expected { audiences: client, audience_claim: "aud" })?;
            if token.claims.text("azp").is_some_and(|party| party != audience) {
                return Err(AccessError::new(Code::InvalidToken, "the ID token was issued to another client (azp)"));
            }
            if !credentials::same(token.claims.text("nonce").unwrap_or_default(), nonce) {
                return Err(AccessError::new(
                    Code::InvalidToken,
                    "the ID token's nonce is not the one that this login sent",
                ));
            }
            audience
        }
    };
    Ok(Identity {
        provider: name.into(),
        audience: audience.into(),
        subject: token.subject()?.into(),
        issued: token.time("iat")?,
        from_cluster: spec.kubernetes.is_some(),
        from_login: nonce.is_some(),
        claims: token.claims,
        trimmed: None,
        issuer,
    })
}

impl Login {
    /// Admits a login to one role, for as long as that role lets a session last.
    pub fn admit<'a>(
        &self,
        snapshot: &'a Snapshot,
        role: &'a str,
        now: Timestamp,
    ) -> Result<Admission<'a>, AccessError> {
        let admission = admit(snapshot, &self.identity, role)?;
        if role.starts_with(CLAIM_ROLE_PREFIX) {
            check_selected(snapshot, &self.selected, &admission)?;
        }
        if admission.namespace_meta().is_some_and(|namespace| self.started < namespace.created) {
            return Err(AccessError::new(
                Code::ExpiredSession,
                "the login is older than the role's namespace; log in again",
            ));
        }
        if now >= self.started.plus(admission.limits.max_duration) {
            return Err(AccessError::new(Code::ExpiredSession, "the login has expired; log in again"));
        }
        Ok(admission)
    }

    /// Whether the provider still stands behind this login, whatever roles it has.
    pub fn check_provider(&self, snapshot: &Snapshot) -> Result<(), AccessError> {
        let gone = || AccessError::denied("the provider of this login does not exist or is invalid");
        check_provider(snapshot.provider(&self.identity.provider).ok_or_else(gone)?, &self.identity)
    }
}

impl SessionRequest {
    pub fn duration_within(&self, limits: Limits) -> Result<SignedDuration, AccessError> {
        let Some(duration) = self.duration else { return Ok(limits.duration) };
        let least = MIN_DURATION.min(limits.max_duration);
        if (least..=limits.max_duration).contains(&duration) {
            return Ok(duration);
        }
        let message = format!(
            "DurationSeconds must be from {} to the role's maxDuration of {} ({}), not {}",
            least.as_secs(),
            limits.max_duration.as_secs(),
            DurationText(limits.max_duration),
            duration.as_secs()
        );
        Err(AccessError::new(Code::InvalidParameter, message))
    }
}

pub fn check_narrowing(narrowing: &Narrowing, most: usize) -> Result<(), AccessError> {
    let length: usize = narrowing.document.iter().chain(&narrowing.names).map(|text| text.chars().count()).sum();
    if length > most {
        let message = format!("the session policy passes the limit of {},{:03} characters", most / 1000, most % 1000);
        return Err(AccessError::new(Code::InvalidParameter, message));
    }
    Ok(())
}
