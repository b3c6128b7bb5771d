//! Changes to how long the credentials of a team's roles may last, whether or not it has any roles yet.

use std::collections::BTreeSet;

use super::report::Difference;
use super::settings::Settings;
use super::subject::{Configuration, Subject};
use crate::resources::Kind;
use crate::snapshot::{Delegation, Entry};
use crate::text::quote;

fn delegations<'a>(side: &'a Configuration<'_>) -> impl Iterator<Item = (&'a Entry<Delegation>, &'a Delegation)> {
    side.snapshot.inputs.delegations.values().filter_map(|entry| Some((&**entry, entry.parsed.as_ref().ok()?)))
}

/// Among the chosen Delegations of one provider. Where a side has none, the boundary shows the change.
fn among(
    [old, new]: [&Configuration<'_>; 2],
    provider: &str,
    scope: &str,
    is_chosen: impl Fn(&Entry<Delegation>) -> bool,
) -> Option<Vec<Difference>> {
    let [before, after] = [old, new].map(|side| {
        let chosen: Vec<_> =
            delegations(side).filter(|(entry, each)| each.spec.provider == provider && is_chosen(entry)).collect();
        let mut settings = Settings::new(side, Subject::Teams(provider.into()));
        settings.ceilings(chosen.iter().map(|(_, each)| each.ceiling()).collect());
        Some((settings, chosen.first()?.0.name.clone()))
    });
    let (((before, old_name), (after, new_name)), mut found) = (before.zip(after)?, Vec::new());
    after.since(&before, &mut found);
    for each in &mut found {
        let (side, name) = if each.source.is_new { (new, &new_name) } else { (old, &old_name) };
        each.source = side.source(Kind::Delegation, name, &*each.source.path);
        each.who = format!("{}, {scope}", each.who);
    }
    Some(found)
}

pub fn differences(old: &Configuration<'_>, new: &Configuration<'_>) -> Vec<Difference> {
    let mut found = Vec::new();
    for (entry, delegation) in delegations(new) {
        let (scope, is_same) = (format!("under Delegation {}", entry.name), |each: &Entry<_>| each.name == entry.name);
        found.extend(among([old, new], &delegation.spec.provider, &scope, is_same).unwrap_or_default());
    }
    // A namespace may also have moved from one Delegation to another.
    let said: BTreeSet<_> =
        found.iter().map(|each| (each.source.name.clone(), each.source.path.clone(), each.is_loss)).collect();
    let named = delegations(old).chain(delegations(new)).map(|(_, each)| &each.spec);
    let named: BTreeSet<_> =
        named.flat_map(|spec| spec.namespaces.iter().map(move |each| (&spec.provider, each))).collect();
    for (provider, pattern) in named {
        let moved =
            among([old, new], provider, &format!("in namespace {}", quote(pattern)), |entry| entry.names(pattern));
        found.extend(
            moved
                .into_iter()
                .flatten()
                .filter(|each| !said.contains(&(each.source.name.clone(), each.source.path.clone(), each.is_loss))),
        );
    }
    found
}
