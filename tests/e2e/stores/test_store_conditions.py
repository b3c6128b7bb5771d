"""If-Match and If-None-Match hold on every store, since a policy may rely on them to keep an object."""

import concurrent.futures
import time

import pytest

from bed import raw
from bed.server import allow, deny
from bed.store import on_each_store, outcome

UNSIGNED = "UNSIGNED-PAYLOAD"
SEALED = {"SSECustomerAlgorithm": "AES256", "SSECustomerKey": "k" * 32}

MISSING = (404, {}, b"<Error><Code>NoSuchKey</Code></Error>")


def put(s3, place, **condition):
    return outcome(s3.put_object, **place, Body=b"new", **condition)


def copy(s3, place, **condition):
    return outcome(s3.copy_object, **place, CopySource=f"{place['Bucket']}/source", **condition)


def complete(s3, place, **condition):
    upload = place | {"UploadId": s3.create_multipart_upload(**place)["UploadId"]}
    part = {"PartNumber": 1, "ETag": s3.upload_part(**upload, PartNumber=1, Body=b"new")["ETag"]}
    return outcome(s3.complete_multipart_upload, **upload, MultipartUpload={"Parts": [part]}, **condition)


def places(store):
    """An object in a bucket without versions and in one with, each with its ETag."""
    for bucket in (store.bucket(), store.versioned_bucket()):
        store.s3.put_object(Bucket=bucket, Key="source", Body=b"new")
        place = {"Bucket": bucket, "Key": "k"}
        yield place, store.s3.put_object(**place, Body=b"old")["ETag"]


@on_each_store
def test_a_caller_who_may_only_create_replaces_nothing(grant, store, kind_flags):
    unconditional = {"Bool": {"s3:ObjectCreationOperation": "true"}, "Null": {"s3:if-none-match": "true"}}
    s3 = grant(allow(), deny(Condition=unconditional), flags=kind_flags).client
    for place, etag in places(store):
        for write in (put, copy, complete):
            assert write(s3, place, IfNoneMatch="*") == "PreconditionFailed", write
            assert write(s3, place, IfNoneMatch="*", IfMatch=etag) == "PreconditionFailed", write
            assert write(s3, place, IfNoneMatch='"0"') == write(s3, place, IfNoneMatch='"*"') == "AccessDenied", write
            assert write(s3, place | {"Key": write.__name__}, IfNoneMatch="*") == "ok", write
        assert store.read(place["Bucket"], "k") == b"old"


@on_each_store
def test_a_write_that_names_an_etag_replaces_only_that_object(grant, store, kind_flags):
    s3 = grant(allow(), flags=kind_flags).client
    for place, _ in places(store):
        for write in (put, copy, complete):
            etag = store.s3.put_object(**place, Body=b"old")["ETag"]
            assert write(s3, place, IfMatch='"0"') == "PreconditionFailed", write
            assert store.read(place["Bucket"], "k") == b"old"
            if (store.kind, write) == ("ceph", put):
                # Ceph 16 itself refuses the right ETag here.
                assert put(store.s3, place, IfMatch=etag) == "PreconditionFailed"
            else:
                assert write(s3, place, IfMatch=etag) == "ok", write
                assert store.read(place["Bucket"], "k") == b"new"
            store.s3.delete_object(**place)
            assert write(s3, place, IfMatch=etag) in ("NoSuchKey", "PreconditionFailed"), write
            assert store.keys(place["Bucket"]) == ["source"]


@on_each_store
@pytest.mark.parametrize("size", [10, 200_000])
def test_a_slow_upload_replaces_nothing_that_was_written_meanwhile(grant, store, kind_flags, size):
    server, bucket = grant(allow(), flags=kind_flags), store.versioned_bucket()
    request = raw.Signed(server.url, server.credentials, "PUT", f"/{bucket}/k", {"if-none-match": "*"}, UNSIGNED)
    connection = request.begin(size)
    connection.send(bytes(size - 1))
    # Time for the check that comes before the upload. Were it later, the test would only be easier to pass.
    time.sleep(0.5)
    with concurrent.futures.ThreadPoolExecutor() as pool:
        meanwhile = pool.submit(store.s3.put_object, Bucket=bucket, Key="k", Body=b"first")
        # MinIO locks the key for an upload that has reached it, so the other write comes second.
        is_locked = store.kind == "minio" and size > 64 << 10
        concurrent.futures.wait([meanwhile], timeout=0.5 if is_locked else None)
        assert meanwhile.done() != is_locked
        connection.send(b"x")
        assert raw.answer(connection).code == (None if is_locked else "PreconditionFailed")
    assert is_locked or store.read(bucket, "k") == b"first"


