"""The instructions that the server runs for one request, counted by callgrind.

With BUCKETPASS_PEER set to another build of bucketpass, it counts both.
"""

import contextlib
import hashlib
import os
import pathlib
import socket
import statistics
import urllib.parse
from collections.abc import Callable, Iterable
from http.client import HTTPResponse
from typing import Any

from bed import raw
from bed.process import BINARY, clean_env, eventually, run
from bed.server import Standalone, provider, role
from compare import Bench, exchange_form
from cost import on_the_wire

# The median of the rounds leaves out the first, which fills the caches, and any in which a periodic task ran.
ROUNDS, REQUESTS = 15, 100
# Under `any`, ten uploads in each second ask the store whether their bucket exists, so a count would follow the clock.
FLAGS = ["--store-kind=minio", "--threads=1"]


class Counted:
    """A server under callgrind."""

    def __init__(self, bench: Bench, start: Callable[[pathlib.Path, list[str]], Any], host: str = "") -> None:
        """`start` takes a folder and the words to put before the command."""
        self.folder, self.dumps, self.host = bench.folder(), 0, host
        self.pipes = f"--vgdb-prefix={self.folder}/vgdb"
        callgrind = ["valgrind", "--tool=callgrind", f"--callgrind-out-file={self.folder}/counts", self.pipes]
        self.server = start(self.folder, callgrind)
        bench.stack.callback(self.server.kill)
        eventually(self.server.wait, timeout=600)

    def command(self, name: str) -> None:
        """Runs one of callgrind's monitor commands, and waits for it."""
        # The names of the pipes end in the server's `HOSTNAME`, which vgdb takes from its own environment.
        env = clean_env() | {"HOSTNAME": self.host} if self.host else None
        run("vgdb", self.pipes, f"--pid={self.server.popen.pid}", name, env=env, timeout=120)

    def count(self, connection: socket.socket, requests: list[bytes]) -> float:
        self.command("zero")
        for request in requests:
            connection.sendall(request)
            response = HTTPResponse(connection)
            response.begin()
            body = response.read()
            assert response.status < 300, body
        self.command("dump")
        self.dumps += 1
        return total(self.folder / f"counts.{self.dumps}") / len(requests)

    def median(self, requests: list[bytes]) -> float:
        with socket.create_connection(("127.0.0.1", self.server.port), timeout=120) as connection:
            rounds = [requests[start : start + REQUESTS] for start in range(0, len(requests), REQUESTS)]
            return statistics.median(self.count(connection, each) for each in rounds)


def in_folder(bench: Bench, binary: str, more: Iterable[Any] = (), flags: Iterable[str] = ()) -> Counted:
    resources = [provider(bench.issuer), role("bench", "main"), bench.main, *more]

    def start(folder: pathlib.Path, prefix: list[str]) -> Any:
        return Standalone(folder, bench.store, resources, *FLAGS, *flags, binary=binary, prefix=prefix, wait=False)

    return Counted(bench, start)


def total(dump: pathlib.Path) -> int:
    (line,) = (line for line in dump.read_text().splitlines() if line.startswith("totals:"))
    return int(line.split()[1])


def signed(server: Any, credentials: Any, method: str, name: str, body: bytes = b"") -> list[bytes]:
    request = raw.Signed(server.url, credentials, method, f"/bench/alice/{name}", (), hashlib.sha256(body).hexdigest())
    return [on_the_wire(request, body)] * ROUNDS * REQUESTS


def exchanges(tokens: list[str]) -> Iterable[bytes]:
    for token in tokens:
        form = urllib.parse.urlencode(exchange_form(token))
        head = "POST / HTTP/1.1\r\nhost: 127.0.0.1\r\ncontent-type: application/x-www-form-urlencoded"
        yield f"{head}\r\ncontent-length: {len(form)}\r\n\r\n{form}".encode()


def measure(bench: Bench, binary: str, tokens: list[str]) -> dict[str, float]:
    counted = in_folder(bench, binary)
    server = counted.server
    credentials = server.exchange(bench.issuer.token(), "bench")
    counts = {
        "a 4 KiB read": counted.median(signed(server, credentials, "GET", "small")),
        "a 4 KiB write with a signed payload": counted.median(signed(server, credentials, "PUT", "new", bytes(4096))),
        "an exchange": counted.median(list(exchanges(tokens))),
    }
    server.kill()
    return counts


def main(bench: Bench) -> None:
    users = (f"user-{number:04}" for number in range(ROUNDS * REQUESTS))
    tokens = [bench.issuer.token(sub=user, email=f"{user}@example.com", groups=["dev"]) for user in users]
    ours, peer = measure(bench, BINARY, tokens), os.environ.get("BUCKETPASS_PEER")
    theirs = measure(bench, peer, tokens) if peer else {}
    for title, count in ours.items():
        beside = f", the peer {theirs[title]:,.0f}, change {count / theirs[title] - 1:+.1%}" if peer else ""
        print(f"{title}: {count:,.0f} instructions{beside}")


if __name__ == "__main__":
    with contextlib.ExitStack() as stack:
        main(Bench(stack))
