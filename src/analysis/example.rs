//! One request, in the form that `bucketpass test` takes, and the real evaluator's answer to it.

use std::collections::BTreeMap;

use serde::Serialize;
use serde_json::Value;

use super::actions::Actions;
use super::dimension::{Bindings, Dimension};
use super::subject::{Configuration, Subject};
use crate::access::{Principal, SimulatedContext, admit_claims, anonymous_rights, static_key_rights};
use crate::claims::{Claims, SERVICE_ACCOUNT};
use crate::policy::{GivenContext, NAMESPACE_KEY, PolicySet, Request};
use crate::snapshot::{ACCOUNT_NAME, ACCOUNT_NAMESPACE};

#[derive(Clone, Debug, Default, Serialize)]
pub struct Example {
    pub claims: Claims,
    pub context: BTreeMap<String, Value>,
    pub action: &'static str,
    pub resource: String,
}

fn as_json(values: &[String]) -> Value {
    match values {
        [only] if !only.is_empty() => only.as_str().into(),
        _ => values.into(),
    }
}

impl Example {
    /// With `hidden`, a policy claim's values end in a comma, so that they name Policies and match nothing else.
    pub(super) fn new(action: usize, bindings: &Bindings, required: &[String], hidden: bool) -> Self {
        let mut example = Self { action: Actions::name_of(action), ..Self::default() };
        let mut claims: BTreeMap<String, Vec<String>> =
            required.iter().map(|claim| (claim.clone(), Vec::new())).collect();
        let mut add = |claim: &str, values: Vec<String>| claims.entry(claim.into()).or_default().extend(values);
        for (dimension, values) in bindings.iter().filter(|(_, values)| !values.is_empty()) {
            match dimension {
                Dimension::Resource => example.resource = values.concat(),
                Dimension::AccountNamespace => add(ACCOUNT_NAMESPACE, values.clone()),
                Dimension::AccountName => {
                    let namespace =
                        bindings.get(&Dimension::AccountNamespace).map(|values| values.concat()).unwrap_or_default();
                    add("sub", vec![format!("{SERVICE_ACCOUNT}{namespace}:{}", values.concat())]);
                    add(ACCOUNT_NAME, values.clone());
                }
                Dimension::Selection(claim) => add(
                    claim,
                    values.iter().map(|value| if hidden { format!("{value},") } else { value.clone() }).collect(),
                ),
                Dimension::Claim(claim) => add(claim, values.clone()),
                Dimension::Key(key) => drop(example.context.insert(key.clone(), as_json(values))),
            }
        }
        example.claims.0.extend(claims.into_iter().map(|(claim, values)| (claim, as_json(&values))));
        example
    }

    /// Copies `aws:username` to `aws:userid`, since for a caller with claims the two keys are one.
    pub(super) fn with_user_id(mut self) -> Self {
        self.context.extend(self.context.get("aws:username").cloned().map(|name| ("aws:userid".into(), name)));
        self
    }
}

impl Configuration<'_> {
    /// Decides on the example as `bucketpass test` would.
    pub(super) fn allows(&self, subject: &Subject, example: &Example) -> bool {
        let mut keys = GivenContext::new(example.claims.clone());
        for (key, value) in &example.context {
            keys.set(key, crate::text::json::items(value).iter().filter_map(Value::as_str).map(String::from).collect());
        }
        self.sender(subject, example).is_some_and(|(principal, policies)| {
            let keys = SimulatedContext::timeless(principal.as_ref(), &keys);
            policies.decide(&Request::new(example.action, &example.resource, &keys)).allows()
        })
    }

    /// Gives the example's sender and their policies, if they are admitted.
    fn sender(&self, subject: &Subject, example: &Example) -> Option<(Option<Principal>, PolicySet)> {
        let snapshot = self.snapshot;
        Some(match subject {
            Subject::Role(role) => {
                let (principal, policies) = admit_claims(snapshot, role, &example.claims, self.now).ok()?;
                (Some(principal), policies)
            }
            Subject::StaticKey(name) => {
                (Some(Principal::static_key(snapshot, name)), static_key_rights(snapshot, name, self.now).ok()?.0)
            }
            Subject::Anonymous => (Some(Principal::Anonymous), anonymous_rights(snapshot).ok()?),
            Subject::Teams(provider) => (None, self.boundary(provider, example)?),
            Subject::Policy(name) => {
                (None, PolicySet { granted: vec![self.bare.get(name)?.clone()?], ..PolicySet::default() })
            }
            Subject::Provider(_) | Subject::Store(_) | Subject::Bucket(_) | Subject::WorkloadKey(_) => return None,
        })
    }

    fn boundary(&self, provider: &str, example: &Example) -> Option<PolicySet> {
        let inputs = &self.snapshot.inputs;
        let namespace = example.context.get(NAMESPACE_KEY)?.as_str()?;
        self.snapshot.provider(provider)?;
        let granted =
            inputs.team_delegations(namespace, provider).ok()?.admitting(&example.claims)?.boundary(inputs).ok()?;
        Some(PolicySet { granted, ..PolicySet::default() })
    }
}
