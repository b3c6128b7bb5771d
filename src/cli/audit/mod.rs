//! `bucketpass audit`: questions to the audit trail.

mod bucket;
mod common;
mod search;
mod source;
mod suggest;
mod traffic;
mod unused;
mod usage;

pub use self::common::inert_json;
pub use self::traffic::{Report, TrafficArgs};

#[derive(clap::Subcommand)]
pub enum Command {
    /// Find who read a file, what someone did, or what was refused
    #[command(after_long_help = include_str!("../help/audit-search.txt"))]
    Search(search::Args),
    /// Add up requests, denials and bytes
    #[command(after_long_help = include_str!("../help/audit-usage.txt"))]
    Usage(usage::Args),
    /// List the roles, keys, Policies and statements that no request needed
    #[command(after_long_help = include_str!("../help/audit-unused.txt"))]
    Unused(unused::Args),
    /// Print a role's Policies, narrowed to what was used
    #[command(after_long_help = include_str!("../help/audit-suggest.txt"))]
    Suggest(suggest::Args),
}

pub fn run(command: &Command) -> anyhow::Result<bool> {
    match command {
        Command::Search(args) => search::run(args),
        Command::Usage(args) => usage::run(args),
        Command::Unused(args) => unused::run(args),
        Command::Suggest(args) => suggest::run(args),
    }
}
