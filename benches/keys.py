"""What 10,000 WorkloadKeys cost a request, the leader and the API server."""

import base64
import collections
import contextlib
import time
from typing import Any

from bed.cluster import Namespace
from bed.process import eventually
from bed.server import allow, policy, resource, role
from bed.workloads import CLUSTER
from compare import Bench
from cost import processor_seconds
from instructions import Counted, signed

KEYS, NAMESPACES, IDLE_SECONDS = 10_000, 10, 600


def instructions(bench: Bench, site: Any, pair: dict[str, str]) -> float:
    """Counts a replica that does not lead."""
    host = f"replica-{len(site.replicas)}"
    counted = Counted(bench, lambda _, prefix: site.replica("--threads=1", prefix=prefix), host)
    count = counted.median(signed(counted.server, pair, "GET", "small"))
    counted.server.stop()
    return count


def main(bench: Bench) -> None:
    site, leader, apply = bench.installation("--set=workloadKeys.enabled=true,store.kind=minio")
    site.ready(CLUSTER, policy("all", allow()), role("keys", "all", provider="cluster", workloadKeys=True))
    teams = [Namespace(site.cluster) for _ in range(NAMESPACES)]
    for team in teams:
        account = f"--serviceaccount={site.name}:{site.account}"
        team.kubectl("create", "rolebinding", "keys", f"--clusterrole=bucketpass.{site.name}.key-writer", account)
    teams[0].apply(resource("WorkloadKey", "key-0", role="keys"))
    teams[0].settled("WorkloadKey", "key-0")
    secret = {name: base64.b64decode(text).decode() for name, text in teams[0].get("secret", "key-0")["data"].items()}
    pair = {"AccessKeyId": secret["AWS_ACCESS_KEY_ID"], "SecretAccessKey": secret["AWS_SECRET_ACCESS_KEY"]}
    alone, began = instructions(bench, site, pair), time.monotonic()

    written = leader.metric('reconciles_total{result="status-written"}')
    for number in range(1, KEYS):
        apply(resource("WorkloadKey", f"key-{number}", role="keys"), teams[number % NAMESPACES].name)
    all_written = written + KEYS - 1
    eventually(lambda: leader.metric('reconciles_total{result="status-written"}') >= all_written, 3600, interval=2)
    print(f"{KEYS:,} keys were applied and Ready in {time.monotonic() - began:.0f} s", flush=True)
    among = instructions(bench, site, pair)
    print(f"a 4 KiB read: {among:,.0f} instructions, with one key {alone:,.0f}, change {among / alone - 1:+.1%}")

    count, used = len(site.calls()), processor_seconds(leader)
    time.sleep(IDLE_SECONDS - 1)
    calls = [call for call in site.calls()[count:] if call["verb"] in ("create", "update", "patch")]
    objects = [call["objectRef"] for call in calls if call["objectRef"].get("namespace") != site.name]
    writes = collections.Counter(each.get("name") for each in objects)
    print(f"in ten idle minutes: {writes.total():,} writes, at most {max(writes.values(), default=0)} for one key")
    share = (processor_seconds(leader) - used) / IDLE_SECONDS
    print(f"the leader used {share:.1%} of a core meanwhile; peak memory {leader.memory():.0f} MiB")


if __name__ == "__main__":
    with contextlib.ExitStack() as stack:
        main(Bench(stack))
