//! The arguments and the forms of output that the commands on the audit trail share.

use std::borrow::Cow;
use std::fmt::Write;
use std::path::PathBuf;

use super::source::{PeriodArgs, Trail};
use crate::cli::Output;
use crate::cli::analysed::{Analysed, is_unsafe_in_a_line};
use crate::text::time::days;
use crate::trail::Coverage;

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

/// The arguments of the commands that say what may be removed.
#[derive(clap::Args)]
pub struct Judging {
    /// A file or folder of the manifests that are in force; may repeat
    #[arg(long, short = 'f', value_name = "PATH", required = true)]
    manifests: Vec<PathBuf>,
    /// The namespace of bucketpass itself, among the manifests
    #[arg(long, short, value_name = "NAME")]
    namespace: Option<String>,
    #[command(flatten)]
    pub gaps: Gaps,
}

#[derive(clap::Args, Clone, Copy)]
pub struct Gaps {
    /// Answer from the lines that there are, although others are missing or cannot be read
    #[arg(long)]
    ignore_gaps: bool,
}

impl Judging {
    pub fn manifests(&self) -> anyhow::Result<Analysed> {
        let files = Analysed::read(&self.manifests, self.namespace.as_deref())?;
        anyhow::ensure!(!files.is_empty(), "--manifests: found no resource");
        if let Some(error) = files.errors.first() {
            anyhow::bail!("the manifests do not pass check: {error}");
        }
        Ok(files)
    }
}

impl Gaps {
    /// Says why the trail cannot show that something did not happen, if it cannot.
    pub fn doubt(self, coverage: &Coverage) -> Option<String> {
        let gap = coverage
            .gap()
            .filter(|_| !self.ignore_gaps)
            .map(|gap| format!("{gap}; choose another period, or pass --ignore-gaps"));
        gap.or((coverage.lines == 0).then(|| "the trail has no lines in this period".into()))
    }
}

/// Much runs only once a month.
pub fn warning_if_short(Coverage { first, last, .. }: &Coverage) -> Option<&'static str> {
    let is_short = first.zip(*last).is_some_and(|(first, last)| last.duration_since(first) < days(30) - days(1) / 24);
    is_short.then_some("warning: that is under 30 days, so access that is rarely needed may not show")
}
