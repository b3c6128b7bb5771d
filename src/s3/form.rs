//! A POST form upload: its policy, the PutObject that it amounts to, and its answer.

use std::ops::RangeInclusive;

use base64::prelude::*;
use bytes::Bytes;
use http::{HeaderName, HeaderValue, Request, Response, StatusCode};
use serde_json::Value;
use url::Url;

use super::S3Error;
use super::classify::{Call, classify};
use super::inspect::tags;
use super::multipart::Head;
use super::names::{Place, check_key};
use super::operation::Body;
use crate::net::{set_header, xml_response};
use crate::signature::MAX_LIFETIME_SECONDS;
use crate::signature::v4::{canonical_query, param};
use crate::text::time::iso;
use crate::text::xml::Element;
use crate::text::{json, quote};

/// They cannot be in the policy, or need not be.
const UNCOVERED: [&str; 4] = ["policy", "signature", "x-amz-signature", "awsaccesskeyid"];
const FILENAME: &str = "${filename}";
/// So that a form cannot multiply its size.
const MAX_FILENAMES: usize = 16;
/// S3's limit for one request.
const MAX_FILE_BYTES: u64 = 5 << 30;

pub struct Form {
    /// As they were sent.
    pub fields: Vec<(String, String)>,
    filename: String,
}

fn against_policy(why: String) -> S3Error {
    S3Error::denied(format!("the form does not meet its policy: {why}"))
}

fn bad_policy(why: &str) -> S3Error {
    S3Error::new(400, "InvalidPolicyDocument", format!("the form's policy is not valid: {why}"))
}

/// Such a field reaches the upload, so the form's policy must cover it.
fn has_effect(field: &str) -> bool {
    !UNCOVERED.contains(&field) && !field.starts_with("x-ignore-")
}

impl Form {
    pub fn new(Head { fields, filename, .. }: Head) -> Result<Self, S3Error> {
        let mut seen = std::collections::HashSet::new();
        if let Some((name, _)) = fields.iter().find(|(name, _)| !seen.insert(name)) {
            return Err(S3Error::invalid(format!("the field {} comes twice", quote(name))));
        }
        if fields.iter().map(|(_, value)| value.matches(FILENAME).count()).sum::<usize>() > MAX_FILENAMES {
            return Err(S3Error::invalid(format!(
                "the form uses {FILENAME} more than the limit of {MAX_FILENAMES} times"
            )));
        }
        // Some browsers send the whole path.
        let filename = filename.rsplit(['/', '\\']).next().unwrap_or_default();
        if filename.len() > 1024 {
            return Err(S3Error::invalid("the file's name passes the limit of 1,024 bytes"));
        }
        Ok(Self { filename: filename.into(), fields })
    }

    /// With the file's name filled in.
    fn value(&self, name: &str) -> Option<String> {
        Some(param(&self.fields, name)?.replace(FILENAME, &self.filename))
    }

    /// Checks every field against the form's own policy, and gives the sizes that the file may have.
    pub fn check(&self, bucket: &str, now: i64) -> Result<RangeInclusive<u64>, S3Error> {
        let conditions = self.conditions(now)?;
        let (mut sizes, mut covered) = (0..=MAX_FILE_BYTES, Vec::new());
        for condition in &conditions {
            let (name, holds) = match condition.each_ref().map(String::as_str) {
                [test, least, most] if test.eq_ignore_ascii_case("content-length-range") => {
                    let size = |text: &str| {
                        text.parse::<u64>().map_err(|_| bad_policy("content-length-range takes two whole numbers"))
                    };
                    sizes = size(least)?.max(*sizes.start())..=size(most)?.min(*sizes.end());
                    continue;
                }
                [test, field, wanted] => {
                    let name = field
                        .strip_prefix('$')
                        .ok_or_else(|| bad_policy("a field's name must start with $"))?
                        .to_ascii_lowercase();
                    let holds = self.meets(&name, test, wanted, bucket)?;
                    (name, holds)
                }
            };
            if !holds {
                return Err(against_policy(format!("the condition on the field {} fails", quote(&name))));
            }
            covered.push(name);
        }
        let names = self.fields.iter().map(|(name, _)| name.as_str()).chain(["bucket"]);
        let mut needing_cover = names.filter(|name| has_effect(name));
        match needing_cover.find(|name| !covered.iter().any(|known| known == name)) {
            Some(name) => Err(against_policy(format!("no condition covers the field {}", quote(name)))),
            None => Ok(sizes),
        }
    }

    pub fn check_time(&self, now: i64) -> Result<(), S3Error> {
        self.conditions(now).map(drop)
    }

