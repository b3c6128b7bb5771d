//! The lists of objects that are watched.

use kube::api::ObjectMeta;

use crate::resources::{Kind, Presence, full_name};
use crate::snapshot::ObjectKind;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(super) enum Feed {
    /// The feed has the objects of one kind in the installation's namespace.
    Own(ObjectKind),
    /// The feed has the resources of one kind in every other namespace.
    Teams(Kind),
    Namespaces,
}

impl Feed {
    pub const SECRETS: Self = Self::Own(ObjectKind::Secret);
    pub const DELEGATIONS: Self = Self::Own(ObjectKind::Resource(Kind::Delegation));

    /// Lists the feeds that an installation watches, with or without `--delegation`.
    pub fn all(delegation: bool) -> impl Iterator<Item = Self> {
        let own = Kind::ALL
            .into_iter()
            .map(ObjectKind::Resource)
            .chain([ObjectKind::Secret, ObjectKind::ConfigMap])
            .map(Self::Own);
        let all = own.chain([Self::Namespaces]).chain(Kind::for_teams().map(Self::Teams));
        all.filter(move |feed| delegation || !feed.needs_delegation())
    }

    pub fn needs_delegation(self) -> bool {
        self.is_of_teams() || self.presence() == Presence::WithDelegation
    }

    pub fn presence(self) -> Presence {
        match self {
            Self::Own(ObjectKind::Resource(kind)) => kind.info().presence,
            Self::Own(ObjectKind::Secret | ObjectKind::ConfigMap) => Presence::Required,
            // The teams' roles must go on working under the rights of a release that lacked this kind.
            Self::Teams(kind) if !kind.is_required() => Presence::Optional,
            Self::Teams(_) | Self::Namespaces => Presence::WithDelegation,
        }
    }

    pub fn is_of_teams(self) -> bool {
        matches!(self, Self::Teams(_))
    }

    pub fn kind(self) -> &'static str {
        match self {
            Self::Own(object_kind) => object_kind.name(),
            Self::Teams(kind) => kind.name(),
            Self::Namespaces => "Namespace",
        }
    }

    /// Gives the full name of one of its objects.
    pub fn name_of(self, object: &ObjectMeta) -> String {
        let team = object.namespace.as_deref().filter(|_| self.is_of_teams());
        full_name(team, object.name.as_deref().unwrap_or_default())
    }

    pub fn field_selector(self, home: &str) -> Option<String> {
        match self {
            // Helm's release records are large, and of no use here.
            Self::Own(ObjectKind::Secret) => Some("type!=helm.sh/release.v1".into()),
            Self::Teams(_) => Some(format!("metadata.namespace!={home}")),
            Self::Own(_) | Self::Namespaces => None,
        }
    }

    /// A page is held whole, and a team may fill it with objects of 1.5 MiB.
    pub fn page_items(self) -> u32 {
        if self.is_of_teams() { 50 } else { 500 }
    }
}
