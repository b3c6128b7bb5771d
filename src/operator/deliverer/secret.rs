//! Writing a WorkloadKey's Secret, with no right to read it.

use k8s_openapi::ByteString;
use k8s_openapi::api::core::v1::Secret;
use k8s_openapi::apimachinery::pkg::apis::meta::v1::OwnerReference;
use kube::Api;
use kube::api::{ObjectMeta, PostParams};
use secrecy::{ExposeSecret, SecretString};

use crate::credentials::SECRET_TYPE_PREFIX;
use crate::operator::call::call;
use crate::operator::{Cluster, MANAGER};
use crate::resources::{API_VERSION, Failure, FailureCause, Kind, WorkloadKeySpec};
use crate::snapshot::{Placeholder, SecretTemplate, WorkloadKey};
use crate::text::quote;

/// The values of the placeholders.
pub struct Values<'a> {
    pub id: &'a str,
    pub secret: &'a SecretString,
    pub endpoint: Option<&'a str>,
    pub region: &'a str,
}

impl<'a> Values<'a> {
    fn of(&self, placeholder: Placeholder) -> Option<&'a str> {
        match placeholder {
            Placeholder::AccessKeyId => Some(self.id),
            Placeholder::SecretAccessKey => Some(self.secret.expose_secret()),
            Placeholder::Endpoint => self.endpoint,
            Placeholder::Host => Some(self.endpoint?.split_once("://")?.1.trim_end_matches('/')),
            Placeholder::Region => Some(self.region),
        }
    }
}

fn failure(cause: FailureCause, message: impl Into<String>) -> Failure {
    Failure { cause, message: message.into() }
}

/// The type holds the WorkloadKey's uid and cannot change, so the API server itself refuses to overwrite any other Secret.
pub fn build(owner: &str, key: &WorkloadKey, spec: WorkloadKeySpec, values: &Values<'_>) -> Result<Secret, Failure> {
    let template = spec
        .template
        .as_ref()
        .map_or_else(|| Ok(SecretTemplate::usual(values.endpoint.is_some())), SecretTemplate::parse);
    let template = template.map_err(|finding| failure(FailureCause::Other, finding.to_string()))?;
    let no_endpoint = "spec.template: there is no endpoint to fill in; an admin must set --workload-endpoint";
    let entries = template.fill(|each| values.of(each)).ok_or_else(|| failure(FailureCause::Other, no_endpoint))?;
    let mut metadata = spec.secret_metadata.unwrap_or_default();
    metadata.labels.entry("app.kubernetes.io/managed-by".into()).or_insert_with(|| MANAGER.into());
    let owner = OwnerReference {
        api_version: API_VERSION.into(),
        kind: Kind::WorkloadKey.name().into(),
        name: owner.into(),
        uid: key.instance.uid.clone(),
        controller: Some(true),
        block_owner_deletion: None,
    };
    Ok(Secret {
        metadata: ObjectMeta {
            name: Some(key.secret_name.clone()),
            labels: Some(metadata.labels),
            annotations: Some(metadata.annotations),
            owner_references: Some(vec![owner]),
            ..ObjectMeta::default()
        },
        type_: Some(format!("{SECRET_TYPE_PREFIX}workload-key.{}", key.instance.uid)),
        data: Some(entries.into_iter().map(|(name, text)| (name, ByteString(text.into()))).collect()),
        ..Secret::default()
    })
}

/// `account` is the name of the installation's service account, after which the chart names its ClusterRoles.
pub async fn write(cluster: &Cluster, namespace: &str, secret: &Secret, account: &str) -> Result<(), Failure> {
    let api = Api::<Secret>::namespaced(cluster.client.clone(), namespace);
    let name = secret.metadata.name.as_deref().unwrap_or_default();
    let params = PostParams { field_manager: Some(MANAGER.into()), ..PostParams::default() };
    let written = match call(api.replace(name, &params, secret)).await {
        Err(error) if error.is_not_found() => call(api.create(&params, secret)).await,
        replaced => replaced,
    };
    let Err(error) = written else { return Ok(()) };
    let (name, home) = (quote(name), &cluster.namespace);
    Err(if error.invalid_fields.iter().any(|field| field == "type") {
        let message = format!("Secret {name} is someone else's; delete it, or name another in spec.secretName");
        failure(FailureCause::Taken, message)
    } else if error.code == Some(403) {
        let binding = format!(
            "kubectl -n {namespace} create rolebinding {account}-key-writer \
             --clusterrole={account}.{home}.key-writer --serviceaccount={home}:{account}"
        );
        failure(FailureCause::Forbidden, format!("Secret {name} needs a RoleBinding: `{binding}` ({error})"))
    } else {
        failure(FailureCause::Other, format!("Secret {name} cannot be written: {:.1000}", error.to_string()))
    })
}
