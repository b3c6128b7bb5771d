//! Checking that a store answers and accepts the gateway's key.

use std::sync::atomic::Ordering::Relaxed;
use std::time::Duration;

use bytes::Bytes;
use http::{HeaderMap, Method, Response, StatusCode};

use super::client::{ERROR_BYTES, Store};
use super::error::StoreError;
use crate::message::query::owned_params;
use crate::quirks::{StoreKind, StoreRequest, may_pass, tells_nothing};
use crate::s3::S3Error;
use crate::s3::names::S3Path;
use crate::signature::v4::EMPTY_SHA256;
use crate::text::causes;
use crate::text::xml::root_name;

/// The bucket need not exist, since a store checks the signature first.
const NO_BUCKET: &str = "bucketpass-region-check";
const TIMEOUT: Duration = Duration::from_secs(10);
const SILENCE: Duration = Duration::from_secs(3);

impl Store {
    /// Gives the start of the store's answer to a request for the first item of a list.
    async fn first_item(&self, target: &S3Path, limit: &str, signed: bool) -> Result<Response<Bytes>, StoreError> {
        let params = owned_params(&[(limit, "1")]);
        let request = StoreRequest::new(Method::GET, target, &params, HeaderMap::new());
        let head =
            self.head_of(request, EMPTY_SHA256, signed).map_err(|error| StoreError::Unreachable(error.message))?;
        let sent = self.send_whole(head, Bytes::new()).await;
        let (head, mut body) = sent.map_err(|error| StoreError::Unreachable(error.cause))?.into_parts();
        self.guards.capabilities.observe(&head.headers);
        let opening = body.peek(ERROR_BYTES).await.map_err(|error| StoreError::Unreachable(causes(&error)))?;
        Ok(Response::from_parts(head, opening))
    }

    async fn first_bucket(&self, signed: bool) -> Result<Response<Bytes>, StoreError> {
        self.first_item(&S3Path::default(), "max-buckets", signed).await
    }

    /// Whether the store answers and knows the gateway's key. The key need not have the right to what is asked.
    pub(super) async fn check_key(&self) -> Result<(), StoreError> {
        let response = self.first_bucket(true).await?;
        let refusal = || StoreError::of_refusal(&response, &self.region);
        if let Some(error) = StoreError::of_redirect(&response).or_else(refusal) {
            return Err(error);
        }
        match (response.status(), root_name(response.body()).as_deref()) {
            (StatusCode::OK, Some("ListAllMyBucketsResult")) | (StatusCode::FORBIDDEN, Some("Error")) => {
                self.check_region(response.headers()).await
            }
            (status, _) if status.is_server_error() => Err(StoreError::Unreachable(format!("it answers {status}"))),
            (status, _) => Err(StoreError::NotS3(status)),
        }
    }

    /// Checks the gateway's region. MinIO takes any region for a list of buckets, and names its own in the answer.
    /// Other stores name one and take any, so only a request for a bucket tells.
    async fn check_region(&self, answer: &HeaderMap) -> Result<(), StoreError> {
        let region = self.region.clone();
        if answer.get("x-amz-bucket-region").is_none_or(|named| *named == region) {
            return Ok(());
        }
        let response = self.first_item(&S3Path::bucket(NO_BUCKET), "max-keys", true).await?;
        match StoreError::of_refusal(&response, &region) {
            Some(error @ StoreError::Region(_)) => Err(error),
            _ => Ok(()),
        }
    }

    /// Gives the store its chance to say what it is. Guards and ways of sending depend on that, so no caller's
    /// request is sent before this has succeeded.
    pub async fn recognize(&self) -> Result<(), S3Error> {
        if self.guards.capabilities.is_settled() {
            return Ok(());
        }
        let _waiting = self.begin_waiting()?;
        Box::pin(self.ask_unsigned()).await.map_err(|error| self.failed(&error))
    }

    async fn ask_unsigned(&self) -> Result<(), StoreError> {
        let response = self.first_bucket(false).await?;
        if may_pass(response.status()) {
            return Err(StoreError::Unreachable(format!("it answers {}", response.status())));
        }
        // A proxy may never pass this path on, so its 404 stops no request. Only a store of no named kind
        // is then asked again.
        if !tells_nothing(&response) || self.guards.kind != StoreKind::Any {
            self.guards.capabilities.observe_unsigned(response.body());
        }
        Ok(())
    }

    pub async fn check_health(&self) -> Result<(), StoreError> {
        let check = async {
            self.check_key().await?;
            if self.guards.capabilities.is_settled() { Ok(()) } else { self.ask_unsigned().await }
        };
        let checked = tokio::time::timeout(TIMEOUT, check).await;
        checked.unwrap_or_else(|_| Err(StoreError::Unreachable("no answer within 10 s".into())))
    }

    /// Whether the store fails even to refuse an unsigned request, which takes it no work. It may be slow to list its
    /// buckets and still serve objects.
    pub(super) async fn is_silent(&self) -> bool {
        match tokio::time::timeout(SILENCE, self.first_bucket(false)).await {
            // A request to a frozen store is ended before that time.
            Ok(answer) => answer.is_err() && self.pool.is_frozen.load(Relaxed),
            Err(_) => true,
        }
    }
}
