//! What a line tells of its request's condition keys, and which statements apply as far as it tells.

use std::sync::{Arc, OnceLock};

use parking_lot::Mutex;
use smallvec::SmallVec;

use super::line::Line;
use super::standing::{NEVER_KNOWN, Standing};
use crate::audit::MAX_USER_AGENT_BYTES;
use crate::claims::Values;
use crate::operations::{Operation, Step};
use crate::plan::{KeyValues, Logged, is_set_at_creation};
use crate::policy::{Applies, Effect, Holds, Key, Layer, Policy, PolicySet, PrincipalKey, Request, Statement};

/// A write that these do not go with may be left unfinished, or cannot be checked.
const WITH_A_WRITE: [&str; 3] = ["s3:AbortMultipartUpload", "s3:ListMultipartUploadParts", "s3:GetObject"];

/// A statement that applies to one action on one resource, or may.
pub struct Hit<'a> {
    pub layer: Layer,
    pub policy: &'a Arc<Policy>,
    pub statement: &'a Statement,
    pub applies: Applies,
    /// Only a suggestion needs this.
    pub detail: Option<Detail>,
}

/// Tells a statement from every other, for as long as its snapshot lives.
pub fn address(statement: &Statement) -> usize {
    std::ptr::from_ref(statement).addr()
}

pub struct Detail {
    /// The action is in lower case.
    pub action: String,
    pub resource: String,
    /// These of the statement's resources may be the one that matched.
    pub patterns: SmallVec<[usize; 2]>,
}

#[derive(Default)]
pub struct Notes<'a> {
    pub hits: Vec<Hit<'a>>,
    /// The answer to some question depends on this key, which the line lacks.
    pub lacked: Option<&'a Key>,
    /// The policies refuse the last question, whatever the line lacks.
    pub is_sure_refusal: bool,
}

pub struct Facts<'a, 'l> {
    line: &'l Line<'l>,
    operation: &'static Operation,
    standing: &'a Standing,
    policies: &'a PolicySet,
    wants_details: bool,
    values: OnceLock<KeyValues>,
    notes: Mutex<Notes<'a>>,
}

impl<'a, 'l> Facts<'a, 'l> {
    pub fn new(
        line: &'l Line<'l>,
        operation: &'static Operation,
        (standing, policies): (&'a Standing, &'a PolicySet),
        wants_details: bool,
    ) -> Self {
        Self { line, operation, standing, policies, wants_details, values: OnceLock::new(), notes: Mutex::default() }
    }

    pub fn into_notes(self) -> Notes<'a> {
        self.notes.into_inner()
    }

    fn logged_values(&self, key: &Key) -> Option<&Vec<String>> {
        let raw = self.line.context?.values?;
        self.values.get_or_init(|| serde_json::from_str(raw.get()).unwrap_or_default()).get(&key.lowercase)
    }

    fn is_known(&self, key: &Key) -> bool {
        let (line, is_current) = (self.line, !self.line.is_old());
        if key.is_claim() {
            return self
                .standing
                .caller
                .grant()
                .is_none_or(|grant| key.claim_names().all(|name| grant.identity.knows(name)));
        }
        let Some(supplied) = key.supplied else { return &*key.lowercase != NEVER_KNOWN };
        // The gateway itself decides these steps on guesses at such a key.
        if matches!(self.operation.step, Some(Step::Part | Step::Complete)) && is_set_at_creation(key) {
            return false;
        }
        let is_in_line = match supplied.holds {
            Holds::Principal(own) => own != PrincipalKey::TokenIssueTime,
            Holds::CurrentTime | Holds::EpochTime | Holds::ObjectCreation => true,
            Holds::SourceIp => line.source.is_some(),
            Holds::Prefix | Holds::VersionId | Holds::CopySource | Holds::AuthType => is_current,
            Holds::ClientHeader("user-agent") => {
                is_current && line.user_agent.as_ref().is_none_or(|agent| agent.len() < MAX_USER_AGENT_BYTES)
            }
            _ => false,
        };
        is_in_line || self.logged_values(key).is_some() || !supplied.comes_with(self.operation)
    }

    /// Notes the statements that may apply. Returns whether the request is surely allowed, and whether it may be.
    fn collect(&self, request: &Request<'_>, notes: &mut Notes<'a>) -> Applies {
        let most = if self.standing.doubt.is_some() { Applies::Maybe } else { Applies::Yes };
        let (mut allowed, mut denied) = (Applies::Yes, Applies::No);
        for (layer, policies) in self.policies.layers() {
            let mut in_layer = Applies::No;
            for (policy, statement) in
                policies.iter().flat_map(|policy| policy.statements.iter().map(move |each| (policy, each)))
            {
                let applies = statement.applies_given(request, |key| self.is_known(key)).min(most);
                if applies != Applies::No {
                    let best = if statement.effect == Effect::Allow { &mut in_layer } else { &mut denied };
                    *best = applies.max(*best);
                    let detail = self.wants_details.then(|| self.detail(statement, request));
                    notes.hits.push(Hit { layer, policy, statement, applies, detail });
                }
            }
            allowed = allowed.min(in_layer);
        }
        match denied {
            Applies::Yes => Applies::No,
            Applies::Maybe => allowed.min(Applies::Maybe),
            Applies::No => allowed,
        }
    }

    fn detail(&self, statement: &Statement, request: &Request<'_>) -> Detail {
        let resources = statement.resources.items.iter().enumerate();
        let matching =
            resources.filter(|(_, each)| each.covers_given(request, |key| self.is_known(key)) != Applies::No);
        Detail {
            action: request.action.clone(),
            resource: request.resource.into(),
            patterns: matching.map(|(index, _)| index).collect(),
        }
    }
}

impl Logged for Facts<'_, '_> {
    fn values(&self, key: &Key) -> Option<Values<'_>> {
        match key.holds()? {
            // These differ between the questions of one request.
            Holds::Prefix | Holds::VersionId | Holds::CopySource | Holds::ObjectCreation => None,
            _ if let Some(values) = self.logged_values(key) => Some(values.iter().map(Into::into).collect()),
            Holds::ClientHeader("user-agent") => {
                Some(self.line.user_agent.as_deref().map(Into::into).into_iter().collect())
            }
            Holds::AuthType => Some(self.line.auth_type.map(|form| form.key_value().into()).into_iter().collect()),
            _ => None,
        }
    }

    fn note(&self, request: &Request<'_>) {
        let notes = &mut *self.notes.lock();
        let earlier = notes.hits.len();
        let allowed = self.collect(request, notes);
        notes.is_sure_refusal = allowed == Applies::No;
        if allowed == Applies::Maybe {
            let in_doubt = notes.hits.iter().skip(earlier).filter(|hit| hit.applies == Applies::Maybe);
            notes.lacked =
                notes.lacked.or(in_doubt.flat_map(|hit| hit.statement.keys()).find(|key| !self.is_known(key)));
        }
        if self.wants_details && request.action == "s3:putobject" {
            for action in WITH_A_WRITE {
                self.collect(&Request::new(action, request.resource, request.context), notes);
            }
        }
    }
}
