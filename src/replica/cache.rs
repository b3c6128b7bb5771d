//! The callers that have signed lately. Opening a session and admitting it again costs half as much as a whole request.

use std::sync::Arc;
use std::sync::atomic::{AtomicI64, Ordering};

use jiff::{SignedDuration, Timestamp};
use quick_cache::Weighter;
use quick_cache::sync::Cache;
use secrecy::{ExposeSecret, SecretString};

use crate::access::Caller;
use crate::credentials;
use crate::signature::v4::Secret;
use crate::text::time::Saturating;
use crate::throttle::Held;

/// A cache of this size holds some 25,000 ordinary callers.
const MAX_BYTES: u64 = 64 << 20;
/// An entry goes after this long, so that memory follows the callers that are active.
const MAX_AGE: SignedDuration = SignedDuration::from_mins(5);
const SWEEP_INTERVAL: SignedDuration = SignedDuration::from_mins(1);

/// The serial of a configuration, and the count of all changes to the replica.
type Generation = (u64, u64);

/// A caller who has a secret to sign with.
pub struct Signer {
    pub caller: Arc<Caller>,
    pub secret: Secret,
    pub allowances: Option<Held>,
    pub(super) token: Option<SecretString>,
}

#[derive(Clone)]
struct Entry {
    signer: Arc<Signer>,
    until: Timestamp,
    generation: Generation,
}

#[derive(Clone)]
struct BySize;

impl Weighter<String, Entry> for BySize {
    fn weight(&self, _: &String, Entry { signer, .. }: &Entry) -> u64 {
        let claims = signer.caller.grant().and_then(|grant| serde_json::to_vec(&grant.identity.claims).ok());
        let narrowing = signer.caller.rights.iter().flat_map(|set| &set.narrowing).map(|policy| policy.source.len());
        let token = signer.token.as_ref().map_or(0, |token| token.expose_secret().len());
        let logged = signer.caller.logged_claims.as_ref().and_then(|logged| serde_json::to_vec(logged).ok());
        let json: usize = claims.iter().chain(&logged).map(Vec::len).chain(narrowing).sum();
        // Parsed JSON takes several times the room of its text.
        (1280 + token + 6 * json) as u64
    }
}

pub(super) struct CallerCache {
    by_id: Cache<String, Entry, BySize>,
    /// The interval of this number is the latest that has had its sweep.
    swept: AtomicI64,
}

impl Default for CallerCache {
    fn default() -> Self {
        Self { by_id: Cache::with_weighter(4096, MAX_BYTES, BySize), swept: AtomicI64::new(0) }
    }
}

impl CallerCache {
    pub fn get(&self, id: &str, token: Option<&str>, generation: Generation, now: Timestamp) -> Option<Arc<Signer>> {
        let entry = self.by_id.get(id).filter(|entry| entry.generation == generation && now < entry.until)?;
        let is_same_token = match (&entry.signer.token, token) {
            (Some(known), Some(given)) => credentials::same(known.expose_secret(), given),
            (known, given) => known.is_none() && given.is_none(),
        };
        is_same_token.then_some(entry.signer)
    }

    /// `until` is when its rights stop being true, and `generation` that of the resources from which they were read.
    pub fn insert(&self, signer: Arc<Signer>, until: Timestamp, generation: Generation, now: Timestamp) {
        let interval = now.as_second() / SWEEP_INTERVAL.as_secs();
        if self.swept.fetch_max(interval, Ordering::Relaxed) < interval {
            self.by_id.retain(|_, entry| entry.generation >= generation && now < entry.until);
        }
        self.by_id.insert(
            signer.caller.access_key_id.clone(),
            Entry { signer, until: until.min(now.plus(MAX_AGE)), generation },
        );
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::access::{Origin, Principal};
    use crate::text::time::timestamp;

    #[test]
    fn callers_that_have_gone_quiet_leave() {
        let cache = CallerCache::default();
        let insert = |id: i64, now| {
            let caller = Caller::new(&id.to_string(), Principal::Anonymous, Origin::Unsigned, Ok(Default::default()));
            cache.insert(
                Arc::new(Signer {
                    caller: caller.into(),
                    secret: Secret::new("".into()),
                    token: None,
                    allowances: None,
                }),
                Timestamp::MAX,
                (1, 1),
                now,
            );
        };
        (0..3600).for_each(|second| insert(second, timestamp(second)));
        assert!((MAX_AGE.as_secs()..=(MAX_AGE + SWEEP_INTERVAL).as_secs()).contains(&(cache.by_id.len() as i64)));
        assert!(cache.get("3599", None, (1, 1), timestamp(3600)).is_some());
        assert!(
            cache.get("3599", None, (1, 2), timestamp(3600)).is_none()
                && cache.get("3599", Some(""), (1, 1), timestamp(3600)).is_none()
        );
    }
}
