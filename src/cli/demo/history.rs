//! A made-up week in the demo's audit trail, so that the overview has something to show.

use std::io::Read;

use flate2::Compression;
use flate2::read::GzEncoder;
use jiff::Timestamp;
use serde_json::{Value, json};
use xxhash_rust::xxh3::xxh3_64;

use crate::audit::file_key;
use crate::text::time::timestamp;
use crate::trail::{SECONDS_IN_HOUR, hour_of};

const HOURS: i64 = 7 * 24;

/// Makes one request. People and a team's pod work by day, and the backup reads at night.
fn line(time: Timestamp, count: u64) -> Value {
    let (chance, is_night) = (xxh3_64(&count.to_le_bytes()), hour_of(time) % 24 < 4);
    let (subject, role, folder) = match chance % 5 {
        _ if is_night => ("backup", None, "alice"),
        0 => ("system:serviceaccount:analytics:etl", Some("reports"), "reports"),
        1 | 2 => ("bob", Some("staff"), "bob"),
        _ => ("alice", Some("staff"), "alice"),
    };
    let [is_write, is_denied] = [4, 61].map(|one_in| !is_night && chance.is_multiple_of(one_in));
    let operation = if is_write { "PutObject" } else { "GetObject" };
    let path = format!("demo/{}/report-{}.csv", if is_denied { "carol" } else { folder }, chance % 37);
    let bytes = if is_denied { 0 } else { chance % (3 << 20) };
    json!({
        "time": time, "event": "decision", "requestId": format!("{chance:016X}"), "operation": operation,
        "subject": subject, "role": role, "staticKey": is_night.then_some(subject), "userAgent": "a made-up sample",
        "action": format!("s3:{operation}"), "resource": format!("arn:aws:s3:::{path}"),
        "decision": if is_denied { "implicit-deny" } else { "allow" }, "status": if is_denied { 403 } else { 200 },
        "reason": is_denied.then(|| format!("{operation} needs s3:{operation} on {path}, and no policy allows it")),
        "bytesIn": if is_write { bytes } else { 0 }, "bytesOut": if is_write { 0 } else { bytes },
        "replica": "sample", "seq": count,
    })
}

/// Gives a key and its content for each hour before the present one.
pub fn files(now: Timestamp) -> std::io::Result<Vec<(String, Vec<u8>)>> {
    let mut count = 0;
    let file = |hour: i64| {
        let (start, from_noon) = (hour * SECONDS_IN_HOUR, (hour % 24 - 13).abs());
        let requests = (40 - 4 * from_noon).max(6) + hour * 7 % 11;
        let lines = (0..requests).map(|each| {
            count += 1;
            format!("{}\n", line(timestamp(start + each * SECONDS_IN_HOUR / requests), count))
        });
        let mut content = Vec::new();
        GzEncoder::new(lines.collect::<String>().as_bytes(), Compression::fast()).read_to_end(&mut content)?;
        let (date, time) = (timestamp(start).strftime("%F"), timestamp(start).strftime("%T").to_string());
        Ok((file_key(date, &time, "sample", 1), content))
    };
    (hour_of(now) - HOURS..hour_of(now)).map(file).collect()
}
