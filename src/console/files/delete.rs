//! The question before deleting, and the report if not everything went.

use askama::Template;
use axum::Form;
use axum::response::{IntoResponse, Redirect, Response};
use http::StatusCode;

use super::address::{from_field, to_field};
use super::deletion;
use super::deletion::Progress;
use super::error::FilesError;
use super::visit::{Heading, Visit};
use crate::console::page::{Frame, render};
use crate::message::query::{Params, param};
use crate::s3::S3Error;
use crate::text::printable;

/// One request to the gateway takes this many names.
const MAX_NAMES: usize = 1000;

#[derive(Template)]
#[template(path = "delete.html")]
struct DeletePage {
    frame: Frame,
    heading: Heading,
    names: Vec<String>,
    /// There is no progress while the question is asked.
    progress: Option<Progress>,
    action: String,
    back: String,
}

pub(super) async fn post(visit: Visit, Form(form): Form<Params>) -> Response {
    visit.or_explain(ask_or_delete(&visit, &form).await)
}

/// A row's own button goes before the ticked boxes.
fn chosen_names(form: &Params) -> Result<Vec<String>, S3Error> {
    let wanted = if param(form, "only").is_some() { "only" } else { "name" };
    let names: Option<Vec<String>> =
        form.iter().filter(|(field, _)| field == wanted).map(|(_, name)| from_field(name)).collect();
    match names {
        // An empty name would stand for the folder itself.
        Some(names) if (1..=MAX_NAMES).contains(&names.len()) && !names.iter().any(String::is_empty) => Ok(names),
        _ => Err(S3Error::invalid("select at least one file or folder to delete, and at most 1,000")),
    }
}

async fn ask_or_delete(visit: &Visit, form: &Params) -> Result<Response, FilesError> {
    let Visit { person, target, addresses, .. } = visit;
    person.check_csrf(param(form, "csrf").unwrap_or_default())?;
    visit.require_folder()?;
    let names = chosen_names(form)?;
    let mut progress = None;
    if param(form, "confirmed").is_some() {
        let made = deletion::delete(&visit.calls, target, &names).await;
        if let Progress { deleted, failed: 0, is_unfinished: false, error: None, .. } = made {
            let deleted = deleted.to_string();
            let address =
                addresses.with("files", target, &[&visit.view.params()[..], &[("deleted", &deleted)]].concat());
            return Ok(Redirect::to(&address).into_response());
        }
        progress = Some(made);
    }
    let status =
        progress.as_ref().and_then(|progress| progress.error.as_ref()).map_or(StatusCode::OK, |error| error.status);
    let frame = visit.frame().interrupting();
    let heading = visit.heading(target);
    let action = visit.address("delete", target);
    let back = visit.address("files", target);
    Ok(render(status, &DeletePage { frame, heading, names, progress, action, back }))
}
