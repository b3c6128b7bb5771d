"""Requests that a store takes for others, and what it does unasked."""

import re

import pytest

from bed.process import manual
from bed.server import allow, deny
from bed.store import on_each_store, on_each_store_with_tags, outcome

OPERATIONS = manual("s3-api.md")
SUBRESOURCES = sorted(set(re.findall(r" /bucket\?([\w-]+)`", OPERATIONS)) - {"delete", "versions", "list-type"})
PLAIN = ["s3:CreateBucket", "s3:DeleteBucket", "s3:ListBucket", "s3:PutObject", "s3:DeleteObject", "s3:GetObject"]
NO_SUCH_VERSION = "01ARZ3NDEKTSV4RRFFQ69G5FAV"


@on_each_store
def test_no_subresource_creates_deletes_or_lists_a_bucket(grant, store, kind_flags):
    server = grant(allow(), deny(PLAIN), flags=[*kind_flags, "--allow-store-grants"])
    empty, full = store.bucket(), store.bucket()
    store.s3.put_object(Bucket=full, Key="secret")
    assert len(SUBRESOURCES) >= 15
    for name in SUBRESOURCES:
        assert b"secret" not in server.send("GET", f"/{full}?{name}").body, name
        for body in (b"", b"<CreateBucketConfiguration/>"):
            server.send("PUT", f"/{empty}-new?{name}", body)
        server.send("DELETE", f"/{empty}?{name}")
        assert [outcome(store.s3.head_bucket, Bucket=each) for each in (empty, f"{empty}-new")] == ["ok", "404"], name


@on_each_store_with_tags
def test_a_setting_that_the_store_has_is_still_deleted(grant, store):
    s3, bucket = grant(allow("s3:PutBucketTagging")).client, {"Bucket": store.bucket()}
    s3.put_bucket_tagging(**bucket, Tagging={"TagSet": [{"Key": "a", "Value": "b"}]})
    for _ in range(2):
        s3.delete_bucket_tagging(**bucket)
        assert outcome(store.s3.get_bucket_tagging, **bucket) == "NoSuchTagSet"
    # MinIO says of a missing bucket that it has no tags.
    assert outcome(s3.delete_bucket_tagging, Bucket="never-made") == ("ok" if store.kind == "minio" else "NoSuchBucket")


def test_minio_is_not_sent_what_it_takes_for_deleting_or_creating_a_bucket(grant, recorder):
    def minio(method, target, *_):
        if target.startswith("/missing"):
            return 404, {}, b""
        return (501, {}, b"<Error><Code>NotImplemented</Code></Error>") if method == "GET" else (200, {}, b"")

    recorder.answer = minio
    server = grant(allow(), flags=["--store-kind=minio", "--allow-store-grants"], store_url=recorder.url)
    for name in ("ownershipControls", "publicAccessBlock"):
        assert server.send("DELETE", f"/b?{name}").code == "NotImplemented"
        assert server.send("PUT", f"/missing?{name}").code == "NoSuchBucket"
    assert recorder.writes() == []


def test_an_unknown_store_that_ignores_an_objects_subresources_neither_shows_nor_changes_it(grant, recorder):
    def ignorant(method, target, *_):
        if target.startswith("/b/missing"):
            return 404, {}, b"<Error><Code>NoSuchKey</Code></Error>"
        return 200, {"etag": '"1"', "last-modified": "Mon, 05 Jan 2026 00:00:00 GMT"}, b"secret"

    recorder.answer = ignorant
    server = grant(allow(), deny(PLAIN), store_url=recorder.url)
    for name in ("tagging", "acl", "retention", "legal-hold"):
        for method in ("GET", "PUT", "DELETE"):
            response = server.send(method, f"/b/k?{name}")
            assert response.status == 501 and b"secret" not in response.body
        assert server.send("PUT", f"/b/missing?{name}").code == "NoSuchKey"
    assert recorder.writes() == []


