//! Each mistake is one edit to `examples/workloads.yaml`, and draws a warning on the line that was edited.

use serde_json::{Value, json};

use crate::bed::*;

const WORKLOADS: &str = include_str!("../../examples/workloads.yaml");
const FOLDER: &str = "data/${jwt:kubernetes.io.namespace}/*";
const PREFIX: &str = "\"${jwt:kubernetes.io.namespace}/*\"";

/// Each diagnostic as its line and its text.
fn diagnostics(text: &str) -> Vec<(u64, String)> {
    let report: Value = serde_json::from_str(&run("check -o json -", text).1).unwrap();
    let shown = |each: &Value| {
        let text = |name: &str| each[name].as_str().unwrap_or_default().to_owned();
        (each["line"].as_u64().unwrap(), format!("{}: {}; {}", text("severity"), text("message"), text("help")))
    };
    report["diagnostics"].as_array().unwrap().iter().map(shown).collect()
}

#[track_caller]
fn assert_warns(text: &str, old: &str, new: &str, meant: &str) {
    let edited = text.replacen(old, new, 1);
    let line = (text[..text.find(old).unwrap()].matches('\n').count() + new.matches('\n').count() + 1) as u64;
    let found = diagnostics(&edited);
    let is_it = |(at, text): &(u64, String)| *at == line && text.starts_with("warning") && text.contains(meant);
    assert!(found.iter().any(is_it), "{new}: wanted {meant:?} on line {line}, got {found:?}");
    assert_eq!(run("check --strict -", edited).0, 1);
}

#[track_caller]
fn assert_sound(text: &str, old: &str, new: &str) {
    assert!(text.contains(old));
    assert_eq!(diagnostics(&text.replacen(old, new, 1)), [], "{new}");
}

#[test]
fn paths_that_name_nothing() {
    for (old, new, meant) in [
        (FOLDER, "data/${jwt:kubernetes.io.namespace}/", "kubernetes.io.namespace}/*\"?"),
        (FOLDER, "data//*", "envsubst"),
        (FOLDER, "/*", "envsubst"),
        (FOLDER, "data/{jwt:sub}/*", "another syntax"),
        (FOLDER, "data/$${jwt:sub}/*", "another syntax"),
        (FOLDER, "team-/*", "envsubst"),
        (FOLDER, "$BUCKET/*", "not filled in"),
        (FOLDER, "Team_Data/*", "did you mean \"team-data\""),
        (PREFIX, "/team-a/*", "did you mean \"team-a/*\""),
        (PREFIX, "/*", "envsubst"),
        (PREFIX, "home//*", "envsubst"),
        (PREFIX, "data/team-a/*", "did you mean \"team-a/*\""),
        (PREFIX, "'s3://data/team-a/*'", "did you mean \"team-a/*\""),
    ] {
        assert_warns(WORKLOADS, old, new, meant);
    }
    assert_sound(WORKLOADS, PREFIX, "['', /, database/*]");
    assert_sound(WORKLOADS, FOLDER, "team-${jwt:kubernetes.io.namespace}/*");
    assert_sound(&WORKLOADS.replace(FOLDER, "data/data/*"), PREFIX, "data/*");
    assert_sound(WORKLOADS, &format!("arn:aws:s3:::{FOLDER}"), "['arn:aws:s3:::data/a/', 'arn:aws:s3:::data/a/*']");
}

const RULE: &str = "serviceAccount: {namespace: \"team-*\", name: \"*\"}";

