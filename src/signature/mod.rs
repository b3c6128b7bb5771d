//! The ways of signing a request.

pub mod v4;
