//! The requests that the gateway can see: each action on its kind of ARN, and with the keys that it supplies.

use super::actions::{Action, Actions};
use super::dimension::Dimension;
use super::formula::{Ask, Formula};
use super::glob::{Glob, Set, Token};
use crate::operations::Operation;
use crate::policy::catalog::ResourceType;
use crate::policy::{ConditionKey, Holds, S3_PREFIX};

fn supplies(operation: &Operation, action: &Action, key: &str) -> bool {
    let Some(key) = ConditionKey::named(key) else { return true };
    let fits_action = match key.holds {
        Holds::ExistingObjectTag => action.resource_type == ResourceType::Object,
        // With a version, another action takes the place of this one.
        Holds::VersionId => operation.main.version_action.is_none() || operation.main.action != action.name,
        _ => true,
    };
    fits_action && key.comes_with(operation)
}

/// A listing with no prefix has the empty one.
fn always_supplies(operation: &Operation, key: &str) -> bool {
    ConditionKey::named(key).is_some_and(|key| key.holds == Holds::Prefix && key.comes_with(operation))
}

/// Makes the formula that holds for the requests that the gateway can see, as far as `formula` could tell.
pub fn possible(formula: &Formula) -> Formula {
    let service = Glob::literal(&format!("{S3_PREFIX}*"));
    let bucket = Glob::literal(S3_PREFIX).then(Glob(vec![Token::One(Set::Alphanumeric), Token::Star(Set::Bucket)]));
    let object = bucket.clone().then(Glob::literal("/")).then(Glob::not_empty(Set::All));
    let kinds = [(ResourceType::Object, object), (ResourceType::Bucket, bucket), (ResourceType::Other, service)].map(
        |(resource_type, arn)| {
            Formula::all([Formula::Action(Actions::on(resource_type)), Formula::matches(Dimension::Resource, [arn])])
        },
    );
    let keys = formula.dimensions().into_iter().filter_map(|dimension| match dimension {
        _ if *dimension == Dimension::role_namespace() => Some(
            Formula::Ask(dimension.clone(), Ask::Present)
                .implies(Formula::matches(dimension.clone(), [Glob::not_empty(Set::Name)])),
        ),
        Dimension::Key(key) => {
            let with_it =
                Actions::having(|action| action.operations.iter().any(|operation| supplies(operation, action, key)));
            let always_with_it =
                Actions::having(|action| action.operations.iter().all(|operation| always_supplies(operation, key)));
            let is_present = || Formula::Ask(dimension.clone(), Ask::Present);
            Some(Formula::all([
                is_present().implies(Formula::Action(with_it)),
                Formula::Action(always_with_it).implies(is_present()),
            ]))
        }
        _ => None,
    });
    Formula::all(keys.chain([Formula::any(kinds)]))
}
