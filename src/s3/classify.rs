//! Classifying a request as exactly one operation, with only the parameters and headers that it allows.

use http::header::{Entry, HOST};
use http::request::Parts;
use http::{HeaderMap, HeaderName, HeaderValue, Method};

use super::names::{S3Path, SEPARATORS, check_id, check_prefix};
use super::{ErrorCode, S3Error};
use crate::message::query::{Params, decode, param, separators_in};
use crate::operations::{OPERATIONS, Operation, REFUSED, Scope, header_matches};
use crate::signature::{CLOUDFRONT_ID, is_extension};
use crate::text::{quote, split_once_at_ascii};

/// The limit is above what a presigned URL has with all its headers moved into the query.
const MAX_PARAMETERS: usize = 100;
/// The limit holds for any value that a condition can read, and so bounds the work of matching it.
pub(super) const MAX_VALUE_BYTES: usize = 4 << 10;

const COPY_SOURCE: HeaderName = HeaderName::from_static("x-amz-copy-source");

/// These headers are about the signature or the body's framing, or ask for nothing, so they are not sent on.
const CONSUMED: [&str; 16] = [
    CLOUDFRONT_ID,
    "x-amz-date",
    "x-amz-security-token",
    "x-amz-content-sha256",
    "x-amz-decoded-content-length",
    "x-amz-trailer",
    "x-amz-algorithm",
    "x-amz-credential",
    "x-amz-signedheaders",
    "x-amz-signature",
    "x-amz-expires",
    "x-amz-user-agent",
    "x-amz-api-version",
    "x-amz-te",
    "x-amz-request-payer",
    "x-amz-replication-status",
];

/// Some SDKs copy these into the query of a presigned URL. Only the headers count.
const ECHOED_HEADERS: [&str; 8] = [
    "cache-control",
    "content-disposition",
    "content-encoding",
    "content-language",
    "content-length",
    "content-md5",
    "content-type",
    "expires",
];

/// A store's own clients change what a request means by headers that have these prefixes.
const STORES_OWN: [&str; 6] = ["x-minio-", "x-rustfs-", "x-rgw-", "x-seaweedfs-", "x-goog-if-", "cf-copy-destination-"];

/// The request as the gateway understands it. The store gets this, and nothing of the original.
#[derive(Clone, Debug)]
pub struct Call {
    pub operation: &'static Operation,
    pub target: S3Path,
    pub params: Params,
    pub headers: HeaderMap,
    pub source: Option<S3Path>,
}

impl Call {
    /// Gives the target, and then a copy's source.
    pub fn paths(&self) -> impl Iterator<Item = &S3Path> {
        std::iter::once(&self.target).chain(&self.source)
    }

    /// Makes a GET with no headers, to ask what the policies would say to it.
    pub fn get(target: S3Path, params: Params) -> Result<Self, S3Error> {
        let operation = find(&Method::GET, &target, &params, false)?;
        Ok(Self { operation, target, params, headers: HeaderMap::new(), source: None })
    }

    /// Whether it lists keys that start with a slash.
    pub fn lists_leading_slash(&self) -> bool {
        self.operation.scope == Scope::Bucket
            && param(&self.params, "prefix").is_some_and(|prefix| prefix.starts_with(SEPARATORS))
    }

    /// Whether it has a header that `pattern` matches, with another value than `unless`.
    pub fn has_header(&self, pattern: &str, unless: Option<&str>) -> bool {
        self.headers.iter().any(|(name, value)| {
            header_matches(pattern, name.as_str())
                && unless.is_none_or(|idle| !value.as_bytes().eq_ignore_ascii_case(idle.as_bytes()))
        })
    }

    /// Whether a copy takes the request's tags in place of its source's.
    pub fn replaces_tags(&self) -> bool {
        self.headers.get("x-amz-tagging-directive").is_some_and(|directive| directive == "REPLACE")
    }
}

pub fn query(request: &Parts) -> Result<Params, S3Error> {
    let Some(query) = request.uri.query() else { return Ok(Params::new()) };
    if separators_in(query) >= MAX_PARAMETERS {
        return Err(S3Error::invalid(format!("the query passes the limit of {MAX_PARAMETERS} parameters")));
    }
    crate::message::query::parse_query(query)
        .ok_or_else(|| ErrorCode::InvalidUri.because("the query is not URL-encoded UTF-8"))
}

