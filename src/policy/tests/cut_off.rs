use super::*;

fn allow(action: Value, path: &str, condition: Value) -> Value {
    json!({"Effect": "Allow", "Action": action, "Resource": format!("arn:aws:s3:::{path}"), "Condition": condition})
}

#[test]
fn a_warning_names_a_request_that_no_caller_gets_past_the_boundary() {
    let prefix = |pattern: &str| json!({"StringLike": {"s3:prefix": pattern}});
    let boundary = set(json!([
        allow(json!(["s3:GetObject", "s3:PutObject"]), "data/${bucketpass:namespace}/*", json!({"Bool": {"aws:SecureTransport": true}})),
        allow(json!("s3:ListBucket"), "data", prefix("${bucketpass:namespace}/*")),
        allow(json!("s3:GetObject"), "home/${jwt:sub}/*", json!({})),
        allow(json!("s3:GetObject"), "lake/*", json!({"StringEquals": {"bucketpass:namespace": "team-b"}})),
        {"Effect": "Deny", "Action": "s3:*", "Resource": "arn:aws:s3:::data/*/locked/*"},
        {"Effect": "Deny", "Action": "s3:*", "NotResource": "arn:aws:s3:::${jwt:x}"},
    ]));
    let boundaries = [boundary.granted];
    for (action, path, condition, expected) in [
        (json!("s3:*"), "data/team-a/*", json!({}), None),
        (json!("s3:GetObject"), "data/${jwt:kubernetes.io.namespace}/in/*.csv", json!({}), None),
        (json!("s3:GetObject"), "home/ann/*", json!({}), None),
        (json!("s3:ListBucket"), "data", prefix("team-a/*"), None),
        (json!("s3:ListBucket"), "data", json!({}), None),
        (
            json!("s3:ListBucket"),
            "data",
            prefix("team-b/*"),
            Some(r#"s3:ListBucket on "data" with the prefix "team-b/x""#),
        ),
        (json!("s3:*"), "data/team-b/*", json!({}), Some(r#"s3:GetObject on "data/team-b/x""#)),
        (json!("s3:*"), "data/*", json!({}), Some(r#"s3:GetObject on "data/x""#)),
        (json!("s3:GetObject"), "*", json!({}), Some(r#"s3:GetObject on "x/x""#)),
        (json!("s3:GetObject"), "lake/*", json!({}), Some(r#"s3:GetObject on "lake/x""#)),
        (json!("s3:PutObject"), "data/team-a/locked/*", json!({}), Some(r#"s3:PutObject on "data/team-a/locked/x""#)),
        (
            json!(["s3:GetObject", "s3:DeleteObject"]),
            "data/team-a/*",
            json!({}),
            Some(r#"s3:DeleteObject on "data/team-a/x""#),
        ),
    ] {
        let policy = compile(&document(
            json!([{"Effect": "Deny", "Action": "s3:*", "Resource": "*"}, allow(action, path, condition)]),
        ));
        let found: Vec<_> =
            policy.cut_off("team-a", &boundaries).map(|finding| (finding.path, finding.message)).collect();
        let expected = expected.map(|example| ("Statement[1]".to_owned(), format!("the boundary cuts off {example}")));
        assert_eq!(found, Vec::from_iter(expected), "{path}");
    }
}
