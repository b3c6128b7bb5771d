//! DeleteObjects, decided key by key.

use http::{HeaderMap, Method, StatusCode};

use super::context::Context;
use super::ruling::Rulings;
use crate::s3::S3Error;
use crate::s3::names::{Place, check_id, check_key};
use crate::store::{Content, Reply, StoreRequest, rewritten, xml_reply};
use crate::text::xml::Element;

const MAX_KEYS: usize = 1000;
const OBJECT_FIELDS: [&str; 5] = ["Key", "VersionId", "ETag", "LastModifiedTime", "Size"];

pub struct Batch {
    /// The children of the `Delete` that the store gets.
    allowed: Vec<Element>,
    errors: Vec<Element>,
}

pub async fn decide(context: &Context<'_>, rulings: &mut Rulings) -> Result<Batch, S3Error> {
    let call = context.call;
    let document = context.inspected.document.as_ref().ok_or_else(|| S3Error::malformed_xml("it is empty"))?;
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
        let mut refusal = check_key(&place.key)
            .and(place.version.iter().try_for_each(|id| check_id("VersionId", id)))
            .and(context.store.guards.check_place(&place))
            .err();
        if refusal.is_none() {
            let ruled = context.rule_on(&place).await?;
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
    Ok(Batch { allowed, errors })
}

pub async fn forward(context: &Context<'_>, Batch { mut allowed, errors }: Batch) -> Result<Reply, S3Error> {
    let Context { call, store, inspected, .. } = context;
    if allowed.is_empty() {
        return Ok(xml_reply(&Element::node("DeleteResult", errors), &HeaderMap::new()));
    }
    allowed.extend(
        inspected
            .document
            .as_ref()
            .and_then(|document| document.text_of("Quiet"))
            .map(|quiet| Element::leaf("Quiet", quiet)),
    );
    let mut request = StoreRequest::new(Method::POST, &call.place, &call.params, call.headers.clone());
    let body = rewritten(&Element::node("Delete", allowed), &mut request.headers);
    let answer = store.send(request, Content::Whole(body)).await?;
    if errors.is_empty() || answer.status() != StatusCode::OK {
        return Ok(answer);
    }
    let headers = answer.headers().clone();
    let mut result = store.read_xml(answer).await?;
    result.children.extend(errors);
    Ok(xml_reply(&result, &headers))
}
