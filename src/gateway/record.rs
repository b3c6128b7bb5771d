//! What happened to one S3 request. It is logged when dropped, so a client that hangs up still leaves a line.

use std::io;
use std::net::IpAddr;
use std::sync::Arc;
use std::sync::atomic::Ordering;
use std::time::Instant;

use http_body_util::BodyExt;
use hyper::body::Body;
use jiff::Timestamp;

use crate::access::Caller;
use crate::audit::{Event, Record};
use crate::net::{Reply, ReplyBody, whole};
use crate::plan::{Diagnostics, Incoming};
use crate::s3::S3Error;
use crate::s3::names::S3Path;
use crate::services::Services;
use crate::text::causes;

/// nginx logs this status for a client that left before the answer.
const CLIENT_LEFT: u16 = 499;

/// The audit entry of a request. The phases write to it, and none of them reads it.
pub struct Entry<'a> {
    services: &'a Arc<Services>,
    started: Instant,
    source: IpAddr,
    pub request_id: String,
    /// The store's request id finds one of its errors in its own log.
    pub store_request_id: Option<String>,
    pub operation: &'static str,
    /// The request was routed to this store.
    pub store: Option<Arc<str>>,
    /// The caller is set once the signature has been checked.
    pub caller: Option<Arc<Caller>>,
    pub access_key_id: Option<String>,
    pub resource: Option<String>,
    pub diagnostics: Diagnostics,
    /// This decision is logged if the request never comes to the policies.
    undecided: &'static str,
    status: Option<u16>,
    reason: Option<String>,
}

impl<'a> Entry<'a> {
    pub fn new(services: &'a Arc<Services>, source: IpAddr) -> Self {
        Self {
            services,
            source,
            started: Instant::now(),
            request_id: services.audit.request_id(),
            operation: "Unknown",
            store: None,
            caller: None,
            store_request_id: None,
            access_key_id: None,
            resource: None,
            diagnostics: Diagnostics::default(),
            undecided: "refused",
            status: None,
            reason: None,
        }
    }

    pub fn mark_preflight(&mut self) {
        self.operation = "Preflight";
        self.undecided = "unsigned";
    }

    /// An unknown caller is not told what is wrong with their request, but the log names what they tried.
    pub fn name_operation(&mut self, request: &Incoming<'_>, target: &S3Path) {
        if let Ok(call) = request.to_call(target.clone()) {
            self.operation = call.operation.name;
        }
    }

    pub fn refuse(&mut self, error: S3Error) -> Reply {
        let reply = whole(error.response(&self.request_id));
        self.reason = Some(error.for_audit.unwrap_or(error.message));
        reply
    }

    /// Logs the request before its answer is sent, and adds a line later if the store cuts that answer short.
    pub fn finish(mut self, reply: Reply) -> Reply {
        self.status = Some(reply.status().as_u16());
        if matches!(reply.body(), ReplyBody::Whole(_)) || reply.body().is_end_stream() {
            return reply;
        }
        let transfer = Download {
            services: self.services.clone(),
            store: self.store.take(),
            caller: self.caller.clone(),
            source: self.source,
            request_id: self.request_id.clone(),
            operation: self.operation,
            resource: self.resource.clone(),
        };
        reply.map(|body| ReplyBody::Changed(body.map_err(move |error| transfer.log_cut(error)).boxed_unsync()))
    }
}

/// What is kept of a request while its answer streams.
struct Download {
    services: Arc<Services>,
    store: Option<Arc<str>>,
    caller: Option<Arc<Caller>>,
    source: IpAddr,
    request_id: String,
    operation: &'static str,
    resource: Option<String>,
}

impl Download {
    fn log_cut(&self, error: io::Error) -> io::Error {
        let caller = self.caller.as_deref();
        let reason = format!("the store cut its answer short: {}", causes(&error));
        let record = Record {
            event: Event::Transfer,
            request_id: &self.request_id,
            source: Some(self.source),
            access_key_id: access_key_id(caller),
            operation: self.operation,
            resource: self.resource.as_deref(),
            decision: "allow",
            status: 502,
            reason: Some(&reason),
            ..Record::default()
        };
        self.services.audit.write(&record.sent_by(caller));
        self.services.metrics.store_error(self.store.as_deref().unwrap_or_default(), "unreachable");
        error
    }
}

fn access_key_id(caller: Option<&Caller>) -> Option<&str> {
    caller.map(|caller| &*caller.access_key_id).filter(|id| !id.is_empty())
}

impl Entry<'_> {
    fn tell_team(&self, caller: &Caller) {
        let Services { notices, replica, .. } = &**self.services;
        if let Some(pair) = caller.workload_key.as_ref().filter(|pair| pair.overdue.is_some()) {
            notices.pair_was_used(pair, Timestamp::now());
        }
        // A request that comes with a note has succeeded in spite of its denial.
        if caller.reports_denials
            && self.diagnostics.note.is_none()
            && let Some(denial) = self.diagnostics.decisions.iter().find(|decision| !decision.allows())
            && let (Some(grant), Ok(config)) = (caller.grant(), replica.config())
        {
            let note = || denial.for_team(&grant.identity.subject);
            notices.role_was_denied(&config.snapshot, &grant.role, Timestamp::now(), note);
        }
    }
}

impl Drop for Entry<'_> {
    fn drop(&mut self) {
        self.caller.iter().for_each(|caller| self.tell_team(caller));
        let Services { audit, metrics, is_ending, .. } = &**self.services;
        let Diagnostics { decisions, refused_keys, note } = &self.diagnostics;
        let (status, reason) = match self.status {
            None if is_ending.load(Ordering::Relaxed) => {
                (503, Some("the server shut down before the answer; the store may have carried it out"))
            }
            status => (status.unwrap_or(CLIENT_LEFT), self.reason.as_deref().or(*note)),
        };
        let caller = self.caller.as_deref();
        let record = Record {
            request_id: &self.request_id,
            store_request_id: self.store_request_id.as_deref(),
            source: Some(self.source),
            access_key_id: access_key_id(caller).or(self.access_key_id.as_deref()),
            operation: self.operation,
            resource: self.resource.as_deref(),
            decision: self.undecided,
            status,
            reason,
            ..Record::default()
        }
        .sent_by(caller);
        let write = |record: &Record<'_>| {
            metrics.decision(self.operation, record.decision);
            audit.write(record);
        };
        metrics.latency(self.operation, self.started.elapsed());
        for (resource, error) in refused_keys {
            write(&Record { resource: Some(resource), reason: Some(&error.message), ..record });
        }
        if decisions.is_empty() && refused_keys.is_empty() {
            write(&record);
        }
        for decision in decisions {
            let (policy, statement) = decision.by.as_ref().map(|(policy, statement)| (&**policy, &**statement)).unzip();
            write(&Record {
                action: Some(decision.action),
                resource: Some(&decision.resource),
                decision: decision.outcome.as_str(),
                denied_by: decision.denied_by,
                policy,
                statement,
                ..record
            });
        }
    }
}
