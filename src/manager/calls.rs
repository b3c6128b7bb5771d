//! The manager's requests about one bucket at one store.

use bytes::Bytes;
use http::{HeaderMap, Method, StatusCode};

use crate::message::set_header;
use crate::quirks::{BUCKET_QUESTION, StoreKind, has_error_code, unanswered};
use crate::resources::{DEFAULT_REGION, Reason};
use crate::s3::S3Error;
use crate::s3::names::S3Path;
use crate::snapshot::Problem;
use crate::store::{Answer, Store, refusal_in_words};
use crate::text::xml::{Element, S3_NAMESPACE};
use crate::text::{Finding, quote};

pub struct Calls<'a> {
    pub store: &'a Store,
    pub bucket: &'a str,
}

impl Calls<'_> {
    pub fn failed(&self, what: &str) -> Problem {
        Problem::new(Reason::StoreFailed, Finding::new("", format!("Store {} {what}", quote(&self.store.name))))
    }

    fn unserved(&self, error: &S3Error) -> Problem {
        self.failed(&format!("failed: {}", error.message))
    }

    pub async fn read(&self, subresource: &str) -> Result<Answer, Problem> {
        self.store.recognize().await.map_err(|error| self.unserved(&error))?;
        let answer = self.store.view().ask(Method::GET, &S3Path::bucket(self.bucket), &[(subresource, "")]).await;
        answer.map_err(|error| self.unserved(&error))
    }

    pub async fn write(
        &self,
        method: Method,
        params: &[(&str, &str)],
        headers: HeaderMap,
        body: Bytes,
    ) -> Result<Answer, Problem> {
        let answer = self.store.call(method, &S3Path::bucket(self.bucket), params, headers, body).await;
        answer.map_err(|error| self.unserved(&error))
    }

    pub async fn is_definite(&self, subresource: &str, answer: &Answer) -> Result<bool, Problem> {
        self.store.view().is_definite(self.bucket, subresource, answer).await.map_err(|error| self.unserved(&error))
    }

    /// Whether the bucket exists, or `None` if the store does not show it to the gateway's key.
    pub async fn look_for(&self) -> Result<Option<bool>, Problem> {
        let ask = async {
            self.store.recognize().await?;
            match self.store.view().head(&S3Path::bucket(self.bucket), BUCKET_QUESTION).await?.status() {
                StatusCode::OK => Ok(Some(true)),
                StatusCode::NOT_FOUND => Ok(Some(false)),
                StatusCode::FORBIDDEN => Ok(None),
                status => Err(unanswered(BUCKET_QUESTION, status)),
            }
        };
        ask.await.map_err(|error| self.unserved(&error))
    }

    pub async fn exists(&self) -> Result<bool, Problem> {
        let hidden = || self.failed("does not let the gateway's key look at this bucket, which may be someone else's");
        self.look_for().await?.ok_or_else(hidden)
    }

    /// Most stores can lock objects only in a bucket that was created for it.
    pub async fn create(&self, with_lock: bool) -> Result<(), Problem> {
        let mut answer = self.put_bucket(with_lock).await?;
        if with_lock && answer.status() == StatusCode::NOT_IMPLEMENTED {
            answer = self.put_bucket(false).await?;
        }
        // Another leader may have been first.
        if !answer.status().is_success() && !has_error_code(answer.body(), "BucketAlreadyOwnedByYou") {
            return Err(self.failed(&format!("refuses to create the bucket: {}", refusal_in_words(&answer))));
        }
        tracing::info!(store = &*self.store.name, bucket = self.bucket, "created the bucket");
        Ok(())
    }

    async fn put_bucket(&self, with_lock: bool) -> Result<Answer, Problem> {
        let mut headers = HeaderMap::new();
        if with_lock {
            set_header(&mut headers, "x-amz-bucket-object-lock-enabled", "true");
        }
        // AWS wants the region named again. Other stores take that for a placement that they may lack.
        let names_region =
            self.store.guards.capabilities.kind() == StoreKind::Aws && self.store.region != DEFAULT_REGION;
        let location =
            Element::node("CreateBucketConfiguration", [Element::leaf("LocationConstraint", &self.store.region)]);
        let body = if names_region { location.render(S3_NAMESPACE).into() } else { Bytes::new() };
        self.write(Method::PUT, &[], headers, body).await
    }
}
