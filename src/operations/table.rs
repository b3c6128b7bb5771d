//! The one table of operations.

use http::Method;

use super::need::{Need, When};
use super::operation::Body::{Data, Document, Inspected, Json};
use super::operation::{Decided, Grants, Names, Operation, Returns, Scope, Step, Xml, bucket, object, operation};

const READING: Names = &[
    "range",
    "if-range",
    "if-match",
    "if-none-match",
    "if-modified-since",
    "if-unmodified-since",
    "accept-encoding",
    "x-amz-checksum-mode",
];
const IF: Names = &["if-match", "if-none-match"];
const CUSTOMER_KEY: Names = &["x-amz-server-side-encryption-customer-*"];
const ACL: Names = &["x-amz-acl", "x-amz-grant-*"];
const NEW_OBJECT: Names = &[
    "cache-control",
    "content-disposition",
    "content-encoding",
    "content-language",
    "content-type",
    "expires",
    "x-amz-meta-*",
    "x-amz-storage-class",
    "x-amz-tagging",
    "x-amz-website-redirect-location",
    "x-amz-server-side-encryption",
    "x-amz-server-side-encryption-aws-kms-key-id",
    "x-amz-server-side-encryption-context",
    "x-amz-server-side-encryption-bucket-key-enabled",
    "x-amz-object-lock-mode",
    "x-amz-object-lock-retain-until-date",
    "x-amz-object-lock-legal-hold",
];
const CHECKSUM_CHOICE: Names = &["x-amz-checksum-algorithm", "x-amz-checksum-type"];
const SOURCE: Names = &[
    "x-amz-copy-source",
    "x-amz-copy-source-if-*",
    "x-amz-copy-source-server-side-encryption-customer-*",
    "x-amz-source-expected-bucket-owner",
];
const DIRECTIVES: Names = &["x-amz-metadata-directive", "x-amz-tagging-directive", "x-amz-object-annotation-directive"];
const BYPASS: Names = &["x-amz-bypass-governance-retention"];
const LISTING: Names = &["x-amz-optional-object-attributes"];

const VERSION: Names = &["versionId"];
const READ_PARAMS: Names = &[
    "versionId",
    "partNumber",
    "response-cache-control",
    "response-content-disposition",
    "response-content-encoding",
    "response-content-language",
    "response-content-type",
    "response-expires",
];

const fn with(name: &'static str, action: &'static str) -> Need {
    Need::new(action, When::Header { name, unless: None })
}

const fn unless(name: &'static str, idle: &'static str, action: &'static str) -> Need {
    Need::new(action, When::Header { name, unless: Some(idle) })
}

const TO_CREATE_OBJECT: &[Need] = &[
    unless("x-amz-acl", "private", "s3:PutObjectAcl"),
    with("x-amz-grant-*", "s3:PutObjectAcl"),
    with("x-amz-tagging", "s3:PutObjectTagging"),
    with("x-amz-object-lock-mode", "s3:PutObjectRetention"),
    with("x-amz-object-lock-retain-until-date", "s3:PutObjectRetention"),
    with("x-amz-object-lock-legal-hold", "s3:PutObjectLegalHold"),
    Need::new("s3:CreateBucket", When::MissingBucket),
];
const TO_CREATE_BUCKET: &[Need] = &[
    unless("x-amz-acl", "private", "s3:PutBucketAcl"),
    with("x-amz-grant-*", "s3:PutBucketAcl"),
    unless("x-amz-bucket-object-lock-enabled", "false", "s3:PutBucketObjectLockConfiguration"),
    unless("x-amz-bucket-object-lock-enabled", "false", "s3:PutBucketVersioning"),
    with("x-amz-object-ownership", "s3:PutBucketOwnershipControls"),
    Need::new("s3:TagResource", When::BucketTags),
];
const TO_BYPASS: &[Need] = &[unless("x-amz-bypass-governance-retention", "false", "s3:BypassGovernanceRetention")];
const TO_COPY: &[Need] = &[Need::new("s3:GetObject", When::Source).versioned("s3:GetObjectVersion")];
const TO_COPY_TAGS: &[Need] = &[Need::new("s3:PutObjectTagging", When::CopiedTags)];
const TO_LOSE_MARKER: &[Need] = &[Need::new("s3:DeleteObjectVersion", When::FolderMarker)];
const TO_SHOW: &[Need] = &[
    Need::new("s3:GetObjectTagging", When::ToShow("x-amz-tagging")).versioned("s3:GetObjectVersionTagging"),
    Need::new("s3:GetObjectLegalHold", When::ToShow("x-amz-object-lock-legal-hold")),
    Need::new("s3:GetObjectRetention", When::ToShow("x-amz-object-lock-mode")),
    Need::new("s3:GetObjectRetention", When::ToShow("x-amz-object-lock-retain")),
];

