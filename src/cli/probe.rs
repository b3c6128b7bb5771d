//! `bucketpass probe`: what a store does, and the flags that it needs.

use super::Output;
use crate::server::{StoreKey, open_store, termination};
use crate::store::{Settings, probe};

#[derive(clap::Args)]
#[command(
    after_help = "It makes a few buckets called bucketpass-probe-*, and removes them. The store's key comes from \
    BUCKETPASS_STORE_ACCESS_KEY and BUCKETPASS_STORE_SECRET_KEY, or from the files that their _FILE forms name. \
    Exit 1 means that the enabled guards do not cover the store, and 2 that it could not be probed."
)]
#[command(mut_arg("url", |url| url.required(true).help("The S3 store, such as http://minio.storage:9000")))]
pub struct Args {
    #[command(flatten)]
    store: Settings,
    #[command(flatten)]
    output: Output,
}

pub async fn run(args: &Args) -> anyhow::Result<bool> {
    let store = open_store(&args.store, &StoreKey::from_env()?, false, Default::default())?;
    let report = probe::run(&store, &args.store, termination()?).await?;
    args.output.print(&report, || report.to_string())?;
    Ok(report.covered)
}
