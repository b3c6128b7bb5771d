//! The page of the chart's values, from the comments in `values.yaml`.

use std::fmt::Write;

use super::{NOTICE, cell};
use crate::testing::assert_generated;
use crate::text::yaml;

#[test]
fn the_page_of_values_matches_the_chart() {
    let text = include_str!("../../charts/bucketpass/values.yaml");
    let values = yaml::parse(text).unwrap().value;
    let mut page = format!("# Chart values\n\n{NOTICE}\n\n| value | default | meaning |\n| --- | --- | --- |\n");
    let (mut path, mut comments) = (Vec::new(), Vec::new());
    for line in text.lines() {
        let content = line.trim_start();
        if let Some(comment) = content.strip_prefix("# ") {
            comments.push(comment);
        } else if let Some((name, written)) = content.split_once(':').filter(|_| !content.starts_with('-')) {
            path.truncate((line.len() - content.len()) / 2);
            path.push(name);
            let value = &values.pointer(&format!("/{}", path.join("/"))).unwrap();
            let is_section = written.is_empty() && value.is_object();
            let default = if is_section { String::new() } else { format!("`{value}`") };
            if !is_section || !comments.is_empty() {
                writeln!(page, "| `{}` | {default} | {} |", path.join("."), cell(&comments.join(" "))).unwrap();
            }
            comments.clear();
        }
    }
    assert_generated("docs/reference/chart-values.md", &page);
}
