"""A limited caller gets its rate, however it sends. Each case is 30 seconds of work, and they run side by side."""

import concurrent.futures
import time
import urllib.request

import pytest

from bed import raw
from bed.buckets import bucket, key_secret, store_at
from bed.console import csrf_token, log_in
from bed.crowd import head
from bed.forms import post
from bed.process import eventually
from bed.server import allow, pair, policy, provider, role, static_key
from bed.store import on_each_store

pytest_plugins = ["bed.crowd", "bed.scripted"]

SECONDS, REQUESTS, BYTES = 30, 50, 400 << 10
LIMITS = {"requests": REQUESTS, "readBytes": BYTES, "writeBytes": BYTES}


class Case:
    """The work of one subject: `count` calls of `send`, over `connections` at a time."""

    def __init__(self, send, count, connections):
        self.send, self.count, self.connections = send, count, connections

    def share_of_limit(self):
        started = time.monotonic()
        with concurrent.futures.ThreadPoolExecutor(self.connections) as pool:
            assert set(pool.map(self.send, range(self.count))) <= {200, 204}
        return SECONDS / (time.monotonic() - started)


def measure(cases):
    with concurrent.futures.ThreadPoolExecutor(len(cases)) as pool:
        shares = dict(zip(cases, pool.map(Case.share_of_limit, cases.values()), strict=True))
    print(*(f"{name}: {share:.3f} of its limit" for name, share in shares.items()), sep="\n")
    assert all(0.9 < share < 1.1 for share in shares.values()), shares


@pytest.fixture
def limited(serve, scripted, store, stores):
    """A server with a limited role. `near` and `far` are buckets at two stores."""
    near, far = store.bucket(), stores("minio").bucket()
    resources = [
        provider(scripted, login={"clientId": "bucketpass"}),
        policy("all", allow()),
        role("batch", "all", rateLimits=LIMITS),
        *(key_secret(), store_at("second", stores("minio").url), bucket(far, store="second")),
    ]
    server = serve(resources)
    server.near, server.far = near, far
    server.session = lambda who: server.exchange(scripted.token(sub=who), "batch")
    for key, size in {"small": 10, "share": SECONDS * BYTES // 200, "whole": SECONDS * BYTES}.items():
        store.s3.put_object(Bucket=near, Key=key, Body=bytes(size))
    eventually(lambda: raw.send(server.url, server.session("first"), "HEAD", f"/{far}").status == 200)
    return server


def signed(server, who, method, key, body=b"", sessions=1, headers=()):
    credentials = [server.session(who) for _ in range(sessions)]
    return lambda n: raw.send(server.url, credentials[n % sessions], method, key.format(n), body, headers).status


def by_link(server, who, key):
    link = server.s3(server.session(who)).generate_presigned_url("get_object", {"Bucket": server.near, "Key": key})
    return lambda _: raw.fetch(link).status


def by_form(server, who, body):
    form = server.s3(server.session(who)).generate_presigned_post(server.near, who + "/${filename}")
    return lambda n: post(form, body, filename=str(n)).status


def by_console(server, issuer, who, body):
    browser = log_in(server, issuer, sub=who)
    headers = {"x-csrf-token": csrf_token(browser, f"{server.console}/keys"), "Origin": server.console}

    def send(number):
        address = f"{server.console}/upload/{server.near}/{who}/{number}"
        with browser.open(urllib.request.Request(address, body, headers, method="PUT")) as answer:
            return answer.status

    return send


@pytest.mark.slow
def test_requests(limited, scripted):
    small, count = f"/{limited.near}/small", SECONDS * REQUESTS
    measure(
        {
            "one connection": Case(signed(limited, "a", "GET", small), count, 1),
            "200 connections, 50 sessions": Case(signed(limited, "b", "GET", small, sessions=50), count, 200),
            "a link": Case(by_link(limited, "c", "small"), count, 20),
        }
    )
    measure(
        {
            "a form": Case(by_form(limited, "d", b"data"), count, 20),
            "the console": Case(by_console(limited, scripted, "e", b"data"), count, 20),
        }
    )


@pytest.mark.slow
def test_bytes(limited, scripted):
    near, far, whole, share = limited.near, limited.far, bytes(SECONDS * BYTES), bytes(SECONDS * BYTES // 200)
    copying = {"x-amz-copy-source": f"{near}/share"}
    measure(
        {
            "one read": Case(signed(limited, "a", "GET", f"/{near}/whole"), 1, 1),
            "200 reads, 50 sessions": Case(signed(limited, "b", "GET", f"/{near}/share", sessions=50), 200, 200),
            "one write": Case(signed(limited, "c", "PUT", f"/{near}/c", whole), 1, 1),
            "200 writes": Case(signed(limited, "d", "PUT", f"/{near}/d/{{}}", share), 200, 200),
            "links": Case(by_link(limited, "e", "share"), 200, 20),
            "forms": Case(by_form(limited, "f", share), 200, 20),
            "one form": Case(by_form(limited, "g", whole), 1, 1),
            "the console": Case(by_console(limited, scripted, "h", share), 200, 4),
            "copies": Case(signed(limited, "i", "PUT", f"/{far}/i/{{}}", headers=copying), 200, 20),
        }
    )


@pytest.mark.slow
@on_each_store
def test_no_store_cuts_a_body_that_takes_over_a_minute(serve, store):
    """The stores' own limits on an idle connection are from 10 to 65 seconds."""
    name, size, limits = store.bucket(), 12 << 20, {"readBytes": "16Ki", "writeBytes": "4Ki"}
    store.s3.put_object(Bucket=name, Key="large", Body=bytes(size))
    server = serve([policy("all", allow()), *static_key("job", "all", rateLimits=limits)])
    with concurrent.futures.ThreadPoolExecutor(60) as pool:
        reads = [pool.submit(raw.send, server.url, pair("job"), "GET", f"/{name}/large") for _ in range(10)]
        paths = [f"/{name}/{key}" for key in range(50)]
        writes = [pool.submit(raw.send, server.url, pair("job"), "PUT", path, bytes(256 << 10)) for path in paths]
        time.sleep(75)
        assert not any(each.done() for each in reads + writes)
        server.apply([policy("all", allow()), *static_key("job", "all")])
        assert {len(each.result().body) for each in reads} == {size}
        assert {each.result().status for each in writes} == {200}


def test_requests_that_wait_count_among_their_callers_connections(serve, store, crowds):
    keys = [*static_key("job", "all", rateLimits={"requests": 1}), *static_key("modest", "all")]
    name, server = store.bucket(), serve([policy("all", allow()), *keys], "--max-connections=64")
    server.credentials = pair("job")
    for _ in range(61):
        crowds["waiting"].join(server.url, head(server, "GET", f"/{name}", 0))
    eventually(lambda: any("this identity holds the most" in line.get("reason", "") for line in server.audit()))
    assert raw.send(server.url, pair("modest"), "GET", f"/{name}").status == 200
