//! Downloading and sharing both lead to a presigned URL at the gateway.

use askama::Template;
use axum::Form;
use axum::response::{IntoResponse, Redirect, Response};
use http::StatusCode;
use jiff::{SignedDuration, Timestamp};
use serde::Deserialize;

use super::address::split;
use super::error::FilesError;
use super::listing::{Depth, fetch_page};
use super::visit::{Heading, Visit};
use crate::audit::Event;
use crate::console::page::{Frame, render};
use crate::console::person::Action;
use crate::s3::S3Error;
use crate::signature::MAX_LIFETIME;
use crate::text::printable;
use crate::text::time::{DurationText, Saturating, days};

/// A download needs its link only to begin, and the link stays in the browser's history.
const DOWNLOAD_LIFETIME: SignedDuration = SignedDuration::from_mins(5);
const LIFETIMES: [(SignedDuration, &str); 5] = [
    (SignedDuration::from_mins(15), "15 minutes"),
    (SignedDuration::from_hours(1), "1 hour"),
    (SignedDuration::from_hours(8), "8 hours"),
    (days(1), "1 day"),
    (MAX_LIFETIME, "As long as possible"),
];

pub(super) async fn download(visit: &Visit) -> Result<Response, FilesError> {
    let Visit { target, calls, person, .. } = visit;
    // The gateway is asked first, so that a refusal is a page of the console and not XML.
    let address = match calls.head(target).await {
        Ok(_) => calls.link(target, person.now..person.now.plus(DOWNLOAD_LIFETIME)),
        Err(error) => folder_of_that_name(visit).await.ok_or(error)?,
    };
    Ok(Redirect::to(&address).into_response())
}

/// People type a folder's address without its last slash.
async fn folder_of_that_name(visit: &Visit) -> Option<String> {
    let folder = visit.target.join("/");
    let address = visit.way_into(&folder)?;
    let is_start = !visit.rights.in_folder(&split(&folder).0).opens();
    (is_start || !fetch_page(&visit.calls, &folder, Depth::OneLevel, "").await.ok()?.is_empty()).then_some(address)
}

#[derive(Deserialize)]
pub struct ShareForm {
    #[serde(default)]
    csrf: String,
    lifetime: Option<DurationText>,
}

/// The reason why a link ends before it was asked to.
enum Cap {
    Login,
    Policy,
}

#[derive(Template)]
#[template(path = "share.html")]
struct SharePage {
    frame: Frame,
    heading: Heading,
    name: String,
    link: String,
    ends: Timestamp,
    cap: Option<Cap>,
    asked: DurationText,
    lifetimes: Vec<(DurationText, &'static str)>,
    action: String,
    back: String,
}

pub(super) async fn share(visit: Visit, Form(form): Form<ShareForm>) -> Response {
    visit.or_explain(share_page(&visit, form).await)
}

async fn share_page(visit: &Visit, form: ShareForm) -> Result<Response, FilesError> {
    let Visit { target, calls, person, rights, .. } = visit;
    person.check_csrf(&form.csrf)?;
    if target.is_folder() {
        return Err(S3Error::invalid("only a file can be shared, not a folder").into());
    }
    calls.head(target).await?;
    let by_login = calls.expires.duration_since(person.now).min(MAX_LIFETIME);
    let longest = rights.link_lifetime(target, by_login);
    if longest.is_zero() {
        return Err(S3Error::denied("your policies allow no link to this file").into());
    }
    let asked = form.lifetime.unwrap_or(DurationText(SignedDuration::from_hours(1)));
    let ends = person.now.plus(asked.0.min(longest));
    let action = Action {
        event: Event::Exchange,
        operation: "CreateShareLink",
        role: Some(&visit.role),
        resource: Some(&target.arn()),
    };
    person.record(action, Ok(calls.access_key_id()));

    let (folder, name) = split(target);
    let offered = LIFETIMES.into_iter().filter(|(lifetime, _)| *lifetime <= longest || *lifetime == MAX_LIFETIME);
    let page = SharePage {
        name: printable(name),
        link: calls.link(target, person.now..ends),
        ends,
        cap: (asked.0 > longest).then_some(if longest < by_login { Cap::Policy } else { Cap::Login }),
        asked: if asked.0 > longest { DurationText(MAX_LIFETIME) } else { asked },
        lifetimes: offered.map(|(lifetime, label)| (DurationText(lifetime), label)).collect(),
        action: visit.address("share", target),
        back: visit.back().unwrap_or_else(|| "/files".into()),
        frame: visit.frame().interrupting(),
        heading: visit.heading(&folder),
    };
    Ok(render(StatusCode::OK, &page))
}
