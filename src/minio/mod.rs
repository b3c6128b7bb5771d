//! The importer reads MinIO's OpenID settings, policies, users and public buckets, and writes manifests and a report.

mod bindings;
mod bucket_settings;
mod buckets;
mod conditions;
mod documents;
mod limits;
mod lines;
mod manifests;
mod policies;
mod principals;
mod providers;
mod provisioning;
mod report;
mod resource;
mod rewrite;
mod settings;
mod shell;
mod static_keys;
mod users;

use std::collections::BTreeMap;
use std::io::{Cursor, Read};
use std::path::Path;

use serde_json::Value;

use self::bucket_settings::ExportedBuckets;
use self::documents::{Declared, Reader, References};
use self::limits::{MAX_JSON_BYTES, MAX_SETTINGS_BYTES, check_policies, check_size};
use self::policies::Policies;
use self::principals::WithPrincipal;
pub use self::report::Report;
use self::settings::Settings;
use self::users::IamExport;
use crate::files::is_manifest;
use crate::text;
use crate::text::json::{self, get_any_case};

#[derive(Default)]
pub struct Deployment {
    settings: Settings,
    references: References,
    declared: Declared,
    policies: Policies,
    /// Each bucket policy is under its bucket's name.
    bucket_policies: Policies,
    with_principals: Vec<WithPrincipal>,
    iam: IamExport,
    /// `mc idp openid list --json` gives each configuration's RoleArn.
    listed_arns: BTreeMap<String, String>,
    has_exported_policies: bool,
    has_bucket_export: bool,
    /// It is there only if Buckets are wanted.
    buckets: Option<ExportedBuckets>,
    report: Report,
}

fn is_policy(value: &Value) -> bool {
    get_any_case(value, "Statement").is_some_and(|statements| get_any_case(statements, "Statement").is_none())
}

impl Deployment {
    pub fn new(with_buckets: bool) -> Self {
        Self { buckets: with_buckets.then(ExportedBuckets::default), ..Self::default() }
    }

    /// Tells each kind of input by its content. A file that was `named` must be one of them, and one that was found
    /// in a folder need not.
    pub fn read(&mut self, path: &Path, bytes: &[u8], named: bool) -> Result<(), String> {
        if bytes.starts_with(b"PK\x03\x04") {
            return self.read_export(path, bytes).map_err(|cause| format!("cannot read the zip: {cause}"));
        }
        // Decoding copies the file. One with a byte-order mark, or in UTF-16, is checked after that.
        check_policies(bytes)?;
        let known = match text::decode(bytes) {
            Ok(text) if looks_like_json(&text) => self.read_json_text(path, &text, named)?,
            Ok(text) => self.read_settings(path, &text, named)?,
            Err(cause)
                if named
                    || String::from_utf8_lossy(bytes).to_lowercase().contains("identity_openid")
                    || is_manifest(path) =>
            {
                return Err(cause);
            }
            Err(_) => false,
        };
        if !known && named {
            return Err("it holds neither MinIO's OpenID settings, nor a policy, nor an IAM export".into());
        }
        if !known {
            self.report_skipped(path);
        }
        Ok(())
    }

    /// Returns whether the text is a known input.
    fn read_json_text(&mut self, file: &Path, text: &str, named: bool) -> Result<bool, String> {
        check_size(text.len(), MAX_JSON_BYTES)?;
        check_policies(text.as_bytes())?;
        match json::parse(text.as_bytes()) {
            Ok(value) => Ok(self.read_json(file, None, &value)? || self.read_settings(file, text, named)?),
            // Skipping a broken policy could drop a Deny.
            Err(error) if named || text.to_lowercase().contains("\"statement\"") => {
                Err(format!("not valid JSON: {error}"))
            }
            Err(_) => Ok(false),
        }
    }

    fn report_skipped(&mut self, file: &Path) {
        self.report
            .not_carried_over
            .push(format!("{}: passed over, as it holds no OpenID settings and no policy", file.display()));
    }

