//! The second step: the one operation that the request asks for, with whatever of its body the decision needs.

use std::sync::Arc;
use std::time::Duration;

use bytes::Bytes;
use hyper::body::Incoming;
use tokio::sync::{Semaphore, SemaphorePermit};

use super::authenticate::Sender;
use super::request::Arrived;
use crate::s3::S3Error;
use crate::s3::classify::{self, Call};
use crate::s3::inspect::{self, Inspected};
use crate::s3::names::Place;
use crate::s3::operation::{Body, Step};
use crate::s3::payload::Payload;
use crate::store::{Store, Upload};

const MAX_DOCUMENT_BYTES: usize = 8 << 20;
/// For all the large documents being read at one time.
const DOCUMENT_BUDGET_BYTES: usize = 32 << 20;
/// A document this small takes nothing from the budget, so that slow senders of large ones cannot hold it up.
const SMALL_DOCUMENT_BYTES: usize = 256 << 10;
/// So that a trickle cannot keep its share of the budget for ever.
const DOCUMENT_TIMEOUT: Duration = Duration::from_secs(300);

pub struct Classified {
    pub call: Call,
    pub inspected: Inspected,
}

pub enum Carried<'a> {
    /// Not yet read.
    Data(Box<Payload>, Incoming),
    Document(Document<'a>),
}

/// A body that has been read and checked. An operation that takes none has an empty one.
#[derive(Default)]
pub struct Document<'a> {
    pub bytes: Bytes,
    pub had_trailer: bool,
    _held: Option<SemaphorePermit<'a>>,
}

pub struct Classifier {
    store: Arc<Store>,
    allow_store_grants: bool,
    budget: Semaphore,
}

impl Classifier {
    pub fn new(store: Arc<Store>, allow_store_grants: bool) -> Self {
        Self { store, allow_store_grants, budget: Semaphore::new(DOCUMENT_BUDGET_BYTES) }
    }

    pub async fn classify(
        &self,
        request: &Arrived<'_>,
        sender: &Sender<'_>,
        place: Place,
        body: Incoming,
        operation: &mut &'static str,
    ) -> Result<(Classified, Carried<'_>), S3Error> {
        let mut call = classify::classify(request.head, place, &request.query)?;
        *operation = call.operation.name;
        self.store.guards.check_call(&call)?;
        let signature = &sender.signature;
        let payload =
            || Payload::new(signature.payload_form, &request.head.headers, || signature.chain()).map(Box::new);
        let carried = match call.operation.body {
            Body::None => Carried::Document(Document::default()),
            Body::Data => Carried::Data(payload()?, body),
            Body::Document | Body::Inspected(_) => {
                Carried::Document(Box::pin(self.read(&call, payload()?, body)).await?)
            }
        };
        let bytes: &[u8] = if let Carried::Document(document) = &carried { &document.bytes } else { &[] };
        let inspected = inspect::inspect(&mut call, bytes)?;
        if !self.allow_store_grants {
            inspect::refuse_store_grants(&call, bytes)?;
        }
        Ok((Classified { call, inspected }, carried))
    }

    async fn read(&self, call: &Call, mut payload: Box<Payload>, body: Incoming) -> Result<Document<'_>, S3Error> {
        if payload.length.is_some_and(|length| length > MAX_DOCUMENT_BYTES as u64) {
            return Err(too_large());
        }
        // On CompleteMultipartUpload the checksum headers describe the object, not the XML.
        payload.expect(&call.headers, |name| name == "content-md5" || call.operation.step != Some(Step::Complete));
        let had_trailer = payload.trailer.is_some();
        // Taken as the bytes arrive, so that merely announcing a large body holds nobody up.
        let mut held = self.budget.try_acquire_many(0).map_err(|_| too_large())?;
        let admit = |size: usize| {
            if size > MAX_DOCUMENT_BYTES {
                return Err(too_large());
            }
            let more =
                self.budget.try_acquire_many(size.saturating_sub(SMALL_DOCUMENT_BYTES + held.num_permits()) as u32);
            more.map(|more| held.merge(more))
                .map_err(|_| S3Error::busy("too many large request bodies are being read; try again"))
        };
        let read = tokio::time::timeout(DOCUMENT_TIMEOUT, Upload::new(body, *payload, None).read(admit)).await;
        let late =
            |_| S3Error::new(400, "RequestTimeout", "the request's XML did not arrive within the limit of 5 min");
        Ok(Document { bytes: read.map_err(late)??, had_trailer, _held: Some(held) })
    }
}

fn too_large() -> S3Error {
    S3Error::new(400, "MaxMessageLengthExceeded", "the request's body passes the limit of 8 MiB")
}
