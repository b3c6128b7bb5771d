//! `bucketpass audit usage`: who moves how much.

use serde_json::json;

use super::common::{Common, inert_json};
use super::source;
use crate::cli::analysed::one_line;
use crate::cli::{Format, say};
use crate::text::size;
use crate::trail::{By, Usage};

#[derive(clap::Args)]
pub struct Args {
    #[command(flatten)]
    common: Common,
    /// What to add up by
    #[arg(long, value_name = "WHAT", default_value = "role")]
    by: By,
}

pub fn run(args: &Args) -> anyhow::Result<bool> {
    let mut usage = Usage::new(args.by);
    let coverage = args.common.trail()?.read(|line, _| usage.add(line))?;
    let is_json = args.common.output.format == Format::Json;
    if !is_json {
        say(&format!("{:>10}  {:>8}  {:>10}  {:>10}  NAME", "REQUESTS", "DENIED", "IN", "OUT"));
    }
    for (name, sums) in usage.rows() {
        let (requests, denied) = (sums.requests, sums.denied);
        if is_json {
            let row = json!({"name": name, "requests": requests, "denied": denied, "bytesIn": sums.bytes_in, "bytesOut": sums.bytes_out});
            say(&inert_json(&row.to_string()));
        } else {
            say(&one_line(&format!(
                "{requests:10}  {denied:8}  {:>10}  {:>10}  {name}",
                size(sums.bytes_in),
                size(sums.bytes_out)
            )));
        }
    }
    source::report(&coverage);
    Ok(true)
}
