//! The form of an imported resource.

use serde_json::{Map, Value, json};

use crate::resources::{API_VERSION, Kind};

pub fn resource(kind: Kind, name: &str, spec: Value) -> Value {
    // Flux's substitution would eat a policy's variables, and `data/${jwt:sub}*` would become `data/*`.
    let annotations = (kind == Kind::Policy).then(|| json!({"kustomize.toolkit.fluxcd.io/substitute": "disabled"}));
    let metadata = present([("name", json!(name)), ("annotations", json!(annotations))]);
    json!({"apiVersion": API_VERSION, "kind": kind.name(), "metadata": metadata, "spec": spec})
}

/// An object of the members that have a value.
pub fn present<const N: usize>(members: [(&str, Value); N]) -> Value {
    members
        .into_iter()
        .filter(|(_, value)| !value.is_null())
        .map(|(name, value)| (name.into(), value))
        .collect::<Map<_, _>>()
        .into()
}
