//! Prometheus metrics. Every label comes from a fixed list or is a resource's name, so no caller can add a series.

mod traffic;

use std::fmt;
use std::hash::{Hash, Hasher};
use std::time::Duration;

use jiff::SignedDuration;
use prometheus_client::encoding::{EncodeLabelSet, LabelSetEncoder, text};
use prometheus_client::metrics::counter::Counter;
use prometheus_client::metrics::family::Family;
use prometheus_client::metrics::gauge::Gauge;
use prometheus_client::metrics::histogram::{Histogram, exponential_buckets};
use prometheus_client::registry::Registry;

pub use self::traffic::Totals;
use self::traffic::Traffic;

type Labels<const N: usize> = [(&'static str, &'static str); N];

/// The labels of a series that every request looks up. Their values come from short lists, so the lengths and the first
/// letters tell them apart well enough, and nothing more is hashed.
#[derive(Clone, Debug, PartialEq, Eq)]
struct RequestLabels<const N: usize>(Labels<N>);

impl<const N: usize> Hash for RequestLabels<N> {
    fn hash<H: Hasher>(&self, state: &mut H) {
        let sketch = |value: &str| value.len() + 64 * usize::from(value.bytes().next().unwrap_or_default());
        state.write_usize(self.0.iter().map(|(_, value)| sketch(value)).sum());
    }
}

impl<const N: usize> EncodeLabelSet for RequestLabels<N> {
    fn encode(&self, encoder: &mut LabelSetEncoder<'_>) -> fmt::Result {
        self.0.encode(encoder)
    }
}

pub struct MoveGauges<'a> {
    pub bucket: &'a str,
    pub is_stalled: bool,
    /// Each of these is a number of objects, and one of bytes.
    pub copied: (i64, i64),
    pub left: (i64, i64),
}

