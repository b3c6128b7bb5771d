//! `bucketpass explain`: one decision, and why.

use std::path::{Path, PathBuf};

use anyhow::{Context, anyhow};
use jiff::Timestamp;
use serde_json::Value;

use super::Output;
use super::sources::{Resources, Sources, compile, narrow, read_value, service_account};
use crate::access::{Principal, PrincipalContext, SimulatedContext, admit_claims, check_origin};
use crate::claims::Claims;
use crate::credentials::Identity;
use crate::files;
use crate::oidc::Token;
use crate::policy::{Explanation, GivenContext, Outcome, PolicySet, Request, SESSION_POLICY, catalog};
use crate::s3::names::assumed_arn;
use crate::text::json;
use crate::text::time::now;

const WITH_A_TOKEN: [&str; 6] = ["role", "policy", "token_file", "service_account", "claims", "claim"];

#[derive(clap::Args)]
#[command(after_help = "With no --manifests and no policy file, the resources are read from the cluster. \
    With none of --role, --policy, --static-key, --workload-key and --anonymous, the claim flow is used. \
    It assumes a request made now over TLS, and checks only the key as it is written.")]
pub struct Args {
    /// Such as s3:GetObject
    #[arg(long)]
    action: String,
    /// An ARN, s3://bucket/key or bucket/key; for a listing, the key is the prefix
    #[arg(long)]
    resource: String,
    /// A role's name or ARN; NAMESPACE/NAME for a team's
    #[arg(long)]
    role: Option<String>,
    /// A Policy's name or a policy file, in place of a role; may repeat
    #[arg(long, value_name = "NAME|FILE")]
    policy: Vec<String>,
    /// A StaticKey's name, in place of a role
    #[arg(long, value_name = "NAME", conflicts_with_all = WITH_A_TOKEN)]
    static_key: Option<String>,
    /// A WorkloadKey, in place of a role
    #[arg(long, value_name = "NAMESPACE/NAME", conflicts_with_all = WITH_A_TOKEN, conflicts_with_all = ["static_key", "anonymous"])]
    workload_key: Option<String>,
    /// An unsigned request, in place of a role
    #[arg(long, conflicts_with_all = WITH_A_TOKEN, conflicts_with_all = ["static_key", "session_policy"])]
    anonymous: bool,
    /// A session policy to narrow with
    #[arg(long, value_name = "FILE")]
    session_policy: Option<PathBuf>,
    /// Take the claims from this JWT, which is not verified
    #[arg(long, value_name = "FILE")]
    token_file: Option<PathBuf>,
    /// Take the claims of this service account's token
    #[arg(long, value_name = "NAMESPACE/NAME", value_parser = service_account, conflicts_with = "token_file")]
    service_account: Option<Claims>,
    /// Take the claims from this JSON or YAML file
    #[arg(long, value_name = "FILE")]
    claims: Option<PathBuf>,
    /// One claim; repeat a name for a list
    #[arg(long, value_name = "NAME=VALUE", value_parser = pair)]
    claim: Vec<(String, String)>,
    /// One condition key, such as aws:SourceIp=192.0.2.1; repeat a key for a list
    #[arg(long, value_name = "KEY=VALUE", value_parser = pair)]
    context: Vec<(String, String)>,
    #[command(flatten)]
    sources: Sources,
    #[command(flatten)]
    output: Output,
}

fn pair(text: &str) -> Result<(String, String), String> {
    text.split_once('=')
        .map(|(name, value)| (name.into(), value.into()))
        .ok_or_else(|| "must look like name=value".into())
}

fn values_of(pairs: &[(String, String)], name: &str) -> Vec<String> {
    pairs.iter().filter(|(given, _)| given == name).map(|(_, value)| value.clone()).collect()
}

