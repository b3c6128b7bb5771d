//! The page of metrics, from a scrape in which every series has had an event.

use std::collections::BTreeSet;
use std::fmt::Write;
use std::time::Duration;

use super::{NOTICE, cell};
use crate::metrics::{Metrics, MoveGauges, Totals};
use crate::testing::assert_generated;

fn scrape() -> String {
    let metrics = Metrics::default();
    metrics.exchange("");
    metrics.decision("", "");
    metrics.latency("", Duration::ZERO);
    metrics.store_error("", "");
    metrics.reconcile("");
    metrics.set_key_ages([Default::default()].into_iter());
    metrics.set_store_health([Default::default()].into_iter());
    metrics.set_moves([MoveGauges { bucket: "", is_stalled: false, copied: (0, 0), left: (0, 0) }].into_iter());
    metrics.set_resources("", true, 0);
    let totals = Totals { bytes_in: 0, bytes_out: 0, duration: Duration::ZERO, slowed: Some(Default::default()) };
    for by_name in [&metrics.traffic.roles, &metrics.traffic.static_keys, &metrics.traffic.buckets] {
        by_name.add("", false, totals);
    }
    metrics.render()
}

#[test]
fn the_page_of_metrics_matches_a_scrape() {
    let mut page = format!(
        "# Metrics\n\n{NOTICE}\n\nCallers cannot create new series, so only a bucket that a Bucket declares has any. Most series \
         with labels appear only after their first event.\n\n| series | type | labels | meaning |\n| --- | --- | --- | --- |\n"
    );
    for family in scrape().split("# HELP ").skip(1) {
        let mut lines = family.lines();
        let (name, help) = lines.next().unwrap().split_once(' ').unwrap();
        let kind = lines.next().unwrap().rsplit(' ').next().unwrap();
        let samples: Vec<_> = lines.filter(|line| !line.starts_with('#')).collect();
        assert!(!samples.is_empty(), "`scrape` gives {name} no event");
        let pairs = samples.iter().filter_map(|line| line.split_once('{')).flat_map(|(_, rest)| rest.split(','));
        let labels: BTreeSet<_> =
            pairs.filter_map(|pair| pair.split('=').next()).filter(|label| *label != "le").collect();
        let labels: Vec<_> = labels.iter().map(|label| format!("`{label}`")).collect();
        let suffix = if kind == "counter" { "_total" } else { "" };
        writeln!(page, "| `{name}{suffix}` | {kind} | {} | {} |", labels.join(", "), cell(help)).unwrap();
    }
    assert_generated("docs/reference/metrics.md", &page);
}
