//! One line of the audit log. It is a stored format: a field may be added, and none may change its meaning.

use std::borrow::Cow;
use std::net::IpAddr;

use http::{HeaderMap, header};
use serde::{Deserialize, Serialize};

use crate::access::{Caller, LoggedClaims, ParentKind, Principal};
use crate::credentials::Identity;
use crate::plan::KeyValues;
use crate::policy::Layer;

/// The line of a visit to the console's overview has this operation.
pub const VIEW_OVERVIEW: &str = "ViewOverview";
/// A longer User-Agent is cut to this length.
pub const MAX_USER_AGENT_BYTES: usize = 512;

#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum Event {
    #[default]
    Decision,
    Exchange,
    Login,
    AccessKey,
    /// The line says how a transfer ended, and follows that of its decision.
    Transfer,
    /// A later release wrote the line.
    #[serde(other)]
    Other,
}

/// Where a request had its signature.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum AuthType {
    Header,
    Presigned,
    Form,
}

impl AuthType {
    /// Gives the value of the condition key `s3:authType`.
    pub fn key_value(self) -> &'static str {
        match self {
            Self::Header => "REST-HEADER",
            Self::Presigned => "REST-QUERY-STRING",
            Self::Form => "POST",
        }
    }

    pub fn of_key_value(value: &str) -> Option<Self> {
        [Self::Header, Self::Presigned, Self::Form].into_iter().find(|each| each.key_value() == value)
    }
}

/// What the caller's rules and policies read, under `--audit-context`.
#[derive(Clone, Copy, Serialize)]
pub struct Context<'a> {
    #[serde(flatten)]
    pub claims: Option<&'a LoggedClaims>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub values: Option<&'a KeyValues>,
}

