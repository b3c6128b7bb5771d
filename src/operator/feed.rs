//! The lists of objects that are followed.

use kube::ResourceExt;

use crate::resources::{Kind, full_name};
use crate::snapshot::Slot;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(super) enum Feed {
    /// In the installation's namespace.
    Own(Slot),
    /// In every other.
    Teams(Kind),
    Namespaces,
}

impl Feed {
    pub const CORE: [Self; 5] = [
        Self::Own(Slot::Resource(Kind::Provider)),
        Self::Own(Slot::Resource(Kind::Role)),
        Self::Own(Slot::Resource(Kind::Policy)),
        Self::Own(Slot::Secret),
        Self::Own(Slot::ConfigMap),
    ];
    /// An installation that lacks their CRD, or the right to list them, works without.
    pub const STATIC_KEYS: Self = Self::Own(Slot::Resource(Kind::StaticKey));
    pub const DELEGATIONS: Self = Self::Own(Slot::Resource(Kind::Delegation));
    /// Those that `--delegation` adds. Without them, all but the teams' roles goes on working.
    pub const FOR_TEAMS: [Self; 4] =
        [Self::DELEGATIONS, Self::Namespaces, Self::Teams(Kind::Role), Self::Teams(Kind::Policy)];

    pub fn kind(self) -> &'static str {
        match self {
            Self::Own(slot) => slot.name(),
            Self::Teams(kind) => kind.name(),
            Self::Namespaces => "Namespace",
        }
    }

    pub fn name_of(self, object: &impl ResourceExt) -> String {
        let team = object.meta().namespace.as_deref().filter(|_| matches!(self, Self::Teams(_)));
        full_name(team, &object.name_any())
    }

    pub fn field_selector(self, home: &str) -> Option<String> {
        match self {
            // Helm's release records are large, and of no use here.
            Self::Own(Slot::Secret) => Some("type!=helm.sh/release.v1".into()),
            Self::Teams(_) => Some(format!("metadata.namespace!={home}")),
            Self::Own(_) | Self::Namespaces => None,
        }
    }

    /// A page is held whole, and a team may fill it with objects of 1.5 MiB.
    pub fn page_items(self) -> u32 {
        if matches!(self, Self::Teams(_)) { 50 } else { 500 }
    }
}
