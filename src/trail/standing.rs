//! Which policies the caller of a line has under some manifests.

use std::collections::HashMap;
use std::rc::Rc;
use std::sync::Arc;

use jiff::{SignedDuration, Timestamp};
use serde_json::json;

use super::line::Line;
use crate::access::{
    AccessError, Caller, LoggedClaims, LoggedIdentity, Origin, ParentKind, Principal, Readmission, anonymous_rights,
    static_key_rights,
};
use crate::audit::Event;
use crate::claims::SERVICE_ACCOUNT;
use crate::credentials::is_session_id;
use crate::policy::{Policy, PolicySet, SESSION_POLICY};
use crate::resources::split_name;
use crate::snapshot::{Snapshot, WorkloadKey};
use crate::text::quote;

/// The callers that are kept take no more than about this much text, and several times that once parsed.
const MAX_KEPT_BYTES: usize = 8 << 20;
const BYTES_PER_CALLER: usize = 512;
/// No line has a value for this key, so a statement that reads it may or may not apply.
pub const NEVER_KNOWN: &str = "bucketpass:session-policy";

pub struct Standing {
    /// With a doubt, its rights are all the policies that it may have.
    pub caller: Caller,
    pub doubt: Option<&'static str>,
    pub is_auditor: bool,
    pub max_duration: SignedDuration,
    pub rules: String,
}

/// The error says why the caller is refused whatever they ask for.
pub type Judged = Rc<Result<Standing, String>>;

pub struct Standings<'a> {
    pub snapshot: &'a Snapshot,
    /// These resources are taken to have been in force when the lines were written.
    before: &'a Snapshot,
    now: Timestamp,
    /// A StaticKey that expires by this time is refused.
    expiry: Timestamp,
    known: HashMap<Box<str>, Judged>,
    kept_bytes: usize,
    key: String,
}

/// The kinds of credentials that a line's request depends on, beside a session.
#[derive(Clone, Copy)]
struct Credentials {
    is_access_key: bool,
    /// An old line does not tell.
    is_assumed: Option<bool>,
}

impl Credentials {
    fn of(line: &Line<'_>) -> Self {
        let is_session = line.access_key_id.as_deref().is_some_and(is_session_id);
        let is_assumed = line.assumed_from.is_some()
            || &*line.operation == "AssumeRole"
            || (is_session && line.static_key.is_some());
        let is_own_key = line.event != Event::Exchange && !is_session && line.workload_key.is_none();
        Self {
            is_access_key: is_own_key || line.assumed_from == Some(ParentKind::AccessKey),
            is_assumed: (is_assumed || !is_session || !line.is_old() || line.event == Event::Exchange)
                .then_some(is_assumed),
        }
    }
}

pub fn workload_key<'a>(snapshot: &'a Snapshot, name: &str) -> Option<(&'a str, &'a WorkloadKey)> {
    let (namespace, local_name) = split_name(name);
    let keys = &snapshot.inputs.workload_keys;
    let at_home =
        || keys.get(local_name).filter(|_| snapshot.inputs.namespace().is_none_or(|home| Some(home) == namespace));
    let entry = keys.get(name).or_else(at_home)?;
    Some((&entry.name, entry.parsed.as_ref().ok()?))
}

pub fn is_holder_in(snapshot: &Snapshot, line: &Line<'_>) -> bool {
    line.role.as_deref().is_some_and(|role| snapshot.role_entry(role).is_some())
        || line.static_key.as_deref().is_some_and(|name| snapshot.static_key(name).is_some())
}

impl<'a> Standings<'a> {
    pub fn new(snapshot: &'a Snapshot, before: &'a Snapshot, now: Timestamp) -> Self {
        Self { snapshot, before, now, expiry: now, known: HashMap::new(), kept_bytes: 0, key: String::new() }
    }

    /// Makes standings for the requests as they were made. No key had expired, and no token been revoked by its age.
    pub fn of_the_past(snapshot: &'a Snapshot) -> Self {
        Self { expiry: Timestamp::MIN, ..Self::new(snapshot, snapshot, Timestamp::MAX) }
    }

    pub fn of(&mut self, line: &Line<'_>) -> Judged {
        let credentials = Credentials::of(line);
        self.write_key(line, credentials);
        if let Some(known) = self.known.get(&*self.key) {
            return known.clone();
        }
        self.kept_bytes += BYTES_PER_CALLER + self.key.len();
        if self.kept_bytes > MAX_KEPT_BYTES {
            (self.known, self.kept_bytes) = (HashMap::new(), 0);
        }
        let judged = Rc::new(self.judge(line, credentials).map_err(|refusal| refusal.in_full()));
        self.known.insert(self.key.as_str().into(), judged.clone());
        judged
    }

    /// Writes all that `judge` reads of a line.
    fn write_key(&mut self, line: &Line<'_>, Credentials { is_access_key, is_assumed }: Credentials) {
        self.key.clear();
        let kinds = [line.anonymous, is_access_key, is_assumed.is_some(), is_assumed == Some(true)];
        self.key.extend(kinds.map(|holds| if holds { '1' } else { '0' }));
        let names =
            [&line.role, &line.issuer, &line.subject, &line.static_key, &line.workload_key].map(|name| name.as_deref());
        let claims = line
            .context
            .iter()
            .flat_map(|context| [context.claims, context.claims_read])
            .map(|raw| raw.map(|raw| raw.get()));
        for part in names.into_iter().chain(claims).chain(line.session_policies.iter().map(|name| Some(&**name))) {
            self.key.extend([part.unwrap_or_default(), "\0"]);
        }
    }