/// Gives the bucket in a host name under one of `domains`. The longest domain wins.
pub fn hosted_bucket(request: &Parts, domains: &[String]) -> Option<String> {
    let host = request
        .headers
        .get(HOST)
        .filter(|_| !domains.is_empty())?
        .to_str()
        .ok()?
        .split(':')
        .next()?
        .to_ascii_lowercase();
    let rests = domains.iter().filter_map(|domain| host.strip_suffix(domain.as_str()));
    let rest = rests.filter(|rest| rest.is_empty() || rest.ends_with('.')).min_by_key(|rest| rest.len())?;
    rest.strip_suffix('.').map(String::from)
}

pub fn target(request: &Parts, hosted: Option<String>) -> Result<S3Path, S3Error> {
    let unreadable = || ErrorCode::InvalidUri.because("the path is not URL-encoded UTF-8");
    let path = request.uri.path().strip_prefix('/').ok_or_else(unreadable)?;
    let (bucket, key) = match hosted {
        Some(bucket) => (bucket, path),
        None if path.is_empty() => return Ok(S3Path::default()),
        None => split_once_at_ascii(path, b'/').map_or((path.into(), ""), |(bucket, key)| (bucket.into(), key)),
    };
    let target = S3Path { bucket, key: decode(key).ok_or_else(unreadable)?, version: None };
    target.check().map(|()| target)
}

pub fn classify(request: &Parts, mut target: S3Path, query: &[(String, String)]) -> Result<Call, S3Error> {
    // Presigned URLs carry `x-amz-*` headers in the query.
    let (mut hoisted, mut params) = (HeaderMap::new(), Params::new());
    for (name, value) in query {
        if name.get(..6).is_some_and(|start| start.eq_ignore_ascii_case("x-amz-")) {
            // The value is trimmed as the store will trim it, or a space would get round a condition.
            let header = HeaderName::try_from(name).ok().zip(HeaderValue::from_bytes(value.trim().as_bytes()).ok());
            let (name, value) = header
                .ok_or_else(|| S3Error::invalid(format!("the parameter {} is not fit for a header", quote(name))))?;
            // The JavaScript SDK presigns uploads with the checksum of a body that it has not seen.
            let is_placeholder = name == "x-amz-checksum-crc32" && value == "AAAAAA==";
            if !is_placeholder && request.headers.get(&name) != Some(&value) {
                hoisted.append(name, value);
            }
        } else if is_ignored(name, &request.method, &target) {
            continue;
        } else if name == "events" && target.key.is_empty() {
            return Err(S3Error::unsupported("listening for events is not an operation that the gateway supports"));
        } else if param(&params, name).is_some() {
            return Err(S3Error::invalid(format!("the parameter {} comes twice", quote(name))));
        } else {
            params.push((name.clone(), value.clone()));
        }
    }
    let copies = [&request.headers, &hoisted].iter().any(|headers| headers.contains_key(COPY_SOURCE));
    let operation = find(&request.method, &target, &params, copies)?;
    check_params(&params)?;
    target.version = param(&params, "versionId").map(String::from);
    let mut headers = allowed_headers(operation, request.headers.iter().chain(&hoisted))?;
    let mut source = None;
    if let Some(header) = headers.get_mut(COPY_SOURCE) {
        let parsed = S3Path::parse_copy_source(str::from_utf8(header.as_bytes()).unwrap_or_default())?;
        *header = parsed.to_copy_source().try_into().map_err(|_| S3Error::invalid("x-amz-copy-source is not valid"))?;
        source = Some(parsed);
    }
    Ok(Call { operation, target, params, headers, source })
}

/// Whether S3 takes no notice of a parameter. Any other unknown one may be a subresource, and is refused.
fn is_ignored(name: &str, method: &Method, target: &S3Path) -> bool {
    is_extension(name)
        || ECHOED_HEADERS.iter().any(|header| header.eq_ignore_ascii_case(name))
        || matches!(name, "AWSAccessKeyId" | "Signature")
        // MinIO's clients ask for the first in a listing, and for the second with a bucket's lifecycle.
        || (matches!(name, "metadata" | "withUpdatedAt") && method == Method::GET && target.key.is_empty())
}

