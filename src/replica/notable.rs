//! What an admin should have an eye on: resources that do not work or are moving, and keys that expire soon.

use std::collections::BTreeMap;
use std::sync::Arc;

use jiff::Timestamp;

use super::keys::info;
use super::{Config, Replica};
use crate::credentials::{AccessKey, Purpose};
use crate::resources::{Kind, Status, split_name};

/// Each status is under its resource's kind and full name.
pub type Statuses = Arc<BTreeMap<(Kind, Arc<str>), Arc<Status>>>;

pub struct ExpiringKey {
    pub name: String,
    /// A StaticKey has no owner.
    pub owner: Option<String>,
    pub expires: Timestamp,
}

impl Replica {
    /// In a cluster these are the statuses that the leader wrote, since only it knows of buckets and moves.
    pub fn notable_statuses(&self, config: &Config, now: Timestamp) -> Vec<(Kind, Arc<str>, Arc<Status>)> {
        let snapshot = &config.snapshot;
        if let Some(written) = self.written_statuses.load_full() {
            // Any other namespace may belong to another installation.
            let is_ours = |kind: Kind, name: &str| {
                split_name(name).0.is_none_or(|team| kind.counts_anywhere() || snapshot.inputs.is_delegated(team))
            };
            let ours = written.iter().filter(|((kind, name), _)| is_ours(*kind, name));
            return ours.map(|((kind, name), status)| (*kind, name.clone(), status.clone())).collect();
        }
        let verdicts = snapshot.verdicts(|provider| config.health(provider, now)).filter_map(|mut verdict| {
            config.complete(&mut verdict, &self.bucket_reports);
            let verdict = verdict.at(now);
            let status = Some(verdict.status(0, &Status::default(), now)).filter(Status::is_notable)?;
            Some((verdict.kind, verdict.name, Arc::new(status)))
        });
        verdicts.collect()
    }

    /// Lists the keys that work now and will not at `until`, the soonest first.
    pub fn expiring_keys(&self, config: &Config, now: Timestamp, until: Timestamp) -> Vec<ExpiringKey> {
        let (snapshot, ring) = (&config.snapshot, self.ring().ok());
        let of_admin = snapshot.inputs.static_keys.keys().filter_map(|name| {
            Some(ExpiringKey { name: name.to_string(), owner: None, expires: snapshot.static_key(name)?.expires() })
        });
        let of_people = self.sealed_keys().into_iter().filter_map(|(id, sealed)| {
            let key: AccessKey = ring.as_ref()?.open(Purpose::AccessKey, &id, &sealed, now).ok()?.value;
            let (shown, identity) = (info(snapshot, &id, &key, now), &key.grant.identity);
            let owner = Some(identity.username().unwrap_or(&identity.subject).into());
            shown.problem.is_none().then_some(ExpiringKey { name: shown.name, owner, expires: shown.expires })
        });
        let mut keys: Vec<_> =
            of_admin.chain(of_people).filter(|key| now < key.expires && key.expires <= until).collect();
        keys.sort_by_key(|key| key.expires);
        keys
    }
}
