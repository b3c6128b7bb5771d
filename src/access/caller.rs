//! Whoever signed a request, and the condition keys that follow from that.

use std::borrow::Cow;
use std::collections::BTreeSet;

use jiff::Timestamp;
use serde::{Deserialize, Serialize};

use super::{AccessError, Admission, HeldPair, Limited, admit};
use crate::claims::{Claims, Values};
use crate::credentials::{Grant, Identity, Parent, Trimmed};
use crate::owner::Owner;
use crate::policy::{CONDITION_KEYS, GivenContext, Holds, Key, PolicySet, PrincipalKey, RequestContext};
use crate::resources::key_holder;
use crate::resources::{ACCOUNT, split_name};
use crate::snapshot::{Revocation, Snapshot, TeamDelegations, role_arn};

pub struct Caller {
    /// The id is empty for an unsigned request.
    pub access_key_id: String,
    pub principal: Principal,
    /// The caller's requests count against this owner's limits.
    pub owner: Owner,
    pub origin: Origin,
    /// The name is the session's or the key's.
    pub name: String,
    /// A refusal is kept until the signature has been checked, so that only the holder learns of it.
    pub rights: Result<PolicySet, AccessError>,
    /// The credentials are this pair, or a session that came from it.
    pub workload_key: Option<Box<HeldPair>>,
    /// A Delegation that admits the caller has `reportDenials`.
    pub reports_denials: bool,
    /// The caller's own limits come first, and then their team's.
    pub limited: Vec<Limited>,
    /// The rest is for the audit log.
    pub username: Option<String>,
    pub assumed_from: Option<ParentKind>,
    pub session_policies: Vec<String>,
    pub logged_claims: Option<Box<LoggedClaims>>,
}

/// The kind of credentials that called AssumeRole.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum ParentKind {
    Session,
    AccessKey,
    StaticKey,
    WorkloadKey,
}

impl ParentKind {
    pub fn of(parent: &Parent) -> Self {
        match parent {
            Parent::Session(_) => Self::Session,
            Parent::AccessKey { .. } => Self::AccessKey,
            Parent::StaticKey { .. } => Self::StaticKey,
            Parent::WorkloadKey { .. } => Self::WorkloadKey,
        }
    }
}

/// The claims that an identity's rules and policies read.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
pub struct LoggedClaims {
    pub claims: Claims,
    /// These names were looked for, so any that is not among the claims was absent.
    pub claims_read: Vec<String>,
}

impl LoggedClaims {
    fn of(identity: &Identity, admission: &Admission<'_>) -> Self {
        let provider = admission.provider;
        let of_provider =
            provider.revocations.iter().flat_map(Revocation::claim_names).chain(&provider.spec.required_claims);
        let names =
            admission.rule_claims().iter().chain(of_provider).map(String::as_str).chain(admission.policy_claims());
        let names = Vec::from_iter(names.filter(|name| identity.can_read(name)).collect::<BTreeSet<_>>());
        let mut claims = identity.claims.clone();
        claims.keep_for(&names);
        Self { claims, claims_read: names.into_iter().map(String::from).collect() }
    }
}

/// The caller as the policies see it.
#[derive(Clone)]
pub enum Principal {
    /// An identity in a role comes with the role's namespace.
    Role(Box<Grant>, Option<String>),
    /// The username and the version of its pair are unknown only to a command that has not read the Secret.
    StaticKey {
        name: String,
        username: Option<String>,
        version: Option<String>,
    },
    Anonymous,
}

/// The kind of credentials, with the time at which they were issued.
#[derive(Clone, Copy, PartialEq)]
pub enum Origin {
    Session(Timestamp),
    AccessKey(Timestamp),
    WorkloadKey(Timestamp),
    AssumeRole(Timestamp),
    /// Nobody knows how old a StaticKey's pair is.
    StaticKey,
    Unsigned,
}

impl Caller {
    pub fn new(
        access_key_id: &str,
        principal: Principal,
        origin: Origin,
        rights: Result<PolicySet, AccessError>,
    ) -> Self {
        Self {
            username: if let Principal::Role(grant, _) = &principal {
                grant.identity.username().map(String::from)
            } else {
                None
            },
            assumed_from: None,
            session_policies: Vec::new(),
            logged_claims: None,
            access_key_id: access_key_id.into(),
            owner: principal.owner(),
            name: String::new(),
            workload_key: None,
            reports_denials: false,
            limited: Vec::new(),
            principal,
            origin,
            rights,
        }
    }

