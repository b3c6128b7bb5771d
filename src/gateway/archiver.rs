//! Storing the audit log's files in the trail's bucket. Each write is routed as a caller's is, and joins a move.

use std::sync::Arc;
use std::time::Duration;

use bytes::Bytes;
use http::{HeaderMap, HeaderValue, Method, StatusCode, header};

use super::change::Change;
use super::route::Stores;
use crate::manager::Calls;
use crate::net::whole;
use crate::operations::{Step, upload_of};
use crate::s3::classify::Call;
use crate::s3::names::S3Path;
use crate::s3::{ErrorCode, S3Error};
use crate::services::Services;
use crate::snapshot::Route;

const RETRY: Duration = Duration::from_secs(1);
const TIMEOUT: Duration = Duration::from_secs(30);

#[derive(Clone)]
pub struct Archiver {
    pub services: Arc<Services>,
    pub bucket: String,
}

impl Archiver {
    pub async fn store_for_ever(self, interval: Duration) {
        loop {
            tokio::time::sleep(interval).await;
            self.store_all().await;
        }
    }

    /// Finishes once all that has been logged so far is stored. A retry has the same key, so no line is stored twice.
    pub async fn store_all(&self) {
        let Some(archive) = &self.services.audit.archive else { return };
        archive.close();
        let mut last_error = None;
        while let Some(file) = archive.oldest() {
            let late = |_| Err(ErrorCode::StoreUnavailable.because("the store did not answer within 30 s"));
            match tokio::time::timeout(TIMEOUT, self.put(&file.key, file.bytes.clone())).await.unwrap_or_else(late) {
                Ok(()) => archive.note_stored(&file),
                Err(S3Error { message, .. }) => {
                    if last_error.as_ref() != Some(&message) {
                        tracing::warn!(bucket = self.bucket, "the audit trail's lines wait in memory: {message}");
                    }
                    last_error = Some(message);
                    tokio::time::sleep(RETRY).await;
                }
            }
            // What came during an outage is overdue too.
            if last_error.is_some() && archive.oldest().is_none() {
                archive.close();
                last_error = None;
            }
        }
    }

    async fn put(&self, key: &str, content: Bytes) -> Result<(), S3Error> {
        let (replica, target) = (&self.services.replica, S3Path::bucket(&self.bucket).join(key));
        let config = replica.config().map_err(|error| S3Error::from(&error))?;
        let operation = upload_of(Step::Whole).ok_or_else(|| S3Error::unsupported("no operation uploads"))?;
        let call = Call { operation, target, params: Vec::new(), headers: HeaderMap::new(), source: None };
        let mut stores = Stores::of(&config, &call);
        stores.make_ready(&call).await;
        let mut change = Change::when_open(&mut stores, &call, replica).await?;
        stores.require(&call)?;
        let store = stores.target.store()?;
        change.journal(&call, None, store).await?;
        change.note_sent();
        let headers = HeaderMap::from_iter([(header::CONTENT_TYPE, HeaderValue::from_static("application/gzip"))]);
        let answer = store.call(Method::PUT, &call.target, &[], headers, content).await?;
        change.finish(&self.bucket, Ok(whole(answer.clone())))?;
        // No caller may create this bucket. One that a Bucket declares is the manager's to create.
        let is_ours_to_create = matches!(stores.target.route, Route::Undeclared) && !stores.target.is_by_move;
        if answer.status() == StatusCode::NOT_FOUND && is_ours_to_create {
            let created = Calls { store, bucket: &self.bucket }.create(false).await;
            created.map_err(|problem| ErrorCode::StoreUnavailable.because(problem.finding.message))?;
        }
        if answer.status().is_success() { Ok(()) } else { Err(store.refuses("a file of the trail", &answer)) }
    }
}
