//! `bucketpass audit`: questions to the audit trail.

mod bucket;
mod common;
mod search;
mod source;
mod usage;

#[derive(clap::Subcommand)]
pub enum Command {
    /// Find who read a file, what someone did, or what was refused
    Search(search::Args),
    /// Add up requests, denials and bytes
    Usage(usage::Args),
}

pub async fn run(command: &Command) -> anyhow::Result<bool> {
    match command {
        Command::Search(args) => search::run(args).await,
        Command::Usage(args) => usage::run(args).await,
    }
}
