"""The layout of docs/tasks/gitops.md, with Flux's own controllers."""

import json
import shutil

from bed.cluster import CHART
from bed.process import REPO, eventually
from bed.store import client, outcome
from rig.callers import address, exchange
from rig.flux import Flux, Repository
from rig.pages import blocks, settings, shell


def test_commits_good_bad_reverted_and_pruned(cluster, store, tmp_path):
    given, render = settings(store), blocks("gitops.md", "sh")[0]
    values, kustomizations = blocks("gitops.md", "yaml")[:2]
    for folder in ("access", "bucketpass"):
        (tmp_path / folder).mkdir()
    (tmp_path / "values.yaml").write_text(values.replace("http://minio.storage:9000", given["STORE_URL"]))
    shell(f"CHART={CHART}\n{render}", cluster, store, cwd=tmp_path)
    manifests = tmp_path / "access/workloads.yaml"
    shutil.copy(REPO / "examples/workloads.yaml", manifests)
    good = manifests.read_text()
    broken = good.replace("Effect: Allow", "Effect: allow", 1)
    for namespace in ("bucketpass", "team-a"):
        cluster.kubectl("create", "namespace", namespace)
    pair = (
        f"--from-literal=accessKey={given['STORE_ACCESS_KEY']}",
        f"--from-literal=secretKey={given['STORE_SECRET_KEY']}",
    )
    cluster.kubectl("-n", "bucketpass", "create", "secret", "generic", "store", *pair)
    repository = Repository(tmp_path)
    repository.commit()
    flux = Flux(cluster, repository)
    flux.kubectl("apply", "-f", "-", input=kustomizations)
    for name in ("bucketpass", "access"):
        substitution = {"spec": {"postBuild": {"substitute": {"cluster": "test"}}}}
        flux.kubectl("patch", "kustomization", name, "--type=merge", "-p", json.dumps(substitution))

    def push(text):
        manifests.write_text(text)
        return flux.push()

    def writes(folder):
        return outcome(s3.put_object, Bucket="data", Key=f"{folder}/flux", Body=b"")

    assert push(good)["status"] == "True"
    token = cluster.kubectl("-n", "team-a", "create", "token", "default", "--audience=bucketpass").stdout.strip()
    s3 = client(address(cluster), exchange(address(cluster), token, "workloads"))
    assert (writes("team-a"), writes("team-b")) == ("ok", "AccessDenied")

    def versions():
        found = cluster.kubectl("-n", "bucketpass", "get", "validatingwebhookconfigurations,deployments", "-o", "json")
        return [item["metadata"]["generation"] for item in json.loads(found.stdout)["items"]]

    eventually(lambda: "caBundle" in cluster.kubectl("get", "validatingwebhookconfigurations", "-o", "json").stdout)
    before = versions()
    refused = push(broken)
    assert refused["status"] == "False" and 'Effect: must be "Allow" or "Deny"' in refused["message"]
    assert writes("team-a") == "ok"
    assert push(good)["status"] == "True" and versions() == before

    # With no webhook the broken Policy is stored, and its role waits for the revert.
    flux.kubectl("patch", "kustomization", "bucketpass", "--type=merge", "-p", '{"spec": {"suspend": true}}')
    flux.kubectl(
        "patch", "kustomization", "access", "--type=json", "-p", '[{"op": "remove", "path": "/spec/dependsOn"}]'
    )
    cluster.kubectl("delete", "validatingwebhookconfiguration", "bucketpass.bucketpass")
    for _ in range(20):
        assert "Policy/bucketpass/namespace-folder status: 'Failed'" in push(broken)["message"]
        reverted = push(good)
        assert reverted["status"] == "True", reverted

    others = [document for document in good.split("---\n") if "\nkind: Policy\n" not in document]
    without_policy = "---\n".join(others).replace("policies: [namespace-folder]", "")
    assert push(without_policy)["status"] == "True"
    eventually(lambda: not cluster.kubectl("-n", "bucketpass", "get", "s3policy", "-o", "name").stdout)
    assert writes("team-a") == "AccessDenied"

    flux.kubectl("patch", "kustomization", "bucketpass", "--type=merge", "-p", '{"spec": {"suspend": false}}')
    flux.kubectl("delete", "kustomization", "bucketpass")
    eventually(lambda: not cluster.kubectl("-n", "bucketpass", "get", "deployments", "-o", "name").stdout)
    cluster.kubectl("-n", "bucketpass", "get", "rolepolicy", "workloads")
    flux.kubectl("delete", "kustomization", "access")
