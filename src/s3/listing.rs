//! Reading the entries of a store's listing.

use jiff::Timestamp;

use super::{ErrorCode, S3Error};
use crate::message::query::decode;
use crate::text::xml::Element;

pub fn is_encoded(page: &Element) -> bool {
    page.text_of("EncodingType").is_some_and(|encoding| encoding.eq_ignore_ascii_case("url"))
}

/// Gives a key or a prefix as it is stored. Some stores encode a space as a plus.
pub fn decoded(listed: &str, is_encoded: bool) -> Option<String> {
    if is_encoded { decode(&listed.replace('+', " ")) } else { Some(listed.into()) }
}

/// Gives an entry's key or common prefix, or `None` for any other element of a page.
pub fn entry_name(entry: &Element, is_encoded: bool) -> Option<String> {
    decoded(entry.text_of("Key").or_else(|| entry.text_of("Prefix"))?, is_encoded)
}

/// An object as a listing shows it.
#[derive(Clone, Debug)]
pub struct Listed {
    pub key: String,
    pub size: u64,
    /// It has no quotes.
    pub etag: String,
    pub modified: Option<Timestamp>,
}

/// One answer to ListObjectsV2.
#[derive(Default)]
pub struct Page {
    pub folders: Vec<String>,
    pub objects: Vec<Listed>,
    /// This continuation token gives the next page.
    pub next: Option<String>,
    /// An entry could not be read, or the listing is cut and has no way to go on.
    pub has_gap: bool,
}

impl Page {
    /// `token` is the one that the page was asked for with. It gives `None` for a document that is no listing.
    pub fn read(document: &Element, token: Option<&str>) -> Option<Self> {
        let is_encoded = is_encoded(document);
        let object = |entry: &Element| {
            Some(Listed {
                key: entry_name(entry, is_encoded)?,
                size: entry.text_of("Size")?.parse().ok()?,
                etag: entry.text_of("ETag").unwrap_or_default().trim_matches('"').into(),
                modified: entry.text_of("LastModified").and_then(|time| time.parse().ok()),
            })
        };
        let objects: Vec<_> = document.all("Contents").filter_map(object).collect();
        let is_cut = document.text_of("IsTruncated") == Some("true");
        let goes_on = |next: &&str| is_cut && !next.is_empty() && Some(*next) != token;
        let next = document.text_of("NextContinuationToken").filter(goes_on).map(String::from);
        (document.name == "ListBucketResult").then(|| Self {
            has_gap: objects.len() < document.all("Contents").count() || (is_cut && next.is_none()),
            folders: document.all("CommonPrefixes").filter_map(|entry| entry_name(entry, is_encoded)).collect(),
            objects,
            next,
        })
    }

    /// Whoever acts on the absence of a key needs a page with no gap.
    pub fn require_whole(&self) -> Result<(), S3Error> {
        if self.has_gap {
            return Err(ErrorCode::BadGateway.because("the store's listing cannot be read, or does not go on"));
        }
        Ok(())
    }

    /// Looks in the first page of the listing whose prefix is `key`. No key of that listing comes before it.
    pub fn find(&self, key: &str) -> Result<Option<&Listed>, S3Error> {
        match self.objects.iter().find(|object| object.key == key) {
            None => self.require_whole().map(|()| None),
            found => Ok(found),
        }
    }

    pub fn is_last_and_whole(&self) -> bool {
        self.next.is_none() && !self.has_gap
    }

    pub fn is_empty(&self) -> bool {
        self.folders.is_empty() && self.objects.is_empty()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_page_says_when_it_may_have_left_something_out() {
        let cut = "<IsTruncated>true</IsTruncated>";
        let next = |token: &str| format!("{cut}<NextContinuationToken>{token}</NextContinuationToken>");
        let entry =
            |key: &str| format!("<EncodingType>url</EncodingType><Contents><Key>{key}</Key><Size>1</Size></Contents>");
        let cases =
            [(entry("a"), false), (entry("%FF"), true), (next("new"), false), (next("sent"), true), (cut.into(), true)];
        for (content, has_gap) in cases {
            let document =
                Element::parse(format!("<ListBucketResult>{content}</ListBucketResult>").as_bytes()).unwrap();
            assert_eq!(Page::read(&document, Some("sent")).unwrap().has_gap, has_gap, "{content}");
        }
    }

    #[test]
    fn a_key_is_absent_only_from_a_page_that_has_no_gap() {
        let finds_a = |entries: &[(&str, &str)]| {
            let entry = |(key, size): &(_, _)| format!("<Contents><Key>{key}</Key><Size>{size}</Size></Contents>");
            let text =
                format!("<ListBucketResult>{}</ListBucketResult>", entries.iter().map(entry).collect::<String>());
            let page = Page::read(&Element::parse(text.as_bytes()).unwrap(), None).unwrap();
            page.find("a").ok().map(|found| found.is_some())
        };
        assert_eq!(finds_a(&[("a", "1"), ("ab", "many")]), Some(true));
        assert_eq!(finds_a(&[("ab", "1")]), Some(false));
        assert_eq!(finds_a(&[("a", "many")]), None);
    }
}
