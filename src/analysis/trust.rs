//! Trust rules, grants and revocations, as formulas and in words.

use super::accounts;
use super::dimension::Dimension;
use super::formula::Formula;
use super::glob::{Glob, Set, Token, Variable};
use crate::claims::SERVICE_ACCOUNT;
use crate::policy::{Part, Pattern};
use crate::resources::{ClaimPatterns, ServiceAccount, TrustRule};
use crate::snapshot::{NAMESPACE_VARIABLE, Provider};
use crate::text::{json, quote};

/// The `aws:username` of a caller with a token is a SHA-256 in base64url.
const USER_HASH_CHARS: usize = 43;

/// The author of a rule, which decides whether its patterns can name the team's namespace.
#[derive(Clone, Copy, PartialEq)]
pub enum Written {
    AsItStands,
    ForTeams,
}

/// Converts a pattern that has no variables.
pub fn of_pattern(pattern: &Pattern, set: Set) -> Glob {
    let tokens = pattern.parts.iter().flat_map(|part| match part {
        Part::Text(text) => Glob::literal(text).0,
        Part::AnyChar => vec![Token::One(set)],
        Part::Star | Part::Variable(_) => vec![Token::Star(set)],
    });
    Glob(tokens.collect())
}

pub fn glob(text: &str, set: Set, written: Written) -> Glob {
    let pieces: Vec<&str> =
        if written == Written::ForTeams { text.split(NAMESPACE_VARIABLE).collect() } else { vec![text] };
    let tokens = |piece: &&str| of_pattern(&Pattern::glob(piece), set).0;
    let namespace = Variable { dimension: Dimension::role_namespace(), default: None, any_case: false };
    Glob(pieces.iter().map(tokens).collect::<Vec<_>>().join(&Token::Variable(Box::new(namespace))))
}

fn patterns(patterns: &ClaimPatterns) -> impl Iterator<Item = (&String, String)> {
    patterns.0.iter().map(|(claim, pattern)| (claim, json::scalar(pattern).unwrap_or_default().into_owned()))
}

pub fn claims(given: &ClaimPatterns, written: Written) -> Formula {
    Formula::all(
        patterns(given)
            .map(|(claim, text)| Formula::matches(Dimension::Claim(claim.clone()), [glob(&text, Set::All, written)])),
    )
}

/// Describes the patterns in words that follow "anyone".
pub fn claims_in_words(given: &ClaimPatterns) -> String {
    let each = patterns(given).map(|(claim, text)| match claim.as_str() {
        "groups" => format!("in group {}", quote(&text)),
        _ => format!("with {claim} {}", quote(&text)),
    });
    each.collect::<Vec<_>>().join(" and ")
}

/// Returns the rule as a formula, and whom it admits in words.
pub fn rule(rule: &TrustRule, provider: &str, written: Written) -> (Formula, String) {
    // A valid rule has exactly one of the three, so `anyone` is what is left.
    let TrustRule { service_account, claims: patterns, anyone: _ } = rule;
    match (service_account, patterns) {
        (Some(ServiceAccount { namespace, name }), _) => {
            let namespace = namespace.as_deref().unwrap_or(NAMESPACE_VARIABLE);
            let subject = Glob::literal(SERVICE_ACCOUNT)
                .then(glob(namespace, Set::NoColon, written))
                .then(Glob::literal(":"))
                .then(glob(name, Set::All, written));
            let words = format!("service account {}", quote(&format!("{namespace}/{name}")));
            (Formula::matches(Dimension::subject(), [subject]), words)
        }
        (_, Some(given)) => (claims(given, written), format!("anyone {}", claims_in_words(given))),
        _ => (Formula::Is(true), format!("anyone from {provider}")),
    }
}

/// Makes the formula for what holds for every token that the provider takes, as far as `formula` could tell.
pub fn vouched_for(provider: &Provider, formula: &Formula) -> Formula {
    let spec = &provider.spec;
    let blocked =
        spec.revocations.iter().filter(|revocation| revocation.issued_before.is_none()).filter_map(|revocation| {
            let subject = revocation.subject.as_deref().map(|text| glob(text, Set::All, Written::AsItStands));
            // Leaving one out can only make more tokens seem possible.
            if spec.kubernetes.is_some() && subject.as_ref().is_some_and(|subject| accounts::split(subject).is_none()) {
                return None;
            }
            let subject = subject.map(|subject| Formula::matches(Dimension::subject(), [subject]));
            Some(Formula::all(
                subject.into_iter().chain(revocation.claims.iter().map(|given| claims(given, Written::AsItStands))),
            ))
        });
    let unblocked = !Formula::any(blocked);
    let asked = [formula.dimensions(), unblocked.dimensions()].concat();
    let issuers = spec
        .issuer
        .as_ref()
        .map(|issuer| [issuer].into_iter().chain(&spec.extra_issuers).map(|text| Glob::literal(text)).collect());
    let fixed: [(&str, Option<Vec<Glob>>); 3] = [
        ("sub", Some(vec![Glob::not_empty(Set::All)])),
        ("iss", issuers),
        (spec.audience_claim(), Some(spec.audiences.iter().map(|text| Glob::literal(text)).collect())),
    ];
    let fixed = fixed.into_iter().filter_map(|(claim, globs)| {
        let dimension = Dimension::Claim(claim.into());
        asked.contains(&&dimension).then_some(Formula::matches(dimension, globs?))
    });
    let username = Dimension::Key("aws:username".into());
    let hash = Glob(vec![Token::One(Set::Base64Url); USER_HASH_CHARS]);
    let is_hash = asked.contains(&&username).then(|| Formula::matches(username, [hash]));
    Formula::all(fixed.chain(is_hash).collect::<Vec<_>>().into_iter().chain([unblocked]))
}
