//! A bucket policy becomes an anonymous Policy. MinIO consulted bucket policies for unsigned requests only.

use std::collections::BTreeSet;

use serde_json::{Map, Value, json};

use super::report::Notes;
use super::rewrite::{PolicyType, covers, rewrite};
use crate::policy::{PUBLIC_ACTIONS, S3_PREFIX};
use crate::text::json::{get_any_case, items};
use crate::text::quote;

pub fn statements(document: &Value) -> &[Value] {
    get_any_case(document, "Statement").map(items).unwrap_or_default()
}

fn texts(statement: &Value, member: &str) -> Vec<String> {
    get_any_case(statement, member)
        .map(items)
        .unwrap_or_default()
        .iter()
        .filter_map(Value::as_str)
        .map(String::from)
        .collect()
}

pub fn is_bucket_policy(document: &Value) -> bool {
    let statements = statements(document);
    !statements.is_empty() && statements.iter().all(|statement| get_any_case(statement, "Principal").is_some())
}

/// Finds the one bucket that a policy names, for a policy that comes without its bucket's name.
pub fn bucket_of(document: &Value) -> Option<String> {
    let resources: Vec<String> =
        statements(document).iter().flat_map(|statement| texts(statement, "Resource")).collect();
    let buckets = resources.iter().filter_map(|resource| resource.strip_prefix(S3_PREFIX)?.split('/').next());
    let mut buckets: BTreeSet<&str> = buckets.filter(|bucket| !bucket.contains(['*', '?', '$'])).collect();
    if buckets.len() == 1 { buckets.pop_first().map(String::from) } else { None }
}

/// Limits a resource to the policy's own bucket, as MinIO did. Returns `None` if no pattern can say that.
fn confined(resource: &str, bucket: &str) -> Option<Vec<String>> {
    let path = resource.strip_prefix(S3_PREFIX).unwrap_or(resource);
    let (named, key) = path.split_once('/').map_or((path, None), |(named, key)| (named, Some(key)));
    let starts_like_it = named.strip_suffix('*').is_some_and(|start| bucket.starts_with(start));
    match key {
        _ if named == bucket => Some(vec![format!("{S3_PREFIX}{path}")]),
        None if starts_like_it => Some(whole(bucket)),
        Some("*") if starts_like_it => Some(vec![format!("{S3_PREFIX}{bucket}/*")]),
        _ => None,
    }
}

fn whole(bucket: &str) -> Vec<String> {
    vec![format!("{S3_PREFIX}{bucket}"), format!("{S3_PREFIX}{bucket}/*")]
}

fn is_allow(statement: &Value) -> bool {
    get_any_case(statement, "Effect").is_some_and(|effect| effect == "Allow")
}

pub fn is_for_everyone(statement: &Value) -> bool {
    let principal =
        get_any_case(statement, "Principal").map(|principal| get_any_case(principal, "AWS").unwrap_or(principal));
    principal.map(items).unwrap_or_default().contains(&"*".into())
}

/// Keeps the actions that an anonymous Policy may allow.
fn public_actions(statement: &Value, notes: &mut Notes<'_>) -> Vec<String> {
    let [named, excepted] = ["Action", "NotAction"].map(|member| texts(statement, member));
    let mut others: Vec<String> =
        named.iter().filter(|action| !PUBLIC_ACTIONS.contains(&action.as_str())).cloned().collect();
    if !excepted.is_empty() {
        others.push("NotAction".into());
    }
    if !others.is_empty() {
        notes.not_carried_over(&format!(
            "unsigned requests can only read, so they lose the rest of {}",
            others.join(", ")
        ));
    }
    let is_granted =
        |action: &&str| if excepted.is_empty() { covers(&named, action) } else { !covers(&excepted, action) };
    PUBLIC_ACTIONS.into_iter().filter(is_granted).map(String::from).collect()
}

fn for_everyone(given: &Value, bucket: &str, notes: &mut Notes<'_>) -> Option<Value> {
    if !is_for_everyone(given) {
        notes.not_carried_over("a statement for named principals, which MinIO never applied, is dropped");
        return None;
    }
    let allows = is_allow(given);
    let mut statement: Map<String, Value> = ["Sid", "Effect", "Action", "NotAction", "Condition"]
        .into_iter()
        .filter_map(|name| Some((name.into(), get_any_case(given, name)?.clone())))
        .collect();
    let listed = texts(given, "Resource");
    let resources = listed.iter().map(|resource| confined(resource, bucket)).collect::<Option<Vec<_>>>();
    let unconfined = format!("a statement whose resources cannot be confined to {}", quote(bucket));
    let resources = match resources.filter(|_| texts(given, "NotResource").is_empty()) {
        Some(resources) => resources.concat(),
        None if allows => {
            notes.not_carried_over(&format!("{unconfined} is dropped"));
            return None;
        }
        None => {
            notes.not_carried_over(&format!("{unconfined} now covers the whole bucket"));
            whole(bucket)
        }
    };
    if allows {
        // Unlike a user's policy, a bucket's never took `bucket/*` for the bucket itself.
        let names_bucket = resources.contains(&format!("{S3_PREFIX}{bucket}"));
        let mut actions = public_actions(given, notes);
        actions.retain(|action| names_bucket || action.starts_with("s3:GetObject"));
        if actions.is_empty() {
            return None;
        }
        statement.shift_remove("NotAction");
        statement.insert("Action".into(), json!(actions));
    } else if texts(given, "Action").contains(&"*".into()) {
        statement.insert("Action".into(), json!(["s3:*"]));
    }
    statement.insert("Resource".into(), json!(resources));
    Some(statement.into())
}

/// Returns the anonymous Policy's document, unless it would let no one read.
pub fn anonymous_policy(bucket: &str, document: &Value, notes: &mut Notes<'_>) -> Option<Value> {
    let kept: Vec<Value> = statements(document).iter().filter_map(|each| for_everyone(each, bucket, notes)).collect();
    let reads = |statement: &Value| texts(statement, "Action").iter().any(|action| action != "s3:GetBucketLocation");
    if !kept.iter().any(|statement| is_allow(statement) && reads(statement)) {
        return None;
    }
    Some(rewrite(&json!({"Version": "2012-10-17", "Statement": kept}), PolicyType::Bucket, notes))
}
