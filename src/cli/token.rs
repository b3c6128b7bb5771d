//! `bucketpass token`: what a JWT holds, and what it would get.

use std::fmt::Write;
use std::path::Path;

use serde::Serialize;

use super::mismatch::{Mismatch, in_full, mismatches};
use super::sources::Sources;
use super::{Output, tell};
use crate::access::{AccessError, admit, check_origin, identify, provider_of};
use crate::files;
use crate::oidc::Token;
use crate::snapshot::{Snapshot, role_arn};
use crate::text::time::now;

#[derive(clap::Args)]
#[command(after_help = "The token is sent nowhere, and its signature is not checked. \
    With no --manifests, the resources are read from the cluster. For an issuer, audience, trust rule or grant that the \
    token does not match, it shows the expected and the actual value, which JSON has as `mismatches`.")]
pub struct Args {
    /// A file that holds the token, - for standard input, or the token itself
    #[arg(default_value = "-", value_name = "FILE")]
    token: String,
    #[command(flatten)]
    sources: Sources,
    #[command(flatten)]
    output: Output,
}

#[derive(Serialize)]
#[serde(rename_all = "camelCase")]
struct Outcome {
    role: String,
    role_arn: String,
    admitted: bool,
    policies: Vec<String>,
    reason: Option<String>,
    mismatches: Vec<Mismatch>,
}

fn policies(snapshot: &Snapshot, role: &str, text: &str) -> Result<Vec<String>, AccessError> {
    let (name, provider) = provider_of(snapshot, role)?;
    let token = Token::parse(text)?;
    token.algorithm()?;
    let issuer = provider.spec.issuer.as_deref().or(token.claims.text("iss")).unwrap_or_default().to_owned();
    token.check_issuer(&issuer, &provider.spec.extra_issuers)?;
    check_origin(snapshot, role, &token.claims)?;
    Ok(admit(snapshot, &identify(name, provider, token, issuer, None, now())?, role)?.policy_names())
}

pub async fn run(args: &Args) -> anyhow::Result<bool> {
    // A signed token has three parts, and an encrypted one has five.
    let is_token = [3, 5].contains(&args.token.split('.').count())
        && args.token.len() > 60
        && !Path::new(&args.token).exists()
        && !args.token.contains('/');
    let text = if is_token { args.token.clone() } else { files::read_text(args.token.as_ref())? };
    let token = Token::parse(&text)?;
    let snapshot = match args.sources.files_or_cluster().await {
        Err(error) if args.sources.manifests.is_empty() => {
            tell(&format!("note: no roles were tried: {error:#}"));
            Snapshot::default()
        }
        resources => resources?.snapshot,
    };
    let outcome = |role: String| {
        let policies = policies(&snapshot, &role, &text);
        let mismatches = mismatches(&snapshot, &role, &token.claims);
        let reason = policies.as_ref().err().map(|refusal| in_full(refusal, &mismatches));
        Outcome {
            role_arn: role_arn(&role),
            role,
            admitted: policies.is_ok(),
            policies: policies.unwrap_or_default(),
            reason,
            mismatches,
        }
    };
    let roles: Vec<Outcome> = {
        let of_teams = snapshot.team_role_names(|namespace, delegation| delegation.admits(namespace, &token.claims));
        snapshot.role_names().chain(of_teams).map(outcome).collect()
    };
    args.output.print(&serde_json::json!({"header": token.header, "claims": token.claims, "roles": roles}), || {
        let mut text =
            format!("header {}\nclaims {:#}\n\n", serde_json::json!(token.header), serde_json::json!(token.claims));
        for outcome in &roles {
            let _ = match &outcome.reason {
                None => writeln!(text, "yes  {}: {}", outcome.role_arn, outcome.policies.join(", "))
                    .and_then(|()| outcome.mismatches.iter().try_for_each(|grant| writeln!(text, "       {grant}"))),
                Some(reason) => writeln!(text, "no   {}: {reason}", outcome.role_arn),
            };
        }
        text + "The signature was not checked, and neither UserInfo nor TokenReview was asked."
    })?;
    Ok(roles.iter().any(|outcome| outcome.admitted))
}
