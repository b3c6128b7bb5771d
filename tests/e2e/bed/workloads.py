"""Teams with WorkloadKeys, under the chart's own rights. A pytest plugin: PYTEST_DONT_REWRITE."""

import base64
import json
import re

import pytest
import yaml

from .cluster import Installation, Namespace, condition
from .process import eventually, free_port, manual
from .server import allow, policy, resource, role
from .store import client, outcome

CLUSTER = resource("OpenIDProvider", "cluster", kubernetes={}, audiences=["bucketpass"])
OWN_ACCOUNTS = [{"serviceAccount": {"name": "*"}}]


def from_page(name):
    """The manifests of a page of the manual, by name and with no namespace."""
    blocks = re.findall("^```yaml\n(.*?)^```", manual(name), re.DOTALL | re.MULTILINE)
    found = [each for block in blocks for each in yaml.safe_load_all(block) if "kind" in each]
    return {each["metadata"]["name"]: each | {"metadata": {"name": each["metadata"]["name"]}} for each in found}


def uploader(**spec):
    return role("uploader", "all", **{"provider": "cluster", "trust": OWN_ACCOUNTS, "workloadKeys": True} | spec)


class Team(Namespace):
    """It has a Delegation of its own, the role `uploader`, and a member with the chart's ClusterRole for teams."""

    def __init__(self, site, is_bound=True, **delegation):
        super().__init__(site.cluster, "team")
        self.site, self.role = site, f"{self.name}/uploader"
        self.kubectl("create", "rolebinding", "team", f"--clusterrole=bucketpass.{site.name}.team", "--user=member")
        if is_bound:
            account = f"--serviceaccount={site.name}:{site.account}"
            self.kubectl("create", "rolebinding", "keys", f"--clusterrole=bucketpass.{site.name}.key-writer", account)
        self.delegate(**delegation)
        self.write(policy("all", allow()), uploader())

    def delegate(self, **spec):
        usual = {"namespaces": [self.name], "provider": "cluster", "boundary": ["team-limit"], "workloadKeys": True}
        self.site.ready(resource("Delegation", self.name, **usual | spec))

    def write(self, *resources):
        text = "\n".join(map(json.dumps, resources))
        return eventually(lambda: self.kubectl("--as=member", "apply", "-f", "-", input=text))

    def key(self, name="app", reason="Ready", **spec):
        """Applies a WorkloadKey, and gives the message of its status once that has the reason."""
        self.write(resource("WorkloadKey", name, **{"role": self.role} | spec))
        return condition(self.settled("WorkloadKey", name, reason))["message"]

    def secret(self, name="app"):
        found = json.loads(self.cluster.request(f"/api/v1/namespaces/{self.name}/secrets/{name}"))
        return {key: base64.b64decode(value).decode() for key, value in found["data"].items()}

    def pair(self, name="app", unlike=None):
        def read():
            secret = self.secret(name)
            pair = {"AccessKeyId": secret["AWS_ACCESS_KEY_ID"], "SecretAccessKey": secret["AWS_SECRET_ACCESS_KEY"]}
            return pair != unlike and pair

        return eventually(read, timeout=60, interval=0.01)

    def rotate(self, value, name="app"):
        self.kubectl("annotate", "workloadkey", name, "--overwrite", f"bucketpass.dev/rotate={value}")

    def writes(self, pair, folder=None):
        s3 = client(self.site.server.url, pair)
        return outcome(s3.put_object, Bucket="data", Key=f"{folder or self.name}/k", Body=b"x")

    def notes(self, reason):
        return [each["message"] for each in self.get("events")["items"] if each["reason"] == reason]


def install(cluster, store, folder, *values):
    if outcome(store.s3.head_bucket, Bucket="data") != "ok":
        store.bucket("data")
    port = free_port()
    features = f"workloadKeys.enabled=true,delegation.enabled=true,publicUrl=http://127.0.0.1:{port}"
    site = Installation(cluster, folder, store.url, "--set", ",".join([features, *values]))
    # A namespace may lack the RoleBinding on purpose.
    site.had_outage, site.port = True, port
    site.apply(CLUSTER, from_page("teams.md")["team-limit"])
    return site


@pytest.fixture
def team(site):
    return Team(site)
