//! AssumeRole: a session of the caller's own identity, under a session policy. It follows `AssumeRole` in the AWS STS
//! API Reference.

use jiff::Timestamp;

use super::exchange::{MAX_SESSION_TOKEN_BYTES, check_narrowing};
use super::rights::{CurrentParent, ParentKey, child_rights};
use super::{AccessError, Caller, Code, Origin, Principal, SessionRequest, admit, fit, role_for};
use crate::credentials::{ChildSession, Grant, KeyRing, Narrowing, Parent, Purpose, Sealed};
use crate::policy::PolicySet;
use crate::snapshot::{Named, Snapshot};
use crate::text::time::Saturating;

/// The limit is four times AWS's, which a catalog passes with three table locations.
const MAX_POLICY_CHARS: usize = 8192;

/// Gives the credentials that call AssumeRole, with the time that `maxDuration` counts from.
pub fn parent_of(caller: &Caller, now: Timestamp) -> Result<(Parent, Timestamp), AccessError> {
    caller.rights.as_ref().map_err(Clone::clone)?;
    match (caller.origin, &caller.principal) {
        (Origin::Session(started), Principal::Role(grant, _)) => Ok((Parent::Session(grant.clone()), started)),
        (Origin::AccessKey(_), _) => Ok((Parent::AccessKey { id: caller.access_key_id.clone() }, now)),
        (Origin::WorkloadKey(_), _) => Ok((Parent::WorkloadKey { id: caller.access_key_id.clone() }, now)),
        // The version is that of the pair that signed, which may have been replaced since.
        (Origin::StaticKey, Principal::StaticKey { name, version, .. }) => {
            Ok((Parent::StaticKey { name: name.clone(), version: version.clone().unwrap_or_default() }, now))
        }
        _ => Err(AccessError::denied("a session from AssumeRole cannot call it again")),
    }
}

/// Decides on a call to AssumeRole. `key` is the key that `parent` names, if that still exists.
pub fn assume_role(
    snapshot: &Snapshot,
    caller: &Caller,
    (parent, started): (Parent, Timestamp),
    key: Option<&ParentKey>,
    role_arn: Option<&str>,
    request: SessionRequest,
    now: Timestamp,
) -> Result<(ChildSession, PolicySet), AccessError> {
    let current = CurrentParent::of(snapshot, &parent, key)?;
    if let Some(arn) = role_arn {
        check_role_arn(snapshot, current, arn, &request.narrowing)?;
    }
    let (_, _, limits) = current.rights_and_limits(snapshot, now)?;
    let expires = now.plus(request.duration_within(limits)?);
    check_narrowing(&request.narrowing, MAX_POLICY_CHARS)?;
    let name = request.name.unwrap_or_else(|| caller.name.chars().take(64).collect());
    let child = ChildSession { parent: parent.clone(), narrowing: request.narrowing, name, started, expires };
    let (policies, expires) = child_rights(snapshot, &child, current, now)?;
    Ok((ChildSession { expires, ..child }, policies))
}

fn check_role_arn(
    snapshot: &Snapshot,
    current: CurrentParent<'_>,
    arn: &str,
    narrowing: &Narrowing,
) -> Result<(), AccessError> {
    let names_role = !matches!(snapshot.role_by_arn(arn), Named::Unknown);
    match current.grant() {
        Some(grant) if role_for(snapshot, Some(arn)).ok().as_ref() != Some(&grant.role) => {
            Err(AccessError::denied("RoleArn must be the caller's own role, or absent"))
        }
        // SDKs insist on an ARN, so a made-up one will do, as in MinIO. Whoever names a real role and no policy expects
        // that role's rights.
        None if names_role && narrowing.document.is_none() && narrowing.names.is_empty() => Err(AccessError::denied(
            "a static key cannot take on a role, and the session would have all of the key's own rights; \
             send a Policy that narrows them, or a RoleArn that names no role",
        )),
        _ => Ok(()),
    }
}

/// Seals the session into its token, with as many of its claims as fit.
pub fn seal_child<'k>(
    snapshot: &Snapshot,
    ring: &'k KeyRing,
    id: &str,
    child: &ChildSession,
    policies: &PolicySet,
) -> Result<Sealed<'k>, AccessError> {
    let too_large = || AccessError::new(Code::TooLarge, "the session policy does not fit in a session token of 7 KiB");
    let Parent::Session(grant) = &child.parent else {
        let sealed = ring.seal(Purpose::ChildSession, id, child)?;
        return if sealed.text.len() <= MAX_SESSION_TOKEN_BYTES { Ok(sealed) } else { Err(too_large()) };
    };
    let admission = [admit(snapshot, &grant.identity, &grant.role)?];
    let fitted =
        fit(snapshot, &grant.identity, (&admission, &policies.narrowing), MAX_SESSION_TOKEN_BYTES, |identity| {
            let parent = Parent::Session(Box::new(Grant { identity, ..(**grant).clone() }));
            Ok(ring.seal(Purpose::ChildSession, id, &ChildSession { parent, ..child.clone() })?)
        });
    fitted.map_err(|refusal| if refusal.code == Code::TooLarge { too_large() } else { refusal })
}