#[test]
fn what_no_service_account_has() {
    for (old, new, meant) in [
        (FOLDER, "data/${jwt:namespace}/*", "did you mean \"jwt:kubernetes.io.namespace\""),
        (PREFIX, "'${jwt:kubernetes.io/serviceaccount/namespace}/*'", "\"jwt:kubernetes.io.namespace\""),
        (FOLDER, "data/${jwt:kubernetes.io.serviceaccount}/*", "\"jwt:kubernetes.io.serviceaccount.name\""),
        (FOLDER, "data/${jwt:email}/*", "it has jwt:sub"),
        (RULE, "claims: {namespace: team-a}", "did you mean \"kubernetes.io.namespace\""),
        (RULE, "claims: {kubernetes.io.namespace: team-.*}", "did you mean \"team-*\""),
        (RULE, "claims: {sub: 'system:serviceaccount:team-a/app'}", "NAMESPACE:NAME"),
        (RULE, "claims: {sub: 'team-a:app'}", "system:serviceaccount:NAMESPACE:NAME"),
        (RULE, "claims: {sub: 'system:serviceaccount:team-.*'}", "\"system:serviceaccount:team-*\""),
        ("\"team-*\"", "\"team-.*\"", "did you mean \"team-*\""),
        ("\"team-*\"", "Team_A", "did you mean \"team-a\""),
        ("\"team-*\"", "'team-a|team-b'", "a rule for each"),
        ("name: \"*\"", "name: .*", "did you mean \"*\""),
        ("[bucketpass]", "[bucketpass]\n  requiredClaims: [namespace]", "kubernetes.io.namespace"),
        ("[bucketpass]", "[bucketpass]\n  revocations: [subject: team-a/app]", "NAMESPACE:NAME"),
    ] {
        assert_warns(WORKLOADS, old, new, meant);
    }
    assert_sound(WORKLOADS, RULE, "claims: {sub: 'system:serviceaccount:team-?:*', kubernetes.io.pod.name: web-*}");
    assert_sound(WORKLOADS, "name: \"*\"", "name: app.v1");
    let people = [
        "OpenIDProvider sso {issuer: 'https://sso.example.com', audiences: [a]}",
        "RolePolicy people {provider: sso, trust: [claims: {tag: v1.*}], policies: [namespace-folder]}",
    ];
    assert_sound(&format!("{WORKLOADS}{}", manifests(&people)), FOLDER, "data/${jwt:email}/*");
}

#[test]
fn a_rule_on_a_public_issuer_must_pin_an_owner() {
    let on = |issuer: &str| WORKLOADS.replace("kubernetes: {}", &format!("issuer: https://{issuer}"));
    let github = "token.actions.githubusercontent.com";
    for (issuer, claims, is_pinned) in [
        (github, "ref: refs/heads/main", false),
        (github, "sub: 'repo:*'", false),
        (github, "sub: 'repo:acme*'", false),
        (github, "sub: 'repo:*/app:ref:refs/heads/main'", false),
        (github, "sub: 'environment:prod'", false),
        (github, "repository_owner: acme-*, actor: ann", false),
        (github, "job_workflow_ref: acme/flows/*", false),
        (github, "sub: 'repo:acme/*'", true),
        (github, "repository: acme/app, ref: '*'", true),
        (github, "repository_owner_id: 65", true),
        ("gitlab.com", "sub: 'project_path:*:ref_type:branch:ref:main'", false),
        ("gitlab.com", "project_path: acme/*", true),
        ("accounts.google.com", "email_verified: true, email: '*@gmail.com'", false),
        ("accounts.google.com", "email: '*example.com'", false),
        ("accounts.google.com", "email: '*@example.com'", true),
        ("app.terraform.io", "terraform_workspace_name: prod", false),
        ("app.terraform.io", "sub: 'organization:acme:*'", true),
        ("agent.buildkite.com", "pipeline_slug: deploy", false),
        ("sso.example.com", "ref: main", true),
    ] {
        let rule = format!("claims: {{{claims}}}");
        match is_pinned {
            true => assert_sound(&on(issuer), RULE, &rule),
            false => assert_warns(&on(issuer), RULE, &rule, "pin an owner"),
        }
    }
    assert_warns(&on(github), "[bucketpass]", "[bucketpass]\n  policyClaim: {name: environment}", "pins an owner");
    assert_warns(&on(github), RULE, "claims: {repository: acme/.*}", "did you mean \"acme/*\"");
}

#[test]
fn manifests_that_will_not_meet() {
    let policy = "name: namespace-folder";
    assert_warns(WORKLOADS, policy, &format!("{policy}\n  namspace: s3"), "did you mean \"namespace\"");
    assert_warns(WORKLOADS, policy, &format!("{policy}\n  namespace: apps"), "RolePolicy workloads names none");
    let together = WORKLOADS.replace("metadata:\n", "metadata:\n  namespace: s3\n");
    let old = format!("namespace: s3\n  {policy}");
    assert_warns(&together, &old, &format!("{policy}\n  namespace: apps"), "RolePolicy workloads is in \"s3\"");
    assert_sound(&together, policy, policy);
    assert_eq!(run("check --strict -n s3 -", WORKLOADS.replace(policy, &old)).0, 0);
}

