//! The guards for stores that take a version id to mean one thing in a read and another in a delete.

use http::{Method, StatusCode, header};

use super::lookup::{Answer, Listing, StoreView, has_error_code, is_entry_of, tags_in, unanswered};
use super::table::Quirk;
use crate::s3::S3Error;
use crate::s3::inspect::Tags;
use crate::s3::names::{NULL_VERSION, S3Path};

pub(super) fn names_real_version(target: &S3Path) -> bool {
    target.version.as_ref().is_some_and(|version| version != NULL_VERSION)
}

fn has_real_id(answer: &Answer) -> bool {
    answer.headers().get("x-amz-version-id").is_some_and(|id| !id.is_empty() && id != NULL_VERSION)
}

impl StoreView<'_> {
    pub async fn tags(&self, target: &S3Path) -> Result<Tags, S3Error> {
        tags_in(&self.ask_about_object(Method::GET, target, &[("tagging", "")]).await?)
    }

    /// Gives the size of a folder marker that has no version, although its bucket keeps versions.
    pub async fn unversioned_marker_size(&self, target: &S3Path) -> Result<Option<u64>, S3Error> {
        let versioning = self.document(&target.bucket, &[("versioning", "")], "VersioningConfiguration").await?;
        if versioning.is_none_or(|versioning| versioning.text_of("Status") != Some("Enabled")) {
            return Ok(None);
        }
        let head = self.head(target, "what the folder marker holds").await?;
        let size = head.headers().get(header::CONTENT_LENGTH).and_then(|size| size.to_str().ok()?.parse().ok());
        match head.status() {
            _ if has_real_id(&head) => Ok(None),
            StatusCode::NOT_FOUND => Ok(None),
            StatusCode::OK => Ok(Some(size.unwrap_or_default())),
            // It is there, and does not show its size, as under a customer's key.
            _ => Ok(Some(u64::MAX)),
        }
    }

    /// Works like [`Self::ask`], but finds the version `null` wherever a read or a delete would.
    pub(super) async fn ask_about_object(
        &self,
        method: Method,
        target: &S3Path,
        params: &[(&str, &str)],
    ) -> Result<Answer, S3Error> {
        let answer = self.ask(method.clone(), target, params).await?;
        let misses_null = answer.status() == StatusCode::NOT_FOUND && target.version.as_deref() == Some(NULL_VERSION);
        if !misses_null || self.guards.against(Quirk::HidesNullVersion).is_none() {
            return Ok(answer);
        }
        let live = S3Path { version: None, ..target.clone() };
        let head = self.ask(Method::HEAD, &live, &[]).await?;
        match head.status() {
            _ if has_real_id(&head) => Ok(answer),
            StatusCode::OK | StatusCode::NOT_FOUND | StatusCode::METHOD_NOT_ALLOWED => {
                self.ask(method, &live, params).await
            }
            status => Err(unanswered("which version is the current one", status)),
        }
    }

    /// Whether a single delete names a version that the store says it does not have.
    pub(super) async fn is_unknown_version(&self, target: &S3Path) -> Result<bool, S3Error> {
        const QUESTION: &str = "whether the version exists";
        let Some(row) = self.guards.against(Quirk::RollsBackForUnknownVersion).filter(|_| names_real_version(target))
        else {
            return Ok(false);
        };
        // Only an error's code tells a delete marker from no version, and the answer to a HEAD has none.
        let answer = self.head(target, QUESTION).await?;
        match answer.status() {
            StatusCode::NOT_FOUND => Ok(has_error_code(answer.body(), "NoSuchVersion")),
            StatusCode::FORBIDDEN => Err(self.unchecked(QUESTION, row)),
            _ => Ok(false),
        }
    }

    /// Whether a delete names a version of an object that has none. In S3 that succeeds, and deletes nothing.
    ///
    /// `is_versioned` keeps what was learnt of the bucket for the next key of a batch.
    pub async fn lacks_version(&self, target: &S3Path, is_versioned: &mut Option<bool>) -> Result<bool, S3Error> {
        if !names_real_version(target) || self.guards.against(Quirk::DeletesLiveObjectForVersion).is_none() {
            return Ok(false);
        }
        if is_versioned.is_none() {
            let versioning = self.document(&target.bucket, &[("versioning", "")], "VersioningConfiguration").await?;
            *is_versioned = Some(
                versioning
                    .is_none_or(|versioning| versioning.text_of("Status").is_some_and(|status| !status.is_empty())),
            );
        }
        if *is_versioned == Some(false) || !target.key.ends_with('/') {
            return Ok(*is_versioned == Some(false));
        }
        // These stores keep no versions of a folder marker in any bucket.
        let Some(page) = self.first_page(&target.bucket, &target.key, Listing::Versions).await? else {
            return Ok(false);
        };
        let mut versions = page.children.iter().filter(|entry| is_entry_of(entry, &target.key));
        Ok(versions.all(|entry| matches!(entry.text_of("VersionId"), None | Some("" | NULL_VERSION))))
    }
}
