"""Whatever a store does directly for boto3, it does through the gateway."""

import json
import re
import uuid

from botocore.exceptions import ClientError

from bed.bodies import checksum_of
from bed.server import allow
from bed.store import ROOT, client, on_each_store, over_each_scheme

TAGS = {"TagSet": [{"Key": "a b", "Value": "c+d"}]}
LARGE = bytes(range(256)) * 1000
SEALED = {"Key": "sealed", "SSECustomerAlgorithm": "AES256", "SSECustomerKey": "k" * 32}
BLOCKS = ["BlockPublicAcls", "IgnorePublicAcls", "BlockPublicPolicy", "RestrictPublicBuckets"]
ENCRYPTION = {"Rules": [{"ApplyServerSideEncryptionByDefault": {"SSEAlgorithm": "AES256"}}]}
LIFECYCLE = {"Rules": [{"ID": "r", "Status": "Enabled", "Filter": {"Prefix": "x"}, "Expiration": {"Days": 9}}]}
CORS = {"CORSRules": [{"AllowedMethods": ["GET"], "AllowedOrigins": ["https://app.example.com"]}]}
# What differs between two buckets whoever asks. Used directly, some stores also keep `aws-chunked` as an encoding.
INCIDENTAL = re.compile(
    "ResponseMetadata|.*(Id|Marker|Modified|Token)|Initiated|Location|Bucket.*|Name|Policy|Expiration|ContentEncoding"
)


def settings(bucket):
    public = {"Effect": "Allow", "Principal": "*", "Action": "s3:GetObject", "Resource": f"arn:aws:s3:::{bucket}/x"}
    return [
        ("bucket_tagging", {"Tagging": TAGS}),
        ("bucket_cors", {"CORSConfiguration": CORS}),
        ("bucket_encryption", {"ServerSideEncryptionConfiguration": ENCRYPTION}),
        ("bucket_ownership_controls", {"OwnershipControls": {"Rules": [{"ObjectOwnership": "ObjectWriter"}]}}),
        ("bucket_policy", {"Policy": json.dumps({"Version": "2012-10-17", "Statement": [public]})}),
        ("public_access_block", {"PublicAccessBlockConfiguration": dict.fromkeys(BLOCKS, True)}),
    ]


def comparable(value):
    if isinstance(value, dict):
        return {name: comparable(item) for name, item in value.items() if not INCIDENTAL.fullmatch(name)}
    if isinstance(value, list):
        return [comparable(item) for item in value]
    return value.read() if hasattr(value, "read") else value


def tour(s3, bucket, has_versions):
    """Each call's name, with its result or its error's code."""
    results = []

    def call(name, **options):
        label = f"{name} sealed" if options.get("Key") == "sealed" else name
        try:
            result = getattr(s3, name)(Bucket=bucket, **options)
        except ClientError as error:
            results.append((label, error.response["Error"]["Code"]))
            return {}
        if options.get("Key") == "sealed":
            # Under a customer's key, Garage makes one up.
            del result["ETag"]
        results.append((label, comparable(result)))
        return result

    key = {"Key": "a b/é+1"}
    call("create_bucket", **({"ObjectLockEnabledForBucket": True} if has_versions else {}))
    for name in "head_bucket get_bucket_location get_bucket_versioning get_object_lock_configuration".split():
        call(name)
    first = call("put_object", **key, Body=b"one", Metadata={"note": "x y"}, ContentType="text/x").get("VersionId")
    second = call("put_object", **key, Body=LARGE, Tagging="a=b", CacheControl="no-cache").get("VersionId")
    if not has_versions:
        first = second = "null"
    call("get_object", **key, VersionId=first, Range="bytes=1-", ResponseContentType="text/y")
    call("get_object", **key, IfNoneMatch=call("head_object", **key)["ETag"])
    call("get_object_attributes", Key="missing", ObjectAttributes=["ETag"])
    call("put_object_tagging", **key, Tagging=TAGS)
    call("put_object_legal_hold", **key, LegalHold={"Status": "OFF"})
    call("put_object_retention", **key, Retention={"Mode": "GOVERNANCE", "RetainUntilDate": "2099-01-01T00:00:00Z"})
    call("put_object_acl", **key, ACL="private")
    for (
        name
    ) in "get_object_tagging get_object_legal_hold get_object_retention get_object_acl delete_object_tagging".split():
        call(name, **key)
    call(
        "copy_object", Key="copy", CopySource={"Bucket": bucket} | key | ({"VersionId": first} if has_versions else {})
    )
    call("put_object", Key="folder/")
    for name in ("put_object", "get_object"):
        call(name, **SEALED)
    upload = {"Key": "parts", "UploadId": call("create_multipart_upload", Key="parts")["UploadId"]}
    call("upload_part_copy", **upload, PartNumber=2, CopySource={"Bucket": bucket} | key)
    part = {"PartNumber": 1, "ETag": call("upload_part", **upload, PartNumber=1, Body=LARGE)["ETag"]}
    call("list_parts", **upload)
    call("list_multipart_uploads", Prefix="parts")
    call("complete_multipart_upload", **upload, MultipartUpload={"Parts": [part]})
    call("get_object", Key="parts")
    call("abort_multipart_upload", Key="gone", UploadId=call("create_multipart_upload", Key="gone")["UploadId"])
    call("delete_object", **key, VersionId=second)
    call("delete_object", **key, VersionId=second, BypassGovernanceRetention=True)
    call("delete_objects", Delete={"Objects": [{"Key": "copy"}]})
    for name in ("list_objects", "list_objects_v2", "list_object_versions"):
        call(name, Delimiter="/", MaxKeys=2)
    call("put_bucket_lifecycle_configuration", LifecycleConfiguration=LIFECYCLE)
    for (
        name
    ) in "get_bucket_lifecycle_configuration delete_bucket_lifecycle get_bucket_acl get_bucket_request_payment".split():
        call(name)
    for name, configuration in settings(bucket):
        call(f"put_{name}", **configuration)
        for verb in ("get", "delete", "get"):
            call(f"{verb}_{name}")
    return results


