//! Classifying an S3 request, deciding it, and planning what the store gets.
//!
//! These are functions of the request, the caller and the time. What they must ask the store goes through
//! [`crate::quirks::Lookup`], so a test or a reader of the audit log can run them with no server.

mod anonymous;
mod authorize;
mod batch;
mod bucket_policy;
mod classify;
mod context;
pub mod copy;
mod decide;
mod decision;
mod declared;
mod folders;
mod ignored;
mod keys;
mod listing;
mod planner;
mod replay;
mod request;
#[cfg(test)]
mod tests;

pub use self::authorize::authorize;
pub use self::classify::{Settings, check_call, classify, inspect};
pub use self::context::{Context, Logged};
pub use self::decision::{ActionDecision, Diagnostics, KeyValues};
pub use self::declared::{not_at_its_store, refuse_read_only_action};
pub use self::keys::is_set_at_creation;
pub use self::listing::{Unlisted, every_bucket, list_buckets};
pub use self::planner::{Plan, plan};
pub use self::replay::{Replay, Replayed};
pub use self::request::Incoming;
