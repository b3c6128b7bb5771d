//! One provider's keys, kept fresh by a task of its own, so that a provider that is down holds up no other.

use std::sync::Arc;
use std::sync::atomic::AtomicBool;
use std::time::{Duration, Instant};

use jiff::{SignedDuration, Timestamp};
use parking_lot::Mutex;
use tokio::sync::{Notify, Semaphore, watch};
use tokio_util::task::AbortOnDropHandle;

use super::Submission;
use super::cluster::OWN_ISSUER;
use super::published::{FetchError, State, Transport, fetch};
use super::review::Reviewer;
use crate::oidc::{Discovery, Health, OidcError, Source, Token, check_url};

/// A withdrawn key stops working within this time.
const REFRESH: Duration = Duration::from_secs(300);
/// Anyone can send an unknown `kid`, so this bounds the fetches they can cause.
const PAUSE: Duration = Duration::from_secs(5);
/// The limit counts UserInfo, token and TokenReview calls in progress, and exchanges that wait for keys.
const MAX_CALLS: usize = 128;

/// The outcome of checking a token's signature, as far as that was possible.
pub struct Signed {
    /// The issuer is in its main spelling.
    pub issuer: String,
    /// It is true if a published key signed it. Otherwise the token is believed only if the API server vouches for it.
    pub is_proven: bool,
}

pub struct Issuer {
    pub source: Source,
    pub(super) transport: Transport,
    pub(super) calls: Semaphore,
    /// The provider took the client secret only in the way that discovery did not suggest.
    pub(super) wants_other_way: AtomicBool,
    reviewer: Option<Reviewer>,
    state: watch::Sender<State>,
    last_demand: Mutex<Option<Instant>>,
    _task: AbortOnDropHandle<()>,
}

impl Issuer {
    /// Starts fetching at once. `changed` is told after each attempt.
    pub fn start(source: Source, cluster: Option<&kube::Client>, changed: Arc<Notify>) -> Result<Self, String> {
        let transport = match &source.issuer {
            None => Transport::Cluster(cluster.ok_or("there is no cluster to ask")?.clone()),
            Some(_) => {
                let home = source.discovery_url.as_deref().or(source.jwks_url.as_deref()).unwrap_or("http://localhost");
                let home = check_url(home, source.allow_http)?;
                Transport::Http(crate::net::tls::http_client(&home, source.ca.as_deref())?)
            }
        };
        let state = watch::Sender::new(State { fetching: true, ..State::default() });
        let task = tokio::spawn(keep_fresh(source.clone(), transport.clone(), state.clone(), changed));
        let calls = Semaphore::new(MAX_CALLS);
        let reviewer = cluster.filter(|_| source.reviews).cloned().map(Reviewer::new);
        Ok(Self {
            source,
            transport,
            calls,
            wants_other_way: AtomicBool::new(false),
            reviewer,
            state,
            last_demand: Mutex::new(None),
            _task: AbortOnDropHandle::new(task),
        })
    }

    pub fn health(&self, now: Timestamp) -> Health {
        let state = self.state.borrow();
        match (state.usable(now).filter(|published| !published.keys.is_empty()), &state.last_error) {
            (Some(published), last_error) => {
                let stale = last_error.iter().map(|error| format!("the last good keys are in use: {}", error.message));
                let warnings = stale.chain(published.keys.skipped.iter().cloned()).collect();
                Health::Working { warnings, reserved_audiences: published.reserved_audiences.clone() }
            }
            (None, Some(error)) if self.reviewer.is_some() => Health::Working {
                warnings: vec![format!("TokenReview alone decides on each token: {}", error.message)],
                reserved_audiences: Vec::new(),
            },
            (None, Some(FetchError { reason, message })) => {
                Health::Failed { reason: *reason, message: message.clone() }
            }
            (None, None) => Health::Pending,
        }
    }

    /// Gives the cluster's issuer as it last published itself, however long ago that was. A cluster may publish
    /// nothing, and this Pod's own token then tells.
    pub fn cluster_issuer(&self) -> Option<String> {
        let published = self.state.borrow().published.as_ref().map(|published| published.issuer.clone());
        published.or_else(|| OWN_ISSUER.clone())
    }

    pub fn has_failed(&self) -> bool {
        self.state.borrow().last_error.is_some()
    }

    pub fn key_age(&self, now: Timestamp) -> Option<SignedDuration> {
        self.state.borrow().published.as_ref().map(|published| now.duration_since(published.fetched))
    }

    /// Takes the first step in believing a token. `review` is the second.
    pub async fn authenticate(&self, token: &Token<'_>, now: Timestamp) -> Result<Signed, OidcError> {
        token.algorithm()?;
        match self.reviewer {
            Some(_) => self.check_if_published(token, now),
            None => Ok(Signed { issuer: self.check_or_fetch(token, now).await?, is_proven: true }),
        }
    }

    /// Asks the API server, where that is turned on. Only then can a token be unproven.
    pub async fn review(&self, submission: &Submission<'_>, is_proven: bool) -> Result<(), OidcError> {
        let Some(reviewer) = &self.reviewer else { return Ok(()) };
        reviewer.review(submission, is_proven, &self.calls).await
    }

