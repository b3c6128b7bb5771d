//! A policy is rewritten so that it means here, by IAM's rules, what it meant to MinIO.

use serde_json::{Map, Value, json};

use super::conditions;
use super::report::Notes;
use crate::policy::catalog::{self, ResourceType};
use crate::policy::{MEMBERS, Pattern, S3_PREFIX};
use crate::text::json::{get_any_case, items};
use crate::text::quote;

/// In MinIO the first action also governed what AWS calls the second, which did nothing by itself.
const IMPLIED: [(&str, &str); 6] = [
    ("s3:GetObject", "s3:GetObjectVersion"),
    ("s3:DeleteObject", "s3:DeleteObjectVersion"),
    ("s3:GetObjectTagging", "s3:GetObjectVersionTagging"),
    ("s3:PutObjectTagging", "s3:PutObjectVersionTagging"),
    ("s3:DeleteObjectTagging", "s3:DeleteObjectVersionTagging"),
    ("s3:ListBucket", "s3:ListBucketVersions"),
];
const NO_COUNTERPART: [&str; 6] = [
    "s3:ForceDeleteBucket",
    "s3:ListenNotification",
    "s3:ListenBucketNotification",
    "s3:PutObjectFanOut",
    "s3:ResetBucketReplicationState",
    "s3:DeleteBucketCors",
];

type Statement = Map<String, Value>;

/// An identity policy is held by users and roles. A bucket policy becomes an anonymous Policy, which may allow less.
#[derive(Clone, Copy, PartialEq)]
pub enum PolicyType {
    Identity,
    Bucket,
}

/// An element is a statement's `Action` or `Resource`, or else its `NotAction` or `NotResource`.
struct Element {
    member: String,
    is_negated: bool,
    patterns: Vec<String>,
}

impl Element {
    /// Returns `None` if the element is absent or malformed.
    fn of(statement: &Statement, name: &str) -> Option<Self> {
        let member =
            [name.to_owned(), format!("Not{name}")].into_iter().find(|member| statement.contains_key(member))?;
        let patterns = items(statement.get(&member)?).iter().map(|item| item.as_str().map(String::from));
        Some(Self { is_negated: member != name, patterns: patterns.collect::<Option<_>>()?, member })
    }

    fn has(&self, pattern: &str) -> bool {
        self.patterns.iter().any(|own| own == pattern)
    }

    fn applies_to(&self, text: &str) -> bool {
        covers(&self.patterns, text) != self.is_negated
    }
}

pub fn covers(patterns: &[String], action: &str) -> bool {
    patterns.iter().any(|pattern| Pattern::glob(&pattern.to_lowercase()).matches_text(&action.to_lowercase()))
}

pub fn rewrite(document: &Value, policy_type: PolicyType, notes: &mut Notes<'_>) -> Value {
    if get_any_case(document, "Version").is_none_or(|version| version != "2012-10-17") {
        notes.rewritten("Version 2012-10-17 is added, without which variables do not work");
    }
    let given =
        get_any_case(document, "Statement").filter(|statements| !statements.is_null()).map(items).unwrap_or_default();
    let statements: Vec<Statement> =
        given.iter().flat_map(|statement| rewrite_statement(statement, policy_type, notes)).collect();
    json!({"Version": "2012-10-17", "Statement": statements})
}

