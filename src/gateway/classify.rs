//! The second step: the one operation that the request asks for, with whatever of its body the decision needs.

use std::sync::Arc;

use super::authenticate::Sender;
use super::document::{Document, Documents};
use super::request::Arrived;
use crate::s3::S3Error;
use crate::s3::classify::{self, Call};
use crate::s3::inspect::{self, Inspected};
use crate::s3::names::Place;
use crate::s3::operation::Body;
use crate::s3::payload::Payload;
use crate::store::{Source, Store};

pub struct Classified {
    pub call: Call,
    pub inspected: Inspected,
}

pub enum Carried {
    /// Not yet read.
    Data(Box<Payload>, Source),
    Document(Document),
}

pub struct Classifier {
    store: Arc<Store>,
    allow_store_grants: bool,
    pub documents: Documents,
}

impl Classifier {
    pub fn new(store: Arc<Store>, allow_store_grants: bool) -> Self {
        Self { store, allow_store_grants, documents: Documents::default() }
    }

    pub async fn classify(
        &self,
        request: &Arrived<'_>,
        sender: &Sender<'_>,
        place: Place,
        body: Source,
        operation: &mut &'static str,
    ) -> Result<(Classified, Carried), S3Error> {
        let mut call = classify::classify(request.head, place, &request.query)?;
        *operation = call.operation.name;
        self.store.guards.check_call(&call)?;
        let signature = &sender.signature;
        let payload =
            || Payload::new(signature.payload_form, &request.head.headers, || signature.chain()).map(Box::new);
        let mut carried = match call.operation.body {
            Body::None => Carried::Document(Document::default()),
            Body::Data => Carried::Data(payload()?, body),
            Body::Document | Body::Inspected(_) => {
                Carried::Document(Box::pin(self.documents.read(&call, payload()?, body)).await?)
            }
        };
        if let Carried::Document(document) = &mut carried
            && !self.allow_store_grants
            && inspect::simplify_acl(&mut call, &document.bytes)
        {
            *document = Document::default();
        }
        let bytes: &[u8] = if let Carried::Document(document) = &carried { &document.bytes } else { &[] };
        let inspected = inspect::inspect(&mut call, bytes)?;
        if !self.allow_store_grants {
            inspect::refuse_store_grants(&call, bytes)?;
        }
        Ok((Classified { call, inspected }, carried))
    }
}
