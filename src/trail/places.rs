//! Narrowing one resource pattern to the buckets and folders that were used under it.
//!
//! It goes one folder deeper than the pattern does, and never down to a file's name, so that the same work on other files
//! still fits.

use std::collections::{BTreeMap, BTreeSet};

use crate::policy::{Part, Resource, S3_PREFIX, Shape};

/// With more buckets than this, the pattern stays as it was written.
const MAX_BUCKETS: usize = 20;
/// With more folders than this in one, there will be others tomorrow.
const MAX_CHILDREN: usize = 5;
/// A name with so many digits is taken for a date or an id.
const CHANGING_DIGITS: usize = 4;

/// The names that were used in one folder.
#[derive(Default)]
struct Children {
    is_any: bool,
    folders: BTreeSet<String>,
    files: BTreeSet<String>,
}

#[derive(Default)]
pub struct Places {
    is_as_written: bool,
    buckets: BTreeSet<String>,
    by_parent: BTreeMap<String, Children>,
}

fn is_plain(text: &str) -> bool {
    !text.contains(['*', '?', '$']) && !text.contains(char::is_control)
}

/// Gives the text before the `*` of a pattern that is no more than that.
fn start_of(pattern: &Resource) -> Option<&str> {
    let (Shape::S3(path) | Shape::Whole(path)) = &pattern.shape else { return None };
    match path.parts.as_slice() {
        [Part::Star] => Some(""),
        [Part::Text(start), Part::Star] if is_plain(start) => Some(start),
        _ => None,
    }
}

fn add_to(names: &mut BTreeSet<String>, name: &str) {
    if !names.contains(name) {
        names.insert(name.into());
    }
}

impl Places {
    /// Gives as much of the path as a narrowed pattern can depend on, which is none if it stays as written.
    pub fn add<'a>(&mut self, pattern: &Resource, arn: &'a str) -> Option<&'a str> {
        let path = arn.trim_start_matches(S3_PREFIX);
        let bucket = path.split_inclusive('/').next().unwrap_or_default();
        let Some(start) = start_of(pattern).filter(|_| !self.is_as_written && is_plain(bucket)) else {
            self.is_as_written = true;
            return None;
        };
        let telling = if bucket.ends_with('/') {
            let parent = if start.len() > bucket.len() { start } else { bucket };
            parent.len() + self.add_object(parent, path.strip_prefix(parent).unwrap_or_default())
        } else {
            add_to(&mut self.buckets, bucket);
            bucket.len()
        };
        self.is_as_written = self.buckets.len().max(self.by_parent.len()) > MAX_BUCKETS;
        path.get(..telling).or(Some(path))
    }

    /// Gives the length of the part of `rest` that was noted.
    fn add_object(&mut self, parent: &str, rest: &str) -> usize {
        let children = match self.by_parent.get_mut(parent) {
            Some(children) => children,
            None => self.by_parent.entry(parent.into()).or_default(),
        };
        if children.is_any {
            return 0;
        }
        let (name, names) =
            rest.split_once('/').map_or((rest, &mut children.files), |(folder, _)| (folder, &mut children.folders));
        add_to(names, name);
        let is_changing = name.bytes().filter(u8::is_ascii_digit).count() >= CHANGING_DIGITS;
        children.is_any = name.is_empty() || !is_plain(name) || is_changing || names.len() > MAX_CHILDREN;
        rest.len().min(name.len() + 1)
    }

    pub fn has_folder(&self, parent: &str, name: &str) -> bool {
        self.by_parent.get(parent).is_some_and(|children| children.folders.contains(name))
    }

    /// Clients ask whether a folder's name is a file's, so such a name is allowed by itself. `is_folder` tells.
    pub fn patterns(&self, written: &Resource, is_folder: impl Fn(&str, &str) -> bool) -> Vec<String> {
        if self.is_as_written {
            return vec![written.written.to_string()];
        }
        let mut paths = Vec::from_iter(self.buckets.iter().cloned());
        for (parent, Children { is_any, folders, files }) in &self.by_parent {
            if *is_any || !files.iter().all(|name| is_folder(parent, name)) {
                paths.push(format!("{parent}*"));
            } else {
                paths.extend(files.iter().map(|name| format!("{parent}{name}")));
                paths.extend(folders.iter().map(|name| format!("{parent}{name}/*")));
            }
        }
        paths.into_iter().map(|path| format!("{S3_PREFIX}{path}")).collect()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn narrowed(pattern: &str, used: &str) -> String {
        let (pattern, mut places) =
            (Resource::parse(&format!("{S3_PREFIX}{pattern}"), true).unwrap(), Places::default());
        used.split(' ').for_each(|path| _ = places.add(&pattern, &format!("{S3_PREFIX}{path}")));
        places.patterns(&pattern, |parent, name| places.has_folder(parent, name)).join(" ").replace(S3_PREFIX, "")
    }

    proptest::proptest! {
        #![proptest_config(crate::testing::seeded())]

        /// A suggestion is checked on one request for each answer of `add`, so that answer must tell all that matters.
        #[test]
        fn no_narrowed_pattern_tells_apart_two_paths_with_one_answer(
            written in proptest::sample::select(&["*", "a/*", "a/b*", "a/b/*"][..]),
            paths in proptest::collection::vec("[ab](/[a-g1]{0,2}){0,3}", 1..30),
        ) {
            let parse = |arn: &str| Resource::parse(arn, true).unwrap();
            let (pattern, mut places) = (parse(&format!("{S3_PREFIX}{written}")), Places::default());
            let context = crate::policy::GivenContext::default();
            let arns = paths.iter().map(|path| format!("{S3_PREFIX}{path}"));
            let arns: Vec<_> = arns.filter(|arn| pattern.matches(arn, &context)).collect();
            let answers: Vec<_> = arns.iter().map(|arn| (places.add(&pattern, arn), arn)).collect();
            let narrowed = places.patterns(&pattern, |parent, name| places.has_folder(parent, name));
            for arn in &arns {
                assert!(narrowed.iter().any(|each| parse(each).matches(arn, &context)), "{arn} in {narrowed:?}");
            }
            for each in narrowed.iter().map(|each| parse(each)) {
                let mut seen = BTreeMap::new();
                for (answer, arn) in &answers {
                    let is_match = each.matches(arn, &context);
                    assert_eq!(*seen.entry(answer).or_insert(is_match), is_match, "{arn} and {}", each.written);
                }
            }
        }
    }

    #[test]
    fn a_pattern_goes_one_folder_deeper_where_the_names_look_lasting() {
        for (pattern, used, expected) in [
            ("*", "b b/logs/1/a b/logs/2 c/tmp/x", "b b/logs/* c/tmp/*"),
            ("*", "b/logs b/logs/a", "b/logs b/logs/*"),
            ("*", "b/file b/logs/a", "b/*"),
            ("b/jobs/*", "b/jobs/in/a b/jobs/out/b", "b/jobs/in/* b/jobs/out/*"),
            ("b/jobs/*", "b/jobs/2026-01-31/a", "b/jobs/*"),
            ("b/*", "b/a/1 b/b/1 b/c/1 b/d/1 b/e/1 b/f/1", "b/*"),
            ("b/*", "b/*/1", "b/*"),
            ("b/*", "b/${jwt:sub}/1", "b/*"),
            ("b/${jwt:sub}/*", "b/ann/x/1", "b/${jwt:sub}/*"),
            ("b/*.csv", "b/x/1.csv", "b/*.csv"),
        ] {
            assert_eq!(narrowed(pattern, used), expected, "{pattern}");
        }
    }
}
