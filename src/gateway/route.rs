//! Choosing a bucket's store, which nothing else does.

use std::future::ready;
use std::sync::{Arc, LazyLock};
use std::time::Instant;

use bytes::Bytes;
use futures_util::future::BoxFuture;
use http::{Method, Response, StatusCode};

use crate::net::Reply;
use crate::operations::{Operation, Scope};
use crate::plan::{check_call, not_at_its_store};
use crate::quirks::{Extent, Guards, Lookup, StoreKind, StoreRequest, StoreView, has_error_code};
use crate::replica::{Config, Location, NoStore};
use crate::resources::DEFAULT_REGION;
use crate::s3::classify::Call;
use crate::s3::{ErrorCode, S3Error};
use crate::signature::Verified;
use crate::snapshot::Route;
use crate::store::{ERROR_BYTES, Store, WatchedStore};

/// Where one bucket's requests go, under one configuration.
#[derive(Clone, Copy)]
pub struct Routed<'a> {
    pub route: Route<'a>,
    store: Result<&'a Arc<Store>, Absent<'a>>,
    pub is_by_move: bool,
}

/// The stores of one request.
pub struct Stores<'a> {
    pub config: &'a Config,
    pub target: Routed<'a>,
    /// Only a copy has a source.
    source: Option<Routed<'a>>,
    /// A store did not give its markers, or did not say what it is.
    failure: Option<Box<S3Error>>,
}

impl<'a> Stores<'a> {
    pub fn of(config: &'a Config, call: &Call) -> Self {
        let source = call.source.as_ref().map(|source| Routed::new(config, &source.bucket));
        Self { config, target: Routed::new(config, &call.target.bucket), source, failure: None }
    }

    fn all(&self) -> impl Iterator<Item = &Routed<'a>> {
        std::iter::once(&self.target).chain(&self.source)
    }

    /// Whether nothing need be asked of any store before they are used.
    pub fn are_ready(&self) -> bool {
        self.all().all(|routed| match routed.store {
            Ok(store) => store.guards.capabilities.is_settled(),
            Err(Absent(cause)) => matches!(cause, NoStore::NoDefault | NoStore::InDoubt(_)),
        })
    }

    /// Reads the markers, chooses the stores again, and waits until they have said what they are.
    pub async fn make_ready(&mut self, call: &Call) {
        let mut failure = None;
        for path in call.paths() {
            failure = failure.or(self.config.read_markers_for(&path.bucket).await.err());
        }
        *self = Self::of(self.config, call);
        for store in self.all().filter_map(|routed| routed.store.ok()).collect::<Vec<_>>() {
            if failure.is_none() {
                failure = store.recognize().await.err();
            }
        }
        self.failure = failure.map(Box::new);
    }

    /// Refuses a call that lacks a store. A list of buckets needs no default store.
    pub fn require(&self, call: &Call) -> Result<(), S3Error> {
        match (&self.failure, self.target.store) {
            (Some(failure), _) => Err(S3Error::clone(failure)),
            (None, Err(Absent(NoStore::NoDefault))) if call.operation.scope == Scope::Service => Ok(()),
            _ => self.all().try_for_each(|routed| routed.store().map(drop)),
        }
    }

    pub fn has_failed(&self) -> bool {
        self.failure.is_some()
    }

    pub fn fail(&mut self, error: S3Error) {
        self.failure.get_or_insert(Box::new(error));
    }

    /// Whether no move has changed them since they were chosen.
    pub fn are_current(&self, call: &Call) -> bool {
        self.all()
            .zip(call.paths())
            .all(|(routed, path)| routed.has_same_store(&Routed::new(self.config, &path.bucket)))
    }

    /// Refuses a call that no policy could allow at these stores.
    pub fn check(&self, call: &Call, signature: &Verified<'_>) -> Result<(), S3Error> {
        if call.paths().any(|path| self.config.stores.is_work_bucket(&path.bucket)) {
            return Err(S3Error::denied("bucketpass keeps this bucket for moves, and no caller can reach it"));
        }
        // Policies tell bucket names apart by case, and a store on some file systems does not.
        if let Some(trail) = &self.config.snapshot.inputs.settings.audit_bucket
            && call.paths().any(|path| path.bucket != *trail && path.bucket.eq_ignore_ascii_case(trail))
        {
            return Err(S3Error::denied("a store may take this name for that of the audit trail's bucket"));
        }
        check_call(call, signature, self.target.guards(), self.source().guards())
    }

    pub fn source(&self) -> &Routed<'a> {
        self.source.as_ref().unwrap_or(&self.target)
    }

    /// Gives the store of a copy's source, unless it is the target's.
    pub fn other_source(&self) -> Option<StoreView<'_>> {
        self.source.as_ref().filter(|source| !source.has_same_store(&self.target)).map(Routed::view)
    }

    pub fn is_only_store(&self) -> bool {
        let has_no_moves = |open: &Arc<WatchedStore>| !open.store.markers.so_far().has_work_bucket;
        self.config.snapshot.routes.is_empty()
            && self.target.store.is_ok()
            && self.config.stores.all().all(has_no_moves)
    }

    pub fn are_declared(&self) -> bool {
        [&self.target, self.source()].iter().all(|routed| matches!(routed.route, Route::Declared(_)))
    }
}

