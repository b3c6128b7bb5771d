//! The state folder: `keyring.json`, `seen-buckets.json`, and `keys/<id>.json` for each access key. Several
//! processes may share it.

use std::collections::HashMap;
use std::fs::{self, File};
use std::io;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use anyhow::Context;
use futures_util::future::BoxFuture;
use secrecy::ExposeSecret;

use crate::credentials::{KeyRing, KeyStorage, KeyStorageError, Rotation, StoredKey, sha256_text};
use crate::files;
use crate::manager::{Change, RecordStorage, changed_record};
use crate::replica::Update;
use crate::services::Services;
use crate::snapshot::Record;
use crate::text::time::now;

#[derive(Clone)]
pub struct StateDir {
    pub(super) path: PathBuf,
}

impl StateDir {
    pub fn new(path: &Path) -> Self {
        Self { path: path.into() }
    }

    fn ring_path(&self) -> PathBuf {
        self.path.join("keyring.json")
    }

    fn record_path(&self) -> PathBuf {
        self.path.join("seen-buckets.json")
    }

    fn read_record(&self) -> io::Result<Option<Vec<u8>>> {
        match fs::read(self.record_path()) {
            Err(error) if error.kind() == io::ErrorKind::NotFound => Ok(None),
            read => read.map(Some),
        }
    }

    fn keys_path(&self) -> PathBuf {
        self.path.join("keys")
    }

    fn key_path(&self, id: &str) -> PathBuf {
        self.keys_path().join(format!("{id}.json"))
    }

    /// Takes the folder's lock, which is held until the file is dropped.
    fn lock(&self) -> io::Result<File> {
        let file = File::options().create(true).truncate(false).write(true).open(self.path.join(".lock"))?;
        file.lock().map(|()| file)
    }

    fn write_ring(&self, ring: &KeyRing) -> anyhow::Result<()> {
        Ok(files::write_private(&self.ring_path(), ring.to_json()?.expose_secret().as_bytes())?)
    }

    fn parse_ring(&self, bytes: &[u8]) -> anyhow::Result<KeyRing> {
        KeyRing::parse(bytes).map_err(|cause| anyhow::anyhow!("{}: {cause}", self.ring_path().display()))
    }

    pub(super) fn ensure_ring(&self) -> anyhow::Result<()> {
        let ensure = || {
            files::create_private_folder(&self.keys_path())?;
            let _lock = self.lock()?;
            if self.ring_path().try_exists()? { Ok(()) } else { self.write_ring(&KeyRing::generate(now())?) }
        };
        ensure().with_context(|| format!("cannot set up --state-dir {}", self.path.display()))
    }

    /// Returns the new key's id.
    pub fn rotate_ring(&self, ends: Rotation) -> anyhow::Result<u32> {
        anyhow::ensure!(self.ring_path().exists(), "there is no key ring at {}", self.ring_path().display());
        let _lock = self.lock().context("cannot lock the state folder")?;
        let ring = self.parse_ring(&files::read(&self.ring_path())?)?.rotated(ends, now())?;
        self.write_ring(&ring).map(|()| ring.current_id())
    }

    /// A damaged file is no key, and stays where it is.
    fn read_key(path: &Path) -> Option<StoredKey> {
        let key: StoredKey = serde_json::from_slice(&fs::read(path).ok()?).ok()?;
        (path.file_stem()? == key.id.as_str())
            .then(|| StoredKey { revision: sha256_text(key.sealed.as_bytes()), ..key })
    }

    fn keys(&self) -> io::Result<Vec<StoredKey>> {
        match files::walk(&self.keys_path(), files::is_manifest) {
            Err(error) if error.kind() == io::ErrorKind::NotFound => Ok(Vec::new()),
            found => Ok(found?.iter().filter_map(|path| Self::read_key(path)).collect()),
        }
    }

    fn write_key(&self, key: &StoredKey) -> io::Result<()> {
        files::create_private_folder(&self.keys_path())?;
        files::write_private(&self.key_path(&key.id), &serde_json::to_vec_pretty(key)?)
    }

    pub(super) fn loader(&self, services: Arc<Services>) -> Loader {
        Loader { state: self.clone(), services, record: None, ring: String::new(), keys: HashMap::new() }
    }

