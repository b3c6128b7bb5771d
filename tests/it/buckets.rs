//! `diff` and `check` on Stores and Buckets.

use serde_json::Value;

use crate::bed::*;

const GARAGE: &str = "Store garage {url: 'http://garage:3900', secretRef: {name: key}}";

/// Gives the exit code, and each finding's mark and words.
fn diff(old: &[&str], new: &[&str]) -> (i32, Vec<String>) {
    let common = ["OpenIDProvider idp {issuer: 'https://idp.example.com', audiences: [app]}"];
    let old = saved(manifests(&[&common[..], old].concat()));
    let (code, out, _) =
        run(&format!("diff {} - -o json", old.path().display()), manifests(&[&common[..], new].concat()));
    let in_words = |line: &str| {
        let found: Value = serde_json::from_str(line).unwrap();
        assert!(found["line"].is_u64(), "{line}");
        format!("{} {}", if found["change"] == "gained" { '+' } else { '-' }, found["who"].as_str().unwrap())
    };
    (code, out.lines().map(in_words).collect())
}

fn assert_gain(old: &[&str], new: &[&str], words: &str) {
    let (code, found) = diff(old, new);
    assert!(code == 1 && found.iter().any(|each| each.starts_with('+') && each.contains(words)), "{new:?}: {found:?}");
}

#[test]
fn a_new_store_another_address_and_another_route_are_gains() {
    let routed = [GARAGE, "Bucket data {store: garage}"];
    assert_gain(&[], &[GARAGE], "has the address http://garage:3900");
    assert_gain(&[GARAGE], &[&GARAGE.replace("3900", "3901")], "has the address http://garage:3901");
    assert_gain(&[GARAGE], &[&GARAGE.replace("}}", "}, allowGrants: true}")], "bucket policies");
    assert_gain(&[GARAGE], &routed, "now goes to Store garage (before: Store default)");
    assert_gain(&routed, &[GARAGE], "now goes to Store default");
    assert_eq!(diff(&[], &["Bucket data {}"]), (0, Vec::new()));
    let (code, found) = diff(&routed, &[GARAGE, "Bucket data {stor: garage}"]);
    assert!(code == 0 && found[0].starts_with("- now gets 503"), "{found:?}");
}

#[test]
fn what_can_destroy_data_or_open_it_is_a_gain_and_its_reverse_is_not() {
    let rule = |fields: &str| format!("lifecycle: {{Rules: [{{Status: Enabled, {fields}}}]}}");
    let lock =
        |fields: &str| format!("objectLock: {{ObjectLockEnabled: Enabled, Rule: {{DefaultRetention: {{{fields}}}}}}}");
    let cors = |origins: &str, methods: &str| {
        format!("cors: {{CORSRules: [{{AllowedOrigins: [{origins}], AllowedMethods: [{methods}]}}]}}")
    };
    let expiry = rule("Prefix: tmp/, Expiration: {Days: 7}");
    for (safer, riskier, words) in [
        ("lifecycle: {Rules: []}".into(), expiry.clone(), "deletes objects under \"tmp/\" after 7 days"),
        (expiry.replace("Enabled", "Disabled"), expiry.clone(), "after 7 days"),
        (expiry.replace('7', "8"), expiry.clone(), "after 7 days (before: "),
        (rule("Expiration: {Date: 2031-01-01}"), rule("Expiration: {Date: 2030-12-31}"), "from 2030-12-31"),
        (
            rule("NoncurrentVersionExpiration: {NoncurrentDays: 2}"),
            rule("NoncurrentVersionExpiration: {NoncurrentDays: 1}"),
            "old versions after 1 day",
        ),
        ("versioning: Enabled".into(), "versioning: Suspended".into(), "versioning suspended"),
        (lock("Mode: GOVERNANCE, Years: 1"), lock("Mode: GOVERNANCE, Days: 300"), "for 300 days"),
        (
            lock("Mode: COMPLIANCE, Days: 1"),
            lock("Mode: GOVERNANCE, Days: 1"),
            "no longer locks new objects in COMPLIANCE",
        ),
        (cors("a", "GET"), cors("a", "GET, PUT"), "lets pages of \"a\" send PUT"),
        (cors("a", "GET"), cors("a, '*'", "GET"), "lets pages of \"*\" send GET"),
        ("readOnly: true".into(), String::new(), "no longer refuses all changes"),
    ] {
        let [safer, riskier] = [safer, riskier].map(|spec| format!("Bucket data {{{spec}}}"));
        assert_gain(&[&safer], &[&riskier], words);
        assert_eq!(diff(&[&riskier], &[&safer]).0, 0, "{safer}");
    }
    let [as_prefix, as_filter, wider] =
        [expiry, rule("Filter: {Prefix: tmp/}, Expiration: {Days: 7}"), rule("Expiration: {Days: 7}")]
            .map(|spec| format!("Bucket data {{{spec}}}"));
    assert_eq!(diff(&[&as_prefix], &[&as_filter]), (0, Vec::new()));
    assert_gain(&[&as_prefix], &[&wider], "deletes objects after 7 days");
    let (_, found) = diff(&[&wider], &["Bucket data {}"]);
    assert!(matches!(&found[..], [only] if only.contains("stays as it is at the store")), "{found:?}");
}

