//! The terminal's login, cached in a 0600 file, and its calls to the console.

use std::path::PathBuf;
use std::time::Duration;

use anyhow::{Context, anyhow};
use http::{Method, StatusCode};
use reqwest::RequestBuilder;
use secrecy::ExposeSecret;
use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};
use url::Url;

use super::No;
use crate::console::api::{ErrorBody, LoggedIn};
use crate::credentials::Credentials;
use crate::files;
use crate::net::tls;
use crate::text::causes;

const CACHE_VERSION: u32 = 1;
const DEFAULT_PROFILE: &str = "default";

#[derive(clap::Args)]
pub struct Profile {
    /// Which login to use, when you keep several
    #[arg(long, default_value = DEFAULT_PROFILE, value_name = "NAME", value_parser = plain_name)]
    pub profile: String,
    /// Where logins are kept [default: ~/.cache/bucketpass]
    #[arg(long, value_name = "DIR")]
    pub cache_dir: Option<PathBuf>,
    /// PEM certificates to trust for bucketpass, in place of the system's
    #[arg(long, value_name = "FILE")]
    pub ca: Option<PathBuf>,
}

fn plain_name(text: &str) -> Result<String, String> {
    let is_plain = !text.is_empty() && text.chars().all(|c| c.is_ascii_alphanumeric() || "-_".contains(c));
    if is_plain { Ok(text.into()) } else { Err("may hold only letters, digits, - and _".into()) }
}

#[derive(Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
pub struct Cached {
    version: u32,
    pub console_url: String,
    pub ca: Option<PathBuf>,
    #[serde(flatten)]
    pub login: LoggedIn,
    pub credentials: Option<Credentials>,
}

impl Cached {
    pub fn new(console_url: &Url, ca: Option<PathBuf>, login: LoggedIn) -> Self {
        Self { version: CACHE_VERSION, console_url: console_url.to_string(), ca, login, credentials: None }
    }

    pub fn request(&self, method: Method, path: &str) -> anyhow::Result<RequestBuilder> {
        let url = Url::parse(&self.console_url)?.join(path)?;
        Ok(request(method, url, self.ca.as_ref())?.bearer_auth(self.login.login.expose_secret()))
    }
}

impl Profile {
    fn folder(&self) -> anyhow::Result<PathBuf> {
        let home = || {
            std::env::var_os("XDG_CACHE_HOME")
                .map(PathBuf::from)
                .filter(|path| path.is_absolute())
                .or_else(|| Some(std::env::home_dir()?.join(".cache")))
        };
        self.cache_dir
            .clone()
            .or_else(|| Some(home()?.join("bucketpass")))
            .context("there is no home folder; set --cache-dir")
    }

    fn file(&self) -> anyhow::Result<PathBuf> {
        Ok(self.folder()?.join(format!("{}.json", self.profile)))
    }

    /// Gives the flags that another command needs in order to use the same login.
    pub fn flags(&self) -> String {
        let mut flags = String::new();
        if self.profile != DEFAULT_PROFILE {
            flags += &format!(" --profile {}", self.profile);
        }
        if let Some(folder) = self.cache_dir.as_ref().and_then(|folder| std::path::absolute(folder).ok()) {
            flags += &format!(" --cache-dir {}", shlex::try_quote(&folder.to_string_lossy()).unwrap_or_default());
        }
        flags
    }

    /// Gives the profile's name in `~/.aws/config`.
    pub fn aws_name(&self) -> String {
        if self.profile == DEFAULT_PROFILE { "bucketpass".into() } else { format!("bucketpass-{}", self.profile) }
    }

    /// Removes the login, and returns whether there was one.
    pub fn remove(&self) -> anyhow::Result<bool> {
        let path = self.file()?;
        match std::fs::remove_file(&path) {
            Err(error) if error.kind() == std::io::ErrorKind::NotFound => Ok(false),
            removed => removed.map(|()| true).with_context(|| format!("cannot remove {}", path.display())),
        }
    }

    pub fn load(&self) -> anyhow::Result<Cached> {
        let path = self.file()?;
        if !path.exists() {
            return Err(
                No(format!("you are not logged in; run `bucketpass login --console-url URL{}`", self.flags())).into()
            );
        }
        let cached = serde_json::from_slice::<Cached>(&files::read(&path)?)
            .ok()
            .filter(|cached| cached.version == CACHE_VERSION);
        let cached = cached.ok_or_else(|| {
            No(format!(
                "{} is damaged or from a newer bucketpass; run `bucketpass login{}`",
                path.display(),
                self.flags()
            ))
        })?;
        Ok(Cached { ca: self.ca.clone().or(cached.ca), ..cached })
    }

    pub fn save(&self, cached: &Cached) -> anyhow::Result<()> {
        let folder = self.folder()?;
        let json = serde_json::to_vec_pretty(cached)?;
        let path = self.file()?;
        files::create_private_folder(&folder)
            .and_then(|()| files::write_private(&path, &json))
            .with_context(|| format!("cannot write {}", path.display()))
    }
}

pub fn request(method: Method, url: Url, ca: Option<&PathBuf>) -> anyhow::Result<RequestBuilder> {
    let pem = ca.map(|path| files::read_text(path)).transpose()?;
    let client = tls::http_client(&url, pem.as_deref()).map_err(|cause| anyhow!("--ca {cause}"))?;
    Ok(client.request(method, url).timeout(Duration::from_secs(30)))
}

pub async fn send(request: RequestBuilder) -> anyhow::Result<(StatusCode, bytes::Bytes)> {
    let failed = |error: reqwest::Error| No(causes(&error));
    let response = request.send().await.map_err(failed)?;
    Ok((response.status(), response.bytes().await.map_err(failed)?))
}

impl Profile {
    /// Calls the console. If the login has ended, the error says how to log this profile in again.
    pub async fn call<T: DeserializeOwned>(&self, request: RequestBuilder) -> anyhow::Result<T> {
        let (status, body) = send(request).await?;
        let message = match (serde_json::from_slice::<ErrorBody>(&body), serde_json::from_slice(&body)) {
            (Ok(body), _) if status == StatusCode::UNAUTHORIZED => {
                format!("{}; run `bucketpass login{}`", body.error, self.flags())
            }
            (Ok(body), _) => body.error,
            (_, Ok(answer)) if status.is_success() => return Ok(answer),
            _ => format!("the answer ({status}) is not that of a bucketpass console"),
        };
        Err(No(message).into())
    }
}
