"""Measures bucketpass beside its peers, taking turns, and prints medians and ratios."""

import base64
import contextlib
import functools
import http.client
import json
import os
import pathlib
import re
import ssl
import statistics
import sys
import tempfile
import time
import urllib.parse
from collections.abc import Callable
from typing import Any

from bed import raw
from bed.cluster import Cluster, Installation, core
from bed.issuer import Issuer
from bed.process import BINARY, Process, eventually, free_port, run
from bed.server import ROLE, Standalone, allow, deny, document, policy, provider, resource, role, write_atomically
from bed.store import SeaweedFS

ROUNDS, SECONDS = 5, 3
LARGE = 16 << 20
PLURALS = {"Policy": "policies", "RolePolicy": "rolepolicies", "Bucket": "buckets", "WorkloadKey": "workloadkeys"}
Measure = Callable[[], float]

CYCLE = """
local requests, next = {}, 0
function init(args)
  local form = {["Content-Type"] = "application/x-www-form-urlencoded"}
  for body in io.lines(args[1]) do requests[#requests + 1] = wrk.format("POST", "/", form, body) end
end
function request() next = next % #requests + 1; return requests[next] end
"""
PUT = f'wrk.method = "PUT"; wrk.body = string.rep("x", {LARGE})'


def wrk(url: str, *flags: object, connections: int = 32, seconds: int = SECONDS) -> tuple[float, int]:
    """Requests a second, and their number. Any answer but a success is a failure."""
    out = run("wrk", "-t1", f"-c{connections}", f"-d{seconds}s", "--timeout=20s", url, *flags).stdout
    rate, count = re.search(r"Requests/sec:\s+(\S+)", out), re.search(r"(\d+) requests in", out)
    assert rate and count and int(count[1]) and "Non-2xx" not in out and "Socket errors" not in out, out
    return float(rate[1]), int(count[1])


def compare(title: str, ours: Measure, peer: str, theirs: Measure) -> None:
    report(title, peer, [(ours(), theirs()) for _ in range(ROUNDS + 1)][1:])


def report(title: str, peer: str, rounds: list[tuple[float, float]]) -> None:
    mine, other = (statistics.median(column) for column in zip(*rounds, strict=True))
    ratios = [a / b for a, b in rounds]
    spread = f"{min(ratios):.2f} to {max(ratios):.2f}"
    print(f"{title}: {mine:,.0f}/s, {peer} {other:,.0f}/s, ratio {mine / other:.2f} ({spread})")


def exchange_form(token: str, arn: str = ROLE + "bench") -> dict[str, str]:
    action = {"Action": "AssumeRoleWithWebIdentity", "Version": "2011-06-15"}
    return action | {"RoleArn": arn, "RoleSessionName": "bench", "WebIdentityToken": token}


def filler(number: int) -> list[Any]:
    """A policy of two statements, and with every tenth a role."""
    listing = allow("s3:ListBucket", f"b{number}", Condition={"StringLike": {"s3:prefix": "${jwt:sub}/*"}})
    own = policy(f"p{number}", allow(["s3:GetObject", "s3:PutObject"], f"b{number}/${{jwt:sub}}/*"), listing)
    return [own, role(f"r{number}", *(f"p{number - back}" for back in range(9)))] if number % 10 == 0 else [own]


