//! A role's rights in a few lines of words. No line claims more, or less, than the policies give.

use std::collections::BTreeSet;

use super::rights::{Abilities, Rights, TimeLimit};
use crate::plan::refuse_read_only_action;
use crate::policy::{ANY_NAME, Applies, Holds, Key, NamedPath, Request};
use crate::s3::names::S3Path;

/// One line of a role's rights.
pub struct Right {
    pub path: NamedPath,
    pub allowed: Allowed,
    /// It is true if the path allows less than the one around it.
    pub is_exception: bool,
}

#[derive(Clone, Default, PartialEq)]
pub struct Allowed {
    /// Some request can do these.
    pub abilities: Abilities,
    /// Among them, these depend on the conditions on these keys.
    pub conditional: Abilities,
    pub keys: BTreeSet<String>,
}

/// Whether each request or object has its own value, which a page about a role cannot know.
fn varies(key: &Key) -> bool {
    use Holds::*;
    key.holds().is_some_and(|holds| {
        let is_callers = matches!(holds, Principal(_) | CurrentTime | EpochTime | SourceIp | SecureTransport | Region);
        !is_callers && !matches!(holds, AuthType | SignatureVersion | Prefix | ListingParameter(_))
    })
}

impl Rights {
    /// Gives the varying keys on which the action depends, or `None` if no values of theirs allow it.
    fn conditions(&self, action: &str, file: &S3Path) -> Option<Vec<String>> {
        let (resource, context) = (file.arn(), self.context(&[]));
        let request = Request::new(action, &resource, &context);
        let is_possible =
            self.policies.decide(&request).allows() || self.policies.allow_for_some(&request, varies).is_some();
        let statements = self.policies.all().flat_map(|policy| &policy.statements);
        let in_doubt = statements.filter(|each| each.applies_given(&request, |key| !varies(key)) == Applies::Maybe);
        let keys = in_doubt.flat_map(|statement| statement.keys()).filter(|key| varies(key));
        let is_open = refuse_read_only_action(self.route_of(file), action).is_none();
        (is_possible && is_open).then(|| keys.map(|key| key.written.to_string()).collect())
    }

    fn allowed_at(&self, path: &NamedPath) -> Allowed {
        let target = S3Path::from_path(&path.example());
        let file = if path.is_folder() { target.join(ANY_NAME) } else { target.clone() };
        let found = ["s3:GetObject", "s3:PutObject", "s3:DeleteObject"].map(|action| self.conditions(action, &file));
        let those = |list, holds: fn(&Vec<String>) -> bool| {
            let [read, write, delete] = found.each_ref().map(|keys| keys.as_ref().is_some_and(holds));
            Abilities { list, read, write, delete }
        };
        Allowed {
            abilities: those(path.is_folder() && self.may_list(&target), |_| true),
            conditional: those(false, |keys| !keys.is_empty()),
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
            around.abilities.list &= path.is_folder();
            let allowed = self.allowed_at(&path);
            if allowed != around {
                let is_exception =
                    allowed.abilities != around.abilities && allowed.abilities.is_within(around.abilities);
                lines.push(Right { path, allowed, is_exception });
            }
        }
        lines
    }
}
