//! The flags of `serve` that bear on what the resources mean.

use std::sync::Arc;

use secrecy::SecretString;

/// Where the store called `default` comes from.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub enum DefaultStore {
    OfFlags,
    /// A Store of that name is the default, if there is one.
    OfResource,
    /// The server's flags cannot be seen, so it may be either.
    #[default]
    Unknown,
}

#[derive(Clone, Debug, Default)]
pub struct Settings {
    /// The installation's own namespace tells a team's resource from the admin's.
    pub namespace: Option<Arc<str>>,
    /// Delegations count only under `--delegation`.
    pub delegation: bool,
    /// WorkloadKeys are watched only under `--workload-keys`.
    pub workload_keys: bool,
    /// The audit trail is kept in this bucket, which no policy can open.
    pub audit_bucket: Option<String>,
    /// Under `--audit-context`, the log has what each decision read.
    pub audit_context: bool,
    /// Anonymous Policies count only under `--allow-anonymous`.
    pub allow_anonymous: bool,
    /// The resources are served from a folder, so there is no API server to ask about a token.
    pub standalone: bool,
    pub default_store: DefaultStore,
    /// This Secret holds the store's key, so only a Store may reference it.
    pub store_secret: Option<String>,
    /// The store's secret key lets its Secret be recognized under any name.
    pub store_key: Option<SecretString>,
    /// No StaticKey may have the store's access key id.
    pub store_key_id: Option<SecretString>,
}

impl Settings {
    /// Makes the settings of a command that judges resources and cannot see the server's flags. Everything counts, so
    /// that its answer leaves no access out.
    pub fn offline(namespace: Option<&str>) -> Self {
        Self { namespace: namespace.map(Into::into), delegation: true, allow_anonymous: true, ..Self::default() }
    }
}
