//! Choosing a bucket's store, which nothing else does.

use std::future::ready;
use std::sync::{Arc, LazyLock};
use std::time::Instant;

use bytes::Bytes;
use futures_util::future::BoxFuture;
use http::{Method, Response, StatusCode};

use crate::net::Reply;
use crate::operations::{Operation, Scope};
use crate::plan::not_at_its_store;
use crate::quirks::{Extent, Guards, Lookup, StoreKind, StoreRequest, StoreView, has_error_code};
use crate::replica::Config;
use crate::resources::{DEFAULT_REGION, DEFAULT_STORE};
use crate::s3::classify::Call;
use crate::s3::{ErrorCode, S3Error};
use crate::snapshot::Route;
use crate::store::{ERROR_BYTES, Store};

/// Where one bucket's requests go, under one configuration.
#[derive(Clone, Copy)]
pub struct Routed<'a> {
    pub route: Route<'a>,
    store: Result<&'a Arc<Store>, NoStore>,
}

/// The stores of one request.
pub struct Stores<'a> {
    pub config: &'a Config,
    pub target: Routed<'a>,
    /// Only a copy has a source.
    source: Option<Routed<'a>>,
}

impl<'a> Stores<'a> {
    pub fn of(config: &'a Config, call: &Call) -> Self {
        let source = call.source.as_ref().map(|source| Routed::new(config, &source.bucket));
        Self { config, target: Routed::new(config, &call.target.bucket), source }
    }

    pub fn source(&self) -> &Routed<'a> {
        self.source.as_ref().unwrap_or(&self.target)
    }

    /// Gives the store of a copy's source, unless it is the target's.
    pub fn other_source(&self) -> Option<StoreView<'_>> {
        self.source.as_ref().filter(|source| !source.has_same_store(&self.target)).map(Routed::view)
    }

    pub fn is_only_store(&self) -> bool {
        self.config.snapshot.routes.is_empty() && self.target.store.is_ok()
    }

    pub fn are_declared(&self) -> bool {
        [&self.target, self.source()].iter().all(|routed| matches!(routed.route, Route::Declared(_)))
    }

    /// Waits until the stores have said what they are. A list of buckets needs no default store.
    pub async fn recognize(&self, scope: Scope) -> Result<(), S3Error> {
        if scope == Scope::Service && matches!(self.target.store, Err(NoStore::NoDefault)) {
            return Ok(());
        }
        for routed in std::iter::once(&self.target).chain(&self.source) {
            routed.store()?.recognize().await?;
        }
        Ok(())
    }
}

#[derive(Clone, Copy)]
enum NoStore {
    /// No Bucket names the bucket, and there is no default store.
    NoDefault,
    InDoubt(&'static str),
}

impl<'a> Routed<'a> {
    pub fn new(config: &'a Config, bucket: &str) -> Self {
        let route = config.snapshot.routes.of(bucket);
        let store = match (route.store().and_then(|name| config.stores.get(name)), route) {
            (Some(open), _) => Ok(&open.store),
            (None, Route::InDoubt(why)) => Err(NoStore::InDoubt(why)),
            (None, Route::Undeclared) if config.snapshot.inputs.lacks_store(DEFAULT_STORE) => Err(NoStore::NoDefault),
            (None, Route::Declared(_)) => Err(NoStore::InDoubt("its Bucket's Store is missing or invalid")),
            (None, _) => Err(NoStore::InDoubt("the Store called default is missing or invalid")),
        };
        Self { route, store }
    }

    pub fn store(&self) -> Result<&'a Arc<Store>, S3Error> {
        self.store.map_err(NoStore::error)
    }

    fn has_same_store(&self, other: &Self) -> bool {
        matches!((self.store, other.store), (Ok(own), Ok(other)) if Arc::ptr_eq(own, other))
    }

    /// A request that has no store is decided all the same, so that only a caller who is allowed learns why.
    pub fn view(&self) -> StoreView<'_> {
        // Nothing is sent, so the kind with the fewest guards will do.
        static NO_GUARDS: LazyLock<Guards> = LazyLock::new(|| Guards::new(StoreKind::Aws, false));
        match &self.store {
            Ok(store) => store.view(),
            Err(cause) => StoreView { guards: &NO_GUARDS, lookup: cause, region: DEFAULT_REGION, now: Instant::now() },
        }
    }
}

impl NoStore {
    fn error(self) -> S3Error {
        match self {
            Self::NoDefault => S3Error::no_such_bucket(),
            Self::InDoubt(why) => {
                ErrorCode::Unavailable.because(format!("the bucket has no store for now, since {why}"))
            }
        }
    }
}

impl Lookup for NoStore {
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
