//! From MinIO's configurations and policies to resources.

use std::collections::{BTreeMap, BTreeSet};

use aws_lc_rs::digest::{SHA1_FOR_LEGACY_USE_ONLY, digest};
use base64::prelude::*;
use serde_json::{Map, Value, json};

use super::report::Notes;
use super::rewrite::rewrite;
use super::settings::{Configuration, DEFAULT};
use super::{Deployment, Report};
use crate::resources::{API_VERSION, Kind, is_valid_name};
use crate::signature::v4::sha256_hex;
use crate::snapshot::{Inputs, Item, Meta, Snapshot};
use crate::text::quote;

const WELL_KNOWN: &str = "/.well-known/openid-configuration";

fn canned(name: &str) -> Option<Value> {
    let actions = match name {
        "readonly" => json!(["s3:GetBucketLocation", "s3:GetObject"]),
        "writeonly" => json!(["s3:PutObject"]),
        "readwrite" | "consoleAdmin" => json!(["s3:*"]),
        "diagnostics" => json!(["admin:ServerInfo"]),
        _ => return None,
    };
    Some(
        json!({"Version": "2012-10-17", "Statement": [{"Effect": "Allow", "Action": actions, "Resource": ["arn:aws:s3:::*"]}]}),
    )
}

/// A Kubernetes name for each. One that is valid already stays, and no other may take it.
fn kubernetes_names<'a>(old: impl Iterator<Item = &'a str> + Clone) -> BTreeMap<&'a str, String> {
    let mut taken: BTreeSet<String> = old.clone().filter(|name| is_valid_name(name)).map(String::from).collect();
    let rename = |name: &'a str| {
        if is_valid_name(name) {
            return (name, name.into());
        }
        let words: Vec<String> = name
            .split(|c: char| !c.is_ascii_alphanumeric())
            .filter(|word| !word.is_empty())
            .map(str::to_lowercase)
            .collect();
        let mut new =
            if words.is_empty() { "minio".into() } else { words.join("-").chars().take(200).collect::<String>() };
        if !is_valid_name(&new) || !taken.insert(new.clone()) {
            new = format!("{new}-{:.8}", sha256_hex(name.as_bytes()));
        }
        (name, new)
    };
    old.map(rename).collect()
}

fn resource(kind: Kind, name: &str, spec: Value) -> Value {
    json!({"apiVersion": API_VERSION, "kind": kind.name(), "metadata": {"name": name}, "spec": spec})
}

/// An object of the members that have a value.
fn present<const N: usize>(members: [(&str, Value); N]) -> Value {
    members
        .into_iter()
        .filter(|(_, value)| !value.is_null())
        .map(|(name, value)| (name.into(), value))
        .collect::<Map<_, _>>()
        .into()
}

impl Deployment {
    pub fn convert(mut self, with_secrets: bool) -> (Vec<Value>, Report) {
        let (mut manifests, mut report) = (Vec::new(), std::mem::take(&mut self.report));
        let mut enabled = BTreeMap::new();
        for (name, configuration) in &self.settings.configurations {
            match (configuration.switch("enable"), configuration.get("config_url"), configuration.get("client_id")) {
                (Some(false), ..) => report.lost.push(format!("configuration {name}: it is disabled")),
                (_, Some(_), Some(_)) => drop(enabled.insert(name.as_str(), configuration)),
                (_, None, None) if configuration.get("role_policy").is_none() => {}
                _ => report.errors.push(format!("configuration {name}: it needs both config_url and client_id")),
            }
        }
        report.lost.extend(self.settings.unknown.iter().map(|name| format!("{name}: no such setting is known")));
        let referenced: BTreeSet<&str> =
            enabled.values().flat_map(|configuration| configuration.list("role_policy")).collect();
        for name in referenced.iter().filter(|name| !self.policies.contains_key(**name)).collect::<Vec<_>>() {
            self.policies.extend(canned(name).map(|document| ((*name).into(), document)));
        }
        let policy_names = kubernetes_names(
            self.policies
                .keys()
                .map(String::as_str)
                .chain(referenced.iter().copied().filter(|name| !self.policies.contains_key(*name))),
        );
        for (old, name) in kubernetes_names(enabled.keys().copied()) {
            let Some(configuration) = enabled.get(old) else { continue };
            manifests.extend(provider(old, &name, configuration, with_secrets, &mut report));
            let policies: Vec<_> =
                configuration.list("role_policy").into_iter().filter_map(|policy| policy_names.get(policy)).collect();
            if !policies.is_empty() {
                let hash = BASE64_URL_SAFE_NO_PAD.encode(digest(
                    &SHA1_FOR_LEGACY_USE_ONLY,
                    configuration.get("client_id").unwrap_or_default().as_bytes(),
                ));
                let alias = self
                    .listed_arns
                    .get(old)
                    .cloned()
                    .unwrap_or_else(|| format!("arn:minio:iam:{}::role/{hash}", self.settings.region));
                manifests.push(resource(
                    Kind::Role,
                    &name,
                    json!({"provider": name, "trust": [{"anyone": true}], "policies": policies, "aliases": [alias]}),
                ));
            } else if !self.has_iam_export {
                report.to_do.push(format!("configuration {old}: a claim may name a canned policy such as readonly; import the IAM export to get those too"));
            }
        }
        for (old, document) in &self.policies {
            let Some(name) = policy_names.get(old.as_str()) else { continue };
            let document = rewrite(document, &mut Notes { policy: old, report: &mut report });
            manifests.push(resource(
                Kind::Policy,
                name,
                present([("aliases", json!((name != old).then_some([old]))), ("document", document)]),
            ));
        }
        let renamed: Vec<String> =
            policy_names.iter().filter(|(old, new)| *old != new).map(|(old, new)| format!("{old} as {new}")).collect();
        if !renamed.is_empty() && enabled.values().any(|configuration| configuration.get("role_policy").is_none()) {
            report.to_do.push(format!("a claim can also select a policy by its new name ({}); make sure that no claim has such a value already", renamed.join(", ")));
        }
        if !manifests.is_empty() {
            report.to_do.push(
                "read \"What differs for every deployment\" in docs/minio.md: session lengths, upload headers and more"
                    .into(),
            );
        }
        judge(&manifests, &mut report);
        (manifests, report)
    }
}

