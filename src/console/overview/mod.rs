//! An auditor's page: whether anything is wrong, and who is doing what. It changes nothing.

mod chart;
mod figures;
mod state;
mod tally;

use std::time::Duration;

use askama::Template;
use axum::extract::Query;
use axum::response::Response;
use http::StatusCode;
use serde::Deserialize;

use self::chart::{Chart, HEIGHT, Series};
use self::figures::{Figures, Period};
use self::state::State;
pub use self::tally::Tally;
use super::page::{Frame, PageError, render};
use super::person::{Action, Person};
use crate::access::{AccessError, Code};
use crate::audit::{Event, VIEW_OVERVIEW};
use crate::resources::MoveStatus;
use crate::text::{printable, size};

/// The page waits this long for the trail's latest files, and then says what it lacks.
const PATIENCE: Duration = Duration::from_millis(1200);
/// Each list shows this many entries, and counts the rest.
const SHOWN: usize = 20;

const SERIES: [Series; 2] = [
    Series {
        id: "requests",
        title: "Requests",
        legend: ["served", "denied"],
        values: |sums| [sums.requests.saturating_sub(sums.denied), sums.denied],
        in_words: grouped,
    },
    Series {
        id: "bytes",
        title: "Bytes",
        legend: ["read", "written"],
        values: |sums| [sums.bytes_out, sums.bytes_in],
        in_words: size,
    },
];

#[derive(Default, Deserialize)]
#[serde(default)]
pub struct Choice {
    period: Period,
}

#[derive(Template)]
#[template(path = "overview.html")]
struct OverviewPage<'a> {
    frame: Frame,
    state: State,
    period: Period,
    /// The figures come with the name of the trail's bucket, if there is one.
    traffic: Option<(&'a str, Figures)>,
    charts: Vec<Chart>,
}

/// Writes a count with a comma after the thousands.
fn grouped(count: u64) -> String {
    if count < 1000 { count.to_string() } else { format!("{},{:03}", grouped(count / 1000), count % 1000) }
}

impl OverviewPage<'_> {
    fn count(&self, count: &u64) -> String {
        grouped(*count)
    }

    fn size(&self, bytes: &u64) -> String {
        size(*bytes)
    }

    fn progress(&self, status: &MoveStatus) -> String {
        let [copied, left] = [(status.objects_copied, status.bytes_copied), (status.objects_left, status.bytes_left)]
            .map(|(objects, bytes)| {
                format!("{} objects ({})", grouped(objects.unsigned_abs()), size(bytes.unsigned_abs()))
            });
        format!("{copied} copied, {left} left")
    }
}

pub(super) async fn show(person: Person, Query(Choice { period }): Query<Choice>) -> Result<Response, PageError> {
    let role = person.auditor_role();
    let refusal = AccessError::denied("this page is only for a role that has auditor: true");
    let action = Action { event: Event::Exchange, operation: VIEW_OVERVIEW, role, resource: None };
    person.record(action, role.map(|_| "").ok_or(&refusal));
    role.ok_or(refusal)?;

    let (services, tally) = (person.console.services.clone(), person.console.tally.clone());
    let (config, now) = (person.config.clone(), person.now);
    let state = tokio::task::spawn_blocking(move || State::of(&services, &config, now));
    if let Some(tally) = &tally {
        // The counting goes on after the page has stopped waiting for it.
        let _ = tokio::time::timeout(PATIENCE, tokio::spawn(tally.clone().update())).await;
    }
    let figures = tokio::task::spawn_blocking(move || Some(Figures::of(&*tally?, period, now)));
    let failed = |_| AccessError::new(Code::Unavailable, "the server is shutting down");
    let (state, figures) = (state.await.map_err(failed)?, figures.await.map_err(failed)?);
    let charts = figures.iter().flat_map(|figures| SERIES.map(|series| series.draw(&figures.bars))).collect();
    let traffic = person.console.tally.as_ref().map(|tally| &*tally.trail.bucket).zip(figures);
    Ok(render(StatusCode::OK, &OverviewPage { frame: person.frame("overview"), state, period, traffic, charts }))
}
