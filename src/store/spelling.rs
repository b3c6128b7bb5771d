//! The other ways in which stores read a key. Each function gives `None` where its reading is the same.

use icu_normalizer::ComposingNormalizerBorrowed;

/// Ceph's version ids have this many characters, and no underscore.
const CEPH_VERSION_ID_BYTES: usize = 31;

/// What a request does with a key.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Role {
    /// GetObject or HeadObject of the live object.
    Read,
    /// PutObject or a delete of the live object.
    Write,
    PartSource,
    /// Any other use of a key.
    Other,
    Prefix,
}

pub fn slashes_merged(key: &str, _: Role) -> Option<String> {
    (key.contains("//") || key.starts_with('/')).then(|| merged(key, &['/']))
}

pub fn backslashes_turned(key: &str, _: Role) -> Option<String> {
    key.contains('\\').then(|| merged(key, &['/', '\\']))
}

fn merged(key: &str, separators: &[char]) -> String {
    let segments: Vec<&str> = key.split(separators).filter(|segment| !segment.is_empty()).collect();
    segments.join("/") + if key.ends_with(separators) { "/" } else { "" }
}

pub fn slash_dropped(key: &str, role: Role) -> Option<String> {
    (key.ends_with('/') && matches!(role, Role::PartSource | Role::Other)).then(|| key.trim_end_matches('/').into())
}

pub fn composed(key: &str, _: Role) -> Option<String> {
    let nfc = ComposingNormalizerBorrowed::new_nfc();
    (!key.is_ascii() && !nfc.is_normalized(key)).then(|| nfc.normalize(key).into())
}

/// As Ceph 16 does it: a `%` too near the end cuts the key there, and a `+` after a `?` is a space.
pub fn decoded_again(key: &str, role: Role) -> Option<String> {
    if role != Role::PartSource {
        return None;
    }
    let (mut rest, mut decoded, mut in_query) = (key.as_bytes(), Vec::new(), false);
    loop {
        rest = match rest {
            [b'%', high, low, after @ ..] => {
                // With a bad escape Ceph is left with no key at all.
                decoded.extend(hex::decode([*high, *low]).ok()?);
                after
            }
            [] | [b'%', ..] => break,
            [byte, after @ ..] => {
                in_query |= *byte == b'?';
                decoded.push(if in_query && *byte == b'+' { b' ' } else { *byte });
                after
            }
        };
    }
    Some(String::from_utf8_lossy(&decoded).into_owned()).filter(|other| other != key && !other.is_empty())
}

pub fn marker_twin(key: &str, _: Option<&str>, role: Role) -> Option<String> {
    match key.strip_suffix('/') {
        Some(bare) => Some(bare.into()),
        None if role == Role::Read => None,
        None => Some([key, "/"].concat()),
    }
}

/// Ceph names a version's data `<version id>_<key>`.
pub fn version_twin(key: &str, version: Option<&str>, _: Role) -> Option<String> {
    let (id, rest) = version?.split_once('_')?;
    (id.len() >= CEPH_VERSION_ID_BYTES).then(|| format!("{rest}_{key}"))
}
