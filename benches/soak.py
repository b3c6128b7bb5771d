"""Mixed traffic on two replicas while policies change, keys rotate and a replica restarts."""

import collections
import contextlib
import http.client
import pathlib
import random
import statistics
import sys
import tempfile
import threading
import time
from concurrent.futures import ThreadPoolExecutor

from bed import raw
from bed.issuer import Issuer
from bed.process import BINARY, eventually, run
from bed.server import Standalone, allow, policy, provider, role, write_atomically
from bed.store import SeaweedFS

USERS = ["ann", "bob", "cy", "dee"]
ALLOWED_GROWTH_MIB = 8


class Soak:
    def __init__(self, stack: contextlib.ExitStack, seconds: int) -> None:
        root, self.issuer = pathlib.Path(stack.enter_context(tempfile.TemporaryDirectory())), Issuer()
        self.store = SeaweedFS(root)
        stack.callback(self.store.kill)
        self.store.s3.put_object(Bucket=self.store.bucket("soak"), Key="shared", Body=b"x")
        self.replicas = [Standalone(root / name, self.store.url, self.resources(False), shared=root) for name in "ab"]
        for replica in self.replicas:
            stack.callback(replica.kill)
        # Fills the bounded cache of sessions first, so that its filling is not taken for growth.
        steady, token = self.replicas[0], self.issuer.token()
        for _ in range(8000):
            assert raw.send(steady.url, steady.exchange(token, "user"), "GET", "/soak/shared").status == 403
        self.end = time.monotonic() + seconds
        # Odd while the shared object is open, or on its way to being open or closed.
        self.phase = 0
        self.counts: collections.Counter[str] = collections.Counter()
        self.lock = threading.Lock()

    def resources(self, share: bool) -> list[object]:
        paths = ["soak/${jwt:sub}/*", *["soak/shared"] * share]
        return [provider(self.issuer), role("user", "main"), policy("main", allow("s3:*", *paths))]

    def count(self, what: str) -> None:
        with self.lock:
            self.counts[what] += 1

    def traffic(self, user: str) -> None:
        rng = random.Random(user)
        sessions: list[object] = []
        while time.monotonic() < self.end:
            if not sessions or rng.random() < 0.2:
                sessions.append(self.replicas[0].exchange(self.issuer.token(sub=user), "user"))
            url, credentials, own = rng.choice(self.replicas).url, rng.choice(sessions), f"/soak/{user}/object"
            data, phase = rng.randbytes(rng.choice([0, 100, 70_000, 900_000])), self.phase
            try:
                assert raw.send(url, credentials, "PUT", own, data).status == 200
                assert raw.Signed(url, credentials, "PUT", own, payload="0" * 64).send(data + b"bad").status == 400
                assert raw.send(url, credentials, "GET", own).body == data, "damaged object"
                other = rng.choice([name for name in USERS if name != user])
                assert (
                    raw.send(url, credentials, rng.choice(["GET", "PUT", "DELETE"]), f"/soak/{other}/object").status
                    == 403
                ), "wrong allow"
                status = raw.send(url, credentials, "GET", "/soak/shared").status
                assert status == 403 or phase % 2 or phase != self.phase, "wrong allow after an edit"
                self.count("rounds of five requests")
            except (OSError, http.client.HTTPException):
                assert url == self.replicas[1].url, "the replica that stayed up failed a request"
                self.count("rounds cut short by the restarting replica")
                time.sleep(0.05)

    def disturb(self) -> list[float]:
        """Gives the steady replica's memory over time."""
        steady, restarting = self.replicas
        probe, memory = steady.exchange(self.issuer.token(), "user"), []
        while time.monotonic() < self.end:
            for share, status in [(True, 200), (False, 403)]:
                self.phase += share
                write_atomically(steady.manifests / "all.yaml", self.resources(share))
                eventually(
                    lambda status=status: all(
                        raw.send(r.url, probe, "GET", "/soak/shared").status == status for r in self.replicas
                    )
                )
                self.phase += not share
                self.count("policy edits")
                time.sleep(1.5)
            memory.append(steady.memory("VmRSS"))
            if len(memory) % 4 == 0:
                run(BINARY, "keyring", "rotate", f"--state-dir={steady.state}")
                self.count("rotations")
            if len(memory) % 10 == 0:
                restarting.restart()
                self.count("restarts")
        return memory


def main() -> None:
    with contextlib.ExitStack() as stack, ThreadPoolExecutor(len(USERS)) as pool:
        soak = Soak(stack, int(sys.argv[1]))
        workers = [pool.submit(soak.traffic, user) for user in USERS]
        memory = soak.disturb()
        for worker in workers:
            worker.result()
    size = max(len(memory) // 4, 1)
    quarters = [statistics.median(memory[at : at + size] or memory) for at in range(0, 4 * size, size)]
    print(", ".join(f"{count:,} {what}" for what, count in soak.counts.items()))
    print("no wrong allow and no damaged object; MiB in each quarter:", ", ".join(f"{each:.1f}" for each in quarters))
    assert quarters[3] - quarters[1] < ALLOWED_GROWTH_MIB


if __name__ == "__main__":
    main()
