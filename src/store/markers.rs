//! Reading a store's markers, which comes before its first use.

use std::time::Duration;

use http::HeaderMap;

use super::client::Store;
use super::objects::{Answer, Lister};
use crate::message::query::owned_params;
use crate::moves::{MARKERS, Marker};
use crate::plan::{Unlisted, every_bucket};
use crate::quirks::{has_error_code, may_pass, tells_nothing};
use crate::s3::{ErrorCode, S3Error};
use crate::text::xml::root_name;

const TIMEOUT: Duration = Duration::from_secs(20);
const PATIENCE: Duration = Duration::from_secs(3);

impl Store {
    /// Does nothing if they are known. Requests that come together share one reading.
    pub async fn read_markers(&self) -> Result<(), S3Error> {
        let read = async {
            let _alone = self.markers.reading.lock().await;
            while self.markers.get().is_none() {
                let succeeded = self.markers.begin();
                if self.owns_work_bucket().await? {
                    let found = self.list_markers("").await?;
                    self.markers.change(|markers| {
                        markers.has_work_bucket = true;
                        found.iter().for_each(|(bucket, marker)| markers.note(bucket, *marker));
                    });
                }
                succeeded();
            }
            Ok(())
        };
        let late = |_| Err(self.unreachable("it did not list its buckets and markers within 20 s"));
        tokio::time::timeout(TIMEOUT, read).await.unwrap_or_else(late)
    }

    /// On a hosted store the name may be a stranger's, and only the list of buckets tells.
    pub async fn owns_work_bucket(&self) -> Result<bool, S3Error> {
        // A store may be very slow to list its buckets, and still serve objects.
        let is_absent = async {
            tokio::time::sleep(PATIENCE).await;
            self.lacks_work_bucket().await
        };
        tokio::select! {
            is_listed = self.lists_work_bucket() => is_listed,
            true = is_absent => Ok(false),
        }
    }

    async fn lacks_work_bucket(&self) -> bool {
        let answer = self.view().list_one_key(&self.work_bucket).await;
        answer.is_ok_and(|answer| {
            let is_no_listing =
                answer.status().is_success() && root_name(answer.body()).is_none_or(|root| root != "ListBucketResult");
            is_no_listing || has_error_code(answer.body(), "NoSuchBucket")
        })
    }

    async fn lists_work_bucket(&self) -> Result<bool, S3Error> {
        match every_bucket(self.view(), &owned_params(&[("prefix", &*self.work_bucket)]), &HeaderMap::new()).await {
            Ok(listed) => Ok(listed.names().any(|name| name == self.work_bucket)),
            Err(Unlisted::Refused(answer)) if tells_nothing(&answer) => {
                // A proxy may pass on the paths of buckets, and not their list.
                let is_not_ours = |answer: Answer| {
                    ["NoSuchBucket", "AccessDenied"].iter().any(|code| has_error_code(answer.body(), code))
                };
                if !may_pass(answer.status())
                    && self.view().list_one_key(&self.work_bucket).await.is_ok_and(is_not_ours)
                {
                    return Ok(false);
                }
                let message = format!("the store did not say whether any bucket has moved ({})", answer.status());
                Err(ErrorCode::StoreUnavailable.because(message))
            }
            Err(Unlisted::Refused(_) | Unlisted::NoList(_)) => Ok(false),
            Err(Unlisted::Failed(error)) => Err(error),
        }
    }

    /// Lists the markers whose key goes on with `start`, each with its bucket's name.
    pub async fn list_markers(&self, start: &str) -> Result<Vec<(String, Marker)>, S3Error> {
        let mut lister = Lister::new(self, &self.work_bucket, &format!("{MARKERS}{start}"));
        let mut found = Vec::new();
        while let Some(page) = lister.next().await? {
            let markers =
                page.iter().filter_map(|object| Marker::parse(&object.key, object.modified.unwrap_or_default()));
            found.extend(markers.map(|(bucket, marker)| (bucket.to_owned(), marker)));
        }
        Ok(found)
    }
}
