//! Likely mistakes in a valid policy, each with a suggestion.

use super::catalog::ResourceType;
use super::condition::{Condition, Kind, Operand, Qualifier};
use super::lint_paths::Written;
use super::pattern::{Part, Pattern};
use super::resource::Resource;
use super::{ConditionKey, Effect, Holds, Key, Statement, catalog, lint_paths};
use crate::text::{Finding, closest, quote};

/// The paths at which the parts of a statement are written, in their order.
pub(super) struct FieldPaths<'a> {
    pub actions: &'a [(String, &'a str)],
    pub resources: &'a [(String, &'a str)],
    pub conditions: &'a [String],
    pub all_resources: &'a Written<'a>,
}

/// Only MinIO has these actions. Each comes with what to do about it.
const MINIO_ACTIONS: [(&str, &str); 7] = [
    ("s3:HeadBucket", "HeadBucket needs s3:ListBucket here"),
    ("s3:DeleteBucketCors", "use s3:PutBucketCORS"),
    ("s3:ForceDeleteBucket", "remove it"),
    ("s3:ListenNotification", "remove it"),
    ("s3:ListenBucketNotification", "remove it"),
    ("s3:PutObjectFanOut", "remove it"),
    ("s3:ResetBucketReplicationState", "remove it"),
];

pub(super) fn actions(written: &[(String, &str)], out: &mut Vec<Finding>) {
    for (path, text) in written {
        let lowercase = text.to_ascii_lowercase();
        let known = || catalog::actions().iter();
        if let Some((_, help)) = MINIO_ACTIONS.iter().find(|(name, _)| name.eq_ignore_ascii_case(text)) {
            out.push(Finding::new(path, format!("{text} is MinIO's own action and matches nothing here")).help(*help));
        } else if lowercase.starts_with("s3:") && catalog::action(text).is_none() {
            let pattern = Pattern::glob(&lowercase);
            if !known().any(|action| pattern.matches_text(&action.lowercase)) {
                out.push(catalog::no_such_action(path, text));
            }
        } else if let Some((service, name)) = text.split_once(':').filter(|_| !lowercase.starts_with("s3:")) {
            let misspelt = service.len() <= 3 && strsim::osa_distance(&service.to_ascii_lowercase(), "s3") == 1;
            if misspelt && !service.contains(['*', '?']) && catalog::action(&format!("s3:{name}")).is_some() {
                out.push(
                    Finding::new(path, format!("{} is not an action of S3", quote(text)))
                        .help(format!("did you mean \"s3:{name}\"?")),
                );
            }
        }
    }
}

pub(super) fn statement(statement: &Statement, fields: &FieldPaths<'_>, variables: bool, out: &mut Vec<Finding>) {
    let only_s3 = fields.actions.iter().all(|(_, text)| *text == "*" || text.to_ascii_lowercase().starts_with("s3:"));
    for (resource, (path, _)) in statement.resources.items.iter().zip(fields.resources) {
        inert_variables(&resource.written, variables, path, out);
        resource.variables().for_each(|key| unknown_key(key, path, out));
        match resource.s3_path() {
            Some(pattern) => {
                if statement.effect == Effect::Allow {
                    open_ended_variable(pattern, path, out);
                }
                out.extend(lint_paths::resource(resource, pattern, fields.all_resources, path));
            }
            None if only_s3 => out.push(
                Finding::new(path, format!("{} names no bucket or object", quote(&resource.written)))
                    .help("S3 ARNs have no region or account: arn:aws:s3:::bucket/key"),
            ),
            None => {}
        }
    }
    if !statement.actions.negated && !statement.resources.negated {
        targets(statement, fields, out);
    }
    for (each, path) in statement.conditions.iter().zip(fields.conditions) {
        each.written.iter().for_each(|text| inert_variables(text, variables, path, out));
        each.keys().for_each(|key| unknown_key(key, path, out));
        condition(each, statement, path, out);
        if each.key.holds() == Some(Holds::Prefix) {
            out.extend(lint_paths::prefixes(each, statement, fields.all_resources, path));
        }
    }
}

