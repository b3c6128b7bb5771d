//! The server's own way to the trail's bucket. Each request is routed as a caller's is, and a write joins a move.

use std::sync::Arc;
use std::time::Duration;

use bytes::Bytes;
use http::{HeaderMap, HeaderValue, Method, StatusCode, header};
use http_body_util::{BodyExt, Limited};

use super::change::Change;
use super::route::{Routed, Stores};
use crate::audit::MAX_STORED_BYTES;
use crate::manager::Calls;
use crate::net::whole;
use crate::operations::{Step, upload_of};
use crate::quirks::StoreRequest;
use crate::s3::classify::Call;
use crate::s3::names::S3Path;
use crate::s3::{ErrorCode, S3Error};
use crate::services::Services;
use crate::snapshot::Route;
use crate::store::{Content, Lister, Store};

/// The limit holds for one file, or for one page of a listing.
const TIMEOUT: Duration = Duration::from_secs(30);

#[derive(Clone)]
pub struct TrailBucket {
    pub services: Arc<Services>,
    pub bucket: String,
}

async fn in_time<T>(call: impl Future<Output = Result<T, S3Error>>) -> Result<T, S3Error> {
    let late = |_| Err(ErrorCode::StoreUnavailable.because("the store did not answer within 30 s"));
    tokio::time::timeout(TIMEOUT, call).await.unwrap_or_else(late)
}

impl TrailBucket {
    async fn store(&self) -> Result<Arc<Store>, S3Error> {
        let config = self.services.replica.config().map_err(|error| S3Error::from(&error))?;
        config.read_markers_for(&self.bucket).await?;
        Routed::new(&config, &self.bucket).store().cloned()
    }

    /// Gives the rest of each key that starts with `prefix`.
    pub async fn list(&self, prefix: &str) -> Result<Vec<Box<str>>, S3Error> {
        let (store, mut names) = (in_time(self.store()).await?, Vec::new());
        let mut lister = Lister::new(&store, &self.bucket, prefix);
        while let Some(page) = in_time(lister.next()).await? {
            let files = page.iter().filter(|each| !each.key.ends_with('/'));
            names.extend(files.filter_map(|each| Some(each.key.strip_prefix(prefix)?.into())));
        }
        Ok(names)
    }

    pub async fn get(&self, key: &str) -> Result<Bytes, S3Error> {
        in_time(self.read(key)).await
    }

    async fn read(&self, key: &str) -> Result<Bytes, S3Error> {
        let (store, target) = (self.store().await?, S3Path::bucket(&self.bucket).join(key));
        let request = StoreRequest::new(Method::GET, &target, &[], HeaderMap::new());
        let (head, body) = store.send(request, Content::Whole(Bytes::new())).await?.into_parts();
        let body = Limited::new(body, MAX_STORED_BYTES).collect().await;
        let body = body.map_err(|error| ErrorCode::BadGateway.because(format!("cannot read {key}: {error}")))?;
        let answer = http::Response::from_parts(head, body.to_bytes());
        if answer.status().is_success() { Ok(answer.into_body()) } else { Err(store.refuses(key, &answer)) }
    }

    pub async fn put(&self, key: &str, content: Bytes) -> Result<(), S3Error> {
        match in_time(self.write(key, content.clone())).await {
            Err(error) if error.code == ErrorCode::NoSuchBucket => in_time(self.write(key, content)).await,
            outcome => outcome,
        }
    }

    /// If the bucket is missing and is ours to create, it is there by the time that this gives `NoSuchBucket`.
    async fn write(&self, key: &str, content: Bytes) -> Result<(), S3Error> {
        let (replica, target) = (&self.services.replica, S3Path::bucket(&self.bucket).join(key));
        let config = replica.config().map_err(|error| S3Error::from(&error))?;
        let operation = upload_of(Step::Whole).ok_or_else(|| S3Error::unsupported("no operation uploads"))?;
        let call = Call { operation, target, params: Vec::new(), headers: HeaderMap::new(), source: None };
        let mut stores = Stores::of(&config, &call);
        stores.make_ready(&call).await;
        let mut change = Change::when_open(&mut stores, &call, replica).await?;
        stores.require(&call)?;
        let store = stores.target.store()?;
        change.journal(&call, None, store).await?;
        change.note_sent();
        let headers = HeaderMap::from_iter([(header::CONTENT_TYPE, HeaderValue::from_static("application/gzip"))]);
        let answer = store.call(Method::PUT, &call.target, &[], headers, content).await?;
        change.finish(&self.bucket, Ok(whole(answer.clone())))?;
        let refusal = || store.refuses("a file of the trail", &answer);
        // No caller may create this bucket. One that a Bucket declares is the manager's to create.
        let is_ours_to_create = matches!(stores.target.route, Route::Undeclared) && !stores.target.is_by_move;
        if answer.status() == StatusCode::NOT_FOUND && is_ours_to_create {
            let created = Calls { store, bucket: &self.bucket }.create(false).await;
            created.map_err(|problem| ErrorCode::StoreUnavailable.because(problem.finding.message))?;
            return Err(ErrorCode::NoSuchBucket.because(refusal().message));
        }
        if answer.status().is_success() { Ok(()) } else { Err(refusal()) }
    }
}
