//! Each of MinIO's OpenID configurations becomes a provider and its role.

use std::collections::BTreeMap;

use aws_lc_rs::digest::{SHA1_FOR_LEGACY_USE_ONLY, digest};
use base64::prelude::*;
use serde_json::{Value, json};

use super::Report;
use super::report::CREATE_SECRET;
use super::resource::{self, resource, without_nulls};
use super::settings::{Configuration, DEFAULT, DURATION_VARIABLE, Setting, Settings};
use crate::resources::Kind;
use crate::snapshot::{Limits, WELL_KNOWN};
use crate::text::quote;
use crate::text::time::DurationText;

const NO_COUNTERPART: [&str; 6] =
    ["redirect_uri", "vendor", "keycloak_realm", "keycloak_admin_url", "user_readable_claim", "user_id_claim"];

fn label(name: &str) -> String {
    if name == DEFAULT { "the default configuration".into() } else { format!("configuration {name}") }
}

pub fn enabled<'a>(settings: &'a Settings, report: &mut Report) -> BTreeMap<&'a str, &'a Configuration> {
    let mut enabled = BTreeMap::new();
    for (name, configuration) in &settings.configurations {
        let label = label(name);
        let keys = configuration.keys();
        match (configuration.switch("enable"), configuration.get("config_url"), configuration.get("client_id")) {
            (Some(false), ..) => report.not_carried_over.push(format!("{label}: it is disabled")),
            (_, Some(_), Some(_)) => drop(enabled.insert(name.as_str(), configuration)),
            _ if keys.is_empty() => {}
            (_, None, None) if configuration.get("role_policy").is_none() => {
                report.not_carried_over.push(format!("{label}: it has only {}, and no config_url", keys.join(", ")));
            }
            _ => report.errors.push(format!("{label}: it needs both config_url and client_id")),
        }
    }
    enabled
}

/// Returns the `session` of every role, or null for the defaults.
pub fn session(settings: &Settings, report: &mut Report) -> Result<Value, String> {
    let Some(text) = settings.session_duration() else {
        report.to_do.push(
            "a client that asks for more than 12h (DurationSeconds=43200) is refused, where MinIO gave up to a year; \
             raise session.maxDuration, to 7d at most"
                .into(),
        );
        return Ok(Value::Null);
    };
    let given: DurationText = text
        .parse()
        .or_else(|cause| format!("{text}s").parse().map_err(|_| format!("{DURATION_VARIABLE}: {cause}")))?;
    let duration = given.min(DurationText(Limits::LONGEST_SESSION));
    if duration != given {
        report
            .not_carried_over
            .push(format!("{DURATION_VARIABLE}: {given} passes the limit, so sessions last {duration}"));
    }
    report.to_do.push(format!(
        "{DURATION_VARIABLE} is now each role's session.maxDuration: a client whose DurationSeconds asks for more than \
         {duration} is refused, where MinIO gave it {duration}"
    ));
    Ok(json!({"duration": duration, "maxDuration": duration}))
}

pub struct ProviderWriter<'a> {
    /// MinIO calls the configuration `old`, and its resources here are called `name`.
    pub old: &'a str,
    pub name: &'a str,
    pub configuration: &'a Configuration,
    pub session: &'a Value,
}

