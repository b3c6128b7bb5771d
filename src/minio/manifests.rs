//! MinIO's configurations, policies and key pairs become resources.

use std::collections::{BTreeMap, BTreeSet};

use jiff::Timestamp;
use serde_json::{Value, json};

use super::bindings::Bindings;
use super::buckets::anonymous_policy;
use super::policies::are_alike;
use super::providers::{self, ProviderWriter};
use super::report::Notes;
use super::resource::{Names, kubernetes_names, resource, without_nulls};
use super::rewrite::{PolicyType, rewrite};
use super::settings::{Configuration, Settings};
use super::static_keys::{self, KeyWriter};
use super::users::KeyPair;
use super::{Deployment, Report};
use crate::resources::{Kind, Reason};
use crate::snapshot::{Snapshot, manifest};
use crate::text::quote;

const FOR_EVERY_DEPLOYMENT: [&str; 2] = [
    "ListBuckets now shows each bucket in which the caller is allowed anything, where MinIO showed those that it could \
     list or locate",
    "read \"What differs for every deployment\" in docs/tasks/minio.md: session lengths, upload headers, clients that send \
     no payload hash (curl --aws-sigv4 7.88) and more",
];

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

impl Deployment {
    pub fn convert(mut self, with_secrets: bool, now: Timestamp) -> Result<(Vec<Value>, Report), String> {
        std::mem::take(&mut self.references).resolve(&mut self.settings)?;
        let mut report = std::mem::take(&mut self.report);
        let settings = std::mem::take(&mut self.settings);
        settings.report(&mut report);
        let enabled = providers::enabled(&settings, &mut report);
        let key_pairs = self.iam.key_pairs(now, &mut report);
        let bindings = Bindings::new(&self.declared.bindings, &mut report);
        let of_roles = enabled.values().flat_map(|configuration| configuration.list("role_policy"));
        let referenced: BTreeSet<&str> = of_roles
            .chain(bindings.policies())
            .chain(key_pairs.iter().flat_map(|key_pair| &key_pair.policies).map(String::as_str))
            .collect();
        self.classify_policies_with_principals(&referenced, &mut report)?;
        let disputed = self.add_chart_policies(&mut report);
        let undisputed = referenced.iter().filter(|name| !disputed.contains(**name));
        for (name, document) in undisputed.filter_map(|name| Some((name, canned(name)?))) {
            self.policies.add_default(name, document);
        }
        let missing = referenced.iter().copied().filter(|name| self.policies.get(name).is_none());
        let policy_names = kubernetes_names(self.policies.iter().map(|(name, _)| name).chain(missing));
        let mut new_policy_names = Names::beside(policy_names.values().cloned());

        let mut manifests = self.logins(&settings, &enabled, &policy_names, with_secrets, &mut report)?;
        let mut role_names = Names::beside(kubernetes_names(enabled.keys().copied()).into_values());
        manifests.extend(bindings.manifests(&policy_names, &mut role_names, &mut report));
        manifests.extend(self.named_policies(&policy_names, &mut report));
        let mut keys = KeyWriter { policy_names: &policy_names, new_policy_names: &mut new_policy_names, with_secrets };
        let key_names = kubernetes_names(key_pairs.iter().map(|key_pair| key_pair.id.as_str()));
        for key_pair in &key_pairs {
            let Some(name) = key_names.get(key_pair.id.as_str()) else { continue };
            manifests.extend(keys.manifests(key_pair, name, &mut report));
        }
        if key_pairs.iter().any(KeyPair::is_user) {
            static_keys::note_assume_role(settings.session_duration(), &mut report);
        }
        manifests.extend(self.public_buckets(&mut new_policy_names, &mut report));

        if let Some(buckets) = &self.buckets {
            manifests.extend(buckets.manifests(&mut report)?);
        }

        let renamed = policy_names.iter().filter(|(old, new)| *old != new).map(|(old, new)| format!("{old} as {new}"));
        let new_names: Vec<String> = renamed.chain(new_policy_names.claimed).collect();
        if !new_names.is_empty() && enabled.values().any(|configuration| configuration.get("role_policy").is_none()) {
            report.to_do.push(format!("a claim can also select a policy by its new name ({}); make sure that no claim has such a value already", new_names.join(", ")));
        }
        if !manifests.is_empty() {
            self.note_missing_exports(&mut report);
            report.to_do.extend(FOR_EVERY_DEPLOYMENT.map(String::from));
        }
        report_invalid(&manifests, &mut report);
        Ok((manifests, report))
    }