#[derive(Clone, Copy)]
struct Absent<'a>(NoStore<'a>);

impl<'a> Routed<'a> {
    pub fn new(config: &'a Config, bucket: &str) -> Self {
        let route = config.snapshot.routes.of(bucket);
        let located = config.locate(bucket, route).map_err(Absent);
        let is_by_move = located.is_ok_and(|location| location.is_by_move);
        Self { route, store: located.map(|Location { open, .. }| &open.store), is_by_move }
    }

    pub fn store(&self) -> Result<&'a Arc<Store>, S3Error> {
        self.store.map_err(Absent::error)
    }

    fn has_same_store(&self, other: &Self) -> bool {
        matches!((self.store, other.store), (Ok(own), Ok(other)) if Arc::ptr_eq(own, other))
    }

    fn guards(&self) -> &'a Guards {
        // Nothing is sent without a store, so the kind with the fewest guards will do.
        static NO_GUARDS: LazyLock<Guards> = LazyLock::new(|| Guards::new(StoreKind::Aws, false));
        self.store.map_or_else(|_| &*NO_GUARDS, |store| &store.guards)
    }

    /// A request that has no store is decided all the same, so that only a caller who is allowed learns why.
    pub fn view(&self) -> StoreView<'_> {
        match &self.store {
            Ok(store) => store.view(),
            Err(cause) => {
                StoreView { guards: self.guards(), lookup: cause, region: DEFAULT_REGION, now: Instant::now() }
            }
        }
    }
}

impl Absent<'_> {
    fn error(self) -> S3Error {
        let why = match self.0 {
            NoStore::NoDefault => return S3Error::no_such_bucket(),
            NoStore::InDoubt(why) | NoStore::Displaced(why) => why,
            NoStore::Unread(_) => "its store has yet to say whether it has moved",
        };
        ErrorCode::Unavailable.because(format!("the bucket has no store for now, since {why}"))
    }
}

impl Lookup for Absent<'_> {
    fn read(&self, _: StoreRequest, _: Extent) -> BoxFuture<'_, Result<Response<Bytes>, S3Error>> {
        Box::pin(ready(Err(self.error())))
    }

    fn pause(&self) -> BoxFuture<'_, ()> {
        Box::pin(tokio::task::coop::consume_budget())
    }
}

pub fn is_not_found(served: &Result<Reply, S3Error>) -> bool {
    served.as_ref().map_or_else(|error| error.code.status(), Reply::status) == StatusCode::NOT_FOUND
}

/// Turns `NoSuchBucket` into 503, for a declared bucket. A client that heard it would take its data for deleted.
pub async fn hide_absence(operation: &Operation, served: Result<Reply, S3Error>) -> Result<Reply, S3Error> {
    let mut reply =
        served.map_err(|error| if error.code == ErrorCode::NoSuchBucket { not_at_its_store() } else { error })?;
    let body = reply.body_mut().peek(ERROR_BYTES).await.unwrap_or_default();
    let is_head_of_bucket = operation.scope == Scope::Bucket && operation.method == Method::HEAD;
    if is_head_of_bucket || has_error_code(&body, ErrorCode::NoSuchBucket.name()) {
        Err(not_at_its_store())
    } else {
        Ok(reply)
    }
}
