//! The rights that each kind of sealed credential carries now, with the time at which they end.

use jiff::Timestamp;

use super::admit::{readmit, session_policies};
use super::identity::{check_policy, check_revocation};
use super::tokenless::{static_key, static_key_rights};
use super::{AccessError, Code, HeldPair, Rights, admit};
use crate::credentials::{AccessKey, ChildSession, Grant, Parent, Session};
use crate::policy::PolicySet;
use crate::snapshot::{Limits, Snapshot};
use crate::text::time::Saturating;

fn unexpired(until: Timestamp, now: Timestamp) -> Result<Timestamp, AccessError> {
    if now < until {
        Ok(until)
    } else {
        Err(AccessError::new(Code::ExpiredSession, format!("the session expired at {until}")))
    }
}

pub fn session_rights(snapshot: &Snapshot, session: &Session, now: Timestamp) -> Rights {
    unexpired(session.expires, now)?;
    let (admission, policies) = readmit(snapshot, &session.grant)?;
    Ok((policies, unexpired(session.expires.min(session.started.plus(admission.limits.max_duration)), now)?))
}

pub fn key_rights(snapshot: &Snapshot, key: &AccessKey, now: Timestamp) -> Rights {
    let (admission, policies) = readmit(snapshot, &key.grant)?;
    check_revocation(admission.provider, &key.grant.identity, key.origin_issued)?;
    let limits =
        admission.limits.access_keys.ok_or_else(|| AccessError::denied("the role no longer allows access keys"))?;
    let expires = key.expires_under(limits.max_lifetime.0);
    if now >= expires {
        return Err(AccessError::denied(format!("the access key expired at {expires}")));
    }
    let suspended = limits.relogin_after.map_or(Timestamp::MAX, |idle| key.last_login.plus(idle.0));
    if now >= suspended {
        return Err(AccessError::denied("the access key is suspended until its owner logs in again"));
    }
    Ok((policies, expires.min(suspended)))
}

/// A key that a session from AssumeRole came from, and that a snapshot alone does not give.
pub enum ParentKey {
    Access(AccessKey),
    Workload(HeldPair),
}

/// The credentials that a session from AssumeRole depends on, as they are now.
#[derive(Clone, Copy)]
pub enum CurrentParent<'a> {
    Session(&'a Grant),
    AccessKey(&'a AccessKey),
    WorkloadKey(&'a HeldPair),
    StaticKey(&'a str),
}

impl<'a> CurrentParent<'a> {
    /// `key` is the key that `parent` names, if that still exists.
    pub fn of(snapshot: &Snapshot, parent: &'a Parent, key: Option<&'a ParentKey>) -> Result<Self, AccessError> {
        let gone = || AccessError::denied("the key that this session came from has been deleted or changed");
        match parent {
            Parent::Session(grant) => Ok(Self::Session(grant)),
            Parent::AccessKey { .. } | Parent::WorkloadKey { .. } => match key.ok_or_else(gone)? {
                ParentKey::Access(key) => Ok(Self::AccessKey(key)),
                ParentKey::Workload(pair) => Ok(Self::WorkloadKey(pair)),
            },
            Parent::StaticKey { name, version } => (snapshot.static_key_version(name).as_ref() == Some(version))
                .then_some(Self::StaticKey(name))
                .ok_or_else(gone),
        }
    }

    pub fn grant(self) -> Option<&'a Grant> {
        match self {
            Self::Session(grant)
            | Self::AccessKey(AccessKey { grant, .. })
            | Self::WorkloadKey(HeldPair { grant, .. }) => Some(grant),
            Self::StaticKey(_) => None,
        }
    }

    /// Returns its own rights, their end and the limits of its children, or refuses if it may have no children.
    pub fn rights_and_limits(
        self,
        snapshot: &Snapshot,
        now: Timestamp,
    ) -> Result<(PolicySet, Timestamp, Limits), AccessError> {
        let of_role = |grant: &Grant| admit(snapshot, &grant.identity, &grant.role).map(|admission| admission.limits);
        let ((policies, until), limits) = match self {
            Self::Session(grant) => {
                readmit(snapshot, grant).map(|(admission, policies)| ((policies, Timestamp::MAX), admission.limits))?
            }
            Self::AccessKey(key) => (key_rights(snapshot, key, now)?, of_role(&key.grant)?),
            Self::WorkloadKey(pair) => (pair.rights.clone()?, of_role(&pair.grant)?),
            Self::StaticKey(name) => {
                let limits =
                    Limits { assume_role: static_key(snapshot, name)?.spec.assume_role, ..Limits::OF_STATIC_KEY };
                (static_key_rights(snapshot, name, now)?, limits)
            }
        };
        if !limits.assume_role {
            return Err(AccessError::denied("AssumeRole needs assumeRole: true on the caller's role or StaticKey"));
        }
        // Session policies add up, so a second one would widen the first.
        if !policies.narrowing.is_empty() {
            return Err(AccessError::denied("credentials that a policy has narrowed cannot call AssumeRole"));
        }
        Ok((policies, until, limits))
    }
}

pub fn child_rights(snapshot: &Snapshot, child: &ChildSession, current: CurrentParent<'_>, now: Timestamp) -> Rights {
    unexpired(child.expires, now)?;
    let (mut policies, until, limits) = current.rights_and_limits(snapshot, now)?;
    policies.narrowing = session_policies(snapshot, &child.narrowing)?;
    if let Some(grant) = current.grant() {
        policies.narrowing.iter().try_for_each(|policy| check_policy(&grant.identity, policy))?;
    }
    Ok((policies, unexpired(child.expires.min(child.started.plus(limits.max_duration)).min(until), now)?))
}
