//! The first step: who sent the request.

use std::sync::Arc;

use super::record::Entry;
use super::request::Arrived;
use super::unsigned::Gallery;
use crate::access::{Caller, Code, Live, Origin, Refusal};
use crate::credentials;
use crate::net::{Seat, set_header};
use crate::policy::PolicySet;
use crate::s3::S3Error;
use crate::signature::{Signature, Verified, is_unsigned};
use crate::store::Reply;

pub struct Sender<'a> {
    pub caller: Arc<Caller>,
    pub signature: Verified<'a>,
}

impl Sender<'_> {
    pub fn is_anonymous(&self) -> bool {
        self.caller.origin == Origin::Unsigned
    }

    /// Why a request is denied can tell of an object's tags, and so that it exists.
    pub fn may_know(&self, error: S3Error) -> S3Error {
        if !self.is_anonymous() || error.status != 403 {
            return error;
        }
        S3Error {
            for_audit: Some(error.message),
            ..S3Error::denied("no credentials arrived, and this is not open to anonymous requests")
        }
    }

    pub fn policies(&self) -> Result<&PolicySet, S3Error> {
        self.caller.rights.as_ref().map_err(|refusal| refusal.clone().into())
    }
}

pub struct Authenticator {
    live: Arc<Live>,
    gallery: Gallery,
}

impl Authenticator {
    pub fn new(live: Arc<Live>, max_connections: usize) -> Self {
        Self { live, gallery: Gallery::new(max_connections) }
    }

    pub async fn authenticate<'a>(
        &self,
        request: &'a Arrived<'_>,
        entry: &mut Entry<'_>,
    ) -> Result<Sender<'a>, S3Error> {
        let sender = match self.anyone(request) {
            Some(caller) => Sender { caller, signature: Verified::NONE },
            None => self.signer(request, entry).await?,
        };
        entry.caller = Some(sender.caller.clone());
        if sender.is_anonymous() {
            entry.seat = Some(self.gallery.seat()?);
        }
        sender.policies()?;
        Ok(sender)
    }

    /// Where unsigned requests are taken, a connection stays open after one only if it has a seat.
    pub fn seat_or_close(&self, taken: Option<Seat>, reply: &mut Reply) {
        if self.live.config().is_ok_and(|config| config.anonymous.is_some()) {
            match taken.or_else(|| self.gallery.seat().ok()) {
                Some(seat) => drop(reply.extensions_mut().insert(seat)),
                None => set_header(reply.headers_mut(), "connection", "close"),
            }
        }
    }

    /// The caller of a request with no signature, where those are taken.
    fn anyone(&self, request: &Arrived<'_>) -> Option<Arc<Caller>> {
        let is_unsigned = request.form.is_none() && is_unsigned(request.head, &request.query);
        is_unsigned.then(|| self.live.config().ok()?.anonymous.clone())?
    }

    async fn signer<'a>(&self, request: &'a Arrived<'_>, entry: &mut Entry<'_>) -> Result<Sender<'a>, S3Error> {
        let signature = match &request.form {
            Some(form) => Signature::of_form(&form.fields)?,
            None => Signature::parse(request.head, &request.query, request.hosted.as_deref())?,
        };
        let (id, token) = signature.credentials();
        // Until it proves to be an id, anything else could be a secret key, pasted in the wrong place.
        entry.access_key_id = credentials::is_own_id(id).then(|| id.into());
        signature.check(request.head, request.now)?;
        let signer = self.live.signer(id, token, request.now).await?;
        let verified = signature.verify(request.head, &request.query, &signer.secret);
        let signature = verified.inspect_err(|_| entry.access_key_id = Some(id.into()))?;
        Ok(Sender { caller: signer.caller.clone(), signature })
    }
}

impl From<Refusal> for S3Error {
    fn from(refusal: Refusal) -> Self {
        let (status, code) = match refusal.code {
            Code::InvalidSession => (400, "InvalidToken"),
            Code::ExpiredSession => (400, "ExpiredToken"),
            Code::UnknownKey => (403, "InvalidAccessKeyId"),
            Code::Unavailable => (503, "ServiceUnavailable"),
            _ => (403, "AccessDenied"),
        };
        Self { status, code: code.into(), for_audit: Some(refusal.in_full()), message: refusal.message }
    }
}
