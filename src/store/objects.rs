//! Requests that bucketpass makes for itself: small ones whose answer is read whole, and listings.

use bytes::Bytes;
use http::{HeaderMap, Method, Response};

use super::client::{Content, Store};
use crate::message::query::owned_params;
use crate::message::set_header;
use crate::quirks::{StoreRequest, parse_answer};
use crate::s3::checksum::content_md5;
use crate::s3::listing::{Listed, Page};
use crate::s3::names::S3Path;
use crate::s3::{ErrorCode, S3Error};
use crate::text::quote;
use crate::text::xml::Element;

pub type Answer = Response<Bytes>;

/// Describes a store's refusal. Its request id is left out, so that a status stays the same from one try to the next.
pub fn refusal_in_words(answer: &Answer) -> String {
    let error = Element::parse(answer.body()).unwrap_or_default();
    let said = [error.text_of("Code"), error.text_of("Message")].into_iter().flatten().filter(|text| !text.is_empty());
    match said.collect::<Vec<_>>().join(": ") {
        said if said.is_empty() => answer.status().to_string(),
        said => format!("{} {}", answer.status().as_u16(), quote(&said)),
    }
}

impl Store {
    /// A body is sent with its MD5, and as XML unless the headers say otherwise.
    pub async fn call(
        &self,
        method: Method,
        target: &S3Path,
        params: &[(&str, &str)],
        mut headers: HeaderMap,
        body: Bytes,
    ) -> Result<Answer, S3Error> {
        if !body.is_empty() {
            set_header(&mut headers, "content-md5", &content_md5(&body));
            headers.entry("content-type").or_insert(http::HeaderValue::from_static("application/xml"));
        }
        let request = StoreRequest::new(method, target, &owned_params(params), headers);
        let (head, body) = self.send(request, Content::Whole(body)).await?.into_parts();
        Ok(Response::from_parts(head, self.read_whole(body).await?))
    }

    /// Writes a journal's entry or a marker.
    pub async fn put_work_object(&self, key: String, content: Bytes) -> Result<(), S3Error> {
        let target = S3Path { bucket: self.work_bucket.clone(), key, version: None };
        let answer = self.call(Method::PUT, &target, &[], HeaderMap::new(), content).await?;
        if answer.status().is_success() { Ok(()) } else { Err(self.refuses("to write to the work bucket", &answer)) }
    }

    pub fn refuses(&self, what: &str, answer: &Answer) -> S3Error {
        ErrorCode::StoreUnavailable.because(format!("the store refuses {what}: {}", refusal_in_words(answer)))
    }
}

/// Goes through the objects under a prefix, a page at a time. A bucket that is missing is an error, and never empty.
pub struct Lister<'a> {
    store: &'a Store,
    bucket: S3Path,
    prefix: String,
    page_size: &'static str,
    /// This parameter says where the next page starts. There is none after the last page.
    next: Option<Option<(&'static str, String)>>,
}

impl<'a> Lister<'a> {
    pub fn new(store: &'a Store, bucket: &str, prefix: &str) -> Self {
        Self { store, bucket: S3Path::bucket(bucket), prefix: prefix.into(), page_size: "1000", next: Some(None) }
    }

    pub fn after(self, key: Option<String>) -> Self {
        Self { next: Some(key.map(|key| ("start-after", key))), ..self }
    }

    /// Gives the first objects, of which there are none only if there are none at all.
    pub async fn first(mut self) -> Result<Vec<Listed>, S3Error> {
        self.page_size = "2";
        while let Some(page) = self.next().await? {
            if !page.is_empty() {
                return Ok(page);
            }
        }
        Ok(Vec::new())
    }

    pub async fn next(&mut self) -> Result<Option<Vec<Listed>>, S3Error> {
        let Some(start) = &self.next else { return Ok(None) };
        let mut params = vec![("list-type", "2"), ("encoding-type", "url"), ("max-keys", self.page_size)];
        params.extend((!self.prefix.is_empty()).then_some(("prefix", &*self.prefix)));
        params.extend(start.as_ref().map(|(name, value)| (*name, value.as_str())));
        let answer = self.store.view().ask(Method::GET, &self.bucket, &params).await?;
        let document = if answer.status().is_success() { parse_answer(answer.body())? } else { Element::default() };
        let token = start.as_ref().map(|(_, token)| token.as_str());
        let refusal = || self.store.refuses(&format!("to list {}", quote(&self.bucket.bucket)), &answer);
        let page = Page::read(&document, token).ok_or_else(refusal)?;
        page.require_whole()?;
        self.next = page.next.map(|token| Some(("continuation-token", token)));
        Ok(Some(page.objects))
    }
}
