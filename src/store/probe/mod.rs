//! `bucketpass probe`: tries a store for each row of the table, in scratch buckets.

mod advice;
mod cut;
mod protections;
mod report;
mod scratch;
mod trials;
mod versions;

use std::time::Duration;

use anyhow::{Context, anyhow, bail};
use bytes::Bytes;
use clap::ValueEnum;
use http::{HeaderMap, Method};

pub use self::report::Report;
use self::report::{Right, State, Tried};
use self::scratch::{Bucket, DATA, Scratch};
use self::trials::{Finding, Trials};
use super::client::{Content, Store};
use super::settings::Settings;
use crate::credentials::random;
use crate::quirks::{QUIRKS, Quirk, Row, StoreKind, StoreRequest};
use crate::s3::S3Error;
use crate::s3::checksum::content_md5;

const TRIAL_TIMEOUT: Duration = Duration::from_secs(120);

/// Probes the store. The scratch buckets are removed even if `interrupted` finishes first.
pub async fn run(store: &Store, settings: &Settings, interrupted: impl Future<Output = ()>) -> anyhow::Result<Report> {
    // Some trials make a store close its connection unannounced, and a write cannot be sent twice.
    store.pool.keep_none();
    store.check_health().await?;
    let scratch = Scratch::new(store, random()?);
    let outcome = tokio::select! {
        outcome = examine(store, settings, &scratch) => outcome,
        () = interrupted => Err(anyhow!("interrupted")),
    };
    let left_behind = scratch.remove().await;
    match outcome {
        Ok(report) => Ok(Report { left_behind, ..report }),
        Err(error) if left_behind.is_empty() => Err(error),
        Err(error) => bail!("{error:#}; please remove any of these buckets: {}", left_behind.join(", ")),
    }
}

async fn examine<'a>(store: &'a Store, settings: &Settings, scratch: &'a Scratch<'a>) -> anyhow::Result<Report> {
    let plain = scratch
        .empty()
        .await
        .context("cannot make a scratch bucket; the probe needs a key that may create and delete buckets")?;
    plain.write("a").await.context("cannot write to the scratch bucket")?;
    let versioned = scratch.empty().await.context("cannot make a second scratch bucket")?;
    let versioned = versioned.enable_versioning().await.map(|()| versioned);
    let with_lock = protections::bucket_with_lock(scratch).await;
    let trials = Trials { scratch, plain, versioned, with_lock };
    let rights = rights(&trials).await.context("trying the key's rights")?;
    let mut findings = Vec::new();
    for row in QUIRKS {
        let tried = tokio::time::timeout(TRIAL_TIMEOUT, trials.run(row.quirk)).await;
        findings.push(
            match tried.with_context(|| format!("no answer within 2 min, trying whether it {}", row.does))? {
                Ok(finding) => (row, finding),
                // A store that fails half way has not been probed.
                Err(error) if !error.is_callers() => {
                    return Err(error).with_context(|| format!("trying whether it {}", row.does));
                }
                Err(error) => (row, Finding::NotTried(error.to_string())),
            },
        );
    }
    let advice = advice(store, settings, &findings);
    let problems = problems(&trials.plain).await.context("trying unsigned reads and Content-MD5")?;
    let quirks: Vec<Tried> = findings.iter().map(|(row, finding)| judge(store, row, finding)).collect();
    Ok(Report {
        kind: store.guards.kind.name(),
        recognized: store.guards.capabilities.recognized().map(StoreKind::name),
        covered: problems.is_empty() && quirks.iter().all(|tried| tried.state != State::Unguarded),
        left_behind: Vec::new(),
        rights,
        quirks,
        problems,
        flags: advice.flags(),
        store: advice.manifest(),
    })
}

async fn rights(trials: &Trials<'_>) -> Result<Vec<Right>, S3Error> {
    let bucket = &trials.plain;
    let service = Bucket { name: String::new(), store: bucket.store };
    let rights = [
        ("list buckets", service.get("").succeeds().await?),
        ("list objects", bucket.get("").query("list-type=2").succeeds().await?),
        ("read objects", bucket.is_intact("a").await?),
        ("read tags", bucket.get("a").query("tagging").succeeds().await?),
        ("upload in parts", bucket.begin_upload("a").await.is_ok()),
        ("keep versions", trials.versioned.is_ok()),
        ("delete objects", bucket.delete("a").succeeds().await?),
    ];
    Ok(rights.map(|(to, granted)| Right { to, granted }).into())
}

/// Finds what no guard can make up for.
async fn problems(bucket: &Bucket<'_>) -> Result<Vec<String>, S3Error> {
    let store = bucket.store;
    let mut problems = Vec::new();
    bucket.write("private").await?;
    let unsigned = StoreRequest::new(Method::GET, &bucket.target("private"), &[], HeaderMap::new());
    if store.exchange(unsigned, Content::Whole(Bytes::new()), false).await?.status().is_success() {
        problems.push("it serves a new bucket to callers with no key at all".into());
    }
    if bucket.put("md5").header("content-md5", &content_md5(b"other")).body(DATA).succeeds().await? {
        problems.push("it stores an upload that does not match its Content-MD5, which the gateway leaves to it".into());
    }
    let named = store.guards.kind;
    if let Some(found) = store.guards.capabilities.recognized_as_other() {
        problems.push(format!("it is not {}, so the guards for {} are needed", named.name(), found.name()));
    }
    Ok(problems)
}

fn judge(store: &Store, row: &Row, finding: &Finding) -> Tried {
    let (state, detail) = match finding {
        Finding::Absent => (State::Absent, None),
        Finding::NotTried(why) => (State::NotTried, Some(why.clone())),
        Finding::Beyond(how) => (State::Unguarded, Some(how.clone())),
        Finding::Found if store.guards.against(row.quirk).is_some() => (State::Guarded, None),
        Finding::Found => {
            let names =
                [StoreKind::Any].iter().chain(row.kinds).filter(|kind| row.is_in_force(**kind)).map(|kind| kind.name());
            (State::Unguarded, Some(format!("its guard needs --store-kind {}", names.collect::<Vec<_>>().join(" or "))))
        }
    };
    Tried { quirk: row.quirk, description: row.does, state, detail }
}

fn advice(store: &Store, settings: &Settings, findings: &[(&Row, Finding)]) -> Settings {
    let covers = |kind: &StoreKind| {
        findings.iter().all(|(row, finding)| !matches!(finding, Finding::Found) || row.is_in_force(*kind))
    };
    // If a store hides its name, the guards that it needs tell which it is.
    let fitting = || StoreKind::value_variants().iter().copied().find(covers);
    let kind = store.guards.capabilities.recognized().filter(covers).or_else(fitting).unwrap_or_default();
    let lacks_trailers = findings.iter().any(|(row, finding)| {
        row.quirk == Quirk::LacksTrailers && matches!(finding, Finding::Found | Finding::Beyond(_))
    });
    Settings { kind, no_trailers: lacks_trailers && !kind.has(Quirk::LacksTrailers), ..settings.clone() }
}