    /// A chart's values say what MinIO was given once, so a document that came from MinIO itself wins.
    /// Returns the names on which the values differ. No canned policy may stand in for those.
    fn add_chart_policies(&mut self, report: &mut Report) -> BTreeSet<String> {
        let mut by_name = BTreeMap::<&str, Vec<&Value>>::new();
        for (name, document) in self.declared.policies.iter().filter(|(name, _)| self.policies.get(name).is_none()) {
            by_name.entry(name).or_default().push(document);
        }
        let mut disputed = BTreeSet::new();
        for (name, documents) in by_name {
            let Some((first, others)) = documents.split_first() else { continue };
            let label = format!("the chart's policy {}", quote(name));
            if self.has_exported_policies {
                report.not_carried_over.push(format!("{label}: the IAM export does not have it"));
            } else if others.iter().all(|other| are_alike(first, other)) {
                self.policies.add_default(name, (*first).clone());
            } else {
                report.not_carried_over.push(format!("{label}: the values differ on it; import the IAM export too"));
                disputed.insert(name.into());
            }
        }
        disputed
    }

    /// Settings do not show what was made with `mc` or in the console.
    fn note_missing_exports(&self, report: &mut Report) {
        if !self.iam.has_users_file() {
            report.to_do.push(
                "no local users or access keys were read; if there are any, import `mc admin cluster iam export` too"
                    .into(),
            );
        }
        if !self.has_bucket_export {
            report.to_do.push(
                "no bucket export was read; if a bucket is public, import `mc admin cluster bucket export` too".into(),
            );
        }
    }

    fn logins(
        &self,
        settings: &Settings,
        enabled: &BTreeMap<&str, &Configuration>,
        policy_names: &BTreeMap<&str, String>,
        with_secrets: bool,
        report: &mut Report,
    ) -> Result<Vec<Value>, String> {
        let mut manifests = Vec::new();
        let session = if enabled.is_empty() { Value::Null } else { providers::session(settings, report)? };
        for (old, name) in kubernetes_names(enabled.keys().copied()) {
            let Some(configuration) = enabled.get(old) else { continue };
            let source = ProviderWriter { old, name: &name, configuration, session: &session };
            manifests.extend(source.provider(with_secrets, report));
            let policies: Vec<_> =
                configuration.list("role_policy").into_iter().filter_map(|policy| policy_names.get(policy)).collect();
            if !policies.is_empty() {
                let alias = self.listed_arns.get(old).cloned().unwrap_or_else(|| source.role_arn(settings.region()));
                manifests.push(source.role(&policies, &alias));
            } else if !self.has_exported_policies {
                report.to_do.push(format!(
                    "{}: a claim may name a canned policy such as readonly; import the IAM export to get those too",
                    source.label()
                ));
            }
        }
        Ok(manifests)
    }

    fn named_policies(&self, names: &BTreeMap<&str, String>, report: &mut Report) -> Vec<Value> {
        let each = self.policies.iter().filter_map(|(old, document)| {
            let name = names.get(old)?;
            let document = rewrite(document, PolicyType::Identity, &mut Notes { policy: old, report });
            let spec = without_nulls([("aliases", json!((name != old).then_some([old]))), ("document", document)]);
            Some(resource(Kind::Policy, name, spec))
        });
        each.collect()
    }

    fn public_buckets(&self, names: &mut Names, report: &mut Report) -> Vec<Value> {
        let each = self.bucket_policies.iter().filter_map(|(bucket, document)| {
            let label = format!("of bucket {bucket}");
            let document = anonymous_policy(bucket, document, &mut Notes { policy: &label, report })?;
            let name = names.claim(&format!("public-{bucket}"));
            report.to_do.push(format!("Policy {name} lets everyone read from {bucket}, once allowAnonymous is set"));
            Some(resource(Kind::Policy, &name, json!({"anonymous": true, "document": document})))
        });
        each.collect()
    }
}

/// Reports what the operator would refuse. It is written out all the same, where it denies until it is mended.
fn report_invalid(manifests: &[Value], report: &mut Report) {
    let objects: Vec<_> = manifests.iter().flat_map(|each| manifest::of_value(each).objects).collect();
    for verdict in Snapshot::build(manifest::gather(&objects, None)).verdicts(|_| None) {
        let line = |finding| format!("{} {}: {finding}", verdict.kind.name(), verdict.name);
        for problem in &verdict.problems {
            match problem.reason {
                Reason::ReferenceNotFound => {}
                Reason::PolicyNotFound => report
                    .not_carried_over
                    .push(line(&problem.finding) + "; import its JSON file or the IAM export too"),
                _ => report.errors.push(line(&problem.finding)),
            }
        }
        report.to_do.extend(verdict.warnings.iter().map(line));
    }
}
