"""The webhook on a cluster from before MutatingAdmissionPolicy, beside the policy on one that has it."""

import base64
import json

import pytest

from bed.cluster import Cluster, Installation, Namespace, core
from bed.process import eventually
from bed.server import ROLE, resource, role
from bed.workloads import CLUSTER

pytest_plugins = ["bed.cluster"]
ADMINS, TEAMS = {"bucketpass.dev/role": "workloads"}, {"bucketpass.dev/team-role": "uploader"}
TOKEN = {"name": "bucketpass-token", "emptyDir": {}}
PLAIN = {"name": "app", "image": "app"}
OWN = {
    "name": "own",
    "image": "app",
    "env": [{"name": "AWS_REGION", "value": "own"}, {"name": "URL", "value": "$(AWS_REGION)"}],
    "volumeMounts": [{"name": "mine", "mountPath": "/var/run/secrets/bucketpass.dev"}],
}
SPECS = [
    {"containers": [PLAIN]},
    {"containers": [PLAIN], "volumes": [TOKEN]},
    {"containers": [PLAIN, OWN], "initContainers": [PLAIN | {"name": "init"}], "volumes": [TOKEN | {"name": "mine"}]},
]


def pod(labels, spec=SPECS[0]):
    spec = spec | {"automountServiceAccountToken": False}
    return core("Pod", "app", spec=spec) | {"metadata": {"name": "app", "labels": labels}}


def admitted(namespace, *arguments):
    return json.loads(namespace.admit(pod(*arguments)).stdout)["spec"]


@pytest.fixture(scope="module")
def older(tmp_path_factory):
    with Cluster(tmp_path_factory.mktemp("older"), "kube-apiserver-1.34") as cluster:
        assert json.loads(cluster.request("/version"))["minor"] == "34"
        cluster.apply_crds()
        yield cluster


@pytest.mark.parametrize(
    ("values", "endpoint"),
    [
        ("service.clusterIP=10.96.0.201,service.port=80", "http://10.96.0.201:80"),
        (
            "injection.endpoint=https://s3.example.com/,injection.audience=x,injection.tokenSeconds=7200000,"
            "store.region=eu-1,validation.enabled=true",
            "https://s3.example.com/",
        ),
    ],
)
def test_a_labelled_pod_gets_exactly_what_the_policy_gives(
    older, own_cluster, store, tmp_path, values, endpoint, request
):
    values = f"--set=delegation.enabled=true,workloadKeys.enabled=true,{values}"
    by_policy = Installation(own_cluster, tmp_path, store.url, values, "--set=injection.enabled=true")
    by_webhook = Installation(older, tmp_path, store.url, values, "--set=injection.webhook=true")
    for site in (by_policy, by_webhook):
        request.addfinalizer(lambda site=site: site.helm("uninstall", "bucketpass"))
    request.addfinalizer(by_webhook.close)
    replica = by_webhook.replica(by_webhook.serve_webhooks("mutating", *["validating"] * ("validation" in values)))
    teams = [Namespace(cluster, name=by_webhook.name + "-team") for cluster in (own_cluster, older)]
    for team in teams:
        eventually(lambda team=team: all(admitted(team, labels)["volumes"] for labels in (ADMINS, TEAMS)), timeout=60)

    for labels in (ADMINS, TEAMS, ADMINS | TEAMS, {"bucketpass.dev/role": ""}, {"other": "x"}):
        for spec in SPECS:
            assert admitted(teams[0], labels, spec) == admitted(teams[1], labels, spec)
    given = {each["name"]: each["value"] for each in admitted(teams[1], TEAMS)["containers"][0]["env"]}
    assert (given["AWS_ROLE_ARN"], given["AWS_ENDPOINT_URL_S3"]) == (f"{ROLE}{teams[1].name}/uploader", endpoint)

    by_webhook.apply(
        CLUSTER, role("any", provider="cluster", workloadKeys=True), resource("WorkloadKey", "k", role="any")
    )
    by_webhook.settled("WorkloadKey", "k")
    assert base64.b64decode(by_webhook.get("secret", "k")["data"]["AWS_ENDPOINT_URL"]).decode() == endpoint

    replica.kill()
    assert "volumes" not in admitted(teams[1], {"other": "x"})
    assert "inject.bucketpass.dev" in teams[1].admit(pod(ADMINS), check=False).stderr
