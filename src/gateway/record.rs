//! What happened to one S3 request. It is logged when dropped, so a client that hangs up still leaves a line.

use std::net::IpAddr;
use std::pin::Pin;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};
use std::time::Duration;

use http::HeaderMap;
use jiff::Timestamp;
use tokio::time::{Instant, timeout_at};

use crate::access::{Caller, Principal};
use crate::audit::{AuthType, Context, Event, Record, is_denial, user_agent};
use crate::message::query::param;
use crate::metrics::Totals;
use crate::net::{Reply, whole};
use crate::plan::{ActionDecision, Diagnostics, Incoming};
use crate::s3::S3Error;
use crate::s3::classify::Call;
use crate::s3::names::{S3Path, bucket_of};
use crate::services::Services;
use crate::throttle::Throttle;

/// nginx logs this status for a client that left before the answer.
pub const CLIENT_LEFT: u16 = 499;
/// A decision waits this long for its outcome, so that most requests have one line. It is in the log within a second.
const PATIENCE: Duration = Duration::from_millis(800);

/// An answer that ended early, for this reason.
pub struct Cut {
    pub status: u16,
    pub reason: String,
}

/// The audit entry of a request. The phases write to it, and none of them reads it.
pub struct Entry {
    pub services: Arc<Services>,
    started: Instant,
    source: IpAddr,
    pub request_id: String,
    /// The store's request id finds one of its errors in its own log.
    pub store_request_id: Option<Box<str>>,
    pub operation: &'static str,
    /// The request was routed to this store.
    pub store: Option<Arc<str>>,
    /// The caller is set once the signature has been checked.
    pub caller: Option<Arc<Caller>>,
    pub access_key_id: Option<String>,
    pub auth_type: Option<AuthType>,
    user_agent: Option<Box<str>>,
    pub resource: Option<String>,
    prefix: Option<Box<str>>,
    copy_source: Option<Box<str>>,
    /// A Bucket declares the request's bucket.
    pub is_declared: bool,
    pub diagnostics: Diagnostics,
    /// This decision is logged if the request never comes to the policies.
    undecided: &'static str,
    is_decision_logged: bool,
    status: Option<u16>,
    reason: Option<Box<str>>,
    pub is_download: bool,
    pub bytes_in: Option<Arc<AtomicU64>>,
    pub bytes_out: u64,
    pub cut: Option<Box<Cut>>,
    pub throttle: Option<Arc<Throttle>>,
}

impl Entry {
    pub fn new(services: &Arc<Services>, source: IpAddr, headers: &HeaderMap) -> Self {
        Self {
            services: services.clone(),
            source,
            started: Instant::now(),
            request_id: services.audit.request_id(),
            operation: "Unknown",
            store: None,
            caller: None,
            store_request_id: None,
            access_key_id: None,
            auth_type: None,
            user_agent: user_agent(headers).map(Into::into),
            resource: None,
            prefix: None,
            copy_source: None,
            is_declared: false,
            diagnostics: Diagnostics::default(),
            undecided: "refused",
            is_decision_logged: false,
            status: None,
            reason: None,
            is_download: false,
            bytes_in: None,
            bytes_out: 0,
            cut: None,
            throttle: None,
        }
    }

    pub fn mark_preflight(&mut self) {
        self.operation = "Preflight";
        self.undecided = "unsigned";
    }

    pub fn describe(&mut self, Call { operation, params, source, .. }: &Call) {
        (self.operation, self.is_download) = (operation.name, operation.downloads());
        self.prefix = operation.lists_objects().then(|| param(params, "prefix").unwrap_or_default().into());
        self.copy_source = source.as_ref().map(|source| source.to_copy_source().into());
    }

    /// An unknown caller is not told what is wrong with their request, but the log names what they tried.
    pub fn name_operation(&mut self, request: &Incoming<'_>, target: &S3Path) {
        if let Ok(call) = request.to_call(target.clone()) {
            self.describe(&call);
        }
    }

    pub fn refuse(&mut self, error: S3Error) -> Reply {
        let reply = whole(error.response(&self.request_id));
        self.reason = Some(error.for_audit.unwrap_or(error.message).into());
        reply
    }

    pub fn note_answer(&mut self, reply: &Reply) {
        self.status = Some(reply.status().as_u16());
        self.is_download &= reply.status().is_success();
        self.services.metrics.latency(self.operation, self.started.elapsed());
    }

    /// The decision is logged at this time, if the request is still going on.
    pub fn deadline(&self) -> Instant {
        self.started + PATIENCE
    }

    /// Awaits the work that follows the decision.
    pub async fn during<T>(&mut self, mut work: Pin<&mut impl Future<Output = T>>) -> T {
        if let Ok(outcome) = timeout_at(self.deadline(), work.as_mut()).await {
            return outcome;
        }
        self.log_decision_ahead();
        work.await
    }

    /// Logs the decision by itself. The outcome and the totals then follow in a line of their own.
    pub fn log_decision_ahead(&mut self) {
        if !std::mem::replace(&mut self.is_decision_logged, true) {
            self.log_decisions(self.record(), None);
        }
    }

