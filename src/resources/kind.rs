//! The table of kinds. The CRDs, watches, listings, webhook, metrics and reference pages all read it.

use serde_json::Value;

use super::schema::schema;
use super::{
    BucketSpec, DelegationSpec, PolicySpec, ProviderSpec, RoleSpec, StaticKeySpec, StoreSpec, WorkloadKeySpec,
};

/// The rule for when an installation watches a kind, and what it does if it cannot.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Presence {
    /// A replica is not ready until it has listed the kind.
    Required,
    /// An installation that lacks the CRD, or the right to list it, works without.
    Optional,
    /// The kind is watched only under `--delegation`. Without it, all but the teams' roles goes on working.
    WithDelegation,
}

/// The namespaces in which resources of a kind count.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Place {
    /// Only the installation's own namespace counts.
    Home,
    /// A delegated team may have this many too.
    Delegated(usize),
    /// Every namespace counts, under `--workload-keys`.
    Anywhere,
}

pub struct KindInfo {
    pub name: &'static str,
    pub plural: &'static str,
    pub short_name: &'static str,
    pub presence: Presence,
    pub place: Place,
    /// `kubectl get` shows these columns, each a name and a JSON path, beside those that every kind has.
    pub columns: &'static [(&'static str, &'static str)],
    /// These optional fields restrict. One that is left blank is refused, and not taken for its default.
    pub never_blank: &'static [&'static str],
    /// Nothing within these fields may be blank either, at any depth.
    pub never_blank_within: &'static [&'static str],
    /// It is true if its spec can name a Secret or a ConfigMap. Only such kinds are gone through when one of those
    /// changes.
    pub reads_secrets: bool,
    pub spec_schema: fn() -> Value,
}

/// Makes the enum and its list from the same rows, so that neither can lack a kind.
macro_rules! kinds {
    ($($kind:ident => $info:expr,)*) => {
        #[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
        pub enum Kind {
            $($kind,)*
        }

        impl Kind {
            pub const ALL: [Self; [$(Self::$kind),*].len()] = [$(Self::$kind),*];

            pub fn info(self) -> &'static KindInfo {
                match self {
                    $(Self::$kind => &$info,)*
                }
            }
        }
    };
}

kinds! {
    Provider => KindInfo {
        name: "OpenIDProvider",
        plural: "openidproviders",
        short_name: "oidcp",
        presence: Presence::Required,
        place: Place::Home,
        columns: &[("RoleArn", ".status.roleArn")],
        never_blank: &["policyClaim.allowedPolicies"],
        never_blank_within: &[],
        reads_secrets: true,
        spec_schema: schema::<ProviderSpec>,
    },
    Role => KindInfo {
        name: "RolePolicy",
        plural: "rolepolicies",
        short_name: "rp",
        presence: Presence::Required,
        place: Place::Delegated(200),
        columns: &[("RoleArn", ".status.roleArn"), ("Provider", ".spec.provider"), ("Policies", ".spec.policies")],
        never_blank: &[],
        never_blank_within: &["rateLimits"],
        reads_secrets: false,
        spec_schema: schema::<RoleSpec>,
    },
    Policy => KindInfo {
        name: "Policy",
        plural: "policies",
        short_name: "s3policy",
        presence: Presence::Required,
        place: Place::Delegated(500),
        columns: &[],
        never_blank: &[],
        never_blank_within: &[],
        reads_secrets: false,
        spec_schema: schema::<PolicySpec>,
    },
    Delegation => KindInfo {
        name: "Delegation",
        plural: "delegations",
        short_name: "s3delegation",
        presence: Presence::WithDelegation,
        place: Place::Home,
        columns: &[("Namespaces", ".spec.namespaces"), ("Provider", ".spec.provider"), ("Boundary", ".spec.boundary")],
        never_blank: &["trust", "buckets.stores", "buckets.max"],
        never_blank_within: &["rateLimits"],
        reads_secrets: false,
        spec_schema: schema::<DelegationSpec>,
    },
    StaticKey => KindInfo {
        name: "StaticKey",
        plural: "statickeys",
        short_name: "s3key",
        presence: Presence::Optional,
        place: Place::Home,
        columns: &[("Policies", ".spec.policies"), ("Expires", ".spec.expires")],
        never_blank: &["narrowedBy", "expires"],
        never_blank_within: &["rateLimits"],
        reads_secrets: true,
        spec_schema: schema::<StaticKeySpec>,
    },
    Store => KindInfo {
        name: "Store",
        plural: "stores",
        short_name: "s3store",
        presence: Presence::Optional,
        place: Place::Home,
        columns: &[("Kind", ".spec.kind"), ("URL", ".spec.url")],
        never_blank: &[],
        never_blank_within: &[],
        reads_secrets: true,
        spec_schema: schema::<StoreSpec>,
    },
    Bucket => KindInfo {
        name: "Bucket",
        plural: "buckets",
        short_name: "s3bucket",
        presence: Presence::Optional,
        place: Place::Delegated(200),
        columns: &[
            ("Store", ".status.store"),
            ("Versioning", ".spec.versioning"),
            ("ReadOnly", ".spec.readOnly"),
            ("Move", ".status.move.phase"),
            ("Objects", ".status.move.objectsCopied"),
            ("Left", ".status.move.objectsLeft"),
            ("Bytes", ".status.move.bytesCopied"),
            ("BytesLeft", ".status.move.bytesLeft"),
            ("Rate", ".status.move.bytesPerSecond"),
        ],
        never_blank: &["store", "readOnly", "move"],
        never_blank_within: &["lifecycle", "cors", "objectLock"],
        reads_secrets: false,
        spec_schema: schema::<BucketSpec>,
    },
    WorkloadKey => KindInfo {
        name: "WorkloadKey",
        plural: "workloadkeys",
        short_name: "s3workloadkey",
        presence: Presence::Optional,
        place: Place::Anywhere,
        columns: &[
            ("Role", ".spec.role"),
            ("ServiceAccount", ".spec.serviceAccount"),
            ("Issued", ".status.delivery.pairs[-1:].issued"),
        ],
        never_blank: &["serviceAccount", "rotateEvery", "overlap"],
        never_blank_within: &[],
        reads_secrets: false,
        spec_schema: schema::<WorkloadKeySpec>,
    },
}

impl Kind {
    pub fn named(name: &str) -> Option<Self> {
        Self::ALL.into_iter().find(|kind| kind.name() == name)
    }

    /// Lists the kinds that count in a delegated team's namespace.
    pub fn for_teams() -> impl Iterator<Item = Self> {
        Self::ALL.into_iter().filter(|kind| kind.is_for_teams())
    }

    pub fn name(self) -> &'static str {
        self.info().name
    }

    pub fn plural(self) -> &'static str {
        self.info().plural
    }

    pub fn is_required(self) -> bool {
        self.info().presence == Presence::Required
    }

    pub fn is_for_teams(self) -> bool {
        matches!(self.info().place, Place::Delegated(_))
    }

    pub fn team_limit(self) -> usize {
        if let Place::Delegated(limit) = self.info().place { limit } else { 0 }
    }

    pub fn counts_anywhere(self) -> bool {
        self.info().place == Place::Anywhere
    }
}
