//! What the gateway asks the store in order to decide. None of it changes anything.

use std::future::ready;
use std::time::Instant;

use bytes::Bytes;
use futures_util::future::BoxFuture;
use http::{HeaderMap, Method, Response, StatusCode};

use super::guards::Guards;
use super::outgoing::StoreRequest;
use super::table::{Quirk, Row};
use crate::message::query::{decode, owned_params};
use crate::s3::inspect::{Tags, tags};
use crate::s3::names::S3Path;
use crate::s3::{ErrorCode, S3Error};
use crate::text::xml::{Element, root_name};

pub const BUCKET_QUESTION: &str = "whether the bucket exists";

pub(super) type Answer = Response<Bytes>;

/// The one way in which deciding and planning reach a store.
pub trait Lookup: Sync {
    /// Sends a GET or a HEAD under the gateway's key.
    fn read(&self, request: StoreRequest, extent: Extent) -> BoxFuture<'_, Result<Response<Bytes>, S3Error>>;

    /// Lets other requests run. Long work that may ask the store nothing calls this between its items.
    fn pause(&self) -> BoxFuture<'_, ()>;
}

/// The part of an answer that a look-up needs.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Extent {
    /// The status is enough, and a refusal of the gateway's key is a status like any other.
    Status,
    /// The body may be an object, so only as much is read as an error takes.
    Start,
    Whole,
}

/// A store as one request sees it.
#[derive(Clone, Copy)]
pub struct StoreView<'a> {
    pub guards: &'a Guards,
    pub lookup: &'a dyn Lookup,
    pub region: &'a str,
    pub now: Instant,
}

#[derive(Clone, Copy, PartialEq)]
pub enum Listing {
    Objects,
    Versions,
}

/// Gives the error that fails the request, since guessing at an answer could skip a Deny or a guard.
pub fn unanswered(question: &str, status: StatusCode) -> S3Error {
    ErrorCode::StoreUnavailable.because(format!("the store did not say {question} ({status})"))
}

pub fn parse_answer(body: &[u8]) -> Result<Element, S3Error> {
    Element::parse(body)
        .map_err(|cause| ErrorCode::BadGateway.because(format!("the store's answer is not valid XML: {cause}")))
}

pub fn has_error_code(body: &[u8], code: &str) -> bool {
    Element::parse(body).is_ok_and(|error| error.text_of("Code") == Some(code))
}

/// Whether the store failed for now, and may answer the next try.
pub fn may_pass(status: StatusCode) -> bool {
    matches!(status.as_u16(), 408 | 429 | 500 | 502..)
}

/// Whether an answer must not be taken for a no. A proxy may answer 404 for a store that is down, but not with S3's
/// error. So this cannot judge the answer to a HEAD, which has no body.
pub fn tells_nothing(answer: &Answer) -> bool {
    let is_of_proxy = answer.status() == StatusCode::NOT_FOUND && root_name(answer.body()).as_deref() != Some("Error");
    is_of_proxy || may_pass(answer.status())
}

/// Whether the answer fails to say if something exists. A store that does not implement the question has not said no.
pub(super) fn leaves_open(answer: &Answer) -> bool {
    answer.status() == StatusCode::NOT_IMPLEMENTED || tells_nothing(answer)
}

impl<'a> StoreView<'a> {
    /// Whether the store is known to have the quirk.
    pub fn has(&self, quirk: Quirk) -> bool {
        self.guards.capabilities.has(quirk)
    }

