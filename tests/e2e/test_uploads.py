"""Every form of upload: good ones arrive whole, and bad ones leave the earlier object alone."""

import hashlib
import random
import time
import zlib

import pytest

from bed import raw
from bed.process import eventually
from bed.server import allow

SIGNED, UNSIGNED_TRAILER = "STREAMING-AWS4-HMAC-SHA256-PAYLOAD", "STREAMING-UNSIGNED-PAYLOAD-TRAILER"
FORMS = ["hash", "UNSIGNED-PAYLOAD", SIGNED, f"{SIGNED}-TRAILER", UNSIGNED_TRAILER]
SIZES = [0, 7, 700_001]


def upload(server, path, form, data, checksum=None, declared=None):
    """The request and its body."""
    if not form.startswith("STREAMING"):
        payload = hashlib.sha256(data).hexdigest() if form == "hash" else form
        return raw.Signed(server.url, server.credentials, "PUT", path, {"content-encoding": "br"}, payload), data
    headers = {"content-encoding": "aws-chunked,br", "x-amz-decoded-content-length": declared or len(data)}
    trailer = form.endswith("TRAILER") and f"x-amz-checksum-crc32:{checksum or raw.crc32(data)}"
    headers |= {"x-amz-trailer": "x-amz-checksum-crc32"} if trailer else {}
    request = raw.Signed(server.url, server.credentials, "PUT", path, headers, form)
    return request, request.chunked(data, 100_000, trailer)


@pytest.mark.parametrize("flags", [[], ["--store-no-trailers"]])
def test_each_form_stores_exactly_the_data(grant, store, tap, flags):
    server, bucket = grant(allow(), flags=flags, store_url=tap.url), store.bucket()
    for form in FORMS:
        for size in SIZES:
            data = random.Random(size).randbytes(size)
            request, body = upload(server, f"/{bucket}/k", form, data)
            assert request.send(body).status == 200, (form, size)
            stored = store.s3.get_object(Bucket=bucket, Key="k", ChecksumMode="ENABLED")
            assert (stored["Body"].read(), stored["ContentEncoding"]) == (data, "br"), (form, size)
            assert stored.get("ChecksumCRC32") == (raw.crc32(data) if form.endswith("TRAILER") and not flags else None)
    headers = {"content-encoding": "aws-chunked", "x-amz-decoded-content-length": size}
    headers["x-amz-trailer"] = "x-amz-checksum-crc32"
    request = raw.Signed(server.url, server.credentials, "PUT", f"/{bucket}/plain", headers, UNSIGNED_TRAILER)
    assert request.send(request.chunked(data, size, f"x-amz-checksum-crc32:{raw.crc32(data)}")).status == 200
    assert "ContentEncoding" not in store.s3.head_object(Bucket=bucket, Key="plain")
    assert any("x-amz-trailer" in headers for *_, headers, _ in tap.seen) == (not flags)


@pytest.mark.parametrize("flags", [[], ["--store-no-trailers"]])
def test_a_bad_or_cut_upload_leaves_the_earlier_object_unchanged(grant, store, flags):
    server, bucket = grant(allow(), flags=flags), store.bucket()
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
        for form in FORMS if size else []:
            request, body = upload(server, path, form, data)
            for cut in (len(body) // 2, len(body) - 1):
                lines = len(eventually(server.audit))
                connection = request.begin(len(body))
                connection.send(body[:cut])
                connection.close()
                eventually(lambda lines=lines: len(server.audit()) > lines, interval=0.01)
                assert store.read(bucket, "k") == b"earlier", (form, size, cut)
    time.sleep(1)
    assert store.read(bucket, "k") == b"earlier"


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
    print(f"peak memory: {server.memory():.0f} MiB")
    assert server.memory() < 64
