//! The page that offers a login at each provider.

use askama::Template;

use super::page::Frame;
use crate::resources;
use crate::snapshot::Snapshot;

#[derive(Template)]
#[template(path = "login.html")]
pub struct LoginPage<'a> {
    pub frame: Frame,
    /// Each provider has a label and a link.
    pub providers: Vec<(&'a str, String)>,
    pub notice: Option<String>,
}

/// Lists the providers that offer a login, by name.
pub fn offered(snapshot: &Snapshot) -> impl Iterator<Item = (&str, &resources::Login)> {
    snapshot.inputs.providers.keys().filter_map(|name| Some((&**name, snapshot.provider(name)?.spec.login.as_ref()?)))
}

impl<'a> LoginPage<'a> {
    /// `query` is passed on to each link.
    pub fn new(snapshot: &'a Snapshot, query: &str, notice: Option<String>) -> Self {
        let link = |name: &str| format!("/login/{name}{}{query}", if query.is_empty() { "" } else { "?" });
        let providers =
            offered(snapshot).map(|(name, login)| (login.display_name.as_deref().unwrap_or(name), link(name)));
        Self { frame: Frame::default(), providers: providers.collect(), notice }
    }
}
