//! This module reads and writes text as people really save it, and says where it is wrong.

pub mod json;
pub mod time;
pub mod xml;
pub mod yaml;
mod yaml_scalar;

use std::fmt::Write;

use encoding_rs::{Encoding, UTF_8, UTF_16BE, UTF_16LE};

/// The limit on nesting bounds every recursion over a document. No real document comes close to it.
pub const MAX_DEPTH: usize = 64;

/// A finding is something wrong or doubtful at one place in a document.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[error("{}{}{message}{}", path, if path.is_empty() { "" } else { ": " }, help.as_ref().map(|help| format!("; {help}")).unwrap_or_default())]
pub struct Finding {
    /// The path names a field, such as `spec.trust[0].claims`. It is empty for the whole document.
    pub path: String,
    pub message: String,
    pub help: Option<String>,
}

impl Finding {
    pub fn new(path: impl Into<String>, message: impl Into<String>) -> Self {
        Self { path: path.into(), message: message.into(), help: None }
    }

    /// Reports a restriction with no value, which must not be taken for no restriction.
    pub fn blank(path: impl Into<String>) -> Self {
        Self::new(path, "is blank").help("is a template's variable unset? Fill it in or remove it, and apply it again")
    }

    pub fn help(mut self, help: impl Into<String>) -> Self {
        self.help = Some(help.into());
        self
    }

    /// Replaces the help with the candidate that `word` most likely stands for, if there is one.
    pub fn suggest<'a>(self, word: &str, candidates: impl IntoIterator<Item = &'a str>) -> Self {
        match closest(word, candidates) {
            Some(candidate) => self.help(format!("did you mean {candidate:?}?")),
            None => self,
        }
    }

    /// Makes the path start at an outer document, which holds this one at `parent`.
    pub fn under(mut self, parent: &str) -> Self {
        self.path = if self.path.is_empty() { parent.to_owned() } else { member(parent, &self.path) };
        self
    }
}

pub fn member(path: &str, name: &str) -> String {
    if path.is_empty() { name.to_owned() } else { format!("{path}.{name}") }
}

pub fn closest<'a>(word: &str, candidates: impl IntoIterator<Item = &'a str>) -> Option<&'a str> {
    let word = word.to_lowercase();
    candidates
        .into_iter()
        .filter(|candidate| candidate.len().abs_diff(word.len()) <= 3)
        .map(|candidate| (strsim::osa_distance(&word, &candidate.to_lowercase()), candidate))
        .filter(|(distance, _)| *distance <= (word.len() / 4).clamp(1, 3))
        .min()
        .map(|(_, candidate)| candidate)
}

/// Splits at an ASCII character. A request has dozens of pieces, and `str::split` runs over 100 instructions for each.
pub fn split_at_ascii(text: &str, separator: u8) -> impl Iterator<Item = &str> {
    let mut rest = Some(text);
    std::iter::from_fn(move || {
        let text = rest.take()?;
        let Some((piece, after)) = split_once_at_ascii(text, separator) else { return Some(text) };
        rest = Some(after);
        Some(piece)
    })
}

pub fn split_once_at_ascii(text: &str, separator: u8) -> Option<(&str, &str)> {
    let at = memchr::memchr(separator, text.as_bytes())?;
    text.get(..at).zip(text.get(at + 1..))
}

/// Quotes outside text for a message: escaped, and cut so that it cannot flood one.
#[cold]
pub fn quote(text: &str) -> String {
    const SHOWN: usize = 200;
    let shown: String = text.chars().take(SHOWN).collect();
    format!("{shown:?}{}", if shown.len() < text.len() { "…" } else { "" })
}

pub fn counted(count: u64, noun: &str) -> String {
    format!("{count} {noun}{}", if count == 1 { "" } else { "s" })
}

/// Writes a number of bytes for a person.
pub fn size(bytes: u64) -> String {
    let (mut size, mut unit) = (bytes as f64, "B");
    for larger in ["KiB", "MiB", "GiB", "TiB"] {
        if size.round() >= 1024.0 {
            (size, unit) = (size / 1024.0, larger);
        }
    }
    format!("{size:.*} {unit}", usize::from(unit != "B" && size < 9.95))
}

