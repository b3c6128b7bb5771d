//! What each listener serves.

use std::sync::Arc;

use axum::Router;
use axum::routing::get;
use http::request::Parts;
use http::{HeaderValue, Request, Response, StatusCode, header};
use hyper::body::Incoming;
use hyper::service::Service;
use hyper_util::service::TowerToHyperService;
use ipnet::IpNet;

use super::listener::Handler;
use super::readiness::Readiness;
use crate::gateway::Gateway;
use crate::message::{Peer, empty_response};
use crate::net::{ConnectionPermit, Reply, ReplyBody, whole};
use crate::s3::classify;
use crate::services::Services;
use crate::signature::is_unsigned;
use crate::sts;

/// The handler of S3 and the STS. They share a port, so that one endpoint setting serves for both.
pub struct Front {
    pub services: Arc<Services>,
    pub gateway: Arc<Gateway>,
    pub readiness: Readiness,
    pub domains: Vec<String>,
    pub trusted_proxies: Vec<IpNet>,
}

impl Front {
    /// Answers one of MinIO's health checks, which a load balancer keeps when it is moved to the gateway.
    fn minio_health(&self, request: &Parts) -> Option<StatusCode> {
        let check = request.uri.path().strip_prefix("/minio/health/").filter(|_| request.method.is_safe())?;
        if !is_unsigned(request, &classify::query(request).ok()?) {
            return None;
        }
        match check {
            "live" => Some(StatusCode::OK),
            "ready" | "cluster" | "cluster/read" if self.readiness.obstacle().is_none() => Some(StatusCode::OK),
            "ready" | "cluster" | "cluster/read" => Some(StatusCode::SERVICE_UNAVAILABLE),
            _ => None,
        }
    }
}

impl Handler for Front {
    type Body = ReplyBody;

    async fn handle(&self, request: Request<Incoming>, peer: Peer, permit: &Arc<ConnectionPermit>) -> Reply {
        let (mut request, body) = request.into_parts();
        // In a request with a whole URL, that URL's host is the one that counts (RFC 9112, section 3.2.2).
        if let Some(host) = request.uri.authority().and_then(|authority| HeaderValue::from_str(authority.as_str()).ok())
        {
            request.headers.insert(header::HOST, host);
        }
        let peer = peer.behind(&self.trusted_proxies, &request.headers);
        match classify::hosted_bucket(&request, &self.domains) {
            None if sts::is_for_sts(&request) => {
                whole(Box::pin(sts::handle(&self.services, request, body, peer)).await)
            }
            None if let Some(status) = self.minio_health(&request) => whole(empty_response(status)),
            hosted => self.gateway.handle(request, body, hosted, peer, permit).await,
        }
    }
}

pub struct Pages {
    pub router: Router,
    pub trusted_proxies: Vec<IpNet>,
}

impl Handler for Pages {
    type Body = axum::body::Body;

    async fn handle(
        &self,
        mut request: Request<Incoming>,
        peer: Peer,
        permit: &Arc<ConnectionPermit>,
    ) -> Response<Self::Body> {
        let peer = peer.behind(&self.trusted_proxies, request.headers());
        request.extensions_mut().insert(peer);
        request.extensions_mut().insert(permit.clone());
        let Ok(response) = TowerToHyperService::new(self.router.clone()).call(request).await;
        response
    }
}

pub fn admin(readiness: Readiness) -> Router {
    let services = readiness.services.clone();
    let replica = services.replica.clone();
    let store_state = move || {
        std::future::ready(match replica.default_store().check() {
            Err(cause) => (StatusCode::SERVICE_UNAVAILABLE, cause + "\n"),
            Ok(()) => (StatusCode::OK, "ok\n".into()),
        })
    };
    let ready = move || {
        std::future::ready(match readiness.obstacle() {
            Some(obstacle) => (StatusCode::SERVICE_UNAVAILABLE, obstacle + "\n"),
            None => (StatusCode::OK, "ok\n".into()),
        })
    };
    let kind = [(header::CONTENT_TYPE, "application/openmetrics-text; version=1.0.0; charset=utf-8")];
    let metrics = move || {
        services.metrics.audit_blocked.set(services.audit.is_stuck().into());
        let waiting = services.audit.waiting_lines();
        services.metrics.audit_waiting.set(waiting.try_into().unwrap_or(i64::MAX));
        std::future::ready((kind, services.replica.render_metrics(&services.metrics)))
    };
    Router::new()
        .route("/healthz", get(async || "ok\n"))
        .route("/readyz", get(ready))
        .route("/storez", get(store_state))
        .route("/metrics", get(metrics))
}