    /// A known key's verdict is final. An unknown key or issuer leaves the token to the review.
    fn check_if_published(&self, token: &Token<'_>, now: Timestamp) -> Result<Signed, OidcError> {
        let published = self.state.borrow().usable(now);
        let is_proven = match published.as_ref().filter(|published| published.keys.has(token.key_id())) {
            Some(published) => {
                token.check_signature(&published.keys)?;
                token.check_issuer(&published.issuer, &self.source.extra_issuers).is_ok()
            }
            None => false,
        };
        if !is_proven {
            self.demand_fetch();
        }
        let claimed = || token.claims.text("iss").unwrap_or_default().into();
        Ok(Signed { issuer: published.map_or_else(claimed, |published| published.issuer.clone()), is_proven })
    }

    /// Checks that the token is this provider's and that it signed it. Returns the issuer's main spelling.
    pub(super) async fn check_or_fetch(&self, token: &Token<'_>, now: Timestamp) -> Result<String, OidcError> {
        if let Some(issuer) = &self.source.issuer {
            token.check_issuer(issuer, &self.source.extra_issuers)?;
        }
        let mut tries = 0;
        loop {
            let (published, last_error) = {
                let state = self.state.borrow();
                (state.usable(now), state.last_error.clone())
            };
            let outcome = match published {
                Some(published) => {
                    token.check_issuer(&published.issuer, &self.source.extra_issuers)?;
                    token.check_signature(&published.keys).map(|()| published.issuer.clone())
                }
                None => Err(OidcError::Unreachable("the provider's keys have not been fetched yet".into())),
            };
            tries += 1;
            // A fetch under way may have begun before the key was published, hence a second one.
            if outcome.is_ok() || tries > 2 || !self.refresh().await? {
                return match (outcome, last_error) {
                    (Err(_), Some(error)) if !self.knows_key(token, now) => Err(OidcError::Unreachable(format!(
                        "the provider's signing keys cannot be fetched: {}",
                        error.message
                    ))),
                    (outcome, _) => outcome,
                };
            }
        }
    }

    fn knows_key(&self, token: &Token<'_>, now: Timestamp) -> bool {
        self.state.borrow().usable(now).is_some_and(|published| published.keys.has(token.key_id()))
    }

    pub fn is_reserved_audience(&self, audience: &str) -> bool {
        self.state
            .borrow()
            .published
            .iter()
            .flat_map(|published| &published.reserved_audiences)
            .any(|own| own == audience)
    }

    pub async fn discovery(&self) -> Result<Arc<Discovery>, OidcError> {
        if self.state.borrow().discovery.is_none() {
            self.refresh().await?;
        }
        let state = self.state.borrow();
        let cause = state.last_error.as_ref().map_or("it has not been fetched", |error| &error.message);
        state.discovery.clone().ok_or_else(|| {
            OidcError::Unreachable(format!("the provider's discovery document is not available: {cause}"))
        })
    }

    /// Starts a fetch if one is due. Returns whether one is now under way.
    fn demand_fetch(&self) -> bool {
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
        under_way
    }

    /// Waits for the fetch under way, or for a new one if one is due. Returns false if there was neither.
    pub async fn refresh(&self) -> Result<bool, OidcError> {
        let _permit = self.calls.try_acquire().map_err(|_| OidcError::Busy)?;
        let under_way = self.demand_fetch();
        if under_way {
            let mut state = self.state.subscribe();
            let failed = state.wait_for(|state| !state.fetching).await.is_ok_and(|state| state.last_error.is_some());
            // A provider that has just failed is not asked again for the same request.
            if failed {
                *self.last_demand.lock() = Some(Instant::now());
            }
        }
        Ok(under_way)
    }
}

async fn keep_fresh(source: Source, transport: Transport, state: watch::Sender<State>, changed: Arc<Notify>) {
    let mut demands = state.subscribe();
    let mut retry = PAUSE;
    loop {
        let mut next = state.borrow().clone();
        next.last_error = fetch(&source, &transport, &mut next).await.err();
        next.fetching = false;
        let pause = if let Some(error) = &next.last_error {
            if state.borrow().last_error != next.last_error {
                tracing::warn!(issuer = source.issuer, reason = error.reason.name(), "{}", error.message);
            }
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

#[cfg(test)]
mod tests {
    use super::*;

    #[tokio::test(start_paused = true)]
    async fn keys_are_fetched_again_on_a_timer() {
        let jwks = format!(r#"{{"keys": [{{"kty": "OKP", "crv": "Ed25519", "x": "{}"}}]}}"#, "A".repeat(43));
        let source = Source { issuer: Some("https://idp.example.com".into()), jwks: Some(jwks), ..Source::default() };
        let fetched = Arc::new(Notify::new());
        let started = tokio::time::Instant::now();
        let _issuer = Issuer::start(source, None, fetched.clone()).unwrap();
        for round in 0..3 {
            fetched.notified().await;
            assert_eq!(started.elapsed().as_secs(), REFRESH.as_secs() * round);
        }
    }
}