/// Gives the claims whose absence would keep a Deny from applying, or let an Allow apply more widely.
pub(super) fn guards(statement: &Statement) -> impl Iterator<Item = &str> {
    let deny = statement.effect == Effect::Deny;
    let in_resources = statement.resources.items.iter().filter(move |_| deny || statement.resources.negated);
    let in_conditions = statement.conditions.iter().filter(move |condition| deny || condition.operator.negated);
    let keys = in_resources.flat_map(Resource::variables).chain(in_conditions.flat_map(Condition::keys));
    keys.filter(|key| !tests_presence(statement, key)).filter_map(|key| key.after("jwt:"))
}

/// Whether the statement has a `Null` condition on the key, by which its author has said what an absent key means.
fn tests_presence(statement: &Statement, key: &Key) -> bool {
    statement.conditions.iter().any(|other| other.operator.kind == Kind::Null && other.key.lowercase == key.lowercase)
}

fn inert_variables(text: &str, variables: bool, path: &str, out: &mut Vec<Finding>) {
    if !variables && text.contains("${") {
        let message = format!("the variable in {} is plain text in this version of the language", quote(text));
        out.push(Finding::new(path, message).help("add \"Version\": \"2012-10-17\""));
    }
}

fn unknown_key(key: &Key, path: &str, out: &mut Vec<Finding>) {
    let name = quote(&key.written);
    if let Some(claim) = key.after("jwt:") {
        // Any claim may be named, so only a slip of one letter from a standard one draws a warning.
        let slip = closest(claim, catalog::STANDARD_CLAIMS)
            .filter(|standard| standard.len() > 4 && strsim::osa_distance(standard, &claim.to_lowercase()) == 1);
        if let Some(standard) = slip {
            out.push(
                Finding::new(path, format!("{name} is close to a standard claim"))
                    .help(format!("did you mean \"jwt:{standard}\"?")),
            );
        } else if claim.ends_with(']') {
            out.push(
                Finding::new(path, format!("{name} indexes a list, which matches nothing"))
                    .help("drop the index: a list matches by any element"),
            );
        }
    } else if key.supplied.is_none() {
        let finding = Finding::new(path, format!("the gateway never supplies {name}, so it is always absent"));
        out.push(match &*key.lowercase {
            "aws:groups" | "ldap:groups" => finding.help("use jwt:groups"),
            "ldap:user" | "ldap:username" => finding.help("use a claim such as jwt:preferred_username"),
            _ => finding
                .help("use a jwt: claim or a key from docs/reference/policies.md")
                .suggest(&key.written, ConditionKey::names()),
        });
    }
}

fn open_ended_variable(pattern: &Pattern, path: &str, out: &mut Vec<Finding>) {
    for pair in pattern.parts.windows(2) {
        if let [Part::Variable(variable), Part::Star] = pair {
            let name = &variable.key.written;
            let message = format!("${{{name}}}* lets \"ann\" match what belongs to \"anna\"");
            out.push(Finding::new(path, message).help(format!("put a separator between them: ${{{name}}}/*")));
        }
    }
}

