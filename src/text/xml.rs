//! The small XML documents of S3 and STS, as trees.

use std::fmt::{self, Write};

use quick_xml::events::Event;

use super::{MAX_DEPTH, json};

pub const S3_NAMESPACE: &str = "http://s3.amazonaws.com/doc/2006-03-01/";

/// Above the largest real document, 10,000 parts or buckets with a few fields each.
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
        let mut reader = quick_xml::Reader::from_str(str::from_utf8(bytes).map_err(|_| "it is not UTF-8")?);
        reader.config_mut().expand_empty_elements = true;
        let (mut current, mut parents, mut count) = (Self::default(), Vec::new(), 0);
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

    /// A whole document; `namespace` may be empty.
    pub fn render(&self, namespace: &str) -> String {
        let mut out = String::with_capacity(2048);
        out.push_str("<?xml version=\"1.0\" encoding=\"UTF-8\"?>\n");
        let _ = self.write(&mut out, namespace);
        out
    }

    fn write(&self, out: &mut String, namespace: &str) -> fmt::Result {
        match namespace {
            "" => out.extend(["<", &self.name, ">"]),
            _ => out.extend(["<", &self.name, " xmlns=\"", namespace, "\">"]),
        }
        if self.children.is_empty() {
            escape(&self.text, out)?;
        }
        self.children.iter().try_for_each(|child| child.write(out, ""))?;
        out.extend(["</", &self.name, ">"]);
        Ok(())
    }
}

/// `document` with another text in its first element called `name`, and all else as it was.
pub fn with_text(document: &str, name: &str, text: &str) -> Option<String> {
    let (before, rest) = document.split_once(&format!("<{name}>"))?;
    let (_, after) = rest.split_once(&format!("</{name}>"))?;
    let mut out = before.to_owned();
    Element::leaf(name, text).write(&mut out, "").ok()?;
    Some(out + after)
}

/// Control characters become references, as in S3: a reader would turn a bare CR into LF, naming another key.
fn escape(text: &str, out: &mut String) -> fmt::Result {
    let special = |byte: u8| byte < b' ' || matches!(byte, b'&' | b'<' | b'>');
    if !text.bytes().fold(false, |found, byte| found | special(byte)) {
        return out.write_str(text);
    }
    text.chars().try_for_each(|c| match c {
        '&' => out.write_str("&amp;"),
        '<' => out.write_str("&lt;"),
        '>' => out.write_str("&gt;"),
        '\0'..='\x1f' => write!(out, "&#{};", u32::from(c)),
        _ => out.write_char(c),
    })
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
    fn doubtful_documents_are_refused() {
        let nested = |levels: usize| "<a>".repeat(levels) + &"</a>".repeat(levels);
        assert!(Element::parse(nested(64).as_bytes()).is_ok());
        for text in ["", "<a>", "<a/><a/>", "<!DOCTYPE a []><a/>", "<a>&b;</a>", &nested(65), &nested(100_000)] {
            assert!(Element::parse(text.as_bytes()).is_err(), "{text:.40}");
        }
    }
}
