//! `bucketpass keys`.

use std::path::PathBuf;

use clap::Subcommand;
use http::Method;
use secrecy::ExposeSecret;

use super::client::Profile;
use super::diagnostic::{self, Severity};
use super::sources::read_documents;
use super::{No, Output, check, tell};
use crate::replica::{KeyInfo, KeyRequest, NewKey};
use crate::text::time::DurationText;

#[derive(clap::Args)]
pub struct Common {
    #[command(flatten)]
    profile: Profile,
    #[command(flatten)]
    output: Output,
}

#[derive(Subcommand)]
pub enum Command {
    /// Create a key in the role of your login. Its secret is shown once
    Create {
        /// What the key is for
        name: String,
        /// Such as 30d [default: the longest that the role allows]
        #[arg(long, value_name = "DURATION")]
        expires: Option<DurationText>,
        /// A policy that narrows the key, as JSON or YAML
        #[arg(long, value_name = "FILE")]
        policy: Option<PathBuf>,
        #[command(flatten)]
        common: Common,
    },
    /// List your keys
    List(Common),
    /// End one of your keys
    Revoke {
        /// Its access key id
        id: String,
        #[command(flatten)]
        common: Common,
    },
}

fn table(keys: &[KeyInfo]) -> String {
    if keys.is_empty() {
        return "You have no access keys.".into();
    }
    let width = keys.iter().map(|key| key.role.len()).max().unwrap_or_default().max(4);
    let row = |id: &str, expires: &str, role: &str, name: &str| format!("{id:20}  {expires:20}  {role:width$}  {name}");
    let rows = keys.iter().map(|key| {
        let problem = key.problem.as_ref().map(|problem| format!(" (not working: {problem})")).unwrap_or_default();
        row(&key.access_key_id, &key.expires.to_string(), &key.role, &format!("{}{problem}", key.name))
    });
    [row("ACCESS KEY ID", "EXPIRES", "ROLE", "NAME")].into_iter().chain(rows).collect::<Vec<_>>().join("\n")
}

/// Tells what `check` would, since a key with a misspelt action is made all the same.
fn read_policy(path: PathBuf) -> anyhow::Result<String> {
    let documents = read_documents(std::slice::from_ref(&path), None)?;
    let found: Vec<_> =
        documents.iter().flat_map(|document| check::text_diagnostics(document, &Default::default())).collect();
    if !found.is_empty() {
        tell(diagnostic::render(&found).trim_end());
    }
    let is_valid = found.iter().all(|diagnostic| diagnostic.severity != Severity::Error);
    match documents.as_slice() {
        [document] if is_valid => {
            Ok(document.bare_policy().map_or(&document.parsed.value, |(_, policy)| policy).to_string())
        }
        _ => Err(No(format!("{} is not one valid policy", path.display())).into()),
    }
}

pub async fn run(command: Command) -> anyhow::Result<()> {
    match command {
        Command::Create { name, expires, policy, common } => {
            let policy = policy.map(read_policy).transpose()?;
            let request = common.profile.load()?.request(Method::POST, "/api/keys")?;
            let key: NewKey =
                common.profile.call(request.json(&KeyRequest { name, lifetime: expires, policy })).await?;
            tell(&format!("It expires at {}. Its secret is not shown again.", key.info.expires));
            common.output.print(&key, || {
                format!(
                    "AWS_ACCESS_KEY_ID={}\nAWS_SECRET_ACCESS_KEY={}",
                    key.info.access_key_id,
                    key.secret_access_key.expose_secret()
                )
            })
        }
        Command::List(common) => {
            let keys: Vec<KeyInfo> =
                common.profile.call(common.profile.load()?.request(Method::GET, "/api/keys")?).await?;
            common.output.print(&keys, || table(&keys))
        }
        Command::Revoke { id, common } => {
            let path = format!("/api/keys/{}", crate::message::query::encode(&id));
            common.profile.call::<()>(common.profile.load()?.request(Method::DELETE, &path)?).await?;
            common.output.print(&serde_json::json!({"revoked": id}), || format!("Revoked {id}."))
        }
    }
}
