//! The one table of what each kind of store does otherwise than S3, and of the guard against it.

use super::ignored::{self, Header};
use super::kind::StoreKind;
use super::reserved::{self, Name};
use super::spelling::{self, KeyUse};

/// A variant's comment says what its guard does, for the manual.
#[derive(Clone, Copy, Debug, PartialEq, serde::Serialize)]
#[cfg_attr(test, derive(schemars::JsonSchema))]
#[serde(rename_all = "kebab-case")]
pub enum Quirk {
    MergesSlashes,
    DropsLeadingSlash,
    ReadsBackslashAsSlash,
    DropsTrailingSlash,
    NormalizesUnicode,
    DecodesCopySourceTwice,
    ConfusesFolderMarkers,
    /// Writing `a` is refused while `a/` holds anything, unless the caller may write all of `a/`.
    HidesFolders,
    /// That needs `s3:DeleteObjectVersion` if the marker holds data. Clients remove empty markers all the time, so only
    /// a Deny of that action stops that.
    KeepsNoMarkerVersions,
    JoinsVersionIdToKey,
    RespellsVersionIds,
    /// Upload ids that hold `.2~` or `.2/` are refused.
    JoinsUploadIdToKey,
    ReadsPathInUploadId,
    /// Keys under `.uploads/` or `KEY.versions/v_` are refused. So is any change to a key with a segment that is
    /// `.uploads` or ends in `.versions`.
    KeepsSeaweedfsFiles,
    KeepsVersitygwFiles,
    KeepsMinioFiles,
    /// Buckets of those names cannot be listed.
    RoutesSeaweedfsPaths,
    /// These are refused as a key or a folder. In the bucket `admin`: `account`, `bucket`, `config`, `dedup`, `info`,
    /// `log`, `metadata`, `ratelimit`, `realm`, `restore`, `usage`, `user`. In `swift`: `crossdomain.xml`,
    /// `healthcheck`, `info`, `v1`. In `auth`: `1.0`, `v1`, `v1.0`.
    RoutesCephPaths,
    /// These are refused in the bucket `minio`: `admin`, `bootstrap`, `grid`, `health`, `kms`, `lock`, `metrics`,
    /// `peer`, `prometheus`, `storage`, `v2`. So is the bucket `crossdomain.xml`.
    RoutesMinioPaths,
    /// These are refused. In `rustfs`: keys that start with `admin`, `console`, `peer` or `rpc`. In `iceberg`: `v1`. In
    /// `profile`: `cpu`, `memory`. So are listing `health`, and reading `live` or `ready` in it.
    RoutesRustfsPaths,
    TakesBucketIds,
    UnpacksArchives,
    /// The store is sent no id but `null`, and gives none out.
    IgnoresVersionIds,
    IgnoresLocks,
    IgnoresLockInCopy,
    IgnoresLockInParts,
    /// The bucket must have object lock, or the answer is `InvalidRequest`.
    StoresRefusedLocks,
    IgnoresEncryption,
    IgnoresKms,
    IgnoresKmsInCopy,
    IgnoresCustomerKeys,
    IgnoresCustomerKeyInCopy,
    IgnoresTags,
    IgnoresSizeInDelete,
    IgnoresTimeInDelete,
    /// A PUT of a setting needs the bucket to exist, or gets `NoSuchBucket`. A DELETE needs the store to support that
    /// setting. A listing that comes in answer to a GET becomes `NotImplemented`.
    MistakesBucketSubresources,
    /// A change needs the store to support that setting. An object that comes in answer to a GET becomes
    /// `NotImplemented`.
    MistakesObjectSubresources,
    /// The object that comes in answer becomes `NotImplemented`.
    LacksObjectAttributes,
    /// Each upload is looked up with one read, and those of other buckets are left out.
    ListsOtherBucketsUploads,
    /// The bucket must exist, or the caller be allowed to create it, or the answer is `NoSuchBucket`. After ten such
    /// checks of a bucket within a second, they are skipped for the rest of that second.
    CreatesBuckets,
    /// The bucket must list no object or version, or the answer is `BucketNotEmpty`.
    DeletesFullBuckets,
    /// The bucket must list no object, or the answer is `BucketNotEmpty`.
    UnlinksFullBuckets,
    /// If the object cannot have versions, the delete succeeds and removes nothing, as S3 does for an unknown version.
    DeletesLiveObjectForVersion,
    /// If the version does not exist, DeleteObject succeeds and removes nothing.
    RollsBackForUnknownVersion,
    /// The current object's are used, if that is the version `null`.
    HidesNullVersion,
    /// The object must have that ETag, or the answer is `PreconditionFailed`. With no object, the delete succeeds and
    /// removes nothing. A conditional delete, by version id, of an object under a customer's key is refused.
    IgnoresEtagInDelete,
    /// The condition must hold, or the answer is `PreconditionFailed`, or `NoSuchKey` if `If-Match` finds no object. An
    /// upload is checked when its last byte arrives, and one over 64 KiB also before the store gets its first. A
    /// conditional completion that is sent again after it succeeded is refused.
    IgnoresEtagInWrite,
    LocksKeyDuringUpload,
    /// An upload of up to 64 KiB is verified in full before it is sent. A larger one is not started until its first
    /// bytes arrive.
    CommitsEmptyUploads,
    /// Connections to the store always end with a TCP reset. An object that has no hash which the store can check also
    /// gets a checksum trailer.
    CommitsCutUploads,
    /// Ceph learnt them in 18.2.5. The gateway checks them itself.
    LacksTrailers,
    NeedsAwsChunked,
    MisreportsPartChecksums,
}

