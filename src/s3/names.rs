//! Bucket names and keys. A key must name the same object to the policy and to the store.

use super::{ErrorCode, S3Error};
use crate::message::query::{decode, encode, encode_path};
use crate::policy::S3_PREFIX;
use crate::policy::catalog::{self, ResourceType};

/// An object has this version id if it was written while its bucket kept no versions.
pub const NULL_VERSION: &str = "null";
const MAX_KEY_BYTES: usize = 1024;
/// Stores that keep files take a backslash for a slash, at least when they look for `..`.
pub const SEPARATORS: [char; 2] = ['/', '\\'];

/// A bucket or an object. For ListBuckets it is neither.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct S3Path {
    pub bucket: String,
    pub key: String,
    pub version: Option<String>,
}

impl S3Path {
    pub fn bucket(name: &str) -> Self {
        Self { bucket: name.into(), ..Self::default() }
    }

    /// Splits `bucket/key`, and checks neither part.
    pub fn from_path(path: &str) -> Self {
        let (bucket, key) = path.split_once('/').unwrap_or((path, ""));
        Self { bucket: bucket.into(), key: key.into(), version: None }
    }

    /// Gives the path with `more` at the end of its key.
    pub fn join(&self, more: &str) -> Self {
        Self { bucket: self.bucket.clone(), key: [&self.key, more].concat(), version: None }
    }

    /// Refuses a bucket's name or a key that the gateway does not take.
    pub fn check(&self) -> Result<(), S3Error> {
        check_bucket(&self.bucket)?;
        if self.key.is_empty() { Ok(()) } else { check_key(&self.key) }
    }

    pub fn is_folder(&self) -> bool {
        self.key.is_empty() || self.key.ends_with('/')
    }

    pub fn arn(&self) -> String {
        arn(&self.bucket, &self.key)
    }

    /// Gives the path of the URL, encoded and never normalized.
    pub fn path(&self) -> String {
        let mut path = String::with_capacity(2 + self.bucket.len() + self.key.len());
        path.extend(["/", &self.bucket]);
        if !self.key.is_empty() {
            path.push('/');
            path.extend(encode_path(&self.key));
        }
        path
    }

    pub fn parse_copy_source(header: &str) -> Result<Self, S3Error> {
        let shape = || S3Error::invalid("x-amz-copy-source must be a URL-encoded bucket/key, with ?versionId= at most");
        let (path, version) = match header.split_once('?') {
            Some((path, query)) => (path, Some(query.strip_prefix("versionId=").and_then(decode).ok_or_else(shape)?)),
            None => (header, None),
        };
        let path = decode(path).ok_or_else(shape)?;
        let (bucket, key) = path.strip_prefix('/').unwrap_or(&path).split_once('/').ok_or_else(shape)?;
        // A store that decodes before it splits would read another object.
        if key.contains("?versionId=") {
            return Err(shape());
        }
        check_bucket(bucket)?;
        check_key(key)?;
        version.iter().try_for_each(|version| check_id("versionId", version))?;
        Ok(Self { bucket: bucket.into(), key: key.into(), version })
    }

    pub fn to_copy_source(&self) -> String {
        let version = self.version.as_ref().map(|version| format!("?versionId={}", encode(version)));
        self.path() + &version.unwrap_or_default()
    }
}

pub fn arn(bucket: &str, key: &str) -> String {
    [S3_PREFIX, if bucket.is_empty() { "*" } else { bucket }, if key.is_empty() { "" } else { "/" }, key].concat()
}

/// Gives the bucket's name in an ARN.
pub fn bucket_of(arn: &str) -> &str {
    let path = arn.strip_prefix(S3_PREFIX).unwrap_or(arn);
    path.split_once('/').map_or(path, |(bucket, _)| bucket)
}

pub fn check_bucket(name: &str) -> Result<(), S3Error> {
    let plain = name.bytes().all(|byte| byte.is_ascii_alphanumeric() || b".-_".contains(&byte));
    if plain && name.len() <= 255 && name.starts_with(|c: char| c.is_ascii_alphanumeric()) {
        return Ok(());
    }
    Err(ErrorCode::InvalidBucketName.because(
        "a bucket's name has only letters, digits, dots, hyphens and underscores, and starts with a letter or digit",
    ))
}

pub fn check_key(key: &str) -> Result<(), S3Error> {
    if key.is_empty() {
        return Err(S3Error::invalid("an object's key must not be empty"));
    }
    if key.len() > MAX_KEY_BYTES {
        return Err(ErrorCode::KeyTooLong.because("the key passes the limit of 1,024 bytes"));
    }
    // A store that drops leading slashes would be left with the bucket itself.
    if key.trim_start_matches(SEPARATORS).is_empty() {
        return Err(S3Error::invalid("the key is refused: it has nothing but slashes"));
    }
    check_segments(key, "key")
}

pub fn check_prefix(prefix: &str) -> Result<(), S3Error> {
    if prefix.len() > MAX_KEY_BYTES {
        return Err(S3Error::invalid("the prefix passes the limit of 1,024 bytes"));
    }
    // Its last segment is only the start of a name, and `docs/.` finds the dot files.
    check_segments(prefix.strip_suffix('.').filter(|rest| !rest.ends_with('.')).unwrap_or(prefix), "prefix")
}

fn check_segments(text: &str, what: &str) -> Result<(), S3Error> {
    let refuse = |why: &str| Err(S3Error::invalid(format!("the {what} is refused: {why}")));
    if text.contains('\0') {
        return refuse("it holds a NUL character");
    }
    if text.split(SEPARATORS).any(|segment| matches!(segment.trim_ascii(), "." | "..")) {
        return refuse("it has a . or .. segment");
    }
    Ok(())
}

/// Refuses an unsafe upload or version id. Stores build paths from them, and treat an empty one as none.
pub fn check_id(name: &str, id: &str) -> Result<(), S3Error> {
    if id.is_empty()
        || !id.bytes().all(|byte| byte.is_ascii_graphic())
        || id.split(SEPARATORS).any(|segment| matches!(segment, "." | ".."))
    {
        return Err(S3Error::invalid(format!("the {name} is empty or not valid")));
    }
    Ok(())
}

/// Gives `bucket/key` from what a person typed: an ARN, `s3://bucket/key` or `bucket/key`.
pub fn typed_path(text: &str) -> &str {
    [S3_PREFIX, "s3://"].iter().find_map(|start| text.strip_prefix(start)).unwrap_or(text)
}

/// Gives the ARN and the `s3:prefix` that the gateway would decide on, for people who ask what would happen.
pub fn assumed_arn(action: &str, text: &str) -> Result<(String, Option<String>), String> {
    if action.eq_ignore_ascii_case("s3:ListAllMyBuckets") {
        return Ok((arn("", ""), None));
    }
    let S3Path { bucket, key, .. } = &S3Path::from_path(typed_path(text));
    check_bucket(bucket).and_then(|()| check_prefix(key)).map_err(|error| error.message)?;
    Ok(match catalog::action(action) {
        Some(known) if catalog::listing_actions().any(|listing| listing.name == known.name) => {
            (arn(bucket, ""), Some(key.into()))
        }
        Some(known) if known.resource_type == ResourceType::Bucket => (arn(bucket, ""), None),
        Some(known) if known.resource_type == ResourceType::Object && key.is_empty() => {
            return Err(format!("{} needs an object: bucket/key", known.name));
        }
        _ => (arn(bucket, key), None),
    })
}
