//! `bucketpass check`: the operator's verdicts, each pointing at its line.

use std::collections::HashMap;
use std::path::PathBuf;

use super::absent::MissingData;
use super::diagnostic::{self, Diagnostic, Severity, locate};
use super::source_document::SourceDocument;
use super::sources::{read_documents, snapshot_of};
use super::{Output, unrendered};
use crate::access::offline_verdicts;
use crate::policy::Policy;
use crate::snapshot::manifest::Object;
use crate::snapshot::{Inputs, Item, ObjectKind, Snapshot, placement};
use crate::text::time::now;
use crate::text::{Finding, counted};

#[derive(clap::Args)]
pub struct Args {
    /// Manifests, bare policy JSON files or folders of them; - for standard input
    #[arg(required = true, value_name = "PATH")]
    paths: Vec<PathBuf>,
    /// Fail on warnings too
    #[arg(long)]
    strict: bool,
    /// The namespace of bucketpass itself. Resources in another count only if a Delegation names it
    #[arg(long, short, value_name = "NAME")]
    namespace: Option<String>,
    #[command(flatten)]
    output: Output,
}

/// An object of the installation, and the document that holds it.
type Located<'a> = (&'a SourceDocument, &'a Object);

fn about((document, object): Located<'_>, severity: Severity, finding: Finding) -> Diagnostic {
    let (object_kind, name) = object.item.id();
    let at = locate(document, &object.path, &finding.path);
    Diagnostic::new(severity, document, at, Some(format!("{}/{name}", object_kind.name())), finding)
}

/// Warns at the first resource that a mistaken `--namespace` leaves unchecked.
fn left_out<'a>(mut placed: impl Iterator<Item = Located<'a>> + Clone, inputs: &Inputs) -> Option<Diagnostic> {
    let why = placement::mistaken_home(&placement::named(placed.clone().map(|(_, object)| object)), inputs)?;
    let first = placed.find(|(_, object)| object.is_resource() && !object.concerns(inputs))?;
    Some(about(first, Severity::Warning, Finding::new("metadata.namespace", why).help("these were not checked")))
}

/// Finds what is wrong with one document as text, and with a bare policy.
pub fn text_diagnostics(document: &SourceDocument, inputs: &Inputs) -> Vec<Diagnostic> {
    let mut all = Vec::new();
    let mut add =
        |severity, at, finding: &Finding| all.push(Diagnostic::new(severity, document, at, None, finding.clone()));
    document.contents.unreadable.iter().for_each(|error| add(Severity::Error, error.at, &error.finding));
    for error in document.skipped.iter().take(1) {
        add(
            Severity::Note,
            error.at,
            &error.finding.clone().help("skipped: it shows no sign of a resource or a policy"),
        );
    }
    unrendered::placeholders(document).iter().for_each(|found| add(Severity::Warning, found.at, &found.finding));
    if let Some((path, policy)) = document.bare_policy().filter(|_| document.parsed.errors.is_empty()) {
        let (severity, findings) = match Policy::compile("", policy) {
            Ok(compiled) => (Severity::Warning, compiled.warnings),
            Err(error) => (Severity::Error, vec![error]),
        };
        findings.iter().for_each(|finding| add(severity, locate(document, path, &finding.path), finding));
    }
    let has_resource = document.contents.objects.iter().any(|object| object.concerns(inputs) && object.is_resource());
    if has_resource || document.bare_policy().is_some() {
        document.parsed.errors.iter().for_each(|error| add(Severity::Error, error.at, &error.finding));
        let is_text = |path: &str| path.contains(".claims.") || path.contains("Condition.");
        let coercions = document.parsed.coercions.iter().filter(|surprise| is_text(&surprise.finding.path));
        coercions.for_each(|surprise| add(Severity::Warning, surprise.at, &surprise.finding));
    }
    all
}

