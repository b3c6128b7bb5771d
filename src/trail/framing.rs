//! Taking a line out of what `kubectl logs` or a container runtime has put around it.

use serde::Deserialize;

/// No line that bucketpass writes comes near this.
pub const MAX_LINE_BYTES: usize = 1 << 20;

/// A line of Docker's `json-file` log.
#[derive(Deserialize)]
struct DockerLine {
    log: String,
    stream: String,
}

pub enum Unframed<'a> {
    Whole(&'a str),
    /// The line was blank, went to standard error, or is a part whose rest follows.
    Nothing,
}

/// Runtimes split a long line into parts.
#[derive(Default)]
pub struct Unframer {
    parts: String,
    is_whole: bool,
}

impl Unframer {
    pub fn unframe<'a>(&'a mut self, line: &'a str) -> Unframed<'a> {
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
    pub fn is_cut(&self) -> bool {
        !self.is_whole && !self.parts.is_empty()
    }
}
