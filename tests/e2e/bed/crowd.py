"""Many connections at once. A pytest plugin: PYTEST_DONT_REWRITE."""

import collections
import contextlib
import resource
import socket
import ssl

import pytest

from . import raw


class Crowd:
    """Connections that send what they can, and read only when asked to."""

    def __init__(self):
        self.members = []

    def join(self, url, data):
        sock = socket.socket()
        sock.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        sock.settimeout(60)
        sock.connect(("127.0.0.1", int(url.rsplit(":", 1)[1])))
        sock = raw.TRUST.wrap_socket(sock, server_hostname="127.0.0.1") if url.startswith("https") else sock
        self.members.append(sock)
        # A refusal may come before the end.
        with contextlib.suppress(ConnectionError, ssl.SSLError):
            sock.sendall(data)

    def push(self):
        """Sends until the store, which does not read, has let every buffer fill."""
        block = bytes(16 << 10)
        for _ in range(3):
            for sock in self.members:
                sock.setblocking(False)
                sock.setsockopt(socket.SOL_SOCKET, socket.SO_SNDBUF, 32 << 10)
                with contextlib.suppress(OSError):
                    for _ in range(20):
                        sock.send(block)

    def statuses(self):
        return collections.Counter(int(sock.recv(12)[9:]) for sock in self.members)

    def leave(self):
        while self.members:
            self.members.pop().close()


@pytest.fixture
def crowds():
    _, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
    resource.setrlimit(resource.RLIMIT_NOFILE, (hard, hard))
    crowds = collections.defaultdict(Crowd)
    yield crowds
    for crowd in crowds.values():
        crowd.leave()


def head(server, method, target, length):
    request = raw.Signed(server.url, server.credentials, method, target, payload="UNSIGNED-PAYLOAD")
    lines = [f"{name}: {value}" for name, value in (request.headers | {"content-length": length}).items()]
    return "\r\n".join([f"{method} {target} HTTP/1.1", *lines, "", ""]).encode()


def batch(server, count, key_bytes):
    """One key is allowed, and each of the others comes back in the result."""
    keys = [b"large", *(b"%0*d" % (key_bytes, number) for number in range(count - 1))]
    body = b"<Delete>%s</Delete>" % b"".join(b"<Object><Key>%s</Key></Object>" % key for key in keys)
    return head(server, "POST", "/b?delete", len(body)) + body
