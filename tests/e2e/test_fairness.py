"""Near a limit, the identity that holds the most is refused, and others are served."""

import contextlib
import time
import types

import pytest

from bed import raw
from bed.crowd import batch, head
from bed.nginx import Nginx
from bed.process import eventually
from bed.server import allow

pytest_plugins = ["bed.crowd"]

LIMIT = 64
FILES = "root files; sendfile on; if ($request_method = POST) { return 200 '<DeleteResult/>'; }"


@pytest.fixture
def server(grant, tmp_path, request):
    (tmp_path / "store/files/b").mkdir(parents=True)
    (tmp_path / "store/files/b/large").write_bytes(bytes(32 << 20))
    (tmp_path / "store/files/b/little").write_bytes(b"little")
    store = Nginx(tmp_path / "store", FILES)
    request.addfinalizer(store.kill)
    return grant(
        allow("s3:*", "b/l*"), flags=[f"--max-connections={getattr(request, 'param', LIMIT)}"], store_url=store.url
    )


@pytest.fixture
def caller(server, issuer):
    """Gives a new session of that subject."""

    def log_in(subject):
        credentials = server.exchange(issuer.token(sub=subject), "user")
        server.sts.close()
        return types.SimpleNamespace(url=server.url, credentials=credentials)

    return log_in


def read_little(who):
    return raw.send(who.url, who.credentials, "GET", "/b/little")


def download_slowly(who, crowd):
    """Begins downloads until one is refused, and gives their number."""
    for count in range(2 * LIMIT):
        crowd.join(who.url, head(who, "GET", "/b/large", 0))
        if crowd.members[-1].recv(12) != b"HTTP/1.1 200":
            crowd.members.pop().close()
            return count
    raise AssertionError("nothing was refused")


def test_slow_downloads_leave_room_for_others(server, caller, crowds):
    assert download_slowly(caller("greedy"), crowds["greedy"]) == LIMIT - 4
    refused = read_little(caller("greedy"))
    assert (refused.status, refused.code) == (503, "SlowDown") and b"this identity holds the most" in refused.body
    assert read_little(caller("modest")).body == b"little"
    assert server.metric("evictions_total") == 0
    crowds["greedy"].leave()
    eventually(lambda: read_little(caller("greedy")).status == 200)


def test_several_greedy_identities_share_evenly(server, caller, crowds):
    counts = [download_slowly(caller(name), crowds[name]) for name in ("first", "second", "third")]
    assert counts[0] == LIMIT - 4 and abs(counts[1] - LIMIT / 2) <= 2 and abs(counts[2] - LIMIT / 3) <= 2
    assert read_little(caller("modest")).body == b"little"
    assert server.metric("evictions_total") >= counts[1] + counts[2] - 2


@pytest.mark.parametrize("opening", [b"", b"GET / HTTP/1.1\r\n", b"POST / HTTP/1.1\r\ncontent-length: 9\r\n\r\nAction"])
def test_strangers_make_way_and_cost_nobody_a_download(server, caller, crowds, opening):
    reader = caller("reader")
    download = raw.Signed(server.url, reader.credentials, "GET", "/b/large").begin(0).getresponse()
    for _ in range(3):
        for _ in range(LIMIT):
            crowds["strangers"].join(server.url, opening)
        # Each has half a second to prove who it is.
        time.sleep(0.6)
        assert read_little(caller("newcomer")).body == b"little"
    assert len(download.read()) == 32 << 20


def send_unfinished_deletes(who, crowd):
    for _ in range(40):
        crowd.join(who.url, batch(who, 1000, 1000)[:-1])


def leave_deletes_unread(who, crowd):
    """Until one has to wait for memory."""
    with contextlib.suppress(TimeoutError):
        for _ in range(200):
            crowd.join(who.url, batch(who, 1000, 1000))
            crowd.members[-1].settimeout(5)
            assert crowd.members[-1].recv(12) == b"HTTP/1.1 200"
        raise AssertionError("none had to wait")


@pytest.mark.parametrize("server", [1024], indirect=True)
@pytest.mark.parametrize("hold", [send_unfinished_deletes, pytest.param(leave_deletes_unread, marks=pytest.mark.slow)])
def test_large_deletes_leave_room_for_others(server, caller, crowds, hold):
    # In a crowd the buffers are small, so the kernel takes no whole answer off the server's hands.
    for _ in range(260):
        crowds["idle"].join(server.url, b"")
    for name in ("first", "second"):
        hold(caller(name), crowds[name])
    # Whoever has held memory for less than two seconds keeps it.
    time.sleep(2.5)
    modest = caller("modest")
    crowds["modest"].join(server.url, batch(modest, 1000, 1000))
    assert crowds["modest"].statuses() == {200: 1} and server.metric("evictions_total")
