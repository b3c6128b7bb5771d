//! The listing of a prefix that no key can have. It is not sent, since some stores would drop its leading slash.

use http::HeaderMap;

use crate::s3::S3Error;
use crate::s3::classify::Call;
use crate::signature::v4::param;
use crate::store::{Reply, Store, no_such_bucket, xml_reply};
use crate::text::xml::Element;

pub async fn empty(store: &Store, call: &Call) -> Result<Reply, S3Error> {
    if store.has_bucket(&call.place.bucket).await? == Some(false) {
        return Err(no_such_bucket());
    }
    let (root, bucket, (limit, limit_param)) = match call.operation.selectors {
        ["uploads"] => ("ListMultipartUploadsResult", "Bucket", ("MaxUploads", "max-uploads")),
        ["versions"] => ("ListVersionsResult", "Name", ("MaxKeys", "max-keys")),
        _ => ("ListBucketResult", "Name", ("MaxKeys", "max-keys")),
    };
    let given = |name| param(&call.params, name).filter(|value| !value.is_empty());
    let fields = [
        (bucket, Some(call.place.bucket.as_str())),
        ("Prefix", given("prefix")),
        ("Delimiter", given("delimiter")),
        (limit, given(limit_param).or(Some("1000"))),
        ("KeyCount", given("list-type").map(|_| "0")),
        ("IsTruncated", Some("false")),
    ];
    let children = fields.into_iter().filter_map(|(name, text)| Some(Element::leaf(name, text?)));
    Ok(xml_reply(&Element::node(root, children), &HeaderMap::new()))
}
