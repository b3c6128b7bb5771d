//! The S3 gateway: the I/O around `plan`.
//!
//! It vouches for whatever it forwards, so it never relays a request. It builds a new one from what was decided.

mod act;
mod archiver;
mod authenticate;
mod body;
mod change;
mod copy;
mod document;
mod download;
mod form;
mod link_page;
mod location;
mod paced;
mod pages;
mod record;
mod resume;
mod route;
mod store_errors;
mod trail_bucket;

use std::pin::pin;
use std::sync::Arc;

use http::request::Parts;
use http::{Method, StatusCode};

use self::act::{Means, act};
pub use self::archiver::Archiver;
use self::authenticate::{Authenticated, authenticate};
use self::body::Unclassified;
use self::change::Change;
use self::document::Memory;
use self::paced::Paced;
use self::pages::{edit_page, portable_page};
use self::record::Entry;
use self::route::{Stores, hide_absence, is_not_found};
pub use self::trail_bucket::TrailBucket;
use crate::audit::AuthType;
use crate::message::{Peer, allow_any_origin, set_header};
use crate::net::{ConnectionPermit, Inbound, Reply, ReplyBody, RequestBody, whole};
use crate::operations::{Operation, Scope};
use crate::plan::{self, Context, Incoming, Settings};
use crate::s3::classify;
use crate::s3::form_policy::FormPolicy;
use crate::s3::{self, S3Error};
use crate::services::Services;
use crate::snapshot::Route;
use crate::store::{ClientBody, client_body};
use crate::text::time::now;
use crate::throttle::{Held, Throttle};

pub struct Gateway {
    services: Arc<Services>,
    memory: Memory,
}

/// What becomes of a body that is still arriving when its request is refused.
#[derive(PartialEq)]
enum Leftover {
    /// Nobody is known to have sent it, so it is not read.
    Ignore,
    /// It is read, since proxies lose an answer that comes in the middle of a body.
    Discard,
    /// The caller holds too many connections, so this one ends.
    Close,
}

/// One request on its way through the phases.
struct Serving<'a> {
    gateway: &'a Gateway,
    permit: &'a Arc<ConnectionPermit>,
    entry: Entry,
    leftover: Leftover,
    /// The operation is noted here if Buckets declare the buckets that it names.
    on_declared: Option<&'static Operation>,
}

impl Gateway {
    pub fn new(services: Arc<Services>) -> Self {
        Self { services, memory: Memory::default() }
    }

    /// Serves one request. `hosted` is the bucket in the host name, if there is one.
    pub async fn handle(
        &self,
        head: Parts,
        body: impl RequestBody,
        hosted: Option<String>,
        peer: Peer,
        permit: &Arc<ConnectionPermit>,
    ) -> Reply {
        let audit = &self.services.audit;
        if audit.is_stuck() {
            return whole(S3Error::busy("the audit log cannot be written; try again").response(&audit.request_id()));
        }
        let entry = Entry::new(&self.services, peer.address, &head.headers);
        let mut serving = Serving { gateway: self, permit, entry, leftover: Leftover::Ignore, on_declared: None };
        let (body, unread) = Inbound::new(body, &head.headers);
        let served = match (serving.serve(&head, client_body(body), hosted, peer).await, serving.on_declared) {
            (served, Some(operation)) if is_not_found(&served) => Box::pin(hide_absence(operation, served)).await,
            (served, _) => served,
        };
        let Serving { mut entry, leftover, .. } = serving;

        let mut reply = match served {
            Ok(reply) if is_error(reply.status()) => Box::pin(store_errors::pass_on(reply, &mut entry)).await,
            Ok(reply) => reply,
            Err(error) => entry.refuse(error),
        };
        if is_error(reply.status()) && link_page::is_opened_link(&head) {
            reply = Box::pin(link_page::explain(reply, &entry.request_id)).await;
        }
        // What the store serves is for its buckets' CORS rules to share. It has no say in the gateway's own answers.
        if matches!(reply.body(), ReplyBody::Whole(_)) && head.method != Method::OPTIONS {
            allow_any_origin(reply.headers_mut());
        }
        set_header(reply.headers_mut(), s3::REQUEST_ID, &entry.request_id);
        let mut reply = download::finish(entry, reply);
        match leftover {
            Leftover::Discard if is_error(reply.status()) => Box::pin(unread.discard()).await,
            Leftover::Close => set_header(reply.headers_mut(), "connection", "close"),
            Leftover::Discard | Leftover::Ignore => {}
        }
        reply
    }
}

fn is_error(status: StatusCode) -> bool {
    status.as_u16() >= 400
}

