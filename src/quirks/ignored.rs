//! The headers that some stores accept and do not act on. Each function says whether a header is one of its kind.

use crate::operations::{Operation, Step};
use crate::s3::ENCRYPTION;

pub const SIZE_CONDITION: &str = "x-amz-if-match-size";
pub const TIME_CONDITION: &str = "x-amz-if-match-last-modified-time";

#[derive(Clone, Copy)]
pub struct Header<'a> {
    pub operation: &'a Operation,
    pub name: &'a str,
    pub value: &'a [u8],
}

pub fn lock(Header { name, value, .. }: Header<'_>) -> bool {
    let asks_for_nothing = value == b"OFF" || value.eq_ignore_ascii_case(b"false");
    (name.starts_with("x-amz-object-lock-") || name == "x-amz-bucket-object-lock-enabled") && !asks_for_nothing
}

pub fn lock_in_copy(header: Header<'_>) -> bool {
    header.operation.copies && lock(header)
}

pub fn lock_in_parts(header: Header<'_>) -> bool {
    header.operation.step == Some(Step::Begin) && lock(header)
}

pub fn own_encryption(Header { name, value, .. }: Header<'_>) -> bool {
    name == ENCRYPTION && value == b"AES256"
}

pub fn kms_encryption(header: Header<'_>) -> bool {
    header.name.starts_with("x-amz-server-side-encryption-aws-kms-")
        || (header.name == ENCRYPTION && !own_encryption(header))
}

pub fn kms_in_copy(header: Header<'_>) -> bool {
    header.operation.copies && kms_encryption(header)
}

/// A read with a key is left alone, so that what was written before can still be read.
pub fn customer_key(Header { operation, name, .. }: Header<'_>) -> bool {
    matches!(operation.step, Some(Step::Whole | Step::Begin))
        && name.starts_with("x-amz-server-side-encryption-customer-")
}

pub fn customer_key_in_copy(header: Header<'_>) -> bool {
    header.operation.copies && customer_key(header)
}

pub fn tags(header: Header<'_>) -> bool {
    header.name == "x-amz-tagging"
}

pub fn size_condition(header: Header<'_>) -> bool {
    header.name == SIZE_CONDITION
}

pub fn time_condition(header: Header<'_>) -> bool {
    matches!(header.name, TIME_CONDITION | "x-amz-if-match-initiated-time")
}
