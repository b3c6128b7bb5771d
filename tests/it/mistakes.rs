//! Each mistake is one edit to `examples/workloads.yaml`, and draws a warning on the line that was edited.

use serde_json::Value;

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
