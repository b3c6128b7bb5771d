//! The files that are made from the code: the CRDs and the reference pages.

mod audit;
mod chart;
mod commands;
mod issuers;
mod kinds;
mod metrics;
mod reasons;

use std::fmt::Write;

use clap::ValueEnum;

use crate::operations::{Change, EVERYWHERE, Grants, INTEGRITY, Need, OPERATIONS, Scope, When};
use crate::policy::CONDITION_KEYS;
use crate::quirks::{Guard, QUIRKS, Quirk, StoreKind};
use crate::resources::{Kind, Status, crd};
use crate::testing::assert_generated;
use crate::text::yaml;

const NOTICE: &str = "<!-- Generated from the code by `BUCKETPASS_REGENERATE=1 cargo test`. -->";

/// Makes plain text fit for a cell of a table.
fn cell(text: &str) -> String {
    let is_special = |c: char| "|*<_".contains(c);
    let parts = text.split('`').enumerate().map(|(index, part)| {
        let escape = |c: char| (is_special(c) && (index % 2 == 0 || c == '|')).then_some('\\').into_iter().chain([c]);
        part.chars().flat_map(escape).collect::<String>()
    });
    parts.collect::<Vec<_>>().join("`").replace('\n', " ")
}

fn code(names: &[&str]) -> String {
    names.iter().map(|name| format!("`{name}`")).collect::<Vec<_>>().join(" ")
}

#[test]
fn the_crds_match_the_types() {
    let text = Kind::ALL.map(|kind| yaml::write(&crd::definition(kind)).unwrap()).join("---\n");
    assert!(!text.contains(": []"), "an empty list is drift to Argo CD");
    assert_generated("crds/bucketpass.yaml", &text);
    assert_generated("charts/bucketpass/files/crds.yaml", &text);
}

#[test]
fn the_resource_reference_matches_the_types() {
    let mut page = format!(
        "# Resources\n\n{NOTICE}\n\nAll kinds are `bucketpass.dev/v1alpha1` and namespaced; `kubectl get bucketpass` lists them. \
         Durations read `15m`, `12h` or `90d`. [`examples/`](../../examples) has whole manifests.\n\n\
         | kind | full name | short name |\n| --- | --- | --- |\n"
    );
    for kind in Kind::ALL {
        let (name, short_name) = (kind.name(), kind.info().short_name);
        writeln!(page, "| [{name}](#{}) | `{}` | `{short_name}` |", name.to_lowercase(), crd::name(kind)).unwrap();
    }
    let sections = Kind::ALL.map(|kind| (kind.name(), "spec", crd::spec_schema(kind)));
    for (title, root, schema) in sections.into_iter().chain([("Status", "status", crd::schema::<Status>())]) {
        write!(
            page,
            "\n## {title}\n\n{}\n\n| field | type | meaning |\n| --- | --- | --- |\n",
            schema["description"].as_str().unwrap()
        )
        .unwrap();
        let fields = crd::fields(&schema, root);
        for (path, field) in &fields {
            let (parent, name) = path.rsplit_once('.').unwrap();
            let parent = fields
                .iter()
                .find(|(path, _)| path == parent.trim_end_matches("[]"))
                .map_or(&schema, |(_, parent)| parent.get("items").unwrap_or(parent));
            let required = parent["required"].as_array().is_some_and(|names| names.contains(&name.into()));
            let choices = field["enum"].as_array().map(|all| {
                all.iter().map(|choice| format!("`{}`", choice.as_str().unwrap())).collect::<Vec<_>>().join(", ")
            });
            let kind = choices.as_deref().or(field["type"].as_str()).unwrap_or("object or string");
            let meaning = field["description"].as_str().unwrap_or_else(|| panic!("{path} has no description"));
            writeln!(page, "| `{path}` | {kind}{} | {meaning} |", if required { ", required" } else { "" }).unwrap();
        }
    }
    assert_generated("docs/reference/resources.md", &page);
}

fn in_words(need: &Need) -> String {
    let action = need.actions().map(|action| format!("`{action}`")).collect::<Vec<_>>().join(" or ");
    match need.when {
        When::Always => match need.version_action {
            Some(versioned) => format!("`{}`<br>with a version, `{versioned}` instead", need.action),
            None => action,
        },
        When::Header { name, unless: None } => format!("with `{name}`, {action}"),
        When::Header { name, unless: Some(idle) } => format!("with `{name}` other than `{idle}`, {action}"),
        When::BucketTags => format!("with tags, {action}"),
        When::Source => format!("{action} on the source"),
        When::CopiedTags => format!("for the source's tags, no Deny of {action}"),
        When::MissingBucket => format!("where the store would create the bucket, {action}"),
        When::FolderMarker => format!("where it would [destroy a folder marker](guards.md), {action}"),
        When::ToShow(header) => format!("to see `{header}…`, {action}"),
    }
}

