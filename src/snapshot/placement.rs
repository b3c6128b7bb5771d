//! Manifests whose namespaces do not fit together. The operator always knows its own, so it never sees that.

use std::collections::{BTreeSet, HashMap};

use super::manifest::Object;
use super::namespaces::NamespaceIndex;
use super::{Inputs, Item, ObjectKind};
use crate::text::{Finding, quote};

/// Finds each object that names a namespace, while one that it works with names another or none.
pub fn strays<'a>(objects: &[&'a Object]) -> Vec<(&'a Object, Finding)> {
    let mut by_name: HashMap<(ObjectKind, &str), Vec<&Object>> = HashMap::new();
    for object in objects {
        by_name.entry((object.item.id().0, object.item.id().1)).or_default().push(object);
    }
    let mut found = Vec::new();
    for user in objects {
        for id in user.item.dependencies() {
            let Some([used]) = by_name.get(&id).map(Vec::as_slice) else { continue };
            let (stray, other) = if used.namespace.is_some() { (*used, *user) } else { (*user, *used) };
            let Some(namespace) = stray.namespace.as_ref().filter(|_| used.namespace != user.namespace) else {
                continue;
            };
            let (object_kind, name) = other.item.id();
            let whereabouts =
                other.namespace.as_deref().map_or("names none".into(), |other| format!("is in {}", quote(other)));
            let message =
                format!("this is in namespace {}, while {} {name} {whereabouts}", quote(namespace), object_kind.name());
            let help = "they meet only in bucketpass's own namespace: name it on both, on neither, or with --namespace";
            found.push((stray, Finding::new("metadata.namespace", message).help(help)));
        }
    }
    found
}

/// Lists the namespaces that the resources name, where it matters which they are in.
pub fn named<'a>(objects: impl Iterator<Item = &'a Object>) -> BTreeSet<&'a str> {
    let placed = objects.filter(|object| object.is_resource() && !object.item.counts_anywhere());
    placed.filter_map(|object| object.namespace.as_deref()).collect()
}

pub fn list(namespaces: &BTreeSet<&str>) -> String {
    namespaces.iter().map(|name| quote(name)).collect::<Vec<_>>().join(", ")
}

/// Tells why the installation's namespace, as it was given, seems to be a mistake: it leaves resources out, and none
/// names it.
pub fn mistaken_home(named: &BTreeSet<&str>, inputs: &Inputs) -> Option<String> {
    let home = inputs.namespace()?;
    (!named.contains(home) && !named.iter().all(|name| inputs.is_delegated(name)))
        .then(|| format!("--namespace: no resource names {}; they name {}", quote(home), list(named)))
}

/// Lists the namespaces that look like teams', for when the installation's own has not been named. Taken for the
/// admin's, their resources would be free of their boundary.
pub fn likely_teams<'a>(objects: &[&'a Object]) -> BTreeSet<&'a str> {
    let mut index = NamespaceIndex::default();
    for (position, object) in objects.iter().enumerate() {
        if let Item::Delegation(entry) = &object.item {
            // Two of them may have one name.
            index.insert((object.namespace.as_deref(), position), entry);
        }
    }
    let placed = objects.iter().filter(|object| !object.item.counts_anywhere());
    let mut teams: BTreeSet<&str> = placed.filter_map(|object| object.namespace.as_deref()).collect();
    teams.retain(|namespace| index.about(namespace).any(|((home, _), _)| *home != Some(*namespace)));
    teams
}
