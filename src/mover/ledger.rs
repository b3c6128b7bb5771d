//! What a mover needs of the cluster.

use std::collections::BTreeMap;

use futures_util::future::BoxFuture;

use crate::moves::{Epoch, MoveRecord};

#[derive(Clone)]
pub struct Stored {
    pub record: MoveRecord,
    pub revision: String,
}

/// One replica's Lease.
pub struct Registration {
    pub name: String,
    pub uid: String,
    /// It changes with each renewal.
    pub revision: String,
    /// The Lease belongs to this Pod, if its replica runs in one.
    pub pod: Option<String>,
    pub acknowledged: BTreeMap<String, Epoch>,
}

pub type Asked<'a, T> = BoxFuture<'a, Result<T, String>>;

/// Every reading is of the present state, and never from a cache.
pub trait Ledger: Send + Sync {
    fn read<'a>(&'a self, bucket: &'a str) -> Asked<'a, Option<Stored>>;

    /// Replaces that revision, or with none creates the record. Gives the new revision, or `None` if someone else has
    /// written meanwhile.
    fn write<'a>(
        &'a self,
        bucket: &'a str,
        record: &'a MoveRecord,
        revision: Option<&'a str>,
    ) -> Asked<'a, Option<String>>;

    /// Deletes that revision, and no other.
    fn delete<'a>(&'a self, bucket: &'a str, revision: &'a str) -> Asked<'a, ()>;

    fn registrations(&self) -> Asked<'_, Vec<Registration>>;

    /// Names the installation's Pods that have not ended.
    fn pods(&self) -> Asked<'_, Vec<String>>;
}