def test_a_post_never_reaches_the_store_as_a_form(grant, recorder):
    server = grant(allow(), store_url=recorder.url)
    for query in ("restore", "select&select-type=2"):
        server.send("POST", f"/b/k?{query}", headers={"content-type": "multipart/form-data; boundary=x"})
    assert [headers["content-type"] for _, _, headers, _ in recorder.writes()] == ["application/xml"] * 2


@on_each_store
def test_a_bucket_that_holds_anything_is_not_deleted(grant, store, kind_flags):
    s3 = grant(allow(), deny("s3:DeleteObject*"), flags=kind_flags).client
    plain, versioned, marked, empty = store.bucket(), store.versioned_bucket(), store.bucket(), store.bucket()
    for bucket, key in [(plain, "a/b"), (versioned, "a/b"), (marked, "a/"), (empty, "a/b")]:
        store.s3.put_object(Bucket=bucket, Key=key)
    for bucket in (versioned, empty) if store.has_versions else [empty]:
        store.s3.delete_object(Bucket=bucket, Key="a/b")
    assert [outcome(s3.delete_bucket, Bucket=each) for each in (plain, versioned, marked)] == ["BucketNotEmpty"] * 3
    assert store.keys(plain) == ["a/b"]
    assert [outcome(s3.delete_bucket, Bucket=empty) for _ in range(2)] == ["ok", "NoSuchBucket"]


@on_each_store
def test_an_upload_creates_no_bucket_for_a_caller_who_may_not(grant, store, kind_flags):
    s3, source = grant(allow(), deny("s3:CreateBucket"), flags=kind_flags).client, store.bucket()
    store.s3.put_object(Bucket=source, Key="k")
    s3.put_object(Bucket=(gone := store.bucket()), Key="k")
    store.s3.delete_object(Bucket=gone, Key="k")
    store.s3.delete_bucket(Bucket=gone)
    for bucket in (gone, "healthz"):
        place = {"Bucket": bucket, "Key": "k"}
        assert {
            outcome(s3.put_object, **place),
            outcome(s3.create_multipart_upload, **place),
            outcome(s3.copy_object, **place, CopySource=f"{source}/k"),
        } == {"NoSuchBucket"}
        assert outcome(s3.upload_part, **place, UploadId="x", PartNumber=1) != "ok"
        assert bucket not in [each["Name"] for each in store.s3.list_buckets()["Buckets"]]


def test_seaweedfs_still_creates_a_bucket_for_a_caller_who_may(grant, store):
    grant(allow()).client.put_object(Bucket="made-by-upload", Key="k")
    assert store.keys("made-by-upload") == ["k"]


@on_each_store
@pytest.mark.parametrize("key", ["k", "d/"])
def test_deleting_a_version_that_does_not_exist_leaves_the_live_object(grant, store, kind_flags, key):
    s3 = grant(allow(), flags=kind_flags).client
    for bucket in (store.bucket(), store.versioned_bucket()):
        version = s3.put_object(Bucket=bucket, Key=key).get("VersionId") or "null"
        outcome(s3.delete_object, Bucket=bucket, Key=key, VersionId=NO_SUCH_VERSION)
        s3.delete_objects(Bucket=bucket, Delete={"Objects": [{"Key": key, "VersionId": NO_SUCH_VERSION}]})
        assert store.keys(bucket) == [key]
        s3.delete_object(Bucket=bucket, Key=key, VersionId=version)
        assert store.keys(bucket) == []


def test_a_guard_whose_question_is_forbidden_refuses(grant, recorder):
    forbidden = 403, {}, b"<Error><Code>AccessDenied</Code></Error>"
    recorder.answer = lambda method, *_: forbidden if method == "GET" else (200, {}, b"")
    server = grant(allow(), deny("s3:*", "b/d/"), store_url=recorder.url)
    for target in ("/b/d", "/b/k?versionId=1", "/b"):
        assert b"--store-kind any" in server.send("DELETE", target).body
    assert recorder.writes() == []
