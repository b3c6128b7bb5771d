"""From the first release to this one, under traffic."""

import collections
import concurrent.futures
import contextlib
import json
import threading
import types

from bed.cluster import CHART
from bed.console import create_access_key
from bed.process import eventually
from bed.scripted import Scripted
from bed.server import allow, policy, provider, role
from bed.store import client
from rig import images
from rig.callers import exchange
from rig.node import NODE
from rig.pages import IMAGE, settings

SERVICE = "10.96.0.200"
URL = f"http://{SERVICE}:9000"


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


def test_an_upgrade_keeps_serving_and_one_with_a_wrong_key_stops(cluster, store, request):
    def kubectl(*arguments, **options):
        return cluster.kubectl("--namespace=bucketpass", *arguments, **options)

    def helm(*arguments, **options):
        return cluster.helm("--namespace=bucketpass", *arguments, **options)

    def pods():
        return {
            pod["metadata"]["name"]: pod for pod in json.loads(kubectl("get", "pods", "-o", "json").stdout)["items"]
        }

    released, given = images.TOOLS / "released", settings(store)
    images.build_bucketpass(f"{IMAGE}:released", released / "bucketpass")
    cluster.load(f"{IMAGE}:released")
    cluster.kubectl("create", "namespace", "bucketpass")
    for name, key in [("store", given["STORE_SECRET_KEY"]), ("wrong", "wrong")]:
        pair = (f"--from-literal=accessKey={given['STORE_ACCESS_KEY']}", f"--from-literal=secretKey={key}")
        kubectl("create", "secret", "generic", name, *pair)
    values = f"image.repository={IMAGE},image.tag=released,store.url={given['STORE_URL']},store.existingSecret=store"
    addresses = f"service.clusterIP={SERVICE},console.url=http://{SERVICE}:9001"
    helm("install", "bucketpass", released / "charts/bucketpass", "--wait", f"--set={values},{addresses}")

    issuer = Scripted(host=NODE)
    request.addfinalizer(issuer.stop)
    resources = [
        provider(issuer, allowHttp=True, login={"clientId": "bucketpass"}),
        policy("files", allow()),
        role("staff", "files", accessKeys={"maxLifetime": "30d"}),
    ]
    kubectl("apply", "-f", "-", input="\n".join(map(json.dumps, resources)))
    kubectl("wait", "--for=condition=Ready", "bucketpass", "--all")
    session = eventually(lambda: exchange(URL, issuer.token(), "staff"))
    key = create_access_key(types.SimpleNamespace(console=f"http://{SERVICE}:9001"), issuer)
    bucket, token = store.bucket(), issuer.token()
    store.s3.put_object(Bucket=bucket, Key="old", Body=b"old")

    def write_and_read(kind, connect):
        writer, reader = connect(session), connect(key)
        return {
            f"session, {kind}": lambda: writer.put_object(Bucket=bucket, Key=kind, Body=b"x" * 100_000),
            f"access key, {kind}": lambda: reader.get_object(Bucket=bucket, Key="old")["Body"].read(),
        }

    def with_new_connections(credentials):
        s3 = client(URL, credentials)
        s3.meta.events.register("before-send", lambda request, **_: request.headers.update(Connection="close"))
        return s3

    # Only the first kind retries.
    kept_alive = write_and_read("kept alive", lambda credentials: client(URL, credentials))
    calls = {
        **write_and_read("SDK defaults", lambda credentials: client(URL, credentials, retries=None)),
        **write_and_read("new connections", with_new_connections),
        **kept_alive,
        "exchange": lambda: client(URL, exchange(URL, token, "staff")).head_object(Bucket=bucket, Key="old"),
    }
    upgrade = ("upgrade", "bucketpass", CHART, "--reuse-values", "--wait")

    def roll_out(setting):
        old = set(pods())
        helm(*upgrade, setting)
        return eventually(lambda: not old & set(pods()) and set(pods()), timeout=90, interval=1)

    with traffic(calls) as outcomes:
        roll_out(f"--set=image.tag={images.VERSION},validation.enabled=true")
    print(outcomes)
    failed = [(name, answer) for name, answer in outcomes.elements() if answer != "ok"]
    # Whenever a pod of the first release stops, it closes idle connections unannounced. That may cross one request of a
    # client that keeps its connection and never retries, and nothing outside that pod can prevent it.
    assert all(name in kept_alive and answer.startswith("ConnectionClosedError") for name, answer in failed), outcomes
    assert len(failed) == len(set(failed)), outcomes
    assert all(outcomes[name, "ok"] > 50 for name in calls), outcomes

    with traffic(calls) as outcomes:
        new = roll_out("--set=shutdownTimeoutSeconds=24")
        assert helm(*upgrade, "--set=store.existingSecret=wrong", "--timeout=25s", check=False).returncode
        assert new < set(pods()) and not any("deletionTimestamp" in pod["metadata"] for pod in pods().values())
        assert helm("test", "bucketpass", check=False).returncode
        assert "rejects the gateway's own key" in kubectl("logs", "bucketpass-test").stdout
    print(outcomes)
    assert set(outcomes) == {(name, "ok") for name in calls} and min(outcomes.values()) > 100, outcomes

    helm(*upgrade[:-1], "--set=extraArgs={--no-such-flag}")
    eventually(
        lambda: "unexpected argument '--no-such-flag'" in json.dumps([p["status"] for p in pods().values()]), 60, 1
    )
