"""Every kind of caller on three replicas, while their bucket moves, policies change, keys rotate and two restart."""

import collections
import contextlib
import json
import pathlib
import random
import re
import statistics
import sys
import tempfile
import threading
import time
from concurrent.futures import ThreadPoolExecutor

from bed import raw
from bed.buckets import bucket, key_secret, store_at
from bed.cluster import Cluster, Installation
from bed.process import eventually, install
from bed.server import pair
from bed.store import MinIO, SeaweedFS
from bed.trail import stored_text
from soak_callers import Callers, Round, shared

FEATURES = "delegation.enabled=true,workloadKeys.enabled=true,allowAnonymous=true,audit.bucket=trail"
WORKERS, SIXTHS, ALLOWED_GROWTH_MIB = 3, 6, 4
# For each worker. Memory follows the sessions of the last five minutes, so an uneven pace would look like growth.
ROUNDS_A_SECOND = 6


class Soak:
    def __init__(self, stack: contextlib.ExitStack) -> None:
        root = pathlib.Path(stack.enter_context(tempfile.TemporaryDirectory()))
        for name in ("store", "cluster"):
            (root / name).mkdir()
        install(MinIO.program)
        self.store, second = SeaweedFS(root / "store"), MinIO(root / "second")
        stack.callback(self.store.kill)
        stack.callback(second.kill)
        for key in ("shared", "public", "other/object"):
            self.store.s3.put_object(Bucket=self.store.bucket("soak"), Key=key, Body=b"x")
        cluster = stack.enter_context(Cluster(root / "cluster"))
        cluster.apply_crds()
        self.site = Installation(cluster, root, self.store.url, f"--set={FEATURES}")
        stack.callback(self.site.close)
        self.site.flags = [flag for flag in self.site.flags if not re.match("--(no-console-files|public-url)", flag)]
        self.steady, *self.restarting = self.site.start(3)
        self.site.ready(key_secret(), store_at("second", second.url), bucket("soak"))
        self.callers, self.is_moving = Callers(self.site, self.steady), False
        self.counts: collections.Counter[str] = collections.Counter()
        self.lock, self.done = threading.Lock(), threading.Event()
        self.turns = {replica: threading.Semaphore(WORKERS) for replica in self.site.replicas}

    def count(self, what: str) -> None:
        with self.lock:
            self.counts[what] += 1

    def traffic(self, callers: list[tuple[str, Round]]) -> None:
        rng, due = random.Random(callers[0][0]), time.monotonic()
        try:
            while not self.done.wait(due - time.monotonic()):
                due += 1 / ROUNDS_A_SECOND
                name, one_round = rng.choice(callers)
                # As behind a Service, a replica that is restarting gets no requests.
                shuffled = rng.sample(self.site.replicas, len(self.site.replicas))
                replica = next(each for each in shuffled if self.turns[each].acquire(blocking=False))
                try:
                    one_round(replica, rng)
                finally:
                    self.turns[replica].release()
                self.count(f"rounds of {name}")
        finally:
            self.done.set()

    def open_and_close(self) -> None:
        for is_open, status in [(True, 200), (False, 403)]:
            self.callers.phase += is_open
            self.site.apply(shared(is_open))
            for replica in self.site.replicas:
                eventually(lambda r=replica, s=status: raw.send(r.url, pair("tool"), "GET", "/soak/shared").status == s)
            self.callers.phase += not is_open
            self.count("policy edits")
            time.sleep(1.5)

    def restart(self) -> None:
        replica = self.restarting[self.counts["restarts"] % len(self.restarting)]
        for _ in range(WORKERS):
            self.turns[replica].acquire()
        replica.restart()
        self.turns[replica].release(WORKERS)
        self.count("restarts")

    def move(self, may_start: bool) -> None:
        """The bucket goes to the second store and back, by turns."""
        source, target = ("second", "default") if self.counts["moves"] % 2 else ("default", "second")
        status = self.site.resource("Bucket", "soak")["status"]
        if self.is_moving and status["store"] == target and status["move"]["phase"] == "Done":
            self.is_moving = False
            self.count("moves")
        elif may_start and not self.is_moving:
            self.site.apply(bucket("soak", store=source, move={"to": target, "cutover": True, "reuseTarget": True}))
            self.is_moving = True

    def disturb(self, seconds: int) -> list[float]:
        """Starts a move in each sixth of the time. Gives the steady replica's memory over time."""
        began, memory = time.monotonic(), list[float]()
        while (passed := time.monotonic() - began) < seconds and not self.done.is_set():
            self.open_and_close()
            self.move(may_start=self.counts["moves"] < passed * SIXTHS / seconds)
            memory.append(self.steady.memory("VmRSS"))
            if len(memory) % 8 == 0:
                self.site.cli("keyring", "rotate")
                self.count("rotations of the key ring")
            if len(memory) % 15 == 0:
                self.restart()
        return memory

    def check_trail(self) -> None:
        """The bucket must have each line that the replicas logged, once."""
        assert [replica.stop() for replica in self.site.replicas] == [0, 0, 0]
        logged = [
            line for each in self.site.replicas for line in (each.folder / "audit.jsonl").read_text().splitlines()
        ]
        assert sorted(stored_text(self.store, "trail").splitlines()) == sorted(logged), (
            "the trail differs from the logs"
        )
        self.counts["lines in the trail"] = len(logged)
        self.counts["requests slowed"] = sum('"slowedBy"' in line for line in logged)
        with_pairs = (json.loads(line) for line in logged if '"workloadKey"' in line)
        self.counts["pairs of the WorkloadKey"] = len({line["accessKeyId"] for line in with_pairs})


def main() -> None:
    with contextlib.ExitStack() as stack, ThreadPoolExecutor(WORKERS) as pool:
        soak = Soak(stack)
        callers = list(soak.callers.all().items())
        workers = [pool.submit(soak.traffic, callers[first::WORKERS]) for first in range(WORKERS)]
        try:
            memory = soak.disturb(int(sys.argv[1]))
        finally:
            soak.done.set()
        for worker in workers:
            worker.result()
        soak.check_trail()
    size = max(len(memory) // SIXTHS, 1)
    medians = [statistics.median(memory[at : at + size] or memory) for at in range(0, SIXTHS * size, size)]
    print(", ".join(f"{count:,} {what}" for what, count in sorted(soak.counts.items())))
    print("MiB in each sixth:", ", ".join(f"{each:.1f}" for each in medians))
    assert min(soak.counts[what] for what in ("moves", "requests slowed", "pairs of the WorkloadKey")) >= 2
    assert medians[-1] - medians[SIXTHS // 2] < ALLOWED_GROWTH_MIB
    print("no failed request, wrong allow, damaged object or lost line, and level memory")


if __name__ == "__main__":
    main()
