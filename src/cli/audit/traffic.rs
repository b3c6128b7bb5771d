//! `diff --traffic`: the logged requests that a change would refuse.

use std::path::PathBuf;

use jiff::Timestamp;
use serde_json::{Value, json};

use super::common::{Gaps, warning_if_short};
use super::source::{PeriodArgs, Trail, in_words};
use crate::analysis::Difference;
use crate::resources::KEY_HOLDER;
use crate::snapshot::Snapshot;
use crate::text::counted;
use crate::text::time::whole_seconds;
use crate::trail::{Coverage, Findings, Harm, Harmed, Traffic};

const MAX_NAMED_SUBJECTS: usize = 3;

#[derive(clap::Args)]
#[command(mut_arg("since", |arg| arg.requires("traffic")), mut_arg("until", |arg| arg.requires("traffic")))]
pub struct TrafficArgs {
    /// Also name the requests of this audit trail that the change would refuse, as `audit` takes it; may repeat
    #[arg(long, value_name = "TRAIL")]
    traffic: Vec<PathBuf>,
    #[command(flatten)]
    period: PeriodArgs,
    #[command(flatten)]
    gaps: Gaps,
}

pub struct Report {
    findings: Findings,
    coverage: Coverage,
    /// The change takes something away, and the trail cannot show that nothing else needs it.
    doubt: Option<String>,
    warning: Option<&'static str>,
}

impl TrafficArgs {
    pub fn reads_standard_input(&self) -> bool {
        self.traffic.iter().any(|path| path.as_os_str() == "-")
    }

    pub fn report(
        &self,
        [old, new]: [&Snapshot; 2],
        differences: &[Difference],
        now: Timestamp,
    ) -> anyhow::Result<Option<Report>> {
        if self.traffic.is_empty() {
            return Ok(None);
        }
        let mut traffic = Traffic::new(old, new, differences, now);
        let coverage = Trail::new(&self.traffic, self.period)?.read(|line, _| traffic.add(line))?;
        let may_harm = traffic.may_harm();
        let findings = traffic.finish();
        let warning = warning_if_short(&coverage).filter(|_| may_harm);
        Ok(Some(Report { doubt: self.gaps.doubt(&coverage).filter(|_| may_harm), warning, findings, coverage }))
    }
}

fn kind_and_name(holder: &str) -> (&str, &str) {
    holder.strip_prefix(KEY_HOLDER).map_or(("role", holder), |name| ("static key", name))
}

impl Report {
    pub fn is_harmless(&self) -> bool {
        self.findings.harmed.is_empty() && self.doubt.is_none()
    }

    pub fn records(&self) -> impl Iterator<Item = Value> {
        let harmed = self.findings.harmed.iter().map(|((harm, holder), harmed)| {
            let (kind, name) = kind_and_name(holder);
            let Harmed { requests, exchanges, subjects, last, reason, request_ids } = harmed;
            json!({
                "change": harm, "role": name, "kind": kind, "requests": requests, "exchanges": exchanges,
                "subjects": subjects, "last": last, "reason": reason, "requestIds": request_ids,
            })
        });
        harmed.chain(
            self.doubt
                .iter()
                .map(|doubt| json!({"change": Harm::Unknown, "role": null, "kind": "trail", "reason": doubt})),
        )
    }

    pub fn lines(&self) -> Vec<String> {
        let harmed = self.findings.harmed.iter().flat_map(
            |((harm, holder), Harmed { requests, exchanges, subjects, last, reason, .. })| {
                let (mark, verb) = if *harm == Harm::Breaks { ('!', "would") } else { ('?', "might") };
                let (kind, name) = kind_and_name(holder);
                let counts =
                    [(*requests, "request"), (*exchanges, "exchange")].into_iter().filter(|(count, _)| *count > 0);
                let counts: Vec<_> = counts.map(|(count, noun)| counted(count, noun)).collect();
                let named = subjects.iter().take(MAX_NAMED_SUBJECTS).map(String::as_str);
                let whose: Vec<_> = named.chain((subjects.len() > MAX_NAMED_SUBJECTS).then_some("others")).collect();
                let whose = if whose.is_empty() { String::new() } else { format!(" of {}", whose.join(", ")) };
                let (counts, last) = (counts.join(" and "), whole_seconds(*last));
                [
                    format!("{mark} {kind} {name}: {counts}{whose} {verb} be refused, the last from {last}"),
                    format!("  {reason}"),
                ]
            },
        );
        harmed.chain(self.doubt.iter().map(|doubt| format!("? other requests might be refused: {doubt}"))).collect()
    }

    pub fn notes(&self) -> Vec<String> {
        let count = self.findings.refused_before;
        let refused = (count > 0)
            .then(|| format!("the old side refuses {} too, which are left out", counted(count, "logged line")));
        in_words(&self.coverage)
            .into_iter()
            .chain(self.warning.map(String::from))
            .chain(refused)
            .map(|note| format!("# {note}"))
            .collect()
    }

    pub fn summary(&self) -> String {
        let count = |wanted| {
            let harmed = self.findings.harmed.iter().filter(|((harm, _), _)| *harm == wanted);
            harmed.map(|(_, harmed)| harmed.requests + harmed.exchanges).sum::<u64>()
        };
        match (count(Harm::Breaks), self.is_harmless()) {
            (0, true) => "breaks no logged request".into(),
            (0, false) => "whether it breaks requests is unknown".into(),
            (count, _) => format!("breaks {}", counted(count, "logged request")),
        }
    }
}
