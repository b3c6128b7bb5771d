//! The routes of a file that can no longer be read. They stay, since their buckets would go to the default store.

use std::collections::HashSet;

use crate::snapshot::manifest::Object;
use crate::snapshot::{Item, ObjectKind};

/// Whether a route may need the object. Nothing that grants access is kept.
pub fn may_be_needed(object: &Object) -> bool {
    matches!(object.item, Item::Bucket(_) | Item::Store(_) | Item::Secret(_) | Item::ConfigMap(_))
}

/// Picks those of `kept` that nothing readable has replaced. A Secret or a ConfigMap is picked only if a Store names
/// it.
pub fn still_needed<'a>(readable: &[&'a Object], mut kept: Vec<&'a Object>) -> Vec<&'a Object> {
    if kept.is_empty() {
        return kept;
    }
    let present: HashSet<_> = readable.iter().map(|object| object.item.id()).collect();
    kept.retain(|object| !present.contains(&object.item.id()));
    let stores = readable.iter().chain(&kept).copied().filter(|object| matches!(object.item, Item::Store(_)));
    let named: HashSet<(ObjectKind, &str)> = stores.flat_map(|object| object.item.dependencies()).collect();
    kept.retain(|object| object.is_resource() || named.contains(&(object.item.id().0, object.item.id().1)));
    kept
}
