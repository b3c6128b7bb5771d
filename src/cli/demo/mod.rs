//! `bucketpass demo`: the real server, with a built-in issuer and a folder for a store, all on loopback.

mod history;
mod issuer;
mod samples;
mod store;

use std::net::SocketAddr;

use anyhow::{Context, ensure};
use clap::Parser;
use http::{HeaderMap, Method};
use secrecy::ExposeSecret;
use tokio::net::TcpListener;
use url::Url;

use super::credentials::exchange;
use super::logging::Logging;
use super::say;
use crate::credentials::{Credentials, random_text};
use crate::server::{self, Server, Setting, StoreKey};
use crate::signature::v4::{Secret, Signer, sha256_hex};
use crate::snapshot::role_arn;
use crate::text::time::{Saturating, days, now};
use crate::text::xml::Element;

const BUCKET: &str = "demo";
const TRAIL_BUCKET: &str = "demo-audit";

#[derive(clap::Args)]
pub struct Options {
    /// Walk through the steps, then exit
    #[arg(long)]
    once: bool,
    /// For S3 and the STS [default: 127.0.0.1:9000, or a free port]
    #[arg(long, value_name = "ADDR:PORT")]
    listen: Option<SocketAddr>,
    /// For the console [default: 127.0.0.1:9001, or a free port]
    #[arg(long, value_name = "ADDR:PORT")]
    console_listen: Option<SocketAddr>,
    /// For /healthz, /readyz, /storez and /metrics [default: 127.0.0.1:9090, or a free port]
    #[arg(long, value_name = "ADDR:PORT")]
    admin_listen: Option<SocketAddr>,
}

async fn serve(router: impl FnOnce(&str) -> anyhow::Result<axum::Router>) -> anyhow::Result<String> {
    let listener = TcpListener::bind("127.0.0.1:0").await.context("cannot listen on loopback")?;
    let url = format!("http://{}", listener.local_addr()?);
    tokio::spawn(axum::serve(listener, router(&url)?).into_future());
    Ok(url)
}

