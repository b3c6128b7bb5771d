//! The small XML documents of S3 and STS, as trees.

use std::ops::Range;

use quick_xml::Reader;
use quick_xml::events::Event;

use super::{MAX_DEPTH, json};

pub const S3_NAMESPACE: &str = "http://s3.amazonaws.com/doc/2006-03-01/";

/// The limit is above the largest real document, which has 10,000 parts or buckets with a few fields each.
const MAX_ELEMENTS: usize = 100_000;

/// An element with text or children. Attributes and namespaces carry no meaning in what is read here.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Element {
    pub name: String,
    pub text: String,
    pub children: Vec<Element>,
}

impl Element {
    pub fn leaf(name: &str, text: impl Into<String>) -> Self {
        Self { name: name.into(), text: text.into(), children: Vec::new() }
    }

    pub fn node(name: &str, children: impl IntoIterator<Item = Self>) -> Self {
        Self { name: name.into(), text: String::new(), children: children.into_iter().collect() }
    }

    pub fn parse(bytes: &[u8]) -> Result<Self, String> {
        let mut reader = Reader::from_str(str::from_utf8(bytes).map_err(|_| "it is not UTF-8")?);
        reader.config_mut().expand_empty_elements = true;
        let mut current = Self::default();
        let mut parents = Vec::new();
        let mut count = 0;
        loop {
            match reader.read_event().map_err(|error| error.to_string())? {
                Event::Start(_) if parents.len() == MAX_DEPTH => return Err(json::depth_message()),
                Event::Start(_) if count == MAX_ELEMENTS => {
                    return Err("it passes the limit of 100,000 elements".into());
                }
                Event::Start(start) => {
                    count += 1;
                    parents.push(std::mem::replace(&mut current, Self::leaf(start.local_name().as_ref(), "")));
                }
                Event::End(_) => {
                    let done = std::mem::replace(&mut current, parents.pop().ok_or("an end tag has no start")?);
                    current.children.push(done);
                }
                Event::Text(text) => current.text.push_str(&text.xml10_content()),
                Event::CData(text) => current.text.push_str(&text.xml10_content()),
                Event::GeneralRef(name) => {
                    let reference = format!("&{};", &*name);
                    current.text.push_str(&quick_xml::escape::unescape(&reference).map_err(|error| error.to_string())?);
                }
                Event::DocType(_) => return Err("a DOCTYPE is not accepted".into()),
                Event::Eof if parents.is_empty() && current.children.len() == 1 => {
                    return Ok(current.children.swap_remove(0));
                }
                Event::Eof => return Err("it needs exactly one complete root element".into()),
                _ => {}
            }
        }
    }

    pub fn all<'a>(&'a self, name: &'a str) -> impl Iterator<Item = &'a Self> {
        self.children.iter().filter(move |child| child.name == name)
    }

    pub fn child(&self, name: &str) -> Option<&Self> {
        self.children.iter().find(|child| child.name == name)
    }

    pub fn text_of(&self, name: &str) -> Option<&str> {
        self.child(name).map(|child| child.text.as_str())
    }

    /// Writes a whole document. `namespace` may be empty.
    pub fn render(&self, namespace: &str) -> String {
        Writer::document(&self.name, namespace, |writer| self.write_content(writer))
    }

    fn write(&self, writer: &mut Writer) {
        writer.node(&self.name, |writer| self.write_content(writer));
    }

    fn write_content(&self, writer: &mut Writer) {
        if self.children.is_empty() {
            escape(&self.text, &mut writer.0);
        }
        self.children.iter().for_each(|child| child.write(writer));
    }
}

/// Writes elements straight to text, where a tree would only be built to be written.
pub struct Writer(String);

impl Writer {
    /// Writes a whole document. `namespace` may be empty.
    pub fn document(root: &str, namespace: &str, content: impl FnOnce(&mut Self)) -> String {
        let mut writer = Self(String::with_capacity(2048));
        writer.0.extend(["<?xml version=\"1.0\" encoding=\"UTF-8\"?>\n<", root]);
        if !namespace.is_empty() {
            writer.0.extend([" xmlns=\"", namespace, "\""]);
        }
        writer.0.push('>');
        content(&mut writer);
        writer.tag("</", root);
        writer.0
    }

    pub fn node(&mut self, name: &str, content: impl FnOnce(&mut Self)) {
        self.tag("<", name);
        content(self);
        self.tag("</", name);
    }

    pub fn leaf(&mut self, name: &str, text: &str) {
        self.node(name, |writer| escape(text, &mut writer.0));
    }

    #[inline]
    fn tag(&mut self, start: &str, name: &str) {
        self.0.push_str(start);
        self.0.push_str(name);
        self.0.push('>');
    }
}

/// Reads as much of a document as has arrived, which may end in the middle of a character.
fn reader_of_start(start: &[u8]) -> Reader<&[u8]> {
    Reader::from_str(start.utf8_chunks().next().map_or("", |chunk| chunk.valid()))
}

