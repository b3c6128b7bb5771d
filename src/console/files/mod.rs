//! A person's files. Each action is a signed request to the gateway, which decides and audits it like any other.
//!
//! Uploads pass through here. Downloads never do: a stored page must not share the console's origin.

mod address;
mod calls;
mod delete;
mod deletion;
mod error;
mod folder;
mod links;
mod listing;
mod places;
mod upload;
mod view;
mod visit;

use std::sync::Arc;

use axum::Router;
use axum::extract::Query;
use axum::response::Response;
use axum::routing::{get, post};

pub(super) use self::places::land;
use self::visit::Visit;
use super::{Console, SCRIPT, asset};

pub(super) fn router() -> Router<Arc<Console>> {
    Router::new()
        .route("/files", get(places::show))
        .route("/files/", get(places::show))
        .route("/files/{*path}", get(open))
        .route("/folder/{*path}", post(folder::create))
        .route("/share/{*path}", post(links::share))
        .route("/delete/{*path}", post(delete::post))
        .route("/upload/{*path}", get(upload::check).put(upload::step).post(upload::step).delete(upload::step))
        .route("/files.css", asset("text/css; charset=utf-8", include_str!("../templates/files.css")))
        .route("/files.js", asset(SCRIPT, include_str!("../templates/files.js")))
        .route("/queue.js", asset(SCRIPT, include_str!("../templates/queue.js")))
        .route("/upload.js", asset(SCRIPT, include_str!("../templates/upload.js")))
}

/// Whether the console hands the request's body on without holding it.
pub(super) fn is_streamed(path: &str) -> bool {
    path.starts_with("/upload/")
}

async fn open(visit: Visit, Query(news): Query<folder::News>) -> Response {
    let opened =
        if visit.target.is_folder() { folder::show(&visit, news).await } else { links::download(&visit).await };
    visit.or_explain(opened)
}
