//! `bucketpass check`: the operator's verdicts, each pointing at its line.

use std::collections::HashMap;
use std::fmt::Write;
use std::path::PathBuf;

use serde::Serialize;
use serde_json::Value;

use super::Output;
use super::sources::{Piece, read_pieces, snapshot_of};
use crate::policy::Policy;
use crate::snapshot::Slot;
use crate::text::yaml::{self, Position};
use crate::text::{Finding, json, member};

#[derive(clap::Args)]
pub struct Args {
    /// Manifests, bare policy JSON files or folders of them; - for standard input
    #[arg(required = true, value_name = "PATH")]
    paths: Vec<PathBuf>,
    /// Fail on warnings too
    #[arg(long)]
    strict: bool,
    /// Pass over resources that name another namespace
    #[arg(long, short, value_name = "NAME")]
    namespace: Option<String>,
    #[command(flatten)]
    output: Output,
}

#[derive(Clone, Copy, Debug, PartialEq, Serialize)]
#[serde(rename_all = "lowercase")]
enum Severity {
    Error,
    Warning,
    Note,
}

#[derive(Serialize)]
struct Diagnostic {
    severity: Severity,
    file: String,
    line: usize,
    column: usize,
    /// Such as `Policy/home-folder`.
    resource: Option<String>,
    path: String,
    message: String,
    help: Option<String>,
    #[serde(skip)]
    source: Option<String>,
}

impl Diagnostic {
    fn new(severity: Severity, piece: &Piece, at: Position, resource: Option<String>, finding: Finding) -> Self {
        let may_hold_secrets = piece.text.contains("stringData")
            || piece.text.contains("kind: Secret")
            || piece.text.contains("\"Secret\"");
        let source =
            piece.text.lines().nth(at.line.saturating_sub(1)).filter(|line| !may_hold_secrets && line.len() <= 200);
        let file = if piece.file.as_os_str() == "-" { "<stdin>".into() } else { piece.file.display().to_string() };
        let Finding { path, message, help } = finding;
        let (line, column) = (piece.lines_before + at.line, at.column);
        Self {
            severity,
            file,
            line,
            column,
            resource,
            path,
            message,
            help,
            source: source.map(|line| line.replace('\t', " ")),
        }
    }

    fn render(&self, out: &mut String) -> std::fmt::Result {
        let subject =
            [self.resource.as_deref().unwrap_or_default(), &self.path].into_iter().filter(|part| !part.is_empty());
        let text = subject.chain([self.message.as_str()]).collect::<Vec<_>>().join(": ");
        writeln!(
            out,
            "{}:{}:{}: {}: {text}",
            self.file,
            self.line,
            self.column,
            format!("{:?}", self.severity).to_lowercase()
        )?;
        if let Some(source) = &self.source {
            writeln!(
                out,
                "{:>5} | {source}\n      | {}^",
                self.line,
                " ".repeat(self.column.saturating_sub(1).min(source.len()))
            )?;
        }
        self.help.iter().try_for_each(|help| writeln!(out, "      = help: {help}"))
    }
}

/// Where a field is written, also inside a policy that is given as JSON text.
fn locate(piece: &Piece, object: &str, path: &str) -> Position {
    let outer = piece.document.position(member(object, path).trim_end_matches('.'));
    let inside = || {
        let inner_path = path.strip_prefix("spec.document")?.trim_start_matches('.');
        let pointer = format!("/{}", member(object, "spec.document").replace(['.', '['], "/").replace(']', ""))
            .replace("//", "/");
        let text = piece.document.value.pointer(&pointer).and_then(Value::as_str)?;
        let inner = match json::parse(text.as_bytes()) {
            Ok(_) => yaml::parse(text).ok()?.position(inner_path),
            Err(error) => yaml::json_error(&error).at,
        };
        // Only a block scalar keeps its lines, which then follow that of its key.
        let (line, wanted) = (outer.line + inner.line, text.lines().nth(inner.line.checked_sub(1)?)?);
        let indent = piece.text.lines().nth(line - 1)?.strip_suffix(wanted)?.len();
        Some(Position { line, column: indent + inner.column })
    };
    inside().unwrap_or(outer)
}