fn provider(
    old: &str,
    name: &str,
    configuration: &Configuration,
    with_secrets: bool,
    report: &mut Report,
) -> Vec<Value> {
    let label = if old == DEFAULT { "the default configuration".into() } else { format!("configuration {old}") };
    let (url, client) = (configuration.get("config_url").unwrap_or_default(), configuration.get("client_id"));
    let (issuer, rest) = url.split_once(WELL_KNOWN).unwrap_or((url, "elsewhere"));
    report.to_do.push(format!("{label}: tokens must now have the issuer {}, and the client id in aud; MinIO compared no issuer and also took azp", quote(issuer)));
    let secret_name = format!("{name}-client");
    let secret = configuration.get("client_secret");
    if secret.is_some() && !with_secrets {
        report.to_do.push(format!("{label}: kubectl create secret generic {secret_name} --from-literal=secret=CLIENT_SECRET (or import with --with-secrets)"));
    }
    let insecure = crate::oidc::check_url(url, false).is_err() && url.starts_with("http://");
    if insecure {
        report.to_do.push(format!("{label}: its keys are fetched over plain http (allowHttp); move it to https"));
    }
    for key in
        ["redirect_uri", "vendor", "keycloak_realm", "keycloak_admin_url", "user_readable_claim", "user_id_claim"]
    {
        report.lost.extend(configuration.get(key).map(|_| format!("{label}: {key} has no counterpart")));
    }
    if configuration.switch("redirect_uri_dynamic") == Some(true) {
        report.lost.push(format!("{label}: redirect_uri_dynamic; the redirect URI is always <console URL>/callback"));
    }
    let scopes = configuration.list("scopes");
    let login = present([
        ("clientId", json!(client)),
        ("clientSecretRef", json!(secret.map(|_| json!({"name": secret_name, "key": "secret"})))),
        ("scopes", json!((!scopes.is_empty()).then_some(scopes))),
        ("displayName", json!(configuration.get("display_name"))),
    ]);
    let claim = format!(
        "{}{}",
        configuration.get("claim_prefix").unwrap_or_default(),
        configuration.get("claim_name").unwrap_or("policy")
    );
    let spec = present([
        ("issuer", json!(issuer)),
        ("discoveryUrl", json!((!rest.is_empty()).then_some(url))),
        ("allowHttp", json!(insecure.then_some(true))),
        ("audiences", json!([client])),
        ("policyClaim", json!(configuration.list("role_policy").is_empty().then(|| json!({"name": claim})))),
        ("userInfo", json!(configuration.switch("claim_userinfo").filter(|on| *on))),
        ("login", login),
    ]);
    let secret = secret.filter(|_| with_secrets).map(|secret| json!({"apiVersion": "v1", "kind": "Secret", "metadata": {"name": secret_name}, "stringData": {"secret": secret}}));
    [resource(Kind::Provider, name, spec)].into_iter().chain(secret).collect()
}

/// Reports what the operator would refuse. It is written out all the same, where it denies until it is mended.
fn judge(manifests: &[Value], report: &mut Report) {
    let mut inputs = Inputs::default();
    for manifest in manifests {
        let kind = Kind::ALL.into_iter().find(|kind| manifest.get("kind").is_some_and(|name| name == kind.name()));
        if let (Some(kind), Some(name), Some(spec)) =
            (kind, manifest.pointer("/metadata/name").and_then(Value::as_str), manifest.get("spec"))
        {
            inputs.insert(Item::compile(kind, &Meta { name, created: 0 }, spec));
        }
    }
    for verdict in Snapshot::build(inputs).verdicts(|_| None) {
        let line = |finding| format!("{} {}: {finding}", verdict.kind.name(), verdict.name);
        for problem in &verdict.problems {
            match problem.reason {
                "ReferenceNotFound" => {}
                "PolicyNotFound" => {
                    report.lost.push(line(&problem.finding) + "; import its JSON file or the IAM export too")
                }
                _ => report.errors.push(line(&problem.finding)),
            }
        }
        report.to_do.extend(verdict.warnings.iter().map(line));
    }
}
