//! A request goes in, and its decisions and its plan come out, with no socket.

mod guards;
mod operations;

use std::future::ready;
use std::sync::Arc;
use std::time::Instant;

use bytes::Bytes;
use futures_util::FutureExt;
use futures_util::future::BoxFuture;
use http::Response;
use parking_lot::Mutex;
use serde_json::{Value, json};

use super::{
    Context, Diagnostics, Incoming, Plan, Settings, authorize, check_call, classify, inspect, list_buckets, plan,
};
use crate::access::{Caller, Origin, Principal};
use crate::message::Peer;
use crate::policy::{Policy, PolicySet, S3_PREFIX};
use crate::quirks::{Extent, Guards, Lookup, StoreKind, StoreRequest, StoreView, Transfer};
use crate::s3::inspect::Document;
use crate::s3::payload::Payload;
use crate::s3::{self, S3Error};
use crate::signature::Verified;
use crate::snapshot::{Route, Routes};
use crate::text::time::timestamp;

fn line(request: &StoreRequest) -> String {
    format!("{} {}?{}", request.method, request.path, request.query).trim_end_matches(['?', '=']).into()
}

/// A store that gives a look-up the first scripted answer that fits the start of its line, or else 404.
#[derive(Default)]
struct ScriptedStore {
    answers: Vec<(&'static str, u16, &'static str)>,
    asked: Mutex<Vec<String>>,
}

impl Lookup for ScriptedStore {
    fn read(&self, request: StoreRequest, _: Extent) -> BoxFuture<'_, Result<Response<Bytes>, S3Error>> {
        assert!(request.method.is_safe(), "a look-up must change nothing");
        let line = line(&request);
        let scripted = self.answers.iter().find(|(start, ..)| line.starts_with(start));
        let (_, status, body) = scripted.copied().unwrap_or(("", 404, "<Error/>"));
        self.asked.lock().push(line);
        Box::pin(ready(Ok(Response::builder().status(status).body(body.into()).unwrap())))
    }

    fn pause(&self) -> BoxFuture<'_, ()> {
        Box::pin(ready(()))
    }
}

fn statement(effect: &str, action: &str, path: &str) -> Value {
    json!({"Effect": effect, "Action": action, "Resource": format!("{S3_PREFIX}{path}")})
}

fn allow(action: &str, path: &str) -> Value {
    statement("Allow", action, path)
}

fn deny(action: &str, path: &str) -> Value {
    statement("Deny", action, path)
}

struct Case {
    kind: StoreKind,
    statements: Vec<Value>,
    headers: Vec<(&'static str, &'static str)>,
    body: &'static str,
    upload_length: u64,
    allow_store_grants: bool,
    store: ScriptedStore,
}

#[derive(Debug, Default)]
struct Seen {
    operation: &'static str,
    /// Each decision is written as an outcome, an action and a path.
    decisions: Vec<String>,
    /// The plan is written in a line, or else as the error's name.
    plan: String,
    /// The store would get these headers and this body.
    sent: String,
    asked: Vec<String>,
}

impl Case {
    fn at(kind: StoreKind, statements: impl Into<Vec<Value>>) -> Self {
        Self {
            kind,
            statements: statements.into(),
            headers: Vec::new(),
            body: "",
            upload_length: 1,
            allow_store_grants: false,
            store: ScriptedStore::default(),
        }
    }

    fn header(mut self, name: &'static str, value: &'static str) -> Self {
        self.headers.push((name, value));
        self
    }

    fn body(self, body: &'static str) -> Self {
        Self { body, ..self }
    }

    fn answering(mut self, start: &'static str, status: u16, body: &'static str) -> Self {
        self.store.answers.push((start, status, body));
        self
    }

    fn send(&self, request: &str) -> Seen {
        let mut seen = Seen::default();
        let mut diagnostics = Diagnostics::default();
        if let Err(error) = self.run(request, &mut seen, &mut diagnostics).now_or_never().unwrap() {
            seen.plan = error.code.name().into();
        }
        for decision in &diagnostics.decisions {
            let path = decision.resource.trim_start_matches(S3_PREFIX);
            seen.decisions.push(format!("{} {} {path}", decision.outcome.as_str(), decision.action));
        }
        Seen { asked: std::mem::take(&mut self.store.asked.lock()), ..seen }
    }