#[test]
fn a_denial_that_tests_nothing_is_an_error() {
    let folder = tempfile::tempdir().unwrap();
    let test = |manifests: &str, fields: &str| {
        std::fs::write(folder.path().join("all.yaml"), manifests).unwrap();
        let case = format!("# one case\n- {{role: workloads, expect: deny, {fields}}}");
        let (code, out, _) = run(&format!("test - -f {}", folder.path().display()), case);
        (code, out)
    };
    let case = |account: &str, action: &str, path: &str| {
        format!("serviceAccount: {account}, action: 's3:{action}', resource: 'arn:aws:s3:::{path}'")
    };
    let other = case("team-a/app", "GetObject", "data/team-b/k");
    for (manifests, fields, meant) in [
        (WORKLOADS, case("team-a/app", "DeleteObjects", "data/team-b/k"), "did you mean \"s3:DeleteObject\""),
        (
            WORKLOADS,
            case("team-a/app", "ListBucket", "data/team-a/"),
            ":::data, with context: {s3:prefix: \"team-a/\"}",
        ),
        (WORKLOADS, case("team-a/app", "GetObject", "data"), "data/KEY"),
        (WORKLOADS, case("team-a", "GetObject", "data/k"), "NAMESPACE/NAME"),
        (WORKLOADS, other.replace(":::", ":::/"), "stray slash"),
        (WORKLOADS, format!("{other}, context: {{'s3:prefx': a}}"), "did you mean \"s3:prefix\""),
        (WORKLOADS, other.replace(":::", "::"), "must be an ARN"),
        (&WORKLOADS.replace("trust:", "trusts:"), other.clone(), "is invalid"),
        (&WORKLOADS.replace("audiences", "audience"), other.clone(), "is invalid"),
        (&WORKLOADS.replace("Effect: Allow", "Effect: allow"), other.clone(), "Policy namespace-folder"),
    ] {
        let (code, out) = test(manifests, &fields);
        assert!(code == 1 && out.contains("ERROR line 2") && out.contains(meant), "{fields}: {out}");
    }
    assert_eq!(test(WORKLOADS, &other), (0, "ok    line 2\n1 passed, 0 failed\n".into()));
    assert_eq!(test(WORKLOADS, &other.replace("team-b", "team-a")).0, 1);
    let (code, out) = test(WORKLOADS, &case("ops/app", "GetObject", "data/ops/k"));
    assert!(code == 0 && out.contains("no policy was tested") && out.contains("team-*"), "{out}");
}

#[test]
fn explain_takes_a_service_account() {
    let explain = |account: &str| {
        let request = "--role workloads --action s3:PutObject --resource data/team-a/k";
        run(&format!("explain -f - {request} --service-account {account}"), WORKLOADS)
    };
    assert_eq!(explain("team-a/app").1, "allow: allowed by OwnObjects of policy namespace-folder\n");
    assert_eq!((explain("team-b/app").0, explain("team-a").0), (1, 2));
}

#[test]
fn a_provider_given_twice_hands_the_claim_flow_to_no_other() {
    let provider = |name: &str, more: &str| {
        format!("OpenIDProvider {name} {{issuer: 'https://{name}.example.com', audiences: [app]{more}}}")
    };
    let (plain, flow, other) =
        (provider("a", ""), provider("a", ", policyClaim: {}"), provider("b", ", policyClaim: {}"));
    let policy = "Policy all {document: {Statement: {Effect: Allow, Action: 's3:*', Resource: '*'}}}";
    let explain = |resources: &[&str]| {
        run(
            "explain -f - --role claims@b --claim policy=all --action s3:GetObject --resource b/k",
            manifests(resources),
        )
        .0
    };
    assert_eq!(explain(&[&other, policy]), 0);
    assert_ne!(explain(&[&plain, &flow, &other, policy]), 0);
    assert_ne!(explain(&[&flow, &plain, &other, policy]), 0);
}

