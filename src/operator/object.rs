//! A custom resource as the API server sends it. Its spec stays raw text, so that no spec,
//! however wrong or deeply nested, can break the watch that brings the others.

use std::borrow::Cow;
use std::collections::BTreeMap;

use jiff::Timestamp;
use k8s_openapi::apimachinery::pkg::apis::meta::v1::{ObjectMeta, Time};
use kube::Api;
use kube::core::{ApiResource, DynamicResourceScope, GroupVersionKind};
use serde::{Deserialize, Deserializer};
use serde_json::value::RawValue;
use serde_json::{Value, json};

use super::{Cluster, blanks};
use crate::credentials::sha256_text;
use crate::resources::{GROUP, Kind, ROTATE_ANNOTATION, VERSION};
use crate::snapshot::{Instance, Item, Meta};
use crate::text::time::whole_seconds;
use crate::text::{Finding, json};

#[derive(Clone, Debug, Deserialize)]
pub struct Object {
    #[serde(deserialize_with = "without_managed_fields")]
    pub metadata: ObjectMeta,
    spec: Option<Box<RawValue>>,
    #[serde(default)]
    pub status: Value,
}

/// `managedFields` nests as deeply as the spec does.
fn without_managed_fields<'de, D: Deserializer<'de>>(reader: D) -> Result<ObjectMeta, D::Error> {
    #[derive(Deserialize)]
    #[serde(rename_all = "camelCase")]
    struct Needed {
        name: Option<String>,
        namespace: Option<String>,
        uid: Option<String>,
        generation: Option<i64>,
        resource_version: Option<String>,
        creation_timestamp: Option<Time>,
        deletion_timestamp: Option<Time>,
        labels: Option<BTreeMap<String, String>>,
        annotations: Option<BTreeMap<String, String>>,
    }
    let Needed {
        name,
        namespace,
        uid,
        generation,
        resource_version,
        creation_timestamp,
        deletion_timestamp,
        labels,
        annotations,
    } = Needed::deserialize(reader)?;
    Ok(ObjectMeta {
        name,
        namespace,
        uid,
        generation,
        resource_version,
        creation_timestamp,
        deletion_timestamp,
        labels,
        annotations,
        ..ObjectMeta::default()
    })
}

impl Object {
    /// Someone else's finalizer must not keep a deleted resource granting.
    pub fn is_deleted(&self) -> bool {
        self.metadata.deletion_timestamp.is_some()
    }

    pub fn has_been_seen(&self) -> bool {
        self.status.get("observedGeneration").and_then(Value::as_i64).is_some_and(|generation| generation > 0)
    }

    pub fn spec_text(&self) -> &str {
        self.spec.as_ref().map_or("null", |spec| spec.get())
    }

    /// Gives the manifest as `kubectl apply` read it, if it may hold a blank.
    fn applied(&self) -> Option<&str> {
        let text = self.metadata.annotations.as_ref()?.get(blanks::LAST_APPLIED)?;
        text.contains("null").then_some(text)
    }

    /// Hashes all that `compile` reads. The generation would not do: a restored etcd counts some of them twice.
    pub fn fingerprint(&self, kind: Kind) -> String {
        let instance = format!("{:?}", self.instance(kind));
        sha256_text([&instance, self.spec_text(), self.applied().unwrap_or_default()].join("\n").as_bytes())
    }

    fn instance(&self, kind: Kind) -> Instance {
        let ObjectMeta { uid, labels, annotations, .. } = &self.metadata;
        let uid = uid.clone().unwrap_or_default();
        if kind != Kind::WorkloadKey {
            return Instance { uid, ..Instance::default() };
        }
        let rotation = annotations.as_ref().and_then(|all| all.get(ROTATE_ANNOTATION));
        Instance {
            uid,
            edit: short_digest(&json!([self.spec_text(), labels, annotations]).to_string()),
            rotation: rotation.map(|value| short_digest(value)),
            delivery: self
                .status
                .get("delivery")
                .and_then(|own| Deserialize::deserialize(own).ok())
                .unwrap_or_default(),
        }
    }

    pub fn created(&self) -> Timestamp {
        self.metadata.creation_timestamp.as_ref().map_or(Timestamp::UNIX_EPOCH, |time| whole_seconds(time.0))
    }

    /// Returns its namespace, unless that is `home`.
    pub fn team(&self, home: &str) -> Option<&str> {
        self.metadata.namespace.as_deref().filter(|namespace| *namespace != home)
    }

    pub fn compile(&self, kind: Kind, home: &str) -> Item {
        let name = self.metadata.name.as_deref().unwrap_or_default();
        let meta = Meta { name, created: self.created(), team: self.team(home), instance: self.instance(kind) };
        let text = self.spec_text();
        if let Ok(mut spec) = serde_json::from_str(text) {
            let applied = self.applied().and_then(|text| serde_json::from_str::<Value>(text).ok());
            if let Some(applied) = applied.as_ref().and_then(|manifest| manifest.get("spec")) {
                blanks::restore(&mut spec, applied);
            }
            return Item::compile(kind, &meta, &spec);
        }
        // The spec is too deep to read whole. It must still keep what it lays claim to.
        let members: BTreeMap<String, &RawValue> = serde_json::from_str(text).unwrap_or_default();
        let readable =
            members.into_iter().filter_map(|(name, raw)| Some((name, serde_json::from_str::<Value>(raw.get()).ok()?)));
        Item::compile(kind, &meta, &readable.collect()).invalidated(&Finding::new("spec", json::depth_message()), None)
    }
}

pub fn short_digest(text: &str) -> String {
    format!("{:.16}", sha256_text(text.as_bytes()))
}

fn resource(kind: Kind) -> ApiResource {
    ApiResource::from_gvk_with_plural(&GroupVersionKind::gvk(GROUP, VERSION, kind.name()), kind.plural())
}

/// Gives the API for a kind in a team's namespace, or with no team in the installation's.
pub fn api(cluster: &Cluster, kind: Kind, team: Option<&str>) -> Api<Object> {
    Api::namespaced_with(cluster.client.clone(), team.unwrap_or(&cluster.namespace), &resource(kind))
}

pub fn everywhere(cluster: &Cluster, kind: Kind) -> Api<Object> {
    Api::all_with(cluster.client.clone(), &resource(kind))
}

impl kube::Resource for Object {
    type DynamicType = ApiResource;
    type Scope = DynamicResourceScope;

    fn kind(resource: &ApiResource) -> Cow<'_, str> {
        resource.kind.as_str().into()
    }

    fn group(resource: &ApiResource) -> Cow<'_, str> {
        resource.group.as_str().into()
    }

    fn version(resource: &ApiResource) -> Cow<'_, str> {
        resource.version.as_str().into()
    }

    fn plural(resource: &ApiResource) -> Cow<'_, str> {
        resource.plural.as_str().into()
    }

    fn meta(&self) -> &ObjectMeta {
        &self.metadata
    }

    fn meta_mut(&mut self) -> &mut ObjectMeta {
        &mut self.metadata
    }
}
