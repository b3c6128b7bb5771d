//! The command line. Exit 0 means yes, 1 means no, and 2 means a usage error.

mod absent;
mod account;
mod analysed;
mod audit;
mod cases;
mod check;
mod client;
mod credentials;
mod demo;
mod diagnostic;
mod diff;
mod explain;
mod health;
mod import;
mod keys;
mod logging;
mod login;
mod mismatch;
mod probe;
mod source_document;
mod sources;
mod token;
mod unrendered;
mod variables;
mod who_can;
mod whole_cluster;

use std::io::Write;
use std::path::PathBuf;
use std::process::ExitCode;

use clap::builder::BoolishValueParser;
use clap::{ArgAction, CommandFactory, FromArgMatches, Parser, Subcommand, ValueEnum};
use serde::Serialize;

use crate::credentials::Rotation;
use crate::operator::{self, Cluster};
use crate::resources::{Kind, crd};
use crate::server::{self, Server, StoreKey};
use crate::standalone::StateDir;
use crate::text::{printable, yaml};

#[derive(Parser)]
#[command(name = "bucketpass", version, about, max_term_width = 110)]
#[command(
    after_help = "Every flag is also BUCKETPASS_<FLAG>. Exit 0 means yes, 1 means no, and 2 means a usage error."
)]
pub struct Cli {
    #[command(subcommand)]
    command: Command,
}

#[derive(Subcommand)]
enum Command {
    /// Run the operator, the STS, the gateway and the console
    Serve(Box<server::Options>),
    /// Try it all on this machine, with a built-in issuer and store
    Demo(demo::Options),
    /// Try a store in scratch buckets, and say which flags it needs
    Probe(probe::Args),
    /// Say whether the replicas are serving, and the store accepts their key
    Health(health::Args),
    /// Give the operator's verdicts on manifests and policy files, offline
    #[command(after_long_help = include_str!("help/check.txt"))]
    Check(check::Args),
    /// Decide one request, and say why
    Explain(explain::Args),
    /// Run a file of expected decisions
    #[command(after_long_help = include_str!("help/test.txt"))]
    Test(cases::Args),
    /// Say what a change to the manifests grants, and what it takes away
    #[command(after_long_help = include_str!("help/diff.txt"))]
    Diff(diff::Args),
    /// List everyone who could be allowed an action on a resource
    #[command(after_long_help = include_str!("help/who-can.txt"))]
    WhoCan(who_can::Args),
    /// Answer questions from the audit trail
    #[command(subcommand)]
    Audit(audit::Command),
    /// Decode a JWT, and say which roles and policies it would get
    Token(token::Args),
    /// Log in through the browser
    Login(login::Args),
    /// Forget the login on this machine
    Logout(account::Args),
    /// Say who you are logged in as, and with which role and policies
    Whoami(account::Args),
    /// Print credentials for AWS's credential_process
    Credentials(credentials::PrintArgs),
    /// Run a program with credentials in its environment
    Exec(credentials::ExecArgs),
    /// Manage your own access keys
    #[command(subcommand)]
    Keys(keys::Command),
    /// Write manifests from another system's settings
    #[command(subcommand)]
    Import(import::Command),
    /// Print the CustomResourceDefinitions
    Crds(Output),
    /// Manage the key ring that seals sessions and access keys
    #[command(subcommand)]
    Keyring(Keyring),
    /// Print a completion script for a shell
    Completions { shell: clap_complete::Shell },
}

#[derive(Subcommand)]
enum Keyring {
    /// Start sealing with a new key. By itself this ends no session and no access key
    Rotate {
        /// The installation's namespace [default: the kubeconfig's]
        #[arg(long, short, value_name = "NAME")]
        namespace: Option<String>,
        /// The state folder of a server that runs without Kubernetes
        #[arg(long, value_name = "DIR")]
        state_dir: Option<PathBuf>,
        /// After a leak: end every session and login
        #[arg(long)]
        end_sessions: bool,
        /// After a leak of the access keys' Secrets too: end those as well, for good
        #[arg(long, requires = "end_sessions")]
        end_access_keys: bool,
        #[command(flatten)]
        output: Output,
    },
}

#[derive(Clone, Copy, PartialEq, ValueEnum)]
enum Format {
    Text,
    Json,
}

#[derive(clap::Args, Clone, Copy)]
struct Output {
    /// The form of the output
    #[arg(long = "output", short = 'o', value_name = "FORMAT", default_value = "text")]
    format: Format,
}

impl Output {
    fn print(self, json: &impl Serialize, text: impl FnOnce() -> String) -> anyhow::Result<()> {
        match self.format {
            Format::Json => say(&serde_json::to_string(json)?),
            Format::Text => say(&text()),
        }
        Ok(())
    }
}

/// Prints a line. A reader that has gone away, as `head` does, is no error.
fn say(text: &str) {
    if !text.is_empty() {
        let _ = writeln!(std::io::stdout(), "{}", printable(text));
    }
}

