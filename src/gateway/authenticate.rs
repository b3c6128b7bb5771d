//! Finding out who sent a request.

use std::sync::Arc;

use crate::access::Caller;
use crate::credentials;
use crate::net::ConnectionPermit;
use crate::owner::Owner;
use crate::plan::Incoming;
use crate::replica::{Config, Replica};
use crate::s3::S3Error;
use crate::signature::{Signature, Verified, is_unsigned};
use crate::throttle::Held;

/// The secrets that bucketpass, AWS and the stores make are longer than this, and their ids are not.
const LONGEST_ID_BYTES: usize = 32;
const WITHHELD: &str = "(withheld)";

pub struct Authenticated<'a> {
    pub caller: Arc<Caller>,
    pub signature: Verified<'a>,
    /// The caller's rights were read from this configuration.
    pub config: Arc<Config>,
    pub allowances: Option<Held>,
}

/// Finds the caller, and verifies their signature. On an error, `sent_id` gets the access key id.
pub async fn authenticate<'a>(
    replica: &Replica,
    request: &'a Incoming<'_>,
    sent_id: &mut Option<String>,
) -> Result<Authenticated<'a>, S3Error> {
    if request.form.is_none()
        && is_unsigned(request.head, &request.query)
        && let Ok(config) = replica.config()
        && let Some(caller) = config.anonymous.clone()
    {
        return Ok(Authenticated { caller, signature: Verified::NONE, config, allowances: None });
    }
    let signature = match &request.form {
        Some(form) => Signature::of_form(&form.fields)?,
        None => Signature::parse(request.head, &request.query, request.hosted.as_deref())?,
    };
    let (id, token) = signature.credentials();
    let mut note_id = || *sent_id = Some(fit_to_log(id, replica));
    signature.check(request.head, request.now).inspect_err(|_| note_id())?;
    let (signer, config) = replica
        .signer(id, token, request.now)
        .await
        .inspect_err(|_| note_id())
        .map_err(|error| S3Error::from(&error))?;
    let verified = signature.verify(request.head, &request.query, &signer.secret);
    let signature = verified.inspect_err(|_| *sent_id = Some(id.into()))?;
    Ok(Authenticated { caller: signer.caller.clone(), signature, config, allowances: signer.allowances.clone() })
}

/// A secret key may have been pasted where its id belongs, so what could be one is left out.
fn fit_to_log(id: &str, replica: &Replica) -> String {
    let is_secret = !replica.config().is_ok_and(|config| !config.snapshot.is_secret_key(id));
    if credentials::is_own_id(id) || (id.len() <= LONGEST_ID_BYTES && !is_secret) { id.into() } else { WITHHELD.into() }
}

impl Authenticated<'_> {
    /// Counts the connection among the caller's, unless they hold too many.
    pub fn claim(&self, permit: &ConnectionPermit) -> Result<(), S3Error> {
        if self.caller.is_anonymous() {
            return permit
                .claim_unsigned()
                .map_err(|_| S3Error::busy("too many unsigned requests are being served; try again"));
        }
        // Anyone may hold a URL or a form, and must not use up its signer's own connections and memory.
        let owner = if self.signature.is_presigned() { Owner::of(self.caller.owner) } else { self.caller.owner };
        permit.claim(owner).map_err(|_| {
            S3Error::busy("the server is near its limit of connections, and this identity holds the most; try again")
        })
    }
}
