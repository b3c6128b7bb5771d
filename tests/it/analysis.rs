//! `diff` and `who-can`, as a reviewer and a pipeline meet them.

use serde_json::{Value, json};

use crate::bed::*;

/// The new side is standard input.
fn diff(flags: &str, old: impl AsRef<[u8]>, new: impl AsRef<[u8]>) -> (i32, String, String) {
    let old = saved(old);
    run(format!("diff {} - {flags}", old.path().display()).trim(), new)
}

fn records(out: &str) -> Vec<Value> {
    out.lines().map(|line| serde_json::from_str(line).unwrap()).collect()
}

fn lake(actions: &str) -> String {
    manifests(&[
        "OpenIDProvider idp {issuer: 'https://idp.example.com', audiences: [app]}",
        "RolePolicy analysts {provider: idp, trust: [claims: {groups: 'data-*'}], policies: [lake]}",
        &format!(
            "Policy lake {{document: {{Version: '2012-10-17', Statement: [{{Effect: Allow, Action: [{actions}], Resource: 'arn:aws:s3:::lake/raw/*'}}]}}}}"
        ),
    ])
}

const READ: &str = "s3:GetObject";
const READ_AND_WRITE: &str = "s3:GetObject, s3:PutObject";

#[test]
fn only_a_gain_fails_and_its_record_names_the_cause() {
    assert_eq!(diff("", lake(READ), lake(READ)), (0, "No change in access\n".into(), String::new()));
    let (code, out, _) = diff("", lake(READ_AND_WRITE), lake(READ));
    assert!(code == 0 && out.starts_with("- role analysts: ") && out.ends_with("1 lost\n"), "{out}");

    let (code, out, _) = diff("-o json", lake(READ), lake(READ_AND_WRITE));
    let [found] = &records(&out)[..] else { panic!("{out}") };
    assert_eq!(code, 1);
    for (field, expected) in [
        ("change", json!("gained")),
        ("role", json!("analysts")),
        ("actions", json!(["s3:PutObject"])),
        ("resource", json!("arn:aws:s3:::lake/raw/*")),
        ("conditions", json!([])),
        ("line", json!(15)),
    ] {
        assert_eq!(found[field], expected, "{field}");
    }
    assert!(found["who"].as_str().unwrap().contains("data-*"));
    for (side, expect) in [(READ, "deny"), (READ_AND_WRITE, "allow")] {
        let (side, mut case) = (saved(lake(side)), found["example"].clone());
        (case["role"], case["expect"]) = (found["role"].clone(), expect.into());
        assert_eq!(run(&format!("test - -f {}", side.path().display()), case.to_string()).0, 0, "{case}");
    }
}

