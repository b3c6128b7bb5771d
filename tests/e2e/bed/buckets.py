"""Stores and Buckets, and a server in front of several stores. A pytest plugin: PYTEST_DONT_REWRITE."""

import contextlib
import json
import signal
import uuid

import pytest

from .process import eventually
from .server import allow, policy, provider, resource, role
from .store import ROOT, outcome

EXPIRY = {"Rules": [{"ID": "logs", "Status": "Enabled", "Filter": {"Prefix": "logs/"}, "Expiration": {"Days": 30}}]}
CORS = {"CORSRules": [{"AllowedOrigins": ["https://app.example"], "AllowedMethods": ["PUT", "GET"]}]}
LOCK = {"ObjectLockEnabled": "Enabled", "Rule": {"DefaultRetention": {"Mode": "GOVERNANCE", "Days": 1}}}


def new_name(start="b"):
    return f"{start}-{uuid.uuid4().hex[:12]}"


def key_secret(name="store-key", pair=ROOT):
    data = {"AWS_ACCESS_KEY_ID": pair["AccessKeyId"], "AWS_SECRET_ACCESS_KEY": pair["SecretAccessKey"]}
    return {"apiVersion": "v1", "kind": "Secret", "metadata": {"name": name}, "stringData": data}


def store_at(name, url, **spec):
    return resource("Store", name, **{"url": url, "secretRef": {"name": "store-key"}} | spec)


def bucket(name, /, **spec):
    return resource("Bucket", name, **spec)


def has_bucket(store, name):
    return outcome(store.s3.head_bucket, Bucket=name) == "ok"


@contextlib.contextmanager
def frozen(*processes):
    """They accept connections, and answer nothing."""
    for process in processes:
        process.popen.send_signal(signal.SIGSTOP)
    try:
        yield
    finally:
        for process in processes:
            process.popen.send_signal(signal.SIGCONT)


class Routed:
    """A server whose one role has `statements`. `s3` is a client of that role."""

    def __init__(self, serve, issuer, resources, statements, flags, options):
        self.access = [provider(issuer), role("user", "main"), policy("main", *statements), key_secret()]
        self.server = serve([*self.access, *resources], *flags, **options)
        self.server.credentials = self.server.exchange(issuer.token(), "user")
        self.s3, self.send = self.server.s3(self.server.credentials), self.server.send

    def apply(self, *resources):
        self.server.apply([*self.access, *resources])

    def record(self):
        return json.loads((self.server.state / "seen-buckets.json").read_text())["buckets"]

    def wait_until_seen(self, *names):
        eventually(lambda: set(names) <= {name for seen in self.record()["seen"].values() for name in seen})
        return self

    def problems(self, name):
        """A folder has no status, so a problem is logged."""
        lines = [line for line in self.server.output().splitlines() if "reason" in line and name in line]
        return "\n".join(lines)


@pytest.fixture
def routed(serve, issuer):
    """Starts a server with these resources in front of the shared store, and waits until its Buckets are seen."""

    def start(*resources, statements=None, flags=(), seen=True, **options):
        started = Routed(serve, issuer, resources, statements or [allow()], flags, options)
        names = [each["metadata"]["name"] for each in resources if each["kind"] == "Bucket"]
        return started.wait_until_seen(*names) if seen and names else started

    return start
