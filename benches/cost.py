"""Processor time for a request, beside HAProxy, which checks nothing. Above 1, bucketpass is cheaper.

With BUCKETPASS_PEER set to another build of bucketpass, that is the peer.
"""

import contextlib
import hashlib
import os
import pathlib
import socket
import statistics
import sys
import urllib.parse
import uuid
from collections.abc import Callable, Iterable
from typing import Any, NamedTuple
from xml.etree import ElementTree

from bed import raw
from bed.issuer import Authority
from bed.process import BINARY, Process, eventually, free_port
from bed.server import Standalone, provider, role
from compare import Bench, exchange_form, wrk

CALLERS, GROUPS = 20_000, 10
# A shared machine drifts, so many short turns compare better than a few long ones. And two processes of one program can
# differ for as long as they live, so each is started several times.
STARTS, ROUNDS, SECONDS = 7, 2, 2
REPLAY = """
local requests, next = {}, 0
function init(args)
  local file = io.open(args[1], "rb")
  for length in file:lines() do requests[#requests + 1] = file:read(tonumber(length)) end
end
function request() next = next % #requests + 1; return requests[next] end
"""
HAPROXY = """
global
  nbthread 2
  maxconn 500
  tune.bufsize 262144
  tune.pipesize 1048576
  log stdout format raw local0
defaults
  mode http
  log global
  option httplog
  option splice-auto
  http-reuse always
  timeout connect 5s
  timeout client 60s
  timeout server 60s
listen proxy
  bind 127.0.0.1:{port} {tls}
  server store {store}
"""


class Proxy(NamedTuple):
    url: str
    process: Any
    log: pathlib.Path
    requests: pathlib.Path


def processor_seconds(process: Any) -> float:
    tasks = pathlib.Path(f"/proc/{process.popen.pid}/task").glob("*/schedstat")
    return sum(int(task.read_text().split()[0]) for task in tasks) / 1e9


def on_the_wire(request: Any, body: bytes = b"") -> bytes:
    headers = request.headers | ({"content-length": len(body)} if body else {})
    lines = [f"{request.method} {request.target} HTTP/1.1", *(f"{name}: {value}" for name, value in headers.items())]
    return "\r\n".join([*lines, "", ""]).encode() + body


