//! A compiled Bucket.

use super::ObjectKind;
use super::entry::{Compile, Meta};
use crate::resources::bucket_settings::{Filter, Lifecycle, Selection, Versioning};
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
        if name.parse::<std::net::Ipv4Addr>().is_ok() {
            return Err(Finding::new("metadata.name", "is the bucket's name, which cannot be an IP address"));
        }
        if NAME_CHARS.contains(&name.len()) {
            return Ok(());
        }
        Err(Finding::new("metadata.name", "is the bucket's name, which needs 3 to 63 characters"))
    }

    fn compile(spec: BucketSpec, meta: &Meta<'_>, warnings: &mut Vec<Finding>) -> Result<Self, Finding> {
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
        warnings.extend(spec.lifecycle.iter().flat_map(lint_filters));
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

/// S3 takes an empty prefix for the whole bucket, and an unset variable of a template leaves just that.
fn lint_filters(lifecycle: &Lifecycle) -> impl Iterator<Item = Finding> {
    lifecycle.rules.iter().enumerate().filter_map(|(index, rule)| {
        let expires =
            rule.expiration.as_ref().is_some_and(|expiration| expiration.days.is_some() || expiration.date.is_some());
        let has_filter =
            rule.prefix.is_some() || rule.filter.as_ref().is_some_and(|filter| *filter != Filter::default());
        (expires && has_filter && rule.selection() == Selection::default()).then(|| {
            Finding::new(
                format!("lifecycle.Rules[{index}]"),
                "its filter is empty, so every object in the bucket expires",
            )
            .help("if that is meant, write Filter: {}")
        })
    })
}
