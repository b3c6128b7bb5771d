//! `bucketpass test`: a file of requests, each with the decision it must get.

use std::path::PathBuf;

use anyhow::{Context, anyhow, bail};
use serde::{Deserialize, Serialize};
use serde_json::{Map, Value};

use super::sources::{Resources, Sources, compile, narrow, parse_value, service_account};
use super::{Format, Output, say};
use crate::access::{AccessError, SimulatedContext, admit_claims, provider_of};
use crate::claims::Claims;
use crate::files;
use crate::policy::catalog::{self, Action, ResourceType};
use crate::policy::{ConditionKey, Explanation, GivenContext, Key, Outcome, PolicySet, Request};
use crate::text::time::now;
use crate::text::yaml::{self, Located};
use crate::text::{closest, json, quote};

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
    static_key: Option<String>,
    #[serde(default)]
    anonymous: bool,
    session_policy: Option<Value>,
    service_account: Option<String>,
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
    /// The note holds the refusal, if the claims never got as far as the policies.
    note: Option<String>,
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
            .coercions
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

struct Decided {
    explanation: Explanation,
    is_admitted: bool,
}

/// The gateway never asks such a question, so a case that no statement covers would pass and prove nothing.
fn check_target(action: &Action, resource: &str) -> anyhow::Result<()> {
    let Some(path) = resource.strip_prefix("arn:aws:s3:::") else {
        anyhow::ensure!(
            action.resource_type == ResourceType::Other,
            "resource must be an ARN such as arn:aws:s3:::bucket/key"
        );
        return Ok(());
    };
    let name = &action.name;
    let (bucket, key) = path.split_once('/').unwrap_or((path, ""));
    match action.resource_type {
        _ if bucket.is_empty() => bail!("the resource has no bucket; look for a stray slash"),
        ResourceType::Bucket if bucket != path => {
            let listing = if name.starts_with("s3:ListBucket") {
                format!(", with context: {{s3:prefix: {}}}", quote(key))
            } else {
                String::new()
            };
            bail!("{name} applies to a bucket; write arn:aws:s3:::{bucket}{listing}")
        }
        ResourceType::Object if key.is_empty() => bail!("{name} applies to an object; write arn:aws:s3:::{bucket}/KEY"),
        _ => Ok(()),
    }
}

/// Broken resources deny everyone, whatever the case was meant to show.
fn check_resources(resources: &Resources, role: &str, refusal: &AccessError) -> anyhow::Result<()> {
    let snapshot = &resources.snapshot;
    if refusal.is_broken_policy || provider_of(snapshot, role).is_err() {
        bail!("{}; `bucketpass check` says why", refusal.in_full());
    }
    Ok(())
}

