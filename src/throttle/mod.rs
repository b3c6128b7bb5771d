//! Rate limits: a request's wait for its turn, and the pace of its body.

mod allowances;
mod meter;
#[cfg(test)]
mod tests;

use std::sync::Arc;
use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::Relaxed;
use std::time::Duration;

use bytes::Bytes;
use futures_util::stream;
use http_body_util::combinators::UnsyncBoxBody;
use http_body_util::{BodyExt, StreamBody};
use hyper::body::{Body, Frame};
use tokio::time::{Instant, timeout_at};

pub use self::allowances::{Allowances, Held};
use self::meter::Meter;
use crate::resources::{ByRate, Rate};
use crate::s3::S3Error;

const LONGEST_WAIT: Duration = Duration::from_secs(5);

/// The limits on one request, and how long they have held it up.
pub struct Throttle {
    allowances: Held,
    microseconds: ByRate<AtomicU64>,
}

/// Adds a wait to its request's total, even if the client leaves in the middle of it.
struct Stopwatch<'a>(Instant, &'a AtomicU64);

impl Drop for Stopwatch<'_> {
    fn drop(&mut self) {
        self.1.fetch_add(self.0.elapsed().as_micros().try_into().unwrap_or_default(), Relaxed);
    }
}

impl Throttle {
    pub fn new(allowances: Held) -> Arc<Self> {
        Arc::new(Self { allowances, microseconds: ByRate::default() })
    }

    pub fn limits(&self, rate: Rate) -> bool {
        self.meters(rate).any(|meter| meter.limit().is_some())
    }

    fn meters(&self, rate: Rate) -> impl Iterator<Item = &Meter> {
        self.allowances.iter().map(move |allowance| allowance.meters.of(rate))
    }

    async fn take(&self, meter: &Meter, rate: Rate, units: u64) {
        if !meter.take_at_once(units) {
            let _stopwatch = Stopwatch(Instant::now(), self.microseconds.of(rate));
            meter.take_in_turn(units).await;
        }
    }

    /// Waits for the request's turn. A caller who is over their own limit takes no place in their team's queue.
    pub async fn admit(&self) -> Result<(), S3Error> {
        let (rate, arrival) = (Rate::Requests, Instant::now());
        for (index, allowance) in self.allowances.iter().enumerate() {
            // A turn that comes too late for the queues after this one would be wasted. They may grow meanwhile.
            let later: Duration = self.meters(rate).skip(index + 1).map(Meter::queue_time).sum();
            let deadline = arrival + LONGEST_WAIT.saturating_sub(2 * later);
            let meter = allowance.meters.of(rate);
            if timeout_at(deadline, self.take(meter, rate, 1)).await.is_err() {
                let (whose, limit) = (allowance.noun, rate.in_words(meter.limit().unwrap_or_default()));
                let for_audit =
                    Some(format!("the request had no turn within 5 s under the {whose}'s rate limit of {limit}"));
                let refusal = S3Error::busy(format!("the {whose}'s rate limit on requests is used up; try again"));
                return Err(S3Error { for_audit, ..refusal });
            }
        }
        Ok(())
    }

    /// Waits until the start of `data` may pass, and cuts that off.
    async fn next_slice(&self, data: &mut Bytes, rates: &[Rate]) -> Bytes {
        let slices = rates.iter().flat_map(|rate| self.meters(*rate)).filter_map(Meter::slice);
        let length = slices.fold(data.len() as u64, u64::min);
        for rate in rates.iter().copied() {
            for meter in self.meters(rate) {
                self.take(meter, rate, length).await;
            }
        }
        data.split_to(length as usize)
    }

    /// Passes a body on no faster than these rates allow, except while `is_urgent` holds.
    pub fn pace<B>(
        self: &Arc<Self>,
        body: B,
        rates: &'static [Rate],
        is_urgent: impl Fn() -> bool + Send + 'static,
    ) -> UnsyncBoxBody<Bytes, B::Error>
    where
        B: Body<Data = Bytes, Error: Send> + Send + Unpin + 'static,
    {
        let start = (self.clone(), body, Bytes::new(), is_urgent);
        let slices = stream::try_unfold(start, move |(throttle, mut body, mut data, is_urgent)| async move {
            while data.is_empty() {
                let Some(frame) = body.frame().await else { return Ok(None) };
                data = frame?.into_data().unwrap_or_default();
            }
            let slice =
                if is_urgent() { std::mem::take(&mut data) } else { throttle.next_slice(&mut data, rates).await };
            Ok(Some((Frame::data(slice), (throttle, body, data, is_urgent))))
        });
        StreamBody::new(slices).boxed_unsync()
    }

    /// Gives the limit for which the request has waited longest, and how long it has waited in all.
    pub fn slowed(&self) -> Option<(Rate, Duration)> {
        let waited = |rate: &Rate| self.microseconds.of(*rate).load(Relaxed);
        let by = Rate::ALL.into_iter().max_by_key(waited).filter(|rate| waited(rate) > 0)?;
        Some((by, Duration::from_micros(Rate::ALL.iter().map(waited).sum())))
    }
}
