//! Experiments on whether a store acts on the locks, encryption and conditions that it accepts.

use base64::prelude::*;
use http::Method;

use super::scratch::{Ask, Bucket, DATA, Scratch};
use crate::s3::ENCRYPTION;
use crate::s3::S3Error;
use crate::s3::checksum::content_md5;
use crate::text::xml::Element;

/// Unlike a retention, a hold can be lifted at once, and depends on no clock.
const HOLD: &str = "x-amz-object-lock-legal-hold";

#[derive(Clone, Copy)]
pub enum Write {
    Whole,
    Copy,
    Parts,
}

pub async fn bucket_with_lock<'a>(scratch: &Scratch<'a>) -> Result<Bucket<'a>, S3Error> {
    let bucket = scratch.missing();
    bucket.creation().header("x-amz-bucket-object-lock-enabled", "true").must().await?;
    Ok(bucket)
}

fn held_upload<'a>(bucket: &Bucket<'a>, key: &str) -> Ask<'a> {
    bucket.put(key).header(HOLD, "ON").header("content-md5", &content_md5(DATA)).body(DATA)
}

pub async fn ignores_lock(bucket: &Bucket<'_>, write: Write) -> Result<bool, S3Error> {
    let key = "held";
    let request = match write {
        Write::Whole => held_upload(bucket, key),
        Write::Copy => {
            bucket.write("source").await?;
            bucket.put(key).header(HOLD, "ON").header("x-amz-copy-source", &bucket.target("source").to_copy_source())
        }
        Write::Parts => bucket.completion(key, &[(HOLD, "ON")]).await?,
    };
    if !request.succeeds().await? {
        return Ok(false);
    }
    if bucket.get(key).query("legal-hold").send().await?.xml().text_of("Status") != Some("ON") {
        return Ok(true);
    }
    let lifted = Element::node("LegalHold", [Element::leaf("Status", "OFF")]);
    bucket.put(key).query("legal-hold").xml(&lifted).must().await.map(|_| false)
}

pub async fn stores_refused_lock(plain: &Bucket<'_>) -> Result<bool, S3Error> {
    Ok(!held_upload(plain, "refused").succeeds().await? && plain.is_intact("refused").await?)
}

pub async fn ignores_encryption(bucket: &Bucket<'_>, algorithm: &str) -> Result<bool, S3Error> {
    Ok(bucket.put("encrypted").header(ENCRYPTION, algorithm).body(DATA).succeeds().await?
        && bucket.ask(Method::HEAD, "encrypted").must().await?.header(ENCRYPTION) != Some(algorithm))
}

pub async fn ignores_kms_in_copy(bucket: &Bucket<'_>) -> Result<bool, S3Error> {
    bucket.write("plain").await?;
    let copy = bucket.put("copied").header("x-amz-copy-source", &bucket.target("plain").to_copy_source());
    Ok(copy.header(ENCRYPTION, "aws:kms").succeeds().await?
        && bucket.ask(Method::HEAD, "copied").must().await?.header(ENCRYPTION).is_none())
}

pub async fn ignores_customer_key(bucket: &Bucket<'_>, write: Write) -> Result<bool, S3Error> {
    let key = [b'k'; 32];
    let upload = bucket
        .put("customer")
        .header("x-amz-server-side-encryption-customer-algorithm", "AES256")
        .header("x-amz-server-side-encryption-customer-key", &BASE64_STANDARD.encode(key))
        .header("x-amz-server-side-encryption-customer-key-md5", &content_md5(&key));
    let request = if let Write::Copy = write {
        bucket.write("plain").await?;
        bucket.delete("customer").send().await?;
        upload.header("x-amz-copy-source", &bucket.target("plain").to_copy_source())
    } else {
        upload.body(DATA)
    };
    Ok(request.succeeds().await? && bucket.is_intact("customer").await?)
}

pub async fn ignores_tags(bucket: &Bucket<'_>) -> Result<bool, S3Error> {
    if !bucket.put("tagged").header("x-amz-tagging", "a=b").body(DATA).succeeds().await? {
        return Ok(false);
    }
    let tags = bucket.get("tagged").query("tagging").send().await?;
    // A key that may not read tags shows nothing about the store.
    let tags = if tags.status == 403 { tags.ok()? } else { tags };
    Ok(tags.xml().child("TagSet").is_none_or(|set| set.children.is_empty()))
}

/// Whether a delete ignores a condition, which is a header of a single delete and a field in a batch. Each comes with a
/// value that is wrong.
pub async fn ignores_condition(
    bucket: &Bucket<'_>,
    (header, in_header): (&'static str, &str),
    (field, in_field): (&str, &str),
) -> Result<bool, S3Error> {
    bucket.write("condition").await?;
    bucket.delete("condition").header(header, in_header).send().await?;
    let object = Element::node("Object", [Element::leaf("Key", "condition"), Element::leaf(field, in_field)]);
    bucket.ask(Method::POST, "").query("delete").xml(&Element::node("Delete", [object])).send().await?;
    Ok(!bucket.is_intact("condition").await?)
}
