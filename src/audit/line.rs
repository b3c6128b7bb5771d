//! Writing a line's fields as JSON.
//!
//! Every request has a line, and a derived writer spends most of its time on looking for characters to escape in the
//! fields' names and in plain texts. So the names are literals here, and serde_json gets whatever is not plain.

use serde::Serialize;

pub trait Field: Serialize {
    fn is_absent(&self) -> bool {
        false
    }

    fn as_text(&self) -> Option<&str> {
        None
    }
}

impl Field for u16 {}
impl Field for u64 {}

impl Field for bool {
    fn is_absent(&self) -> bool {
        !self
    }
}

impl Field for &[String] {
    fn is_absent(&self) -> bool {
        self.is_empty()
    }
}

impl Field for &str {
    fn as_text(&self) -> Option<&str> {
        Some(self)
    }
}

impl<T: Field> Field for Option<T> {
    fn is_absent(&self) -> bool {
        self.is_none()
    }

    fn as_text(&self) -> Option<&str> {
        self.as_ref()?.as_text()
    }
}

/// RFC 8259, section 7, lists what must be escaped. A fold has no early exit, and so uses vector instructions.
fn is_plain(text: &str) -> bool {
    !text.bytes().fold(false, |found, byte| found | (byte < b' ') | (byte == b'"') | (byte == b'\\'))
}

/// `start` has the comma, the field's name and the colon. An absent value is written as null.
#[inline(never)]
pub fn always(line: &mut Vec<u8>, start: &str, value: &impl Field) {
    line.extend_from_slice(start.as_bytes());
    match value.as_text().filter(|text| is_plain(text)) {
        Some(text) => {
            line.push(b'"');
            line.extend_from_slice(text.as_bytes());
            line.push(b'"');
        }
        // Writing to memory cannot fail, and every map in a line has texts for its keys.
        None => drop(serde_json::to_writer(line, value)),
    }
}

pub fn if_present(line: &mut Vec<u8>, start: &str, value: &impl Field) {
    if !value.is_absent() {
        always(line, start, value);
    }
}

/// Declares `Record`. Each field has its comment for the manual, the function that writes it, and its name in JSON.
macro_rules! record {
    ($($(#[doc = $meaning:literal])+ $field:ident: $type:ty => $write:ident($name:literal),)*) => {
        #[derive(Clone, Copy, Default)]
        pub struct Record<'a> {
            $($(#[doc = $meaning])+ pub $field: $type,)*
        }

        impl Record<'_> {
            #[cfg(test)]
            pub const MEANINGS: &'static [(&'static str, &'static str)] = &[$(($name, concat!($($meaning),+)),)*];

            pub(super) fn write_fields(&self, line: &mut Vec<u8>) {
                $(super::line::$write(line, concat!(",\"", $name, "\":"), &self.$field);)*
            }
        }
    };
}

pub(super) use record;

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;
    use crate::testing::seeded;

    proptest! {
        #![proptest_config(seeded())]

        #[test]
        fn a_text_is_written_as_serde_json_writes_it(text in r#"[a-z]{0,40}[\x00-\x23\\\x7fé]?[a-z]{0,40}"#) {
            let mut line = Vec::new();
            always(&mut line, "", &Some(text.as_str()));
            prop_assert_eq!(line, serde_json::to_vec(&text).unwrap());
        }
    }
}
