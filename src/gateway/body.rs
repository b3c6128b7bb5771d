//! A request's body, of which each phase reads no more than it needs.

use std::ops::RangeInclusive;
use std::sync::Arc;
use std::sync::atomic::AtomicU64;

use http::Method;
use http::request::Parts;

use super::document::Memory;
use super::form::{self, File};
use crate::message::query::{Params, param};
use crate::net::{ConnectionPermit, MemoryPool, Reservation};
use crate::operations::Body;
use crate::plan::Incoming;
use crate::s3::S3Error;
use crate::s3::classify::Call;
use crate::s3::form::Form;
use crate::s3::form_policy::FormPolicy;
use crate::s3::inspect::Document;
use crate::s3::multipart::is_form;
use crate::s3::names::S3Path;
use crate::s3::payload::Payload;
use crate::signature::Verified;
use crate::store::ClientBody;

/// The part of a body that has yet to be read while the caller is unknown.
pub enum Unclassified {
    Body(ClientBody),
    File(Box<File>),
}

/// A body whose operation is known.
pub struct Classified {
    pub document: Document,
    pub rest: Rest,
}

/// The part of a body that waits until the call is allowed.
pub enum Rest {
    /// All has been read, and this memory is held for the work on it and for the answer.
    Nothing(Reservation),
    Data(Box<Payload>, ClientBody),
    /// The range holds the sizes that the file's form allows. The counter is for its payload.
    File(Box<File>, RangeInclusive<u64>, Arc<AtomicU64>),
}

impl Unclassified {
    /// Reads the fields of a form, which hold its signature. Any other body is left alone.
    pub async fn past_fields(
        head: &Parts,
        target: &S3Path,
        query: &Params,
        body: ClientBody,
        pool: &MemoryPool,
    ) -> Result<(Option<Form>, Self), S3Error> {
        let content_type = || head.headers.get("content-type").and_then(|value| value.to_str().ok());
        let is_to_bucket = head.method == Method::POST && target.key.is_empty() && param(query, "delete").is_none();
        if !is_to_bucket || !content_type().is_some_and(is_form) {
            return Ok((None, Self::Body(body)));
        }
        let (form, file) = Box::pin(form::read_fields(head, body, pool)).await?;
        Ok((Some(form), Self::File(Box::new(file))))
    }

    /// Reads a document whole, since the decision may depend on it. An object's data waits.
    pub async fn read_for(
        self,
        call: &Call,
        request: &Incoming<'_>,
        signature: &Verified<'_>,
        form_policy: Option<FormPolicy>,
        memory: &Memory,
        permit: &Arc<ConnectionPermit>,
    ) -> Result<Classified, S3Error> {
        let payload =
            || Payload::new(signature.payload_form, &request.head.headers, || signature.chain()).map(Box::new);
        let rest = match (self, call.operation.body) {
            (Self::File(file), _) => {
                let signed = request.form.as_ref().zip(form_policy);
                let (form, policy) = signed.ok_or_else(|| S3Error::invalid("the form has no fields"))?;
                Rest::File(file, policy.check(form, &call.target.bucket)?, Arc::default())
            }
            (Self::Body(_), Body::None) => Rest::Nothing(Reservation::default()),
            (Self::Body(body), Body::Data) => Rest::Data(payload()?, body),
            (Self::Body(body), Body::Document | Body::Json | Body::Inspected(_)) => {
                let (document, reservation) = Box::pin(memory.read_document(call, payload()?, body, permit)).await?;
                return Ok(Classified { document, rest: Rest::Nothing(reservation) });
            }
        };
        Ok(Classified { document: Document::default(), rest })
    }
}

impl Rest {
    /// Gives the count of the object's bytes that have arrived, if this is an upload.
    pub fn counter(&mut self) -> Option<Arc<AtomicU64>> {
        match self {
            Self::Nothing(_) => None,
            Self::Data(payload, _) => Some(payload.counter.get_or_insert_default().clone()),
            Self::File(.., counter) => Some(counter.clone()),
        }
    }

    pub fn into_reservation(self) -> Reservation {
        match self {
            Self::Nothing(reservation) => reservation,
            Self::Data(..) | Self::File(..) => Reservation::default(),
        }
    }
}