    /// Each as a list of three, once the policy is known to be in its time.
    fn conditions(&self, now: i64) -> Result<Vec<[String; 3]>, S3Error> {
        let encoded: String = param(&self.fields, "policy").unwrap_or_default().split_ascii_whitespace().collect();
        let decoded = BASE64_STANDARD.decode(encoded).map_err(|_| bad_policy("it is not base64"))?;
        let policy = json::parse(&decoded).map_err(|error| bad_policy(&error.to_string()))?;
        let expires = policy.get("expiration").and_then(|time| time.as_str()?.parse::<jiff::Timestamp>().ok());
        let expires =
            expires.ok_or_else(|| bad_policy("it needs an expiration, as an ISO 8601 time with a zone"))?.as_second();
        if now > expires {
            return Err(against_policy(format!("it expired at {}", iso(expires))));
        }
        if expires > now + MAX_LIFETIME_SECONDS {
            return Err(against_policy("its expiration passes the limit of seven days".into()));
        }
        let text = |value: &Value| json::scalar(value).map(String::from);
        let read = |condition: &Value| match condition {
            Value::Object(members) => {
                members.iter().map(|(name, value)| Some(["eq".into(), format!("${name}"), text(value)?])).collect()
            }
            Value::Array(items) => Some(vec![items.iter().map(text).collect::<Option<Vec<_>>>()?.try_into().ok()?]),
            _ => None,
        };
        let listed = policy
            .get("conditions")
            .and_then(Value::as_array)
            .and_then(|all| all.iter().map(read).collect::<Option<Vec<_>>>());
        Ok(listed.ok_or_else(|| bad_policy("its conditions must be a list of objects and of lists of three"))?.concat())
    }

    fn meets(&self, name: &str, test: &str, wanted: &str, bucket: &str) -> Result<bool, S3Error> {
        // The bucket is the one in the address, whatever a field says.
        let (value, as_sent) = match name {
            "bucket" => (bucket.into(), None),
            _ => (self.value(name).unwrap_or_default(), param(&self.fields, name)),
        };
        match test.to_ascii_lowercase().as_str() {
            "eq" => Ok(value == wanted || as_sent == Some(wanted)),
            // A browser obeys the last type of a list.
            "starts-with" if name == "content-type" => Ok(value.split(',').all(|kind| kind.trim().starts_with(wanted))),
            "starts-with" => Ok(value.starts_with(wanted)),
            _ => Err(bad_policy("a condition must be eq, starts-with or content-length-range")),
        }
    }

    /// The PutObject that does the same, classified like any other.
    pub fn to_call(&self, bucket: String) -> Result<Call, S3Error> {
        let key =
            self.value("key").ok_or_else(|| S3Error::invalid("the form needs a field called key, before the file"))?;
        check_key(&key)?;
        let mut put = Request::new(()).into_parts().0;
        put.method = http::Method::PUT;
        for (name, _) in self.fields.iter().filter(|(name, _)| has_effect(name)) {
            let value = self.value(name).unwrap_or_default();
            let (header, value) = match name.as_str() {
                "key" | "redirect" | "success_action_redirect" => continue,
                "acl" => ("x-amz-acl", value),
                "tagging" => {
                    let document = Element::parse(value.as_bytes()).map_err(S3Error::malformed_xml)?;
                    ("x-amz-tagging", canonical_query(&tags(document.child("TagSet"))?))
                }
                other => (other, value),
            };
            // Trimmed as the store will trim it, or a space would get round a condition.
            let pair = HeaderName::try_from(header).ok().zip(HeaderValue::try_from(value.trim()).ok());
            let (header, value) =
                pair.ok_or_else(|| S3Error::invalid(format!("the field {} is not fit for a header", quote(name))))?;
            put.headers.append(header, value);
        }
        let call = classify(&put, Place { bucket, key, version: None }, &[])?;
        if call.operation.body == Body::Data {
            Ok(call)
        } else {
            Err(S3Error::invalid("a form cannot name a copy source"))
        }
    }

    /// The answer that the form asked for. `url` is the new object's.
    pub fn success(&self, place: &Place, url: &str, etag: &str) -> Response<Bytes> {
        let target =
            ["success_action_redirect", "redirect"].iter().find_map(|name| Url::parse(&self.value(name)?).ok());
        let mut response = Response::new(Bytes::new());
        let mut location = url.to_owned();
        match (
            target.filter(|target| matches!(target.scheme(), "http" | "https")),
            param(&self.fields, "success_action_status"),
        ) {
            (Some(mut target), _) => {
                target.query_pairs_mut().extend_pairs([
                    ("bucket", &*place.bucket),
                    ("key", &place.key),
                    ("etag", etag),
                ]);
                location = target.into();
                *response.status_mut() = StatusCode::SEE_OTHER;
            }
            (None, Some("200")) => {}
            (None, Some("201")) => {
                let fields = [("Location", url), ("Bucket", &place.bucket), ("Key", &place.key), ("ETag", etag)];
                response = xml_response(
                    201,
                    Element::node("PostResponse", fields.map(|(name, text)| Element::leaf(name, text))).render(""),
                );
            }
            (None, _) => *response.status_mut() = StatusCode::NO_CONTENT,
        }
        set_header(response.headers_mut(), "location", &location);
        response
    }
}

pub fn check_size(size: u64, allowed: &RangeInclusive<u64>) -> Result<(), S3Error> {
    if size > *allowed.end() {
        return Err(S3Error::new(
            400,
            "EntityTooLarge",
            format!("the file passes the form's limit of {} bytes", allowed.end()),
        ));
    }
    if size < *allowed.start() {
        return Err(S3Error::new(
            400,
            "EntityTooSmall",
            format!("the file is under the form's least size of {} bytes", allowed.start()),
        ));
    }
    Ok(())
}
