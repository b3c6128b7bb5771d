//! Deciding a logged request again, by the steps that decided it the first time.

use jiff::Timestamp;

use super::authorize::{is_seen_missing, may_see_some_buckets};
use super::context::{Context, Logged};
use super::decide::Check;
use super::decision::{ActionDecision, Decisions};
use super::declared::refuse_change;
use super::request::Incoming;
use crate::access::Caller;
use crate::message::Peer;
use crate::quirks::{KeyUse, StoreView};
use crate::s3::classify::Call;
use crate::s3::inspect::Inspected;
use crate::s3::{ErrorCode, S3Error};
use crate::signature::Verified;
use crate::snapshot::Route;

/// One action of a logged request. The call's target is the resource of that action.
pub struct Replay<'a> {
    pub call: &'a Call,
    pub action: &'static str,
    pub caller: &'a Caller,
    pub route: Route<'a>,
    pub store: StoreView<'a>,
    pub peer: Peer,
    pub now: Timestamp,
    pub logged: &'a dyn Logged,
    /// The caller could not read the key, and was told that it is missing.
    pub was_seen_missing: bool,
}

pub enum Replayed {
    Allowed,
    /// The list of buckets has only those that the caller can use.
    SomeBuckets,
    Denied(Box<ActionDecision>),
    /// The policies allow it, and its Bucket does not.
    Refused(S3Error),
}

impl Replay<'_> {
    pub async fn decide(&self) -> Result<Replayed, S3Error> {
        let Self { call, action, caller, route, store, peer, now, logged, was_seen_missing } = *self;
        let (head, ()) = http::Request::new(()).into_parts();
        let context = &Context {
            request: &Incoming { head: &head, hosted: None, query: Vec::new(), form: None, peer, now },
            signature: &Verified::NONE,
            policies: caller.rights.as_ref()?,
            inspected: &Inspected::default(),
            source_store: None,
            is_only_store: false,
            batch_etag: None,
            notes_values: false,
            logged: Some(logged),
            caller,
            call,
            route,
            store,
        };
        // An action that a header or a source called for has a line of its own.
        let is_main = action == call.operation.main.action_for(call.target.version.is_some());
        let decisions = if is_main {
            context.decide_call(&call.target).await?
        } else {
            Decisions::from_iter([context
                .decide(Check { action, target: &call.target, key_use: KeyUse::Other })
                .await?])
        };
        Ok(match (decisions.into_iter().find(|decision| !decision.allows()), route) {
            (Some(denied), _) if was_seen_missing && is_seen_missing(context, &denied).await? => Replayed::Allowed,
            (Some(denied), _) if may_see_some_buckets(context, &denied) => Replayed::SomeBuckets,
            (Some(denied), _) => Replayed::Denied(Box::new(denied)),
            (None, Route::InDoubt(why)) => {
                Replayed::Refused(ErrorCode::Unavailable.because(format!("it gets 503, since {why}")))
            }
            (None, _) if is_main => refuse_change(context).map_or_else(Replayed::Refused, |()| Replayed::Allowed),
            (None, _) => Replayed::Allowed,
        })
    }
}
