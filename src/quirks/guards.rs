//! The rows of the table that are in force, applied to a request.

use super::capabilities::Capabilities;
use super::ignored::Header;
use super::kind::StoreKind;
use super::known_buckets::KnownBuckets;
use super::reserved::Name;
use super::spelling::{Alias, KeyUse};
use super::table::{FindAlias, Guard, QUIRKS, Quirk, ReadKey, RefusesName, Row};
use crate::message::query::param;
use crate::s3::S3Error;
use crate::s3::classify::Call;
use crate::s3::names::S3Path;

/// The parts of a request that a policy reads and a store may spell otherwise.
#[derive(Clone, Copy, PartialEq)]
pub struct Spelling<S> {
    pub key: S,
    pub prefix: Option<S>,
    /// The source is the key that a copy reads.
    pub source: Option<S>,
}

impl Spelling<String> {
    pub fn borrowed(&self) -> Spelling<&str> {
        Spelling { key: &self.key, prefix: self.prefix.as_deref(), source: self.source.as_deref() }
    }
}

impl Spelling<&str> {
    fn read_by(self, read: ReadKey, uses: KeyUses) -> Option<Spelling<String>> {
        let key = read(self.key, uses.key);
        let prefix = self.prefix.and_then(|prefix| read(prefix, KeyUse::Prefix));
        let source = self.source.and_then(|source| read(source, uses.source));
        (key.is_some() || prefix.is_some() || source.is_some()).then(|| Spelling {
            key: key.unwrap_or_else(|| self.key.into()),
            prefix: prefix.or_else(|| self.prefix.map(String::from)),
            source: source.or_else(|| self.source.map(String::from)),
        })
    }
}

#[derive(Clone, Copy)]
pub struct KeyUses {
    pub key: KeyUse,
    pub source: KeyUse,
}

