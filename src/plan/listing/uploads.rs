//! ListMultipartUploads, for a store that also lists the uploads of other buckets.

use futures_util::future::try_join_all;
use http::{Method, StatusCode};

use crate::message::query::param;
use crate::operations::Scope;
use crate::plan::context::Context;
use crate::quirks::{Quirk, unanswered};
use crate::s3::S3Error;
use crate::s3::listing::entry_name;
use crate::s3::names::S3Path;
use crate::text::xml::Element;

const CHECKS_AT_ONCE: usize = 8;

pub fn may_show_other_buckets(Context { call, store, .. }: &Context<'_>) -> bool {
    call.operation.scope == Scope::Bucket
        && call.operation.selectors == ["uploads"]
        && param(&call.params, "prefix").is_none_or(str::is_empty)
        && store.guards.against(Quirk::ListsOtherBucketsUploads).is_some()
}

/// Keeps the uploads of the named bucket. An entry does not name its bucket, so the store is asked about each one.
pub async fn keep_own(context: &Context<'_>, mut page: Element) -> Result<Element, S3Error> {
    let is_last = page.text_of("IsTruncated") != Some("true");
    let mut own = Vec::new();
    for some in page.all("Upload").collect::<Vec<_>>().chunks(CHECKS_AT_ONCE) {
        let checks: Vec<_> = some.iter().map(|upload| is_own(context, upload)).collect();
        own.extend(try_join_all(checks).await?);
    }
    let mut own = own.into_iter();
    page.children.retain(|child| match child.name.as_str() {
        "Upload" => own.next() == Some(true),
        // On the last page the markers may repeat an entry that was left out.
        "NextKeyMarker" | "NextUploadIdMarker" => !is_last || child.text.is_empty(),
        _ => true,
    });
    Ok(page)
}

/// Whether the upload is in the named bucket. Stores differ in whether they encode a key when asked to, whatever their
/// page says.
async fn is_own(context: &Context<'_>, upload: &Element) -> Result<bool, S3Error> {
    let mut keys = vec![entry_name(upload, false).unwrap_or_default()];
    if param(&context.call.params, "encoding-type").is_some() {
        keys.push(entry_name(upload, true).unwrap_or_default());
        keys.dedup();
    }
    for key in keys {
        if has_upload(context, key, upload).await? {
            return Ok(true);
        }
    }
    Ok(false)
}

async fn has_upload(Context { call, store, .. }: &Context<'_>, key: String, upload: &Element) -> Result<bool, S3Error> {
    let target = S3Path { key, ..S3Path::bucket(&call.target.bucket) };
    if target.key.is_empty() || target.check().is_err() {
        return Ok(false);
    }
    let params = [("uploadId", upload.text_of("UploadId").unwrap_or_default()), ("max-parts", "1")];
    match store.ask(Method::GET, &target, &params).await.map(|reply| reply.status()) {
        Ok(StatusCode::OK) => Ok(true),
        Ok(status) if status.is_server_error() || status == StatusCode::FORBIDDEN => {
            Err(unanswered("which bucket an upload is in", status))
        }
        Err(error) if !error.is_callers() => Err(error),
        _ => Ok(false),
    }
}
