//! The first step: who sent the request.

use std::sync::Arc;

use super::record::Entry;
use super::request::Arrived;
use crate::access::{Caller, Code, Live, Refusal};
use crate::credentials;
use crate::policy::PolicySet;
use crate::s3::S3Error;
use crate::signature::{Signature, Verified};

pub struct Sender<'a> {
    pub caller: Arc<Caller>,
    pub signature: Verified<'a>,
}

impl Sender<'_> {
    pub fn policies(&self) -> Result<&PolicySet, S3Error> {
        self.caller.rights.as_ref().map_err(|refusal| refusal.clone().into())
    }
}

pub async fn authenticate<'a>(
    live: &Live,
    request: &'a Arrived<'_>,
    entry: &mut Entry<'_>,
) -> Result<Sender<'a>, S3Error> {
    let signature = match &request.form {
        Some(form) => Signature::of_form(&form.fields)?,
        None => Signature::parse(request.head, &request.query, request.hosted.as_deref())?,
    };
    let (id, token) = signature.credentials();
    // Anything else could be a secret key, pasted in the wrong place.
    let is_ours = credentials::is_session_id(id) || credentials::key_id_time(id).is_some();
    entry.access_key_id = is_ours.then(|| id.chars().take(20).collect());
    signature.check(request.head, request.now)?;
    let caller = live.caller(id, token, request.now).await?;
    let signature = signature.verify(request.head, &request.query, &caller.secret)?;
    entry.caller = Some(caller.clone());
    let sender = Sender { caller, signature };
    sender.policies()?;
    Ok(sender)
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
