//! From MinIO's configurations and policies to resources.

use std::collections::{BTreeMap, BTreeSet};

use serde_json::{Value, json};

use super::providers::{self, Source};
use super::report::Notes;
use super::resource::{present, resource};
use super::rewrite::rewrite;
use super::{Deployment, Report};
use crate::resources::{Kind, is_valid_name};
use crate::signature::v4::sha256_hex;
use crate::snapshot::{Inputs, Item, Meta, Snapshot};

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

impl Deployment {
    pub fn convert(mut self, with_secrets: bool) -> Result<(Vec<Value>, Report), String> {
        self.references.resolve(&mut self.settings)?;
        let (mut manifests, mut report) = (Vec::new(), self.report);
        self.settings.report(&mut report);
        let enabled = providers::enabled(&self.settings, &mut report);
        let referenced: BTreeSet<&str> =
            enabled.values().flat_map(|configuration| configuration.list("role_policy")).collect();
        for name in referenced.iter().filter(|name| !self.policies.contains_key(**name)).collect::<Vec<_>>() {
            self.policies.extend(canned(name).map(|document| ((*name).into(), document)));
        }
        let missing = referenced.iter().copied().filter(|name| !self.policies.contains_key(*name));
        let policy_names = kubernetes_names(self.policies.keys().map(String::as_str).chain(missing));
        let session = if enabled.is_empty() { Value::Null } else { providers::session(&self.settings, &mut report)? };
        for (old, name) in kubernetes_names(enabled.keys().copied()) {
            let Some(configuration) = enabled.get(old) else { continue };
            let source = Source { old, name: &name, configuration, session: &session };
            manifests.extend(source.provider(with_secrets, &mut report));
            let policies: Vec<_> =
                configuration.list("role_policy").into_iter().filter_map(|policy| policy_names.get(policy)).collect();
            if !policies.is_empty() {
                let alias =
                    self.listed_arns.get(old).cloned().unwrap_or_else(|| source.role_arn(self.settings.region()));
                manifests.push(source.role(&policies, &alias));
            } else if !self.has_iam_export {
                report.to_do.push(format!(
                    "{}: a claim may name a canned policy such as readonly; import the IAM export to get those too",
                    source.label()
                ));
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
        Ok((manifests, report))
    }
}

/// Reports what the operator would refuse. It is written out all the same, where it denies until it is mended.
fn judge(manifests: &[Value], report: &mut Report) {
    let mut inputs = Inputs::default();
    for manifest in manifests {
        let kind = Kind::ALL.into_iter().find(|kind| manifest.get("kind").is_some_and(|name| name == kind.name()));
        if let (Some(kind), Some(name), Some(spec)) =
            (kind, manifest.pointer("/metadata/name").and_then(Value::as_str), manifest.get("spec"))
        {
            inputs.insert(Item::compile(kind, &Meta { name, ..Meta::default() }, spec));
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
