//! The guards that ask the store first, or look at its answer, so that it does no more than was decided.

use http::{HeaderMap, Method, StatusCode, header};

use super::checksums::is_checksum;
use super::conditions::Deletes;
use super::lookup::{
    Answer, BUCKET_QUESTION, Extent, Listing, StoreView, bucket_exists, has_entries, has_error_code, leaves_open,
};
use super::table::{Quirk, Row};
use crate::message::{empty_response, remove_headers};
use crate::operations::{Body, Scope, Step};
use crate::s3::classify::Call;
use crate::s3::names::S3Path;
use crate::s3::{ErrorCode, S3Error};
use crate::text::xml::{Element, root_name};

/// The root of each of an object's own settings ends in one of these.
const OBJECT_SETTINGS: [&str; 6] =
    ["Tagging", "AccessControlPolicy", "Retention", "LegalHold", "AttributesResponse", "AttributesOutput"];

fn nothing_to_delete() -> Answer {
    empty_response(StatusCode::NO_CONTENT)
}

impl StoreView<'_> {
    /// Whether an upload might make the store create this bucket.
    pub async fn may_create_bucket(&self, bucket: &str) -> Result<bool, S3Error> {
        let known = &self.guards.known_buckets;
        if self.guards.against(Quirk::CreatesBuckets).is_none() || known.contains(bucket, self.now) {
            return Ok(false);
        }
        // A key that may not even look at a bucket may not create one.
        let is_missing = self.has_bucket(bucket).await? == Some(false);
        if !is_missing {
            known.saw(bucket, self.now);
        }
        Ok(is_missing)
    }

    /// Gives the answer to a call that must not be sent.
    pub async fn check_before(&self, call: &Call) -> Result<Option<Answer>, S3Error> {
        let Call { operation, target, .. } = call;
        if operation.deletes(Scope::Bucket) {
            self.guards.known_buckets.forget(&target.bucket);
            self.require_empty(&target.bucket).await?;
        }
        if operation.deletes(Scope::Object) && self.has_nothing_to_delete(call).await? {
            return Ok(Some(nothing_to_delete()));
        }
        if operation.step == Some(Step::Whole) && call.has_header("x-amz-object-lock-*", None) {
            self.require_object_lock(&target.bucket).await?;
        }
        // A call with data is checked as that is sent.
        if matches!(operation.step, Some(Step::Whole | Step::Complete)) && operation.body != Body::Data {
            self.check_write_conditions(target, &call.headers).await?;
        }
        let Some((subresource, row)) = self.doubtful_subresource(call) else { return Ok(None) };
        match (operation.scope, &operation.method) {
            (_, &Method::GET) => Ok(None),
            (Scope::Object, _) => self.ask_object_first(call, subresource).await,
            (_, &Method::PUT) => self.require_bucket(&target.bucket, row).await.map(|()| None),
            _ => self.ask_bucket_first(call, subresource, row).await,
        }
    }

    async fn has_nothing_to_delete(&self, Call { target, headers, .. }: &Call) -> Result<bool, S3Error> {
        let if_match = headers.get(header::IF_MATCH).map(|etag| String::from_utf8_lossy(etag.as_bytes()));
        Ok(self.lacks_version(target, &mut None).await?
            || self.is_unknown_version(target).await?
            || self.check_delete_condition(target, if_match.as_deref()).await? == Deletes::Nothing)
    }

    /// Removes from the store's answer the headers that would mislead a client.
    pub fn remove_misleading(&self, call: &Call, headers: &mut HeaderMap) {
        if self.has(Quirk::IgnoresVersionIds) {
            // A client would send the id back, and be refused.
            remove_headers(headers, |name| name.ends_with("-version-id"));
        }
        let has_parts = headers.get(header::ETAG).is_some_and(|etag| etag.as_bytes().contains(&b'-'));
        if has_parts && call.operation.is_plain_read() && self.has(Quirk::MisreportsPartChecksums) {
            remove_headers(headers, is_checksum);
        }
    }

    /// Whether the store's answer to the call needs [`Self::check_setting`].
    pub fn may_mistake(&self, call: &Call) -> bool {
        call.operation.method == Method::GET && self.doubtful_subresource(call).is_some()
    }

    /// Refuses the success of a store that took a GET of a subresource for one of the bucket or object itself.
    pub fn check_setting(&self, call: &Call, headers: &HeaderMap, start: &[u8]) -> Result<(), S3Error> {
        let Some((_, row)) = self.doubtful_subresource(call) else { return Ok(()) };
        let root = root_name(start).unwrap_or_default();
        let is_mistaken = if call.operation.scope == Scope::Object {
            [header::ETAG, header::LAST_MODIFIED].iter().all(|name| headers.contains_key(name))
                && !OBJECT_SETTINGS.iter().any(|setting| root.ends_with(setting))
        } else {
            root == "ListBucketResult"
        };
        if is_mistaken { Err(self.lacks(call, row)) } else { Ok(()) }
    }

    fn doubtful_subresource(&self, call: &Call) -> Option<(&'static str, &'static Row)> {
        if let ["attributes"] = call.operation.selectors {
            return Some(("attributes", self.guards.against(Quirk::LacksObjectAttributes)?));
        }
        let subresource = call.operation.subresource()?;
        let is_object = call.operation.scope == Scope::Object;
        let quirk = if is_object { Quirk::MistakesObjectSubresources } else { Quirk::MistakesBucketSubresources };
        Some((subresource, self.guards.against(quirk)?))
    }

    fn lacks(&self, call: &Call, row: &Row) -> S3Error {
        S3Error::unsupported(format!("the store seems to lack {}, and {}", call.operation.name, self.guards.cause(row)))
    }

    /// Refuses a missing bucket, since a PUT that is taken for CreateBucket does nothing only to one that exists.
    async fn require_bucket(&self, bucket: &str, row: &Row) -> Result<(), S3Error> {
        let answer = self.ask(Method::HEAD, &S3Path::bucket(bucket), &[]).await?;
        let exists = bucket_exists(answer.status())?.ok_or_else(|| self.unchecked(BUCKET_QUESTION, row))?;
        if exists { Ok(()) } else { Err(S3Error::no_such_bucket()) }
    }

    async fn read_setting(&self, call: &Call, subresource: &str) -> Result<Answer, S3Error> {
        let answer = self.ask_for(Extent::Start, Method::GET, &call.target, &[(subresource, "")]).await?;
        if answer.status().is_success() {
            self.check_setting(call, answer.headers(), answer.body())?;
        }
        Ok(answer)
    }

    /// A setting is deleted only once the store has shown it, which a store that lacks it cannot do.
    async fn ask_bucket_first(&self, call: &Call, subresource: &str, row: &Row) -> Result<Option<Answer>, S3Error> {
        let answer = self.read_setting(call, subresource).await?;
        let error = Element::parse(answer.body()).unwrap_or_default();
        match (answer.status(), error.text_of("Code")) {
            (StatusCode::OK, _) if !answer.body().is_empty() => Ok(None),
            (StatusCode::NOT_FOUND, Some(code)) if code != "NoSuchBucket" => Ok(Some(nothing_to_delete())),
            (status, _) if status.is_success() => Err(self.lacks(call, row)),
            _ => Ok(Some(answer)),
        }
    }

    /// Stops a request for a missing key, which would create it if it were taken for PutObject. Other codes than
    /// `NoSuchKey` say that only the setting is missing.
    async fn ask_object_first(&self, call: &Call, subresource: &str) -> Result<Option<Answer>, S3Error> {
        let answer = self.read_setting(call, subresource).await?;
        let is_missing = answer.status() == StatusCode::NOT_FOUND && has_error_code(answer.body(), "NoSuchKey");
        Ok((is_missing || leaves_open(&answer)).then_some(answer))
    }

    async fn require_object_lock(&self, bucket: &str) -> Result<(), S3Error> {
        let Some(row) = self.guards.against(Quirk::StoresRefusedLocks) else { return Ok(()) };
        if self.document(bucket, &[("object-lock", "")], "ObjectLockConfiguration").await?.is_some() {
            return Ok(());
        }
        self.require_bucket(bucket, row).await?;
        Err(ErrorCode::InvalidRequest.because("the upload asks for a lock, and its bucket has no object lock"))
    }

    async fn require_empty(&self, bucket: &str) -> Result<(), S3Error> {
        let quirks = [Quirk::DeletesFullBuckets, Quirk::UnlinksFullBuckets];
        let Some(row) = quirks.into_iter().find_map(|quirk| self.guards.against(quirk)) else { return Ok(()) };
        let Some(objects) = self.first_page(bucket, "", Listing::Objects).await? else {
            self.require_bucket(bucket, row).await?;
            return Err(self.unchecked("whether the bucket is empty", row));
        };
        let versions = self.first_page(bucket, "", Listing::Versions).await?.unwrap_or_default();
        if has_entries(&objects) || has_entries(&versions) {
            return Err(ErrorCode::BucketNotEmpty.because("the bucket that you tried to delete is not empty"));
        }
        Ok(())
    }
}
