use schemars::JsonSchema;
use serde::Deserialize;

use super::{CaBundle, PairRef};

/// This store serves the buckets that no Bucket names. It is that of the `--store-*` flags, or else a Store.
pub const DEFAULT_STORE: &str = "default";
pub const DEFAULT_REGION: &str = "us-east-1";
pub const DEFAULT_WORK_BUCKET: &str = "bucketpass-work";

/// An S3 store behind the gateway. A Bucket sends a bucket's requests to it.
#[derive(Clone, Debug, Deserialize, JsonSchema)]
#[serde(rename_all = "camelCase", deny_unknown_fields)]
pub struct StoreSpec {
    /// Its address, such as `http://garage.storage:3900`, with no path.
    #[schemars(length(min = 1, max = 300))]
    pub url: String,
    /// Which store it is. Naming it turns off the guards that it does not need; `bucketpass probe` finds out.
    /// Default `any`.
    #[serde(default)]
    pub kind: StoreKind,
    /// The region to sign for. Default `us-east-1`.
    #[schemars(length(min = 1, max = 64))]
    pub region: Option<String>,
    /// The Secret in this namespace that holds the gateway's key for it. Only Stores may name that Secret.
    pub secret_ref: PairRef,
    /// The certificate authorities to trust for an https store, in place of the system's.
    pub ca_bundle: Option<CaBundle>,
    /// False for a store that accepts no checksums. Default true.
    pub trailers: Option<bool>,
    /// Lets policies allow bucket policies, websites and ACLs there, which outlive any revocation.
    #[serde(default)]
    pub allow_grants: bool,
    /// The bucket there in which moves keep their journal and markers. No caller can reach it, and only a move creates
    /// it. Default `bucketpass-work`.
    #[schemars(length(min = 3, max = 63))]
    pub work_bucket: Option<String>,
}

impl StoreSpec {
    pub fn work_bucket(&self) -> &str {
        self.work_bucket.as_deref().unwrap_or(DEFAULT_WORK_BUCKET)
    }

    pub fn region(&self) -> &str {
        self.region.as_deref().unwrap_or(DEFAULT_REGION)
    }
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Deserialize, JsonSchema, clap::ValueEnum)]
#[serde(rename_all = "lowercase")]
pub enum StoreKind {
    #[default]
    Any,
    Seaweedfs,
    Minio,
    Ceph,
    Versitygw,
    Garage,
    Rustfs,
    Aws,
}
