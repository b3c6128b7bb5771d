//! A WorkloadKey's pair is its service account in its role, admitted as that account's token would be.

use jiff::{SignedDuration, Timestamp};

use super::admit::older_than_namespace;
use super::{AccessError, Admission, Rights, admit, provider_of};
use crate::claims::Claims;
use crate::credentials::{Grant, Identity};
use crate::resources::{Kind, ROTATE_ANNOTATION, Reason, full_name, split_name};
use crate::snapshot::{Entry, Pair, Problem, Snapshot, Verdict, WorkloadKey};
use crate::text::time::Saturating;
use crate::text::{Finding, quote};

/// Most clusters have this issuer. It stands in where the real one cannot be known.
pub const USUAL_CLUSTER_ISSUER: &str = "https://kubernetes.default.svc.cluster.local";

const CLOCK_SKEW: SignedDuration = SignedDuration::from_mins(5);

/// A valid WorkloadKey, under one snapshot.
#[derive(Clone, Copy)]
pub struct Workload<'a> {
    pub snapshot: &'a Snapshot,
    pub entry: &'a Entry<WorkloadKey>,
    pub key: &'a WorkloadKey,
    /// The cluster's tokens have this `iss`, from which `aws:username` is made.
    pub issuer: &'a str,
}

impl<'a> Workload<'a> {
    pub fn named(snapshot: &'a Snapshot, name: &str, issuer: &'a str) -> Option<Self> {
        let entry = snapshot.inputs.workload_keys.get(name)?;
        Some(Self { snapshot, entry, key: entry.parsed.as_ref().ok()?, issuer })
    }

    /// Only a manifest can leave it unknown.
    pub fn namespace(&self) -> Option<&'a str> {
        self.entry.team().or(self.snapshot.inputs.namespace())
    }

    /// Gives the identity of a pair that was issued at that time.
    pub fn grant(&self, issued: Timestamp) -> Grant {
        let provider = provider_of(self.snapshot, &self.key.role).ok();
        let audience = provider.and_then(|(_, provider)| provider.spec.audiences.first()).cloned().unwrap_or_default();
        let mut claims = Claims::of_service_account(self.namespace().unwrap_or_default(), &self.key.service_account);
        claims.0.extend([
            ("iss".into(), self.issuer.into()),
            ("aud".into(), [audience.as_str()].into()),
            ("iat".into(), issued.as_second().into()),
        ]);
        let identity = Identity {
            provider: provider.map(|(name, _)| name.into()).unwrap_or_default(),
            issuer: self.issuer.into(),
            subject: claims.text("sub").unwrap_or_default().into(),
            issued: Some(issued),
            from_cluster: true,
            audience,
            claims,
            ..Identity::default()
        };
        Grant { identity, role: self.key.role.clone(), ..Grant::default() }
    }

    pub fn admit(&self, issued: Timestamp) -> Result<Admission<'a>, AccessError> {
        let Self { snapshot, key, .. } = *self;
        let refused = |why: &str| AccessError::denied(format!("role {} {why}", quote(&key.role)));
        if provider_of(snapshot, &key.role)?.1.spec.kubernetes.is_none() {
            return Err(refused("does not take this cluster's service accounts; its provider needs kubernetes: {}"));
        }
        if let Some(namespaces) = &snapshot.inputs.namespaces
            && namespaces.get(self.namespace().unwrap_or_default()).is_none_or(|own| key.created < own.created)
        {
            return Err(AccessError::denied("the WorkloadKey's namespace is being deleted, or has been made anew"));
        }
        let admission = admit(snapshot, &self.grant(issued).identity, &key.role)?;
        if admission.namespace_meta().is_some_and(|of_role| issued < of_role.created) {
            return Err(older_than_namespace());
        }
        match (admission.limits.workload_keys, snapshot.role(&key.role)) {
            (true, _) => Ok(admission),
            (false, Some(role)) if role.limits.workload_keys => {
                Err(refused("needs workloadKeys: true in its Delegations"))
            }
            (false, _) => Err(refused("needs workloadKeys: true")),
        }
    }

    fn problem(&self, now: Timestamp) -> Option<Problem> {
        let refusal = |error: AccessError| Finding::new("spec.role", error.in_full());
        if let Err(error) = self.admit(self.key.next_issue(now)) {
            return Some(Problem::new(Reason::NotAdmitted, refusal(error)));
        }
        if !self.key.has_been_tried() {
            return None;
        }
        if let Some(failure) = self.key.failure() {
            return Some(Problem::new(failure.cause.reason(), Finding::new("", &failure.message)));
        }
        let error = self.admit(self.key.pairs().last()?.issued).err()?;
        let help = format!("a new pair would work; give the annotation {ROTATE_ANNOTATION} a new value");
        Some(Problem::new(Reason::NotAdmitted, refusal(error).help(help)))
    }
}

/// One pair of a WorkloadKey, as it is now.
pub struct HeldPair {
    /// The name is `NAMESPACE/NAME`, in the admin's namespace too.
    pub name: String,
    pub uid: String,
    pub id: String,
    pub grant: Grant,
    pub issued: Timestamp,
    /// If the pair has been replaced, half of its overlap is over at this time.
    pub overdue: Option<Timestamp>,
    pub ends: Timestamp,
    pub rights: Rights,
}

impl HeldPair {
    pub fn new(snapshot: &Snapshot, pair: Pair<'_>, id: &str, issuer: &str, now: Timestamp) -> Self {
        let workload = Workload { snapshot, entry: pair.entry, key: pair.key, issuer };
        let (issued, ends) = (pair.record.issued, pair.ends());
        let rights = if now >= ends {
            Err(AccessError::denied(format!("the key pair was replaced, and its overlap ended at {ends}")))
        } else if issued > now.plus(CLOCK_SKEW) {
            // Whoever can write the status must not get a pair that no `issuedBefore` reaches.
            Err(AccessError::denied(format!("the key pair was issued in the future, at {issued}")))
        } else {
            workload.admit(issued).map(|admission| (admission.policy_set(), ends))
        };
        Self {
            name: full_name(workload.namespace(), split_name(&pair.entry.name).1),
            uid: pair.key.instance.uid.clone(),
            id: id.into(),
            grant: workload.grant(issued),
            overdue: pair.replaced().map(|replaced| replaced.plus(pair.key.overlap / 2)),
            issued,
            ends,
            rights,
        }
    }
}

/// Adds to a WorkloadKey's verdict whether its role admits it, and what became of its Secret.
pub fn complete_verdict(snapshot: &Snapshot, verdict: &mut Verdict, issuer: &str, now: Timestamp) {
    if verdict.kind == Kind::WorkloadKey && verdict.problems.is_empty() {
        let workload = Workload::named(snapshot, &verdict.name, issuer).filter(|each| each.namespace().is_some());
        verdict.problems.extend(workload.and_then(|workload| workload.problem(now)));
    }
}

/// Gives every verdict, for a command that knows nothing of the cluster's keys.
pub fn offline_verdicts(snapshot: &Snapshot, now: Timestamp) -> impl Iterator<Item = Verdict> {
    snapshot.verdicts(|_| None).map(move |mut verdict| {
        complete_verdict(snapshot, &mut verdict, USUAL_CLUSTER_ISSUER, now);
        verdict
    })
}
