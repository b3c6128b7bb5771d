//! A folder's page, and making a new folder.

use askama::Template;
use axum::Form;
use axum::response::{IntoResponse, Redirect, Response};
use http::{Method, StatusCode};
use jiff::{SignedDuration, Timestamp};
use serde::Deserialize;

use super::address::to_field;
use super::calls::Content;
use super::error::FilesError;
use super::listing::{Depth, fetch_page, is_listed};
use super::view::View;
use super::visit::{Heading, Visit};
use crate::console::page::{Frame, render};
use crate::console::rights::Abilities;
use crate::policy::ANY_NAME;
use crate::s3::S3Error;
use crate::s3::listing::{Listed, Page};
use crate::s3::names::{S3Path, check_key};
use crate::text::printable;

#[derive(Default, Deserialize)]
#[serde(default)]
pub struct News {
    /// The last action deleted this many files.
    deleted: Option<u64>,
    /// A new folder of this name was refused, for this reason.
    #[serde(skip)]
    refused: Option<(String, FilesError)>,
}

struct Row {
    name: String,
    /// A folder has no size.
    size: Option<u64>,
    modified: Option<Timestamp>,
    open: Option<String>,
    share: Option<String>,
    /// An entry that may be deleted has this name in the form.
    field: Option<String>,
}

#[derive(Template)]
#[template(path = "folder.html")]
struct FolderPage<'a> {
    frame: Frame,
    heading: Heading,
    visit: &'a Visit,
    view: &'a View,
    news: News,
    /// The store has no such folder, and no policy names it.
    is_missing: bool,
    can: Abilities,
    can_filter: bool,
    can_add_folder: bool,
    rows: Vec<Row>,
    first_page: Option<String>,
    previous_page: Option<String>,
    next_page: Option<String>,
}

impl FolderPage<'_> {
    fn title(&self) -> &str {
        self.heading.crumbs.last().map_or("", |crumb| &crumb.name)
    }

    fn address(&self, route: &str) -> String {
        self.visit.addresses.of(route, &self.visit.target)
    }

    fn action(&self, route: &str) -> String {
        self.visit.address(route, &self.visit.target)
    }

    fn can_delete_some(&self) -> bool {
        self.rows.iter().any(|row| row.field.is_some())
    }
}

/// Writes a size, such as `1.5 MiB`.
fn size_text(bytes: &u64) -> String {
    crate::text::size(*bytes)
}

fn folder_row(visit: &Visit, name: &str) -> Row {
    let folder = visit.target.join(name);
    let can = visit.rights.in_folder(&folder);
    Row {
        name: printable(name.strip_suffix('/').filter(|name| !name.is_empty()).unwrap_or(name)),
        size: None,
        modified: None,
        open: visit.way_into(&folder),
        share: None,
        field: (can.list && can.delete && check_key(&folder.key).is_ok()).then(|| to_field(name)),
    }
}

fn file_row(visit: &Visit, name: &str, object: &Listed) -> Row {
    let file = visit.target.join(name);
    // The gateway refuses a key with a `..` in it, and a browser would resolve its link to another file.
    let is_valid = check_key(&file.key).is_ok();
    let can_link = is_valid && visit.rights.may_link(&file, SignedDuration::ZERO);
    Row {
        name: printable(name),
        size: Some(object.size),
        modified: object.modified,
        open: can_link.then(|| visit.addresses.of("files", &file)),
        share: can_link.then(|| visit.address("share", &file)),
        field: (is_valid && visit.rights.on_file(&file).delete).then(|| to_field(name)),
    }
}

/// A folder that a policy names, such as a new home folder, is there for its holder before it has any file.
async fn is_missing(Visit { target, rights, calls, .. }: &Visit) -> bool {
    let path = format!("{}/{}", target.bucket, target.key);
    !target.key.is_empty()
        && !rights.paths.iter().any(|named| named.example().starts_with(&path))
        && rights.may_list(&S3Path::bucket(&target.bucket).join(target.key.trim_end_matches('/')))
        && is_listed(calls, target).await == Some(false)
}

pub(super) async fn show(visit: &Visit, news: News) -> Result<Response, FilesError> {
    let Visit { target, rights, addresses, view, .. } = visit;
    let can = rights.in_folder(target);
    // Any other listing that looks hopeless is still sent, so that the gateway refuses and records it.
    let is_drop_box = can.write && !can.list;
    let page = if is_drop_box {
        Page::default()
    } else {
        fetch_page(&visit.calls, &target.join(&view.start), Depth::OneLevel, &view.page).await?
    };
    // A folder's own marker has no name in it.
    let name_of = |key: &str| key.strip_prefix(&target.key).filter(|name| !name.is_empty()).map(String::from);
    let folders = page.folders.iter().filter_map(|key| Some(folder_row(visit, &name_of(key)?)));
    let files = page.objects.iter().filter_map(|object| {
        let name = name_of(&object.key)?;
        // A filter such as `reports/` finds that folder's marker.
        Some(if name.ends_with('/') { folder_row(visit, &name) } else { file_row(visit, &name, object) })
    });
    let address_of = |view: View| addresses.with("files", target, &view.params());
    let is_whole_folder = !is_drop_box && view.start.is_empty() && view.page.is_empty() && page.is_last_and_whole();
    let status = news.refused.as_ref().map_or(StatusCode::OK, |(_, error)| error.status);
    let folder = FolderPage {
        is_missing: is_whole_folder && page.is_empty() && news.deleted.is_none() && is_missing(visit).await,
        can_filter: can.list && rights.may_list(&target.join(ANY_NAME)),
        can_add_folder: rights.on_file(&target.join(&format!("{ANY_NAME}/"))).write,
        rows: folders.chain(files).collect(),
        first_page: view.first().map(address_of),
        previous_page: view.previous().map(address_of),
        next_page: page.next.as_deref().map(|token| address_of(view.next(token))),
        frame: visit.frame(),
        heading: visit.heading(target),
        visit,
        view,
        news,
        can,
    };
    Ok(render(status, &folder))
}

#[derive(Default, Deserialize)]
#[serde(default)]
pub struct NewFolder {
    csrf: String,
    name: String,
}

async fn make(visit: &Visit, name: &str) -> Result<S3Path, FilesError> {
    let name = name.trim().trim_matches('/');
    if name.contains('\\') || name.split('/').any(|part| matches!(part, "" | "." | "..")) {
        return Err(S3Error::invalid("a folder needs a name other than . and .., with no backslash in it").into());
    }
    let folder = visit.target.join(&format!("{name}/"));
    visit.calls.send(Method::PUT, &folder, &[], Content::default()).await?;
    Ok(folder)
}

pub(super) async fn create(visit: Visit, Form(form): Form<NewFolder>) -> Response {
    let create = async {
        visit.person.check_csrf(&form.csrf)?;
        visit.require_folder()?;
        match make(&visit, &form.name).await {
            Ok(folder) => Ok(Redirect::to(&visit.addresses.of("files", &folder)).into_response()),
            Err(error) => show(&visit, News { refused: Some((form.name, error)), deleted: None }).await,
        }
    };
    visit.or_explain(create.await)
}

#[cfg(test)]
mod tests {
    #[test]
    fn sizes_have_a_unit_and_few_digits() {
        let sizes =
            [0, 1023, 1024, 1536, 10_230, (1 << 20) - 1, 200 << 20, u64::MAX].map(|size| super::size_text(&size));
        assert_eq!(sizes, ["0 B", "1023 B", "1.0 KiB", "1.5 KiB", "10 KiB", "1.0 MiB", "200 MiB", "16777216 TiB"]);
    }
}
