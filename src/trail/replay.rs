//! Deciding a line's request again with the gateway's planner, and saying how sure the outcome is.

use std::collections::HashMap;
use std::future::ready;
use std::net::Ipv4Addr;
use std::time::Instant;

use bytes::Bytes;
use futures_util::FutureExt;
use futures_util::future::BoxFuture;
use http::{HeaderMap, Response};
use jiff::Timestamp;
use parking_lot::Mutex;

use super::facts::{Facts, Hit, Notes};
use super::line::Line;
use super::standing::Standing;
use crate::audit::{Event, VIEW_OVERVIEW};
use crate::message::{Peer, xml_response};
use crate::operations::{Decided, OPERATIONS, Scope};
use crate::plan::{Replay, Replayed};
use crate::policy::{S3_PREFIX, TRAIL_POLICY};
use crate::quirks::{Extent, Guards, Lookup, StoreKind, StoreRequest, StoreView};
use crate::resources::DEFAULT_REGION;
use crate::s3::S3Error;
use crate::s3::classify::Call;
use crate::s3::names::S3Path;
use crate::snapshot::Snapshot;

#[derive(Clone, Debug, PartialEq)]
pub enum Verdict {
    Allowed,
    /// The list of buckets has only those that the caller can use, and is refused if there is none.
    SomeBuckets,
    Refused(String),
    Unknown(String),
}

pub struct Outcome<'a> {
    pub verdict: Verdict,
    pub hits: Vec<Hit<'a>>,
    /// The planner asked the store these things, and was told that there is nothing.
    pub questions: Vec<String>,
    /// The planner stopped before it had decided, so `hits` may lack statements that apply.
    pub is_unfinished: bool,
}

/// A store that holds nothing, and notes what it is asked.
#[derive(Default)]
struct EmptyStore(Mutex<Vec<String>>);

impl Lookup for EmptyStore {
    fn read(&self, request: StoreRequest, _: Extent) -> BoxFuture<'_, Result<Response<Bytes>, S3Error>> {
        self.0.lock().push(format!("{}?{}", request.path, request.query));
        // Without S3's error, the planner would take it for a proxy's answer.
        Box::pin(ready(Ok(xml_response(404, "<Error/>".into()))))
    }

    fn pause(&self) -> BoxFuture<'_, ()> {
        Box::pin(ready(()))
    }
}

impl Line<'_> {
    /// Whether its request got through, so that there is something to decide again.
    pub fn was_let_through(&self) -> bool {
        let is_filtered_list = &*self.operation == "ListBuckets" && matches!(self.status, None | Some(200));
        let has_holder = self.role.is_some() || self.static_key.is_some() || self.anonymous;
        matches!(self.event, Event::Decision | Event::Exchange)
            && has_holder
            && (self.is_allowed() || is_filtered_list || self.was_seen_missing())
    }

    /// Whether its caller was told that a key is missing, by their right to list it.
    fn was_seen_missing(&self) -> bool {
        self.status == Some(404) && &*self.decision == "implicit-deny"
    }

    /// Gives the call as far as the line tells it, and the line's own action.
    fn to_call(&self) -> Option<(Call, &'static str)> {
        let operation = OPERATIONS.iter().find(|operation| operation.name == &*self.operation)?;
        let logged = self.action.as_deref()?;
        let (need, action) =
            operation.needs().find_map(|need| Some((need, need.actions().find(|action| *action == logged)?)))?;
        let path = self.resource.as_deref()?.strip_prefix(S3_PREFIX)?;
        let mut target = if operation.scope == Scope::Service { S3Path::default() } else { S3Path::from_path(path) };
        // An old line shows that there was a version only by its action.
        target.version = self.version_id.as_deref().or((need.action != action).then_some("unknown")).map(String::from);
        let params = Vec::from_iter(self.prefix.as_deref().map(|prefix| ("prefix".into(), prefix.into())));
        let source = self.copy_source.as_deref().and_then(|source| S3Path::parse_copy_source(source).ok());
        Some((Call { operation, target, params, headers: HeaderMap::new(), source }, action))
    }
}

pub struct Replayer<'a> {
    snapshot: &'a Snapshot,
    by_store: HashMap<&'a str, Guards>,
    /// The kind of a store that is not among the manifests is not known, so it gets every guard.
    of_any_store: Guards,
    started: Instant,
    pub wants_details: bool,
}

