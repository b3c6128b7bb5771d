//! The console's cookies. Their values are sealed, so they need no escaping.

use axum::response::Response;
use http::{HeaderMap, HeaderValue, header};
use jiff::SignedDuration;

use super::Site;

/// A browser keeps 4,096 bytes for each cookie, with its name.
const PART_BYTES: usize = 3500;
/// Two parts stay under the 8 KiB that proxies allow a header.
pub const LOGIN_BYTES: usize = 2 * PART_BYTES;
const LOGIN_PARTS: [&str; 2] = ["login", "login-2"];
/// A login may take this long, which is enough for a password, a second factor and a consent screen.
pub const ATTEMPT_LIFETIME: SignedDuration = SignedDuration::from_mins(10);
const ATTEMPT_PREFIX: &str = "attempt-";
/// This holds some six logins in progress.
const ATTEMPTS_BYTES: usize = 2500;
const MAX_ATTEMPTS_SEEN: usize = 12;

impl Site {
    /// Gives the cookie's name, whose prefix keeps other hosts of the site from setting it.
    fn cookie_name(&self, name: &str) -> String {
        format!("{}bucketpass-{name}", if self.url.scheme() == "https" { "__Host-" } else { "" })
    }

    pub(super) fn cookie<'a>(&self, headers: &'a HeaderMap, name: &str) -> Option<&'a str> {
        self.cookies(headers).find(|(given, _)| *given == name).map(|(_, value)| value)
    }

    /// Gives our cookies without their prefix. A browser sends the oldest first (RFC 6265, section 5.4).
    fn cookies<'a>(&self, headers: &'a HeaderMap) -> impl DoubleEndedIterator<Item = (&'a str, &'a str)> {
        let prefix = self.cookie_name("");
        let pairs =
            headers.get_all(header::COOKIE).iter().flat_map(|value| value.as_bytes().split(|byte| *byte == b';'));
        pairs.filter_map(move |pair| str::from_utf8(pair).ok()?.trim().strip_prefix(&prefix)?.split_once('='))
    }

    /// Sets the cookie of a login in progress. Several tabs may each have one, and abandoned ones never pile up.
    pub(super) fn set_attempt_cookie(&self, request: &HeaderMap, response: &mut Response, state: &str, sealed: &str) {
        let mut bytes = sealed.len();
        let earlier = self.cookies(request).rev().filter(|(name, _)| name.starts_with(ATTEMPT_PREFIX));
        for (name, value) in earlier.take(MAX_ATTEMPTS_SEEN) {
            bytes += name.len() + value.len();
            if bytes > ATTEMPTS_BYTES {
                self.set_cookie(response, name, "", None);
            }
        }
        self.set_cookie(response, &attempt_cookie(state), sealed, Some(ATTEMPT_LIFETIME));
    }

    /// Sets a cookie. An empty value removes it, and with no lifetime it lasts until the browser closes.
    pub(super) fn set_cookie(
        &self,
        response: &mut Response,
        name: &str,
        value: &str,
        lifetime: Option<SignedDuration>,
    ) {
        let age = if value.is_empty() { Some(SignedDuration::ZERO) } else { lifetime }
            .map(|age| format!("; Max-Age={}", age.as_secs()))
            .unwrap_or_default();
        let secure = if self.url.scheme() == "https" { "; Secure" } else { "" };
        if let Ok(cookie) = HeaderValue::try_from(format!(
            "{}={value}; Path=/; HttpOnly; SameSite=Lax{secure}{age}",
            self.cookie_name(name)
        )) {
            response.headers_mut().append(header::SET_COOKIE, cookie);
        }
    }

    pub(super) fn login_cookie(&self, headers: &HeaderMap) -> String {
        LOGIN_PARTS.iter().filter_map(|name| self.cookie(headers, name)).collect()
    }

    pub(super) fn set_login_cookie(&self, response: &mut Response, sealed: &str) {
        for part in 0..LOGIN_PARTS.len() {
            self.set_login_part(response, sealed, part);
        }
    }

    /// Sets one part of the login's cookie, and returns whether there is such a part.
    pub(super) fn set_login_part(&self, response: &mut Response, sealed: &str, part: usize) -> bool {
        let (first, second) = sealed.split_at_checked(PART_BYTES).unwrap_or((sealed, ""));
        let found = LOGIN_PARTS.iter().zip([first, second]).nth(part);
        found.inspect(|(name, value)| self.set_cookie(response, name, value, None)).is_some()
    }
}

pub(super) fn attempt_cookie(state: &str) -> String {
    ATTEMPT_PREFIX.chars().chain(state.chars().filter(char::is_ascii_alphanumeric).take(8)).collect()
}

pub(super) fn copy_cookies(from: &Response, to: &mut Response) {
    for cookie in from.headers().get_all(header::SET_COOKIE) {
        to.headers_mut().append(header::SET_COOKIE, cookie.clone());
    }
}
