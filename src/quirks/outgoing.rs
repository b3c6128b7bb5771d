//! The request that the store gets for an authorized call.

use bytes::Bytes;
use http::{HeaderMap, Method};

use super::capabilities::Capabilities;
use super::checksums::{self, SDK_ALGORITHM, is_checksum};
use super::table::Quirk;
use crate::message::query::canonical_query;
use crate::message::{remove_headers, set_header};
use crate::operations::{Body, Step};
use crate::s3::checksum::content_md5;
use crate::s3::classify::Call;
use crate::s3::inspect::Document;
use crate::s3::names::S3Path;
use crate::text::xml::{Element, S3_NAMESPACE};

/// A request's head before it is signed. Its path and query are already encoded.
#[derive(Clone, Debug)]
pub struct StoreRequest {
    pub method: Method,
    pub path: String,
    pub query: String,
    pub headers: HeaderMap,
}

impl StoreRequest {
    pub fn new(method: Method, target: &S3Path, params: &[(String, String)], headers: HeaderMap) -> Self {
        Self { method, path: target.path(), query: canonical_query(params), headers }
    }

    pub fn of(call: &Call) -> Self {
        Self::new(call.operation.method.clone(), &call.target, &call.params, call.headers.clone())
    }
}

/// A request whose whole body is at hand.
#[derive(Debug)]
pub struct Outgoing {
    pub request: StoreRequest,
    pub body: Bytes,
}

impl Capabilities {
    /// Shapes a call that carries no object's data. `parsed` takes the place of the document's own bytes.
    pub fn outgoing(&self, call: &Call, document: &Document, parsed: Option<&Element>) -> Outgoing {
        let mut request = StoreRequest::of(call);
        let headers = &mut request.headers;
        // Only `null` gets this far there, and the store would take `?versionId=null` for part of the key.
        if let Some(source) = call.source.as_ref().filter(|_| self.has(Quirk::IgnoresVersionIds)) {
            set_header(headers, "x-amz-copy-source", &source.path());
        }
        let is_completion = call.operation.step == Some(Step::Complete);
        let mut parts = if is_completion { Element::parse(&document.bytes).ok() } else { None };
        let gets_checksums = self.gets_checksums(call, parts.iter().flat_map(checksums::algorithms_of_parts));
        parts.iter_mut().for_each(checksums::remove_from_parts);
        let rewritten = parsed.or(parts.as_ref().filter(|_| !gets_checksums));
        let body = rewritten.map_or_else(|| document.bytes.clone(), |tree| tree.render(S3_NAMESPACE).into());
        if rewritten.is_some() || !gets_checksums {
            remove_headers(headers, is_checksum);
        }
        if document.had_trailer {
            headers.remove(SDK_ALGORITHM);
        }
        // Older stores require it for several settings, and take no other checksum in its place.
        if !body.is_empty() {
            set_header(headers, "content-md5", &content_md5(&body));
        }
        // With a form's type, SeaweedFS and Ceph take a POST that they do not know for an upload.
        if request.method == Method::POST && call.operation.body != Body::None {
            set_header(headers, "content-type", "application/xml");
        }
        Outgoing { request, body }
    }
}
