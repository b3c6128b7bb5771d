//! One limit, and the queue of those who wait for it.

use std::num::NonZeroU32;
use std::sync::Arc;
use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::Relaxed;
use std::time::Duration;

use arc_swap::ArcSwapOption;
use governor::clock::Clock;
use governor::middleware::NoOpMiddleware;
use governor::state::{InMemoryState, NotKeyed};
use governor::{Quota, RateLimiter};

/// The limiter counts whole nanoseconds for each cell. With no more cells than this, it is right to a thousandth.
const MAX_CELLS: u64 = 1_000_000;
/// Every transfer in the queue gets a slice this many times a second, so that no store takes it for stalled.
const ROUNDS: u64 = 2;
/// A transfer by itself still goes in slices, as if beside so many.
const FEWEST_SHARES: u64 = 5;

/// The runtime's clock, which tests can advance.
struct RuntimeClock;

impl Clock for RuntimeClock {
    type Instant = std::time::Instant;

    fn now(&self) -> Self::Instant {
        tokio::time::Instant::now().into_std()
    }
}

struct Limiter {
    per_second: u64,
    units_per_cell: u64,
    /// A second's worth may come at once.
    burst: NonZeroU32,
    cells: RateLimiter<NotKeyed, InMemoryState, RuntimeClock, NoOpMiddleware<std::time::Instant>>,
}

fn at_least_one(count: u64) -> NonZeroU32 {
    NonZeroU32::new(count.try_into().unwrap_or(u32::MAX)).unwrap_or(NonZeroU32::MIN)
}

impl Limiter {
    fn new(per_second: u64) -> Self {
        let units_per_cell = per_second.div_ceil(MAX_CELLS).max(1);
        let burst = at_least_one(per_second / units_per_cell);
        let cells = RateLimiter::direct_with_clock(Quota::per_second(burst), RuntimeClock);
        Self { per_second, units_per_cell, burst, cells }
    }

    /// The error says how long to wait. More than a second's worth is asked for only just after the limit was lowered.
    fn take(&self, units: u64) -> Result<(), Duration> {
        match self.cells.check_n(at_least_one(units.div_ceil(self.units_per_cell)).min(self.burst)) {
            Ok(Err(refusal)) => Err(refusal.wait_time_from(RuntimeClock.now())),
            Ok(Ok(())) | Err(_) => Ok(()),
        }
    }
}

#[derive(Default)]
pub struct Meter {
    limiter: ArcSwapOption<Limiter>,
    /// The lock is fair, so those who wait are served in the order in which they came.
    queue: tokio::sync::Mutex<()>,
    waiting: AtomicU64,
}

struct Waiting<'a>(&'a AtomicU64);

impl Drop for Waiting<'_> {
    fn drop(&mut self) {
        self.0.fetch_sub(1, Relaxed);
    }
}

impl Meter {
    pub fn limit(&self) -> Option<u64> {
        self.limiter.load().as_ref().map(|limiter| limiter.per_second)
    }

    /// Sets the first limit, of which a second's worth is there to be taken.
    pub fn start(&self, per_second: Option<u64>) {
        self.limiter.store(per_second.map(Limiter::new).map(Arc::new));
    }

    /// A changed limit starts with nothing saved up, so that no edit refills it.
    pub fn change(&self, per_second: Option<u64>) {
        if per_second != self.limit() {
            let limiter = per_second.map(Limiter::new).inspect(|limiter| _ = limiter.take(limiter.per_second));
            self.limiter.store(limiter.map(Arc::new));
        }
    }

    /// Gives the most bytes that one transfer may take in one turn.
    pub fn slice(&self) -> Option<u64> {
        Some((self.limit()? / ROUNDS / self.waiting.load(Relaxed).max(FEWEST_SHARES)).max(1))
    }

    /// Estimates how long one more request would wait.
    pub fn queue_time(&self) -> Duration {
        let seconds = |limit: u64| self.waiting.load(Relaxed) as f64 / limit.max(1) as f64;
        Duration::try_from_secs_f64(self.limit().map_or(0.0, seconds)).unwrap_or_default()
    }

    fn take(&self, units: u64) -> Result<(), Duration> {
        self.limiter.load().as_ref().map_or(Ok(()), |limiter| limiter.take(units))
    }

    /// Returns false, and takes nothing, if that would need a wait.
    pub fn take_at_once(&self, units: u64) -> bool {
        self.waiting.load(Relaxed) == 0 && self.take(units).is_ok()
    }

    /// Whoever stops waiting has taken nothing.
    pub async fn take_in_turn(&self, units: u64) {
        self.waiting.fetch_add(1, Relaxed);
        let _waiting = Waiting(&self.waiting);
        let _turn = self.queue.lock().await;
        while let Err(wait) = self.take(units) {
            tokio::time::sleep(wait).await;
        }
    }
}
