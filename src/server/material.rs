//! Certificates and the store's key, read at the start and again whenever their files change.

use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::Duration;

use anyhow::{Context, anyhow, bail};
use arc_swap::ArcSwap;
use rustls::ServerConfig;
use rustls::pki_types::{PrivateKeyDer, pem::PemObject};
use secrecy::{ExposeSecret, SecretString};

use crate::credentials::sha256_text;
use crate::files;
use crate::net::tls;
use crate::resources::DEFAULT_STORE;
use crate::snapshot::{Endpoint, StoreKeyPair};
use crate::store::{Common, Settings, Store};

const POLL: Duration = Duration::from_secs(1);

/// Calls `reload` when the content of any of `paths` changes. A failure leaves the last good material in use.
fn follow(what: &'static str, paths: &[PathBuf], reload: impl Fn() -> anyhow::Result<()> + Send + 'static) {
    if paths.is_empty() {
        return;
    }
    let read = paths.to_vec();
    let digests =
        move || Vec::from_iter(read.iter().map(|path| std::fs::read(path).map(|bytes| sha256_text(&bytes)).ok()));
    let mut known = digests();
    files::watch(paths, POLL, move || {
        if std::mem::replace(&mut known, digests()) != known {
            match reload() {
                Ok(()) => tracing::info!("reloaded {what}"),
                Err(error) => tracing::warn!("{what} changed, but the earlier one stays in use: {error:#}"),
            }
        }
    });
}

fn server_config(cert: &Path, key: &Path) -> anyhow::Result<ServerConfig> {
    let chain = crate::pki::certificates(&files::read_text(cert)?)
        .map_err(|cause| anyhow!("--tls-cert {} {cause}", cert.display()))?;
    let private = PrivateKeyDer::from_pem_slice(files::read_text(key)?.as_bytes())
        .map_err(|_| anyhow!("--tls-key {} holds no PEM private key", key.display()))?;
    let builder = ServerConfig::builder_with_provider(tls::provider()).with_safe_default_protocol_versions()?;
    let mut config =
        builder.with_no_client_auth().with_single_cert(chain, private).context("--tls-key does not fit --tls-cert")?;
    config.max_fragment_size = Some(tls::RECORD_BYTES);
    // Only HTTP/1.1 is offered, as S3 itself does.
    config.alpn_protocols = vec![b"http/1.1".to_vec()];
    Ok(config)
}

pub fn server_tls(cert: PathBuf, key: PathBuf) -> anyhow::Result<Arc<ArcSwap<ServerConfig>>> {
    let config = Arc::new(ArcSwap::from_pointee(server_config(&cert, &key)?));
    let current = config.clone();
    follow("the TLS certificate", &[cert.clone(), key.clone()], move || {
        server_config(&cert, &key).map(|new| current.store(Arc::new(new)))
    });
    Ok(config)
}

#[derive(Clone)]
pub enum Setting {
    Value(SecretString),
    File(PathBuf),
}

impl Setting {
    fn from_env(name: &str) -> anyhow::Result<Self> {
        let given = |name: &str| std::env::var(name).ok().filter(|value| !value.trim().is_empty());
        match (given(name), given(&format!("{name}_FILE"))) {
            (Some(value), None) => Ok(Self::Value(value.trim().into())),
            (None, Some(path)) => Ok(Self::File(path.into())),
            (None, None) => bail!("the store's key is missing: set {name} or {name}_FILE"),
            _ => bail!("set only one of {name} and {name}_FILE"),
        }
    }

    pub fn read(&self) -> anyhow::Result<SecretString> {
        match self {
            Self::Value(value) => Ok(value.clone()),
            Self::File(path) => match files::read_text(path)?.trim() {
                "" => bail!("{} is empty", path.display()),
                value => Ok(value.into()),
            },
        }
    }
}

#[derive(Clone)]
pub struct StoreKey {
    pub id: Setting,
    pub secret: Setting,
}

impl StoreKey {
    pub fn from_env() -> anyhow::Result<Self> {
        Ok(Self {
            id: Setting::from_env("BUCKETPASS_STORE_ACCESS_KEY")?,
            secret: Setting::from_env("BUCKETPASS_STORE_SECRET_KEY")?,
        })
    }

    pub fn read(&self) -> anyhow::Result<StoreKeyPair> {
        let id = self.id.read()?;
        anyhow::ensure!(
            id.expose_secret().bytes().all(|byte| byte.is_ascii_graphic()),
            "the store's access key id holds a space or a character that is not ASCII"
        );
        Ok(StoreKeyPair { id, secret: self.secret.read()? })
    }

    pub fn paths(&self) -> Vec<PathBuf> {
        let path = |setting: &Setting| if let Setting::File(path) = setting { Some(path.clone()) } else { None };
        [&self.id, &self.secret].into_iter().filter_map(path).collect()
    }
}

/// Opens the store of the flags, and follows the files of its key and its CA.
pub fn open_store(
    settings: &Settings,
    key: &StoreKey,
    allows_grants: bool,
    common: Common,
) -> anyhow::Result<Arc<Store>> {
    let endpoint = Endpoint {
        url: settings.url.clone().context("--store-url is required")?,
        kind: settings.kind,
        region: settings.region.clone(),
        key: key.read()?,
        ca: None,
        lacks_trailers: settings.no_trailers,
        allows_grants,
        work_bucket: settings.work_bucket.clone(),
    };
    let store = Arc::new(Store::new(DEFAULT_STORE, &endpoint, common).map_err(|cause| anyhow!("--store-url {cause}"))?);
    let (current, source) = (store.clone(), key.clone());
    follow("the store's key", &key.paths(), move || source.read().map(|key| current.set_key(&key)));
    if let Some(path) = settings.ca.clone() {
        anyhow::ensure!(endpoint.url.scheme() == "https", "--store-ca needs an https --store-url");
        let current = store.clone();
        let paths = vec![path.clone()];
        let trust = move || {
            current
                .trust(Some(&files::read_text(&path)?))
                .map_err(|cause| anyhow!("--store-ca {} {cause}", path.display()))
        };
        trust()?;
        follow("the store's CA", &paths, trust);
    }
    Ok(store)
}
