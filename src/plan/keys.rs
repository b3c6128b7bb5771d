//! The condition keys of one S3 request. They are read from what the store will get, so both see the same.

use std::borrow::Cow;

use http::HeaderMap;
use jiff::Timestamp;

use super::context::Context;
use super::decision::KeyValues;
use super::request::Incoming;
use crate::claims::Values;
use crate::message::query::param;
use crate::operations::Step;
use crate::policy::{Holds, Key, PrincipalKey, RequestContext};
use crate::s3::inspect::{PUBLIC_READ, Tags};
use crate::s3::names::S3Path;
use crate::text::time::days;

impl Context<'_> {
    pub fn keys<'b>(&'b self, target: &'b S3Path) -> ActionContext<'b> {
        ActionContext {
            context: self,
            version: target.version.as_deref(),
            prefix: None,
            source_key: None,
            object_tags: &[],
            step: self.call.operation.step,
        }
    }
}

#[derive(Clone, Copy)]
pub struct ActionContext<'a> {
    pub context: &'a Context<'a>,
    pub version: Option<&'a str>,
    pub prefix: Option<&'a str>,
    pub source_key: Option<&'a str>,
    pub object_tags: &'a [(String, String)],
    pub step: Option<Step>,
}

impl ActionContext<'_> {
    /// Gives the values that the policies read, apart from those that every line of the audit log implies.
    pub fn values_read(&self, knows_object_tags: bool) -> KeyValues {
        let keys = self.context.policies.keys().filter(|key| match key.holds() {
            None | Some(Holds::CurrentTime | Holds::EpochTime) => false,
            Some(Holds::Principal(own)) => own == PrincipalKey::TokenIssueTime,
            Some(Holds::ExistingObjectTag) => knows_object_tags,
            // The query of a page's address may be a signature.
            Some(Holds::ClientHeader("referer")) => self.get(key).iter().all(|address| !address.contains('?')),
            Some(_) => true,
        });
        keys.map(|key| (key.lowercase.clone(), self.get(key).into_iter().map(String::from).collect())).collect()
    }
}

pub fn is_set_at_creation(key: &Key) -> bool {
    key.supplied.is_some_and(|key| key.comes_only_at(Step::Begin))
}

pub fn is_set_at_completion(key: &Key) -> bool {
    key.supplied.is_some_and(|key| key.comes_only_at(Step::Complete))
}

fn header<'a>(headers: &'a HeaderMap, name: &str) -> Option<Cow<'a, str>> {
    headers.get(name).map(|value| String::from_utf8_lossy(value.as_bytes()))
}

fn signed(value: &str) -> Option<Cow<'_, str>> {
    (!value.is_empty()).then_some(value.into())
}

/// Gives a tag's values. Key names ignore case, but an exact match wins: a tag `Team` must not answer for a different
/// `team`.
fn tag<'a>(tags: &'a [(String, String)], name: &str) -> Values<'a> {
    match param(tags, name) {
        Some(value) => Values::from_iter([value.into()]),
        None => tags.iter().filter(|(key, _)| key.eq_ignore_ascii_case(name)).map(|(_, value)| value.into()).collect(),
    }
}

fn tag_keys(tags: &Tags) -> Values<'_> {
    tags.iter().map(|(key, _)| key.into()).collect()
}

impl RequestContext for ActionContext<'_> {
    fn get(&self, key: &Key) -> Values<'_> {
        let Context { caller, call, inspected, signature, store, request, logged, .. } = self.context;
        if let Some(values) = logged.and_then(|logged| logged.values(key)) {
            return values;
        }
        let Incoming { head, peer, now, .. } = request;
        let identity = caller.context();
        let Some(supplied) = key.supplied else { return identity.values(key) };
        let sent_on = || header(&call.headers, supplied.header());
        let value: Option<Cow<'_, str>> = match supplied.holds {
            Holds::Principal(_) => return identity.values(key),
            Holds::CurrentTime => Some(now.to_string().into()),
            Holds::EpochTime => Some(now.as_second().to_string().into()),
            Holds::SourceIp => Some(peer.address.to_string().into()),
            Holds::SecureTransport => Some(peer.secure.to_string().into()),
            Holds::TlsVersion => peer.tls_version.map(Cow::from),
            Holds::Region => Some(store.region.into()),
            Holds::ClientHeader(name) => header(&head.headers, name),
            Holds::AuthType => signed(signature.auth_type),
            Holds::SignatureVersion => signed(signature.version),
            Holds::SignatureAge => signature.age(identity.issued, *now).map(Cow::from),
            Holds::PayloadHash => signed(signature.payload_form),
            Holds::Prefix => self.prefix.map(Cow::from),
            Holds::ListingParameter(name) => {
                param(&call.params, name).filter(|_| call.operation.lists_objects()).map(Cow::from)
            }
            Holds::VersionId => self.version.map(Cow::from),
            Holds::CopySource => {
                call.source.as_ref().zip(self.source_key).map(|(source, key)| format!("{}/{key}", source.bucket).into())
            }
            Holds::ExistingObjectTag => return tag(self.object_tags, key.tag_name()),
            Holds::RequestObjectTag => return tag(&inspected.object_tags, key.tag_name()),
            Holds::RequestObjectTagKeys => return tag_keys(&inspected.object_tags),
            Holds::BucketTag => return tag(&inspected.bucket_tags, key.tag_name()),
            Holds::BucketTagKeys => return tag_keys(&inspected.bucket_tags),
            Holds::LocationConstraint => inspected.location.as_deref().map(Cow::from),
            Holds::LockMode => inspected.lock_mode.as_deref().map(Cow::from),
            Holds::LegalHold => inspected.legal_hold.as_deref().map(Cow::from),
            Holds::RetainUntil => inspected.retain_until.map(|until| until.to_string().into()),
            Holds::RetentionDays => inspected.retain_until.map(|until| retention_days(until, *now).to_string().into()),
            Holds::ObjectCreation => {
                self.step.map(|step| matches!(step, Step::Whole | Step::Complete).to_string().into())
            }
            Holds::IfMatch => self.context.batch_etag.map(Cow::from).or_else(sent_on),
            // Policies require `*` to keep objects from being replaced, which no other value does.
            Holds::IfNoneMatch => sent_on().filter(|value| self.step.is_none() || value == "*"),
            Holds::Acl if inspected.asked_public_read => Some(PUBLIC_READ.into()),
            Holds::Acl | Holds::Header => sent_on(),
        };
        value.into_iter().collect()
    }
}

/// Counts the days that are left. A day that has begun counts as a whole one.
fn retention_days(until: Timestamp, now: Timestamp) -> i64 {
    let day = days(1).as_secs();
    (until.duration_since(now).as_secs() + day - 1) / day
}