/// Returns the statements that together mean what this one did. What is malformed is left for the compiler to report.
fn rewrite_statement(given: &Value, policy_type: PolicyType, notes: &mut Notes<'_>) -> Vec<Statement> {
    let mut statement = known_members(given, notes);
    let allows = statement.get("Effect").is_some_and(|effect| effect == "Allow");
    let Some(mut actions) = Element::of(&statement, "Action") else { return vec![statement] };
    let other_services = note_other_services(&actions, notes);
    if !actions.is_negated && other_services == actions.patterns.len() {
        return vec![statement];
    }
    if !actions.is_negated && actions.has("*") {
        notes.rewritten("\"Action\": \"*\" made MinIO ignore Resource, so it is written as s3:* on every bucket; narrow it if that was not meant");
        statement.shift_remove("NotResource");
        statement.insert("Resource".into(), json!([format!("{S3_PREFIX}*")]));
        actions.patterns = vec!["s3:*".into()];
    }
    let heads_only = allows && actions.applies_to("s3:HeadBucket") && !actions.applies_to("s3:ListBucket");
    rewrite_actions(&mut actions, allows, policy_type, notes);

    let Some(mut resources) = Element::of(&statement, "Resource") else { return vec![statement] };
    for pattern in &mut resources.patterns {
        *pattern = conditions::variables(pattern, allows != resources.is_negated, notes);
    }
    conditions::rewrite(&mut statement, allows, notes);
    let bucket_actions = bucket_actions(&actions);
    let mut buckets = ImpliedBuckets::default();
    if heads_only || !bucket_actions.is_empty() {
        buckets = ImpliedBuckets::of(&resources, allows, notes);
    }
    if !allows && bucket_actions.contains(&"s3:ListAllMyBuckets") && resources.applies_to(&format!("{S3_PREFIX}*")) {
        notes.not_carried_over("a Deny of s3:ListAllMyBuckets now refuses the listing, where MinIO filtered it");
    }
    resources.patterns.extend(buckets.for_all_actions);
    let all_resources = [&resources.patterns[..], &buckets.for_bucket_actions].concat();
    let names_bucket = resources.is_negated || all_resources.iter().any(|pattern| !pattern.contains('/'));
    if names_bucket && bucket_actions.contains(&"s3:ListBucketMultipartUploads") {
        conditions::note_listing_of_uploads(&statement, allows, notes);
    }

    let sibling = |actions: &[&str], patterns: &[String]| {
        let mut sibling = statement.clone();
        sibling.retain(|name, _| name == "Effect" || name == "Condition");
        sibling.extend([("Action".into(), json!(actions)), (resources.member.clone(), json!(patterns))]);
        sibling
    };
    let mut statements = Vec::new();
    if !buckets.for_bucket_actions.is_empty() && !bucket_actions.is_empty() {
        statements.push(sibling(&bucket_actions, &buckets.for_bucket_actions));
    }
    if heads_only {
        notes.rewritten("s3:HeadBucket is written as s3:ListBucket with no s3:prefix, which only HeadBucket has");
        let mut head = sibling(&["s3:ListBucket"], &all_resources);
        conditions::require_null(&mut head, "s3:prefix", true);
        statements.push(head);
    }
    statement.insert(resources.member, json!(resources.patterns));
    if !actions.patterns.is_empty() {
        statement.insert(actions.member, json!(actions.patterns));
        statements.insert(0, statement);
    } else if actions.is_negated {
        statement.shift_remove("NotAction");
        statement.insert("Action".into(), json!(["s3:*"]));
        statements.insert(0, statement);
    }
    statements
}

/// Keeps the members that MinIO read and that have a value, spelt as in IAM.
fn known_members(given: &Value, notes: &mut Notes<'_>) -> Statement {
    for name in given.as_object().into_iter().flat_map(Map::keys) {
        if !MEMBERS.iter().any(|known| known.eq_ignore_ascii_case(name)) {
            notes.rewritten(&format!("the member {}, which MinIO ignored, is dropped", quote(name)));
        }
    }
    let is_set = |value: &&Value| !(value.is_null() || **value == "" || **value == json!([]) || **value == json!({}));
    MEMBERS
        .iter()
        .filter_map(|name| Some(((*name).into(), get_any_case(given, name).filter(is_set)?.clone())))
        .collect()
}

/// Returns how many of the actions are not S3's.
fn note_other_services(actions: &Element, notes: &mut Notes<'_>) -> usize {
    let others = actions.patterns.iter().filter(|action| !action.starts_with("s3:") && *action != "*");
    let services: Vec<&str> = others.filter_map(|action| action.split(':').next()).collect();
    for service in &services {
        let advice = if *service == "sts" { "; limit sessions with session.maxDuration" } else { "" };
        notes.not_carried_over(&format!("its {service}: actions do nothing here{advice}"));
    }
    services.len()
}

