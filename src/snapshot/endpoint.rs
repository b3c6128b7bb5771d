//! All that it takes to reach a store.

use secrecy::{ExposeSecret, SecretString};
use url::Url;

use super::connection::{Reader, read_ca_bundle};
use super::static_key::PAIR_PATH;
use super::{DefaultStore, Inputs, ObjectKind, Problem, Store};
use crate::resources::{DEFAULT_STORE, Reason, StoreKind};
use crate::text::Finding;

/// A store's settings, with its Secret and ConfigMap read. While they stay equal, its connections are kept.
#[derive(Clone, Debug, PartialEq)]
pub struct Endpoint {
    pub url: Url,
    pub kind: StoreKind,
    pub region: String,
    pub key: StoreKeyPair,
    pub ca: Option<String>,
    pub lacks_trailers: bool,
    pub allows_grants: bool,
    pub work_bucket: String,
}

#[derive(Clone, Debug)]
pub struct StoreKeyPair {
    pub id: SecretString,
    pub secret: SecretString,
}

impl PartialEq for StoreKeyPair {
    fn eq(&self, other: &Self) -> bool {
        self.id.expose_secret() == other.id.expose_secret()
            && self.secret.expose_secret() == other.secret.expose_secret()
    }
}

impl Store {
    pub(super) fn connect(&self, name: &str, inputs: &Inputs) -> Result<Endpoint, Problem> {
        if name == DEFAULT_STORE && inputs.settings.default_store == DefaultStore::OfFlags {
            let finding = Finding::new("metadata.name", "the store of the --store-* flags has this name, and keeps it");
            return Err(Problem::new(
                Reason::NameTaken,
                finding.help("choose another, or remove the chart's store.url"),
            ));
        }
        let spec = &self.spec;
        if inputs.settings.audit_bucket.as_deref() == Some(spec.work_bucket()) {
            let finding =
                Finding::new("spec.workBucket", "is the audit trail's bucket, which no auditor could then read");
            return Err(Problem::new(Reason::InvalidSpec, finding.help("choose another")));
        }
        let reader = Reader::of_stores(inputs);
        let [id, secret] = spec.secret_ref.halves().map(|half| reader.read((ObjectKind::Secret, &half), PAIR_PATH));
        let key = StoreKeyPair { id: id?, secret: secret? };
        let id = key.id.expose_secret();
        if id.is_empty() || !id.bytes().all(|byte| byte.is_ascii_graphic()) || key.secret.expose_secret().is_empty() {
            let message = "half of the pair is empty, or the id has a space or a character that is not ASCII";
            return Err(Problem::new(Reason::InvalidKeyPair, Finding::new(PAIR_PATH, message)));
        }
        Ok(Endpoint {
            url: self.url.clone(),
            kind: spec.kind,
            region: spec.region().into(),
            ca: read_ca_bundle(spec.ca_bundle.as_ref(), &reader)?,
            lacks_trailers: spec.trailers == Some(false),
            allows_grants: spec.allow_grants,
            work_bucket: spec.work_bucket().into(),
            key,
        })
    }
}
