//! The Secret that holds the record of seen buckets.

use futures_util::future::BoxFuture;
use k8s_openapi::api::core::v1::Secret;
use kube::Api;
use kube::api::ListParams;

use super::Cluster;
use super::call::call;
use super::owned::{self, field};
use crate::manager::{Change, RecordStorage, changed_record};
use crate::snapshot::{Record, SEEN_BUCKETS_SECRET};

const FIELD: &str = "seen-buckets.json";

pub(super) fn record_in(secret: &Secret) -> Record {
    Record::of(field(secret, FIELD))
}

pub(super) struct RecordSecret(Api<Secret>);

impl RecordSecret {
    pub fn new(cluster: &Cluster) -> Self {
        Self(cluster.api())
    }

    async fn update(&self, change: Change) -> anyhow::Result<()> {
        // The chart grants no `get` on Secrets.
        let by_name = ListParams::default().fields(&format!("metadata.name={SEEN_BUCKETS_SECRET}"));
        let stored = call(self.0.list(&by_name)).await?.items.pop();
        let changed = changed_record(stored.as_ref().map(|secret| field(secret, FIELD)), &change);
        let Some(text) = changed.map_err(anyhow::Error::msg)? else { return Ok(()) };
        let secret = owned::secret(SEEN_BUCKETS_SECRET.into(), "seen-buckets", (FIELD, &text));
        match stored {
            // It carries the resourceVersion that was read, so two leaders lose nothing.
            Some(stored) => {
                let secret = Secret { data: secret.data, ..stored };
                call(self.0.replace(SEEN_BUCKETS_SECRET, &Default::default(), &secret)).await?
            }
            None => call(self.0.create(&Default::default(), &secret)).await?,
        };
        Ok(())
    }
}

impl RecordStorage for RecordSecret {
    fn update(&self, change: Change) -> BoxFuture<'_, Result<(), String>> {
        Box::pin(async move { Self::update(self, change).await.map_err(|error| error.to_string()) })
    }
}
