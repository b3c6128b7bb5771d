//! Storing the audit log's files in the trail's bucket.

use std::time::Duration;

use super::trail_bucket::TrailBucket;

const RETRY: Duration = Duration::from_secs(1);

#[derive(Clone)]
pub struct Archiver(pub TrailBucket);

impl Archiver {
    pub async fn store_for_ever(self, interval: Duration) {
        loop {
            tokio::time::sleep(interval).await;
            self.store_all().await;
        }
    }

    /// Finishes once all that has been logged so far is stored. A retry has the same key, so no line is stored twice.
    pub async fn store_all(&self) {
        let Some(archive) = &self.0.services.audit.archive else { return };
        archive.close();
        let mut has_failed = false;
        while let Some(file) = archive.oldest() {
            let failure = self.0.put(&file.key, file.bytes.clone()).await.err().map(|error| error.message);
            let earlier = std::mem::replace(&mut *archive.failure.lock(), failure.clone());
            if let Some(message) = &failure {
                if failure != earlier {
                    tracing::warn!(bucket = self.0.bucket, "the audit trail's lines wait in memory: {message}");
                }
                has_failed = true;
                tokio::time::sleep(RETRY).await;
                continue;
            }
            if earlier.is_some() {
                tracing::info!(bucket = self.0.bucket, "the audit trail's lines are being stored again");
            }
            archive.note_stored(&file);
            // What came during an outage is overdue too.
            if archive.oldest().is_none() && std::mem::take(&mut has_failed) {
                archive.close();
            }
        }
    }
}
