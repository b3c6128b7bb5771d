"""Every form of upload: good ones arrive whole, and bad ones leave the earlier object alone."""

import hashlib
import io
import random
import time
import zlib

import pytest

from bed import raw
from bed.bodies import FORMS, SIGNED, UNSIGNED_TRAILER, upload
from bed.server import allow
from bed.store import on_each_store, outcome, over_each_scheme

SIZES = [0, 7, 700_001]
WRONG_MD5 = {"content-md5": "A" * 22 + "=="}


@on_each_store
@over_each_scheme
@pytest.mark.parametrize("flags", [[], ["--store-no-trailers"]])
def test_each_form_stores_exactly_the_data(grant, store, flags, kind_flags):
    server, bucket = grant(allow(), flags=[*flags, *kind_flags]), store.bucket()
    keeps_checksums = not flags and store.kind != "ceph"
    for form in FORMS:
        for size in SIZES:
            data = random.Random(size).randbytes(size)
            request, body = upload(server, f"/{bucket}/k", form, data)
            assert request.send(body).status == 200, (form, size)
            stored = store.s3.get_object(Bucket=bucket, Key="k", ChecksumMode="ENABLED")
            assert (stored["Body"].read(), stored["ContentEncoding"]) == (data, "br"), (form, size)
            assert stored.get("ChecksumCRC32") == (
                raw.crc32(data) if form.endswith("TRAILER") and keeps_checksums else None
            )
    headers = {"content-encoding": "aws-chunked", "x-amz-decoded-content-length": size}
    headers["x-amz-trailer"] = "x-amz-checksum-crc32"
    request = raw.Signed(server.url, server.credentials, "PUT", f"/{bucket}/plain", headers, UNSIGNED_TRAILER)
    assert request.send(request.chunked(data, size, f"x-amz-checksum-crc32:{raw.crc32(data)}")).status == 200
    assert "ContentEncoding" not in store.s3.head_object(Bucket=bucket, Key="plain")


@on_each_store
@over_each_scheme
def test_a_bad_upload_leaves_the_earlier_object_unchanged(grant, store, kind_flags):
    server, bucket = grant(allow(), flags=kind_flags), store.bucket()
    path = f"/{bucket}/k"
    store.s3.put_object(Bucket=bucket, Key="k", Body=b"earlier")

    def refused(request, body, code):
        assert request.send(body).code == code
        assert store.read(bucket, "k") == b"earlier"

    def flipped(body, at):
        return body[:at] + (b"0" if body[at] != ord("0") else b"1") + body[at + 1 :]

    for size in [0, 7, 700_001, 9_000_000]:
        data = b"d" * size
        refused(
            raw.Signed(server.url, server.credentials, "PUT", path, payload="0" * 64), data, "XAmzContentSHA256Mismatch"
        )
        refused(
            raw.Signed(
                server.url, server.credentials, "PUT", path, {"x-amz-checksum-crc32": "AAAAAQ=="}, "UNSIGNED-PAYLOAD"
            ),
            data,
            "BadDigest",
        )
        for form in FORMS[3:]:
            refused(*upload(server, path, form, data, checksum="AAAAAQ=="), "BadDigest")
        for form in FORMS[2:4]:
            request, body = upload(server, path, form, data)
            for at in {body.index(b"signature=") + 10, body.rindex(b"signature=") + 10, len(body) - 5}:
                refused(request, flipped(body, at), "SignatureDoesNotMatch")
        for form in FORMS[2:]:
            refused(*upload(server, path, form, data, declared=size + 1), "IncompleteBody")
            refused(*upload(server, path, form, data + b"more", declared=size or 1), "IncompleteBody")
        request, body = upload(server, path, UNSIGNED_TRAILER, data)
        refused(request, body[: body.rindex(b"x-amz")] + b"\r\n", "MalformedTrailerError")
        refused(
            raw.Signed(server.url, server.credentials, "PUT", path, WRONG_MD5, "UNSIGNED-PAYLOAD"),
            data,
            "InvalidDigest" if store.kind == "garage" else "BadDigest",
        )


@on_each_store
@over_each_scheme
def test_boto3s_default_uploads_are_stored_from_the_first_request_on(grant, store, kind_flags):
    s3, bucket, data = grant(allow(), flags=kind_flags).client, store.bucket(), random.Random(1).randbytes(9 << 20)
    s3.put_object(Bucket=bucket, Key="whole", Body=data[:700_000])
    s3.upload_fileobj(io.BytesIO(data), bucket, "parts")
    assert (store.read(bucket, "whole"), store.read(bucket, "parts")) == (data[:700_000], data)


