//! A person at one file or folder, in one of their roles.

use std::cmp::Reverse;
use std::sync::Arc;

use askama::Template;
use axum::extract::{FromRequestParts, Path, Query};
use axum::response::Response;
use http::request::Parts;
use http::{StatusCode, header};
use serde::Deserialize;

use super::address::{Addresses, split};
use super::calls::{Browser, Calls};
use super::error::FilesError;
use super::view::View;
use crate::access::AccessError;
use crate::console::Console;
use crate::console::page::{Frame, PageError, render, role_title};
use crate::console::person::Person;
use crate::console::rights::{Rights, TimeLimit};
use crate::message::Peer;
use crate::s3::names::S3Path;

pub(in crate::console) struct Visit {
    pub person: Person,
    pub role: String,
    pub target: S3Path,
    pub rights: Rights,
    pub calls: Calls,
    pub addresses: Addresses,
    pub view: View,
    is_form: bool,
}

/// One step of the way to a folder.
pub struct Crumb {
    pub name: String,
    /// There is no address where the person has nothing to see.
    pub address: Option<String>,
}

/// The heading of each page about a file or a folder.
pub struct Heading {
    pub crumbs: Vec<Crumb>,
    /// The role is named only where there is a choice.
    pub role: Option<String>,
}

#[derive(Template)]
#[template(path = "files_error.html")]
struct FilesErrorPage<'a> {
    frame: Frame,
    heading: Heading,
    error: &'a FilesError,
    /// The link leads to the nearest folder that the person can open.
    back: Option<String>,
}

#[derive(Deserialize)]
struct Chosen {
    role: Option<String>,
    #[serde(flatten)]
    view: View,
}

fn bad_address(cause: &str) -> PageError {
    PageError::new(StatusCode::BAD_REQUEST, "No such address", cause)
}

impl<S: Sync> FromRequestParts<S> for Browser {
    type Rejection = StatusCode;

    async fn from_request_parts(request: &mut Parts, _: &S) -> Result<Self, StatusCode> {
        let peer = *request.extensions.get::<Peer>().ok_or(StatusCode::INTERNAL_SERVER_ERROR)?;
        let permit = request.extensions.get().cloned().ok_or(StatusCode::INTERNAL_SERVER_ERROR)?;
        Ok(Self { peer, permit, user_agent: request.headers.get(header::USER_AGENT).cloned() })
    }
}

impl FromRequestParts<Arc<Console>> for Visit {
    type Rejection = PageError;

    async fn from_request_parts(request: &mut Parts, console: &Arc<Console>) -> Result<Self, PageError> {
        let person = Person::from_request_parts(request, console).await?;
        let browser =
            Browser::from_request_parts(request, console).await.map_err(|_| bad_address("it has no sender"))?;
        let path = Path::<String>::from_request_parts(request, console).await;
        let target = S3Path::from_path(&path.map_err(|_| bad_address("it is not URL-encoded UTF-8"))?);
        target.check().map_err(|error| bad_address(&error.message))?;
        let chosen =
            Query::<Chosen>::try_from_uri(&request.uri).map_err(|_| bad_address("it has a parameter twice"))?;
        let Chosen { role, view } = chosen.0;

        let names = person.role_names();
        let admitted = person.admitted(&names);
        let (role, rights) = match role {
            Some(role) => (role.clone(), Rights::of(&person, &person.admit(&role)?)),
            None => {
                let time_limit = TimeLimit::default();
                let each = time_limit
                    .over(&admitted)
                    .map(|admission| (admission.role.clone(), Rights::of(&person, admission)));
                let fittest = each.min_by_key(|(_, rights)| Reverse(fitness(rights, &target)));
                fittest.ok_or_else(|| AccessError::denied("no role admits you"))?
            }
        };
        let addresses = Addresses::new(&role, &admitted);
        drop(admitted);
        let (calls, is_form) = (Calls::new(&person, &role, browser)?, !request.method.is_safe());
        Ok(Self { calls, person, role, target, rights, addresses, view, is_form })
    }
}

/// Ranks a role for an address that names none. Seeing counts before changing.
fn fitness(rights: &Rights, target: &S3Path) -> [bool; 4] {
    let can = if target.is_folder() { rights.in_folder(target) } else { rights.on_file(target) };
    [can.list, can.read, can.write, can.delete]
}

impl Visit {
    pub fn require_folder(&self) -> Result<(), PageError> {
        if self.target.is_folder() { Ok(()) } else { Err(bad_address("it must be that of a folder")) }
    }

    /// Gives the address of a folder, if its page has anything to offer.
    pub fn way_into(&self, folder: &S3Path) -> Option<String> {
        (folder.check().is_ok() && self.rights.in_folder(folder).opens()).then(|| self.addresses.of("files", folder))
    }

    /// Gives an address that keeps to the view.
    pub fn address(&self, route: &str, target: &S3Path) -> String {
        self.addresses.with(route, target, &self.view.params())
    }

    /// Gives the folder whose page led here. A filter may have shown a file from further down.
    pub fn folder(&self) -> S3Path {
        let mut folder = self.target.clone();
        if !folder.is_folder() {
            (0..=self.view.start.matches('/').count()).for_each(|_| folder = split(&folder).0);
        }
        folder
    }

    /// Gives the way back to that page, as it was.
    pub fn back(&self) -> Option<String> {
        let folder = self.folder();
        self.way_into(&folder).map(|_| self.address("files", &folder))
    }

    pub fn frame(&self) -> Frame {
        let frame = self.person.frame("files");
        if self.is_form { frame.answering(self.back().unwrap_or("/files".into())) } else { frame }
    }

    /// Makes the heading, with the way from the bucket to `folder`.
    pub fn heading(&self, folder: &S3Path) -> Heading {
        let mut step = S3Path::bucket(&folder.bucket);
        let time_limit = TimeLimit::default();
        let mut crumbs = vec![Crumb { name: step.bucket.clone(), address: self.way_into(&step) }];
        for name in folder.key.split_inclusive('/') {
            step = step.join(name);
            let address = time_limit.over([&step]).find_map(|step| self.way_into(step));
            crumbs.push(Crumb { name: name.strip_suffix('/').unwrap_or(name).into(), address });
        }
        let role = self.addresses.0.as_deref().map(|role| role_title(role).into());
        Heading { crumbs, role }
    }

    /// Gives the page, or one that says what went wrong.
    pub fn or_explain(&self, page: Result<Response, FilesError>) -> Response {
        page.unwrap_or_else(|error| {
            let heading = self.heading(&self.folder());
            let nearest = heading.crumbs.iter().rev().find_map(|crumb| crumb.address.clone());
            // The view itself may be what the store has refused.
            let back = self.back().filter(|_| self.is_form || error.is_passing()).or(nearest);
            render(error.status, &FilesErrorPage { frame: self.frame().interrupting(), heading, error: &error, back })
        })
    }
}