/// Escapes control characters, so that a terminal shows them instead of obeying them.
pub fn printable(text: &str) -> String {
    let mut out = String::with_capacity(text.len());
    for c in text.chars() {
        if c.is_control() && c != '\n' { out.extend(c.escape_default()) } else { out.push(c) }
    }
    out
}

/// Writes an error with all its causes on one line.
pub fn causes(error: &dyn std::error::Error) -> String {
    let mut text = error.to_string();
    for cause in std::iter::successors(error.source(), |cause| cause.source()).map(ToString::to_string) {
        if !text.contains(&cause) {
            let _ = write!(text, ": {cause}");
        }
    }
    text
}

/// Decodes a file that was saved as UTF-8 or UTF-16, and makes each line end in `\n`.
/// What goes beyond the library's call is there because a release read such files, and they must still be read.
pub fn decode(bytes: &[u8]) -> Result<String, String> {
    // The library follows a byte-order mark. With none, the first character tells the encoding, as it does in
    // YAML 1.2.2, section 5.2.
    let unmarked = match bytes {
        [0xff, 0xfe, 0, 0, ..] | [0, 0, ..] => return Err("the file is UTF-32 or not text; save it as UTF-8".into()),
        [_, 0, ..] => UTF_16LE,
        [0, _, ..] => UTF_16BE,
        _ => UTF_8,
    };
    let (text, encoding, is_malformed) = unmarked.decode(bytes);
    if is_malformed && encoding == UTF_8 {
        let line = 1 + bytes.iter().take(Encoding::utf8_valid_up_to(bytes)).filter(|byte| **byte == b'\n').count();
        return Err(format!("line {line} is not UTF-8; save the file as UTF-8"));
    }
    if is_malformed {
        return Err("the file looks like UTF-16 but is damaged; save it as UTF-8".into());
    }
    // Some tools write a second mark, and some end a file with Ctrl-Z or pad it with NUL.
    let text = text.trim_start_matches('\u{feff}').trim_end_matches('\u{1a}').trim_end_matches('\0');
    // A parser may take NUL for the end, and lose whatever follows it.
    if text.contains('\0') {
        return Err("the file holds NUL bytes; save it as UTF-8 text".into());
    }
    // Files joined with `cat` have a mark at the start of each part.
    Ok(text.replace("\r\n", "\n").replace('\r', "\n").replace("\n\u{feff}", "\n"))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_common_encoding_reads_alike() {
        let saved = "\u{feff}a: é\r\nb: 1\r\n";
        let little: Vec<u8> = saved.encode_utf16().flat_map(u16::to_le_bytes).collect();
        let big: Vec<u8> = saved.encode_utf16().flat_map(u16::to_be_bytes).collect();
        for bytes in [saved.as_bytes(), &little, &big, &little[2..], &big[2..]] {
            assert_eq!(decode(bytes).unwrap(), "a: é\nb: 1\n");
        }
    }

    #[test]
    fn joined_and_padded_files_are_read_and_damaged_ones_are_not() {
        assert_eq!(decode("\u{feff}\u{feff}a\r\u{feff}b\n\0\0\u{1a}".as_bytes()).unwrap(), "a\nb\n");
        for (bytes, cause) in [
            (&b"\xff\xfea\0b"[..], "damaged"),
            (b"a\0\0\xd8b\0", "damaged"),
            (b"\xff\xfe\0\0a\0\0\0", "UTF-32"),
            (b"ab\0c", "NUL"),
        ] {
            assert!(decode(bytes).unwrap_err().contains(cause), "{bytes:?}");
        }
    }

    #[test]
    fn a_code_page_is_refused_with_its_line() {
        assert!(decode(b"a: 1\nb: caf\xe9\n").unwrap_err().contains("line 2"));
    }

    #[test]
    fn control_characters_are_shown() {
        assert_eq!(printable("a\u{1b}[2J\n"), "a\\u{1b}[2J\n");
    }
}
