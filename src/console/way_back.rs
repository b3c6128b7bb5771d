//! The page to which a login leads back. It is always one of the console's own.

use http::request::Parts;
use serde::{Deserialize, Serialize};
use url::{Position, Url};

use super::Site;
use crate::message::header_text;

/// It travels in a cookie, beside the rest of a login in progress.
const MAX_BYTES: usize = 1500;
const PAGES: [&str; 4] = ["files", "roles", "keys", "overview"];

#[derive(Clone, Default, Serialize, Deserialize)]
pub struct WayBack(Option<String>);

impl WayBack {
    /// Reads an address as a browser would. Anything but one of our pages gives the start.
    pub fn parse(address: &str, site: &Site) -> Self {
        let is_ours = |url: &Url| {
            let first = url.path_segments().and_then(|mut segments| segments.next());
            url.origin() == site.url.origin() && first.is_some_and(|first| PAGES.contains(&first))
        };
        let url = site.url.join(address).ok().filter(is_ours);
        Self(
            url.map(|url| url[Position::BeforePath..Position::AfterQuery].to_owned())
                .filter(|own| own.len() <= MAX_BYTES),
        )
    }

    /// A form's way back is to the page that it was on.
    pub fn of(request: &Parts, site: &Site) -> Self {
        let own = request.uri.path_and_query().map(|own| own.as_str());
        let address = if request.method.is_safe() { own } else { header_text(&request.headers, "referer") };
        Self::parse(address.unwrap_or_default(), site)
    }

    pub fn address(&self) -> &str {
        self.0.as_deref().unwrap_or("/")
    }

    pub fn query(&self) -> String {
        let pairs = self.0.iter().map(|address| ("next", address));
        form_urlencoded::Serializer::new(String::new()).extend_pairs(pairs).finish()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_our_own_pages_are_returned_to() {
        let url: Url = "https://console.example".parse().unwrap();
        let site = Site { endpoint: url.clone(), url, region: String::new() };
        let way = |address: &str| WayBack::parse(address, &site).address().to_owned();
        assert_eq!(way("/files/b/a%20b/?start=x#y"), "/files/b/a%20b/?start=x");
        assert_eq!(way("https://console.example/keys"), "/keys");
        for address in [
            "//evil.example/keys",
            "/\\evil.example/keys",
            "/\t/evil.example/keys",
            "/files/..//evil.example",
            "https://console.example//evil.example",
            "https://console.example@evil.example/keys",
            "http://console.example/keys",
            "javascript:/keys",
            "/login/other",
            &format!("/files/{}", "a".repeat(MAX_BYTES)),
        ] {
            assert_eq!(way(address), "/", "{address}");
        }
    }
}
