//! An answer that streams keeps its request's audit entry until the last byte.

use std::io;
use std::pin::Pin;
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::task::{Context, Poll};

use bytes::Bytes;
use http_body_util::BodyExt;
use hyper::body::{Body, Frame, SizeHint};
use parking_lot::Mutex;
use tokio_util::task::AbortOnDropHandle;

use super::record::{CLIENT_LEFT, Cut, Entry};
use crate::message::length_in;
use crate::net::{Reply, ReplyBody};
use crate::text::causes;

/// An answer of this size fits every connection's buffer, so only its store can hold it up.
const SMALL_BYTES: u64 = 8 << 10;

struct Download {
    body: ReplyBody,
    entry: Arc<Mutex<Entry>>,
    length: Option<u64>,
    sent: u64,
    has_ended: bool,
    timer: Option<AbortOnDropHandle<()>>,
}

pub fn finish(mut entry: Entry, reply: Reply) -> Reply {
    entry.note_answer(&reply);
    if matches!(reply.body(), ReplyBody::Whole(_)) || reply.body().is_end_stream() {
        return reply;
    }
    let (length, entry) = (length_in(reply.headers()), Arc::new(Mutex::new(entry)));
    reply.map(|body| {
        let mut download = Download { body, entry, length, sent: 0, has_ended: false, timer: None };
        if length.is_none_or(|length| length > SMALL_BYTES) {
            download.start_timer();
        }
        ReplyBody::Changed(download.boxed_unsync())
    })
}

impl Download {
    /// The timer is a task, since a body is not polled while its client does not read.
    fn start_timer(&mut self) {
        self.timer.get_or_insert_with(|| {
            let (deadline, entry) = (self.entry.lock().deadline(), Arc::downgrade(&self.entry));
            AbortOnDropHandle::new(tokio::spawn(async move {
                tokio::time::sleep_until(deadline).await;
                entry.upgrade().inspect(|entry| entry.lock().log_decision_ahead());
            }))
        });
    }

    fn note_cut_by_store(&self, error: &io::Error) {
        let mut entry = self.entry.lock();
        entry.services.metrics.store_error(entry.store.as_deref().unwrap_or_default(), "unreachable");
        entry.cut =
            Some(Box::new(Cut { status: 502, reason: format!("the store cut its answer short: {}", causes(error)) }));
    }
}

impl Body for Download {
    type Data = Bytes;
    type Error = io::Error;

    fn poll_frame(mut self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<Option<io::Result<Frame<Bytes>>>> {
        let polled = Pin::new(&mut self.body).poll_frame(cx);
        match &polled {
            Poll::Pending => self.start_timer(),
            Poll::Ready(Some(Ok(frame))) => self.sent += frame.data_ref().map_or(0, Bytes::len) as u64,
            Poll::Ready(Some(Err(error))) => self.note_cut_by_store(error),
            Poll::Ready(None) => self.has_ended = true,
        }
        polled
    }

    fn is_end_stream(&self) -> bool {
        self.body.is_end_stream()
    }

    fn size_hint(&self) -> SizeHint {
        self.body.size_hint()
    }
}

impl Drop for Download {
    fn drop(&mut self) {
        let mut entry = self.entry.lock();
        if !entry.is_download {
            return;
        }
        entry.bytes_out = self.sent;
        if !self.has_ended && Some(self.sent) != self.length && !self.body.is_end_stream() {
            let (status, who) = if entry.services.is_ending.load(Relaxed) {
                (503, "the server shut down")
            } else {
                (CLIENT_LEFT, "the client left")
            };
            entry.cut.get_or_insert_with(|| Box::new(Cut { status, reason: format!("{who} before the last byte") }));
        }
    }
}
