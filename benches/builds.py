"""This build beside the one that BUCKETPASS_PEER names. Above 1, this one is faster.

Two processes of one binary can differ for as long as they live, so each round starts new ones.
"""

import contextlib
import os
import statistics
from collections.abc import Callable
from typing import Any

from bed.process import BINARY
from compare import Bench, Measure, report, wrk

ROUNDS = 9


class Builds(Bench):
    def row(self, title: str, work: Callable[[Any], Measure], policies: int = 1) -> None:
        def once(binary: str) -> tuple[float, float]:
            server = self.server(policies, binary)
            rate, memory = work(server)(), server.memory()
            server.kill()
            return rate, memory

        def both(order: int) -> list[tuple[float, float]]:
            """Neither build always goes first."""
            return [once(binary) for binary in (BINARY, os.environ["BUCKETPASS_PEER"])[::order]][::order]

        rounds = [both((-1) ** number) for number in range(ROUNDS)]
        report(title, "the peer", [(ours[0], theirs[0]) for ours, theirs in rounds])
        mine, other = (statistics.median(memory for _, memory in column) for column in zip(*rounds, strict=True))
        print(f"  peak memory {mine:.1f} MiB, the peer {other:.1f} MiB", flush=True)

    def requests(self, *request: Any) -> Callable[[Any], Measure]:
        return lambda server: self.load(server, server.url, *request)

    def rows(self) -> None:
        flags = self.posting(self.exchange_forms())
        self.row("exchanges", lambda server: lambda: wrk(server.url, *flags)[0])
        self.row("4 KiB reads", self.requests("GET", "small", 32))
        self.row("16 MiB reads", self.requests("GET", "large", 4))
        self.row("16 MiB writes", self.requests("PUT", "written", 4))
        self.row("4 KiB reads with 10,000 policies and 1,000 roles", self.requests("GET", "small", 32), 10_000)


if __name__ == "__main__":
    with contextlib.ExitStack() as stack:
        Builds(stack).rows()
