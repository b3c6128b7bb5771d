//! This module verifies a token with its provider, and issues sessions. `access` makes every decision on the way.

use std::net::IpAddr;

use jiff::Timestamp;
use secrecy::{ExposeSecret, SecretString};

use super::{Config, Replica};
use crate::access::{
    AccessError, Admission, Caller, MAX_POLICY_CHARS, MAX_SESSION_TOKEN_BYTES, SessionRequest, assume_role,
    check_narrowing, fit, identify, parent_of, seal_child,
};
use crate::credentials::{self, Credentials, Identity, Purpose, Sealed, Session};
use crate::idp::{Signed, Submission};
use crate::oidc::{self, Token};
use crate::policy::TRAIL_POLICY;
use crate::snapshot::Snapshot;
use crate::text::quote;
use crate::text::time::Saturating;

/// A caller's proof of who they are.
pub struct Proof<'a> {
    pub token: &'a SecretString,
    pub access_token: Option<&'a SecretString>,
    /// An ID token from the console's own login must repeat this nonce.
    pub nonce: Option<&'a str>,
    pub caller: IpAddr,
}

pub struct Issued {
    pub credentials: Credentials,
    pub session_name: String,
    pub policies: Vec<String>,
    pub skipped: Vec<String>,
}

impl Config {
    /// Verifies a token for one provider. Keys belong to that provider alone.
    pub async fn verify(&self, name: &str, proof: &Proof<'_>, now: Timestamp) -> Result<Identity, AccessError> {
        let gone = || AccessError::denied(format!("provider {} does not exist or is invalid", quote(name)));
        let provider = self.snapshot.provider(name).ok_or_else(gone)?;
        let token = Token::parse(proof.token.expose_secret())?;
        let source = self.issuer(name)?;
        let Signed { issuer, is_proven } = source.authenticate(&token, now).await?;
        let mut identity = identify(name, provider, token, issuer, proof.nonce, now)?;
        if provider.spec.audiences.iter().any(|audience| source.is_reserved_audience(audience)) {
            return Err(oidc::OidcError::own_audience().into());
        }
        let submission = Submission {
            token: proof.token.expose_secret(),
            claims: &identity.claims,
            audience: &identity.audience,
            caller: proof.caller,
        };
        source.review(&submission, is_proven).await?;
        if let Some(access_token) = proof.access_token.filter(|_| provider.spec.user_info) {
            source.add_user_info(&mut identity.claims, access_token, now).await?;
        }
        Ok(identity)
    }
}

impl Replica {
    /// Issues a session for an identity that its provider vouched for at `started`.
    pub fn issue(
        &self,
        snapshot: &Snapshot,
        identity: &Identity,
        admission: Admission<'_>,
        request: SessionRequest,
        (started, now): (Timestamp, Timestamp),
    ) -> Result<Issued, AccessError> {
        let limits = admission.limits;
        let duration = request.duration_within(limits)?;
        check_narrowing(&request.narrowing, MAX_POLICY_CHARS)?;
        let policies = admission.narrowed(snapshot, identity, &request.narrowing)?;
        let expires = now.plus(duration).min(started.plus(limits.max_duration));
        let name = request.name.unwrap_or_else(|| default_session_name(identity));
        let ring = self.ring()?;
        let id = credentials::session_id()?;
        let sealed = fit(
            snapshot,
            identity,
            (std::slice::from_ref(&admission), &policies.narrowing),
            request.max_token_bytes.unwrap_or(MAX_SESSION_TOKEN_BYTES),
            |identity| {
                let grant = admission.grant(identity, request.narrowing.clone());
                Ok(ring.seal(Purpose::Session, &id, &Session { grant, name: name.clone(), started, expires })?)
            },
        )?;
        let credentials = credentials_of(sealed, id, expires);
        Ok(Issued { credentials, session_name: name, policies: admission.policy_names(), skipped: admission.skipped })
    }

    /// Issues a session of the caller's own identity, for AssumeRole.
    pub async fn assume(
        &self,
        caller: &Caller,
        role_arn: Option<&str>,
        request: SessionRequest,
        now: Timestamp,
    ) -> Result<Issued, AccessError> {
        let (parent, started) = parent_of(caller, now)?;
        let key = self.parent_key(&parent, now).await?;
        let snapshot = &self.config()?.snapshot;
        let ring = self.ring()?;
        let (child, policies) = assume_role(snapshot, caller, (parent, started), key.as_ref(), role_arn, request, now)?;
        let id = credentials::session_id()?;
        Ok(Issued {
            credentials: credentials_of(seal_child(snapshot, &ring, &id, &child, &policies)?, id, child.expires),
            session_name: child.name,
            policies: policies
                .granted
                .iter()
                .map(|policy| policy.name.clone())
                .filter(|name| name != TRAIL_POLICY)
                .collect(),
            skipped: Vec::new(),
        })
    }
}

fn credentials_of(sealed: Sealed<'_>, id: String, expires: Timestamp) -> Credentials {
    Credentials {
        secret_access_key: sealed.secret_key(&id),
        session_token: sealed.text.into(),
        expiration: expires,
        access_key_id: id,
    }
}

fn default_session_name(identity: &Identity) -> String {
    let name = identity.claims.text("preferred_username").unwrap_or(&identity.subject);
    let plain = name.chars().map(|c| if c.is_ascii_alphanumeric() || "+=,.@_".contains(c) { c } else { '-' });
    format!("{:-<2}", plain.take(64).collect::<String>())
}
