//! This cluster as a provider. Everything goes through the kube client, so our own token reaches no other host.

use http_body_util::{BodyExt, Limited};
use k8s_openapi::api::authentication::v1::{TokenReview, TokenReviewSpec};
use kube::{Api, Client};
use serde_json::Value;

use super::discovery::{MAX_ANSWER_BYTES, TIMEOUT};
use super::{Error, Token};
use crate::text::{causes, json};

const OWN_TOKEN: &str = "/var/run/secrets/kubernetes.io/serviceaccount/token";

/// The usual names. Every pod holds a token for them, and hands it to whatever talks to the API server.
pub fn is_api_server_audience(audience: &str) -> bool {
    let host = audience.trim_start_matches("https://").trim_end_matches('/');
    host == "kubernetes.default.svc" || host.starts_with("kubernetes.default.svc.")
}

/// The API server's audiences, as far as this pod's own token shows them.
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

pub(super) async fn review(client: &Client, token: &str, audience: &str) -> Result<(), Error> {
    let spec = TokenReviewSpec {
        token: token.trim_start_matches('\u{feff}').trim().to_owned().into(),
        audiences: Some(vec![audience.into()]),
    };
    let unreachable = |cause: String| Error::Unreachable(format!("the API server could not review the token: {cause}"));
    let (api, review) = (Api::<TokenReview>::all(client.clone()), TokenReview { spec, ..TokenReview::default() });
    let status = tokio::time::timeout(TIMEOUT, api.create(&Default::default(), &review))
        .await
        .map_err(|_| unreachable("no answer within 10 s".into()))?
        .map_err(|error| unreachable(causes(&error)))?
        .status
        .unwrap_or_default();
    if status.authenticated == Some(true) && status.audiences.iter().flatten().any(|accepted| accepted == audience) {
        return Ok(());
    }
    let cause = status.error.unwrap_or_else(|| "its service account or pod may be gone".into());
    Err(Error::Invalid(format!("the API server's TokenReview refused the token: {cause}")))
}
