//! The two operations that are decided item by item: DeleteObjects and ListBuckets.

use bytes::Bytes;
use http::{HeaderMap, Method, StatusCode};

use super::authorize::{Authorizer, Rulings};
use super::forward::rewritten;
use crate::net::xml_response;
use crate::policy::Outcome;
use crate::s3::S3Error;
use crate::s3::names::{Place, check_id, check_key};
use crate::signature::v4::param;
use crate::store::{Content, Reply, StoreRequest, whole};
use crate::text::xml::{Element, S3_NAMESPACE};

const MAX_KEYS: usize = 1000;
const OBJECT_FIELDS: [&str; 5] = ["Key", "VersionId", "ETag", "LastModifiedTime", "Size"];

/// Answers with `document`, keeping the CORS headers of the store's own answer.
fn reply(document: &Element, store_headers: &HeaderMap) -> Reply {
    let mut response = xml_response(200, document.render(S3_NAMESPACE));
    let kept = store_headers.iter().filter(|(name, _)| name.as_str().starts_with("access-control-") || *name == "vary");
    response.headers_mut().extend(kept.map(|(name, value)| (name.clone(), value.clone())));
    whole(response)
}

pub async fn delete_objects(authorizer: &Authorizer<'_>, rulings: &mut Rulings) -> Result<Reply, S3Error> {
    let (call, store) = (authorizer.request.call, authorizer.request.store);
    let document =
        authorizer.request.inspected.document.as_ref().ok_or_else(|| S3Error::malformed_xml("it is empty"))?;
    if !(1..=MAX_KEYS).contains(&document.all("Object").count()) {
        return Err(S3Error::malformed_xml("it needs from one key to the limit of 1,000"));
    }
    let (mut allowed, mut errors) = (Vec::new(), Vec::new());
    for object in document.all("Object") {
        // Other connections share this thread.
        tokio::task::coop::consume_budget().await;
        let fields = || {
            OBJECT_FIELDS
                .iter()
                .filter_map(|name| Some(Element::leaf(name, object.text_of(name).filter(|text| !text.is_empty())?)))
        };
        let version = object.text_of("VersionId").filter(|version| !version.is_empty()).map(String::from);
        let place =
            Place { bucket: call.place.bucket.clone(), key: object.text_of("Key").unwrap_or_default().into(), version };
        let mut refusal =
            check_key(&place.key).and(place.version.iter().try_for_each(|id| check_id("VersionId", id))).err();
        if refusal.is_none() {
            let ruled = authorizer.call(&place).await?;
            refusal = ruled.iter().find(|ruling| !ruling.allows()).map(|ruling| ruling.denial(call.operation));
            rulings.extend(ruled);
        }
        match refusal {
            None => allowed.push(Element::node("Object", fields())),
            Some(error) => {
                let names = fields().filter(|field| matches!(field.name.as_str(), "Key" | "VersionId"));
                errors.push(Element::node(
                    "Error",
                    names.chain([Element::leaf("Code", error.code), Element::leaf("Message", error.message)]),
                ));
            }
        }
    }
    if allowed.is_empty() {
        return Ok(reply(&Element::node("DeleteResult", errors), &HeaderMap::new()));
    }
    allowed.extend(document.text_of("Quiet").map(|quiet| Element::leaf("Quiet", quiet)));
    let mut request =
        StoreRequest { method: Method::POST, place: &call.place, params: &call.params, headers: call.headers.clone() };
    let body = rewritten(&Element::node("Delete", allowed), &mut request.headers);
    let answer = store.send(request, Content::Whole(body)).await?;
    if errors.is_empty() || answer.status() != StatusCode::OK {
        return Ok(answer);
    }
    let headers = answer.headers().clone();
    let mut result = store.read_xml(answer).await?;
    result.children.extend(errors);
    Ok(reply(&result, &headers))
}

/// For a caller without `s3:ListAllMyBuckets`: the buckets in which they are allowed something.
pub async fn list_buckets(authorizer: &Authorizer<'_>, outcome: Outcome, denial: S3Error) -> Result<Reply, S3Error> {
    let (call, store) = (authorizer.request.call, authorizer.request.store);
    let facts = authorizer.facts(&call.place);
    if outcome == Outcome::ExplicitDeny || !authorizer.policies.may_reach_a_bucket(&facts) {
        return Err(denial);
    }
    // The store's own page tokens could give hidden names away, so the paging is done here.
    let params: Vec<_> =
        call.params.iter().filter(|(name, _)| matches!(name.as_str(), "prefix" | "bucket-region")).cloned().collect();
    let request =
        StoreRequest { method: Method::GET, place: &call.place, params: &params, headers: call.headers.clone() };
    let answer = store.send(request, Content::Whole(Bytes::new())).await?;
    if answer.status() != StatusCode::OK {
        return Ok(answer);
    }
    let headers = answer.headers().clone();
    let listing = store.read_xml(answer).await?;
    let name = |bucket: &Element| bucket.text_of("Name").unwrap_or_default().to_owned();
    let buckets = listing.all("Buckets").flat_map(|all| all.all("Bucket"));
    let mut buckets: Vec<&Element> =
        buckets.filter(|bucket| authorizer.policies.reaches_bucket(&name(bucket), &facts)).collect();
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
    Ok(reply(&Element::node("ListAllMyBucketsResult", children), &headers))
}
