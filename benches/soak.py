"""Every kind of caller on two replicas of a real API server, while policies change, keys rotate and one restarts."""

import collections
import contextlib
import pathlib
import random
import re
import statistics
import sys
import tempfile
import threading
import time
import urllib.error
import urllib.request
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import Any

from bed import raw
from bed.cluster import Cluster, Installation, Namespace
from bed.console import create_access_key, log_in
from bed.process import eventually
from bed.scripted import Scripted
from bed.server import allow, pair, policy, provider, public, resource, role, static_key
from bed.store import SeaweedFS, client

SIZES = [0, 100, 70_000, 900_000]
WORKERS, SIXTHS, ALLOWED_GROWTH_MIB = 3, 6, 4
# For each worker. Memory follows the sessions of the last five minutes, so an uneven pace would look like growth.
ROUNDS_A_SECOND = 10
# Gives one round of a kind of caller, at a replica.
Round = Callable[[Any, random.Random], None]


def shared(is_open: bool) -> Any:
    return policy("shared", allow("s3:GetObject", "soak/shared" if is_open else "soak/nothing"))


class Soak:
    def __init__(self, stack: contextlib.ExitStack) -> None:
        root, self.issuer = pathlib.Path(stack.enter_context(tempfile.TemporaryDirectory())), Scripted()
        for name in ("store", "cluster"):
            (root / name).mkdir()
        store = SeaweedFS(root / "store")
        stack.callback(store.kill)
        for key in ("shared", "public", "other/object"):
            store.s3.put_object(Bucket=store.bucket("soak"), Key=key, Body=b"x")
        cluster = stack.enter_context(Cluster(root / "cluster"))
        cluster.apply_crds()
        self.site = Installation(cluster, root, store.url, "--set=delegation.enabled=true,allowAnonymous=true")
        stack.callback(self.site.close)
        self.site.flags = [flag for flag in self.site.flags if not re.match("--(no-console-files|public-url)", flag)]
        self.steady, self.restarting = self.site.start(2)
        self.apply_resources()
        # Odd while the shared object is open, or on its way to being open or closed.
        self.phase = 0
        self.counts: collections.Counter[str] = collections.Counter()
        self.lock, self.done, self.turns = threading.Lock(), threading.Event(), threading.Semaphore(WORKERS)

    def apply_resources(self) -> None:
        anyone = {"provider": "idp", "trust": [{"anyone": True}]}
        accounts = [{"serviceAccount": {"namespace": self.site.name, "name": "*"}}]
        self.site.ready(
            provider(self.issuer, login={"clientId": "bucketpass"}),
            resource("OpenIDProvider", "cluster", kubernetes={}, audiences=["bucketpass"]),
            policy("own", allow("s3:*", "soak/${jwt:sub}/*"), allow("s3:ListBucket", "soak")),
            policy("tool", allow("s3:*", "soak/tool/*")),
            shared(False),
            public("open", allow("s3:GetObject", "soak/public")),
            role("staff", "own", "shared", accessKeys={"maxLifetime": "1d"}, assumeRole=True),
            role("pods", "own", "shared", provider="cluster", trust=accounts),
            *static_key("tool", "tool", "shared"),
            resource("Delegation", "teams", namespaces=["team-*"], boundary=["own", "shared"], **anyone),
        )
        self.team = Namespace(self.site.cluster, "team")
        self.team.apply(policy("all", allow()), role("member", "all"))
        self.team.settled("RolePolicy", "member")

    def count(self, what: str) -> None:
        with self.lock:
            self.counts[what] += 1

    def signed(self, folder: str, issue: Callable[[], Any]) -> Round:
        """A fifth of its rounds get new credentials, and the others take up any of the last hundred."""
        held: collections.deque[Any] = collections.deque(maxlen=100)

        def one_round(replica: Any, rng: random.Random) -> None:
            if not held or rng.random() < 0.2:
                held.append(issue())
            url, credentials, own = replica.url, rng.choice(held), f"/soak/{folder}/object"
            data, phase = rng.randbytes(rng.choice(SIZES)), self.phase
            stored = raw.send(url, credentials, "PUT", own, data)
            assert stored.status == 200, stored.body
            assert raw.Signed(url, credentials, "PUT", own, payload="0" * 64).send(data + b"bad").status == 400
            assert raw.send(url, credentials, "GET", own).body == data, "damaged object"
            method = rng.choice(["GET", "PUT", "DELETE"])
            assert raw.send(url, credentials, method, "/soak/other/object").status == 403, "wrong allow"
            status = raw.send(url, credentials, "GET", "/soak/shared").status
            assert status == 403 or phase % 2 or phase != self.phase, "wrong allow after an edit"

        return one_round

    def unsigned(self, replica: Any, _: random.Random) -> None:
        statuses = [raw.fetch(f"{replica.url}/soak/{key}").status for key in ("public", "shared", "other/object")]
        assert statuses == [200, 403, 403], statuses

    def by_form(self) -> Round:
        """A POST form and a SigV2 URL, signed with the static key."""
        signers = {each.url: client(each.url, pair("tool")) for each in self.site.replicas}

        def one_round(replica: Any, rng: random.Random) -> None:
            s3, data = signers[replica.url], rng.randbytes(rng.choice(SIZES))
            for key, status in [("tool/form", 204), ("other/object", 403)]:
                fields = s3.generate_presigned_post("soak", key)["fields"] | {"file": data}
                head = b'--edge\r\nContent-Disposition: form-data; name="%s"\r\n\r\n'
                parts = [head % k.encode() + (v if k == "file" else v.encode()) + b"\r\n" for k, v in fields.items()]
                kind = {"content-type": "multipart/form-data; boundary=edge"}
                answer = raw.fetch(f"{replica.url}/soak", "POST", b"".join(parts) + b"--edge--\r\n", kind)
                assert answer.status == status, answer.body
            link = s3.generate_presigned_url("get_object", {"Bucket": "soak", "Key": "tool/form"})
            assert raw.fetch(link).body == data, "damaged object"

        return one_round

    def in_the_console(self) -> Round:
        browser, console = log_in(self.steady, self.issuer, sub="person"), self.steady.console
        page = browser.open(f"{console}/keys").read().decode()
        headers = {"x-csrf-token": re.findall(r'name="csrf" value="([^"]+)"', page)[0]}

        def one_round(_: Any, rng: random.Random) -> None:
            data, path = rng.randbytes(rng.choice(SIZES)), "soak/person/object?role=staff"
            browser.open(urllib.request.Request(f"{console}/upload/{path}", data, headers, method="PUT")).read()
            assert b"object" in browser.open(f"{console}/files/soak/person/").read()
            assert browser.open(f"{console}/files/{path}").read() == data, "damaged object"
            try:
                browser.open(f"{console}/files/soak/other/object")
            except urllib.error.HTTPError as error:
                assert error.code == 403
            else:
                raise AssertionError("wrong allow")

        return one_round

    def callers(self) -> dict[str, Round]:
        def session(subject: str, name: str = "staff") -> Callable[[], Any]:
            return lambda: self.steady.exchange(self.issuer.token(sub=subject), name)

        parent, key = client(self.steady.url, session("child")(), "sts"), create_access_key(self.steady, self.issuer)
        child = {"RoleArn": "arn:aws:iam::000000000000:role/staff", "RoleSessionName": "child"}
        pod = self.site.token("default", "--audience=bucketpass")
        account = f"system:serviceaccount:{self.site.name}:default"
        return {
            "sessions": self.signed("ann", session("ann")),
            "service accounts": self.signed(account, lambda: self.steady.exchange(pod, "pods")),
            "a team's role": self.signed("bob", session("bob", f"{self.team.name}/member")),
            "AssumeRole": self.signed("child", lambda: parent.assume_role(**child)["Credentials"]),
            "an access key": self.signed("alice", lambda: key),
            "a static key": self.signed("tool", lambda: pair("tool")),
            "forms and SigV2 URLs": self.by_form(),
            "unsigned reads": self.unsigned,
            "the console's files": self.in_the_console(),
        }

    def traffic(self, callers: list[tuple[str, Round]]) -> None:
        rng, due = random.Random(callers[0][0]), time.monotonic()
        try:
            while not self.done.wait(due - time.monotonic()):
                due += 1 / ROUNDS_A_SECOND
                name, one_round = rng.choice(callers)
                # As behind a Service, a replica that is restarting gets no requests.
                is_free = rng.random() < 0.5 and self.turns.acquire(blocking=False)
                try:
                    one_round(self.restarting if is_free else self.steady, rng)
                finally:
                    if is_free:
                        self.turns.release()
                self.count(f"rounds of {name}")
        finally:
            self.done.set()

    def disturb(self, seconds: int) -> list[float]:
        """Gives the steady replica's memory over time."""
        end, memory = time.monotonic() + seconds, list[float]()
        while time.monotonic() < end and not self.done.is_set():
            for is_open, status in [(True, 200), (False, 403)]:
                self.phase += is_open
                self.site.apply(shared(is_open))
                for replica in self.site.replicas:
                    eventually(
                        lambda r=replica, s=status: raw.send(r.url, pair("tool"), "GET", "/soak/shared").status == s
                    )
                self.phase += not is_open
                self.count("policy edits")
                time.sleep(1.5)
            memory.append(self.steady.memory("VmRSS"))
            if len(memory) % 8 == 0:
                self.site.cli("keyring", "rotate")
                self.count("rotations")
            if len(memory) % 15 == 0:
                for _ in range(WORKERS):
                    self.turns.acquire()
                self.restarting.restart()
                self.turns.release(WORKERS)
                self.count("restarts")
        return memory


def main() -> None:
    with contextlib.ExitStack() as stack, ThreadPoolExecutor(WORKERS) as pool:
        soak = Soak(stack)
        callers = list(soak.callers().items())
        workers = [pool.submit(soak.traffic, callers[first::WORKERS]) for first in range(WORKERS)]
        try:
            memory = soak.disturb(int(sys.argv[1]))
        finally:
            soak.done.set()
        for worker in workers:
            worker.result()
    size = max(len(memory) // SIXTHS, 1)
    medians = [statistics.median(memory[at : at + size] or memory) for at in range(0, SIXTHS * size, size)]
    print(", ".join(f"{count:,} {what}" for what, count in sorted(soak.counts.items())))
    print(
        "no failed request, wrong allow or damaged object; MiB in each sixth:",
        ", ".join(f"{each:.1f}" for each in medians),
    )
    assert medians[-1] - medians[SIXTHS // 2] < ALLOWED_GROWTH_MIB


if __name__ == "__main__":
    main()
