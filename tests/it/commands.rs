use serde_json::{Value, json};

use crate::bed::*;

const POLICY: &str = "apiVersion: bucketpass.dev/v1alpha1
kind: Policy
metadata: {name: p}
spec:
  document:
    Version: 2012-10-17
    Statement:
      - Effect: Allow
        Action: s3:GetObject
        Resource: arn:aws:s3:::b/${jwt:sub}/*
";

#[test]
fn the_demo_does_the_main_job() {
    let (code, out, errors) = run("demo --once", "");
    assert_eq!((code, &*errors), (0, ""));
    assert!(
        out.contains("PUT s3://demo/alice/hello.txt: allowed") && out.contains("PUT s3://demo/bob/hello.txt: denied"),
        "{out}"
    );
}

#[test]
fn the_examples_pass_their_own_checks() {
    assert_eq!(run("check --strict examples", "").0, 0);
    assert!(
        matches!(run("test examples/cases.yaml --manifests examples", ""), (0, out, _) if out.ends_with("3 passed, 0 failed\n"))
    );
    let in_readme = include_str!("../../README.md").split("```").find_map(|block| block.strip_prefix("yaml")).unwrap();
    assert_eq!(run("check --strict -", in_readme).1, "3 checked: 0 errors, 0 warnings\n");
    assert_eq!(run("diff examples/workloads.yaml -", in_readme).1, "No change in access\n");
    assert_eq!(run("crds", "").1, include_str!("../../crds/bucketpass.yaml"));
}

/// These files are as the first release wrote or took them. They are never regenerated.
#[test]
fn stored_resources_and_logins_still_open() {
    assert!(run("check --strict tests/it/fixtures/v1alpha1.yaml", "").1.ends_with("4 checked: 0 errors, 0 warnings\n"));
    let printed: Value =
        serde_json::from_str(&run("credentials --cache-dir tests/it/fixtures --profile login-1", "").1).unwrap();
    assert_eq!(
        printed,
        json!({"Version": 1, "AccessKeyId": "id", "SecretAccessKey": "secret", "SessionToken": "token", "Expiration": "2999-01-01T00:00:00Z"})
    );
}

#[test]
fn check_points_at_the_line() {
    let other = "apiVersion: v1\nkind: Service\nmetadata: {name: s}\n---\n";
    let as_text = POLICY.split_once("  document:").unwrap().0.to_owned()
        + "  document: |\n    {\"Statement\": [\n      {\"Effect\": \"Allow\",\n       \"Actoin\": \"s3:*\"}]}\n";
    for (text, code, expected) in [
        (format!("{other}{POLICY}"), 0, "1 checked: 0 errors, 0 warnings"),
        (format!("{other}{POLICY}  alias: [x]\n"), 1, "<stdin>:15:3: error: Policy/p: spec.alias: unknown field"),
        (
            format!("{POLICY}        Effect: Deny\n"),
            1,
            "<stdin>:11:9: error: Policy/p: spec.document.Statement[0].Effect: duplicate key",
        ),
        (
            format!("{POLICY}        Condition:\n          Null: {{jwt:a: 'true'}}\n"),
            1,
            ":12:11: error: Policy/p: spec.document.Statement[0].Condition.Null: YAML reads this key as null",
        ),
        (
            format!("{POLICY}        Condition:\n          StringEquals: {{jwt:a: no}}\n"),
            0,
            ":12:33: warning: spec.document.Statement[0].Condition.StringEquals.jwt:a: unquoted no means false",
        ),
        (POLICY.replace("GetObject", "GetObjet"), 0, ":9:9: warning"),
        (format!("{POLICY}---\n{POLICY}"), 1, "defined more than once"),
        (format!("{POLICY}{POLICY}"), 1, "duplicate key"),
        ("// note\n{\"Statement\":[]}".into(), 1, "// comments"),
        (as_text.clone(), 1, "<stdin>:8:8: error: Policy/p: spec.document.Statement[0].Actoin"),
        (as_text.replace("\"Allow\",", "\"Allow\""), 1, "<stdin>:8:8: error: Policy/p: spec.document: not valid JSON"),
        (
            "{\n\t\"Statement\": {\"Effect\": \"Allow\",\n\t\"Action\": \"s3:*\"}\n}".into(),
            1,
            "<stdin>:2:2: error: Statement.Resource",
        ),
    ] {
        let (exit, out, _) = run("check -", &text);
        assert!(exit == code && out.contains(expected), "{text}\n{out}");
    }
    assert_eq!(run("check --strict -", POLICY.replace("GetObject", "GetObjet")).0, 1);
    assert_eq!([run("check -", other).0, run("check absent.yaml", "").0, run("check", "").0], [2, 2, 2]);
}

#[test]
fn a_file_as_windows_saves_it_reads_the_same() {
    let saved: Vec<u8> =
        format!("\u{feff}{}", POLICY.replace('\n', " \r\n")).encode_utf16().flat_map(u16::to_le_bytes).collect();
    assert_eq!(
        run("explain -f - --policy p --claim sub=ann --action s3:GetObject --resource s3://b/ann/k", saved).0,
        0
    );
}

#[test]
fn explain_gives_the_deciding_statement_or_the_nearest_miss() {
    let explain = |more: &str| {
        run(&format!("explain --manifests examples --role staff --claim preferred_username=ann {more}"), "")
    };
    assert_eq!(
        explain("--action s3:PutObject --resource mybucket/ann/k").1,
        "allow: allowed by Statement[0] of policy home-folder\n"
    );
    let (code, out, _) = explain("--action s3:ListBucket --resource s3://mybucket/bob/ -o json");
    let problems = &serde_json::from_str::<Value>(&out).unwrap()["nearestMiss"]["problems"];
    assert_eq!((code, problems), (1, &json!(["it needs s3:prefix StringLike \"ann/*\", and that is \"bob/\""])));
    assert!(matches!(explain("--action s3:GetObjet --resource b/k"), (2, _, error) if error.contains("did you mean")));
}

#[test]
fn test_reports_each_case_and_never_passes_a_broken_one() {
    let deny = json!({"Statement": {"Effect": "Deny", "Action": "s3:*", "Resource": "*"}});
    let cases = [
        (json!({"policies": ["LakeReaders"]}), json!("allow"), true),
        (json!({"policies": ["lake-read", deny], "expect": "explicit-deny"}), json!("explicit-deny"), true),
        (
            json!({"policies": ["lake-read"], "sessionPolicy": "home-folder", "expect": "deny"}),
            json!("implicit-deny"),
            true,
        ),
        (json!({"role": "staff", "claims": {"groups": ["/Research/Data Team"]}}), json!("allow"), true),
        (json!({"role": "workloads"}), json!("implicit-deny"), false),
        (json!({"policies": ["gone"], "expect": "deny"}), json!(null), false),
        (json!({"policies": [], "expect": "deny", "claim": {}}), json!(null), false),
    ];
    let line = |(changes, ..): &(Value, _, _)| {
        let mut case =
            json!({"name": "n", "action": "s3:GetObject", "resource": "arn:aws:s3:::lake/k", "expect": "allow"});
        case.as_object_mut().unwrap().extend(changes.as_object().unwrap().clone());
        format!("{case}\n")
    };
    let (code, out, _) = run("test - --manifests examples -o json", cases.iter().map(line).collect::<String>());
    assert_eq!((code, out.lines().count()), (1, cases.len()));
    for (report, (_, decision, passed)) in
        out.lines().map(|line| serde_json::from_str::<Value>(line).unwrap()).zip(&cases)
    {
        assert!(
            report["decision"] == *decision
                && report["passed"] == *passed
                && report["error"].is_null() != decision.is_null(),
            "{report}"
        );
    }
}

#[test]
fn token_says_which_roles_admit_and_why_not_the_others() {
    let claims = json!({"iss": "https://sso.example.com/realms/staff", "aud": "bucketpass", "sub": "\u{1b}[2J", "exp": now() + 60});
    let (code, out, _) = run("token --manifests examples", Key::new("k").sign(&claims));
    assert_eq!(code, 0);
    for expected in [
        "role/staff: home-folder",
        "role/claims@keycloak: the token has no \"policy\" claim",
        "role/workloads: it is not a service account",
    ] {
        assert!(out.contains(expected) && !out.contains('\u{1b}'), "{out}");
    }
    let account = json!({"sub": "system:serviceaccount:ops:app", "kubernetes.io": {}});
    for (changes, expected) in [
        (
            json!({"iss": "https://sso.example.com/realms/staff/"}),
            "realms/staff\", and the token has \"https://sso.example.com/realms/staff/\"; they differ by a slash",
        ),
        (json!({"aud": "account"}), "audiences wants aud \"bucketpass\", and the token has \"account\""),
        (
            json!({"groups": ["Research/Data Team"]}),
            "grants[0] wants groups \"/Research/Data Team\", and the token has \"Research/",
        ),
        (json!({"groups": {"a": {}}}), "groups.* reads its keys"),
        (
            account,
            "trust[0] wants sub \"system:serviceaccount:team-*:*\", and the token has \"system:serviceaccount:ops:app\"",
        ),
    ] {
        let mut claims = claims.clone();
        claims.as_object_mut().unwrap().extend(changes.as_object().unwrap().clone());
        let out = run("token --manifests examples", Key::new("k").sign(&claims)).1;
        assert!(out.contains(expected), "{out}");
    }
}
