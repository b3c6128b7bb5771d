//! Moving from MinIO: its OpenID settings, policies, users and public buckets in, manifests and a report out.

mod buckets;
mod conditions;
mod documents;
mod lines;
mod manifests;
mod providers;
mod report;
mod resource;
mod rewrite;
mod settings;
mod shell;
mod static_keys;
mod users;

use std::collections::{BTreeMap, BTreeSet};
use std::io::{Cursor, Read};
use std::path::Path;

use serde_json::Value;

use self::documents::{Reader, References};
pub use self::report::Report;
use self::settings::Settings;
use self::users::Directory;
use crate::text::{self, json, quote};

/// Far above any real export; it stops a zip bomb.
const MAX_EXPORT_FILE_BYTES: u64 = 64 << 20;

#[derive(Default)]
pub struct Deployment {
    settings: Settings,
    references: References,
    policies: BTreeMap<String, Value>,
    /// By bucket.
    bucket_policies: BTreeMap<String, Value>,
    /// Bare ones that name a Principal, by file. Each is a bucket's, unless a role or a user has it.
    with_principals: BTreeMap<String, Value>,
    directory: Directory,
    /// From `mc idp openid list --json`: each configuration's RoleArn.
    listed_arns: BTreeMap<String, String>,
    has_iam_export: bool,
    report: Report,
}

/// MinIO reads member names in any case.
fn get<'a>(object: &'a Value, name: &str) -> Option<&'a Value> {
    object.as_object()?.iter().find(|(given, _)| given.eq_ignore_ascii_case(name)).map(|(_, value)| value)
}

fn is_policy(value: &Value) -> bool {
    get(value, "Statement").is_some_and(|statements| get(statements, "Statement").is_none())
}

impl Deployment {
    /// Tells each kind of input by its content. A file that was `named` must be one of them; one found in a folder need not.
    pub fn read(&mut self, path: &Path, bytes: &[u8], named: bool) -> Result<(), String> {
        if bytes.starts_with(b"PK\x03\x04") {
            return self.read_export(bytes).map_err(|cause| format!("cannot read the zip: {cause}"));
        }
        let stem = path.file_stem().unwrap_or_default().to_string_lossy();
        let known = match text::decode(bytes) {
            Ok(text)
                if text.trim_start().starts_with(['{', '['])
                    && !text.trim_start().starts_with("[Service]")
                    && !text.trim_start().starts_with("[Unit]") =>
            {
                match json::parse(text.as_bytes()) {
                    Ok(value) => self.read_json(&stem, None, &value)? || self.read_settings(&text)?,
                    // Passing over a broken policy could drop a Deny.
                    Err(error) if named || text.to_lowercase().contains("\"statement\"") => {
                        return Err(format!("not valid JSON: {error}"));
                    }
                    Err(_) => false,
                }
            }
            Ok(text) => self.read_settings(&text)?,
            Err(cause)
                if named
                    || String::from_utf8_lossy(bytes).to_lowercase().contains("identity_openid")
                    || crate::files::is_manifest(path) =>
            {
                return Err(cause);
            }
            Err(_) => false,
        };
        if !known && named {
            return Err("it holds neither MinIO's OpenID settings, nor a policy, nor an IAM export".into());
        }
        if !known {
            self.report
                .lost
                .push(format!("{}: passed over, as it holds no OpenID settings and no policy", path.display()));
        }
        Ok(())
    }

    /// Returns whether the text held any.
    fn read_settings(&mut self, text: &str) -> Result<bool, String> {
        let before = (self.settings.count, self.references.len());
        Reader { settings: &mut self.settings, references: &mut self.references }.read(text)?;
        Ok(before != (self.settings.count, self.references.len()))
    }

    fn read_export(&mut self, bytes: &[u8]) -> anyhow::Result<()> {
        let mut archive = zip::ZipArchive::new(Cursor::new(bytes))?;
        for index in 0..archive.len() {
            let file = archive.by_index(index)?;
            let Some(path) =
                file.enclosed_name().filter(|path| crate::files::is_manifest(path) && !path.starts_with("__MACOSX"))
            else {
                continue;
            };
            let bucket = bucket_folder(&path);
            if is_bucket_setting(&path) {
                continue;
            }
            let mut content = Vec::new();
            file.take(MAX_EXPORT_FILE_BYTES).read_to_end(&mut content)?;
            let stem = path.file_stem().unwrap_or_default().to_string_lossy();
            self.read_json(&stem, bucket, &json::parse(&content)?).map_err(anyhow::Error::msg)?;
        }
        Ok(())
    }