fn decide(case: &Case, resources: &Resources) -> anyhow::Result<Decided> {
    let policy = |field: &str, given: &Value| match given.as_str().filter(|text| !text.trim_start().starts_with('{')) {
        Some(name) => resources.policy(name),
        None => compile(field, given),
    };
    let action = catalog::action(&case.action).ok_or_else(|| catalog::no_such_action("action", &case.action))?;
    anyhow::ensure!(
        case.resource.starts_with("arn:") || case.resource == "*",
        "resource must be an ARN such as arn:aws:s3:::bucket/key"
    );
    let account = case.service_account.as_deref().map(service_account).transpose();
    let mut claims = account.map_err(|cause| anyhow!("serviceAccount: {cause}"))?.unwrap_or_default();
    claims.0.extend(case.claims.clone().unwrap_or_default().0);
    let mut keys = GivenContext::new(claims);
    for (key, value) in case.context.iter().flatten() {
        let is_known = key.contains('/') || Key::new(key).is_claim() || ConditionKey::named(key).is_some();
        if let Some(meant) =
            closest(key, ConditionKey::names()).filter(|meant| !is_known && strsim::osa_distance(key, meant) == 1)
        {
            bail!("context.{key} is no condition key; did you mean {meant:?}?");
        }
        let values =
            json::items(value).iter().map(|value| json::scalar(value).map(String::from)).collect::<Option<_>>();
        keys.set(key, values.with_context(|| format!("context.{key} must be text or a list of it"))?);
    }
    let session_policy = case.session_policy.as_ref().map(|given| policy("sessionPolicy", given)).transpose()?;
    let (principal, held) = match (&case.policies, &case.role, &case.static_key, case.anonymous) {
        (Some(list), None, None, false) => {
            let granted =
                json::items(list).iter().enumerate().map(|(index, given)| policy(&format!("policies[{index}]"), given));
            (None, PolicySet { granted: granted.collect::<Result<_, _>>()?, ..PolicySet::default() })
        }
        (None, Some(role), None, false) => {
            let role = resources.role(Some(role))?;
            match admit_claims(&resources.snapshot, &role, &keys.claims, now()) {
                Ok((principal, policies)) => (Some(principal), policies),
                Err(refusal) => {
                    check_resources(resources, &role, &refusal)?;
                    check_target(action, &case.resource)?;
                    let explanation = Explanation::refused(&resources.why_refused(&role, &keys.claims, &refusal));
                    return Ok(Decided { explanation, is_admitted: false });
                }
            }
        }
        (None, None, Some(_), false) | (None, None, None, true) => {
            anyhow::ensure!(keys.claims.0.is_empty(), "a StaticKey or an unsigned request has no claims");
            let (principal, rights) = resources.tokenless(case.static_key.as_deref(), now())?;
            match rights {
                Err(refusal) if refusal.is_broken_policy => {
                    bail!("{}; `bucketpass check` says why", refusal.in_full())
                }
                Err(refusal) => {
                    return Ok(Decided { explanation: Explanation::denied(refusal.in_full()), is_admitted: false });
                }
                Ok(policies) => (Some(principal), policies),
            }
        }
        _ => bail!("a case needs exactly one of policies, role, staticKey and anonymous"),
    };
    let keys = SimulatedContext::timeless(principal.as_ref(), &keys);
    let explanation = narrow(held, session_policy)?.explain(&Request::new(&case.action, &case.resource, &keys));
    if explanation.decision == Outcome::ImplicitDeny {
        check_target(action, &case.resource)?;
    }
    Ok(Decided {
        explanation: resources.unless_read_only(explanation, &case.action, &case.resource),
        is_admitted: true,
    })
}

pub fn run(args: &Args) -> anyhow::Result<bool> {
    let file = args.file.display();
    let resources = args.sources.files()?;
    let cases = read_cases(&files::read_text(&args.file)?)
        .map_err(|error| anyhow!("{file}:{}: {}", error.at.line, error.finding))?;
    anyhow::ensure!(!cases.is_empty(), "{file} holds no cases");
    let mut failed = 0;
    for (line, value) in &cases {
        let field = |name: &str| value.as_ref().ok().and_then(|case| json::scalar(case.get(name)?)).map(String::from);
        let name = field("name").unwrap_or_else(|| format!("line {line}"));
        let case = value.clone().map_err(anyhow::Error::msg).and_then(|value| Ok(json::typed::<Case>(&value)?));
        let outcome = case.and_then(|case| {
            decide(&case, &resources).map(|decided| (case.expect.is_met_by(decided.explanation.decision), decided))
        });
        let passed = matches!(outcome, Ok((true, _)));
        let error = outcome.as_ref().err().map(|error| format!("{error:#}"));
        failed += usize::from(!passed);
        let decided = outcome.as_ref().ok().map(|(_, decided)| decided);
        let report = Report {
            name,
            decision: decided.map(|decided| decided.explanation.decision),
            note: decided.filter(|decided| !decided.is_admitted).map(|decided| decided.explanation.reason.clone()),
            error,
            passed,
        };
        args.output.print(&report, || match &outcome {
            Ok((true, _)) => match &report.note {
                Some(note) => format!("ok    {}\n      no policy was tested: {note}", report.name),
                None => format!("ok    {}", report.name),
            },
            Ok((false, decided)) => {
                let got = decided.explanation.to_string().replace('\n', "\n      ");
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