impl<'a> Replayer<'a> {
    pub fn new(snapshot: &'a Snapshot) -> Self {
        let stores =
            snapshot.inputs.stores.iter().filter_map(|(name, entry)| Some((&**name, entry.parsed.as_ref().ok()?)));
        let by_store = stores.map(|(name, store)| (name, Guards::new(store.spec.kind, false))).collect();
        Self {
            snapshot,
            by_store,
            of_any_store: Guards::new(StoreKind::Any, false),
            started: Instant::now(),
            wants_details: false,
        }
    }

    /// Decides as if the request came at the time `now`.
    pub fn decide<'s>(&self, line: &Line<'_>, judged: &'s Result<Standing, String>, now: Timestamp) -> Outcome<'s> {
        let plain = |verdict| Outcome { verdict, hits: Vec::new(), questions: Vec::new(), is_unfinished: false };
        let standing = match judged {
            Ok(standing) => standing,
            Err(cause) => return plain(Verdict::Refused(cause.clone())),
        };
        let if_admitted = || standing.doubt.map_or(Verdict::Allowed, |doubt| Verdict::Unknown(doubt.into()));
        let reads_trail = line.policy.as_deref() == Some(TRAIL_POLICY) || &*line.operation == VIEW_OVERVIEW;
        if reads_trail && !standing.is_auditor {
            return plain(Verdict::Refused("only an auditor reads the audit trail".into()));
        }
        if !line.is_s3() || reads_trail {
            return plain(if_admitted());
        }
        let Some(((call, action), policies)) = line.to_call().zip(standing.caller.rights.as_ref().ok()) else {
            return plain(Verdict::Unknown("this release does not know the line's operation or action".into()));
        };
        let (facts, store) =
            (Facts::new(line, call.operation, (standing, policies), self.wants_details), EmptyStore::default());
        let guards = line.store.as_deref().and_then(|name| self.by_store.get(name)).unwrap_or(&self.of_any_store);
        let replay = Replay {
            call: &call,
            caller: &standing.caller,
            route: self.snapshot.routes.of(&call.target.bucket),
            store: StoreView { guards, lookup: &store, region: DEFAULT_REGION, now: self.started },
            peer: Peer {
                address: line.source.unwrap_or(Ipv4Addr::UNSPECIFIED.into()),
                secure: false,
                tls_version: None,
            },
            logged: &facts,
            was_seen_missing: line.was_seen_missing(),
            action,
            now,
        };
        let replayed = replay.decide().now_or_never().and_then(Result::ok);
        let (notes, questions) = (facts.into_notes(), store.0.into_inner());
        let doubt = doubt(line, &call, standing, &notes, &questions);
        let is_unfinished = replayed.is_none();
        let verdict = match (replayed, doubt) {
            (Some(Replayed::Denied(denied)), _) if denied.guard.is_some() && guards.kind == StoreKind::Any => {
                Verdict::Unknown(format!("it depends on the kind of store: {}", denied.denial(call.operation).message))
            }
            (Some(Replayed::Denied(denied)), doubt) if doubt.is_none() || notes.is_sure_refusal => {
                Verdict::Refused(denied.denial(call.operation).message)
            }
            // A Bucket lets a call through that asks for the setting that it has, and no line has a call's body.
            (Some(Replayed::Refused(error)), _)
                if call.operation.scope == Scope::Bucket
                    && call.operation.decided != Decided::ByKey
                    && call.operation.changes() =>
            {
                Verdict::Unknown(format!("it depends on what the call asked for: {}", error.message))
            }
            (Some(Replayed::Refused(error)), _) => Verdict::Refused(error.message),
            (_, Some(doubt)) => Verdict::Unknown(doubt),
            (Some(Replayed::SomeBuckets), None) => Verdict::SomeBuckets,
            (Some(Replayed::Allowed), None) => Verdict::Allowed,
            (Some(Replayed::Denied(_)) | None, None) => Verdict::Unknown("it depends on what the store holds".into()),
        };
        Outcome { verdict, hits: notes.hits, questions, is_unfinished }
    }
}

fn doubt(line: &Line<'_>, call: &Call, standing: &Standing, notes: &Notes<'_>, questions: &[String]) -> Option<String> {
    let of_key = notes.lacked.map(|key| {
        format!("a policy reads {}, which the trail lacks; --audit-context logs the keys that are read", key.written)
    });
    let of_copy = match &call.source {
        None if call.operation.copies && line.is_old() => Some("an old line does not have a copy's source"),
        Some(_) if questions.iter().any(|question| question.contains("tagging")) => {
            Some("it depends on the tags of the copy's source")
        }
        _ => None,
    };
    standing.doubt.map(String::from).or(of_key).or(of_copy.map(String::from))
}
