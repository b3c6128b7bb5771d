//! Requests and bytes by role, StaticKey and Bucket. A request finds its counters with no allocation.

use std::collections::{BTreeMap, HashMap};
use std::fmt;
use std::sync::Arc;
use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::Relaxed;
use std::time::Duration;

use parking_lot::{Mutex, RwLock};
use prometheus_client::collector::Collector;
use prometheus_client::encoding::{DescriptorEncoder, NoLabelSet};
use prometheus_client::metrics::MetricType;

/// What one request moved, and how long it took to the last byte.
#[derive(Clone, Copy)]
pub struct Totals {
    pub bytes_in: u64,
    pub bytes_out: u64,
    pub duration: Duration,
    /// The rate limit of this name held it up longest, and all of them this long.
    pub slowed: Option<(&'static str, Duration)>,
}

#[derive(Debug, Default)]
struct Counters {
    /// The requests that were not denied come first.
    requests: [AtomicU64; 2],
    /// The bytes that came in come first.
    bytes: [AtomicU64; 2],
    /// The requests that were slowed are under the name of their limit.
    slowed: Mutex<BTreeMap<&'static str, u64>>,
}

#[derive(Debug, Default)]
pub struct ByName(RwLock<HashMap<Box<str>, Counters>>);

impl ByName {
    pub fn add(&self, name: &str, is_denied: bool, totals: Totals) {
        let add = |Counters { requests: [served, denied], bytes: [bytes_in, bytes_out], slowed }: &Counters| {
            if is_denied { denied } else { served }.fetch_add(1, Relaxed);
            bytes_in.fetch_add(totals.bytes_in, Relaxed);
            bytes_out.fetch_add(totals.bytes_out, Relaxed);
            if let Some((limit, _)) = totals.slowed {
                *slowed.lock().entry(limit).or_default() += 1;
            }
        };
        let is_counted = self.0.read().get(name).map(add).is_some();
        if !is_counted {
            add(self.0.write().entry(name.into()).or_default());
        }
    }

    /// Drops the series of the resources that are gone.
    pub fn retain(&self, exists: impl Fn(&str) -> bool) {
        self.0.write().retain(|name, _| exists(name));
    }

    fn encode(&self, encoder: &mut DescriptorEncoder<'_>, kind: &str) -> fmt::Result {
        type Pick = fn(&Counters) -> &[AtomicU64; 2];
        let series: [(&str, &str, &str, [&str; 2], Pick); 2] = [
            ("requests", "S3 requests", "denied", ["false", "true"], |counters| &counters.requests),
            (
                "bytes",
                "Bytes of objects, in and out, counted when a transfer ends",
                "direction",
                ["in", "out"],
                |counters| &counters.bytes,
            ),
        ];
        for (what, help, label, values, pick) in series {
            let (name, help) = (format!("{kind}_{what}"), format!("{help}, by {kind}"));
            let mut metric = encoder.encode_descriptor(&name, &help, None, MetricType::Counter)?;
            for (name, counters) in self.0.read().iter() {
                for (value, counter) in values.into_iter().zip(pick(counters)) {
                    let labels = [(kind, &**name), (label, value)];
                    metric
                        .encode_family(&labels)?
                        .encode_counter::<NoLabelSet, _, u64>(&counter.load(Relaxed), None)?;
                }
            }
        }
        let (name, help) =
            (format!("{kind}_slowed_requests"), format!("S3 requests that a rate limit held up, by {kind}"));
        let mut metric = encoder.encode_descriptor(&name, &help, None, MetricType::Counter)?;
        for (name, counters) in self.0.read().iter() {
            for (limit, count) in counters.slowed.lock().iter() {
                let labels = [(kind, &**name), ("limit", limit)];
                metric.encode_family(&labels)?.encode_counter::<NoLabelSet, _, u64>(count, None)?;
            }
        }
        Ok(())
    }
}

#[derive(Clone, Debug, Default)]
pub struct Traffic {
    pub roles: Arc<ByName>,
    pub static_keys: Arc<ByName>,
    pub buckets: Arc<ByName>,
}

impl Collector for Traffic {
    fn encode(&self, mut encoder: DescriptorEncoder<'_>) -> fmt::Result {
        self.roles.encode(&mut encoder, "role")?;
        self.static_keys.encode(&mut encoder, "static_key")?;
        self.buckets.encode(&mut encoder, "bucket")
    }
}
