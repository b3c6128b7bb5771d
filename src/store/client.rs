//! The S3 store behind the gateway. Every request to it is built here and signed with its key.

use std::path::PathBuf;
use std::sync::Arc;

use arc_swap::ArcSwap;
use bytes::Bytes;
use http::{HeaderMap, HeaderValue, Method, Request, Response, StatusCode, header};
use http_body_util::{BodyExt, Either, Full, Limited};
use url::Url;

use super::buckets::KnownBuckets;
use super::dialect::Dialect;
use super::guards::Guards;
use super::habits::Kind;
use super::pool::{Answer, Failure, Pool};
use super::reply::{Reply, whole};
use super::upload::Upload;
use crate::metrics::Metrics;
use crate::s3::S3Error;
use crate::s3::names::Place;
use crate::signature::v4::{EMPTY_SHA256, Signer, canonical_query, sha256_hex};
use crate::text::time::now;
use crate::text::xml::Element;

/// For the answers that the gateway reads itself, of which a list of buckets is the largest.
const MAX_READ_BYTES: usize = 8 << 20;

/// The store says these of the gateway's own key, region or clock. The caller can do nothing about them.
const KEY_ERRORS: [&str; 7] = [
    "InvalidAccessKeyId",
    "SignatureDoesNotMatch",
    "AuthorizationHeaderMalformed",
    "RequestTimeTooSkewed",
    "InvalidToken",
    "ExpiredToken",
    "InvalidSecurity",
];

const HOP_BY_HOP: [header::HeaderName; 5] = [
    header::CONNECTION,
    header::TRANSFER_ENCODING,
    header::TRAILER,
    header::UPGRADE,
    header::HeaderName::from_static("keep-alive"),
];

pub enum Content {
    Whole(Bytes),
    /// With its `x-amz-content-sha256`. The headers hold its length.
    Stream(Box<Upload>, String),
}

pub struct StoreRequest<'a> {
    pub method: Method,
    /// Already encoded.
    pub path: String,
    pub params: &'a [(String, String)],
    pub headers: HeaderMap,
}

impl<'a> StoreRequest<'a> {
    pub fn new(method: Method, place: &Place, params: &'a [(String, String)], headers: HeaderMap) -> Self {
        Self { method, path: place.path(), params, headers }
    }
}

/// What the admin has said about the store.
#[derive(clap::Args, Clone, Debug)]
pub struct Settings {
    /// The S3 store, such as http://minio.storage:9000
    #[arg(long = "store-url", value_name = "URL")]
    pub url: Url,
    /// Which store it is. Naming it lifts the guards that it does not need; `bucketpass probe` finds out
    #[arg(long = "store-kind", value_name = "KIND", default_value = "any")]
    pub kind: Kind,
    /// The region to sign for at the store
    #[arg(long = "store-region", value_name = "NAME", default_value = "us-east-1")]
    pub region: String,
    /// PEM certificates to trust for the store, in place of the system's
    #[arg(long = "store-ca", value_name = "FILE")]
    pub ca: Option<PathBuf>,
    /// For a store that accepts no checksums: check them here and do not pass them on
    #[arg(long = "store-no-trailers")]
    pub no_trailers: bool,
}

pub struct Store {
    pub guards: Guards,
    pub(super) buckets: KnownBuckets,
    host: HeaderValue,
    pool: Pool,
    signer: ArcSwap<Signer>,
    metrics: Arc<Metrics>,
    pub(super) dialect: Dialect,
}

impl Store {
    pub fn new(settings: &Settings, signer: Signer, metrics: Arc<Metrics>) -> Result<Self, String> {
        let url = &settings.url;
        let (Some(host), Some(port), "http" | "https", "/", None, "") =
            (url.host_str(), url.port_or_known_default(), url.scheme(), url.path(), url.query(), url.username())
        else {
            return Err("must be http(s)://host[:port], with no path, query or user".into());
        };
        let authority = url.port().map_or_else(|| host.into(), |port| format!("{host}:{port}"));
        let store = Self {
            host: authority.try_into().map_err(|_| "has a host name that cannot be sent")?,
            pool: Pool::new(host, port),
            signer: ArcSwap::from_pointee(signer),
            metrics,
            dialect: Dialect::new(settings.kind, settings.no_trailers),
            buckets: KnownBuckets::default(),
            guards: Guards::new(settings.kind),
        };
        if url.scheme() == "https" {
            store.trust(None)?;
        }
        Ok(store)
    }

    /// Sets the authorities that new connections trust.
    pub fn trust(&self, pem: Option<&str>) -> Result<(), String> {
        crate::net::tls::client_config(pem).map(|config| self.pool.tls.store(Some(Arc::new(config))))
    }

    pub fn set_signer(&self, signer: Signer) {
        self.signer.store(Arc::new(signer));
    }

    pub fn region(&self) -> String {
        self.signer.load().region.clone()
    }

    pub async fn send(&self, request: StoreRequest<'_>, content: Content) -> Result<Reply, S3Error> {
        let head = request.method == Method::HEAD;
        let response = self.exchange(request, content, true).await?;
        if !matches!(response.status().as_u16(), 400 | 401 | 403) {
            return Ok(response.map(Either::Right));
        }
        Box::pin(self.blame(response, head)).await
    }

