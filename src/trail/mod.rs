//! Reading the audit trail, and answering questions from it. Every answer takes one line at a time, in bounded memory.

mod framing;
mod line;
mod reader;
mod search;
mod sequence;
#[cfg(test)]
mod tests;
mod usage;

pub use self::line::Line;
pub use self::reader::{Coverage, Period, Reader};
pub use self::search::Search;
pub use self::usage::{By, Usage};
