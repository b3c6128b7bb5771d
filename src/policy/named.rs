//! The buckets, folders and files that a caller's policies name. They tell where to ask, and authorize nothing.

use std::collections::BTreeSet;
use std::fmt;

use super::{Effect, Holds, Part, Pattern, PolicySet, RequestContext, Statement};

/// The limit leaves room for a folder for each of several hundred groups.
const MAX_PATHS: usize = 1000;
/// A wildcard is kept as NUL, which no key has.
const WILDCARD: &str = "\0";
/// This name stands for whatever a person may call a file, since no policy is likely to name it.
pub const ANY_NAME: &str = "¤";

/// A `bucket/key`, with its variables filled in. A folder ends in a slash, and stands for all that is in it.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct NamedPath(String);

impl NamedPath {
    fn new(text: &str) -> Self {
        match text.strip_suffix(WILDCARD).filter(|folder| folder.ends_with('/')) {
            Some(folder) => Self(folder.into()),
            None if text.contains('/') => Self(text.into()),
            None => Self(format!("{text}/")),
        }
    }

    fn split(&self) -> (&str, &str) {
        self.0.split_once('/').unwrap_or_default()
    }

    pub fn is_folder(&self) -> bool {
        self.0.ends_with('/')
    }

    pub fn is_everything(&self) -> bool {
        self.split() == (WILDCARD, "")
    }

    /// Gives the bucket's name, unless it has a wildcard.
    pub fn bucket(&self) -> Option<&str> {
        Some(self.split().0).filter(|bucket| !bucket.contains(WILDCARD))
    }

    /// Gives the deepest folder that holds all that the path names.
    pub fn folder(&self) -> &str {
        let start = self.split().1.split(WILDCARD).next().unwrap_or_default();
        start.trim_end_matches(|c| c != '/')
    }

    /// Gives one `bucket/key` that the path names.
    pub fn example(&self) -> String {
        self.0.replace(WILDCARD, ANY_NAME)
    }

    /// Gives a name in the folder `bucket/key/` that the path may well name, unless the path is itself a folder.
    pub fn name_in(&self, folder: &str) -> Option<String> {
        let (parent, name) = self.0.rsplit_once('/').filter(|(_, name)| !name.is_empty())?;
        let is_near = match self.0.split_once(WILDCARD) {
            Some((start, _)) => folder.starts_with(start) || start.starts_with(folder),
            None => folder.strip_suffix('/') == Some(parent),
        };
        is_near.then(|| name.replace(WILDCARD, ANY_NAME))
    }

    /// Whether it names `bucket/key`.
    pub fn covers(&self, path: &str) -> bool {
        if !path.starts_with(self.0.split(WILDCARD).next().unwrap_or_default()) {
            return false;
        }
        let mut parts: Vec<Part> =
            self.0.split(WILDCARD).flat_map(|text| [Part::Text(text.into()), Part::Star]).collect();
        if !self.is_folder() {
            parts.pop();
        }
        Pattern { parts }.matches_text(path)
    }
}

impl fmt::Display for NamedPath {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.0.replace(WILDCARD, "*"))
    }
}

impl PolicySet {
    /// Gives the paths that the policies name. A wider path comes before those within it.
    pub fn named_paths(&self, context: &dyn RequestContext) -> Vec<NamedPath> {
        let statements = self.all().flat_map(|policy| &policy.statements);
        let mut paths = BTreeSet::new();
        for path in statements.flat_map(|statement| statement.paths(context)).take(10 * MAX_PATHS) {
            if paths.len() < MAX_PATHS {
                paths.insert(NamedPath::new(&path));
            }
        }
        // Policies name a folder without its slash too, for tools that look at that first.
        let is_folder_name = |path: &NamedPath| paths.contains(&NamedPath(format!("{}/", path.0)));
        paths.iter().filter(|path| !is_folder_name(path)).cloned().collect()
    }

    /// Adds the paths that a restriction from further out, such as a Deny of `*.exe`, has within each named folder.
    pub fn with_exceptions(&self, named: &[NamedPath], context: &dyn RequestContext) -> BTreeSet<NamedPath> {
        let statements = self.all().flat_map(|policy| &policy.statements);
        let restricting = statements.filter(|each| each.effect == Effect::Deny || each.resources.negated);
        let patterns: Vec<String> =
            restricting.flat_map(|statement| statement.paths(context)).take(MAX_PATHS).collect();
        let within = |folder: &NamedPath, pattern: &str| {
            let (start, rest) = pattern.split_once(WILDCARD)?;
            folder.0.starts_with(start).then(|| NamedPath::new(&format!("{}{WILDCARD}{rest}", folder.0)))
        };
        let folders = named.iter().filter(|path| path.is_folder());
        let exceptions = folders.flat_map(|folder| patterns.iter().filter_map(move |pattern| within(folder, pattern)));
        exceptions.take(10 * MAX_PATHS).chain(named.iter().cloned()).collect()
    }
}

impl Statement {
    /// Gives the statement's resources, and the prefixes to which it limits the listing of a bucket.
    fn paths(&self, context: &dyn RequestContext) -> Vec<String> {
        let expand = |pattern: &Pattern| pattern.expand(context, MAX_PATHS, &[WILDCARD], WILDCARD);
        let patterns = self.resources.items.iter().filter_map(|resource| resource.s3_path());
        let mut paths: Vec<String> = patterns.flat_map(expand).take(MAX_PATHS).collect();
        if self.resources.negated {
            paths.push(WILDCARD.into());
        }
        let on_prefix = self.conditions.iter().filter(|condition| condition.key.holds() == Some(Holds::Prefix));
        let prefixes = on_prefix.flat_map(|condition| condition.patterns()).flat_map(expand);
        let buckets: Vec<String> = paths.iter().filter(|path| !path.contains('/')).cloned().collect();
        let listed = prefixes.flat_map(|prefix| buckets.iter().map(move |bucket| format!("{bucket}/{prefix}")));
        paths.extend(listed.take(MAX_PATHS));
        paths
    }
}