    /// MinIO passes over a Principal in a user's policy, so only its use tells the two apart.
    fn sort_bare_policies(&mut self, referenced: &BTreeSet<&str>, report: &mut Report) -> Result<(), String> {
        for (file, document) in std::mem::take(&mut self.with_principals) {
            if referenced.contains(file.as_str()) {
                add_policy(&mut self.policies, &file, &document)?;
                continue;
            }
            let bucket = buckets::bucket_of(&document).map_err(|cause| format!("{file}: {cause}"))?;
            if !self.bucket_policies.contains_key(&bucket) {
                report.to_do.push(format!("{file} names a Principal, so it is taken for the bucket policy of {bucket}; if it is a user's policy, remove that member and import again"));
            }
            add_policy(&mut self.bucket_policies, &bucket, &document)?;
        }
        Ok(())
    }

    /// `bucket` is known for a file in a bucket export.
    fn read_json(&mut self, stem: &str, bucket: Option<&str>, value: &Value) -> Result<bool, String> {
        let members = || value.as_object().into_iter().flatten();
        let wrapped = [value, value.get("policyInfo").unwrap_or(value)]
            .into_iter()
            .find_map(|info| info.get("PolicyName")?.as_str().zip(info.get("Policy")));
        if let Some((name, policy)) = wrapped {
            add_policy(&mut self.policies, name, policy)?;
        } else if buckets::is_bucket_policy(value) {
            match bucket {
                Some(bucket) => add_policy(&mut self.bucket_policies, bucket, value)?,
                None => add_policy(&mut self.with_principals, stem, value)?,
            }
        } else if is_policy(value) {
            add_policy(&mut self.policies, stem, value)?;
        } else if members().any(|(_, policy)| is_policy(policy)) {
            self.has_iam_export = true;
            members().try_for_each(|(name, policy)| add_policy(&mut self.policies, name, policy))?;
        } else if value.get(0).is_some_and(|entry| entry.get("type").is_some_and(|kind| kind == "openid")) {
            let arn =
                |entry: &Value| Some((entry.get("name")?.as_str()?.into(), entry.get("roleARN")?.as_str()?.into()));
            self.listed_arns.extend(json::items(value).iter().filter_map(arn));
        } else {
            return Ok(["stsuser_mappings", "policies"].contains(&stem) || self.directory.read(stem, value)?);
        }
        Ok(true)
    }
}

/// A bucket export has a folder for each bucket.
fn bucket_folder(path: &Path) -> Option<&str> {
    path.parent().filter(|_| path.ends_with("policy.json"))?.file_name()?.to_str()
}

/// These stay with the store, and one of them is XML in spite of its name.
fn is_bucket_setting(path: &Path) -> bool {
    ["quota.json", "bucket-targets.json"].iter().any(|name| path.ends_with(name))
}

fn add_policy(policies: &mut BTreeMap<String, Value>, name: &str, document: &Value) -> Result<(), String> {
    /// MinIO keeps lists as sets, and prints them in any order.
    fn sorted(value: &Value) -> Value {
        match value {
            Value::Object(members) => members
                .iter()
                .collect::<BTreeMap<_, _>>()
                .into_iter()
                .map(|(name, item)| (name.clone(), sorted(item)))
                .collect(),
            Value::Array(items) if items.len() == 1 => items.iter().map(sorted).next().unwrap_or_default(),
            Value::Array(items) => {
                items.iter().map(|item| sorted(item).to_string()).collect::<BTreeSet<_>>().into_iter().collect()
            }
            other => other.clone(),
        }
    }
    match policies.insert(name.into(), document.clone()) {
        Some(other) if sorted(&other) != sorted(document) => {
            Err(format!("policy {} was given before, with other content", quote(name)))
        }
        _ => Ok(()),
    }
}
