//! Putting in force what a replica has read of the moves.

use std::sync::atomic::Ordering::{Acquire, Release};

use super::Replica;
use super::gates::GatesByBucket;
use crate::moves::{Marker, Mode, Role};
use crate::store::KnownMarkers;
use crate::text::time::now;

impl Replica {
    /// A gate that opens leaves its bucket to the markers, so they are brought up to date first.
    pub(super) fn set_moves(&self, mut gates: GatesByBucket) {
        let (config, earlier) = (self.config.load_full().unwrap_or_default(), self.gates.current());
        let markers = |name: &str| config.stores.get(name).map(|open| &open.store.markers);
        // Two Stores may lead to one store, so a move between any two is news for all.
        let doubt_all_but = |known: &[&str]| {
            let others = config.stores.all().filter(|open| !known.contains(&&*open.store.name));
            others.for_each(|open| open.store.markers.doubt());
        };
        for (bucket, before) in earlier.iter().filter_map(|(bucket, gate)| Some((bucket, gate.under_way()?))) {
            match gates
                .get_mut(bucket)
                .and_then(|gate| gate.record.as_mut())
                .filter(|after| after.serial == before.serial)
            {
                // Only a restored etcd goes back. Its leader will publish a higher epoch.
                Some(after) if after.epoch < before.epoch => *after = before.clone(),
                Some(_) => {}
                None => doubt_all_but(&[]),
            }
        }
        let changed = gates
            .iter()
            .filter(|(bucket, gate)| earlier.get(*bucket).is_none_or(|before| before.record != gate.record));
        for (bucket, record) in changed.filter_map(|(bucket, gate)| Some((bucket, gate.record.as_ref()?))) {
            let note = |store: &str, role| {
                markers(store)
                    .inspect(|markers| markers.note(bucket, Marker { serial: record.serial, role, written: now() }));
            };
            if record.mode == Mode::Done {
                note(&record.to, Role::Live);
                note(&record.from, Role::Stale);
                doubt_all_but(&[&record.from, &record.to]);
            } else if !earlier.contains_key(bucket) {
                // The move has created work buckets, which a list of buckets must leave out.
                [&record.from, &record.to]
                    .into_iter()
                    .filter_map(|name| markers(name))
                    .for_each(KnownMarkers::note_work_bucket);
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
