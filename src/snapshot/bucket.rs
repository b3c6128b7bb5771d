//! A compiled Bucket.

use super::ObjectKind;
use super::entry::{Compile, Meta};
use crate::resources::bucket_settings::{Filter, Lifecycle, Selection, Versioning};
use crate::resources::{BucketSpec, Kind, MoveSpec, is_valid_name};
use crate::s3::settings::{Setting, SettingKind};
use crate::text::{Finding, quote};

/// S3's rules for a bucket's name set these limits.
pub(super) const NAME_CHARS: std::ops::RangeInclusive<usize> = 3..=63;
const LONGEST_PAUSE: std::time::Duration = std::time::Duration::from_mins(5);
const LOWEST_RATE: u64 = 64 << 10;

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
        spec.moving.iter().try_for_each(|moving| check_move(moving, meta))?;
        let settings = Setting::managed_by(&spec);
        settings.iter().try_for_each(Setting::check)?;
        warnings.extend(spec.lifecycle.iter().flat_map(lint_filters));
        Ok(Self { spec, settings })
    }

    fn dependencies(&self) -> Vec<(ObjectKind, &str)> {
        let target = self.spec.moving.as_ref().map(|moving| moving.to.as_str());
        [self.spec.store()].into_iter().chain(target).map(|store| (ObjectKind::Resource(Kind::Store), store)).collect()
    }
}

impl Bucket {
    pub fn setting(&self, kind: SettingKind) -> Option<&Setting> {
        self.settings.iter().find(|setting| setting.kind() == kind)
    }
}

/// `to` may equal `store`, as it does once the admin has caught up with a finished move.
fn check_move(moving: &MoveSpec, meta: &Meta<'_>) -> Result<(), Finding> {
    if meta.team.is_some() {
        return Err(Finding::new("move", "a team's Bucket cannot have it").help("ask an admin to move the bucket"));
    }
    if !is_valid_name(&moving.to) {
        return Err(Finding::new("move.to", format!("{} cannot be a Store's name", quote(&moving.to))));
    }
    if moving.max_pause() > LONGEST_PAUSE {
        return Err(Finding::new("move.maxPause", "passes the limit of 5m"));
    }
    if moving.bytes_per_second.is_some_and(|rate| rate.0 < LOWEST_RATE) {
        return Err(Finding::new("move.bytesPerSecond", "must be at least 64Ki, or stores drop the uploads"));
    }
    Ok(())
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
