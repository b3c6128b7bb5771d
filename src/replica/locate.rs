//! Which store has a bucket now. The resources say where it should be, and a move or its markers may know better.

use std::sync::Arc;

use futures_util::future::join_all;

use super::Config;
use crate::moves::{Marker, Role};
use crate::resources::DEFAULT_STORE;
use crate::s3::S3Error;
use crate::snapshot::Route;
use crate::store::{Store, WatchedStore};

#[derive(Clone, Copy)]
pub struct Location<'a> {
    pub open: &'a Arc<WatchedStore>,
    /// A move is under way, or has brought the bucket here.
    pub is_by_move: bool,
}

#[derive(Clone, Copy)]
pub enum NoStore<'a> {
    /// No Bucket names the bucket, and there is no default store.
    NoDefault,
    InDoubt(&'static str),
    /// Its store has only a stale or an unfinished copy.
    Displaced(&'static str),
    /// This store's markers must be read first.
    Unread(&'a Arc<Store>),
}

const MOVED: NoStore<'_> = NoStore::Displaced("it has moved away, and no Store that answers has it");
const UNFINISHED: NoStore<'_> = NoStore::Displaced("its store has only the unfinished copy of a move");
/// A restored etcd can bring back the record of a move that has finished.
const OUTDATED: NoStore<'_> = NoStore::InDoubt("the record of its move is older than the stores' markers");
const LATER: NoStore<'_> = NoStore::InDoubt("a later release has moved it, or the record of its move is damaged");

fn marker_at<'a>(open: &'a WatchedStore, bucket: &str) -> Result<Option<Marker>, NoStore<'a>> {
    open.store.markers.get().map(|markers| markers.of(bucket)).ok_or(NoStore::Unread(&open.store))
}

impl Config {
    pub fn locate(&self, bucket: &str, route: Route<'_>) -> Result<Location<'_>, NoStore<'_>> {
        if let Route::InDoubt(why) = route {
            return Err(NoStore::InDoubt(why));
        }
        if let Some(located) = self.by_move(bucket) {
            return located.map(|open| Location { open, is_by_move: true });
        }
        let moved = |open| Location { open, is_by_move: true };
        // This needs no answer from the source, which may have been switched off since.
        if let Route::Declared(declared) = route
            && let Some(target) = declared.spec.moving.as_ref().and_then(|moving| self.stores.get(&moving.to))
            && target.store.markers.so_far().of(bucket).is_some_and(|marker| marker.role == Role::Live)
        {
            return marker_at(target, bucket).map(|_| moved(target));
        }
        let own = route.store().and_then(|name| self.stores.get(name));
        let marker = own.map(|own| marker_at(own, bucket)).transpose()?.flatten();
        match (own, marker.map(|marker| (marker.role, marker.serial))) {
            (Some(own), Some((Role::Live, _))) => Ok(moved(own)),
            (_, Some((Role::Stale, serial))) => self.live_copy(bucket, serial)?.map(moved).ok_or(MOVED),
            (_, Some((Role::Incoming, _))) => self.live_copy(bucket, 0)?.map(moved).ok_or(UNFINISHED),
            (_, Some(_)) => Err(LATER),
            _ if !matches!(route, Route::Declared(_))
                && let Some(live) = self.live_copy(bucket, 0)? =>
            {
                Ok(moved(live))
            }
            (Some(open), None) => Ok(Location { open, is_by_move: false }),
            (None, None) => Err(match route {
                Route::Undeclared if self.snapshot.inputs.lacks_store(DEFAULT_STORE) => NoStore::NoDefault,
                Route::Declared(_) => NoStore::InDoubt("its Bucket's Store is missing or invalid"),
                _ => NoStore::InDoubt("the Store called default is missing or invalid"),
            }),
        }
    }

    /// Gives the store that a move under way names.
    fn by_move(&self, bucket: &str) -> Option<Result<&Arc<WatchedStore>, NoStore<'_>>> {
        let gates = self.gates.all();
        let gate = gates.get(bucket)?;
        if gate.record.is_none() {
            return Some(Err(LATER));
        }
        let record = gate.under_way()?;
        if !self.gates.is_in_step(gate) {
            return Some(Err(NoStore::InDoubt("it is moving, and this replica cannot renew its Lease")));
        }
        let open = self
            .stores
            .get(record.store())
            .ok_or(NoStore::InDoubt("it is moving, and its Store is missing or invalid"));
        Some(open.and_then(|open| match marker_at(open, bucket)? {
            Some(Marker { role: Role::Stale | Role::Unknown, serial, .. }) if serial >= record.serial => Err(OUTDATED),
            _ => Ok(open),
        }))
    }

    /// Finds the store that the bucket last moved to, by a move of at least this serial. A store's `Live` can be
    /// believed by itself, since a move away from there marks that store first.
    fn live_copy(&self, bucket: &str, serial: u64) -> Result<Option<&Arc<WatchedStore>>, NoStore<'_>> {
        let each = self.stores.all().filter_map(|open| Some((open.store.markers.so_far().of(bucket)?, open)));
        let live = each.filter(|(marker, _)| marker.role == Role::Live && marker.serial >= serial);
        let latest = live.max_by_key(|(marker, _)| marker.serial);
        latest.map(|(_, open)| marker_at(open, bucket).map(|_| open)).transpose()
    }

    /// Reads the markers that it takes to locate the bucket.
    pub async fn read_markers_for(&self, bucket: &str) -> Result<(), S3Error> {
        let mut has_asked_all = false;
        loop {
            match self.locate(bucket, self.snapshot.routes.of(bucket)) {
                Err(NoStore::Unread(store)) => store.read_markers().await?,
                Err(NoStore::Displaced(_)) if !has_asked_all => {
                    let others = self.stores.all().filter(|open| open.health().error.is_none());
                    join_all(others.map(|open| open.store.read_markers())).await;
                    has_asked_all = true;
                }
                _ => return Ok(()),
            }
        }
    }

    /// Gives the name of the store that has the bucket, if that is known.
    pub fn store_of(&self, bucket: &str) -> Option<&str> {
        self.locate(bucket, self.snapshot.routes.of(bucket)).ok().map(|location| &*location.open.store.name)
    }
}
