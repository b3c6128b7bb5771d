//! The page of the audit log's fields, from their comments.

use std::fmt::Write;

use super::{NOTICE, cell};
use crate::audit::Record;
use crate::testing::assert_generated;

#[test]
fn the_page_of_audit_fields_matches_a_line() {
    let mut page = format!(
        "# Audit fields\n\n{NOTICE}\n\nEach line of the [audit log](gateway.md#audit-log) has its `time`, the `replica` that \
         wrote it, and that process's count of lines as `seq`. It has these fields where they apply.\n\n\
         | field | meaning |\n| --- | --- |\n"
    );
    for (name, meaning) in Record::MEANINGS {
        writeln!(page, "| `{name}` | {} |", cell(meaning.trim())).unwrap();
    }
    assert_generated("docs/reference/audit-fields.md", &page);
}
