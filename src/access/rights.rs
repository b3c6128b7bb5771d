//! From credentials to the rights that they carry now.

use std::sync::Arc;

use secrecy::ExposeSecret;

use super::admit::readmit;
use super::standing::check_revocation;
use super::{Caller, Code, Live, Refusal};
use crate::credentials::{self, AccessKey, Grant, OpenError, Purpose, Session};
use crate::policy::PolicySet;
use crate::signature::v4::Secret;
use crate::snapshot::Snapshot;
use crate::text::time::iso;

/// An unknown access key this young may just not have reached this replica.
const YOUNG_KEY_SECONDS: u64 = 10;

impl Live {
    pub async fn caller(&self, id: &str, token: Option<&str>, now: i64) -> Result<Arc<Caller>, Refusal> {
        let generation = self.generation();
        let same_token = |caller: &Caller| match (&caller.token, token) {
            (Some(known), Some(given)) => credentials::same(known.expose_secret(), given),
            (known, given) => known.is_none() && given.is_none(),
        };
        if let Some(caller) =
            self.callers.get(id).filter(|c| c.generation == generation && now < c.until && same_token(c))
        {
            return Ok(caller);
        }
        // Boxed, so that the future of every request does not carry room for this rare path.
        let caller = Arc::new(Box::pin(self.look_up(id, token, now, generation)).await?);
        self.callers.insert(id.into(), caller.clone());
        Ok(caller)
    }

    async fn look_up(&self, id: &str, token: Option<&str>, now: i64, generation: u64) -> Result<Caller, Refusal> {
        let namespace = |grant: &Grant| Some(self.config().ok()?.snapshot.namespace_of(&grant.role)?.into());
        let caller = |secret, grant, name, started, (rights, until)| Caller {
            namespace: namespace(&grant),
            access_key_id: id.into(),
            secret: Secret::new(secret),
            token: token.map(Into::into),
            grant,
            name,
            started,
            rights,
            until,
            generation,
        };
        let lasting = |rights: Result<(PolicySet, i64), Refusal>, key_until: i64| match rights {
            Ok((policies, until)) => (Ok(policies), until.min(key_until)),
            Err(refusal) => (Err(refusal), now + 1),
        };
        if let Some(token) = token {
            let opened = self
                .open((Purpose::Session, id), token, now, |opened| (opened.secret_key(id), opened.until, opened.value));
            let (secret, key_until, session): (_, _, Session) = opened.await?.map_err(|error| {
                let code = if error == OpenError::Withdrawn { Code::ExpiredSession } else { Code::InvalidSession };
                Refusal::new(code, format!("the session token is not valid: {error}"))
            })?;
            let rights = lasting(session_rights(&self.config()?.snapshot, &session, now), key_until);
            return Ok(caller(secret, session.grant, session.name, session.started, rights));
        }
        let key = self.access_key(id, now).await?;
        let rights = lasting(key_rights(&self.config()?.snapshot, &key, now), i64::MAX);
        Ok(caller(key.secret, key.grant, id.into(), key.created, rights))
    }

    async fn access_key(&self, id: &str, now: i64) -> Result<AccessKey, Refusal> {
        let unknown = |why: &str| Refusal::new(Code::UnknownKey, why);
        if credentials::is_session_id(id) {
            return Err(unknown(
                "these are temporary credentials, and their session token (AWS_SESSION_TOKEN) was not sent",
            ));
        }
        self.config()?;
        if credentials::key_id_time(id).is_some_and(|made| made.abs_diff(now) <= YOUNG_KEY_SECONDS) {
            self.catch_up(|| self.sealed_key(id).is_some()).await;
        }
        let sealed =
            self.sealed_key(id).ok_or_else(|| unknown("the access key id does not exist, or has been revoked"))?;
        let opened = self.open((Purpose::AccessKey, id), &sealed, now, |opened| opened.value).await?;
        opened.map_err(|error| unknown(&format!("the stored access key is not valid: {error}")))
    }
}

pub(super) fn session_rights(snapshot: &Snapshot, session: &Session, now: i64) -> Result<(PolicySet, i64), Refusal> {
    let check = |until: i64| match now < until {
        true => Ok(until),
        false => Err(Refusal::new(Code::ExpiredSession, format!("the session expired at {}", iso(until)))),
    };
    check(session.expires)?;
    let (admission, policies) = readmit(snapshot, &session.grant)?;
    Ok((policies, check(session.expires.min(session.started + admission.limits.max_duration))?))
}

pub(super) fn key_rights(snapshot: &Snapshot, key: &AccessKey, now: i64) -> Result<(PolicySet, i64), Refusal> {
    let (admission, policies) = readmit(snapshot, &key.grant)?;
    check_revocation(admission.provider, &key.grant.identity, key.origin_issued)?;
    let limits =
        admission.limits.access_keys.ok_or_else(|| Refusal::denied("the role no longer allows access keys"))?;
    let expires = key.expires_under(limits.max_lifetime.0);
    if now >= expires {
        return Err(Refusal::denied(format!("the access key expired at {}", iso(expires))));
    }
    let rests = limits.relogin_after.map_or(i64::MAX, |span| key.last_login + span.0);
    if now >= rests {
        return Err(Refusal::denied("the access key rests until its owner logs in again"));
    }
    Ok((policies, expires.min(rests)))
}