fn tell(text: &str) {
    let _ = writeln!(std::io::stderr(), "{}", printable(text));
}

/// The call was right and the answer is no, such as a server's refusal.
#[derive(Debug, thiserror::Error)]
#[error("{0}")]
struct No(String);

fn with_environment(command: clap::Command) -> clap::Command {
    let command = command.mut_args(|arg| {
        let Some(name) = arg.get_long().map(|long| format!("BUCKETPASS_{}", long.to_uppercase().replace('-', "_")))
        else {
            return arg;
        };
        let arg = arg.env(name).hide_env(true);
        if matches!(arg.get_action(), ArgAction::SetTrue) { arg.value_parser(BoolishValueParser::new()) } else { arg }
    });
    command.mut_subcommands(with_environment)
}

/// Takes a file through the offline commands' search for unfilled templates.
#[cfg(feature = "internals")]
pub fn find_placeholders(bytes: &[u8]) {
    for document in source_document::SourceDocument::all_in("input".as_ref(), bytes, None) {
        unrendered::placeholders(&document);
    }
}

/// Runs the `bucketpass` command with this process's arguments.
pub fn main() -> ExitCode {
    let matches = with_environment(Cli::command()).get_matches();
    let cli = Cli::from_arg_matches(&matches).unwrap_or_else(|error| error.exit());
    let _ = rustls::crypto::aws_lc_rs::default_provider().install_default();
    let outcome = tokio::runtime::Builder::new_multi_thread()
        .worker_threads(2)
        .enable_all()
        .build()
        .map_err(Into::into)
        .and_then(|runtime| {
            let outcome = runtime.block_on(run(cli.command));
            // A read of standard input may still be waiting.
            runtime.shutdown_background();
            outcome
        });
    match outcome {
        Ok(yes) => ExitCode::from(u8::from(!yes)),
        Err(error) => {
            tell(&format!("error: {error:#}"));
            ExitCode::from(if error.is::<No>() { 1 } else { 2 })
        }
    }
}

async fn run(command: Command) -> anyhow::Result<bool> {
    match command {
        Command::Check(args) => return check::run(&args),
        Command::Probe(args) => return probe::run(&args).await,
        Command::Health(args) => return health::run(&args).await,
        Command::Explain(args) => return explain::run(&args).await,
        Command::Test(args) => return cases::run(&args),
        Command::Diff(args) => return diff::run(&args),
        Command::WhoCan(args) => return who_can::run(&args).await,
        Command::Audit(command) => return audit::run(&command),
        Command::Token(args) => return token::run(&args).await,
        Command::Import(command) => return import::run(&command),
        Command::Serve(options) => {
            let _logging = logging::Logging::start(tracing::Level::INFO);
            let termination = server::termination()?;
            let key = options.store.url.is_some().then(StoreKey::from_env).transpose()?;
            let server = Server::start(*options, key).await?;
            termination.await;
            server.drain().await;
        }
        Command::Demo(options) => demo::run(&options).await?,
        Command::Login(args) => login::run(&args).await?,
        Command::Logout(args) => account::logout(&args)?,
        Command::Whoami(args) => account::whoami(&args).await?,
        Command::Credentials(args) => credentials::print(&args).await?,
        Command::Exec(args) => credentials::exec(&args).await?,
        Command::Keys(command) => keys::run(command).await?,
        Command::Crds(output) => {
            let definitions = Kind::ALL.map(crd::definition);
            let documents = definitions.iter().map(yaml::write).collect::<Result<Vec<_>, _>>()?;
            output.print(&serde_json::json!({"apiVersion": "v1", "kind": "List", "items": definitions}), || {
                documents.join("---\n").trim_end().into()
            })?;
        }
        Command::Keyring(Keyring::Rotate { namespace, state_dir, end_sessions, end_access_keys, output }) => {
            let (ends, effect) = match (end_sessions, end_access_keys) {
                (true, true) => (Rotation::SessionsAndAccessKeys, "Every session, login and access key has ended."),
                (true, false) => (Rotation::Sessions, "Every session and login has ended. Access keys still work."),
                _ => (Rotation::Nothing, "Sessions and access keys still work."),
            };
            let id = match state_dir {
                Some(path) => StateDir::new(&path).rotate_ring(ends)?,
                None => operator::rotate_ring(&Cluster::connect(namespace.as_deref()).await?, ends).await?,
            };
            output.print(&serde_json::json!({"keyId": id}), || {
                format!("Key {id} now encrypts new credentials. {effect}")
            })?;
        }
        Command::Completions { shell } => {
            let mut script = Vec::new();
            clap_complete::generate(shell, &mut Cli::command(), "bucketpass", &mut script);
            let _ = std::io::stdout().write_all(&script);
        }
    }
    Ok(true)
}