pub struct Metrics {
    registry: Registry,
    exchanges: Family<Labels<1>, Counter>,
    decisions: Family<RequestLabels<2>, Counter>,
    latency: Family<RequestLabels<1>, Histogram, fn() -> Histogram>,
    store_errors: Family<Labels<1>, Counter>,
    store_failures: Family<[(&'static str, String); 2], Counter>,
    store_healthy: Family<[(&'static str, String); 1], Gauge>,
    reconciles: Family<Labels<1>, Counter>,
    resources: Family<Labels<2>, Gauge>,
    key_age: Family<[(&'static str, String); 1], Gauge>,
    move_stalled: Family<[(&'static str, String); 1], Gauge>,
    move_objects: Family<[(&'static str, String); 2], Gauge>,
    move_bytes: Family<[(&'static str, String); 2], Gauge>,
    pub move_pauses: Histogram,
    pub traffic: Traffic,
    pub leader: Gauge,
    pub store_up: Gauge,
    pub audit_blocked: Gauge,
    pub audit_dropped: Counter,
    pub audit_waiting: Gauge,
    pub watch_errors: Counter,
    pub evictions: Counter,
}

impl Default for Metrics {
    fn default() -> Self {
        fn add<M: prometheus_client::registry::Metric + Clone>(
            registry: &mut Registry,
            name: &str,
            help: &str,
            metric: M,
        ) -> M {
            registry.register(name, help, metric.clone());
            metric
        }
        let mut registry = Registry::with_prefix("bucketpass");
        let traffic = Traffic::default();
        registry.register_collector(Box::new(traffic.clone()));
        let r = &mut registry;
        let buckets: fn() -> Histogram = || Histogram::new(exponential_buckets(0.0005, 3.0, 10));
        let metrics = Self {
            exchanges: add(r, "exchanges", "Token exchanges, by error code or ok", Family::default()),
            decisions: add(r, "decisions", "S3 decisions, by operation and outcome", Family::default()),
            latency: add(
                r,
                "request_duration_seconds",
                "Time until the response's headers",
                Family::new_with_constructor(buckets),
            ),
            store_errors: add(
                r,
                "store_errors",
                "Requests that a store did not serve, by cause: unreachable or key-rejected",
                Family::default(),
            ),
            store_failures: add(
                r,
                "store_failures",
                "Requests that a store did not serve, by store and cause",
                Family::default(),
            ),
            store_healthy: add(r, "store_healthy", "1 while this store answers and accepts its key", Family::default()),
            reconciles: add(
                r,
                "reconciles",
                "Snapshots built and statuses written, by result: snapshot, status-written or status-failed",
                Family::default(),
            ),
            resources: add(
                r,
                "resources",
                "Resources by kind and readiness, not counting the teams'",
                Family::default(),
            ),
            key_age: add(r, "provider_key_age_seconds", "Time since a provider's keys were fetched", Family::default()),
            move_stalled: add(
                r,
                "move_stalled",
                "On the leader, 1 while this Bucket's move cannot go on",
                Family::default(),
            ),
            move_objects: add(r, "move_objects", "On the leader, a move's objects, copied and left", Family::default()),
            move_bytes: add(r, "move_bytes", "On the leader, a move's bytes, copied and left", Family::default()),
            move_pauses: add(
                r,
                "move_pause_seconds",
                "Time for which a switch, or a try at one, held writes",
                Histogram::new(exponential_buckets(0.125, 2.0, 8)),
            ),
            store_up: add(
                r,
                "store_up",
                "1 while the default store answers and accepts the gateway's key, or there is none",
                Gauge::default(),
            ),
            audit_blocked: add(
                r,
                "audit_blocked",
                "1 while requests are refused because the audit log cannot be written",
                Gauge::default(),
            ),
            audit_dropped: add(
                r,
                "audit_dropped_lines",
                "Lines that never reached the trail's bucket",
                Counter::default(),
            ),
            audit_waiting: add(r, "audit_waiting_lines", "Lines that wait for the trail's store", Gauge::default()),
            leader: add(r, "leader", "1 on the replica that writes status", Gauge::default()),
            watch_errors: add(
                r,
                "watch_errors",
                "Failed attempts to follow the API server or the folder",
                Counter::default(),
            ),
            evictions: add(
                r,
                "evictions",
                "Connections closed at a limit, to make room for other callers",
                Counter::default(),
            ),
            traffic,
            registry,
        };
        // An alert on an increase needs the zero before it.
        for cause in ["unreachable", "key-rejected"] {
            metrics.store_errors.get_or_create(&[("cause", cause)]).inc_by(0);
        }
        metrics
    }
}

impl Metrics {
    pub fn exchange(&self, result: &'static str) {
        self.exchanges.get_or_create(&[("result", result)]).inc();
    }

    pub fn decision(&self, operation: &'static str, decision: &'static str) {
        self.decisions.get_or_create(&RequestLabels([("operation", operation), ("decision", decision)])).inc();
    }

    pub fn latency(&self, operation: &'static str, taken: Duration) {
        self.latency.get_or_create(&RequestLabels([("operation", operation)])).observe(taken.as_secs_f64());
    }

    pub fn store_error(&self, store: &str, cause: &'static str) {
        self.store_failures.get_or_create(&[("store", store.into()), ("cause", cause.into())]).inc();
        self.store_errors.get_or_create(&[("cause", cause)]).inc();
    }

    pub fn reconcile(&self, result: &'static str) {
        self.reconciles.get_or_create(&[("result", result)]).inc();
    }

    /// Replaces the series, so that a provider that is gone has none.
    pub fn set_key_ages<'a>(&self, ages: impl Iterator<Item = (&'a str, SignedDuration)>) {
        self.key_age.clear();
        for (provider, age) in ages {
            self.key_age.get_or_create(&[("provider", provider.into())]).set(age.as_secs());
        }
    }

    /// Replaces the series, so that a Store that is gone has none.
    pub fn set_store_health<'a>(&self, stores: impl Iterator<Item = (&'a str, bool)>) {
        self.store_healthy.clear();
        for (store, is_up) in stores {
            self.store_healthy.get_or_create(&[("store", store.into())]).set(is_up.into());
        }
    }

    /// Replaces the series, so that a move that is over has none.
    pub fn set_moves<'a>(&self, moves: impl Iterator<Item = MoveGauges<'a>>) {
        self.move_stalled.clear();
        self.move_objects.clear();
        self.move_bytes.clear();
        for MoveGauges { bucket, is_stalled, copied, left } in moves {
            self.move_stalled.get_or_create(&[("bucket", bucket.into())]).set(is_stalled.into());
            for (state, (objects, bytes)) in [("copied", copied), ("left", left)] {
                let labels = [("bucket", bucket.into()), ("state", state.into())];
                self.move_objects.get_or_create(&labels).set(objects);
                self.move_bytes.get_or_create(&labels).set(bytes);
            }
        }
    }

    pub fn set_resources(&self, kind: &'static str, is_ready: bool, count: i64) {
        self.resources.get_or_create(&[("kind", kind), ("ready", if is_ready { "true" } else { "false" })]).set(count);
    }

    pub fn render(&self) -> String {
        let mut out = String::new();
        let _ = text::encode(&mut out, &self.registry);
        out
    }
}
