"""A move from MinIO to SeaweedFS on a real API server: its rate beside rclone's, its memory, and its pause."""

import concurrent.futures
import contextlib
import os
import pathlib
import statistics
import sys
import tempfile
import threading
import time
from typing import Any

from bed.buckets import bucket, new_name, store_at
from bed.cluster import Cluster, Installation
from bed.issuer import Issuer
from bed.moves import MIB, Mover, upload_in_parts
from bed.process import clean_env, run
from bed.store import ROOT, MinIO, SeaweedFS
from compare import report

OBJECTS, PARALLEL = 20_000, 16
WRITES_A_SECOND, WRITERS = 100, 10


class Bench:
    def __init__(self, stack: contextlib.ExitStack) -> None:
        # In memory, so that the disk is not what is measured.
        self.root = pathlib.Path(stack.enter_context(tempfile.TemporaryDirectory(dir="/dev/shm")))
        self.stack, self.issuer = stack, Issuer()
        self.old, self.new = MinIO(self.folder()), SeaweedFS(self.folder())
        stack.callback(self.old.kill)
        stack.callback(self.new.kill)
        self.cluster = stack.enter_context(Cluster(self.folder()))
        self.cluster.apply_crds()

    def folder(self) -> pathlib.Path:
        return pathlib.Path(tempfile.mkdtemp(dir=self.root))

    def mover(self, name: str, replicas: int = 1) -> Any:
        """Makes a new installation whose Stores have their own work bucket, and so know of no earlier move."""
        site = Installation(self.cluster, self.root, self.old.url)
        self.stack.callback(site.close)
        move = Mover(site, self.issuer, self.old, self.new, replicas, flags=[])
        move.name = name
        site.ready(store_at("old", self.old.url, workBucket=move.work, kind="minio"), bucket(name, store="old"))
        return move

    def rclone(self, *arguments: object) -> None:
        settings = {"TYPE": "s3", "ACCESS_KEY_ID": ROOT["AccessKeyId"], "SECRET_ACCESS_KEY": ROOT["SecretAccessKey"]}
        remotes = {
            "OLD": {"PROVIDER": "Minio", "ENDPOINT": self.old.url},
            "NEW": {"PROVIDER": "SeaweedFS", "ENDPOINT": self.new.url},
        }
        env = {
            f"RCLONE_CONFIG_{remote}_{name}": value
            for remote, own in remotes.items()
            for name, value in (settings | own).items()
        }
        parallel = [f"--transfers={PARALLEL}", f"--checkers={PARALLEL}"]
        run("rclone", *arguments, *parallel, env=clean_env(AWS_EC2_METADATA_DISABLED="true", **env), timeout=3600)

    def small(self, count: int, size: int) -> str:
        name, body = self.old.bucket(new_name()), os.urandom(size)

        def put(number: int) -> None:
            assert self.old.send("PUT", f"/{name}/{number // 1000:03}/{number:06}", body).status == 200

        with concurrent.futures.ThreadPoolExecutor(4) as pool:
            list(pool.map(put, range(count)))
        return str(name)

    def large(self) -> str:
        """Half of them were uploaded in parts."""
        name = self.old.bucket(new_name())
        for number in range(16):
            self.old.send("PUT", f"/{name}/whole-{number}", os.urandom(64 * MIB))
            upload_in_parts(self.old.s3, name, f"parts-{number}", [8 * MIB] * 8)
        return str(name)

    def clear_target(self, name: str) -> None:
        # SeaweedFS deletes a bucket with all that it holds.
        self.new.s3.delete_bucket(Bucket=name)


def copy(move: Any) -> float:
    """Gives the seconds from the edit until the copy has been verified and the listings compared."""
    began = time.monotonic()
    move.apply()
    # A watch costs the machine nothing while it waits, unlike polling.
    kept_up = "jsonpath={.status.move.message}=the copy keeps up; set spec.move.cutover to switch over"
    move.site.kubectl("wait", f"s3bucket/{move.name}", "--timeout=1h", f"--for={kept_up}")
    return time.monotonic() - began


def rate(bench: Bench) -> None:
    for title, name, amount, count in [
        ("objects of 16 KiB", bench.small(OBJECTS, 16 << 10), OBJECTS, 3),
        # Both sides wait for the store here, so the difference is small and takes more rounds to see.
        ("MiB in large objects", bench.large(), 2048, 9),
    ]:
        rounds = []
        for _ in range(count):
            move = bench.mover(name)
            ours = copy(move)
            assert move.status()["move"]["objectsCopied"] > 0
            memory = move.replicas[0].memory()
            move.site.close()
            bench.clear_target(name)
            began = time.monotonic()
            bench.rclone("sync", f"old:{name}", f"new:{name}")
            rounds.append((amount / ours, amount / (time.monotonic() - began)))
            bench.clear_target(name)
        report(f"{amount:,} {title}, peak memory {memory:.0f} MiB", "rclone", rounds)


def write_steadily(move: Any, stop: threading.Event, taken: list[float], number: int) -> None:
    began, count = time.monotonic(), 0
    while not stop.wait(began + (count + number / WRITERS) * WRITERS / WRITES_A_SECOND - time.monotonic()):
        count, sent = count + 1, time.monotonic()
        answer = move.replicas[count % len(move.replicas)].send("PUT", f"/{move.name}/w{number}/{count}", bytes(4096))
        assert answer.status == 200, answer.body
        taken.append(time.monotonic() - sent)


def pause(bench: Bench) -> None:
    for count in (OBJECTS, 10 * OBJECTS):
        move = bench.mover(bench.small(count, 100), replicas=3)
        leader = move.site.leader()
        copy(move)
        memory, stop = leader.memory(), threading.Event()
        taken: list[float] = []
        with concurrent.futures.ThreadPoolExecutor(WRITERS) as pool:
            began = time.monotonic()
            writers = [pool.submit(write_steadily, move, stop, taken, number) for number in range(WRITERS)]
            try:
                time.sleep(5)
                move.apply(cutover=True)
                move.reach("Done", timeout=1800)
            finally:
                stop.set()
            for writer in writers:
                writer.result()
        writes = f"{len(taken) / (time.monotonic() - began):.0f} writes a second"
        times = f"pauses {move.pauses()}, slowest write {max(taken):.2f} s, median {statistics.median(taken):.3f} s"
        print(f"{count:,} objects: peak memory of the copy {memory:.0f} MiB; under {writes}, {times}")
        move.site.close()


if __name__ == "__main__":
    for part in (rate, pause):
        if part.__name__ in sys.argv or len(sys.argv) == 1:
            with contextlib.ExitStack() as stack:
                part(Bench(stack))