fn diagnose(pieces: &[Piece], namespace: Option<&str>) -> (usize, Vec<Diagnostic>) {
    let (mut all, mut places, mut count) = (Vec::new(), HashMap::new(), 0);
    for piece in pieces {
        let mut add =
            |severity, at, finding: &Finding| all.push(Diagnostic::new(severity, piece, at, None, finding.clone()));
        piece.contents.unreadable.iter().for_each(|error| add(Severity::Error, error.at, &error.finding));
        let mut is_ours = false;
        for object in piece.contents.objects.iter().filter(|object| object.is_in(namespace)) {
            is_ours |= matches!(object.item.id().0, Slot::Resource(_));
            places.insert((object.item.id().0, object.item.id().1.clone()), (piece, object.path.as_str()));
        }
        if let Some((path, document)) = piece.bare_policy() {
            (count, is_ours) = (count + 1, true);
            let (severity, findings) = match Policy::compile("", document) {
                _ if !piece.document.errors.is_empty() => (Severity::Error, Vec::new()),
                Ok(compiled) => (Severity::Warning, compiled.warnings),
                Err(error) => (Severity::Error, vec![error]),
            };
            findings.iter().for_each(|finding| add(severity, locate(piece, path, &finding.path), finding));
        }
        if is_ours {
            piece.document.errors.iter().for_each(|error| add(Severity::Error, error.at, &error.finding));
            let is_text = |path: &str| path.contains(".claims.") || path.contains("Condition.");
            let surprises = piece.document.surprises.iter().filter(|surprise| is_text(&surprise.finding.path));
            surprises.for_each(|surprise| add(Severity::Warning, surprise.at, &surprise.finding));
        }
    }
    for verdict in snapshot_of(pieces, namespace).verdicts(|_| None) {
        let Some((piece, object)) = places.get(&(Slot::Resource(verdict.kind), verdict.name.clone())) else { continue };
        count += 1;
        let problems = verdict.problems.into_iter().map(|problem| match problem.reason {
            // Secrets are rarely kept beside the manifests.
            "ReferenceNotFound" => {
                (Severity::Note, problem.finding.help("it is not among these files, so it must exist in the cluster"))
            }
            _ => (Severity::Error, problem.finding),
        });
        for (severity, finding) in
            problems.chain(verdict.warnings.into_iter().map(|warning| (Severity::Warning, warning)))
        {
            let resource = Some(format!("{}/{}", verdict.kind.name(), verdict.name));
            all.push(Diagnostic::new(severity, piece, locate(piece, object, &finding.path), resource, finding));
        }
    }
    all.sort_by(|a, b| {
        (&a.file, a.line, a.column, &a.message, &b.resource).cmp(&(&b.file, b.line, b.column, &b.message, &a.resource))
    });
    all.dedup_by(|a, b| (&a.file, a.line, a.column, &a.message) == (&b.file, b.line, b.column, &b.message));
    (count, all)
}

pub fn run(args: &Args) -> anyhow::Result<bool> {
    let (checked, diagnostics) = diagnose(&read_pieces(&args.paths)?, args.namespace.as_deref());
    anyhow::ensure!(
        checked > 0 || !diagnostics.is_empty(),
        "found no OpenIDProvider, RolePolicy, Policy or policy document to check"
    );
    let count = |severity| diagnostics.iter().filter(|diagnostic| diagnostic.severity == severity).count();
    let (errors, warnings) = (count(Severity::Error), count(Severity::Warning));
    args.output.print(
        &serde_json::json!({"checked": checked, "errors": errors, "warnings": warnings, "diagnostics": diagnostics}),
        || {
            let mut text = String::new();
            let _ = diagnostics.iter().try_for_each(|diagnostic| diagnostic.render(&mut text));
            let plural = |count: usize, noun: &str| format!("{count} {noun}{}", if count == 1 { "" } else { "s" });
            format!("{text}{checked} checked: {}, {}", plural(errors, "error"), plural(warnings, "warning"))
        },
    )?;
    Ok(errors == 0 && !(args.strict && warnings > 0))
}
