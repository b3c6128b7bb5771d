//! The events that the operator's state is told, and the effects that it asks for in return.

use std::collections::BTreeSet;
use std::sync::Arc;

use k8s_openapi::api::core::v1::{ConfigMap, Namespace, Secret};
use kube::api::ObjectMeta;
use secrecy::SecretSlice;

use super::batch::{Batch, Progress, Write};
use super::feed::Feed;
use super::object::Object;
use super::observed::Id;
use crate::replica::Update;
use crate::resources::Kind;
use crate::snapshot::Item;
use crate::text::Finding;

/// An object that a list or a watch has brought.
pub(super) enum Watched {
    Resource(Kind, Object),
    Secret(Secret),
    ConfigMap(ConfigMap),
    Namespace(Namespace),
}

impl Watched {
    pub fn metadata(&self) -> &ObjectMeta {
        match self {
            Self::Resource(_, object) => &object.metadata,
            Self::Secret(secret) => &secret.metadata,
            Self::ConfigMap(config_map) => &config_map.metadata,
            Self::Namespace(namespace) => &namespace.metadata,
        }
    }
}

pub(super) enum Event {
    /// A list has begun. Each of its objects follows as `Applied`, and then comes `Listed`.
    ListStarted(Feed),
    Applied(Feed, Box<Watched>),
    /// The object of this full name was deleted.
    Deleted(Feed, String),
    Listed(Feed),
    /// A list or a watch failed. A feed is unavailable when its CRD, or the right to list it, is missing.
    WatchFailed {
        feed: Feed,
        is_unavailable: bool,
    },
    /// A team's resource has been fetched and compiled.
    Fetched {
        id: Id,
        fingerprint: String,
        item: Item,
    },
    /// A round of fetches has ended, however each went.
    FetchesDone,
    KeyRingAttempted {
        succeeded: bool,
    },
    /// A provider's keys were fetched or a store was checked, and the outcome may change its status.
    HealthChanged,
    /// The manager has new reports, on the admin's Buckets and on those of these teams.
    BucketsVisited(BTreeSet<Arc<str>>),
    /// This replica has taken or lost the Lease.
    Leading(bool),
    /// The leader's timer for the CRDs has fired.
    CrdCheckDue,
    /// Each CRD that could be read comes with a warning if it is outdated.
    CrdsChecked(Vec<(Kind, Option<Finding>)>),
    StatusWritten {
        write: Box<Write>,
        resource_version: String,
    },
    BatchDone(Progress),
    /// It is time to act on the events so far. Ticks are spaced, so a large apply costs a few snapshots and not one for
    /// each resource.
    Tick,
}

/// Effects are to be carried out in order: a batch is judged by the snapshot that comes before it.
pub(super) enum Effect {
    Watch(Feed),
    CountWatchError,
    ReadMoves,
    Update(Update),
    LoadWebhookCertificates(SecretSlice<u8>),
    /// This is answered by `KeyRingAttempted`.
    CreateKeyRing,
    /// Each resource comes with the fingerprint that the watch last showed.
    /// This is answered by a `Fetched` for each success, and then by `FetchesDone`.
    Fetch(Vec<(Id, String)>),
    StartLeading,
    StopLeading,
    /// This is answered by `CrdsChecked`.
    CheckCrds(Vec<Kind>),
    /// This is answered by a `StatusWritten` for each success, and then by `BatchDone`.
    WriteStatuses(Batch),
}
