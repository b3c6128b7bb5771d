//! What a Policy for unsigned requests may allow.

use super::{Effect, Policy, catalog};
use crate::text::Finding;

pub const PUBLIC_ACTIONS: [&str; 4] = ["s3:GetObject", "s3:GetObjectVersion", "s3:ListBucket", "s3:GetBucketLocation"];

impl Policy {
    pub fn check_public(&self) -> Result<(), Finding> {
        for statement in self.statements.iter().filter(|statement| statement.effect == Effect::Allow) {
            let mut named = catalog::actions().iter().filter(|action| statement.names_action(&action.lowercase));
            if let Some(action) = named.find(|action| !PUBLIC_ACTIONS.contains(&action.name.as_str())) {
                let finding =
                    Finding::new(statement.path(), format!("an anonymous Policy cannot allow {}", action.name));
                return Err(finding.help(format!("spell out some of {}", PUBLIC_ACTIONS.join(", "))));
            }
        }
        Ok(())
    }
}
