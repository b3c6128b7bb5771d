//! Each bucket of a bucket export becomes a Bucket, with its versioning, lifecycle and lock.

use std::collections::BTreeMap;
use std::io::Read;
use std::path::Path;

use serde_json::{Map, Value};

use super::limits::{MAX_SETTINGS_BYTES, check_size};
use super::report::Report;
use super::resource::resource;
use crate::resources::{Kind, is_valid_name};
use crate::s3::settings::{Setting, SettingKind};
use crate::text::quote;
use crate::text::xml::Element;

const CARRIED: [(&str, SettingKind); 3] = [
    ("versioning.xml", SettingKind::Versioning),
    ("object-lock.xml", SettingKind::ObjectLock),
    ("lifecycle.xml", SettingKind::Lifecycle),
];
/// A bucket that has none of those settings is known by one of these files.
const OTHER_FILES: [&str; 4] = ["notification.xml", "quota.json", "bucket-targets.json", "policy.json"];

/// Each bucket's settings are under its name. One that a Bucket cannot hold is there as the reason.
#[derive(Default)]
pub struct ExportedBuckets(BTreeMap<String, BTreeMap<SettingKind, Result<Setting, String>>>);

impl ExportedBuckets {
    /// Notes one file of an export. Only a setting's content is read.
    pub fn read(&mut self, path: &Path, content: impl Read) -> anyhow::Result<()> {
        let kind = CARRIED.into_iter().find(|(name, _)| path.ends_with(name)).map(|(_, kind)| kind);
        let is_known = kind.is_some() || OTHER_FILES.iter().any(|name| path.ends_with(name));
        let Some(bucket) = path.parent().and_then(Path::file_name).filter(|_| is_known) else { return Ok(()) };
        let settings = self.0.entry(bucket.to_string_lossy().into()).or_default();
        let Some(kind) = kind else { return Ok(()) };
        let mut bytes = Vec::new();
        content.take(MAX_SETTINGS_BYTES as u64 + 1).read_to_end(&mut bytes)?;
        let document = check_size(bytes.len(), MAX_SETTINGS_BYTES).and_then(|()| Element::parse(&bytes));
        let setting = document.and_then(|document| carried(kind, &document));
        let is_disputed = settings.get(&kind).is_some_and(|earlier| *earlier != setting);
        settings.insert(kind, if is_disputed { Err("two exports differ in it".into()) } else { setting });
        Ok(())
    }

    /// A setting that cannot be carried whole is left out, and so left alone. With only some of its rules, the Bucket
    /// would remove the others from MinIO.
    pub fn manifests(&self, report: &mut Report) -> Result<Vec<Value>, String> {
        if self.0.is_empty() {
            return Err(
                "--buckets needs the zip that `mc admin cluster bucket export` writes, and none was given".into()
            );
        }
        let mut manifests = Vec::new();
        for (bucket, settings) in &self.0 {
            let label = format!("bucket {}", quote(bucket));
            if !is_valid_name(bucket) {
                report
                    .not_carried_over
                    .push(format!("{label}: no Bucket can have this name; the default store serves it"));
                continue;
            }
            let mut spec = Map::new();
            for (kind, setting) in settings {
                match setting {
                    Ok(setting) if *setting == Setting::unset(*kind) => {}
                    Ok(setting) => drop(spec.insert(kind.field().into(), setting.to_json())),
                    Err(cause) => {
                        let field = kind.field();
                        report
                            .not_carried_over
                            .push(format!("{label}: its Bucket leaves {field} as it is in MinIO: {cause}"));
                    }
                }
            }
            manifests.push(resource(Kind::Bucket, bucket, spec.into()));
        }
        report.to_do.push(
            "the Buckets name no store, so they adopt the buckets of the default one; callers can then no longer delete \
             those buckets, or change the settings that their Buckets have"
                .into(),
        );
        Ok(manifests)
    }
}

fn carried(kind: SettingKind, document: &Element) -> Result<Setting, String> {
    let setting =
        Setting::read(kind, document).map_err(|error| format!("{} {}", error.path, error.message).trim().to_owned())?;
    if setting != Setting::unset(kind) {
        setting.check().map_err(|error| error.to_string())?;
    }
    Ok(setting)
}
