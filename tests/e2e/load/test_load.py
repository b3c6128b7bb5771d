"""Every default limit reached at once fits the chart's memory, and the probes still answer.

nginx is the store: a real one would need more memory for these 2,048 transfers than the gateway does.
"""

import time

import pytest
import yaml

from bed.crowd import batch, head
from bed.nginx import Nginx
from bed.process import REPO, eventually
from bed.server import allow

pytest_plugins = ["bed.crowd"]

CONNECTIONS = 2048
VALUES = yaml.safe_load((REPO / "charts/bucketpass/values.yaml").read_text())
CAP = int(VALUES["resources"]["limits"]["memory"].removesuffix("Mi"))
ONE_A_MINUTE = "limit_req_zone $uri zone=one:1m rate=1r/m;"
FILES = """root files; sendfile on; client_max_body_size 0;
    location /b/late { limit_req zone=one burst=9999; dav_methods PUT; }
    location / { dav_methods PUT; if ($request_method = POST) { return 200 '<DeleteResult/>'; } }"""


@pytest.fixture
def capped(grant, tmp_path, scheme, authority):
    (tmp_path / "store/files/b").mkdir(parents=True)
    (tmp_path / "store/files/b/large").write_bytes(bytes(32 << 20))
    store = Nginx(tmp_path / "store", FILES, ONE_A_MINUTE, authority=authority if scheme == "https" else None)
    flags = [f"--store-ca={authority.ca}"] * (scheme == "https")
    server = grant(allow("s3:*", "b/l*"), flags=flags, store_url=store.url, prefix=["prlimit", f"--data={CAP << 20}"])
    yield server
    store.kill()


def load(server, name):
    """What each connection sends, and the answers that it may get before it has finished."""
    return {
        "slow downloads": lambda: (head(server, "GET", "/b/large", 0), {200, 503}),
        "stalled uploads": lambda: (head(server, "PUT", "/b/late", 32 << 20), None),
        "large deletes": lambda: (batch(server, 1000, 500), {200, 503}),
        "unfinished XML": lambda: (batch(server, 1000, 30)[:-1], None),
        "unfinished exchanges": lambda: (b"POST / HTTP/1.1\r\ncontent-length: 250000\r\n\r\n" + bytes(200_000), None),
    }[name]()


@pytest.mark.parametrize(
    ("name", "scheme"),
    [
        ("slow downloads", "http"),
        ("slow downloads", "https"),
        ("stalled uploads", "https"),
        ("large deletes", "http"),
        ("unfinished XML", "https"),
        ("unfinished exchanges", "http"),
    ],
)
@pytest.mark.slow
def test_every_connection_at_its_worst_fits_the_charts_memory(capped, crowds, name):
    data, answers = load(capped, name)
    capped.sts.close()
    form = b"POST /logout HTTP/1.1\r\ncontent-type: application/x-www-form-urlencoded\r\ncontent-length: 16000\r\n\r\n"
    for _ in range(CONNECTIONS):
        crowds["front"].join(capped.url, data)
    for _ in range(CONNECTIONS // 4):
        crowds["console"].join(capped.console, form + bytes(15_000))
    if name == "stalled uploads":
        crowds["front"].push()
        # An upload that goes on has no status yet.
        ended = [line["status"] for line in capped.audit() if line["operation"] == "PutObject" and line["status"]]
        assert sum(status != 503 for status in ended) <= 2
    if answers:
        statuses = crowds["front"].statuses()
        assert statuses[200] and set(statuses) <= answers
    time.sleep(1)
    assert capped.get("/healthz") == capped.get("/readyz") == "ok\n"
    print(f"peak memory with {name} at {capped.url[:5]}: {capped.memory():.0f} MiB")
    assert capped.memory() < CAP
    crowds["front"].leave()
    eventually(lambda: capped.send("HEAD", "/b/large").status == 200)


@pytest.mark.parametrize(("hard", "expected"), [(8192, {403}), (1024, {403, 503})])
def test_a_low_limit_on_files_is_raised_or_else_answered_with_503(grant, crowds, hard, expected):
    server = grant(allow("s3:GetObject", "b/*"), prefix=["prlimit", f"--nofile=1024:{hard}"])
    for _ in range(1100):
        crowds["front"].join(server.url, head(server, "GET", "/denied/key", 0))
    assert server.get("/healthz") == "ok\n"
    assert set(crowds["front"].statuses()) == expected
    assert ("open files" in server.output()) == (hard == 1024)


def test_deletes_that_are_never_read_hold_up_no_list_of_buckets(grant, crowds):
    server = grant(allow("s3:GetObject", "ready/*"))
    for data in [b""] * 260 + [batch(server, 1000, 500)] * 2:
        crowds["front"].join(server.url, data)
    eventually(lambda: len(server.audit()) > 2000)
    crowds["front"].join(
        server.url, head(server, "POST", "/b?delete", 800_017) + b"<Delete>%s</Delete>" % (b"<a/>" * 200_000)
    )
    assert crowds["front"].members[-1].recv(12) == b"HTTP/1.1 400"
    assert server.send("GET", "/").status == 200
