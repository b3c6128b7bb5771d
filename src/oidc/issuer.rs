//! One provider's keys, kept fresh by a task of its own, so that a provider that is down holds up no other.

use std::sync::Arc;
use std::time::{Duration, Instant};

use parking_lot::Mutex;
use tokio::sync::{Notify, Semaphore, watch};
use tokio_util::task::AbortOnDropHandle;

use super::{Discovery, Error, KeySet, Token, cluster, discovery};
use crate::text::time::{DAY, now};
use crate::text::{json, quote};

/// How soon a withdrawn key stops working.
const REFRESH: Duration = Duration::from_secs(300);
/// Anyone can send an unknown `kid`, so this bounds the fetches they can cause.
const PAUSE: Duration = Duration::from_secs(5);
/// Long enough to ride out an outage, short enough that a lost key does not work for ever.
const KEEP_KEYS_SECONDS: i64 = DAY;
/// UserInfo, token and TokenReview calls in progress, and exchanges waiting for keys.
const MAX_CALLS: usize = 128;

/// Where a provider's keys come from. While this stays the same, its keys are kept.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Source {
    /// `None` for this cluster.
    pub issuer: Option<String>,
    pub extra_issuers: Vec<String>,
    pub discovery_url: Option<String>,
    pub jwks_url: Option<String>,
    pub jwks: Option<String>,
    pub ca: Option<String>,
    pub allow_http: bool,
}

#[derive(Clone, Debug, PartialEq)]
pub enum Health {
    /// The first fetch is still under way.
    Pending,
    Working {
        warnings: Vec<String>,
        reserved_audiences: Vec<String>,
    },
    Failed {
        reason: &'static str,
        message: String,
        needs_a_person: bool,
    },
}

#[derive(Clone, Debug)]
struct Fault {
    reason: &'static str,
    message: String,
}

fn fault(reason: &'static str) -> impl Fn(String) -> Fault {
    move |message| Fault { reason, message }
}

#[derive(Debug)]
struct Published {
    issuer: String,
    keys: KeySet,
    /// The API server's own audiences.
    reserved_audiences: Vec<String>,
    fetched: i64,
}

#[derive(Clone, Debug, Default)]
struct State {
    published: Option<Arc<Published>>,
    discovery: Option<Arc<Discovery>>,
    fault: Option<Fault>,
    fetching: bool,
}

impl State {
    fn usable(&self, now: i64) -> Option<Arc<Published>> {
        self.published.clone().filter(|published| now - published.fetched < KEEP_KEYS_SECONDS)
    }
}

/// The way to the provider.
#[derive(Clone)]
pub(super) enum Link {
    Http(reqwest::Client),
    Cluster(kube::Client),
}

pub struct Issuer {
    pub source: Source,
    pub(super) link: Link,
    pub(super) calls: Semaphore,
    state: watch::Sender<State>,
    last_demand: Mutex<Option<Instant>>,
    _task: AbortOnDropHandle<()>,
}

impl Issuer {
    /// Starts fetching at once. `changed` is told after each attempt.
    pub fn start(source: Source, cluster: Option<&kube::Client>, changed: Arc<Notify>) -> Result<Self, String> {
        let link = match &source.issuer {
            None => Link::Cluster(cluster.ok_or("there is no cluster to ask")?.clone()),
            Some(_) => {
                let home = source.discovery_url.as_deref().or(source.jwks_url.as_deref()).unwrap_or("http://localhost");
                let home = discovery::check_url(home, source.allow_http)?;
                Link::Http(crate::net::tls::http_client(&home, source.ca.as_deref())?)
            }
        };
        let state = watch::Sender::new(State { fetching: true, ..State::default() });
        let task = tokio::spawn(keep_fresh(source.clone(), link.clone(), state.clone(), changed));
        let calls = Semaphore::new(MAX_CALLS);
        Ok(Self { source, link, calls, state, last_demand: Mutex::new(None), _task: AbortOnDropHandle::new(task) })
    }

