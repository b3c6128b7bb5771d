//! What happened to one S3 request. It is recorded when dropped, so a client that hangs up still leaves a line.

use std::net::IpAddr;
use std::sync::Arc;
use std::time::Instant;

use super::request::Arrived;
use super::ruling::Rulings;
use crate::access::Caller;
use crate::audit::Record;
use crate::net::Seat;
use crate::s3::names::Place;
use crate::services::Services;

/// nginx's status for a client that left before the answer.
const CLIENT_LEFT: u16 = 499;

pub struct Entry<'a> {
    services: &'a Services,
    started: Instant,
    source: IpAddr,
    pub request_id: String,
    /// Of an error that the store gave, to find it in the store's own log.
    pub store_request_id: Option<String>,
    pub operation: &'static str,
    /// Set once the signature has been checked.
    pub caller: Option<Arc<Caller>>,
    pub access_key_id: Option<String>,
    pub seat: &'a Arc<Seat>,
    /// Refused for want of a seat, so its connection must end.
    pub is_crowded_out: bool,
    pub resource: Option<String>,
    pub rulings: Rulings,
    /// The decision to record if it never comes to the policies.
    unruled: &'static str,
    pub status: u16,
    pub reason: Option<String>,
}

impl<'a> Entry<'a> {
    pub fn new(services: &'a Services, source: IpAddr, seat: &'a Arc<Seat>) -> Self {
        Self {
            services,
            source,
            started: Instant::now(),
            request_id: services.audit.request_id(),
            operation: "Unknown",
            caller: None,
            store_request_id: None,
            access_key_id: None,
            seat,
            is_crowded_out: false,
            resource: None,
            rulings: Rulings::new(),
            unruled: "refused",
            status: CLIENT_LEFT,
            reason: None,
        }
    }

    pub fn mark_preflight(&mut self) {
        self.operation = "Preflight";
        self.unruled = "unsigned";
    }

    /// A stranger is not told what is wrong with their request, but the record names what they tried.
    pub fn name_operation(&mut self, request: &Arrived<'_>, place: &Place) {
        if let Ok(call) = request.to_call(place.clone()) {
            self.operation = call.operation.name;
        }
    }
}

impl Drop for Entry<'_> {
    fn drop(&mut self) {
        let Services { audit, metrics, .. } = self.services;
        let caller = self.caller.as_deref();
        let unruled = self.unruled;
        let mut record = Record {
            request_id: &self.request_id,
            store_request_id: self.store_request_id.as_deref(),
            source: Some(self.source),

            access_key_id: caller
                .map(|caller| &*caller.access_key_id)
                .filter(|id| !id.is_empty())
                .or(self.access_key_id.as_deref()),
            operation: self.operation,
            resource: self.resource.as_deref(),
            decision: unruled,
            status: self.status,
            reason: self.reason.as_deref(),
            ..Record::default()
        }
        .sent_by(caller);
        metrics.latency(self.operation, self.started.elapsed());
        if self.rulings.is_empty() {
            metrics.decision(self.operation, unruled);
            audit.write(&record);
        }
        for ruling in &self.rulings {
            (record.action, record.resource, record.decision) =
                (Some(ruling.action), Some(&*ruling.resource), ruling.outcome.as_str());
            (record.policy, record.statement) =
                ruling.by.as_ref().map(|(policy, statement)| (&**policy, &**statement)).unzip();
            record.denied_by = ruling.denied_by;
            metrics.decision(self.operation, ruling.outcome.as_str());
            audit.write(&record);
        }
    }
}
