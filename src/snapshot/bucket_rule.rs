//! Checking the `buckets` of a Delegation.

use super::trust::NAMESPACE_VARIABLE;
use crate::policy::Pattern;
use crate::resources::TeamBuckets;
use crate::text::{Finding, quote};

/// It also warns of a pattern by which one team covers another's names.
pub(super) fn check_rule(
    rule: &TeamBuckets,
    namespaces: &[String],
    warnings: &mut Vec<Finding>,
) -> Result<(), Finding> {
    let stores: Vec<String> = rule.stores().into_iter().map(String::from).collect();
    for (field, texts) in [("buckets.names", &rule.names), ("buckets.stores", &stores)] {
        if !(1..=100).contains(&texts.len()) {
            return Err(Finding::new(field, "needs 1 to 100 items"));
        }
        if let Some(index) = texts.iter().position(String::is_empty) {
            return Err(Finding::blank(format!("{field}[{index}]")));
        }
    }
    if !(1..=200).contains(&rule.max()) {
        return Err(Finding::new("buckets.max", "must be from 1 to 200"));
    }
    for (index, pattern) in rule.names.iter().enumerate() {
        let path = format!("buckets.names[{index}]");
        let is_in_name = |byte: u8| byte.is_ascii_lowercase() || byte.is_ascii_digit() || b".-*?".contains(&byte);
        if !pattern.replace(NAMESPACE_VARIABLE, "").bytes().all(is_in_name) {
            let help = format!("use lower-case letters, digits, dots, hyphens, *, ? and {NAMESPACE_VARIABLE}");
            return Err(Finding::new(path, format!("{} can match no bucket's name", quote(pattern))).help(help));
        }
        if let Some((team, other, name)) = overlap(pattern, &rule.names, namespaces) {
            let message = format!("by this, namespace {team} could declare {name}, which is a name of {other} too");
            let help =
                format!("put a dot after the namespace, as in \"{NAMESPACE_VARIABLE}.*\", since no namespace has one");
            warnings.push(Finding::new(path, message).help(help));
        }
    }
    Ok(())
}

/// Looks for two of the Delegation's namespaces and a name that both could declare, the first by `pattern`.
fn overlap(pattern: &str, patterns: &[String], namespaces: &[String]) -> Option<(String, String, String)> {
    const FILLINGS: [&str; 5] = ["a", "b", "ab", "a-x", "x-a"];
    const MAX_NAMESPACES: usize = 20;
    let filled =
        |text: &str, filling: &str| text.replace('*', filling).replace('?', filling.get(..1).unwrap_or_default());
    let teams = namespaces.iter().flat_map(|each| FILLINGS.map(|filling| filled(each, filling)));
    let mut teams: Vec<String> = teams.collect();
    teams.dedup();
    teams.truncate(MAX_NAMESPACES);
    for team in &teams {
        let own = Pattern::glob(&pattern.replace(NAMESPACE_VARIABLE, team));
        for other in teams.iter().filter(|other| *other != team) {
            let mut names = patterns.iter().map(|each| filled(&each.replace(NAMESPACE_VARIABLE, other), "data"));
            if let Some(name) = names.find(|name| own.matches_text(name)) {
                return Some((team.clone(), other.clone(), name));
            }
        }
    }
    None
}
