//! Accepting connections and serving HTTP/1.1 on them, within bounds.

use std::convert::Infallible;
use std::net::SocketAddr;
use std::pin::pin;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::Duration;

use arc_swap::ArcSwap;
use http::{HeaderValue, Request, Response, header};
use hyper::body::{Body, Incoming};
use hyper::server::conn::http1;
use hyper::service::service_fn;
use hyper_util::rt::{TokioIo, TokioTimer};
use rustls::{ProtocolVersion, ServerConfig};
use tokio::io::{AsyncRead, AsyncReadExt, AsyncWrite, AsyncWriteExt};
use tokio::net::{TcpListener, TcpStream};
use tokio::runtime::Handle;
use tokio::sync::Semaphore;
use tokio::time::timeout;
use tokio_rustls::TlsAcceptor;
use tokio_util::sync::CancellationToken;
use tokio_util::task::{AbortOnDropHandle, TaskTracker};

use crate::net::Idle;
use crate::net::Peer;
use crate::s3::S3Error;
use crate::store::whole;

const HEADER_TIMEOUT: Duration = Duration::from_secs(30);
/// Closing with unread data resets the connection, and the client would lose the refusal that it was sent.
const LINGER: Duration = Duration::from_secs(3);
/// Connections past the limit that are being told so. Any further ones are just closed.
const MAX_TURNED_AWAY: usize = 256;

pub trait Handler: Send + Sync + 'static {
    type Body: Body<Data = bytes::Bytes, Error: Into<Box<dyn std::error::Error + Send + Sync>>> + Send + 'static;

    fn handle(&self, request: Request<Incoming>, peer: Peer) -> impl Future<Output = Response<Self::Body>> + Send;
}

/// A runtime that serves connections, and how many it has.
#[derive(Clone)]
pub struct Worker {
    runtime: Handle,
    load: Arc<()>,
}

impl Worker {
    pub fn current() -> Self {
        Self { runtime: Handle::current(), load: Arc::default() }
    }

    /// A thread with a runtime to itself. A connection stays on one, so serving it wakes no other thread.
    pub fn spawn() -> std::io::Result<Self> {
        let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build()?;
        let worker = Self { runtime: runtime.handle().clone(), load: Arc::default() };
        std::thread::Builder::new()
            .name("worker".into())
            .spawn(move || runtime.block_on(std::future::pending::<()>()))?;
        Ok(worker)
    }
}

#[derive(Clone)]
pub struct Listener {
    pub tls: Option<Arc<ArcSwap<ServerConfig>>>,
    pub workers: Vec<Worker>,
    pub max_connections: usize,
    pub stop: CancellationToken,
    pub connections: TaskTracker,
}

impl Listener {
    pub fn spawn(self, socket: TcpListener, handler: impl Handler) {
        tokio::spawn(Running { settings: self, handler }.run(socket));
    }
}

struct Running<H> {
    settings: Listener,
    handler: H,
}

impl<H: Handler> Running<H> {
    async fn run(self, socket: TcpListener) {
        let (served, turned_away) =
            (Arc::new(Semaphore::new(self.settings.max_connections)), Arc::new(Semaphore::new(MAX_TURNED_AWAY)));
        let this = Arc::new(self);
        while let Some(accepted) = this.settings.stop.run_until_cancelled(socket.accept()).await {
            let (stream, address) = match accepted.and_then(|(stream, address)| Ok((stream.into_std()?, address))) {
                Ok(accepted) => accepted,
                Err(error) => {
                    tracing::warn!("cannot accept a connection: {error}");
                    tokio::time::sleep(Duration::from_millis(100)).await;
                    continue;
                }
            };
            let permit = served.clone().try_acquire_owned().map(|permit| (permit, false));
            let Ok((permit, is_over)) =
                permit.or_else(|_| turned_away.clone().try_acquire_owned().map(|permit| (permit, true)))
            else {
                continue;
            };
            let Some(worker) = this.settings.workers.iter().min_by_key(|worker| Arc::strong_count(&worker.load)) else {
                return;
            };
            let (listener, load) = (this.clone(), worker.load.clone());
            let serve = async move {
                let _held = (permit, load);
                let connection = Box::pin(listener.connection(stream, address, is_over));
                let _ = if is_over { timeout(LINGER, connection).await.unwrap_or(Ok(())) } else { connection.await };
            };
            this.settings.connections.spawn_on(serve, &worker.runtime);
        }
    }

    async fn connection(&self, stream: std::net::TcpStream, address: SocketAddr, is_over: bool) -> std::io::Result<()> {
        stream.set_nodelay(true)?;
        let stream = Idle::new(TcpStream::from_std(stream)?);
        let peer = Peer { address: address.ip().to_canonical(), secure: false, tls_version: None };
        let Some(tls) = &self.settings.tls else { return self.serve(stream, peer, is_over).await };
        let stream = timeout(HEADER_TIMEOUT, TlsAcceptor::from(tls.load_full()).accept(stream)).await??;
        let version =
            if stream.get_ref().1.protocol_version() == Some(ProtocolVersion::TLSv1_2) { "1.2" } else { "1.3" };
        self.serve(stream, Peer { secure: true, tls_version: Some(version), ..peer }, is_over).await
    }

    async fn serve(
        &self,
        mut stream: impl AsyncRead + AsyncWrite + Unpin + Send,
        peer: Peer,
        is_over: bool,
    ) -> std::io::Result<()> {
        let mut builder = http1::Builder::new();
        builder.timer(TokioTimer::new()).header_read_timeout(HEADER_TIMEOUT).max_headers(crate::net::MAX_HEADERS);
        let may_have_unread = AtomicBool::new(true);
        if is_over {
            let message =
                format!("the server is at its limit of {} connections; try again", self.settings.max_connections);
            let busy =
                service_fn(|_| std::future::ready(Ok::<_, Infallible>(whole(S3Error::busy(&message).response("")))));
            let _ = builder.keep_alive(false).serve_connection(TokioIo::new(&mut stream), busy).await;
        } else {
            let service = service_fn(|request: Request<Incoming>| async {
                let has_body = !request.body().is_end_stream();
                let mut response = self.handler.handle(request, peer).await;
                let is_unread = has_body && !response.status().is_success();
                if is_unread {
                    // The connection will close, and the client must not send its next request on it.
                    response.headers_mut().insert(header::CONNECTION, HeaderValue::from_static("close"));
                }
                may_have_unread.store(is_unread, Ordering::Relaxed);
                Ok::<_, Infallible>(response)
            });
            let mut connection = pin!(builder.serve_connection(TokioIo::new(&mut stream), service));
            // Waited for on a task of its own, since polling a shared token takes a lock for every request.
            let stop = AbortOnDropHandle::new(tokio::spawn(self.settings.stop.clone().cancelled_owned()));
            let stopped = tokio::select! { biased; _ = connection.as_mut() => false, _ = stop => true };
            if stopped {
                connection.as_mut().graceful_shutdown();
                return connection.await.map_err(std::io::Error::other);
            }
        }
        let linger = async {
            stream.shutdown().await?;
            let mut unread = vec![0; if may_have_unread.load(Ordering::Relaxed) { 16 << 10 } else { 0 }];
            while !unread.is_empty() && stream.read(&mut unread).await? > 0 {}
            Ok(())
        };
        timeout(LINGER, linger).await?
    }
}
