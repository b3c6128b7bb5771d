//! This module decides what `check` says of a Secret or a ConfigMap that a resource names, and that the files lack.

use std::collections::HashMap;

use super::diagnostic::Severity;
use crate::snapshot::{Inputs, ObjectKind};
use crate::text::{Finding, quote};

/// Kustomize adds a hash of ten of these characters to a generated object's name.
const HASH_LETTERS: &str = "2456789bcdfghkmt";

pub struct MissingData<'a> {
    inputs: &'a Inputs,
    /// Each name that ends in a hash is under the name that it may have had before.
    hashed: HashMap<(ObjectKind, &'a str), &'a str>,
}

impl<'a> MissingData<'a> {
    pub fn new(inputs: &'a Inputs) -> Self {
        let mut hashed = HashMap::new();
        for (object_kind, objects) in
            [(ObjectKind::Secret, &inputs.secrets), (ObjectKind::ConfigMap, &inputs.config_maps)]
        {
            for name in objects.keys() {
                let is_hash = |end: &str| end.len() == 10 && end.chars().all(|c| HASH_LETTERS.contains(c));
                let Some((stem, _)) = name.rsplit_once('-').filter(|(_, end)| is_hash(end)) else { continue };
                hashed.insert((object_kind, stem), &**name);
            }
        }
        Self { inputs, hashed }
    }

    /// Secrets are rarely kept beside the manifests, so only a near miss is a warning.
    pub fn judge(&self, object_kind: ObjectKind, name: &str, finding: Finding) -> (Severity, Finding) {
        let is_present = self.inputs.data(object_kind, name).is_some();
        if is_present {
            return (Severity::Note, finding.help("it is among these files, so something else must add that key"));
        }
        match self.hashed.get(&(object_kind, name)) {
            Some(name) => {
                let help = format!(
                    "these files have {}: Kustomize added a hash, and the reference did not follow; see docs/tasks/gitops.md",
                    quote(name)
                );
                (Severity::Warning, finding.help(help))
            }
            None => (Severity::Note, finding.help("it is not among these files, so it must exist in the cluster")),
        }
    }
}
