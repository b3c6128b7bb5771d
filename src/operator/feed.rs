//! The lists of objects that are watched.

use kube::api::ObjectMeta;

use crate::resources::{Kind, Place, Presence, full_name};
use crate::snapshot::{ObjectKind, Settings};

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

    /// Lists the feeds that an installation watches.
    pub fn all(settings: &Settings) -> impl Iterator<Item = Self> + use<> {
        let Settings { delegation, workload_keys, .. } = *settings;
        let own = Kind::ALL
            .into_iter()
            .map(ObjectKind::Resource)
            .chain([ObjectKind::Secret, ObjectKind::ConfigMap])
            .map(Self::Own);
        let elsewhere = Kind::ALL.into_iter().filter(|kind| kind.info().place != Place::Home).map(Self::Teams);
        own.chain([Self::Namespaces]).chain(elsewhere).filter(move |feed| match feed {
            Self::Own(ObjectKind::Resource(kind)) | Self::Teams(kind) if kind.counts_anywhere() => workload_keys,
            Self::Namespaces => delegation || workload_keys,
            _ => delegation || !feed.needs_delegation(),
        })
    }

    pub fn needs_delegation(self) -> bool {
        self.awaits_delegations() || self.presence() == Presence::WithDelegation
    }

    /// Whether the Delegations say which of its objects count.
    pub fn awaits_delegations(self) -> bool {
        matches!(self, Self::Teams(kind) if kind.is_for_teams())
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
