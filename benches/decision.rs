//! One decision among 10 policies of 5 statements, all with variables.

use std::hint::black_box;

use bucketpass::internals::Decider;
use criterion::{Criterion, criterion_group, criterion_main};
use serde_json::json;

fn policy(number: usize) -> String {
    let arn = |path: &str| format!("arn:aws:s3:::bucket-{number}/{path}");
    json!({"Version": "2012-10-17", "Statement": [
        {"Effect": "Allow", "Action": ["s3:GetObject", "s3:PutObject"], "Resource": arn("home/${jwt:preferred_username}/*")},
        {"Effect": "Allow", "Action": "s3:ListBucket", "Resource": format!("arn:aws:s3:::bucket-{number}"),
         "Condition": {"StringLike": {"s3:prefix": "home/${jwt:preferred_username}/*"}}},
        {"Effect": "Deny", "Action": "s3:*", "Resource": arn("teams/${jwt:groups}/secret/*")},
        {"Effect": "Allow", "Action": "s3:Get*", "Resource": arn("pods/${jwt:kubernetes.io.namespace}/*")},
        {"Effect": "Allow", "Action": "s3:GetObject", "Resource": arn("teams/${jwt:groups}/*"),
         "Condition": {"StringLike": {"jwt:email": "*@example.com"}}},
    ]})
    .to_string()
}

fn decision(criterion: &mut Criterion) {
    let claims = json!({"preferred_username": "ann", "email": "ann@example.com", "groups": ["dev", "ops", "data"]});
    let decider = Decider::new(&(0..10).map(policy).collect::<Vec<_>>(), &claims.to_string()).unwrap();
    for (name, team, expected) in [("allowed by the last statement", "data", true), ("denied by none", "sales", false)]
    {
        let resource = format!("arn:aws:s3:::bucket-9/teams/{team}/report.csv");
        assert_eq!(decider.allows("s3:GetObject", &resource), expected);
        criterion.bench_function(name, |bench| {
            bench.iter(|| decider.allows(black_box("s3:GetObject"), black_box(&resource)))
        });
    }
}

criterion_group!(benches, decision);
criterion_main!(benches);