class Bench:
    def __init__(self, stack: contextlib.ExitStack) -> None:
        self.stack, self.issuer = stack, Issuer()
        # In memory, so that the disk is not what is measured.
        self.root = pathlib.Path(stack.enter_context(tempfile.TemporaryDirectory(dir="/dev/shm")))
        self.root.chmod(0o755)
        files = self.folder() / "bench/alice"
        self.files = files.parents[1]
        files.mkdir(parents=True)
        files.chmod(0o777)
        (files / "small").write_bytes(os.urandom(4096))
        (files / "large").write_bytes(os.urandom(LARGE))
        self.store = self.nginx(
            "", f"root {files.parents[1]}; sendfile on; dav_methods PUT; client_body_buffer_size 256k;"
        )
        self.proxy = self.nginx(
            f"upstream store {{ server {self.store.split('//')[1]}; keepalive 64; keepalive_requests 1000000; }}",
            'proxy_pass http://store; proxy_http_version 1.1; proxy_set_header Connection "";'
            "proxy_buffering off; proxy_request_buffering off;"
            # With its default buffers of a few KiB, nginx would be far slower on large objects.
            "proxy_buffer_size 256k; proxy_buffers 4 256k; client_body_buffer_size 256k;",
        )
        self.main = policy("main", allow(["s3:GetObject", "s3:PutObject"], "bench/${jwt:sub}/*"))

    def folder(self) -> pathlib.Path:
        folder = pathlib.Path(tempfile.mkdtemp(dir=self.root))
        folder.chmod(0o755)
        return folder

    def nginx(self, upstream: str, location: str) -> str:
        folder, port = self.folder(), free_port()
        temporary = "".join(
            f"{kind}_temp_path {kind};" for kind in ["client_body", "proxy", "fastcgi", "uwsgi", "scgi"]
        )
        (folder / "nginx.conf").write_text(
            f"daemon off; worker_processes 1; pid pid; events {{}} http {{ access_log off; {temporary} {upstream}"
            "keepalive_requests 1000000; client_max_body_size 0;"
            f"server {{ listen 127.0.0.1:{port}; location / {{ {location} }} }} }}"
        )
        self.stack.callback(Process(["nginx", "-p", folder, "-e", "stderr", "-c", "nginx.conf"], folder / "log").stop)
        url = f"http://127.0.0.1:{port}"
        eventually(
            lambda: raw.send(url, {"AccessKeyId": "", "SecretAccessKey": ""}, "GET", "/bench/alice/small").status == 200
        )
        return url

    def server(self, policies: int = 1, binary: str = BINARY) -> Any:
        """With each policy in a file of its own."""
        folder = self.folder()
        (folder / "manifests").mkdir()
        for number in range(1, policies):
            (folder / f"manifests/{number}.yaml").write_text("\n---\n".join(map(json.dumps, filler(number))))
        write_atomically(folder / "manifests/main.yaml", [self.main])
        server = Standalone(folder, self.store, [provider(self.issuer), role("bench", "main")], binary=binary)
        self.stack.callback(server.kill)
        server.credentials = server.exchange(self.issuer.token(), "bench")
        return server

    def load(self, server: Any, url: str, method: str, name: str, connections: int) -> Measure:
        """The proxy gets the same headers as bucketpass."""
        path = f"/bench/alice/{name}"
        headers = raw.Signed(server.url, server.credentials, method, path, payload="UNSIGNED-PAYLOAD").headers
        flags = [f"-H{header}: {value}" for header, value in headers.items() if header != "host"]
        (self.root / "put.lua").write_text(PUT)
        flags += [f"-s{self.root / 'put.lua'}"] if method == "PUT" else []

        def measure() -> float:
            os.truncate(server.folder / "audit.jsonl", 0)
            return wrk(url + path, *flags, connections=connections)[0]

        return measure

    def exchange_forms(self, arn: str = ROLE + "bench") -> list[dict[str, str]]:
        users = (f"user-{number}" for number in range(2000))
        tokens = (self.issuer.token(sub=user, email=f"{user}@example.com", groups=["dev"]) for user in users)
        return [exchange_form(token, arn) for token in tokens]

    def posting(self, forms: list[dict[str, str]]) -> tuple[object, ...]:
        """The flags with which wrk posts these forms in turn."""
        folder = self.folder()
        (folder / "forms").write_text("\n".join(map(urllib.parse.urlencode, forms)))
        (folder / "cycle.lua").write_text(CYCLE)
        return f"-s{folder / 'cycle.lua'}", "--", folder / "forms"

    def exchanges(self) -> None:
        folder, arn = self.folder(), "arn:aws:iam::role/bench"
        trust = document(
            {"Effect": "Allow", "Principal": {"Federated": "idp"}, "Action": ["sts:AssumeRoleWithWebIdentity"]}
        )
        keys = {"issuer": self.issuer.url, "clientId": "bucketpass", "jwksUri": f"{self.issuer.url}/jwks"}
        signing = base64.b64encode(os.urandom(32)).decode()
        iam = {
            "sts": {"tokenDuration": "1h", "maxSessionLength": "12h", "issuer": "weed", "signingKey": signing},
            "policy": {"defaultEffect": "Deny", "storeType": "memory"},
            "providers": [{"name": "idp", "type": "oidc", "enabled": True, "config": keys}],
            "policies": [{"name": "bench", "document": document(allow(["s3:GetObject"], "bench/*"))}],
            "roles": [{"roleName": "bench", "roleArn": arn, "attachedPolicies": ["bench"], "trustPolicy": trust}],
        }
        (folder / "iam.json").write_text(json.dumps(iam))
        ours, theirs = self.posting(self.exchange_forms()), self.posting(self.exchange_forms(arn))
        server, done = self.server(), 0
        for goal in (50_000, 500_000):
            while done < goal:
                done += wrk(server.url, *ours, seconds=1)[1]
            print(f"memory after {done:,} exchanges: {server.memory('VmRSS'):.1f} MiB")
        weed = SeaweedFS(folder, "-s3.iam.config=iam.json")
        with contextlib.ExitStack() as stack:
            stack.callback(weed.kill)
            compare("exchanges", lambda: wrk(server.url, *ours)[0], "SeaweedFS", lambda: wrk(weed.url, *theirs)[0])
        print(f"peak memory while exchanging: {server.memory():.1f} MiB")

    def beside_nginx(self, title: str, *request: Any) -> None:
        server = self.server()
        compare(title, self.load(server, server.url, *request), "nginx", self.load(server, self.proxy, *request))

    def reads(self) -> None:
        self.beside_nginx("4 KiB reads", "GET", "small", 32)

    def large(self) -> None:
        self.beside_nginx("16 MiB reads", "GET", "large", 4)
        self.beside_nginx("16 MiB writes", "PUT", "written", 4)

    def scale(self) -> None:
        servers = self.server(10_000), self.server()
        full, bare = (self.load(server, server.url, "GET", "small", 32) for server in servers)
        compare("4 KiB reads with 10,000 policies and 1,000 roles", full, "with one of each", bare)
        print(f"peak memory with 10,000 policies: {servers[0].memory():.0f} MiB")

    def memory(self) -> None:
        print(f"peak memory with 100,000 policies: {self.server(100_000).memory():.0f} MiB")

    def time_edits(self, title: str, server: Any, write: Callable[[Any], object]) -> None:
        taken = []
        for edited, status in [(policy("main", deny()), 403), (self.main, 200)] * 5:
            time.sleep(0.3)
            started = time.monotonic()
            write(edited)
            while raw.send(server.url, server.credentials, "GET", "/bench/alice/small").status != status:
                assert time.monotonic() - started < 30
                time.sleep(0.002)
            taken.append((time.monotonic() - started) * 1000)
        print(f"an edit among {title}: {statistics.median(taken):.0f} ms (slowest {max(taken):.0f})")

    def edits(self) -> None:
        for count in (1000, 10_000):
            server = self.server(count)
            write = functools.partial(
                lambda path, resource: write_atomically(path, [resource]), server.manifests / "main.yaml"
            )
            self.time_edits(f"{count:,} policies in a folder", server, write)

    def installation(self, *flags: str) -> tuple[Any, Any, Callable[..., None]]:
        """On a real API server, with a quick way to apply a resource."""
        cluster = self.stack.enter_context(Cluster(self.folder()))
        cluster.apply_crds()
        site = Installation(cluster, self.folder(), self.store, *flags)
        self.stack.callback(site.close)
        # nginx cannot list buckets, so it would never count as up.
        site.flags.remove("--wait-for-store")
        # An earlier build, given for comparison, lacks some of the chart's flags.
        known = run(BINARY, "serve", "--help").stdout
        site.flags = [flag for flag in site.flags if flag.split("=")[0] in known]
        (server,) = site.start()
        site.ready(provider(self.issuer), self.main, role("bench", "main"))
        server.credentials = server.exchange(self.issuer.token(), "bench")
        trust = ssl.create_default_context(cafile=cluster.folder / "certs/apiserver.crt")
        api = http.client.HTTPSConnection(cluster.url.split("//")[1], context=trust)

        def apply(resource: Any, namespace: str = site.name) -> None:
            plural = PLURALS.get(resource["kind"])
            folder = (
                f"/apis/bucketpass.dev/v1alpha1/namespaces/{namespace}/{plural}" if plural else "/api/v1/namespaces"
            )
            headers = {"Authorization": "Bearer admin-token", "Content-Type": "application/apply-patch+yaml"}
            target = f"{folder}/{resource['metadata']['name']}?fieldManager=bench&force=true"
            api.request("PATCH", target, json.dumps(resource), headers)
            answer = api.getresponse()
            assert answer.read() and answer.status < 300

        return site, server, apply

    def accounts(self) -> None:
        site, server, _ = self.installation()
        names = [f"app-{number}" for number in range(50)]
        site.apply(*(core("ServiceAccount", name) for name in names))
        trust = [{"serviceAccount": {"namespace": site.name, "name": "*"}}]
        cluster = resource("OpenIDProvider", "cluster", kubernetes={}, audiences=["bucketpass"])
        site.ready(cluster, role("apps", "main", provider="cluster", trust=trust))
        forms = [exchange_form(site.token(name, "--audience=bucketpass"), ROLE + "apps") for name in names]
        flags = self.posting(forms)
        rounds = [wrk(server.url, *flags, seconds=5) for _ in range(ROUNDS + 1)]
        rates = [rate for rate, _ in rounds[1:]]
        print(
            f"exchanges of 50 service accounts' tokens: {statistics.median(rates):,.0f}/s "
            f"({min(rates):,.0f} to {max(rates):,.0f}), {site.reviews():,} reviews for {sum(n for _, n in rounds):,}"
        )

    def teams(self) -> None:
        site, server, apply = self.installation("--set=delegation.enabled=true")
        limit = policy("limit", allow("s3:*", "data/${bucketpass:namespace}/*", "bench/*"))
        spec = {"namespaces": ["team-*"], "provider": "idp", "boundary": ["limit"], "trust": [{"anyone": True}]}
        site.ready(limit, resource("Delegation", "teams", **spec))
        for team in (f"team-{number}" for number in range(1000)):
            apply(core("Namespace", team))
            for number in range(10):
                folders = (f"data/{team}/{number}/${{jwt:sub}}/*", f"data/{team}/shared/*")
                apply(policy(f"p{number}", allow("s3:PutObject", folders[0]), allow("s3:GetObject", *folders)), team)
            for number in range(5):
                apply(role(f"r{number}", f"p{number}", f"p{number + 5}"), team)
        for each in (self.main, role("bench", "main")):
            apply(each, "team-0")
        eventually(lambda: server.metric('reconciles_total{result="status-written"}') > 15_000, 900, interval=1)
        server.credentials = eventually(lambda: server.exchange(self.issuer.token(), "team-0/bench"))
        self.time_edits("1,000 teams, to a team's Policy", server, lambda edited: apply(edited, "team-0"))
        self.time_edits(
            "1,000 teams, to their boundary", server, lambda edited: apply(edited | {"metadata": limit["metadata"]})
        )
        apply(limit)
        started = time.monotonic()
        bare, second = site.replica(without="--delegation").wait(), site.replica().wait()
        print(f"two more replicas, one of them with the teams, were ready in {time.monotonic() - started:.1f} s")
        second.stop()
        bare.credentials = bare.exchange(self.issuer.token(), "bench")
        full, none = (self.load(each, each.url, "GET", "small", 32) for each in (server, bare))
        compare("4 KiB reads by one of 1,000 teams", full, "with no teams", none)
        print(f"peak memory with 1,000 teams: {server.memory():.0f} MiB")

    def cluster(self) -> None:
        _, server, apply = self.installation()
        written = 'reconciles_total{result="status-written"}'
        for first, count in [(1, 1000), (1000, 10_000)]:
            for number in range(first, count):
                for each in filler(number):
                    apply(each)
            eventually(lambda count=count: server.metric(written) >= count * 1.1, timeout=600, interval=1)
            self.time_edits(f"{count:,} policies in a cluster", server, apply)
        print(f"peak memory with 10,000 policies in a cluster: {server.memory():.0f} MiB")


def run_parts(*parts: Callable[[Bench], None]) -> None:
    """Runs those that the command line names, or else all, each on a Bench of its own."""
    for part in parts:
        if len(sys.argv) == 1 or part.__name__ in sys.argv:
            with contextlib.ExitStack() as stack:
                part(Bench(stack))


def main() -> None:
    for name in ["exchanges", "accounts", "reads", "large", "scale", "memory", "edits", "cluster", "teams"]:
        if len(sys.argv) == 1 or name in sys.argv:
            with contextlib.ExitStack() as stack:
                getattr(Bench(stack), name)()
                sys.stdout.flush()


if __name__ == "__main__":
    main()
