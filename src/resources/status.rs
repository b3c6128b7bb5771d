use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::moves::MoveStatus;
use super::workload_key::Delivery;

/// What bucketpass made of the resource.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "camelCase")]
pub struct Status {
    /// The generation that this status describes; -1 until a bucketpass has seen the resource.
    #[serde(default)]
    pub observed_generation: i64,
    /// `Ready` always; `Stalled` when this resource is at fault; `Reconciling` while retrying, or waiting for another.
    #[serde(default)]
    #[schemars(extend("x-kubernetes-list-type" = "map", "x-kubernetes-list-map-keys" = ["type"]))]
    pub conditions: Vec<Condition>,
    /// The RoleArn that clients send.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub role_arn: Option<String>,
    /// Likely mistakes that do not stop the resource from working.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub warnings: Vec<String>,
    /// How many there are, for `kubectl get`.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub warning_count: Option<i64>,
    /// The Store that serves the bucket now.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub store: Option<String>,
    /// The progress of `spec.move`.
    #[serde(rename = "move", skip_serializing_if = "Option::is_none")]
    pub moving: Option<MoveStatus>,
    /// A WorkloadKey's pairs, and how far they have been delivered. It holds no secret.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub delivery: Option<Delivery>,
}

impl Status {
    /// Gives the `Ready` condition, if it says that the resource does not work.
    pub fn problem(&self) -> Option<&Condition> {
        self.conditions.iter().find(|each| each.r#type == "Ready" && each.status == "False")
    }

    /// Whether an admin should have an eye on the resource.
    pub fn is_notable(&self) -> bool {
        self.problem().is_some() || self.moving.is_some()
    }
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "camelCase")]
pub struct Condition {
    /// `Ready`, `Stalled` or `Reconciling`.
    pub r#type: String,
    /// `True`, `False` or `Unknown`.
    pub status: String,
    /// The cause, as one stable word.
    pub reason: String,
    /// The cause, with the field and its value.
    pub message: String,
    /// When `status` last changed.
    #[schemars(extend("format" = "date-time"))]
    pub last_transition_time: String,
    /// The generation that this condition describes.
    pub observed_generation: Option<i64>,
}
