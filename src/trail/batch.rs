//! Many parsed lines together with their text, so that one thread can parse while another answers.

use std::ops::Range;

use super::line::Line;

/// Lines that have been cut out of a file, and are yet to be parsed.
#[derive(Default)]
pub struct Unparsed {
    text: String,
    /// Each line's number in its file, and its place in the text.
    lines: Vec<(u64, Range<usize>)>,
}

type Parsed<'a> = Vec<(Line<'a>, &'a str)>;

self_cell::self_cell!(
    pub struct Batch {
        owner: String,
        #[covariant]
        dependent: Parsed,
    }
);

impl Unparsed {
    pub fn push(&mut self, number: u64, json: &str) {
        let start = self.text.len();
        self.text.push_str(json);
        self.lines.push((number, start..self.text.len()));
    }

    /// Gives the memory that they will take once parsed.
    pub fn bytes(&self) -> usize {
        self.text.len() + self.lines.len() * size_of::<Line<'_>>()
    }

    /// Hands over the lines for which `parse` gives something, and starts anew.
    pub fn take(&mut self, mut parse: impl FnMut(u64, &str) -> Option<Line<'_>>) -> Batch {
        let room = String::with_capacity(self.text.len());
        Batch::new(std::mem::replace(&mut self.text, room), |text| {
            let mut parsed = Vec::with_capacity(self.lines.len());
            for (number, place) in self.lines.drain(..) {
                let json = text.get(place).unwrap_or_default();
                parsed.extend(parse(number, json).map(|line| (line, json)));
            }
            parsed
        })
    }
}

impl Batch {
    /// Gives each line with its text.
    pub fn lines(&self) -> &[(Line<'_>, &str)] {
        self.borrow_dependent()
    }
}
