"""How long the overview takes in Chromium, over a week of ten million lines from two replicas."""

import concurrent.futures
import contextlib
import datetime
import gzip
import json
import shutil
import statistics
import time
from typing import Any

from playwright.sync_api import sync_playwright

from bed.browser import FLAGS
from bed.process import install
from bed.scripted import Scripted
from bed.server import Standalone, provider, role
from bed.store import SeaweedFS
from compare import Bench
from trail import real_line

MINUTES, REPLICAS, LINES_IN_A_FILE, VISITS = 167 * 60, 2, 500, 5


def store_week(store: Any, bucket: str, line: dict[str, Any]) -> None:
    """Each replica has a file for each minute. The lines name 100 roles and 200 buckets."""
    changed = {"time": "%s", "role": "role-%d", "resource": "arn:aws:s3:::bucket-%d/%d"}
    pattern = json.dumps(changed | {name: line[name] for name in line if name not in {*changed, "seq"}}) + "\n"
    now = datetime.datetime.now(datetime.UTC)

    def store_file(number: int) -> None:
        then = now - datetime.timedelta(minutes=number // REPLICAS)
        counts, stamp = range(number * LINES_IN_A_FILE, (number + 1) * LINES_IN_A_FILE), then.isoformat()
        text = "".join(pattern % (stamp, count % 100, count % 200, count) for count in counts)
        target = f"/{bucket}/date%3D{then.date()}/v1-{then:%H%M%S}-replica-{number:06}.jsonl.gz"
        assert store.send("PUT", target, gzip.compress(text.encode(), 1)).status == 200

    with concurrent.futures.ThreadPoolExecutor(4) as pool:
        list(pool.map(store_file, range(MINUTES * REPLICAS)))


def main(bench: Bench) -> None:
    install("chromium")
    store, issuer = SeaweedFS(bench.folder()), Scripted()
    bench.stack.callback(store.kill)
    bucket, folder = store.bucket(), bench.folder()
    store_week(store, bucket, real_line(bench))
    resources = [
        provider(issuer, "keycloak", login={"clientId": "bucketpass"}),
        role("audit", provider="keycloak", auditor=True),
    ]
    server = Standalone(folder, store.url, resources, f"--audit-bucket={bucket}", "--no-console-files")
    bench.stack.callback(server.kill)
    playwright = bench.stack.enter_context(sync_playwright())
    page = playwright.chromium.launch(executable_path=shutil.which("chromium"), args=FLAGS).new_page()
    issuer.log_in(server, page)

    def visit() -> tuple[float, bool]:
        """Gives the seconds until the page has loaded, and whether it has every line."""
        started = time.monotonic()
        page.goto(f"{server.console}/overview?period=week")
        seconds, totals = time.monotonic() - started, page.locator("#totals data").all()
        return seconds, bool(totals) and totals[0].get_attribute("value") == str(MINUTES * REPLICAS * LINES_IN_A_FILE)

    started, visits = time.monotonic(), [visit()]
    while not visits[-1][1]:
        time.sleep(5)
        visits.append(visit())
    longest, counting = max(visits)[0], time.monotonic() - started
    print(f"with no summaries: {longest:.2f} s at most, and whole figures after {counting:.0f} s", flush=True)
    time.sleep(10)
    for title, prepare in [("with summaries", lambda: time.sleep(3)), ("just after a restart", server.restart)]:
        visits = []
        for _ in range(VISITS):
            prepare()
            visits.append(visit())
        times, wholes = zip(*visits, strict=True)
        print(
            f"{title}: {statistics.median(times):.2f} s, {max(times):.2f} s at most; whole: {sum(wholes)} of {VISITS}"
        )
    print(f"peak memory {server.memory():.0f} MiB")


if __name__ == "__main__":
    with contextlib.ExitStack() as stack:
        main(Bench(stack))
