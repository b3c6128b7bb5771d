//! What S3 would refuse in a setting. It is refused before any store sees it, since some stores take it for something
//! else.

use std::collections::HashSet;

use super::Setting;
use crate::resources::bucket_settings::{Cors, CorsRule, Expiration, Filter, Lifecycle, LifecycleRule, ObjectLock};
use crate::text::{Finding, quote};

/// These three limits are S3's own.
const MAX_LIFECYCLE_RULES: usize = 1000;
const MAX_CORS_RULES: usize = 100;
const MAX_ID_CHARS: usize = 255;
const MAX_BYTES: usize = 256 << 10;
const CORS_METHODS: [&str; 5] = ["GET", "PUT", "POST", "DELETE", "HEAD"];

fn require(holds: bool, path: &str, message: &str) -> Result<(), Finding> {
    if holds { Ok(()) } else { Err(Finding::new(path, message)) }
}

fn is_positive(count: Option<u32>, path: &str) -> Result<(), Finding> {
    require(count != Some(0), path, "must be at least 1")
}

impl Setting {
    /// The path of a finding starts at the Bucket's spec.
    pub fn check(&self) -> Result<(), Finding> {
        let checked = match self {
            Self::Versioning(_) => Ok(()),
            Self::ObjectLock(lock) => check_lock(lock),
            Self::Lifecycle(lifecycle) => check_lifecycle(lifecycle),
            Self::Cors(cors) => check_cors(cors),
        };
        checked
            .and_then(|()| require(self.to_json().to_string().len() <= MAX_BYTES, "", "passes the limit of 256 KiB"))
            .map_err(|error| error.under(self.kind().field()))
    }
}

fn check_lock(lock: &ObjectLock) -> Result<(), Finding> {
    require(lock.object_lock_enabled.is_some(), "ObjectLockEnabled", "is required, as Enabled")?;
    let Some(retention) = lock.rule.as_ref().map(|rule| &rule.default_retention) else { return Ok(()) };
    let path = "Rule.DefaultRetention";
    require(retention.days.is_some() != retention.years.is_some(), path, "set exactly one of Days and Years")?;
    is_positive(retention.days.or(retention.years), path)
}

fn check_lifecycle(lifecycle: &Lifecycle) -> Result<(), Finding> {
    require(lifecycle.rules.len() <= MAX_LIFECYCLE_RULES, "Rules", "passes the limit of 1,000 rules")?;
    let mut ids = HashSet::new();
    for (index, (rule, sent)) in lifecycle.rules.iter().zip(lifecycle.normalized().rules).enumerate() {
        let id = sent.id.unwrap_or_default();
        require((1..=MAX_ID_CHARS).contains(&id.chars().count()), "ID", "needs 1 to 255 characters")
            .and_then(|()| require(ids.insert(id), "ID", "is also that of an earlier rule"))
            .and_then(|()| check_filter(rule))
            .and_then(|()| check_actions(rule))
            .map_err(|error| error.under(&format!("Rules[{index}]")))?;
    }
    Ok(())
}

fn check_filter(rule: &LifecycleRule) -> Result<(), Finding> {
    let Some(filter) = &rule.filter else { return Ok(()) };
    require(rule.prefix.is_none(), "Prefix", "does not go with Filter; move it there")?;
    let is_and_alone = *filter == Filter { and: filter.and.clone(), ..Filter::default() };
    require(filter.and.is_none() || is_and_alone, "Filter", "with And, every condition goes under And")?;
    require(rule.selection().tags.iter().all(|tag| !tag.key.is_empty()), "Filter", "has a tag with an empty Key")
}

fn check_actions(rule: &LifecycleRule) -> Result<(), Finding> {
    let has_action = rule.expiration.is_some()
        || rule.noncurrent_version_expiration.is_some()
        || rule.abort_incomplete_multipart_upload.is_some()
        || !rule.transitions.is_empty()
        || !rule.noncurrent_version_transitions.is_empty();
    require(has_action, "", "does nothing; it needs an action such as Expiration")?;
    if let Some(Expiration { date, days, expired_object_delete_marker }) = rule.expiration {
        let given = [date.is_some(), days.is_some(), expired_object_delete_marker == Some(true)];
        let is_one = given.into_iter().filter(|is_given| *is_given).count() == 1;
        require(is_one, "Expiration", "set exactly one of Date, Days and ExpiredObjectDeleteMarker")?;
        is_positive(days, "Expiration.Days")?;
    }
    if let Some(expiration) = &rule.noncurrent_version_expiration {
        let (days, kept) = (expiration.noncurrent_days, expiration.newer_noncurrent_versions);
        require(days.or(kept).is_some(), "NoncurrentVersionExpiration.NoncurrentDays", "is required")?;
        is_positive(days, "NoncurrentVersionExpiration.NoncurrentDays")?;
        is_positive(kept, "NoncurrentVersionExpiration.NewerNoncurrentVersions")?;
    }
    for (index, transition) in rule.transitions.iter().enumerate() {
        let is_one = transition.date.is_some() != transition.days.is_some();
        require(is_one, &format!("Transitions[{index}]"), "set exactly one of Date and Days")?;
    }
    let days = rule.abort_incomplete_multipart_upload.as_ref().map(|abort| abort.days_after_initiation);
    is_positive(days, "AbortIncompleteMultipartUpload.DaysAfterInitiation")
}

fn check_cors(cors: &Cors) -> Result<(), Finding> {
    require(cors.rules.len() <= MAX_CORS_RULES, "CORSRules", "passes the limit of 100 rules")?;
    let mut rules = cors.rules.iter().enumerate();
    rules.try_for_each(|(index, rule)| {
        check_cors_rule(rule).map_err(|error| error.under(&format!("CORSRules[{index}]")))
    })
}

fn check_cors_rule(rule: &CorsRule) -> Result<(), Finding> {
    require(!rule.allowed_origins.is_empty(), "AllowedOrigins", "must not be empty")?;
    require(!rule.allowed_methods.is_empty(), "AllowedMethods", "must not be empty")?;
    if let Some(method) = rule.allowed_methods.iter().find(|method| !CORS_METHODS.contains(&method.as_str())) {
        let message = format!("{} is none of {}", quote(method), CORS_METHODS.join(", "));
        return Err(Finding::new("AllowedMethods", message));
    }
    let is_plain = |text: &String| !text.is_empty() && text.bytes().all(|byte| byte.is_ascii_graphic());
    for (field, texts) in [
        ("AllowedOrigins", &rule.allowed_origins),
        ("AllowedHeaders", &rule.allowed_headers),
        ("ExposeHeaders", &rule.expose_headers),
    ] {
        require(texts.iter().all(is_plain), field, "has an item that is empty, has a space or is not ASCII")?;
        require(texts.iter().all(|text| text.matches('*').count() <= 1), field, "has an item with more than one *")?;
    }
    Ok(())
}
