//! `bucketpass whoami` and `bucketpass logout`.

use http::Method;

use super::Output;
use super::client::Profile;
use crate::console::api::LoginInfo;

#[derive(clap::Args)]
pub struct Args {
    #[command(flatten)]
    profile: Profile,
    #[command(flatten)]
    output: Output,
}

/// Asks the server, since a revocation or an edit may have ended what the cache still holds.
pub async fn whoami(args: &Args) -> anyhow::Result<()> {
    let login: LoginInfo = args.profile.call(args.profile.load()?.request(Method::GET, "/api/login")?).await?;
    args.output.print(&login, || {
        let rows = [
            ("user", &login.user),
            ("subject", &login.subject),
            ("provider", &login.provider),
            ("role", &login.role),
            ("policies", &login.policies.join(", ")),
            ("expires", &login.expires.to_string()),
            ("endpoint", &login.endpoint),
        ];
        rows.map(|(name, value)| format!("{name:10}{}", value.replace('\n', "\\n"))).join("\n")
    })
}

pub fn logout(args: &Args) -> anyhow::Result<()> {
    let removed = args.profile.remove()?;
    args.output.print(&serde_json::json!({"profile": args.profile.profile, "removed": removed}), || {
        if removed {
            "Logged out on this machine. Credentials that a program already holds work until they expire.".into()
        } else {
            "You were not logged in.".into()
        }
    })
}
