//! Reading the audit trail, and answering questions from it. Every answer takes one line at a time, in bounded memory.

mod batch;
mod facts;
mod framing;
mod line;
mod places;
mod reader;
mod replay;
mod search;
mod sequence;
mod standing;
mod suggest;
mod summary;
#[cfg(test)]
mod tests;
mod traffic;
mod unused;
mod usage;

pub use self::batch::Batch;
pub use self::line::Line;
pub use self::reader::{Coverage, Period, Reader};
pub use self::search::Search;
pub use self::suggest::{Depth, Suggester};
pub use self::summary::{Denial, Names, SECONDS_IN_HOUR, Summary, hour_of};
pub use self::traffic::{Findings, Harm, Harmed, Traffic};
pub use self::unused::{Item, Uses};
pub use self::usage::{By, Sums, Usage, busiest_first};
