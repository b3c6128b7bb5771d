//! The page of the reasons in a status, from their comments.

use std::fmt::Write;

use super::{NOTICE, cell};
use crate::resources::{NOT_WATCHED, Reason};
use crate::testing::assert_generated;

#[test]
fn the_page_of_reasons_has_them_all() {
    let mut page = format!(
        "# Status reasons\n\n{NOTICE}\n\nA resource that is not Ready is **Stalled** when it is itself at fault, and \
         **Reconciling** when it is being retried or waits for another object. With `{NOT_WATCHED}`, no bucketpass has seen it: \
         no replica is ready, or it is not in bucketpass's namespace, which the message names. A team's resource needs a \
         Delegation, and a WorkloadKey needs `workloadKeys.enabled`.\n\n| reason | state | meaning |\n| --- | --- | --- |\n"
    );
    let mut reasons = Reason::MEANINGS.to_vec();
    reasons.sort_by_key(|(reason, _)| reason.name());
    for (reason, meaning) in reasons {
        writeln!(page, "| `{}` | {:?} | {} |", reason.name(), reason.state(), cell(meaning.trim())).unwrap();
    }
    assert_generated("docs/reference/reasons.md", &page);
}
