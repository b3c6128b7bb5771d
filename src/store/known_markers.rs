//! What a replica knows of one store's markers.

use std::sync::Arc;
use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::{AcqRel, Acquire};

use arc_swap::{ArcSwap, Guard};

use crate::moves::{Marker, Markers};

#[derive(Default)]
pub struct KnownMarkers {
    /// It only grows, so a slow reading cannot undo what was noted meanwhile.
    markers: ArcSwap<Markers>,
    /// These count the times that what is known was put in doubt, and the doubts that a reading has answered.
    doubts: AtomicU64,
    answered: AtomicU64,
    pub(super) reading: tokio::sync::Mutex<()>,
    /// This is notified when they should be read.
    pub(super) wanted: tokio::sync::Notify,
}

impl KnownMarkers {
    /// Gives `None` while they have yet to be read.
    pub fn get(&self) -> Option<Guard<Arc<Markers>>> {
        (self.answered.load(Acquire) > self.doubts.load(Acquire)).then(|| self.markers.load())
    }

    pub fn so_far(&self) -> Guard<Arc<Markers>> {
        self.markers.load()
    }

    /// Has them read again before the store's next use.
    pub fn doubt(&self) {
        self.doubts.fetch_add(1, AcqRel);
        self.wanted.notify_one();
    }

    pub fn note(&self, bucket: &str, marker: Marker) {
        self.change(|markers| markers.note(bucket, marker));
    }

    pub fn note_work_bucket(&self) {
        self.change(|markers| markers.has_work_bucket = true);
    }

    pub(super) fn change(&self, change: impl Fn(&mut Markers)) {
        self.markers.rcu(|known| {
            let mut markers = Markers::clone(known);
            change(&mut markers);
            markers
        });
    }

    /// Begins a reading. The function that it gives is to be called once that has succeeded.
    pub(super) fn begin(&self) -> impl FnOnce() {
        let doubts = self.doubts.load(Acquire);
        move || {
            self.answered.fetch_max(doubts + 1, AcqRel);
        }
    }
}
