//! The journal names the keys that may have changed. Each entry is an object in the source's work bucket.

use base64::Engine;
use base64::prelude::BASE64_URL_SAFE_NO_PAD;
use bytes::Bytes;

use super::protocol::Epoch;

/// A key up to this long stands in its entry's name, which spares reading the entry. Stores that keep files allow names
/// of 255 bytes.
const MAX_INLINE_KEY_BYTES: usize = 150;

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Topic {
    Changes,
    /// These keys have multipart uploads, which MinIO lists for certain only by their key.
    Uploads,
}

/// Gives the prefix of the entries of all of a bucket's moves.
pub fn prefix_of_bucket(bucket: &str) -> String {
    format!("journal/{bucket}/")
}

/// One topic of one move's journal.
pub struct Journal {
    pub prefix: String,
}

#[derive(Debug, PartialEq)]
pub struct Entry {
    pub epoch: Epoch,
    /// Without one, the entry's content has the keys.
    pub key: Option<String>,
}

impl Journal {
    pub fn new(bucket: &str, serial: u64, topic: Topic) -> Self {
        let topic = if topic == Topic::Changes { "changes" } else { "uploads" };
        Self { prefix: format!("{}{serial}.{topic}/", prefix_of_bucket(bucket)) }
    }

    /// Gives a new entry's name and content. Names sort by epoch.
    pub fn entry(&self, epoch: Epoch, unique: [u8; 8], keys: &[String]) -> (String, Bytes) {
        let name = |last: &str| format!("{}{epoch:016x}.{}.{last}", self.prefix, hex::encode(unique));
        match keys {
            [key] if key.len() <= MAX_INLINE_KEY_BYTES => {
                (name(&format!("k{}", BASE64_URL_SAFE_NO_PAD.encode(key))), Bytes::new())
            }
            _ => (name("json"), serde_json::json!(keys).to_string().into()),
        }
    }

    pub fn parse(&self, name: &str) -> Option<Entry> {
        let (epoch, rest) = name.strip_prefix(&self.prefix)?.split_once('.')?;
        let key = match rest.split_once('.')?.1 {
            "json" => None,
            last => Some(String::from_utf8(BASE64_URL_SAFE_NO_PAD.decode(last.strip_prefix('k')?).ok()?).ok()?),
        };
        Some(Entry { epoch: Epoch::from_str_radix(epoch, 16).ok()?, key })
    }
}

pub fn keys_in(content: &[u8]) -> Option<Vec<String>> {
    serde_json::from_slice(content).ok()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn an_entry_of_version_1_gives_its_keys_back() {
        let journal = Journal::new("reports", 7, Topic::Changes);
        let name = "journal/reports/7.changes/000000000000001f.0101010101010101.kYS_DqQ";
        assert_eq!(journal.entry(31, [1; 8], &["a/é".into()]), (name.into(), Bytes::new()));
        assert_eq!(journal.parse(name), Some(Entry { epoch: 31, key: Some("a/é".into()) }));
        for keys in [vec!["a".to_owned(), "\"\n".into()], vec!["x".repeat(151)]] {
            let (name, content) = journal.entry(31, [1; 8], &keys);
            assert_eq!((journal.parse(&name), keys_in(&content)), (Some(Entry { epoch: 31, key: None }), Some(keys)));
        }
        let (longest, _) = journal.entry(Epoch::MAX, [1; 8], &["x".repeat(150)]);
        assert!(longest.len() - journal.prefix.len() <= 255);
    }
}
