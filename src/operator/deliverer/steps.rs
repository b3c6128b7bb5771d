//! What a WorkloadKey needs next, and its record afterwards. Nothing here does I/O.
//!
//! A pair is recorded before it is written, so it works by the time that an application has it. Its predecessor's
//! overlap starts with the record that the write succeeded. A new leader goes on from whichever record it finds.

use jiff::{SignedDuration, Timestamp};

use crate::credentials::workload_key_id;
use crate::resources::{Attempt, Delivery, Failure, PairRecord};
use crate::snapshot::{MAX_PAIRS, WorkloadKey};
use crate::text::time::Saturating;

/// A pair this young may be under a key of the ring that has yet to arrive here.
const RING_DELAY: SignedDuration = SignedDuration::from_secs(5);

/// The needs are in the order of their urgency.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Need {
    Issue,
    Write,
    /// The last write failed, and nothing has changed since.
    Retry,
    /// The Secret cannot be read, so only writing it again brings a deleted one back.
    Refresh,
}

/// All that the steps depend on, beside the WorkloadKey.
pub struct Circumstances {
    pub installation: String,
    /// The names of the ring's keys are oldest first.
    pub ring_keys: Vec<String>,
    pub site: String,
    pub interval: SignedDuration,
    pub now: Timestamp,
}

impl Circumstances {
    /// `refreshed` is the time up to which this leader has seen to the Secret.
    pub fn need(&self, key: &WorkloadKey, refreshed: Timestamp) -> Option<Need> {
        let Some(newest) = key.pairs().last() else { return Some(Need::Issue) };
        if !self.ring_keys.contains(&newest.ring_key) {
            return (self.now >= newest.issued.plus(RING_DELAY)).then_some(Need::Issue);
        }
        // A pair that may be in the Secret is delivered before another is issued.
        if let Some(delivered) = newest.delivered
            && (key.is_rotation_asked() || key.rotate_every.is_some_and(|period| self.now >= delivered.plus(period)))
        {
            return Some(Need::Issue);
        }
        let is_current = |attempt: &&Attempt| attempt.edit == key.instance.edit && attempt.site == self.site;
        let Some(attempt) = key.instance.delivery.attempt.as_ref().filter(is_current) else { return Some(Need::Write) };
        // Periods count from the record, so a new leader keeps to the same times.
        let period = |time: Timestamp| time.duration_since(attempt.time).as_secs().max(0) / self.interval.as_secs();
        if attempt.failure.is_some() {
            Some(Need::Retry)
        } else if newest.delivered.is_none() || key.pairs().iter().any(|pair| self.has_ended(key, pair)) {
            Some(Need::Write)
        } else {
            (period(self.now) > period(refreshed)).then_some(Need::Refresh)
        }
    }

    /// A pair whose key is not in the ring keeps its overlap, since this ring may be behind, or be restored.
    fn has_ended(&self, key: &WorkloadKey, pair: &PairRecord) -> bool {
        self.now >= key.end_of(pair)
    }

    fn without_ended_pairs(&self, key: &WorkloadKey) -> Delivery {
        let mut delivery = key.instance.delivery.clone();
        delivery.pairs.retain(|pair| !self.has_ended(key, pair));
        delivery
    }

    pub fn with_new_pair(&self, key: &WorkloadKey, issued: Timestamp) -> Delivery {
        let mut pairs = self.without_ended_pairs(key).pairs;
        pairs.drain(..pairs.len().saturating_sub(MAX_PAIRS - 1));
        pairs.push(PairRecord {
            access_key_id: workload_key_id(&key.instance.uid, issued),
            ring_key: self.ring_keys.last().cloned().unwrap_or_default(),
            delivered: None,
            ends: None,
            issued,
        });
        let (installation, rotation) = (self.installation.clone(), key.instance.rotation.clone());
        Delivery { installation, pairs, rotation, attempt: None }
    }

