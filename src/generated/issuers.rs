//! The page of public issuers, from the table by which trust rules are checked.

use std::fmt::Write;

use super::{NOTICE, code};
use crate::snapshot::owner_claims;
use crate::testing::assert_generated;

#[test]
fn the_page_of_public_issuers_matches_the_warnings() {
    let mut page = format!(
        "# Public issuers\n\n{NOTICE}\n\nAnyone can get a token from these, so a trust rule must \
         [name one owner](../tasks/providers.md#public-issuers). They include the shared providers that AWS lists. \
         The claim must be in the rule itself, even `aud`. Who started a job, as GitHub's `actor`, names no owner, since they can be \
         led to start one elsewhere. Nor does `job_workflow_ref`.\n\n\
         | issuer | claims that name an owner |\n| --- | --- |\n"
    );
    for (addresses, claims) in owner_claims() {
        let claims =
            if claims.is_empty() { "none is known, so every rule gets the warning".into() } else { claims.join(", ") };
        writeln!(page, "| {} | {claims} |", code(addresses)).unwrap();
    }
    assert_generated("docs/reference/public-issuers.md", &page);
}
