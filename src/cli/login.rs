//! `bucketpass login`: the terminal's part.

use std::collections::HashMap;
use std::future::ready;
use std::io::BufRead;
use std::path::PathBuf;
use std::time::Duration;

use anyhow::Context;
use askama::Template;
use axum::extract::Query;
use axum::response::Html;
use http::{Method, StatusCode};
use tokio::net::TcpListener;
use tokio::sync::mpsc;
use url::Url;

use super::client::{Cached, Profile, request, send};
use super::{No, Output, tell};
use crate::console::api::{ErrorBody, LoggedIn, Redeem};
use crate::credentials::{random_text, same, sha256_text};

const PATIENCE: Duration = Duration::from_secs(600);

#[derive(clap::Args)]
pub struct Args {
    /// The console's address [default: that of the last login]
    #[arg(long, value_name = "URL", value_parser = crate::server::origin)]
    console_url: Option<Url>,
    /// The OpenIDProvider to log in at [default: ask in the browser]
    #[arg(long, value_name = "NAME")]
    provider: Option<String>,
    /// The role's name or ARN [default: ask in the browser]
    #[arg(long)]
    role: Option<String>,
    /// Print a link to open on another machine, and read the code that it shows
    #[arg(long)]
    no_browser: bool,
    #[command(flatten)]
    profile: Profile,
    #[command(flatten)]
    output: Output,
}

pub async fn run(args: &Args) -> anyhow::Result<()> {
    let last = args.profile.load().ok().filter(|_| args.console_url.is_none());
    let console = args
        .console_url
        .clone()
        .or_else(|| last.as_ref()?.console_url.parse().ok())
        .context("--console-url is required for the first login")?;
    let ca = args.profile.ca.as_ref().map(std::path::absolute).transpose()?.or(last.and_then(|last| last.ca));
    check_console(&console, ca.as_ref()).await?;
    let redeem = request(Method::POST, console.join("/api/login")?, ca.as_ref())?;
    let (state, verifier) = (random_text()?, random_text()?);
    let mut link = console.join("/terminal")?;
    let chosen = [("provider", &args.provider), ("role", &args.role)]
        .into_iter()
        .filter_map(|(name, value)| Some((name, value.as_ref()?)));
    link.query_pairs_mut().append_pair("code_challenge", &sha256_text(verifier.as_bytes())).extend_pairs(chosen);
    let code = if args.no_browser { pasted(&link)? } else { received(link, state).await? };
    let login: LoggedIn =
        args.profile.call(redeem.json(&Redeem { code: code.into(), verifier: verifier.into() })).await?;
    let cached = Cached::new(&console, ca, login);
    args.profile.save(&cached)?;

    let LoggedIn { user, role, expires, endpoint, region, .. } = &cached.login;
    args.output.print(&serde_json::json!({"user": user, "role": role, "expires": expires, "endpoint": endpoint, "region": region}), || {
        let name = args.profile.aws_name();
        let flags = args.profile.flags();
        format!(
            "Logged in as {user}, in role {role}, until {expires}.\n\nFor AWS tools, put this in ~/.aws/config and set AWS_PROFILE={name}:\n\n\
             [profile {name}]\ncredential_process = bucketpass credentials{flags}\nendpoint_url = {endpoint}\nregion = {region}"
        )
    })
}

/// Checks the console's address first, or only the browser would learn of a wrong one and the terminal would wait.
async fn check_console(console: &Url, ca: Option<&PathBuf>) -> anyhow::Result<()> {
    let (status, body) = send(request(Method::GET, console.join("/api/keys")?, ca)?)
        .await
        .with_context(|| format!("cannot reach the console at {console}"))?;
    match serde_json::from_slice::<ErrorBody>(&body) {
        Ok(_) if status == StatusCode::UNAUTHORIZED => Ok(()),
        Ok(body) => Err(No(body.error).into()),
        Err(_) => Err(No(format!(
            "{console} is not a bucketpass console: it answered {status}. The console has another port than S3"
        ))
        .into()),
    }
}

/// The code comes in several lines and ends with a dot.
fn pasted(link: &Url) -> anyhow::Result<String> {
    tell(&format!("Open this in a browser on any machine:\n\n  {link}\n\nThen paste the code here, and press Enter:"));
    let mut code = Vec::new();
    std::io::stdin().lock().read_until(b'.', &mut code)?;
    Ok(String::from_utf8_lossy(&code).trim_end_matches('.').split_whitespace().collect())
}

#[derive(Template)]
#[template(path = "terminal-done.html")]
struct LastPage {
    title: &'static str,
    text: &'static str,
    /// The style is inline, since the listener is gone before the browser could ask for it.
    style: &'static str,
}

fn last_page(status: StatusCode, title: &'static str, text: &'static str) -> (StatusCode, Html<String>) {
    let page = LastPage { title, text, style: crate::console::STYLE };
    (status, Html(page.render().unwrap_or_else(|_| text.into())))
}

async fn received(mut link: Url, state: String) -> anyhow::Result<String> {
    let listener = TcpListener::bind("127.0.0.1:0").await.context("cannot listen on loopback; try --no-browser")?;
    link.query_pairs_mut()
        .append_pair("state", &state)
        .append_pair("redirect_uri", &format!("http://{}/callback", listener.local_addr()?));
    let (sender, mut answers) = mpsc::channel(1);
    let callback = move |Query(mut query): Query<HashMap<String, String>>| {
        if !same(query.get("state").map_or("", |given| given), &state) {
            return ready(last_page(
                StatusCode::BAD_REQUEST,
                "Wrong login",
                "The terminal is waiting for another one.",
            ));
        }
        let answer = query.remove("code").ok_or_else(|| query.remove("error").unwrap_or_default());
        let (title, text) = match answer {
            Ok(_) => ("Back to your terminal", "You can close this tab."),
            Err(_) => ("The login did not work", "The terminal says why."),
        };
        let _ = sender.try_send(answer);
        ready(last_page(StatusCode::OK, title, text))
    };
    let (stop, stopped) = tokio::sync::oneshot::channel::<()>();
    let router = axum::Router::new().route("/callback", axum::routing::get(callback));
    let server =
        tokio::spawn(axum::serve(listener, router).with_graceful_shutdown(async { drop(stopped.await) }).into_future());
    tell(&format!(
        "Opening your browser. If none opens, go to:\n\n  {link}\n\nOn a machine with no browser, use --no-browser."
    ));
    std::thread::spawn(move || webbrowser::open(link.as_str()));
    let answer = tokio::time::timeout(PATIENCE, answers.recv()).await.ok().flatten();
    // The browser's page must go out first.
    drop(stop);
    let _ = tokio::time::timeout(Duration::from_secs(1), server).await;
    Ok(answer.unwrap_or_else(|| Err("no login arrived within 10 minutes".into())).map_err(No)?)
}