impl ProviderWriter<'_> {
    pub fn label(&self) -> String {
        label(self.old)
    }

    fn text(&self, key: &str) -> &str {
        self.configuration.get(key).unwrap_or_default()
    }

    /// Derives the RoleArn as MinIO did.
    pub fn role_arn(&self, region: &str) -> String {
        let hash = digest(&SHA1_FOR_LEGACY_USE_ONLY, self.text("client_id").as_bytes());
        format!("arn:minio:iam:{region}::role/{}", BASE64_URL_SAFE_NO_PAD.encode(hash))
    }

    pub fn role(&self, policies: &[&String], alias: &str) -> Value {
        let spec = without_nulls([
            ("provider", json!(self.name)),
            ("trust", json!([{"anyone": true}])),
            ("policies", json!(policies)),
            ("aliases", json!([alias])),
            ("session", self.session.clone()),
        ]);
        resource(Kind::Role, self.name, spec)
    }

    /// Writes the provider, and its Secret if that is wanted and known.
    pub fn provider(&self, with_secrets: bool, report: &mut Report) -> Vec<Value> {
        let configuration = self.configuration;
        let label = self.label();
        let url = self.text("config_url");
        let (issuer, rest) = url.split_once(WELL_KNOWN).unwrap_or((url, "elsewhere"));
        report.to_do.push(format!("{label}: tokens must now have the issuer {}, and the client id in aud; MinIO compared no issuer and also took azp", quote(issuer)));
        let insecure = crate::oidc::check_url(url, false).is_err() && url.starts_with("http://");
        if insecure {
            report.to_do.push(format!("{label}: its keys are fetched over plain http (allowHttp); move it to https"));
        }
        if configuration.are_from_different_sources("config_url", "role_policy") {
            report.grants_more.push(format!("{label}: role_policy and config_url come from different places; if those are two deployments, import one at a time"));
        }
        for key in NO_COUNTERPART.into_iter().filter(|key| configuration.get(key).is_some()) {
            report.not_carried_over.push(format!("{label}: {key} has no counterpart"));
        }
        if configuration.switch("redirect_uri_dynamic") == Some(true) {
            report
                .not_carried_over
                .push(format!("{label}: redirect_uri_dynamic; the redirect URI is always <console URL>/callback"));
        }
        let claim = format!("{}{}", self.text("claim_prefix"), configuration.get("claim_name").unwrap_or("policy"));
        let claim = configuration.list("role_policy").is_empty().then_some(claim);
        let (kind, field) = if claim.is_some() { (Kind::Provider, "spec.policyClaim") } else { (Kind::Role, "spec") };
        report.not_carried_over.push(format!("{label}: its people could create access keys; to let them again, add `accessKeys: {{maxLifetime: 90d}}` to {field} of {} {}", kind.name(), self.name));
        let spec = without_nulls([
            ("issuer", json!(issuer)),
            // The address does not show whether the issuer ends in a slash, as Authentik's and Auth0's do.
            ("extraIssuers", json!((!issuer.ends_with('/')).then(|| [format!("{issuer}/")]))),
            ("discoveryUrl", json!((!rest.is_empty()).then_some(url))),
            ("allowHttp", json!(insecure.then_some(true))),
            ("audiences", json!([self.text("client_id")])),
            (
                "policyClaim",
                json!(
                    claim
                        .as_ref()
                        .map(|claim| without_nulls([("name", json!(claim)), ("session", self.session.clone())]))
                ),
            ),
            ("userInfo", json!(configuration.switch("claim_userinfo").filter(|on| *on))),
            ("login", self.login(claim.as_deref(), report)),
        ]);
        [resource(Kind::Provider, self.name, spec)].into_iter().chain(self.secret(with_secrets, report)).collect()
    }

    fn login(&self, claim: Option<&str>, report: &mut Report) -> Value {
        // MinIO joined the items with spaces, so one with a space in it was several scopes.
        let scopes: Vec<&str> = self.configuration.list("scopes").into_iter().flat_map(str::split_whitespace).collect();
        if scopes.is_empty() {
            let needed =
                claim.map_or("a claim that a policy reads".into(), |claim| format!("the claim {}", quote(claim)));
            report.to_do.push(format!(
                "{}: MinIO asked for every scope that the provider advertises, and the login asks only for profile and \
                 email; if {needed} comes with another scope, such as groups, set login.scopes",
                self.label()
            ));
        }
        let secret =
            self.configuration.setting("client_secret").map(|_| json!({"name": self.secret_name(), "key": "secret"}));
        without_nulls([
            ("clientId", json!(self.text("client_id"))),
            ("clientSecretRef", json!(secret)),
            ("scopes", json!((!scopes.is_empty()).then_some(scopes))),
            ("displayName", json!(self.configuration.get("display_name"))),
        ])
    }

    fn secret_name(&self) -> String {
        format!("{}-client", self.name)
    }

    fn secret(&self, with_secrets: bool, report: &mut Report) -> Option<Value> {
        let name = self.secret_name();
        let why = match self.configuration.setting("client_secret")? {
            Setting::Text(secret) if with_secrets => return Some(resource::secret(&name, json!({"secret": secret}))),
            Setting::Text(_) => "or import with --with-secrets".into(),
            Setting::Unresolved(how) => format!("the client secret {how}"),
        };
        report
            .to_do
            .push(format!("{}: {CREATE_SECRET} {name} --from-literal=secret=CLIENT_SECRET ({why})", self.label()));
        None
    }
}
