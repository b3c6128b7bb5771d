use super::*;
use crate::resources::{Kind, Status};
use crate::text::time::timestamp;
use crate::text::yaml;

pub const PROVIDER: &str = "OpenIDProvider idp {issuer: 'https://idp.example.com', audiences: [app], policyClaim: {}}";
pub const READ: &str = "{Version: 2012-10-17, Statement: {Effect: Allow, Action: s3:GetObject, Resource: '*'}}";

/// Each line is `Kind name {spec}`, and a team's name is `namespace/name`.
pub fn inputs(lines: &[&str]) -> Inputs {
    let objects = lines.iter().flat_map(|line| {
        let [kind, name, spec] = line.splitn(3, ' ').collect::<Vec<_>>()[..] else { panic!("{line}") };
        let (namespace, name) = name.split_once('/').unwrap_or(("home", name));
        let metadata = format!("{{name: {name}, namespace: {namespace}}}");
        let spec = spec.replace("READ", READ);
        let text = format!("apiVersion: bucketpass.dev/v1alpha1\nkind: {kind}\nmetadata: {metadata}\nspec: {spec}");
        let (_, contents) = manifest::read(&text, Some("home"));
        assert_eq!(contents.unreadable, []);
        contents.objects
    });
    manifest::gather(&objects.collect::<Vec<_>>(), Some("home"))
}

pub fn snapshot(lines: &[&str]) -> Snapshot {
    Snapshot::build(inputs(lines))
}

fn verdict(lines: &[&str]) -> Verdict {
    snapshot(lines).verdicts(|_| None).find(|verdict| &*verdict.name == "x").unwrap()
}

