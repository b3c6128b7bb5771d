//! Manifests as text, read the way a cluster would get them. `serve --manifests` and the offline commands share this.

use std::borrow::Cow;
use std::collections::BTreeMap;
use std::collections::btree_map::Entry;
use std::sync::Arc;

use base64::prelude::*;
use serde_json::Value;

use super::{Data, Inputs, Item, Meta, ObjectKind, Settings};
use crate::resources::{API_VERSION, GROUP, Kind, Place, is_valid_name};
use crate::text::yaml::{self, Document, Located};
use crate::text::{Finding, json, member, quote};

/// One object found in a document.
#[derive(Clone, Debug)]
pub struct Object {
    pub item: Item,
    pub namespace: Option<String>,
    /// The object's path in the document is empty unless it is an item of a `List`.
    pub path: String,
    /// These warnings are about what lies outside its spec.
    pub warnings: Vec<Finding>,
}

impl Object {
    /// Whether it is of one of bucketpass's own kinds, and no Secret or ConfigMap.
    pub fn is_resource(&self) -> bool {
        matches!(self.item.id().0, ObjectKind::Resource(_))
    }

    /// An object that names no namespace is in every one, and so is one of a kind that counts anywhere.
    pub fn is_in(&self, namespace: Option<&str>) -> bool {
        self.item.counts_anywhere()
            || namespace.zip(self.namespace.as_deref()).is_none_or(|(ours, theirs)| ours == theirs)
    }

    /// Whether it is in the installation's namespace, or in a delegated one.
    pub fn concerns(&self, inputs: &Inputs) -> bool {
        self.is_in(inputs.namespace()) || self.namespace.as_ref().is_some_and(|own| inputs.is_delegated(own))
    }
}

/// The things that one document holds for bucketpass. There are none if it is about something else.
#[derive(Clone, Debug, Default)]
pub struct Contents {
    pub objects: Vec<Object>,
    /// These errors leave it unknown which resource was meant.
    pub unreadable: Vec<Located>,
}

/// `home` is the installation's namespace, by which a team's resource is told from the admin's.
pub fn read(text: &str, home: Option<&str>) -> (Document, Contents) {
    let mut contents = Contents::default();
    if let Err(error) = yaml::check_size(text) {
        if may_hold_ours(text) {
            contents.unreadable.push(error);
        }
        return (Document::default(), contents);
    }
    match yaml::parse(text) {
        Ok(document) => {
            collect(&document, &document.value, "", home, &mut contents);
            (document, contents)
        }
        Err(error) => {
            // Another tool's template may be no YAML at all, and is none of our business.
            let foreign = |line: &str| line.starts_with("apiVersion:") && line.trim_end() != "apiVersion: v1";
            let is_templated = |line: &str| line.starts_with("apiVersion:") && line.contains('{');
            let may_be_ours = text.contains(GROUP) || text.lines().any(is_templated) && may_hold_ours(text);
            if may_be_ours || !text.lines().any(foreign) {
                contents.unreadable.push(error);
            }
            (Document::default(), contents)
        }
    }
}

/// Whether text that cannot be parsed shows any sign of a resource or a policy. A pod's label of ours is none.
pub fn may_hold_ours(text: &str) -> bool {
    text.lines().any(|line| {
        let has =
            |word: &str| line.contains(word) && line.split(|c: char| !c.is_alphanumeric()).any(|each| each == word);
        line.contains(API_VERSION)
            || has("apiVersion") && has("bucketpass")
            || has("kind") && Kind::ALL.into_iter().any(|kind| has(kind.name()))
            || has("Statement")
            || has("Effect")
    })
}

/// Reads a manifest that a program made.
pub fn of_value(value: &Value) -> Contents {
    let mut contents = Contents::default();
    collect(&Document::default(), value, "", None, &mut contents);
    contents
}

