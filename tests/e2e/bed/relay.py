"""A TCP relay in front of a store, which can hold or fail chosen requests, and damage answers."""

import contextlib
import re
import socket
import threading
import time


class Hold:
    """Keeps each request that matches `pattern` from the store, until it is released."""

    def __init__(self, pattern):
        self.pattern, self.reached, self.released = re.compile(pattern.encode()), threading.Event(), threading.Event()

    def wait(self):
        assert self.reached.wait(120), f"no request matched {self.pattern}"

    def meet(self, client):
        """Gives whether the request goes on to the store."""
        self.reached.set()
        return self.released.wait()

    def release(self):
        self.released.set()


class Failure(Hold):
    """Answers such requests in the store's place. They must have no body."""

    answer = b"503 Service Unavailable\r\nContent-Length: 0\r\n\r\n"

    def meet(self, client):
        if not self.released.is_set():
            client.sendall(b"HTTP/1.1 " + self.answer)
            self.reached.set()
        return self.released.is_set()


class NoRoute(Failure):
    """Some proxies answer so for a store that is down."""

    answer = b"404 Not Found\r\nContent-Length: 0\r\n\r\n"


class NoRoutePage(Failure):
    answer = b"404 Not Found\r\nContent-Length: 22\r\n\r\n<html>Not Found</html>"


class Relay:
    """Like many a load balancer, it closes politely however its client left."""

    def __init__(self, store):
        self.address, self.holds = ("127.0.0.1", store.url.rsplit(":")[-1]), []
        # Each key in an answer is replaced with its value, which must be as long.
        self.damage = {}
        self.listener = socket.create_server(("127.0.0.1", 0))
        self.url = f"http://127.0.0.1:{self.listener.getsockname()[1]}"
        threading.Thread(target=self.accept, daemon=True).start()

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.listener.close()
        for hold in self.holds:
            hold.release()

    def hold(self, pattern, kind=Hold):
        self.holds.append(kind(pattern))
        return self.holds[-1]

    def accept(self):
        with contextlib.suppress(OSError):
            while True:
                threading.Thread(target=self.connect, args=[self.listener.accept()[0]], daemon=True).start()

    def connect(self, client):
        with contextlib.suppress(OSError), client, socket.create_connection(self.address) as store:
            answers = threading.Thread(target=pump, args=[store, client, [], self.damage], daemon=True)
            answers.start()
            pump(client, store, self.holds, {})
            answers.join()


def pump(source, target, holds, damage):
    with contextlib.suppress(OSError):
        while data := source.recv(1 << 16):
            matching = [each for each in holds if each.pattern.match(data)]
            if not all(hold.meet(source) for hold in matching):
                continue
            for good, bad in damage.items():
                data = data.replace(good, bad)
            target.sendall(data)
            # The store gets the time to carry a late request out, before it hears that its client has left.
            time.sleep(0.3 if matching else 0)
    with contextlib.suppress(OSError):
        target.shutdown(socket.SHUT_WR)
