//! The layout that docs/architecture.md describes.

use std::collections::{BTreeMap, BTreeSet};
use std::fs::read_to_string;
use std::path::{Path, PathBuf};

fn root() -> &'static Path {
    env!("CARGO_MANIFEST_DIR").as_ref()
}

fn sources(path: &Path) -> Vec<PathBuf> {
    match path.read_dir() {
        Ok(entries) => entries.flat_map(|entry| sources(&entry.unwrap().path())).collect(),
        Err(_) => Vec::from_iter(path.extension().filter(|ending| *ending == "rs").map(|_| path.to_owned())),
    }
}

fn words(text: &str) -> impl Iterator<Item = &str> {
    text.split(|c: char| !c.is_alphanumeric() && c != '_').filter(|word| !word.is_empty())
}

/// The first name of each path that follows `start`.
fn names_after<'a>(text: &'a str, start: &str) -> BTreeSet<&'a str> {
    let paths = text.split(start).skip(1).flat_map(|rest| match rest.strip_prefix('{') {
        Some(group) => group.split(';').next().unwrap().split(',').collect(),
        None => vec![rest],
    });
    paths.filter_map(|path| words(path).next()).collect()
}

/// What is left once everything that imports nothing else has been taken away.
fn in_a_circle(mut imports: BTreeMap<String, BTreeSet<String>>) -> Vec<String> {
    let is_leaf = |name: &String, all: &BTreeMap<String, BTreeSet<String>>| {
        all[name].iter().all(|other| other == name || !all.contains_key(other))
    };
    while let Some(leaf) = imports.keys().find(|name| is_leaf(name, &imports)).cloned() {
        imports.remove(&leaf);
    }
    imports.into_keys().collect()
}

#[test]
fn a_module_imports_nothing_from_the_rows_below_it() {
    let page = read_to_string(root().join("docs/architecture.md")).unwrap();
    let table = page.split("| in `src/` |").nth(1).unwrap().split("\n\n").next().unwrap();
    let cells = table.lines().skip(2).map(|line| line.split('|').nth(1).unwrap());
    let rows: BTreeMap<&str, usize> =
        cells.enumerate().flat_map(|(row, cell)| words(cell).map(move |module| (module, row))).collect();
    let mut imports = BTreeMap::<String, BTreeSet<String>>::new();
    for file in sources(&root().join("src")) {
        let module = words(file.strip_prefix(root().join("src")).unwrap().to_str().unwrap()).next().unwrap();
        if ["lib", "main", "generated", "internals", "testing"].contains(&module) {
            continue;
        }
        let text = read_to_string(&file).unwrap();
        for used in names_after(&text, "crate::").into_iter().filter(|used| rows.contains_key(used)) {
            assert!(rows[used] <= rows[module], "{} imports {used}", file.display());
            imports.entry(module.into()).or_default().insert(used.into());
        }
    }
    assert!(imports["gateway"].contains("store"));
    assert_eq!(in_a_circle(imports), [""; 0]);
}

#[test]
fn no_files_of_one_folder_import_each_other_in_a_circle() {
    let mut imports = BTreeMap::new();
    for file in sources(&root().join("src")).into_iter().filter(|file| !file.ends_with("mod.rs")) {
        let Ok(parent) = read_to_string(file.with_file_name("mod.rs")) else { continue };
        let home = |name: &str| {
            let exports = parent.split("pub use ").skip(1).map(|rest| rest.split(';').next().unwrap());
            let export = exports.into_iter().find(|export| words(export).any(|word| word == name));
            let sibling = export.and_then(|export| words(export).find(|word| *word != "self")).unwrap_or(name);
            file.with_file_name(format!("{sibling}.rs")).display().to_string()
        };
        let text = read_to_string(&file).unwrap();
        imports.insert(file.display().to_string(), names_after(&text, "super::").into_iter().map(home).collect());
    }
    assert!(imports.len() > 50);
    assert_eq!(in_a_circle(imports), [""; 0]);
}