@pytest.mark.parametrize("kind", ["minio"])
@pytest.mark.parametrize("key", ["a/b", "/a/b"])
def test_a_large_conditional_upload_does_not_wait_for_its_own_lock(grant, store, proxied, kind_flags, key):
    for url in (store.url, proxied):
        server, place = grant(allow(), flags=kind_flags, store_url=url), {"Bucket": store.bucket(), "Key": key}
        s3, place["Body"] = server.s3(server.credentials, read_timeout=15), bytes(8 << 20)
        etag = s3.put_object(**place, IfNoneMatch="*")["ETag"]
        conditions = [{"IfMatch": etag}, {"IfMatch": '"0"'}, {"IfNoneMatch": "*"}]
        assert [outcome(s3.put_object, **place, **each) for each in conditions] == ["ok", *["PreconditionFailed"] * 2]


@on_each_store
def test_a_condition_hides_no_missing_bucket(grant, store):
    s3, place = grant(allow()).client, {"Bucket": "never-made", "Key": "k", "IfMatch": '"0"'}
    assert outcome(s3.put_object, **place) == outcome(s3.delete_object, **place) == "NoSuchBucket"
    assert outcome(s3.delete_object, **place | {"Bucket": store.bucket()}) == "ok"


@pytest.mark.parametrize("kind", ["seaweedfs"])
def test_an_object_under_a_customers_key_has_its_etag_compared(grant, store):
    s3, place = grant(allow()).client, {"Bucket": store.bucket(), "Key": "k"}
    etag = store.s3.put_object(**place, **SEALED, Body=b"old")["ETag"]
    assert put(s3, place, IfNoneMatch="*") == put(s3, place, IfMatch='"0"') == "PreconditionFailed"
    assert outcome(s3.delete_object, **place, IfMatch='"0"') == "PreconditionFailed"
    assert outcome(s3.delete_object, **place, IfMatch=etag) == "ok"
    assert store.keys(place["Bucket"]) == []


@pytest.mark.parametrize("named", ["minio", "garage"])
def test_a_store_is_sent_no_write_whose_condition_fails(grant, recorder, named):
    reads = {"k": (200, {"etag": '"1"'}, b""), "missing": MISSING, "hidden": (403, {}, b""), "down": (500, {}, b"")}
    recorder.answer = lambda method, target, *_: method != "PUT" and reads.get(target[len("/b/") :]) or (200, {}, b"")
    server = grant(allow(), flags=[f"--store-kind={named}"], store_url=recorder.url)
    for key, header, value, status in [
        ("k", "if-none-match", "*", 412),
        ("k", "if-none-match", '"0", "1"', 412),
        ("k", "if-none-match", '"0"', 200),
        ("k", "if-match", '"0"', 412),
        ("k", "if-match", '"0", "1"', 200),
        ("k", "if-match", "*", 200),
        ("missing", "if-match", "*", 404),
        ("missing", "if-none-match", "*", 200),
        ("hidden", "if-none-match", "*", 403),
        ("down", "if-none-match", "*", 503),
    ]:
        recorder.seen.clear()
        response = server.send("PUT", f"/b/{key}", b"new", {header: value})
        assert (response.status, len(recorder.writes())) == (status, int(status == 200)), (key, header, value)


@pytest.mark.parametrize(("size", "checks"), [(0, 1), (64 << 10, 1), ((64 << 10) + 1, 2)])
def test_only_an_upload_that_streams_is_checked_twice(grant, recorder, size, checks):
    recorder.answer = lambda method, target, *_: MISSING if method != "PUT" and target == "/b/k" else (200, {}, b"")
    server = grant(allow(), flags=["--store-kind=garage"], store_url=recorder.url)
    assert server.send("PUT", "/b/k", bytes(size), {"if-none-match": "*"}).status == 200
    assert [method for method, target, *_ in recorder.seen if target == "/b/k"] == ["HEAD", "GET"] * checks + ["PUT"]


def test_deletes_do_not_make_a_bucket_count_as_one_that_exists(grant, recorder):
    recorder.answer = lambda _, target, *__: (200, {}, b"") if target == "/b" else MISSING
    s3 = grant(allow(["s3:PutObject", "s3:DeleteObject"]), store_url=recorder.url).client
    objects = [{"Key": f"k{number}", "ETag": '"0"'} for number in range(20)]
    assert len(s3.delete_objects(Bucket="b", Delete={"Objects": objects})["Deleted"]) == 20
    recorder.answer = lambda *_: MISSING
    assert outcome(s3.put_object, Bucket="b", Key="k") == "NoSuchBucket" and not recorder.writes()
