//! Changes to where data goes, and to the settings that can destroy it or open it to browsers. Each counts as a gain,
//! since a reviewer must see it.

use std::collections::BTreeSet;

use super::report::Difference;
use super::settings::{Settings, digest};
use super::subject::{Configuration, Subject};
use crate::resources::bucket_settings::{
    CorsRule, Expiration, LifecycleRule, NoncurrentExpiration, ObjectLock, Retention, RetentionMode, RuleStatus,
    Selection, Versioning,
};
use crate::resources::{
    BucketSpec, DEFAULT_STORE, DEFAULT_WORK_BUCKET, Kind, MoveSpec, PairRef, StoreSpec, TeamBuckets,
};
use crate::s3::settings::{Setting, SettingKind};
use crate::text::{counted, quote};

pub fn differences(old: &Configuration<'_>, new: &Configuration<'_>) -> Vec<Difference> {
    let sides = [old, new];
    let mut found = Vec::new();
    let stores: BTreeSet<_> = sides.iter().flat_map(|side| side.snapshot.inputs.stores.keys()).collect();
    for name in stores {
        let [before, after] = sides.map(|side| of_store(side, name));
        after.since(&before, &mut found);
    }
    let buckets: BTreeSet<_> = sides.iter().flat_map(|side| side.snapshot.routes.names()).collect();
    for name in buckets {
        found.extend(changed_route(old, new, name));
        let [before, after] = sides.map(|side| of_bucket(side, name, spec_of(new, name)));
        after.since(&before, &mut found);
    }
    let delegations: BTreeSet<_> = sides.iter().flat_map(|side| side.snapshot.inputs.delegations.keys()).collect();
    for name in delegations {
        found.extend(changed_delegation(old, new, name));
    }
    found
}

fn of_store<'a>(side: &'a Configuration<'a>, name: &str) -> Settings<'a> {
    let mut settings = Settings::new(side, Subject::Store(name.into()));
    let Some(store) = side.snapshot.inputs.stores.get(name).and_then(|entry| entry.parsed.as_ref().ok()) else {
        return settings;
    };
    let StoreSpec {
        // It is read as the compiled `url`.
        url: _,
        kind,
        secret_ref: PairRef { name: secret, access_key_id_key, secret_access_key_key: _ },
        ca_bundle,
        allow_grants,
        // A wrong value of these makes requests fail, and sends none elsewhere.
        region: _,
        trailers: _,
        work_bucket: _,
    } = &store.spec;
    settings.opens(format!("has the address {}", store.url.origin().ascii_serialization()), "spec.url");
    settings.opens(format!("has the guards of kind {}", kind.name()), "spec.kind");
    // Another key may see other buckets under the same names.
    let field = access_key_id_key.as_ref().map(|key| format!(", under {}", quote(key))).unwrap_or_default();
    settings.opens(format!("uses the key in Secret {}{field}", quote(secret)), "spec.secretRef");
    if store.url.scheme() == "https" {
        let endpoint = side.snapshot.endpoints.get(name).and_then(|endpoint| endpoint.as_ref().ok());
        settings.ca_bundle(ca_bundle.as_ref(), endpoint.and_then(|endpoint| endpoint.ca.clone()));
    }
    // The markers there are what keeps requests from a bucket's stale copy.
    if store.spec.work_bucket() != DEFAULT_WORK_BUCKET {
        settings.opens(format!("keeps the markers of moves in {}", quote(store.spec.work_bucket())), "spec.workBucket");
    }
    if *allow_grants {
        settings.opens("takes bucket policies and ACLs, which outlive any revocation".into(), "spec.allowGrants");
    }
    settings
}

/// Gives `None` if the bucket's Bucket is invalid. A team's is taken to be accepted.
fn store_of<'a>(side: &'a Configuration<'_>, name: &str) -> Option<&'a str> {
    let holder = side.snapshot.routes.holder(name);
    holder.map_or(Some(DEFAULT_STORE), |entry| Some(entry.parsed.as_ref().ok()?.spec.store()))
}

fn changed_route(old: &Configuration<'_>, new: &Configuration<'_>, name: &str) -> Option<Difference> {
    // A team's Bucket that has served, and is still there, keeps its name when it is no longer allowed.
    let is_still_there = old.snapshot.routes.holder(name).is_some_and(|entry| new.has(Kind::Bucket, &entry.name));
    let is_refused = is_still_there && new.snapshot.routes.holder(name).is_none();
    let (before, after) = (store_of(old, name), store_of(new, name).filter(|_| !is_refused));
    let words = |store: Option<&str>| store.map_or("gets 503".into(), |store| format!("goes to Store {store}"));
    let subject = Subject::Bucket(name.into());
    let source = if new.snapshot.routes.holder(name).is_some() { new } else { old }.source_of(&subject, "spec.store");
    let earlier = before.map_or("503".into(), |store| format!("Store {store}"));
    let moving = spec_of(old, name).and_then(|spec| spec.moving.as_ref());
    let has_moved = moving.is_some_and(|moving| moving.cutover && after == Some(&moving.to));
    let outcome = if has_moved { "which is right only once its move is Done" } else { "and nothing is copied" };
    let who = format!("now {} (before: {earlier}), {outcome}", words(after));
    (before != after).then(|| Difference::of_setting(subject, after.is_none(), who, source))
}

