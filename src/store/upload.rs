//! Sending an object's or a part's data as it was planned.

use std::sync::Arc;

use futures_util::{StreamExt, stream};
use http::{HeaderName, HeaderValue, StatusCode};
use http_body_util::{BodyExt, BodyStream, StreamBody};

use super::body::{CheckedBody, ClientBody};
use super::client::{Content, ERROR_BYTES, Store};
use crate::net::Reply;
use crate::quirks::{Transfer, UploadPlan, has_error_code};
use crate::s3::checksum::CHECKSUM_PREFIX;
use crate::s3::classify::Call;
use crate::s3::payload::UNSIGNED_WITH_TRAILER;
use crate::s3::{ErrorCode, S3Error};
use crate::signature::v4::UNSIGNED_PAYLOAD;

impl Store {
    pub async fn upload(
        self: &Arc<Self>,
        call: &Call,
        plan: UploadPlan,
        mut data: ClientBody,
    ) -> Result<Reply, S3Error> {
        let UploadPlan { mut request, payload, transfer, sends_checksums, checks_conditions } = plan;
        let streams = !matches!(transfer, Transfer::Buffered);
        if checks_conditions {
            data = self.check_conditions_after(data, call, streams);
        }
        let (hash, framer) = match transfer {
            Transfer::Framed(framer) => (UNSIGNED_WITH_TRAILER.to_owned(), Some(framer)),
            Transfer::Buffered | Transfer::Streamed => (payload.signed_hash().unwrap_or(UNSIGNED_PAYLOAD).into(), None),
        };
        let is_framed = framer.is_some();
        let trailer = payload.trailer.clone();
        let mut body = Box::new(CheckedBody::new(data, payload, framer));
        let outcome = body.outcome.clone();
        let trailer_as_header = || -> Option<(HeaderName, HeaderValue)> {
            let value = outcome.get()?.clone().ok()??;
            Some((trailer.as_ref()?.try_into().ok()?, value.try_into().ok()?))
        };
        let content = if streams {
            body.begin().await?;
            Content::Stream(body, hash)
        } else {
            let bytes = body.read(|_, _| Ok(())).await?;
            if sends_checksums {
                request.headers.extend(trailer_as_header());
            }
            if hash == UNSIGNED_PAYLOAD { Content::Whole(bytes) } else { Content::Hashed(bytes, hash) }
        };

        let mut reply = self.send(request, content).await?;
        if is_framed && took_trailer_for_hash(&mut reply).await {
            self.guards.capabilities.stop_trailers();
            return Err(ErrorCode::StoreUnavailable
                .because("the store knows no checksum trailers, and gets none from now on; try again"));
        }
        if !reply.status().is_success() {
            return Ok(reply);
        }
        if outcome.get().is_none() {
            return Err(ErrorCode::BadGateway.because("the store reported success before it had the whole upload"));
        }
        // Clients copy the checksum into CompleteMultipartUpload.
        let is_withheld = |name: &HeaderName| !sends_checksums && name.as_str().starts_with(CHECKSUM_PREFIX);
        let withheld = call.headers.iter().filter(|(name, _)| is_withheld(name));
        for (name, value) in withheld.map(|(name, value)| (name.clone(), value.clone())).chain(trailer_as_header()) {
            reply.headers_mut().insert(name, value);
        }
        Ok(reply)
    }

    /// The caller chooses how long an upload takes. So its conditions are checked when its data ends, which is
    /// before the store gets the last byte.
    fn check_conditions_after(self: &Arc<Self>, data: ClientBody, call: &Call, streams: bool) -> ClientBody {
        let store = self.clone();
        let Call { target, headers, .. } = call.clone();
        let check = stream::once(async move {
            if streams {
                store.view().check_during_upload(&target, &headers).await
            } else {
                store.view().check_write_conditions(&target, &headers).await
            }
        });
        let error = check.filter_map(|checked| std::future::ready(checked.err().map(Err)));
        StreamBody::new(BodyStream::new(data).chain(error)).boxed_unsync()
    }
}

/// Whether the store took the payload form of a framed upload for a hash. No caller can bring that about, since the
/// gateway writes that header itself.
async fn took_trailer_for_hash(reply: &mut Reply) -> bool {
    reply.status() == StatusCode::BAD_REQUEST
        && reply
            .body_mut()
            .peek(ERROR_BYTES)
            .await
            .is_ok_and(|body| has_error_code(&body, ErrorCode::Sha256Mismatch.name()))
}
