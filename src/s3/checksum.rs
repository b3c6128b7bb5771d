//! The checksums that S3 clients send.

use aws_lc_rs::digest;
use base64::prelude::*;
use crc_fast::CrcAlgorithm;
use md5::{Digest, Md5};
use xxhash_rust::xxh3::Xxh3;
use xxhash_rust::xxh64::Xxh64;

/// The name of every checksum header and trailer starts with this.
pub const CHECKSUM_PREFIX: &str = "x-amz-checksum-";

pub enum Checksum {
    /// The number is the CRC's width in bytes.
    Crc(Box<crc_fast::Digest>, usize),
    Sha(Box<digest::Context>),
    Md5(Md5),
    Xxh64(Box<Xxh64>),
    Xxh3(Box<Xxh3>),
    Xxh128(Box<Xxh3>),
}

impl Checksum {
    /// Starts the checksum that a header or trailer of this name holds.
    pub fn named(header: &str) -> Option<Self> {
        let crc = |algorithm, width| Self::Crc(Box::new(crc_fast::Digest::new(algorithm)), width);
        let sha = |algorithm| Self::Sha(Box::new(digest::Context::new(algorithm)));
        Some(match header {
            "x-amz-checksum-crc32" => crc(CrcAlgorithm::Crc32IsoHdlc, 4),
            "x-amz-checksum-crc32c" => crc(CrcAlgorithm::Crc32Iscsi, 4),
            "x-amz-checksum-crc64nvme" => crc(CrcAlgorithm::Crc64Nvme, 8),
            "x-amz-checksum-sha1" => sha(&digest::SHA1_FOR_LEGACY_USE_ONLY),
            "x-amz-checksum-sha256" => sha(&digest::SHA256),
            "x-amz-checksum-sha512" => sha(&digest::SHA512),
            "x-amz-checksum-md5" | "content-md5" => Self::Md5(Md5::new()),
            "x-amz-checksum-xxhash64" => Self::Xxh64(Box::new(Xxh64::new(0))),
            "x-amz-checksum-xxhash3" => Self::Xxh3(Box::default()),
            "x-amz-checksum-xxhash128" => Self::Xxh128(Box::default()),
            _ => return None,
        })
    }

    pub fn update(&mut self, bytes: &[u8]) {
        match self {
            Self::Crc(crc, _) => crc.update(bytes),
            Self::Sha(sha) => sha.update(bytes),
            Self::Md5(md5) => md5.update(bytes),
            Self::Xxh64(hash) => hash.update(bytes),
            Self::Xxh3(hash) | Self::Xxh128(hash) => hash.update(bytes),
        }
    }

    /// Gives the checksum in base64, as S3 writes it.
    pub fn finish(self) -> String {
        match self {
            Self::Crc(crc, width) => BASE64_STANDARD
                .encode(crc_fast::Digest::finalize(&crc).to_be_bytes().get(8 - width..).unwrap_or_default()),
            Self::Sha(sha) => BASE64_STANDARD.encode(sha.finish()),
            Self::Md5(md5) => BASE64_STANDARD.encode(md5.finalize()),
            Self::Xxh64(hash) => BASE64_STANDARD.encode(hash.digest().to_be_bytes()),
            Self::Xxh3(hash) => BASE64_STANDARD.encode(hash.digest().to_be_bytes()),
            Self::Xxh128(hash) => BASE64_STANDARD.encode(hash.digest128().to_be_bytes()),
        }
    }
}

pub fn content_md5(bytes: &[u8]) -> String {
    BASE64_STANDARD.encode(Md5::digest(bytes))
}