/// Gives the name of the first element in the start of a document.
pub fn root_name(start: &[u8]) -> Option<String> {
    let mut reader = reader_of_start(start);
    loop {
        match reader.read_event().ok()? {
            Event::Start(tag) | Event::Empty(tag) => return Some(tag.local_name().as_ref().into()),
            Event::Eof => return None,
            _ => {}
        }
    }
}

/// Gives the length of the declaration and the spaces that have arrived before a document's root.
pub fn prolog_length(start: &[u8]) -> usize {
    let mut reader = reader_of_start(start);
    let mut length = 0;
    while let Ok(Event::Decl(_) | Event::Text(_)) = reader.read_event() {
        length = start.len().min(reader.buffer_position() as usize);
    }
    length
}

/// Gives the byte range of the content of the first element called `name`.
fn content_of(document: &str, name: &str) -> Option<Range<usize>> {
    let mut reader = Reader::from_str(document);
    loop {
        match reader.read_event().ok()? {
            Event::Start(tag) if tag.local_name().as_ref() == name => {
                let span = reader.read_to_end(tag.name()).ok()?;
                return Some(span.start as usize..span.end as usize);
            }
            Event::Eof => return None,
            _ => {}
        }
    }
}

/// Gives `document` with another text in its first element called `name`, and all else as it was.
pub fn with_text(document: &str, name: &str, text: &str) -> Option<String> {
    let document = document.trim_start_matches('\u{feff}');
    let content = content_of(document, name)?;
    let mut out = document.get(..content.start)?.to_owned();
    escape(text, &mut out);
    Some(out + document.get(content.end..)?)
}

/// Gives `document` with one more child in its first element called `parent`.
pub fn with_child(document: &str, parent: &str, child: &Element) -> Option<String> {
    let document = document.trim_start_matches('\u{feff}');
    let (before, after) = document.split_at_checked(content_of(document, parent)?.end)?;
    let mut writer = Writer(before.to_owned());
    child.write(&mut writer);
    Some(writer.0 + after)
}

/// Control characters become references, as in S3: a reader would turn a bare CR into LF, naming another key.
fn escape(text: &str, out: &mut String) {
    let special = |byte: u8| (byte < b' ') | (byte == b'&') | (byte == b'<') | (byte == b'>');
    if !text.bytes().fold(false, |found, byte| found | special(byte)) {
        return out.push_str(text);
    }
    text.chars().for_each(|c| match c {
        '&' => out.push_str("&amp;"),
        '<' => out.push_str("&lt;"),
        '>' => out.push_str("&gt;"),
        '\0'..='\x1f' => out.push_str(&format!("&#{};", u32::from(c))),
        _ => out.push(c),
    });
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn text_survives_a_round_trip() {
        let tree = Element::node("a", [Element::leaf("b", " <&>\"'\r\n\té ]]> ")]);
        assert_eq!(Element::parse(tree.render(S3_NAMESPACE).as_bytes()), Ok(tree));
    }

    #[test]
    fn text_is_joined_across_comments_and_cdata() {
        assert_eq!(Element::parse(b"<a>x<!-- -->/<![CDATA[<y]]>&#x41;</a>").unwrap().text, "x/<yA");
    }

    #[test]
    fn the_start_of_a_document_tells_its_root_and_its_prolog() {
        let start = "<?xml version=\"1.0\"?>\n  <s3:Result a=\"b\"><Key>é";
        for length in 0..=start.len() {
            let arrived = &start.as_bytes()[..length];
            assert_eq!(root_name(arrived).as_deref(), (length >= 41).then_some("Result"), "{length}");
            assert_eq!(prolog_length(arrived), if length < 21 { 0 } else { length.min(24) }, "{length}");
        }
    }

    #[test]
    fn an_edit_leaves_the_rest_of_a_document_as_it_was() {
        let document = "<?xml version='1.0'?><E a='b'> <Id>old</Id><Id>2</Id></E>";
        assert_eq!(with_text(document, "Id", "<").unwrap(), document.replace("old", "&lt;"));
        assert_eq!(with_text(&format!("\u{feff}{document}"), "Id", "new").unwrap(), document.replace("old", "new"));
        assert_eq!(
            with_child(document, "E", &Element::leaf("N", "1")).unwrap(),
            document.replace("</E>", "<N>1</N></E>")
        );
        assert_eq!(with_text(document, "Other", ""), None);
    }

    #[test]
    fn doubtful_documents_are_refused() {
        let nested = |levels: usize| "<a>".repeat(levels) + &"</a>".repeat(levels);
        assert!(Element::parse(nested(64).as_bytes()).is_ok());
        for text in ["", "<a>", "<a/><a/>", "<!DOCTYPE a []><a/>", "<a>&b;</a>", &nested(65), &nested(100_000)] {
            assert!(Element::parse(text.as_bytes()).is_err(), "{text:.40}");
        }
    }
}
