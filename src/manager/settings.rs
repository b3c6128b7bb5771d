//! Keeping a bucket's settings. Each is read, written only if it differs, and read again.

use std::collections::BTreeMap;
use std::time::{Duration, Instant};

use bytes::Bytes;
use http::{HeaderMap, Method, StatusCode};

use super::calls::Calls;
use crate::quirks::has_error_code;
use crate::resources::Reason;
use crate::s3::settings::{Setting, SettingKind};
use crate::snapshot::Problem;
use crate::store::{Answer, refusal_in_words};
use crate::text::Finding;
use crate::text::xml::{Element, S3_NAMESPACE};

/// A store may take a moment to show what was written, so it is read after each of these pauses.
const PAUSES: [Duration; 3] = [Duration::ZERO, Duration::from_millis(300), Duration::from_secs(1)];

/// A refusal may have been mended at the store, as by adding a tier. An idle manager must not write much sooner.
const RETRY: Duration = Duration::from_hours(2);

/// A setting that the store would not keep. It is not written again for a while, unless the store shows another.
#[derive(Clone)]
pub struct Refusal {
    shown: Stored,
    cause: String,
    at: Instant,
}

pub type Refusals = BTreeMap<SettingKind, Refusal>;

/// A setting as the store shows it.
#[derive(Clone, PartialEq)]
pub enum Stored {
    Unset,
    Document(Bytes),
    /// The store has no such setting, and said so in this way.
    Lacked(String),
}

/// Keeps every setting that it can. The error names those that it cannot.
pub async fn keep_all(calls: &Calls<'_>, wanted: &[Setting], refusals: &mut Refusals) -> Result<(), Problem> {
    let mut unsupported = Vec::new();
    for setting in wanted {
        let keeper = Keeper { calls, wanted: setting, kind: setting.kind() };
        if let Some(cause) = keeper.keep(refusals).await? {
            unsupported.push(Finding::new(format!("spec.{}", setting.kind().field()), cause).to_string());
        }
    }
    if unsupported.is_empty() {
        return Ok(());
    }
    let finding = Finding::new("", unsupported.join("; ")).help("the bucket is served all the same");
    Err(Problem::new(Reason::SettingUnsupported, finding))
}

/// Gives the cause if the store does not keep the setting.
pub async fn keep_one(calls: &Calls<'_>, wanted: &Setting) -> Result<Option<String>, Problem> {
    Keeper { calls, wanted, kind: wanted.kind() }.keep(&mut Refusals::new()).await
}

/// The inner error is for a setting that has parts of the store's own.
pub async fn read_setting(calls: &Calls<'_>, kind: SettingKind) -> Result<Result<Setting, Finding>, Problem> {
    let unset = Setting::unset(kind);
    Ok(match (Keeper { calls, wanted: &unset, kind }).read().await? {
        Stored::Unset | Stored::Lacked(_) => Ok(unset),
        Stored::Document(bytes) => Setting::read(kind, &Element::parse(&bytes).unwrap_or_default()),
    })
}

struct Keeper<'a> {
    calls: &'a Calls<'a>,
    wanted: &'a Setting,
    kind: SettingKind,
}

impl Keeper<'_> {
    /// Gives the cause if the store does not keep the setting.
    async fn keep(&self, refusals: &mut Refusals) -> Result<Option<String>, Problem> {
        let before = self.read().await?;
        match (&before, refusals.get(&self.kind)) {
            _ if self.is_met_by(&before) => return Ok(None),
            // Such a store may take a write of it for CreateBucket or DeleteBucket.
            (Stored::Lacked(how), _) => return Ok(Some(format!("the store lacks this setting ({how})"))),
            (_, Some(Refusal { shown, cause, at })) if *shown == before && at.elapsed() < RETRY => {
                return Ok(Some(cause.clone()));
            }
            _ => {}
        }
        let Some(cause) = self.apply().await? else {
            let (store, bucket) = (&*self.calls.store.name, self.calls.bucket);
            tracing::info!(store, bucket, setting = self.kind.field(), "applied the setting");
            refusals.remove(&self.kind);
            return Ok(None);
        };
        refusals.insert(self.kind, Refusal { shown: self.read().await?, cause: cause.clone(), at: Instant::now() });
        Ok(Some(cause))
    }

    async fn apply(&self) -> Result<Option<String>, Problem> {
        let answer = self.write(self.wanted.to_xml().map(|document| document.render(S3_NAMESPACE).into())).await?;
        if !answer.status().is_success() {
            return Ok(Some(format!("the store refuses this setting ({})", refusal_in_words(&answer))));
        }
        let mut after = Stored::Unset;
        for pause in PAUSES {
            tokio::time::sleep(pause).await;
            after = self.read().await?;
            if self.is_met_by(&after) {
                return Ok(None);
            }
        }
        // A rule that has lost its filter would delete more than was declared, or open more. What was there before is
        // not put back, since after a restart it may be just such a rule.
        let has_other_rules =
            matches!((self.kind, after), (SettingKind::Lifecycle | SettingKind::Cors, Stored::Document(_)));
        if !has_other_rules {
            return Ok(Some("the store accepts this setting, and ignores it".into()));
        }
        self.write(None).await?;
        let outcome =
            if self.read().await? == Stored::Unset { "so they were all removed" } else { "and they are in force" };
        Ok(Some(format!("the store keeps other rules than these, {outcome}")))
    }

    fn is_met_by(&self, stored: &Stored) -> bool {
        let shown = match stored {
            // A store that lacks a setting has no rules in it.
            Stored::Unset | Stored::Lacked(_) => Some(Setting::unset(self.kind)),
            Stored::Document(bytes) => {
                Element::parse(bytes).ok().and_then(|document| Setting::read(self.kind, &document).ok())
            }
        };
        shown.is_some_and(|shown| shown.is_like(self.wanted))
    }

    async fn read(&self) -> Result<Stored, Problem> {
        let answer = self.served(self.calls.read(self.kind.subresource()).await?).await?;
        match answer.status() {
            StatusCode::OK => Ok(match Element::parse(answer.body()) {
                Ok(document) if document.name != self.kind.root() => {
                    Stored::Lacked("it answers with something else".into())
                }
                Ok(document) if document.children.is_empty() => Stored::Unset,
                Ok(_) => Stored::Document(answer.into_body()),
                Err(_) => Stored::Lacked("its answer is no XML".into()),
            }),
            StatusCode::NOT_FOUND | StatusCode::NO_CONTENT => Ok(Stored::Unset),
            _ => Ok(Stored::Lacked(refusal_in_words(&answer))),
        }
    }

    /// With no document, it deletes the setting.
    async fn write(&self, document: Option<Bytes>) -> Result<Answer, Problem> {
        let method = if document.is_some() { Method::PUT } else { Method::DELETE };
        let params = [(self.kind.subresource(), "")];
        self.served(self.calls.write(method, &params, HeaderMap::new(), document.unwrap_or_default()).await?).await
    }

    /// Refuses an answer that says nothing of the setting, and may be another one next time.
    async fn served(&self, answer: Answer) -> Result<Answer, Problem> {
        let is_passing = !self.calls.is_definite(self.kind.subresource(), &answer).await?
            || answer.status() == StatusCode::FORBIDDEN
            || ["NoSuchBucket", "OperationAborted"].iter().any(|code| has_error_code(answer.body(), code));
        if is_passing {
            let what = format!("fails a request about {}: {}", self.kind.field(), refusal_in_words(&answer));
            return Err(self.calls.failed(&what));
        }
        Ok(answer)
    }
}