class Cost(Bench):
    def gateway(self, binary: str, requests: Callable[[Any], Iterable[bytes]], authority: Any) -> Proxy:
        resources = [provider(self.issuer), role("bench", "main"), self.main]
        server = Standalone(self.folder(), self.store, resources, binary=binary, authority=authority)
        self.stack.callback(server.kill)
        server.credentials = server.exchange(self.issuer.token(), "bench")
        (server.folder / "requests").write_bytes(b"".join(b"%d\n%s" % (len(each), each) for each in requests(server)))
        return Proxy(server.url, server, server.folder / "audit.jsonl", server.folder / "requests")

    def haproxy(self, requests: pathlib.Path, authority: Any) -> Proxy:
        folder, port = self.folder(), free_port()
        if authority:
            (folder / "tls.pem").write_text(authority.cert.read_text() + authority.key.read_text())
        settings = {"port": port, "tls": "ssl crt tls.pem" if authority else "", "store": self.store.split("//")[1]}
        (folder / "haproxy.cfg").write_text(HAPROXY.format(**settings))
        process = Process(["haproxy", "-db", "-f", "haproxy.cfg"], folder / "log", cwd=folder)
        self.stack.callback(process.kill)
        eventually(lambda: socket.create_connection(("127.0.0.1", port))).close()
        return Proxy(f"{'https' if authority else 'http'}://127.0.0.1:{port}", process, folder / "log", requests)

    def row(self, title: str, requests: Callable[[Any], Iterable[bytes]], connections: int, tls: bool = False) -> None:
        authority, other = Authority(self.folder()) if tls else None, os.environ.get("BUCKETPASS_PEER")
        (self.root / "replay.lua").write_text(REPLAY)

        def microseconds(proxy: Proxy) -> float:
            os.truncate(proxy.log, 0)
            before = processor_seconds(proxy.process)
            replay = f"-s{self.root / 'replay.lua'}", "--", proxy.requests
            _, count = wrk(proxy.url, *replay, connections=connections, seconds=SECONDS)
            return (processor_seconds(proxy.process) - before) / count * 1e6

        rounds, memory = [], 0.0
        for _ in range(STARTS):
            ours = self.gateway(BINARY, requests, authority)
            peer = self.gateway(other, requests, authority) if other else self.haproxy(ours.requests, authority)
            rounds += [(microseconds(ours), microseconds(peer)) for _ in range(ROUNDS + 1)][1:]
            memory = max(memory, ours.process.memory())
            ours.process.kill()
            peer.process.kill()
        mine, theirs = (statistics.median(column) for column in zip(*rounds, strict=True))
        ratios = [b / a for a, b in rounds]
        print(
            f"{title}: {mine:,.1f} µs, {other or 'HAProxy'} {theirs:,.1f} µs, ratio {theirs / mine:.2f} "
            f"({min(ratios):.2f} to {max(ratios):.2f}); peak memory {memory:.0f} MiB"
        )

    def reading(self, name: str) -> Callable[[Any], Iterable[bytes]]:
        return lambda server: [on_the_wire(raw.Signed(server.url, server.credentials, "GET", f"/bench/alice/{name}"))]

    def one_caller(self) -> None:
        self.row("4 KiB reads, one caller", self.reading("small"), 32)

    def many_callers(self) -> None:
        groups = [f"/department/{uuid.uuid4().hex[:12]}" for _ in range(GROUPS)]
        tokens = [self.issuer.token(email=f"user-{number}@example.com", groups=groups) for number in range(CALLERS)]

        def requests(server: Any) -> Iterable[bytes]:
            connection = raw.connect(server.url)
            for token in tokens:
                connection.request("POST", "/", urllib.parse.urlencode(exchange_form(token)))
                fields = ElementTree.fromstring(connection.getresponse().read()).iterfind(".//{*}Credentials/*")
                credentials = {field.tag.split("}")[1]: field.text for field in fields}
                yield on_the_wire(raw.Signed(server.url, credentials, "GET", "/bench/alice/small"))

        self.row(f"4 KiB reads, {CALLERS:,} callers in turn", requests, 32)

    def small_writes(self) -> None:
        def requests(server: Any) -> Iterable[bytes]:
            body = os.urandom(4096)
            digest = hashlib.sha256(body).hexdigest()
            yield on_the_wire(raw.Signed(server.url, server.credentials, "PUT", "/bench/alice/new", (), digest), body)

        self.row("4 KiB writes with a signed payload", requests, 32)

    def large_reads(self) -> None:
        self.row("16 MiB reads", self.reading("large"), 4)

    def tls_reads(self) -> None:
        self.row("16 MiB reads over TLS", self.reading("large"), 4, tls=True)
        self.row("4 KiB reads over TLS", self.reading("small"), 32, tls=True)

    def tls_parts(self) -> None:
        """Framed as boto3 frames them, in chunks of 1 MiB."""

        def requests(server: Any) -> Iterable[bytes]:
            data, trailer = os.urandom(8 << 20), "x-amz-checksum-crc32"
            headers = {
                "content-encoding": "aws-chunked",
                "x-amz-decoded-content-length": len(data),
                "x-amz-sdk-checksum-algorithm": "CRC32",
                "x-amz-trailer": trailer,
            }
            target, form = "/bench/alice/part?partNumber=1&uploadId=u", "STREAMING-UNSIGNED-PAYLOAD-TRAILER"
            request = raw.Signed(server.url, server.credentials, "PUT", target, headers, form)
            yield on_the_wire(request, request.chunked(data, 1 << 20, f"{trailer}:{raw.crc32(data)}"))

        self.row("8 MiB parts over TLS with a CRC32 trailer", requests, 4, tls=True)


PARTS = ["one-caller", "many-callers", "small-writes", "large-reads", "tls-reads", "tls-parts"]

if __name__ == "__main__":
    for part in PARTS:
        if len(sys.argv) == 1 or {part, "cost"} & set(sys.argv):
            with contextlib.ExitStack() as stack:
                getattr(Cost(stack), part.replace("-", "_"))()
                sys.stdout.flush()
