//! Deciding on every action and every resource that a request touches.

use bytes::Bytes;
use http::{HeaderMap, Method, StatusCode};
use smallvec::SmallVec;

use super::context::{Context, RequestFacts};
use super::ruling::{Ruling, Rulings};
use crate::policy::{Outcome, Request};
use crate::s3::S3Error;
use crate::s3::inspect::{Inspected, Tags, tags};
use crate::s3::names::{Place, arn, merged};
use crate::s3::operation::{Step, header_matches};
use crate::signature::v4::param;
use crate::store::{Content, StoreRequest};

impl Context<'_> {
    /// Rules on everything that the call needs at `place`. A denial is the only ruling returned.
    pub async fn rule_on(&self, place: &Place) -> Result<Rulings, S3Error> {
        let Self { call, inspected, .. } = self;
        let operation = call.operation;
        let main = place.version.as_ref().and(operation.version_action).unwrap_or(operation.action);
        // These tell `a/` from `a`. For others, and with a version, SeaweedFS drops the slash and reaches the object `a`.
        let exact = place.version.is_none() && operation.is_plain();
        let mut needs: SmallVec<[(&'static str, &Place, bool); 4]> = SmallVec::from_iter([(main, place, exact)]);
        for extra in operation.extras {
            let asks = call.headers.iter().any(|(name, value)| {
                header_matches(extra.header, name.as_str())
                    && extra.unless.is_none_or(|idle| !value.as_bytes().eq_ignore_ascii_case(idle.as_bytes()))
            });
            if asks && !needs.iter().any(|(action, ..)| *action == extra.action) {
                needs.push((extra.action, place, exact));
            }
        }
        if !inspected.bucket_tags.is_empty() {
            needs.push(("s3:TagResource", place, exact));
        }
        if let Some(source) = &call.source {
            needs.push((if source.version.is_some() { "s3:GetObjectVersion" } else { "s3:GetObject" }, source, false));
        }
        let mut rulings = Rulings::new();
        for (action, place, exact) in needs {
            let ruling = self.rule(action, place, exact).await?;
            if !ruling.allows() {
                return Ok(Rulings::from_iter([ruling]));
            }
            rulings.push(ruling);
        }
        if operation.copies
            && operation.step == Some(Step::Whole)
            && let Some(denial) = Box::pin(self.carried_tags(place)).await?
        {
            return Ok(Rulings::from_iter([denial]));
        }
        Ok(rulings)
    }

    /// A copy takes its source's tags along, which must not get round a rule about setting tags.
    async fn carried_tags(&self, place: &Place) -> Result<Option<Ruling>, S3Error> {
        let call = self.call;
        let Some(source) = call.source.as_ref().filter(|_| !call.replaces_tags()) else { return Ok(None) };
        let forbids = |ruling: &Ruling| ruling.outcome == Outcome::ExplicitDeny;
        if !self.policies.reads_request_tags() && !forbids(&self.rule("s3:PutObjectTagging", place, false).await?) {
            return Ok(None);
        }
        let inspected = Inspected { object_tags: self.stored_tags(source).await?, ..self.inspected.clone() };
        if inspected.object_tags.is_empty() {
            return Ok(None);
        }
        let tagged = Context { inspected: &inspected, ..*self };
        let write = Some(tagged.rule("s3:PutObject", place, false).await?).filter(|ruling| !ruling.allows());
        Ok(write.or(Some(tagged.rule("s3:PutObjectTagging", place, false).await?).filter(forbids)))
    }

    /// Every spelling by which a store might read the key or the prefix must be allowed.
    pub async fn rule(&self, action: &'static str, place: &Place, exact: bool) -> Result<Ruling, S3Error> {
        let call = self.call;
        let prefix = call.operation.lists_objects().then(|| param(&call.params, "prefix").unwrap_or_default());
        let (source, mut object_tags) = (call.source.as_ref().map(|source| source.key.as_str()), None);
        let literal = self.rule_spelling(action, place, (&place.key, prefix, source), &mut object_tags).await?;
        let (key, merged_prefix, merged_source) = (merged(&place.key), prefix.map(merged), source.map(merged));
        let bare = key.strip_suffix('/').filter(|_| !exact);
        let merged_source = merged_source.as_deref().map(|key| key.trim_end_matches('/'));
        let is_respelt = key != place.key || merged_prefix.as_deref() != prefix || merged_source != source;
        for key in is_respelt.then_some(&*key).into_iter().chain(bare).filter(|_| literal.allows()) {
            let other = Box::pin(self.rule_spelling(
                action,
                place,
                (key, merged_prefix.as_deref(), merged_source),
                &mut object_tags,
            ))
            .await?;
            if !other.allows() {
                return Ok(other);
            }
        }
        Ok(literal)
    }

    async fn rule_spelling(
        &self,
        action: &'static str,
        place: &Place,
        (key, prefix, source_key): (&str, Option<&str>, Option<&str>),
        object_tags: &mut Option<Tags>,
    ) -> Result<Ruling, S3Error> {
        let resource = arn(&place.bucket, key);
        let facts = RequestFacts { prefix, source_key, ..self.facts(place) };
        if object_tags.is_none()
            && !key.is_empty()
            && self.policies.needs_object_tags(&Request::new(action, &resource, &facts))
        {
            *object_tags = Some(Box::pin(self.stored_tags(place)).await?);
        }
        let facts = RequestFacts { object_tags: object_tags.as_deref().unwrap_or_default(), ..facts };
        let decision = self.policies.decide(&Request::new(action, &resource, &facts));
        Ok(Ruling::new(action, resource, decision))
    }

    async fn stored_tags(&self, place: &Place) -> Result<Tags, S3Error> {
        let store = self.store;
        let mut params = vec![("tagging".to_owned(), String::new())];
        params.extend(place.version.clone().map(|version| ("versionId".into(), version)));
        let request = StoreRequest { method: Method::GET, place, params: &params, headers: HeaderMap::new() };
        let reply = store.send(request, Content::Whole(Bytes::new())).await?;
        // Taking a failure for "no tags" would skip a Deny.
        let failed = |status| {
            S3Error::new(
                503,
                "ServiceUnavailable",
                format!("a policy reads the object's tags, and the store did not give them ({status})"),
            )
        };
        match reply.status() {
            StatusCode::NOT_FOUND => Ok(Tags::new()),
            StatusCode::METHOD_NOT_ALLOWED if reply.headers().contains_key("x-amz-delete-marker") => Ok(Tags::new()),
            StatusCode::OK => {
                let document = store.read_xml(reply).await.ok().filter(|document| document.name == "Tagging");
                tags(document.ok_or_else(|| failed(StatusCode::OK))?.child("TagSet"))
            }
            status => Err(failed(status)),
        }
    }

    /// As in AWS, an object's tags and lock settings show in its headers only to those who may read them.
    pub async fn hide_unreadable(&self, headers: &mut HeaderMap) -> Result<(), S3Error> {
        let place = &self.call.place;
        let tagging = if place.version.is_some() { "s3:GetObjectVersionTagging" } else { "s3:GetObjectTagging" };
        let guards = [
            ("x-amz-tagging", tagging),
            ("x-amz-object-lock-legal-hold", "s3:GetObjectLegalHold"),
            ("x-amz-object-lock-mode", "s3:GetObjectRetention"),
            ("x-amz-object-lock-retain", "s3:GetObjectRetention"),
        ];
        for (prefix, action) in guards {
            let names: Vec<_> = headers.keys().filter(|name| name.as_str().starts_with(prefix)).cloned().collect();
            if !names.is_empty() && !Box::pin(self.rule(action, place, true)).await?.allows() {
                names.iter().for_each(|name| drop(headers.remove(name)));
            }
        }
        Ok(())
    }
}
