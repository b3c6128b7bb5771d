"""No request reaches another store than its route's, while Stores and Buckets are edited, broken and deleted."""

import collections
import itertools
import random
import threading

import pytest

from bed.buckets import bucket, store_at
from bed.recorder import Tap

pytest_plugins = ["bed.buckets"]
EDITS, WRITERS = 120, 3
KINDS = {"default": "seaweedfs", "one": "minio", "two": "garage"}


class Manifests:
    """A Store is at a tap, "invalid" or absent. A Bucket names a Store, is "invalid" or is absent."""

    def __init__(self, random, taps, names):
        self.random, self.taps, self.names = random, taps, names
        self.stores, self.buckets = {"a": "one", "b": "two"}, {}

    def edit(self):
        if self.random.random() < 0.35:
            self.stores[self.random.choice("ab")] = self.random.choice(["one", "two", "one", "two", "invalid", None])
        else:
            choices = ["a", "b", "a", "b", "default", "unknown", "invalid", None]
            self.buckets[self.random.choice(self.names)] = self.random.choice(choices)

    def resources(self):
        urls = {tap: self.taps[tap].url for tap in self.taps} | {"invalid": "nowhere"}
        stores = [store_at(name, urls[tap]) for name, tap in self.stores.items() if tap]
        specs = {name: {"stor": "a"} if to == "invalid" else {"store": to} for name, to in self.buckets.items() if to}
        return [*stores, *(bucket(name, **spec) for name, spec in specs.items())]

    def routes(self):
        """The tap that each bucket leads to, or None."""
        taps = {None: "default", "default": "default"} | {
            name: tap for name, tap in self.stores.items() if tap in self.taps
        }
        return {name: taps.get(self.buckets.get(name)) for name in self.names}


@pytest.mark.parametrize("seed", [1, pytest.param(2, marks=pytest.mark.slow)])
def test_a_request_reaches_the_store_of_its_route_or_none(stores, routed, request, seed):
    taps = {name: Tap(stores(kind).url) for name, kind in KINDS.items()}
    for tap in taps.values():
        request.addfinalizer(tap.stop)
    # Each bucket is at every store, so that a request at the wrong one would succeed.
    names = [stores("seaweedfs").bucket() for _ in range(3)]
    for name, kind in itertools.product(names, ("minio", "garage")):
        stores(kind).bucket(name)
    manifests = Manifests(random.Random(seed), taps, names)
    gateway = routed(*manifests.resources(), store_url=taps["default"].url)
    # A request may meet any revision from the last that was in force when it began to the last written when it ended.
    revisions, in_force, sent, stop = [manifests.routes()], [0], {}, threading.Event()

    def write(writer):
        choose = random.Random(seed * 100 + writer).choice
        for count in itertools.takewhile(lambda _: not stop.is_set(), itertools.count()):
            name, first = choose(names), in_force[0]
            status = gateway.send("PUT", f"/{name}/{writer}-{count}", b"x").status
            sent[f"/{name}/{writer}-{count}"] = status, {routes[name] for routes in revisions[first:]}

    writers = [threading.Thread(target=write, args=[writer]) for writer in range(WRITERS)]
    for writer in writers:
        writer.start()
    try:
        while len(revisions) <= EDITS:
            before = manifests.resources()
            manifests.edit()
            if manifests.resources() != before:
                revisions.append(manifests.routes())
                gateway.apply(*manifests.resources())
                in_force[0] = len(revisions) - 1
                stop.wait(0.05)
    finally:
        stop.set()
        for writer in writers:
            writer.join()

    reached = collections.defaultdict(list)
    for name, tap in taps.items():
        for _, target, *_ in tap.writes():
            reached[target].append(name)
    assert set(reached) <= set(sent)
    met = collections.Counter()
    for target, (status, routes) in sent.items():
        (store,) = reached[target] or [None]
        assert store in routes and status == (200 if store else 503), (target, status, store, routes)
        met[store] += len(routes) == 1
    print(len(sent), met)
    assert all(met[store] for store in [*taps, None])
