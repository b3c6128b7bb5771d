//! The choice of role, and a role's page: its rights, credentials and policies.

use std::sync::Arc;

use askama::Template;
use axum::extract::{Path, Query};
use axum::response::{IntoResponse, Redirect, Response};
use http::StatusCode;
use jiff::{SignedDuration, Timestamp};
use serde::Deserialize;
use serde_json::Value;

use super::outline::Right;
use super::page::{Frame, PageError, claim_rows, render, role_title, sentence};
use super::person::Person;
use super::rights::{Rights, TimeLimit};
use super::snippets;
use super::snippets::Snippet;
use crate::access::Admission;
use crate::operations::OPERATIONS;
use crate::policy::{Explanation, Holds, Outcome, Policy, Request, RequestContext, catalog, fill_in};
use crate::s3::names::assumed_arn;
use crate::snapshot::role_arn;
use crate::text::time::DurationText;

pub struct Choice {
    pub name: String,
    pub title: String,
    pub policies: Vec<String>,
}

impl Choice {
    pub fn of(admission: &Admission<'_>) -> Self {
        Self {
            name: admission.role.clone(),
            title: role_title(&admission.role).into(),
            policies: admission.policy_names(),
        }
    }
}

#[derive(Template)]
#[template(path = "roles.html")]
struct RolesPage {
    frame: Frame,
    roles: Vec<Choice>,
}

#[derive(Template)]
#[template(path = "no-role.html")]
struct NoRolePage<'a> {
    frame: Frame,
    reasons: Vec<(&'a str, String)>,
    claims: Vec<(String, String)>,
    trimmed: bool,
}

pub(super) async fn choose(person: Person) -> Response {
    let names = person.role_names();
    match person.admitted(&names).as_slice() {
        [] => no_role(&person, true),
        [only] => Redirect::to(&format!("/roles/{}", only.role)).into_response(),
        many => render(
            StatusCode::OK,
            &RolesPage { frame: person.frame("credentials"), roles: many.iter().map(Choice::of).collect() },
        ),
    }
}

/// Tells why each role refuses.
pub(super) fn reasons<'a>(person: &Person, names: &'a [String]) -> Vec<(&'a str, String)> {
    match person.login.check_provider(&person.config.snapshot) {
        Err(refusal) => vec![("Every role", sentence(&refusal.message))],
        Ok(()) => names
            .iter()
            .filter_map(|role| Some((role_title(role), sentence(&person.admit(role).err()?.in_full()))))
            .take(50)
            .collect(),
    }
}

pub(super) fn no_role(person: &Person, logged_in: bool) -> Response {
    let names = person.role_names();
    let identity = &person.login.identity;
    let frame = if logged_in { person.frame("credentials") } else { Frame::default() };
    let page = NoRolePage {
        frame,
        reasons: reasons(person, &names),
        claims: claim_rows(&identity.claims),
        trimmed: identity.trimmed.is_some(),
    };
    render(StatusCode::FORBIDDEN, &page)
}

#[derive(Default, Deserialize)]
#[serde(default)]
pub struct Question {
    action: String,
    resource: String,
}

struct Answer {
    allowed: bool,
    resource: String,
    reason: String,
    explanation: Explanation,
}

#[derive(Template)]
#[template(path = "role.html")]
struct RolePage<'a> {
    frame: Frame,
    title: &'a str,
    arn: String,
    can_switch: bool,
    expires: Timestamp,
    lasts: DurationText,
    outline: Vec<Right>,
    is_outline_cut: bool,
    fields: [Snippet; 5],
    forms: [Snippet; 6],
    policies: Vec<(String, String)>,
    boundary: Vec<(String, String)>,
    claims: Vec<(String, String)>,
    trimmed: bool,
    actions: Vec<&'static str>,
    question: Question,
    answer: Option<Result<Answer, String>>,
}

fn answer(question: &Question, rights: &Rights) -> Result<Answer, String> {
    let action =
        catalog::action(question.action.trim()).ok_or("Choose one of the S3 actions, such as s3:GetObject.")?;
    let (resource, prefix) = assumed_arn(&action.name, question.resource.trim()).map_err(|cause| sentence(&cause))?;
    let listed = prefix.as_deref().map(|prefix| (Holds::Prefix, prefix));
    let explanation =
        rights.policies.explain(&Request::new(&action.name, &resource, &rights.context(listed.as_slice())));
    Ok(Answer {
        allowed: explanation.decision == Outcome::Allow,
        reason: sentence(&explanation.reason),
        resource,
        explanation,
    })
}

fn filled(document: &mut Value, context: &dyn RequestContext) {
    match document {
        Value::String(text) => *text = fill_in(text, context),
        Value::Array(items) => items.iter_mut().for_each(|item| filled(item, context)),
        Value::Object(members) => members.values_mut().for_each(|item| filled(item, context)),
        _ => {}
    }
}

pub(super) async fn show(
    person: Person,
    Path(role): Path<String>,
    Query(question): Query<Question>,
) -> Result<Response, PageError> {
    let admission = person.admit(&role)?;
    let site = &person.console.site;
    let identity = &person.login.identity;
    let credentials = person.credentials(&role)?;
    let rights = Rights::of(&person, &admission);
    let shown = |source: &str| {
        let mut document: Value = serde_json::from_str(source).unwrap_or_default();
        if document.get("Version").and_then(Value::as_str).is_some_and(|version| version.starts_with("2012")) {
            filled(&mut document, &rights.context(&[]));
        }
        format!("{document:#}")
    };
    let set = &rights.policies;
    let listed =
        |policies: &[Arc<Policy>]| policies.iter().map(|policy| (policy.name.clone(), shown(&policy.source))).collect();
    let policies = listed(&set.granted);
    let boundary = listed(set.boundary.as_deref().unwrap_or_default());
    let mut actions: Vec<&str> = OPERATIONS.iter().flat_map(|operation| operation.main.actions()).collect();
    actions.sort_unstable();
    actions.dedup();

    let time_limit = TimeLimit::default();
    let fields = snippets::fields(&credentials, site);
    let page = RolePage {
        frame: person.frame("credentials"),
        title: role_title(&role),
        arn: role_arn(&role),
        can_switch: person.admitted(&person.role_names()).len() > 1,
        expires: credentials.expiration,
        lasts: DurationText(SignedDuration::from_mins(
            credentials.expiration.duration_since(person.now).as_mins().max(1),
        )),
        outline: rights.outline(&time_limit),
        is_outline_cut: time_limit.ran_out(),
        forms: snippets::forms(&fields, site, &role),
        fields,
        claims: claim_rows(&identity.claims),
        trimmed: identity.trimmed.is_some(),
        answer: (!question.action.is_empty()).then(|| answer(&question, &rights)),
        policies,
        boundary,
        actions,
        question,
    };
    Ok(render(StatusCode::OK, &page))
}
