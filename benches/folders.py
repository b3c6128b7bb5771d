"""The time to open a folder in the console, with one page of objects and with 20,000, on each store."""

import contextlib
import pathlib
import statistics
import tempfile
import time
from concurrent.futures import ThreadPoolExecutor
from typing import Any

from bed.console import log_in
from bed.issuer import Authority
from bed.scripted import Scripted
from bed.server import Standalone, allow, policy, provider, role
from bed.store import STORES

COUNTS, ROUNDS = (100, 20_000), 21


def measure(stack: contextlib.ExitStack, store_class: Any) -> None:
    root, issuer = pathlib.Path(stack.enter_context(tempfile.TemporaryDirectory())), Scripted()
    store = store_class(root, authority=Authority(root / "tls"))
    stack.callback(store.kill)
    bucket = store.bucket()
    with ThreadPoolExecutor(4) as pool:
        paths = (f"/{bucket}/{count}/{number:05}" for count in COUNTS for number in range(count))
        assert set(pool.map(lambda path: store.send("PUT", path).status, paths)) == {200}
    resources = [provider(issuer, login={"clientId": "bucketpass"}), role("staff", "all"), policy("all", allow())]
    server = Standalone(root / "server", store.url, resources)
    stack.callback(server.kill)
    browser = log_in(server, issuer)

    def milliseconds(count: int) -> float:
        began = time.monotonic()
        assert browser.open(f"{server.console}/files/{bucket}/{count}/").read().count(b'class="entry"') == 100
        return (time.monotonic() - began) * 1000

    rounds = [[milliseconds(count) for count in COUNTS] for _ in range(ROUNDS)]
    small, large = (statistics.median(column) for column in zip(*rounds, strict=True))
    print(f"a folder on {store.kind}: {small:.0f} ms with 100 objects, {large:.0f} ms with 20,000", flush=True)


if __name__ == "__main__":
    for each in STORES.values():
        with contextlib.ExitStack() as exits:
            measure(exits, each)