#[test]
fn a_loss_of_part_of_a_resource_says_what_stays() {
    let with = |from: &str, to: &str| diff("", lake(READ), lake(READ).replace(from, to)).1;
    let narrowed = with("raw/*", "raw/2026/*");
    assert!(narrowed.contains(r#"read lake/raw/*, except what stays allowed on "lake/raw/2026/*""#), "{narrowed}");
    let conditional = with("Effect: Allow", "Effect: Allow, Condition: {Bool: {aws:SecureTransport: 'true'}}");
    assert!(conditional.contains("except what stays allowed"), "{conditional}");
    for whole in [with("raw/*", "other/*"), with(READ, "s3:PutObject")] {
        assert!(whole.contains("can no longer read lake/raw/*   "), "{whole}");
    }
}

#[test]
fn unreadable_input_is_never_no_change() {
    for broken in ["a: [", "", "Error: no kustomization", "\u{0}\u{1}", "{\"Statement\": "] {
        for (code, out, error) in [diff("", broken, lake(READ)), diff("", lake(READ), broken)] {
            assert!(code == 2 && out.is_empty() && !error.is_empty(), "{broken}: {out}");
        }
    }
    assert_eq!(run("diff examples nowhere", "").0, 2);
    assert_eq!(run("diff - -", lake(READ)).0, 2);
}

#[test]
fn an_invalid_policy_is_a_loss_and_its_repair_a_gain() {
    let broken = lake(READ).replace("Allow", "Alow");
    let (code, out, _) = diff("", lake(READ), &broken);
    assert!(code == 0 && out.contains("can no longer") && out.contains("the new side does not pass check"), "{out}");
    let (code, out, _) = diff("", &broken, lake(READ));
    assert!(code == 1 && out.contains("can now") && out.contains("the old side does not pass check"), "{out}");
}

#[test]
fn a_file_as_windows_saves_it_is_no_change() {
    let text = format!("\u{feff}{}", lake(READ).replace('\n', "\r\n"));
    let wide: Vec<u8> = text.encode_utf16().flat_map(u16::to_le_bytes).collect();
    assert_eq!(diff("", wide, lake(READ)).1, "No change in access\n");
}

#[test]
fn names_stay_text_in_markdown() {
    let hostile = lake(READ).replace("'arn:aws:s3:::lake/raw/*'", r#""arn:aws:s3:::lake/\n````\n<img src=x>\u202e""#);
    let (code, out, _) = diff("-o markdown", lake(READ), hostile);
    let lines: Vec<&str> = out.lines().collect();
    let [heading, "", "`````diff", body @ .., "`````"] = &lines[..] else { panic!("{out}") };
    assert_eq!((code, *heading), (1, "### Access to S3: 1 gained, 1 lost"));
    assert!(out.contains("<img src=x>") && !out.contains('\u{202e}'));
    assert!(
        body.iter().all(|line| ["+ ", "- ", "  for example "].iter().any(|start| line.starts_with(start))),
        "{out}"
    );
}

#[test]
fn the_readme_shows_real_output() {
    let shown = include_str!("../../README.md").split("```console\n").nth(1).unwrap().split_once("```").unwrap().0;
    let (_, expected) = shown.split_once("$ bucketpass diff examples/workloads.yaml workloads.yaml\n").unwrap();
    let edited =
        include_str!("../../examples/workloads.yaml").replace("data/${jwt:kubernetes.io.namespace}/*", "data/*");
    let (_, out, _) = run("diff examples/workloads.yaml -", edited);
    assert_eq!(out.replace("<stdin>", "workloads.yaml"), expected);
}

#[test]
#[ignore = "needs the corpus: set BUCKETPASS_CORPUS, and pass --include-ignored"]
fn each_example_for_the_recorded_pairs_replays_through_test() {
    let corpus = std::env::var_os("BUCKETPASS_CORPUS").expect("BUCKETPASS_CORPUS must name the corpus");
    let pairs = std::fs::read_to_string(std::path::Path::new(&corpus).join("eval/policy-pairs.jsonl")).unwrap();
    let mut cases = Vec::new();
    for pair in records(&pairs) {
        let (code, out, error) = diff("-o json", pair["old"].to_string(), pair["new"].to_string());
        assert_eq!(code, i32::from(pair["gained"] == true), "{}: {error}", pair["name"]);
        for found in records(&out) {
            let (allows, denies) = if found["change"] == "gained" { ("new", "old") } else { ("old", "new") };
            for (side, expect) in [(allows, "allow"), (denies, "deny")] {
                let mut case = found["example"].clone();
                (case["name"], case["policies"], case["expect"]) =
                    (pair["name"].clone(), json!([pair[side]]), expect.into());
                cases.push(case.to_string());
            }
        }
    }
    let (code, out, error) = run("test -", cases.join("\n"));
    assert!(code == 0 && cases.len() > 65, "{out}{error}");
}

#[test]
fn who_can_lists_roles_and_fails_on_one_that_is_not_expected() {
    let ask = |flags: &str| run(&format!("who-can - --action {flags}"), lake(READ));
    let (code, out, _) = ask("s3:GetObject --resource lake/* -o json");
    let [found] = &records(&out)[..] else { panic!("{out}") };
    assert_eq!((code, &found["role"], &found["line"]), (0, &json!("analysts"), &json!(15)));
    assert_eq!(ask("s3:PutObject --resource lake/* --only nobody"), (0, "No one\n".into(), String::new()));
    assert_eq!(ask("s3:Get* --resource s3://lake/raw/a --only admins,analysts").0, 0);
    let (code, _, error) = ask("s3:GetObject --resource lake/* --only admins");
    assert!(code == 1 && error.contains("\"analysts\""), "{error}");
    // Each of these would answer "No one", and prove nothing.
    for question in ["s3:GetObjet --resource lake/*", "s3:GetObject --resource lake", "s3:GetObject --resource l*/a"] {
        assert_eq!(ask(question).0, 2, "{question}");
    }
    assert_eq!(run("who-can - --action s3:GetObject --resource lake/*", "kind: ConfigMap").0, 2);
}

#[test]
fn the_manuals_step_compares_a_pull_request_with_its_base() {
    let step = include_str!("../../docs/tasks/ci.md").split_once("make the last step:\n\n```sh\n").unwrap().1;
    let step = step.split_once("```").unwrap().0;
    let binaries = std::path::Path::new(env!("CARGO_BIN_EXE_bucketpass")).parent().unwrap();
    let history = r#"git init -q repo; cd repo; git config user.name test; git config user.email test@example.com
        git commit -qm empty --allow-empty; mkdir manifests
        for text in "$@"; do echo "$text" >manifests/lake.yaml; git add .; git commit -qm change; done"#;
    for (commits, passes, expected) in [
        (vec![lake(READ), lake(READ_AND_WRITE)], true, "   (manifests/lake.yaml:15)"),
        (vec![lake(READ)], true, "### Access to S3: 1 gained"),
        (vec![lake(READ), lake(READ) + "a: ["], false, ""),
    ] {
        let folder = tempfile::tempdir().unwrap();
        let output = std::process::Command::new("bash")
            .args(["-ec", &format!("{history}\n{step}"), "bash"])
            .args(commits)
            .current_dir(&folder)
            .env_clear()
            .env("PATH", format!("{}:{}", binaries.display(), std::env::var("PATH").unwrap()))
            .env("RUNNER_TEMP", folder.path())
            .env("GITHUB_STEP_SUMMARY", folder.path().join("summary"))
            .output()
            .unwrap();
        let summary = std::fs::read_to_string(folder.path().join("summary")).unwrap();
        assert!(output.status.success() == passes && summary.contains(expected), "{summary}{output:?}");
    }
}

const SECRET: &str = "---\napiVersion: v1\nkind: Secret\nmetadata: {name: job}\nsops: {version: 3.9.0}\n\
    stringData: {AWS_ACCESS_KEY_ID: 'ENC[AES256_GCM,data:a=]', AWS_SECRET_ACCESS_KEY: 'ENC[AES256_GCM,data:b=]'}\n";

fn without_provider(text: &str) -> String {
    text.split_inclusive("---\n").filter(|document| !document.contains("OpenIDProvider")).collect()
}

#[test]
fn what_is_kept_elsewhere_or_encrypted_hides_no_gain() {
    let key = |actions| {
        lake(actions).replace("[lake]", "[]")
            + &manifests(&["StaticKey job {secretRef: {name: job}, policies: [lake]}"])
            + SECRET
    };
    let role = manifests(&["RolePolicy new {provider: other, trust: [anyone: true], policies: [lake]}"]);
    let provider = manifests(&["OpenIDProvider other {issuer: 'https://a.example.com', audiences: [app]}"]);
    for (old, new, expected) in [
        (without_provider(&lake(READ)), without_provider(&lake(READ_AND_WRITE)), "? role analysts"),
        (lake(READ), lake(READ) + &role, "OpenIDProvider other is not among the files"),
        (lake(READ), lake(READ).replace("[lake]", "[lake, admin]"), "Policy admin is not among the files"),
        (key(READ), key(READ_AND_WRITE), "+ static key job"),
        (provider.clone(), provider.replace("//a.", "//b."), "+ provider other"),
    ] {
        let (code, out, error) = diff("", old, new);
        assert!(code == 1 && out.contains(expected), "{expected}: {out}{error}");
    }
    for text in [without_provider(&lake(READ_AND_WRITE)), lake(READ).replace("[lake]", "[admin]")] {
        assert_eq!(run("who-can - --action s3:PutObject --resource lake/* --only nobody", text).0, 1);
    }
}

#[test]
fn a_mistaken_namespace_is_an_error() {
    let placed = |name: &str, namespace: &str| {
        lake(READ).replace(&format!("{{name: {name}}}"), &format!("{{name: {name}, namespace: {namespace}}}"))
    };
    let mixed = placed("analysts", "default").replace("{name: lake}", "{name: lake, namespace: own}");
    assert_eq!(diff("", &mixed, &mixed).0, 2);
    assert_eq!(diff("-n own", &mixed, &mixed).0, 0);
    assert_eq!(diff("-n onw", &mixed, &mixed).0, 2);
}

#[test]
fn a_ceiling_or_boundary_that_is_raised_is_a_gain_beyond_what_teams_have_written() {
    let delegation = |name: &str, namespaces: &str, longest: &str| {
        let spec = format!("namespaces: [{namespaces}], provider: idp, trust: [anyone: true], boundary: [lake]");
        manifests(&[&format!("Delegation {name} {{{spec}, session: {{maxDuration: {longest}}}}}")])
    };
    let team = lake(READ_AND_WRITE).replace("analysts}", "app, namespace: a}").replace("lake}", "lake, namespace: a}");
    let site = |actions, [short, middle, long]: [&str; 3], between| {
        let delegations =
            delegation("short", short, "1h") + &delegation("middle", middle, between) + &delegation("long", long, "7d");
        lake(actions) + &delegations + &without_provider(&team)
    };
    let old = site(READ, ["a, b", "c", "d"], "1h");
    for (new, expected) in [
        (
            site(READ, ["a, b", "c", "d"], "2h"),
            "up to 2h (before: gives sessions of up to 1h), under Delegation middle",
        ),
        (site(READ, ["a", "c", "b, d"], "1h"), "in namespace \"b\""),
        (site("'s3:*'", ["a, b", "c", "d"], "1h"), "+ any team's role for provider idp"),
    ] {
        let (code, out, error) = diff("-n own", &old, new);
        assert!(code == 1 && out.contains(expected), "{expected}: {out}{error}");
    }
}

#[test]
fn who_can_takes_a_question_as_it_was_meant() {
    let with = |condition: &str| {
        lake(READ).replace("Effect: Allow", &format!("Effect: Allow, Condition: {{StringEquals: {condition}}}"))
    };
    let listing = |condition| with(condition).replace(READ, "s3:ListBucket").replace("lake/raw/*", "lake");
    let key = manifests(&["StaticKey analysts {secretRef: {name: job}, policies: [lake]}"]);
    for (text, question, expected) in [
        (lake(READ), "s3:GetObject --resource lake/ --only nobody", 1),
        (lake(READ) + &key, "s3:GetObject --resource lake/* --only analysts", 1),
        (lake(READ) + &key, "s3:GetObject --resource lake/* --only analysts,key@analysts", 0),
        (listing("{s3:prefix: ''}"), "s3:ListBucket --resource lake/secret/* --only nobody", 1),
        (listing("{s3:prefix: '', s3:delimiter: /}"), "s3:ListBucket --resource lake/secret/* --only nobody", 0),
        (with("{aws:PrincipalType: User}"), "s3:GetObject --resource lake/* --only nobody", 0),
        (with("{aws:PrincipalType: AssumedRole}"), "s3:GetObject --resource lake/* --only nobody", 1),
    ] {
        let (code, out, error) = run(&format!("who-can - --action {question}"), text);
        assert_eq!(code, expected, "{question}: {out}{error}");
    }
    let (_, out, _) = diff("", with("{aws:PrincipalType: User}"), with("{aws:PrincipalType: AssumedRole}"));
    assert!(out.contains("aws:principaltype=AssumedRole") && out.ends_with("\n1 gained\n"), "{out}");
}

#[test]
fn a_teams_role_that_comes_under_the_limit_on_wildcards_gains() {
    let team = |holds: &str, stars: usize| {
        let allow = |path: &str| {
            format!(
                "{{document: {{Statement: {{Effect: Allow, Action: s3:GetObject, Resource: 'arn:aws:s3:::{path}'}}}}}}"
            )
        };
        let costly = allow(&format!("b/{}", "?".repeat(stars)));
        manifests(&[
            "OpenIDProvider idp {issuer: 'https://idp.example.com', audiences: [app]}",
            "Delegation d {namespaces: [team-a], provider: idp, boundary: [limit], trust: [anyone: true]}",
            &format!("Policy limit {}", allow("open/*")),
            &format!("RolePolicy team-a/r {{provider: idp, trust: [anyone: true], {holds}}}"),
            &format!("Policy team-a/open {}", allow("open/*")),
            &format!("Policy team-a/one {costly}"),
            &format!("Policy team-a/two {costly}"),
        ])
        .replace("{name: team-a/", "{namespace: team-a, name: ")
    };
    for holds in
        ["policies: [open, one, two]", "policies: [open, one], grants: [{claims: {groups: x}, policies: [two]}]"]
    {
        let (code, out, error) = diff("--namespace home", team(holds, 1100), team(holds, 1));
        assert!(code == 1 && out.contains("+ role team-a/r") && out.contains("open/*"), "{out}{error}");
    }
}

#[test]
fn a_key_that_is_the_same_in_every_request_gives_no_finding() {
    let with = |condition: &str| {
        lake(READ_AND_WRITE).replace("Effect: Allow", &format!("Effect: Allow, Condition: {condition}"))
    };
    let always = with("{Bool: {'aws:ViaAWSService': 'false'}, StringEquals: {'aws:PrincipalAccount': '000000000000'}}");
    assert_eq!(diff("", always, lake(READ_AND_WRITE)).1, "No change in access\n");
    assert_eq!(diff("", lake(READ), with("{BoolIfExists: {'aws:ViaAWSService': 'true'}}")).0, 0);
}

#[test]
fn who_can_names_the_policy_and_says_each_thing_once() {
    let statement = |path| format!("\n  {{Effect: Allow, Action: s3:GetObject, Resource: 'arn:aws:s3:::{path}'}}");
    let statements = ["lake/a/*", "lake/b/*"].map(statement).join(",");
    let policy = manifests(&[&format!("Policy more {{document: {{Statement: [{statements}]}}}}")]);
    let text = lake(READ).replace("[lake]", "[more, lake, more]") + &policy;
    let ask = |flags| run(&format!("who-can - --action s3:GetObject --resource lake/* -o {flags}"), &text).1;
    let start = "role analysts: anyone in group \"data-*\", by Policy";
    assert_eq!(ask("text"), format!("{start} more   (<stdin>:21, 22)\n{start} lake   (<stdin>:15)\n"));
    let policies: Vec<_> = records(&ask("json")).iter().map(|found| found["policy"].clone()).collect();
    assert_eq!(policies, ["more", "more", "lake"]);
}

#[test]
fn thousands_of_trust_rules_are_compared_in_bounded_memory() {
    let role = |subjects: std::ops::Range<usize>| {
        let rules: Vec<String> = subjects.map(|number| format!("claims: {{sub: u{number}}}")).collect();
        saved(lake(READ).replace("claims: {groups: 'data-*'}", &rules.join(", ")))
    };
    for (new, expected) in [(role(0..3001), "+ role analysts: anyone with sub \"u3000\""), (role(3000..6000), "? role")]
    {
        let output = std::process::Command::new("bash")
            .args(["-c", "ulimit -d 1000000; exec \"$@\"", "bash", env!("CARGO_BIN_EXE_bucketpass"), "diff"])
            .args([role(0..3000).path(), new.path()])
            .env_clear()
            .output()
            .unwrap();
        assert!(output.status.code() == Some(1) && output.stdout.starts_with(expected.as_bytes()), "{output:?}");
    }
}
