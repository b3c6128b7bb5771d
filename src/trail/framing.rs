//! Cutting a file into lines, and taking each out of what `kubectl logs` or a container runtime has put around it.

use std::io::{self, BufRead, BufReader, Read};

use serde::Deserialize;

use super::batch::Unparsed;

/// No line that bucketpass writes comes near this.
const MAX_LINE_BYTES: usize = 1 << 20;
/// A batch stays within a processor's own cache.
const BATCH_BYTES: usize = 256 << 10;
pub const CUT: &str = "the line is cut";

pub struct Lines<R> {
    text: BufReader<R>,
    number: u64,
    bytes: Vec<u8>,
    unframer: Unframer,
}

/// Why a batch ends.
pub enum Stop {
    /// It is full, or has all that has arrived, as from `kubectl logs --follow`.
    Full,
    /// The line with this number cannot be read, for this cause.
    Unreadable(u64, &'static str),
    End,
}

impl<R: Read> Lines<R> {
    pub fn new(text: BufReader<R>) -> Self {
        Self { text, number: 0, bytes: Vec::new(), unframer: Unframer::default() }
    }

    pub fn fill(&mut self, batch: &mut Unparsed) -> io::Result<Stop> {
        loop {
            self.bytes.clear();
            if self.text.by_ref().take(MAX_LINE_BYTES as u64).read_until(b'\n', &mut self.bytes)? == 0 {
                let is_cut = std::mem::take(&mut self.unframer).is_cut();
                return Ok(if is_cut { Stop::Unreadable(self.number, CUT) } else { Stop::End });
            }
            self.number += 1;
            if self.bytes.len() == MAX_LINE_BYTES && !self.bytes.ends_with(b"\n") {
                self.text.skip_until(b'\n')?;
                return Ok(Stop::Unreadable(self.number, "the line passes the limit of 1 MiB"));
            }
            match str::from_utf8(&self.bytes).map(|line| self.unframer.unframe(line)) {
                Ok(Unframed::Whole(json)) => batch.push(self.number, json),
                Ok(Unframed::Nothing) => {}
                Err(_) => return Ok(Stop::Unreadable(self.number, "the line is not UTF-8")),
            }
            if batch.bytes() >= BATCH_BYTES || self.text.buffer().is_empty() {
                return Ok(Stop::Full);
            }
        }
    }
}

/// A line of Docker's `json-file` log.
#[derive(Deserialize)]
struct DockerLine {
    log: String,
    stream: String,
}

enum Unframed<'a> {
    Whole(&'a str),
    /// The line was blank, went to standard error, or is a part whose rest follows.
    Nothing,
}

/// Runtimes split a long line into parts.
#[derive(Default)]
struct Unframer {
    parts: String,
    is_whole: bool,
}

impl Unframer {
    fn unframe<'a>(&'a mut self, line: &'a str) -> Unframed<'a> {
        if std::mem::take(&mut self.is_whole) {
            self.parts.clear();
        }
        let line = line.trim_start().trim_end_matches(['\r', '\n']);
        if line.starts_with("{\"log\":")
            && let Ok(DockerLine { log, stream }) = serde_json::from_str(line)
        {
            return self.join(&stream, &log, log.ends_with('\n'));
        }
        if line.starts_with('{') {
            return Unframed::Whole(line);
        }
        // The CRI's format is a time, the stream, `F` for a last part or `P` for any other, and the text.
        let mut words = line.splitn(4, ' ').skip(1);
        match (words.next(), words.next()) {
            (Some(stream @ ("stdout" | "stderr")), Some(tag @ ("F" | "P"))) => {
                self.join(stream, words.next().unwrap_or_default(), tag == "F")
            }
            _ if line.is_empty() => Unframed::Nothing,
            // kubectl's `--prefix` and `--timestamps` have no brace.
            _ => Unframed::Whole(line.find('{').and_then(|start| line.get(start..)).unwrap_or(line)),
        }
    }

    fn join(&mut self, stream: &str, part: &str, is_last: bool) -> Unframed<'_> {
        if stream != "stdout" {
            return Unframed::Nothing;
        }
        if self.parts.len() <= MAX_LINE_BYTES {
            self.parts.push_str(part);
        }
        self.is_whole = is_last;
        if is_last { Unframed::Whole(self.parts.trim_end()) } else { Unframed::Nothing }
    }

    /// Whether the text ended in the middle of a line.
    fn is_cut(&self) -> bool {
        !self.is_whole && !self.parts.is_empty()
    }
}
