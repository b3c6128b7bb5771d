//! This module makes, lists and revokes access keys, and keeps them in step with their owner.

use std::collections::BTreeMap;

use jiff::Timestamp;
use secrecy::SecretString;
use serde::{Deserialize, Serialize};

use super::Replica;
use crate::access::{AccessError, Code, MAX_POLICY_CHARS, admit, check_narrowing, key_rights};
use crate::credentials::{self, AccessKey, Identity, KeyStorageError, Login, Narrowing, Purpose, StoredKey, expose};
use crate::snapshot::Snapshot;
use crate::text::quote;
use crate::text::time::{DurationText, Saturating};

const MAX_KEYS_PER_OWNER: usize = 50;
const MAX_NAME_CHARS: usize = 64;

#[derive(Debug, Serialize, Deserialize)]
#[serde(rename_all = "camelCase", deny_unknown_fields)]
pub struct KeyRequest {
    pub name: String,
    /// Without a lifetime, the role's limit applies.
    pub lifetime: Option<DurationText>,
    pub policy: Option<String>,
}

#[derive(Debug, Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
pub struct KeyInfo {
    pub access_key_id: String,
    pub name: String,
    pub role: String,
    pub created: Timestamp,
    pub expires: Timestamp,
    pub policy: Option<String>,
    /// The problem says why the key does not work at present.
    pub problem: Option<String>,
}

/// A key that was just made, in the only form that holds the secret.
#[derive(Debug, Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
pub struct NewKey {
    #[serde(flatten)]
    pub info: KeyInfo,
    #[serde(serialize_with = "expose")]
    pub secret_access_key: SecretString,
}

pub(super) fn info(snapshot: &Snapshot, id: &str, key: &AccessKey, now: Timestamp) -> KeyInfo {
    let limits = admit(snapshot, &key.grant.identity, &key.grant.role).ok().and_then(|role| role.limits.access_keys);
    let expires = limits.map_or(key.expires, |limits| key.expires_under(limits.max_lifetime.0));
    KeyInfo {
        access_key_id: id.into(),
        name: key.name.clone(),
        role: key.grant.role.clone(),
        created: key.created,
        expires,
        policy: key.grant.narrowing.document.clone(),
        problem: key_rights(snapshot, key, now).err().map(|refusal| refusal.message),
    }
}

fn invalid(message: impl Into<String>) -> AccessError {
    AccessError::new(Code::InvalidParameter, message)
}

impl Replica {
    /// Lists the owner's keys, as the sealed records say and not as their labels do.
    async fn owned(&self, owner: &Identity, now: Timestamp) -> Result<Vec<(StoredKey, AccessKey)>, AccessError> {
        let owner = owner.owner();
        let mut keys = Vec::new();
        for stored in self.storage.list(&owner).await? {
            let opened = self
                .open::<AccessKey, _>((Purpose::AccessKey, &stored.id), &stored.sealed, now, |opened| opened.value)
                .await?;
            keys.extend(opened.ok().filter(|key| key.grant.identity.owner() == owner).map(|key| (stored, key)));
        }
        keys.sort_by(|(a, _), (b, _)| a.id.cmp(&b.id));
        Ok(keys)
    }

    fn stored(&self, id: &str, key: &AccessKey) -> Result<StoredKey, AccessError> {
        let identity = &key.grant.identity;
        let user = identity.claims.text("preferred_username").or(identity.claims.text("email")).unwrap_or_default();
        let notes = [
            ("name", key.name.as_str()),
            ("role", &key.grant.role),
            ("issuer", &identity.issuer),
            ("subject", &identity.subject),
            ("user", user),
            ("expires", &key.expires.to_string()),
        ];
        Ok(StoredKey {
            id: id.into(),
            owner: identity.owner(),
            sealed: self.ring()?.seal(Purpose::AccessKey, id, key)?.text,
            notes: BTreeMap::from(notes.map(|(name, value)| (name.into(), value.into()))),
            revision: String::new(),
        })
    }

    pub async fn list_keys(
        &self,
        snapshot: &Snapshot,
        login: &Login,
        now: Timestamp,
    ) -> Result<Vec<KeyInfo>, AccessError> {
        Ok(self
            .owned(&login.identity, now)
            .await?
            .iter()
            .map(|(stored, key)| info(snapshot, &stored.id, key, now))
            .collect())
    }

