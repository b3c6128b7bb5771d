//! The settings that the probe found a store to need, as flags and as a Store.

use serde_json::{Value, json};

use crate::resources::{API_VERSION, DEFAULT_REGION, Kind, StoreKind};
use crate::store::settings::Settings;

impl Settings {
    pub(super) fn flags(&self) -> Vec<String> {
        let mut flags = vec![format!("--store-kind={}", self.kind.name())];
        if self.region != DEFAULT_REGION {
            flags.push(format!("--store-region={}", self.region));
        }
        if self.no_trailers {
            flags.push("--store-no-trailers".into());
        }
        flags
    }

    /// The Secret and the ConfigMap that it names are for the admin to make.
    pub(super) fn manifest(&self) -> Value {
        let name = if self.kind == StoreKind::Any { "store" } else { self.kind.name() };
        let fields = [
            ("url", self.url.as_ref().map(|url| url.origin().ascii_serialization().into())),
            ("kind", Some(self.kind.name().into())),
            ("region", (self.region != DEFAULT_REGION).then(|| json!(self.region))),
            ("secretRef", Some(json!({"name": format!("{name}-key")}))),
            (
                "caBundle",
                self.ca.as_ref().map(|_| json!({"configMapKeyRef": {"name": format!("{name}-ca"), "key": "ca.crt"}})),
            ),
            ("trailers", self.no_trailers.then_some(false.into())),
        ];
        let spec: Value = fields.into_iter().filter_map(|(field, value)| Some((field, value?))).collect();
        json!({"apiVersion": API_VERSION, "kind": Kind::Store.name(), "metadata": {"name": name}, "spec": spec})
    }
}