fn claims(args: &Args) -> anyhow::Result<Claims> {
    let mut claims = args.service_account.clone().unwrap_or_default();
    if let Some(path) = &args.token_file {
        claims = Token::parse(&files::read_text(path)?)?.claims;
    }
    if let Some(path) = &args.claims {
        claims.0.extend(json::typed::<Claims>(&read_value(path)?).context("--claims must hold an object")?.0);
    }
    for (name, _) in &args.claim {
        let values = values_of(&args.claim, name);
        claims.0.insert(
            name.clone(),
            if let [one] = values.as_slice() { Value::from(one.as_str()) } else { values.into() },
        );
    }
    Ok(claims)
}

fn is_file(name: &str) -> bool {
    name == "-" || Path::new(name).is_file()
}

/// Finds who is asking and with which policies, or why they never get that far.
fn asker(
    args: &Args,
    resources: &Resources,
    now: Timestamp,
) -> anyhow::Result<Result<(Principal, PolicySet), Explanation>> {
    if args.anonymous || args.static_key.is_some() {
        let (principal, rights) = resources.tokenless(args.static_key.as_deref(), now)?;
        return Ok(rights.map(|set| (principal, set)).map_err(|refusal| Explanation::denied(refusal.in_full())));
    }
    if let Some(name) = &args.workload_key {
        return Ok(resources.workload_key(name, now)?.map_err(|refusal| Explanation::refused(&refusal.in_full())));
    }
    let claims = claims(args)?;
    let snapshot = &resources.snapshot;
    if args.policy.is_empty() {
        let role =
            resources.role(args.role.as_deref()).context("name a role with --role, or policies with --policy")?;
        let origin = if args.token_file.is_some() { check_origin(snapshot, &role, &claims) } else { Ok(()) };
        let admitted = origin.and_then(|()| admit_claims(snapshot, &role, &claims, now));
        return Ok(admitted.map_err(|refusal| Explanation::refused(&resources.why_refused(&role, &claims, &refusal))));
    }
    let policy =
        |name: &String| if is_file(name) { compile(name, &read_value(name.as_ref())?) } else { resources.policy(name) };
    let set = PolicySet { granted: args.policy.iter().map(policy).collect::<Result<_, _>>()?, ..PolicySet::default() };
    let text = |name| claims.text(name).unwrap_or_default().to_owned();
    let identity =
        Identity { issuer: text("iss"), subject: text("sub"), claims: claims.clone(), ..Identity::default() };
    Ok(Ok((Principal::simulated(snapshot, identity, ""), set)))
}

pub async fn run(args: &Args) -> anyhow::Result<bool> {
    let action = catalog::action(&args.action).ok_or_else(|| catalog::no_such_action("--action", &args.action))?;
    anyhow::ensure!(args.role.is_none() || args.policy.is_empty(), "give --role or --policy, not both");
    let (resource, prefix) =
        assumed_arn(&action.name, &args.resource).map_err(|cause| anyhow!("--resource: {cause}"))?;
    let only_files =
        args.sources.manifests.is_empty() && !args.policy.is_empty() && args.policy.iter().all(|name| is_file(name));
    let resources = if only_files { Resources::default() } else { args.sources.files_or_cluster().await? };
    let session_policy =
        args.session_policy.as_ref().map(|path| compile(SESSION_POLICY, &read_value(path)?)).transpose()?;

    let mut given = GivenContext::default();
    let now = now();
    if args.anonymous {
        given.assume_unsigned_request(now, true)
    } else {
        given.assume_request(now, true)
    }
    given.set("s3:prefix", prefix.into_iter().collect());
    args.context.iter().for_each(|(key, _)| given.set(key, values_of(&args.context, key)));
    let explanation = match asker(args, &resources, now)? {
        Ok((principal, set)) => {
            let issued = (matches!(principal, Principal::Role(..)) || session_policy.is_some()).then_some(now);
            let keys =
                SimulatedContext { identity: Some(PrincipalContext { principal: &principal, issued }), given: &given };
            let explanation = narrow(set, session_policy)?.explain(&Request::new(&action.name, &resource, &keys));
            resources.unless_read_only(explanation, &action.name, &resource)
        }
        Err(refused) => refused,
    };
    args.output.print(&explanation, || explanation.to_string())?;
    Ok(explanation.decision == Outcome::Allow)
}
