//! The form of a Secret that bucketpass owns. Its type keeps any resource from referring to it.

use std::collections::BTreeMap;

use k8s_openapi::ByteString;
use k8s_openapi::api::core::v1::Secret;
use kube::api::ObjectMeta;

use super::MANAGER;
use crate::credentials::SECRET_TYPE_PREFIX;

pub fn field<'a>(secret: &'a Secret, name: &str) -> &'a [u8] {
    secret.data.as_ref().and_then(|data| data.get(name)).map_or(&[], |value| &value.0)
}

pub fn secret(name: String, kind: &str, (field, value): (&str, &str)) -> Secret {
    let labels = BTreeMap::from([("app.kubernetes.io/managed-by".into(), MANAGER.into())]);
    Secret {
        metadata: ObjectMeta { name: Some(name), labels: Some(labels), ..ObjectMeta::default() },
        type_: Some(format!("{SECRET_TYPE_PREFIX}{kind}")),
        data: Some(BTreeMap::from([(field.into(), ByteString(value.into()))])),
        ..Secret::default()
    }
}
