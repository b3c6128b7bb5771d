//! Reading the journal, and taking out of it what has been dealt with.

use std::collections::{BTreeSet, HashSet};

use http::{HeaderMap, Method};

use super::copier::Cause;
use super::halt::{Halt, Tried, at};
use super::job::Job;
use super::writer::Writer;
use crate::moves::journal::{Entry, Journal, keys_in, prefix_of_bucket};
use crate::moves::{Epoch, is_closed};
use crate::s3::listing::Listed;
use crate::s3::names::S3Path;
use crate::s3::quiet_delete;
use crate::store::Lister;
use crate::text::xml::Element;

/// Entries are read until they have this many keys, since each may hold a thousand.
const MAX_KEYS: usize = 2000;

pub struct ReadEntry {
    pub name: String,
    pub epoch: Epoch,
    pub keys: Vec<String>,
}

/// Goes through a journal's entries, oldest first.
pub struct Reader<'a> {
    job: &'a Job,
    journal: &'a Journal,
    lister: Lister<'a>,
    listed: std::vec::IntoIter<Listed>,
    /// The reading ends at the first entry that this epoch has not closed.
    current: Epoch,
}

impl<'a> Reader<'a> {
    pub fn new(job: &'a Job, journal: &'a Journal, current: Epoch) -> Self {
        let lister = Lister::new(&job.source, &job.source.work_bucket, &journal.prefix);
        Self { job, journal, lister, listed: Vec::new().into_iter(), current }
    }

    /// Gives no entries only at the end.
    pub async fn next(&mut self) -> Tried<Vec<ReadEntry>> {
        let (source, mut entries, mut count) = (&self.job.source, Vec::new(), 0);
        while count < MAX_KEYS {
            let Some(object) = self.listed.next() else {
                let page = if entries.is_empty() { self.lister.next().await.map_err(at(source))? } else { None };
                let Some(page) = page else { break };
                self.listed = page.into_iter();
                continue;
            };
            if object.key == self.journal.prefix {
                continue;
            }
            let unreadable = || Halt::failed(format!("the journal's entry {:?} cannot be read", object.key));
            let Entry { epoch, key } = self.journal.parse(&object.key).ok_or_else(unreadable)?;
            if !is_closed(epoch, self.current) {
                break;
            }
            let keys = match key {
                Some(key) => vec![key],
                None => {
                    let path = S3Path::bucket(&source.work_bucket).join(&object.key);
                    keys_in(source.view().ask(Method::GET, &path, &[]).await.map_err(at(source))?.body())
                        .ok_or_else(unreadable)?
                }
            };
            count += keys.len();
            entries.push(ReadEntry { name: object.key, epoch, keys });
        }
        Ok(entries)
    }
}

impl Job {
    /// It takes at most one page of names.
    pub async fn delete_entries(&self, names: Vec<String>) -> Tried {
        if names.is_empty() {
            return Ok(());
        }
        let document = quiet_delete(&names);
        let (source, bucket) = (&self.source, S3Path::bucket(&self.source.work_bucket));
        let answer = source
            .call(Method::POST, &bucket, &[("delete", "")], HeaderMap::new(), document.into())
            .await
            .map_err(at(source))?;
        let has_failed = |result: Element| result.name == "Error" || result.child("Error").is_some();
        if !answer.status().is_success() || Element::parse(answer.body()).is_ok_and(has_failed) {
            return Err(Halt::answered(source, "to delete from the work bucket", &answer));
        }
        Ok(())
    }

    pub async fn has_entries(&self, journal: &Journal) -> Tried<bool> {
        let first = Lister::new(&self.source, &self.source.work_bucket, &journal.prefix)
            .first()
            .await
            .map_err(at(&self.source))?;
        Ok(first.iter().any(|object| object.key != journal.prefix))
    }

    /// Deletes what is left of the journals of this move and of earlier ones.
    pub async fn clear_journals(&self, serial: u64) -> Tried {
        let prefix = prefix_of_bucket(&self.bucket);
        let is_over = |name: &String| {
            let own = name.strip_prefix(&prefix).and_then(|rest| rest.split_once('.')?.0.parse::<u64>().ok());
            own.is_some_and(|own| own <= serial)
        };
        let mut lister = Lister::new(&self.source, &self.source.work_bucket, &prefix);
        while let Some(page) = lister.next().await.map_err(at(&self.source))? {
            self.delete_entries(page.into_iter().map(|object| object.key).filter(is_over).collect()).await?;
        }
        Ok(())
    }
}

impl Writer {
    /// An object that cannot be moved keeps its entries, and holds up no other.
    pub async fn drain(&self, journal: &Journal, keeps_entries: bool) -> Tried {
        let (job, mut outcome) = (&self.job, Ok(()));
        let mut reader = Reader::new(job, journal, self.epoch);
        loop {
            let mut entries = reader.next().await?;
            if entries.is_empty() {
                return outcome;
            }
            for entry in &mut entries {
                entry.keys = entry.keys.drain(..).flat_map(|key| job.reached_by(key)).collect();
            }
            let keys: BTreeSet<_> = entries.iter().flat_map(|entry| entry.keys.iter().cloned()).collect();
            let (failed, matched) = self.match_all(keys.into_iter().collect(), Cause::Suspected).await;
            if !keeps_entries {
                let failed: HashSet<_> = failed.into_iter().collect();
                entries.retain(|entry| !entry.keys.iter().any(|key| failed.contains(key)));
                job.delete_entries(entries.into_iter().map(|entry| entry.name).collect()).await?;
            }
            match matched {
                Err(Halt::Refused(_)) | Ok(()) => outcome = outcome.and(matched),
                Err(halt) => return Err(halt),
            }
        }
    }
}
