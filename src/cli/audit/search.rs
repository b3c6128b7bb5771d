//! `bucketpass audit search`: who did what.

use std::io::{BufWriter, IsTerminal, Write};

use super::common::{Common, inert_json};
use super::source;
use crate::cli::analysed::one_line;
use crate::cli::{Format, tell};
use crate::policy::{Pattern, S3_PREFIX};
use crate::s3::names::typed_path;
use crate::text::size;
use crate::text::time::whole_seconds;
use crate::trail::{Line, Search};

#[derive(clap::Args)]
pub struct Args {
    #[command(flatten)]
    common: Common,
    /// A subject, a person's name, a StaticKey, a WorkloadKey or an access key id
    #[arg(long, value_name = "NAME")]
    who: Option<String>,
    /// A role; NAMESPACE/NAME for a team's
    #[arg(long, value_name = "NAME")]
    role: Option<String>,
    /// An action such as s3:GetObject, or an operation such as HeadObject
    #[arg(long)]
    action: Option<String>,
    /// An ARN, s3://bucket/key or bucket/key; with a / at its end, anything beneath
    #[arg(long)]
    resource: Option<String>,
    /// Only what was denied or refused
    #[arg(long)]
    denied: bool,
    /// Only what a rate limit held up
    #[arg(long)]
    slowed: bool,
}

fn resource_pattern(text: &str) -> Pattern {
    let path = typed_path(text);
    Pattern::glob(&format!("{path}{}", if path.ends_with('/') { "*" } else { "" }))
}

fn row(line: &Line<'_>) -> String {
    let status = line.status.map_or("…".into(), |status| status.to_string());
    let path = line.resource.as_deref().unwrap_or("-").trim_start_matches(S3_PREFIX);
    let prefix = line.prefix.as_deref().filter(|prefix| !prefix.is_empty()).map(|prefix| format!("/{prefix}*"));
    let bytes = line.bytes_in.max(line.bytes_out).filter(|bytes| *bytes > 0).map(size);
    let cause = line.reason.as_deref().map(String::from);
    let slowed = line.slowed_by.as_deref().zip(line.slowed_ms).map(|(limit, time)| format!("{time} ms for {limit}"));
    let notes: String = bytes.into_iter().chain(slowed).chain(cause).map(|note| format!("  ({note})")).collect();
    let (who, holder) =
        (line.who().or(line.access_key_id.as_deref()).unwrap_or("-"), line.holder().unwrap_or("-".into()));
    let (time, operation) = (whole_seconds(line.time), &*line.operation);
    one_line(&format!(
        "{time}  {status:3}  {who:24}  {holder:20}  {operation:16}  {path}{}{notes}",
        prefix.unwrap_or_default()
    ))
}

pub fn run(args: &Args) -> anyhow::Result<bool> {
    let search = Search {
        who: args.who.as_deref().map(Pattern::glob),
        role: args.role.as_deref().map(Pattern::glob),
        action: args.action.as_deref().map(|action| Pattern::glob(&action.to_ascii_lowercase())),
        resource: args.resource.as_deref().map(resource_pattern),
        only_denied: args.denied,
        only_slowed: args.slowed,
    };
    let is_terminal = std::io::stdout().is_terminal();
    let (mut out, mut has_found) =
        (BufWriter::with_capacity(if is_terminal { 0 } else { 64 << 10 }, std::io::stdout()), false);
    let print = |line: &Line<'_>, json: &str| {
        if !search.finds(line) {
            return;
        }
        has_found = true;
        let text = if args.common.output.format == Format::Json { inert_json(json) } else { row(line).into() };
        // A reader that has gone away, as `head` does, has all that it wants.
        if writeln!(out, "{text}").is_err_and(|error| error.kind() == std::io::ErrorKind::BrokenPipe) {
            std::process::exit(0);
        }
    };
    let coverage = args.common.trail()?.read(print)?;
    let _ = out.flush();
    if !has_found {
        tell("nothing matches");
    }
    source::report(&coverage);
    Ok(has_found)
}
