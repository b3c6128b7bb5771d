//! The buckets and folders that a person's policies name, in which they can start.

use std::collections::BTreeSet;

use askama::Template;
use axum::response::{IntoResponse, Redirect, Response};
use http::{Method, StatusCode};

use super::address::Addresses;
use super::calls::{Browser, Calls, Content};
use super::error::FilesError;
use crate::console::page::{Frame, render, role_title};
use crate::console::person::Person;
use crate::console::rights::{Abilities, Rights, TimeLimit};
use crate::console::role::no_role;
use crate::s3::names::S3Path;

/// The limit is for each role.
const MAX_STARTS: usize = 1000;

struct Start {
    name: String,
    address: String,
    abilities: Abilities,
    /// It is true if some of its files allow less.
    is_partial: bool,
}

struct RoleStarts {
    name: String,
    title: String,
    starts: Vec<Start>,
    /// The error says why the buckets that a wildcard stands for are missing.
    error: Option<FilesError>,
}

#[derive(Template)]
#[template(path = "places.html")]
struct PlacesPage {
    frame: Frame,
    roles: Vec<RoleStarts>,
    is_cut: bool,
}

fn names_unknown_buckets(rights: &Rights, time_limit: &TimeLimit) -> bool {
    time_limit.over(&rights.paths).any(|path| path.bucket().is_none() && rights.at(path) != Abilities::default())
}

/// `buckets` stand in for the wildcards. A folder that offers no more than the one around it is left out.
fn starts(rights: &Rights, buckets: &[String], addresses: &Addresses, time_limit: &TimeLimit) -> Vec<Start> {
    let mut folders = BTreeSet::new();
    for path in &rights.paths {
        let named = buckets.iter().map(String::as_str).filter(|_| path.bucket().is_none()).chain(path.bucket());
        let room = (10 * MAX_STARTS).saturating_sub(folders.len());
        folders.extend(named.map(|bucket| format!("{bucket}/{}", path.folder())).take(room));
    }
    let outline = rights.outline(time_limit);
    let exceptions: Vec<_> = outline
        .iter()
        .filter(|line| line.is_exception)
        .map(|line| (line.path.example(), line.allowed.abilities))
        .collect();
    let mut starts: Vec<Start> = Vec::new();
    for name in time_limit.over(folders) {
        let folder = S3Path::from_path(&name);
        let abilities = rights.in_folder(&folder);
        let around = starts.iter().rfind(|wider| name.starts_with(&wider.name)).map(|wider| wider.abilities);
        let is_new = around.is_none_or(|around| !abilities.is_within(around));
        if folder.check().is_ok() && abilities.opens() && is_new && starts.len() < MAX_STARTS {
            let takes_away = |(path, left): &(String, Abilities)| {
                path.starts_with(&name) && !abilities.is_within(Abilities { list: true, ..*left })
            };
            let is_partial = abilities != rights.throughout(&folder) || exceptions.iter().any(takes_away);
            starts.push(Start { address: addresses.of("files", &folder), name, abilities, is_partial });
        }
    }
    starts
}

async fn list_buckets(person: &Person, role: &str, browser: Browser) -> Result<Vec<String>, FilesError> {
    let calls = Calls::new(person, role, browser)?;
    let listing = calls.ask(Method::GET, &S3Path::default(), &[], Content::default()).await?;
    let buckets = listing.all("Buckets").flat_map(|all| all.all("Bucket"));
    Ok(buckets.filter_map(|bucket| bucket.text_of("Name").map(String::from)).collect())
}

/// Gives the first page after login: the one folder in which the person can do more than look, or else the choice.
pub(in crate::console) fn land(person: &Person) -> Response {
    let names = person.role_names();
    let admitted = person.admitted(&names);
    let mut useful = Vec::new();
    let time_limit = TimeLimit::default();
    for admission in time_limit.over(&admitted) {
        let rights = Rights::of(person, admission);
        if useful.len() > 1 || names_unknown_buckets(&rights, &time_limit) {
            return Redirect::to("/files").into_response();
        }
        let addresses = Addresses::new(&admission.role, &admitted);
        useful.extend(
            starts(&rights, &[], &addresses, &time_limit)
                .into_iter()
                .filter(|start| start.abilities.goes_beyond_listing()),
        );
    }
    match useful.as_slice() {
        _ if admitted.is_empty() => no_role(person, true),
        [only] => Redirect::to(&only.address).into_response(),
        _ => Redirect::to("/files").into_response(),
    }
}

pub(super) async fn show(person: Person, browser: Browser) -> Response {
    let names = person.role_names();
    let admitted = person.admitted(&names);
    if admitted.is_empty() {
        return no_role(&person, true);
    }
    let mut roles = Vec::new();
    let mut time_limit = TimeLimit::default();
    for admission in &admitted {
        if time_limit.ran_out() {
            break;
        }
        let name = admission.role.clone();
        let rights = Rights::of(&person, admission);
        let buckets = if names_unknown_buckets(&rights, &time_limit) {
            time_limit.pause_for(list_buckets(&person, &name, browser.clone())).await
        } else {
            Ok(Vec::new())
        };
        let addresses = Addresses::new(&name, &admitted);
        let starts = starts(&rights, buckets.as_deref().unwrap_or_default(), &addresses, &time_limit);
        roles.push(RoleStarts { title: role_title(&name).into(), name, starts, error: buckets.err() });
    }
    render(StatusCode::OK, &PlacesPage { frame: person.frame("files"), roles, is_cut: time_limit.ran_out() })
}
