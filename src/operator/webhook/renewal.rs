//! The leader keeps the webhook's certificates in a Secret, and publishes them in the webhook's configuration.

use std::sync::Arc;
use std::time::Duration;

use anyhow::Context;
use k8s_openapi::ByteString;
use k8s_openapi::api::admissionregistration::v1::{
    MutatingWebhookConfiguration, ValidatingWebhookConfiguration, WebhookClientConfig,
};
use k8s_openapi::api::core::v1::Secret;
use kube::Api;
use kube::api::{ApiResource, DynamicObject, ListParams, Patch, PatchParams};
use serde::Deserialize;
use serde_json::json;

use super::certificates::{Certificates, Serving};
use crate::operator::call::call;
use crate::operator::{Cluster, MANAGER, owned};
use crate::text::time::now;

pub const CERTIFICATE_SECRET: &str = "bucketpass-webhook";
pub const CERTIFICATE_FIELD: &str = "certificates.json";
/// A webhook lapses for up to this long when something replaces its configuration, and so drops its `caBundle`.
const INTERVAL: Duration = Duration::from_secs(5);

/// The settings that the operator needs in order to keep the webhooks' certificate.
#[derive(Clone)]
pub struct Webhook {
    /// These are the names of the ValidatingWebhookConfiguration and of the MutatingWebhookConfiguration.
    pub validating: Option<String>,
    pub mutating: Option<String>,
    pub serving: Arc<Serving>,
}

/// A webhook, as both kinds of configuration have it.
#[derive(Deserialize)]
#[serde(rename_all = "camelCase")]
struct Hook {
    name: String,
    client_config: WebhookClientConfig,
}

struct Configuration {
    api: Api<DynamicObject>,
    name: String,
    title: String,
    hooks: Vec<Hook>,
}

impl Configuration {
    async fn read(cluster: &Cluster, resource: ApiResource, name: &str) -> anyhow::Result<Self> {
        let (api, title) =
            (Api::<DynamicObject>::all_with(cluster.client.clone(), &resource), format!("{} {name}", resource.kind));
        let found = call(api.get(name)).await.with_context(|| format!("cannot read {title}"))?;
        let hooks = found.data.get("webhooks").map(Vec::deserialize).transpose()?.unwrap_or_default();
        Ok(Self { api, name: name.into(), title, hooks })
    }

    async fn publish(&self, certificates: &Certificates) -> anyhow::Result<()> {
        let bundle = Some(ByteString(certificates.ca_bundle().into()));
        let stale = self.hooks.iter().filter(|hook| hook.client_config.ca_bundle != bundle);
        let stale: Vec<_> =
            stale.map(|hook| json!({"name": hook.name, "clientConfig": {"caBundle": bundle}})).collect();
        if !stale.is_empty() {
            let params = PatchParams { field_manager: Some(MANAGER.into()), ..PatchParams::default() };
            let patched =
                call(self.api.patch(&self.name, &params, &Patch::Strategic(json!({"webhooks": stale})))).await;
            patched.with_context(|| format!("cannot patch {}", self.title))?;
        }
        Ok(())
    }
}

pub async fn renew_for_ever(cluster: &Cluster, webhook: &Webhook) {
    let mut last_error = String::new();
    loop {
        let error = renew(cluster, webhook).await.err().map(|error| format!("{error:#}")).unwrap_or_default();
        if !error.is_empty() && error != last_error {
            tracing::warn!("the API server may be unable to call the webhooks: {error}");
        }
        last_error = error;
        tokio::time::sleep(INTERVAL).await;
    }
}

/// Gives the name by which the API server calls.
fn host(client: &WebhookClientConfig) -> Option<String> {
    let by_url = || Some(url::Url::parse(client.url.as_deref()?).ok()?.host_str()?.trim_matches(['[', ']']).into());
    client.service.as_ref().map(|service| format!("{}.{}.svc", service.name, service.namespace)).or_else(by_url)
}

/// A configuration that cannot be read does not keep the other from its certificate.
async fn renew(cluster: &Cluster, webhook: &Webhook) -> anyhow::Result<()> {
    let (mut configurations, mut outcome) = (Vec::new(), Ok(()));
    for (resource, name) in [
        (ApiResource::erase::<ValidatingWebhookConfiguration>(&()), &webhook.validating),
        (ApiResource::erase::<MutatingWebhookConfiguration>(&()), &webhook.mutating),
    ] {
        let Some(name) = name else { continue };
        outcome = outcome.and(Configuration::read(cluster, resource, name).await.map(|read| configurations.push(read)));
    }
    let hooks = configurations.iter().flat_map(|configuration| &configuration.hooks);
    let mut hosts: Vec<_> = hooks.filter_map(|hook| host(&hook.client_config)).collect();
    hosts.dedup();
    if !configurations.is_empty() {
        let certificates =
            renew_secret(cluster, hosts).await.with_context(|| format!("cannot keep Secret {CERTIFICATE_SECRET}"))?;
        for configuration in configurations {
            outcome = outcome.and(configuration.publish(&certificates).await);
        }
    }
    outcome
}

async fn renew_secret(cluster: &Cluster, hosts: Vec<String>) -> anyhow::Result<Certificates> {
    let api = cluster.api::<Secret>();
    let by_name = ListParams::default().fields(&format!("metadata.name={CERTIFICATE_SECRET}"));
    let old = call(api.list(&by_name)).await?.items.pop();
    let mut certificates = Certificates::parse(old.as_ref().map_or(&[], |old| owned::field(old, CERTIFICATE_FIELD)));
    if certificates.renew(hosts, now())? {
        let json = serde_json::to_string(&certificates)?;
        let mut secret = owned::secret(CERTIFICATE_SECRET.into(), "webhook", (CERTIFICATE_FIELD, &json));
        secret.metadata.resource_version = old.and_then(|old| old.metadata.resource_version);
        // Someone else's Secret of this name has another type, which cannot change, so it is never overwritten.
        match secret.metadata.resource_version {
            Some(_) => call(api.replace(CERTIFICATE_SECRET, &Default::default(), &secret)).await?,
            None => call(api.create(&Default::default(), &secret)).await?,
        };
        tracing::info!("made a new certificate for the webhook");
    }
    Ok(certificates)
}