#[test]
fn each_problem_has_a_stable_reason_and_names_its_field() {
    use crate::resources::State::{Reconciling, Stalled};
    let others = [PROVIDER, "Policy broken {document: {}, aliases: [Shared]}"];
    for (line, state, reason, message) in [
        (
            "Policy x {document: {Statement: [{Effect: Maybe}]}}",
            Stalled,
            "InvalidDocument",
            "spec.document.Statement[0].Effect",
        ),
        ("Policy x {document: READ, alias: []}", Stalled, "InvalidSpec", "spec.alias: unknown field \"alias\""),
        ("Policy x {document: READ, aliases: [Shared]}", Stalled, "AliasConflict", "spec.aliases[0]"),
        (
            "RolePolicy x {provider: idb, trust: [anyone: true]}",
            Reconciling,
            "ProviderNotFound",
            "did you mean \"idp\"",
        ),
        (
            "RolePolicy x {provider: idp, trust: [anyone: true], policies: [gone]}",
            Reconciling,
            "PolicyNotFound",
            "spec.policies[0]",
        ),
        (
            "RolePolicy x {provider: idp, trust: [anyone: true], policies: [gone, broken]}",
            Reconciling,
            "PolicyInvalid",
            "spec.policies[1]",
        ),
        (
            "OpenIDProvider x {issuer: 'https://a', audiences: [a], revocations: [claims: {oid: ''}]}",
            Stalled,
            "InvalidSpec",
            "oid: is blank",
        ),
        ("RolePolicy x {provider: idp, trust: [claims: {}]}", Stalled, "InvalidSpec", "spec.trust[0].claims"),
        (
            "RolePolicy x {provider: idp, trust: [claims: {a: b, c: }]}",
            Stalled,
            "InvalidSpec",
            "spec.trust[0].claims.c",
        ),
        ("RolePolicy x {provider: idp, trust: [anyone: false]}", Stalled, "InvalidSpec", "must be true"),
        (
            "RolePolicy x {provider: idp, trust: [anyone: true], session: {maxDuration: 8d}}",
            Stalled,
            "InvalidSpec",
            "limit of 7d",
        ),
        ("OpenIDProvider x {issuer: 'http://idp.example.com', audiences: [a]}", Stalled, "InvalidSpec", "allowHttp"),
        (
            "OpenIDProvider x {kubernetes: {}, audiences: ['https://kubernetes.default.svc']}",
            Stalled,
            "InvalidSpec",
            "own audience",
        ),
        ("OpenIDProvider x {kubernetes: {}, audiences: [a], policyClaim: {}}", Stalled, "ClaimFlowTaken", "\"idp\""),
        (
            "OpenIDProvider x {issuer: 'https://a', audiences: [a], caBundle: {configMapKeyRef: {name: ca, key: k}}}",
            Reconciling,
            "ReferenceNotFound",
            "spec.caBundle",
        ),
        (
            "OpenIDProvider x {issuer: 'https://a', audiences: [a], login: {clientId: c, clientSecretRef: {name: bucketpass-keyring, key: k}}}",
            Stalled,
            "ReservedSecret",
            "key ring",
        ),
    ] {
        let verdict = verdict(&[others[0], others[1], line]);
        let problem = verdict.problem().unwrap_or_else(|| panic!("{line} is ready"));
        assert_eq!((problem.reason.state(), problem.reason.name()), (state, reason), "{line}");
        assert!(problem.finding.to_string().contains(message), "{}", problem.finding);
        let conditions: Vec<_> = verdict
            .status(1, &Status::default(), timestamp(0))
            .conditions
            .into_iter()
            .map(|c| format!("{}={}", c.r#type, c.status))
            .collect();
        assert_eq!(conditions, ["Ready=False".into(), format!("{state:?}=True")]);
    }
}

#[test]
fn lints_that_span_resources() {
    let github = "OpenIDProvider hub {issuer: 'https://token.actions.githubusercontent.com', audiences: [a], requiredClaims: [team]}";
    let guard = "Policy guard {document: {Statement: {Effect: Deny, Action: 's3:*', Resource: '*', Condition: {StringEquals: {'jwt:team': a}}}}}";
    for (line, expected) in [
        ("RolePolicy x {provider: hub, trust: [anyone: true], policies: [guard]}", "anyone in the world"),
        ("RolePolicy x {provider: hub, trust: [claims: {sub: '*'}], policies: [guard]}", "anyone in the world"),
        (
            "RolePolicy x {provider: idp, trust: [anyone: true], policies: [guard]}",
            "requiredClaims of OpenIDProvider idp",
        ),
    ] {
        let warnings = verdict(&[PROVIDER, github, guard, line]).warnings;
        assert!(matches!(&warnings[..], [only] if only.to_string().contains(expected)), "{warnings:?}");
    }
    let groups = |more| {
        verdict(&[&format!(
            "OpenIDProvider x {{issuer: 'https://a', audiences: [a], policyClaim: {{name: groups{more}}}}}"
        )])
        .warnings
        .len()
    };
    assert_eq!((groups(""), groups(", allowedPolicies: ['team-*']")), (1, 0));
}

#[test]
fn a_status_changes_only_with_its_verdict() {
    let ready = verdict(&["Policy x {document: READ}"]);
    let first = ready.status(1, &Status::default(), timestamp(100));
    assert_eq!(ready.status(1, &first, timestamp(200)), first);
    assert_eq!(
        ready.status(2, &first, timestamp(200)).conditions[0].last_transition_time,
        first.conditions[0].last_transition_time
    );
    assert_eq!(
        verdict(&["Policy x {document: {}}"]).status(2, &first, timestamp(200)).conditions[0].last_transition_time,
        "1970-01-01T00:03:20Z"
    );
}

#[test]
fn a_name_given_twice_is_invalid_and_keeps_both_aliases() {
    let snapshot = snapshot(&["Policy x {document: READ, aliases: [A]}", "Policy x {document: READ, aliases: [B]}"]);
    for name in ["x", "A", "B"] {
        assert!(matches!(snapshot.policy_by_claim(name), Named::One(entry) if entry.parsed.is_err()));
    }
}

#[test]
fn the_stores_key_cannot_be_referenced_under_any_name() {
    let text = "apiVersion: v1\nkind: Secret\nmetadata: {name: innocent}\nstringData: {a: root, b: \"hunter2\\n\"}";
    let mut inputs = manifest::gather(
        yaml::split(text).iter().flat_map(|(_, text)| manifest::read(text, None).1.objects).collect::<Vec<_>>().iter(),
        None,
    );
    assert!(!StoreKeys::of(&inputs).are_in("innocent"));
    Arc::make_mut(&mut inputs.settings).store_key = Some("hunter2".into());
    assert!(StoreKeys::of(&inputs).are_in("innocent"));
}

#[test]
fn other_tools_files_are_passed_over_and_near_misses_are_not() {
    for (text, unreadable) in [
        ("apiVersion: kyverno.io/v1\nkind: Policy\nmetadata: {name: x}", false),
        ("apiVersion: apps/v1\nkind: Deployment\n{{- if .Values.x }}: [", false),
        ("replicas: 2", false),
        ("apiVersion: bucketpass.dev/v1alpha1\nkind: Polcy\nmetadata: {name: x}", true),
        ("apiVersion: bucketpass.dev/v1alpha1\nkind: Policy\nspec: [", true),
        ("apiVersion: bucketpass.dev/v1alpha1\nkind: Policy\napiVersion: v1\nkind: Service", true),
    ] {
        let (_, contents) = manifest::read(text, None);
        assert_eq!((contents.objects.len(), !contents.unreadable.is_empty()), (0, unreadable), "{text}");
    }
}

#[test]
fn the_delegations_of_a_namespace_follow_each_edit() {
    let delegation = |name: &str, namespaces: &str| {
        let spec = yaml::parse(&format!("{{namespaces: {namespaces}, provider: p, boundary: [b]}}")).unwrap().value;
        Item::compile(Kind::Delegation, &Meta { name, ..Meta::default() }, &spec)
    };
    let names = |inputs: &Inputs, namespace| {
        inputs.delegations_of(namespace).iter().map(|entry| &*entry.name).collect::<Vec<_>>().join(" ")
    };
    let mut inputs = Inputs::default();
    for (name, namespaces) in [("d", "[team-a, 'team-*']"), ("c", "['*-a']"), ("b", "[team]"), ("a", "[null]")] {
        inputs.insert(delegation(name, namespaces));
    }
    assert_eq!(["team-a", "team", "é"].map(|namespace| names(&inputs, namespace)), ["a c d", "a b", "a"]);
    inputs.insert(delegation("d", "[team]"));
    inputs.remove(ObjectKind::Resource(Kind::Delegation), "a");
    assert_eq!(["team-a", "team", "é"].map(|namespace| names(&inputs, namespace)), ["c", "b d", ""]);
}