#[test]
fn explain_reads_a_fractional_time_as_the_server_does() {
    let text = manifests(&[
        "OpenIDProvider idp {issuer: 'https://idp.example.com', audiences: [app], revocations: [{subject: a, issuedBefore: '2024-01-01T00:00:00Z'}]}",
        "RolePolicy r {provider: idp, trust: [anyone: true], policies: [all]}",
        "Policy all {document: {Statement: {Effect: Allow, Action: 's3:*', Resource: '*'}}}",
    ]);
    let resources = saved(text);
    let explain =
        format!("explain -f {} --role r --claims - --action s3:GetObject --resource b/k", resources.path().display());
    let codes = ["1700000000.5", "1710000000.5"].map(|iat| run(&explain, format!(r#"{{"sub": "a", "iat": {iat}}}"#)).0);
    assert_eq!(codes, [1, 0]);
}

#[test]
fn test_supplies_the_keys_that_follow_from_who_is_asking() {
    let role = r#""role": "r", "claims": {"sub": "ann"}"#;
    for (asker, key, value) in [
        (role, "aws:PrincipalArn", "arn:aws:iam::000000000000:role/r"),
        (role, "aws:FederatedProvider", "https://idp.example.com"),
        (role, "aws:ViaAWSService", "false"),
        (r#""staticKey": "k""#, "aws:PrincipalType", "User"),
        (r#""anonymous": true"#, "aws:PrincipalType", "Anonymous"),
    ] {
        let condition = format!("Condition: {{StringEquals: {{'{key}': '{value}'}}}}");
        let statement = format!("{{Effect: Allow, Action: 's3:GetObject', Resource: '*', {condition}}}");
        let text = manifests(&[
            "OpenIDProvider idp {issuer: 'https://idp.example.com', audiences: [app]}",
            "RolePolicy r {provider: idp, trust: [anyone: true], policies: [p]}",
            "StaticKey k {secretRef: {name: k}, policies: [p]}",
            &format!("Policy p {{anonymous: true, document: {{Statement: {statement}}}}}"),
        ]);
        let resources = saved(text);
        for (context, expect) in [(String::new(), "allow"), (format!(r#""{key}": "other""#), "deny")] {
            let request = r#""action": "s3:GetObject", "resource": "arn:aws:s3:::b/k""#;
            let case = format!(r#"{{{asker}, {request}, "context": {{{context}}}, "expect": "{expect}"}}"#);
            let (code, out, error) = run(&format!("test - -f {}", resources.path().display()), &case);
            assert_eq!(code, 0, "{key}, {case}: {out}{error}");
        }
    }
}

#[test]
fn explain_takes_no_other_issuers_token_for_a_service_accounts() {
    let text = manifests(&[
        "OpenIDProvider cluster {kubernetes: {}, audiences: [app]}",
        "RolePolicy r {provider: cluster, trust: [claims: {sub: 'system:*'}], policies: [all]}",
        "Policy all {document: {Statement: {Effect: Allow, Action: 's3:*', Resource: '*'}}}",
    ]);
    let resources = saved(text);
    let request = "--role r --token-file - --action s3:GetObject --resource b/k";
    let explain = |claims: &Value| {
        run(&format!("explain -f {} {request}", resources.path().display()), Key::new("k").sign(claims))
    };
    let mut claims = json!({"iss": "https://idp.example.com", "aud": "app", "sub": "system:serviceaccount:a:b"});
    let (code, out, _) = explain(&claims);
    assert!(code == 1 && out.contains("not a service account's token"), "{out}");
    claims["kubernetes.io"] = json!({"namespace": "a", "serviceaccount": {"name": "b"}});
    assert_eq!(explain(&claims).0, 0);
}

#[test]
fn check_warns_of_a_namespace_that_leaves_out_what_it_was_given() {
    let placed =
        WORKLOADS.replace("metadata:\n", "metadata:\n  namespace: s3\n").replace("Effect: Allow", "Effect: allow");
    let loose = manifests(&["Policy loose {document: {Statement: {Effect: Deny, Action: 's3:*', Resource: '*'}}}"]);
    let (code, out, _) = run("check --strict -n s4 -", format!("{placed}{loose}"));
    assert!(code == 1 && out.contains("no resource names \"s4\"; they name \"s3\""), "{out}");
    assert_eq!(run("check -n s4 -", format!("{placed}{loose}")).0, 0);
    assert_eq!(run("check --strict -n s4 -", loose).0, 0);
}
