//! Giving a labelled pod its token and variables, where the cluster has no MutatingAdmissionPolicy. The chart makes
//! that policy and `--injection` from one definition.

use std::collections::BTreeMap;
use std::slice::from_ref;

use serde::Deserialize;
use serde_json::{Value, json};

use crate::resources::{ROLE_ARN_PREFIX, full_name};

#[derive(Clone, Debug, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Injection {
    /// The first of these labels that a pod has names its role.
    roles: Vec<RoleLabel>,
    env: Vec<Variable>,
    volume: Value,
    mount: Value,
}

#[derive(Clone, Debug, Deserialize)]
#[serde(rename_all = "camelCase", deny_unknown_fields)]
struct RoleLabel {
    label: String,
    /// The role is one of the pod's own namespace.
    of_team: bool,
}

#[derive(Clone, Debug, Deserialize)]
struct Variable {
    name: String,
    #[serde(flatten)]
    source: Source,
}

#[derive(Clone, Debug, Deserialize)]
#[serde(rename_all = "camelCase")]
enum Source {
    Value(String),
    From(Computed),
}

#[derive(Clone, Copy, Debug, Deserialize)]
#[serde(rename_all = "camelCase")]
enum Computed {
    RoleArn,
    Endpoint,
}

/// Only what injection looks at is read, so a field of a later Kubernetes cannot break it.
#[derive(Deserialize)]
pub struct Pod {
    metadata: Metadata,
    spec: Spec,
}

#[derive(Deserialize)]
struct Metadata {
    #[serde(default)]
    labels: BTreeMap<String, String>,
}

#[derive(Deserialize)]
#[serde(rename_all = "camelCase")]
struct Spec {
    volumes: Option<Vec<Member>>,
    init_containers: Option<Vec<Container>>,
    containers: Option<Vec<Container>>,
}

#[derive(Deserialize)]
#[serde(rename_all = "camelCase")]
struct Container {
    env: Option<Vec<Member>>,
    volume_mounts: Option<Vec<Member>>,
}

/// A volume, a variable or a mount.
#[derive(Deserialize)]
#[serde(rename_all = "camelCase")]
struct Member {
    name: Option<String>,
    mount_path: Option<String>,
}

impl Member {
    /// Mounts are told apart by their path, and the others by their name.
    fn is_like(&self, ours: &Value) -> bool {
        let (field, own) =
            if ours.get("mountPath").is_some() { ("mountPath", &self.mount_path) } else { ("name", &self.name) };
        ours.get(field).and_then(Value::as_str) == own.as_deref()
    }
}

/// Makes the JSON Patch that appends to one list what it lacks.
fn append(path: &str, present: Option<&[Member]>, wanted: &[Value]) -> Vec<Value> {
    let list = present.is_none().then(|| json!({"op": "add", "path": path, "value": []}));
    let absent = wanted.iter().filter(|ours| !present.unwrap_or_default().iter().any(|own| own.is_like(ours)));
    list.into_iter()
        .chain(absent.map(|value| json!({"op": "add", "path": format!("{path}/-"), "value": value})))
        .collect()
}

impl Injection {
    pub fn parse(text: &str) -> Result<Self, String> {
        serde_json::from_str(text).map_err(|error| error.to_string())
    }

    /// Only what is absent is added, since the API server asks again after another webhook has added a container.
    pub(super) fn patch(&self, pod: &Pod, namespace: &str, endpoint: &str) -> Vec<Value> {
        let role = self.roles.iter().find_map(|RoleLabel { label, of_team }| {
            Some(full_name(of_team.then_some(namespace), pod.metadata.labels.get(label)?))
        });
        let Some(role_arn) = role.map(|role| format!("{ROLE_ARN_PREFIX}{role}")) else { return Vec::new() };
        let variable = |Variable { name, source }: &Variable| match source {
            Source::Value(value) => json!({"name": name, "value": value}),
            Source::From(Computed::RoleArn) => json!({"name": name, "value": role_arn}),
            Source::From(Computed::Endpoint) => json!({"name": name, "value": endpoint}),
        };
        let env: Vec<Value> = self.env.iter().map(variable).collect();
        let mut patch = append("/spec/volumes", pod.spec.volumes.as_deref(), from_ref(&self.volume));
        for (field, containers) in [("initContainers", &pod.spec.init_containers), ("containers", &pod.spec.containers)]
        {
            for (index, container) in containers.iter().flatten().enumerate() {
                let path = |list: &str| format!("/spec/{field}/{index}/{list}");
                patch.extend(append(&path("env"), container.env.as_deref(), &env));
                patch.extend(append(&path("volumeMounts"), container.volume_mounts.as_deref(), from_ref(&self.mount)));
            }
        }
        patch
    }
}