pub struct Guards {
    pub kind: StoreKind,
    pub capabilities: Capabilities,
    pub(super) known_buckets: KnownBuckets,
    /// Every request goes through these three, so they are picked from the table once.
    normalizing: Vec<(ReadKey, &'static Row)>,
    aliasing: Vec<(FindAlias, &'static Row)>,
    reserving: Vec<(RefusesName, &'static Row)>,
}

impl Guards {
    pub fn new(kind: StoreKind, lacks_trailers: bool) -> Self {
        let mut guards = Self {
            kind,
            capabilities: Capabilities::new(kind, lacks_trailers),
            known_buckets: KnownBuckets::default(),
            normalizing: Vec::new(),
            aliasing: Vec::new(),
            reserving: Vec::new(),
        };
        for row in QUIRKS.iter().filter(|row| row.may_apply(kind)) {
            match row.guard {
                Guard::Normalization(read) => guards.normalizing.push((read, row)),
                Guard::Alias(find) => guards.aliasing.push((find, row)),
                Guard::Reserved(refuses) | Guard::Withheld(refuses) => guards.reserving.push((refuses, row)),
                Guard::Ignored(_) | Guard::IgnoredDefault(_) | Guard::Check | Guard::Sends => {}
            }
        }
        guards
    }

    pub fn against(&self, quirk: Quirk) -> Option<&'static Row> {
        quirk.row().filter(|row| row.may_apply(self.kind) && self.applies(row))
    }

    fn applies(&self, row: &Row) -> bool {
        !row.guard.needs_known_store() || self.capabilities.has(row.quirk)
    }

    /// Says why a guard refuses, for a message.
    #[cold]
    pub fn cause(&self, row: &Row) -> String {
        let kind = if row.is_in_force(self.kind) { self.kind } else { self.capabilities.kind() };
        let store = if kind == StoreKind::Any { "some store" } else { "this store" };
        format!("{store} {} (a guard of --store-kind {})", row.does.replace('`', ""), kind.name())
    }

    /// Gives every other spelling that the store may read, each with the last quirk that leads to it.
    pub fn normalizations(&self, written: Spelling<&str>, uses: KeyUses) -> Vec<(Spelling<String>, &'static Row)> {
        let mut found: Vec<(Spelling<String>, &Row)> = Vec::new();
        for &(read, row) in &self.normalizing {
            let first = written.read_by(read, uses);
            if first.is_none() && found.is_empty() {
                continue;
            }
            let further = found.iter().filter_map(|(spelling, _)| spelling.borrowed().read_by(read, uses));
            for spelling in first.into_iter().chain(further).collect::<Vec<_>>() {
                if found.iter().all(|(known, _)| *known != spelling) {
                    found.push((spelling, row));
                }
            }
        }
        found
    }

    /// Gives the other keys that a write of `key` may reach, each with its quirk.
    pub fn spellings_of(&self, key: &str) -> Vec<(String, &'static Row)> {
        let uses = KeyUses { key: KeyUse::Write, source: KeyUse::Other };
        let found = self.normalizations(Spelling { key, prefix: None, source: None }, uses);
        found.into_iter().map(|(spelling, row)| (spelling.key, row)).collect()
    }

    /// Gives the other keys and versions that the store may reach, if it holds them.
    pub fn aliases(
        &self,
        key: &str,
        version: Option<&str>,
        key_use: KeyUse,
    ) -> impl Iterator<Item = (Alias, &'static Row)> {
        let rows = self.aliasing.iter().filter(|_| !key.is_empty());
        rows.filter_map(move |&(find, row)| Some((find(key, version, key_use)?, row)))
    }

    pub fn check_name(&self, name: Name<'_>) -> Result<(), S3Error> {
        for (refuses, row) in &self.reserving {
            if refuses(name) && self.applies(row) {
                let message = format!("the {} is refused: {}", name.noun(), self.cause(row));
                let is_feature = matches!(name, Name::Header(_) | Name::VersionId(_));
                return Err(if is_feature { S3Error::unsupported(message) } else { S3Error::invalid(message) });
            }
        }
        Ok(())
    }

    /// Gives the row of a header that the store would accept and not act on.
    pub fn ignoring(&self, header: Header<'_>) -> Option<&'static Row> {
        QUIRKS.iter().find(|row| match row.guard {
            Guard::Ignored(ignores) | Guard::IgnoredDefault(ignores) => ignores(header) && self.applies(row),
            _ => false,
        })
    }

    pub fn check_target(&self, target: &S3Path) -> Result<(), S3Error> {
        let names = [Name::Bucket(&target.bucket), Name::Key(&target.key)];
        names
            .into_iter()
            .chain(target.version.as_deref().map(Name::VersionId))
            .try_for_each(|name| self.check_name(name))
    }

    /// Refuses to read an object whose path the store would take for another of its APIs.
    pub fn check_read(&self, S3Path { bucket, key, .. }: &S3Path) -> Result<(), S3Error> {
        self.check_name(Name::Path { bucket, key, is_read: true })
    }

    pub fn check_change(&self, target: &S3Path) -> Result<(), S3Error> {
        self.check_target(target)?;
        self.check_name(Name::ChangedKey(&target.key))
    }

    /// Refuses a call that names anything which the store keeps for itself. A copy's source is for its own store to check.
    pub fn check_call(&self, call: &Call) -> Result<(), S3Error> {
        let S3Path { bucket, key, .. } = &call.target;
        let is_read = call.operation.method.is_safe();
        if is_read { self.check_target(&call.target) } else { self.check_change(&call.target) }?;
        [Name::Path { bucket, key, is_read }]
            .into_iter()
            .chain(param(&call.params, "prefix").map(Name::Key))
            .chain(param(&call.params, "uploadId").map(Name::UploadId))
            .chain(call.headers.keys().map(|name| Name::Header(name.as_str())))
            .try_for_each(|name| self.check_name(name))
    }
}
