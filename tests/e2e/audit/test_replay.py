"""On random manifests and traffic, what the commands say from the trail is what the gateway then does."""

import collections
import copy
import datetime
import json
import random

import pytest

from bed.agreement import FLAGS, ask, every_caller, every_request, open_to_all
from bed.callers import Gateway
from bed.generated import HOME, Generator
from bed.process import BINARY, eventually, run
from bed.server import write_atomically
from bed.trail import audit

pytest_plugins = ["bed.scripted"]

HOLDERS = ["--role=staff", "--role=workloads", "--role=team-a/members", "--static-key=plain"]


def full_name(manifest):
    namespace, name = manifest["metadata"].get("namespace"), manifest["metadata"]["name"]
    return f"{namespace}/{name}" if namespace else name


def without(manifests, unused):
    """Removes what `audit unused` lists, and each reference to a Policy that goes."""
    gone = {(each["kind"], each["name"], each["index"]) for each in unused}
    kept = [each for each in copy.deepcopy(manifests) if (each["kind"], full_name(each), None) not in gone]
    for manifest in kept:
        spec, team = manifest.get("spec", {}), full_name(manifest).removesuffix(manifest["metadata"]["name"])
        if "document" in spec:
            numbered = enumerate(spec["document"]["Statement"])
            spec["document"]["Statement"] = [
                each for index, each in numbered if ("Statement", full_name(manifest), index) not in gone
            ]
        for holder in [spec, *spec.get("grants", [])]:
            for field in holder.keys() & {"policies", "boundary", "narrowedBy"}:
                holder[field] = [name for name in holder[field] if ("Policy", team + name, None) not in gone]
        if "grants" in spec:
            spec["grants"] = [grant for grant in spec["grants"] if grant["policies"]]
    return kept


class Day:
    """The traffic of every caller under some manifests."""

    def __init__(self, gateway, manifests, callers, requests):
        self.gateway, self.manifests, self.allowed = gateway, manifests, collections.defaultdict(dict)
        self.file, self.log = self.write("old.yaml", manifests), gateway.server.folder / "day.jsonl"
        self.apply(manifests)
        self.since = f"--since={datetime.datetime.now(datetime.UTC).isoformat()}"
        answers = []
        for caller in callers:
            credentials = gateway.credentials(caller)
            for request in requests if credentials is not None else []:
                answers.append(gateway.send(credentials, request))
                if answers[-1].status != 403:
                    self.allowed[caller][answers[-1].headers["x-amz-request-id"]] = request
        eventually(lambda: all(map(gateway.audited, answers)))
        self.log.write_bytes(gateway.log.read_bytes())

    def write(self, name, manifests):
        write_atomically(self.gateway.server.folder / name, manifests)
        return self.gateway.server.folder / name

    def apply(self, manifests):
        if getattr(self.gateway, "in_force", None) != manifests:
            self.gateway.server.apply(manifests)
        self.gateway.in_force = manifests

    def refused_under(self, manifests):
        """Sends again what was allowed, and gives the first ids of those that are now refused."""
        self.apply(manifests)
        refused = set()
        for caller, requests in self.allowed.items():
            credentials = self.gateway.credentials(caller)
            for first_id, request in requests.items():
                if credentials is None or self.gateway.send(credentials, request).status == 403:
                    refused.add(first_id)
        return refused

    def check_diff(self, changed, met):
        findings = ask("diff", self.file, self.write("new.yaml", changed), f"--traffic={self.log}", self.since)
        breaks, unknown = (
            {first_id for each in findings if each["change"] == change for first_id in each.get("requestIds", [])}
            for change in ("breaks", "unknown")
        )
        refused = self.refused_under(changed)
        assert breaks - refused == set() and refused - breaks - unknown == set(), self.file
        met.update(breaks=len(breaks), unknown=len(unknown), sent=sum(map(len, self.allowed.values())))

    def judging(self):
        return [self.log, self.since, f"--manifests={self.file}", f"--namespace={HOME}"]

    def check_unused(self, met):
        unused = [each for each in audit("unused", *self.judging()) if each["kind"] != "unknown"]
        assert self.refused_under(without(self.manifests, unused)) == set(), unused
        met.update(unused=len(unused))

    def check_suggest(self, holder, met):
        done = run(BINARY, "audit", "suggest", *self.judging(), holder, "--output=json", check=False)
        assert done.returncode == 0 or "what is needed is unknown" in done.stderr, done.stderr
        if done.returncode == 0:
            suggested = {full_name(each): each for each in json.loads(done.stdout)["items"]}
            narrowed = [
                suggested.get(full_name(each), each) if each["kind"] == "Policy" else each for each in self.manifests
            ]
            assert self.refused_under(narrowed) == set(), done.stdout
        met.update(["suggested" if done.returncode == 0 else "not suggested"])


def slow(*values):
    return pytest.param(*values, marks=pytest.mark.slow)


@pytest.mark.parametrize(("seed", "context", "days"), [(1, True, 2), slow(2, False, 4), slow(3, True, 4)])
def test_the_trails_answers_hold_when_the_requests_come_again(serve, store, scripted, issuer, seed, context, days):
    generator, met = Generator(random.Random(seed), scripted, issuer), collections.Counter()
    callers, requests = every_caller(generator), every_request(store)
    server = serve(open_to_all(scripted), *FLAGS, *["--audit-context"] * context)
    gateway = Gateway(server, scripted, issuer, callers)
    for _ in range(days):
        day = Day(gateway, generator.manifests(), callers, requests)
        for _ in range(2):
            day.check_diff(generator.changed(day.manifests, 5), met)
        day.check_unused(met)
        for holder in HOLDERS:
            day.check_suggest(holder, met)
    print(met)
    # Nearly every random Policy reads a claim, so without the context `suggest` may rightly never be sure.
    assert met["breaks"] and met["unused"] and (met["suggested"] or not context), met
