//! A compiled Bucket.

use super::ObjectKind;
use super::entry::{Compile, Meta};
use crate::resources::bucket_settings::Versioning;
use crate::resources::{BucketSpec, Kind, is_valid_name};
use crate::s3::settings::{Setting, SettingKind};
use crate::text::{Finding, quote};

/// S3's rules for a bucket's name set these limits.
const NAME_CHARS: std::ops::RangeInclusive<usize> = 3..=63;

#[derive(Debug)]
pub struct Bucket {
    pub spec: BucketSpec,
    /// It manages these settings, in this order.
    pub settings: Vec<Setting>,
}

impl Compile for Bucket {
    type Spec = BucketSpec;

    fn check_name(name: &str) -> Result<(), Finding> {
        if NAME_CHARS.contains(&name.len()) {
            return Ok(());
        }
        Err(Finding::new("metadata.name", "is the bucket's name, which needs 3 to 63 characters"))
    }

    fn compile(spec: BucketSpec, meta: &Meta<'_>, _: &mut Vec<Finding>) -> Result<Self, Finding> {
        if !is_valid_name(spec.store()) {
            return Err(Finding::new("store", format!("{} cannot be a Store's name", quote(spec.store()))));
        }
        if spec.object_lock.is_some() && meta.team.is_some() {
            return Err(Finding::new("objectLock", "a team's Bucket cannot have it").help("ask an admin for one"));
        }
        if spec.object_lock.is_some() && spec.versioning == Some(Versioning::Suspended) {
            return Err(Finding::new("versioning", "a bucket with objectLock must keep versions"));
        }
        let settings = Setting::managed_by(&spec);
        settings.iter().try_for_each(Setting::check)?;
        Ok(Self { spec, settings })
    }

    fn dependencies(&self) -> Vec<(ObjectKind, &str)> {
        vec![(ObjectKind::Resource(Kind::Store), self.spec.store())]
    }
}

impl Bucket {
    pub fn setting(&self, kind: SettingKind) -> Option<&Setting> {
        self.settings.iter().find(|setting| setting.kind() == kind)
    }
}
