//! JSON is read strictly: deep nesting is refused, and so is a duplicate member, or the last of two `Effect`s would
//! quietly win. RFC 8259, section 4, leaves duplicates to the reader.

use std::borrow::Cow;
use std::collections::HashMap;
use std::fmt;

use serde::de::{self, DeserializeOwned, DeserializeSeed, MapAccess, SeqAccess, Visitor};
use serde_json::value::RawValue;
use serde_json::{Map, Value};

use super::{Finding, MAX_DEPTH, member, quote};

pub fn parse(bytes: &[u8]) -> Result<Value, serde_json::Error> {
    let mut reader = serde_json::Deserializer::from_slice(bytes.strip_prefix(b"\xef\xbb\xbf").unwrap_or(bytes));
    let value = Strict { depth: 0 }.deserialize(&mut reader)?;
    reader.end()?;
    Ok(value)
}

/// Looks a member up. Among a few, comparing names is faster than hashing this one.
pub fn find<'a>(object: &'a Map<String, Value>, name: &str) -> Option<&'a Value> {
    if object.len() > 24 {
        return object.get(name);
    }
    object.iter().find(|(given, _)| *given == name).map(|(_, value)| value)
}

/// Returns a string, a number or a boolean as text.
pub fn scalar(value: &Value) -> Option<Cow<'_, str>> {
    match value {
        Value::String(text) => Some(Cow::Borrowed(text)),
        Value::Bool(yes) => Some(Cow::Borrowed(if *yes { "true" } else { "false" })),
        Value::Number(number) => Some(Cow::Owned(number.to_string())),
        _ => None,
    }
}

/// Reads `{"version": N, FIELD: ...}`. The version comes first, so that a later release's format is not taken for damage.
pub fn read_versioned<T: DeserializeOwned>(bytes: &[u8], version: u64, field: &str) -> Result<T, String> {
    let damaged = |error| format!("it is damaged: {error}");
    let fields: HashMap<String, &RawValue> = serde_json::from_slice(bytes).map_err(damaged)?;
    let text_of = |name| fields.get(name).map_or("null", |value| value.get());
    match serde_json::from_str::<u64>(text_of("version")).map_err(damaged)? {
        found if found == version => serde_json::from_str(text_of(field)).map_err(damaged),
        other => Err(format!("it has version {other}, which a later release wrote")),
    }
}

/// Returns the items of a list. Any other value counts as a list of one, as it does in IAM.
pub fn items(value: &Value) -> &[Value] {
    value.as_array().map_or(std::slice::from_ref(value), Vec::as_slice)
}

/// Looks a member up in any letter case, as programs written in Go do, such as MinIO and Kustomize.
pub fn get_any_case<'a>(object: &'a Value, name: &str) -> Option<&'a Value> {
    object.as_object()?.iter().find(|(given, _)| given.eq_ignore_ascii_case(name)).map(|(_, value)| value)
}

/// Returns the string at a JSON pointer (RFC 6901), or an empty one.
pub fn text_at<'a>(value: &'a Value, pointer: &str) -> &'a str {
    value.pointer(pointer).and_then(Value::as_str).unwrap_or_default()
}

pub fn too_deep(value: &Value) -> bool {
    fn exceeds(value: &Value, levels: usize) -> bool {
        match value {
            Value::Array(items) => levels == 0 || items.iter().any(|item| exceeds(item, levels - 1)),
            Value::Object(members) => levels == 0 || members.values().any(|item| exceeds(item, levels - 1)),
            _ => false,
        }
    }
    exceeds(value, MAX_DEPTH)
}

pub fn depth_message() -> String {
    format!("nested deeper than the limit of {MAX_DEPTH} levels")
}

/// Deserializes `value`, naming the field at fault.
pub fn typed<T: DeserializeOwned>(value: &Value) -> Result<T, Finding> {
    serde_path_to_error::deserialize(value).map_err(|error| {
        let path = error.path().to_string();
        let path = path.trim_matches('.');
        let message = error.inner().to_string();
        // serde_json keeps only the text of this error. It has the name at fault in backquotes, then those expected.
        let mut names = message.split('`').skip(1).step_by(2);
        match names.next() {
            Some(name) if message.starts_with("unknown field") => {
                let known: Vec<&str> = names.collect();
                Finding::new(path, format!("unknown field {}", quote(name)))
                    .help(format!("the fields here are: {}", known.join(", ")))
                    .suggest(name, known)
            }
            Some(name) if message.starts_with("missing field") => Finding::new(member(path, name), "is required"),
            _ => Finding::new(path, &message),
        }
    })
}

#[derive(Clone, Copy)]
struct Strict {
    depth: usize,
}

impl Strict {
    fn deeper<E: de::Error>(self) -> Result<Self, E> {
        if self.depth == MAX_DEPTH { Err(E::custom(depth_message())) } else { Ok(Self { depth: self.depth + 1 }) }
    }
}

impl<'de> DeserializeSeed<'de> for Strict {
    type Value = Value;

    fn deserialize<D: de::Deserializer<'de>>(self, reader: D) -> Result<Value, D::Error> {
        reader.deserialize_any(self)
    }
}

macro_rules! scalars {
    ($($method:ident: $kind:ty),*) => {
        $(fn $method<E>(self, value: $kind) -> Result<Value, E> { Ok(value.into()) })*
    };
}

impl<'de> Visitor<'de> for Strict {
    type Value = Value;

    scalars!(visit_bool: bool, visit_i64: i64, visit_u64: u64, visit_f64: f64, visit_str: &str);

    fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("JSON")
    }

    fn visit_unit<E>(self) -> Result<Value, E> {
        Ok(Value::Null)
    }

    fn visit_seq<A: SeqAccess<'de>>(self, mut list: A) -> Result<Value, A::Error> {
        let inner = self.deeper()?;
        let mut items = Vec::new();
        while let Some(item) = list.next_element_seed(inner)? {
            items.push(item);
        }
        Ok(Value::Array(items))
    }

    fn visit_map<A: MapAccess<'de>>(self, mut object: A) -> Result<Value, A::Error> {
        let inner = self.deeper()?;
        let mut members = Map::new();
        while let Some(name) = object.next_key::<String>()? {
            match members.entry(name) {
                serde_json::map::Entry::Vacant(slot) => slot.insert(object.next_value_seed(inner)?),
                serde_json::map::Entry::Occupied(first) => {
                    return Err(de::Error::custom(format!("duplicate key {}", quote(first.key()))));
                }
            };
        }
        Ok(Value::Object(members))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_duplicate_member_is_an_error() {
        let error = parse(b"{\"a\": 1,\n\"a\": 2}").unwrap_err();
        assert!(error.to_string().contains("duplicate key \"a\" at line 2"), "{error}");
    }

    #[test]
    fn nesting_stops_at_the_limit() {
        let nested = |levels: usize| "[".repeat(levels) + &"]".repeat(levels);
        assert!(!too_deep(&parse(nested(64).as_bytes()).unwrap()));
        assert!(too_deep(&serde_json::from_str(&nested(65)).unwrap()));
        for levels in [65, 100_000] {
            assert!(parse(nested(levels).as_bytes()).unwrap_err().to_string().contains("64 levels"));
        }
    }
}