impl Serving<'_> {
    /// Takes the request through its phases. Only those that few requests need are boxed, which keeps this future
    /// small enough to be cheap to move.
    async fn serve(
        &mut self,
        head: &Parts,
        body: ClientBody,
        hosted: Option<String>,
        peer: Peer,
    ) -> Result<Reply, S3Error> {
        let Gateway { services, memory } = self.gateway;

        // Receive the request.
        let target = classify::target(head, hosted.clone())?;
        self.entry.resource = Some(target.arn());
        if head.method == Method::OPTIONS {
            self.entry.mark_preflight();
            let config = services.replica.config().map_err(|error| S3Error::from(&error))?;
            return Box::pin(act::preflight(config, head, &target)).await;
        }
        let query = classify::query(head)?;
        let (form, unread) = Unclassified::past_fields(head, &target, &query, body, &services.unauthenticated).await?;
        let request = Incoming { head, hosted, query, form, peer, now: now() };

        // Authenticate its sender.
        let (sender, form_policy) =
            self.admit(&request).await.inspect_err(|_| self.entry.name_operation(&request, &target))?;
        let Authenticated { caller, signature, config, .. } = &sender;

        // Classify the request, and route it.
        let mut call = plan::classify(&request, caller, target)?;
        self.entry.describe(&call);
        let mut stores = Stores::of(config, &call);
        if !stores.are_ready() {
            Box::pin(stores.make_ready(&call)).await;
        }
        self.entry.store = stores.target.store().ok().map(|store| store.name.clone());
        self.entry.is_declared = matches!(stores.target.route, Route::Declared(_));
        stores.check(&call, signature)?;
        let mut body = unread.read_for(&call, &request, signature, form_policy, memory, self.permit).await?;
        self.entry.bytes_in = body.rest.counter();

        // A change waits here while its bucket switches to another store. Its route counts only from then on.
        let mut change = None;
        if call.operation.changes() {
            change = Change::at_once(&stores, &call, &services.replica);
            if change.is_none() {
                change = Some(Box::pin(Change::when_open(&mut stores, &call, &services.replica)).await?);
                self.entry.store = stores.target.store().ok().map(|store| store.name.clone());
                stores.check(&call, signature)?;
            }
        }
        let page = if call.operation.lists_objects() { portable_page(&stores, &mut call) } else { None };
        self.on_declared = stores.are_declared().then_some(call.operation);
        let (store, source_store) = (stores.target.view(), stores.other_source());
        let allow_store_grants = stores.target.store().is_ok_and(|store| store.allows_grants);
        let settings = Settings { allow_store_grants, anonymous: config.anonymous.as_deref() };
        let inspected = plan::inspect(&mut call, body.document, settings, request.now)?;

        // Decide it by the caller's policies.
        let context = Context {
            request: &request,
            signature,
            caller,
            policies: caller.rights.as_ref()?,
            call: &call,
            inspected: &inspected,
            route: stores.target.route,
            store,
            source_store: source_store.as_ref(),
            is_only_store: call.operation.scope == Scope::Service && stores.is_only_store(),
            batch_etag: None,
            notes_values: config.snapshot.inputs.settings.audit_context,
            logged: None,
        };
        let allowed = plan::authorize(&context, &mut self.entry.diagnostics).await?;
        // A denial needs no store, so a failure there counts only now.
        stores.require(&call)?;
        if let Some(change) = change.as_ref().filter(|change| change.is_journaled()) {
            Box::pin(change.journal(&call, inspected.parsed.as_ref(), stores.target.store()?)).await?;
        }

        // Plan what the store gets, and then act.
        let plan = plan::plan(&context, allowed).await?;
        let rest = Change::watch(change.as_mut(), body.rest);
        let means = Means { stores: &stores, memory, permit: self.permit, paced: Paced(self.entry.throttle.clone()) };
        let acted = self.entry.during(pin!(act(&context, plan, rest, &means))).await;
        match (change, page) {
            (Some(change), _) => change.finish(&call.target.bucket, acted),
            (None, Some(page)) => Box::pin(edit_page(*page, acted?, stores.target.store()?, memory, self.permit)).await,
            (None, None) => acted,
        }
    }

    /// Finds the caller, counts the connection as theirs, and waits for their turn.
    async fn admit<'r>(
        &mut self,
        request: &'r Incoming<'_>,
    ) -> Result<(Authenticated<'r>, Option<FormPolicy>), S3Error> {
        let sender = authenticate(&self.gateway.services.replica, request, &mut self.entry.access_key_id).await?;
        self.entry.caller = Some(sender.caller.clone());
        self.entry.auth_type = AuthType::of_key_value(sender.signature.auth_type);
        if !sender.caller.is_anonymous() {
            self.leftover = Leftover::Discard;
        }
        // Revoked credentials and expired forms still have a good signature, but may not claim a connection permit.
        sender.caller.rights.as_ref()?;
        let form_policy = request.form.as_ref().map(|form| FormPolicy::of(form, request.now)).transpose()?;
        sender.claim(self.permit).inspect_err(|_| self.leftover = Leftover::Close)?;
        match sender.allowances.clone() {
            Some(allowances) => Ok((Box::pin(self.wait_for_turn(allowances, sender, request)).await?, form_policy)),
            None => Ok((sender, form_policy)),
        }
    }

    /// A request that has waited is decided by the resources that are in force when its turn comes.
    async fn wait_for_turn<'r>(
        &mut self,
        allowances: Held,
        sender: Authenticated<'r>,
        request: &'r Incoming<'_>,
    ) -> Result<Authenticated<'r>, S3Error> {
        let throttle = self.entry.throttle.insert(Throttle::new(allowances));
        throttle.admit().await?;
        if throttle.slowed().is_none() {
            return Ok(sender);
        }
        let sender = authenticate(&self.gateway.services.replica, request, &mut self.entry.access_key_id).await?;
        self.entry.caller = Some(sender.caller.clone());
        sender.caller.rights.as_ref()?;
        Ok(sender)
    }
}

#[cfg(test)]
mod tests {
    use bytes::Bytes;
    use http_body_util::Empty;

    use super::*;

    /// Every connection holds this future, and every request moves it.
    #[test]
    fn the_future_of_a_request_stays_small() {
        fn size<'a, F>(
            _: impl Fn(&'a Gateway, Parts, Empty<Bytes>, Option<String>, Peer, &'a Arc<ConnectionPermit>) -> F,
        ) -> usize {
            size_of::<F>()
        }
        let bytes = size(Gateway::handle);
        assert!(bytes <= 7_680, "{bytes}");
    }
}