    /// Notes what its requests will need of its claims, and then drops those that no policy reads. The grant then knows
    /// no claim, so no rule can admit it again.
    pub fn reduce_for_requests(&mut self, snapshot: &Snapshot) {
        // A StaticKey's own `narrowedBy` is no session policy.
        let narrowing = self.rights.iter().filter(|_| self.origin != Origin::StaticKey).flat_map(|set| &set.narrowing);
        self.session_policies = narrowing.map(|policy| policy.name.clone()).collect();
        let has_limits = |limited: &Limited| limited.limits(snapshot).is_some_and(|limits| limits.all().count() > 0);
        let own = match &self.principal {
            Principal::Role(grant, _) => Some(Limited::InRole { role: grant.role.clone(), caller: self.owner }),
            Principal::StaticKey { name, .. } => Some(Limited::StaticKey(name.clone())),
            Principal::Anonymous => None,
        };
        self.limited.extend(own.filter(has_limits));
        let Principal::Role(grant, _) = &mut self.principal else { return };
        let logs_claims = snapshot.inputs.settings.audit_context;
        if (logs_claims || split_name(&grant.role).0.is_some())
            && let Ok(admission) = admit(snapshot, &grant.identity, &grant.role)
        {
            if let Some(TeamDelegations { namespace, by_name }) = admission.team.as_ref().map(|team| &team.delegations)
            {
                self.reports_denials = by_name.iter().any(|(_, each)| each.spec.report_denials);
                let of_team = |name: &str| Limited::Team { delegation: name.into(), namespace: (*namespace).into() };
                self.limited.extend(by_name.iter().map(|(name, _)| of_team(name)).filter(has_limits));
            }
            self.logged_claims = logs_claims.then(|| Box::new(LoggedClaims::of(&grant.identity, &admission)));
        }
        let read = self.rights.iter().flat_map(PolicySet::all).flat_map(|policy| &policy.claims);
        // `aws:username` is made from the issuer.
        grant.identity.claims.keep_for(&read.map(String::as_str).chain(["iss"]).collect::<Vec<_>>());
        grant.identity.trimmed = Some(Trimmed::default());
        grant.narrowing.document = None;
    }

    pub fn grant(&self) -> Option<&Grant> {
        match &self.principal {
            Principal::Role(grant, _) => Some(grant),
            Principal::StaticKey { .. } | Principal::Anonymous => None,
        }
    }

    pub fn context(&self) -> PrincipalContext<'_> {
        let issued = match self.origin {
            Origin::Session(time) | Origin::AccessKey(time) | Origin::WorkloadKey(time) | Origin::AssumeRole(time) => {
                Some(time)
            }
            Origin::StaticKey | Origin::Unsigned => None,
        };
        PrincipalContext { principal: &self.principal, issued }
    }
}

impl Principal {
    pub fn in_role(snapshot: &Snapshot, grant: Grant) -> Self {
        let namespace = snapshot.namespace_of(&grant.role).map(String::from);
        Self::Role(Box::new(grant), namespace)
    }

    /// Makes the principal for a question about an identity that holds no credentials.
    pub fn simulated(snapshot: &Snapshot, identity: Identity, role: &str) -> Self {
        Self::in_role(snapshot, Grant { identity, role: role.into(), ..Grant::default() })
    }

    /// All the credentials of one identity count as one.
    pub fn owner(&self) -> Owner {
        match self {
            Self::Role(grant, _) => grant.identity.share_owner(),
            Self::StaticKey { name, .. } => Owner::of(name),
            Self::Anonymous => Owner::default(),
        }
    }

    /// Gives the ARN and the id of one of its sessions, or of a StaticKey itself, shaped like AWS's.
    pub fn identifiers(&self, session: Option<&str>) -> (String, String) {
        match (self, session) {
            (Self::Role(grant, _), name) => assumed_role(&grant.role, name.unwrap_or_default()),
            (Self::StaticKey { name, .. }, Some(session)) => assumed_role(&key_holder(name), session),
            (Self::StaticKey { name, username, .. }, None) => (user_arn(name), username.clone().unwrap_or_default()),
            (Self::Anonymous, _) => Default::default(),
        }
    }

    /// Gives the two keys that hold its name, if it has one.
    pub fn name_keys(&self) -> impl Iterator<Item = (&'static str, Cow<'_, str>)> {
        let all = self.keys(|key| matches!(key, PrincipalKey::Username | PrincipalKey::UserId));
        all.filter_map(|(name, value)| Some((name, value?)))
    }

