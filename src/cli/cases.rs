//! `bucketpass test`: a file of requests, each with the decision it must get.

use std::path::PathBuf;

use anyhow::{Context, anyhow, bail};
use serde::{Deserialize, Serialize};
use serde_json::{Map, Value};

use super::sources::{Resources, Sources, compile, parse_value};
use super::{Format, Output, say};
use crate::claims::Claims;
use crate::files;
use crate::policy::{Explanation, GivenFacts, Outcome, PolicySet, Request};
use crate::text::json;
use crate::text::time::now;
use crate::text::yaml::{self, Located};

#[derive(clap::Args)]
pub struct Args {
    /// The cases, as YAML or JSON Lines; - for standard input
    file: PathBuf,
    #[command(flatten)]
    sources: Sources,
    #[command(flatten)]
    output: Output,
}

#[derive(Deserialize)]
#[serde(rename_all = "camelCase", deny_unknown_fields)]
struct Case {
    #[serde(rename = "name")]
    _name: Option<Value>,
    policies: Option<Value>,
    role: Option<String>,
    session_policy: Option<Value>,
    claims: Option<Claims>,
    context: Option<Map<String, Value>>,
    action: String,
    resource: String,
    expect: Expectation,
}

#[derive(Clone, Copy, Debug, Deserialize)]
#[serde(rename_all = "kebab-case")]
enum Expectation {
    Allow,
    Deny,
    ExplicitDeny,
    ImplicitDeny,
}

impl Expectation {
    fn is_met_by(self, outcome: Outcome) -> bool {
        matches!(
            (self, outcome),
            (Self::Allow, Outcome::Allow)
                | (Self::Deny | Self::ExplicitDeny, Outcome::ExplicitDeny)
                | (Self::Deny | Self::ImplicitDeny, Outcome::ImplicitDeny)
        )
    }
}

#[derive(Serialize)]
struct Report {
    name: String,
    decision: Option<Outcome>,
    error: Option<String>,
    passed: bool,
}

/// A line's number, with its case or why it cannot be read.
type Line = (usize, Result<Value, String>);

fn read_cases(text: &str) -> Result<Vec<Line>, Located> {
    let lines =
        || text.lines().enumerate().filter(|(_, line)| !line.trim().is_empty() && !line.trim_start().starts_with('#'));
    if lines().all(|(_, line)| line.trim_start().starts_with('{')) {
        return Ok(lines()
            .map(|(index, line)| (index + 1, parse_value(line).map_err(|error| error.finding.to_string())))
            .collect());
    }
    let mut cases = Vec::new();
    for (lines_before, text) in yaml::split(text) {
        let moved = |mut error: Located| {
            error.at.line += lines_before;
            error
        };
        let document = yaml::parse(text).map_err(moved)?;
        // A case that says `country: no` and tests `false` would pass for the wrong reason.
        let misread = document
            .surprises
            .iter()
            .filter(|surprise| ["claims.", "context."].iter().any(|part| surprise.finding.path.contains(part)));
        if let Some(error) = document.errors.iter().chain(misread).next() {
            return Err(moved(error.clone()));
        }
        let (path, list) = document.value.get("cases").map_or(("", &document.value), |list| ("cases", list));
        let line = |index| lines_before + document.position(&format!("{path}[{index}]")).line;
        cases.extend(
            json::items(list)
                .iter()
                .enumerate()
                .filter(|(_, case)| !case.is_null())
                .map(|(index, case)| (line(index), Ok(case.clone()))),
        );
    }
    Ok(cases)
}

fn decide(case: &Case, resources: &Resources) -> anyhow::Result<Explanation> {
    let policy = |place: &str, given: &Value| match given.as_str().filter(|text| !text.trim_start().starts_with('{')) {
        Some(name) => resources.policy(name),
        None => compile(place, given),
    };
    // A misspelt action or resource is always denied, so its case would pass and prove nothing.
    anyhow::ensure!(
        case.action.contains(':') && case.action.trim() == case.action,
        "action must look like s3:GetObject"
    );
    anyhow::ensure!(
        case.resource.starts_with("arn:") || case.resource == "*",
        "resource must be an ARN such as arn:aws:s3:::bucket/key"
    );
    let mut facts = GivenFacts::new(case.claims.clone().unwrap_or_default());
    for (key, value) in case.context.iter().flatten() {
        let values =
            json::items(value).iter().map(|value| json::scalar(value).map(String::from)).collect::<Option<_>>();
        facts.set(key, values.with_context(|| format!("context.{key} must be text or a list of it"))?);
    }
    let narrowing = case.session_policy.iter().map(|given| policy("sessionPolicy", given)).collect::<Result<_, _>>()?;
    let granted = match (&case.policies, &case.role) {
        (Some(list), None) => json::items(list)
            .iter()
            .enumerate()
            .map(|(index, given)| policy(&format!("policies[{index}]"), given))
            .collect::<Result<_, _>>()?,
        (None, Some(role)) => match resources.admit(&resources.role(Some(role))?, &facts.claims, now()) {
            Ok((_, policies)) => policies,
            Err(refusal) => return Ok(Explanation::refused(&refusal.in_full())),
        },
        _ => bail!("a case needs exactly one of policies and role"),
    };
    Ok(PolicySet { granted, narrowing }.explain(&Request::new(&case.action, &case.resource, &facts)))
}

pub fn run(args: &Args) -> anyhow::Result<bool> {
    let (file, resources) = (args.file.display(), args.sources.files()?);
    let cases = read_cases(&files::read_text(&args.file)?)
        .map_err(|error| anyhow!("{file}:{}: {}", error.at.line, error.finding))?;
    anyhow::ensure!(!cases.is_empty(), "{file} holds no cases");
    let mut failed = 0;
    for (line, value) in &cases {
        let field = |name: &str| value.as_ref().ok().and_then(|case| json::scalar(case.get(name)?)).map(String::from);
        let name = field("name").unwrap_or_else(|| format!("line {line}"));
        let case = value.clone().map_err(anyhow::Error::msg).and_then(|value| Ok(json::typed::<Case>(&value)?));
        let outcome = case.and_then(|case| {
            decide(&case, &resources).map(|explanation| (case.expect.is_met_by(explanation.decision), explanation))
        });
        let (passed, error) =
            (matches!(outcome, Ok((true, _))), outcome.as_ref().err().map(|error| format!("{error:#}")));
        failed += usize::from(!passed);
        let report = Report {
            name,
            decision: outcome.as_ref().ok().map(|(_, explanation)| explanation.decision),
            error,
            passed,
        };
        args.output.print(&report, || match &outcome {
            Ok((true, _)) => format!("ok    {}", report.name),
            Ok((false, explanation)) => {
                let got = explanation.to_string().replace('\n', "\n      ");
                format!(
                    "FAIL  {} ({file}:{line})\n      expected {}, got {got}",
                    report.name,
                    field("expect").unwrap_or_default()
                )
            }
            Err(error) => format!("ERROR {} ({file}:{line})\n      {error:#}", report.name),
        })?;
    }
    if args.output.format == Format::Text {
        say(&format!("{} passed, {failed} failed", cases.len() - failed));
    }
    Ok(failed == 0)
}
