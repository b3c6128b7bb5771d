//! `bucketpass audit suggest`: a role's Policies, narrowed to what was used.

use std::collections::BTreeSet;
use std::fs::File;
use std::io::{BufWriter, Seek, Write};
use std::sync::Arc;

use anyhow::Context;
use serde_json::{Value, json};

use super::common::{Common, Judging, inert_json, warning_if_short};
use super::source::{self, Trail};
use crate::analysis::{self, Configuration};
use crate::cli::analysed::{Analysed, one_line, title};
use crate::cli::{Format, No, say, tell};
use crate::policy::Policy;
use crate::resources::KEY_HOLDER;
use crate::resources::{Kind, split_name};
use crate::snapshot::{Item, Meta, Snapshot};
use crate::text::time::now;
use crate::text::{quote, yaml};
use crate::trail::{Coverage, Depth, Harm, Reader, Suggester, Traffic};

#[derive(clap::Args)]
#[command(group = clap::ArgGroup::new("holder").required(true))]
pub struct Args {
    #[command(flatten)]
    common: Common,
    #[command(flatten)]
    judging: Judging,
    /// A RolePolicy; NAMESPACE/NAME for a team's
    #[arg(long, value_name = "NAME", group = "holder")]
    role: Option<String>,
    /// A StaticKey, in place of a role
    #[arg(long, value_name = "NAME", group = "holder")]
    static_key: Option<String>,
}

fn policies_of<'a>(args: &Args, snapshot: &'a Snapshot) -> anyhow::Result<Vec<&'a Arc<Policy>>> {
    let (team, names): (_, BTreeSet<&String>) = match (&args.role, args.static_key.as_deref().unwrap_or_default()) {
        (Some(name), _) => {
            let key = snapshot.static_key(name.trim_start_matches(KEY_HOLDER));
            let hint = if key.is_some() { "; for the StaticKey, use --static-key" } else { "" };
            let missing = || format!("the manifests have no RolePolicy {}{hint}", quote(name));
            let role = snapshot.role(name).with_context(missing)?;
            (split_name(name).0, role.references().map(|(_, name)| name).collect())
        }
        (None, name) => {
            let key = snapshot
                .static_key(name.trim_start_matches(KEY_HOLDER))
                .with_context(|| format!("the manifests have no StaticKey {}", quote(name)))?;
            (None, key.spec.policies.iter().collect())
        }
    };
    Ok(names.into_iter().filter_map(|name| snapshot.inputs.valid_policy(team, name)).collect())
}

/// Gives the Policy's manifest as it was written, with another document.
fn manifest(files: &Analysed, policy: &Policy, document: Value) -> anyhow::Result<Value> {
    let mut manifest = files
        .manifest(Kind::Policy, &policy.name)
        .with_context(|| format!("cannot find Policy {}", policy.name))?
        .clone();
    manifest.as_object_mut().map(|fields| fields.shift_remove("status"));
    *manifest.pointer_mut("/spec/document").context("a Policy has no document")? = document;
    Ok(manifest)
}

/// Says what is wrong with the manifests in place of their Policies, if anything is.
fn fault(files: &Analysed, suggested: &[(&Policy, Value)], mut to_check: &File) -> anyhow::Result<Option<String>> {
    let (mut inputs, now) = (files.snapshot.inputs.clone(), now());
    for (policy, manifest) in suggested {
        let (team, name) = split_name(&policy.name);
        inputs.insert(Item::compile(
            Kind::Policy,
            &Meta { name, team, ..Meta::default() },
            manifest.get("spec").unwrap_or(&Value::Null),
        ));
    }
    let narrowed = Snapshot::build(inputs);
    let differences = analysis::diff(
        &files.configuration(false, now),
        &Configuration { snapshot: &narrowed, ..files.configuration(true, now) },
    );
    if let Some(gain) = differences.iter().find(|difference| !difference.is_loss) {
        return Ok(Some(format!("{} might gain access", title(&gain.subject))));
    }
    let mut traffic = Traffic::new(&files.snapshot, &narrowed, &differences, now);
    // The buckets that were used stay in the list.
    traffic.allows_shorter_lists = true;
    let mut reader = Reader::default();
    to_check.rewind()?;
    reader.read_each("a temporary file", to_check, |line| traffic.add(line));
    if let Some(damage) = reader.finish().damage.first() {
        anyhow::bail!("cannot read {damage}");
    }
    Ok(traffic.finish().harmed.into_iter().next().map(|((harm, holder), harmed)| {
        format!("{holder} {} lose a request: {}", if harm == Harm::Breaks { "would" } else { "might" }, harmed.reason)
    }))
}

fn print(format: Format, suggested: &[(&Policy, Value)]) -> anyhow::Result<()> {
    let manifests = suggested.iter().map(|(_, manifest)| manifest);
    match format {
        Format::Json => say(&inert_json(
            &json!({"apiVersion": "v1", "kind": "List", "items": manifests.collect::<Vec<_>>()}).to_string(),
        )),
        Format::Text => say(manifests.map(yaml::write).collect::<Result<Vec<_>, _>>()?.join("---\n").trim_end()),
    }
    for (policy, _) in suggested.iter().filter(|(_, manifest)| manifest.pointer("/spec/document/Statement/0").is_none())
    {
        tell(&format!("note: nothing used Policy {}, so it can go altogether", policy.name));
    }
    Ok(())
}

/// Reads the trail, and gives a file of the lines on which a suggestion must be checked.
fn learn(suggester: &mut Suggester<'_>, trail: &Trail<'_>) -> anyhow::Result<(Coverage, File)> {
    let mut to_check = BufWriter::new(tempfile::tempfile().context("cannot make a temporary file")?);
    let mut written = Ok(());
    let coverage = trail.read(|line, text| {
        if suggester.add(line) && written.is_ok() {
            written = writeln!(to_check, "{text}");
        }
    })?;
    let file = written.and_then(|()| Ok(to_check.into_inner()?));
    Ok((coverage, file.context("cannot write a temporary file")?))
}

pub fn run(args: &Args) -> anyhow::Result<bool> {
    let (files, trail) = (args.judging.manifests()?, args.common.trail()?);
    let mut suggester = Suggester::new(&files.snapshot, policies_of(args, &files.snapshot)?);
    let (coverage, to_check) = learn(&mut suggester, &trail)?;
    source::report(&coverage);
    let idle =
        (!suggester.has_seen_use()).then(|| "no request used these Policies, so there is nothing to go by".into());
    let mut cause = args.judging.gaps.doubt(&coverage).or(suggester.doubt.clone()).or(idle);
    let depths = if cause.is_none() { &[Depth::Folders, Depth::Actions][..] } else { &[] };
    for depth in depths {
        let documents = suggester.documents(*depth).into_iter();
        let suggested = documents.map(|(policy, document)| Ok((policy, manifest(&files, policy, document)?)));
        let suggested = suggested.collect::<anyhow::Result<Vec<_>>>()?;
        cause = fault(&files, &suggested, &to_check)?;
        if cause.is_none() {
            warning_if_short(&coverage).into_iter().for_each(tell);
            return print(args.common.output.format, &suggested).map(|()| true);
        }
    }
    Err(No(one_line(&format!("what is needed is unknown: {}", cause.unwrap_or_default()))).into())
}
