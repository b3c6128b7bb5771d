"""An installation of an earlier release, and traffic to keep up while it changes."""

import collections
import concurrent.futures
import contextlib
import json
import threading
import types

from bed.cluster import CHART
from bed.console import create_access_key
from bed.process import eventually
from bed.server import allow, policy, provider, role
from bed.store import client
from rig import images
from rig.callers import exchange
from rig.pages import IMAGE, settings

RELEASES = {"0.1.0": images.TOOLS / "released-c21f152", "0.2.0": images.TOOLS / "released-39248ae"}
SERVICE = "10.96.0.200"
STAFF = role("staff", "files", accessKeys={"maxLifetime": "30d"})
URL = f"http://{SERVICE}:9000"
UPGRADE = ("upgrade", "bucketpass", CHART, "--reuse-values", "--wait")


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
    """An earlier release, with a session and an access key that it issued."""

    def __init__(self, version, cluster, store, issuer):
        self.cluster, self.issuer, tag = cluster, issuer, f"released-{version}"
        released, given = RELEASES[version], settings(store)
        images.build_bucketpass(f"{IMAGE}:{tag}", released / "bucketpass")
        cluster.load(f"{IMAGE}:{tag}")
        cluster.kubectl("create", "namespace", "bucketpass")
        for name, key in [("store", given["STORE_SECRET_KEY"]), ("wrong", "wrong")]:
            pair = (f"--from-literal=accessKey={given['STORE_ACCESS_KEY']}", f"--from-literal=secretKey={key}")
            self.kubectl("create", "secret", "generic", name, *pair)
        values = f"image.repository={IMAGE},image.tag={tag},store.url={given['STORE_URL']}"
        addresses = f"service.clusterIP={SERVICE},console.url=http://{SERVICE}:9001"
        chart = released / "charts/bucketpass"
        self.helm("install", "bucketpass", chart, "--wait", f"--set={values},store.existingSecret=store,{addresses}")

        self.apply(provider(issuer, allowHttp=True, login={"clientId": "bucketpass"}), policy("files", allow()), STAFF)
        self.session, self.key = self.new_credentials()
        self.bucket, self.token = store.bucket(), issuer.token()
        store.s3.put_object(Bucket=self.bucket, Key="old", Body=b"old")

    def kubectl(self, *arguments, **options):
        return self.cluster.kubectl("--namespace=bucketpass", *arguments, **options)

    def helm(self, *arguments, **options):
        return self.cluster.helm("--namespace=bucketpass", *arguments, **options)

    def apply(self, *resources):
        self.kubectl("apply", "-f", "-", input="\n".join(map(json.dumps, resources)))
        self.kubectl("wait", "--for=condition=Ready", "bucketpass", "--all")

    def new_credentials(self):
        """Gives a session and an access key."""
        session = eventually(lambda: exchange(URL, self.issuer.token(), "staff"))
        return session, create_access_key(types.SimpleNamespace(console=f"http://{SERVICE}:9001"), self.issuer)

    def pods(self):
        listed = json.loads(self.kubectl("get", "pods", "-o", "json").stdout)["items"]
        return {pod["metadata"]["name"]: pod for pod in listed}

    def roll_out(self, setting):
        return self.replace_pods(lambda: self.helm(*UPGRADE, setting))

    def replace_pods(self, change):
        old = set(self.pods())
        change()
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


def assert_all_served(outcomes, calls):
    print(outcomes)
    assert set(outcomes) == {(name, "ok") for name in calls} and min(outcomes.values()) > 100, outcomes