    /// Gives the keys whose values follow from the kind of principal and its name, whatever its claims are.
    pub fn fixed_keys(&self) -> Vec<(&'static str, Option<String>)> {
        use PrincipalKey::{Account, Arn, IsAwsService, ResourceAccount, Type};
        let all = self.keys(|key| matches!(key, Account | Arn | IsAwsService | ResourceAccount | Type));
        let mut all: Vec<_> = all.map(|(name, value)| (name, value.map(String::from))).collect();
        all.sort();
        all
    }

    fn keys(&self, is_wanted: fn(PrincipalKey) -> bool) -> impl Iterator<Item = (&'static str, Option<Cow<'_, str>>)> {
        CONDITION_KEYS.iter().filter_map(move |row| match row.holds {
            Holds::Principal(key) if is_wanted(key) => Some((row.name, self.value(key, None))),
            _ => None,
        })
    }

    /// `issued` is when its credentials were issued, if that is known.
    fn value(&self, key: PrincipalKey, issued: Option<Timestamp>) -> Option<Cow<'_, str>> {
        use PrincipalKey::*;
        Some(match (key, self) {
            (Account | UserId, Self::Anonymous) => "anonymous".into(),
            (Account | ResourceAccount, _) => ACCOUNT.into(),
            // AWS's guides have Deny statements that rely on these being there.
            (IsAwsService, _) => "false".into(),
            (TokenIssueTime, _) => issued?.to_string().into(),
            (Type, Self::Role(..)) => "AssumedRole".into(),
            (Type, Self::StaticKey { .. }) => "User".into(),
            (Type, Self::Anonymous) => "Anonymous".into(),
            (Username | UserId, Self::Role(grant, _)) => grant.identity.user_hash().into(),
            (Username | UserId, Self::StaticKey { username, .. }) => username.as_deref()?.into(),
            (Arn, Self::Role(grant, _)) => role_arn(&grant.role).into(),
            (Arn, Self::StaticKey { name, .. }) => user_arn(name).into(),
            (FederatedProvider, Self::Role(grant, _)) => grant.identity.issuer.as_str().into(),
            (Namespace, Self::Role(_, namespace)) => namespace.as_deref()?.into(),
            (Username | Arn, Self::Anonymous)
            | (FederatedProvider | Namespace, Self::StaticKey { .. } | Self::Anonymous) => {
                return None;
            }
        })
    }
}

pub fn assumed_role(role: &str, name: &str) -> (String, String) {
    (format!("arn:aws:sts::{ACCOUNT}:assumed-role/{role}/{name}"), format!("{role}:{name}"))
}

fn user_arn(static_key: &str) -> String {
    format!("arn:aws:iam::{ACCOUNT}:user/{static_key}")
}

/// The condition keys that follow from who is asking. Nothing in a request can supply or shadow them.
#[derive(Clone, Copy)]
pub struct PrincipalContext<'a> {
    pub principal: &'a Principal,
    pub issued: Option<Timestamp>,
}

impl RequestContext for PrincipalContext<'_> {
    fn get(&self, key: &Key) -> Values<'_> {
        self.values(key)
    }
}

impl<'a> PrincipalContext<'a> {
    pub fn values(self, key: &Key) -> Values<'a> {
        match (key.holds(), self.principal) {
            (Some(Holds::Principal(key)), principal) => principal.value(key, self.issued).into_iter().collect(),
            (None, Principal::Role(grant, _)) if key.is_claim() => key.claim_values(&grant.identity.claims),
            _ => Values::default(),
        }
    }
}

/// The condition keys of a request that has not been made: those that were given, and then the caller's own.
pub struct SimulatedContext<'a> {
    /// Policies that nobody holds have no caller, and so none of a caller's keys.
    pub identity: Option<PrincipalContext<'a>>,
    pub given: &'a GivenContext,
}

impl<'a> SimulatedContext<'a> {
    /// Makes a context with no time of issue, since a written case's answer must not depend on when it is asked.
    pub fn timeless(principal: Option<&'a Principal>, given: &'a GivenContext) -> Self {
        Self { identity: principal.map(|principal| PrincipalContext { principal, issued: None }), given }
    }

    pub fn values(&self, key: &Key) -> Values<'a> {
        let given = self.given.get(key);
        self.identity.filter(|_| given.is_empty()).map_or(given, |identity| identity.values(key))
    }
}

impl RequestContext for SimulatedContext<'_> {
    fn get(&self, key: &Key) -> Values<'_> {
        self.values(key)
    }
}