/// The fields' comments are the manual's.
#[derive(Clone, Copy, Default, Serialize)]
#[cfg_attr(test, derive(schemars::JsonSchema))]
#[serde(rename_all = "camelCase")]
pub struct Record<'a> {
    /// It is `exchange`, `decision`, `transfer`, `login` or `access-key`.
    #[cfg_attr(test, schemars(with = "String"))]
    pub event: Event,
    /// The client got this id, in the store's errors too.
    pub request_id: &'a str,
    /// An error from the store has this id in the store's own log.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub store_request_id: Option<&'a str>,
    /// The client has this address.
    pub source: Option<IpAddr>,
    /// The caller's token had this `iss`.
    pub issuer: Option<&'a str>,
    /// The token had this `sub`, or the StaticKey has this username.
    pub subject: Option<&'a str>,
    /// The console shows the person by this name.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub username: Option<&'a str>,
    /// The caller is in this role.
    pub role: Option<&'a str>,
    /// It ties decisions to their exchange. An unknown id is logged as it was sent, or as `(withheld)` if it might be a
    /// secret.
    pub access_key_id: Option<&'a str>,
    /// The StaticKey has this name.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub static_key: Option<&'a str>,
    /// The WorkloadKey has this `NAMESPACE/NAME`.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub workload_key: Option<&'a str>,
    /// It is true for a public read.
    #[serde(skip_serializing_if = "std::ops::Not::not")]
    pub anonymous: bool,
    /// The credentials with this id called AssumeRole.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub parent_access_key_id: Option<&'a str>,
    /// This kind of credentials called AssumeRole: `session`, `access-key`, `static-key` or `workload-key`.
    #[serde(skip_serializing_if = "Option::is_none")]
    #[cfg_attr(test, schemars(with = "String"))]
    pub assumed_from: Option<ParentKind>,
    /// The session's policies have these names.
    #[serde(skip_serializing_if = "<[_]>::is_empty")]
    pub session_policies: &'a [String],
    /// The signature came in a `header`, a `presigned` URL or a `form`.
    #[serde(skip_serializing_if = "Option::is_none")]
    #[cfg_attr(test, schemars(with = "String"))]
    pub auth_type: Option<AuthType>,
    /// The client's User-Agent began with these 512 bytes.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub user_agent: Option<&'a str>,
    /// The request was this operation, such as `HeadObject`.
    pub operation: &'a str,
    /// This action was decided, such as `s3:GetObject`.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub action: Option<&'a str>,
    /// It was decided on this ARN.
    pub resource: Option<&'a str>,
    /// The request named this version.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub version_id: Option<&'a str>,
    /// The request listed this prefix.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub prefix: Option<&'a str>,
    /// The copy had this source.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub copy_source: Option<&'a str>,
    /// The request was routed to this store.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub store: Option<&'a str>,
    /// The decision is `allow`, `explicit-deny`, `implicit-deny`, `refused` when it never came to the policies, or
    /// `unsigned` for a CORS preflight.
    pub decision: &'static str,
    /// These policies said no: `role`, `boundary` or `session-policy`.
    #[serde(skip_serializing_if = "Option::is_none")]
    #[cfg_attr(test, schemars(with = "String"))]
    pub denied_by: Option<Layer>,
    /// This Policy decided.
    pub policy: Option<&'a str>,
    /// Its deciding statement has this `Sid` or position.
    pub statement: Option<&'a str>,
    /// It is the HTTP status, 499 if the client left, or null while the request goes on.
    pub status: Option<u16>,
    /// The request was refused for this cause.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub reason: Option<&'a str>,
    /// So many bytes of the object arrived. This and the next two stand on one line of each S3 request, so sums are
    /// right.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub bytes_in: Option<u64>,
    /// So many bytes of the object were sent.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub bytes_out: Option<u64>,
    /// The last byte moved after this time.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub duration_ms: Option<u64>,
    /// That line also names the rate limit that held the request up longest.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub slowed_by: Option<&'a str>,
    /// All rate limits held it up for this time.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub slowed_ms: Option<u64>,
    /// The exchange gave these Policies.
    #[serde(skip_serializing_if = "<[_]>::is_empty")]
    pub policies: &'a [String],
    /// These values of the policy claim named none.
    #[serde(skip_serializing_if = "<[_]>::is_empty")]
    pub skipped: &'a [String],
    /// Under `--audit-context` it has the `claims` and condition `values` that were read, and in `claimsRead` the names
    /// that were looked for.
    #[serde(skip_serializing_if = "Option::is_none")]
    #[cfg_attr(test, schemars(with = "String"))]
    pub context: Option<Context<'a>>,
}

impl<'a> Record<'a> {
    pub fn sent_by(self, caller: Option<&'a Caller>) -> Self {
        let Some(caller) = caller else { return self };
        let record = match &caller.principal {
            Principal::Role(grant, _) => Self { role: Some(&grant.role), ..self }.by(Some(&grant.identity)),
            Principal::StaticKey { name, username, .. } => {
                Self { static_key: Some(name), subject: username.as_deref(), ..self }
            }
            Principal::Anonymous => Self { anonymous: true, ..self },
        };
        Self {
            username: caller.username.as_deref(),
            workload_key: caller.workload_key.as_ref().map(|pair| &*pair.name),
            assumed_from: caller.assumed_from,
            session_policies: &caller.session_policies,
            ..record
        }
    }

    pub fn by(self, identity: Option<&'a Identity>) -> Self {
        let (issuer, subject) = identity.map(|who| (&*who.issuer, &*who.subject)).unzip();
        Self { issuer, subject, username: identity.and_then(Identity::username), ..self }
    }
}

/// Whether a request counts as denied, by the line that has its totals. A batch delete answers 200 whatever it denies.
pub fn is_denial(operation: &str, decision: &str, status: Option<u16>) -> bool {
    status == Some(403) || (operation == "DeleteObjects" && decision.ends_with("-deny"))
}

pub fn user_agent(headers: &HeaderMap) -> Option<Cow<'_, str>> {
    let bytes = headers.get(header::USER_AGENT)?.as_bytes();
    Some(String::from_utf8_lossy(bytes.get(..MAX_USER_AGENT_BYTES).unwrap_or(bytes)))
}
