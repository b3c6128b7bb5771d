//! A client-side `kubectl apply` drops every field left blank, as an unset template variable leaves one. Where that
//! field was a restriction, what is stored grants more than what was written. The blank survives in an annotation.

use serde_json::Value;

use crate::resources::Kind;

pub const LAST_APPLIED: &str = "kubectl.kubernetes.io/last-applied-configuration";

/// Whether a blank within a field of this name is a lost restriction. Elsewhere the API server leaves an empty list or
/// a default.
fn is_restriction(field: &str) -> bool {
    let mut paths =
        Kind::ALL.into_iter().flat_map(|kind| kind.info().never_blank.iter().chain(kind.info().never_blank_within));
    ["claims", "Condition", "Version"].contains(&field) || paths.any(|path| path.rsplit('.').next() == Some(field))
}

/// An item is looked for only this far away. A team writes the annotation too, and must not make the search quadratic.
const MAX_MOVE: usize = 100;

/// Puts those blanks back into `stored`, so that the resource gets the verdict that `check` gives its manifest.
pub fn restore(stored: &mut Value, applied: &Value) {
    visit(stored, applied, false);
}

fn visit(stored: &mut Value, applied: &Value, restricts: bool) {
    match (stored, applied) {
        (Value::Object(stored), Value::Object(applied)) => {
            for (name, applied) in applied {
                let restricts = restricts || is_restriction(name);
                match stored.get_mut(name) {
                    Some(stored) => visit(stored, applied, restricts),
                    None if restricts && applied.is_null() => drop(stored.insert(name.clone(), Value::Null)),
                    None => {}
                }
            }
        }
        (Value::Array(stored), Value::Array(applied)) => {
            for (index, applied) in applied.iter().enumerate() {
                let pruned = without_blanks(applied);
                if pruned == *applied {
                    continue;
                }
                // A patch leaves the annotation as it was, and may have moved the item.
                let mut near = stored.iter().enumerate().skip(index.saturating_sub(MAX_MOVE)).take(2 * MAX_MOVE);
                let index = near.find(|(_, item)| **item == pruned).map_or(index, |(moved, _)| moved);
                if let Some(stored) = stored.get_mut(index) {
                    visit(stored, applied, restricts);
                }
            }
        }
        _ => {}
    }
}

fn without_blanks(value: &Value) -> Value {
    match value {
        Value::Object(members) => {
            let filled = members.iter().filter(|(_, value)| !value.is_null());
            filled.map(|(name, value)| (name.clone(), without_blanks(value))).collect()
        }
        Value::Array(items) => items.iter().map(without_blanks).collect(),
        other => other.clone(),
    }
}

#[cfg(test)]
mod tests {
    use serde_json::json;

    use super::*;

    #[test]
    fn a_blank_follows_its_rule_until_it_is_filled_or_the_rule_is_gone() {
        let blank = json!({"claims": {"repository": null, "ref": "main"}});
        let pruned = json!({"claims": {"ref": "main"}});
        let filled = json!({"claims": {"repository": "a/b", "ref": "main"}});
        let other = json!({"anyone": true});
        for (stored, expected) in [
            (json!([pruned]), json!([blank])),
            (json!([other, pruned]), json!([other, blank])),
            (json!([{"claims": {"ref": "next"}}]), json!([{"claims": {"repository": null, "ref": "next"}}])),
            (json!([filled]), json!([filled])),
            (json!([other]), json!([other])),
        ] {
            let mut spec = json!({"trust": stored});
            restore(&mut spec, &json!({"trust": [blank], "grants": null}));
            assert_eq!(spec, json!({"trust": expected}));
        }
    }
}
