//! The leader issues the WorkloadKeys' pairs, and writes them to their Secrets.

mod secret;
mod steps;
mod turns;

use std::sync::Arc;
use std::time::Duration;

use futures_util::{StreamExt, stream};
use jiff::{SignedDuration, Timestamp};
use kube::api::{Patch, PatchParams};
use serde_json::json;

use self::secret::Values;
use self::steps::{Circumstances, Need};
use self::turns::{Outcome, Turns};
use super::call::{CallError, call};
use super::identity::own_account;
use super::object::{self, Object, short_digest};
use super::site::Site;
use super::{Cluster, MANAGER, RETRY, recorder};
use crate::credentials::{KeyRing, workload_key_id};
use crate::replica::{Config, Replica};
use crate::resources::{Delivery, Failure, Kind, split_name};
use crate::snapshot::{Item, WorkloadKey};
use crate::text::time::{DurationText, now};

const CONCURRENT_KEYS: usize = 8;
/// At least this time passes between rounds, each of which goes through all the keys.
const PAUSE: Duration = Duration::from_millis(50);

pub(super) async fn run(cluster: &Cluster, replica: &Replica, site: &Site, interval: SignedDuration) {
    let (account, mut turns) = (own_account(cluster).await, Turns::new(now()));
    loop {
        let (Ok(config), Ok(ring), Ok(endpoint)) = (replica.config(), replica.ring(), site.endpoint()) else {
            tokio::time::sleep(RETRY).await;
            continue;
        };
        let round = Round { cluster, account: &account, config, ring, endpoint, region: &site.region, interval };
        let names = tokio::task::block_in_place(|| turns.next_round(&round.config, &round.circumstances()));
        let visits: Vec<_> = names.iter().map(|name| round.see_to(name, turns.refreshed(name))).collect();
        let outcomes: Vec<_> = stream::iter(visits).buffered(CONCURRENT_KEYS).collect().await;
        for (name, outcome) in names.iter().zip(&outcomes) {
            let had_failed = round.config.snapshot.workload_key(name).is_some_and(|key| key.failure().is_some());
            turns.note(name, had_failed, *outcome, now());
        }
        tokio::time::sleep(PAUSE).await;
        if outcomes.iter().all(|outcome| *outcome == Outcome::Overtaken) {
            let _ = tokio::time::timeout(RETRY, replica.replaced(&round.config)).await;
        }
    }
}

struct Round<'a> {
    cluster: &'a Cluster,
    account: &'a str,
    config: Arc<Config>,
    ring: Arc<KeyRing>,
    endpoint: Option<String>,
    region: &'a str,
    interval: SignedDuration,
}

impl Round<'_> {
    fn circumstances(&self) -> Circumstances {
        Circumstances {
            installation: self.cluster.namespace.clone(),
            ring_keys: self.ring.key_names().collect(),
            site: short_digest(&json!([self.endpoint, self.region]).to_string()),
            interval: self.interval,
            now: now(),
        }
    }

    async fn see_to(&self, name: &str, refreshed: Timestamp) -> Outcome {
        self.take_steps(name, refreshed).await.unwrap_or_else(|error| {
            if error.is_conflict() || error.is_not_found() {
                return Outcome::Overtaken;
            }
            tracing::warn!(name, "cannot read or record a WorkloadKey: {error}");
            Outcome::NotRecorded
        })
    }

    /// The resource is read afresh, so a snapshot that lags never puts an older pair back into the Secret.
    async fn take_steps(&self, name: &str, refreshed: Timestamp) -> Result<Outcome, CallError> {
        let (team, local_name) = split_name(name);
        let mut object = call(object::api(self.cluster, Kind::WorkloadKey, team).get(local_name)).await?;
        loop {
            let Item::WorkloadKey(entry) = object.compile(Kind::WorkloadKey, &self.cluster.namespace) else { break };
            let Some(key) = entry.parsed.as_ref().ok().filter(|_| !object.is_deleted()) else { break };
            let circumstances = self.circumstances();
            let Some(need) = circumstances.need(key, refreshed).filter(|_| self.config.may_deliver(&entry)) else {
                break;
            };
            if need == Need::Issue {
                let delivery = circumstances.with_new_pair(key, key.next_issue(circumstances.now));
                object = self.record(name, &object, &delivery).await?;
                continue;
            }
            let Some(written) = self.write_secret(name, &object, key).await else { break };
            let outcome = if written.is_ok() { Outcome::Written } else { Outcome::NotWritten };
            let delivery = self.circumstances().after_write(key, written.err());
            if delivery != key.instance.delivery {
                self.record(name, &object, &delivery).await?;
                self.announce_rotation(name, key, &delivery).await;
            }
            return Ok(outcome);
        }
        Ok(Outcome::Overtaken)
    }

    async fn write_secret(&self, name: &str, object: &Object, key: &WorkloadKey) -> Option<Result<(), Failure>> {
        let ((team, local_name), uid, newest) = (split_name(name), &key.instance.uid, key.pairs().last()?);
        let id = workload_key_id(uid, newest.issued);
        let secret = self.ring.workload_secret(&newest.ring_key, uid, &id)?;
        let values = Values { id: &id, secret: &secret, endpoint: self.endpoint.as_deref(), region: self.region };
        Some(match secret::build(local_name, key, serde_json::from_str(object.spec_text()).ok()?, &values) {
            Ok(built) => {
                secret::write(self.cluster, team.unwrap_or(&self.cluster.namespace), &built, self.account).await
            }
            Err(failure) => Err(failure),
        })
    }

    /// Fails if the resource has changed since it was read, which is what stops a deposed leader.
    async fn record(&self, name: &str, object: &Object, delivery: &Delivery) -> Result<Object, CallError> {
        let (team, name) = split_name(name);
        let patch = json!({"metadata": {"resourceVersion": object.metadata.resource_version}, "status": {"delivery": delivery}});
        let params = PatchParams { field_manager: Some(MANAGER.into()), ..PatchParams::default() };
        call(object::api(self.cluster, Kind::WorkloadKey, team).patch_status(name, &params, &Patch::Merge(patch))).await
    }

    async fn announce_rotation(&self, name: &str, key: &WorkloadKey, after: &Delivery) {
        if let ([.., old, new], Some(before)) = (after.pairs.as_slice(), key.pairs().last())
            && new.delivered != before.delivered
            && self.ring.key_names().any(|name| name == old.ring_key)
        {
            let (new, old) = (&new.access_key_id, &old.access_key_id);
            let note = format!("the Secret has the pair {new}, and {old} works on for {}", DurationText(key.overlap));
            let regarding = recorder::reference(self.cluster, Kind::WorkloadKey, name, &key.instance.uid);
            recorder::publish(self.cluster, recorder::event(true, "Rotate", "Rotated", &note), &regarding).await;
        }
    }
}
