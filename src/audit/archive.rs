//! The lines on their way to the trail's bucket, as gzipped files. `FORMATS.md` describes the layout.

use std::collections::VecDeque;
use std::fmt::Display;
use std::io::Write;

use bytes::Bytes;
use flate2::Compression;
use flate2::write::GzEncoder;
use parking_lot::Mutex;
use prometheus_client::metrics::counter::Counter;

pub const DAY_PREFIX: &str = "date=";
pub const FILE_PREFIX: &str = "v1-";
/// The overview keeps its figures beside the days, in files whose names end so.
pub const SUMMARY_SUFFIX: &str = ".summary";
/// A file is closed once it has this much text.
const FILE_BYTES: usize = 16 << 20;
/// No such file is larger once it is gzipped, whatever its last line holds.
pub const MAX_STORED_BYTES: usize = 2 * FILE_BYTES;
/// This holds some 600,000 lines. Past it, files are dropped, since requests must go on while the store is down.
const MAX_WAITING_BYTES: usize = 32 << 20;

#[derive(Clone)]
pub struct File {
    pub key: String,
    pub bytes: Bytes,
    lines: u64,
}

struct Open {
    key: String,
    day: String,
    encoder: GzEncoder<Vec<u8>>,
    text_bytes: usize,
    lines: u64,
}

#[derive(Default)]
struct Files {
    open: Option<Open>,
    count: u64,
    waiting: VecDeque<File>,
}

pub struct Archive {
    replica: String,
    files: Mutex<Files>,
    dropped: Counter,
    /// The oldest file could not be stored, for this reason.
    pub failure: Mutex<Option<String>>,
}

/// Reads the day and the time of day from the start of a line, which is `{"time":"2026-01-31T23:59:59`.
fn time_of(line: &[u8]) -> (&str, &str) {
    let part = |range| line.get(range).and_then(|part| str::from_utf8(part).ok()).unwrap_or_default();
    (part(9..19), part(20..28))
}

pub fn day_folder(day: impl Display) -> String {
    format!("{DAY_PREFIX}{day}/")
}

/// `time` is that of the file's first line, as `23:59:59`.
pub fn file_key(day: impl Display, time: &str, replica: &str, count: u64) -> String {
    format!("{}{FILE_PREFIX}{}-{replica}-{count:06}.jsonl.gz", day_folder(day), time.replace(':', ""))
}

impl Archive {
    pub(super) fn new(replica: String, dropped: Counter) -> Self {
        Self { replica, files: Mutex::default(), dropped, failure: Mutex::default() }
    }

    pub(super) fn append(&self, mut lines: &[u8]) {
        let files = &mut *self.files.lock();
        while let Some((line, rest)) = memchr::memchr(b'\n', lines).map(|end| lines.split_at(end + 1)) {
            let (day, time) = time_of(line);
            if files.open.as_ref().is_some_and(|open| open.day != day || open.text_bytes >= FILE_BYTES) {
                self.close_in(files);
            }
            let open = files.open.get_or_insert_with(|| {
                files.count += 1;
                let encoder = GzEncoder::new(Vec::new(), Compression::fast());
                Open {
                    key: file_key(day, time, &self.replica, files.count),
                    day: day.into(),
                    encoder,
                    text_bytes: 0,
                    lines: 0,
                }
            });
            // Writing to memory cannot fail.
            let _ = open.encoder.write_all(line);
            (open.text_bytes, open.lines, lines) = (open.text_bytes + line.len(), open.lines + 1, rest);
        }
    }

    /// Closes the open file, so that it can be sent.
    pub fn close(&self) {
        self.close_in(&mut self.files.lock());
    }

    fn close_in(&self, files: &mut Files) {
        let Some(Open { key, encoder, lines, .. }) = files.open.take() else { return };
        let room = MAX_WAITING_BYTES.saturating_sub(files.waiting.iter().map(|file| file.bytes.len()).sum());
        match encoder.finish() {
            Ok(bytes) if bytes.len() <= room => {
                files.waiting.push_back(File { key, bytes: bytes.into_boxed_slice().into(), lines })
            }
            _ => drop(self.dropped.inc_by(lines)),
        }
    }

    pub fn oldest(&self) -> Option<File> {
        self.files.lock().waiting.front().cloned()
    }

    pub fn note_stored(&self, file: &File) {
        self.files.lock().waiting.pop_front_if(|oldest| oldest.key == file.key);
    }

    pub fn waiting_lines(&self) -> u64 {
        self.files.lock().waiting.iter().map(|file| file.lines).sum()
    }
}

#[cfg(test)]
mod tests {
    use std::io::Read;

    use super::*;

    fn line(time: &str, filler: &str) -> String {
        format!("{{\"time\":\"{time}Z\",\"x\":\"{filler}\"}}\n")
    }

    #[test]
    fn each_line_goes_under_its_own_day() {
        let archive = Archive::new("r".into(), Counter::default());
        let lines = [line("2026-01-31T23:59:59.9", ""), line("2026-02-01T00:00:00", "")];
        archive.append(lines.concat().as_bytes());
        archive.close();
        let keys = ["date=2026-01-31/v1-235959-r-000001.jsonl.gz", "date=2026-02-01/v1-000000-r-000002.jsonl.gz"];
        for (key, line) in keys.into_iter().zip(lines) {
            let (file, mut text) = (archive.oldest().unwrap(), String::new());
            flate2::read::GzDecoder::new(&*file.bytes).read_to_string(&mut text).unwrap();
            assert_eq!((file.key.as_str(), text), (key, line));
            archive.note_stored(&file);
        }
        assert!(archive.oldest().is_none());
    }

    #[test]
    fn lines_past_the_limit_are_dropped_and_counted() {
        let archive = Archive::new("r".into(), Counter::default());
        let bytes = vec![0; MAX_WAITING_BYTES - 100].into();
        archive.files.lock().waiting.push_back(File { key: String::new(), bytes, lines: 0 });
        for _ in 0..3 {
            archive.append(line("2026-01-31T23:59:59", "").repeat(2).as_bytes());
            archive.close();
        }
        assert_eq!((archive.waiting_lines(), archive.dropped.get()), (2, 4));
    }
}