pub type ReadKey = fn(&str, KeyUse) -> Option<String>;
pub type FindAlias = fn(&str, Option<&str>, KeyUse) -> Option<spelling::Alias>;
pub type RefusesName = fn(Name<'_>) -> bool;

#[derive(Clone, Copy)]
pub enum Guard {
    /// The function gives another spelling that the store may read. The policies must allow that one too.
    Normalization(ReadKey),
    /// The function gives another key or version that the store may reach. If the store holds it, the policies must
    /// allow it too.
    Alias(FindAlias),
    /// The function says which names are refused.
    Reserved(RefusesName),
    /// The names are refused only where the store is known to need it, since that takes a feature away.
    Withheld(RefusesName),
    /// The function says which headers the store accepts and does not act on. They are refused where it is known to.
    Ignored(fn(Header<'_>) -> bool),
    /// Clients send these ignored headers unasked, so they are refused only where a policy requires them.
    IgnoredDefault(fn(Header<'_>) -> bool),
    /// The gateway asks the store first, or looks at its answer.
    Check,
    /// The gateway sends in another way. It needs no flag, so it is in force under every kind.
    Sends,
}

impl Guard {
    pub fn needs_known_store(self) -> bool {
        matches!(self, Self::Withheld(_) | Self::Ignored(_) | Self::IgnoredDefault(_))
    }
}

pub struct Row {
    pub quirk: Quirk,
    /// These kinds have it, in the releases that the tests run unless a comment names others. With none, only stores
    /// that have no kind of their own do.
    pub kinds: &'static [StoreKind],
    pub guard: Guard,
    /// The text completes a sentence that starts with "the store".
    pub does: &'static str,
}

impl Quirk {
    /// The table has the order of the variants.
    pub fn row(self) -> Option<&'static Row> {
        QUIRKS.get(self as usize)
    }
}

impl Row {
    /// Whether it is in force for this kind, or may be once the store is recognized.
    pub fn may_apply(&self, kind: StoreKind) -> bool {
        self.is_in_force(kind) || self.guard.needs_known_store()
    }

    pub fn is_in_force(&self, kind: StoreKind) -> bool {
        match self.guard {
            Guard::Sends => true,
            guard if guard.needs_known_store() => self.kinds.contains(&kind),
            // RustFS has never been run behind the gateway, so naming it turns off no guard that asks the policies
            // or the store. It only frees the names that other stores reserve.
            Guard::Normalization(_) | Guard::Alias(_) | Guard::Check if kind == StoreKind::Rustfs => true,
            _ => kind == StoreKind::Any || self.kinds.contains(&kind),
        }
    }
}

impl StoreKind {
    pub fn has(self, quirk: Quirk) -> bool {
        quirk.row().is_some_and(|row| row.kinds.contains(&self))
    }
}

const fn row(quirk: Quirk, kinds: &'static [StoreKind], guard: Guard, does: &'static str) -> Row {
    Row { quirk, kinds, guard, does }
}

use Guard::{Alias, Check, Ignored, IgnoredDefault, Normalization, Reserved, Sends, Withheld};
use Quirk::*;
use StoreKind::{Aws, Ceph, Garage, Minio, Rustfs, Seaweedfs, Versitygw};

#[rustfmt::skip]
pub static QUIRKS: &[Row] = &[
    row(MergesSlashes, &[Seaweedfs, Minio, Versitygw], Normalization(spelling::slashes_merged), "reads `a//b` as `a/b`"),
    row(DropsLeadingSlash, &[Seaweedfs, Minio, Versitygw, Garage], Normalization(spelling::leading_slashes_dropped), "reads `/a` as `a`"),
    row(ReadsBackslashAsSlash, &[Seaweedfs], Normalization(spelling::backslashes_turned), "reads `a\\b` as `a/b`"),
    row(DropsTrailingSlash, &[Seaweedfs, Versitygw], Normalization(spelling::slash_dropped), "reads `a/` as `a` in a copy, or with a version or subresource"),
    // Cloudflare documents this of R2.
    row(NormalizesUnicode, &[], Normalization(spelling::composed), "normalizes keys to Unicode NFC"),
    row(DecodesCopySourceTwice, &[Ceph], Normalization(spelling::decoded_again), "decodes the source of UploadPartCopy twice"),
    row(ConfusesFolderMarkers, &[Seaweedfs, Versitygw], Alias(spelling::marker_alias), "changes or shows `a` when asked about the folder marker `a/`, or the reverse"),
    row(HidesFolders, &[Minio], Check, "lists nothing under `a/` while there is an object `a`"),
    row(KeepsNoMarkerVersions, &[Seaweedfs, Minio, Versitygw], Check, "deletes or replaces the folder marker `a/` for good in a bucket with versions"),
    row(JoinsVersionIdToKey, &[Ceph], Alias(spelling::joined_version_alias), "reads version `V_a` of `b` as version `V` of `a_b`"),
    row(RespellsVersionIds, &[Minio], Alias(spelling::uuid_alias), "takes any spelling of a UUID for a version id, and zeros for `null`"),
    row(JoinsUploadIdToKey, &[Ceph], Reserved(reserved::joined_upload_id), "reads upload `txt.ID` of `a` as upload `ID` of `a.txt`"),
    row(ReadsPathInUploadId, &[Minio, Rustfs], Reserved(reserved::path_in_upload_id), "follows a `..` that is encoded in an upload id"),
    row(KeepsSeaweedfsFiles, &[Seaweedfs], Reserved(reserved::seaweedfs_files), "keeps parts under `.uploads/` and versions under `KEY.versions/`"),
    row(KeepsVersitygwFiles, &[Versitygw], Reserved(reserved::versitygw_files), "keeps parts under `.sgwtmp/`"),
    row(KeepsMinioFiles, &[Minio, Rustfs], Reserved(reserved::minio_files), "keeps the folder marker `a/` as `a__XLDIR__`"),
    row(RoutesSeaweedfsPaths, &[Seaweedfs], Reserved(reserved::seaweedfs_paths), "answers GET and HEAD of `/status`, `/healthz` and `/readyz` itself"),
    row(RoutesCephPaths, &[Ceph], Reserved(reserved::ceph_paths), "serves other APIs under `/admin/`, `/swift/` and `/auth/`"),
    row(RoutesMinioPaths, &[Minio, Rustfs], Reserved(reserved::minio_paths), "serves other APIs under `/minio/`, and `/crossdomain.xml`"),
    row(RoutesRustfsPaths, &[Rustfs], Reserved(reserved::rustfs_paths), "serves other APIs under `/rustfs/`, `/iceberg/v1/`, `/profile/` and `/health`"),
    row(TakesBucketIds, &[Garage], Reserved(reserved::bucket_id), "takes a bucket's 64-digit id for its name"),
    // SeaweedFS does this from 4.53.
    row(UnpacksArchives, &[Seaweedfs, Minio, Rustfs], Reserved(reserved::archive_header), "unpacks an upload with `snowball` metadata into other keys"),
    row(IgnoresVersionIds, &[Garage], Withheld(reserved::version_id), "ignores version ids, and acts on the live object"),
    row(IgnoresLocks, &[Garage], Ignored(ignored::lock), "accepts a lock, and locks nothing"),
    row(IgnoresLockInCopy, &[Seaweedfs, Ceph, Garage], Ignored(ignored::lock_in_copy), "ignores the lock that a copy asks for"),
    row(IgnoresLockInParts, &[Ceph, Garage], Ignored(ignored::lock_in_parts), "ignores the lock that a multipart upload asks for"),
    row(StoresRefusedLocks, &[Versitygw], Check, "refuses an upload that asks for a lock in a bucket that has none, and yet stores it"),
    row(IgnoresEncryption, &[Ceph, Versitygw, Garage], IgnoredDefault(ignored::own_encryption), "accepts `AES256`, and encrypts nothing"),
    row(IgnoresKms, &[Versitygw, Garage], Ignored(ignored::kms_encryption), "accepts `aws:kms`, and encrypts nothing"),
    row(IgnoresKmsInCopy, &[Ceph, Versitygw, Garage], Ignored(ignored::kms_in_copy), "ignores the `aws:kms` that a copy asks for"),
    row(IgnoresCustomerKeys, &[Versitygw], Ignored(ignored::customer_key), "accepts a customer's key, and encrypts nothing"),
    row(IgnoresCustomerKeyInCopy, &[Ceph, Versitygw], Ignored(ignored::customer_key_in_copy), "ignores the customer's key that a copy asks for"),
    row(IgnoresTags, &[Garage], IgnoredDefault(ignored::tags), "accepts an upload's tags, and keeps none"),
    row(IgnoresSizeInDelete, &[Seaweedfs, Minio, Ceph, Versitygw, Garage], Ignored(ignored::size_condition), "deletes an object whatever size the request names"),
    row(IgnoresTimeInDelete, &[Seaweedfs, Minio, Ceph, Versitygw, Garage], Ignored(ignored::time_condition), "deletes an object whatever time the request names"),
    row(MistakesBucketSubresources, &[Seaweedfs, Minio, Ceph], Check, "takes a subresource that it lacks for CreateBucket, DeleteBucket or ListObjects"),
    row(MistakesObjectSubresources, &[], Check, "takes a subresource that it lacks for PutObject, DeleteObject or GetObject"),
    row(LacksObjectAttributes, &[Ceph, Garage], Check, "takes GetObjectAttributes for GetObject"),
    row(ListsOtherBucketsUploads, &[Minio], Check, "lists the unfinished uploads of every bucket when it is given no prefix"),
    row(CreatesBuckets, &[Seaweedfs], Check, "creates a missing bucket for an upload"),
    row(DeletesFullBuckets, &[Seaweedfs], Check, "deletes a bucket with all that it holds"),
    row(UnlinksFullBuckets, &[Garage], Check, "deletes the name of a bucket that is not empty, if the bucket has a second name"),
    row(DeletesLiveObjectForVersion, &[Seaweedfs, Versitygw, Garage], Check, "deletes an object that has no versions when asked to delete one"),
    row(RollsBackForUnknownVersion, &[Seaweedfs], Check, "makes an old version current when asked to delete one that does not exist"),
    row(HidesNullVersion, &[Versitygw], Check, "reads and deletes the version `null`, but finds no tags or ETag under that id"),
    row(IgnoresEtagInDelete, &[Minio, Ceph, Versitygw, Garage], Check, "deletes an object whatever ETag the request or its batch names"),
    row(IgnoresEtagInWrite, &[Minio, Ceph, Versitygw, Garage], Check, "ignores If-Match or If-None-Match in some uploads or copies"),
    row(LocksKeyDuringUpload, &[Minio], Sends, "answers no read of a key while it takes a conditional upload of it"),
    row(CommitsEmptyUploads, &[Seaweedfs], Sends, "stores an empty object when an upload ends before its first byte"),
    row(CommitsCutUploads, &[Versitygw], Sends, "stores what it has when an upload's connection closes"),
    row(LacksTrailers, &[Ceph], Sends, "knows no checksum trailers"),
    // MinIO from 2023-05 to 2025-04 otherwise stores the framing as part of the object.
    row(NeedsAwsChunked, &[Minio, Garage, Aws], Sends, "wants `aws-chunked` first in the Content-Encoding of an upload with a trailer"),
    row(MisreportsPartChecksums, &[Garage], Sends, "gives a checksum of the parts' checksums as that of the whole object"),
];

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn each_quirk_finds_its_own_row() {
        for row in QUIRKS {
            assert_eq!(row.quirk.row().unwrap().quirk, row.quirk);
        }
    }
}
