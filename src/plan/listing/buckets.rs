//! ListBuckets, where the gateway writes the answer: for several stores, or for a caller who lacks
//! `s3:ListAllMyBuckets` and is decided on bucket by bucket.

use std::collections::BTreeMap;

use bytes::Bytes;
use http::{HeaderMap, Method, Response, StatusCode};

use crate::message::query::{Params, param};
use crate::plan::context::Context;
use crate::quirks::{Extent, StoreRequest, StoreView, parse_answer};
use crate::resources::DEFAULT_STORE;
use crate::s3::names::S3Path;
use crate::s3::{ErrorCode, S3Error, xml_answer};
use crate::snapshot::{Route, Routes};
use crate::text::xml::Element;

const MAX_PAGES: usize = 100;
/// The next page's token has R2's name or S3's, in this order, since R2 repeats the request's own token under S3's
/// name.
const TOKENS: [&str; 2] = ["NextContinuationToken", "ContinuationToken"];

fn name(bucket: &Element) -> &str {
    bucket.text_of("Name").unwrap_or_default()
}

/// All of one store's buckets.
#[derive(Default)]
pub struct Listed {
    buckets: Vec<Element>,
    owner: Option<Element>,
    headers: HeaderMap,
}

impl Listed {
    pub fn names(&self) -> impl Iterator<Item = &str> {
        self.buckets.iter().map(name)
    }
}

pub enum Unlisted {
    /// The store gave this answer in place of a list.
    Refused(Box<Response<Bytes>>),
    /// The store answered with success, and with something else than a list.
    NoList(S3Error),
    Failed(S3Error),
}

/// Reads every page of a store's list.
pub async fn every_bucket(
    store: StoreView<'_>,
    filters: &[(String, String)],
    headers: &HeaderMap,
) -> Result<Listed, Unlisted> {
    read_pages(store, filters, headers, |_| true).await
}

async fn read_pages(
    store: StoreView<'_>,
    filters: &[(String, String)],
    headers: &HeaderMap,
    is_wanted: impl Fn(&str) -> bool,
) -> Result<Listed, Unlisted> {
    let mut params = filters.to_vec();
    let mut buckets = Vec::new();
    for _ in 0..MAX_PAGES {
        let request = StoreRequest::new(Method::GET, &S3Path::default(), &params, headers.clone());
        let answer = store.lookup.read(request, Extent::Whole).await.map_err(Unlisted::Failed)?;
        if answer.status() != StatusCode::OK {
            return Err(Unlisted::Refused(Box::new(answer)));
        }
        let page = parse_answer(answer.body()).map_err(Unlisted::NoList)?;
        if page.name != "ListAllMyBucketsResult" {
            let unlisted = if page.name == "Error" { Unlisted::Failed } else { Unlisted::NoList };
            return Err(unlisted(S3Error::failed_at_store(StatusCode::INTERNAL_SERVER_ERROR, &page)));
        }
        let listed = page.all("Buckets").flat_map(|all| all.all("Bucket"));
        buckets.extend(listed.filter(|bucket| is_wanted(name(bucket))).cloned());
        let Some(token) = next_token(&page) else {
            return Ok(Listed { buckets, owner: page.child("Owner").cloned(), headers: answer.into_parts().0.headers });
        };
        params = [filters, &[("continuation-token".into(), token.into())]].concat();
    }
    Err(Unlisted::Failed(ErrorCode::BadGateway.because("the store's list of buckets passes the limit of 100 pages")))
}

fn next_token(page: &Element) -> Option<&str> {
    let is_last = page.text_of("IsTruncated") == Some("false");
    TOKENS.iter().find_map(|field| page.text_of(field).filter(|token| !token.is_empty() && !is_last))
}

/// Lists each bucket once, from the store that serves it. With a `denial`, it lists only those that the caller can
/// use. A store's own page tokens could give hidden names away, so all its pages are read, and the paging is done here.
pub async fn list_buckets(
    context: &Context<'_>,
    denial: Option<S3Error>,
    routes: &Routes,
    is_served_by: impl Fn(&str, &str) -> bool,
    stores: &[(&str, StoreView<'_>)],
) -> Result<Response<Bytes>, S3Error> {
    let Context { call, policies, .. } = context;
    let keys = context.keys(&call.target);
    let prefix = param(&call.params, "prefix").unwrap_or_default();
    let is_shown =
        |bucket: &str| bucket.starts_with(prefix) && (denial.is_none() || policies.reaches_bucket(bucket, &keys));
    let filters: Params =
        call.params.iter().filter(|(name, _)| matches!(name.as_str(), "prefix" | "bucket-region")).cloned().collect();
    let mut all = BTreeMap::new();
    let mut first = Listed::default();
    for (store, view) in stores {
        let is_wanted = |bucket: &str| is_served_by(bucket, store) && is_shown(bucket);
        let mut listed = match read_pages(*view, &filters, &call.headers, is_wanted).await {
            Ok(listed) => listed,
            // Only the default store has buckets whose names are known nowhere else.
            Err(_) if *store != DEFAULT_STORE => continue,
            Err(Unlisted::Refused(answer)) => return Ok(*answer),
            Err(Unlisted::NoList(error) | Unlisted::Failed(error)) => return Err(error),
        };
        all.extend(listed.buckets.drain(..).map(|bucket| (name(&bucket).to_owned(), bucket)));
        if first.owner.is_none() || *store == DEFAULT_STORE {
            first = listed;
        }
    }
    // A bucket whose store cannot be asked is still listed, or a client could take it for deleted.
    let is_declared = |bucket: &&str| !matches!(routes.of(bucket), Route::Requested);
    let knows_region = param(&call.params, "bucket-region").is_none();
    for bucket in routes.names().filter(is_declared).filter(|bucket| knows_region && is_shown(bucket)) {
        all.entry(bucket.into()).or_insert_with(|| {
            let created = routes.holder(bucket).map(|entry| entry.created).unwrap_or_default();
            Element::node(
                "Bucket",
                [Element::leaf("Name", bucket), Element::leaf("CreationDate", format!("{created:.3}"))],
            )
        });
    }
    match denial {
        Some(denial) if all.is_empty() && filters.is_empty() => Err(denial),
        _ => Ok(xml_answer(&own_page(all, first.owner, &call.params), &first.headers)),
    }
}

/// Gives the page that the caller asked for. Its token is the name of its last bucket.
fn own_page(all: BTreeMap<String, Element>, owner: Option<Element>, params: &Params) -> Element {
    let after = param(params, "continuation-token").unwrap_or_default();
    let buckets: Vec<Element> = all.into_values().filter(|bucket| name(bucket) > after).collect();
    let size = param(params, "max-buckets").and_then(|count| count.parse().ok()).unwrap_or(usize::MAX).max(1);
    let last = buckets.get(size - 1).filter(|_| buckets.len() > size);
    let token = last.map(|last| Element::leaf("ContinuationToken", name(last)));
    let prefix = param(params, "prefix").map(|prefix| Element::leaf("Prefix", prefix));
    let page = Element::node("Buckets", buckets.into_iter().take(size));
    Element::node("ListAllMyBucketsResult", owner.into_iter().chain(prefix).chain([page]).chain(token))
}
