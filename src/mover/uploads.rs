//! Multipart uploads cannot be moved, so the switch waits for those that are making progress.

use std::collections::BTreeSet;

use http::{HeaderMap, Method, StatusCode};
use jiff::Timestamp;

use super::drain::Reader;
use super::halt::{Halt, Tried, at};
use super::job::Job;
use crate::moves::journal::Journal;
use crate::moves::{Epoch, is_closed};
use crate::quirks::{parse_answer, tells_nothing};
use crate::s3::listing::{decoded, entry_name, is_encoded};
use crate::store::Store;
use crate::text::xml::Element;

/// No more pages of 1,000 uploads or parts are read.
const MAX_PAGES: usize = 100;

struct Upload {
    key: String,
    id: String,
    begun: Option<Timestamp>,
}

fn time_of(entry: &Element, field: &str) -> Option<Timestamp> {
    entry.text_of(field)?.parse().ok()
}

impl Job {
    /// Without a prefix MinIO adds other buckets' uploads, of which this bucket then has no parts.
    async fn uploads(&self, store: &Store, prefix: &str) -> Tried<Vec<Upload>> {
        let (mut found, mut start) = (Vec::new(), None::<(String, String)>);
        for _ in 0..MAX_PAGES {
            let mut params = vec![("uploads", ""), ("encoding-type", "url")];
            params.extend((!prefix.is_empty()).then_some(("prefix", prefix)));
            params.extend(start.iter().flat_map(|(key, id)| [("key-marker", &**key), ("upload-id-marker", &**id)]));
            let page =
                store.view().document(&self.bucket, &params, "ListMultipartUploadsResult").await.map_err(at(store))?;
            let page = page.unwrap_or_default();
            let is_encoded = is_encoded(&page);
            found.extend(page.all("Upload").filter_map(|upload| {
                let (key, id) = (entry_name(upload, is_encoded)?, upload.text_of("UploadId")?.into());
                Some(Upload { key, id, begun: time_of(upload, "Initiated") })
            }));
            let key = page.text_of("NextKeyMarker").and_then(|key| decoded(key, is_encoded)).unwrap_or_default();
            let next = Some((key, page.text_of("NextUploadIdMarker").unwrap_or_default().into()));
            if page.text_of("IsTruncated") != Some("true") || next == start {
                break;
            }
            start = next;
        }
        Ok(found)
    }

    async fn is_making_progress(&self, upload: &Upload) -> Tried<bool> {
        let (source, path) = (&self.source, self.path(&upload.key));
        let is_recent = |time: Timestamp| {
            Timestamp::now().duration_since(time).as_secs_f64() < self.common.upload_idle_time.as_secs_f64()
        };
        let mut after = "0".to_owned();
        for _ in 0..MAX_PAGES {
            let params = [("uploadId", &*upload.id), ("part-number-marker", &after)];
            let answer = source.view().ask(Method::GET, &path, &params).await.map_err(at(source))?;
            let page = match answer.status() {
                StatusCode::OK => parse_answer(answer.body()).map_err(at(source))?,
                StatusCode::NOT_FOUND | StatusCode::BAD_REQUEST if !tells_nothing(&answer) => break,
                _ => return Err(Halt::answered(source, "to list an upload's parts", &answer)),
            };
            if page.all("Part").filter_map(|part| time_of(part, "LastModified")).chain(upload.begun).any(is_recent) {
                return Ok(true);
            }
            match page.text_of("NextPartNumberMarker").filter(|_| page.text_of("IsTruncated") == Some("true")) {
                Some(next) => after = next.into(),
                None => break,
            }
        }
        Ok(false)
    }

    /// Lists the keys of the source's unfinished uploads, which may have begun before the move.
    pub async fn keys_with_uploads(&self) -> Tried<BTreeSet<String>> {
        Ok(self.uploads(&self.source, "").await?.into_iter().map(|upload| upload.key).collect())
    }

    async fn has_upload_in_progress(&self, key: &str) -> Tried<bool> {
        for upload in self.uploads(&self.source, key).await? {
            if upload.key == key && self.is_making_progress(&upload).await? {
                return Ok(true);
            }
        }
        Ok(false)
    }

    /// Gives those of the `watched` keys, and of the journal's, that have an upload in progress. Each of them keeps
    /// one entry, for a later leader. An upload that was idle gets a new entry if it goes on.
    pub async fn uploads_in_progress(
        &self,
        journal: &Journal,
        epoch: Epoch,
        watched: &BTreeSet<String>,
    ) -> Tried<BTreeSet<String>> {
        let (mut asked, mut in_progress) = (BTreeSet::new(), BTreeSet::new());
        let mut reader = Reader::new(self, journal, Epoch::MAX);
        while let Some(entries) = Some(reader.next().await?).filter(|entries| !entries.is_empty()) {
            let mut spent = Vec::new();
            for entry in entries {
                let mut is_kept = !is_closed(entry.epoch, epoch);
                for key in entry.keys.into_iter().flat_map(|key| self.reached_by(key)) {
                    if asked.insert(key.clone()) && self.has_upload_in_progress(&key).await? {
                        is_kept |= in_progress.insert(key);
                    }
                }
                spent.extend((!is_kept).then_some(entry.name));
            }
            self.delete_entries(spent).await?;
        }
        for key in watched.difference(&asked) {
            if self.has_upload_in_progress(key).await? {
                in_progress.insert(key.clone());
            }
        }
        Ok(in_progress)
    }

    /// An earlier copier may have left some, and so may the callers of a stale copy.
    pub async fn abort_uploads_at_target(&self) -> Tried {
        for Upload { key, id, .. } in self.uploads(&self.target, "").await? {
            if self.refuse_unstorable(&key).is_ok() && !id.is_empty() {
                let (path, params) = (self.path(&key), [("uploadId", &*id)]);
                self.target
                    .call(Method::DELETE, &path, &params, HeaderMap::new(), "".into())
                    .await
                    .map_err(at(&self.target))?;
            }
        }
        Ok(())
    }
}
