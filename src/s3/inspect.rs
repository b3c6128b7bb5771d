//! What a decision needs from a request's headers and XML: tags, lock settings, and whether it grants access.

use bytes::Bytes;
use jiff::Timestamp;

use super::classify::Call;
use super::{ErrorCode, S3Error};
use crate::message::query::{canonical_query, param, parse_query};
use crate::operations::{Body, Grants, INTEGRITY, MOVES_DATA, Xml, header_matches};
use crate::text::quote;
use crate::text::time::whole_seconds;
use crate::text::xml::Element;

const MAX_TAGS: usize = 50;
/// The limit fits S3's 256 characters, at four bytes each.
const MAX_TAG_BYTES: usize = 1024;

pub const PUBLIC_READ: &str = "public-read";

pub type Tags = Vec<(String, String)>;

/// A body that has been read whole and checked. An operation that takes none has an empty one.
#[derive(Clone, Debug, Default)]
pub struct Document {
    pub bytes: Bytes,
    pub had_trailer: bool,
}

#[derive(Clone, Debug, Default)]
pub struct Inspected {
    pub document: Document,
    /// The store gets this tree, written anew, where the decision depends on the document.
    pub parsed: Option<Element>,
    pub object_tags: Tags,
    pub bucket_tags: Tags,
    pub location: Option<String>,
    pub lock_mode: Option<String>,
    pub legal_hold: Option<String>,
    pub retain_until: Option<Timestamp>,
    /// Whether the call had the ACL `public-read`, which is not sent on. Conditions still see it.
    pub asked_public_read: bool,
    /// Whether the call sets or removes a bucket's policy to no effect, and so is not sent on.
    pub asks_for_nothing: bool,
}

/// Reads what the conditions need, and rewrites `x-amz-tagging` in its one canonical spelling.
pub fn inspect(call: &mut Call, body: &[u8]) -> Result<Inspected, S3Error> {
    let mut found = Inspected::default();
    let header = |name: &str| {
        crate::message::header(&call.headers, name).map(|value| String::from_utf8_lossy(value.as_bytes()).into_owned())
    };
    found.lock_mode = header("x-amz-object-lock-mode");
    found.legal_hold = header("x-amz-object-lock-legal-hold");
    let mut retain_until = header("x-amz-object-lock-retain-until-date");
    if let Some(text) = header("x-amz-tagging") {
        // A copy ignores the header unless told otherwise, and a condition must not count tags that will not be set.
        if call.operation.copies && !call.replaces_tags() {
            call.headers.remove("x-amz-tagging");
        } else {
            found.object_tags =
                checked(parse_query(&text).ok_or_else(|| S3Error::invalid("x-amz-tagging is not URL-encoded UTF-8"))?)?;
            crate::message::set_header(&mut call.headers, "x-amz-tagging", &canonical_query(&found.object_tags));
        }
    }
    // The store reads it, but the limits on elements and nesting hold for every document.
    if call.operation.body == Body::Document && !body.is_empty() {
        Element::parse(body).map_err(S3Error::malformed_xml)?;
    }
    if let Body::Inspected(xml) = call.operation.body
        && !body.is_empty()
    {
        let document = Element::parse(body).map_err(S3Error::malformed_xml)?;
        let root = xml.root();
        // minio-go names this root after its own type.
        if document.name != root && document.name != format!("ObjectLock{root}") {
            return Err(S3Error::malformed_xml(format!("its root must be {root}")));
        }
        check_shape(&document)?;
        let text = |name: &str| document.text_of(name).map(String::from);
        match xml {
            Xml::Tagging => found.object_tags = tags(document.child("TagSet"))?,
            Xml::Retention => (found.lock_mode, retain_until) = (text("Mode"), text("RetainUntilDate")),
            Xml::LegalHold => found.legal_hold = text("Status"),
            Xml::CreateBucketConfiguration => {
                found.location = text("LocationConstraint");
                found.bucket_tags = tags(document.child("Tags"))?;
            }
            Xml::RestoreRequest if document.child("OutputLocation").is_some() => {
                return Err(S3Error::unsupported(format!("a restore with an OutputLocation is refused: {MOVES_DATA}")));
            }
            Xml::RestoreRequest | Xml::Delete => {}
        }
        found.parsed = Some(document);
    }
    // Some stores read these in any case, where a condition would not.
    for (value, known) in [(&found.lock_mode, ["GOVERNANCE", "COMPLIANCE"]), (&found.legal_hold, ["ON", "OFF"])] {
        if let Some(value) = value.as_deref().filter(|value| !known.contains(value)) {
            let cause = format!("{} must be {}", quote(value), known.join(" or "));
            return Err(if found.parsed.is_some() { S3Error::malformed_xml(cause) } else { S3Error::invalid(cause) });
        }
    }
    let date = |text: String| {
        text.parse::<Timestamp>()
            .map_err(|_| S3Error::invalid("the retain-until date must be an ISO 8601 time with a zone"))
    };
    found.retain_until = retain_until.map(date).transpose()?.map(whole_seconds);
    Ok(found)
}

