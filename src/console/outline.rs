//! A role's rights in a few lines of words. No line claims more, or less, than the policies give.

use std::collections::BTreeSet;

use super::rights::{Abilities, Rights, TimeLimit, listing_of};
use crate::plan::refuse_read_only_action;
use crate::policy::{ANY_NAME, Applies, Holds, Key, NamedPath, Request};
use crate::s3::names::{S3Path, arn};

/// One line of a role's rights.
pub struct Right {
    pub path: NamedPath,
    pub allowed: Allowed,
    /// It is true if the path allows less than the one around it.
    pub is_exception: bool,
}

#[derive(Clone, Default)]
pub struct Allowed {
    /// Some request can do these.
    pub abilities: Abilities,
    /// Among them, these depend on the conditions on these keys.
    pub conditional: Abilities,
    pub keys: BTreeSet<String>,
}

/// Whether it may differ from one request to the next, and credentials are copied for use elsewhere and later.
fn varies(key: &Key) -> bool {
    use Holds::*;
    key.holds().is_some_and(|holds| {
        !matches!(
            holds,
            Principal(_) | SecureTransport | Region | AuthType | SignatureVersion | Prefix | ListingParameter(_)
        )
    })
}

impl Rights {
    /// Gives the varying keys on which the action depends, or `None` if no values of theirs allow it.
    fn conditions(&self, action: &str, resource: &str, further: &[(Holds, &str)]) -> Option<Vec<String>> {
        let context = self.context(further);
        let request = Request::new(action, resource, &context);
        let is_possible =
            self.policies.decide(&request).allows() || self.policies.allow_for_some(&request, varies).is_some();
        let statements = self.policies.all().flat_map(|policy| &policy.statements);
        let in_doubt = statements.filter(|each| each.applies_given(&request, |key| !varies(key)) == Applies::Maybe);
        let keys = in_doubt.flat_map(|statement| statement.keys()).filter(|key| varies(key));
        is_possible.then(|| keys.map(|key| key.written.to_string()).collect())
    }

    fn allowed_at(&self, path: &NamedPath) -> Allowed {
        let target = S3Path::from_path(&path.example());
        let file = if path.is_folder() { target.join(ANY_NAME) } else { target.clone() };
        let on_file = |action| {
            let is_open = refuse_read_only_action(self.route_of(&file), action).is_none();
            self.conditions(action, &file.arn(), &[]).filter(|_| is_open)
        };
        let listing = self.conditions("s3:ListBucket", &arn(&target.bucket, ""), &listing_of(&target));
        let [read, write, delete] = ["s3:GetObject", "s3:PutObject", "s3:DeleteObject"].map(on_file);
        let found = [listing.filter(|_| path.is_folder()), read, write, delete];
        let those = |holds: fn(&Vec<String>) -> bool| {
            let [list, read, write, delete] = found.each_ref().map(|keys| keys.as_ref().is_some_and(holds));
            Abilities { list, read, write, delete }
        };
        Allowed {
            abilities: those(|_| true),
            conditional: those(|keys| !keys.is_empty()),
            keys: found.iter().flatten().flatten().cloned().collect(),
        }
    }

    /// Lists each path that the policies name, unless it says no more than the one around it.
    pub fn outline(&self, time_limit: &TimeLimit) -> Vec<Right> {
        let mut lines: Vec<Right> = Vec::new();
        for path in time_limit.over(self.policies.with_exceptions(&self.paths, &self.context(&[]))) {
            let example = path.example();
            let wider = lines.iter().rfind(|wider| wider.path.covers(&example));
            let mut around = wider.map(|wider| wider.allowed.clone()).unwrap_or_default();
            if !path.is_folder() {
                (around.abilities.list, around.conditional.list) = (false, false);
            }
            let allowed = self.allowed_at(&path);
            // A file has no listing, and so lacks the keys of that.
            let has_no_more_keys = allowed.keys.is_subset(&around.keys);
            if (allowed.abilities, allowed.conditional) != (around.abilities, around.conditional) || !has_no_more_keys {
                let is_exception =
                    allowed.abilities != around.abilities && allowed.abilities.is_within(around.abilities);
                lines.push(Right { path, allowed, is_exception });
            }
        }
        lines
    }
}
