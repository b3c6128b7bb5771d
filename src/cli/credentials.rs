//! `bucketpass credentials` and `bucketpass exec`.

use std::ffi::OsString;
use std::path::PathBuf;
use std::process::Command;

use anyhow::Context;
use http::Method;
use jiff::SignedDuration;
use secrecy::ExposeSecret;
use url::Url;

use super::client::{Profile, request, send};
use super::variables::{self, variable};
use super::{No, Output, say};
use crate::credentials::Credentials;
use crate::files;
use crate::resources::as_role_arn;
use crate::text::time::{Saturating, now, whole_seconds};
use crate::text::xml::Element;

/// SDKs start asking again 15 minutes before the end, so anything shorter is of no use to them.
const RENEW_BEFORE: SignedDuration = SignedDuration::from_mins(20);

#[derive(clap::Args)]
struct Source {
    /// Exchange the token in this file, in place of using the login
    #[arg(long, value_name = "FILE")]
    token_file: Option<PathBuf>,
    /// With --token-file: the address of bucketpass [default: AWS_ENDPOINT_URL_STS, or AWS_ENDPOINT_URL]
    #[arg(long, value_name = "URL", value_parser = crate::server::origin)]
    endpoint: Option<Url>,
    /// With --token-file: the role's name or ARN [default: AWS_ROLE_ARN, or the claim flow]
    #[arg(long, alias = "role-arn")]
    role: Option<String>,
    #[command(flatten)]
    profile: Profile,
}

#[derive(clap::Args)]
pub struct PrintArgs {
    #[command(flatten)]
    source: Source,
    // It prints JSON either way.
    #[command(flatten)]
    _output: Output,
}

#[derive(clap::Args)]
pub struct ExecArgs {
    #[command(flatten)]
    source: Source,
    /// The program and its arguments. Its credentials are not renewed while it runs
    #[arg(last = true, required = true, value_name = "PROGRAM")]
    command: Vec<OsString>,
}

struct Obtained {
    credentials: Credentials,
    endpoint: String,
    region: String,
}

pub async fn exchange(
    endpoint: Url,
    ca: Option<&PathBuf>,
    token: &str,
    role: Option<&str>,
) -> anyhow::Result<Credentials> {
    let arn = role.map(as_role_arn).unwrap_or_default();
    let form = [
        ("Action", "AssumeRoleWithWebIdentity"),
        ("Version", "2011-06-15"),
        ("WebIdentityToken", token.trim()),
        ("RoleArn", &arn),
    ];
    let (status, body) = send(request(Method::POST, endpoint, ca)?.form(&form)).await?;
    let answer = Element::parse(&body).unwrap_or_default();
    if let Some(error) = answer.child("Error") {
        return Err(No(format!(
            "{}: {}",
            error.text_of("Code").unwrap_or_default(),
            error.text_of("Message").unwrap_or_default()
        ))
        .into());
    }
    let read = || {
        let found = answer.child("AssumeRoleWithWebIdentityResult")?.child("Credentials")?;
        Some(Credentials {
            access_key_id: found.text_of("AccessKeyId")?.into(),
            secret_access_key: found.text_of("SecretAccessKey")?.into(),
            session_token: found.text_of("SessionToken")?.into(),
            expiration: found.text_of("Expiration")?.parse().ok()?,
        })
    };
    Ok(read().ok_or_else(|| No(format!("the answer ({status}) is not that of an STS")))?)
}

impl Source {
    async fn obtain(&self, fresh: bool) -> anyhow::Result<Obtained> {
        if let Some(path) = &self.token_file {
            let named = || variables::endpoint("STS")?.parse().ok();
            let url =
                self.endpoint.clone().or_else(named).context("--token-file needs --endpoint, or AWS_ENDPOINT_URL")?;
            let role = self.role.clone().or_else(|| variable("AWS_ROLE_ARN"));
            let endpoint = url.origin().ascii_serialization();
            let credentials =
                exchange(url, self.profile.ca.as_ref(), &files::read_text(path)?, role.as_deref()).await?;
            return Ok(Obtained { credentials, endpoint, region: "us-east-1".into() });
        }
        let mut cached = self.profile.load()?;
        if let Some(role) = self.role.as_ref().filter(|role| as_role_arn(role) != as_role_arn(&cached.login.role)) {
            let (held, flags) = (&cached.login.role, self.profile.flags());
            anyhow::bail!("this login is for role {held}; run `bucketpass login{flags} --role {role}`");
        }
        let credentials = match cached
            .credentials
            .take()
            .filter(|kept| !fresh && whole_seconds(kept.expiration) > now().plus(RENEW_BEFORE))
        {
            Some(kept) => kept,
            None => {
                let renewed: Credentials = self.profile.call(cached.request(Method::POST, "/api/credentials")?).await?;
                cached.credentials = Some(renewed.clone());
                self.profile.save(&cached)?;
                renewed
            }
        };
        Ok(Obtained { credentials, endpoint: cached.login.endpoint, region: cached.login.region })
    }
}

pub async fn print(args: &PrintArgs) -> anyhow::Result<()> {
    #[derive(serde::Serialize)]
    #[serde(rename_all = "PascalCase")]
    struct Process {
        version: u8,
        #[serde(flatten)]
        credentials: Credentials,
    }
    say(&serde_json::to_string(&Process { version: 1, credentials: args.source.obtain(false).await?.credentials })?);
    Ok(())
}

pub async fn exec(args: &ExecArgs) -> anyhow::Result<()> {
    let Obtained { credentials, endpoint, region } = args.source.obtain(true).await?;
    let (program, arguments) = args.command.split_first().context("name a program after --")?;
    let region = std::env::var("AWS_REGION").or_else(|_| std::env::var("AWS_DEFAULT_REGION")).unwrap_or(region);
    let mut command = Command::new(program);
    command.args(arguments).envs([
        ("AWS_ACCESS_KEY_ID", credentials.access_key_id.as_str()),
        ("AWS_SECRET_ACCESS_KEY", credentials.secret_access_key.expose_secret()),
        ("AWS_SESSION_TOKEN", credentials.session_token.expose_secret()),
        ("AWS_CREDENTIAL_EXPIRATION", &credentials.expiration.to_string()),
        ("AWS_ENDPOINT_URL", &endpoint),
        // These win over the general one, in the environment and in a profile.
        ("AWS_ENDPOINT_URL_S3", &endpoint),
        ("AWS_ENDPOINT_URL_STS", &endpoint),
        ("AWS_IGNORE_CONFIGURED_ENDPOINT_URLS", "false"),
        ("AWS_REGION", &region),
        ("AWS_DEFAULT_REGION", &region),
    ]);
    // object_store and s5cmd read these names.
    for name in ["AWS_ENDPOINT", "S3_ENDPOINT_URL"].into_iter().filter(|name| std::env::var_os(name).is_some()) {
        command.env(name, &endpoint);
    }
    // With these, a tool that knows no custom STS would send the token to AWS.
    for name in
        ["AWS_WEB_IDENTITY_TOKEN_FILE", "AWS_ROLE_ARN", "AWS_PROFILE", "AWS_DEFAULT_PROFILE", "AWS_SECURITY_TOKEN"]
    {
        command.env_remove(name);
    }
    let failed = || format!("cannot run {}", program.display());
    #[cfg(unix)]
    return Err(std::os::unix::process::CommandExt::exec(&mut command)).with_context(failed);
    #[cfg(not(unix))]
    std::process::exit(command.status().with_context(failed)?.code().unwrap_or(1));
}