fn collect(document: &Document, value: &Value, path: &str, home: Option<&str>, contents: &mut Contents) {
    let text = |pointer: &str| value.pointer(pointer).and_then(Value::as_str);
    let api_version = text("/apiVersion").unwrap_or_default();
    let kind_name = text("/kind").unwrap_or_default();
    let list = value.get("items").filter(|_| kind_name.ends_with("List")).map(|items| (items, member(path, "items")));
    if let Some((Value::Array(items), path)) = list.or(value.is_array().then(|| (value, path.to_owned()))) {
        return items
            .iter()
            .enumerate()
            .for_each(|(index, item)| collect(document, item, &format!("{path}[{index}]"), home, contents));
    }
    let mut unreadable = |finding: Finding| {
        let finding = finding.under(path);
        contents.unreadable.push(Located { at: document.position(&finding.path), finding });
    };
    let kind = Kind::named(kind_name);
    let group = api_version.split('/').next().unwrap_or_default();
    let near_group = group.len().abs_diff(GROUP.len()) <= 4
        && (group.starts_with("bucketpass") || strsim::osa_distance(group, GROUP) <= 2);
    let object_kind = match (kind, kind_name) {
        // `kind: Policy` is common elsewhere too. With no apiVersion at all, it was probably meant for us.
        (Some(kind), _) if near_group || api_version.is_empty() => ObjectKind::Resource(kind),
        // Only the cluster sees the values that SOPS has encrypted, so here it is as good as absent.
        (_, "Secret" | "ConfigMap") if value.get("sops").is_some() => return,
        (_, "Secret") if api_version == "v1" => ObjectKind::Secret,
        (_, "ConfigMap") if api_version == "v1" => ObjectKind::ConfigMap,
        _ if near_group => {
            let finding = Finding::new("kind", format!("{} is no kind of {GROUP}", quote(kind_name)));
            return unreadable(
                finding
                    .help(format!("the kinds are {}", Kind::ALL.map(Kind::name).join(", ")))
                    .suggest(kind_name, Kind::ALL.map(Kind::name)),
            );
        }
        _ => return contents.unreadable.extend(run_together(document, path)),
    };
    let Some(name) = text("/metadata/name") else {
        if matches!(object_kind, ObjectKind::Resource(_)) {
            unreadable(Finding::new("metadata.name", "is required, as text"));
        }
        return;
    };
    let item = match object_kind {
        ObjectKind::Resource(kind) => {
            let is_elsewhere = |namespace: &&str| match kind.info().place {
                Place::Home => false,
                Place::Delegated(_) => home.is_some_and(|home| home != *namespace),
                Place::Anywhere => home != Some(namespace),
            };
            let team = text("/metadata/namespace").filter(is_elsewhere).filter(|namespace| is_valid_name(namespace));
            let item = Item::compile(kind, &Meta { name, team, ..Meta::default() }, &spec_with_strays(value));
            let in_yaml = document.errors.iter().find_map(|error| {
                let path = error.finding.path.strip_prefix(path)?.trim_start_matches('.').into();
                Some(Finding { path, ..error.finding.clone() })
            });
            in_yaml
                .or(check_envelope(value, name).err())
                .map_or_else(|| item.clone(), |error| item.invalidated(&error, None))
        }
        _ => data(object_kind, name, value),
    };
    contents.unreadable.extend(run_together(document, path));
    contents.objects.push(Object {
        item,
        namespace: text("/metadata/namespace").map(String::from),
        path: path.into(),
        warnings: unknown_metadata(value).collect(),
    });
}

/// Finds two manifests with no `---` between them. The first is lost, whatever it was.
fn run_together(document: &Document, path: &str) -> Option<Located> {
    let twice = document.errors.iter().find(|error| error.finding.path == member(path, "kind"))?;
    Some(Located { at: twice.at, finding: twice.finding.clone().help("put a `---` line between two resources") })
}

const FIELDS: [&str; 5] = ["apiVersion", "kind", "metadata", "spec", "status"];

/// A field that is indented too little makes the resource invalid, and still counts for what it lays claim to.
fn spec_with_strays(manifest: &Value) -> Cow<'_, Value> {
    let spec = manifest.get("spec").unwrap_or(&Value::Null);
    let mut strays =
        manifest.as_object().into_iter().flatten().filter(|(field, _)| !FIELDS.contains(&field.as_str())).peekable();
    if strays.peek().is_none() {
        return Cow::Borrowed(spec);
    }
    let members = strays.chain(spec.as_object().into_iter().flatten());
    Cow::Owned(members.map(|(field, value)| (field.clone(), value.clone())).collect())
}