    /// Gives the record after a try at writing the Secret. It is unchanged if there is nothing new to say.
    pub fn after_write(&self, key: &WorkloadKey, failure: Option<Failure>) -> Delivery {
        let mut delivery = self.without_ended_pairs(key);
        if let Some(newest) = delivery.pairs.last_mut().filter(|_| failure.is_none()) {
            newest.delivered.get_or_insert(self.now);
        }
        let ends: Vec<_> = delivery.pairs.iter().map(|pair| Some(delivery.replaced(pair)?.plus(key.overlap))).collect();
        delivery.pairs.iter_mut().zip(ends).for_each(|(pair, ends)| pair.ends = ends);
        delivery.rotation.take_if(|_| key.instance.rotation.is_none());
        let attempt =
            |time| Attempt { time, edit: key.instance.edit.clone(), site: self.site.clone(), failure: failure.clone() };
        delivery.attempt = delivery.attempt.map(|earlier| attempt(earlier.time));
        if delivery != key.instance.delivery || delivery.attempt.is_none() {
            delivery.attempt = Some(attempt(self.now));
        }
        delivery
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::resources::FailureCause;
    use crate::snapshot::Instance;
    use crate::text::time::timestamp;

    fn at(seconds: i64) -> Circumstances {
        let interval = SignedDuration::from_secs(600);
        Circumstances {
            installation: "home".into(),
            ring_keys: vec!["a".into()],
            site: "s".into(),
            interval,
            now: timestamp(seconds),
        }
    }

    /// It is first delivered at the time 0, and its overlap is 100 s.
    fn delivered() -> WorkloadKey {
        let mut key = WorkloadKey {
            role: "r".into(),
            service_account: "default".into(),
            secret_name: "s".into(),
            rotate_every: None,
            overlap: SignedDuration::from_secs(100),
            secret_error: None,
            created: timestamp(0),
            instance: Instance::default(),
        };
        assert_eq!(step(&mut key, &at(0), None), Some(Need::Issue));
        assert_eq!(step(&mut key, &at(0), None), Some(Need::Write));
        key
    }

    fn step(key: &mut WorkloadKey, when: &Circumstances, failure: Option<Failure>) -> Option<Need> {
        let need = when.need(key, when.now)?;
        key.instance.delivery =
            if need == Need::Issue { when.with_new_pair(key, when.now) } else { when.after_write(key, failure) };
        Some(need)
    }

    #[test]
    fn an_idle_key_needs_one_write_in_each_interval_and_none_to_its_status() {
        let (key, mut refreshed, mut writes) = (delivered(), timestamp(0), Vec::new());
        for second in 0..2000 {
            if at(second).need(&key, refreshed).is_some() {
                assert_eq!(at(second).after_write(&key, None), key.instance.delivery);
                refreshed = timestamp(second);
                writes.push(second);
            }
        }
        assert_eq!(writes, [600, 1200, 1800]);
    }

    #[test]
    fn the_overlap_starts_only_once_the_new_pair_is_in_the_secret() {
        let mut key = delivered();
        let failure = || Some(Failure { cause: FailureCause::Forbidden, message: String::new() });
        key.instance.rotation = Some("1".into());
        assert_eq!(step(&mut key, &at(10), None), Some(Need::Issue));
        assert_eq!(step(&mut key, &at(10), failure()), Some(Need::Write));
        key.instance.rotation = Some("2".into());
        assert_eq!(step(&mut key, &at(5000), failure()), Some(Need::Retry));
        assert_eq!(key.end_of(&key.pairs()[0]), Timestamp::MAX);
        assert_eq!(step(&mut key, &at(6000), None), Some(Need::Retry));
        assert_eq!(key.end_of(&key.pairs()[0]), timestamp(6100));

        // The rotation that was asked for meanwhile is not lost.
        assert_eq!(step(&mut key, &at(6001), None), Some(Need::Issue));
        assert_eq!(step(&mut key, &at(6001), None), Some(Need::Write));
        assert_eq!((step(&mut key, &at(6099), None), key.pairs().len()), (None, 3));
        assert_eq!((step(&mut key, &at(6101), None), key.pairs().len()), (Some(Need::Write), 1));
    }

    #[test]
    fn a_pair_is_replaced_if_its_key_has_left_the_ring_and_keeps_its_overlap() {
        let mut key = delivered();
        let with = |names: &[&str], second| Circumstances {
            ring_keys: names.iter().map(|name| (*name).into()).collect(),
            ..at(second)
        };
        assert_eq!(step(&mut key, &with(&["a", "b"], 50), None), None);
        assert_eq!(step(&mut key, &with(&["c"], 1), None), None);
        assert_eq!(step(&mut key, &with(&["c"], 50), None), Some(Need::Issue));
        assert_eq!(key.pairs().iter().map(|pair| &pair.ring_key).collect::<Vec<_>>(), ["a", "c"]);
    }

    #[test]
    fn a_longer_overlap_extends_a_pair_that_works_and_revives_none() {
        for (edited, end) in [(109, 1010), (110, 110)] {
            let mut key = delivered();
            key.instance.rotation = Some("1".into());
            while step(&mut key, &at(10), None).is_some() {}
            (key.overlap, key.instance.edit) = (SignedDuration::from_secs(1000), "longer".into());
            let before = key.end_of(&key.pairs()[0]);
            step(&mut key, &at(edited), None);
            assert_eq!(if key.pairs().len() == 2 { key.end_of(&key.pairs()[0]) } else { before }, timestamp(end));
        }
    }

    #[test]
    fn quick_rotations_keep_a_bounded_number_of_pairs() {
        let mut key = WorkloadKey { rotate_every: Some(SignedDuration::from_secs(2)), ..delivered() };
        for second in 1..60 {
            while step(&mut key, &at(second), None).is_some() {}
        }
        assert_eq!(key.pairs().len(), MAX_PAIRS);
    }
}
