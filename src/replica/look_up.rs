//! This module finds the caller for an access key id, and perhaps a session token. A new kind of caller is a case of
//! `look_up`.

use std::sync::Arc;

use jiff::{SignedDuration, Timestamp};
use secrecy::SecretString;
use serde::de::DeserializeOwned;

use super::cache::Signer;
use super::{Config, Replica};
use crate::access::{
    AccessError, Caller, Code, CurrentParent, HeldPair, Origin, ParentKey, ParentKind, Principal, Rights, child_rights,
    key_rights, session_rights, static_key_rights,
};
use crate::credentials::{self, AccessKey, ChildSession, OpenError, Parent, Purpose, Session};
use crate::signature::v4::Secret;
use crate::text::time::Saturating;

/// An unknown access key this young may just not have reached this replica.
const YOUNG_KEY_AGE: SignedDuration = SignedDuration::from_secs(10);
/// A caller who has no rights stays in the cache for this long.
const REFUSAL_LIFETIME: SignedDuration = SignedDuration::from_secs(1);

struct Found {
    caller: Caller,
    secret: SecretString,
    /// The caller's rights end at this time, if they have any.
    until: Option<Timestamp>,
}

impl Found {
    fn new(
        id: &str,
        name: String,
        secret: SecretString,
        (principal, origin): (Principal, Origin),
        rights: Rights,
    ) -> Self {
        let until = rights.as_ref().ok().map(|(_, until)| *until);
        let caller = Caller { name, ..Caller::new(id, principal, origin, rights.map(|(policies, _)| policies)) };
        Self { caller, secret, until }
    }

    fn into_signer(self, token: Option<&str>) -> Signer {
        let (caller, secret) = (Arc::new(self.caller), Secret::new(self.secret));
        Signer { caller, secret, allowances: None, token: token.map(Into::into) }
    }
}

struct Token<T> {
    value: T,
    secret: SecretString,
    /// The ring's key stops opening it at this time.
    until: Timestamp,
}

fn no_later_than(rights: Rights, end: Timestamp) -> Rights {
    rights.map(|(policies, until)| (policies, until.min(end)))
}

fn invalid_token(error: OpenError) -> AccessError {
    let code = if error == OpenError::Withdrawn { Code::ExpiredSession } else { Code::InvalidSession };
    AccessError::new(code, format!("the session token is not valid: {error}"))
}

impl Replica {
    /// Finds the signer of an S3 request, and the configuration from which their rights were read. The request must
    /// take its route from the same one.
    pub async fn signer(
        &self,
        id: &str,
        token: Option<&str>,
        now: Timestamp,
    ) -> Result<(Arc<Signer>, Arc<Config>), AccessError> {
        loop {
            let (changes, config) = (self.generation(), self.config()?);
            let generation = (config.serial, changes);
            if let Some(signer) = self.callers.get(id, token, generation, now) {
                return Ok((signer, config));
            }
            // The look-up is boxed, so that the future of every request does not carry room for this rare path.
            let mut found = Box::pin(self.look_up(id, token, now)).await?;
            if self.config()?.serial != config.serial {
                continue;
            }
            let until = found.until.unwrap_or(now.plus(REFUSAL_LIFETIME));
            found.caller.reduce_for_requests(&config.snapshot);
            let allowances = self.allowances.hold(&found.caller.limited, &config.snapshot, config.serial);
            let signer = Arc::new(Signer { allowances, ..found.into_signer(token) });
            self.callers.insert(signer.clone(), until, generation, now);
            return Ok((signer, config));
        }
    }

    /// Finds a signer with every claim, since AssumeRole passes them on.
    pub async fn whole_signer(&self, id: &str, token: Option<&str>, now: Timestamp) -> Result<Signer, AccessError> {
        Ok(self.look_up(id, token, now).await?.into_signer(token))
    }

    async fn look_up(&self, id: &str, token: Option<&str>, now: Timestamp) -> Result<Found, AccessError> {
        let Some(token) = token else {
            return match self.static_key(id, now)? {
                Some(found) => Ok(found),
                None => self.own_key(id, now).await,
            };
        };
        match self.open_token(Purpose::Session, id, token, now).await? {
            Ok(token) => self.session(id, token, now),
            Err(OpenError::Invalid) => {
                let token = self.open_token(Purpose::ChildSession, id, token, now).await?;
                self.child_session(id, token.map_err(invalid_token)?, now).await
            }
            Err(error) => Err(invalid_token(error)),
        }
    }

    async fn open_token<T: DeserializeOwned>(
        &self,
        purpose: Purpose,
        id: &str,
        text: &str,
        now: Timestamp,
    ) -> Result<Result<Token<T>, OpenError>, AccessError> {
        self.open((purpose, id), text, now, |opened| Token {
            secret: opened.secret_key(id),
            until: opened.until,
            value: opened.value,
        })
        .await
    }

    fn session(
        &self,
        id: &str,
        Token { value: session, secret, until }: Token<Session>,
        now: Timestamp,
    ) -> Result<Found, AccessError> {
        let snapshot = &self.config()?.snapshot;
        let rights = no_later_than(session_rights(snapshot, &session, now), until);
        let who = (Principal::in_role(snapshot, session.grant), Origin::Session(session.started));
        Ok(Found::new(id, session.name, secret, who, rights))
    }

