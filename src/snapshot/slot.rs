//! The kinds of object that a snapshot is made from.

use crate::resources::Kind;

/// What a name is unique within.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub enum Slot {
    Resource(Kind),
    Secret,
    ConfigMap,
}

impl Slot {
    pub fn name(self) -> &'static str {
        match self {
            Self::Resource(kind) => kind.name(),
            Self::Secret => "Secret",
            Self::ConfigMap => "ConfigMap",
        }
    }
}