    pub fn health(&self, now: i64) -> Health {
        let state = self.state.borrow();
        match (state.usable(now).filter(|published| !published.keys.is_empty()), &state.fault) {
            (Some(published), fault) => {
                let stale = fault.iter().map(|fault| format!("the last good keys are in use: {}", fault.message));
                let warnings = stale.chain(published.keys.skipped.iter().cloned()).collect();
                Health::Working { warnings, reserved_audiences: published.reserved_audiences.clone() }
            }
            (None, Some(Fault { reason, message })) => {
                Health::Failed { reason, message: message.clone(), needs_a_person: *reason == "IssuerMismatch" }
            }
            (None, None) => Health::Pending,
        }
    }

    pub fn key_age(&self, now: i64) -> Option<i64> {
        self.state.borrow().published.as_ref().map(|published| now - published.fetched)
    }

    /// Checks that the token is this provider's and that it signed it. Returns the issuer's main spelling.
    pub async fn authenticate(&self, token: &Token<'_>, now: i64) -> Result<String, Error> {
        token.algorithm()?;
        if let Some(issuer) = &self.source.issuer {
            token.check_issuer(issuer, &self.source.extra_issuers)?;
        }
        let mut tries = 0;
        loop {
            let (published, fault) = {
                let state = self.state.borrow();
                (state.usable(now), state.fault.clone())
            };
            let outcome = match published {
                Some(published) => {
                    token.check_issuer(&published.issuer, &self.source.extra_issuers)?;
                    token.check_signature(&published.keys).map(|()| published.issuer.clone())
                }
                None => Err(Error::Unreachable("the provider's keys have not been fetched yet".into())),
            };
            tries += 1;
            // A fetch under way may have begun before the key was published, hence a second one.
            if outcome.is_ok() || tries > 2 || !self.refresh().await? {
                return match (outcome, fault) {
                    (Err(_), Some(fault)) if !self.knows_key(token, now) => Err(Error::Unreachable(format!(
                        "the provider's signing keys cannot be fetched: {}",
                        fault.message
                    ))),
                    (outcome, _) => outcome,
                };
            }
        }
    }

    fn knows_key(&self, token: &Token<'_>, now: i64) -> bool {
        let id = token.header.get("kid").and_then(|id| id.as_str());
        self.state.borrow().usable(now).is_some_and(|published| published.keys.has(id))
    }

    pub fn is_reserved_audience(&self, audience: &str) -> bool {
        self.state
            .borrow()
            .published
            .iter()
            .flat_map(|published| &published.reserved_audiences)
            .any(|own| own == audience)
    }

    pub async fn discovery(&self) -> Result<Arc<Discovery>, Error> {
        if self.state.borrow().discovery.is_none() {
            self.refresh().await?;
        }
        let state = self.state.borrow();
        let cause = state.fault.as_ref().map_or("it has not been fetched", |fault| &fault.message);
        state
            .discovery
            .clone()
            .ok_or_else(|| Error::Unreachable(format!("the provider's discovery document is not available: {cause}")))
    }

    /// Waits for the fetch under way, or for a new one if one is due. False when there was neither.
    async fn refresh(&self) -> Result<bool, Error> {
        let _permit = self.calls.try_acquire().map_err(|_| Error::Busy)?;
        let mut under_way = false;
        self.state.send_if_modified(|state| {
            let mut last = self.last_demand.lock();
            let start = !state.fetching && last.is_none_or(|last| last.elapsed() >= PAUSE);
            if start {
                (*last, state.fetching) = (Some(Instant::now()), true);
            }
            under_way = state.fetching;
            start
        });
        if under_way {
            let mut state = self.state.subscribe();
            let failed = state.wait_for(|state| !state.fetching).await.is_ok_and(|state| state.fault.is_some());
            // A provider that has just failed is not asked again for the same request.
            if failed {
                *self.last_demand.lock() = Some(Instant::now());
            }
        }
        Ok(under_way)
    }
}

async fn keep_fresh(source: Source, link: Link, state: watch::Sender<State>, changed: Arc<Notify>) {
    let mut demands = state.subscribe();
    let mut retry = PAUSE;
    loop {
        let mut next = state.borrow().clone();
        next.fault = fetch(&source, &link, &mut next).await.err();
        next.fetching = false;
        let pause = if let Some(fault) = &next.fault {
            tracing::warn!(issuer = source.issuer, reason = fault.reason, "{}", fault.message);
            let doubled = (retry * 2).min(PAUSE * 6);
            std::mem::replace(&mut retry, doubled)
        } else {
            retry = PAUSE;
            REFRESH
        };
        state.send_replace(next);
        changed.notify_one();
        let _ = tokio::time::timeout(pause, async { demands.wait_for(|state| state.fetching).await.is_ok() }).await;
        state.send_modify(|state| state.fetching = true);
    }
}

