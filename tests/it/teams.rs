//! The offline commands and a folder, on the manifests of `docs/tasks/teams.md`.

use serde_json::json;

use crate::bed::*;

fn page() -> String {
    let blocks = include_str!("../../docs/tasks/teams.md").split("```yaml\n").skip(1);
    let blocks: Vec<_> = blocks.map(|block| block.split_once("```").unwrap().0).collect();
    let recipes =
        [include_str!("../../docs/recipes/team-people.yaml"), include_str!("../../docs/recipes/team-sharing.yaml")];
    [&[include_str!("../../examples/people.yaml")], &blocks[..], &recipes].concat().join("---\n")
}

#[test]
fn check_sees_what_the_operator_sees() {
    assert_eq!(run("check --strict -n bucketpass -", page()).1, "14 checked: 0 errors, 0 warnings\n");
    assert!(matches!(run("check -", page()), (2, _, error) if error.contains("--namespace bucketpass")));
    for (old, new, expected) in [
        (
            "data/team-a/uploads/*",
            "data/team-b/uploads/*",
            "the boundary cuts off s3:GetObject on \"data/team-b/uploads/x\"",
        ),
        ("{namespace: team-b,", "{namespace: payroll,", "admit the service accounts of \"payroll\""),
        ("maxLifetime: 7d", "maxLifetime: 90d", "cuts access keys to 30d"),
        ("  accessKeys: {maxLifetime: 30d}\n", "", "allows no access keys"),
        ("accessKeys: {maxLifetime: 7d}", "session: {duration: 1d}", "cuts sessions to 12h"),
        ("boundary: [shared-read]", "boundary: [shared-raed]", "did you mean \"shared-read\""),
        (
            "{name: sharing, namespace: bucketpass}",
            "{name: sharing, namespace: team-a}",
            "counts only in the namespace",
        ),
        ("[\"team-*\"]\n  provider: keycloak", "[\"team-.*\"]\n  provider: keycloak", "did you mean \"team-*\""),
        ("  trust:\n    - claims: {groups: \"/${bucketpass:namespace}\"}\n", "", "admit only service accounts"),
        ("- anyone: true\n  policies", "- serviceAccount: {name: \"*\"}\n  policies", "needs a namespace"),
    ] {
        let (code, out, _) = run("check --strict -n bucketpass -", page().replacen(old, new, 1));
        assert!(code == 1 && out.contains(expected), "{new}: {out}");
    }
    let undelegated = page().replace("namespace: team-a}", "namespace: other}").replace("[uploads]", "[gone]");
    assert_eq!(run("check --strict -n bucketpass -", undelegated).1, "10 checked: 0 errors, 0 warnings\n");
}

#[test]
fn test_and_explain_apply_the_boundary() {
    let folder = tempfile::tempdir().unwrap();
    std::fs::write(folder.path().join("all.yaml"), page()).unwrap();
    let sources = format!("-n bucketpass -f {}", folder.path().display());
    let case = |account: &str, action: &str, expect: &str| {
        let resource = "arn:aws:s3:::data/team-a/uploads/shared/x";
        json!({"role": "team-a/guests", "serviceAccount": account, "action": action, "resource": resource, "expect": expect})
    };
    let cases = [
        case("team-b/app", "s3:GetObject", "allow"),
        case("team-b/app", "s3:PutObject", "deny"),
        case("team-c/app", "s3:GetObject", "deny"),
    ];
    let (code, out, _) = run(&format!("test - {sources}"), cases.map(|case| format!("{case}\n")).concat());
    assert!(code == 0 && out.ends_with("3 passed, 0 failed\n"), "{out}");
    let question =
        "--role team-a/guests --service-account team-b/app --action s3:GetObject --resource data/team-a/uploads/x";
    let (code, out, _) = run(&format!("explain {sources} {question}"), "");
    assert!(
        code == 1 && out.contains("no statement of the boundary") && out.contains("data/team-a/uploads/shared/*"),
        "{out}"
    );
}

#[tokio::test]
async fn a_folder_delegates_only_when_asked_and_while_every_delegation_can_be_read() {
    let idp = Issuer::start().await;
    let admin = manifests(&[
        "Policy limit {document: {Statement: {Effect: Allow, Action: 's3:Get*', Resource: '*'}}}",
        "Delegation teams {namespaces: [team-a], provider: idp, boundary: [limit], trust: [anyone: true]}",
    ]);
    let team = manifests(&["RolePolicy app {provider: idp, trust: [anyone: true]}"])
        .replace("app}", "app, namespace: team-a}");
    let (all, token) = (idp.manifests("idp", "") + &admin + &team, idp.token(json!({})));
    for plain in [Server::start(&all), Server::with_flags(&all, &["--namespace=home"])] {
        for role in ["team-a/app", "app"] {
            plain.exchange(role, &token).await.assert(403, "AccessDenied", "no role");
        }
    }
    let server = Server::with_flags(&all, &["--namespace=home", "--delegation"]);
    assert!(server.exchange("team-a/app", &token).await.is_ok());
    std::fs::write(server.folder.path().join("manifests/more.yaml"), "kind: Delegation\nspec: {boundary: [deny")
        .unwrap();
    eventually(async || server.exchange("team-a/app", &token).await.field("Message").contains("no valid Delegation"))
        .await;
    assert!(server.exchange("idp", &token).await.is_ok());
}

#[test]
fn who_can_and_diff_fill_in_a_teams_namespace() {
    let admin: String = page().split_inclusive("---\n").filter(|text| !text.contains("namespace: team-a}")).collect();
    let empty = tempfile::tempdir().unwrap();
    for (text, expected) in [(page(), "service account \"team-a/*\" under"), (admin, "\"<namespace>/*\" under")] {
        let (_, out, _) = run("who-can - -n bucketpass --action s3:* --resource data/*", &text);
        assert!(out.contains(expected) && !out.contains("${bucketpass"), "{out}");
        let (_, out, _) = run(&format!("diff -n bucketpass -o json {} -", empty.path().display()), &text);
        let words = out.lines().map(|line| serde_json::from_str::<serde_json::Value>(line).unwrap());
        let words: String = words.map(|found| format!("{}{}", found["who"], found["conditions"])).collect();
        assert!(words.contains("<namespace>") && !words.contains("${bucketpass"), "{words}");
    }
}