    fn record(&self) -> Record<'_> {
        let caller = self.caller.as_deref();
        let known_id = caller.map(|caller| &*caller.access_key_id).filter(|id| !id.is_empty());
        let record = Record {
            request_id: &self.request_id,
            store_request_id: self.store_request_id.as_deref(),
            source: Some(self.source),
            access_key_id: known_id.or(self.access_key_id.as_deref()),
            auth_type: self.auth_type,
            user_agent: self.user_agent.as_deref(),
            operation: self.operation,
            resource: self.resource.as_deref(),
            prefix: self.prefix.as_deref(),
            copy_source: self.copy_source.as_deref(),
            store: self.store.as_deref(),
            decision: self.undecided,
            status: self.status,
            reason: self.reason.as_deref().or(self.diagnostics.note),
            ..Record::default()
        };
        record.sent_by(caller)
    }

    /// This decision stands for the whole request: the first denial, or else the first of all.
    fn main_decision(&self) -> Option<&ActionDecision> {
        let decisions = &self.diagnostics.decisions;
        decisions.iter().find(|decision| !decision.allows()).or(decisions.first())
    }

    fn log_decisions<'a>(&'a self, record: Record<'a>, totals: Option<Totals>) {
        let Diagnostics { decisions, refused_keys, .. } = &self.diagnostics;
        let (main, claims) =
            (self.main_decision(), self.caller.as_ref().and_then(|caller| caller.logged_claims.as_deref()));
        let decided = decisions.iter().map(|decision| {
            let context = decision.values.as_deref().map(|values| Context { claims, values: Some(values) });
            let is_main = main.is_some_and(|main| std::ptr::eq(main, decision));
            with_totals(Record { context, ..with_decision(record, decision) }, totals.filter(|_| is_main))
        });
        let refused = refused_keys.iter().enumerate().map(|(index, (resource, error))| {
            let line = Record { resource: Some(resource), reason: Some(&error.message), ..record };
            with_totals(line, totals.filter(|_| index == 0 && main.is_none()))
        });
        let undecided = (main.is_none() && refused_keys.is_empty()).then(|| with_totals(record, totals));
        let Services { audit, metrics, .. } = &*self.services;
        audit.write(
            refused.chain(undecided).chain(decided).inspect(|line| metrics.decision(self.operation, line.decision)),
        );
    }

    fn count(&self, totals: Totals) {
        let decision = self.main_decision().map_or(self.undecided, |decision| decision.outcome.as_str());
        let is_denied = is_denial(self.operation, decision, self.status);
        let traffic = &self.services.metrics.traffic;
        match self.caller.as_deref().map(|caller| &caller.principal) {
            Some(Principal::Role(grant, _)) => traffic.roles.add(&grant.role, is_denied, totals),
            Some(Principal::StaticKey { name, .. }) => traffic.static_keys.add(name, is_denied, totals),
            Some(Principal::Anonymous) | None => {}
        }
        if let Some(arn) = self.resource.as_deref().filter(|_| self.is_declared) {
            traffic.buckets.add(bucket_of(arn), is_denied, totals);
        }
    }

    fn tell_team(&self, caller: &Caller) {
        let Services { notices, replica, .. } = &*self.services;
        if let Some(pair) = caller.workload_key.as_ref().filter(|pair| pair.overdue.is_some()) {
            notices.pair_was_used(pair, Timestamp::now());
        }
        // A request that comes with a note has succeeded in spite of its denial.
        if caller.reports_denials
            && self.diagnostics.note.is_none()
            && let Some(denial) = self.main_decision().filter(|decision| !decision.allows())
            && let (Some(grant), Ok(config)) = (caller.grant(), replica.config())
        {
            let note = || denial.for_team(&grant.identity.subject);
            notices.role_was_denied(&config.snapshot, &grant.role, Timestamp::now(), note);
        }
    }
}

fn with_decision<'a>(record: Record<'a>, decision: &'a ActionDecision) -> Record<'a> {
    let (policy, statement) = decision.by.as_ref().map(|(policy, statement)| (&**policy, &**statement)).unzip();
    Record {
        action: Some(decision.action),
        resource: Some(&decision.resource),
        version_id: decision.version.as_deref(),
        decision: decision.outcome.as_str(),
        denied_by: decision.denied_by,
        policy,
        statement,
        ..record
    }
}

fn with_totals(record: Record<'_>, totals: Option<Totals>) -> Record<'_> {
    let Some(Totals { bytes_in, bytes_out, duration, slowed }) = totals else { return record };
    let duration_ms = duration.as_millis().try_into().ok();
    let (slowed_by, slowed_ms) = slowed.map(|(limit, time)| (limit, time.as_millis() as u64)).unzip();
    Record { bytes_in: Some(bytes_in), bytes_out: Some(bytes_out), duration_ms, slowed_by, slowed_ms, ..record }
}

impl Drop for Entry {
    fn drop(&mut self) {
        let bytes_in = self.bytes_in.as_ref().map_or(0, |counter| counter.load(Ordering::Relaxed));
        let slowed = self.throttle.as_ref().and_then(|throttle| throttle.slowed()).map(|(by, time)| (by.name(), time));
        let totals = Totals { bytes_in, bytes_out: self.bytes_out, duration: self.started.elapsed(), slowed };
        if self.status.is_none() {
            self.services.metrics.latency(self.operation, totals.duration);
            self.status = Some(CLIENT_LEFT);
            if self.services.is_ending.load(Ordering::Relaxed) {
                self.status = Some(503);
                self.reason = Some("the server shut down before the answer; the store may have carried it out".into());
            }
        }
        self.caller.iter().for_each(|caller| self.tell_team(caller));
        self.count(totals);
        if self.cut.is_some() {
            self.log_decision_ahead();
        }
        let record = self.record();
        if !self.is_decision_logged {
            return self.log_decisions(record, Some(totals));
        }
        let record = self.main_decision().map_or(record, |decision| with_decision(record, decision));
        let record = self.cut.as_ref().map_or(record, |cut| Record {
            status: Some(cut.status),
            reason: Some(&cut.reason),
            ..record
        });
        self.services.audit.write([with_totals(Record { event: Event::Transfer, ..record }, Some(totals))]);
    }
}
