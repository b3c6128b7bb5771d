//! The flags that describe the store.

use std::path::PathBuf;

use url::Url;

use crate::resources::{DEFAULT_REGION, DEFAULT_WORK_BUCKET, StoreKind};
use crate::snapshot::check_work_bucket;

/// What the admin has said about the store.
#[derive(clap::Args, Clone, Debug)]
pub struct Settings {
    /// The default S3 store, such as http://minio.storage:9000
    #[arg(long = "store-url", value_name = "URL")]
    pub url: Option<Url>,
    /// Which store it is. Naming it turns off the guards that it does not need; `bucketpass probe` finds out
    #[arg(long = "store-kind", value_name = "KIND", default_value = "any")]
    pub kind: StoreKind,
    /// The region to sign for at the store
    #[arg(long = "store-region", value_name = "NAME", default_value = DEFAULT_REGION)]
    pub region: String,
    /// PEM certificates to trust for the store, in place of the system's
    #[arg(long = "store-ca", value_name = "FILE", requires = "url")]
    pub ca: Option<PathBuf>,
    /// For a store that accepts no checksums: check them here and do not pass them on
    #[arg(long = "store-no-trailers")]
    pub no_trailers: bool,
    /// The bucket there in which moves keep their journal and markers; no caller can reach it
    #[arg(long = "store-work-bucket", value_name = "NAME", default_value = DEFAULT_WORK_BUCKET, value_parser = work_bucket)]
    pub work_bucket: String,
}

fn work_bucket(text: &str) -> Result<String, &'static str> {
    check_work_bucket(text.trim()).map(|()| text.trim().into())
}
