//! An S3 store behind the gateway. Every request to it is built here and signed with its key.

use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::time::Instant;

use arc_swap::ArcSwap;
use bytes::Bytes;
use futures_util::future::BoxFuture;
use http::{HeaderMap, HeaderValue, Method, Request, Response, header};
use http_body_util::{BodyExt, Either, Full, Limited};
use secrecy::ExposeSecret;

use super::body::CheckedBody;
use super::error::StoreError;
use super::known_markers::KnownMarkers;
use super::share::{Load, Shares, Waiting};
use super::suspects::Suspects;
use crate::metrics::Metrics;
use crate::net::{ConnectionPool, PooledBody, Reply, ReplyBody, SendError};
use crate::quirks::{Extent, Guards, Lookup, StoreRequest, StoreView};
use crate::s3::S3Error;
use crate::s3::names::S3Path;
use crate::s3::payload::UNSIGNED_WITH_TRAILER;
use crate::signature::v4::{EMPTY_SHA256, Secret, Signer, sha256_hex};
use crate::snapshot::{Endpoint, StoreKeyPair, check_store_url};
use crate::text::time::now;

/// The limit is above the size of any store's error document.
pub const ERROR_BYTES: usize = 16 << 10;
/// The limit bounds the answers that the gateway reads itself, of which a list of buckets is the largest.
const MAX_READ_BYTES: usize = 8 << 20;

const HOP_BY_HOP: [header::HeaderName; 5] = [
    header::CONNECTION,
    header::TRANSFER_ENCODING,
    header::TRAILER,
    header::UPGRADE,
    header::HeaderName::from_static("keep-alive"),
];

pub enum Content {
    Whole(Bytes),
    /// The bytes have been checked against this SHA-256.
    Hashed(Bytes, String),
    /// The bytes are in `aws-chunked` framing, with a trailer.
    Framed(Bytes),
    /// The text is its `x-amz-content-sha256`. The request's headers hold its length.
    Stream(Box<CheckedBody>, String),
}

/// What all of a process's stores have in common.
#[derive(Clone, Default)]
pub struct Common {
    pub metrics: Arc<Metrics>,
    pub shares: Arc<Shares>,
}

pub struct Store {
    pub name: Arc<str>,
    pub guards: Guards,
    pub region: String,
    pub allows_grants: bool,
    pub work_bucket: String,
    pub markers: KnownMarkers,
    host: HeaderValue,
    pub(super) pool: ConnectionPool,
    signer: ArcSwap<Signer>,
    pub(super) load: Load,
    common: Common,
}

fn signer(key: &StoreKeyPair, region: &str) -> Arc<Signer> {
    let access_key_id = key.id.expose_secret().into();
    Arc::new(Signer { access_key_id, secret: Secret::new(key.secret.clone()), region: region.into() })
}

impl Store {
    pub fn new(name: &str, endpoint: &Endpoint, common: Common) -> Result<Self, String> {
        let Endpoint { url, kind, region, key, ca, lacks_trailers, allows_grants, work_bucket } = endpoint;
        check_store_url(url)?;
        let (host, port) = url.host_str().zip(url.port_or_known_default()).ok_or("has no host")?;
        let store = Self {
            name: name.into(),
            host: url.authority().try_into().map_err(|_| "has a host name that cannot be sent")?,
            pool: ConnectionPool::new(host, port),
            region: region.clone(),
            allows_grants: *allows_grants,
            work_bucket: work_bucket.clone(),
            markers: KnownMarkers::default(),
            signer: signer(key, region).into(),
            guards: Guards::new(*kind, *lacks_trailers),
            load: Load::default(),
            common,
        };
        if url.scheme() == "https" {
            store.trust(ca.as_deref())?;
        }
        Ok(store)
    }

    /// Whether the two have the same address and key, and so hold the same buckets.
    pub fn is_same_as(&self, other: &Self) -> bool {
        self.host == other.host && self.signer.load().access_key_id == other.signer.load().access_key_id
    }

    /// Sets the authorities that new connections trust.
    pub fn trust(&self, pem: Option<&str>) -> Result<(), String> {
        crate::net::tls::client_config(pem).map(|config| self.pool.tls.store(Some(Arc::new(config))))
    }

    pub fn set_key(&self, key: &StoreKeyPair) {
        self.signer.store(signer(key, &self.region));
    }

