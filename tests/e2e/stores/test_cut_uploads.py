"""Wherever an upload is cut, and however its bytes are grouped, the earlier object stays whole."""

import time

import pytest

from bed import raw
from bed.bodies import AROUND_BUFFERS, FORMS, upload
from bed.process import eventually
from bed.relay import Relay
from bed.server import allow
from bed.store import on_each_store

SIZES = [1, 70_000, *AROUND_BUFFERS]

over_each_scheme = pytest.mark.parametrize("scheme", ["http", pytest.param("https", marks=pytest.mark.slow)])


class Victims:
    """An object for each attempt, so that a late commit is seen too."""

    def __init__(self, store):
        self.store, self.bucket, self.keys = store, store.bucket(), []

    def path(self, *description):
        self.keys.append("-".join(map(str, description)))
        self.store.s3.put_object(Bucket=self.bucket, Key=self.keys[-1], Body=b"earlier")
        return f"/{self.bucket}/{self.keys[-1]}"

    def damaged(self):
        time.sleep(0.5)
        assert self.keys
        return [key for key in self.keys if self.store.read(self.bucket, key) != b"earlier"]


def used_connection(server, bucket, size=1 << 20):
    """It has just carried an upload, as has its thread's connection to the store, so their buffers have grown."""
    request = raw.Signed(server.url, server.credentials, "PUT", f"/{bucket}/warm", payload="UNSIGNED-PAYLOAD")
    connection = request.begin(size)
    connection.send(bytes(size))
    response = connection.getresponse()
    assert (response.read(), response.status) == (b"", 200)
    return connection


def cut(server, request, body, at, connection=None):
    lines = len(eventually(server.audit))
    connection = request.begin(len(body), connection)
    connection.send(body[:at])
    # Time for what was sent to reach the store.
    time.sleep(0.02)
    connection.close()
    eventually(lambda: any(line["status"] != 200 for line in server.audit()[lines:]), interval=0.01)


@on_each_store
@over_each_scheme
@pytest.mark.parametrize("flags", [[], ["--store-no-trailers"]])
def test_a_cut_upload_replaces_nothing(grant, store, flags):
    server, victims = grant(allow(), flags=[*flags, "--threads=1"]), Victims(store)
    for reused in (False, True):
        for form in FORMS:
            for place in ("start", "first-read", "middle", "end"):
                request, body = upload(server, victims.path(form, place, reused), form, bytes(1 << 20))
                at = {"start": 0, "first-read": 1000, "middle": len(body) // 2, "end": len(body) - 1}[place]
                cut(server, request, body, at, reused and used_connection(server, victims.bucket))
    assert victims.damaged() == []


@on_each_store
@over_each_scheme
def test_a_wrong_hash_replaces_nothing_at_any_size(grant, store):
    server, victims = grant(allow(), flags=["--threads=1"]), Victims(store)
    for reused in (False, True):
        for size in SIZES:
            for form in ["hash", "header", *FORMS[2:]]:
                path, data = victims.path(form, size, reused), b"d" * size
                if form == "header":
                    wrong = {"x-amz-checksum-crc32": "AAAAAQ=="}
                    request, body = raw.Signed(server.url, server.credentials, "PUT", path, wrong, FORMS[1]), data
                else:
                    request, body = upload(server, path, form, data)
                    last = body.rindex(b"d\r\n0") if form != "hash" else size - 1
                    body = body[:last] + b"e" + body[last + 1 :]
                warm = reused and used_connection(server, victims.bucket, 8 << 20 if size == 70_000 else 1 << 20)
                connection = request.begin(len(body), warm)
                connection.send(body)
                assert raw.answer(connection).status in (400, 403), path
    assert victims.damaged() == []


@on_each_store
def test_a_gateway_that_dies_during_an_upload_replaces_nothing(grant, store):
    server, victims = grant(allow(), flags=["--store-no-trailers"]), Victims(store)
    request, body = upload(server, victims.path("killed"), "UNSIGNED-PAYLOAD", bytes(1 << 20))
    connection = request.begin(len(body))
    connection.send(body[:500_000])
    time.sleep(0.3)
    server.kill()
    assert victims.damaged() == []


@on_each_store
def test_a_cut_upload_replaces_nothing_behind_a_relay_that_hides_the_reset(grant, store):
    with Relay(store) as balancer:
        server, victims = grant(allow(), store_url=balancer.url), Victims(store)
        for form in FORMS:
            for at in (0, 500_000):
                cut(server, *upload(server, victims.path(form, at), form, bytes(1 << 20)), at)
        assert victims.damaged() == []
