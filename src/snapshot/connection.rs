//! This module resolves references to Secrets and ConfigMaps: what it takes to reach a provider or a store, and a
//! StaticKey's pair.

use secrecy::{ExposeSecret, SecretString};

use super::provider::{discovery_url, reference_of};
use super::static_key::{PAIR_PATH, Pair};
use super::{Inputs, ObjectKind, Problem, Provider, StaticKey};
use crate::oidc::Source;
use crate::resources::{CaBundle, KeyRef, Reason};
use crate::text::{self, Finding, quote};

/// A provider with the Secrets and ConfigMaps that it names.
#[derive(Debug)]
pub struct Connection {
    pub source: Result<Source, Problem>,
    pub client_secret: Result<Option<SecretString>, Problem>,
}

impl Connection {
    pub fn problem(&self) -> Option<&Problem> {
        let problems = [self.source.as_ref().err(), self.client_secret.as_ref().err()];
        problems.into_iter().flatten().max_by_key(|problem| problem.is_stalled())
    }

    pub fn is_forbidden(&self) -> bool {
        matches!(&self.source, Err(problem) if problem.reason == Reason::ReservedSecret)
            || matches!(&self.client_secret, Err(problem) if problem.reason == Reason::ReservedSecret)
    }
}

impl Provider {
    pub(super) fn connect(&self, inputs: &Inputs, holds_store_key: &dyn Fn(&str) -> bool) -> Connection {
        let reader = Reader { inputs, holds_store_key, is_for_provider: true };
        let secret = self.secret_reference().map(|reference| reader.read(reference, "spec.login.clientSecretRef"));
        Connection { source: self.source(&reader), client_secret: secret.transpose() }
    }

    fn source(&self, reader: &Reader<'_>) -> Result<Source, Problem> {
        let spec = &self.spec;
        if spec.kubernetes.is_some() && reader.inputs.settings.standalone {
            let finding = Finding::new("spec.kubernetes", "needs a cluster, and bucketpass runs from a folder");
            return Err(Problem::new(Reason::NoCluster, finding.help("name the cluster's issuer and keys instead")));
        }
        Ok(Source {
            issuer: spec.issuer.clone(),
            extra_issuers: spec.extra_issuers.clone(),
            discovery_url: discovery_url(spec),
            jwks_url: spec.jwks_url.clone(),
            jwks: spec.jwks.clone(),
            allow_http: spec.allow_http,
            reviews: spec.reviews_tokens(),
            ca: read_ca_bundle(spec.ca_bundle.as_ref(), reader)?,
        })
    }
}

impl StaticKey {
    pub(super) fn pair(
        &self,
        inputs: &Inputs,
        holds_store_key: &dyn Fn(&str) -> bool,
        is_store_id: impl Fn(&str) -> bool,
    ) -> Result<Pair, Problem> {
        let reader = Reader { inputs, holds_store_key, is_for_provider: false };
        let half = |reference| reader.read((ObjectKind::Secret, reference), PAIR_PATH);
        Pair::new(&half(&self.id_reference)?, half(&self.secret_reference)?, is_store_id)
    }
}

pub(super) fn read_ca_bundle(bundle: Option<&CaBundle>, reader: &Reader<'_>) -> Result<Option<String>, Problem> {
    let Some(reference) = bundle.and_then(reference_of) else {
        return Ok(bundle.and_then(|bundle| bundle.pem.clone()));
    };
    let pem = reader.read(reference, "spec.caBundle")?.expose_secret().to_owned();
    let named = format!("{} {}", reference.0.name(), quote(&reference.1.name));
    let invalid =
        |cause| Problem::new(Reason::InvalidCABundle, Finding::new("spec.caBundle", format!("{named} {cause}")));
    crate::pki::roots(&pem).map_err(invalid)?;
    Ok(Some(pem))
}

/// A reader of references for one kind of resource, which may not name every Secret.
pub(super) struct Reader<'a> {
    inputs: &'a Inputs,
    holds_store_key: &'a dyn Fn(&str) -> bool,
    is_for_provider: bool,
}

impl<'a> Reader<'a> {
    /// Stores may share a key.
    pub fn of_stores(inputs: &'a Inputs) -> Self {
        Self { inputs, holds_store_key: &|_| false, is_for_provider: false }
    }

    fn check_secret(&self, name: &str, path: &str) -> Result<(), Problem> {
        let why = if self.is_for_provider && self.inputs.holds_static_key(name) {
            "holds a StaticKey's pair, and no provider can name it"
        } else if self.inputs.is_reserved_secret(name) || (self.holds_store_key)(name) {
            "is bucketpass's own, such as the key ring, or holds a cluster token or the store's key, and cannot be referenced"
        } else {
            return Ok(());
        };
        Err(Problem::new(Reason::ReservedSecret, Finding::new(path, format!("Secret {} {why}", quote(name)))))
    }

    pub fn read(&self, (object_kind, reference): (ObjectKind, &KeyRef), path: &str) -> Result<SecretString, Problem> {
        if object_kind == ObjectKind::Secret {
            self.check_secret(&reference.name, path)?;
        }
        let named = format!("{} {}", object_kind.name(), quote(&reference.name));
        let missing = |message: String| Problem {
            missing: Some((object_kind, reference.name.as_str().into())),
            ..Problem::new(Reason::ReferenceNotFound, Finding::new(path, message))
        };
        let data =
            self.inputs.data(object_kind, &reference.name).ok_or_else(|| missing(format!("{named} does not exist")))?;
        let value = data
            .values
            .get(&reference.key)
            .ok_or_else(|| missing(format!("{named} has no key {}", quote(&reference.key))))?;
        let text = text::decode(value.expose_secret()).map_err(|_| {
            Problem::new(Reason::InvalidReference, Finding::new(path, format!("{named} does not hold text")))
        })?;
        Ok(text.trim().into())
    }
}
