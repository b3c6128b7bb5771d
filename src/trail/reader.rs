//! Going through a trail's files, and keeping account of what could not be read.

use std::io::{self, BufRead, BufReader, Read};

use encoding_rs_io::DecodeReaderBytesBuilder;
use flate2::bufread::MultiGzDecoder;
use jiff::Timestamp;

use super::batch::{Batch, Unparsed};
use super::framing::{CUT, Lines, Stop};
use super::line::Line;
use super::sequence::Sequences;

const GZIP_MAGIC: [u8; 2] = [0x1f, 0x8b];
const BUFFER_BYTES: usize = 256 << 10;
const MAX_NAMED: usize = 10;
/// The server's own log starts each line so, and `kubectl logs` mixes the two.
const SERVER_LOG: &str = "{\"timestamp\":";

#[derive(Clone, Copy, Default)]
pub struct Period {
    pub since: Option<Timestamp>,
    /// This time itself is outside the period.
    pub until: Option<Timestamp>,
}

impl Period {
    pub fn contains(&self, time: Timestamp) -> bool {
        self.since.is_none_or(|since| time >= since) && self.until.is_none_or(|until| time < until)
    }
}

/// What was read within the period, and what was not.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Coverage {
    pub first: Option<Timestamp>,
    pub last: Option<Timestamp>,
    pub lines: u64,
    /// Earlier releases wrote these lines, which have no bytes and no count.
    pub old_lines: u64,
    pub repeated: u64,
    pub missing: u64,
    pub unreadable: u64,
    pub damaged_files: u64,
    /// These are the first few places that could not be read, each with its cause.
    pub damage: Vec<String>,
}

impl Coverage {
    /// Says why the trail may lack requests, if it may.
    pub fn gap(&self) -> Option<String> {
        let counts = [
            (self.missing, "missing lines"),
            (self.unreadable, "unreadable lines"),
            (self.damaged_files, "damaged files"),
        ];
        let named: Vec<_> =
            counts.iter().filter(|(count, _)| *count > 0).map(|(count, what)| format!("{what}: {count}")).collect();
        (!named.is_empty()).then(|| format!("the trail has gaps ({})", named.join(", ")))
    }

    fn name(&mut self, damage: impl FnOnce() -> String) {
        if self.damage.len() < MAX_NAMED {
            self.damage.push(damage());
        }
    }
}

#[derive(Default)]
pub struct Reader {
    period: Period,
    coverage: Coverage,
    sequences: Sequences,
}

impl Reader {
    pub fn new(period: Period) -> Self {
        Self { period, ..Self::default() }
    }

    /// Gives each line of one file to `visit` once, in batches. Lines outside the period are given too.
    pub fn read(&mut self, name: &str, source: impl Read, visit: &mut impl FnMut(Batch)) {
        let mut source = BufReader::with_capacity(BUFFER_BYTES, source);
        let outcome = match source.fill_buf().map(|start| start.starts_with(&GZIP_MAGIC)) {
            Ok(true) => self.read_text(name, MultiGzDecoder::new(source), visit),
            Ok(false) => self.read_text(name, source, visit),
            Err(error) => Err(error),
        };
        if let Err(error) = outcome {
            self.note_damaged(name, &error.to_string());
        }
    }

    pub fn note_damaged(&mut self, name: &str, cause: &str) {
        self.coverage.damaged_files += 1;
        self.coverage.name(|| format!("{name}: {cause}"));
    }

    fn note_unreadable(&mut self, name: &str, number: u64, cause: &str) {
        self.coverage.unreadable += 1;
        self.coverage.name(|| format!("{name}:{number}: {cause}"));
    }

    /// Does as `read`, for a caller that takes the lines one by one.
    pub fn read_each(&mut self, name: &str, source: impl Read, mut visit: impl FnMut(&Line<'_>)) {
        self.read(name, source, &mut |batch| batch.lines().iter().for_each(|(line, _)| visit(line)));
    }

    fn read_text(&mut self, name: &str, source: impl Read, visit: &mut impl FnMut(Batch)) -> io::Result<()> {
        let text = DecodeReaderBytesBuilder::new().utf8_passthru(true).strip_bom(true).build(source);
        let (mut lines, mut unparsed) = (Lines::new(BufReader::with_capacity(BUFFER_BYTES, text)), Unparsed::default());
        loop {
            let stop = lines.fill(&mut unparsed);
            visit(unparsed.take(|number, json| self.read_line(name, number, json)));
            match stop? {
                Stop::Full => {}
                Stop::Unreadable(number, cause) => self.note_unreadable(name, number, cause),
                Stop::End => return Ok(()),
            }
        }
    }

    /// Gives the line, unless it is unreadable, a repeat or no part of the trail.
    fn read_line<'a>(&mut self, name: &str, number: u64, json: &'a str) -> Option<Line<'a>> {
        let cause = match serde_json::from_str(json) {
            Ok(line) => return self.count(&line).then_some(line),
            // Where the two streams have run into one line, an audit line has been lost.
            Err(_) if json.starts_with(SERVER_LOG) && !json.contains("\"requestId\"") => return None,
            Err(error) if error.is_eof() => CUT,
            Err(_) => "it is no line of an audit log",
        };
        self.note_unreadable(name, number, cause);
        None
    }

    /// Returns false for a line that has been seen before.
    fn count(&mut self, line: &Line<'_>) -> bool {
        let is_new = line
            .replica
            .as_deref()
            .zip(line.seq)
            .is_none_or(|(replica, count)| self.sequences.insert(replica, count, line.time));
        if self.period.contains(line.time) {
            let coverage = &mut self.coverage;
            *if is_new { &mut coverage.lines } else { &mut coverage.repeated } += 1;
            coverage.old_lines += u64::from(line.is_old());
            coverage.first = Some(coverage.first.map_or(line.time, |first| first.min(line.time)));
            coverage.last = coverage.last.max(Some(line.time));
        }
        is_new
    }

    pub fn finish(self) -> Coverage {
        let Self { period, coverage, sequences } = self;
        let start = period.since.or(coverage.first).unwrap_or(Timestamp::MIN);
        let within = start..=period.until.unwrap_or(Timestamp::MAX);
        Coverage { missing: sequences.missing(&within, coverage.first.unwrap_or(start)), ..coverage }
    }
}
