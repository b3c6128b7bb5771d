//! One line of the audit log as it is read back. Any release may have written it, so every later field is optional.

use crate::resources::key_holder;
use std::borrow::Cow;
use std::collections::VecDeque;
use std::net::IpAddr;
use std::ops::Deref;

use jiff::Timestamp;
use serde::Deserialize;
use serde_json::value::RawValue;

use crate::access::ParentKind;
use crate::audit::{AuthType, Event, is_denial};
use crate::resources::split_name;

/// Serde borrows a `Cow` only where it is a field of its own.
#[derive(Debug, Default, Deserialize)]
pub struct Text<'a>(#[serde(borrow)] Cow<'a, str>);

impl Deref for Text<'_> {
    type Target = str;

    fn deref(&self) -> &str {
        &self.0
    }
}

#[derive(Debug, Deserialize)]
#[serde(rename_all = "camelCase")]
pub struct Line<'a> {
    pub time: Timestamp,
    pub event: Event,
    #[serde(borrow)]
    pub request_id: Text<'a>,
    pub source: Option<IpAddr>,
    pub issuer: Option<Text<'a>>,
    pub subject: Option<Text<'a>>,
    pub username: Option<Text<'a>>,
    pub role: Option<Text<'a>>,
    pub access_key_id: Option<Text<'a>>,
    pub static_key: Option<Text<'a>>,
    pub workload_key: Option<Text<'a>>,
    #[serde(default)]
    pub anonymous: bool,
    pub assumed_from: Option<ParentKind>,
    #[serde(default)]
    pub session_policies: Vec<Text<'a>>,
    pub auth_type: Option<AuthType>,
    pub user_agent: Option<Text<'a>>,
    pub operation: Text<'a>,
    pub action: Option<Text<'a>>,
    pub resource: Option<Text<'a>>,
    pub version_id: Option<Text<'a>>,
    pub prefix: Option<Text<'a>>,
    pub copy_source: Option<Text<'a>>,
    pub store: Option<Text<'a>>,
    pub decision: Text<'a>,
    pub policy: Option<Text<'a>>,
    pub statement: Option<Text<'a>>,
    pub status: Option<u16>,
    pub reason: Option<Text<'a>>,
    pub bytes_in: Option<u64>,
    pub bytes_out: Option<u64>,
    pub slowed_by: Option<Text<'a>>,
    pub slowed_ms: Option<u64>,
    pub context: Option<Context<'a>>,
    pub replica: Option<Text<'a>>,
    pub seq: Option<u64>,
}

/// Each part is parsed only when it is needed, since most lines repeat those of an earlier one.
#[derive(Clone, Copy, Debug, Deserialize)]
#[serde(rename_all = "camelCase")]
pub struct Context<'a> {
    #[serde(borrow)]
    pub claims: Option<&'a RawValue>,
    pub claims_read: Option<&'a RawValue>,
    pub values: Option<&'a RawValue>,
}

impl Line<'_> {
    /// Whether 0.1.0 or 0.2.0 wrote it, which logged no totals and less of the request.
    pub fn is_old(&self) -> bool {
        self.replica.is_none()
    }

    pub fn is_s3(&self) -> bool {
        matches!(self.event, Event::Decision | Event::Transfer) && &*self.operation != "GetCallerIdentity"
    }

    pub fn is_allowed(&self) -> bool {
        &*self.decision == "allow"
    }

    pub fn is_denial(&self) -> bool {
        is_denial(&self.operation, &self.decision, self.status)
    }

    /// Names who holds the policies, as `who-can --only` does: a role, `key@NAME` or `anonymous`.
    pub fn holder(&self) -> Option<Cow<'_, str>> {
        let of_key = || self.static_key.as_deref().map(|name| key_holder(name).into());
        self.role.as_deref().map(Cow::from).or_else(of_key).or(self.anonymous.then_some("anonymous".into()))
    }

    /// Gives the namespace of a team's role, or else that of the caller's service account.
    pub fn team(&self) -> Option<&str> {
        let of_account = || Some(crate::claims::split_account(self.subject.as_deref()?)?.0);
        split_name(self.role.as_deref()?).0.or_else(of_account)
    }

    /// Gives the name by which people know the caller.
    pub fn who(&self) -> Option<&str> {
        self.username.as_deref().or(self.subject.as_deref())
    }
}

/// The ids of the latest requests. An old log has the lines of one request near each other, and not always together.
#[derive(Default)]
pub struct RecentRequests(VecDeque<String>);

impl RecentRequests {
    const KEPT: usize = 32;

    pub fn is_new(&mut self, id: &str) -> bool {
        if let Some(index) = self.0.iter().position(|known| known == id) {
            self.0.swap(index, 0);
            return false;
        }
        self.0.truncate(Self::KEPT - 1);
        self.0.push_front(id.into());
        true
    }
}
