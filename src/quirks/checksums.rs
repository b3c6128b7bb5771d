//! Which of a caller's checksums the store gets. The gateway checks them all, whether or not it passes them on.

use http::{HeaderMap, HeaderName};

use super::capabilities::Capabilities;
use super::table::Quirk;
use crate::s3::S3Error;
use crate::s3::checksum::CHECKSUM_PREFIX;
use crate::s3::checksum::Checksum;
use crate::s3::classify::Call;
use crate::text::xml::Element;

pub(super) const SDK_ALGORITHM: &str = "x-amz-sdk-checksum-algorithm";
/// The checksum fields of a completion's parts have this prefix.
const FIELD: &str = "Checksum";

pub(super) fn is_checksum(header: &str) -> bool {
    header.starts_with(CHECKSUM_PREFIX) || header == SDK_ALGORITHM
}

/// Gives the algorithm of a header or trailer that holds a checksum.
pub(super) fn algorithm_of(header: &str) -> Option<&str> {
    header.strip_prefix(CHECKSUM_PREFIX).filter(|rest| !["algorithm", "mode", "type"].contains(rest))
}

fn algorithms_in(headers: &HeaderMap) -> impl Iterator<Item = &str> {
    headers.iter().filter_map(|(name, value)| match name.as_str() {
        "x-amz-checksum-algorithm" | SDK_ALGORITHM => value.to_str().ok(),
        name => algorithm_of(name),
    })
}

pub(super) fn algorithms_of_parts(completion: &Element) -> impl Iterator<Item = &str> {
    completion.children.iter().flat_map(|part| &part.children).filter_map(|field| field.name.strip_prefix(FIELD))
}

pub(super) fn remove_from_parts(completion: &mut Element) {
    completion.children.iter_mut().for_each(|part| part.children.retain(|field| !field.name.starts_with(FIELD)));
}

impl Capabilities {
    /// Whether the store gets the call's checksums. `in_body` has the algorithms of its trailer or of its parts.
    pub(super) fn gets_checksums<'a>(&self, call: &'a Call, in_body: impl Iterator<Item = &'a str>) -> bool {
        // Any part may come with a trailer, and the steps of one upload must agree.
        let is_multipart = call.operation.is_multipart_step();
        let takes_some = if is_multipart {
            self.takes_trailers() && !self.has(Quirk::MisreportsPartChecksums)
        } else {
            self.takes_checksums()
        };
        let is_known = |algorithm: &str| {
            self.kind().checksums().is_none_or(|all| all.iter().any(|known| known.eq_ignore_ascii_case(algorithm)))
        };
        takes_some && algorithms_in(&call.headers).chain(in_body).all(is_known)
    }
}

/// Refuses a checksum that neither the gateway nor the store would check, so that it does not pass for checked.
pub(super) fn refuse_unknown(headers: &HeaderMap) -> Result<(), S3Error> {
    let is_unknown = |name: &&str| algorithm_of(name).is_some() && Checksum::named(name).is_none();
    match headers.keys().map(HeaderName::as_str).find(is_unknown) {
        Some(name) => Err(S3Error::unsupported(format!("neither the gateway nor this store can check {name}"))),
        None => Ok(()),
    }
}