/// These subresources are refused, each for the reason beside it.
pub const REFUSED: [(&str, &str); 6] = [
    ("replication", MOVES_DATA),
    ("notification", MOVES_DATA),
    ("logging", MOVES_DATA),
    ("inventory", MOVES_DATA),
    ("analytics", MOVES_DATA),
    ("website", "some stores take it for DeleteBucket"),
];
pub const MOVES_DATA: &str = "it would make the store move data with its own rights";

/// Finds the operation that sends an object's or a part's own data.
pub fn upload_of(step: Step) -> Option<&'static Operation> {
    OPERATIONS.iter().find(|operation| operation.step == Some(step) && !operation.copies)
}

const GET: Method = Method::GET;
const HEAD: Method = Method::HEAD;
const PUT: Method = Method::PUT;
const POST: Method = Method::POST;
const DELETE: Method = Method::DELETE;

/// A store takes a subresource that it lacks for the plain operation: SeaweedFS deletes the bucket on
/// `DELETE ?website` and `DELETE ?replication`. Try a new row against real stores before adding it.
#[rustfmt::skip]
pub static OPERATIONS: &[Operation] = &[
    object("GetObject", GET, &[], "s3:GetObject").versioned("s3:GetObjectVersion").further(&[TO_SHOW]).params(READ_PARAMS).headers(&[READING, CUSTOMER_KEY]),
    object("HeadObject", HEAD, &[], "s3:GetObject").versioned("s3:GetObjectVersion").further(&[TO_SHOW]).params(READ_PARAMS).headers(&[READING, CUSTOMER_KEY]),
    object("PutObject", PUT, &[], "s3:PutObject").further(&[TO_CREATE_OBJECT, TO_LOSE_MARKER]).body(Data).headers(&[NEW_OBJECT, ACL, CUSTOMER_KEY, IF]).step(Step::Whole),
    object("CopyObject", PUT, &[], "s3:PutObject").further(&[TO_CREATE_OBJECT, TO_COPY, TO_COPY_TAGS, TO_LOSE_MARKER]).copies().headers(&[NEW_OBJECT, ACL, CUSTOMER_KEY, IF, SOURCE, DIRECTIVES, CHECKSUM_CHOICE]).step(Step::Whole),
    object("DeleteObject", DELETE, &[], "s3:DeleteObject").versioned("s3:DeleteObjectVersion").further(&[TO_BYPASS, TO_LOSE_MARKER]).params(VERSION).headers(&[BYPASS, &["if-match", "x-amz-if-match-*"]]),
    bucket("DeleteObjects", POST, &["delete"], "s3:DeleteObject").versioned("s3:DeleteObjectVersion").further(&[TO_BYPASS, TO_LOSE_MARKER]).body(Inspected(Xml::Delete)).headers(&[BYPASS]).decided(Decided::ByKey),
    object("GetObjectAttributes", GET, &["attributes"], "s3:GetObject").versioned("s3:GetObjectVersion").further(&[TO_SHOW]).params(VERSION).headers(&[CUSTOMER_KEY, &["x-amz-object-attributes", "x-amz-max-parts", "x-amz-part-number-marker"]]),
    object("SelectObjectContent", POST, &["select", "select-type"], "s3:GetObject").body(Document).headers(&[CUSTOMER_KEY]).only_reads(),
    object("RestoreObject", POST, &["restore"], "s3:RestoreObject").params(VERSION).body(Inspected(Xml::RestoreRequest)),

    object("CreateMultipartUpload", POST, &["uploads"], "s3:PutObject").further(&[TO_CREATE_OBJECT, TO_LOSE_MARKER]).headers(&[NEW_OBJECT, ACL, CUSTOMER_KEY, CHECKSUM_CHOICE]).step(Step::Begin),
    object("UploadPart", PUT, &["partNumber", "uploadId"], "s3:PutObject").body(Data).headers(&[CUSTOMER_KEY]).step(Step::Part),
    object("UploadPartCopy", PUT, &["partNumber", "uploadId"], "s3:PutObject").further(&[TO_COPY]).copies().headers(&[CUSTOMER_KEY, SOURCE, &["x-amz-copy-source-range"]]).step(Step::Part),
    object("CompleteMultipartUpload", POST, &["uploadId"], "s3:PutObject").further(&[TO_LOSE_MARKER]).body(Document).headers(&[CUSTOMER_KEY, IF, &["x-amz-mp-object-size"]]).step(Step::Complete).returns(Returns::ObjectLocation),
    object("AbortMultipartUpload", DELETE, &["uploadId"], "s3:AbortMultipartUpload").headers(&[&["x-amz-if-match-*"]]),
    object("ListParts", GET, &["uploadId"], "s3:ListMultipartUploadParts").params(&["max-parts", "part-number-marker", "encoding-type"]).headers(&[CUSTOMER_KEY]),
    bucket("ListMultipartUploads", GET, &["uploads"], "s3:ListBucketMultipartUploads").params(&["prefix", "delimiter", "encoding-type", "key-marker", "upload-id-marker", "max-uploads"]),

    bucket("ListObjectsV2", GET, &["list-type"], "s3:ListBucket").params(&["prefix", "delimiter", "encoding-type", "max-keys", "continuation-token", "start-after", "fetch-owner"]).headers(&[LISTING]).returns(Returns::Keys),
    bucket("ListObjects", GET, &[], "s3:ListBucket").params(&["prefix", "delimiter", "encoding-type", "max-keys", "marker"]).headers(&[LISTING]).returns(Returns::Keys),
    bucket("ListObjectVersions", GET, &["versions"], "s3:ListBucketVersions").params(&["prefix", "delimiter", "encoding-type", "max-keys", "key-marker", "version-id-marker"]).headers(&[LISTING]).returns(Returns::Keys),
    operation("ListBuckets", GET, Scope::Service, &[], "s3:ListAllMyBuckets").params(&["prefix", "bucket-region", "max-buckets", "continuation-token"]).decided(Decided::ByBucket),

    object("GetObjectTagging", GET, &["tagging"], "s3:GetObjectTagging").versioned("s3:GetObjectVersionTagging").params(VERSION),
    object("PutObjectTagging", PUT, &["tagging"], "s3:PutObjectTagging").versioned("s3:PutObjectVersionTagging").params(VERSION).body(Inspected(Xml::Tagging)),
    object("DeleteObjectTagging", DELETE, &["tagging"], "s3:DeleteObjectTagging").versioned("s3:DeleteObjectVersionTagging").params(VERSION),
    object("GetObjectAcl", GET, &["acl"], "s3:GetObjectAcl").versioned("s3:GetObjectVersionAcl").params(VERSION),
    object("PutObjectAcl", PUT, &["acl"], "s3:PutObjectAcl").versioned("s3:PutObjectVersionAcl").params(VERSION).body(Document).headers(&[ACL]).grants(Grants::WithBody),
    object("GetObjectRetention", GET, &["retention"], "s3:GetObjectRetention").params(VERSION),
    object("PutObjectRetention", PUT, &["retention"], "s3:PutObjectRetention").further(&[TO_BYPASS]).params(VERSION).body(Inspected(Xml::Retention)).headers(&[BYPASS]),
    object("GetObjectLegalHold", GET, &["legal-hold"], "s3:GetObjectLegalHold").params(VERSION),
    object("PutObjectLegalHold", PUT, &["legal-hold"], "s3:PutObjectLegalHold").params(VERSION).body(Inspected(Xml::LegalHold)),

    bucket("HeadBucket", HEAD, &[], "s3:ListBucket"),
    bucket("CreateBucket", PUT, &[], "s3:CreateBucket").further(&[TO_CREATE_BUCKET]).body(Inspected(Xml::CreateBucketConfiguration)).headers(&[ACL, &["x-amz-bucket-object-lock-enabled", "x-amz-object-ownership"]]).returns(Returns::BucketLocation),
    bucket("DeleteBucket", DELETE, &[], "s3:DeleteBucket"),
    bucket("GetBucketLocation", GET, &["location"], "s3:GetBucketLocation"),
    bucket("GetBucketVersioning", GET, &["versioning"], "s3:GetBucketVersioning"),
    bucket("PutBucketVersioning", PUT, &["versioning"], "s3:PutBucketVersioning").body(Document),
    bucket("GetBucketTagging", GET, &["tagging"], "s3:GetBucketTagging"),
    bucket("PutBucketTagging", PUT, &["tagging"], "s3:PutBucketTagging").body(Document),
    bucket("DeleteBucketTagging", DELETE, &["tagging"], "s3:PutBucketTagging"),
    bucket("GetBucketAcl", GET, &["acl"], "s3:GetBucketAcl"),
    bucket("PutBucketAcl", PUT, &["acl"], "s3:PutBucketAcl").body(Document).headers(&[ACL]).grants(Grants::WithBody),
    bucket("GetObjectLockConfiguration", GET, &["object-lock"], "s3:GetBucketObjectLockConfiguration"),
    bucket("PutObjectLockConfiguration", PUT, &["object-lock"], "s3:PutBucketObjectLockConfiguration").body(Document).headers(&[&["x-amz-bucket-object-lock-token"]]),
    bucket("GetBucketLifecycleConfiguration", GET, &["lifecycle"], "s3:GetLifecycleConfiguration"),
    bucket("PutBucketLifecycleConfiguration", PUT, &["lifecycle"], "s3:PutLifecycleConfiguration").body(Document).headers(&[&["x-amz-transition-default-minimum-object-size"]]),
    bucket("DeleteBucketLifecycle", DELETE, &["lifecycle"], "s3:PutLifecycleConfiguration"),
    bucket("GetBucketCors", GET, &["cors"], "s3:GetBucketCORS"),
    bucket("PutBucketCors", PUT, &["cors"], "s3:PutBucketCORS").body(Document),
    bucket("DeleteBucketCors", DELETE, &["cors"], "s3:PutBucketCORS"),
    bucket("GetBucketEncryption", GET, &["encryption"], "s3:GetEncryptionConfiguration"),
    bucket("PutBucketEncryption", PUT, &["encryption"], "s3:PutEncryptionConfiguration").body(Document),
    bucket("DeleteBucketEncryption", DELETE, &["encryption"], "s3:PutEncryptionConfiguration"),
    bucket("GetBucketOwnershipControls", GET, &["ownershipControls"], "s3:GetBucketOwnershipControls"),
    bucket("PutBucketOwnershipControls", PUT, &["ownershipControls"], "s3:PutBucketOwnershipControls").body(Document),
    bucket("DeleteBucketOwnershipControls", DELETE, &["ownershipControls"], "s3:PutBucketOwnershipControls"),
    bucket("GetBucketPolicy", GET, &["policy"], "s3:GetBucketPolicy"),
    bucket("GetBucketPolicyStatus", GET, &["policyStatus"], "s3:GetBucketPolicyStatus"),
    bucket("PutBucketPolicy", PUT, &["policy"], "s3:PutBucketPolicy").body(Json).headers(&[&["x-amz-confirm-remove-self-bucket-access"]]).grants(Grants::Always),
    bucket("DeleteBucketPolicy", DELETE, &["policy"], "s3:DeleteBucketPolicy").grants(Grants::Always),
    bucket("GetPublicAccessBlock", GET, &["publicAccessBlock"], "s3:GetBucketPublicAccessBlock"),
    bucket("PutPublicAccessBlock", PUT, &["publicAccessBlock"], "s3:PutBucketPublicAccessBlock").body(Document).grants(Grants::Always),
    bucket("DeletePublicAccessBlock", DELETE, &["publicAccessBlock"], "s3:PutBucketPublicAccessBlock").grants(Grants::Always),
    bucket("GetBucketWebsite", GET, &["website"], "s3:GetBucketWebsite"),
    bucket("PutBucketWebsite", PUT, &["website"], "s3:PutBucketWebsite").body(Document).grants(Grants::Always),
    bucket("GetBucketRequestPayment", GET, &["requestPayment"], "s3:GetBucketRequestPayment"),
];
