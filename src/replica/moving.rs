//! Putting in force what a replica has read of the moves.

use std::sync::atomic::Ordering::{Acquire, Release};

use super::Replica;
use super::gates::GatesByBucket;
use crate::moves::{Marker, Mode, Role};
use crate::text::time::now;

impl Replica {
    /// A gate that opens leaves its bucket to the markers, so they are brought up to date first.
    pub(super) fn set_moves(&self, mut gates: GatesByBucket) {
        let (config, earlier) = (self.config.load_full().unwrap_or_default(), self.gates.current());
        let markers = |name: &str| config.stores.get(name).map(|open| &open.store.markers);
        for (bucket, gate) in earlier.iter() {
            let Some(before) = gate.under_way() else { continue };
            let after = gates.get_mut(bucket).and_then(|gate| gate.record.as_mut());
            match after.filter(|after| after.serial == before.serial) {
                // Only a restored etcd goes back. Its leader will publish a higher epoch.
                Some(after) if after.epoch < before.epoch => *after = before.clone(),
                Some(after) if after.mode == Mode::Done => {
                    for (store, role) in [(&after.to, Role::Live), (&after.from, Role::Stale)] {
                        let marker = Marker { serial: after.serial, role, written: now() };
                        markers(store).inspect(|markers| markers.note(bucket, marker));
                    }
                }
                Some(_) => {}
                None => [&before.from, &before.to]
                    .into_iter()
                    .filter_map(|name| markers(name))
                    .for_each(|markers| markers.doubt()),
            }
        }
        // The move has created work buckets, which a list of buckets must leave out.
        let started = gates.iter().filter(|(bucket, _)| !earlier.contains_key(*bucket));
        for (bucket, record) in started.filter_map(|(bucket, gate)| Some((bucket, gate.under_way()?))) {
            for markers in [&record.from, &record.to].into_iter().filter_map(|name| markers(name)) {
                markers.note(bucket, Marker { serial: record.serial, role: Role::Outgoing, written: now() });
            }
        }
        if *earlier != gates {
            self.gates.replace(gates);
            self.verdicts_changed.notify_one();
        }
        if !self.knows_moves.load(Acquire) {
            self.knows_moves.store(true, Release);
            self.verdicts_changed.notify_one();
            self.changed();
        }
    }

    /// A whole move may have passed while this replica had no Lease.
    pub fn doubt_markers(&self) {
        let config = self.config.load_full().unwrap_or_default();
        config.stores.all().chain(&self.opener.of_flags).for_each(|open| open.store.markers.doubt());
    }
}