    /// `work` gives `None` when what it came for has changed.
    fn locked<T: Send + 'static>(
        &self,
        work: impl FnOnce(&Self) -> io::Result<Option<T>> + Send + 'static,
    ) -> BoxFuture<'static, Result<T, KeyStorageError>> {
        let state = self.clone();
        Box::pin(async move {
            let done = tokio::task::spawn_blocking(move || state.lock().and_then(|_lock| work(&state))).await;
            done.map_err(io::Error::other)
                .flatten()
                .map_err(|error| KeyStorageError::Failed(error.to_string()))?
                .ok_or(KeyStorageError::Changed)
        })
    }
}

/// A loader passes changes in the state folder on. It remembers what it has passed on, and secrets by their hashes.
pub(super) struct Loader {
    state: StateDir,
    services: Arc<Services>,
    record: Option<Result<Option<Vec<u8>>, String>>,
    ring: String,
    keys: HashMap<String, String>,
}

impl Loader {
    fn load_record(&mut self) {
        let read = self.state.read_record().map_err(|error| error.to_string());
        if self.record.as_ref() == Some(&read) {
            return;
        }
        let record = match self.record.insert(read) {
            Ok(bytes) => bytes.as_deref().map(Record::of).unwrap_or_default(),
            Err(cause) => Record::Unreadable(cause.clone()),
        };
        self.services.replica.apply(Update::Record(record), &self.services.metrics);
    }

    pub fn load(&mut self) -> anyhow::Result<()> {
        self.load_record();
        let keys = self.state.keys().context("cannot read the access keys")?;
        let mut previous = std::mem::take(&mut self.keys);
        for key in keys {
            if previous.remove(&key.id).as_ref() != Some(&key.revision) {
                self.services.replica.apply(
                    Update::AccessKey { id: key.id.clone(), sealed: Some(key.sealed.into()) },
                    &self.services.metrics,
                );
            }
            self.keys.insert(key.id, key.revision);
        }
        for id in previous.into_keys() {
            self.services.replica.apply(Update::AccessKey { id, sealed: None }, &self.services.metrics);
        }
        let bytes = files::read(&self.state.ring_path())?;
        if std::mem::replace(&mut self.ring, sha256_text(&bytes)) != self.ring {
            self.services.replica.apply(Update::KeyRing(self.state.parse_ring(&bytes)?), &self.services.metrics);
        }
        Ok(())
    }
}

impl RecordStorage for StateDir {
    fn update(&self, change: Change) -> BoxFuture<'_, Result<(), String>> {
        let updated = self.locked(move |state| {
            let changed = changed_record(state.read_record()?.as_deref(), &change).map_err(io::Error::other)?;
            changed.map_or(Ok(()), |text| files::write_private(&state.record_path(), text.as_bytes())).map(Some)
        });
        Box::pin(async move { updated.await.map_err(|error| error.to_string()) })
    }
}

impl KeyStorage for StateDir {
    fn list<'a>(&'a self, owner: &'a str) -> BoxFuture<'a, Result<Vec<StoredKey>, KeyStorageError>> {
        let owner = owner.to_owned();
        self.locked(move |state| Ok(Some(state.keys()?.into_iter().filter(|key| key.owner == owner).collect())))
    }

    fn create<'a>(&'a self, key: &'a StoredKey) -> BoxFuture<'a, Result<(), KeyStorageError>> {
        let key = key.clone();
        self.locked(move |state| state.write_key(&key).map(Some))
    }

    fn replace<'a>(&'a self, key: &'a StoredKey) -> BoxFuture<'a, Result<(), KeyStorageError>> {
        let key = key.clone();
        self.locked(move |state| {
            let current = Self::read_key(&state.key_path(&key.id)).filter(|current| current.revision == key.revision);
            current.map(|_| state.write_key(&key)).transpose()
        })
    }

    fn delete<'a>(&'a self, id: &'a str) -> BoxFuture<'a, Result<(), KeyStorageError>> {
        let path = self.key_path(id);
        self.locked(move |state| match fs::remove_file(path) {
            Err(error) if error.kind() != io::ErrorKind::NotFound => Err(error),
            _ => files::sync_folder(&state.keys_path()).map(Some),
        })
    }
}
