//! A Lease elects the one replica that writes status. Serving never depends on it. See
//! <https://kubernetes.io/docs/concepts/architecture/leases/#leader-election>.

use std::time::{Duration, Instant};

use jiff::Timestamp;
use k8s_openapi::api::coordination::v1::{Lease, LeaseSpec};
use k8s_openapi::apimachinery::pkg::apis::meta::v1::MicroTime;
use kube::Api;
use kube::api::ObjectMeta;
use tokio_util::sync::CancellationToken;

use super::call::call_within;
use super::event::Event;
use super::identity::process_name;
use super::{MANAGER, Operator};

/// The Lease is short, since a brief overlap of two leaders only repeats a write.
const DURATION: Duration = Duration::from_secs(10);
const INTERVAL: Duration = Duration::from_secs(2);

struct Candidate {
    api: Api<Lease>,
    identity: String,
    /// The Lease's version is kept with the time at which it was first seen. Only our own clock is compared, never
    /// another node's.
    seen: (Option<String>, Instant),
}

/// Tries to hold the Lease until `stop`, and tells the state whenever that changes.
pub(super) async fn campaign(operator: &Operator, stop: &CancellationToken) {
    let mut candidate =
        Candidate { api: operator.cluster.api(), identity: process_name(), seen: (None, Instant::now()) };
    let mut is_leader = false;
    let mut last_error = String::new();
    while !stop.is_cancelled() {
        let outcome = call_within(DURATION / 2, candidate.acquire_or_renew()).await;
        let error = outcome.as_ref().err().map(ToString::to_string);
        if let Some(error) = error.as_ref().filter(|error| **error != last_error) {
            tracing::warn!("cannot take or renew the Lease: {error}");
        }
        last_error = error.unwrap_or_default();
        let leads = matches!(outcome, Ok(true));
        if leads != is_leader {
            tracing::info!(leader = leads, "leadership changed");
            operator.services.metrics.leader.set(leads.into());
            operator.send(Event::Leading(leads)).await;
            is_leader = leads;
        }
        stop.run_until_cancelled(tokio::time::sleep(INTERVAL)).await;
    }
    if is_leader {
        operator.send(Event::Leading(false)).await;
        operator.services.metrics.leader.set(0);
        let _ = tokio::time::timeout(INTERVAL, candidate.resign()).await;
    }
}

impl Candidate {
    async fn acquire_or_renew(&mut self) -> kube::Result<bool> {
        let existing = self.api.get_opt(MANAGER).await?;
        let is_new = existing.is_none();
        let metadata = ObjectMeta { name: Some(MANAGER.into()), ..ObjectMeta::default() };
        let mut lease = existing.unwrap_or(Lease { metadata, spec: None });
        if lease.metadata.resource_version != self.seen.0 {
            self.seen = (lease.metadata.resource_version.clone(), Instant::now());
        }
        let old = lease.spec.take().unwrap_or_default();
        let holder = old.holder_identity.as_deref().unwrap_or_default();
        let is_ours = holder == self.identity;
        if !is_ours && !holder.is_empty() && self.seen.1.elapsed() < DURATION {
            return Ok(false);
        }
        let now = Some(MicroTime(Timestamp::now()));
        lease.spec = Some(LeaseSpec {
            holder_identity: Some(self.identity.clone()),
            lease_duration_seconds: Some(DURATION.as_secs() as i32),
            acquire_time: if is_ours { old.acquire_time } else { now.clone() },
            lease_transitions: Some(old.lease_transitions.unwrap_or(0).saturating_add((!is_ours && !is_new).into())),
            renew_time: now,
            ..LeaseSpec::default()
        });
        let written = if is_new {
            self.api.create(&Default::default(), &lease).await
        } else {
            self.api.replace(MANAGER, &Default::default(), &lease).await
        };
        match written {
            Err(kube::Error::Api(status)) if status.code == 409 => Ok(false),
            written => written.map(|_| true),
        }
    }

    /// Lets another replica take over at once.
    async fn resign(&self) -> kube::Result<()> {
        let mut lease = self.api.get(MANAGER).await?;
        if lease.spec.get_or_insert_default().holder_identity.take().is_some_and(|holder| holder == self.identity) {
            self.api.replace(MANAGER, &Default::default(), &lease).await?;
        }
        Ok(())
    }
}
