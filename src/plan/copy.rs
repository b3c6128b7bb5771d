//! A copy between two stores is a read at one and an upload at the other. This module makes those two requests, as
//! [CopyObject](https://docs.aws.amazon.com/AmazonS3/latest/API/API_CopyObject.html) and UploadPartCopy describe them.

use bytes::Bytes;
use http::{HeaderMap, HeaderName, Method, Response, StatusCode, header};
use jiff::Timestamp;
use jiff::fmt::rfc2822::DateTimeParser;

use crate::message::query::{canonical_query, owned_params};
use crate::message::set_header;
use crate::message::{header_text, length_in};
use crate::operations::{Step, upload_of};
use crate::quirks::{Guards, Quirk, StoreRequest, StoreView, lists_etag};
use crate::s3::checksum::CHECKSUM_PREFIX;
use crate::s3::classify::Call;
use crate::s3::inspect::Tags;
use crate::s3::names::{NULL_VERSION, S3Path};
use crate::s3::{ErrorCode, S3Error, xml_answer};
use crate::text::xml::Element;

/// A copy takes these headers and its `x-amz-meta-` headers from its source, unless it is told to replace them.
const CONTENT_HEADERS: [&str; 6] =
    ["cache-control", "content-disposition", "content-encoding", "content-language", "content-type", "expires"];
const SOURCE_KEY_PREFIX: &str = "x-amz-copy-source-server-side-encryption-customer-";
const RANGE: &str = "x-amz-copy-source-range";
const VERSION_ID: &str = "x-amz-version-id";

pub fn is_metadata(name: &str) -> bool {
    CONTENT_HEADERS.contains(&name) || name.starts_with("x-amz-meta-")
}

/// A copy whose source is at another store than its target.
pub struct Copy<'a> {
    call: &'a Call,
    source: &'a S3Path,
    /// A part may be of these bytes, from the first to the last.
    range: Option<(u64, u64)>,
    replaces_metadata: bool,
}

impl<'a> Copy<'a> {
    pub fn new(call: &'a Call) -> Result<Self, S3Error> {
        let source = call.source.as_ref().ok_or_else(|| S3Error::invalid("the copy has no source"))?;
        let replaces = |name: &str| match call.headers.get(name).map(|value| value.as_bytes()) {
            None | Some(b"COPY") => Ok(false),
            Some(b"REPLACE") => Ok(true),
            Some(_) => Err(S3Error::invalid(format!("{name} must be COPY or REPLACE"))),
        };
        replaces("x-amz-tagging-directive")?;
        let bounds = |text: &str| {
            let (first, last) = text.strip_prefix("bytes=")?.split_once('-')?;
            Some((first.parse().ok()?, last.parse().ok()?)).filter(|(first, last)| first <= last)
        };
        let range = call.headers.get(RANGE).map(|value| {
            value
                .to_str()
                .ok()
                .and_then(bounds)
                .ok_or_else(|| S3Error::invalid(format!("{RANGE} must be bytes=FIRST-LAST")))
        });
        Ok(Self { call, source, range: range.transpose()?, replaces_metadata: replaces("x-amz-metadata-directive")? })
    }

    fn is_part(&self) -> bool {
        self.call.operation.step == Some(Step::Part)
    }

    /// The source's conditions are not sent, since stores differ in them. [`Self::check_source`] compares them.
    pub fn source_request(&self, guards: &Guards) -> Result<StoreRequest, S3Error> {
        guards.check_read(self.source)?;
        let mut headers = HeaderMap::new();
        for (name, value) in &self.call.headers {
            let renamed = match name.as_str().strip_prefix(SOURCE_KEY_PREFIX) {
                Some(rest) => format!("x-amz-server-side-encryption-customer-{rest}"),
                None if name == "x-amz-source-expected-bucket-owner" => "x-amz-expected-bucket-owner".into(),
                None => continue,
            };
            headers.extend(HeaderName::try_from(renamed).map(|name| (name, value.clone())));
        }
        if let Some((first, last)) = self.range {
            set_header(&mut headers, header::RANGE, &format!("bytes={first}-{last}"));
        }
        let version = self.source.version.as_deref().map(|version| ("versionId", version));
        Ok(StoreRequest::new(Method::GET, self.source, &owned_params(version.as_slice()), headers))
    }

    /// Checks the successful answer to that request, and gives the number of bytes to copy.
    pub fn check_source(&self, status: StatusCode, headers: &HeaderMap) -> Result<u64, S3Error> {
        if !self.conditions_hold(headers) {
            return Err(ErrorCode::PreconditionFailed.because("a condition on the copy's source does not hold"));
        }
        let length = length_in(headers);
        let length =
            length.ok_or_else(|| ErrorCode::BadGateway.because("the source's store did not give its length"))?;
        let is_as_asked = match self.range {
            None => status == StatusCode::OK,
            // A store may answer a range that covers the whole object with the object.
            Some((first, last)) => {
                length.checked_sub(1) == Some(last - first) && (status == StatusCode::PARTIAL_CONTENT || first == 0)
            }
        };
        if is_as_asked {
            Ok(length)
        } else {
            Err(ErrorCode::InvalidRange.because("the range is not within the source"))
        }
    }

