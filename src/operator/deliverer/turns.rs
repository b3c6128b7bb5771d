//! Which WorkloadKeys the leader sees to next. No namespace's backlog or failures hold up another's keys.

use std::collections::HashMap;
use std::sync::Arc;

use jiff::{SignedDuration, Timestamp};

use super::steps::{Circumstances, Need};
use crate::replica::Config;
use crate::resources::split_name;
use crate::snapshot::ByName;
use crate::text::time::Saturating;

const ROUND: usize = 128;
const ROUND_OF_NAMESPACE: usize = 64;
/// A new leader also makes the refreshes that fell due this long before it began.
const HANDOVER: SignedDuration = SignedDuration::from_secs(30);
const FIRST_RETRY: SignedDuration = SignedDuration::from_secs(1);
const LONGEST_RETRY: SignedDuration = SignedDuration::from_secs(30);
const LONGEST_PAUSE: SignedDuration = SignedDuration::from_mins(2);
/// A revocation can lapse with no change to any resource, so a key that is refused is asked about again this often.
const READMISSION: SignedDuration = SignedDuration::from_secs(30);

#[derive(Clone, Copy, PartialEq)]
pub enum Outcome {
    Written,
    NotWritten,
    /// The resource had changed since the snapshot.
    Overtaken,
    NotRecorded,
}

#[derive(Clone, Copy)]
struct Visit {
    tried: Timestamp,
    refreshed: Timestamp,
    /// The key was not admitted under the configuration of this serial.
    refused_under: Option<u64>,
    /// The key waits this long after a turn that could not be recorded.
    pause: SignedDuration,
}

pub struct Turns {
    unvisited: Visit,
    visits: HashMap<Arc<str>, Visit>,
    /// Each namespace where a write has failed gets one retry at this time, after this pause. A missing RoleBinding
    /// fails all its keys alike.
    retries: HashMap<Box<str>, (Timestamp, SignedDuration)>,
}

fn namespace_of(name: &str) -> &str {
    split_name(name).0.unwrap_or_default()
}

impl Turns {
    pub fn new(now: Timestamp) -> Self {
        let unvisited = Visit {
            tried: Timestamp::MIN,
            refreshed: now.minus(HANDOVER),
            refused_under: None,
            pause: SignedDuration::ZERO,
        };
        Self { unvisited, visits: HashMap::new(), retries: HashMap::new() }
    }

    fn visit(&self, name: &str) -> Visit {
        self.visits.get(name).copied().unwrap_or(self.unvisited)
    }

    pub fn refreshed(&self, name: &str) -> Timestamp {
        self.visit(name).refreshed
    }

    pub fn next_round(&mut self, config: &Config, circumstances: &Circumstances) -> Vec<Arc<str>> {
        let (keys, now) = (&config.snapshot.inputs.workload_keys, circumstances.now);
        self.forget_deleted(keys, now);
        let with_need = keys.values().filter_map(|entry| {
            let visit = self.visit(&entry.name);
            let is_refused = visit.refused_under == Some(config.serial) && now < visit.tried.plus(READMISSION);
            let is_paused = !visit.pause.is_zero() && now < visit.tried.plus(visit.pause);
            let need = circumstances
                .need(entry.parsed.as_ref().ok().filter(|_| !is_refused && !is_paused)?, visit.refreshed)?;
            Some((visit.tried, need, entry))
        });
        let mut due: Vec<_> = with_need.collect();
        due.sort_by_key(|(tried, need, _)| (*need.max(&Need::Write), *tried));

        let (mut round, mut counts) = (Vec::new(), HashMap::<&str, usize>::new());
        for (_, need, entry) in due {
            let namespace = namespace_of(&entry.name);
            let (count, retry) = (counts.entry(namespace).or_default(), self.retries.get(namespace).copied());
            let must_wait = need == Need::Retry && retry.is_some_and(|(time, _)| now < time);
            if must_wait || *count == ROUND_OF_NAMESPACE || round.len() == ROUND {
                continue;
            }
            // A new leader may have yet to learn the cluster's issuer, which is no refusal and brings no new serial.
            if entry.parsed.as_ref().is_ok_and(|key| config.cluster_issuer(&key.role).is_none()) {
                continue;
            }
            let is_refused = !config.may_deliver(entry);
            let visit =
                Visit { tried: now, refused_under: is_refused.then_some(config.serial), ..self.visit(&entry.name) };
            self.visits.insert(entry.name.clone(), visit);
            if is_refused {
                continue;
            }
            if let Some((_, pause)) = retry.filter(|_| need == Need::Retry) {
                self.retries.insert(namespace.into(), (now.plus(pause), LONGEST_RETRY.min(2 * pause)));
            }
            *count += 1;
            round.push(entry.name.clone());
        }
        round
    }

    fn forget_deleted<T>(&mut self, keys: &ByName<T>, now: Timestamp) {
        if self.visits.len() > keys.len() {
            self.visits.retain(|name, _| keys.contains_key(name));
        }
        self.retries.retain(|_, (time, _)| now < time.plus(LONGEST_RETRY));
    }

    /// `had_failed` tells whether the key's record had a failure before this turn.
    pub fn note(&mut self, name: &str, had_failed: bool, outcome: Outcome, now: Timestamp) {
        if outcome == Outcome::NotWritten {
            self.retries.entry(namespace_of(name).into()).or_insert((now.plus(FIRST_RETRY), FIRST_RETRY));
        }
        if outcome == Outcome::Written && had_failed {
            self.retries.remove(namespace_of(name));
        }
        let Some(visit) = self.visits.get_mut(name) else { return };
        match outcome {
            Outcome::Written | Outcome::NotWritten => (visit.refreshed, visit.pause) = (now, SignedDuration::ZERO),
            Outcome::NotRecorded => visit.pause = (2 * visit.pause).clamp(FIRST_RETRY, LONGEST_PAUSE),
            Outcome::Overtaken => {}
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::access::USUAL_CLUSTER_ISSUER;
    use crate::idp::Issuer;
    use crate::oidc::Source;
    use crate::snapshot::tests::snapshot;
    use crate::text::time::now;

    #[tokio::test]
    async fn a_key_gets_its_turn_as_soon_as_the_clusters_issuer_is_known() {
        let snapshot = snapshot(&[
            "OpenIDProvider cluster {kubernetes: {}, audiences: [app]}",
            "Policy main {document: READ}",
            "RolePolicy r {provider: cluster, trust: [anyone: true], policies: [main], workloadKeys: true}",
            "WorkloadKey app {role: r}",
        ]);
        let jwks = format!(r#"{{"keys": [{{"kty": "OKP", "crv": "Ed25519", "x": "{}"}}]}}"#, "A".repeat(43));
        let source = Source { issuer: Some(USUAL_CLUSTER_ISSUER.into()), jwks: Some(jwks), ..Source::default() };
        let fetched = Arc::new(tokio::sync::Notify::new());
        let issuer = Issuer::start(source, None, fetched.clone()).map(Arc::new);
        let config = Config { snapshot, issuers: [("cluster".into(), issuer)].into(), ..Config::default() };
        let circumstances = Circumstances {
            installation: "home".into(),
            ring_keys: Vec::new(),
            site: String::new(),
            interval: SignedDuration::from_mins(10),
            now: now(),
        };
        let mut turns = Turns::new(circumstances.now);
        turns.next_round(&config, &circumstances);
        fetched.notified().await;
        assert_eq!(turns.next_round(&config, &circumstances).len(), 1);
    }
}