fn find(method: &Method, target: &S3Path, params: &Params, copies: bool) -> Result<&'static Operation, S3Error> {
    let scope = match (target.bucket.is_empty(), target.key.is_empty()) {
        (true, _) => Scope::Service,
        (false, true) => Scope::Bucket,
        (false, false) => Scope::Object,
    };
    let fits = |operation: &&Operation| {
        operation.method == method
            && operation.scope == scope
            && operation.copies == copies
            && operation.selectors.iter().all(|name| param(params, name).is_some())
            && params.iter().all(|(name, _)| operation.takes_param(name))
    };
    OPERATIONS.iter().find(fits).ok_or_else(|| {
        if target.bucket == "minio" && target.key.starts_with("admin/") {
            return S3Error::unsupported("the gateway does not serve MinIO's admin API");
        }
        let refused = REFUSED.iter().find(|(name, _)| param(params, name).is_some());
        // Only short names are shown, since a stray piece of a query may be a secret, and this reaches the audit log.
        let names: Vec<String> =
            params.iter().take(10).map(|(name, _)| if name.len() <= 32 { quote(name) } else { "…".into() }).collect();
        let with = if names.is_empty() { String::new() } else { format!(" with the parameters {}", names.join(", ")) };
        let request = format!(
            "{method} on the {}{with}{}",
            format!("{scope:?}").to_lowercase(),
            if copies { " and a copy source" } else { "" }
        );
        match refused {
            Some((_, why)) if method != Method::GET => S3Error::unsupported(format!("{request} is refused: {why}")),
            _ => S3Error::unsupported(format!("{request} is not an operation that the gateway supports")),
        }
    })
}

fn check_params(params: &Params) -> Result<(), S3Error> {
    params.iter().try_for_each(|(name, value)| match name.as_str() {
        "versionId" | "uploadId" => check_id(name, value),
        "prefix" | "delimiter" if value.len() > MAX_VALUE_BYTES => {
            Err(S3Error::invalid(format!("the {name} passes the limit of 4 KiB")))
        }
        "prefix" => check_prefix(value),
        "list-type" | "select-type" if value != "2" => Err(S3Error::invalid(format!("{name} must be 2"))),
        // A value that a condition cannot read as a number would slip past its limit.
        "max-keys" | "partNumber" | "max-buckets"
            if value.parse::<u32>().is_err() || value.starts_with('+') || value.len() > 10 =>
        {
            Err(S3Error::invalid(format!("{name} must be a whole number")))
        }
        _ => Ok(()),
    })
}

fn allowed_headers<'a>(
    operation: &Operation,
    given: impl Iterator<Item = (&'a HeaderName, &'a HeaderValue)>,
) -> Result<HeaderMap, S3Error> {
    let mut headers = HeaderMap::with_capacity(8);
    for (name, value) in given {
        let text = name.as_str();
        if value.len() > MAX_VALUE_BYTES && (matches!(text, "user-agent" | "referer") || is_condition_key(text)) {
            return Err(
                ErrorCode::RequestHeaderSectionTooLarge.because(format!("the header {text} passes the limit of 4 KiB"))
            );
        }
        if matches!(text, "host" | "authorization" | "user-agent") || CONSUMED.contains(&text) {
            continue;
        }
        if !operation.takes_header(text) {
            // Dropping a header of unknown meaning could turn, say, an append into an overwrite.
            if text.starts_with("x-amz-") && !OPERATIONS.iter().any(|other| other.takes_header(text)) {
                return Err(S3Error::unsupported(format!("the header {} is not supported", quote(text))));
            }
            if changes_meaning(operation, text, value) {
                return Err(S3Error::unsupported(format!(
                    "the header {} is a store's own addition to S3, which the gateway does not serve",
                    quote(text)
                )));
            }
            continue;
        }
        // A condition would read an empty value as present, and the store as absent.
        if value.is_empty() && !text.starts_with("x-amz-meta-") && text != "x-amz-copy-source" {
            continue;
        }
        match headers.entry(name) {
            Entry::Vacant(slot) => drop(slot.insert(value.clone())),
            Entry::Occupied(mut slot) if is_list(text) => slot.append(value.clone()),
            Entry::Occupied(slot) if slot.get() == value => {}
            Entry::Occupied(_) => return Err(S3Error::invalid(format!("the header {text} has two different values"))),
        }
    }
    Ok(headers)
}

fn changes_meaning(operation: &Operation, name: &str, value: &HeaderValue) -> bool {
    // `mc rb --force` has emptied the bucket by then, and without the header a full one is refused.
    let is_harmless = name == "x-minio-force-delete" && operation.deletes(Scope::Bucket);
    STORES_OWN.iter().any(|start| name.starts_with(start)) && value != "false" && !is_harmless
}

fn is_condition_key(header: &str) -> bool {
    crate::policy::CONDITION_KEYS.iter().any(|key| key.header() == header)
}

/// Whether the header may repeat. No condition can read one that may.
fn is_list(name: &str) -> bool {
    name.starts_with("x-amz-meta-")
        || name.ends_with("object-attributes")
        || matches!(name, "accept-encoding" | "content-encoding" | "content-language" | "cache-control")
}
