//! Deciding on every action and every resource that a request touches.

use http::HeaderMap;
use smallvec::SmallVec;

use super::context::Context;
use super::decision::{ActionDecision, Decisions, Unmet};
use super::keys::{ActionContext, is_set_at_completion, is_set_at_creation};
use crate::message::query::param;
use crate::message::remove_headers;
use crate::operations::{Step, When};
use crate::policy::{Decision, Key, Outcome, Request, RequestContext};
use crate::quirks::{Alias, KeyUse, KeyUses, Spelling, StoreView};
use crate::s3::S3Error;
use crate::s3::inspect::{Inspected, Tags};
use crate::s3::names::{S3Path, arn};

/// One action on one target.
#[derive(Clone, Copy)]
pub struct Check<'a> {
    pub action: &'static str,
    pub target: &'a S3Path,
    pub key_use: KeyUse,
}

/// The tags of one spelling of a key, once a policy has needed them.
struct StoredTags<'a> {
    key: &'a str,
    version: Option<&'a str>,
    found: Option<Tags>,
}

impl Context<'_> {
    /// Decides every action that the call needs at `target`. Where one is denied, only that decision is returned.
    pub async fn decide_call(&self, target: &S3Path) -> Result<Decisions, S3Error> {
        let mut decisions = Decisions::new();
        for check in self.checks(target) {
            let decision = match self.source_store {
                Some(source_store) => Box::pin(self.decide_across(check, source_store)).await?,
                None => self.decide(check).await?,
            };
            if !decision.allows() {
                return Ok(Decisions::from_iter([decision]));
            }
            decisions.push(decision);
        }
        if let Some(need) = self.call.operation.need(When::CopiedTags)
            && let Some(denial) = self.copied_tags(target, need.action).await?
        {
            return Ok(Decisions::from_iter([denial]));
        }
        if let Some(denial) = self.folder_denial(target).await? {
            return Ok(Decisions::from_iter([denial]));
        }
        Ok(decisions)
    }

    fn checks<'a>(&'a self, target: &'a S3Path) -> SmallVec<[Check<'a>; 4]> {
        let Self { call, inspected, .. } = self;
        let operation = call.operation;
        let key_use = if !operation.is_plain() || target.version.is_some() {
            KeyUse::Other
        } else if operation.method.is_safe() {
            KeyUse::Read
        } else {
            KeyUse::Write
        };
        let mut checks = SmallVec::<[Check; 4]>::new();
        for need in operation.needs() {
            let (target, key_use) = match (need.when, &call.source) {
                (When::Always, _) => (target, key_use),
                (When::Header { name, unless }, _) if call.has_header(name, unless) => (target, key_use),
                (When::BucketTags, _) if !inspected.bucket_tags.is_empty() => (target, key_use),
                (When::Source, Some(source)) => (source, self.source_use()),
                _ => continue,
            };
            let action = need.action_for(target.version.is_some());
            if !checks.iter().any(|check| check.action == action) {
                checks.push(Check { action, target, key_use });
            }
        }
        checks
    }

    fn source_use(&self) -> KeyUse {
        if self.call.operation.step == Some(Step::Part) { KeyUse::PartSource } else { KeyUse::Other }
    }

    /// A copy takes its source's tags along, which must not get round a rule about setting tags.
    async fn copied_tags(&self, target: &S3Path, tagging: &'static str) -> Result<Option<ActionDecision>, S3Error> {
        let call = self.call;
        let Some(source) = call.source.as_ref().filter(|_| !call.replaces_tags()) else { return Ok(None) };
        let check = |action| Check { action, target, key_use: KeyUse::Other };
        let forbids = |decision: &ActionDecision| decision.outcome == Outcome::ExplicitDeny;
        if !self.policies.reads_request_tags() && !forbids(&self.decide(check(tagging)).await?) {
            return Ok(None);
        }
        let inspected = Inspected {
            object_tags: self.source_store.unwrap_or(&self.store).tags(source).await?,
            ..self.inspected.clone()
        };
        if inspected.object_tags.is_empty() {
            return Ok(None);
        }
        let tagged = Context { inspected: &inspected, ..*self };
        let write = Some(tagged.decide(check(call.operation.main.action)).await?).filter(|decision| !decision.allows());
        Ok(write.or(Some(tagged.decide(check(tagging)).await?).filter(forbids)))
    }

    /// Decides one check of a copy between stores. The source is read by its own store, once for its data and once
    /// for its tags, so that store's guards apply to it.
    async fn decide_across(&self, check: Check<'_>, source_store: &StoreView<'_>) -> Result<ActionDecision, S3Error> {
        let Some(source) = &self.call.source else { return self.decide(check).await };
        if std::ptr::eq(check.target, source) {
            let at_source = Context { store: *source_store, source_store: None, ..*self };
            let decision = at_source.decide(Check { key_use: KeyUse::Read, ..check }).await?;
            return if decision.allows() {
                at_source.decide(Check { key_use: KeyUse::Other, ..check }).await
            } else {
                Ok(decision)
            };
        }
        let decision = self.decide(check).await?;
        let written = Spelling { key: source.key.as_str(), prefix: None, source: None };
        let uses = KeyUses { key: KeyUse::Other, source: KeyUse::Other };
        for (normalized, quirk) in
            source_store.guards.normalizations(written, uses).into_iter().filter(|_| decision.allows())
        {
            let other = self.decide_with_source(check, Some(&normalized.key)).await?;
            if !other.allows() {
                return Ok(ActionDecision { guard: Some(source_store.guards.cause(quirk)), ..other });
            }
        }
        Ok(decision)
    }

    /// Decides one check. Whatever the store may take the key, the prefix or the source for must be allowed too.
    pub fn decide(&self, check: Check<'_>) -> impl Future<Output = Result<ActionDecision, S3Error>> {
        self.decide_with_source(check, self.call.source.as_ref().map(|source| source.key.as_str()))
    }

    async fn decide_with_source(&self, check: Check<'_>, source: Option<&str>) -> Result<ActionDecision, S3Error> {
        let Self { call, store, .. } = self;
        let written = Spelling {
            key: check.target.key.as_str(),
            prefix: call.operation.lists_objects().then(|| param(&call.params, "prefix").unwrap_or_default()),
            source,
        };
        let decision = self.decide_with_aliases(check, written).await?;
        if decision.allows() {
            for (normalized, quirk) in
                store.guards.normalizations(written, KeyUses { key: check.key_use, source: self.source_use() })
            {
                let mut other = self.decide_with_aliases(check, normalized.borrowed()).await?;
                if !other.allows() {
                    other.guard.get_or_insert_with(|| store.guards.cause(quirk));
                    return Ok(other);
                }
            }
        }
        Ok(decision)
    }

    async fn decide_with_aliases(&self, check: Check<'_>, spelling: Spelling<&str>) -> Result<ActionDecision, S3Error> {
        // A store that reaches an alias reads the alias's tags too, so one look-up serves both.
        let store = &self.store;
        let asked = check.target.version.as_deref();
        let mut tags = StoredTags { key: spelling.key, version: asked, found: None };
        let decision = self.decide_spelling(check, spelling, &mut tags).await?;
        for (Alias { key, version }, quirk) in
            store.guards.aliases(spelling.key, asked, check.key_use).filter(|_| decision.allows())
        {
            let alias = S3Path { bucket: check.target.bucket.clone(), key, version };
            let check = Check { target: &alias, ..check };
            let other = Spelling { key: alias.key.as_str(), ..spelling };
            let mut other = self.decide_spelling(check, other, &mut tags).await?;
            if !other.allows() && store.holds_alias(&alias, spelling.key).await? {
                other.guard = Some(store.guards.cause(quirk));
                return Ok(other);
            }
        }
        Ok(decision)
    }

    async fn decide_spelling(
        &self,
        Check { action, target, .. }: Check<'_>,
        Spelling { key, prefix, source }: Spelling<&str>,
        tags: &mut StoredTags<'_>,
    ) -> Result<ActionDecision, S3Error> {
        let resource = arn(&target.bucket, key);
        let keys = ActionContext { prefix, source_key: source, ..self.keys(target) };
        if tags.found.is_none() && !key.is_empty() && self.policies.needs_object_tags(action, &resource, &keys) {
            let target =
                S3Path { bucket: target.bucket.clone(), key: tags.key.into(), version: tags.version.map(String::from) };
            tags.found = Some(self.store.tags(&target).await?);
        }
        let keys = ActionContext { object_tags: tags.found.as_deref().unwrap_or_default(), ..keys };
        let request = Request::new(action, &resource, &keys);
        self.logged.iter().for_each(|logged| logged.note(&request));
        let is_upload = action == self.call.operation.main.action;
        let decision = match keys.step.filter(|_| is_upload) {
            Some(Step::Begin) => self.decide_beginning(action, &resource, keys),
            // The upload was decided on these keys when it began, and its later steps cannot repeat them.
            Some(Step::Part | Step::Complete) => self.decide_for_some(&request, is_set_at_creation),
            _ => self.policies.decide(&request),
        };
        let unmet = self.policies.unmet_key(&request, &decision);
        let unmet = unmet.map(|key| Unmet { key: key.written.to_string(), is_absent: keys.get(key).is_empty() });
        let values = self.notes_values.then(|| Box::new(keys.values_read(tags.found.is_some())));
        let version = target.version.as_deref().map(Into::into);
        Ok(ActionDecision { unmet, values, version, ..ActionDecision::new(action, resource, decision) })
    }

    fn decide_for_some(&self, request: &Request<'_>, is_unknown: fn(&Key) -> bool) -> Decision<'_> {
        let decision = self.policies.decide(request);
        if decision.allows() { decision } else { self.policies.allow_for_some(request, is_unknown).unwrap_or(decision) }
    }

    /// The completion will be decided on guesses at what only this request carries. Where a guess would let it
    /// through, the real values must too.
    fn decide_beginning(&self, action: &str, resource: &str, keys: ActionContext<'_>) -> Decision<'_> {
        let decision = self.policies.decide(&Request::new(action, resource, &keys));
        if !decision.allows() {
            return decision;
        }
        let keys = ActionContext { step: Some(Step::Complete), ..keys };
        let completion = Request::new(action, resource, &keys);
        let real = self.decide_for_some(&completion, is_set_at_completion);
        let guessed = || self.decide_for_some(&completion, |key| is_set_at_creation(key) || is_set_at_completion(key));
        if !real.allows() && guessed().allows() { real } else { decision }
    }

    /// As in AWS, an object's tags and lock settings show in its headers only to those who may read them.
    pub async fn hide_unreadable(&self, headers: &mut HeaderMap) -> Result<(), S3Error> {
        let target = &self.call.target;
        for need in self.call.operation.needs() {
            let When::ToShow(prefix) = need.when else { continue };
            let check = Check { action: need.action_for(target.version.is_some()), target, key_use: KeyUse::Read };
            let is_shown = headers.keys().any(|name| name.as_str().starts_with(prefix));
            if is_shown && !self.decide(check).await?.allows() {
                remove_headers(headers, |name| name.starts_with(prefix));
            }
        }
        Ok(())
    }
}
