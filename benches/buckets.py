"""What 10,000 Buckets on ten Stores cost a request, and how soon an edit to one of them is in force."""

import contextlib
import functools
import json
import statistics
import time
from collections.abc import Callable
from typing import Any

from bed import raw
from bed.buckets import bucket, key_secret, store_at
from bed.process import BINARY, eventually
from bed.server import write_atomically
from compare import Bench
from instructions import in_folder as counted_in_folder
from instructions import signed

BUCKETS, STORES = 10_000, 10
# These stores have every bucket, and say so to the manager.
STORE = """location = / {{ return 200 '<ListAllMyBucketsResult/>'; }} location ~ ^/[^/]+$ {{ return 200; }}
    root {files}; sendfile on; dav_methods PUT; client_body_buffer_size 256k;"""


def stores(bench: Bench) -> list[Any]:
    urls = [bench.nginx("", STORE.format(files=bench.files)) for _ in range(STORES)]
    return [key_secret(), *(store_at(f"store-{number}", url, kind="minio") for number, url in enumerate(urls))]


def others() -> list[Any]:
    return [bucket(f"bucket-{number}", store=f"store-{number % STORES}") for number in range(1, BUCKETS)]


def wait_until_seen(server: Any) -> None:
    def seen() -> int:
        record = json.loads((server.state / "seen-buckets.json").read_text())
        return sum(map(len, record["buckets"]["seen"].values()))

    eventually(lambda: seen() == BUCKETS, timeout=1800, interval=1)


def instructions(bench: Bench) -> None:
    counts = []
    for more in ([], [*stores(bench), bucket("bench", store="store-0"), *others()]):
        counted = counted_in_folder(bench, BINARY, more, ["--bucket-check-interval=1d"])
        server = counted.server
        if more:
            wait_until_seen(server)
        credentials = server.exchange(bench.issuer.token(), "bench")
        requests = signed(server, credentials, "GET", "small"), signed(server, credentials, "PUT", "new", bytes(4096))
        counts.append([counted.median(each) for each in requests])
        server.kill()
    for title, one, many in zip(["a 4 KiB read", "a 4 KiB write"], *counts, strict=True):
        print(f"{title}: {many:,.0f} instructions, with one store {one:,.0f}, change {many / one - 1:+.1%}")


def time_edits(title: str, server: Any, write: Callable[[Any], object]) -> None:
    taken = []
    for store, status in [("absent", 503), ("store-0", 200)] * 5:
        time.sleep(0.3)
        started = time.monotonic()
        write(bucket("bench", store=store))
        while raw.send(server.url, server.credentials, "GET", "/bench/alice/small").status != status:
            assert time.monotonic() - started < 30
            time.sleep(0.002)
        taken.append((time.monotonic() - started) * 1000)
    edits = f"{statistics.median(taken):.0f} ms (slowest {max(taken):.0f})"
    print(f"an edit among {BUCKETS:,} Buckets {title}: {edits}; peak memory {server.memory():.0f} MiB")


def in_folder(bench: Bench) -> None:
    server = bench.server()
    write = functools.partial(
        lambda path, resource: write_atomically(path, [resource]), server.manifests / "bench.yaml"
    )
    write(bucket("bench", store="store-0"))
    for number, each in enumerate([*stores(bench), *others()]):
        (server.manifests / f"{number}.yaml").write_text(json.dumps(each))
    wait_until_seen(server)
    time_edits("in a folder", server, write)


def in_cluster(bench: Bench) -> None:
    site, server, apply = bench.installation()
    site.ready(*stores(bench))
    for each in [bucket("bench", store="store-0"), *others()]:
        apply(each)
    eventually(lambda: server.metric('reconciles_total{result="status-written"}') > BUCKETS, timeout=900, interval=1)
    time_edits("in a cluster", server, apply)


if __name__ == "__main__":
    for part in (instructions, in_folder, in_cluster):
        with contextlib.ExitStack() as stack:
            part(Bench(stack))
