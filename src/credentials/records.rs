//! The records that are sealed. These are stored formats: a new field needs a default, and none may change its meaning.

use jiff::{SignedDuration, Timestamp};
use secrecy::SecretString;
use serde::{Deserialize, Serialize};

use super::expose;
use crate::claims::{Claims, split_account};
use crate::owner::Owner;
use crate::text::time::{Saturating, epoch_seconds, optional_epoch_seconds};

fn is_default<T: Default + PartialEq>(value: &T) -> bool {
    *value == T::default()
}

/// Someone for whom a provider vouched.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Identity {
    pub provider: String,
    /// The issuer is in the provider's main spelling.
    pub issuer: String,
    pub audience: String,
    pub subject: String,
    /// The time is the token's `iat`.
    #[serde(default, with = "optional_epoch_seconds")]
    pub issued: Option<Timestamp>,
    pub claims: Claims,
    #[serde(default, skip_serializing_if = "is_default")]
    pub from_cluster: bool,
    /// It is true if the audience is the console's client.
    #[serde(default, skip_serializing_if = "is_default")]
    pub from_login: bool,
    #[serde(default, skip_serializing_if = "is_default")]
    pub trimmed: Option<Trimmed>,
}

/// The record of what is still known when the claims did not fit.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Trimmed {
    /// These claims were kept, or were truly absent. Of any other, nothing is known.
    pub known: Vec<String>,
    /// These required claims were there.
    pub present: Vec<String>,
    pub decided: Vec<Decided>,
    /// The revocations of these ids had patterns that did not match claims that were then left out.
    #[serde(default, skip_serializing_if = "is_default")]
    pub spared_by: Vec<String>,
}

/// The outcome of a role's rules, which stands for as long as they hash the same.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Decided {
    pub role: String,
    pub rules: String,
    pub policies: Vec<String>,
    /// The trust of these Delegations admitted the identity to a team's role.
    #[serde(default, skip_serializing_if = "is_default")]
    pub delegations: Vec<String>,
}

impl Identity {
    pub fn knows(&self, claim: &str) -> bool {
        self.trimmed.as_ref().is_none_or(|trimmed| trimmed.known.iter().any(|known| known == claim))
    }

    /// Whether the claim's absence would mean that it has no value.
    pub fn can_read(&self, claim: &str) -> bool {
        self.knows(claim) && !self.claims.is_withheld(claim)
    }

    /// Gives the namespace of a service account of this cluster.
    pub fn account_namespace(&self) -> Option<&str> {
        let (namespace, _) = split_account(&self.subject)?;
        self.from_cluster.then_some(namespace)
    }

    /// Gives the name by which a person is shown.
    pub fn username(&self) -> Option<&str> {
        ["preferred_username", "email", "name"].iter().find_map(|claim| self.claims.text(claim))
    }

    /// Names the owner of access keys, in a text that is short and plain enough for a label.
    pub fn owner(&self) -> String {
        let named = format!("{}:{}{}", self.issuer.len(), self.issuer, self.subject);
        let mut hash = hex::encode(aws_lc_rs::digest::digest(&aws_lc_rs::digest::SHA256, named.as_bytes()));
        hash.truncate(48);
        hash
    }

    /// A namespace's service accounts count as one, since its tenant can make any number of them.
    pub fn share_owner(&self) -> Owner {
        Owner::of((&self.issuer, self.account_namespace().ok_or(&self.subject)))
    }

    /// Derives `aws:username` as MinIO does, so that existing home folders stay put.
    pub fn user_hash(&self) -> String {
        let issuer = self.claims.text("iss").unwrap_or(&self.issuer);
        super::sha256_text(format!("openid:{}:{issuer}", self.subject).as_bytes())
    }
}

/// Policies that a caller asked to be held to.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Narrowing {
    pub document: Option<String>,
    pub names: Vec<String>,
}

/// An identity in a role. It carries no permissions: those are looked up for each request.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Grant {
    pub identity: Identity,
    /// The role is a RolePolicy's name, `<namespace>/<name>` for a team's, or `claims@<provider>`.
    pub role: String,
    /// A team's namespace is known by its uid, so that one made anew under its name revives nothing.
    #[serde(default, skip_serializing_if = "is_default")]
    pub namespace_uid: Option<String>,
    /// The claim flow selected these Policies at the start. If one vanishes, its Deny must not just lapse.
    #[serde(default, skip_serializing_if = "is_default")]
    pub selected: Vec<String>,
    #[serde(default, skip_serializing_if = "is_default")]
    pub narrowing: Narrowing,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Session {
    pub grant: Grant,
    pub name: String,
    /// The provider was last heard from at this time, from which `maxDuration` counts.
    #[serde(with = "epoch_seconds")]
    pub started: Timestamp,
    #[serde(with = "epoch_seconds")]
    pub expires: Timestamp,
}

/// A session that AssumeRole issues. It is sealed for a purpose of its own, so a release that cannot check its parent
/// refuses it.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct ChildSession {
    pub parent: Parent,
    pub narrowing: Narrowing,
    pub name: String,
    /// `maxDuration` counts from this time.
    #[serde(with = "epoch_seconds")]
    pub started: Timestamp,
    #[serde(with = "epoch_seconds")]
    pub expires: Timestamp,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Parent {
    Session(Box<Grant>),
    AccessKey {
        id: String,
    },
    /// A StaticKey comes with a hash that changes whenever its pair does.
    StaticKey {
        name: String,
        version: String,
    },
    /// The id is that of one pair. A release that knows no WorkloadKeys cannot read this, and refuses the session.
    WorkloadKey {
        id: String,
    },
}

/// A person who has logged in, in a browser or a terminal.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Login {
    pub identity: Identity,
    #[serde(with = "epoch_seconds")]
    pub started: Timestamp,
    /// The claim flow selected these Policies at the start.
    pub selected: Vec<String>,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct AccessKey {
    pub name: String,
    #[serde(serialize_with = "expose")]
    pub secret: SecretString,
    /// The grant has the identity of the owner's latest login.
    pub grant: Grant,
    #[serde(with = "epoch_seconds")]
    pub created: Timestamp,
    #[serde(with = "epoch_seconds")]
    pub expires: Timestamp,
    /// The token that the key came from had this `iat`. A later login must not lift a revocation.
    #[serde(default, with = "optional_epoch_seconds")]
    pub origin_issued: Option<Timestamp>,
    #[serde(with = "epoch_seconds")]
    pub last_login: Timestamp,
}

impl AccessKey {
    /// Lowering the role's limit shortens the keys that it already has.
    pub fn expires_under(&self, max_lifetime: SignedDuration) -> Timestamp {
        self.expires.min(self.created.plus(max_lifetime))
    }
}
