//! All that stays the same during one try at a move.

use std::sync::Arc;
use std::time::Duration;

use tokio::sync::Semaphore;

use super::halt::{Halt, Tried};
use super::ledger::Ledger;
use super::progress::Progress;
use crate::manager::Calls;
use crate::replica::Config;
use crate::resources::{Loss, MoveSpec};
use crate::s3::names::S3Path;
use crate::services::Services;
use crate::snapshot::{Bucket, Entry};
use crate::store::Store;
use crate::text::quote;

/// What all of a leader's moves have in common.
pub struct Common {
    pub services: Arc<Services>,
    pub ledger: Box<dyn Ledger>,
    /// While a move only follows, it compares the listings this often.
    pub interval: Duration,
    /// The switch does not wait for a multipart upload that has been idle this long.
    pub upload_idle_time: Duration,
    /// A move holds a permit while it makes its first copy.
    pub first_copies: Semaphore,
}

pub struct Job {
    pub common: Arc<Common>,
    pub progress: Arc<Progress>,
    pub bucket: Arc<str>,
    pub source: Arc<Store>,
    pub target: Arc<Store>,
    /// A move that has switched is finished even if its Bucket is gone.
    pub entry: Option<Arc<Entry<Bucket>>>,
}

impl Job {
    pub fn store_named(config: &Config, name: &str) -> Tried<Arc<Store>> {
        let store = config.stores.get(name).map(|open| open.store.clone());
        store.ok_or_else(|| Halt::failed(format!("Store {} is missing or invalid", quote(name))))
    }

    pub fn declared(&self) -> Option<&Bucket> {
        self.entry.as_ref()?.parsed.as_ref().ok()
    }

    pub fn spec(&self) -> Option<&MoveSpec> {
        self.declared()?.spec.moving.as_ref()
    }

    pub fn may_lose(&self, loss: Loss) -> bool {
        self.spec().is_some_and(|spec| spec.leave_behind.contains(&loss))
    }

    pub fn allow_loss(&self, loss: Loss, message: impl Into<String>) -> Tried {
        if self.may_lose(loss) { Ok(()) } else { Err(Halt::loses(loss, message)) }
    }

    pub fn path(&self, key: &str) -> S3Path {
        S3Path { bucket: self.bucket.to_string(), key: key.into(), version: None }
    }

    pub fn calls<'a>(&'a self, store: &'a Store) -> Calls<'a> {
        Calls { store, bucket: &self.bucket }
    }

    /// Ends the try if the Bucket or one of its Stores has changed.
    pub fn check_current(&self) -> Tried {
        let config = self.common.services.replica.config().unwrap_or_default();
        let has =
            |store: &Arc<Store>| config.stores.get(&store.name).is_some_and(|open| Arc::ptr_eq(&open.store, store));
        let has_entry =
            config.snapshot.routes.admins_holder(&self.bucket).map(Arc::as_ptr) == self.entry.as_ref().map(Arc::as_ptr);
        if has_entry && has(&self.source) && has(&self.target) { Ok(()) } else { Err(Halt::Superseded) }
    }
}
