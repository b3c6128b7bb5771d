//! The layout that ARCHITECTURE.md describes.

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

/// Gives each top-level module's files, with their text.
fn modules() -> BTreeMap<String, Vec<(String, String)>> {
    let mut modules = BTreeMap::<String, Vec<_>>::new();
    for file in sources(&root().join("src")) {
        let name = file.strip_prefix(root().join("src")).unwrap().to_str().unwrap();
        let module = words(name).next().unwrap();
        if !["lib", "main", "generated", "internals", "testing"].contains(&module) {
            modules.entry(module.into()).or_default().push((name.into(), read_to_string(&file).unwrap()));
        }
    }
    modules
}

/// Gives the first name of each path that follows `start`.
fn names_after<'a>(text: &'a str, start: &str) -> BTreeSet<&'a str> {
    let paths = text.split(start).skip(1).flat_map(|rest| match rest.strip_prefix('{') {
        Some(group) => group.split(';').next().unwrap().split(',').collect(),
        None => vec![rest],
    });
    paths.filter_map(|path| words(path).next()).collect()
}

/// Gives what is left once everything that imports nothing else has been taken away.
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
    let page = read_to_string(root().join("ARCHITECTURE.md")).unwrap();
    let table = page.split("| in `src/` |").nth(1).unwrap().split("\n\n").next().unwrap();
    let cells = table.lines().skip(2).map(|line| line.split('|').nth(1).unwrap());
    let rows: BTreeMap<&str, usize> =
        cells.enumerate().flat_map(|(row, cell)| words(cell).map(move |module| (module, row))).collect();
    let mut imports = BTreeMap::<String, BTreeSet<String>>::new();
    for (module, files) in modules() {
        for (file, text) in files {
            for used in names_after(&text, "crate::").into_iter().filter(|used| rows.contains_key(used)) {
                assert!(rows[used] <= rows[&*module], "{file} imports {used}");
                imports.entry(module.clone()).or_default().insert(used.into());
            }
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

/// These take time and data as arguments, so that a command or a test can run them with no server.
const CORE: [&str; 5] = ["policy", "snapshot", "access", "analysis", "plan"];
const RUNTIMES: [&str; 8] = ["axum", "hyper", "hyper_util", "kube", "notify", "reqwest", "tokio", "tokio_util"];

#[test]
fn the_core_reaches_no_runtime_or_clock_even_through_another_module() {
    let modules = modules();
    let mut reached: Vec<&str> = CORE.into();
    let mut next = 0;
    while let Some(&module) = reached.get(next) {
        next += 1;
        for (file, text) in modules[module].iter().filter(|(file, _)| !file.contains("/tests")) {
            let code = text.split("#[cfg(test)]\nmod tests {").next().unwrap();
            for runtime in RUNTIMES {
                assert!(!code.contains(&format!("{runtime}::")), "{file} uses {runtime}");
            }
            assert!(!code.contains("now()") || file.ends_with("text/time.rs"), "{file} reads the clock");
            for used in names_after(code, "crate::") {
                if modules.contains_key(used) && !reached.contains(&used) {
                    reached.push(used);
                }
            }
        }
    }
    assert!(reached.contains(&"quirks") && reached.contains(&"credentials"), "{reached:?}");
}
