"""Requests that no SDK would send."""

import base64
import datetime
import email.utils
import hashlib
import hmac
import http.client
import re
import ssl
import urllib.parse
import zlib

EMPTY = hashlib.sha256(b"").hexdigest()
# The tests' own authority is added to it.
TRUST = ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)


def connect(url):
    scheme, host = url.split("://")
    if scheme == "https":
        return http.client.HTTPSConnection(host, timeout=120, context=TRUST)
    return http.client.HTTPConnection(host, timeout=120)


def crc32(data):
    return base64.b64encode(zlib.crc32(data).to_bytes(4)).decode()


class Signed:
    """A request signed by header, with its path exactly as given."""

    def __init__(self, url, credentials, method, target, headers=(), payload=EMPTY, dated_by="x-amz-date"):
        self.url, self.host, self.method, self.target = url, url.split("//")[1], method, target
        now = datetime.datetime.now(datetime.UTC)
        self.date = now.strftime("%Y%m%dT%H%M%SZ")
        dated = email.utils.format_datetime(now, usegmt=True) if dated_by == "date" else self.date
        self.scope = f"{self.date[:8]}/us-east-1/s3/aws4_request"
        self.key = f"AWS4{credentials['SecretAccessKey']}".encode()
        for part in self.scope.split("/"):
            self.key = hmac.digest(self.key, part.encode(), "sha256")
        self.headers = {"host": self.host, dated_by: dated, "x-amz-content-sha256": payload}
        if "SessionToken" in credentials:
            self.headers["x-amz-security-token"] = credentials["SessionToken"]
        self.headers |= {name.lower(): str(value) for name, value in dict(headers).items()}
        path, _, query = target.partition("?")
        pairs = sorted(urllib.parse.parse_qsl(query, keep_blank_values=True))
        query, names = urllib.parse.urlencode(pairs, quote_via=urllib.parse.quote), sorted(self.headers)
        lines = [method, path, query, *(f"{name}:{self.headers[name]}" for name in names), "", ";".join(names), payload]
        self.sign("", hashlib.sha256("\n".join(lines).encode()).hexdigest())
        self.headers["authorization"] = (
            f"AWS4-HMAC-SHA256 Credential={credentials['AccessKeyId']}/{self.scope}, "
            f"SignedHeaders={';'.join(names)}, Signature={self.signature}"
        )

    def sign(self, kind, *lines):
        text = "\n".join([f"AWS4-HMAC-SHA256{kind}", self.date, self.scope, *lines])
        self.signature = hmac.digest(self.key, text.encode(), "sha256").hex()
        return self.signature

    def chunk_header(self, size, digest):
        return f"{size:x};chunk-signature={self.sign('-PAYLOAD', self.signature, EMPTY, digest)}\r\n".encode()

    def chunked(self, data, size, trailer=None):
        """`data` in the aws-chunked form that this request announced."""
        signed, body = "AWS4" in self.headers["x-amz-content-sha256"], b""
        for piece in [*(data[at : at + size] for at in range(0, len(data), size)), b""]:
            body += (
                self.chunk_header(len(piece), hashlib.sha256(piece).hexdigest()) if signed else b"%x\r\n" % len(piece)
            )
            body += piece + b"\r\n" if piece else b""
        if trailer:
            body += f"{trailer}\r\n".encode()
            digest = hashlib.sha256(f"{trailer}\n".encode()).hexdigest()
            body += f"x-amz-trailer-signature:{self.sign('-TRAILER', self.signature, digest)}\r\n".encode() * signed
        return body + b"\r\n"

    def begin(self, length, connection=None):
        connection = connection or connect(self.url)
        connection.putrequest(self.method, self.target, skip_host=True, skip_accept_encoding=True)
        for name, value in (self.headers | {"content-length": str(length)}).items():
            connection.putheader(name, value)
        connection.endheaders()
        return connection

    def send(self, body=b""):
        connection = self.begin(len(body))
        connection.send(body)
        return answer(connection)


def answer(connection):
    """The response, with its `body` and its error `code`."""
    response = connection.getresponse()
    response.body = response.read()
    found = re.search(rb"<Code>(\w+)", response.body)
    response.code = found[1].decode() if found and response.status >= 300 else None
    connection.close()
    return response


def send(url, credentials, method, target, body=b"", headers=()):
    return Signed(url, credentials, method, target, headers, hashlib.sha256(body).hexdigest()).send(body)


def fetch(url, method="GET", body=None, headers=()):
    """A request with no signature of its own, such as a presigned one."""
    origin, path = re.fullmatch("(https?://[^/]+)(.*)", url).groups()
    connection = connect(origin)
    connection.request(method, path, body, dict(headers))
    return answer(connection)
