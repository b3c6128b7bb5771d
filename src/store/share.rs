//! Each store's share of the callers' connections. A request that waits for a store holds one, so a store that hangs
//! could come to hold them all.

use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicBool, AtomicUsize};

/// A store may hold this many times as many connections as are left. One alone gets three quarters, and however many
/// hang, some are left for the others.
const FACTOR: usize = 3;

/// The connections that all stores share.
#[derive(Default)]
pub struct Shares {
    capacity: usize,
    waiting: AtomicUsize,
    /// With one store there is nobody to make room for, and nothing is counted.
    is_divided: AtomicBool,
}

/// The requests of one store.
#[derive(Default)]
pub(super) struct Load {
    waiting: AtomicUsize,
    answers: AtomicUsize,
}

/// One request that is waiting for its answer to begin.
pub(super) struct Waiting<'a>(Option<(&'a Shares, &'a Load)>);

impl Shares {
    pub fn new(capacity: usize) -> Self {
        Self { capacity, ..Self::default() }
    }

    pub fn divide_among(&self, stores: usize) {
        self.is_divided.store(stores > 1, Relaxed);
    }

    /// Gives `None` if the store has used up its share.
    pub(super) fn enter<'a>(&'a self, load: &'a Load) -> Option<Waiting<'a>> {
        if !self.is_divided.load(Relaxed) {
            return Some(Waiting(None));
        }
        let left = self.capacity.saturating_sub(self.waiting.load(Relaxed));
        if load.waiting.load(Relaxed) > FACTOR * left {
            return None;
        }
        self.waiting.fetch_add(1, Relaxed);
        load.waiting.fetch_add(1, Relaxed);
        Some(Waiting(Some((self, load))))
    }
}

impl Load {
    pub fn is_waited_for(&self) -> bool {
        self.waiting.load(Relaxed) > 0
    }

    pub fn note_answer(&self) {
        self.answers.fetch_add(1, Relaxed);
    }

    pub fn answers(&self) -> usize {
        self.answers.load(Relaxed)
    }
}

impl Drop for Waiting<'_> {
    fn drop(&mut self) {
        if let Some((shares, load)) = self.0 {
            shares.waiting.fetch_sub(1, Relaxed);
            load.waiting.fetch_sub(1, Relaxed);
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn stores_that_hang_leave_room_for_the_next() {
        let (shares, loads) = (Shares::new(2048), [(); 3].map(|()| Load::default()));
        shares.divide_among(loads.len());
        let fill = |load| std::iter::from_fn(|| shares.enter(load)).collect::<Vec<_>>();
        let held = loads.each_ref().map(fill);
        assert_eq!(held.each_ref().map(Vec::len), [1537, 384, 96]);
        drop(held);
        assert_eq!(fill(&loads[2]).len(), 1537);
    }
}