    pub fn view(&self) -> StoreView<'_> {
        StoreView { guards: &self.guards, lookup: self, region: &self.region, now: Instant::now() }
    }

    pub async fn send(&self, request: StoreRequest, content: Content) -> Result<Reply, S3Error> {
        let suspects = Suspects::of(&request);
        let response = self.exchange(request, content, true).await?;
        if let Some(error) = StoreError::of_redirect(&response) {
            return Err(self.failed(&error));
        }
        if !matches!(response.status().as_u16(), 400 | 401 | 403) {
            return Ok(response.map(ReplyBody::Streamed));
        }
        // Refusals are rare, and boxing them keeps the future of every request small.
        Box::pin(self.sort_refusal(response, suspects)).await
    }

    /// Passes on a CORS preflight. It has no credentials, so it gets none of the gateway's.
    pub async fn preflight(&self, given: &HeaderMap, target: &S3Path) -> Result<Reply, S3Error> {
        let asked = given
            .iter()
            .filter(|(name, _)| *name == header::ORIGIN || name.as_str().starts_with("access-control-request-"));
        let headers = asked.map(|(name, value)| (name.clone(), value.clone())).collect();
        let request = StoreRequest::new(Method::OPTIONS, target, &[], headers);
        let response = self.exchange(request, Content::Whole(Bytes::new()), false).await?;
        StoreError::of_redirect(&response)
            .map_or_else(|| Ok(response.map(ReplyBody::Streamed)), |error| Err(self.failed(&error)))
    }

    pub async fn read_whole<B: hyper::body::Body>(&self, body: B) -> Result<Bytes, S3Error>
    where
        B::Error: Into<Box<dyn std::error::Error + Send + Sync>>,
    {
        let body = Limited::new(body, MAX_READ_BYTES).collect().await;
        Ok(body.map_err(|error| self.unreachable(&error.to_string()))?.to_bytes())
    }

    pub(super) fn head_of(
        &self,
        request: StoreRequest,
        payload_hash: &str,
        signed: bool,
    ) -> Result<Request<()>, S3Error> {
        let unfit =
            |error: &dyn std::fmt::Display| S3Error::invalid(format!("the request cannot be passed on: {error}"));
        let StoreRequest { method, mut path, query, mut headers } = request;
        headers.insert(header::HOST, self.host.clone());
        if signed {
            let signer = self.signer.load();
            signer.sign((&method, &path, &query), &mut headers, payload_hash, now()).map_err(|error| unfit(&error))?;
        }
        if !query.is_empty() {
            path.extend(["?", &query]);
        }
        let mut head = Request::new(());
        *head.method_mut() = method;
        *head.headers_mut() = headers;
        *head.uri_mut() = path.try_into().map_err(|error| unfit(&error))?;
        Ok(head)
    }

    pub(super) async fn exchange(
        &self,
        request: StoreRequest,
        content: Content,
        signed: bool,
    ) -> Result<Response<PooledBody>, S3Error> {
        let _waiting = self.begin_waiting()?;
        let head = match &content {
            Content::Whole(bytes) if bytes.is_empty() => self.head_of(request, EMPTY_SHA256, signed),
            Content::Whole(bytes) => self.head_of(request, &sha256_hex(bytes), signed),
            Content::Framed(_) => self.head_of(request, UNSIGNED_WITH_TRAILER, signed),
            Content::Hashed(_, hash) | Content::Stream(_, hash) => self.head_of(request, hash, signed),
        }?;
        let sent = match content {
            Content::Whole(bytes) | Content::Hashed(bytes, _) | Content::Framed(bytes) => {
                self.send_whole(head, bytes).await
            }
            Content::Stream(upload, _) => {
                let outcome = upload.outcome.clone();
                let sent = self
                    .pool
                    .send(head.map(|()| Either::Right(upload.map_err(std::io::Error::other).boxed_unsync())), true)
                    .await;
                if let Some(Err(error)) = outcome.get() {
                    return Err(error.clone());
                }
                sent
            }
        };
        let mut response = sent.map_err(|error| self.unreachable(&error.cause))?;
        self.load.note_answer();
        self.guards.capabilities.observe(response.headers());
        HOP_BY_HOP.iter().for_each(|name| drop(response.headers_mut().remove(name)));
        Ok(response)
    }

    pub(super) async fn send_whole(
        &self,
        mut head: Request<()>,
        bytes: Bytes,
    ) -> Result<Response<PooledBody>, SendError> {
        if matches!(*head.method(), Method::PUT | Method::POST) {
            head.headers_mut().insert(header::CONTENT_LENGTH, bytes.len().into());
        }
        // Only a read is safe to send twice: a second write could add a version.
        let again = head.method().is_safe().then(|| head.clone());
        match (self.pool.send(head.map(|()| Either::Left(Full::new(bytes))), true).await, again) {
            (Err(SendError { stale: true, .. }), Some(head)) => {
                Box::pin(self.pool.send(head.map(|()| Either::Left(Full::default())), false)).await
            }
            (sent, _) => sent,
        }
    }

    /// Refuses a request that would wait in vain, or past the store's share of the connections.
    pub(super) fn begin_waiting(&self) -> Result<Waiting<'_>, S3Error> {
        if self.pool.is_frozen.load(Relaxed) {
            return Err(self.failed(&StoreError::frozen()));
        }
        let busy = || S3Error::busy("too many requests are waiting for this bucket's store; try again");
        self.common.shares.enter(&self.load).ok_or_else(busy)
    }

    pub fn unreachable(&self, cause: &str) -> S3Error {
        self.failed(&StoreError::Unreachable(cause.into()))
    }

    pub(super) fn failed(&self, error: &StoreError) -> S3Error {
        self.common.metrics.store_error(&self.name, error.label());
        error.into()
    }
}

impl Lookup for Store {
    fn read(&self, request: StoreRequest, extent: Extent) -> BoxFuture<'_, Result<Response<Bytes>, S3Error>> {
        Box::pin(async move {
            let nothing = Content::Whole(Bytes::new());
            if extent == Extent::Status {
                return Ok(self.exchange(request, nothing, true).await?.map(|_| Bytes::new()));
            }
            let (mut head, mut body) = self.send(request, nothing).await?.into_parts();
            if extent == Extent::Whole {
                return Ok(Response::from_parts(head, self.read_whole(body).await?));
            }
            head.headers.remove(header::CONTENT_LENGTH);
            let start = body.peek(ERROR_BYTES).await.map_err(|error| self.unreachable(&error.to_string()))?;
            Ok(Response::from_parts(head, start))
        })
    }

    fn pause(&self) -> BoxFuture<'_, ()> {
        Box::pin(tokio::task::coop::consume_budget())
    }
}
