//! A request as it arrived, before anything is known of who sent it.

use http::Method;
use http::request::Parts;

use crate::net::Peer;
use crate::s3::names::Place;
use crate::s3::{S3Error, classify};
use crate::signature::v4::Params;
use crate::text::time::now;

pub struct Arrived<'a> {
    pub head: &'a Parts,
    pub query: Params,
    pub peer: Peer,
    pub now: i64,
}

impl<'a> Arrived<'a> {
    pub fn read(head: &'a Parts, place: &Place, peer: Peer) -> Result<Self, S3Error> {
        let content_type = head.headers.get("content-type").map(|value| value.as_bytes()).unwrap_or_default();
        if head.method == Method::POST && place.key.is_empty() && content_type.starts_with(b"multipart/form-data") {
            return Err(S3Error::unsupported("browser POST form uploads are refused; use a presigned PUT"));
        }
        Ok(Self { head, query: classify::query(head)?, peer, now: now() })
    }

    /// As the client reached it, without the query.
    pub fn url(&self) -> String {
        let host = self.head.headers.get("host").and_then(|host| host.to_str().ok()).unwrap_or_default();
        format!("{}://{host}{}", if self.peer.secure { "https" } else { "http" }, self.head.uri.path())
    }
}
