"""A blocked log, a frozen store and a shutdown in mid-request are each reported, and lose no audit line."""

import contextlib
import http.client
import os
import signal
import threading

import pytest

from bed import raw
from bed.process import eventually
from bed.recorder import HEALTH_CHECKS
from bed.server import allow, deny, pair, policy, static_key
from bed.store import MinIO


def lines(server, **wanted):
    return [line for line in server.audit() if wanted.items() <= line.items()]


def test_a_key_that_a_batch_refuses_has_a_line(grant, store):
    server, bucket = grant(allow()), store.bucket()
    server.client.delete_objects(Bucket=bucket, Delete={"Objects": [{"Key": "a/../b"}, {"Key": "c"}]})
    (line,) = eventually(lambda: lines(server, resource=f"arn:aws:s3:::{bucket}/a/../b"), timeout=5)
    assert line["decision"] == "refused" and ". or .. segment" in line["reason"]
    assert eventually(lambda: lines(server, resource=f"arn:aws:s3:::{bucket}/c", decision="allow"))


def test_a_download_that_the_store_cuts_has_a_line(grant, recorder):
    recorder.answer = lambda _, target, *__: (200, {"content-length": 9 if "cut" in target else 4}, b"half")
    server = grant(allow(), store_url=recorder.url)
    assert server.send("GET", "/b/whole").body == b"half"
    with pytest.raises(http.client.HTTPException):
        server.send("GET", "/b/cut")
    (line,) = eventually(lambda: lines(server, event="transfer"), timeout=5)
    (decided,) = lines(server, event="decision", requestId=line["requestId"])
    assert (line["status"], line["resource"], line["subject"]) == (502, "arn:aws:s3:::b/cut", decided["subject"])


def test_a_batch_that_outlasts_the_shutdown_is_logged(grant, recorder):
    released = threading.Event()
    recorder.answer = lambda method, *_: (200, {}, b"" if method != "POST" or released.wait(30) else b"late")
    server = grant(allow(), flags=["--shutdown-timeout=1s"], store_url=recorder.url)
    body = b"<Delete>%s</Delete>" % b"".join(b"<Object><Key>%d</Key></Object>" % number for number in range(1000))
    connection = raw.Signed(server.url, server.credentials, "POST", "/b?delete", payload="UNSIGNED-PAYLOAD").begin(
        len(body)
    )
    connection.send(body)
    eventually(recorder.writes)
    assert server.stop() == 0
    released.set()
    assert len(lines(server, event="decision", operation="DeleteObjects", decision="allow", status=None)) == 1000
    (ending,) = lines(server, event="transfer", operation="DeleteObjects", status=503)
    assert "shut down" in ending["reason"]


@pytest.fixture
def full_pipe(tmp_path):
    """A named pipe that is full and that nobody reads."""
    os.mkfifo(path := tmp_path / "pipe")
    descriptor = os.open(path, os.O_RDWR | os.O_NONBLOCK)
    with contextlib.suppress(BlockingIOError):
        while True:
            os.write(descriptor, bytes(4096))
    yield path
    os.close(descriptor)


def test_a_blocked_audit_log_shows_in_readiness_and_a_metric_and_holds_up_no_exit(grant, recorder, full_pipe):
    server = grant(deny(), flags=["--shutdown-timeout=1s"], store_url=recorder.url, audit_log=full_pipe)
    keys = b"".join(b"<Object><Key>%04d%s</Key></Object>" % (number, b"k" * 1000) for number in range(1000))
    assert server.metric("audit_blocked") == 0
    eventually(lambda: server.send("POST", "/b?delete", b"<Delete>%s</Delete>" % keys).status == 503, 60, interval=0)
    assert "audit log cannot be written" in server.readiness() and server.metric("audit_blocked") == 1
    server.popen.terminate()
    assert server.popen.wait(timeout=20) == 0 and "last lines are lost" in server.output()


def test_a_blocked_error_log_holds_up_no_revocation(serve, recorder, full_pipe):
    blocked = ["sh", "-c", f'exec "$@" 2>{full_pipe}', "sh"]
    server = serve(
        [policy("all", allow()), *static_key("app", "all")], store_url=recorder.url, prefix=blocked, wait=False
    )
    eventually(lambda: server.readiness() == "ok\n", timeout=10)
    assert raw.send(server.url, pair("app"), "GET", "/b/k").status == 200
    server.apply("kind: [")
    server.apply([policy("all", allow())])
    assert raw.send(server.url, pair("app"), "GET", "/b/k").code == "InvalidAccessKeyId"
    assert server.stop() == 0


@pytest.mark.slow
def test_a_frozen_store_gives_503_to_new_and_waiting_requests_and_serves_again(grant, tmp_path, request):
    store = MinIO(tmp_path / "minio")
    request.addfinalizer(store.kill)
    server, (process,) = grant(allow(), store_url=store.url), store.processes
    assert server.send("GET", "/ready/probe").status == 200
    process.popen.send_signal(signal.SIGSTOP)
    waiting = raw.Signed(server.url, server.credentials, "GET", "/ready/probe").begin(0)
    eventually(lambda: raw.fetch(f"{server.admin}/storez").status == 503, timeout=60)
    for connection in (raw.Signed(server.url, server.credentials, "GET", "/ready/probe").begin(0), waiting):
        connection.sock.settimeout(20)
        response = raw.answer(connection)
        assert response.status == 503 and b"stopped answering" in response.body
    process.popen.send_signal(signal.SIGCONT)
    eventually(lambda: server.send("GET", "/ready/probe").status == 200)
    assert not lines(server, status=499)


@pytest.mark.slow
def test_a_store_that_is_only_slow_to_list_its_buckets_is_still_used(grant, recorder):
    released = threading.Event()

    def answer(_, target, headers, __):
        if target in HEALTH_CHECKS and "authorization" in headers:
            released.wait(60)
        return 200, {}, b""

    recorder.answer = answer
    server = grant(allow(), store_url=recorder.url)
    eventually(lambda: b"no answer" in raw.fetch(f"{server.admin}/storez").body)
    assert server.send("GET", "/b/k").status == 200
    released.set()
