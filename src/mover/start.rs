//! The checks before a move, and its first markers.

use http::{HeaderMap, Method};

use super::halt::{Halt, Tried, at, require_definite};
use super::job::Job;
use crate::manager::Calls;
use crate::moves::{Marker, Mode, MoveRecord, Role};
use crate::resources::MoveSpec;
use crate::s3::names::S3Path;
use crate::store::{Lister, Store};
use crate::text::quote;

/// Gives a number above `earlier`. It follows the clock, so it is also above those that a restored etcd has forgotten.
pub fn number_after(earlier: u64) -> u64 {
    let milliseconds = jiff::Timestamp::now().as_millisecond().unsigned_abs();
    milliseconds.max(earlier.saturating_add(1))
}

fn latest(markers: &[Marker]) -> Option<Role> {
    Marker::decisive(markers.iter().copied()).map(|marker| marker.role)
}

impl Job {
    /// Gives the first record of a move that may begin.
    pub async fn start(&self, spec: &MoveSpec) -> Tried<MoveRecord> {
        let (source, target) = (&*self.source, &*self.target);
        // Another leader's move must wait until this one has stopped changing the target.
        let _ticket = self.common.services.replica.gates.enter(&self.bucket).map_err(|_| Halt::Superseded)?;
        self.refuse_unregistered_pods().await?;
        if !self.calls(source).exists().await? {
            return Err(Halt::failed(format!("the bucket is not at Store {}", quote(&source.name))));
        }
        let settings = self.read_settings().await?;
        let (at_source, at_target) = (self.markers_at(source).await?, self.markers_at(target).await?);
        if latest(&at_source).is_some_and(|role| role != Role::Live) {
            // This replica has yet to hear of another leader's switch.
            source.markers.doubt();
            return Err(Halt::failed(format!("Store {} has only an earlier copy of the bucket", quote(&source.name))));
        }
        let exists = self.calls(target).exists().await?;
        let reuses_target = exists && !self.is_target_empty().await?;
        if reuses_target {
            self.check_reuse(spec, &at_target)?;
        }
        self.refuse_losses(settings.lost())?;

        let serial = number_after(at_source.iter().chain(&at_target).map(|marker| marker.serial).max().unwrap_or(0));
        open_work_bucket(source).await?;
        self.mark(source, serial, Role::Outgoing).await?;
        let prepare_target = async {
            self.refuse_same_store(serial).await?;
            open_work_bucket(target).await?;
            if !exists {
                self.calls(target).create(settings.has_lock()).await?;
            }
            self.try_settings(&settings).await?;
            self.mark(target, serial, Role::Incoming).await
        };
        if let Err(halt) = prepare_target.await {
            self.unmark_source(serial).await?;
            return Err(halt);
        }
        Ok(MoveRecord {
            serial,
            from: source.name.to_string(),
            to: target.name.to_string(),
            mode: Mode::Journaling,
            epoch: serial,
            max_pause_seconds: spec.max_pause().as_secs(),
            members: Default::default(),
            reuses_target,
            left_behind: spec.leave_behind.clone(),
            has_copied_all: false,
            cursor: None,
            copied: Default::default(),
        })
    }

    /// A release that knows no moves has no Lease, and would write past the journal.
    pub async fn refuse_unregistered_pods(&self) -> Tried {
        let ledger = &self.common.ledger;
        let mut pods = ledger.pods().await.map_err(Halt::failed)?;
        let registrations = ledger.registrations().await.map_err(Halt::failed)?;
        pods.retain(|pod| registrations.iter().all(|each| each.pod.as_ref() != Some(pod)));
        let Some(pod) = pods.first() else { return Ok(()) };
        Err(Halt::failed(format!(
            "Pod {} has not registered, so it is starting or runs a release that knows no moves",
            quote(pod)
        )))
    }

    async fn is_target_empty(&self) -> Tried<bool> {
        Ok(Lister::new(&self.target, &self.bucket, "").first().await.map_err(at(&self.target))?.is_empty())
    }

