//! A watcher lists one kind of object, watches it, and lists it again after any break. See "Efficient detection of
//! changes" in <https://kubernetes.io/docs/reference/using-api/api-concepts/>.
//!
//! kube's own watcher resumes from the last revision that it saw. After etcd is restored that revision lies in the
//! future, and the API server answers with silence, so a revocation would never arrive.

use std::fmt::Debug;
use std::sync::Arc;
use std::time::Duration;

use futures_util::StreamExt;
use kube::api::{ListParams, WatchEvent, WatchParams};
use kube::{Api, ResourceExt};
use serde::de::DeserializeOwned;
use tokio::time::Instant;

use super::call::{CallError, call, call_within};
use super::event::{Event, Watched};
use super::feed::Feed;
use super::{Operator, RETRY, object};
use crate::resources::Presence;
use crate::snapshot::ObjectKind;

/// A connection that dies silently is noticed only when the watch overruns this, and revocations wait that long.
const WATCH: Duration = Duration::from_secs(30);
/// A watch may end this far from its time and still count as unbroken.
const LATE: Duration = Duration::from_secs(4);
const EARLY: Duration = Duration::from_secs(1);
const PAGE_TIMEOUT: Duration = Duration::from_secs(30);
/// The pause stays short, since a revocation made just after an outage waits this long.
const LONGEST_PAUSE: Duration = Duration::from_secs(4);

pub(super) fn spawn(operator: Arc<Operator>, feed: Feed) {
    let cluster = operator.cluster.clone();
    match feed {
        Feed::Own(ObjectKind::Resource(kind)) => {
            Watcher::spawn(operator, feed, object::api(&cluster, kind, None), move |each| {
                Watched::Resource(kind, each)
            });
        }
        Feed::Teams(kind) => {
            Watcher::spawn(operator, feed, object::everywhere(&cluster, kind), move |each| {
                Watched::Resource(kind, each)
            });
        }
        Feed::Own(ObjectKind::Secret) => Watcher::spawn(operator, feed, cluster.api(), Watched::Secret),
        Feed::Own(ObjectKind::ConfigMap) => Watcher::spawn(operator, feed, cluster.api(), Watched::ConfigMap),
        Feed::Namespaces => Watcher::spawn(operator, feed, Api::all(cluster.client), Watched::Namespace),
    }
}

struct Watcher<K> {
    operator: Arc<Operator>,
    feed: Feed,
    api: Api<K>,
    wrap: Box<dyn Fn(K) -> Watched + Send + Sync>,
    /// The watcher waits this long before the next list.
    pause: Duration,
    last_error: String,
}

impl<K: kube::Resource + Clone + DeserializeOwned + Debug + Send + 'static> Watcher<K> {
    fn spawn(operator: Arc<Operator>, feed: Feed, api: Api<K>, wrap: impl Fn(K) -> Watched + Send + Sync + 'static) {
        let mut watcher = Self { operator, feed, api, wrap: Box::new(wrap), pause: RETRY, last_error: String::new() };
        tokio::spawn(async move {
            loop {
                if let Err(error) = watcher.list_and_watch().await
                    && !error.is_gone()
                {
                    watcher.report(&error).await;
                }
                tokio::time::sleep(watcher.pause).await;
                watcher.pause = LONGEST_PAUSE.min(watcher.pause * 2);
            }
        });
    }

    /// Returns when a watch ends before its time, as it does when the API server stops.
    async fn list_and_watch(&mut self) -> Result<(), CallError> {
        let mut revision = self.list().await?;
        loop {
            let began = Instant::now();
            let watched = tokio::time::timeout(WATCH + LATE, self.watch(&mut revision)).await;
            watched.map_err(|_| CallError::silence(WATCH + LATE))??;
            if began.elapsed() < WATCH - EARLY {
                return Ok(());
            }
            self.pause = RETRY;
            self.last_error.clear();
        }
    }

    fn field_selector(&self) -> Option<String> {
        self.feed.field_selector(&self.operator.cluster.namespace)
    }

    /// Gives the revision that the list is of.
    async fn list(&mut self) -> Result<String, CallError> {
        self.operator.send(Event::ListStarted(self.feed)).await;
        let mut params = ListParams {
            field_selector: self.field_selector(),
            limit: Some(self.feed.page_items()),
            ..ListParams::default()
        };
        loop {
            let page = call_within(PAGE_TIMEOUT, self.api.list(&params)).await?;
            for object in page.items {
                self.send_applied(object).await;
            }
            params.continue_token = page.metadata.continue_.filter(|token| !token.is_empty());
            if params.continue_token.is_none() {
                self.operator.send(Event::Listed(self.feed)).await;
                return Ok(page.metadata.resource_version.unwrap_or_default());
            }
        }
    }

    async fn watch(&mut self, revision: &mut String) -> Result<(), CallError> {
        let params = WatchParams { field_selector: self.field_selector(), ..WatchParams::default() };
        let params = params.timeout(WATCH.as_secs() as u32);
        let mut events = call(self.api.watch(&params, revision)).await?.boxed();
        while let Some(event) = events.next().await {
            match event? {
                WatchEvent::Added(object) | WatchEvent::Modified(object) => {
                    *revision = object.resource_version().unwrap_or_default();
                    self.send_applied(object).await;
                }
                WatchEvent::Deleted(object) => {
                    *revision = object.resource_version().unwrap_or_default();
                    self.operator.send(Event::Deleted(self.feed, self.feed.name_of(object.meta()))).await;
                }
                WatchEvent::Bookmark(bookmark) => *revision = bookmark.metadata.resource_version,
                WatchEvent::Error(status) => return Err(kube::Error::Api(status).into()),
            }
        }
        Ok(())
    }

    async fn send_applied(&self, object: K) {
        self.operator.send(Event::Applied(self.feed, Box::new((self.wrap)(object)))).await;
    }

    async fn report(&mut self, error: &CallError) {
        self.operator.send(Event::WatchFailed { feed: self.feed, is_unavailable: error.is_unavailable_kind() }).await;
        let message = error.to_string();
        if message != self.last_error {
            let hint =
                if error.is_not_found() { "; are the CRDs installed? `bucketpass crds` prints them" } else { "" };
            let kind = self.feed.kind();
            let is_done_without = error.is_unavailable_kind() && self.feed.presence() == Presence::Optional;
            let outcome =
                if is_done_without { format!("; until it works, no new {kind} is seen") } else { String::new() };
            tracing::warn!(kind, "the watch failed and is being retried: {message}{hint}{outcome}");
        }
        self.last_error = message;
    }
}