pub async fn run(options: &Options) -> anyhow::Result<()> {
    let folder = tempfile::Builder::new().prefix("bucketpass-demo-").tempdir()?;
    let termination = server::termination()?;
    // It ends before the folder is removed, which the server would report as an error.
    let _logging = Logging::start(tracing::Level::WARN);
    let path = |name: &str| folder.path().join(name).display().to_string();
    let keys = issuer::Keys::generate()?;
    let store_secret = random_text()?;
    let issuer = serve(|url| Ok(issuer::router(url, keys.clone()))).await?;
    let store = serve(|_| store::router(path("store").into(), store_secret.as_str().into())).await?;
    std::fs::create_dir(path("manifests"))?;
    let values = [("ISSUER", issuer.clone()), ("RANDOM", random_text()?), ("SOON", now().plus(days(9)).to_string())];
    let manifests = include_str!("manifests.yaml").to_owned();
    std::fs::write(
        path("manifests/demo.yaml"),
        values.iter().fold(manifests, |text, (name, value)| text.replace(name, value)),
    )?;
    let token = keys.token(&issuer, &issuer::USERS[0], None)?;
    crate::files::write_private(path("alice.jwt").as_ref(), token.as_bytes())?;

    let mut flags = vec!["demo".into(), "--store-no-trailers".into(), format!("--store-url={store}")];
    flags.extend([format!("--audit-bucket={TRAIL_BUCKET}"), "--audit-interval=2s".into(), "--audit-context".into()]);
    flags.extend(
        [("manifests", "manifests"), ("state-dir", "state"), ("audit-log", "audit.jsonl")]
            .map(|(flag, name)| format!("--{flag}={}", path(name))),
    );
    for (flag, given, port) in [
        ("listen", options.listen, 9000),
        ("console-listen", options.console_listen, 9001),
        ("admin-listen", options.admin_listen, 9090),
    ] {
        let is_free = !options.once && std::net::TcpListener::bind(("127.0.0.1", port)).is_ok();
        let address = given.unwrap_or(([127, 0, 0, 1], if is_free { port } else { 0 }).into());
        ensure!(address.ip().is_loopback(), "--{flag} must be on loopback: anyone can log in to the demo");
        flags.push(format!("--{flag}={address}"));
    }
    let key = StoreKey { id: Setting::Value("demo".into()), secret: Setting::Value(store_secret.into()) };
    let server = Server::start(server::Options::try_parse_from(flags)?, Some(key)).await?;
    let endpoint = server.public_url.origin().ascii_serialization();
    let credentials = walk_through(&server.public_url, &token).await?;
    say(&format!(
        "\nTo use the AWS CLI as alice{}:\n\n  export AWS_ENDPOINT_URL={endpoint} AWS_REGION=us-east-1 AWS_DEFAULT_REGION=us-east-1\n  \
         export AWS_ACCESS_KEY_ID={}\n  \
         export AWS_SECRET_ACCESS_KEY={}\n  export AWS_SESSION_TOKEN={}\n  aws --endpoint-url {endpoint} s3 ls s3://{BUCKET}/alice/",
        if options.once { ", run the demo without --once and paste what it prints" } else { "" },
        credentials.access_key_id,
        credentials.secret_access_key.expose_secret(),
        credentials.session_token.expose_secret(),
    ));
    if !options.once {
        let console = server.console_url.origin().ascii_serialization();
        let manifests = path("manifests/demo.yaml");
        let audit = path("audit.jsonl");
        say(&format!(
            "\nConsole    {console}\nOverview   {console}/overview (log in as bob)\nResources  {manifests} (edits apply at once)\nAudit log  {audit}\nToken      {}",
            path("alice.jwt")
        ));
        say("\nCtrl-C stops the demo and removes its files.");
        termination.await;
    }
    server.drain().await;
    Ok(())
}

async fn walk_through(endpoint: &Url, token: &str) -> anyhow::Result<Credentials> {
    say(&format!("bucketpass is serving S3 and the STS at {}\n", endpoint.origin().ascii_serialization()));
    let credentials = exchange(endpoint.clone(), None, token, Some("staff")).await?;
    say(&format!(
        "1. Exchanged alice's token for credentials in {}, valid until {}",
        role_arn("staff"),
        credentials.expiration
    ));
    let client = crate::net::tls::http_client(endpoint, None).map_err(anyhow::Error::msg)?;
    let signer = Signer {
        access_key_id: credentials.access_key_id.clone(),
        secret: Secret::new(credentials.secret_access_key.clone()),
        region: "us-east-1".into(),
    };
    let greeting = "Hello from bucketpass\n";
    for (step, method, user, expected) in
        [(2, Method::PUT, "alice", 200), (3, Method::GET, "alice", 200), (4, Method::PUT, "bob", 403)]
    {
        let path = format!("/{BUCKET}/{user}/hello.txt");
        let body = if method == Method::PUT { greeting } else { "" };
        let mut headers = HeaderMap::new();
        headers.insert("host", endpoint.authority().parse()?);
        headers.insert("x-amz-security-token", credentials.session_token.expose_secret().parse()?);
        signer.sign((&method, &path, ""), &mut headers, &sha256_hex(body.as_bytes()), now())?;
        let response = client.request(method.clone(), endpoint.join(&path)?).headers(headers).body(body).send().await?;
        let (status, text) = (response.status(), response.text().await?);
        ensure!(status == expected && (method == Method::PUT || text == greeting), "step {step} got {status}: {text}");
        let outcome = match Element::parse(text.as_bytes()) {
            Ok(error) => format!("denied ({status}): {}", error.text_of("Message").unwrap_or_default()),
            Err(_) => format!("allowed ({status})"),
        };
        say(&format!("{step}. {method} s3:/{path}: {outcome}"));
    }
    Ok(credentials)
}
