"""From the first release to this one, under traffic."""

import collections
import concurrent.futures
import contextlib
import json
import threading
import time
import types

import pytest

from bed.cluster import CHART
from bed.console import create_access_key
from bed.process import eventually
from bed.scripted import Scripted
from bed.server import allow, policy, provider, role
from bed.store import client
from rig import images
from rig.callers import exchange
from rig.node import NODE
from rig.pages import IMAGE, blocks, settings, shell

SERVICE = "10.96.0.200"
URL = f"http://{SERVICE}:9000"
UPGRADE = ("upgrade", "bucketpass", CHART, "--reuse-values", "--wait")
TO_THIS_RELEASE = f"--set=image.tag={images.VERSION},validation.enabled=true"


@contextlib.contextmanager
def traffic(calls):
    """Counts each call's outcomes."""
    outcomes, done = collections.Counter(), threading.Event()

    def repeat(name):
        while not done.wait(0.02):
            try:
                calls[name]()
                outcomes[name, "ok"] += 1
            except Exception as error:
                outcomes[name, repr(error)] += 1

    with concurrent.futures.ThreadPoolExecutor(len(calls)) as pool:
        pool.map(repeat, calls)
        try:
            yield outcomes
        finally:
            done.set()


class Installation:
    """The first release, with a session and an access key that it issued."""

    def __init__(self, cluster, store, issuer):
        self.cluster = cluster
        released, given = images.TOOLS / "released", settings(store)
        images.build_bucketpass(f"{IMAGE}:released", released / "bucketpass")
        cluster.load(f"{IMAGE}:released")
        cluster.kubectl("create", "namespace", "bucketpass")
        for name, key in [("store", given["STORE_SECRET_KEY"]), ("wrong", "wrong")]:
            pair = (f"--from-literal=accessKey={given['STORE_ACCESS_KEY']}", f"--from-literal=secretKey={key}")
            self.kubectl("create", "secret", "generic", name, *pair)
        values = f"image.repository={IMAGE},image.tag=released,store.url={given['STORE_URL']}"
        addresses = f"service.clusterIP={SERVICE},console.url=http://{SERVICE}:9001"
        chart = released / "charts/bucketpass"
        self.helm("install", "bucketpass", chart, "--wait", f"--set={values},store.existingSecret=store,{addresses}")

        resources = [
            provider(issuer, allowHttp=True, login={"clientId": "bucketpass"}),
            policy("files", allow()),
            role("staff", "files", accessKeys={"maxLifetime": "30d"}),
        ]
        self.kubectl("apply", "-f", "-", input="\n".join(map(json.dumps, resources)))
        self.kubectl("wait", "--for=condition=Ready", "bucketpass", "--all")
        self.session = eventually(lambda: exchange(URL, issuer.token(), "staff"))
        self.key = create_access_key(types.SimpleNamespace(console=f"http://{SERVICE}:9001"), issuer)
        self.bucket, self.token = store.bucket(), issuer.token()
        store.s3.put_object(Bucket=self.bucket, Key="old", Body=b"old")

    def kubectl(self, *arguments, **options):
        return self.cluster.kubectl("--namespace=bucketpass", *arguments, **options)

    def helm(self, *arguments, **options):
        return self.cluster.helm("--namespace=bucketpass", *arguments, **options)

    def pods(self):
        listed = json.loads(self.kubectl("get", "pods", "-o", "json").stdout)["items"]
        return {pod["metadata"]["name"]: pod for pod in listed}

    def roll_out(self, setting):
        old = set(self.pods())
        self.helm(*UPGRADE, setting)
        return eventually(lambda: not old & set(self.pods()) and set(self.pods()), timeout=90, interval=1)

    def write_and_read(self, kind, connect):
        writer, reader, bucket = connect(self.session), connect(self.key), self.bucket
        return {
            f"session, {kind}": lambda: writer.put_object(Bucket=bucket, Key=kind, Body=b"x" * 100_000),
            f"access key, {kind}": lambda: reader.get_object(Bucket=bucket, Key="old")["Body"].read(),
        }

    def kept_alive(self):
        return self.write_and_read("kept alive", lambda credentials: client(URL, credentials))

    def calls(self):
        def with_new_connections(credentials):
            s3 = client(URL, credentials)
            s3.meta.events.register("before-send", lambda request, **_: request.headers.update(Connection="close"))
            return s3

        def exchange_and_read():
            client(URL, exchange(URL, self.token, "staff")).head_object(Bucket=self.bucket, Key="old")

        # Only the first kind retries.
        return {
            **self.write_and_read("SDK defaults", lambda credentials: client(URL, credentials, retries=None)),
            **self.write_and_read("new connections", with_new_connections),
            **self.kept_alive(),
            "exchange": exchange_and_read,
        }