/// Gives the diagnostics, and the number of resources and policies.
fn diagnose(documents: &[SourceDocument], snapshot: &Snapshot) -> (usize, Vec<Diagnostic>) {
    let inputs = &snapshot.inputs;
    let namespace = snapshot.inputs.namespace();
    let mut all: Vec<Diagnostic> = documents.iter().flat_map(|document| text_diagnostics(document, inputs)).collect();
    let mut count = documents.iter().filter(|document| document.bare_policy().is_some()).count();
    let placed =
        documents.iter().flat_map(|document| document.contents.objects.iter().map(move |object| (document, object)));
    let left_out = left_out(placed.clone(), inputs);
    // Other strays only grant less. A Bucket that strays sends its bucket to the default store.
    for stray in placed.clone().filter(|(_, object)| matches!(object.item, Item::Bucket(_)) && !object.concerns(inputs))
    {
        let finding = Finding::new("metadata.namespace", "this is neither bucketpass's namespace nor a delegated one");
        all.push(about(stray, Severity::Warning, finding.help("this Bucket routes nothing in this installation")));
    }
    let (placed, misplaced): (Vec<Located<'_>>, Vec<Located<'_>>) = placed
        .filter(|(_, object)| object.concerns(inputs))
        .partition(|(_, object)| object.is_in(namespace) || object.item.team().is_some());
    for location in misplaced.into_iter().filter(|(_, object)| object.is_resource()) {
        let finding = Finding::new("metadata.namespace", "this kind counts only in the namespace of bucketpass itself");
        all.push(about(location, Severity::Warning, finding.help("a team has RolePolicies, Policies and Buckets")));
    }
    let locations: HashMap<_, Located<'_>> = placed.iter().map(|location| (location.1.item.id(), *location)).collect();
    let absent = MissingData::new(inputs);
    for verdict in offline_verdicts(snapshot, now()) {
        let Some(&location) = locations.get(&(ObjectKind::Resource(verdict.kind), &verdict.name)) else { continue };
        count += 1;
        all.extend(verdict.expiry(now()).map(|finding| about(location, Severity::Warning, finding)));
        all.extend(verdict.problems.into_iter().map(|problem| match &problem.missing {
            Some((object_kind, name)) => {
                let (severity, finding) = absent.judge(*object_kind, name, problem.finding);
                about(location, severity, finding)
            }
            None => about(location, Severity::Error, problem.finding),
        }));
        let warnings = verdict.warnings.into_iter().chain(location.1.warnings.iter().cloned());
        all.extend(warnings.map(|warning| about(location, Severity::Warning, warning)));
    }
    if namespace.is_none() {
        let objects: Vec<&Object> = placed.iter().map(|(_, object)| *object).collect();
        for (stray, finding) in placement::strays(&objects) {
            all.extend(locations.get(&stray.item.id()).map(|location| about(*location, Severity::Warning, finding)));
        }
    }
    // With nothing checked at all, that is the error to give.
    if count > 0 {
        all.extend(left_out);
    }
    diagnostic::tidy(&mut all);
    (count, all)
}

pub fn run(args: &Args) -> anyhow::Result<bool> {
    let namespace = args.namespace.as_deref();
    let documents = read_documents(&args.paths, namespace)?;
    unrendered::require_rendered(&args.paths, &documents, namespace)?;
    let (checked, diagnostics) = diagnose(&documents, &snapshot_of(&documents, namespace)?);
    let count = |severity| diagnostics.iter().filter(|diagnostic| diagnostic.severity == severity).count();
    let (errors, warnings) = (count(Severity::Error), count(Severity::Warning));
    anyhow::ensure!(checked + errors + warnings > 0, "found no bucketpass resource or policy document to check");
    args.output.print(
        &serde_json::json!({"checked": checked, "errors": errors, "warnings": warnings, "diagnostics": diagnostics}),
        || {
            let text = diagnostic::render(&diagnostics);
            format!(
                "{text}{checked} checked: {}, {}",
                counted(errors as u64, "error"),
                counted(warnings as u64, "warning")
            )
        },
    )?;
    Ok(errors == 0 && !(args.strict && warnings > 0))
}
