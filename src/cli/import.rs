//! `bucketpass import` turns another system's configuration into manifests.

use std::io::Write;
use std::path::PathBuf;

use anyhow::anyhow;
use clap::Subcommand;

use super::{Format, Output, tell};
use crate::files;
use crate::minio::Deployment;
use crate::text::yaml;

#[derive(Subcommand)]
pub enum Command {
    /// Turn MinIO's OpenID settings and policies into manifests (standard output) and a report (standard error)
    #[command(after_long_help = include_str!("help/import-minio.txt"))]
    Minio {
        /// Environment files, scripts, Tenants, chart values, Secrets, Compose files, `mc admin config export` output,
        /// policy JSON files, an IAM export, or folders of them
        #[arg(required = true, value_name = "PATH")]
        paths: Vec<PathBuf>,
        /// Also write the client secrets and key pairs, as Secrets. Keep that output out of Git
        #[arg(long)]
        with_secrets: bool,
        /// Also write a Bucket for each bucket of a bucket export, with its versioning, lifecycle and lock
        #[arg(long)]
        buckets: bool,
        #[command(flatten)]
        output: Output,
    },
}

pub fn run(Command::Minio { paths, with_secrets, buckets, output }: &Command) -> anyhow::Result<bool> {
    let mut deployment = Deployment::new(*buckets);
    // A folder's `.env` is hidden, and is just what is wanted here.
    let hidden = paths.iter().map(|path| path.join(".env")).filter(|path| path.is_file());
    for path in files::expand(paths, |_| true)?.into_iter().chain(hidden) {
        deployment
            .read(&path, &files::read(&path)?, paths.contains(&path))
            .map_err(|cause| anyhow!("{}: {cause}", path.display()))?;
    }
    let (manifests, report) =
        deployment.convert(*with_secrets, crate::text::time::now()).map_err(anyhow::Error::msg)?;
    anyhow::ensure!(!manifests.is_empty(), "found no enabled OpenID configuration and no policy\n\n{report}");
    if output.format == Format::Json {
        output.print(&serde_json::json!({"apiVersion": "v1", "kind": "List", "items": manifests}), String::new)?;
        tell(&serde_json::to_string(&report)?);
    } else {
        let documents = manifests.iter().map(yaml::write).collect::<Result<Vec<_>, _>>()?;
        std::io::stdout().write_all(documents.join("---\n").as_bytes())?;
        tell(report.to_string().trim_end());
    }
    Ok(report.errors.is_empty())
}
