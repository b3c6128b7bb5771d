//! The offline commands on WorkloadKeys.

use crate::bed::*;

const ADMINS: &str = "
apiVersion: bucketpass.dev/v1alpha1
kind: OpenIDProvider
metadata: {name: cluster, namespace: bucketpass}
spec: {kubernetes: {}, audiences: [bucketpass]}
---
apiVersion: bucketpass.dev/v1alpha1
kind: Policy
metadata: {name: logs, namespace: bucketpass}
spec: {document: {Version: '2012-10-17', Statement: {Effect: Allow, Action: s3:PutObject, Resource: 'arn:aws:s3:::logs/*'}}}
---
apiVersion: bucketpass.dev/v1alpha1
kind: RolePolicy
metadata: {name: logs, namespace: bucketpass}
spec: {provider: cluster, trust: [serviceAccount: {namespace: apps, name: loki}], policies: [logs], workloadKeys: true}
";

fn with_key(spec: &str) -> String {
    let head = "apiVersion: bucketpass.dev/v1alpha1\nkind: WorkloadKey\nmetadata: {name: loki, namespace: apps}";
    format!("{ADMINS}---\n{head}\nspec: {{role: logs, {spec}}}\n")
}

#[test]
fn diff_reports_the_switch_a_new_key_and_a_longer_life_as_gains() {
    let rotating = with_key("serviceAccount: loki, rotateEvery: 30d");
    for (old, new, line) in [
        (&ADMINS.replace(", workloadKeys: true", ""), &ADMINS.to_owned(), "+ role logs: now allows WorkloadKeys"),
        (&ADMINS.into(), &rotating, "+ workload key apps/loki: now holds role \"logs\" as service account \"loki\""),
        (&rotating, &with_key("serviceAccount: loki"), "now never rotates by itself (before: rotates every 30d)"),
    ] {
        let old = saved(old.clone());
        let (code, out, err) = run(&format!("diff {} -", old.path().display()), new.clone());
        assert!(code == 1 && out.contains(line) && out.ends_with("1 gained\n"), "{out}{err}");
    }
}

#[test]
fn check_explain_and_who_can_admit_a_key_as_the_gateway_does() {
    let question = "--action s3:PutObject --resource logs/a";
    for namespace in ["", "-n bucketpass"] {
        for (account, is_admitted) in [("loki", true), ("other", false)] {
            let ask = |command: &str| {
                run(format!("{command} {namespace}").trim(), with_key(&format!("serviceAccount: {account}")))
            };
            let (code, out, _) = ask("check -");
            assert_eq!((code == 0, out.contains("trust[0] does not match")), (is_admitted, !is_admitted), "{out}");
            assert_eq!(ask(&format!("explain -f - --workload-key apps/loki {question}")).0, i32::from(!is_admitted));
            assert_eq!(ask(&format!("who-can - {question}")).1.contains("WorkloadKey apps/loki"), is_admitted);
        }
    }
}
