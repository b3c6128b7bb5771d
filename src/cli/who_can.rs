//! `bucketpass who-can`: every role, static key and unsigned caller that could be allowed one thing.

use std::collections::{BTreeSet, HashMap, HashSet};
use std::path::PathBuf;

use anyhow::anyhow;
use serde_json::json;

use super::analysed::{Analysed, one_line, title};
use super::sources::read_cluster;
use super::whole_cluster::require_all_kinds;
use super::{Format, Output, say, tell};
use crate::access::{USUAL_CLUSTER_ISSUER, Workload};
use crate::analysis::{self, Actions, Grantee, Subject, with_caveats};
use crate::operator::Cluster;
use crate::policy::Pattern;
use crate::policy::catalog::{self, ResourceType};
use crate::resources::key_holder;
use crate::s3::names::{check_bucket, typed_path};
use crate::snapshot::Snapshot;
use crate::text::quote;
use crate::text::time::now;

#[derive(clap::Args)]
pub struct Args {
    /// Manifests or folders of them; - for standard input
    #[arg(value_name = "PATH")]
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
    /// The namespace of bucketpass itself, in the cluster or among the manifests. Resources in another count only if a Delegation names it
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
        Some(action) => {
            Err(anyhow!("--action: no request to the gateway needs {}; see docs/reference/s3-api.md", action.name))
        }
        None => Err(catalog::no_such_action("--action", text).into()),
    }
}

/// Checks a `bucket` or `bucket/key`. A question that could match nothing would answer "no one", and prove nothing.
fn path(text: &str, actions: Actions) -> anyhow::Result<String> {
    let path = typed_path(text);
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
        .find(|name| catalog::action(name).is_some_and(|action| action.resource_type == ResourceType::Object));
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
            key_holder(name)
        }
        _ => subject.name(),
    }
}

async fn read(args: &Args) -> anyhow::Result<Analysed> {
    let paths = [&args.paths[..], &args.manifests].concat();
    let namespace = args.namespace.as_deref();
    if !paths.is_empty() {
        return Analysed::read(&paths, namespace);
    }
    let cluster = Cluster::connect(namespace).await?;
    let snapshot = read_cluster(&cluster).await?;
    require_all_kinds(&cluster, &snapshot.inputs).await?;
    Ok(Analysed::of_cluster(snapshot))
}

/// A line counts any more than these, and only JSON names them all.
const MAX_NAMED_KEYS: usize = 5;

/// The names of the WorkloadKeys that are admitted to each role, with each of its Policies.
struct Holders<'a>(HashMap<(String, String), Vec<&'a str>>);

impl<'a> Holders<'a> {
    fn new(snapshot: &'a Snapshot) -> Self {
        let mut all = HashMap::<_, Vec<_>>::new();
        for name in snapshot.inputs.workload_keys.keys() {
            let admission =
                Workload::named(snapshot, name, USUAL_CLUSTER_ISSUER).and_then(|each| each.admit(now()).ok());
            let Some(admission) = admission else { continue };
            for policy in admission.policy_names() {
                all.entry((admission.role.clone(), policy)).or_default().push(&**name);
            }
        }
        Self(all)
    }

    fn of(&self, grantee: &Grantee) -> &[&'a str] {
        let (Subject::Role(role), Some(policy)) = (&grantee.subject, grantee.policy()) else { return &[] };
        self.0.get(&(role.clone(), policy.into())).map_or(&[], Vec::as_slice)
    }
}

fn print_records(files: &Analysed, holders: &Holders<'_>, found: &[Grantee]) {
    let mut printed = HashSet::new();
    for each @ Grantee { subject, who, conditions, source } in found {
        let (file, line) = files.locate(source).unzip();
        let mut record = json!({
            "role": subject.name(), "who": who, "conditions": conditions, "file": file, "line": line,
            "kind": subject.kind(), "policy": each.policy(),
        });
        let keys = holders.of(each);
        if let Some(fields) = record.as_object_mut().filter(|_| !keys.is_empty()) {
            fields.insert("workloadKeys".into(), keys.into());
        }
        if printed.insert(record.to_string()) {
            say(&record.to_string());
        }
    }
}

/// Statements of one Policy that come to the same share a line.
fn print_lines(files: &Analysed, holders: &Holders<'_>, found: &[Grantee]) {
    let mut sentences = Vec::new();
    let mut locations = HashMap::<String, BTreeSet<(String, usize)>>::new();
    for each in found {
        let mut sentence = format!("{}: {}", title(&each.subject), with_caveats(&each.who, &each.conditions));
        if let Some(policy) = each.policy() {
            sentence += &format!(", by Policy {policy}");
        }
        sentence += &match holders.of(each) {
            [] => String::new(),
            keys if keys.len() > MAX_NAMED_KEYS => format!(", which {} WorkloadKeys have", keys.len()),
            keys => format!(", which WorkloadKey {} has", keys.join(" and ")),
        };
        if !locations.contains_key(&sentence) {
            sentences.push(sentence.clone());
        }
        locations.entry(sentence).or_default().extend(files.locate(&each.source));
    }
    for sentence in sentences {
        let locations = locations.remove(&sentence).unwrap_or_default();
        let lines: Vec<String> = locations.iter().map(|(_, line)| line.to_string()).collect();
        let location =
            locations.first().map(|(file, _)| format!("   ({file}:{})", lines.join(", "))).unwrap_or_default();
        say(&one_line(&(sentence + &location)));
    }
    if found.is_empty() {
        say("No one");
    }
}

pub async fn run(args: &Args) -> anyhow::Result<bool> {
    let actions = actions(&args.action)?;
    let path = path(&args.resource, actions)?;
    let files = read(args).await?;
    let configuration = files.configuration(true, now());
    anyhow::ensure!(
        configuration.has_subjects(),
        "found no role, static key or anonymous Policy; name the folder or the namespace that holds them all"
    );
    // Where the teams' own files are given, what they could write tomorrow is only a note.
    let has_teams = files.snapshot.inputs.delegated_teams().next().is_some();
    let (possible, found): (Vec<_>, Vec<_>) = analysis::who_can(&configuration, actions, &path)
        .into_iter()
        .partition(|each| has_teams && matches!(each.subject, Subject::Teams(_)));
    let holders = Holders::new(&files.snapshot);
    match args.output.format {
        Format::Json => print_records(&files, &holders, &found),
        Format::Text => print_lines(&files, &holders, &found),
    }
    if !possible.is_empty() {
        tell("note: a boundary allows it, so a team could write a role that can");
    }
    for error in &files.errors {
        tell(&one_line(&format!("note: whoever depends on this is denied, and is not listed: {error}")));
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
