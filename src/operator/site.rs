//! The endpoint and the region that workloads are given, by injection and in a WorkloadKey's Secret.

use std::net::{IpAddr, SocketAddr};
use std::sync::Arc;
use std::time::Duration;

use arc_swap::ArcSwapOption;
use k8s_openapi::api::core::v1::Service;

use super::call::call;
use super::{Cluster, RETRY};

/// A Service's address changes only when it is made anew.
const INTERVAL: Duration = Duration::from_secs(30);

pub enum Endpoint {
    Absent,
    Fixed(String),
    /// With an IP address for an endpoint, every SDK puts the bucket in the path.
    OfService {
        name: String,
        scheme: &'static str,
    },
}

pub struct Site {
    pub region: String,
    endpoint: Endpoint,
    of_service: ArcSwapOption<String>,
}

/// The Service's address has yet to be read.
pub struct Unread;

impl Site {
    pub fn new(endpoint: Endpoint, region: String) -> Self {
        Self { region, endpoint, of_service: ArcSwapOption::empty() }
    }

    pub fn endpoint(&self) -> Result<Option<String>, Unread> {
        match &self.endpoint {
            Endpoint::Absent => Ok(None),
            Endpoint::Fixed(url) => Ok(Some(url.clone())),
            Endpoint::OfService { .. } => self.of_service.load().as_deref().cloned().ok_or(Unread).map(Some),
        }
    }

    pub(super) async fn follow_service(self: Arc<Self>, cluster: Cluster) {
        let Endpoint::OfService { name, scheme } = &self.endpoint else { return };
        let mut last_error = String::new();
        loop {
            let service = call(cluster.api::<Service>().get(name)).await.map_err(|error| error.to_string());
            match service.and_then(|service| address(service).ok_or("it has no cluster IP".into())) {
                Ok(address) => self.of_service.store(Some(format!("{scheme}://{address}").into())),
                Err(error) if error == last_error => {}
                Err(error) => {
                    tracing::warn!("cannot read the address of Service {name}: {error}");
                    last_error = error;
                }
            }
            tokio::time::sleep(if self.endpoint().is_ok() { INTERVAL } else { RETRY }).await;
        }
    }
}

fn address(service: Service) -> Option<SocketAddr> {
    let spec = service.spec?;
    Some((spec.cluster_ip?.parse::<IpAddr>().ok()?, spec.ports?.first()?.port.try_into().ok()?).into())
}
