"""The forms in which an upload's body can come."""

import hashlib

from . import raw

SIGNED, UNSIGNED_TRAILER = "STREAMING-AWS4-HMAC-SHA256-PAYLOAD", "STREAMING-UNSIGNED-PAYLOAD-TRAILER"
FORMS = ["hash", "UNSIGNED-PAYLOAD", SIGNED, f"{SIGNED}-TRAILER", UNSIGNED_TRAILER]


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
