//! `bucketpass diff`: what a change grants, for a reviewer in a hurry.

use std::path::PathBuf;

use clap::ValueEnum;
use jiff::Timestamp;
use serde_json::json;

use super::analysed::{Analysed, one_line, title};
use super::audit::{Report, TrafficArgs, inert_json};
use super::{say, tell, unrendered};
use crate::analysis::{self, Change, Difference, Example, Subject, in_words, with_caveats};
use crate::policy::S3_PREFIX;
use crate::text::json::items;
use crate::text::time::now;

/// At most this many gains are shown, and as many losses, since a job's summary and a comment both have a limit.
const MAX_SHOWN: usize = 40;
const MAX_RESOURCES: usize = 4;
const MAX_LINE_CHARS: usize = 600;

#[derive(clap::Args)]
pub struct Args {
    /// The manifests before, or a bare policy: a file, a folder, or - for standard input
    old: PathBuf,
    /// The same after
    new: PathBuf,
    /// The namespace of bucketpass itself. Resources in another count only if a Delegation names it
    #[arg(long, short, value_name = "NAME")]
    namespace: Option<String>,
    /// The form of the output
    #[arg(long = "output", short = 'o', value_name = "FORMAT", default_value = "text")]
    format: Format,
    #[command(flatten)]
    traffic: TrafficArgs,
}

#[derive(Clone, Copy, PartialEq, ValueEnum)]
enum Format {
    Text,
    Markdown,
    Json,
}

struct Located {
    difference: Difference,
    location: Option<(String, usize)>,
}

fn read(args: &Args, now: Timestamp) -> anyhow::Result<(Analysed, Analysed)> {
    let piped = [&args.old, &args.new].iter().filter(|path| path.as_os_str() == "-").count();
    anyhow::ensure!(piped <= 1, "only one side can be standard input");
    anyhow::ensure!(
        piped == 0 || !args.traffic.reads_standard_input(),
        "a side and --traffic cannot both be standard input"
    );
    let side = |path: &PathBuf| {
        let side = Analysed::read(std::slice::from_ref(path), args.namespace.as_deref())?;
        // A template that failed to render must not read as "everything is lost", which passes.
        anyhow::ensure!(
            path.is_dir() || !side.is_empty(),
            "{}: found no resource and no policy document; for a side with nothing, name an empty folder",
            path.display()
        );
        Ok(side)
    };
    let (mut old, mut new) = (side(&args.old)?, side(&args.new)?);
    anyhow::ensure!(!old.is_empty() || !new.is_empty(), "found no resource and no policy document on either side");
    if let Some(change) = new.outline.change_since(&old.outline) {
        anyhow::bail!("{change}; {}", unrendered::ADVICE);
    }
    let is_held = |side: &Analysed| side.configuration(true, now).has_subjects();
    if !is_held(&old) && !is_held(&new) {
        old.take_policies_as_bare();
        new.take_policies_as_bare();
    } else {
        old.name_lone_policy_like(&new);
    }
    Ok((old, new))
}

pub fn run(args: &Args) -> anyhow::Result<bool> {
    let now = now();
    let (old, new) = read(args, now)?;
    let locate = |difference: Difference| Located {
        location: if difference.source.is_new { &new } else { &old }.locate(&difference.source),
        difference,
    };
    let differences = analysis::diff(&old.configuration(false, now), &new.configuration(true, now));
    let traffic = args.traffic.report([&old.snapshot, &new.snapshot], &differences, now)?;
    let found: Vec<Located> = differences.into_iter().map(locate).collect();
    let mut notes = Vec::new();
    for (name, side) in [("old", &old), ("new", &new)].into_iter().filter(|(_, side)| !side.errors.is_empty()) {
        notes.push(format!(
            "! the {name} side does not pass check. What is invalid there grants nothing, and denies whoever depends on it:"
        ));
        notes.extend(capped(side.errors.iter().map(|error| format!("  {error}")).collect()));
    }
    let warning = if notes.is_empty() { "" } else { ", but a side does not pass check" };
    let summary =
        summary(&found) + &traffic.as_ref().map(|traffic| format!("; {}", traffic.summary())).unwrap_or_default();
    if let Some(traffic) = traffic.as_ref().filter(|_| args.format != Format::Json) {
        notes.splice(..0, capped(traffic.lines().into_iter().map(shortened).collect()));
    }
    notes.extend(traffic.iter().flat_map(Report::notes));
    match args.format {
        Format::Json => {
            found.iter().for_each(|each| say(&as_json(each).to_string()));
            traffic.iter().flat_map(Report::records).for_each(|record| say(&inert_json(&record.to_string())));
            notes.iter().for_each(|note| tell(&one_line(note)));
        }
        Format::Text => say(&[lines(&found, notes), vec![summary]].concat().join("\n")),
        Format::Markdown => say(&markdown(&(summary + warning), &lines(&found, notes))),
    }
    Ok(found.iter().all(|each| each.difference.is_loss) && traffic.as_ref().is_none_or(Report::is_harmless))
}