fn bucket_actions(actions: &Element) -> Vec<&'static str> {
    let all = catalog::actions().iter();
    let on_buckets =
        all.filter(|action| action.resource_type == ResourceType::Bucket || action.name == "s3:ListAllMyBuckets");
    on_buckets.map(|action| &*action.name).filter(|name| actions.applies_to(name)).collect()
}

/// MinIO compared a bucket operation with `bucket/`, so a pattern for all of a bucket's objects implied the bucket.
#[derive(Default)]
struct ImpliedBuckets {
    for_all_actions: Vec<String>,
    /// A star inside these names would match objects too, so they get a statement with bucket actions only.
    for_bucket_actions: Vec<String>,
}

impl ImpliedBuckets {
    fn of(resources: &Element, allows: bool, notes: &mut Notes<'_>) -> Self {
        let mut implied = Self::default();
        for path in resources.patterns.iter().filter_map(|pattern| pattern.strip_prefix(S3_PREFIX)) {
            let Some((bucket, key)) = path.split_once('/') else {
                if path.contains(['*', '?']) && !path.ends_with('*') && allows != resources.is_negated {
                    notes.grants_more(&format!(
                        "{} now matches bucket operations, which it did not in MinIO",
                        quote(path)
                    ));
                }
                continue;
            };
            let arn = format!("{S3_PREFIX}{bucket}");
            if key.bytes().any(|byte| byte != b'*') || resources.has(&arn) {
                continue;
            }
            notes.rewritten(&format!("{} also meant the bucket itself, which is added", quote(path)));
            let matches_objects =
                bucket.trim_end_matches('*').contains('*') || (key.is_empty() && bucket.contains('*'));
            if !matches_objects {
                implied.for_all_actions.push(arn);
            } else if resources.is_negated {
                notes.grants_more(&format!("NotResource {} cannot be carried over exactly; review it", quote(path)));
                implied.for_all_actions.push(arn);
            } else {
                implied.for_bucket_actions.push(arn);
            }
        }
        implied
    }
}

fn rewrite_actions(element: &mut Element, allows: bool, policy_type: PolicyType, notes: &mut Notes<'_>) {
    let grants = allows != element.is_negated;
    let actions = &mut element.patterns;
    if actions.iter().any(|action| action == "s3:GetObjectVersion") && !covers(actions, "s3:GetObject") {
        notes.rewritten("s3:GetObjectVersion also meant s3:GetObject, which is added");
        actions.push("s3:GetObject".into());
    }
    if !grants && covers(actions, "s3:DeleteBucketCors") && !covers(actions, "s3:PutBucketCORS") {
        notes.not_carried_over("withholding s3:DeleteBucketCors now withholds s3:PutBucketCORS, which governs both");
        actions.push("s3:PutBucketCORS".into());
    }
    for (plain, versioned) in IMPLIED {
        match (covers(actions, plain), covers(actions, versioned)) {
            (true, false) if allows && policy_type == PolicyType::Bucket && plain == "s3:ListBucket" => {
                notes.not_carried_over("unsigned requests can no longer list old versions");
            }
            (true, false) => {
                notes.rewritten(&format!("{plain} also covered {versioned}, which is added"));
                actions.push(versioned.into());
            }
            (false, true) if grants && plain != "s3:ListBucket" => {
                actions.retain(|action| action != versioned);
                if covers(actions, versioned) {
                    notes.grants_more(&format!(
                        "a wildcard covers {versioned}, which did nothing in MinIO without {plain}"
                    ));
                } else {
                    notes.rewritten(&format!("{versioned} did nothing without {plain}, and is dropped"));
                }
            }
            _ => {}
        }
    }
    if allows
        && !element.has("s3:*")
        && ["s3:GetObjectAcl", "s3:PutObjectAcl"].iter().any(|acl| element.applies_to(acl))
    {
        notes.grants_more("it now covers ACL actions, which MinIO did not have");
    }
    element.patterns.retain(|action| action != "s3:HeadBucket");
    for gone in element.patterns.extract_if(.., |action| NO_COUNTERPART.contains(&action.as_str())) {
        notes.not_carried_over(&format!("{gone} has no counterpart"));
    }
}
