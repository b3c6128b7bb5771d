//! `bucketpass who-can`: every role, static key and unsigned caller that could be allowed one thing.

use std::collections::BTreeSet;
use std::path::PathBuf;

use anyhow::anyhow;
use serde_json::json;

use super::analysed::{Analysed, one_line, title};
use super::{Format, Output, say, tell};
use crate::analysis::{self, Actions, Reacher, Subject, with_provisos};
use crate::policy::catalog::{self, Target};
use crate::policy::{Pattern, S3_PREFIX};
use crate::s3::names::check_bucket;
use crate::text::quote;
use crate::text::time::now;

#[derive(clap::Args)]
pub struct Args {
    /// Manifests or folders of them; - for standard input
    #[arg(value_name = "PATH", required_unless_present = "manifests")]
    paths: Vec<PathBuf>,
    /// The same, as for the other commands; may repeat
    #[arg(long, short = 'f', value_name = "PATH")]
    manifests: Vec<PathBuf>,
    /// Such as s3:GetObject, or a pattern such as s3:Delete*
    #[arg(long)]
    action: String,
    /// An ARN, s3://bucket/key or bucket/key, which may end in * or / for anything beneath; for a listing, the key is the prefix
    #[arg(long)]
    resource: String,
    /// Exit 1 if any role or static key but these could; "anonymous" stands for unsigned requests
    #[arg(long, value_name = "NAME", value_delimiter = ',')]
    only: Option<Vec<String>>,
    /// The namespace of bucketpass itself. Resources in another count only if a Delegation names it
    #[arg(long, short, value_name = "NAME")]
    namespace: Option<String>,
    #[command(flatten)]
    output: Output,
}

fn actions(text: &str) -> anyhow::Result<Actions> {
    let pattern = Pattern::glob(&text.to_ascii_lowercase());
    let actions = Actions::named(|name| pattern.matches_text(name));
    match catalog::action(text) {
        _ if !actions.is_empty() => Ok(actions),
        Some(action) => Err(anyhow!("--action: no request to the gateway needs {}; see docs/s3-api.md", action.name)),
        None => Err(catalog::no_such_action("--action", text).into()),
    }
}

/// `bucket` or `bucket/key`. A question that could match nothing would answer "no one", and prove nothing.
fn path(text: &str, actions: Actions) -> anyhow::Result<String> {
    let path = [S3_PREFIX, "s3://"].iter().find_map(|start| text.strip_prefix(start)).unwrap_or(text);
    let (bucket, key) = path.split_once('/').unwrap_or((path, ""));
    anyhow::ensure!(
        !path.trim_end_matches('*').contains('*') && !path.ends_with("**"),
        "--resource may have a * only at its end"
    );
    if bucket != "*" {
        check_bucket(bucket.trim_end_matches('*')).map_err(|error| anyhow!("--resource: {}", error.message))?;
    }
    let on_objects = actions
        .names()
        .into_iter()
        .find(|name| catalog::action(name).is_some_and(|action| action.target == Target::Object));
    match on_objects {
        Some(name) if key.is_empty() && !path.ends_with(['*', '/']) => {
            Err(anyhow!("--resource: {name} needs an object; write {bucket}/*"))
        }
        _ if path.ends_with('/') => Ok(format!("{path}*")),
        _ => Ok(path.into()),
    }
}

/// A name stands for one subject: the unsigned caller before a role, and a role before a static key.
fn name_in_only(files: &Analysed, subject: &Subject) -> String {
    match subject {
        Subject::Role(name) if name == "anonymous" => format!("role@{name}"),
        Subject::StaticKey(name) if name == "anonymous" || files.snapshot.role_entry(name).is_some() => {
            format!("key@{name}")
        }
        _ => subject.name(),
    }
}

pub fn run(args: &Args) -> anyhow::Result<bool> {
    let actions = actions(&args.action)?;
    let path = path(&args.resource, actions)?;
    let (files, now) =
        (Analysed::read(&[&args.paths[..], &args.manifests].concat(), args.namespace.as_deref())?, now());
    let configuration = files.configuration(true, now);
    anyhow::ensure!(
        configuration.has_subjects(),
        "found no role, static key or anonymous Policy; name the folder that holds them all"
    );
    // Where the teams' own files are given, what they could write tomorrow is only a note.
    let has_teams = files.snapshot.inputs.delegated_teams().next().is_some();
    let (possible, found): (Vec<_>, Vec<_>) = analysis::who_can(&configuration, actions, &path)
        .into_iter()
        .partition(|each| has_teams && matches!(each.subject, Subject::Teams(_)));
    for Reacher { subject, who, conditions, source } in &found {
        let (file, line) = files.locate(source).unzip();
        let record = json!({"role": subject.name(), "who": who, "conditions": conditions, "file": file, "line": line, "kind": subject.kind()});
        args.output.print(&record, || {
            let place = file.zip(line).map(|(file, line)| format!("   ({file}:{line})")).unwrap_or_default();
            one_line(&format!("{}: {}{place}", title(subject), with_provisos(who, conditions)))
        })?;
    }
    if found.is_empty() && args.output.format == Format::Text {
        say("No one");
    }
    if !possible.is_empty() {
        tell("note: a boundary allows it, so a team could write a role that can");
    }
    for fault in &files.faults {
        tell(&one_line(&format!("note: whoever depends on this is denied, and is not listed: {fault}")));
    }
    let Some(only) = &args.only else { return Ok(true) };
    let others: BTreeSet<String> = found
        .iter()
        .map(|each| name_in_only(&files, &each.subject))
        .filter(|name| !only.iter().any(|listed| listed.trim() == name))
        .collect();
    if !others.is_empty() {
        tell(&format!("not in --only: {}", others.iter().map(|name| quote(name)).collect::<Vec<_>>().join(", ")));
    }
    Ok(others.is_empty())
}