    async fn child_session(
        &self,
        id: &str,
        Token { value: child, secret, until }: Token<ChildSession>,
        now: Timestamp,
    ) -> Result<Found, AccessError> {
        let key = self.parent_key(&child.parent, now).await?;
        let snapshot = &self.config()?.snapshot;
        let current = CurrentParent::of(snapshot, &child.parent, key.as_ref())?;
        let principal = match current {
            CurrentParent::Session(grant)
            | CurrentParent::AccessKey(AccessKey { grant, .. })
            | CurrentParent::WorkloadKey(HeldPair { grant, .. }) => Principal::in_role(snapshot, grant.clone()),
            CurrentParent::StaticKey(name) => Principal::static_key(snapshot, name),
        };
        let rights =
            no_later_than(child_rights(snapshot, &child, current, now).map_err(AccessError::after_issue), until);
        // The session counts as being as old as its key, or it would get past a Deny on `aws:TokenIssueTime` that stops
        // the key.
        let (issued, workload_key) = match key {
            Some(ParentKey::Access(key)) => (key.created, None),
            Some(ParentKey::Workload(pair)) => (pair.issued, Some(pair)),
            None => (child.started, None),
        };
        let mut found = Found::new(id, child.name, secret, (principal, Origin::AssumeRole(issued)), rights);
        found.caller.workload_key = workload_key.map(Box::new);
        found.caller.assumed_from = Some(ParentKind::of(&child.parent));
        Ok(found)
    }

    pub(super) async fn parent_key(&self, parent: &Parent, now: Timestamp) -> Result<Option<ParentKey>, AccessError> {
        let (Parent::AccessKey { id } | Parent::WorkloadKey { id }) = parent else { return Ok(None) };
        self.wait_for_young_key(id, now).await;
        if let Parent::WorkloadKey { .. } = parent {
            return Ok(self.workload_pair(id, now).await?.map(|(pair, _)| ParentKey::Workload(pair)));
        }
        match self.access_key(id, now).await {
            Err(refusal) if refusal.code == Code::UnknownKey => Ok(None),
            found => found.map(|key| Some(ParentKey::Access(key))),
        }
    }

    fn static_key(&self, id: &str, now: Timestamp) -> Result<Option<Found>, AccessError> {
        let snapshot = &self.config()?.snapshot;
        let found = snapshot.pairs.name_of(id).and_then(|name| Some((name, snapshot.pairs.of(name)?.as_ref().ok()?)));
        Ok(found.map(|(name, pair)| {
            let who = (Principal::static_key(snapshot, name), Origin::StaticKey);
            Found::new(id, name.into(), pair.secret.clone(), who, static_key_rights(snapshot, name, now))
        }))
    }

    async fn own_key(&self, id: &str, now: Timestamp) -> Result<Found, AccessError> {
        self.wait_for_young_key(id, now).await;
        if let Some((pair, secret)) = self.workload_pair(id, now).await? {
            let who =
                (Principal::in_role(&self.config()?.snapshot, pair.grant.clone()), Origin::WorkloadKey(pair.issued));
            let mut found = Found::new(id, id.into(), secret, who, pair.rights.clone());
            found.caller.workload_key = Some(Box::new(pair));
            return Ok(found);
        }
        let key = self.access_key(id, now).await?;
        let snapshot = &self.config()?.snapshot;
        let rights = key_rights(snapshot, &key, now);
        let who = (Principal::in_role(snapshot, key.grant), Origin::AccessKey(key.created));
        Ok(Found::new(id, id.into(), key.secret, who, rights))
    }

    async fn wait_for_young_key(&self, id: &str, now: Timestamp) {
        if credentials::key_id_time(id).is_some_and(|made| made.duration_since(now).abs() <= YOUNG_KEY_AGE) {
            let has_pair = |config: Arc<Config>| {
                let pair = config.snapshot.workload_pair(id).zip(self.ring().ok());
                pair.is_some_and(|(pair, ring)| ring.key_names().any(|name| name == pair.record.ring_key))
            };
            self.catch_up(|| self.sealed_key(id).is_some() || self.config().is_ok_and(has_pair)).await;
        }
    }

    /// A pair whose key has left the key ring is as good as unknown.
    async fn workload_pair(&self, id: &str, now: Timestamp) -> Result<Option<(HeldPair, SecretString)>, AccessError> {
        let config = self.config()?;
        let Some(pair) = config.snapshot.workload_pair(id) else { return Ok(None) };
        let secret = self.ring()?.workload_secret(&pair.record.ring_key, &pair.key.instance.uid, id);
        let Some(secret) = secret else { return Ok(None) };
        let issuer = config.wait_for_cluster_issuer(&pair.key.role).await?;
        Ok(Some((HeldPair::new(&config.snapshot, pair, id, &issuer, now), secret)))
    }

    async fn access_key(&self, id: &str, now: Timestamp) -> Result<AccessKey, AccessError> {
        let unknown = |why: &str| AccessError::new(Code::UnknownKey, why);
        if credentials::is_session_id(id) {
            return Err(unknown(
                "these are temporary credentials, and their session token (AWS_SESSION_TOKEN) was not sent",
            ));
        }
        let sealed =
            self.sealed_key(id).ok_or_else(|| unknown("the access key id does not exist, or has been revoked"))?;
        let opened = self.open((Purpose::AccessKey, id), &sealed, now, |opened| opened.value).await?;
        opened.map_err(|error| unknown(&format!("the stored access key is not valid: {error}")))
    }
}
