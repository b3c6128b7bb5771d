use super::*;
use crate::testing::corpus_lines;

#[test]
fn each_recorded_pair_gets_its_answer() {
    let Some(pairs) = corpus_lines("eval/policy-pairs.jsonl") else { return };
    assert_eq!(pairs.len(), 65);
    for pair in pairs {
        let marks = [("gained", "+"), ("lost", "-")].map(|(name, mark)| if pair[name] == true { mark } else { "" });
        let found = diff_policies(&pair["old"], &pair["new"]);
        assert_eq!(verdict(&found), marks.concat(), "{}: {found:#?}", pair["name"]);
    }
}
