//! The names by which this process goes in the cluster.

use k8s_openapi::api::authentication::v1::{SelfSubjectReview, UserInfo};
use kube::Api;

use super::call::{CallError, call};
use super::{Cluster, MANAGER};
use crate::claims::split_account;
use crate::credentials::random;
use crate::net::host_name;

#[derive(Clone)]
pub(super) struct OwnPod {
    /// Outside a Pod, it is the host's name.
    pub name: String,
    pub uid: Option<String>,
}

/// Makes a name that no other process has.
pub(super) fn process_name() -> String {
    format!("{}_{}_{}", host_name(), std::process::id(), hex::encode(random::<4>().unwrap_or_default()))
}

async fn own_user(cluster: &Cluster) -> Result<UserInfo, CallError> {
    match call(Api::all(cluster.client.clone()).create(&Default::default(), &SelfSubjectReview::default())).await {
        Err(error) if error.is_unavailable_kind() => Ok(UserInfo::default()),
        review => Ok(review?.status.and_then(|status| status.user_info).unwrap_or_default()),
    }
}

/// Gives the name of the service account that this process runs as, or the usual one.
pub(super) async fn own_account(cluster: &Cluster) -> String {
    let username = own_user(cluster).await.ok().and_then(|user| user.username).unwrap_or_default();
    split_account(&username).map_or(MANAGER, |(_, name)| name).into()
}

impl OwnPod {
    pub fn by_host_name() -> Self {
        Self { name: host_name().to_lowercase(), uid: None }
    }

    /// The API server tells this to whoever holds the Pod's token, so it needs no right to read Pods.
    pub async fn ask(cluster: &Cluster) -> Result<Self, CallError> {
        let extra = own_user(cluster).await?.extra.unwrap_or_default();
        let first = |name: &str| extra.get(&format!("authentication.kubernetes.io/{name}"))?.first().cloned();
        Ok(first("pod-name").map_or_else(Self::by_host_name, |name| Self { name, uid: first("pod-uid") }))
    }
}