/// Refuses a document that could be read in two ways. Of two elements of one name, the gateway might read the first and
/// the store the last.
fn check_shape(element: &Element) -> Result<(), S3Error> {
    let mut seen = std::collections::HashSet::new();
    for child in &element.children {
        if !child.name.bytes().all(|byte| byte.is_ascii_alphanumeric()) {
            return Err(S3Error::malformed_xml(format!("{} is not the name of an S3 element", quote(&child.name))));
        }
        if !matches!(child.name.as_str(), "Object" | "Tag") && !seen.insert(&child.name) {
            return Err(S3Error::malformed_xml(format!("the element {} comes twice", child.name)));
        }
        if child.children.is_empty() && child.text.len() > super::classify::MAX_VALUE_BYTES {
            return Err(S3Error::malformed_xml(format!("the element {} passes the limit of 4 KiB", child.name)));
        }
        if !child.children.is_empty() && !child.text.trim().is_empty() {
            return Err(S3Error::malformed_xml(format!("the element {} mixes text and elements", child.name)));
        }
        check_shape(child)?;
    }
    Ok(())
}

pub fn tags(set: Option<&Element>) -> Result<Tags, S3Error> {
    let text = |tag: &Element, name: &str| tag.text_of(name).unwrap_or_default().to_owned();
    checked(set.iter().flat_map(|set| set.all("Tag")).map(|tag| (text(tag, "Key"), text(tag, "Value"))).collect())
}

fn checked(tags: Tags) -> Result<Tags, S3Error> {
    let is_bad = |(key, value): &(String, String)| {
        key.len().max(value.len()) > MAX_TAG_BYTES || param(&tags, key) != Some(value)
    };
    if tags.len() > MAX_TAGS || tags.iter().any(is_bad) {
        return Err(ErrorCode::InvalidTag.because(format!(
            "a tag's key may come only once, and the limit is {MAX_TAGS} tags of {MAX_TAG_BYTES} bytes"
        )));
    }
    Ok(tags)
}

/// Turns an ACL that grants all to its owner and nothing to anyone else into `x-amz-acl: private`, and says so.
/// The document itself must not be sent: the caller wrote the owner's id too.
pub fn simplify_acl(call: &mut Call, body: &[u8]) -> bool {
    let is_owner_only = || {
        let acl = Element::parse(body).ok().filter(|acl| acl.name == "AccessControlPolicy")?;
        let owner = acl.child("Owner")?.text_of("ID")?;
        let grants: Vec<&Element> = acl.all("AccessControlList").flat_map(|list| &list.children).collect();
        let is_owners = |grant: &&Element| {
            grant.text_of("Permission") == Some("FULL_CONTROL")
                && grant.child("Grantee").and_then(|grantee| grantee.text_of("ID")) == Some(owner)
        };
        Some(!grants.is_empty() && grants.iter().all(is_owners))
    };
    let simplifies = call.operation.grants == Grants::WithBody
        && !call.headers.contains_key("x-amz-acl")
        && is_owner_only() == Some(true);
    if simplifies {
        crate::message::remove_headers(&mut call.headers, |name| {
            INTEGRITY.iter().any(|listed| header_matches(listed, name))
        });
        crate::message::set_header(&mut call.headers, "x-amz-acl", "private");
    }
    simplifies
}

/// Refuses writes that make the store itself grant access, since that would outlive any revocation.
pub fn refuse_store_grants(call: &Call, body: &[u8]) -> Result<(), S3Error> {
    let acl = crate::message::header(&call.headers, "x-amz-acl")
        .filter(|acl| *acl != "private" && *acl != "bucket-owner-full-control");
    let by_header = acl.is_some() || call.headers.keys().any(|name| name.as_str().starts_with("x-amz-grant-"));
    let by_body = call.operation.grants == Grants::WithBody && !body.is_empty();
    let always = call.operation.grants == Grants::Always;
    if always || by_header || by_body {
        let what = if always { call.operation.name } else { "an ACL other than private or bucket-owner-full-control" };
        return Err(S3Error::denied(format!(
            "{what} could make the store itself grant access, and is refused without --allow-store-grants"
        )));
    }
    Ok(())
}