#[test]
fn what_a_delegation_lets_teams_declare_is_a_gain() {
    let boundary =
        "Policy b {document: {Version: '2012-10-17', Statement: {Effect: Allow, Action: 's3:*', Resource: '*'}}}";
    let delegation =
        |buckets: &str| format!("Delegation d {{namespaces: [team], provider: idp, boundary: [b]{buckets}}}");
    let narrow = delegation(", buckets: {names: [team]}");
    assert_gain(
        &[boundary, &delegation("")],
        &[boundary, &narrow],
        "gets to declare Buckets named \"team\", under Delegation d",
    );
    for (wider, words) in [
        ("names: [team, more]", "named \"more\""),
        ("names: [team], stores: [garage]", "at Store garage"),
        ("names: [team], max: 11", "up to 11"),
    ] {
        assert_gain(&[boundary, &narrow], &[boundary, &delegation(&format!(", buckets: {{{wider}}}"))], words);
    }
}

#[test]
fn check_names_the_field_and_needs_no_secret() {
    let (code, out, _) =
        run("check --strict -", manifests(&[GARAGE, "Bucket data {store: garage}", "Bucket other {}"]));
    assert!(code == 0 && out.ends_with("3 checked: 0 errors, 0 warnings\n"), "{out}");
    for (line, words) in [
        ("Bucket data {store: garge}", "did you mean \"garage\"?"),
        ("Bucket 192.168.1.1 {}", "an IP address"),
        ("Bucket ab {}", "needs 3 to 63 characters"),
        ("Bucket data {lifecycle: {Rules: [{Status: Enabled, Expiration: {Days: -1}}]}}", "Rules[0].Expiration.Days"),
        ("Bucket data {versioning: Suspended, objectLock: {ObjectLockEnabled: Enabled}}", "must keep versions"),
        ("Store other {url: 'http://user:hunter2@host', secretRef: {name: key}}", "no path, query or user"),
        (
            "Store other {url: 'http://host', secretRef: {name: key}, caBundle: {secretKeyRef: {name: a, key: b}}}",
            "needs an https url",
        ),
    ] {
        let (code, out, _) = run("check -o json -", manifests(&[GARAGE, line]));
        let report: Value = serde_json::from_str(&out).unwrap();
        let said = report["diagnostics"].as_array().unwrap().iter().flat_map(|each| each.as_object().unwrap().values());
        assert!(code == 1 && said.filter_map(Value::as_str).any(|text| text.contains(words)), "{line}: {out}");
    }
}

#[test]
fn check_warns_of_what_a_typo_or_an_unset_variable_leaves() {
    let expiring = |filter: &str| {
        manifests(&[&format!(
            "Bucket data {{lifecycle: {{Rules: [{{Status: Enabled, Filter: {filter}, Expiration: {{Days: 1}}}}]}}}}"
        )])
    };
    assert_eq!(run("check --strict -", expiring("{}")).0, 0);
    let stray = manifests(&[GARAGE, "Bucket data {}"]).replace("name: data", "name: data, namespace: hom");
    for (text, words) in
        [(expiring("{Prefix: ''}"), "every object"), (expiring("{And: {}}"), "every object"), (stray, "routes nothing")]
    {
        let (code, out, _) = run("check --strict --namespace home -", text);
        assert!(code == 1 && out.contains(words), "{out}");
    }
}
