//! The stores' keys, which can do anything. A client secret is sent to its provider, so whoever may write a provider
//! could have one sent to them. So only a Store may name a Secret that holds one.

use std::collections::HashSet;

use secrecy::{ExposeSecret, SecretString};

use super::connection::Reader;
use super::{Inputs, ObjectKind};

pub(super) struct StoreKeys<'a> {
    inputs: &'a Inputs,
    /// These Secrets are named as a store's, even if by an invalid Store.
    names: HashSet<&'a str>,
    ids: Vec<SecretString>,
    secrets: Vec<SecretString>,
}

impl<'a> StoreKeys<'a> {
    pub fn of(inputs: &'a Inputs) -> Self {
        let settings = &inputs.settings;
        let named = inputs.stores.values().flat_map(|entry| &entry.declared.secrets).map(|name| &**name);
        let mut keys = Self {
            inputs,
            names: named.chain(settings.store_secret.as_deref()).collect(),
            ids: Vec::from_iter(settings.store_key_id.clone()),
            secrets: Vec::from_iter(settings.store_key.clone()),
        };
        let reader = Reader::of_stores(inputs);
        for store in inputs.stores.values().flat_map(|entry| &entry.parsed) {
            let [id, secret] =
                store.spec.secret_ref.halves().map(|half| reader.read((ObjectKind::Secret, &half), "").ok());
            keys.ids.extend(id);
            keys.secrets.extend(secret.filter(|secret| !secret.expose_secret().is_empty()));
        }
        keys
    }

    /// A key is recognized in a Secret of any name.
    pub fn are_in(&self, secret: &str) -> bool {
        let values = self.inputs.secrets.get(secret).into_iter().flat_map(|data| data.values.values());
        let is_key = |value: &[u8]| self.secrets.iter().any(|key| key.expose_secret().as_bytes() == value.trim_ascii());
        self.names.contains(secret) || values.map(ExposeSecret::expose_secret).any(is_key)
    }

    pub fn has_id(&self, id: &str) -> bool {
        self.ids.iter().any(|own| own.expose_secret() == id)
    }
}
