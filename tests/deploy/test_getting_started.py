import json
import re

import yaml

from bed.cluster import CHART
from bed.process import REPO, eventually, run
from bed.server import allow, policy
from rig import images
from rig.pages import blocks, settings, shell


def test_the_page_ends_with_a_pod_in_its_own_folder(cluster, store):
    filled_in, install, access, own, listing, others = blocks("getting-started.md", "sh")
    assert re.findall(r"^(\w+)=", filled_in, re.MULTILINE) == list(settings(store))
    aws_cli = "docker.io/" + re.search(r"--image=(\S+)", own)[1]
    images.build_aws_cli(aws_cli)
    cluster.load(aws_cli)

    assert shell(install, cluster, store).stdout.count("serving, and the store accepts its key") == 2
    shell(access, cluster, store)
    shell(own, cluster, store)
    assert store.read("data", "team-a/hello.txt") == b"hello\n"
    assert "hello.txt" in shell(listing, cluster, store).stdout
    denied = shell(others, cluster, store, check=False)
    assert denied.returncode and "AccessDenied" in denied.stdout + denied.stderr
    assert "team-b/hello.txt" not in store.keys("data")

    # docs/tasks/teams.md goes on from here.
    upgrade = ("upgrade", "bucketpass", CHART, "--reuse-values", "--wait", "--set=delegation.enabled=true")
    cluster.helm("-n", "bucketpass", *upgrade)
    for_admins, for_teams = blocks("teams.md", "yaml")[:2]
    cluster.kubectl("apply", "-f", "-", input=for_admins)
    shell(blocks("teams.md", "sh")[0], cluster, store)
    for command in (["apply"], ["wait", "--for=condition=Ready", "--timeout=60s"]):
        cluster.kubectl("--as=member", "--as-group=team-a", *command, "-f", "-", input=for_teams)
    as_team = own.replace("/role=workloads", "/team-role=uploader").replace("hello.txt", "uploads/x")
    shell(as_team.removeprefix("kubectl create namespace team-a\n"), cluster, store)
    assert store.read("data", "team-a/uploads/x") == b"hello\n"

    def apply_typo():
        return cluster.kubectl(
            "-n", "bucketpass", "apply", "-f", "-", input=json.dumps(policy("typo", allow(Effect="allow"))), check=False
        )

    assert "denied the request: Policy typo" in apply_typo().stderr
    rendered = cluster.helm("-n", "bucketpass", "get", "manifest", "bucketpass").stdout
    assert (
        cluster.kubectl(
            "diff", "--server-side", "--field-manager=helm", "-f", "-", input=with_helms_marks(rendered)
        ).stdout
        == ""
    )

    cluster.kubectl("-n", "bucketpass", "scale", "deployment/bucketpass", "--replicas=0")
    eventually(lambda: apply_typo().returncode == 0, timeout=60, interval=1)
    assert cluster.helm("-n", "bucketpass", "test", "bucketpass", check=False).returncode


def test_the_page_leads_out_of_a_wrong_store_key(cluster, store):
    install = blocks("getting-started.md", "sh")[1]
    mistyped = "STORE_SECRET_KEY=wrong\n" + install.replace("--wait", "--wait --timeout=15s")
    assert shell(mistyped, cluster, store, check=False).returncode
    told = cluster.helm("-n", "bucketpass", "test", "bucketpass", "--logs", check=False)
    assert "rejects the gateway's own key" in told.stdout

    cluster.kubectl("-n", "bucketpass", "delete", "secret", "store")
    repeated = shell(install.split("\n", 1)[1], cluster, store)
    assert repeated.stdout.count("serving, and the store accepts its key") == 2


def with_helms_marks(rendered):
    objects = [each for each in yaml.safe_load_all(rendered) if each]
    for each in objects:
        marks = {"meta.helm.sh/release-name": "bucketpass", "meta.helm.sh/release-namespace": "bucketpass"}
        each["metadata"]["annotations"] = each["metadata"].get("annotations", {}) | marks
    return yaml.safe_dump_all(objects)


def test_promtool_accepts_the_alert_rules(tmp_path):
    rules = yaml.safe_load((REPO / "examples/alerts.yaml").read_text())["spec"]
    (tmp_path / "rules.yaml").write_text(yaml.safe_dump(rules))
    count = len(rules["groups"][0]["rules"])
    assert f"SUCCESS: {count} rules found" in run("promtool", "check", "rules", tmp_path / "rules.yaml").stdout
