//! A body on its way to the store. Its last bytes are held back until every check has passed,
//! so a bad or cut upload never completes there, and never replaces an object.

use std::collections::VecDeque;
use std::pin::Pin;
use std::sync::{Arc, OnceLock};
use std::task::{Context, Poll, ready};

use bytes::{Bytes, BytesMut};
use http_body_util::BodyExt;
use hyper::body::{Body, Frame, Incoming};

use super::S3Error;
use super::payload::{Payload, cut_short};

/// Stores want chunks of at least 8 KiB, and some buffer each one whole.
const CHUNK_BYTES: u64 = 256 << 10;

/// How the client's body turned out: the trailer's value, or what was wrong.
pub type Verdict = Arc<OnceLock<Result<Option<String>, S3Error>>>;

/// Writes `aws-chunked` framing with a checksum trailer, around data of a known length.
pub struct Framer {
    trailer: String,
    left: u64,
    left_in_chunk: u64,
}

impl Framer {
    pub fn new(trailer: String, length: u64) -> Self {
        Self { trailer, left: length, left_in_chunk: 0 }
    }

    /// The framed length, for a trailer value of `value_length` bytes.
    pub fn length(&self, value_length: usize) -> Option<u64> {
        let framed = |size: u64| if size == 0 { 0 } else { format!("{size:x}").len() as u64 + size + 4 };
        let end = self.end(&" ".repeat(value_length)).len() as u64;
        (self.left / CHUNK_BYTES).checked_mul(framed(CHUNK_BYTES))?.checked_add(framed(self.left % CHUNK_BYTES) + end)
    }

    pub fn frame(&mut self, mut data: Bytes, out: &mut VecDeque<Bytes>) {
        while !data.is_empty() && self.left > 0 {
            if self.left_in_chunk == 0 {
                self.left_in_chunk = self.left.min(CHUNK_BYTES);
                out.push_back(format!("{:x}\r\n", self.left_in_chunk).into());
            }
            let size = self.left_in_chunk.min(data.len() as u64);
            out.push_back(data.split_to(size as usize));
            (self.left, self.left_in_chunk) = (self.left - size, self.left_in_chunk - size);
            if self.left_in_chunk == 0 {
                out.push_back(Bytes::from_static(b"\r\n"));
            }
        }
    }

    pub fn end(&self, value: &str) -> Bytes {
        format!("0\r\n{}:{value}\r\n\r\n", self.trailer).into()
    }
}

pub struct Upload {
    source: Incoming,
    input: Bytes,
    /// Gone once the body has ended.
    payload: Option<Payload>,
    framer: Option<Framer>,
    held: Option<Bytes>,
    out: VecDeque<Bytes>,
    pub verdict: Verdict,
}

impl Upload {
    pub fn new(source: Incoming, payload: Payload, framer: Option<Framer>) -> Self {
        Self {
            source,
            input: Bytes::new(),
            payload: Some(payload),
            framer,
            held: None,
            out: VecDeque::new(),
            verdict: Verdict::default(),
        }
    }

    fn release(&mut self, data: Bytes) {
        match &mut self.framer {
            Some(framer) => framer.frame(data, &mut self.out),
            None => self.out.push_back(data),
        }
    }

    fn poll_next(&mut self, cx: &mut Context<'_>) -> Poll<Result<Option<Bytes>, S3Error>> {
        loop {
            if let Some(data) = self.out.pop_front() {
                return Poll::Ready(Ok(Some(data)));
            }
            let Some(payload) = &mut self.payload else { return Poll::Ready(Ok(None)) };
            match payload.next(&mut self.input)? {
                Some(data) if payload.is_complete() => self.held = Some(data),
                Some(data) => self.release(data),
                None => match ready!(Pin::new(&mut self.source).poll_frame(cx)) {
                    Some(frame) => self.input = frame.map_err(|_| cut_short())?.into_data().unwrap_or_default(),
                    None => self.finish()?,
                },
            }
        }
    }

    fn finish(&mut self) -> Result<(), S3Error> {
        let trailer = self.payload.take().map(Payload::finish).transpose()?.flatten();
        if let Some(data) = self.held.take() {
            self.release(data);
        }
        self.out.extend(self.framer.as_ref().zip(trailer.as_ref()).map(|(framer, value)| framer.end(value)));
        let _ = self.verdict.set(Ok(trailer));
        Ok(())
    }

    /// Reads it all, so that it can be checked before the store hears of it. `admit` is asked about each new size.
    pub async fn read(mut self, mut admit: impl FnMut(usize) -> Result<(), S3Error>) -> Result<Bytes, S3Error> {
        let mut all = BytesMut::new();
        while let Some(frame) = self.frame().await {
            let data = frame?.into_data().unwrap_or_default();
            admit(all.len() + data.len())?;
            all.extend_from_slice(&data);
        }
        Ok(all.freeze())
    }
}

impl Body for Upload {
    type Data = Bytes;
    type Error = S3Error;

    fn poll_frame(mut self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<Option<Result<Frame<Bytes>, S3Error>>> {
        let next = ready!(self.poll_next(cx));
        if let Err(error) = &next {
            let _ = self.verdict.set(Err(error.clone()));
            (self.payload, self.held) = (None, None);
        }
        Poll::Ready(next.transpose().map(|data| data.map(Frame::data)))
    }
}
