//! A compiled WorkloadKey, and its pairs by their ids.

use std::collections::{BTreeMap, HashMap};
use std::sync::Arc;

use jiff::{SignedDuration, Timestamp};

use super::entry::{Compile, Instance, Meta};
use super::secret_template::{Placeholder, SecretTemplate};
use super::{ByName, Entry, ObjectKind, Problem, Snapshot, Verdict};
use crate::credentials::workload_key_id;
use crate::resources::{
    Failure, FailureCause, Kind, PairRecord, Reason, SecretMetadata, WorkloadKeySpec, is_valid_name, split_name,
};
use crate::text::time::{Saturating, days};
use crate::text::{Finding, quote};

/// One more rotation ends the oldest pair early.
pub const MAX_PAIRS: usize = 10;
const DEFAULT_OVERLAP: SignedDuration = days(1);
const MAX_METADATA_BYTES: usize = 16 << 10;
/// The Secrets that bucketpass keeps for itself start with this.
const RESERVED_PREFIX: &str = "bucketpass-";

/// The template and the Secret's metadata are only checked here. Every namespace may have WorkloadKeys, so each must
/// stay small.
#[derive(Debug)]
pub struct WorkloadKey {
    pub role: String,
    pub service_account: String,
    pub secret_name: String,
    pub rotate_every: Option<SignedDuration>,
    pub overlap: SignedDuration,
    /// The Secret cannot be written as the spec asks. That must not end the pair which is in use.
    pub secret_error: Option<Finding>,
    pub created: Timestamp,
    pub instance: Instance,
}

fn check_name(path: &str, name: &str) -> Result<(), Finding> {
    is_valid_name(name)
        .then_some(())
        .ok_or_else(|| Finding::new(path, format!("{} is not a Kubernetes name", quote(name))))
}

fn check_secret(
    name: &str,
    (metadata, template): (Option<SecretMetadata>, Option<BTreeMap<String, String>>),
    meta: &Meta<'_>,
    warnings: &mut Vec<Finding>,
) -> Result<(), Finding> {
    check_name("secretName", name)?;
    if meta.team.is_none() && name.starts_with(RESERVED_PREFIX) {
        let message = format!("in its own namespace, bucketpass keeps the names that start with {RESERVED_PREFIX}");
        return Err(Finding::new("secretName", message).help("name another Secret"));
    }
    let metadata = metadata.iter().flat_map(|own| own.labels.iter().chain(&own.annotations));
    if metadata.map(|(name, value)| name.len() + value.len()).sum::<usize>() > MAX_METADATA_BYTES {
        return Err(Finding::new("secretMetadata", "passes the limit of 16 KiB"));
    }
    let template = template.as_ref().map(SecretTemplate::parse).transpose()?;
    if template.is_some_and(|own| !own.has(Placeholder::AccessKeyId) || !own.has(Placeholder::SecretAccessKey)) {
        let finding = Finding::new("template", "it lacks one half of the pair, and replaces the usual entries");
        warnings.push(finding.help("use both {{accessKeyId}} and {{secretAccessKey}}"));
    }
    Ok(())
}

impl Compile for WorkloadKey {
    type Spec = WorkloadKeySpec;

    fn compile(spec: WorkloadKeySpec, meta: &Meta<'_>, warnings: &mut Vec<Finding>) -> Result<Self, Finding> {
        let (team, role) = split_name(&spec.role);
        let role_help =
            |finding: Finding| finding.help("name the admin's role as NAME, and a team's as NAMESPACE/NAME");
        team.into_iter().chain([role]).try_for_each(|name| check_name("role", name)).map_err(role_help)?;
        let mut key = Self {
            role: spec.role,
            service_account: spec.service_account.unwrap_or_else(|| "default".into()),
            secret_name: spec.secret_name.unwrap_or_else(|| meta.name.into()),
            rotate_every: spec.rotate_every.map(|period| period.0),
            overlap: spec.overlap.map_or(DEFAULT_OVERLAP, |overlap| overlap.0),
            secret_error: None,
            created: meta.created,
            instance: meta.instance.clone(),
        };
        let pairs = &mut key.instance.delivery.pairs;
        pairs.drain(..pairs.len().saturating_sub(MAX_PAIRS));
        check_name("serviceAccount", &key.service_account)?;
        key.secret_error = check_secret(&key.secret_name, (spec.secret_metadata, spec.template), meta, warnings).err();
        if key.rotate_every.is_some_and(|period| period.saturating_mul(MAX_PAIRS as i32 - 1) < key.overlap) {
            let message = format!("at most {MAX_PAIRS} pairs work at once, so old ones end before the overlap does");
            warnings.push(Finding::new("overlap", message).help("shorten it, or rotate less often"));
        }
        Ok(key)
    }

    /// Its role may be in another namespace.
    fn dependencies(&self) -> Vec<(ObjectKind, &str)> {
        Vec::new()
    }
}

