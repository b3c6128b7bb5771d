//! The settings of a bucket that a Bucket can manage: checking them, writing and reading their XML, and comparing them.

mod check;
mod lifecycle;
#[cfg(test)]
mod tests;
mod xml;

use http::Method;
use serde_json::{Value, json};

use crate::operations::{OPERATIONS, Operation, Scope};
use crate::resources::BucketSpec;
use crate::resources::bucket_settings::{Cors, Lifecycle, ObjectLock, Versioning};
use crate::text::xml::Element;
use crate::text::{Finding, json};

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum SettingKind {
    Versioning,
    ObjectLock,
    Lifecycle,
    Cors,
}

impl SettingKind {
    pub const ALL: [Self; 4] = [Self::Versioning, Self::ObjectLock, Self::Lifecycle, Self::Cors];

    /// Gives its field in a Bucket's spec, its subresource in S3, and the root of its XML.
    fn names(self) -> (&'static str, &'static str, &'static str) {
        match self {
            Self::Versioning => ("versioning", "versioning", "VersioningConfiguration"),
            Self::ObjectLock => ("objectLock", "object-lock", "ObjectLockConfiguration"),
            Self::Lifecycle => ("lifecycle", "lifecycle", "LifecycleConfiguration"),
            Self::Cors => ("cors", "cors", "CORSConfiguration"),
        }
    }

    pub fn field(self) -> &'static str {
        self.names().0
    }

    pub fn subresource(self) -> &'static str {
        self.names().1
    }

    pub fn root(self) -> &'static str {
        self.names().2
    }

    /// Finds the setting that an operation writes or deletes.
    pub fn changed_by(operation: &Operation) -> Option<Self> {
        let subresource =
            operation.subresource().filter(|_| operation.scope == Scope::Bucket && operation.changes())?;
        Self::ALL.into_iter().find(|kind| kind.subresource() == subresource)
    }

    /// Lists the actions that a caller would need to set it.
    pub fn actions(self) -> impl Iterator<Item = &'static str> {
        let sets =
            move |operation: &&Operation| operation.method == Method::PUT && Self::changed_by(operation) == Some(self);
        OPERATIONS.iter().filter(sets).map(|operation| operation.main.action)
    }
}

#[derive(Clone, Debug, PartialEq)]
pub enum Setting {
    /// A bucket that has never kept versions has none.
    Versioning(Option<Versioning>),
    ObjectLock(ObjectLock),
    Lifecycle(Lifecycle),
    Cors(Cors),
}

impl Setting {
    /// Lists the settings that a Bucket manages, in the order in which to apply them: a lock needs versioning.
    pub fn managed_by(spec: &BucketSpec) -> Vec<Self> {
        let BucketSpec { versioning, object_lock, lifecycle, cors, store: _, read_only: _, moving: _ } = spec;
        let all = [
            versioning.map(Some).map(Self::Versioning),
            object_lock.clone().map(Self::ObjectLock),
            lifecycle.clone().map(Self::Lifecycle),
            cors.clone().map(Self::Cors),
        ];
        all.into_iter().flatten().collect()
    }

    /// Gives what a bucket has before anything is set.
    pub fn unset(kind: SettingKind) -> Self {
        match kind {
            SettingKind::Versioning => Self::Versioning(None),
            SettingKind::ObjectLock => Self::ObjectLock(ObjectLock::default()),
            SettingKind::Lifecycle => Self::Lifecycle(Lifecycle::default()),
            SettingKind::Cors => Self::Cors(Cors::default()),
        }
    }

    pub fn kind(&self) -> SettingKind {
        match self {
            Self::Versioning(_) => SettingKind::Versioning,
            Self::ObjectLock(_) => SettingKind::ObjectLock,
            Self::Lifecycle(_) => SettingKind::Lifecycle,
            Self::Cors(_) => SettingKind::Cors,
        }
    }

    /// Reads a store's or a caller's document. A rule that has a field of a store's own is an error, since without
    /// that field it would mean something else.
    pub fn read(kind: SettingKind, document: &Element) -> Result<Self, Finding> {
        let value = xml::to_json(document);
        // Stores add fields of their own beside the rules, such as the time of the last change.
        let rules = |name: &str| json!({name: value.get(name).unwrap_or(&json!([]))});
        Ok(match kind {
            SettingKind::Versioning
                if ["ExcludedPrefixes", "ExcludeFolders"].iter().any(|name| value.get(name).is_some()) =>
            {
                return Err(Finding::new("", "it keeps no versions of some keys, which only MinIO can do"));
            }
            SettingKind::Versioning => Self::Versioning(json::typed(value.get("Status").unwrap_or(&Value::Null))?),
            SettingKind::ObjectLock if value.is_null() => Self::unset(kind),
            SettingKind::ObjectLock => Self::ObjectLock(json::typed(&value)?),
            SettingKind::Lifecycle => Self::Lifecycle(json::typed(&rules("Rules"))?),
            SettingKind::Cors => Self::Cors(json::typed(&rules("CORSRules"))?),
        })
    }

    /// Gives its value in a Bucket's spec.
    pub fn to_json(&self) -> Value {
        xml::without_absent(match self {
            Self::Versioning(status) => json!(status),
            Self::ObjectLock(lock) => json!(lock),
            Self::Lifecycle(lifecycle) => json!(lifecycle.normalized()),
            Self::Cors(cors) => json!(cors),
        })
    }

    /// Gives the document to PUT, or `None` if the setting is to be deleted.
    pub fn to_xml(&self) -> Option<Element> {
        let kind = self.kind();
        let value = if kind == SettingKind::Versioning { json!({"Status": self.to_json()}) } else { self.to_json() };
        (*self != Self::unset(kind)).then(|| xml::from_json(kind.root(), &value))
    }

    /// Whether the two mean the same, however each is spelt.
    pub fn is_like(&self, other: &Self) -> bool {
        self.comparable() == other.comparable()
    }

    fn comparable(&self) -> Self {
        match self {
            Self::Lifecycle(lifecycle) => {
                let mut normalized = lifecycle.normalized();
                normalized.rules.sort_by(|a, b| a.id.cmp(&b.id));
                Self::Lifecycle(normalized)
            }
            Self::Cors(cors) => Self::Cors(comparable_cors(cors.clone())),
            Self::Versioning(_) | Self::ObjectLock(_) => self.clone(),
        }
    }
}

/// The first rule that fits a request decides, so the order of the rules counts. That of their lists does not.
fn comparable_cors(mut cors: Cors) -> Cors {
    for rule in &mut cors.rules {
        rule.id = None;
        rule.max_age_seconds.take_if(|seconds| *seconds == 0);
        rule.allowed_headers.iter_mut().chain(&mut rule.expose_headers).for_each(|name| name.make_ascii_lowercase());
        for list in
            [&mut rule.allowed_headers, &mut rule.allowed_methods, &mut rule.allowed_origins, &mut rule.expose_headers]
        {
            list.sort();
            list.dedup();
        }
    }
    cors
}
