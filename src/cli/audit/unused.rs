//! `bucketpass audit unused`: what nothing needed.

use serde_json::{Value, json};

use super::common::{Common, Judging, inert_json, warning_if_short};
use super::source;
use crate::analysis::Source;
use crate::cli::analysed::{Analysed, one_line};
use crate::cli::{Format, say, tell};
use crate::text::member;
use crate::text::time::whole_seconds;
use crate::trail::{Item, Uses};

#[derive(clap::Args)]
pub struct Args {
    #[command(flatten)]
    common: Common,
    #[command(flatten)]
    judging: Judging,
    /// Also list what was used, with its last use. In JSON its kind is "used"
    #[arg(long)]
    all: bool,
}

fn state(item: &Item<'_>) -> &'static str {
    match (item.is_used, &item.doubt) {
        (true, _) => "used",
        (false, Some(_)) => "unknown",
        (false, None) => "unused",
    }
}

fn location(files: &Analysed, item: &Item<'_>) -> Option<(String, usize)> {
    let path = item.statement.map_or("metadata.name".into(), |statement| member("spec.document", &statement.path()));
    files.locate(&Source { is_new: true, kind: Some(item.kind), name: item.name.into(), path })
}

/// Only what is surely unused has a real kind, so a script that goes by `kind` and `name` removes nothing else.
fn as_json(files: &Analysed, item: &Item<'_>) -> Value {
    let (of, (file, line)) = (item.statement.map_or(item.kind.name(), |_| "Statement"), location(files, item).unzip());
    json!({
        "kind": if state(item) == "unused" { of } else { state(item) }, "name": item.name, "of": of,
        "statement": item.statement.map(|statement| &statement.label),
        "index": item.statement.map(|statement| statement.index.unwrap_or_default()),
        "lastUse": item.last_use, "reason": item.doubt, "file": file, "line": line,
    })
}

fn row(files: &Analysed, item: &Item<'_>) -> String {
    let part = item.statement.map(|statement| format!(", {}", statement.label)).unwrap_or_default();
    let last_use = item.last_use.map_or("-".into(), |time| whole_seconds(time).to_string());
    let location = location(files, item).map(|(file, line)| format!("   ({file}:{line})")).unwrap_or_default();
    let reason = item.doubt.as_ref().map(|doubt| format!(": {doubt}")).unwrap_or_default();
    one_line(&format!("{:7}  {last_use:20}  {} {}{part}{reason}{location}", state(item), item.kind.name(), item.name))
}

pub fn run(args: &Args) -> anyhow::Result<bool> {
    let (files, trail) = (args.judging.manifests()?, args.common.trail()?);
    let mut uses = Uses::new(&files.snapshot, trail.period);
    let coverage = trail.read_all(|line, _| uses.add(line))?;
    let (mut items, gap) = (uses.items(), args.judging.gaps.doubt(&coverage));
    items.retain(|item| args.all || !item.is_used);
    items.iter_mut().filter(|item| !item.is_used).for_each(|item| item.doubt = item.doubt.take().or(gap.clone()));
    items.sort_by_key(|item| (item.is_used, item.doubt.is_some()));
    match args.common.output.format {
        Format::Json => items.iter().for_each(|item| say(&inert_json(&as_json(&files, item).to_string()))),
        Format::Text if items.is_empty() => tell("Everything was used"),
        Format::Text => {
            say(&format!("{:7}  {:20}  WHAT", "STATE", "LAST USE"));
            items.iter().for_each(|item| say(&row(&files, item)));
        }
    }
    source::report(&coverage);
    warning_if_short(&coverage).into_iter().for_each(tell);
    Ok(true)
}
