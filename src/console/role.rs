//! The first page, the choice of role, and a role's own page.

use std::sync::Arc;

use askama::Template;
use axum::extract::{Path, Query, State};
use axum::response::{IntoResponse, Redirect, Response};
use http::StatusCode;
use secrecy::ExposeSecret;
use serde::Deserialize;
use serde_json::Value;

use super::page::{Frame, Problem, claim_rows, render, role_title, sentence};
use super::person::Person;
use super::{Shared, providers};
use crate::access::{Admission, IdentityFacts, Principal, Supposed};
use crate::credentials::Credentials;
use crate::policy::{Explanation, Facts, GivenFacts, Outcome, Policy, PolicySet, Request, catalog, fill_in};
use crate::s3::{names::assumed_arn, operations::OPERATIONS};
use crate::snapshot::role_arn;
use crate::text::time::Span;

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

pub(super) async fn home(State(console): Shared, person: Result<Person, Problem>) -> Result<Response, Problem> {
    let person = match person {
        Ok(person) => person,
        Err(problem) => {
            let notice = (problem.status == StatusCode::FORBIDDEN).then_some(problem.message);
            return Ok(providers::page(&console.services.live.config()?.snapshot, "", notice));
        }
    };
    let names = person.role_names();
    Ok(match person.admitted(&names).as_slice() {
        [] => no_role(&person, true),
        [only] => Redirect::to(&format!("/roles/{}", only.role)).into_response(),
        many => render(
            StatusCode::OK,
            &RolesPage { frame: person.frame("credentials"), roles: many.iter().map(Choice::of).collect() },
        ),
    })
}

/// Why each role refuses.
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
    let (names, identity) = (person.role_names(), &person.login.identity);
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
    expires: jiff::Timestamp,
    lasts: Span,
    shell: String,
    profile: String,
    login_command: String,
    policies: Vec<(String, String)>,
    boundary: Vec<(String, String)>,
    claims: Vec<(String, String)>,
    trimmed: bool,
    actions: Vec<&'static str>,
    question: Question,
    answer: Option<Result<Answer, String>>,
}

fn answer(question: &Question, policies: &PolicySet, mut facts: Supposed<'_>) -> Result<Answer, String> {
    let action =
        catalog::action(question.action.trim()).ok_or("Choose one of the S3 actions, such as s3:GetObject.")?;
    let (resource, prefix) = assumed_arn(&action.name, question.resource.trim()).map_err(|cause| sentence(&cause))?;
    facts.1.set("s3:prefix", prefix.into_iter().collect());
    let explanation = policies.explain(&Request::new(&action.name, &resource, &facts));
    Ok(Answer {
        allowed: explanation.decision == Outcome::Allow,
        reason: sentence(&explanation.reason),
        resource,
        explanation,
    })
}

fn filled(document: &mut Value, facts: &dyn Facts) {
    match document {
        Value::String(text) => *text = fill_in(text, facts),
        Value::Array(items) => items.iter_mut().for_each(|item| filled(item, facts)),
        Value::Object(members) => members.values_mut().for_each(|item| filled(item, facts)),
        _ => {}
    }
}

pub(super) async fn show(
    person: Person,
    Path(role): Path<String>,
    Query(question): Query<Question>,
) -> Result<Response, Problem> {
    let (admission, site, identity) = (person.admit(&role)?, &person.console.site, &person.login.identity);
    let Credentials { access_key_id, secret_access_key, session_token, expiration } = person.credentials(&role)?;
    let endpoint = site.endpoint();
    let settings = [
        ("aws_access_key_id", access_key_id.as_str()),
        ("aws_secret_access_key", secret_access_key.expose_secret()),
        ("aws_session_token", session_token.expose_secret()),
        ("endpoint_url", &endpoint),
        ("region", &site.region),
    ];
    let export = |(name, value): &(&str, &str)| {
        format!(
            "export AWS_{}={}\n",
            name.trim_start_matches("aws_").to_uppercase(),
            shlex::try_quote(value).unwrap_or_default()
        )
    };
    let mut request = GivenFacts::default();
    request.assume_request(person.now, site.endpoint.scheme() == "https");
    request.set("aws:SourceIp", person.source.iter().map(ToString::to_string).collect());
    let principal = Principal::supposed(&person.config.snapshot, identity.clone(), &role);
    let facts = Supposed(IdentityFacts { principal: &principal, issued: Some(person.login.started) }, request);
    let shown = |source: &str| {
        let mut document: Value = serde_json::from_str(source).unwrap_or_default();
        if document.get("Version").and_then(Value::as_str).is_some_and(|version| version.starts_with("2012")) {
            filled(&mut document, &facts);
        }
        format!("{document:#}")
    };
    let set = admission.policy_set();
    let listed =
        |policies: &[Arc<Policy>]| policies.iter().map(|policy| (policy.name.clone(), shown(&policy.source))).collect();
    let policies = listed(&set.granted);
    let boundary = listed(set.boundary.as_deref().unwrap_or_default());
    let mut actions: Vec<&str> = OPERATIONS
        .iter()
        .flat_map(|operation| operation.version_action.into_iter().chain([operation.action]))
        .collect();
    actions.sort_unstable();
    actions.dedup();

    let page = RolePage {
        frame: person.frame("credentials"),
        title: role_title(&role),
        arn: role_arn(&role),
        can_switch: person.admitted(&person.role_names()).len() > 1,
        expires: expiration,
        lasts: Span(((expiration.as_second() - person.now) / 60).max(1) * 60),
        // boto3 and the older AWS CLI read only the second name.
        shell: settings.iter().chain([&("default_region", site.region.as_str())]).map(export).collect(),
        profile: settings
            .iter()
            .fold("[profile bucketpass]\n".into(), |text, (name, value)| format!("{text}{name} = {value}\n")),
        login_command: format!("bucketpass login --console-url {} --role {role}", site.origin()),
        claims: claim_rows(&identity.claims),
        trimmed: identity.trimmed.is_some(),
        answer: (!question.action.is_empty()).then(|| answer(&question, &set, facts)),
        policies,
        boundary,
        actions,
        question,
    };
    Ok(render(StatusCode::OK, &page))
}