fn check_envelope(value: &Value, name: &str) -> Result<(), Finding> {
    if value.get("apiVersion").is_none_or(|version| version != API_VERSION) {
        return Err(Finding::new("apiVersion", format!("must be {API_VERSION}")));
    }
    if !is_valid_name(name) {
        let finding = Finding::new("metadata.name", format!("{} is not a Kubernetes name", quote(name)));
        return Err(finding.help("use lower-case letters, digits, - and . and keep the old name in aliases"));
    }
    match value.as_object().into_iter().flatten().find(|(field, _)| !FIELDS.contains(&field.as_str())) {
        Some((field, _)) => Err(Finding::new(field, format!("unknown field {}", quote(field)))
            .help("is it indented too little?")
            .suggest(field, FIELDS)),
        None => Ok(()),
    }
}

const METADATA: [&str; 15] = [
    "name",
    "namespace",
    "labels",
    "annotations",
    "finalizers",
    "ownerReferences",
    "generateName",
    "uid",
    "resourceVersion",
    "generation",
    "creationTimestamp",
    "deletionTimestamp",
    "deletionGracePeriodSeconds",
    "managedFields",
    "selfLink",
];

fn unknown_metadata(manifest: &Value) -> impl Iterator<Item = Finding> {
    let fields = manifest.get("metadata").and_then(Value::as_object).into_iter().flat_map(|fields| fields.keys());
    fields.filter(|field| !METADATA.contains(&field.as_str())).map(|field| {
        Finding::new(format!("metadata.{field}"), format!("unknown field {}", quote(field)))
            .help("is it indented wrongly?")
            .suggest(field, METADATA)
    })
}

fn data(object_kind: ObjectKind, name: &str, value: &Value) -> Item {
    let (encoded, plain) =
        if object_kind == ObjectKind::Secret { ("data", "stringData") } else { ("binaryData", "data") };
    let mut values = BTreeMap::new();
    for field in [encoded, plain] {
        for (key, text) in value.get(field).and_then(Value::as_object).into_iter().flatten() {
            let text = json::scalar(text).unwrap_or_default();
            // A value encrypted for a GitOps tool is no base64; it counts as missing for whoever needs it.
            let bytes = if field == encoded {
                BASE64_STANDARD.decode(text.split_whitespace().collect::<String>()).ok()
            } else {
                Some(text.as_bytes().to_vec())
            };
            values.extend(bytes.map(|bytes| (key.clone(), bytes.into())));
        }
    }
    let secret_type = value.get("type").and_then(Value::as_str).unwrap_or_default().into();
    let data = Arc::new(Data { name: name.into(), secret_type, values });
    if object_kind == ObjectKind::Secret { Item::Secret(data) } else { Item::ConfigMap(data) }
}

/// Gathers objects for a command that cannot see the server's flags.
pub fn gather<'a>(objects: impl IntoIterator<Item = &'a Object>, namespace: Option<&str>) -> Inputs {
    gather_under(Settings::offline(namespace).into(), objects)
}

/// Gathers objects as one installation's. A name given twice is invalid, since neither may quietly win.
pub fn gather_under<'a>(settings: Arc<Settings>, objects: impl IntoIterator<Item = &'a Object>) -> Inputs {
    let namespace = settings.namespace.as_deref();
    let mut items: BTreeMap<(ObjectKind, &str), Item> = BTreeMap::new();
    for object in objects.into_iter().filter(|object| object.is_in(namespace) || object.item.team().is_some()) {
        let (object_kind, name) = object.item.id();
        match items.entry((object_kind, name)) {
            Entry::Vacant(slot) => drop(slot.insert(object.item.clone())),
            Entry::Occupied(mut slot) => {
                let finding = Finding::new(
                    "metadata.name",
                    format!("{} {} is defined more than once", object_kind.name(), quote(name)),
                );
                let finding = finding.help("remove one, or pass --namespace if they belong to different installations");
                slot.insert(object.item.invalidated(&finding, Some(slot.get())));
            }
        }
    }
    let mut inputs = Inputs::new(settings);
    items.into_values().for_each(|item| inputs.insert(item));
    inputs
}
