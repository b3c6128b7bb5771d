//! The demo's store: a bucket for files and one for the audit trail, in a folder, with the everyday operations. It is no store for real data:
//! it holds an object in memory while it works on it.

use std::collections::BTreeMap;
use std::fs;
use std::ops::Range;
use std::path::PathBuf;
use std::sync::Arc;

use axum::Router;
use axum::extract::{DefaultBodyLimit, State};
use axum::response::{IntoResponse, Response};
use bytes::Bytes;
use http::header::CONTENT_TYPE;
use http::request::Parts;
use http::{HeaderMap, HeaderValue, StatusCode};
use jiff::Timestamp;
use md5::{Digest, Md5};
use parking_lot::Mutex;
use secrecy::SecretString;

use super::samples::SAMPLES;
use super::{BUCKET, TRAIL_BUCKET, history};
use crate::message::query::param;
use crate::message::{set_header, xml_response};
use crate::s3::classify::{self, Call};
use crate::s3::{ErrorCode, S3Error};
use crate::signature::v4::{Claimed, Secret, sha256_hex};
use crate::text::time::now;
use crate::text::xml::{Element, S3_NAMESPACE};

const MAX_OBJECT_BYTES: usize = 256 << 20;

#[derive(Clone)]
struct Object {
    size: usize,
    etag: String,
    modified: Timestamp,
    headers: HeaderMap,
}

#[derive(Default)]
struct Bucket {
    name: &'static str,
    folder: PathBuf,
    objects: BTreeMap<String, Object>,
    /// Each upload's key, headers and parts are under its id.
    uploads: BTreeMap<String, (String, HeaderMap, BTreeMap<String, Bytes>)>,
}

pub fn router(folder: PathBuf, secret: SecretString) -> anyhow::Result<Router> {
    let open = |name| {
        let folder = folder.join(name);
        fs::create_dir_all(&folder).map(|()| Bucket { name, folder, ..Bucket::default() })
    };
    let (mut bucket, mut trail) = (open(BUCKET)?, open(TRAIL_BUCKET)?);
    for (key, content) in history::files(now())? {
        trail.put(&key, &content, &HeaderMap::new())?;
    }
    for (key, kind, text) in SAMPLES {
        bucket.put(key, text.as_bytes(), &HeaderMap::from_iter([(CONTENT_TYPE, HeaderValue::from_static(kind))]))?;
    }
    let state = Arc::new((Secret::new(secret), [bucket, trail].map(Mutex::new)));
    Ok(Router::new().fallback(handle).layer(DefaultBodyLimit::max(MAX_OBJECT_BYTES)).with_state(state))
}

async fn handle(State(state): State<Arc<(Secret, [Mutex<Bucket>; 2])>>, request: Parts, body: Bytes) -> Response {
    let serve = || {
        let query = classify::query(&request)?;
        let hash = request.headers.get("x-amz-content-sha256").and_then(|hash| hash.to_str().ok()).unwrap_or_default();
        Claimed::parse(&request, &query)?.verify(&request, &query, hash, &state.0)?;
        let call = classify::classify(&request, classify::target(&request, None)?, &query)?;
        let [files, trail] = &state.1;
        if call.target.bucket == TRAIL_BUCKET { trail } else { files }.lock().serve(&call, body)
    };
    serve().unwrap_or_else(|error| error.response("").map(Into::into))
}

fn xml(name: &str, children: impl IntoIterator<Item = Element>) -> Response {
    xml_response(200, Element::node(name, children).render(S3_NAMESPACE)).map(Into::into)
}

fn etag(data: &[u8]) -> String {
    format!("\"{}\"", hex::encode(Md5::digest(data)))
}

fn no_upload() -> S3Error {
    ErrorCode::NoSuchUpload.because("the upload does not exist")
}

fn failed(error: impl ToString) -> S3Error {
    ErrorCode::InternalError.because(error.to_string())
}

impl Bucket {
    fn file(&self, key: &str) -> PathBuf {
        self.folder.join(sha256_hex(key.as_bytes()))
    }

    fn put(&mut self, key: &str, data: &[u8], headers: &HeaderMap) -> Result<String, S3Error> {
        fs::write(self.file(key), data).map_err(failed)?;
        let kept =
            headers.iter().filter(|(name, _)| *name == "content-type" || name.as_str().starts_with("x-amz-meta-"));
        let etag = etag(data);
        let headers = kept.map(|(name, value)| (name.clone(), value.clone())).collect();
        self.objects.insert(key.into(), Object { size: data.len(), etag: etag.clone(), modified: now(), headers });
        Ok(etag)
    }

