use super::*;

fn with(changes: Value) -> Value {
    let mut statement = json!({"Effect": "Allow", "Action": "s3:GetObject", "Resource": "arn:aws:s3:::b/*"});
    statement.as_object_mut().unwrap().extend(changes.as_object().unwrap().clone());
    statement.as_object_mut().unwrap().retain(|_, value| !value.is_null());
    document(json!([statement]))
}

#[test]
fn an_error_names_its_field() {
    for (changes, expected) in [
        (json!({"Effect": "allow"}), "Statement[0].Effect: must be \"Allow\" or \"Deny\""),
        (json!({"Condtion": {}}), "did you mean \"Condition\""),
        (json!({"Principal": "*"}), "Statement[0].Principal: unknown member"),
        (json!({"Resource": null}), "Resource or NotResource is required"),
        (json!({"NotAction": "s3:*"}), "cannot go together"),
        (json!({"Resource": null, "NotResource": []}), "NotResource: must not be empty"),
        (json!({"Resource": ["b/*"]}), "Statement[0].Resource[0]: \"b/*\" is neither"),
        (json!({"Resource": "arn:aws:s3:::b/${jwt:sub/*"}), "no closing brace"),
        (json!({"Action": "s3:GetObject "}), "is not an action"),
        (json!({"Condition": {"StringEqual": {"a": "b"}}}), "did you mean \"StringEquals\""),
        (json!({"Condition": {"NullIfExists": {"a": "true"}}}), "unknown condition operator"),
        (json!({"Condition": {"StringEquals": {}}}), "names no condition key"),
        (json!({"Condition": {"NotIpAddress": {"aws:SourceIp": "192.0.2/24"}}}), "is not an IP address"),
        (
            json!({"Effect": "Deny", "Condition": {"DateLessThan": {"aws:CurrentTime": "soon"}}}),
            "is not an ISO 8601 date",
        ),
    ] {
        let error = Policy::compile("", &with(changes)).unwrap_err().to_string();
        assert!(error.contains(expected), "{error}");
    }
}

#[test]
fn a_likely_mistake_draws_one_warning_with_a_suggestion() {
    for (changes, expected) in [
        (json!({"Action": "s3:GetObjekt"}), "did you mean \"s3:GetObject\""),
        (json!({"Action": "s4:GetObject"}), "did you mean \"s3:GetObject\""),
        (json!({"Action": "s3:HeadBucket"}), "MinIO's own action"),
        (json!({"Action": "s3:ListBucket"}), "applies to a bucket"),
        (json!({"Action": "s3:*"}), "MinIO took it for the bucket too"),
        (json!({"Resource": "arn:aws:s3:::b"}), "add /* to the ARN"),
        (json!({"Resource": "arn:aws:s3:us-east-1::b/*"}), "no region or account"),
        (json!({"Resource": "arn:aws:s3:::b/${jwt:sub}*"}), "put a separator"),
        (json!({"Resource": "arn:aws:s3:::b/${jwt:prefered_username}/*"}), "did you mean \"jwt:preferred_username\""),
        (json!({"Resource": "arn:aws:s3:::b/${jwt:groups[0]}/*"}), "drop the index"),
        (json!({"Condition": {"StringEquals": {"aws:PrincipalOrgID": "o"}}}), "never supplies"),
        (json!({"Condition": {"StringEquals": {"ldap:groups": "o"}}}), "use jwt:groups"),
        (json!({"Condition": {"IpAddress": {"aws:SourcIp": "::1"}}}), "did you mean \"aws:SourceIp\""),
        (json!({"Condition": {"StringLike": {"s3:prefix": "a/*"}}}), "only when listing"),
        (json!({"Condition": {"StringEquals": {"jwt:email": "*@example.com"}}}), "use StringLike"),
        (json!({"Condition": {"ForAnyValue:StringNotEquals": {"jwt:groups": "a"}}}), "swapped"),
        (json!({"Condition": {"ForAllValues:StringEquals": {"jwt:groups": "a"}}}), "without this claim"),
    ] {
        let warnings = Policy::compile("", &with(changes.clone())).unwrap().warnings;
        assert!(
            matches!(&warnings[..], [only] if only.help.is_some() && only.to_string().contains(expected)),
            "{changes}: {warnings:?}"
        );
    }
    assert_eq!(Policy::compile("", &with(json!({}))).unwrap().warnings, []);
}

#[test]
fn variables_need_the_2012_version() {
    let mut old = with(json!({"Resource": "arn:aws:s3:::b/${jwt:sub}"}));
    old.as_object_mut().unwrap().remove("Version");
    assert!(Policy::compile("", &old).unwrap().warnings[0].to_string().contains("2012-10-17"));
    assert!(!reads(
        &PolicySet { granted: vec![compile(&old)], ..PolicySet::default() },
        "b/s",
        &holder(json!({"sub": "s"}))
    ));
}

#[test]
fn other_services_load_and_grant_nothing() {
    let set =
        set(json!([{"Effect": "Allow", "Action": "admin:*"}, {"Effect": "Allow", "Action": "kms:*", "Resource": "*"}]));
    assert!(!reads(&set, "b/k", &holder(json!({}))));
}

#[test]
fn a_document_may_reach_the_size_limit_but_not_pass_it() {
    let sized = |size: usize| with(json!({"Sid": "x".repeat(size - with(json!({"Sid": ""})).to_string().len())}));
    assert!(Policy::compile("", &sized(MAX_DOCUMENT_BYTES)).is_ok());
    for document in [sized(MAX_DOCUMENT_BYTES + 1), sized(8 << 20).to_string().into()] {
        assert!(Policy::compile("", &document).unwrap_err().message.contains("256 KiB"));
    }
}
