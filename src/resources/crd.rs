//! CustomResourceDefinitions, generated from the types.

use std::collections::BTreeSet;

use serde_json::{Value, json};

pub use super::schema::schema;
use super::{GROUP, Kind, NOT_WATCHED, Place, Presence, Status, VERSION};
use crate::text::member;

pub fn name(kind: Kind) -> String {
    format!("{}.{GROUP}", kind.plural())
}

pub fn spec_schema(kind: Kind) -> Value {
    (kind.info().spec_schema)()
}

pub fn definition(kind: Kind) -> Value {
    let column = |name: &str, path: &str| json!({"name": name, "type": "string", "jsonPath": path});
    let ready = |field: &str| format!(".status.conditions[?(@.type==\"Ready\")].{field}");
    let mut columns = vec![column("Ready", &ready("status")), column("Reason", &ready("reason"))];
    columns.extend(kind.info().columns.iter().map(|(name, path)| column(name, path)));
    columns.push(json!({"name": "Warnings", "type": "integer", "jsonPath": ".status.warningCount"}));
    columns.push(json!({"name": "Age", "type": "date", "jsonPath": ".metadata.creationTimestamp"}));

    let home = "It belongs in the namespace of bucketpass itself";
    let advice = match (kind.info().place, kind.info().presence) {
        (Place::Anywhere, _) => "It needs serve --workload-keys".into(),
        (Place::Delegated(_), _) => format!("{home}, or in one that a Delegation names"),
        (Place::Home, Presence::WithDelegation) => format!("{home}, and needs serve --delegation"),
        (Place::Home, Presence::Required | Presence::Optional) => home.into(),
    };
    let mut status = schema::<Status>();
    if let Some(Value::Object(fields)) = status.get_mut("properties") {
        fields.retain(|name, _| match name.as_str() {
            "store" | "move" => kind == Kind::Bucket,
            "delivery" => kind == Kind::WorkloadKey,
            _ => true,
        });
    }
    if let Some(status) = status.as_object_mut() {
        // Without a default, GitOps tools take a resource that nobody has looked at for a healthy one.
        let unwatched = json!({
            "type": "Ready", "status": "Unknown", "reason": NOT_WATCHED, "lastTransitionTime": "1970-01-01T00:00:00Z",
            "message": format!("No bucketpass has seen this. {advice}"),
        });
        status.insert("default".into(), json!({"observedGeneration": -1, "conditions": [unwatched]}));
    }
    let spec = spec_schema(kind);
    json!({
        "apiVersion": "apiextensions.k8s.io/v1",
        "kind": "CustomResourceDefinition",
        "metadata": {"name": name(kind)},
        "spec": {
            "group": GROUP,
            "scope": "Namespaced",
            "names": {
                "kind": kind.name(), "listKind": format!("{}List", kind.name()), "plural": kind.plural(),
                "singular": kind.name().to_lowercase(), "shortNames": [kind.info().short_name], "categories": ["bucketpass"],
            },
            "versions": [{
                "name": VERSION, "served": true, "storage": true,
                "subresources": {"status": {}},
                "additionalPrinterColumns": columns,
                "schema": {"openAPIV3Schema": {
                    "type": "object", "description": spec.get("description"), "required": ["spec"],
                    "properties": {"spec": spec, "status": status},
                }},
            }],
        },
    })
}

/// Lists the fields that an installed definition lacks. The API server drops those from every resource it stores.
pub fn missing_fields(kind: Kind, installed: &Value) -> Vec<String> {
    let mut versions = installed.pointer("/spec/versions").and_then(Value::as_array).into_iter().flatten();
    let version = versions.find(|version| version.get("name").is_some_and(|name| name == VERSION));
    let schema = version.and_then(|version| version.pointer("/schema/openAPIV3Schema/properties/spec"));
    let present: BTreeSet<String> =
        fields(schema.unwrap_or(&Value::Null), "spec").into_iter().map(|(path, _)| path).collect();
    fields(&spec_schema(kind), "spec")
        .into_iter()
        .map(|(path, _)| path)
        .filter(|path| !present.contains(path))
        .collect()
}

/// Lists every field under `schema`, with its path.
pub fn fields<'a>(schema: &'a Value, path: &str) -> Vec<(String, &'a Value)> {
    if let Some(items) = schema.get("items") {
        return fields(items, &format!("{path}[]"));
    }
    let mut all = Vec::new();
    for (name, field) in schema.get("properties").and_then(Value::as_object).into_iter().flatten() {
        let path = member(path, name);
        all.push((path.clone(), field));
        all.extend(fields(field, &path));
    }
    all
}
