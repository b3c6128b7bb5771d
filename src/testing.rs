//! Shared by the unit tests.

use std::path::PathBuf;

use proptest::test_runner::{Config, RngSeed};
use serde_json::Value;

/// A path in the outside data, if that is at hand.
pub fn corpus(path: &str) -> Option<PathBuf> {
    let root = std::env::var_os("BUCKETPASS_CORPUS");
    if root.is_none() {
        // Straight to the stream, since the test runner hides what a passing test prints.
        let note = format!("BUCKETPASS_CORPUS is unset, so {path} is not checked\n");
        std::io::Write::write_all(&mut std::io::stderr(), note.as_bytes()).unwrap();
    }
    Some(PathBuf::from(root?).join(path))
}

pub fn corpus_text(path: &str) -> Option<String> {
    Some(std::fs::read_to_string(corpus(path)?).unwrap())
}

pub fn corpus_lines(path: &str) -> Option<Vec<Value>> {
    Some(corpus_text(path)?.lines().map(|line| serde_json::from_str(line).unwrap()).collect())
}

pub fn seeded() -> Config {
    Config { cases: 300, rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..Config::default() }
}

/// Fails when a generated file is stale. `BUCKETPASS_REGENERATE=1 cargo test` writes it anew.
pub fn assert_generated(path: &str, expected: &str) {
    let file = PathBuf::from(env!("CARGO_MANIFEST_DIR")).join(path);
    if std::env::var_os("BUCKETPASS_REGENERATE").is_some() {
        std::fs::create_dir_all(file.parent().unwrap()).unwrap();
        std::fs::write(&file, expected).unwrap();
    }
    assert!(
        std::fs::read_to_string(file).is_ok_and(|text| text == expected),
        "{path} is stale: run BUCKETPASS_REGENERATE=1 cargo test"
    );
}
