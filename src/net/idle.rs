//! A connection that fails once it has been idle for too long. There is no limit on a transfer's total time.

use std::io::{self, IoSlice};
use std::pin::Pin;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::task::{Context, Poll};
use std::time::Duration;

use tokio::io::{AsyncRead, AsyncWrite, ReadBuf};
use tokio::time::{Instant, Sleep};

const LIMIT: Duration = Duration::from_secs(300);
/// Progress is looked at this many times within the limit, which spares a timer reset on every read.
const CHECKS: u32 = 60;
/// A connection to a store is looked at more often, so that its request ends soon after the store has frozen.
const STORE_CHECKS: u32 = 300;

pub struct Idle<T> {
    inner: T,
    check: Pin<Box<Sleep>>,
    period: Duration,
    idle_checks: u32,
    max_idle_checks: u32,
    /// While this is set, one check without progress is enough.
    is_peer_frozen: Option<Arc<AtomicBool>>,
}

impl<T: Unpin> Idle<T> {
    pub fn new(inner: T) -> Self {
        Self::checked(inner, CHECKS)
    }

    /// Wraps a connection to the store. It times out a little before the caller's does, so that the caller is told why.
    pub fn to_store(inner: T, is_frozen: Arc<AtomicBool>) -> Self {
        Self {
            max_idle_checks: STORE_CHECKS - 10,
            is_peer_frozen: Some(is_frozen),
            ..Self::checked(inner, STORE_CHECKS)
        }
    }

    fn checked(inner: T, checks: u32) -> Self {
        let period = LIMIT / checks;
        let check = Box::pin(tokio::time::sleep(period));
        Self { inner, check, period, idle_checks: 0, max_idle_checks: checks, is_peer_frozen: None }
    }

    fn watch<R>(&mut self, cx: &mut Context<'_>, poll: Poll<io::Result<R>>) -> Poll<io::Result<R>> {
        if poll.is_ready() {
            self.idle_checks = 0;
            return poll;
        }
        while self.check.as_mut().poll(cx).is_ready() {
            if self.idle_checks > 0 && self.is_peer_frozen.as_ref().is_some_and(|is_frozen| is_frozen.load(Relaxed)) {
                return Poll::Ready(Err(io::Error::new(io::ErrorKind::TimedOut, "it has stopped answering")));
            }
            if self.idle_checks == self.max_idle_checks {
                return Poll::Ready(Err(io::Error::new(io::ErrorKind::TimedOut, "idle past the limit of 5 min")));
            }
            self.idle_checks += 1;
            self.check.as_mut().reset(Instant::now() + self.period);
        }
        Poll::Pending
    }
}

impl<T: AsyncRead + Unpin> AsyncRead for Idle<T> {
    fn poll_read(mut self: Pin<&mut Self>, cx: &mut Context<'_>, buffer: &mut ReadBuf<'_>) -> Poll<io::Result<()>> {
        let poll = Pin::new(&mut self.inner).poll_read(cx, buffer);
        self.watch(cx, poll)
    }
}

impl<T: AsyncWrite + Unpin> AsyncWrite for Idle<T> {
    fn poll_write(mut self: Pin<&mut Self>, cx: &mut Context<'_>, bytes: &[u8]) -> Poll<io::Result<usize>> {
        let poll = Pin::new(&mut self.inner).poll_write(cx, bytes);
        self.watch(cx, poll)
    }

    fn poll_write_vectored(
        mut self: Pin<&mut Self>,
        cx: &mut Context<'_>,
        slices: &[IoSlice<'_>],
    ) -> Poll<io::Result<usize>> {
        let poll = Pin::new(&mut self.inner).poll_write_vectored(cx, slices);
        self.watch(cx, poll)
    }

    fn is_write_vectored(&self) -> bool {
        self.inner.is_write_vectored()
    }

    fn poll_flush(mut self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<io::Result<()>> {
        Pin::new(&mut self.inner).poll_flush(cx)
    }

    fn poll_shutdown(mut self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<io::Result<()>> {
        Pin::new(&mut self.inner).poll_shutdown(cx)
    }
}

#[cfg(test)]
mod tests {
    use tokio::io::{AsyncReadExt, AsyncWriteExt};

    use super::*;

    #[tokio::test(start_paused = true)]
    async fn a_slow_transfer_lives_and_a_stalled_one_ends() {
        let (mut client, server) = tokio::io::duplex(8);
        let mut server = Idle::new(server);
        for _ in 0..5 {
            let (read, ()) = tokio::join!(server.read_u8(), async {
                tokio::time::sleep(LIMIT - Duration::from_secs(1)).await;
                client.write_u8(7).await.unwrap();
            });
            assert_eq!(read.unwrap(), 7);
        }
        let started = Instant::now();
        assert_eq!(server.read_u8().await.unwrap_err().kind(), io::ErrorKind::TimedOut);
        assert!((LIMIT..=LIMIT + LIMIT / CHECKS).contains(&started.elapsed()));
        assert_eq!(Idle::new(client).write_all(&[0; 9]).await.unwrap_err().kind(), io::ErrorKind::TimedOut);
    }
}