fn spec_of<'a>(side: &'a Configuration<'_>, name: &str) -> Option<&'a BucketSpec> {
    Some(&side.snapshot.routes.holder(name)?.parsed.as_ref().ok()?.spec)
}

/// A setting that the `latest` spec lacks stays at the store as it was, so its content is not compared.
fn of_bucket<'a>(side: &'a Configuration<'a>, name: &str, latest: Option<&BucketSpec>) -> Settings<'a> {
    let mut settings = Settings::new(side, Subject::Bucket(name.into()));
    let Some(spec) = spec_of(side, name) else { return settings };
    // `changed_route` compares the store.
    let BucketSpec { store: _, versioning, lifecycle, cors, object_lock, read_only, moving } = spec;
    // The pause and the rate change how a move goes, and not where anything ends up.
    if let Some(MoveSpec { to, cutover, leave_behind, reuse_target, max_pause: _, bytes_per_second: _ }) = moving {
        settings.opens(format!("gets a copy at Store {to}"), "spec.move.to");
        if *cutover {
            settings.opens(format!("switches over to Store {to}"), "spec.move.cutover");
        }
        for loss in leave_behind {
            settings.opens(format!("may lose its {loss} in the move"), "spec.move.leaveBehind");
        }
        if *reuse_target {
            settings
                .opens(format!("overwrites its earlier copy at Store {to}, deletes included"), "spec.move.reuseTarget");
        }
    }
    if *read_only {
        settings.shuts("refuses all changes".into(), "spec.readOnly");
    }
    let managed = latest.map(Setting::managed_by).unwrap_or_default();
    let stays_managed = |kind| managed.iter().any(|setting| setting.kind() == kind);
    for kind in Setting::managed_by(spec).iter().map(Setting::kind) {
        let (field, path) = (kind.field(), format!("spec.{}", kind.field()));
        let when_gone = format!("manages its {field}, which stays as it is at the store, and which callers may change");
        settings.shuts_until(format!("manages its {field}"), when_gone, &path);
    }
    if *versioning == Some(Versioning::Suspended) && stays_managed(SettingKind::Versioning) {
        settings.opens("has its versioning suspended".into(), "spec.versioning");
    }
    if let Some(lock) = object_lock.as_ref().filter(|_| stays_managed(SettingKind::ObjectLock)) {
        settings.object_lock(lock);
    }
    if let Some(lifecycle) = lifecycle.as_ref().filter(|_| stays_managed(SettingKind::Lifecycle)) {
        let rules = lifecycle.rules.iter().enumerate();
        rules.for_each(|(index, rule)| settings.lifecycle_rule(rule, &format!("spec.lifecycle.Rules[{index}]")));
    }
    if let Some(cors) = cors.as_ref().filter(|_| stays_managed(SettingKind::Cors)) {
        let rules = cors.rules.iter().enumerate();
        rules.for_each(|(index, rule)| settings.cors_rule(rule, &format!("spec.cors.CORSRules[{index}]")));
    }
    settings
}

fn in_words(Selection { prefix, tags, object_size_greater_than, object_size_less_than }: Selection) -> String {
    let prefix = prefix.iter().map(|prefix| format!(" under {}", quote(prefix)));
    let tags = tags.iter().map(|tag| format!(" tagged {}={}", quote(&tag.key), quote(&tag.value)));
    let larger = object_size_greater_than.map(|bytes| format!(" over {bytes} bytes"));
    let smaller = object_size_less_than.map(|bytes| format!(" under {bytes} bytes"));
    prefix.chain(tags).chain(larger).chain(smaller).collect()
}

fn in_days(count: u32) -> String {
    counted(count.into(), "day")
}

