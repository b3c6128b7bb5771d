//! This cluster as a provider. Everything goes through the kube client, so our own token reaches no other host.

use std::sync::LazyLock;

use http_body_util::{BodyExt, Limited};
use kube::Client;
use serde_json::Value;

use super::fetch::{MAX_ANSWER_BYTES, TIMEOUT};
use crate::oidc::Token;
use crate::text::{causes, json};

const OWN_TOKEN: &str = "/var/run/secrets/kubernetes.io/serviceaccount/token";

pub(super) static OWN_ISSUER: LazyLock<Option<String>> = LazyLock::new(|| {
    Token::parse(&std::fs::read_to_string(OWN_TOKEN).ok()?).ok()?.claims.text("iss").map(String::from)
});

/// Gives the API server's audiences, as far as this pod's own token shows them.
pub(super) async fn own_audiences() -> Vec<String> {
    let text = tokio::fs::read_to_string(OWN_TOKEN).await.unwrap_or_default();
    Token::parse(&text)
        .map(|token| token.claims.values("aud").into_iter().map(String::from).collect())
        .unwrap_or_default()
}

pub(super) async fn fetch(client: &Client, path: &str) -> Result<Value, String> {
    let fetch = async {
        let request = http::Request::get(path).body(Vec::new().into()).map_err(|error| error.to_string())?;
        let response = client.send(request).await.map_err(|error| causes(&error))?;
        if !response.status().is_success() {
            return Err(format!("it answered {}", response.status()));
        }
        let body =
            Limited::new(response.into_body(), MAX_ANSWER_BYTES).collect().await.map_err(|error| causes(&*error))?;
        json::parse(&body.to_bytes()).map_err(|error| error.to_string())
    };
    let fetched = tokio::time::timeout(TIMEOUT, fetch).await.unwrap_or_else(|_| Err("no answer within 10 s".into()));
    fetched.map_err(|cause| format!("cannot get {path} from the API server: {cause}"))
}
