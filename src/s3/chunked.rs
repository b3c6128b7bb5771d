//! Decoding [`aws-chunked` bodies](https://docs.aws.amazon.com/AmazonS3/latest/API/sigv4-streaming-trailers.html) as
//! they arrive, in constant memory however large a chunk is.

use aws_lc_rs::digest::{Context, SHA256};
use bytes::{Buf, Bytes};

use super::{ErrorCode, S3Error};
use crate::signature::v4::{Chain, EMPTY_SHA256, sha256_hex};

/// A size and a signature take under 100 bytes, and a checksum with a trailer signature under 300.
const MAX_FRAMING_BYTES: usize = 1024;

fn check(chain: &mut Chain, algorithm: &str, hashes: &[&str], given: &str) -> Result<(), S3Error> {
    if chain.advance(algorithm, hashes, given) {
        return Ok(());
    }
    Err(ErrorCode::SignatureDoesNotMatch.because("the signature of a chunk or trailer of the body does not match"))
}

enum State {
    Size,
    Data(u64),
    DataEnd,
    Trailer,
}

pub struct Decoder {
    state: State,
    framing: Vec<u8>,
    chain: Option<Chain>,
    /// A signed chunk has its hash so far, and the signature that it claims.
    signed: Option<(Context, String)>,
}

fn malformed(why: &str) -> S3Error {
    ErrorCode::IncompleteBody.because(format!("the aws-chunked body is malformed: {why}"))
}

impl Decoder {
    pub fn new(chain: Option<Chain>) -> Self {
        Self { state: State::Size, framing: Vec::new(), chain, signed: None }
    }

    /// Takes from `input` up to the next piece of data. Gives `None` once `input` is used up.
    pub fn next(&mut self, input: &mut Bytes) -> Result<Option<Bytes>, S3Error> {
        while !input.is_empty() {
            if let State::Data(left) = self.state {
                let data = input.split_to(usize::try_from(left).unwrap_or(usize::MAX).min(input.len()));
                self.signed.iter_mut().for_each(|(hash, _)| hash.update(&data));
                let left = left - data.len() as u64;
                self.state = if left == 0 { State::DataEnd } else { State::Data(left) };
                return Ok(Some(data));
            }
            if self.framing.len() == MAX_FRAMING_BYTES {
                return Err(malformed("a chunk header or trailer passes the limit of 1 KiB"));
            }
            self.framing.push(input.get_u8());
            match self.state {
                State::Size if self.framing.ends_with(b"\r\n") => self.start_chunk()?,
                State::DataEnd if self.framing == b"\r\n" => {
                    self.end_chunk()?;
                    self.framing.clear();
                    self.state = State::Size;
                }
                State::DataEnd if self.framing != b"\r" => {
                    return Err(malformed("a chunk is longer than its header says"));
                }
                _ => {}
            }
        }
        Ok(None)
    }

    fn start_chunk(&mut self) -> Result<(), S3Error> {
        let line = String::from_utf8(std::mem::take(&mut self.framing)).unwrap_or_default();
        let (size, extension) = line.trim_end().split_once(';').unwrap_or((line.trim_end(), ""));
        let size = u64::from_str_radix(size, 16)
            .ok()
            .filter(|_| !size.starts_with('+'))
            .ok_or_else(|| malformed("a chunk's size is not a hex number"))?;
        if self.chain.is_some() {
            let signature =
                extension.strip_prefix("chunk-signature=").ok_or_else(|| malformed("a chunk has no signature"))?;
            self.signed = Some((Context::new(&SHA256), signature.into()));
        }
        self.state = if size == 0 { State::Trailer } else { State::Data(size) };
        if size == 0 { self.end_chunk() } else { Ok(()) }
    }

    fn end_chunk(&mut self) -> Result<(), S3Error> {
        let Some((chain, (hash, signature))) = self.chain.as_mut().zip(self.signed.take()) else { return Ok(()) };
        check(chain, "AWS4-HMAC-SHA256-PAYLOAD", &[EMPTY_SHA256, &const_hex::encode(hash.finish())], &signature)
    }

    /// Checks the end of the body, and returns the value of the trailer that was announced.
    pub fn finish(mut self, announced: Option<&str>) -> Result<Option<String>, S3Error> {
        if !matches!(self.state, State::Trailer) {
            return Err(malformed("it ends before its last chunk"));
        }
        let text = String::from_utf8_lossy(&self.framing);
        // minio-go puts an empty line between the checksum and the signature.
        let mut lines = text.lines().map(str::trim).filter(|line| !line.is_empty());
        let mut field = |name: &str| {
            let line = lines
                .next()
                .and_then(|line| line.split_once(':'))
                .filter(|(given, _)| given.eq_ignore_ascii_case(name));
            line.map(|(_, value)| value.trim().to_owned())
                .ok_or_else(|| ErrorCode::MalformedTrailer.because(format!("the body lacks its trailer {name}")))
        };
        let value = announced.map(&mut field).transpose()?;
        if let Some((chain, (name, value))) = self.chain.as_mut().zip(announced.zip(value.as_ref())) {
            let hash = sha256_hex(format!("{name}:{value}\n").as_bytes());
            check(chain, "AWS4-HMAC-SHA256-TRAILER", &[&hash], &field("x-amz-trailer-signature")?)?;
        }
        match lines.next() {
            Some(_) => {
                Err(ErrorCode::MalformedTrailer.because("the body has a trailer that x-amz-trailer did not announce"))
            }
            None => Ok(value),
        }
    }
}
