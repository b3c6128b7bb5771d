//! ListBuckets, decided bucket by bucket.

use bytes::Bytes;
use http::{Method, StatusCode};

use super::context::Context;
use crate::s3::S3Error;
use crate::signature::v4::param;
use crate::store::{Content, Reply, StoreRequest, xml_reply};
use crate::text::xml::Element;

/// For a caller without `s3:ListAllMyBuckets`: the buckets in which they are allowed something.
pub async fn list_own(context: &Context<'_>, denial: S3Error) -> Result<Reply, S3Error> {
    let Context { call, store, policies, .. } = context;
    let facts = context.facts(&call.place);
    // The store's own page tokens could give hidden names away, so the paging is done here.
    let params: Vec<_> =
        call.params.iter().filter(|(name, _)| matches!(name.as_str(), "prefix" | "bucket-region")).cloned().collect();
    let request = StoreRequest::new(Method::GET, &call.place, &params, call.headers.clone());
    let answer = store.send(request, Content::Whole(Bytes::new())).await?;
    if answer.status() != StatusCode::OK {
        return Ok(answer);
    }
    let headers = answer.headers().clone();
    let listing = store.read_xml(answer).await?;
    let name = |bucket: &Element| bucket.text_of("Name").unwrap_or_default().to_owned();
    let buckets = listing.all("Buckets").flat_map(|all| all.all("Bucket"));
    let mut buckets: Vec<&Element> = buckets.filter(|bucket| policies.reaches_bucket(&name(bucket), &facts)).collect();
    if buckets.is_empty() && params.is_empty() {
        return Err(denial);
    }
    buckets.sort_by_key(|bucket| name(bucket));
    buckets.retain(|bucket| name(bucket).as_str() > param(&call.params, "continuation-token").unwrap_or_default());
    let page = param(&call.params, "max-buckets").and_then(|count| count.parse().ok()).unwrap_or(usize::MAX).max(1);
    let token = buckets
        .get(page - 1)
        .filter(|_| buckets.len() > page)
        .map(|last| Element::leaf("ContinuationToken", name(last)));
    let kept = listing.children.iter().filter(|child| matches!(child.name.as_str(), "Owner" | "Prefix")).cloned();
    let children = kept.chain([Element::node("Buckets", buckets.into_iter().take(page).cloned())]).chain(token);
    Ok(xml_reply(&Element::node("ListAllMyBucketsResult", children), &headers))
}