async fn fetch(source: &Source, link: &Link, state: &mut State) -> Result<(), Fault> {
    let mut published =
        Published { issuer: String::new(), keys: KeySet::default(), reserved_audiences: vec![], fetched: now() };
    let mut discovered = Ok(());
    let keys = match link {
        Link::Cluster(client) => {
            let document = cluster::fetch(client, "/.well-known/openid-configuration").await;
            published.issuer =
                document.and_then(|document| Discovery::parse(&document)).map_err(fault("DiscoveryFailed"))?.issuer;
            published.reserved_audiences = cluster::own_audiences().await;
            published.reserved_audiences.push(published.issuer.clone());
            cluster::fetch(client, "/openid/v1/jwks").await
        }
        Link::Http(client) => {
            published.issuer = source.issuer.clone().unwrap_or_default();
            if let Some(url) = &source.discovery_url {
                discovered = discover(source, client, url).await.map(|found| state.discovery = Some(Arc::new(found)));
            }
            match (&source.jwks, &source.jwks_url, &state.discovery) {
                (Some(text), ..) => json::parse(text.as_bytes()).map_err(|error| error.to_string()),
                (_, Some(url), _) => discovery::fetch(client, url, source.allow_http).await,
                (.., Some(found)) if discovered.is_ok() => {
                    discovery::fetch(client, &found.jwks_uri, source.allow_http).await
                }
                _ => return discovered,
            }
        }
    };
    let keys = keys.and_then(|keys| KeySet::parse(&keys).map_err(|cause| format!("the key set is not valid: {cause}")));
    published.keys = keys.map_err(fault("KeysUnavailable"))?;
    let empty = published.keys.is_empty().then(|| published.keys.skipped.join("; "));
    // Even an empty set replaces the old one: withdrawn keys must stop working.
    state.published = Some(Arc::new(published));
    match empty {
        Some(skipped) => {
            Err(Fault { reason: "NoUsableKeys", message: format!("the provider publishes no usable key. {skipped}") })
        }
        None => discovered,
    }
}

async fn discover(source: &Source, client: &reqwest::Client, url: &str) -> Result<Discovery, Fault> {
    let document = discovery::fetch(client, url, source.allow_http).await;
    let found = document.and_then(|document| Discovery::parse(&document)).map_err(fault("DiscoveryFailed"))?;
    if source.issuer.iter().chain(&source.extra_issuers).any(|issuer| *issuer == found.issuer) {
        return Ok(found);
    }
    let (ours, theirs) = (quote(source.issuer.as_deref().unwrap_or_default()), quote(&found.issuer));
    Err(Fault {
        reason: "IssuerMismatch",
        message: format!("spec.issuer is {ours}, but the discovery document says {theirs}"),
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[tokio::test(start_paused = true)]
    async fn keys_are_fetched_again_on_a_timer() {
        let jwks = format!(r#"{{"keys": [{{"kty": "OKP", "crv": "Ed25519", "x": "{}"}}]}}"#, "A".repeat(43));
        let source = Source { issuer: Some("https://idp.example.com".into()), jwks: Some(jwks), ..Source::default() };
        let (fetched, started) = (Arc::new(Notify::new()), tokio::time::Instant::now());
        let _issuer = Issuer::start(source, None, fetched.clone()).unwrap();
        for round in 0..3 {
            fetched.notified().await;
            assert_eq!(started.elapsed().as_secs(), REFRESH.as_secs() * round);
        }
    }

    #[test]
    fn the_last_good_keys_are_kept_for_a_day() {
        let published =
            Published { issuer: String::new(), keys: KeySet::default(), reserved_audiences: vec![], fetched: 0 };
        let state = State { published: Some(Arc::new(published)), ..State::default() };
        assert!(state.usable(DAY - 1).is_some());
        assert!(state.usable(DAY).is_none());
    }
}
