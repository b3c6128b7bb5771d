//! This module deletes files, and folders with all that is in them. The gateway decides on each key.

use std::time::{Duration, Instant};

use http::{HeaderMap, Method, header};

use super::calls::{Calls, Content};
use super::error::FilesError;
use super::listing::{Depth, fetch_page, is_listed};
use crate::console::page::sentence;
use crate::s3::S3Error;
use crate::s3::names::S3Path;
use crate::s3::quiet_delete;
use crate::text::printable;

/// The limit is under the minute after which proxies give up. The page then offers to go on.
const TIME_LIMIT: Duration = Duration::from_secs(20);
const MAX_SHOWN_ERRORS: usize = 20;

#[derive(Default)]
pub struct Progress {
    /// The count is of files, and leaves out folder markers.
    pub deleted: u64,
    pub failed: u64,
    /// Only the first few keys that were not deleted are kept, each with its reason.
    pub errors: Vec<(String, String)>,
    pub is_unfinished: bool,
    /// This error stopped the deletion.
    pub error: Option<FilesError>,
}

/// `names` are below `folder`.
pub async fn delete(calls: &Calls, folder: &S3Path, names: &[String]) -> Progress {
    let mut deletion = Deletion { calls, folder, deadline: Instant::now() + TIME_LIMIT, progress: Progress::default() };
    let error = deletion.run(names).await.err();
    Progress { error, ..deletion.progress }
}

struct Deletion<'a> {
    calls: &'a Calls,
    folder: &'a S3Path,
    deadline: Instant,
    progress: Progress,
}

impl Deletion<'_> {
    async fn run(&mut self, names: &[String]) -> Result<(), FilesError> {
        let (folders, files): (Vec<S3Path>, Vec<S3Path>) =
            names.iter().map(|name| self.folder.join(name)).partition(S3Path::is_folder);
        self.delete(files.into_iter().map(|file| file.key).collect()).await?;
        for folder in &folders {
            let failed = self.progress.failed;
            self.empty(folder).await?;
            if self.progress.failed == failed
                && !self.progress.is_unfinished
                && is_listed(self.calls, folder).await == Some(true)
            {
                self.remove_empty_folders(folder).await?;
            }
        }
        Ok(())
    }

    fn is_out_of_time(&mut self) -> bool {
        self.progress.is_unfinished |= Instant::now() > self.deadline;
        self.progress.is_unfinished
    }

    async fn empty(&mut self, folder: &S3Path) -> Result<(), FilesError> {
        let mut markers = Vec::new();
        let mut token = Some(String::new());
        while let Some(at) = token.filter(|_| !self.is_out_of_time()) {
            let page = fetch_page(self.calls, folder, Depth::AllLevels, &at).await?;
            page.require_whole()?;
            let (found, files): (Vec<_>, Vec<_>) =
                page.objects.into_iter().map(|object| object.key).partition(|key| key.ends_with('/'));
            markers.extend(found);
            self.delete(files).await?;
            token = page.next;
        }
        self.delete_markers(markers).await
    }

    /// SeaweedFS goes on listing a folder that has lost its last object, though it has no marker.
    async fn remove_empty_folders(&mut self, top: &S3Path) -> Result<(), FilesError> {
        let mut waiting = vec![(top.key.clone(), String::new())];
        let mut found = Vec::new();
        while let Some((key, token)) = waiting.pop().filter(|_| !self.is_out_of_time()) {
            let folder = S3Path::bucket(&top.bucket).join(&key);
            let page = fetch_page(self.calls, &folder, Depth::OneLevel, &token).await?;
            if page.has_gap || page.objects.iter().any(|object| object.key != key) {
                return Ok(());
            }
            waiting.extend(page.next.map(|next| (key.clone(), next)));
            waiting.extend(page.folders.into_iter().filter(|inner| *inner != key).map(|inner| (inner, String::new())));
            if token.is_empty() {
                found.push(key);
            }
        }
        self.delete_markers(found).await
    }

    /// Deletes markers one by one and from the inside out, since a store that keeps files removes only an empty folder.
    async fn delete_markers(&mut self, mut outermost_first: Vec<String>) -> Result<(), FilesError> {
        while let Some(marker) = outermost_first.pop().filter(|_| !self.is_out_of_time()) {
            self.delete(vec![marker]).await?;
        }
        Ok(())
    }

    async fn delete(&mut self, keys: Vec<String>) -> Result<(), FilesError> {
        if keys.is_empty() {
            return Ok(());
        }
        let document = quiet_delete(&keys);
        let content = Content {
            headers: HeaderMap::from_iter([(header::CONTENT_LENGTH, document.len().into())]),
            body: document.into(),
        };
        let bucket = S3Path::bucket(&self.folder.bucket);
        let result = self.calls.ask(Method::POST, &bucket, &[("delete", "")], content).await?;
        let is_file = |key: &str| !key.ends_with('/');
        let progress = &mut self.progress;
        progress.deleted += keys.iter().filter(|key| is_file(key)).count() as u64;
        for error in result.all("Error") {
            let key = error.text_of("Key").unwrap_or_default();
            progress.deleted = progress.deleted.saturating_sub(is_file(key).into());
            progress.failed += 1;
            if progress.errors.len() < MAX_SHOWN_ERRORS {
                progress.errors.push((
                    printable(key),
                    sentence(&S3Error::refused_by_store(http::StatusCode::BAD_REQUEST, error).message),
                ));
            }
        }
        Ok(())
    }
}