    fn judge(&self, line: &Line<'_>, credentials: Credentials) -> Result<Standing, AccessError> {
        let mut standing = match (line.role.as_deref(), line.static_key.as_deref()) {
            (Some(role), _) => self.in_role(line, role, credentials)?,
            (None, Some(name)) => self.of_static_key(line, name, credentials)?,
            (None, None) => standing(Principal::Anonymous, anonymous_rights(self.snapshot)?),
        };
        if let Ok(set) = &mut standing.caller.rights {
            set.narrowing.extend(self.session_policies(line)?);
        }
        Ok(standing)
    }

    fn of_static_key(&self, line: &Line<'_>, name: &str, credentials: Credentials) -> Result<Standing, AccessError> {
        let (policies, _) = static_key_rights(self.snapshot, name, self.expiry)?;
        let spec = self.snapshot.static_key(name).map(|key| &key.spec);
        if credentials.is_assumed == Some(true) && !spec.is_some_and(|spec| spec.assume_role) {
            return Err(AccessError::denied("the StaticKey does not allow AssumeRole"));
        }
        let named = spec.and_then(|spec| spec.username.clone());
        let had_name = self.before.static_key(name).is_some_and(|key| key.spec.username.is_some());
        let doubt = (named.is_none() && had_name)
            .then_some("the key loses its username, and the trail cannot tell what reads that");
        let username = named.or(line.subject.as_deref().map(String::from));
        let principal = Principal::StaticKey { name: name.into(), username: username.clone(), version: None };
        let (is_auditor, rules) = (spec.is_some_and(|spec| spec.auditor), format!("{username:?} {doubt:?}"));
        Ok(Standing { doubt, is_auditor, rules, ..standing(principal, policies) })
    }

    fn in_role(&self, line: &Line<'_>, role: &str, credentials: Credentials) -> Result<Standing, AccessError> {
        let (role, subject) = self.identity_now(line, role)?;
        let logged = LoggedIdentity {
            role: &role,
            issuer: line.issuer.as_deref().unwrap_or_default(),
            subject: &subject,
            claims: claims_in(line).unwrap_or_default(),
            is_workload_key: line.workload_key.is_some(),
        };
        let Readmission { identity, policies, limits, doubt, rules } =
            logged.readmit(self.snapshot, self.before, self.now)?;
        for (is_needed, is_allowed, what) in [
            (credentials.is_access_key, limits.access_keys.is_some(), "access keys"),
            (credentials.is_assumed == Some(true), limits.assume_role, "AssumeRole"),
            (logged.is_workload_key, limits.workload_keys, "WorkloadKeys"),
        ] {
            if is_needed && !is_allowed {
                return Err(AccessError::denied(format!("the role does not allow {what}")));
            }
        }
        let allowed_assuming = self.before.role(&role).is_some_and(|earlier| earlier.limits.assume_role);
        let may_be_assumed = credentials.is_assumed.is_none() && allowed_assuming && !limits.assume_role;
        Ok(Standing {
            doubt: doubt
                .or(may_be_assumed.then_some("an old line does not tell whether its session came from AssumeRole")),
            is_auditor: self.snapshot.role(&role).is_some_and(|role| role.spec.auditor),
            max_duration: limits.max_duration,
            rules: format!("{rules} {may_be_assumed}"),
            ..standing(Principal::simulated(self.snapshot, identity, &role), policies)
        })
    }

    /// Gives the role and the subject. A WorkloadKey's are those that its manifest has, if it is among the manifests.
    fn identity_now(&self, line: &Line<'_>, role: &str) -> Result<(String, String), AccessError> {
        let logged = (role.into(), line.subject.as_deref().unwrap_or_default().into());
        let Some(name) = line.workload_key.as_deref() else { return Ok(logged) };
        match (workload_key(self.snapshot, name), workload_key(self.before, name)) {
            (Some((_, key)), _) => {
                let namespace = split_name(name).0.unwrap_or_default();
                Ok((key.role.clone(), format!("{SERVICE_ACCOUNT}{namespace}:{}", key.service_account)))
            }
            (None, Some(_)) => {
                Err(AccessError::denied(format!("WorkloadKey {} does not exist or is invalid", quote(name))))
            }
            (None, None) => Ok(logged),
        }
    }

    /// A session's own document allowed its request, and does not change. Beside named Policies, it may have.
    fn session_policies(&self, line: &Line<'_>) -> Result<Vec<Arc<Policy>>, AccessError> {
        if line.session_policies.iter().all(|name| &**name == SESSION_POLICY) {
            return Ok(Vec::new());
        }
        let may_allow =
            json!({"Effect": "Allow", "Action": "s3:*", "Resource": "*", "Condition": {"Bool": {NEVER_KNOWN: true}}});
        let policy = |name: &str| match name {
            SESSION_POLICY => {
                Policy::compile(name, &json!({"Statement": may_allow})).ok().map(|own| Arc::new(own.policy))
            }
            _ => self.snapshot.inputs.valid_policy(None, name).cloned(),
        };
        let missing = |name: &str| {
            AccessError::denied(format!("the session policy {} does not exist or is invalid", quote(name)))
        };
        line.session_policies.iter().map(|name| policy(name).ok_or_else(|| missing(name))).collect()
    }
}

fn standing(principal: Principal, policies: PolicySet) -> Standing {
    // The origin gives only the time of issue, which comes from the line.
    let caller = Caller::new("", principal, Origin::StaticKey, Ok(policies));
    Standing { caller, doubt: None, is_auditor: false, max_duration: SignedDuration::MAX, rules: String::new() }
}

fn claims_in(line: &Line<'_>) -> Option<LoggedClaims> {
    let context = line.context?;
    let claims = serde_json::from_str(context.claims?.get()).ok()?;
    Some(LoggedClaims { claims, claims_read: serde_json::from_str(context.claims_read?.get()).ok()? })
}
