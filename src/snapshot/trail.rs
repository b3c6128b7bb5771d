//! Who may do what in the audit trail's bucket. The rule is a policy that every caller holds, so the gateway, the
//! console and the list of buckets all follow it.

use std::sync::Arc;

use serde_json::json;

use crate::policy::{Policy, TRAIL_POLICY};
use crate::s3::names::arn;

const READS: [&str; 2] = ["s3:Get*", "s3:List*"];

pub(super) struct TrailPolicies {
    of_auditors: Arc<Policy>,
    of_others: Arc<Policy>,
}

impl TrailPolicies {
    /// `bucket` is a valid name, so it holds no wildcard.
    pub fn new(bucket: &str) -> Option<Self> {
        let all = [arn(bucket, ""), arn(bucket, "*")];
        let compile =
            |statements| Some(Arc::new(Policy::compile(TRAIL_POLICY, &json!({"Statement": statements})).ok()?.policy));
        Some(Self {
            of_auditors: compile(json!([
                {"Sid": "AuditorsRead", "Effect": "Allow", "Action": READS, "Resource": all},
                {"Sid": "NoOneChanges", "Effect": "Deny", "NotAction": READS, "Resource": all},
            ]))?,
            of_others: compile(json!({"Sid": "OnlyAuditors", "Effect": "Deny", "Action": "s3:*", "Resource": all}))?,
        })
    }

    pub fn of(&self, is_auditor: bool) -> &Arc<Policy> {
        if is_auditor { &self.of_auditors } else { &self.of_others }
    }
}
