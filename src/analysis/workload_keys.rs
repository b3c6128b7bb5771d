//! Changes to which identities have a key pair in a Secret, and to how long each pair lasts.

use std::collections::BTreeSet;

use super::report::Difference;
use super::settings::Settings;
use super::subject::{Configuration, Subject};
use crate::resources::WorkloadKeySpec;
use crate::text::quote;
use crate::text::time::DurationText;

// These are read as the compiled `WorkloadKey`. The form of the Secret gives no access.
const _: fn(WorkloadKeySpec) = |WorkloadKeySpec {
                                    role: _,
                                    service_account: _,
                                    secret_name: _,
                                    rotate_every: _,
                                    overlap: _,
                                    secret_metadata: _,
                                    template: _,
                                }| ();

pub fn differences(old: &Configuration<'_>, new: &Configuration<'_>) -> Vec<Difference> {
    let mut found = Vec::new();
    let names: BTreeSet<_> = [old, new].iter().flat_map(|side| side.snapshot.inputs.workload_keys.keys()).collect();
    for name in names {
        let is_on_both_sides = [old, new].iter().all(|side| side.snapshot.workload_key(name).is_some());
        let [before, after] = [old, new].map(|side| of_key(side, name, is_on_both_sides));
        after.since(&before, &mut found);
    }
    found
}

/// A key that comes or goes is one difference, so its details count only if it stays.
fn of_key<'a>(side: &'a Configuration<'a>, name: &str, with_details: bool) -> Settings<'a> {
    let mut settings = Settings::new(side, Subject::WorkloadKey(name.into()));
    let Some(key) = side.snapshot.workload_key(name) else { return settings };
    let words = format!("holds role {} as service account {}", quote(&key.role), quote(&key.service_account));
    settings.opens(words, "spec.role");
    if with_details {
        settings.opens(format!("puts its pair in Secret {}", quote(&key.secret_name)), "spec.secretName");
        let (seconds, words) = match key.rotate_every {
            Some(period) => (period.as_secs(), format!("rotates every {}", DurationText(period))),
            None => (i64::MAX, "never rotates by itself".into()),
        };
        settings.measure("period".into(), true, seconds, words, "spec.rotateEvery");
        let words = format!("lets a replaced pair work for {}", DurationText(key.overlap));
        settings.measure("overlap".into(), true, key.overlap.as_secs(), words, "spec.overlap");
    }
    settings
}
