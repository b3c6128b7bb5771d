//! Whoever signed a request, and the condition keys that follow from that.

use std::borrow::Cow;
use std::sync::Arc;

use quick_cache::Weighter;
use quick_cache::sync::Cache;
use secrecy::SecretString;

use super::Refusal;
use crate::claims::Values;
use crate::credentials::{Grant, Identity};
use crate::policy::catalog::NAMESPACE_KEY;
use crate::policy::{Facts, GivenFacts, Key, PolicySet};
use crate::resources::ACCOUNT;
use crate::signature::v4::Secret;
use crate::snapshot::role_arn;
use crate::text::time::iso;

/// Some 4,000 ordinary callers. A miss costs about 10 µs.
const CACHE_BYTES: u64 = 16 << 20;

pub struct Caller {
    pub access_key_id: String,
    pub secret: Secret,
    pub grant: Grant,
    /// That of the role.
    pub(super) namespace: Option<String>,
    /// The session's or the access key's.
    pub name: String,
    pub started: i64,
    /// A refusal is kept until the signature has been checked, so that only the holder learns of it.
    pub rights: Result<PolicySet, Refusal>,
    pub(super) token: Option<SecretString>,
    /// When `rights` stops being true.
    pub(super) until: i64,
    pub(super) generation: u64,
}

#[derive(Clone)]
pub(super) struct BySize;

impl Weighter<String, Arc<Caller>> for BySize {
    fn weight(&self, _: &String, caller: &Arc<Caller>) -> u64 {
        // Parsed JSON takes several times the room of its text.
        let claims = serde_json::to_vec(&caller.grant).map_or(0, |json| json.len() as u64);
        2048 + 6 * claims
    }
}

pub(super) type CallerCache = Cache<String, Arc<Caller>, BySize>;

pub(super) fn cache() -> CallerCache {
    Cache::with_weighter(4096, CACHE_BYTES, BySize)
}

impl Caller {
    pub fn facts(&self) -> IdentityFacts<'_> {
        IdentityFacts {
            identity: &self.grant.identity,
            role: &self.grant.role,
            namespace: self.namespace.as_deref(),
            started: self.started,
        }
    }
}

/// The ARN and the id of a session in a role, shaped like AWS's.
pub fn assumed_role(role: &str, name: &str) -> (String, String) {
    (format!("arn:aws:sts::{ACCOUNT}:assumed-role/{role}/{name}"), format!("{role}:{name}"))
}

/// The condition keys that follow from who is asking. Nothing in a request can supply or shadow them.
#[derive(Clone, Copy)]
pub struct IdentityFacts<'a> {
    pub identity: &'a Identity,
    pub role: &'a str,
    pub namespace: Option<&'a str>,
    pub started: i64,
}

impl Facts for IdentityFacts<'_> {
    fn get(&self, key: &Key) -> Values<'_> {
        let value: Cow<'_, str> = match &*key.lowercase {
            "aws:username" | "aws:userid" => self.identity.user_hash().into(),
            "aws:principalarn" => role_arn(self.role).into(),
            "aws:principaltype" => "AssumedRole".into(),
            "aws:principalaccount" | "aws:resourceaccount" | "s3:resourceaccount" => ACCOUNT.into(),
            // AWS puts these in every signed request, and its guides' Deny statements rely on that.
            "aws:viaawsservice" | "aws:viaawsmcpservice" | "aws:principalisawsservice" => "false".into(),
            "aws:federatedprovider" => self.identity.issuer.as_str().into(),
            "aws:tokenissuetime" => iso(self.started).into(),
            NAMESPACE_KEY => return self.namespace.map(Cow::from).into_iter().collect(),
            _ => return key.claim_values(&self.identity.claims),
        };
        Values::from_iter([value])
    }
}

/// Who is asking, with what is supposed about a request that has not been made.
pub struct Supposed<'a>(pub IdentityFacts<'a>, pub GivenFacts);

impl Facts for Supposed<'_> {
    fn get(&self, key: &Key) -> Values<'_> {
        Some(self.1.get(key)).filter(|values| !values.is_empty()).unwrap_or_else(|| self.0.get(key))
    }
}
