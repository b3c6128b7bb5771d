//! Policies, trust rules, grants and the policy claim all look a token's claims up in this one way.

use std::borrow::Cow;

use serde::{Deserialize, Serialize};
use serde_json::{Map, Value};
use smallvec::SmallVec;

use crate::text::json;

/// The values of a claim or a condition key. An absent one has none.
pub type Values<'a> = SmallVec<[Cow<'a, str>; 2]>;

/// A name with this suffix reads the keys of an object. Zitadel, for one, sends roles that way.
pub const OBJECT_KEYS_SUFFIX: &str = ".*";
/// A Kubernetes service account's `sub` starts with this.
pub const SERVICE_ACCOUNT: &str = "system:serviceaccount:";

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Claims(pub Map<String, Value>);

impl Claims {
    /// Makes the claims that name a service account in its token.
    pub fn of_service_account(namespace: &str, name: &str) -> Self {
        Self(Map::from_iter([
            ("sub".into(), format!("{SERVICE_ACCOUNT}{namespace}:{name}").into()),
            ("kubernetes.io".into(), serde_json::json!({"namespace": namespace, "serviceaccount": {"name": name}})),
        ]))
    }

    /// Finds the claim of that whole name, or else at that dotted path, whose steps may hold dots themselves.
    /// A name that ends in `.*` finds the object whose keys it stands for.
    pub fn get(&self, name: &str) -> Option<&Value> {
        let object = || find(&self.0, name.strip_suffix(OBJECT_KEYS_SUFFIX)?).filter(|value| value.is_object());
        // The object comes first, or a key called `*` would hide the others.
        object().or_else(|| find(&self.0, name))
    }

    /// Drops each top-level claim through which `get` would find none of `names`.
    pub fn keep_for(&mut self, names: &[&str]) {
        let leads_to =
            |key: &str, name: &str| name.strip_prefix(key).is_some_and(|rest| rest.is_empty() || rest.starts_with('.'));
        let kept =
            std::mem::take(&mut self.0).into_iter().filter(|(key, _)| names.iter().any(|name| leads_to(key, name)));
        self.0 = kept.collect();
    }

    /// Returns a top-level claim if it is a string.
    pub fn text(&self, name: &str) -> Option<&str> {
        json::find(&self.0, name)?.as_str()
    }

    pub fn values(&self, name: &str) -> Values<'_> {
        match self.get(name) {
            None => Values::new(),
            Some(Value::Object(members)) if name.ends_with(OBJECT_KEYS_SUFFIX) => {
                members.iter().filter(|(_, value)| !value.is_null()).map(|(key, _)| key.into()).collect()
            }
            // OpenID Connect Core 1.0, section 5.1.1, makes `formatted` the whole address.
            Some(Value::Object(address)) if name == "address" => {
                address.get("formatted").and_then(json::scalar).into_iter().collect()
            }
            Some(value) => json::items(value).iter().filter_map(json::scalar).collect(),
        }
    }

    /// Whether the token has the claim. An empty list counts, since it says "no groups". An empty string says nothing.
    pub fn has(&self, name: &str) -> bool {
        self.get(name).is_some_and(|value| value != "")
    }

    /// Tells whether the provider left this claim out and pointed elsewhere for it, as Entra ID does above 200 groups.
    /// OpenID Connect Core 1.0, section 5.6.2, defines `_claim_names`.
    pub fn is_withheld(&self, name: &str) -> bool {
        let name = name.strip_suffix(OBJECT_KEYS_SUFFIX).unwrap_or(name);
        let pointed_at = json::find(&self.0, "_claim_names").and_then(|names| names.get(name)).is_some();
        let flagged = name == "groups" && self.0.get("hasgroups").is_some_and(|flag| flag == true || flag == "true");
        (pointed_at || flagged) && self.get(name).is_none()
    }
}

/// Returns the namespace and the name in a service account's `sub`.
pub fn split_account(subject: &str) -> Option<(&str, &str)> {
    subject.strip_prefix(SERVICE_ACCOUNT)?.split_once(':')
}

/// Visits each nested object at most once, since the way to it fixes what is left of the name.
fn find<'a>(object: &'a Map<String, Value>, name: &str) -> Option<&'a Value> {
    if let Some(value) = json::find(object, name).filter(|value| !value.is_null()) {
        return Some(value);
    }
    name.rmatch_indices('.')
        .find_map(|(dot, _)| find(json::find(object, name.get(..dot)?)?.as_object()?, name.get(dot + 1..)?))
}

#[cfg(test)]
pub mod tests {
    use serde_json::json;

    use super::*;

    pub fn claims(value: Value) -> Claims {
        serde_json::from_value(value).unwrap()
    }

    #[test]
    fn a_whole_name_beats_a_path_and_steps_may_hold_dots() {
        let claims = claims(json!({"a.b": "whole", "a": {"b": "path", "c": ["x", 7, true, {}]},
            "kubernetes.io": {"serviceaccount": {"name": "app"}}, "address": {"formatted": "1 Main St"}}));
        assert_eq!(claims.values("a.b")[..], ["whole"]);
        assert_eq!(claims.values("a.c")[..], ["x", "7", "true"]);
        assert_eq!(claims.values("kubernetes.io.serviceaccount.name")[..], ["app"]);
        assert_eq!(claims.values("address")[..], ["1 Main St"]);
        for absent in ["a", "A.b", "a.b.c", "", "."] {
            assert!(claims.values(absent).is_empty(), "{absent}");
        }
    }

    #[test]
    fn a_name_that_ends_in_a_star_reads_an_objects_keys() {
        let claims = claims(json!({"urn:x:roles": {"reader": {"2001": "lab"}, "*": {}, "gone": null}, "list": ["a"]}));
        assert_eq!(claims.values("urn:x:roles.*")[..], ["reader", "*"]);
        assert_eq!(claims.values("urn:x:roles.reader.*")[..], ["2001"]);
        for absent in ["urn:x:roles", "list.*", ".*", "*", "urn:x:roles.reader.2001.*"] {
            assert!(claims.values(absent).is_empty(), "{absent}");
        }
    }

    #[test]
    fn what_is_kept_for_a_name_reads_as_before() {
        let all = claims(json!({"a": {"b": {"c": 1}, "d": [2]}, "a.b": {"e": 3}, "ab": 4, "": {"f": 5}, "a.*": 6}));
        for name in ["a", "a.b.c", "a.b.e", "a.b.*", "a.*", "a.d", "ab", ".f", "a.b.x"] {
            let mut kept = all.clone();
            kept.keep_for(&[name]);
            assert_eq!(kept.values(name), all.values(name), "{name}");
            assert!(kept.0.len() < all.0.len());
        }
    }

    #[test]
    fn a_pointer_to_groups_is_not_an_absence() {
        assert!(claims(json!({"_claim_names": {"groups": "src1"}})).is_withheld("groups"));
        assert!(claims(json!({"hasgroups": true})).is_withheld("groups"));
        assert!(!claims(json!({"_claim_names": {"groups": "src1"}, "groups": []})).is_withheld("groups"));
        assert!(!claims(json!({})).is_withheld("groups"));
    }
}