def add_md5(request, **_):
    if isinstance(request.body, bytes) and request.body.startswith(b"<") and "Content-MD5" not in request.headers:
        request.headers["Content-MD5"] = checksum_of("md5", request.body)


def direct_client(store, scheme, authority):
    # Ceph cannot take boto3's default over https, which the gateway makes up for.
    if store.kind == "ceph":
        return store.s3
    # versitygw may close the connection while boto3 still sends the trailer of a folder marker. Garage closes it
    # unannounced after refusing a body, which the next call may run into.
    retries = {"total_max_attempts": 8 if store.kind in ("versitygw", "garage") else 1}
    url = store.tls_url if scheme == "https" else store.url
    direct = client(url, ROOT, verify=authority.ca, retries=retries)
    # The older MinIO requires it for several settings, which the gateway makes up for too.
    direct.meta.events.register("before-sign.s3", add_md5)
    return direct


def is_listed_refusal(kind, name, result):
    """The manual lists these. The store takes the first for other requests, and ignores a customer's key."""
    settings = {
        "ceph": ("bucket_encryption", "bucket_ownership_controls"),
        "minio": ("ownership_controls", "access_block"),
    }
    is_sealed = kind == "versitygw" and name.endswith("sealed") and result in ("NotImplemented", "NoSuchKey")
    return name.endswith(settings.get(kind, ())) or is_sealed


def is_made_up_for(kind, name, result):
    """MinIO cannot delete the CORS rules that it never has. The gateway sees that there are none."""
    return (kind, name, result) == ("minio", "delete_bucket_cors", {})


@on_each_store
@over_each_scheme
def test_each_call_ends_as_it_does_at_the_store(grant, store, scheme, authority, kind_flags):
    server, name = grant(allow(), flags=[*kind_flags, "--allow-store-grants"]), uuid.uuid4().hex
    expected = tour(direct_client(store, scheme, authority), f"direct-{name}", store.has_versions)
    got = tour(server.client, f"through-{name}", store.has_versions)
    differing = []
    for (name, wanted), (_, result) in zip(expected, got, strict=True):
        if isinstance(result, dict) and "ChecksumCRC32" not in wanted:
            # The gateway confirms the checksums that it has checked.
            result.pop("ChecksumCRC32", None)
        is_explained = is_listed_refusal(store.kind, name, result) or is_made_up_for(store.kind, name, result)
        if result != wanted and not is_explained:
            differing.append(f"{name}: {wanted} directly, {result} through the gateway")
    assert not differing, "\n".join(differing)
    assert sum(isinstance(result, dict) for _, result in got) > (35 if store.has_versions else 25)
