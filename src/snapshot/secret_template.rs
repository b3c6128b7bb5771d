//! The entries of a WorkloadKey's Secret. A template is text and placeholders, and has no logic.

use std::collections::BTreeMap;

use crate::text::{Finding, member, quote};

const MAX_BYTES: usize = 16 << 10;
const MAX_NAME_BYTES: usize = 253;

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Placeholder {
    AccessKeyId,
    SecretAccessKey,
    Endpoint,
    Host,
    Region,
}

const PLACEHOLDERS: [(&str, Placeholder); 5] = [
    ("accessKeyId", Placeholder::AccessKeyId),
    ("secretAccessKey", Placeholder::SecretAccessKey),
    ("endpoint", Placeholder::Endpoint),
    ("host", Placeholder::Host),
    ("region", Placeholder::Region),
];

#[derive(Debug, PartialEq)]
enum Piece {
    Text(String),
    Value(Placeholder),
}

#[derive(Debug)]
pub struct SecretTemplate(BTreeMap<String, Vec<Piece>>);

impl SecretTemplate {
    /// Makes the entries that `envFrom` turns into the variables of the AWS SDKs.
    pub fn usual(has_endpoint: bool) -> Self {
        let entries = [
            ("AWS_ACCESS_KEY_ID", Placeholder::AccessKeyId),
            ("AWS_SECRET_ACCESS_KEY", Placeholder::SecretAccessKey),
            ("AWS_ENDPOINT_URL", Placeholder::Endpoint),
            ("AWS_REGION", Placeholder::Region),
        ];
        let wanted = entries.into_iter().filter(|(_, value)| has_endpoint || *value != Placeholder::Endpoint);
        Self(wanted.map(|(name, value)| (name.into(), vec![Piece::Value(value)])).collect())
    }

    pub fn parse(entries: &BTreeMap<String, String>) -> Result<Self, Finding> {
        if entries.is_empty() {
            return Err(Finding::new("template", "has no entry").help("remove it, to get the usual ones"));
        }
        if entries.iter().map(|(name, text)| name.len() + text.len()).sum::<usize>() > MAX_BYTES {
            return Err(Finding::new("template", "passes the limit of 16 KiB"));
        }
        let entry = |(name, text): (&String, &String)| {
            let pieces = check_name(name).and_then(|()| pieces(text));
            Ok((name.clone(), pieces.map_err(|finding| finding.under(&member("template", name)))?))
        };
        entries.iter().map(entry).collect::<Result<_, _>>().map(Self)
    }

    pub fn has(&self, placeholder: Placeholder) -> bool {
        self.0.values().flatten().any(|piece| *piece == Piece::Value(placeholder))
    }

    /// Gives `None` if a placeholder has no value.
    pub fn fill<'a>(&'a self, value: impl Fn(Placeholder) -> Option<&'a str>) -> Option<BTreeMap<String, String>> {
        let text = |piece: &'a Piece| match piece {
            Piece::Text(text) => Some(text.as_str()),
            Piece::Value(placeholder) => value(*placeholder),
        };
        self.0
            .iter()
            .map(|(name, pieces)| Some((name.clone(), pieces.iter().map(text).collect::<Option<_>>()?)))
            .collect()
    }
}

/// Kubernetes takes these names for a Secret's entries, since each may become a file.
fn check_name(name: &str) -> Result<(), Finding> {
    let is_plain = name.bytes().all(|byte| byte.is_ascii_alphanumeric() || b"-_.".contains(&byte));
    if is_plain && (1..=MAX_NAME_BYTES).contains(&name.len()) && name != "." && !name.starts_with("..") {
        return Ok(());
    }
    Err(Finding::new("", "is no name for a Secret's entry").help("use letters, digits, -, _ and ."))
}

fn pieces(mut text: &str) -> Result<Vec<Piece>, Finding> {
    let mut pieces = Vec::new();
    while let Some((before, rest)) = text.split_once("{{") {
        // In `{{{region}}}` the outer braces are text.
        let inner = rest.trim_start_matches('{');
        pieces.push(Piece::Text(format!("{before}{}", "{".repeat(rest.len() - inner.len()))));
        let (name, after) = inner.split_once("}}").ok_or_else(|| Finding::new("", "has a {{ with no }}"))?;
        pieces.push(Piece::Value(placeholder(name.trim())?));
        text = after;
    }
    pieces.push(Piece::Text(text.into()));
    Ok(pieces)
}

fn placeholder(name: &str) -> Result<Placeholder, Finding> {
    let names = PLACEHOLDERS.map(|(name, _)| name);
    let found = PLACEHOLDERS.into_iter().find(|(known, _)| *known == name);
    found.map(|(_, placeholder)| placeholder).ok_or_else(|| {
        Finding::new("", format!("there is no placeholder {}", quote(name)))
            .help(format!("there are {}", names.join(", ")))
            .suggest(name, names)
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    fn fill(name: &str, text: &str) -> Result<String, String> {
        let template =
            SecretTemplate::parse(&[(name.into(), text.into())].into()).map_err(|error| error.to_string())?;
        let value = |placeholder| Some(if placeholder == Placeholder::Region { "{{host}}" } else { "V" });
        Ok(template.fill(value).unwrap()[name].clone())
    }

    #[test]
    fn placeholders_are_filled_once_and_all_else_is_text() {
        for (text, filled) in [
            ("id={{accessKeyId}}\r\n{{ secretAccessKey }}", "id=V\r\nV"),
            (r#"{"a":{"b":"{{host}}"}}"#, r#"{"a":{"b":"V"}}"#),
            ("{{{host}}}", "{V}"),
            ("{{region}}", "{{host}}"),
            ("", ""),
        ] {
            assert_eq!(fill("a.json", text).as_deref(), Ok(filled));
        }
    }

    #[test]
    fn a_mistake_is_refused_by_name() {
        for (name, text, message) in [
            (
                "a",
                "{{accessKeyID}}",
                "template.a: there is no placeholder \"accessKeyID\"; did you mean \"accessKeyId\"",
            ),
            ("a", "{{ .host | upper }}", "there is no placeholder \".host | upper\""),
            ("a", "{{host}", "has a {{ with no }}"),
            ("../a", "", "no name for a Secret's entry"),
            ("a", &"x".repeat(MAX_BYTES), "16 KiB"),
        ] {
            let error = fill(name, text).unwrap_err();
            assert!(error.contains(message), "{error}");
        }
    }
}
