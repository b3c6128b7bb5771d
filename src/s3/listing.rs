//! Reading the entries of a store's listing.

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
