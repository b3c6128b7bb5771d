//! Admission: whom the resources admit to a role, and which rights credentials carry now.
//!
//! It takes time and data as arguments and does no I/O, so the server and the offline commands share it.

mod admit;
mod assume;
mod caller;
mod exchange;
mod fit;
mod flattened;
mod identity;
mod limited;
mod logged;
mod rights;
mod rules;
mod simulate;
#[cfg(test)]
mod team_tests;
#[cfg(test)]
pub mod tests;
mod tokenless;
mod workload;

pub use admit::{Admission, admit, provider_of};
pub use assume::{assume_role, parent_of, seal_child};
pub use caller::{
    Caller, LoggedClaims, Origin, ParentKind, Principal, PrincipalContext, SimulatedContext, assumed_role,
};
pub use exchange::{MAX_POLICY_CHARS, MAX_SESSION_TOKEN_BYTES, SessionRequest, check_narrowing, identify, role_for};
pub use fit::{fit, fit_login};
pub use limited::Limited;
pub use logged::{LoggedIdentity, Readmission};
pub use rights::{CurrentParent, ParentKey, child_rights, key_rights, session_rights};
pub use simulate::{admit_claims, check_origin};
pub use tokenless::{anonymous_rights, static_key_rights};
pub use workload::{HeldPair, USUAL_CLUSTER_ISSUER, Workload, complete_verdict, offline_verdicts};

use jiff::Timestamp;

use crate::credentials::CryptoError;
use crate::oidc;
use crate::policy::PolicySet;

/// The policies that credentials carry, and the time at which they end.
pub type Rights = Result<(PolicySet, Timestamp), AccessError>;

/// The kind of a refusal. Each protocol has its own words for these.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Code {
    Denied,
    InvalidToken,
    ExpiredToken,
    ProviderUnreachable,
    InvalidParameter,
    MalformedPolicy,
    TooLarge,
    InvalidSession,
    /// New credentials would work, so SDKs should fetch some.
    ExpiredSession,
    UnknownKey,
    /// The cause is temporary, so a retry may succeed.
    Unavailable,
}

#[derive(Clone, Debug, PartialEq, thiserror::Error)]
#[error("{message}")]
pub struct AccessError {
    pub code: Code,
    /// The message is for the caller. It says which check failed, and nothing of the rules' contents.
    pub message: String,
    /// Only the audit log and the admin's commands show the rest of the cause.
    pub detail: Option<String>,
    /// The cause is a Policy that is missing or invalid, and not anything about the caller.
    pub is_broken_policy: bool,
}

impl AccessError {
    #[cold]
    pub fn new(code: Code, message: impl Into<String>) -> Self {
        Self { code, message: message.into(), detail: None, is_broken_policy: false }
    }

    #[cold]
    pub fn denied(message: impl Into<String>) -> Self {
        Self::new(Code::Denied, message)
    }

    fn detail(self, detail: impl Into<String>) -> Self {
        Self { detail: Some(detail.into()), ..self }
    }

    /// Adapts the error to credentials that were issued earlier: the request at hand is not to blame for a session
    /// policy that has since broken.
    pub fn after_issue(self) -> Self {
        if self.code == Code::MalformedPolicy { Self { code: Code::Denied, ..self } } else { self }
    }

    pub fn in_full(&self) -> String {
        self.detail.as_ref().map_or_else(|| self.message.clone(), |detail| format!("{} ({detail})", self.message))
    }
}

impl From<oidc::OidcError> for AccessError {
    fn from(error: oidc::OidcError) -> Self {
        let code = match error {
            oidc::OidcError::Invalid(_) => Code::InvalidToken,
            oidc::OidcError::Expired(_) => Code::ExpiredToken,
            oidc::OidcError::Unreachable(_) => Code::ProviderUnreachable,
            oidc::OidcError::Busy => Code::Unavailable,
        };
        Self::new(code, error.to_string())
    }
}

impl From<CryptoError> for AccessError {
    fn from(error: CryptoError) -> Self {
        Self::new(Code::Unavailable, error.to_string())
    }
}
