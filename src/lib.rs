//! Keyless, per-identity access to any S3 store, declared as Kubernetes resources.
//!
//! ```text
//!  OpenIDProvider ┐
//!  RolePolicy     │  watch, or a folder       ┌ sts      token in, temporary keys out
//!  Policy         ├──────────► snapshot ──────┤ gateway  verify, decide, sign anew ──► the bucket's store
//!  Delegation     │ ◄── status                └ console  browser login, files, access keys
//!  StaticKey      │
//!  WorkloadKey    │
//!  Store, Bucket  ┘
//! ```
//!
//! The interface is the `bucketpass` command; `ARCHITECTURE.md` is the guide to these modules.

#![warn(clippy::unwrap_used, clippy::expect_used, clippy::panic, clippy::indexing_slicing, clippy::string_slice)]

mod access;
mod analysis;
mod audit;
mod claims;
mod cli;
mod console;
mod credentials;
mod files;
mod gateway;
#[cfg(test)]
mod generated;
mod idp;
#[cfg(feature = "internals")]
#[doc(hidden)]
pub mod internals;
mod manager;
mod message;
mod metrics;
mod minio;
mod mover;
mod moves;
mod net;
mod notices;
mod oidc;
mod operations;
mod operator;
mod owner;
mod pki;
mod plan;
mod policy;
mod quirks;
mod replica;
mod resources;
mod s3;
mod server;
mod services;
mod signature;
mod snapshot;
mod standalone;
mod store;
mod sts;
#[cfg(test)]
mod testing;
mod text;
mod throttle;
mod trail;

pub use cli::main;
