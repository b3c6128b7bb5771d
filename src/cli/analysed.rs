//! Manifests as the analysis takes them, and the way back from what it finds to a file and a line.

use std::collections::{BTreeMap, HashMap};
use std::path::PathBuf;
use std::sync::Arc;

use anyhow::bail;
use jiff::Timestamp;
use serde_json::Value;

use super::diagnostic::{file_name, locate};
use super::source_document::SourceDocument;
use super::sources::{objects, read_sound_documents, snapshot_of};
use super::unrendered::Outline;
use crate::access::offline_verdicts;
use crate::analysis::{Configuration, Source, Subject};
use crate::policy::Policy;
use crate::resources::{Kind, Reason};
use crate::snapshot::{ObjectKind, Snapshot, placement};
use crate::text::member;
use crate::text::time::now;

/// A document, and the path in it of a resource or a bare policy.
type Location = (usize, String);

#[derive(Default)]
pub struct Analysed {
    documents: Vec<SourceDocument>,
    pub snapshot: Snapshot,
    pub outline: Outline,
    bare: BTreeMap<String, Option<Arc<Policy>>>,
    locations: HashMap<(Option<Kind>, String), Location>,
    /// `check` would call these errors.
    pub errors: Vec<String>,
}

impl Analysed {
    pub fn read(paths: &[PathBuf], namespace: Option<&str>) -> anyhow::Result<Self> {
        let (documents, outline) = read_sound_documents(paths, namespace)?;
        let snapshot = snapshot_of(&documents, namespace)?;
        check_namespaces(&documents, &snapshot)?;
        let mut bare = BTreeMap::new();
        let mut locations = HashMap::new();
        let mut errors = Vec::new();
        for (index, document) in documents.iter().enumerate() {
            for object in document.contents.objects.iter().filter(|object| object.concerns(&snapshot.inputs)) {
                if let (ObjectKind::Resource(kind), name) = object.item.id() {
                    locations.insert((Some(kind), name.to_string()), (index, object.path.clone()));
                }
            }
            let Some((path, policy)) = document.bare_policy() else { continue };
            let name = document.stem();
            let compiled = Policy::compile(&document.stem(), policy);
            errors.extend(compiled.as_ref().err().map(|error| format!("{}: {error}", file_name(document))));
            locations.insert((None, name.clone()), (index, path.into()));
            let earlier = bare.insert(name, compiled.ok().map(|compiled| Arc::new(compiled.policy)));
            anyhow::ensure!(earlier.is_none(), "{}: another bare policy has the same file name", file_name(document));
        }
        let mut this = Self { documents, snapshot, outline, bare, locations, errors };
        this.errors.extend(this.resource_errors());
        Ok(this)
    }

    /// Nothing in a cluster has a file or a line.
    pub fn of_cluster(snapshot: Snapshot) -> Self {
        let mut this = Self { snapshot, ..Self::default() };
        this.errors = this.resource_errors();
        this
    }

    fn resource_errors(&self) -> Vec<String> {
        let each = offline_verdicts(&self.snapshot, now()).filter_map(|verdict| {
            let finding = &verdict.problems.iter().find(|problem| problem.reason != Reason::ReferenceNotFound)?.finding;
            let source = Source {
                is_new: true,
                kind: Some(verdict.kind),
                name: verdict.name.to_string(),
                path: finding.path.clone(),
            };
            let location = self.locate(&source).map(|(file, line)| format!("{file}:{line}: ")).unwrap_or_default();
            Some(format!("{location}{} {}: {finding}", verdict.kind.name(), verdict.name))
        });
        each.collect()
    }

    pub fn is_empty(&self) -> bool {
        self.locations.is_empty()
    }

    pub fn configuration(&self, is_new: bool, now: Timestamp) -> Configuration<'_> {
        Configuration { snapshot: &self.snapshot, bare: self.bare.clone(), is_new, now }
    }

    /// Makes each Policy a subject of its own, for files in which no role or key holds them.
    pub fn take_policies_as_bare(&mut self) {
        for (name, entry) in &self.snapshot.inputs.policies {
            self.bare.insert(name.to_string(), entry.parsed.as_ref().ok().cloned());
            if let Some((index, path)) = self.locations.get(&(Some(Kind::Policy), name.to_string())).cloned() {
                self.locations.insert((None, name.to_string()), (index, member(&path, "spec.document")));
            }
        }
    }

    /// Two lone policies are versions of each other, whatever their files are called.
    pub fn name_lone_policy_like(&mut self, other: &Self) {
        let (Some(name), 1, 1) = (other.bare.keys().next(), other.bare.len(), self.bare.len()) else { return };
        let Some((own, policy)) = self.bare.pop_first() else { return };
        self.bare.insert(name.clone(), policy);
        let location = self.locations.remove(&(None, own));
        self.locations.extend(location.map(|location| ((None, name.clone()), location)));
    }

    /// Gives a resource as it was written.
    pub fn manifest(&self, kind: Kind, name: &str) -> Option<&Value> {
        let (index, path) = self.locations.get(&(Some(kind), name.into()))?;
        let steps = path.split(['.', '[', ']']).filter(|step| !step.is_empty());
        self.documents.get(*index)?.parsed.value.pointer(&steps.flat_map(|step| ["/", step]).collect::<String>())
    }

    pub fn locate(&self, source: &Source) -> Option<(String, usize)> {
        let (index, object) = self.locations.get(&(source.kind, source.name.clone()))?;
        let document = self.documents.get(*index)?;
        let at = match object.strip_suffix("spec.document") {
            Some(object) => locate(document, object.trim_end_matches('.'), &member("spec.document", &source.path)),
            None => locate(document, object, &source.path),
        };
        Some((file_name(document), document.lines_before + at.line))
    }
}

/// Resources that are left out, or mixed with another installation's, would make "no change" mean nothing.
fn check_namespaces(documents: &[SourceDocument], snapshot: &Snapshot) -> anyhow::Result<()> {
    let named = placement::named(objects(documents));
    if snapshot.inputs.namespace().is_none() && named.len() > 1 {
        bail!("there are resources in {}; name bucketpass's own with --namespace", placement::list(&named));
    }
    placement::mistaken_home(&named, &snapshot.inputs).map_or(Ok(()), |why| bail!(why))
}

/// Names the subject at the start of a line, such as "role analysts".
pub fn title(subject: &Subject) -> String {
    match subject {
        Subject::Anonymous => "anonymous".into(),
        Subject::Teams(provider) => format!("any team's role for provider {provider}"),
        _ => format!("{} {}", subject.kind(), subject.name()),
    }
}

/// Names and patterns come from manifests, and must not start a line of their own.
pub fn one_line(text: &str) -> String {
    let mut line = String::with_capacity(text.len());
    text.chars().for_each(|c| if is_unsafe_in_a_line(c) { line.extend(c.escape_default()) } else { line.push(c) });
    line
}

pub fn is_unsafe_in_a_line(c: char) -> bool {
    c.is_control() || matches!(c, '\u{2028}'..='\u{202e}' | '\u{2066}'..='\u{2069}')
}
