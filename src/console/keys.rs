//! The page for a person's own access keys.

use askama::Template;
use axum::Form;
use axum::response::{IntoResponse, Redirect, Response};
use http::StatusCode;
use secrecy::ExposeSecret;
use serde::Deserialize;

use super::page::{Frame, PageError, render, role_title, sentence, status_of};
use super::person::Person;
use crate::access::{AccessError, Code};
use crate::credentials::sha256_text;
use crate::policy::{Policy, SESSION_POLICY};
use crate::replica::{KeyInfo, KeyRequest, NewKey};
use crate::text::time::DurationText;

#[derive(Default, Deserialize)]
#[serde(default)]
pub struct KeyForm {
    csrf: String,
    name: String,
    role: String,
    lifetime: String,
    policy: String,
    id: String,
    /// The person has seen the warnings about the policy that has this digest.
    despite: String,
}

#[derive(Template)]
#[template(path = "keys.html")]
struct KeysPage<'a> {
    frame: Frame,
    keys: Vec<KeyInfo>,
    /// Each role that allows keys comes with its name, title and limit.
    roles: Vec<(String, &'a str, DurationText)>,
    /// A key that was just made comes with its name, id and secret.
    created: Option<(&'a str, &'a str, &'a str)>,
    endpoint: String,
    region: &'a str,
    form: KeyForm,
    error: Option<String>,
    warnings: Vec<String>,
}

impl KeyForm {
    fn policy_digest(&self) -> String {
        sha256_text(self.policy.trim().as_bytes())
    }

    /// A policy with a misspelt action is valid, and narrows less than it seems to.
    fn unseen_warnings(&self) -> Vec<String> {
        let compiled = Policy::compile(SESSION_POLICY, &self.policy.trim().into()).ok();
        let unseen = compiled.filter(|_| self.despite != self.policy_digest());
        unseen.iter().flat_map(|compiled| &compiled.warnings).map(|warning| warning.to_string()).collect()
    }
}

async fn page(
    person: &Person,
    outcome: Option<Result<NewKey, AccessError>>,
    form: KeyForm,
) -> Result<Response, PageError> {
    let created = outcome.as_ref().and_then(|outcome| outcome.as_ref().ok());
    let refusal = outcome.as_ref().and_then(|outcome| outcome.as_ref().err());
    let keys = match person.console.services.replica.list_keys(&person.config.snapshot, &person.login, person.now).await
    {
        // This is the only time that the secret can be shown.
        Err(_) if created.is_some() => Vec::new(),
        listed => listed?,
    };
    let names = person.role_names();
    let roles = names.iter().filter_map(|role| {
        Some((role.clone(), role_title(role), person.admit(role).ok()?.limits.access_keys?.max_lifetime))
    });
    let page = KeysPage {
        frame: person.frame("keys").answering("/keys"),
        roles: roles.collect(),
        created: created.map(|key| {
            (key.info.name.as_str(), key.info.access_key_id.as_str(), key.secret_access_key.expose_secret())
        }),
        endpoint: person.console.site.endpoint(),
        region: &person.console.site.region,
        error: refusal.map(|refusal| sentence(&refusal.message)),
        warnings: if outcome.is_none() { form.unseen_warnings() } else { Vec::new() },
        form: if created.is_some() { KeyForm::default() } else { form },
        keys,
    };
    Ok(render(refusal.map_or(StatusCode::OK, status_of), &page))
}

pub(super) async fn show(person: Person) -> Result<Response, PageError> {
    page(&person, None, KeyForm::default()).await
}

pub(super) async fn create(person: Person, Form(form): Form<KeyForm>) -> Result<Response, PageError> {
    person.check_csrf(&form.csrf)?;
    if !form.unseen_warnings().is_empty() {
        return page(&person, None, form).await;
    }
    let given = |text: &str| Some(text.trim().to_owned()).filter(|text| !text.is_empty());
    let outcome = match given(&form.lifetime).map(|text| text.parse::<DurationText>()).transpose() {
        Ok(lifetime) => {
            person
                .create_key(&form.role, KeyRequest { name: form.name.clone(), lifetime, policy: given(&form.policy) })
                .await
        }
        Err(cause) => Err(AccessError::new(Code::InvalidParameter, cause)),
    };
    page(&person, Some(outcome), form).await
}

pub(super) async fn revoke(person: Person, Form(form): Form<KeyForm>) -> Result<Response, PageError> {
    person.check_csrf(&form.csrf)?;
    person.revoke_key(&form.id).await?;
    Ok(Redirect::to("/keys").into_response())
}
