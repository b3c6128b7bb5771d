//! The custom resources. Their doc comments are what `kubectl explain` and the reference show.

mod bucket;
pub mod bucket_settings;
mod byte_count;
pub mod crd;
mod delegation;
mod kind;
mod moves;
mod policy;
mod provider;
mod rate_limits;
mod reason;
mod role;
mod schema;
mod static_key;
mod status;
mod store;
mod workload_key;

pub use bucket::BucketSpec;
pub use delegation::{DelegationSpec, SessionCeiling, TeamBuckets};
pub use kind::{Kind, Place, Presence};
pub use moves::{Loss, MoveSpec, MoveStatus, Phase};
pub use policy::PolicySpec;
pub use provider::{CaBundle, KeyRef, Kubernetes, Login, PolicyClaim, ProviderSpec, Revocation};
pub use rate_limits::{ByRate, Rate, RateLimits};
pub use reason::{NOT_WATCHED, Reason, State};
pub use role::{AccessKeys, ClaimPatterns, Grant, RoleSpec, ServiceAccount, SessionSpec, TrustRule};
pub use static_key::{PairRef, StaticKeySpec};
pub use status::{Condition, Status};
pub use store::{DEFAULT_REGION, DEFAULT_STORE, DEFAULT_WORK_BUCKET, StoreKind, StoreSpec};
pub use workload_key::{
    Attempt, Delivery, Failure, FailureCause, PairRecord, ROTATE_ANNOTATION, SecretMetadata, WorkloadKeySpec,
};

pub const GROUP: &str = "bucketpass.dev";
pub const VERSION: &str = "v1alpha1";
pub const API_VERSION: &str = "bucketpass.dev/v1alpha1";
pub const ACCOUNT: &str = "000000000000";
pub const ROLE_ARN_PREFIX: &str = "arn:aws:iam::000000000000:role/";
pub const POLICY_ARN_PREFIX: &str = "arn:aws:iam::000000000000:policy/";
/// Followed by a provider's name, this is the claim flow's role name. No resource can be called so.
pub const CLAIM_ROLE_PREFIX: &str = "claims@";
/// This annotation or label keeps Flux from replacing a resource's variables, which would turn `data/${jwt:sub}*` into
/// `data/*`. See "Post build variable substitution" in Flux's documentation of a Kustomization.
pub const NO_SUBSTITUTION: (&str, &str) = ("kustomize.toolkit.fluxcd.io/substitute", "disabled");

/// People may name a role by its name or by an ARN.
pub fn as_role_arn(role: &str) -> String {
    if role.starts_with("arn:") { role.into() } else { format!("{ROLE_ARN_PREFIX}{role}") }
}

/// A team's resource goes by `<namespace>/<name>`, which is no name of the admin's, and unknown to older releases.
pub fn full_name(team: Option<&str>, name: &str) -> String {
    team.map_or_else(|| name.into(), |namespace| format!("{namespace}/{name}"))
}

/// Splits a full name into the team and the name.
pub fn split_name(full: &str) -> (Option<&str>, &str) {
    full.split_once('/').map_or((None, full), |(namespace, name)| (Some(namespace), name))
}

/// Where roles and StaticKeys are listed together, a key's name starts so.
pub const KEY_HOLDER: &str = "key@";

pub fn key_holder(name: &str) -> String {
    format!("{KEY_HOLDER}{name}")
}

/// Whether Kubernetes takes `name` for a resource. It must be a DNS subdomain, as "Object Names and IDs" in the
/// Kubernetes documentation says.
pub fn is_valid_name(name: &str) -> bool {
    let is_label = |label: &str| {
        let plain = label.bytes().all(|byte| byte.is_ascii_lowercase() || byte.is_ascii_digit() || byte == b'-');
        plain && !label.is_empty() && !label.starts_with('-') && !label.ends_with('-')
    };
    name.len() <= 253 && name.split('.').all(is_label)
}
