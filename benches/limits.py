"""What a limited caller costs the others, and what many of them cost in memory."""

import re
import socket
import statistics
import subprocess
import time
import urllib.parse
from http.client import HTTPResponse
from typing import Any
from xml.etree import ElementTree

from bed import raw
from bed.server import Standalone, provider, role
from compare import Bench, exchange_form, run_parts
from cost import on_the_wire

ROUNDS, SECONDS, CALLERS = 9, 3, 100_000
LIMITS = {"requests": 200, "readBytes": "50Mi"}


def limited_server(bench: Bench, limits: dict[str, Any]) -> Any:
    resources = [provider(bench.issuer), role("free", "main"), role("bench", "main", rateLimits=limits), bench.main]
    server = Standalone(bench.folder(), bench.store, resources)
    bench.stack.callback(server.kill)
    return server


def latency(server: Any, credentials: Any) -> float:
    """Gives the median, in microseconds, of small reads that come one in each millisecond."""
    request, times = on_the_wire(raw.Signed(server.url, credentials, "GET", "/bench/alice/small")), []
    with socket.create_connection(("127.0.0.1", server.port)) as connection:
        for _ in range(SECONDS * 1000):
            started = time.perf_counter()
            connection.sendall(request)
            response = HTTPResponse(connection)
            response.begin()
            assert len(response.read()) == 4096
            times.append(time.perf_counter() - started)
            time.sleep(0.001)
    return statistics.median(times) * 1e6


def neighbours(bench: Bench) -> None:
    """The greedy caller keeps ten seconds' worth of its limit waiting, or as much as there are connections for."""
    server = limited_server(bench, LIMITS)
    modest, greedy = (server.exchange(bench.issuer.token(), name) for name in ("free", "bench"))
    for name, connections in [("small", 1800), ("large", 32)]:
        request = raw.Signed(server.url, greedy, "GET", f"/bench/alice/{name}")
        headers = [f"-H{header}: {value}" for header, value in request.headers.items() if header != "host"]
        command = ["wrk", "-t1", f"-c{connections}", "-d12s", "--timeout=20s", *headers, server.url + request.target]
        rounds = []
        for _ in range(ROUNDS):
            alone = latency(server, modest)
            with subprocess.Popen(command, stdout=subprocess.DEVNULL) as flood:
                # By then the first requests have been told to slow down.
                time.sleep(4)
                rounds.append((alone, latency(server, modest)))
                flood.terminate()
            time.sleep(0.5)
        alone, beside = (statistics.median(column) for column in zip(*rounds, strict=True))
        print(f"a read takes {alone:.0f} µs alone, and {beside:.0f} µs ({beside / alone - 1:+.0%}) beside {name} reads")
    slowed = re.findall(r'role_slowed_requests_total\{role="(\w+)",limit="(\w+)"', server.get("/metrics"))
    assert sorted(slowed) == [("bench", "readBytes"), ("bench", "requests")], slowed


def callers(bench: Bench) -> None:
    """Each has a subject of its own, and sends one request."""
    server, marks = limited_server(bench, LIMITS), []
    connection = raw.connect(server.url)
    for number in range(1, CALLERS + 1):
        connection.request("POST", "/", urllib.parse.urlencode(exchange_form(bench.issuer.token(sub=f"user-{number}"))))
        fields = ElementTree.fromstring(connection.getresponse().read()).iterfind(".//{*}Credentials/*")
        credentials = {field.tag.split("}")[1]: field.text for field in fields}
        answer = raw.Signed(server.url, credentials, "GET", "/bench/alice/small").begin(0, connection).getresponse()
        assert answer.read() and answer.status == 403
        if number % (CALLERS // 5) == 0:
            marks.append(f"{server.memory('VmRSS'):.0f}")
            (server.folder / "audit.jsonl").write_text("")
    print(f"memory after each fifth of {CALLERS:,} callers: {', '.join(marks)} MiB")


if __name__ == "__main__":
    run_parts(neighbours, callers)
