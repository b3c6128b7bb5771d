//! Uploads that end early, which the gateway's own client cannot be made to send.

use std::io;
use std::time::Duration;

use http::{HeaderMap, Method};
use rustls::pki_types::ServerName;
use tokio::io::{AsyncRead, AsyncReadExt, AsyncWrite, AsyncWriteExt};
use tokio::net::TcpStream;
use tokio_rustls::TlsConnector;

use super::scratch::Bucket;
use crate::s3::S3Error;
use crate::signature::v4::UNSIGNED_PAYLOAD;
use crate::store::client::{Store, StoreRequest};

pub const LENGTH: usize = 200_000;
/// Time for the store to take what was sent, and then to commit it if it will.
const PAUSE: Duration = Duration::from_millis(300);

#[derive(Clone, Copy, PartialEq)]
pub enum Ending {
    Close,
    /// As the gateway ends one.
    Reset,
}

/// Whether an object is lost to an upload that ends after `sent` of its bytes.
pub async fn is_lost(bucket: &Bucket<'_>, sent: usize, ending: Ending) -> Result<bool, S3Error> {
    let (store, key) = (bucket.store, "cut");
    bucket.write(key).await?;
    let request = StoreRequest::new(Method::PUT, &bucket.place(key), &[], HeaderMap::new());
    let head = store.head_of(request, UNSIGNED_PAYLOAD, true)?;
    let mut bytes = format!("PUT {} HTTP/1.1\r\ncontent-length: {LENGTH}\r\n", head.uri()).into_bytes();
    for (name, value) in head.headers() {
        bytes.extend([name.as_ref(), &b": "[..], value.as_bytes(), b"\r\n"].concat());
    }
    bytes.extend(b"\r\n");
    bytes.resize(bytes.len() + sent, b'x');
    send(store, &bytes, ending).await.map_err(|error| store.unreachable(&error.to_string()))?;
    tokio::time::sleep(PAUSE).await;
    Ok(!bucket.is_intact(key).await?)
}

async fn send(store: &Store, bytes: &[u8], ending: Ending) -> io::Result<()> {
    let (host, port) = store.pool.address();
    let stream = TcpStream::connect((host, port)).await?;
    if ending == Ending::Reset {
        stream.set_zero_linger()?;
    }
    let Some(config) = store.pool.tls.load_full() else { return write(stream, bytes, ending).await };
    let name = ServerName::try_from(host.to_owned()).map_err(io::Error::other)?;
    write(TlsConnector::from(config).connect(name, stream).await?, bytes, ending).await
}

async fn write(mut stream: impl AsyncRead + AsyncWrite + Unpin, bytes: &[u8], ending: Ending) -> io::Result<()> {
    stream.write_all(bytes).await?;
    stream.flush().await?;
    tokio::time::sleep(PAUSE).await;
    if ending == Ending::Close {
        stream.shutdown().await?;
        // Dropping it with something unread would be a reset after all.
        let _ = tokio::time::timeout(PAUSE, stream.read_to_end(&mut Vec::new())).await;
    }
    Ok(())
}
