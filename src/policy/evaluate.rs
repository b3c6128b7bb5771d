//! Deciding one request by
//! [IAM's evaluation logic](https://docs.aws.amazon.com/IAM/latest/UserGuide/reference_policies_evaluation-logic.html):
//! it is denied unless it is allowed, and an explicit Deny wins.

use std::sync::Arc;

use serde::Serialize;

use super::{Effect, Holds, Key, Policy, RequestContext, Statement};

pub struct Request<'a> {
    /// The action is in lower case, since actions ignore case.
    pub action: String,
    pub resource: &'a str,
    pub context: &'a dyn RequestContext,
}

impl<'a> Request<'a> {
    pub fn new(action: &str, resource: &'a str, context: &'a dyn RequestContext) -> Self {
        Self { action: action.to_ascii_lowercase(), resource, context }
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

/// One of the lists of policies that must each allow a request.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize)]
#[serde(rename_all = "kebab-case")]
pub enum Layer {
    Role,
    Boundary,
    SessionPolicy,
}

#[derive(Clone, Copy, Debug)]
pub struct Decision<'a> {
    pub outcome: Outcome,
    /// One statement decides, except in an implicit denial.
    pub by: Option<(&'a Policy, &'a Statement)>,
    pub layer: Layer,
}

impl Decision<'_> {
    pub fn allows(&self) -> bool {
        self.outcome == Outcome::Allow
    }

    pub fn denied_by(&self) -> Option<Layer> {
        (!self.allows()).then_some(self.layer)
    }
}

/// All the policies of one caller.
#[derive(Clone, Debug, Default)]
pub struct PolicySet {
    pub granted: Vec<Arc<Policy>>,
    /// The boundary is the admin's limit on a team's role. One of its policies must allow too.
    pub boundary: Option<Vec<Arc<Policy>>>,
    /// If there are any session policies, one of them must allow too.
    pub narrowing: Vec<Arc<Policy>>,
}

impl PolicySet {
    /// The first explicit Deny decides, or else the first layer that does not allow.
    pub fn decide(&self, request: &Request<'_>) -> Decision<'_> {
        let mut decision = decide(Layer::Role, &self.granted, request);
        for (layer, policies) in self.limits() {
            if decision.outcome == Outcome::ExplicitDeny {
                break;
            }
            let limit = decide(layer, policies, request);
            if limit.outcome == Outcome::ExplicitDeny || (decision.allows() && !limit.allows()) {
                decision = limit;
            }
        }
        decision
    }

    fn limits(&self) -> impl Iterator<Item = (Layer, &[Arc<Policy>])> {
        let boundary = self.boundary.as_deref().map(|policies| (Layer::Boundary, policies));
        let session = (!self.narrowing.is_empty()).then_some((Layer::SessionPolicy, self.narrowing.as_slice()));
        boundary.into_iter().chain(session)
    }

    pub fn layers(&self) -> impl Iterator<Item = (Layer, &[Arc<Policy>])> {
        std::iter::once((Layer::Role, self.granted.as_slice())).chain(self.limits())
    }

    pub fn all(&self) -> impl Iterator<Item = &Arc<Policy>> {
        self.layers().flat_map(|(_, policies)| policies)
    }

    pub fn keys(&self) -> impl Iterator<Item = &Key> {
        self.all().flat_map(|policy| &policy.statements).flat_map(Statement::keys)
    }

    pub fn reads_request_tags(&self) -> bool {
        self.keys().any(|key| matches!(key.holds(), Some(Holds::RequestObjectTag | Holds::RequestObjectTagKeys)))
    }

    /// Whether the decision can depend on the stored object's tags, which cost a call to the store.
    pub fn needs_object_tags(&self, action: &str, resource: &str, context: &dyn RequestContext) -> bool {
        let statements = self.all().flat_map(|policy| &policy.statements);
        statements.filter(|statement| statement.reads_object_tags).any(|statement| {
            let request = &Request::new(action, resource, context);
            let tag_in_resource = || {
                let mut keys = statement.resources.items.iter().flat_map(|resource| resource.variables());
                keys.any(|key| key.holds() == Some(Holds::ExistingObjectTag))
            };
            statement.covers_action(request) && (statement.covers_resource(request) || tag_in_resource())
        })
    }
}

impl Statement {
    pub(super) fn covers_action(&self, request: &Request<'_>) -> bool {
        request.action.starts_with("s3:") && self.names_action(&request.action)
    }

    pub(super) fn covers_resource(&self, request: &Request<'_>) -> bool {
        self.resources.admits(|resource| resource.matches(request.resource, request.context))
    }

    fn applies(&self, request: &Request<'_>) -> bool {
        self.covers_action(request)
            && self.covers_resource(request)
            && self.conditions.iter().all(|condition| condition.holds(request.context))
    }
}

fn decide<'a>(layer: Layer, policies: &'a [Arc<Policy>], request: &Request<'_>) -> Decision<'a> {
    let mut decision = Decision { outcome: Outcome::ImplicitDeny, by: None, layer };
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