/// Warns of actions that none of the statement's resources can be the target of.
fn targets(statement: &Statement, fields: &FieldPaths<'_>, out: &mut Vec<Finding>) {
    let paths: Vec<&Pattern> = statement.resources.items.iter().filter_map(Resource::s3_path).collect();
    let has_slash =
        |path: &&Pattern| path.parts.iter().any(|part| matches!(part, Part::Text(text) if text.contains('/')));
    let names_bucket = !paths.iter().all(has_slash);
    let names_object = paths.iter().any(|path| has_slash(path) || path.parts.contains(&Part::Star));
    for (path, text) in fields.actions.iter().filter(|_| !paths.is_empty()) {
        let pattern = Pattern::glob(&text.to_ascii_lowercase());
        let covers = |target: ResourceType| match catalog::action(text) {
            Some(action) => action.resource_type == target,
            None => catalog::actions()
                .iter()
                .any(|action| action.resource_type == target && pattern.matches_text(&action.lowercase)),
        };
        let whole_bucket = || {
            paths.iter().any(|path| matches!(path.parts.as_slice(), [Part::Text(text), Part::Star] if text.find('/') == Some(text.len() - 1)))
        };
        if !names_bucket && covers(ResourceType::Bucket) && !covers(ResourceType::Object) {
            let message = format!("{text} applies to a bucket, but every resource here names objects");
            out.push(
                Finding::new(path, message)
                    .help("add the bucket's own ARN, without /*; limit a listing with s3:prefix"),
            );
        } else if !names_bucket && covers(ResourceType::Bucket) && whole_bucket() {
            let message = format!("{text} on bucket/* covers the objects only, where MinIO took it for the bucket too");
            out.push(Finding::new(path, message).help("add the bucket's own ARN, or name the object actions"));
        } else if !names_object && covers(ResourceType::Object) && !covers(ResourceType::Bucket) {
            let message = format!("{text} applies to objects, but every resource here names a bucket");
            out.push(Finding::new(path, message).help("add /* to the ARN"));
        } else if text.eq_ignore_ascii_case("s3:ListAllMyBuckets") && !paths.iter().any(|path| path.is_everything()) {
            let message = "s3:ListAllMyBuckets never matches a named bucket";
            out.push(Finding::new(path, message).help("remove it: without it a caller sees the buckets they can use"));
        } else if *text == "*" && statement.effect == Effect::Deny && !paths.iter().any(|path| path.is_everything()) {
            let message = "\"*\" denies on the listed resources only, where MinIO denied everywhere";
            out.push(Finding::new(path, message).help("write \"s3:*\" if that is what you mean"));
        }
    }
}

fn condition(condition: &Condition, statement: &Statement, path: &str, out: &mut Vec<Finding>) {
    let operator = condition.operator;
    let key = &*condition.key.lowercase;
    let mut warn = |message: String, help: &str| out.push(Finding::new(path, message).help(help));
    if condition.written.is_empty() {
        warn("the list of values is empty, so nothing matches it".into(), "add a value, or remove the condition");
    }
    let guarded = tests_presence(statement, &condition.key);
    match operator.qualifier {
        Some(qualifier) if operator.negated && !guarded => {
            let meaning =
                if qualifier == Qualifier::ForAnyValue { "some value is not listed" } else { "no value is listed" };
            warn(
                format!("{operator} holds when {meaning}; MinIO had the two negated set operators swapped"),
                "for a policy written for MinIO, use `bucketpass import minio`; otherwise add a Null condition that says what an absent key means",
            );
        }
        Some(Qualifier::ForAllValues) if statement.effect == Effect::Allow && !guarded && condition.key.is_claim() => {
            warn(
                format!("{operator} also holds for a token without this claim"),
                "add \"Null\": {key: \"false\"}, or use ForAnyValue",
            );
        }
        _ => {}
    }
    let listing = catalog::listing_actions().any(|action| statement.names_action(&action.lowercase));
    if matches!(condition.key.holds(), Some(Holds::Prefix | Holds::ListingParameter(_))) && !listing {
        warn(
            format!("{key} exists only when listing, which this statement does not cover"),
            "put the prefix in the resource ARN",
        );
    }
    if condition.key.holds() == Some(Holds::CopySource) && condition.written.iter().any(|text| text.starts_with('/')) {
        warn("the copy source is bucket/key, so a value with a leading slash never matches".into(), "drop the slash");
    }
    if operator.kind == Kind::Exact && condition.written.iter().any(|text| text.replace("${*}", "").contains('*')) {
        warn(format!("* is plain text to {operator}"), "use StringLike or StringNotLike, or write ${*}");
    }
    for operand in condition.operands.iter().filter(|_| statement.effect == Effect::Allow && !operator.negated) {
        if let Operand::Text(pattern) = operand {
            open_ended_variable(pattern, path, out);
        }
    }
}
