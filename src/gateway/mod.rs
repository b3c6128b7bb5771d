//! The S3 gateway. It vouches for whatever it forwards, so it translates and never relays: authenticate,
//! classify into one operation, authorize every resource, then build a fresh request for the store.

mod authorize;
mod facts;
mod filtered;
mod forward;
mod record;

use std::sync::Arc;

use bytes::Bytes;
use http::Method;
use http::request::Parts;
use hyper::body::Incoming;
use tokio::sync::{Semaphore, SemaphorePermit};

use self::authorize::Authorizer;
use self::facts::Circumstances;
use self::record::Trail;
use crate::access::{Code, Refusal};
use crate::credentials;
use crate::net::{Peer, set_header};
use crate::s3::chunked::Chain;
use crate::s3::classify::{self, Call};
use crate::s3::operation::{Body, Decided, Returns, Step};
use crate::s3::payload::Payload;
use crate::s3::{S3Error, inspect};
use crate::services::Services;
use crate::signature::v4::{Claimed, UNSIGNED_PAYLOAD, param};
use crate::store::{Reply, Store, Upload, whole};
use crate::text::time::now;

const MAX_DOCUMENT_BYTES: usize = 8 << 20;
/// For all the large documents being read at one time.
const DOCUMENT_BUDGET_BYTES: usize = 32 << 20;
/// A document this small takes nothing from the budget, so that slow senders of large ones cannot hold it up.
const SMALL_DOCUMENT_BYTES: usize = 256 << 10;

/// So that a trickle cannot keep its share of the budget for ever.
const DOCUMENT_TIMEOUT: std::time::Duration = std::time::Duration::from_secs(300);

pub struct Gateway {
    services: Arc<Services>,
    store: Arc<Store>,
    allow_store_grants: bool,
    document_budget: Semaphore,
}

impl Gateway {
    pub fn new(services: Arc<Services>, store: Arc<Store>, allow_store_grants: bool) -> Self {
        Self { services, store, allow_store_grants, document_budget: Semaphore::new(DOCUMENT_BUDGET_BYTES) }
    }

    /// `hosted` is the bucket in the host name, if there is one.
    pub async fn handle(&self, request: Parts, body: Incoming, hosted: Option<String>, peer: Peer) -> Reply {
        if self.services.audit.is_stuck() {
            return whole(
                S3Error::busy("the audit log cannot be written; try again").response(&self.services.audit.request_id()),
            );
        }
        let mut trail = Trail::new(&self.services, peer.address);
        let mut reply = match self.serve(&request, body, hosted, peer, &mut trail).await {
            Ok(reply) => reply,
            Err(error) => {
                let reply = whole(error.response(&trail.request_id));
                trail.reason = Some(error.for_audit.unwrap_or(error.message));
                reply
            }
        };
        trail.status = reply.status().as_u16();
        set_header(reply.headers_mut(), "x-amz-request-id", &trail.request_id);
        reply
    }