fn as_json(Located { difference, location }: &Located) -> serde_json::Value {
    let (file, line) = location.clone().unzip();
    let role = (!matches!(
        difference.subject,
        Subject::Provider(_) | Subject::Policy(_) | Subject::Store(_) | Subject::Bucket(_) | Subject::WorkloadKey(_)
    ))
    .then(|| difference.subject.name());
    json!({
        "change": difference.change, "role": role, "who": difference.who, "actions": difference.actions.names(),
        "resource": difference.resource, "conditions": difference.conditions, "file": file, "line": line,
        "example": difference.example, "kind": difference.subject.kind(), "name": difference.subject.name(),
        "direction": if difference.is_loss { "lost" } else { "gained" },
    })
}

fn capped(mut lines: Vec<String>) -> Vec<String> {
    if lines.len() > MAX_SHOWN {
        let more = lines.split_off(MAX_SHOWN).len();
        lines.push(format!("  and {more} more"));
    }
    lines
}

fn lines(found: &[Located], notes: Vec<String>) -> Vec<String> {
    let is_alike = |a: &Located, b: &Located| {
        let (x, y) = (&a.difference, &b.difference);
        x.resource.is_some()
            && (x.change, x.is_loss, &x.subject, &x.who, x.actions, &x.conditions, &a.location)
                == (y.change, y.is_loss, &y.subject, &y.who, y.actions, &y.conditions, &b.location)
    };
    let mut lines = Vec::new();
    for direction in found.chunk_by(|a, b| a.difference.is_loss == b.difference.is_loss) {
        let groups: Vec<&[Located]> = direction.chunk_by(is_alike).collect();
        let mut explained = None;
        for group in groups.iter().take(MAX_SHOWN) {
            // One example is enough for one statement.
            let cause = group.first().map(|first| (&first.difference.subject, &first.difference.who, &first.location));
            let is_explained = std::mem::replace(&mut explained, cause) == cause;
            lines.extend(describe(group).into_iter().take(if is_explained { 1 } else { 2 }));
        }
        if groups.len() > MAX_SHOWN {
            lines.push(format!("  and {} more, which -o json lists", groups.len() - MAX_SHOWN));
        }
    }
    lines.into_iter().chain(notes).map(|line| one_line(&line)).collect()
}

fn shortened(text: String) -> String {
    if text.chars().count() <= MAX_LINE_CHARS {
        text
    } else {
        text.chars().take(MAX_LINE_CHARS).chain(['…']).collect()
    }
}

/// Describes findings that differ only in their resource.
fn describe(group: &[Located]) -> Vec<String> {
    let Some(Located { difference: first, location }) = group.first() else { return Vec::new() };
    let (mark, verb) = match (first.change, first.is_loss) {
        (Change::Gained, _) => ('+', "can now"),
        (Change::Lost, _) => ('-', "can no longer"),
        (Change::Unknown, false) => ('?', "might now be able to"),
        (Change::Unknown, true) => ('?', "might no longer be able to"),
    };
    let resources = group.iter().filter_map(|each| each.difference.resource.as_deref());
    let mut resources: Vec<String> =
        resources.take(MAX_RESOURCES).map(|arn| arn.trim_start_matches(S3_PREFIX).into()).collect();
    if group.len() > MAX_RESOURCES {
        resources.push(format!("{} more", group.len() - MAX_RESOURCES));
    }
    let sentence = match resources.as_slice() {
        [] => first.who.clone(),
        _ => with_caveats(
            &format!("{} {verb} {} {}", first.who, in_words(first.actions), resources.join(", ")),
            &first.conditions,
        ),
    };
    let location = location.as_ref().map(|(file, line)| format!("   ({file}:{line})")).unwrap_or_default();
    let example = first.example.iter().map(|example| shortened(format!("  for example {}", example_in_words(example))));
    [format!("{mark} {}: {}{location}", title(&first.subject), shortened(sentence))]
        .into_iter()
        .chain(example)
        .collect()
}

fn example_in_words(example: &Example) -> String {
    // A service account's `sub` says it all.
    let is_repeated = |name: &String| {
        name.starts_with("kubernetes.io.") && example.claims.get("sub").is_some() || name == "aws:userid"
    };
    let values = example
        .claims
        .0
        .iter()
        .chain(&example.context)
        .filter(|(name, value)| !is_repeated(name) && !items(value).is_empty());
    let values = values
        .map(|(name, value)| format!("{name}={}", value.as_str().map_or_else(|| value.to_string(), String::from)));
    values
        .chain([example.action.into(), example.resource.trim_start_matches(S3_PREFIX).into()])
        .collect::<Vec<_>>()
        .join(", ")
}

fn summary(found: &[Located]) -> String {
    let count = |change| found.iter().filter(|each| each.difference.change == change).count();
    let counts = [(Change::Gained, "gained"), (Change::Unknown, "unknown"), (Change::Lost, "lost")];
    let counts: Vec<String> = counts
        .into_iter()
        .filter(|(change, _)| count(*change) > 0)
        .map(|(change, word)| format!("{} {word}", count(change)))
        .collect();
    if counts.is_empty() { "No change in access".into() } else { counts.join(", ") }
}

/// Within a fence that is longer than any of its own, nothing from a manifest is markup.
fn markdown(summary: &str, lines: &[String]) -> String {
    let text = lines.join("\n");
    let longest = text.split(|c| c != '`').map(str::len).max().unwrap_or_default();
    let fence = "`".repeat(longest.max(2) + 1);
    let body = if lines.is_empty() { String::new() } else { format!("\n\n{fence}diff\n{text}\n{fence}") };
    format!("### Access to S3: {}{body}", summary.replace("No change in access", "no change"))
}
