//! One line of the audit log. It is a stored format: a field may be added, and none may change its meaning.

use std::borrow::Cow;
use std::net::IpAddr;

use http::{HeaderMap, header};
use serde::{Deserialize, Serialize};

use super::line::{Field, record};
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

impl Field for Event {}
impl Field for AuthType {}
impl Field for Context<'_> {}
impl Field for IpAddr {}
impl Field for Layer {}
impl Field for ParentKind {}

record! {
    /// It is `exchange`, `decision`, `transfer`, `login` or `access-key`.
    event: Event => always("event"),
    /// The client got this id, in the store's errors too.
    request_id: &'a str => always("requestId"),
    /// An error from the store has this id in the store's own log.
    store_request_id: Option<&'a str> => if_present("storeRequestId"),
    /// The client has this address.
    source: Option<IpAddr> => always("source"),
    /// The caller's token had this `iss`.
    issuer: Option<&'a str> => always("issuer"),
    /// The token had this `sub`, or the StaticKey has this username.
    subject: Option<&'a str> => always("subject"),
    /// The console shows the person by this name.
    username: Option<&'a str> => if_present("username"),
    /// The caller is in this role.
    role: Option<&'a str> => always("role"),
    /// It ties decisions to their exchange. An unknown id is logged as it was sent, or as `(withheld)` if it might be a
    /// secret.
    access_key_id: Option<&'a str> => always("accessKeyId"),
    /// The StaticKey has this name.
    static_key: Option<&'a str> => if_present("staticKey"),
    /// The WorkloadKey has this `NAMESPACE/NAME`.
    workload_key: Option<&'a str> => if_present("workloadKey"),
    /// It is true for a public read.
    anonymous: bool => if_present("anonymous"),
    /// The credentials with this id called AssumeRole.
    parent_access_key_id: Option<&'a str> => if_present("parentAccessKeyId"),
    /// This kind of credentials called AssumeRole: `session`, `access-key`, `static-key` or `workload-key`.
    assumed_from: Option<ParentKind> => if_present("assumedFrom"),
    /// The session's policies have these names.
    session_policies: &'a [String] => if_present("sessionPolicies"),
    /// The signature came in a `header`, a `presigned` URL or a `form`.
    auth_type: Option<AuthType> => if_present("authType"),
    /// The client's User-Agent began with these 512 bytes.
    user_agent: Option<&'a str> => if_present("userAgent"),
    /// The request was this operation, such as `HeadObject`.
    operation: &'a str => always("operation"),
    /// This action was decided, such as `s3:GetObject`.
    action: Option<&'a str> => if_present("action"),
    /// It was decided on this ARN.
    resource: Option<&'a str> => always("resource"),
    /// The request named this version.
    version_id: Option<&'a str> => if_present("versionId"),
    /// The request listed this prefix.
    prefix: Option<&'a str> => if_present("prefix"),
    /// The copy had this source.
    copy_source: Option<&'a str> => if_present("copySource"),
    /// The request was routed to this store.
    store: Option<&'a str> => if_present("store"),
    /// The decision is `allow`, `explicit-deny`, `implicit-deny`, `refused` when it never came to the policies, or
    /// `unsigned` for a CORS preflight.
    decision: &'static str => always("decision"),
    /// These policies said no: `role`, `boundary` or `session-policy`.
    denied_by: Option<Layer> => if_present("deniedBy"),
    /// This Policy decided.
    policy: Option<&'a str> => always("policy"),
    /// Its deciding statement has this `Sid` or position.
    statement: Option<&'a str> => always("statement"),
    /// It is the HTTP status, 499 if the client left, or null while the request goes on.
    status: Option<u16> => always("status"),
    /// The request was refused for this cause.
    reason: Option<&'a str> => if_present("reason"),
    /// So many bytes of the object arrived. This and the next two stand on one line of each S3 request, so sums are
    /// right.
    bytes_in: Option<u64> => if_present("bytesIn"),
    /// So many bytes of the object were sent.
    bytes_out: Option<u64> => if_present("bytesOut"),
    /// The request took so many milliseconds, to its last byte.
    duration_ms: Option<u64> => if_present("durationMs"),
    /// This rate limit held the request up longest.
    slowed_by: Option<&'a str> => if_present("slowedBy"),
    /// All rate limits held it up for this time.
    slowed_ms: Option<u64> => if_present("slowedMs"),
    /// The exchange gave these Policies.
    policies: &'a [String] => if_present("policies"),
    /// These values of the policy claim named none.
    skipped: &'a [String] => if_present("skipped"),
    /// Under `--audit-context` it has the `claims` and condition `values` that were read, and in `claimsRead` the names
    /// that were looked for.
    context: Option<Context<'a>> => if_present("context"),
}

impl<'a> Record<'a> {
    pub fn sent_by(self, caller: Option<&'a Caller>) -> Self {
        let Some(caller) = caller else { return self };
        let record = match &caller.principal {
            Principal::Role(grant, _) => {
                let Identity { issuer, subject, .. } = &grant.identity;
                Self { role: Some(&grant.role), issuer: Some(issuer), subject: Some(subject), ..self }
            }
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