    /// Reads `target`, with its version and `params`.
    pub fn ask(
        &self,
        method: Method,
        target: &S3Path,
        params: &[(&str, &str)],
    ) -> BoxFuture<'a, Result<Answer, S3Error>> {
        self.ask_for(Extent::Whole, method, target, params)
    }

    pub(super) fn ask_for(
        &self,
        extent: Extent,
        method: Method,
        target: &S3Path,
        params: &[(&str, &str)],
    ) -> BoxFuture<'a, Result<Answer, S3Error>> {
        let version = target.version.as_deref().map(|version| ("versionId", version));
        let mut request =
            StoreRequest::new(method, target, &owned_params(params.iter().chain(&version)), HeaderMap::new());
        // A copy's source or a batch's key was no path until now.
        match self.guards.check_read(target) {
            Ok(()) => {}
            // With a slash after it, such a name is a bucket again.
            Err(_) if target.key.is_empty() => request.path.push('/'),
            Err(error) => return Box::pin(ready(Err(error))),
        }
        self.lookup.read(request, extent)
    }

    pub(super) fn unchecked(&self, question: &str, row: &Row) -> S3Error {
        S3Error::denied(format!("the store does not tell the gateway's key {question}, and {}", self.guards.cause(row)))
    }

    /// Whether the bucket exists, or `None` if the store will not say, as to a key with few rights. The request itself
    /// will show why.
    pub async fn has_bucket(&self, bucket: &str) -> Result<Option<bool>, S3Error> {
        bucket_exists(self.ask_for(Extent::Status, Method::HEAD, &S3Path::bucket(bucket), &[]).await?.status())
    }

    pub async fn refuse_missing_bucket(&self, bucket: &str) -> Result<(), S3Error> {
        if self.has_bucket(bucket).await? == Some(false) { Err(S3Error::no_such_bucket()) } else { Ok(()) }
    }

    /// Whether the answer about a bucket's `subresource` is the store's own last word. Garage answers an empty 404 for
    /// rules that are not set, so that counts if the bucket is there.
    pub async fn is_definite(&self, bucket: &str, subresource: &str, answer: &Answer) -> Result<bool, S3Error> {
        let is_empty_404 = answer.status() == StatusCode::NOT_FOUND && answer.body().is_empty();
        if is_empty_404 && matches!(subresource, "lifecycle" | "cors") {
            return Ok(self.has_bucket(bucket).await? == Some(true));
        }
        Ok(!tells_nothing(answer))
    }

    /// This is the cheapest question about a bucket whose answer has a body.
    pub async fn list_one_key(&self, bucket: &str) -> Result<Answer, S3Error> {
        self.ask(Method::GET, &S3Path::bucket(bucket), &[("list-type", "2"), ("max-keys", "1")]).await
    }

    /// Sends a HEAD, whose 404 can be relied on.
    pub async fn head(&self, target: &S3Path, question: &str) -> Result<Answer, S3Error> {
        self.confirmed(self.ask(Method::HEAD, target, &[]).await?, target, question).await
    }

    /// Replaces a HEAD's 404 with the answer to a GET, since only a body tells the store's 404 from a proxy's.
    pub(super) async fn confirmed(&self, head: Answer, target: &S3Path, question: &str) -> Result<Answer, S3Error> {
        let answer = match head.status() {
            StatusCode::NOT_FOUND if target.key.is_empty() => self.list_one_key(&target.bucket).await?,
            StatusCode::NOT_FOUND => self.ask_for(Extent::Start, Method::GET, target, &[]).await?,
            _ => head,
        };
        if leaves_open(&answer) { Err(unanswered(question, answer.status())) } else { Ok(answer) }
    }

    /// Reads a document about a bucket. Gives `None` if there is no such bucket, or the store has no such document.
    pub async fn document(
        &self,
        bucket: &str,
        params: &[(&str, &str)],
        root: &str,
    ) -> Result<Option<Element>, S3Error> {
        let answer = self.ask(Method::GET, &S3Path::bucket(bucket), params).await?;
        let subresource = params.first().map_or("", |(name, _)| name);
        let failed = || unanswered("what the bucket holds", answer.status());
        match answer.status() {
            StatusCode::OK if answer.body().trim_ascii().is_empty() => Ok(None),
            StatusCode::OK => match Element::parse(answer.body()) {
                Ok(document) if document.name != "Error" => Ok(Some(document).filter(|document| document.name == root)),
                _ => Err(failed()),
            },
            StatusCode::FORBIDDEN => Err(S3Error::denied(format!(
                "the gateway's key may not list this bucket or read its settings, which a guard of --store-kind {} needs",
                self.guards.kind.name()
            ))),
            status if is_refusal(status) && self.is_definite(bucket, subresource, &answer).await? => Ok(None),
            _ => Err(failed()),
        }
    }

    /// Lists the first two entries under `prefix`.
    pub(super) async fn first_page(
        &self,
        bucket: &str,
        prefix: &str,
        listing: Listing,
    ) -> Result<Option<Element>, S3Error> {
        let (selector, root) = match listing {
            Listing::Objects => (("list-type", "2"), "ListBucketResult"),
            Listing::Versions => (("versions", ""), "ListVersionsResult"),
        };
        self.document(bucket, &[selector, ("prefix", prefix), ("max-keys", "2"), ("encoding-type", "url")], root).await
    }

    /// Whether the store may hold `alias`, which a request for `key` could reach.
    pub async fn holds_alias(&self, alias: &S3Path, key: &str) -> Result<bool, S3Error> {
        if alias.key != key {
            let listing = if alias.version.is_some() { Listing::Versions } else { Listing::Objects };
            return self.holds(&alias.bucket, &alias.key, listing).await;
        }
        Ok(self.head(alias, "whether the version exists").await?.status() != StatusCode::NOT_FOUND)
    }

    /// Whether the store lists any object or version under `name/`.
    pub async fn holds_folder(&self, bucket: &str, name: &str) -> Result<bool, S3Error> {
        let prefix = format!("{name}/");
        Ok(self.first_page(bucket, &prefix, Listing::Objects).await?.as_ref().is_some_and(has_entries)
            || self.first_page(bucket, &prefix, Listing::Versions).await?.as_ref().is_some_and(has_entries))
    }

    /// Whether the store lists exactly this key.
    pub async fn holds(&self, bucket: &str, key: &str, listing: Listing) -> Result<bool, S3Error> {
        let page = self.first_page(bucket, key, listing).await?.unwrap_or_default();
        Ok(page.children.iter().any(|entry| is_entry_of(entry, key)))
    }
}

