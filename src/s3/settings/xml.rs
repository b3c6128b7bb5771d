//! S3's JSON for a setting is its XML with typed values, and with a plural name for each element that repeats.

use serde_json::{Map, Value};

use crate::text::json;
use crate::text::xml::Element;

/// Each list has its parent's name, and its own in XML and in JSON.
const LISTS: [(&str, &str, &str); 9] = [
    ("LifecycleConfiguration", "Rule", "Rules"),
    ("Rule", "Transition", "Transitions"),
    ("Rule", "NoncurrentVersionTransition", "NoncurrentVersionTransitions"),
    ("And", "Tag", "Tags"),
    ("CORSConfiguration", "CORSRule", "CORSRules"),
    ("CORSRule", "AllowedHeader", "AllowedHeaders"),
    ("CORSRule", "AllowedMethod", "AllowedMethods"),
    ("CORSRule", "AllowedOrigin", "AllowedOrigins"),
    ("CORSRule", "ExposeHeader", "ExposeHeaders"),
];
/// These elements hold text, even where it looks like a number or a flag. So do the items of a CORS rule's lists.
const TEXTS: [&str; 5] = ["ID", "Prefix", "Key", "Value", "StorageClass"];

pub fn from_json(name: &str, value: &Value) -> Element {
    let Value::Object(members) = value else { return Element::leaf(name, json::scalar(value).unwrap_or_default()) };
    let children = members.iter().flat_map(|(member, value)| {
        let singular = LISTS.iter().find(|(_, _, plural)| plural == member).map(|(_, singular, _)| *singular);
        json::items(value).iter().map(move |item| from_json(singular.unwrap_or(member), item))
    });
    Element::node(name, children)
}

/// An element that is empty or false says nothing, and stores differ in whether they write it. It becomes null.
pub fn to_json(element: &Element) -> Value {
    let mut members = Map::new();
    for child in &element.children {
        let list = LISTS.iter().find(|(parent, singular, _)| *parent == element.name && *singular == child.name);
        let value = if child.children.is_empty() { scalar(child, list.is_some()) } else { to_json(child) };
        match list {
            _ if value.is_null() => {}
            Some((_, _, plural)) => {
                if let Value::Array(items) = members.entry(*plural).or_insert(Value::Array(Vec::new())) {
                    items.push(value);
                }
            }
            None => drop(members.insert(child.name.clone(), value)),
        }
    }
    if members.is_empty() { Value::Null } else { members.into() }
}

fn scalar(leaf: &Element, is_item: bool) -> Value {
    let is_text = is_item || TEXTS.contains(&leaf.name.as_str());
    match if is_text { &leaf.text } else { leaf.text.trim() } {
        "" => Value::Null,
        text if is_text => text.into(),
        "false" => Value::Null,
        "true" => true.into(),
        text => text.parse::<u64>().map_or_else(|_| text.into(), Value::from),
    }
}

/// Leaves out the members that are null or an empty list.
pub fn without_absent(value: Value) -> Value {
    let is_absent = |value: &Value| value.is_null() || value.as_array().is_some_and(Vec::is_empty);
    match value {
        Value::Object(members) => {
            let present = members.into_iter().filter(|(_, value)| !is_absent(value));
            present.map(|(name, value)| (name, without_absent(value))).collect()
        }
        Value::Array(items) => items.into_iter().map(without_absent).collect(),
        scalar => scalar,
    }
}
