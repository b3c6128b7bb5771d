//! The operator's own verdict on a resource, before the API server stores it.

use serde::Deserialize;

use crate::access::{USUAL_CLUSTER_ISSUER, complete_verdict};
use crate::operator::object::Object;
use crate::resources::Kind;
use crate::snapshot::{Inputs, Snapshot};
use crate::text::printable;
use crate::text::time::now;

/// The API server cuts warnings short past 4,096 characters in all.
const MAX_WARNINGS: usize = 10;

#[derive(Deserialize)]
#[serde(rename_all = "camelCase")]
pub struct Request {
    pub uid: String,
    kind: RequestKind,
    object: Option<Object>,
    old_object: Option<Object>,
}

#[derive(Deserialize)]
struct RequestKind {
    kind: String,
}

#[derive(Default)]
pub struct Answer {
    pub refusal: Option<String>,
    pub warnings: Vec<String>,
}

/// Only what is invalid in itself is refused, so that resources can be applied in any order.
pub fn judge(request: &Request, mut inputs: Inputs) -> Answer {
    let kind = Kind::named(&request.kind.kind);
    let Some((kind, object)) = kind.zip(request.object.as_ref()) else { return Answer::default() };
    let home = inputs.settings.namespace.clone().unwrap_or_default();
    let counts_in = |team| kind.counts_anywhere() || (kind.is_for_teams() && inputs.is_delegated(team));
    if !object.team(&home).is_none_or(counts_in) {
        return Answer::default();
    }
    let item = object.compile(kind, &home);
    let name = item.id().1.clone();
    inputs.insert(item);
    // A resource that is being created has no time of creation to compare with its namespace's.
    inputs.namespaces = None;
    let snapshot = Snapshot::build(inputs);
    let Some(mut verdict) = snapshot.verdict(kind, &name) else { return Answer::default() };
    complete_verdict(&snapshot, &mut verdict, USUAL_CLUSTER_ISSUER, now());
    // An update that keeps the spec passes, or a resource that is already invalid could not lose a finalizer.
    let keeps_spec = request.old_object.as_ref().is_some_and(|old| old.spec_text() == object.spec_text());
    let (fatal, others): (Vec<_>, Vec<_>) =
        verdict.problems.into_iter().partition(|problem| problem.reason.is_intrinsic() && !keeps_spec);
    let findings = others.into_iter().map(|problem| problem.finding).chain(verdict.warnings);
    let line = |finding| printable(&format!("{} {name}: {finding}", kind.name())).replace('\n', " ");
    let mut warnings: Vec<String> = findings.map(line).collect();
    if warnings.len() > MAX_WARNINGS {
        let more = warnings.split_off(MAX_WARNINGS).len();
        warnings.push(format!("and {more} more, which `bucketpass check` lists"));
    }
    Answer { refusal: fatal.into_iter().next().map(|problem| line(problem.finding)), warnings }
}
