//! Query strings and percent-encoding, in the one spelling that
//! [SigV4](https://docs.aws.amazon.com/AmazonS3/latest/API/sig-v4-header-based-auth.html) signs.

use memchr::{memchr, memchr_iter};
use percent_encoding::{AsciiSet, NON_ALPHANUMERIC, percent_decode_str, utf8_percent_encode};

use crate::text::{split_at_ascii, split_once_at_ascii};

const RESERVED: &AsciiSet = &NON_ALPHANUMERIC.remove(b'-').remove(b'_').remove(b'.').remove(b'~');
const RESERVED_IN_PATH: &AsciiSet = &RESERVED.remove(b'/');

/// The parameters of a query, decoded.
pub type Params = Vec<(String, String)>;

pub fn encode(text: &str) -> percent_encoding::PercentEncode<'_> {
    utf8_percent_encode(text, RESERVED)
}

pub fn encode_path(path: &str) -> percent_encoding::PercentEncode<'_> {
    utf8_percent_encode(path, RESERVED_IN_PATH)
}

/// Gives `None` if the text is not UTF-8, since a lossy reading would name another key.
pub fn decode(text: &str) -> Option<String> {
    // Tokens are long and have nothing to decode, and this search is far faster than the decoder's own.
    if memchr(b'%', text.as_bytes()).is_none() {
        return Some(text.into());
    }
    percent_decode_str(text).decode_utf8().ok().map(String::from)
}

/// Counts the separators, so that a limit can be checked before anything is decoded.
pub fn separators_in(query: &str) -> usize {
    memchr_iter(b'&', query.as_bytes()).count()
}

pub fn parse_query(query: &str) -> Option<Params> {
    let decode = |text: &str| {
        if memchr(b'+', text.as_bytes()).is_some() { decode(&text.replace('+', " ")) } else { decode(text) }
    };
    let pairs = split_at_ascii(query, b'&').filter(|pair| !pair.is_empty());
    let pairs = pairs.map(|pair| split_once_at_ascii(pair, b'=').unwrap_or((pair, "")));
    pairs.map(|(name, value)| Some((decode(name)?, decode(value)?))).collect()
}

pub fn owned_params<'a>(pairs: impl IntoIterator<Item = &'a (&'a str, &'a str)>) -> Params {
    pairs.into_iter().map(|&(name, value)| (name.into(), value.into())).collect()
}

pub fn param<'a>(params: &'a [(String, String)], name: &str) -> Option<&'a str> {
    params.iter().find(|(given, _)| given == name).map(|(_, value)| value.as_str())
}

pub fn canonical_query<'a>(params: impl IntoIterator<Item = &'a (String, String)>) -> String {
    sorted_query(params, Ord::cmp)
}

/// Sorts by name alone, as minio-go does. It leaves the values of a repeated parameter in the order in which it sends
/// them.
pub fn query_sorted_by_name<'a>(params: impl IntoIterator<Item = &'a (String, String)>) -> String {
    sorted_query(params, |a, b| a.0.cmp(&b.0))
}

fn sorted_query<'a>(
    params: impl IntoIterator<Item = &'a (String, String)>,
    order: impl Fn(&(String, String), &(String, String)) -> std::cmp::Ordering,
) -> String {
    let mut pairs: Vec<(String, String)> =
        params.into_iter().map(|(name, value)| (encode(name).collect(), encode(value).collect())).collect();
    if pairs.is_empty() {
        return String::new();
    }
    pairs.sort_by(order);
    pairs.iter().map(|(name, value)| format!("{name}={value}")).collect::<Vec<_>>().join("&")
}
