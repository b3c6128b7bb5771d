//! A compiled StaticKey, and the pairs that the Secrets hold for them.

use std::collections::{BTreeMap, HashMap};
use std::sync::Arc;

use jiff::Timestamp;
use secrecy::{ExposeSecret, SecretString};

use super::entry::{Compile, Meta};
use super::{ObjectKind, Problem};
use crate::credentials::{is_own_id, sha256_text};
use crate::resources::{KeyRef, Kind, RateLimits, Reason, StaticKeySpec};
use crate::text::time::whole_seconds;
use crate::text::{Finding, quote};

const ID_CHARS: std::ops::RangeInclusive<usize> = 3..=128;
const SECRET_CHARS: std::ops::RangeInclusive<usize> = 8..=1024;
const STRONG_SECRET_CHARS: usize = 20;
pub(super) const PAIR_PATH: &str = "spec.secretRef";

#[derive(Debug)]
pub struct StaticKey {
    pub spec: StaticKeySpec,
    pub(super) id_reference: KeyRef,
    pub(super) secret_reference: KeyRef,
}

impl Compile for StaticKey {
    type Spec = StaticKeySpec;

    fn compile(spec: StaticKeySpec, _: &Meta<'_>, _: &mut Vec<Finding>) -> Result<Self, Finding> {
        if spec.policies.is_empty() && !spec.auditor {
            return Err(Finding::new("policies", "must name at least one Policy"));
        }
        if spec.narrowed_by.as_ref().is_some_and(Vec::is_empty) {
            return Err(Finding::new("narrowedBy", "must name at least one Policy").help("or remove it"));
        }
        if spec.username.as_ref().is_some_and(|name| !(1..=256).contains(&name.chars().count())) {
            return Err(Finding::new("username", "needs 1 to 256 characters"));
        }
        spec.rate_limits.iter().try_for_each(RateLimits::check)?;
        let [id_reference, secret_reference] = spec.secret_ref.halves();
        Ok(Self { spec, id_reference, secret_reference })
    }

    fn dependencies(&self) -> Vec<(ObjectKind, &str)> {
        let policies = self.references().map(|(_, name)| (ObjectKind::Resource(Kind::Policy), name.as_str()));
        policies.chain([(ObjectKind::Secret, self.spec.secret_ref.name.as_str())]).collect()
    }
}

impl StaticKey {
    pub fn expires(&self) -> Timestamp {
        self.spec.expires.map_or(Timestamp::MAX, whole_seconds)
    }

    /// Lists every Policy that it names, with the path of the name.
    pub fn references(&self) -> impl Iterator<Item = (String, &String)> {
        let lists = [
            ("policies", &self.spec.policies[..]),
            ("narrowedBy", self.spec.narrowed_by.as_deref().unwrap_or_default()),
        ];
        lists.into_iter().flat_map(|(field, names)| {
            names.iter().enumerate().map(move |(index, name)| (format!("spec.{field}[{index}]"), name))
        })
    }
}

#[derive(Debug)]
pub struct Pair {
    pub id: String,
    pub secret: SecretString,
}

/// No message quotes either half: the two may have been swapped.
fn refused(reason: Reason, message: impl Into<String>) -> Problem {
    Problem::new(reason, Finding::new(PAIR_PATH, message))
}

impl Pair {
    pub(super) fn new(
        id: &SecretString,
        secret: SecretString,
        is_store_id: impl Fn(&str) -> bool,
    ) -> Result<Self, Problem> {
        let id = id.expose_secret();
        let secret_text = secret.expose_secret();
        // A slash or a comma would end it within a signature.
        let is_plain = id.bytes().all(|byte| byte.is_ascii_graphic() && !b"/,".contains(&byte));
        let message = if !is_plain || !ID_CHARS.contains(&id.len()) {
            "the access key id needs 3 to 128 ASCII characters, with no space, slash or comma"
        } else if is_own_id(id) {
            "the access key id has the form of those that bucketpass makes"
        } else if is_store_id(id) {
            "the access key id is that of the store's key"
        } else if !SECRET_CHARS.contains(&secret_text.chars().count()) {
            "the secret access key needs 8 to 1,024 characters"
        } else if secret_text == id {
            "the secret access key is the same as the id, which every request shows"
        } else {
            return Ok(Self { id: id.into(), secret });
        };
        Err(refused(Reason::InvalidKeyPair, message))
    }

    pub(super) fn lint(&self) -> Option<Finding> {
        (self.secret.expose_secret().chars().count() < STRONG_SECRET_CHARS).then(|| {
            Finding::new(PAIR_PATH, "a secret access key under 20 characters may be guessed from one signed request")
                .help("use 40 random characters")
        })
    }

    /// Gives a hash that differs for another pair, and for a StaticKey made anew.
    pub fn version(&self, created: Timestamp) -> String {
        sha256_text(format!("{}/{}/{}", created.as_second(), self.id, self.secret.expose_secret()).as_bytes())
    }
}

/// The pair of each valid StaticKey, or why it has none.
#[derive(Default)]
pub struct Pairs {
    by_name: BTreeMap<Arc<str>, Result<Pair, Problem>>,
    names_by_id: HashMap<String, Arc<str>>,
}

impl Pairs {
    pub(super) fn new(mut by_name: BTreeMap<Arc<str>, Result<Pair, Problem>>) -> Self {
        let mut holders: HashMap<String, Vec<Arc<str>>> = HashMap::new();
        for (name, pair) in &by_name {
            pair.iter().for_each(|pair| holders.entry(pair.id.clone()).or_default().push(name.clone()));
        }
        let mut names_by_id = HashMap::new();
        for (id, names) in holders {
            match names.as_slice() {
                [only] => drop(names_by_id.insert(id, only.clone())),
                _ => by_name.extend(names.iter().map(|name| {
                    let other = names.iter().find(|other| *other != name).unwrap_or(name);
                    let message = format!("StaticKey {} has the same access key id, so both are refused", quote(other));
                    (name.clone(), Err(refused(Reason::AccessKeyIdConflict, message)))
                })),
            }
        }
        Self { by_name, names_by_id }
    }

    pub fn of(&self, name: &str) -> Option<&Result<Pair, Problem>> {
        self.by_name.get(name)
    }

    pub(super) fn secrets(&self) -> impl Iterator<Item = &SecretString> {
        self.by_name.values().flatten().map(|pair| &pair.secret)
    }

    pub fn name_of(&self, id: &str) -> Option<&str> {
        self.names_by_id.get(id).map(|name| &**name)
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::text::time::timestamp;

    /// Sessions from AssumeRole store the version, so its form may not change.
    #[test]
    fn a_pairs_version_hashes_the_time_in_seconds() {
        let pair = Pair { id: "id".into(), secret: "secret".into() };
        assert_eq!(pair.version(timestamp(1000)), sha256_text(b"1000/id/secret"));
    }
}