/// Reads the answer to a GetObjectTagging.
pub(super) fn tags_in(answer: &Answer) -> Result<Tags, S3Error> {
    let status = answer.status();
    let failed = || unanswered("what tags the object has, which a policy reads", status);
    let document =
        |root| Element::parse(answer.body()).ok().filter(|document| document.name == root).ok_or_else(failed);
    match status {
        _ if tells_nothing(answer) => Err(failed()),
        StatusCode::OK => tags(document("Tagging")?.child("TagSet")),
        // A store that does not implement tags keeps none.
        StatusCode::NOT_FOUND | StatusCode::NOT_IMPLEMENTED => Ok(Tags::new()),
        // A delete marker has none. Not every store marks that answer with a header.
        StatusCode::METHOD_NOT_ALLOWED if answer.headers().contains_key("x-amz-delete-marker") => Ok(Tags::new()),
        StatusCode::METHOD_NOT_ALLOWED => document("Error").map(|_| Tags::new()),
        StatusCode::BAD_REQUEST => Err(S3Error::refused_by_store(status, &document("Error")?)),
        _ => Err(failed()),
    }
}

/// Reads the answer to a HeadBucket, which may not say.
pub(super) fn bucket_exists(status: StatusCode) -> Result<Option<bool>, S3Error> {
    match status {
        StatusCode::OK => Ok(Some(true)),
        StatusCode::NOT_FOUND => Ok(Some(false)),
        status if is_refusal(status) => Ok(None),
        status => Err(unanswered(BUCKET_QUESTION, status)),
    }
}

/// Whether the store has answered, so that a retry would not change its answer.
fn is_refusal(status: StatusCode) -> bool {
    matches!(status.as_u16(), 301 | 307 | 400 | 403 | 404 | 405 | 501)
}

pub(super) fn has_entries(page: &Element) -> bool {
    page.text_of("IsTruncated") == Some("true") || page.children.iter().any(|entry| entry.child("Key").is_some())
}

/// Stores differ in whether they encode a listed key as asked, and in how they write a space.
pub(super) fn is_entry_of(entry: &Element, key: &str) -> bool {
    let Some(listed) = entry.text_of("Key") else { return false };
    let decodes = |text: &str| decode(text).is_some_and(|decoded| decoded == key);
    listed == key || decodes(listed) || decodes(&listed.replace('+', " "))
}
