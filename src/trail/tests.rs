use std::io::Write;

use flate2::Compression;
use flate2::write::GzEncoder;
use serde_json::json;

use super::*;
use crate::text::time::timestamp;

/// The replica `r_1000_x` started at the time 1000.
fn line(count: u64) -> String {
    let time = timestamp(1000 + count as i64);
    let line = json!({"time": time, "event": "decision", "requestId": "é 1", "operation": "GetObject",
        "decision": "allow", "status": 200, "replica": "r_1000_x", "seq": count});
    line.to_string()
}

fn lines(counts: impl IntoIterator<Item = u64>) -> String {
    counts.into_iter().map(|count| line(count) + "\n").collect()
}

fn gzipped(text: &str) -> Vec<u8> {
    let mut encoder = GzEncoder::new(Vec::new(), Compression::default());
    encoder.write_all(text.as_bytes()).unwrap();
    encoder.finish().unwrap()
}

fn read(period: Period, files: &[&[u8]]) -> (Vec<u64>, Coverage) {
    let (mut reader, mut counts) = (Reader::new(period), Vec::new());
    for file in files {
        reader.read_each("file", *file, |line| counts.extend(line.seq));
    }
    (counts, reader.finish())
}

#[test]
fn every_way_of_keeping_a_log_reads_alike() {
    let (plain, server) = (lines(1..=2), r#"{"timestamp":"2026-01-01T00:00:00Z","level":"INFO"}"#);
    let each = |frame: &dyn Fn(&str) -> String| plain.lines().map(frame).collect::<String>().into_bytes();
    let docker = |stream, log: &str| format!("{}\n", json!({"log": log, "stream": stream, "time": "t"}));
    let files = [
        format!("\u{feff}{}\r\n \r\n", plain.replace('\n', " \r\n")).into_bytes(),
        format!("\u{feff}{plain}").encode_utf16().flat_map(u16::to_le_bytes).collect(),
        plain.trim_end().into(),
        [gzipped(&lines([1])), gzipped(&lines([2]))].concat(),
        each(&|line| format!("[pod/a/bucketpass] 2026-01-01T00:00:00Z {line}\n{server}\n")),
        each(&|line| {
            let (start, end) = line.split_once(' ').unwrap();
            format!("t stdout P {start} \nt stderr F panic\nt stdout F {end}\n")
        }),
        each(&|line| {
            let (start, end) = line.split_at(20);
            docker("stdout", start) + &docker("stderr", "x\n") + &docker("stdout", &format!("{end}\n"))
        }),
    ];
    for file in files {
        let (counts, coverage) = read(Period::default(), &[&file]);
        assert_eq!((counts, coverage.gap()), (vec![1, 2], None), "{}", String::from_utf8_lossy(&file));
    }
}

#[test]
fn damage_is_counted_and_named_and_the_rest_is_read() {
    let text = format!("{}{:.30}\n{}\n\u{1}\n{}", lines([1]), line(2), "x".repeat(3 << 20), lines([3]));
    let zipped = gzipped(&lines([4]));
    let (counts, coverage) = read(Period::default(), &[text.as_bytes(), &zipped[..zipped.len() - 4], b"t stdout P {"]);
    assert_eq!((counts, coverage.missing, coverage.unreadable, coverage.damaged_files), (vec![1, 3, 4], 1, 4, 1));
    assert!(coverage.damage[0].starts_with("file:2: ") && coverage.damage[1].ends_with("1 MiB"), "{coverage:?}");
}

#[test]
fn repeats_and_gaps_are_found_in_files_of_any_order() {
    let files = [lines(7..=9), lines(3..=4), lines(4..=5), lines([8])];
    let files: Vec<_> = files.iter().map(|file| file.as_bytes()).collect();
    let (counts, coverage) = read(Period::default(), &files);
    assert_eq!((counts, coverage.repeated, coverage.missing), (vec![7, 8, 9, 3, 4, 5], 2, 1));

    let missing = |since: i64, until: i64| {
        read(Period { since: Some(timestamp(since)), until: Some(timestamp(until)) }, &files).1.missing
    };
    assert_eq!([missing(999, 2000), missing(1003, 2000), missing(1008, 2000), missing(1003, 1004)], [3, 1, 0, 0]);
}

/// The releases wrote these lines themselves. The fixtures are never made again.
#[test]
fn the_lines_of_every_release_are_read() {
    for (name, file, bytes) in [
        ("0.1.0", &include_bytes!("fixtures/0.1.0.jsonl")[..], [0, 0]),
        ("0.2.0", include_bytes!("fixtures/0.2.0.jsonl"), [0, 0]),
        ("layout 1", include_bytes!("fixtures/layout-1.jsonl.gz"), [5, 5]),
    ] {
        let (mut reader, mut usage) = (Reader::default(), Usage::new(By::Role));
        reader.read_each(name, file, |line| usage.add(line));
        let expected = json!([["user", {"requests": 6, "denied": 1, "bytesIn": bytes[0], "bytesOut": bytes[1]}]]);
        assert_eq!((json!(usage.rows()), reader.finish().gap()), (expected, None), "{name}");
    }
}

#[test]
fn a_log_that_begins_a_day_after_the_others_has_a_gap() {
    let missing = |count| {
        let other = line(count).replace("r_1000_x", "other_1000_y");
        read(Period::default(), &[lines([5]).as_bytes(), other.as_bytes()]).1.missing
    };
    assert_eq!([missing(80_000), missing(90_000)], [0, 89_999]);
}