    /// Returns whether the text held any settings.
    fn read_settings(&mut self, file: &Path, text: &str, named: bool) -> Result<bool, String> {
        if let Err(cause) = check_size(text.len(), MAX_SETTINGS_BYTES) {
            // A folder may hold a log or a dump that has nothing to do with MinIO.
            return if named || documents::may_hold_settings(text) { Err(cause) } else { Ok(false) };
        }
        let count = |this: &Self| this.settings.count + this.references.len() + this.declared.len();
        let before = count(self);
        if is_manifest(file)
            && let Some((line, cause)) = documents::error_in_values(text)
        {
            let file = file.display();
            self.settings
                .report_not_carried(format!("{file}:{line}: {cause}; its policies, users and buckets were not read"));
        }
        Reader { settings: &mut self.settings, references: &mut self.references, declared: &mut self.declared }
            .read(text)?;
        Ok(before != count(self))
    }

    fn read_export(&mut self, zip: &Path, bytes: &[u8]) -> anyhow::Result<()> {
        let mut archive = zip::ZipArchive::new(Cursor::new(bytes))?;
        for index in 0..archive.len() {
            let mut file = archive.by_index(index)?;
            let Some(path) = file.enclosed_name().filter(|path| !path.starts_with("__MACOSX")) else { continue };
            if let Some(buckets) = &mut self.buckets {
                buckets.read(&path, &mut file)?;
            }
            if !is_manifest(&path) {
                continue;
            }
            let bucket = bucket_folder(&path);
            self.has_bucket_export |= bucket.is_some() || is_bucket_setting(&path);
            if is_bucket_setting(&path) {
                continue;
            }
            let mut content = Vec::new();
            file.take(MAX_JSON_BYTES as u64 + 1).read_to_end(&mut content)?;
            check_size(content.len(), MAX_JSON_BYTES)
                .and_then(|()| check_policies(&content))
                .map_err(|cause| anyhow::anyhow!("{}: {cause}", path.display()))?;
            let path = zip.join(&path);
            if !self.read_json(&path, bucket, &json::parse(&content)?).map_err(anyhow::Error::msg)? {
                self.report_skipped(&path);
            }
        }
        Ok(())
    }

    /// Returns whether the value is a known input. `bucket` is given for a file in a bucket export.
    fn read_json(&mut self, file: &Path, bucket: Option<&str>, value: &Value) -> Result<bool, String> {
        let stem = &*file.file_stem().unwrap_or_default().to_string_lossy();
        let members = || value.as_object().into_iter().flatten();
        let wrapped = [value, value.get("policyInfo").unwrap_or(value)]
            .into_iter()
            .find_map(|info| info.get("PolicyName")?.as_str().zip(info.get("Policy")));
        if let Some((name, policy)) = wrapped {
            self.policies.add(name, policy, file)?;
        } else if buckets::is_bucket_policy(value) {
            match bucket {
                Some(bucket) => self.bucket_policies.add(bucket, value, file)?,
                None => self.with_principals.push(WithPrincipal {
                    file: file.into(),
                    name: stem.into(),
                    document: value.clone(),
                }),
            }
        } else if let Some(bucket) = bucket.filter(|_| is_policy(value) && buckets::statements(value).is_empty()) {
            // That is how `mc` closes a bucket. It is kept, so that no older document opens the bucket again.
            self.bucket_policies.add(bucket, value, file)?;
        } else if is_policy(value) {
            self.policies.add(stem, value, file)?;
        } else if members().any(|(_, policy)| is_policy(policy)) {
            self.has_exported_policies = true;
            members().try_for_each(|(name, policy)| self.policies.add(name, policy, file))?;
        } else if value.get(0).is_some_and(|entry| entry.get("type").is_some_and(|kind| kind == "openid")) {
            let arn =
                |entry: &Value| Some((entry.get("name")?.as_str()?.into(), entry.get("roleARN")?.as_str()?.into()));
            self.listed_arns.extend(json::items(value).iter().filter_map(arn));
        } else {
            return Ok(stem == "policies" || self.iam.read(stem, value)?);
        }
        Ok(true)
    }
}

/// A systemd unit starts with a bracket too.
fn looks_like_json(text: &str) -> bool {
    let text = text.trim_start();
    text.starts_with(['{', '[']) && !text.starts_with("[Service]") && !text.starts_with("[Unit]")
}

/// A bucket export has a folder for each bucket.
fn bucket_folder(path: &Path) -> Option<&str> {
    path.parent().filter(|_| path.ends_with("policy.json"))?.file_name()?.to_str()
}

/// These settings stay with the store, and one of them is XML in spite of its name.
fn is_bucket_setting(path: &Path) -> bool {
    ["quota.json", "bucket-targets.json"].iter().any(|name| path.ends_with(name))
}