    fn caller(&self) -> Caller {
        let policy =
            Policy::compile("p", &json!({"Version": "2012-10-17", "Statement": self.statements})).unwrap().policy;
        let principal = Principal::StaticKey { name: "key".into(), username: None, version: None };
        let rights = Ok(PolicySet { granted: vec![Arc::new(policy)], ..PolicySet::default() });
        Caller::new("key", principal, Origin::StaticKey, rights)
    }

    async fn run(&self, request: &str, seen: &mut Seen, diagnostics: &mut Diagnostics) -> Result<(), S3Error> {
        let (method, uri) = request.split_once(' ').unwrap();
        let head = self.headers.iter().fold(http::Request::builder(), |head, (name, value)| head.header(*name, *value));
        let head = &head.method(method).uri(uri).body(()).unwrap().into_parts().0;
        let peer = Peer { address: [127, 0, 0, 1].into(), secure: true, tls_version: None };
        let request =
            &Incoming { head, hosted: None, query: s3::classify::query(head)?, form: None, peer, now: timestamp(0) };
        let caller = &self.caller();
        let guards = &Guards::new(self.kind, false);

        let mut call = classify(request, caller, s3::classify::target(head, None)?)?;
        seen.operation = call.operation.name;
        check_call(&call, &Verified::NONE, guards, guards)?;
        let document = Document { bytes: self.body.into(), had_trailer: false };
        let settings = Settings { allow_store_grants: self.allow_store_grants, anonymous: None };
        let inspected = &inspect(&mut call, document, settings, request.now)?;
        let context = &Context {
            request,
            signature: &Verified::NONE,
            caller,
            policies: caller.rights.as_ref()?,
            call: &call,
            inspected,
            store: StoreView { guards, lookup: &self.store, region: "us-east-1", now: Instant::now() },
            route: Route::Undeclared,
            source_store: None,
            is_only_store: true,
            batch_etag: None,
            notes_values: false,
            logged: None,
        };
        let allowed = authorize(context, diagnostics).await?;
        let shown =
            |request: &StoreRequest, body: &[u8]| format!("{:?} {}", request.headers, String::from_utf8_lossy(body));
        (seen.plan, seen.sent) = match plan(context, allowed).await? {
            Plan::Answer(answer) => (format!("answer {}", answer.status().as_u16()), String::new()),
            Plan::Forward(outgoing) => (line(&outgoing.request), shown(&outgoing.request, &outgoing.body)),
            Plan::DeleteSome(outgoing, _) => ("delete some".into(), shown(&outgoing.request, &outgoing.body)),
            Plan::List(filter) => ("list".into(), format!("{:?}", filter.answer(context).await?.body())),
            Plan::ListBuckets(denial) => {
                let answer =
                    list_buckets(context, denial, &Routes::default(), |_, _| true, &[("default", context.store)])
                        .await?;
                ("list".into(), format!("{:?}", answer.body()))
            }
            Plan::CopyAcross => ("copy across".into(), String::new()),
            Plan::Upload => {
                let upload = context.store.plan_upload(&call, self.payload()?).await?;
                let how = match upload.transfer {
                    Transfer::Buffered => "",
                    Transfer::Streamed => " streamed",
                    Transfer::Framed(_) => " framed",
                };
                (line(&upload.request) + how, shown(&upload.request, b""))
            }
        };
        Ok(())
    }

    /// Gives a payload with a CRC32 trailer, as boto3 sends it.
    fn payload(&self) -> Result<Payload, S3Error> {
        let mut headers = http::HeaderMap::new();
        headers.insert("x-amz-decoded-content-length", self.upload_length.into());
        headers.insert("x-amz-trailer", "x-amz-checksum-crc32".parse().unwrap());
        Payload::new(s3::payload::UNSIGNED_WITH_TRAILER, &headers, || None)
    }
}