    pub async fn create_key(
        &self,
        snapshot: &Snapshot,
        login: &Login,
        role: &str,
        request: KeyRequest,
        now: Timestamp,
    ) -> Result<NewKey, AccessError> {
        let limits = login.admit(snapshot, role, now)?.limits.access_keys;
        let limit = limits
            .ok_or_else(|| AccessError::denied(format!("role {} does not allow access keys", quote(role))))?
            .max_lifetime;
        let lifetime = request.lifetime.unwrap_or(limit);
        if lifetime > limit {
            return Err(invalid(format!("a lifetime of {lifetime} passes the role's limit of {limit}")));
        }
        let name = request.name.trim();
        if !(1..=MAX_NAME_CHARS).contains(&name.chars().count()) || name.chars().any(char::is_control) {
            return Err(invalid(format!("a key's name needs 1 to {MAX_NAME_CHARS} printable characters")));
        }
        let narrowing = Narrowing { document: request.policy, names: Vec::new() };
        check_narrowing(&narrowing, MAX_POLICY_CHARS)?;

        let mut keys = self.owned(&login.identity, now).await?;
        for (expired, _) in keys.extract_if(.., |(_, key)| key.expires <= now).collect::<Vec<_>>() {
            self.storage.delete(&expired.id).await?;
        }
        let too_many =
            || invalid(format!("you have reached the limit of {MAX_KEYS_PER_OWNER} access keys; revoke one first"));
        if keys.len() >= MAX_KEYS_PER_OWNER {
            return Err(too_many());
        }
        // An older login that is still open must not bring back claims that a newer one has replaced.
        let known = keys.iter().map(|(_, key)| (&key.grant.identity, key.last_login));
        let newer = known
            .filter(|(other, _)| other.provider == login.identity.provider && other.issued > login.identity.issued);
        let (identity, last_login) =
            newer.max_by_key(|(other, _)| other.issued).unwrap_or((&login.identity, login.started));
        let admission = admit(snapshot, identity, role)?;
        admission.narrowed(snapshot, identity, &narrowing)?;
        let key = AccessKey {
            name: name.into(),
            secret: hex::encode(credentials::random::<20>()?).into(),
            grant: admission.grant(identity.clone(), narrowing),
            created: now,
            expires: now.plus(lifetime.0),
            origin_issued: login.identity.issued,
            last_login,
        };
        let stored = self.stored(&credentials::key_id(now)?, &key)?;
        self.storage.create(&stored).await?;
        // Requests that raced past the count above all find out here.
        if self.owned(identity, now).await.is_ok_and(|keys| keys.len() > MAX_KEYS_PER_OWNER) {
            self.storage.delete(&stored.id).await?;
            return Err(too_many());
        }
        Ok(NewKey { info: info(snapshot, &stored.id, &key, now), secret_access_key: key.secret })
    }

    pub async fn revoke_key(&self, login: &Login, id: &str, now: Timestamp) -> Result<(), AccessError> {
        if !self.owned(&login.identity, now).await?.iter().any(|(stored, _)| stored.id == id) {
            return Err(AccessError::new(Code::UnknownKey, format!("you have no access key {}", quote(id))));
        }
        self.storage.delete(id).await?;
        self.catch_up(|| self.sealed_key(id).is_none()).await;
        Ok(())
    }

    /// Gives the owner's keys the claims of a newer login, whether or not those still earn any role.
    /// If that fails, so does the login, unless the person has no key that could be used.
    pub async fn record_login(
        &self,
        snapshot: &Snapshot,
        identity: &Identity,
        now: Timestamp,
    ) -> Result<(), AccessError> {
        let allows_keys = snapshot.allows_access_keys(&identity.provider);
        if !allows_keys && self.sealed_keys().is_empty() {
            return Ok(());
        }
        match self.update_keys(snapshot, identity, now).await {
            Err(refusal) if allows_keys && self.has_seen_a_key_of(identity, now)? => Err(refusal),
            _ => Ok(()),
        }
    }

    fn has_seen_a_key_of(&self, identity: &Identity, now: Timestamp) -> Result<bool, AccessError> {
        let ring = self.ring()?;
        let owner = identity.owner();
        Ok(self.sealed_keys().iter().any(|(id, sealed)| {
            let key = ring.open::<AccessKey>(Purpose::AccessKey, id, sealed, now);
            key.is_ok_and(|key| key.value.grant.identity.owner() == owner)
        }))
    }

    async fn update_keys(&self, snapshot: &Snapshot, identity: &Identity, now: Timestamp) -> Result<(), AccessError> {
        for _attempt in 0..3 {
            let mut raced = false;
            for (old, mut key) in self.owned(identity, now).await? {
                if key.grant.identity.provider != identity.provider || identity.issued <= key.grant.identity.issued {
                    continue;
                }
                if let Ok(admission) = admit(snapshot, identity, &key.grant.role) {
                    key.grant.selected = admission.selected();
                }
                key.grant.identity = identity.clone();
                key.last_login = now;
                let stored = StoredKey { revision: old.revision, ..self.stored(&old.id, &key)? };
                match self.storage.replace(&stored).await {
                    Err(KeyStorageError::Changed) => raced = true,
                    other => other?,
                }
                self.catch_up(|| self.sealed_key(&old.id).is_none_or(|sealed| *sealed != old.sealed)).await;
            }
            if !raced {
                return Ok(());
            }
        }
        Err(KeyStorageError::Changed.into())
    }
}

impl From<KeyStorageError> for AccessError {
    fn from(error: KeyStorageError) -> Self {
        tracing::warn!("access keys are unavailable: {error}");
        Self::new(Code::Unavailable, "access keys cannot be read or saved just now; try again")
    }
}
