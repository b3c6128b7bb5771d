//! A move's record is a Secret, and each replica's acknowledgements are in a Lease of its own.

use k8s_openapi::api::coordination::v1::Lease;
use k8s_openapi::api::core::v1::{Pod, Secret};
use kube::api::{DeleteParams, ListParams, Preconditions};
use kube::{Api, ResourceExt};

use super::Cluster;
use super::call::{CallError, call};
use super::owned::{self, field};
use crate::credentials::SECRET_TYPE_PREFIX;
use crate::mover::{Asked, Ledger, Registration, Stored};
use crate::moves::MoveRecord;

pub(super) const RECORD_PREFIX: &str = "bucketpass-move-";
const KIND: &str = "move";
const FIELD: &str = "move.json";
pub(super) const REPLICA_LABEL: &str = "bucketpass.dev/replica";
pub(super) const ACKNOWLEDGED: &str = "bucketpass.dev/acknowledged";
pub(super) const POD: &str = "bucketpass.dev/pod";
const POD_SELECTOR: &str = "app.kubernetes.io/name=bucketpass";

pub(super) struct ClusterLedger(pub Cluster);

fn stored_in(secret: &Secret) -> Result<Stored, String> {
    let unreadable = |cause| format!("Secret {} cannot be read, since {cause}", secret.name_any());
    let record = MoveRecord::parse(field(secret, FIELD)).map_err(unreadable)?;
    Ok(Stored { record, revision: secret.resource_version().unwrap_or_default() })
}

fn explain(error: CallError) -> String {
    let hint = if error.code == Some(403) { "; a move needs the rights that this release's chart gives" } else { "" };
    format!("{error}{hint}")
}

impl ClusterLedger {
    fn secrets(&self) -> Api<Secret> {
        self.0.api()
    }

    /// Gives every record under its bucket's name. The chart grants no `get` on Secrets.
    pub async fn records(&self, of: Option<&str>) -> Result<Vec<(String, Result<Stored, String>)>, CallError> {
        let by_name = of.map(|bucket| format!(",metadata.name={RECORD_PREFIX}{bucket}")).unwrap_or_default();
        let selector = ListParams::default().fields(&format!("type={SECRET_TYPE_PREFIX}{KIND}{by_name}"));
        let found = call(self.secrets().list(&selector)).await?.items;
        Ok(found
            .iter()
            .filter_map(|each| Some((each.name_any().strip_prefix(RECORD_PREFIX)?.into(), stored_in(each))))
            .collect())
    }
}

impl Ledger for ClusterLedger {
    fn read<'a>(&'a self, bucket: &'a str) -> Asked<'a, Option<Stored>> {
        Box::pin(async move {
            self.records(Some(bucket)).await.map_err(explain)?.pop().map(|(_, stored)| stored).transpose()
        })
    }

    fn write<'a>(
        &'a self,
        bucket: &'a str,
        record: &'a MoveRecord,
        revision: Option<&'a str>,
    ) -> Asked<'a, Option<String>> {
        Box::pin(async move {
            let name = format!("{RECORD_PREFIX}{bucket}");
            let mut secret = owned::secret(name.clone(), KIND, (FIELD, &record.to_json()));
            secret.metadata.resource_version = revision.map(String::from);
            let written = match revision {
                Some(_) => call(self.secrets().replace(&name, &Default::default(), &secret)).await,
                None => call(self.secrets().create(&Default::default(), &secret)).await,
            };
            match written {
                Ok(written) => Ok(written.resource_version()),
                Err(error) if revision.is_some() && (error.is_conflict() || error.is_not_found()) => Ok(None),
                Err(error) => Err(explain(error)),
            }
        })
    }

    fn delete<'a>(&'a self, bucket: &'a str, revision: &'a str) -> Asked<'a, ()> {
        Box::pin(async move {
            let params = DeleteParams::default()
                .preconditions(Preconditions { resource_version: Some(revision.into()), uid: None });
            call(self.secrets().delete(&format!("{RECORD_PREFIX}{bucket}"), &params)).await.map(drop).map_err(explain)
        })
    }

    fn registrations(&self) -> Asked<'_, Vec<Registration>> {
        Box::pin(async move {
            let leases = call(self.0.api::<Lease>().list(&ListParams::default().labels(REPLICA_LABEL)))
                .await
                .map_err(explain)?;
            let read = |lease: &Lease| Registration {
                name: lease.name_any(),
                uid: lease.uid().unwrap_or_default(),
                revision: lease.resource_version().unwrap_or_default(),
                pod: lease.annotations().get(POD).cloned(),
                acknowledged: lease
                    .annotations()
                    .get(ACKNOWLEDGED)
                    .and_then(|json| serde_json::from_str(json).ok())
                    .unwrap_or_default(),
            };
            Ok(leases.iter().map(read).collect())
        })
    }

    fn pods(&self) -> Asked<'_, Vec<String>> {
        Box::pin(async move {
            let running =
                ListParams::default().labels(POD_SELECTOR).fields("status.phase!=Succeeded,status.phase!=Failed");
            let pods = call(self.0.api::<Pod>().list_metadata(&running)).await.map_err(explain)?;
            Ok(pods.iter().map(ResourceExt::name_any).collect())
        })
    }
}
