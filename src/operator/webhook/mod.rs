//! The server of the admission webhooks, which validate resources and inject pods. See
//! <https://kubernetes.io/docs/reference/access-authn-authz/extensible-admission-controllers/>.

mod certificates;
mod injection;
mod renewal;
mod validation;

use std::sync::Arc;

use axum::body::{Body, to_bytes};
use axum::extract::State;
use axum::routing::post;
use axum::{Json, Router};
use base64::prelude::*;
use bytes::Bytes;
use http::StatusCode;
use hyper::body::Body as _;
use serde::Deserialize;
use serde::de::DeserializeOwned;
use serde_json::{Value, json};
use tokio::sync::Semaphore;

pub use self::injection::Injection;
pub use self::renewal::Webhook;
pub(super) use self::renewal::{CERTIFICATE_FIELD, CERTIFICATE_SECRET, renew_for_ever};
use self::validation::{Answer, judge};
use super::site::Site;
use crate::net::Reservation;
use crate::services::Services;

/// A review holds the object before and after, and the API server takes 3 MiB for each.
const MAX_REVIEW_BYTES: usize = 7 << 20;

struct Shared {
    services: Arc<Services>,
    site: Arc<Site>,
    injection: Option<Injection>,
    /// Anyone who reaches the port can ask for a verdict, and must not take more than one core.
    turn: Arc<Semaphore>,
}

type Refusal = (StatusCode, String);

#[derive(Deserialize)]
struct Review<T> {
    request: T,
}

#[derive(Deserialize)]
struct PodRequest {
    uid: String,
    namespace: String,
    object: injection::Pod,
}

pub fn router(services: Arc<Services>, site: Arc<Site>, injection: Option<Injection>) -> Router {
    let shared = Shared { services, site, injection, turn: Arc::new(Semaphore::new(1)) };
    Router::new().route("/validate", post(validate)).route("/inject", post(inject)).with_state(Arc::new(shared))
}

fn busy<E>(_: E) -> Refusal {
    (StatusCode::SERVICE_UNAVAILABLE, "try again".into())
}

async fn receive(services: &Services, body: Body) -> Result<(Bytes, Reservation), Refusal> {
    let declared = body.size_hint().upper().map_or(MAX_REVIEW_BYTES, |bytes| MAX_REVIEW_BYTES.min(bytes as usize));
    let mut reservation = Reservation::default();
    services.unauthenticated.grow(&mut reservation, declared).map_err(busy)?;
    let too_large = |_| (StatusCode::PAYLOAD_TOO_LARGE, "the review is cut short, or passes the limit of 7 MiB".into());
    Ok((to_bytes(body, MAX_REVIEW_BYTES).await.map_err(too_large)?, reservation))
}

fn request_in<T: DeserializeOwned>(review: &[u8]) -> Result<T, Refusal> {
    let review = serde_json::from_slice::<Review<T>>(review);
    review
        .map(|review| review.request)
        .map_err(|error| (StatusCode::BAD_REQUEST, format!("not an AdmissionReview: {error}")))
}

fn review_with(response: Value) -> Json<Value> {
    Json(json!({"apiVersion": "admission.k8s.io/v1", "kind": "AdmissionReview", "response": response}))
}

async fn validate(State(shared): State<Arc<Shared>>, body: Body) -> Result<Json<Value>, Refusal> {
    let (bytes, _reservation) = receive(&shared.services, body).await?;
    let turn = shared.turn.clone().acquire_owned().await.map_err(busy)?;
    let request: validation::Request = request_in(&bytes)?;
    let uid = request.uid.clone();
    let config = shared.services.replica.config().map_err(busy)?;
    let judged = tokio::task::spawn_blocking(move || {
        let _turn = turn;
        judge(&request, config.snapshot.inputs.clone())
    });
    let Answer { refusal, warnings } = judged.await.map_err(busy)?;
    let status = refusal.as_ref().map(|message| json!({"code": 400, "reason": "BadRequest", "message": message}));
    Ok(review_with(json!({"uid": uid, "allowed": refusal.is_none(), "status": status, "warnings": warnings})))
}

async fn inject(State(shared): State<Arc<Shared>>, body: Body) -> Result<Json<Value>, Refusal> {
    let injection = shared.injection.as_ref().ok_or((StatusCode::NOT_FOUND, "there is no --injection".into()))?;
    let (bytes, _reservation) = receive(&shared.services, body).await?;
    let PodRequest { uid, namespace, object } = request_in(&bytes)?;
    let no_endpoint = (StatusCode::SERVICE_UNAVAILABLE, "the endpoint to give to pods is not known".into());
    let endpoint = shared.site.endpoint().ok().flatten().ok_or(no_endpoint)?;
    let patch = BASE64_STANDARD.encode(Value::from(injection.patch(&object, &namespace, &endpoint)).to_string());
    Ok(review_with(json!({"uid": uid, "allowed": true, "patchType": "JSONPatch", "patch": patch})))
}