    fn check_reuse(&self, spec: &MoveSpec, markers: &[Marker]) -> Tried {
        let has = |what: &str| format!("Store {} has {what}", quote(&self.target.name));
        match latest(markers) {
            Some(Role::Stale | Role::Incoming) if spec.reuse_target => Ok(()),
            Some(Role::Stale | Role::Incoming) => Err(Halt::refused(
                has("an earlier copy of the bucket"),
                "set spec.move.reuseTarget to make that copy match, deletes included",
            )),
            _ => Err(Halt::refused(
                has("a bucket of this name that is not empty, and is no copy made by a move"),
                "empty it there, or move to another store",
            )),
        }
    }

    /// Two Stores may reach one bucket by different addresses. A copier would then undo callers' writes.
    async fn refuse_same_store(&self, serial: u64) -> Tried {
        let marker = self.marker_path(&self.source, serial, Role::Outgoing);
        let answer = self.target.view().ask(Method::GET, &marker, &[]).await.map_err(at(&self.target))?;
        require_definite(&self.target, "to look for the source's marker", &answer)?;
        if answer.status().is_success() || self.source.is_same_as(&self.target) {
            return Err(Halt::refused("the two Stores are one and the same store", "change spec.store instead"));
        }
        Ok(())
    }

    /// Reads the bucket's markers as they are now.
    pub async fn markers_at(&self, store: &Store) -> Tried<Vec<Marker>> {
        store.recognize().await.map_err(at(store))?;
        if !store.owns_work_bucket().await.map_err(at(store))? {
            return Ok(Vec::new());
        }
        let found = store.list_markers(&format!("{}/", self.bucket)).await.map_err(at(store))?;
        if found.iter().any(|(_, marker)| marker.role == Role::Unknown) {
            return Err(Halt::refused("a later release has moved this bucket", "upgrade bucketpass"));
        }
        Ok(found.into_iter().map(|(_, marker)| marker).collect())
    }

    /// A switch to a store that is down would take the bucket down with it.
    pub async fn require_target(&self, serial: u64) -> Tried {
        let marker = self.marker_path(&self.target, serial, Role::Incoming);
        let answer = self.target.view().ask(Method::HEAD, &marker, &[]).await.map_err(at(&self.target))?;
        if answer.status().is_success() && self.calls(&self.target).exists().await? {
            return Ok(());
        }
        Err(Halt::failed(format!("Store {} does not show the copy or its marker", quote(&self.target.name))))
    }

    fn marker_path(&self, store: &Store, serial: u64, role: Role) -> S3Path {
        S3Path::bucket(&store.work_bucket).join(&Marker::key(&self.bucket, serial, role))
    }

    pub async fn mark(&self, store: &Store, serial: u64, role: Role) -> Tried {
        store.put_work_object(Marker::key(&self.bucket, serial, role), "".into()).await.map_err(at(store))
    }

    pub async fn unmark_source(&self, serial: u64) -> Tried {
        let store = &self.source;
        let path = self.marker_path(store, serial, Role::Outgoing);
        let answer = store.call(Method::DELETE, &path, &[], HeaderMap::new(), "".into()).await.map_err(at(store))?;
        if answer.status().is_success() {
            Ok(())
        } else {
            Err(Halt::answered(store, "to delete from the work bucket", &answer))
        }
    }
}

/// Replicas believe only a work bucket that the store lists as their key's own.
async fn open_work_bucket(store: &Store) -> Tried {
    if store.owns_work_bucket().await.map_err(at(store))? {
        return Ok(());
    }
    let created = Calls { store, bucket: &store.work_bucket }.create(false).await;
    if store.owns_work_bucket().await.map_err(at(store))? {
        return Ok(());
    }
    let cause =
        created.err().map_or("it is not in the key's list of buckets".into(), |problem| problem.finding.message);
    Err(Halt::refused(
        format!(
            "the gateway's key does not own the work bucket {} at Store {}: {cause}",
            quote(&store.work_bucket),
            quote(&store.name)
        ),
        "give the key that bucket and the right to list buckets, or name another in the Store's workBucket",
    ))
}
