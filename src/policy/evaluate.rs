//! Deciding one request: deny unless allowed, and an explicit Deny wins.

use std::sync::Arc;

use serde::Serialize;

use super::{Effect, Facts, Policy, Statement};

pub struct Request<'a> {
    /// In lower case, since actions ignore case.
    pub(super) action: String,
    pub(super) resource: &'a str,
    pub(super) facts: &'a dyn Facts,
}

impl<'a> Request<'a> {
    pub fn new(action: &str, resource: &'a str, facts: &'a dyn Facts) -> Self {
        Self { action: action.to_ascii_lowercase(), resource, facts }
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
#[serde(rename_all = "kebab-case")]
pub enum Outcome {
    Allow,
    ExplicitDeny,
    ImplicitDeny,
}

impl Outcome {
    pub fn as_str(self) -> &'static str {
        match self {
            Self::Allow => "allow",
            Self::ExplicitDeny => "explicit-deny",
            Self::ImplicitDeny => "implicit-deny",
        }
    }
}

#[derive(Clone, Copy, Debug)]
pub struct Decision<'a> {
    pub outcome: Outcome,
    /// The deciding statement; an implicit denial has none.
    pub by: Option<(&'a Policy, &'a Statement)>,
    /// Whether it was the session's own policy that said no.
    pub narrowed: bool,
}

impl Decision<'_> {
    pub fn allows(&self) -> bool {
        self.outcome == Outcome::Allow
    }
}

/// All the policies of one caller.
#[derive(Clone, Debug, Default)]
pub struct PolicySet {
    pub granted: Vec<Arc<Policy>>,
    /// Session policies. If there are any, one of them must allow too.
    pub narrowing: Vec<Arc<Policy>>,
}

impl PolicySet {
    pub fn decide(&self, request: &Request<'_>) -> Decision<'_> {
        let granted = decide(&self.granted, request);
        if self.narrowing.is_empty() || granted.outcome == Outcome::ExplicitDeny {
            return granted;
        }
        let narrowed = Decision { narrowed: true, ..decide(&self.narrowing, request) };
        match narrowed.outcome {
            Outcome::ExplicitDeny => narrowed,
            Outcome::ImplicitDeny if granted.allows() => narrowed,
            _ => granted,
        }
    }

    pub fn all(&self) -> impl Iterator<Item = &Arc<Policy>> {
        self.granted.iter().chain(&self.narrowing)
    }

    pub fn reads_request_tags(&self) -> bool {
        let mut keys = self.all().flat_map(|policy| &policy.statements).flat_map(Statement::keys);
        keys.any(|key| key.lowercase.starts_with("s3:requestobjecttag"))
    }

    /// Whether the decision can depend on the stored object's tags, which cost a call to the store.
    pub fn needs_object_tags(&self, request: &Request<'_>) -> bool {
        self.all().flat_map(|policy| &policy.statements).any(|statement| {
            let tag_in_resource = || {
                let mut keys = statement.resources.items.iter().flat_map(|resource| resource.variables());
                keys.any(|key| key.after("s3:existingobjecttag/").is_some())
            };
            statement.reads_object_tags
                && statement.covers_action(request)
                && (statement.covers_resource(request) || tag_in_resource())
        })
    }
}

impl Statement {
    pub(super) fn covers_action(&self, request: &Request<'_>) -> bool {
        request.action.starts_with("s3:") && self.names_action(&request.action)
    }

    pub(super) fn covers_resource(&self, request: &Request<'_>) -> bool {
        self.resources.admits(|resource| resource.matches(request.resource, request.facts))
    }

    fn applies(&self, request: &Request<'_>) -> bool {
        self.covers_action(request)
            && self.covers_resource(request)
            && self.conditions.iter().all(|condition| condition.holds(request.facts))
    }
}

fn decide<'a>(policies: &'a [Arc<Policy>], request: &Request<'_>) -> Decision<'a> {
    let mut decision = Decision { outcome: Outcome::ImplicitDeny, by: None, narrowed: false };
    for policy in policies {
        for statement in &policy.statements {
            let matters = statement.effect == Effect::Deny || decision.by.is_none();
            if matters && statement.applies(request) {
                decision.by = Some((policy, statement));
                if statement.effect == Effect::Deny {
                    return Decision { outcome: Outcome::ExplicitDeny, ..decision };
                }
                decision.outcome = Outcome::Allow;
            }
        }
    }
    decision
}