impl Settings<'_> {
    fn object_lock(&mut self, ObjectLock { object_lock_enabled: _, rule }: &ObjectLock) {
        let Some(Retention { mode, days, years }) = rule.as_ref().map(|rule| &rule.default_retention) else { return };
        let path = "spec.objectLock.Rule.DefaultRetention";
        let days = days.unwrap_or_else(|| years.unwrap_or_default().saturating_mul(365));
        self.measure("retention".into(), false, days.into(), format!("locks new objects for {}", in_days(days)), path);
        if *mode == RetentionMode::Compliance {
            self.shuts("locks new objects in COMPLIANCE mode, which nobody can bypass".into(), path);
        }
    }

    /// The sooner a rule deletes, the greater is its extent.
    fn lifecycle_rule(&mut self, rule: &LifecycleRule, path: &str) {
        let LifecycleRule {
            status,
            expiration,
            noncurrent_version_expiration,
            abort_incomplete_multipart_upload,
            // These are read through `selection()`.
            prefix: _,
            filter: _,
            // These delete nothing.
            id: _,
            transitions: _,
            noncurrent_version_transitions: _,
        } = rule;
        if *status == RuleStatus::Disabled {
            return;
        }
        // The words may cut a long prefix short, so the topic has all of it.
        let selection = rule.selection();
        let (topic, which) = (format!("{selection:?}"), in_words(selection));
        let mut deletes = |what: &str, how: &str, delay: i64, when: String| {
            let words = format!("has a rule that deletes {what}{which} {when}");
            self.measure(format!("{what} {how} {topic}"), true, i64::MAX / 2 - delay, words, path);
        };
        // A delete marker that expires has no version behind it.
        if let Some(Expiration { date, days, expired_object_delete_marker: _ }) = expiration {
            if let Some(days) = *days {
                deletes("objects", "by age", days.into(), format!("after {}", in_days(days)));
            }
            if let Some(date) = date.map(|day| day.0) {
                deletes(
                    "objects",
                    "by date",
                    i64::from(date.year()) * 400 + i64::from(date.day_of_year()),
                    format!("from {date}"),
                );
            }
        }
        if let Some(NoncurrentExpiration { noncurrent_days, newer_noncurrent_versions }) = noncurrent_version_expiration
        {
            let (days, kept) = (noncurrent_days.unwrap_or_default(), newer_noncurrent_versions.unwrap_or_default());
            let but = if kept == 0 { String::new() } else { format!(", but for the newest {kept}") };
            deletes("old versions", &but, days.into(), format!("after {}{but}", in_days(days)));
        }
        if let Some(days) = abort_incomplete_multipart_upload.as_ref().map(|abort| abort.days_after_initiation) {
            deletes("unfinished uploads", "by age", days.into(), format!("after {}", in_days(days)));
        }
    }

    fn cors_rule(&mut self, rule: &CorsRule, path: &str) {
        let CorsRule { allowed_origins, allowed_methods, allowed_headers, expose_headers, id: _, max_age_seconds: _ } =
            rule;
        let listed = |verb: &str, names: &[String]| {
            let names: BTreeSet<String> = names.iter().map(|name| name.to_ascii_lowercase()).collect();
            match Vec::from_iter(names).join(" ") {
                text if text.is_empty() => text,
                text if text.len() > 100 => format!(", {verb} some headers ({})", digest(&text)),
                text => format!(", {verb} the headers {}", quote(&text)),
            }
        };
        let headers = listed("with", allowed_headers) + &listed("and see", expose_headers);
        for origin in allowed_origins {
            for method in allowed_methods {
                let words = format!("lets pages of {} send {method}{headers}", quote(origin));
                self.measure(format!("{origin} {method}{headers}"), true, 1, words, path);
            }
        }
    }
}

/// Compares what a Delegation lets its teams declare, whether or not they have any Buckets yet.
fn changed_delegation(old: &Configuration<'_>, new: &Configuration<'_>, name: &str) -> Vec<Difference> {
    let specs =
        [old, new].map(|side| Some((side, &side.snapshot.inputs.delegations.get(name)?.parsed.as_ref().ok()?.spec)));
    let Some((_, latest)) = specs.iter().flatten().next_back() else { return Vec::new() };
    let subject = Subject::Teams(latest.provider.clone());
    let [before, after] = [(old, specs[0]), (new, specs[1])].map(|(side, spec)| {
        let mut settings = Settings::new(side, subject.clone());
        let Some((spec, rule)) = spec.and_then(|(_, spec)| Some((spec, spec.buckets.as_ref()?))) else {
            return settings;
        };
        // The stores and the limit are read with their defaults.
        let TeamBuckets { names, stores: _, max: _ } = rule;
        let places = rule.stores().into_iter().map(|store| (format!("at Store {store}"), "spec.buckets.stores"));
        let names = names.iter().map(|pattern| (format!("named {}", quote(pattern)), "spec.buckets.names"));
        let teams =
            spec.namespaces.iter().map(|pattern| (format!("in namespace {}", quote(pattern)), "spec.namespaces"));
        for (words, path) in names.chain(places).chain(teams) {
            settings.opens(format!("gets to declare Buckets {words}"), path);
        }
        let words = format!("gets to declare up to {} Buckets", rule.max());
        settings.measure("max".into(), true, rule.max() as i64, words, "spec.buckets.max");
        settings
    });
    let mut found = Vec::new();
    after.since(&before, &mut found);
    for each in &mut found {
        each.source = if each.source.is_new { new } else { old }.source(Kind::Delegation, name, &*each.source.path);
        each.who = format!("{}, under Delegation {name}", each.who);
    }
    found
}