    async fn serve(
        &self,
        request: &Parts,
        body: Incoming,
        hosted: Option<String>,
        peer: Peer,
        trail: &mut Trail<'_>,
    ) -> Result<Reply, S3Error> {
        let (now, place) = (now(), classify::place(request, hosted)?);
        trail.resource = Some(place.arn());
        if request.method == Method::OPTIONS {
            trail.operation = "Preflight";
            return Box::pin(forward::preflight(&self.store, request, &place)).await;
        }
        let header = |name: &str| request.headers.get(name).and_then(|value| value.to_str().ok());
        if request.method == Method::POST
            && place.key.is_empty()
            && header("content-type").is_some_and(|kind| kind.starts_with("multipart/form-data"))
        {
            return Err(S3Error::unsupported("browser POST form uploads are refused; use a presigned PUT"));
        }
        let query = classify::query(request)?;
        // Classified first so that a refusal is recorded under its operation, but reported only to a known caller.
        let call = classify::classify(request, place, &query);
        trail.operation = call.as_ref().map_or(trail.operation, |call| call.operation.name);

        let claimed = Claimed::parse(request, &query)?;
        let payload_form = match claimed.lifetime {
            Some(_) => {
                param(&query, "X-Amz-Content-Sha256").or(header("x-amz-content-sha256")).unwrap_or(UNSIGNED_PAYLOAD)
            }
            None => header("x-amz-content-sha256")
                .ok_or_else(|| S3Error::new(400, "InvalidRequest", "the header x-amz-content-sha256 is required"))?,
        };
        // Anything else could be a secret key, pasted in the wrong place.
        let id = claimed.access_key_id;
        trail.access_key_id = (credentials::is_session_id(id) || credentials::key_id_time(id).is_some())
            .then(|| id.chars().take(20).collect());
        claimed.check(request, "s3", now)?;
        let caller = self.services.live.caller(id, claimed.token, now).await?;
        let key = claimed.verify(request, &query, payload_form, &caller.secret)?;
        trail.caller = Some(caller.clone());
        let policies = caller.rights.as_ref().map_err(Clone::clone)?;

        let mut call = call?;
        let chain = || Chain { key, amz_date: claimed.amz_date.into(), previous: claimed.signature.into() };
        let payload = (call.operation.body != Body::None)
            .then(|| Payload::new(payload_form, &request.headers, chain).map(Box::new))
            .transpose()?;
        let had_trailer = payload.as_ref().is_some_and(|payload| payload.trailer.is_some());
        let (data, (document, _budget)) = match payload {
            Some(payload) if call.operation.body == Body::Data => (Some((payload, body)), Default::default()),
            Some(payload) => (None, Box::pin(self.read_document(&call, payload, body)).await?),
            None => (None, Default::default()),
        };
        let inspected = inspect::inspect(&mut call, &document)?;
        if !self.allow_store_grants {
            inspect::refuse_store_grants(&call, &document)?;
        }
        let (call, store) = (&call, &*self.store);
        let circumstances = Circumstances {
            identity: caller.facts(),
            inspected: &inspected,
            original_headers: &request.headers,
            claimed: &claimed,
            call,
            payload_form,
            peer,
            store,
            now,
        };
        let authorizer = Authorizer { policies, request: &circumstances };
        if call.operation.decided == Decided::ByKey {
            return Box::pin(filtered::delete_objects(&authorizer, &mut trail.rulings)).await;
        }
        trail.rulings = authorizer.call(&call.place).await?;
        if let Some(denied) = trail.rulings.iter().find(|ruling| !ruling.allows()) {
            let denial = denied.denial(call.operation);
            if call.operation.decided != Decided::ByBucket {
                return Err(denial);
            }
            trail.reason = Some("only the buckets that the caller can use are listed".into());
            return Box::pin(filtered::list_buckets(&authorizer, denied.outcome, denial)).await;
        }
        let mut reply = match data {
            Some((payload, body)) => Box::pin(forward::data(store, call, *payload, body)).await?,
            None => forward::document(store, call, inspected.document.as_ref(), document, had_trailer).await?,
        };
        if call.operation.returns == Returns::Object {
            authorizer.hide_unreadable(reply.headers_mut()).await?;
        }
        Ok(reply)
    }

    async fn read_document(
        &self,
        call: &Call,
        mut payload: Box<Payload>,
        body: Incoming,
    ) -> Result<(Bytes, Option<SemaphorePermit<'_>>), S3Error> {
        if payload.length.is_some_and(|length| length > MAX_DOCUMENT_BYTES as u64) {
            return Err(too_large());
        }
        // On CompleteMultipartUpload the checksum headers describe the object, not the XML.
        payload.expect(&call.headers, |name| name == "content-md5" || call.operation.step != Some(Step::Complete));
        // Taken as the bytes arrive, so that merely announcing a large body holds nobody up.
        let mut held = self.document_budget.try_acquire_many(0).map_err(|_| too_large())?;
        let admit = |size: usize| {
            if size > MAX_DOCUMENT_BYTES {
                return Err(too_large());
            }
            let more = self
                .document_budget
                .try_acquire_many(size.saturating_sub(SMALL_DOCUMENT_BYTES + held.num_permits()) as u32);
            more.map(|more| held.merge(more))
                .map_err(|_| S3Error::busy("too many large request bodies are being read; try again"))
        };
        let read = tokio::time::timeout(DOCUMENT_TIMEOUT, Upload::new(body, *payload, None).read(admit)).await;
        Ok((
            read.map_err(|_| {
                S3Error::new(400, "RequestTimeout", "the request's XML did not arrive within the limit of 5 min")
            })??,
            Some(held),
        ))
    }
}

fn too_large() -> S3Error {
    S3Error::new(400, "MaxMessageLengthExceeded", "the request's body passes the limit of 8 MiB")
}

impl From<Refusal> for S3Error {
    fn from(refusal: Refusal) -> Self {
        let (status, code) = match refusal.code {
            Code::InvalidSession => (400, "InvalidToken"),
            Code::ExpiredSession => (400, "ExpiredToken"),
            Code::UnknownKey => (403, "InvalidAccessKeyId"),
            Code::Unavailable => (503, "ServiceUnavailable"),
            _ => (403, "AccessDenied"),
        };
        Self { status, code, for_audit: Some(refusal.in_full()), message: refusal.message }
    }
}
