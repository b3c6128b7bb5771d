//! The manual's links.

use std::fs::read_to_string;
use std::path::{Path, PathBuf};

fn root() -> &'static Path {
    Path::new(env!("CARGO_MANIFEST_DIR"))
}

fn pages_of_manual() -> Vec<PathBuf> {
    let parts = ["first-steps", "tasks", "reference"].map(|part| root().join("docs").join(part));
    let files = parts.iter().flat_map(|part| part.read_dir().unwrap()).map(|entry| entry.unwrap().path());
    files.filter(|path| path.extension().is_some_and(|extension| extension == "md")).collect()
}

/// Gives each link within the repository, as its file and its anchor.
fn links_in(page: &Path) -> Vec<(PathBuf, String)> {
    let text = read_to_string(page).unwrap();
    let prose = text.split("```").step_by(2);
    let targets = prose.flat_map(|part| part.split("](").skip(1)).map(|rest| rest.split(')').next().unwrap());
    let link = |target: &str| {
        let (file, anchor) = target.split_once('#').unwrap_or((target, ""));
        (if file.is_empty() { page.into() } else { page.with_file_name(file) }, anchor.to_owned())
    };
    targets.filter(|target| !target.contains("://")).map(link).collect()
}

/// GitHub makes a heading's anchor so.
fn anchor_of(heading: &str) -> String {
    let kept = heading.trim_start_matches('#').trim().chars().filter(|c| c.is_alphanumeric() || " -_".contains(*c));
    kept.collect::<String>().to_lowercase().replace(' ', "-")
}

#[test]
fn every_link_leads_somewhere() {
    let others = ["README.md", "ARCHITECTURE.md", "FORMATS.md", "benches/README.md", "docs/README.md"]
        .map(|page| root().join(page));
    let mut broken = Vec::new();
    for page in pages_of_manual().into_iter().chain(others) {
        for (file, anchor) in links_in(&page) {
            let has_anchor = |text: String| text.lines().any(|line| line.starts_with('#') && anchor_of(line) == anchor);
            if !file.exists() || !(anchor.is_empty() || read_to_string(&file).is_ok_and(has_anchor)) {
                broken.push(format!("{}: {}#{anchor}", page.display(), file.display()));
            }
        }
    }
    assert!(broken.is_empty(), "{broken:#?}");
}

#[test]
fn the_index_has_every_page() {
    let linked: Vec<_> = links_in(&root().join("docs/README.md")).into_iter().map(|(file, _)| file).collect();
    assert_eq!(Vec::from_iter(pages_of_manual().iter().filter(|page| !linked.contains(page))), [""; 0].map(Path::new));
}