/// One pair that a WorkloadKey's status lists.
#[derive(Clone, Copy)]
pub struct Pair<'a> {
    pub entry: &'a Entry<WorkloadKey>,
    pub key: &'a WorkloadKey,
    pub record: &'a PairRecord,
}

impl Pair<'_> {
    pub fn replaced(&self) -> Option<Timestamp> {
        self.key.instance.delivery.replaced(self.record)
    }

    pub fn ends(&self) -> Timestamp {
        self.key.end_of(self.record)
    }
}

impl WorkloadKey {
    pub fn pairs(&self) -> &[PairRecord] {
        &self.instance.delivery.pairs
    }

    /// A shorter overlap counts at once. A longer one counts only once it is recorded, so it revives no pair.
    pub fn end_of(&self, pair: &PairRecord) -> Timestamp {
        self.instance
            .delivery
            .replaced(pair)
            .map(|replaced| replaced.plus(self.overlap))
            .into_iter()
            .chain(pair.ends)
            .min()
            .unwrap_or(Timestamp::MAX)
    }

    /// Whether the Secret has been tried with the newest pair, and with this version of the resource.
    pub fn has_been_tried(&self) -> bool {
        let attempt = self.instance.delivery.attempt.as_ref().filter(|attempt| attempt.edit == self.instance.edit);
        let is_delivered =
            !self.is_rotation_asked() && self.pairs().last().is_some_and(|pair| pair.delivered.is_some());
        attempt.is_some_and(|attempt| attempt.failure.is_some() || is_delivered)
    }

    pub fn failure(&self) -> Option<&Failure> {
        self.instance.delivery.attempt.as_ref()?.failure.as_ref()
    }

    /// Gives the time of issue for a pair that is made now. Clocks may disagree, and each pair needs a time of its own.
    pub fn next_issue(&self, now: Timestamp) -> Timestamp {
        let after_newest = self.pairs().last().map(|pair| pair.issued.plus(SignedDuration::from_secs(1)));
        now.max(self.created).max(after_newest.unwrap_or(now))
    }

    pub fn is_rotation_asked(&self) -> bool {
        self.instance.rotation.is_some() && self.instance.rotation != self.instance.delivery.rotation
    }
}

/// The WorkloadKey of each pair, and the pair's place in its list. Ids are derived, since a status is not believed.
#[derive(Default)]
pub(super) struct PairsById(HashMap<String, (Arc<Entry<WorkloadKey>>, usize)>);

impl PairsById {
    fn new(keys: &ByName<WorkloadKey>) -> Self {
        let mut all = HashMap::new();
        for (entry, key) in keys.values().filter_map(|entry| Some((entry, entry.parsed.as_ref().ok()?))) {
            let ids = key.pairs().iter().map(|pair| workload_key_id(&key.instance.uid, pair.issued));
            all.extend(ids.enumerate().map(|(index, id)| (id, (entry.clone(), index))));
        }
        Self(all)
    }
}

impl Snapshot {
    pub fn workload_key(&self, name: &str) -> Option<&WorkloadKey> {
        self.inputs.workload_keys.get(name)?.parsed.as_ref().ok()
    }

    pub fn workload_pair(&self, id: &str) -> Option<Pair<'_>> {
        let (entry, index) =
            self.workload_pairs.get_or_init(|| PairsById::new(&self.inputs.workload_keys)).0.get(id)?;
        let key = entry.parsed.as_ref().ok()?;
        Some(Pair { entry, key, record: key.pairs().get(*index)? })
    }

    /// Whether its role admits it is for `access` to add.
    pub(super) fn judge_workload_key(&self, entry: &Entry<WorkloadKey>) -> Verdict {
        let mut verdict = Verdict::of(Kind::WorkloadKey, entry);
        let Ok(key) = &entry.parsed else { return verdict };
        if let Some(error) = &key.secret_error {
            verdict.problems.push(Problem::new(Reason::InvalidSpec, error.clone().under("spec")));
        } else if self.inputs.settings.standalone {
            let finding = Finding::new("", "a WorkloadKey needs a cluster, to hold its Secret").help("use a StaticKey");
            verdict.problems.push(Problem::new(Reason::NoCluster, finding));
        } else if self.role_entry(&key.role).is_none() {
            let finding = Finding::new("spec.role", format!("there is no role {}", quote(&key.role)));
            let of_team = entry.team().map(|team| format!("{team}/{}", key.role));
            let finding = match of_team.filter(|name| self.role_entry(name).is_some()) {
                Some(name) => finding.help(format!("did you mean {}?", quote(&name))),
                None => finding.help("the admin's role is named as NAME, and a team's as NAMESPACE/NAME"),
            };
            verdict.problems.push(Problem::new(Reason::RoleNotFound, finding));
        }
        verdict
    }
}

impl FailureCause {
    pub fn reason(self) -> Reason {
        match self {
            Self::Forbidden => Reason::SecretForbidden,
            Self::Taken => Reason::SecretTaken,
            Self::Other => Reason::SecretNotWritten,
        }
    }
}