    /// An ETag's condition takes the place of the time's beside it, and a time that cannot be read is no condition
    /// (RFC 9110, section 13.2.2).
    fn conditions_hold(&self, source: &HeaderMap) -> bool {
        let given = |name: &str| {
            self.call
                .headers
                .get(format!("x-amz-copy-source-{name}"))
                .map(|value| String::from_utf8_lossy(value.as_bytes()))
        };
        let time = |text: &str| DateTimeParser::new().parse_timestamp(text).ok();
        let etag = header_text(source, "etag").unwrap_or_default();
        let modified = header_text(source, "last-modified").and_then(time);
        let since = |name| given(name).and_then(|text| time(&text));
        let is_same = match given("if-match") {
            Some(list) => lists_etag(&list, etag),
            None => since("if-unmodified-since").is_none_or(|since| modified.is_some_and(|modified| modified <= since)),
        };
        let is_new = match given("if-none-match") {
            Some(list) => !lists_etag(&list, etag),
            None => since("if-modified-since").is_none_or(|since| modified.is_some_and(|modified| modified > since)),
        };
        is_same && is_new
    }

    /// Reads the tags that go along. They are those of the version that was read, even if there is a newer one by now.
    pub async fn source_tags(&self, store: &StoreView<'_>, source: &HeaderMap) -> Result<Tags, S3Error> {
        if self.is_part() || self.call.replaces_tags() {
            return Ok(Tags::new());
        }
        let version = self.source.version.as_deref().or(Self::version_read(store, source));
        store.tags(&S3Path { version: version.map(String::from), ..self.source.clone() }).await
    }

    pub fn version_read<'h>(store: &StoreView<'_>, source: &'h HeaderMap) -> Option<&'h str> {
        header_text(source, VERSION_ID)
            .filter(|id| !id.is_empty() && *id != NULL_VERSION && !store.has(Quirk::IgnoresVersionIds))
    }

    /// Makes the PutObject or UploadPart for the target's store.
    pub fn upload(&self, store: &StoreView<'_>, source: &HeaderMap, tags: &Tags) -> Result<Call, S3Error> {
        let operation = self.call.operation.step.and_then(upload_of);
        let operation = operation.ok_or_else(|| S3Error::unsupported("this cannot be copied between stores"))?;
        let takes_metadata = !self.is_part() && !self.replaces_metadata;
        let own = self.call.headers.iter().filter(|(name, _)| {
            let name = name.as_str();
            operation.takes_header(name) && !name.starts_with(CHECKSUM_PREFIX) && !(takes_metadata && is_metadata(name))
        });
        let taken = source.iter().filter(|(name, _)| takes_metadata && is_metadata(name.as_str()));
        let mut headers: HeaderMap = own.chain(taken).map(|(name, value)| (name.clone(), value.clone())).collect();
        if !tags.is_empty() {
            if let Some(row) = store.guards.against(Quirk::IgnoresTags) {
                return Err(S3Error::unsupported(format!(
                    "the copy would lose its source's tags, since {}; send x-amz-tagging-directive: REPLACE to leave them behind",
                    store.guards.cause(row)
                )));
            }
            set_header(&mut headers, "x-amz-tagging", &canonical_query(tags));
        }
        let upload = Call {
            operation,
            headers,
            source: None,
            target: self.call.target.clone(),
            params: self.call.params.clone(),
        };
        // What is plain metadata at one store may be a command at the other.
        store.guards.check_call(&upload).map(|()| upload)
    }
}

/// Makes the answer to a copy from the target's answer to its upload.
pub fn result(upload: &Call, stored: &HeaderMap, now: Timestamp) -> Response<Bytes> {
    let root = if upload.operation.step == Some(Step::Part) { "CopyPartResult" } else { "CopyObjectResult" };
    let fields =
        [("ETag", header_text(stored, "etag").unwrap_or_default().into()), ("LastModified", format!("{now:.3}"))];
    let mut answer = xml_answer(&Element::node(root, fields.map(|(name, text)| Element::leaf(name, text))), stored);
    let is_kept = |name: &str| {
        name == VERSION_ID || name == "x-amz-expiration" || name.starts_with("x-amz-server-side-encryption")
    };
    let kept = stored.iter().filter(|(name, _)| is_kept(name.as_str()));
    answer.headers_mut().extend(kept.map(|(name, value)| (name.clone(), value.clone())));
    answer
}
