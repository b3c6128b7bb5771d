//! This module tells what a configuration allows, and what a change to it grants. It takes time and data as arguments,
//! and does no I/O.
//!
//! A question becomes a `formula` over the keys of a request. Each key's values fall into `classes` that no pattern
//! tells apart, and a `space` combines those in a BDD, which is exact. Policy `variables` are first loosened, to prove
//! that no such request exists, and then given values, to find one. The real evaluator confirms every example.
//!
//! Specs are read by destructuring with no `..`, so a new field does not compile until it is accounted for here. A
//! field that is bound to `_` has a comment that says where it is compared, or why it grants nothing.

mod access;
mod accounts;
mod actions;
mod automaton;
mod buckets;
mod caveat;
mod ceilings;
mod classes;
mod clause;
mod diff;
mod dimension;
mod example;
mod formula;
mod glob;
mod question;
mod reader;
mod report;
mod requests;
mod settings;
mod space;
mod steps;
mod subject;
#[cfg(test)]
mod tests;
mod trust;
mod variables;
mod who_can;
mod workload_keys;

pub use actions::{Actions, in_words};
pub use caveat::with_caveats;
pub use diff::diff;
pub use example::Example;
pub use report::{Change, Difference};
pub use subject::{Configuration, Source, Subject};
pub use who_can::{Grantee, who_can};