    fn put_part(&mut self, call: &Call, data: Bytes) -> Result<String, S3Error> {
        let given = |name| param(&call.params, name).unwrap_or_default();
        let (.., parts) = self.uploads.get_mut(given("uploadId")).ok_or_else(no_upload)?;
        let etag = etag(&data);
        parts.insert(given("partNumber").into(), data);
        Ok(etag)
    }

    fn get(&self, key: &str) -> Result<(Object, Bytes), S3Error> {
        let object = self.objects.get(key).ok_or_else(|| ErrorCode::NoSuchKey.because("the key does not exist"))?;
        Ok((object.clone(), fs::read(self.file(key)).map_err(failed)?.into()))
    }

    fn delete(&mut self, key: &str) -> Result<(), S3Error> {
        self.objects.remove(key).map_or(Ok(()), |_| fs::remove_file(self.file(key)).map_err(failed))
    }

    fn serve(&mut self, call: &Call, body: Bytes) -> Result<Response, S3Error> {
        let key = call.target.key.as_str();
        let upload_id = param(&call.params, "uploadId").unwrap_or_default();
        let document = || Element::parse(&body).map_err(S3Error::malformed_xml);
        if [&call.target]
            .into_iter()
            .chain(&call.source)
            .any(|target| !target.bucket.is_empty() && target.bucket != self.name)
        {
            return Err(ErrorCode::NoSuchBucket.because("the demo has only the bucket demo"));
        }
        if !upload_id.is_empty() && self.uploads.get(upload_id).is_none_or(|upload| upload.0 != key) {
            return Err(no_upload());
        }
        Ok(match (call.operation.name, &call.source) {
            ("ListBuckets", _) => {
                let bucket = Element::node(
                    "Bucket",
                    [Element::leaf("Name", BUCKET), Element::leaf("CreationDate", now().to_string())],
                );
                xml("ListAllMyBucketsResult", [Element::node("Buckets", [bucket])])
            }
            ("HeadBucket", _) => ().into_response(),
            ("GetBucketLocation", _) => xml("LocationConstraint", []),
            ("ListObjects" | "ListObjectsV2", _) => self.list(call),
            ("GetObject" | "HeadObject", _) => read(self.get(key)?, call)?,
            ("PutObject", _) => [("etag", self.put(key, &body, &call.headers)?)].into_response(),
            ("CopyObject", Some(source)) => {
                let (object, data) = self.get(&source.key)?;
                xml(
                    "CopyObjectResult",
                    [
                        Element::leaf("ETag", self.put(key, &data, &object.headers)?),
                        Element::leaf("LastModified", now().to_string()),
                    ],
                )
            }
            ("DeleteObject", _) => self.delete(key).map(|()| StatusCode::NO_CONTENT.into_response())?,
            ("DeleteObjects", _) => {
                let keys: Vec<Element> =
                    document()?.all("Object").filter_map(|object| object.child("Key").cloned()).collect();
                keys.iter().try_for_each(|key| self.delete(&key.text))?;
                xml("DeleteResult", keys.into_iter().map(|key| Element::node("Deleted", [key])))
            }
            ("CreateMultipartUpload", _) => {
                let id = crate::credentials::random_text().map_err(failed)?;
                self.uploads.insert(id.clone(), (key.into(), call.headers.clone(), BTreeMap::new()));
                xml(
                    "InitiateMultipartUploadResult",
                    [Element::leaf("Bucket", BUCKET), Element::leaf("Key", key), Element::leaf("UploadId", id)],
                )
            }
            ("UploadPart", _) => [("etag", self.put_part(call, body)?)].into_response(),
            ("UploadPartCopy", Some(source)) => {
                let (_, data) = self.get(&source.key)?;
                let range = range(&call.headers, "x-amz-copy-source-range", data.len())?.unwrap_or(0..data.len());
                let etag = self.put_part(call, data.slice(range))?;
                xml("CopyPartResult", [Element::leaf("ETag", etag), Element::leaf("LastModified", now().to_string())])
            }
            ("GetObjectTagging", _) => self.get(key).map(|_| xml("Tagging", [Element::node("TagSet", [])]))?,
            ("CompleteMultipartUpload", _) => {
                let (_, headers, parts) = self.uploads.remove(upload_id).ok_or_else(no_upload)?;
                let listed: Option<Vec<&[u8]>> =
                    document()?.all("Part").map(|part| Some(&**parts.get(part.text_of("PartNumber")?)?)).collect();
                let data =
                    listed.ok_or_else(|| ErrorCode::InvalidPart.because("a listed part was never uploaded"))?.concat();
                let etag = self.put(key, &data, &headers)?;
                xml(
                    "CompleteMultipartUploadResult",
                    [Element::leaf("Bucket", BUCKET), Element::leaf("Key", key), Element::leaf("ETag", etag)],
                )
            }
            ("AbortMultipartUpload", _) => {
                self.uploads.remove(upload_id).map(|_| StatusCode::NO_CONTENT.into_response()).ok_or_else(no_upload)?
            }
            (other, _) => return Err(S3Error::unsupported(format!("the demo's store has no {other}"))),
        })
    }

