//! The names that stores keep for themselves. Each function reserves no more than its store routes.

use base64::Engine;
use base64::engine::{DecodePaddingMode, GeneralPurpose, GeneralPurposeConfig};

use crate::s3::names::NULL_VERSION;
use crate::text::split_at_ascii;

const CEPH_PATHS: [(&str, &[&str]); 3] = [
    (
        "admin",
        &[
            "account",
            "bucket",
            "config",
            "dedup",
            "info",
            "log",
            "metadata",
            "ratelimit",
            "realm",
            "restore",
            "usage",
            "user",
        ],
    ),
    ("swift", &["crossdomain.xml", "healthcheck", "info", "v1"]),
    ("auth", &["1.0", "v1", "v1.0"]),
];
const MINIO_PATHS: [&str; 11] =
    ["admin", "bootstrap", "grid", "health", "kms", "lock", "metrics", "peer", "prometheus", "storage", "v2"];

/// Something in a request that a store might take for its own.
#[derive(Clone, Copy)]
pub enum Name<'a> {
    /// The name is the request's path. The key is empty for the bucket itself.
    Path {
        bucket: &'a str,
        key: &'a str,
        is_read: bool,
    },
    /// The name is a bucket's, wherever it comes, as in a copy's source.
    Bucket(&'a str),
    /// The name is a key or a prefix, wherever it comes.
    Key(&'a str),
    /// The name is a key that is to be written, changed or deleted.
    ChangedKey(&'a str),
    UploadId(&'a str),
    VersionId(&'a str),
    Header(&'a str),
}

impl Name<'_> {
    pub fn noun(self) -> &'static str {
        match self {
            Self::Path { .. } => "path",
            Self::Bucket(_) => "bucket's name",
            Self::Key(_) => "key or prefix",
            Self::ChangedKey(_) => "change to this key",
            Self::UploadId(_) => "upload id",
            Self::VersionId(_) => "version id",
            Self::Header(_) => "header",
        }
    }
}

fn first_segment(key: &str) -> &str {
    split_at_ascii(key, b'/').find(|segment| !segment.is_empty()).unwrap_or_default()
}

pub fn seaweedfs_files(name: Name<'_>) -> bool {
    let (Name::Key(key) | Name::ChangedKey(key)) = name else { return false };
    if !key.contains(".uploads") && !key.contains(".versions") {
        return false;
    }
    let segments = || key.split(['/', '\\']).filter(|segment| !segment.is_empty());
    // Whatever is written to such a folder is never listed, and may become a version of another key.
    if matches!(name, Name::ChangedKey(_)) {
        return segments().any(|segment| segment == ".uploads" || segment.ends_with(".versions"));
    }
    segments().next() == Some(".uploads")
        || segments()
            .zip(segments().skip(1))
            .any(|(folder, file)| folder.ends_with(".versions") && file.starts_with("v_"))
}

pub fn versitygw_files(name: Name<'_>) -> bool {
    matches!(name, Name::Key(key) if first_segment(key) == ".sgwtmp")
}

pub fn minio_files(name: Name<'_>) -> bool {
    matches!(name, Name::Key(key) if key.contains("__XLDIR__") && key.split('/').any(|segment| segment.ends_with("__XLDIR__")))
}

pub fn seaweedfs_paths(name: Name<'_>) -> bool {
    matches!(name, Name::Path { bucket: "status" | "healthz" | "readyz", key: "", is_read: true })
}

pub fn ceph_paths(name: Name<'_>) -> bool {
    let Name::Path { bucket, key, .. } = name else { return false };
    CEPH_PATHS.iter().any(|(api, paths)| *api == bucket && paths.contains(&first_segment(key)))
}

pub fn minio_paths(name: Name<'_>) -> bool {
    match name {
        Name::Path { bucket: "minio", key, .. } => MINIO_PATHS.contains(&first_segment(key)),
        Name::Path { bucket: "crossdomain.xml", key: "", .. } => true,
        _ => false,
    }
}

pub fn rustfs_paths(name: Name<'_>) -> bool {
    let Name::Path { bucket, key, is_read } = name else { return false };
    match (bucket, first_segment(key)) {
        // Older releases match these as prefixes of the text, with no slash after them.
        ("rustfs", first) => ["admin", "console", "peer", "rpc"].iter().any(|api| first.starts_with(api)),
        ("iceberg", first) => first == "v1",
        ("profile", _) => matches!(key.trim_start_matches('/'), "cpu" | "memory"),
        ("health", _) => is_read && matches!(key.trim_start_matches('/'), "" | "live" | "ready"),
        _ => false,
    }
}

/// Whether a bucket's name is an id of 64 hex digits, which is one longer than the longest name in S3.
pub fn bucket_id(name: Name<'_>) -> bool {
    matches!(name, Name::Bucket(bucket) if bucket.len() == 64 && bucket.bytes().all(|byte| byte.is_ascii_hexdigit()))
}

/// Whether an upload id holds part of a key. Ceph names an upload `<key>.<id>`, and its ids start with `2~`, or once
/// did with `2/`.
pub fn joined_upload_id(name: Name<'_>) -> bool {
    matches!(name, Name::UploadId(id) if id.contains(".2~") || id.contains(".2/"))
}

/// Whether an upload id holds a `..` segment. MinIO's id is base64 of `<deployment>.<folder>`.
pub fn path_in_upload_id(name: Name<'_>) -> bool {
    const LENIENT: GeneralPurpose = GeneralPurpose::new(
        &base64::alphabet::URL_SAFE,
        GeneralPurposeConfig::new()
            .with_decode_allow_trailing_bits(true)
            .with_decode_padding_mode(DecodePaddingMode::Indifferent),
    );
    let Name::UploadId(id) = name else { return false };
    let decoded = LENIENT.decode(id).unwrap_or_default();
    let folder = decoded.splitn(2, |byte| *byte == b'.').nth(1).unwrap_or_default();
    folder.split(|byte| b"/\\".contains(byte)).any(|segment| segment == b"..")
}

pub fn archive_header(name: Name<'_>) -> bool {
    matches!(name, Name::Header(header) if header.starts_with("x-amz-meta-") && header.contains("snowball-"))
}

/// Whether the name is a real version id. `null` is the live object of a bucket without versions, in S3 too.
pub fn version_id(name: Name<'_>) -> bool {
    matches!(name, Name::VersionId(id) if id != NULL_VERSION)
}
