"""On random manifests, the commands say what the gateway decides for the tokens of a real API server."""

import base64
import json
import random

import pytest

from bed.agreement import Checks, ask, every_request
from bed.callers import Caller, Gateway
from bed.cluster import Namespace, core
from bed.generated import HOME, TEAM, Generator
from bed.process import eventually
from bed.server import STORE_ENV, Server

pytest_plugins = ["bed.cluster", "bed.scripted"]

MIN_CHANGES, MAX_CHANGES, EDITS = 3, 30, 8
FLAGS = ["--store-kind=seaweedfs", f"--namespace={HOME}", "--delegation", "--allow-anonymous"]


class Accounts:
    """Stands where an issuer does, and gives the tokens that the API server issued."""

    def __init__(self):
        self.tokens = {}

    def claims_of(self, namespace, name):
        namespace.apply(core("ServiceAccount", name))
        token = namespace.token(name, "--audience=bucketpass")
        claims = json.loads(base64.urlsafe_b64decode(token.split(".")[1] + "=="))
        self.tokens[claims["sub"]] = token
        return claims

    def token(self, sub, **_):
        return self.tokens[sub]


def apply(manifests, home, team):
    home.apply(*(each for each in manifests if "namespace" not in each["metadata"]))
    team.apply(*(each for each in manifests if "namespace" in each["metadata"]))

    def is_judged():
        found = json.loads(home.cluster.kubectl("get", "bucketpass", "-A", "-o", "json").stdout)["items"]
        ours = [each for each in found if each["metadata"]["namespace"] in (HOME, TEAM)]
        return all(each["status"]["observedGeneration"] == each["metadata"]["generation"] for each in ours)

    eventually(is_judged)


@pytest.mark.slow
def test_the_commands_agree_with_the_gateway_on_the_clusters_own_tokens(own_cluster, stores, scripted, tmp_path):
    store = stores("seaweedfs")
    home, team, shared = (Namespace(own_cluster, name=name) for name in (HOME, TEAM, "shared"))
    generator, checks = Generator(random.Random(2), scripted, None), Checks(tmp_path, random.Random(2), store)
    accounts, requests = Accounts(), every_request(store)
    app, job = accounts.claims_of(team, "app"), accounts.claims_of(shared, "job")
    callers = [
        Caller("pod", "workloads", app),
        Caller("pod", "workloads", job),
        Caller("team's pod", f"{TEAM}/app", app),
    ]
    env = STORE_ENV | {"KUBECONFIG": own_cluster.env["KUBECONFIG"]}
    server = Server(tmp_path / "server", f"--store-url={store.url}", *FLAGS, env=env)

    def not_met():
        """An example's claims are made up, so the API server cannot issue them."""
        return {each for each in checks.not_met(callers) if each[0] != "example"}

    try:
        gateway = Gateway(server.wait(), scripted, accounts)
        manifests, old_file, before = generator.manifests(), None, None
        for changes in range(MAX_CHANGES + 1):
            apply(manifests, home, team)
            new_file = checks.write(f"after-{changes}-changes.yaml", *manifests)
            after = {caller: gateway.decide(caller, requests) for caller in callers}
            checks.check_explain(new_file, after)
            checks.check_who_can(new_file, after)
            if before:
                checks.check_changes(ask("diff", old_file, new_file), before, after)
            if changes >= MIN_CHANGES and not not_met():
                break
            old_file, before, manifests = new_file, after, generator.changed(manifests, EDITS)
        assert not not_met()
    finally:
        server.kill()