    fn list(&self, call: &Call) -> Response {
        let given = |name| param(&call.params, name).filter(|value| !value.is_empty());
        let prefix = given("prefix").unwrap_or_default();
        let after = given("continuation-token").or(given("marker")).or(given("start-after")).unwrap_or_default();
        let most = given("max-keys").and_then(|count| count.parse().ok()).unwrap_or(1000);
        let entry = |(key, object): (&String, &Object)| {
            let rest = key.strip_prefix(prefix)?;
            let folder = given("delimiter").and_then(|mark| Some([prefix, rest.split_once(mark)?.0, mark].concat()));
            Some(match folder {
                Some(folder) => (folder.clone(), Element::node("CommonPrefixes", [Element::leaf("Prefix", folder)])),
                None => (key.clone(), object.to_entry(key)),
            })
        };
        let all: BTreeMap<String, Element> =
            self.objects.iter().filter_map(entry).filter(|(name, _)| **name > *after).collect();
        let last = all.keys().take(most).next_back().filter(|_| all.len() > most).cloned();
        let next = if given("list-type").is_some() { "NextContinuationToken" } else { "NextMarker" };
        let count = all.len().min(most).to_string();
        let is_truncated = last.is_some().to_string();
        let head = [("Name", self.name), ("Prefix", prefix), ("KeyCount", &count), ("IsTruncated", &is_truncated)];
        let head = head.map(|(name, text)| Element::leaf(name, text)).into_iter();
        xml(
            "ListBucketResult",
            head.chain(last.map(|last| Element::leaf(next, last))).chain(all.into_values().take(most)),
        )
    }
}

impl Object {
    fn to_entry(&self, key: &str) -> Element {
        let fields = [
            ("Key", key.into()),
            ("LastModified", self.modified.to_string()),
            ("ETag", self.etag.clone()),
            ("Size", self.size.to_string()),
        ];
        Element::node("Contents", fields.map(|(name, text)| Element::leaf(name, text)))
    }
}

fn read((object, mut data): (Object, Bytes), call: &Call) -> Result<Response, S3Error> {
    let mut status = StatusCode::OK;
    let mut headers = object.headers;
    set_header(&mut headers, "etag", &object.etag);
    set_header(&mut headers, "last-modified", &object.modified.strftime("%a, %d %b %Y %H:%M:%S GMT").to_string());
    if let Some(disposition) = param(&call.params, "response-content-disposition") {
        set_header(&mut headers, "content-disposition", disposition);
    }
    if let Some(range) = range(&call.headers, "range", object.size)? {
        set_header(&mut headers, "content-range", &format!("bytes {}-{}/{}", range.start, range.end - 1, object.size));
        (status, data) = (StatusCode::PARTIAL_CONTENT, data.slice(range));
    }
    Ok((status, headers, data).into_response())
}

fn range(request: &HeaderMap, header: &str, size: usize) -> Result<Option<Range<usize>>, S3Error> {
    let asked = request.get(header).and_then(|range| range.to_str().ok()?.strip_prefix("bytes=")?.split_once('-'));
    let Some((first, last)) = asked else { return Ok(None) };
    let range = match (first.parse::<usize>(), last.parse::<usize>()) {
        (Ok(first), last) => first..last.map_or(size, |last| last.saturating_add(1).min(size)),
        (_, count) => size.saturating_sub(count.unwrap_or_default())..size,
    };
    if range.is_empty() {
        Err(ErrorCode::InvalidRange.because("the range is outside the object"))
    } else {
        Ok(Some(range))
    }
}
