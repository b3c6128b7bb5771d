//! The rules and the stored formats of moving a bucket. `mover` carries a move out, and `gateway` obeys it.
//!
//! The source alone is authoritative until the switch. The leader publishes a [`Mode`] under a new epoch, and then waits
//! at a barrier until every replica has acknowledged that epoch. `model.rs` checks these rules exhaustively.

pub mod journal;
mod marker;
#[cfg(test)]
mod model;
mod protocol;
mod record;
pub mod tokens;

pub use self::marker::{MARKERS, Marker, Markers, Role};
pub use self::protocol::{
    Epoch, LEASE_VALIDITY, Mode, Outcome, Protocol, Step, Way, absence_wait, can_acknowledge, is_closed,
};
pub use self::record::{Counts, MoveRecord};
