//! Listings that the gateway reads or writes itself.

mod buckets;
mod metadata;
mod uploads;

use bytes::Bytes;
use http::{HeaderMap, Response, StatusCode};

pub use self::buckets::{Unlisted, every_bucket, list_buckets};
use super::context::Context;
use crate::message::query::param;
use crate::quirks::{Extent, Quirk, StoreRequest, parse_answer};
use crate::s3::classify::Call;
use crate::s3::{S3Error, xml_answer};
use crate::text::xml::Element;

#[derive(Debug, PartialEq)]
pub enum Filter {
    /// The filter keeps the unfinished uploads that are in the bucket that was named.
    OwnUploads,
    /// The filter keeps the metadata and tags that the caller may read.
    ReadableMetadata,
}

impl Filter {
    pub(super) fn of(context: &Context<'_>) -> Option<Self> {
        if uploads::may_show_other_buckets(context) {
            Some(Self::OwnUploads)
        } else if metadata::is_wanted(context) {
            Some(Self::ReadableMetadata)
        } else {
            None
        }
    }

    pub async fn answer(self, context: &Context<'_>) -> Result<Response<Bytes>, S3Error> {
        let mut call = context.call.clone();
        match self {
            Self::OwnUploads => edit_page(context, &call, uploads::keep_own).await,
            Self::ReadableMetadata => {
                call.params.push(("metadata".into(), "true".into()));
                edit_page(context, &call, metadata::keep_readable).await
            }
        }
    }
}

/// Reads one page, and edits it unless the store refuses.
async fn edit_page<'a, F: Future<Output = Result<Element, S3Error>>>(
    context: &'a Context<'a>,
    call: &Call,
    edit: impl FnOnce(&'a Context<'a>, Element) -> F,
) -> Result<Response<Bytes>, S3Error> {
    let answer = context.store.lookup.read(StoreRequest::of(call), Extent::Whole).await?;
    if answer.status() != StatusCode::OK {
        return Ok(answer);
    }
    let (head, body) = answer.into_parts();
    let page = parse_answer(&body)?;
    drop(body);
    Ok(xml_answer(&edit(context, page).await?, &head.headers))
}

/// Whether the prefix starts with a slash that the store drops. It has no key under such a prefix, and may list others
/// in their place.
pub fn can_hold_nothing(Context { call, store, .. }: &Context<'_>) -> bool {
    call.lists_leading_slash() && store.has(Quirk::DropsLeadingSlash)
}

pub async fn empty(Context { call, store, .. }: &Context<'_>) -> Result<Response<Bytes>, S3Error> {
    store.refuse_missing_bucket(&call.target.bucket).await?;
    let (root, bucket, (limit, limit_param)) = match call.operation.selectors {
        ["uploads"] => ("ListMultipartUploadsResult", "Bucket", ("MaxUploads", "max-uploads")),
        ["versions"] => ("ListVersionsResult", "Name", ("MaxKeys", "max-keys")),
        _ => ("ListBucketResult", "Name", ("MaxKeys", "max-keys")),
    };
    let given = |name| param(&call.params, name).filter(|value| !value.is_empty());
    let fields = [
        (bucket, Some(call.target.bucket.as_str())),
        ("Prefix", given("prefix")),
        ("Delimiter", given("delimiter")),
        (limit, given(limit_param).or(Some("1000"))),
        ("KeyCount", given("list-type").map(|_| "0")),
        ("IsTruncated", Some("false")),
    ];
    let children = fields.into_iter().filter_map(|(name, text)| Some(Element::leaf(name, text?)));
    Ok(xml_answer(&Element::node(root, children), &HeaderMap::new()))
}