    /// Tells the store's refusals of the request from its refusals of the gateway.
    async fn blame(&self, response: Response<Answer>, head: bool) -> Result<Reply, S3Error> {
        let (parts, body) = response.into_parts();
        let body = self.read(body).await?;
        let evidence = if head && parts.status == StatusCode::FORBIDDEN {
            // The answer to a HEAD names no code, so ask something else that is signed the same way.
            let params = [("max-buckets".into(), "1".into())];
            let probe = StoreRequest::new(Method::GET, &Place::default(), &params, HeaderMap::new());
            self.read(self.exchange(probe, Content::Whole(Bytes::new()), true).await?.into_body()).await?
        } else {
            body.clone()
        };
        let error = Element::parse(&evidence).unwrap_or_default();
        match error.text_of("Code").filter(|code| KEY_ERRORS.contains(code)) {
            None => Ok(whole(Response::from_parts(parts, body))),
            Some(code) => {
                self.metrics.store_error("key-rejected");
                let message = format!(
                    "the store rejects the gateway's own key, region or clock ({code}); your credentials are not at fault"
                );
                Err(S3Error::new(502, "InternalError", message))
            }
        }
    }

    /// A CORS preflight has no credentials, so it gets none of ours.
    pub async fn preflight(&self, given: &HeaderMap, place: &Place) -> Result<Reply, S3Error> {
        let asked = given
            .iter()
            .filter(|(name, _)| *name == header::ORIGIN || name.as_str().starts_with("access-control-request-"));
        let headers = asked.map(|(name, value)| (name.clone(), value.clone())).collect();
        let request = StoreRequest::new(Method::OPTIONS, place, &[], headers);
        Ok(self.exchange(request, Content::Whole(Bytes::new()), false).await?.map(Either::Right))
    }

    pub async fn read_xml(&self, reply: Reply) -> Result<Element, S3Error> {
        let body = self.read(reply.into_body()).await?;
        Element::parse(&body).map_err(|cause| {
            S3Error::new(502, "InternalError", format!("the store's answer is not valid XML: {cause}"))
        })
    }

    pub(super) async fn read<B: hyper::body::Body>(&self, body: B) -> Result<Bytes, S3Error>
    where
        B::Error: Into<Box<dyn std::error::Error + Send + Sync>>,
    {
        let body = Limited::new(body, MAX_READ_BYTES).collect().await;
        Ok(body.map_err(|error| self.unreachable(&error.to_string()))?.to_bytes())
    }

    async fn exchange(
        &self,
        mut request: StoreRequest<'_>,
        content: Content,
        signed: bool,
    ) -> Result<Response<Answer>, S3Error> {
        let unfit =
            |error: &dyn std::fmt::Display| S3Error::invalid(format!("the request cannot be passed on: {error}"));
        let (mut path, query) = (request.path, canonical_query(request.params));
        request.headers.insert(header::HOST, self.host.clone());
        let hash = match &content {
            Content::Whole(bytes) if bytes.is_empty() => EMPTY_SHA256.into(),
            Content::Whole(bytes) => sha256_hex(bytes).into(),
            Content::Stream(_, hash) => std::borrow::Cow::Borrowed(hash.as_str()),
        };
        if signed {
            self.signer
                .load()
                .sign((&request.method, &path, &query), &mut request.headers, &hash, now())
                .map_err(|error| unfit(&error))?;
        }
        if !query.is_empty() {
            path.extend(["?", &query]);
        }
        let mut head = Request::new(());
        (*head.method_mut(), *head.headers_mut()) = (request.method, request.headers);
        *head.uri_mut() = path.try_into().map_err(|error| unfit(&error))?;
        let sent = match content {
            Content::Whole(bytes) => self.send_whole(head, bytes).await,
            Content::Stream(upload, _) => {
                let verdict = upload.verdict.clone();
                let sent = self.pool.send(head.map(|()| Either::Right(upload)), true).await;
                if let Some(Err(error)) = verdict.get() {
                    return Err(error.clone());
                }
                sent
            }
        };
        let mut response = sent.map_err(|failure| self.unreachable(&failure.cause))?;
        self.dialect.observe(response.headers());
        HOP_BY_HOP.iter().for_each(|name| drop(response.headers_mut().remove(name)));
        Ok(response)
    }

    async fn send_whole(&self, mut head: Request<()>, bytes: Bytes) -> Result<Response<Answer>, Failure> {
        if matches!(*head.method(), Method::PUT | Method::POST) {
            head.headers_mut().insert(header::CONTENT_LENGTH, bytes.len().into());
        }
        // Only a read is safe to send twice: a second write could add a version.
        let again = head.method().is_safe().then(|| head.clone());
        match (self.pool.send(head.map(|()| Either::Left(Full::new(bytes))), true).await, again) {
            (Err(Failure { stale: true, .. }), Some(head)) => {
                Box::pin(self.pool.send(head.map(|()| Either::Left(Full::default())), false)).await
            }
            (sent, _) => sent,
        }
    }

    pub(super) fn unreachable(&self, cause: &str) -> S3Error {
        self.metrics.store_error("unreachable");
        S3Error::new(503, "ServiceUnavailable", format!("the store cannot be reached: {cause}"))
    }
}
