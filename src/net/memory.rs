//! Bounds on the memory that many connections can take together.

use std::sync::Arc;

use bytes::Bytes;
use socket2::SockRef;
use tokio::net::TcpStream;
use tokio::sync::{OwnedSemaphorePermit, Semaphore};

/// hyper's default.
const LARGEST_BUFFER_BYTES: usize = 408 << 10;
/// Twice what S3 allows for headers.
const SMALLEST_BUFFER_BYTES: usize = 16 << 10;

/// The size for the buffers of a new connection, beside `open` others. A message's headers must fit it.
///
/// Large buffers are faster, and a stalled transfer fills several of them. However connections come and go, no more
/// of them have a size than its range allows.
pub fn buffer_size(open: usize) -> usize {
    match open {
        0..16 => LARGEST_BUFFER_BYTES,
        16..96 => 64 << 10,
        96..256 => 32 << 10,
        _ => SMALLEST_BUFFER_BYTES,
    }
}

/// Keeps the kernel from queueing megabytes for a peer that does not read: a container pays for those too.
/// What is in flight is not limited, so a distant peer is served as fast as before.
pub fn limit_unsent(stream: &TcpStream, buffer_size: usize) {
    #[cfg(target_os = "linux")]
    if buffer_size < LARGEST_BUFFER_BYTES {
        // Some sandboxes lack the option, and work without it.
        let _ = SockRef::from(stream).set_tcp_notsent_lowat(buffer_size as u32);
    }
    #[cfg(not(target_os = "linux"))]
    let _ = (stream, buffer_size);
}

/// The same for what a peer sends. It does limit what is in flight, so it is for a near peer, and only in a crowd.
pub fn limit_unread(stream: &TcpStream, buffer_size: usize) {
    if buffer_size == SMALLEST_BUFFER_BYTES {
        let _ = SockRef::from(stream).set_recv_buffer_size(3 * buffer_size);
    }
}

/// Bytes that requests share. Each gets `free` bytes without asking, so that large ones cannot hold up small ones.
#[derive(Clone)]
pub struct Budget {
    bytes: Arc<Semaphore>,
    total: usize,
    free: usize,
}

/// Returns to its budget when dropped.
#[derive(Default)]
pub struct Share(Option<OwnedSemaphorePermit>);

#[derive(Debug)]
pub struct Exhausted;

impl Budget {
    pub fn new(total: usize, free: usize) -> Self {
        Self { bytes: Arc::new(Semaphore::new(total)), total, free }
    }

    fn price(&self, bytes: usize) -> usize {
        bytes.saturating_sub(self.free)
    }

    /// Makes `share` cover `bytes`, at once or not at all.
    pub fn grow(&self, share: &mut Share, bytes: usize) -> Result<(), Exhausted> {
        let more = self.price(bytes).saturating_sub(share.0.as_ref().map_or(0, OwnedSemaphorePermit::num_permits));
        if more > 0 {
            let permit = self.bytes.clone().try_acquire_many_owned(more as u32).map_err(|_| Exhausted)?;
            match &mut share.0 {
                Some(held) => held.merge(permit),
                None => share.0 = Some(permit),
            }
        }
        Ok(())
    }

    /// Waits its turn for a share of `bytes`, or of half the budget: all wait behind one that cannot be served.
    pub async fn take(&self, bytes: usize) -> Share {
        match self.price(bytes).min(self.total / 2) {
            0 => Share::default(),
            price => Share(self.bytes.clone().acquire_many_owned(price as u32).await.ok()),
        }
    }
}

impl Share {
    /// Keeps enough of itself for `bytes`, until they have been sent.
    pub fn cover(self, bytes: Bytes) -> Bytes {
        struct Covered {
            bytes: Bytes,
            _permit: Option<OwnedSemaphorePermit>,
        }
        impl AsRef<[u8]> for Covered {
            fn as_ref(&self) -> &[u8] {
                &self.bytes
            }
        }
        let Some(mut held) = self.0 else { return bytes };
        // Copied, since a buffer that grew may be twice as large as its content.
        let bytes = Bytes::copy_from_slice(&bytes);
        Bytes::from_owner(Covered { _permit: held.split(bytes.len().min(held.num_permits())), bytes })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[tokio::test]
    async fn a_share_lasts_as_long_as_the_answer_that_it_covers() {
        let budget = Budget::new(100, 10);
        let fits = |bytes| budget.grow(&mut Share::default(), bytes).is_ok();
        let share = budget.take(1000).await;
        assert!(fits(60) && !fits(61));
        let answer = share.cover(vec![0; 30].into());
        assert!(fits(80) && !fits(81));
        drop(answer);
        assert!(fits(110));
    }
}
