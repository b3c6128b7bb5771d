//! Going through whole listings, in memory that does not grow with the bucket.

use std::collections::HashMap;

use super::copier::Cause;
use super::halt::{Tried, at};
use super::writer::Writer;
use crate::moves::Counts;
use crate::resources::Loss;
use crate::s3::listing::Listed;
use crate::store::{Lister, Store};

/// So many keys wait for their like in the other listing. Stores list in different orders, so it may come late.
const MAX_UNMATCHED: usize = 5000;

/// One store's listing in a comparison.
struct Side<'a> {
    store: &'a Store,
    lister: Lister<'a>,
    /// The listing has come to this key. There is none once it has ended.
    reached: Option<String>,
    unmatched: HashMap<String, Listed>,
}

impl<'a> Side<'a> {
    fn new(store: &'a Store, bucket: &str) -> Self {
        Self { store, lister: Lister::new(store, bucket, ""), reached: Some(String::new()), unmatched: HashMap::new() }
    }

    /// Reads one page, and gives the keys that the other side has in another form.
    async fn advance(&mut self, other: &mut Self, is_like: impl Fn(&Listed, &Listed) -> bool) -> Tried<Vec<String>> {
        let Some(page) = self.lister.next().await.map_err(at(self.store))? else {
            self.reached = None;
            return Ok(Vec::new());
        };
        self.reached = page.last().map(|last| last.key.clone()).or(self.reached.take());
        let mut unlike = Vec::new();
        for object in page {
            match other.unmatched.remove(&object.key) {
                Some(like) if is_like(&object, &like) => {}
                Some(_) => unlike.push(object.key),
                None => drop(self.unmatched.insert(object.key.clone(), object)),
            }
        }
        Ok(unlike)
    }

    /// Gives the keys that the other side has not listed, if it has ended or they are too many to keep.
    fn give_up(&mut self, other: &Self) -> Vec<String> {
        let is_over = other.reached.is_none() || self.unmatched.len() > MAX_UNMATCHED;
        if is_over { self.unmatched.drain().map(|(key, _)| key).collect() } else { Vec::new() }
    }
}

/// What a comparison is to mend.
#[derive(Clone, Copy, PartialEq)]
pub enum Mend {
    /// It only deletes, which makes room for keys that the target could not hold beside the old ones.
    Extras,
    All,
}

impl Writer {
    pub async fn count_after(&self, cursor: Option<String>) -> Tried<Counts> {
        let source = &self.job.source;
        let (mut lister, mut counts) = (Lister::new(source, &self.job.bucket, "").after(cursor), Counts::default());
        while let Some(page) = lister.next().await.map_err(at(source))? {
            self.check_current()?;
            counts = page.iter().fold(counts, |counts, object| counts.with(object.size));
        }
        Ok(counts)
    }

    /// Finds what no journal tells of, such as an expiry. Each key in doubt is read again before anything is done.
    pub async fn compare(&self, mend: Mend) -> Tried {
        let (mut source, mut target) =
            (Side::new(&self.job.source, &self.job.bucket), Side::new(&self.job.target, &self.job.bucket));
        // The copy of an encrypted object may have another ETag, and would otherwise be made again each time.
        let may_lose_etags = self.job.may_lose(Loss::Encryption);
        let is_copy = |original: &Listed, copy: &Listed| {
            original.size == copy.size
                && (original.etag == copy.etag || (may_lose_etags && copy.modified >= original.modified))
        };
        while source.reached.is_some() || target.reached.is_some() {
            self.check_current()?;
            let is_source_behind =
                source.reached.as_ref().is_some_and(|own| target.reached.as_ref().is_none_or(|other| own <= other));
            let mut keys = if is_source_behind {
                source.advance(&mut target, is_copy).await?
            } else {
                target.advance(&mut source, |copy, original| is_copy(original, copy)).await?
            };
            keys.extend(source.give_up(&target));
            if mend == Mend::Extras {
                keys.clear();
            }
            keys.extend(target.give_up(&source));
            self.match_all(keys, Cause::Suspected).await.1?;
        }
        Ok(())
    }
}
