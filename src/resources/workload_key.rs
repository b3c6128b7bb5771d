use std::collections::BTreeMap;

use jiff::Timestamp;
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use crate::text::time::DurationText;

/// A new value of this annotation rotates a WorkloadKey's pair.
pub const ROTATE_ANNOTATION: &str = "bucketpass.dev/rotate";

/// A key pair in a Secret, for an application that cannot exchange a token. The pair is a service account of this
/// namespace in one role. It needs `serve --workload-keys`.
#[derive(Clone, Debug, Deserialize, JsonSchema)]
#[serde(rename_all = "camelCase", deny_unknown_fields)]
pub struct WorkloadKeySpec {
    /// The role, which needs `workloadKeys: true`. A team's is `NAMESPACE/NAME`, and the admin's has no slash.
    #[schemars(length(min = 1, max = 317))]
    pub role: String,
    /// The name of the service account whose identity the pair has. It need not exist. Default `default`.
    #[schemars(length(min = 1, max = 253), extend("nullable" = true))]
    pub service_account: Option<String>,
    /// The Secret to make in this namespace. Default: this resource's name.
    #[schemars(length(min = 1, max = 253))]
    pub secret_name: Option<String>,
    /// Labels and annotations for the Secret, of at most 16 KiB.
    pub secret_metadata: Option<SecretMetadata>,
    /// How long after its delivery a pair is replaced. By default never, since many applications read a key once.
    #[schemars(extend("nullable" = true))]
    pub rotate_every: Option<DurationText>,
    /// How long the old pair works on, once the new one is in the Secret. Default `1d`.
    #[schemars(extend("nullable" = true))]
    pub overlap: Option<DurationText>,
    /// The Secret's entries, in place of the four `AWS_*` variables; at most 16 KiB. They may hold the placeholders
    /// `accessKeyId`, `secretAccessKey`, `endpoint`, `host` and `region`, each between double braces.
    pub template: Option<BTreeMap<String, String>>,
}

#[derive(Clone, Debug, Default, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct SecretMetadata {
    /// Its labels.
    #[serde(default)]
    pub labels: BTreeMap<String, String>,
    /// Its annotations.
    #[serde(default)]
    pub annotations: BTreeMap<String, String>,
}

/// The record of a WorkloadKey's pairs. It holds no secret.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "camelCase")]
pub struct Delivery {
    /// The namespace of the installation that issues the pairs. Any other leaves this resource alone.
    pub installation: String,
    /// The pairs that work, oldest first.
    pub pairs: Vec<PairRecord>,
    /// A digest of the value of `bucketpass.dev/rotate` that the newest pair answers.
    pub rotation: Option<String>,
    /// The latest try at writing the Secret that changed anything.
    pub attempt: Option<Attempt>,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "camelCase")]
pub struct PairRecord {
    /// Its id, as the audit log shows it.
    pub access_key_id: String,
    /// When it was issued, which is its `iat`.
    #[schemars(with = "String", extend("format" = "date-time"))]
    pub issued: Timestamp,
    /// The key of the key ring from which its secret is derived.
    pub ring_key: String,
    /// When it was first in the Secret. The overlap of the pair before it counts from then.
    #[schemars(with = "Option<String>", extend("format" = "date-time"))]
    pub delivered: Option<Timestamp>,
    /// When it stops working, once it has been replaced.
    #[schemars(with = "Option<String>", extend("format" = "date-time"))]
    pub ends: Option<Timestamp>,
}

impl Delivery {
    /// Gives the time at which a later pair was first in the Secret.
    pub fn replaced(&self, pair: &PairRecord) -> Option<Timestamp> {
        self.pairs.iter().filter(|other| other.issued > pair.issued).find_map(|later| later.delivered)
    }
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "camelCase")]
pub struct Attempt {
    /// When it was made.
    #[schemars(with = "String", extend("format" = "date-time"))]
    pub time: Timestamp,
    /// A digest of this resource as it was then.
    pub edit: String,
    /// A digest of the endpoint and the region.
    pub site: String,
    /// Why the Secret was not written, and what to do.
    pub failure: Option<Failure>,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "camelCase")]
pub struct Failure {
    /// The kind of cause.
    pub cause: FailureCause,
    /// The cause in words.
    pub message: String,
}

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
pub enum FailureCause {
    Forbidden,
    Taken,
    Other,
}