@on_each_store
@over_each_scheme
def test_the_stores_early_refusal_of_a_large_upload_reaches_the_caller(grant, store, scheme):
    s3, place, body = grant(allow()).client, {"Bucket": store.bucket(), "Key": "k"}, bytes(5 << 20)
    s3.put_object(**place)
    for expected, call, options in [
        ("NoSuchUpload", s3.upload_part, {"UploadId": "2~gone", "PartNumber": 1}),
        (
            "NoSuchUpload" if store.kind == "minio" else "NoSuchBucket",
            s3.upload_part,
            {"UploadId": "2~gone", "PartNumber": 1, "Bucket": "never-made"},
        ),
        ("PreconditionFailed", s3.put_object, {"IfNoneMatch": "*"}),
    ]:
        # Garage has https through nginx, which now and then loses the answer itself.
        of_proxy = {"502"} if (store.kind, scheme) == ("garage", "https") else set()
        assert {outcome(call, **place | options, Body=body) for _ in range(10)} - of_proxy == {expected}


def send_with_trailer(server, encoding="aws-chunked"):
    data = bytes(100_000)
    headers = {"content-encoding": encoding, "x-amz-decoded-content-length": len(data)}
    headers |= {"x-amz-trailer": "x-amz-checksum-crc32", "x-amz-sdk-checksum-algorithm": "CRC32"}
    request = raw.Signed(server.url, server.credentials, "PUT", "/b/k", headers, UNSIGNED_TRAILER)
    return request.send(request.chunked(data, len(data), f"x-amz-checksum-crc32:{raw.crc32(data)}"))


@pytest.mark.parametrize(
    ("named", "encoding", "trailer"),
    [("aws", "aws-chunked,gzip", True), ("any", "gzip", False), ("seaweedfs", "gzip", True)],
)
def test_an_encoded_upload_goes_in_a_form_that_the_store_takes(grant, recorder, named, encoding, trailer):
    server = grant(allow(), flags=[f"--store-kind={named}"], store_url=recorder.url)
    assert send_with_trailer(server, "gzip,aws-chunked").status == 200
    ((*_, headers, _),) = recorder.writes()
    assert (headers["content-encoding"], "x-amz-trailer" in headers) == (encoding, trailer)


def test_a_store_that_takes_a_trailer_for_a_hash_gets_none_on_the_retry(grant, recorder):
    mismatch = 400, {}, b"<Error><Code>XAmzContentSHA256Mismatch</Code></Error>"
    recorder.answer = lambda _, __, headers, ___: mismatch if "x-amz-trailer" in headers else (200, {}, b"")
    server = grant(allow(), flags=["--store-kind=minio"], store_url=recorder.url)
    assert [send_with_trailer(server).status for _ in range(2)] == [503, 200]
    assert recorder.writes()[-1][3] == bytes(100_000)


def test_a_store_without_trailers_is_sent_no_checksum_header_at_all(grant, recorder):
    server, place = grant(allow(), flags=["--store-no-trailers"], store_url=recorder.url), {"Bucket": "b", "Key": "k"}
    assert send_with_trailer(server).status == 200
    server.client.put_object(**place, Body=b"small")
    server.client.put_object(**place, Body=bytes(100_000))
    server.client.get_object(**place)
    server.client.put_bucket_versioning(Bucket="b", VersioningConfiguration={"Status": "Enabled"})
    assert not [name for *_, headers, _ in recorder.seen for name in headers if "checksum" in name]
    assert "content-md5" in recorder.writes()[-1][2]
    assert server.send("PUT", "/b/k", b"x", {"x-amz-checksum-unheard-of": "AA=="}).status == 501


@pytest.mark.slow
def test_two_gibibytes_pass_in_under_64_mebibytes(grant, store):
    server, bucket = grant(allow()), store.bucket()
    block, count = random.Random(1).randbytes(1 << 20), 2048
    size, digest, expected = len(block) * count, hashlib.sha256(), 0
    for _ in range(count):
        digest.update(block)
        expected = zlib.crc32(block, expected)
    for form in (digest.hexdigest(), SIGNED):
        headers = {"x-amz-decoded-content-length": size} if form == SIGNED else {}
        request, head, tail = (
            raw.Signed(server.url, server.credentials, "PUT", f"/{bucket}/big", headers, form),
            b"",
            b"",
        )
        if form == SIGNED:
            head, tail = (
                request.chunk_header(size, digest.hexdigest()),
                b"\r\n" + request.chunk_header(0, raw.EMPTY) + b"\r\n",
            )
        connection = request.begin(len(head) + size + len(tail))
        connection.send([head, *[block] * count, tail])
        assert raw.answer(connection).status == 200
        response, received = (
            raw.Signed(server.url, server.credentials, "GET", f"/{bucket}/big").begin(0).getresponse(),
            0,
        )
        # A reader this slow at first would fill any buffer that has no bound.
        for index, piece in enumerate(iter(lambda response=response: response.read(1 << 20), b"")):
            received = zlib.crc32(piece, received)
            time.sleep(0.5 if index < 8 else 0)
        assert received == expected
        store.s3.delete_object(Bucket=bucket, Key="big")
    print(f"peak memory: {server.peak_data():.0f} MiB")
    assert server.peak_data() < 32
