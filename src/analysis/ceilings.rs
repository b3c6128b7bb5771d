//! Changes to how long the credentials of a team's roles may last, and to its rate limits, whether or not it has any roles yet.

use std::collections::BTreeSet;

use super::report::Difference;
use super::settings::Settings;
use super::subject::{Configuration, Subject};
use crate::resources::Kind;
use crate::snapshot::{Delegation, Entry, Inputs};
use crate::text::quote;

fn delegations<'a>(side: &'a Configuration<'_>) -> impl Iterator<Item = (&'a Entry<Delegation>, &'a Delegation)> {
    valid(side.snapshot.inputs.delegations.values().map(|entry| &**entry))
}

fn valid<'a>(
    entries: impl IntoIterator<Item = &'a Entry<Delegation>>,
) -> impl Iterator<Item = (&'a Entry<Delegation>, &'a Delegation)> {
    entries.into_iter().filter_map(|entry| Some((entry, entry.parsed.as_ref().ok()?)))
}

/// Compares the ceilings of the chosen Delegations of one provider. Where a side has none, the boundary shows the
/// change.
fn among(
    [old, new]: [&Configuration<'_>; 2],
    provider: &str,
    scope: &str,
    choose: impl Fn(&Inputs) -> Vec<&Entry<Delegation>>,
) -> Option<Vec<Difference>> {
    let [before, after] = [old, new].map(|side| {
        let chosen: Vec<_> =
            valid(choose(&side.snapshot.inputs)).filter(|(_, each)| each.spec.provider == provider).collect();
        let mut settings = Settings::new(side, Subject::Teams(provider.into()));
        settings.ceilings(chosen.iter().map(|(_, each)| each.ceiling()).collect());
        chosen.iter().for_each(|(_, each)| settings.rate_limits(each.spec.rate_limits));
        Some((settings, chosen.first()?.0.name.clone()))
    });
    let ((before, old_name), (after, new_name)) = before.zip(after)?;
    let mut found = Vec::new();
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
        let scope = format!("under Delegation {}", entry.name);
        let changes = among([old, new], &delegation.spec.provider, &scope, |inputs| {
            Vec::from_iter(inputs.delegations.get(&entry.name).map(|same| &**same))
        });
        found.extend(changes.unwrap_or_default());
    }
    // A namespace may also have moved from one Delegation to another.
    let said: BTreeSet<_> =
        found.iter().map(|each| (each.source.name.clone(), each.source.path.clone(), each.is_loss)).collect();
    let named = delegations(old).chain(delegations(new)).map(|(_, each)| &each.spec);
    let named: BTreeSet<_> =
        named.flat_map(|spec| spec.namespaces.iter().map(move |each| (&spec.provider, each))).collect();
    for (provider, pattern) in named {
        let moved = among([old, new], provider, &format!("in namespace {}", quote(pattern)), |inputs| {
            inputs.delegations_of(pattern)
        });
        found.extend(
            moved
                .into_iter()
                .flatten()
                .filter(|each| !said.contains(&(each.source.name.clone(), each.source.path.clone(), each.is_loss))),
        );
    }
    found
}
