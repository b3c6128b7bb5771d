use schemars::{JsonSchema, Schema, SchemaGenerator, json_schema};
use serde::{Deserialize, Serialize};
use serde_json::Value;

use crate::text::{json, quote};

/// A number of bytes, which may have one of the suffixes of a Kubernetes quantity.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
#[serde(try_from = "Value")]
pub struct ByteCount(pub u64);

const UNITS: [(&str, u64); 7] =
    [("Ki", 1 << 10), ("Mi", 1 << 20), ("Gi", 1 << 30), ("k", 1000), ("M", 1_000_000), ("G", 1_000_000_000), ("", 1)];

impl TryFrom<Value> for ByteCount {
    type Error = String;

    fn try_from(value: Value) -> Result<Self, String> {
        let text = json::scalar(&value).unwrap_or_default();
        let read =
            |(suffix, unit): (&str, u64)| text.trim().strip_suffix(suffix)?.parse::<u64>().ok()?.checked_mul(unit);
        let count = UNITS.into_iter().find_map(read).map(Self);
        count.ok_or_else(|| format!("{} is not a whole number of bytes such as 500k, 100Mi or 1Gi", quote(&text)))
    }
}

impl JsonSchema for ByteCount {
    fn schema_name() -> std::borrow::Cow<'static, str> {
        "ByteCount".into()
    }

    fn json_schema(_: &mut SchemaGenerator) -> Schema {
        json_schema!({"x-kubernetes-int-or-string": true, "minimum": 1, "pattern": "^0*[1-9][0-9]*([KMG]i|[kMG])?$"})
    }
}

#[cfg(test)]
mod tests {
    use serde_json::json;

    use super::*;

    #[test]
    fn a_count_of_bytes_is_whole_and_may_have_a_suffix() {
        for (given, bytes) in
            [(json!("100Mi"), 100 << 20), (json!("5k"), 5000), (json!(7), 7), (json!(" 1G "), 1_000_000_000)]
        {
            assert_eq!(given.try_into(), Ok(ByteCount(bytes)));
        }
        for given in [json!("100MB"), json!("1.5Gi"), json!(-1), json!(""), json!("99999999999999Gi"), json!([1])] {
            assert!(ByteCount::try_from(given).is_err());
        }
    }
}
