//! The arguments and the forms of output that the commands on the audit trail share.

use std::borrow::Cow;
use std::fmt::Write;
use std::path::PathBuf;

use super::source::{PeriodArgs, Trail};
use crate::cli::Output;
use crate::cli::analysed::is_unsafe_in_a_line;

#[derive(clap::Args)]
pub struct Common {
    /// Files or folders of the audit log, gzipped or not; - for standard input; or s3://BUCKET, with the usual AWS_* variables
    #[arg(value_name = "TRAIL", required = true)]
    locations: Vec<PathBuf>,
    #[command(flatten)]
    period: PeriodArgs,
    #[command(flatten)]
    pub output: Output,
}

impl Common {
    pub fn trail(&self) -> anyhow::Result<Trail<'_>> {
        Trail::new(&self.locations, self.period)
    }
}

/// JSON may hold some characters as they are that a terminal obeys. Escaped, they mean the same to a program.
pub fn inert_json(json: &str) -> Cow<'_, str> {
    if json.bytes().all(|byte| (b' '..=b'~').contains(&byte)) {
        return json.into();
    }
    let mut escaped = String::with_capacity(json.len());
    for c in json.chars() {
        match c {
            '\t' | '\r' | '\n' => escaped.push(' '),
            _ if is_unsafe_in_a_line(c) => drop(write!(escaped, "\\u{:04x}", u32::from(c))),
            _ => escaped.push(c),
        }
    }
    escaped.into()
}
