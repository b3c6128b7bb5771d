//! Stores differ in which keys they can hold, and in which other keys a request may reach.

use http::{HeaderMap, Method, Response, StatusCode};

use super::halt::{Halt, Tried, at};
use super::job::Job;
use crate::net::Reply;
use crate::quirks::{Quirk, StoreRequest, has_error_code};
use crate::s3::listing::Page;
use crate::s3::names::check_key;
use crate::store::{Content, Lister, Store};
use crate::text::quote;
use crate::text::xml::Element;

/// Says why a request for the key would be refused or reach another, if that is so.
fn misreading(store: &Store, job: &Job, key: &str) -> Option<String> {
    let (guards, path) = (&store.guards, job.path(key));
    let refusal = check_key(key).and_then(|()| guards.check_target(&path)).and_then(|()| guards.check_read(&path));
    let mut rows = guards.spellings_of(key).into_iter().map(|(_, row)| row);
    let row = rows.find(|row| guards.capabilities.is_unknown() || guards.capabilities.has(row.quirk));
    refusal.err().map(|error| error.message).or_else(|| row.map(|row| guards.cause(row)))
}

/// Whether the store finds fault with the request itself, as with a name that it could never hold.
fn is_about_name(status: StatusCode) -> bool {
    matches!(status.as_u16(), 400 | 405 | 409 | 414)
}

impl Job {
    /// Gives the keys that a caller's change of `key` may have changed at the source.
    pub fn reached_by(&self, key: String) -> Vec<String> {
        let guards = &self.source.guards;
        let mut keys: Vec<_> = guards.spellings_of(&key).into_iter().map(|(spelling, _)| spelling).collect();
        keys.extend(
            key.strip_suffix('/').filter(|_| guards.against(Quirk::ConfusesFolderMarkers).is_some()).map(String::from),
        );
        keys.push(key);
        // A batch's entry also has the keys that the gateway refused.
        keys.retain(|key| check_key(key).is_ok() && guards.check_change(&self.path(key)).is_ok());
        keys
    }

    pub fn refuse_unreadable(&self, key: &str) -> Tried {
        let path = self.path(key);
        check_key(key)
            .and_then(|()| self.source.guards.check_read(&path))
            .map_err(|error| Halt::refused(error.message, RENAME))
    }

    pub fn refuse_unstorable(&self, key: &str) -> Tried {
        let refusal = self.target.guards.check_change(&self.path(key)).err().map(|error| error.message);
        match refusal.or_else(|| misreading(&self.target, self, key)) {
            Some(cause) => {
                Err(Halt::refused(format!("Store {} cannot hold its key: {cause}", quote(&self.target.name)), RENAME))
            }
            None => Ok(()),
        }
    }

    pub async fn lists(&self, store: &Store, key: &str) -> Tried<bool> {
        let params = [("list-type", "2"), ("encoding-type", "url"), ("max-keys", "2"), ("prefix", key)];
        let answer = store.view().ask(Method::GET, &self.path(""), &params).await.map_err(at(store))?;
        match Page::read(&Element::parse(answer.body()).unwrap_or_default(), None) {
            Some(page) => Ok(page.find(key).map_err(at(store))?.is_some()),
            _ if is_about_name(answer.status()) => Ok(false),
            _ => Err(Halt::answered(store, "to list it", &answer)),
        }
    }

    /// Begins to read an object. Gives `None` only if the store itself says that it lacks the key, since a proxy may
    /// answer 404 for a store that is down.
    pub async fn open(&self, store: &Store, key: &str) -> Tried<Option<Reply>> {
        let request = StoreRequest::new(Method::GET, &self.path(key), &[], HeaderMap::new());
        let read = store.send(request, Content::Whole("".into())).await.map_err(at(store))?;
        if read.status() == StatusCode::OK {
            return Ok(Some(read));
        }
        let (head, body) = read.into_parts();
        let answer = Response::from_parts(head, store.read_whole(body).await.map_err(at(store))?);
        match answer.status() {
            _ if has_error_code(answer.body(), "NoSuchKey") => Ok(None),
            status if !is_about_name(status) => Err(Halt::answered(store, "to give it", &answer)),
            _ if !self.lists(store, key).await? => Ok(None),
            _ => Err(Halt::answered(store, "to give it, as it does if a customer's key encrypts it", &answer)),
        }
    }

    /// Whether only a listing tells if the source has the key. A read may give another object, or a bare folder.
    pub fn may_be_misread(&self, key: &str) -> bool {
        let guards = &self.source.guards;
        key.ends_with('/') && guards.against(Quirk::ConfusesFolderMarkers).is_some()
            || !guards.spellings_of(key).is_empty()
    }

    pub async fn is_at_target(&self, key: &str) -> Tried<bool> {
        let target = &self.target;
        if key.ends_with('/') || misreading(target, self, key).is_some() {
            return self.lists(target, key).await;
        }
        match self.open(target, key).await {
            Ok(read) => Ok(read.is_some()),
            // A stale copy may have an object under a customer's key.
            Err(halt) => self.lists(target, key).await?.then_some(true).ok_or(halt),
        }
    }

    /// Refuses a key that the target has stored, if it hides another or is hidden.
    pub async fn refuse_hidden(&self, key: &str) -> Tried {
        let capabilities = &self.target.guards.capabilities;
        if !capabilities.has(Quirk::HidesFolders) && !capabilities.is_unknown() {
            return Ok(());
        }
        let below = Lister::new(&self.source, &self.bucket, &format!("{key}/"));
        let below = if key.ends_with('/') { Vec::new() } else { below.first().await.map_err(at(&self.source))? };
        let parents = key.match_indices('/').filter_map(|(at, _)| key.get(..at)).map(|parent| (parent, key));
        for (file, inner) in parents.chain(below.iter().map(|inner| (key, inner.key.as_str()))).collect::<Vec<_>>() {
            // If the source hides it too, nothing is lost.
            if self.is_at_target(file).await?
                && self.lists(&self.source, file).await?
                && self.is_at_target(inner).await?
                && self.lists_in_folder(&self.source, file).await?
                && !self.lists_in_folder(&self.target, file).await?
            {
                let message =
                    format!("Store {} does not list {inner:?} while it has {file:?}", quote(&self.target.name));
                return Err(Halt::refused(message, "rename or delete one of the two"));
            }
        }
        Ok(())
    }

    async fn lists_in_folder(&self, store: &Store, folder: &str) -> Tried<bool> {
        Ok(!Lister::new(store, &self.bucket, &format!("{folder}/")).first().await.map_err(at(store))?.is_empty())
    }
}

const RENAME: &str = "rename or delete it";
