//! StaticKeys and anonymous Policies, in the offline commands and the importer.

use serde_json::{Value, json};

use crate::bed::*;

fn page() -> String {
    let blocks = include_str!("../../docs/tasks/no-token.md").split("```yaml\n").skip(1);
    blocks.map(|block| block.split_once("```").unwrap().0).collect::<Vec<_>>().join("---\n")
}

#[test]
fn check_judges_the_manuals_manifests() {
    assert!(
        matches!(run("check --strict -", page()), (0, out, _) if out.ends_with("4 checked: 0 errors, 0 warnings\n"))
    );
    let deny =
        "Statement:\n      - {Effect: Deny, Action: 's3:*', Resource: '*', Condition: {StringEquals: {jwt:team: x}}}\n";
    for (old, new, expected) in [
        ("Action: s3:GetObject\n", "Action: s3:GetObject*\n", "cannot allow s3:GetObjectAcl"),
        ("Action: s3:GetObject\n", "NotAction: s3:PutObject\n", "cannot allow"),
        ("policies: [backups]", "policies: [backups]\n  expires: 2020-01-01T00:00:00Z", "expired at 2020"),
        ("policies: [backups]", "policies: [backups]\n  narrowedBy:", "is blank"),
        ("policies: [backups]", "policies: [backups]\n  narrowedBy: []", "at least one"),
        ("Statement:\n", deny, "a StaticKey has no claims"),
        ("Statement:\n", deny, "an unsigned request has no claims"),
    ] {
        let (code, out, _) = run("check --strict -", page().replace(old, new));
        assert!(code == 1 && out.contains(expected), "{new}: {out}");
    }
}

#[test]
fn test_and_explain_take_a_static_key_or_an_unsigned_request() {
    let file = saved(page());
    for (flag, field, readable) in [
        ("--static-key backups", ("staticKey", json!("backups")), "backups/a"),
        ("--anonymous", ("anonymous", json!(true)), "media/public/a"),
    ] {
        for path in ["backups/a", "media/public/a", "media/a"] {
            let (code, expect) = if path == readable { (0, "allow") } else { (1, "deny") };
            assert_eq!(run(&format!("explain -f - {flag} --action s3:GetObject --resource {path}"), page()).0, code);
            let case = json!({field.0: field.1, "action": "s3:GetObject", "resource": format!("arn:aws:s3:::{path}"), "expect": expect});
            assert_eq!(run(&format!("test - -f {}", file.path().display()), case.to_string()).0, 0, "{case}");
        }
    }
    let (code, _, error) = run("explain -f - --static-key backup --action s3:GetObject --resource a/b", page());
    assert!(code == 2 && error.contains("did you mean \"backups\""));
}

fn import(files: &[(&str, Value)]) -> (Vec<Value>, String) {
    let folder = tempfile::tempdir().unwrap();
    files.iter().for_each(|(name, value)| {
        std::fs::write(folder.path().join(format!("{name}.json")), value.to_string()).unwrap()
    });
    let (_, out, report) = run(&format!("import minio -o json {}", folder.path().display()), "");
    (serde_json::from_str::<Value>(&out).map_or(Vec::new(), |list| list["items"].as_array().unwrap().clone()), report)
}

#[test]
fn a_bucket_policy_opens_no_more_than_its_own_bucket() {
    let statement = |effect: &str, principal: &str, action: &str, path: &str| json!({"Effect": effect, "Principal": {"AWS": [principal]}, "Action": [action], "Resource": [format!("arn:aws:s3:::{path}")]});
    let statements = [
        statement("Allow", "*", "*", "*"),
        statement("Allow", "*", "s3:GetObject", "*/open/*"),
        statement("Allow", "ann", "s3:GetObject", "site/*"),
        statement("Deny", "*", "*", "site/secret"),
    ];
    let (items, report) = import(&[("site", json!({"Version": "2012-10-17", "Statement": statements}))]);
    assert_eq!((&items[0]["metadata"]["name"], &items[0]["spec"]["anonymous"]), (&json!("public-site"), &json!(true)));
    for (path, code) in [("site/a", 0), ("site/secret", 1), ("other/a", 1), ("other/open/a", 1)] {
        assert_eq!(
            run(&format!("explain -f - --anonymous --action s3:GetObject --resource {path}"), items[0].to_string()).0,
            code,
            "{path}"
        );
    }
    assert!(
        ["can only read", "cannot be confined", "named principals"].iter().all(|loss| report.contains(loss)),
        "{report}"
    );
    assert!(import(&[("any", json!({"Statement": [statements[0]]}))]).1.contains("does not tell of which bucket"));
}

#[test]
fn a_principal_makes_nothing_public_that_was_not() {
    let statement = json!({"Effect": "Allow", "Principal": "*", "Action": "s3:*", "Resource": "arn:aws:s3:::media/*"});
    let policy = ("readonly", json!({"Statement": [statement]}));
    let (items, report) = import(std::slice::from_ref(&policy));
    assert_eq!(items[0]["spec"]["document"]["Statement"][0]["Action"], json!(["s3:GetObject", "s3:GetObjectVersion"]));
    assert!(report.contains("taken for the bucket policy of media"));
    let (items, _) = import(&[
        policy,
        ("users", json!({"ann": {"secretKey": "s", "status": "enabled"}})),
        ("user_mappings", json!({"ann": {"policy": "readonly"}})),
        ("groups", json!({})),
        ("group_mappings", json!({})),
    ]);
    let text = json!(items).to_string();
    assert!(text.contains("arn:aws:s3:::media/*") && !text.contains("anonymous") && !text.contains(":::*"), "{text}");
}

#[test]
fn a_key_whose_limits_cannot_be_told_is_left_out() {
    let key = |more: Value| {
        let mut key =
            json!({"parent": "Ann", "secretKey": "s", "status": "on", "claims": {"sa-policy": "inherited-policy"}});
        key.as_object_mut().unwrap().extend(more.as_object().unwrap().clone());
        key
    };
    let files = [
        ("users", json!({"Ann": {"secretKey": "s", "status": "enabled"}})),
        ("user_mappings", json!({"Ann": {"policy": "readonly, writeonly"}})),
        (
            "svcaccts",
            json!({
                "plain": key(json!({"expiration": "2999-01-01T00:00:00Z"})),
                "old": key(json!({"expiration": "2020-01-01T00:00:00Z"})),
                "vague": key(json!({"expiration": "soon"})),
                "embedded": key(json!({"claims": {"sa-policy": "embedded-policy"}})),
                "of-login": key(json!({"claims": {"sub": "ann"}})),
            }),
        ),
        ("groups", json!({})),
        ("group_mappings", json!({})),
    ];
    let (items, report) = import(&files);
    let keys: Vec<_> = items.iter().filter(|item| item["kind"] == "StaticKey").map(|item| &item["spec"]).collect();
    let policies = json!(["readonly", "writeonly"]);
    let plain = json!({"secretRef": {"name": "plain-s3"}, "policies": policies, "expires": "2999-01-01T00:00:00Z", "username": "Ann"});
    assert_eq!(keys, [&json!({"secretRef": {"name": "ann-s3"}, "policies": policies, "assumeRole": true}), &plain]);
    assert!(
        ["old", "vague", "embedded", "of-login"].iter().all(|id| report.contains(&format!("access key \\\"{id}"))),
        "{report}"
    );
    assert!(import(&files[..3]).1.contains("without groups.json"));
}
