//! What the STS, the gateway and the console share: the services behind them, and where a request came from.

use std::net::{IpAddr, SocketAddr};
use std::sync::Arc;

use bytes::Bytes;
use http::{HeaderMap, HeaderValue, Response, StatusCode};
use ipnet::IpNet;

use crate::access::Live;
use crate::audit::Audit;
use crate::metrics::Metrics;

/// Each item of an object's metadata is a header, and hyper's default of 100 is too few for S3's 2 KiB of them.
pub const MAX_HEADERS: usize = 400;

pub struct Services {
    pub live: Arc<Live>,
    pub audit: Arc<Audit>,
    pub metrics: Arc<Metrics>,
}

pub fn xml_response(status: u16, document: String) -> Response<Bytes> {
    let mut response = Response::new(document.into());
    *response.status_mut() = StatusCode::from_u16(status).unwrap_or(StatusCode::INTERNAL_SERVER_ERROR);
    response.headers_mut().insert("content-type", HeaderValue::from_static("application/xml"));
    response
}

/// For values that bucketpass made itself. One that is not fit for a header is left out.
pub fn set_header(headers: &mut HeaderMap, name: &'static str, value: &str) {
    if let Ok(value) = HeaderValue::from_str(value) {
        headers.insert(name, value);
    }
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Peer {
    pub address: IpAddr,
    pub secure: bool,
    /// Known only when the client's own TLS ends here.
    pub tls_version: Option<&'static str>,
}

impl Peer {
    /// The client behind any trusted proxies. Each proxy appends to the headers, so they are read from the right.
    pub fn behind(self, trusted: &[IpNet], headers: &HeaderMap) -> Self {
        let is_trusted = |address: IpAddr| trusted.iter().any(|range| range.contains(&address));
        if !is_trusted(self.address) {
            return self;
        }
        let hops = |name| {
            let hops = headers.get_all(name).iter().flat_map(|value| value.as_bytes().split(|byte| *byte == b','));
            hops.rev().map(|hop| str::from_utf8(hop.trim_ascii()).unwrap_or_default())
        };
        let parse = |hop: &str| hop.parse().or_else(|_| hop.parse::<SocketAddr>().map(|socket| socket.ip())).ok();
        let mut client = self;
        for address in hops("x-forwarded-for").map_while(parse) {
            client = Self { address: IpAddr::to_canonical(&address), tls_version: None, ..client };
            if !is_trusted(client.address) {
                break;
            }
        }
        if let Some(scheme) = hops("x-forwarded-proto").next() {
            client = Self { secure: scheme.eq_ignore_ascii_case("https"), tls_version: None, ..client };
        }
        client
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn forwarding_headers_count_only_from_trusted_proxies() {
        let mut headers = HeaderMap::new();
        headers.append("x-forwarded-for", "192.0.2.66, 203.0.113.9:4711".parse().unwrap());
        headers.append("x-forwarded-for", "127.0.0.2".parse().unwrap());
        headers.append("x-forwarded-proto", "http, https".parse().unwrap());
        let peer = Peer { address: [127, 0, 0, 1].into(), secure: false, tls_version: None };
        assert_eq!(peer.behind(&[], &headers), peer);
        let client = peer.behind(&["127.0.0.0/8".parse().unwrap()], &headers);
        assert_eq!((client.address, client.secure), ([203, 0, 113, 9].into(), true));
    }
}
