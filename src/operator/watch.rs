//! Following one kind of object: list it, watch it, and list it again after any break.
//!
//! kube's own watcher resumes from the last revision that it saw. After etcd is restored that revision lies in the
//! future, and the API server answers with silence, so a revocation would never arrive.

use std::collections::HashSet;
use std::sync::Arc;
use std::time::Duration;

use futures_util::StreamExt;
use kube::api::{ListParams, WatchEvent, WatchParams};
use kube::{Api, ResourceExt};
use tokio::time::Instant;

use super::call::{CallError, call, call_within};
use super::feed::Feed;
use super::intake::Watched;
use super::{Operator, RETRY};

/// A connection that dies silently is noticed only when the watch overruns this, and revocations wait that long.
const WATCH: Duration = Duration::from_secs(30);
/// How far from its time a watch may end and still count as unbroken.
const LATE: Duration = Duration::from_secs(4);
const EARLY: Duration = Duration::from_secs(1);
const PAGE_TIMEOUT: Duration = Duration::from_secs(30);
/// Short, since a revocation made just after an outage waits this long.
const LONGEST_PAUSE: Duration = Duration::from_secs(4);

struct Follower<K> {
    operator: Arc<Operator>,
    api: Api<K>,
    feed: Feed,
    known: HashSet<String>,
    /// The wait before the next list.
    pause: Duration,
    last_error: String,
}

pub(super) async fn follow<K: Watched>(operator: Arc<Operator>, api: Api<K>, feed: Feed) {
    let mut follower = Follower { operator, api, feed, known: HashSet::new(), pause: RETRY, last_error: String::new() };
    loop {
        if let Err(error) = follower.list_and_watch().await {
            follower.report(&error);
        }
        tokio::time::sleep(follower.pause).await;
        follower.pause = LONGEST_PAUSE.min(follower.pause * 2);
    }
}

impl<K: Watched> Follower<K> {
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
        let mut unseen = self.known.clone();
        let mut params = ListParams {
            field_selector: self.field_selector(),
            limit: Some(self.feed.page_items()),
            ..ListParams::default()
        };
        loop {
            let page = call_within(PAGE_TIMEOUT, self.api.list(&params)).await?;
            for object in page.items {
                unseen.remove(&self.feed.name_of(&object));
                self.insert(object);
            }
            params.continue_token = page.metadata.continue_.filter(|token| !token.is_empty());
            if params.continue_token.is_none() {
                // These were deleted while the watch was broken.
                unseen.iter().for_each(|name| self.remove(name));
                self.operator.note_listed(self.feed);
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
                    self.insert(object);
                }
                WatchEvent::Deleted(object) => {
                    *revision = object.resource_version().unwrap_or_default();
                    self.remove(&self.feed.name_of(&object));
                }
                WatchEvent::Bookmark(bookmark) => *revision = bookmark.metadata.resource_version,
                WatchEvent::Error(status) => return Err(kube::Error::Api(status).into()),
            }
        }
        Ok(())
    }

    fn insert(&mut self, object: K) {
        self.known.insert(self.feed.name_of(&object));
        object.apply(&self.operator, self.feed);
    }

    fn remove(&mut self, name: &str) {
        self.known.remove(name);
        self.operator.remove(self.feed, name);
    }

    fn report(&mut self, error: &CallError) {
        let is_unused = self.feed == Feed::STATIC_KEYS && error.is_unavailable_kind() && self.known.is_empty();
        if !is_unused {
            self.operator.services.metrics.watch_errors.inc();
        }
        if error.is_unavailable_kind() {
            self.operator.note_unavailable(self.feed);
        }
        let message = error.to_string();
        if message != self.last_error {
            let hint =
                if error.is_not_found() { "; are the CRDs installed? `bucketpass crds` prints them" } else { "" };
            tracing::warn!(kind = self.feed.kind(), "the watch failed and is being retried: {message}{hint}");
        }
        self.last_error = message;
    }
}