#[test]
fn the_table_of_operations_matches_the_gateway() {
    let mut page = format!(
        "# Operations\n\n{NOTICE}\n\nThe gateway refuses any other operation, and any other parameter but [those that S3 ignores](gateway.md#refusals). Only the listed headers reach the store, \
         with {} and, where there is a body, {}. Any `x-amz-` header among them can be read as the condition key `s3:<header>` if \
         [Condition keys](condition-keys.md) lists it.\n\n| operation | request | needs | parameters | headers | changes |\n| --- | --- | --- | --- | --- | --- |\n",
        code(EVERYWHERE),
        code(INTEGRITY)
    );
    for operation in OPERATIONS {
        let mut needs: Vec<String> = operation.needs().map(in_words).collect();
        if operation.grants == Grants::Always {
            needs.push("`--allow-store-grants`".into());
        }
        let path = match operation.scope {
            Scope::Service => "/",
            Scope::Bucket => "/bucket",
            Scope::Object => "/bucket/key",
        };
        let request = format!("{} {path}?{}", operation.method, operation.selectors.join("&"));
        let name = operation.name;
        let changes = operation.change().map_or("", |change| match change {
            Change::Object => "the object",
            Change::KeysInBody => "the objects in its body",
            Change::Upload => "an upload",
            Change::Bucket => "the bucket",
        });
        let params = code(operation.params);
        let headers = code(&operation.headers.concat());
        writeln!(
            page,
            "| {name} | `{}` | {} | {params} | {headers} | {changes} |",
            request.trim_end_matches('?'),
            needs.join("<br>")
        )
        .unwrap();
    }
    assert_generated("docs/reference/s3-api.md", &page);
}

#[test]
fn the_table_of_condition_keys_matches_the_gateway() {
    let mut page = format!(
        "# Condition keys\n\n{NOTICE}\n\nA [policy](policies.md) can read these, and any claim as `jwt:NAME`. Any other key is \
         always absent. A few keys differ for [callers with no token](../tasks/no-token.md#what-policies-see).\n\n\
         | keys | value |\n| --- | --- |\n"
    );
    for group in CONDITION_KEYS.chunk_by(|one, next| one.meaning == next.meaning) {
        let names: Vec<_> = group.iter().map(|key| format!("`{}`", key.name.replace('/', "/KEY"))).collect();
        writeln!(page, "| {} | {} |", names.join(", "), group[0].meaning).unwrap();
    }
    assert_generated("docs/reference/condition-keys.md", &page);
}

#[test]
fn the_table_of_quirks_matches_the_guards() {
    let releases = StoreKind::value_variants()
        .iter()
        .filter_map(|kind| Some(format!("`{}` {}", kind.name(), kind.releases_run()?)));
    let mut page = format!(
        "# Store habits\n\n{NOTICE}\n\nWhat stores do otherwise than S3, and the kind of [guard](guards.md) against each. \
         A guard is enabled for the kinds that have the habit, and under `--store-kind any` unless its row says \
         otherwise.\n\nThey were seen in {}. What is said of other kinds comes from their source or documents.\n\n\
         | the store | kinds | guard |\n| --- | --- | --- |\n",
        releases.collect::<Vec<_>>().join("; ")
    );
    let schema = schemars::schema_for!(Quirk);
    let variants = schema.as_value()["oneOf"].as_array().unwrap();
    for row in QUIRKS {
        let variant = variants.iter().find(|variant| variant["const"] == serde_json::json!(row.quirk));
        let details = variant.map(|variant| format!(". {}", cell(variant["description"].as_str().unwrap())));
        let kinds: Vec<_> = row.kinds.iter().map(|kind| format!("`{}`", kind.name())).collect();
        let kinds = if kinds.is_empty() { "others".into() } else { kinds.join(", ") };
        let guard = match row.guard {
            Guard::Normalization(_) => "every reading must be allowed",
            Guard::Alias(_) => "the other key or version must be allowed, if it exists",
            Guard::Reserved(_) => "reserved name",
            Guard::Withheld(_) | Guard::Ignored(_) => "refused, only where the kind is named or recognized",
            Guard::IgnoredDefault(_) => "refused if a policy requires it, only where the kind is named or recognized",
            Guard::Check => "extra check",
            Guard::Sends => "way of sending, under every kind",
        };
        writeln!(page, "| {} | {kinds} | {guard}{} |", row.does, details.unwrap_or_default()).unwrap();
    }
    assert_generated("docs/reference/store-habits.md", &page);
}