@pytest.fixture
def old(cluster, store):
    issuer = Scripted(host=NODE)
    yield Installation(cluster, store, issuer)
    issuer.stop()


def assert_all_served(outcomes, calls):
    print(outcomes)
    assert set(outcomes) == {(name, "ok") for name in calls} and min(outcomes.values()) > 100, outcomes


def test_an_upgrade_keeps_serving_and_one_with_a_wrong_key_stops(old):
    calls = old.calls()
    with traffic(calls) as outcomes:
        old.roll_out(TO_THIS_RELEASE)
    print(outcomes)
    failed = [(name, answer) for name, answer in outcomes.elements() if answer != "ok"]
    # Whenever a pod of the first release stops, it closes idle connections unannounced. That may cross one request of a
    # client that keeps its connection and never retries. The next test takes the manual's way round that.
    assert all("kept alive" in name and answer.startswith("ConnectionClosedError") for name, answer in failed), outcomes
    assert len(failed) == len(set(failed)), outcomes
    assert all(outcomes[name, "ok"] > 50 for name in calls), outcomes

    with traffic(calls) as outcomes:
        new = old.roll_out("--set=shutdownTimeoutSeconds=24")
        assert old.helm(*UPGRADE, "--set=store.existingSecret=wrong", "--timeout=25s", check=False).returncode
        assert new < set(old.pods()) and not any("deletionTimestamp" in pod["metadata"] for pod in old.pods().values())
        assert old.helm("test", "bucketpass", check=False).returncode
        assert "rejects the gateway's own key" in old.kubectl("logs", "bucketpass-test").stdout
    assert_all_served(outcomes, calls)

    old.helm(*UPGRADE[:-1], "--set=extraArgs={--no-such-flag}")
    complaint = "unexpected argument '--no-such-flag'"
    eventually(lambda: complaint in json.dumps([pod["status"] for pod in old.pods().values()]), 60, 1)


def test_an_upgrade_that_keeps_the_old_pods_fails_no_request_of_any_client(old, store):
    detach, withdraw, delete = blocks("upgrade.md", "sh", under="### If a client never retries")[:3]

    def follow(step):
        variable = detach.splitlines()[0]
        shell(f"{variable}\n{step}".replace("kubectl", "kubectl -n bucketpass"), old.cluster, store)

    calls, first = old.calls(), set(old.pods())

    def is_serving(name):
        return old.session["AccessKeyId"] in old.kubectl("logs", "--since=1s", name).stdout

    with traffic(calls) as outcomes:
        follow(detach)
        assert old.helm(*UPGRADE, "--set=image.tag=missing", "--timeout=3s", check=False).returncode
        old.helm(*UPGRADE, TO_THIS_RELEASE)
        follow(withdraw)
        # As long as a restart takes. Meanwhile kube-proxy learns of the change, and must leave the connections alone.
        time.sleep(5)
        assert any(map(is_serving, first))
        calls.update(old.kept_alive())
        follow(delete)
        assert not first & set(old.pods())
    assert_all_served(outcomes, calls)
    old.helm(*UPGRADE)
    assert "version" not in old.kubectl("get", "service/bucketpass", "-o=jsonpath={.spec.selector}").stdout
    old.helm("test", "bucketpass")
