//! The ways in which a try at a move ends early.

use std::fmt::Display;

use crate::quirks::tells_nothing;
use crate::s3::S3Error;
use crate::snapshot::Problem;
use crate::store::{Answer, Store, refusal_in_words};
use crate::text::{Finding, quote};

#[derive(Debug)]
pub enum Halt {
    /// The Bucket, a Store or the leader has changed, so the move is to be looked at anew.
    Superseded,
    /// Something failed that may work at the next try.
    Failed(Finding),
    /// The admin has to act.
    Refused(Finding),
}

pub type Tried<T = ()> = Result<T, Halt>;

const PATH: &str = "spec.move";

impl Halt {
    pub fn failed(message: impl Into<String>) -> Self {
        Self::Failed(Finding::new(PATH, message))
    }

    pub fn refused(message: impl Into<String>, help: impl Into<String>) -> Self {
        Self::Refused(Finding::new(PATH, message).help(help))
    }

    /// `loss` is what `leaveBehind` would have to name.
    pub fn loses(loss: impl Display, message: impl Into<String>) -> Self {
        Self::refused(message, format!("to go on without, add {loss} to spec.move.leaveBehind"))
    }

    pub fn answered(store: &Store, what: &str, answer: &Answer) -> Self {
        Self::failed(format!("Store {} refuses {what}: {}", quote(&store.name), refusal_in_words(answer)))
    }

    /// Names the object that it is about.
    pub fn about(mut self, key: &str) -> Self {
        if let Self::Failed(finding) | Self::Refused(finding) = &mut self {
            finding.message = format!("the object {key:?} cannot be moved: {}", finding.message);
        }
        self
    }
}

/// Where any refusal counts as a no, an answer that tells nothing must not.
pub fn require_definite(store: &Store, what: &str, answer: &Answer) -> Tried {
    if tells_nothing(answer) { Err(Halt::answered(store, what, answer)) } else { Ok(()) }
}

/// Makes the function that says at which store an error arose.
pub fn at(store: &Store) -> impl Fn(S3Error) -> Halt {
    |error| Halt::failed(format!("at Store {}, {}", quote(&store.name), error.message))
}

impl From<Problem> for Halt {
    fn from(problem: Problem) -> Self {
        Self::failed(problem.finding.message)
    }
}
