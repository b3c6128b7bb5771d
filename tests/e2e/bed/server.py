"""bucketpass itself, and the resources that it reads."""

import json
import pathlib
import urllib.error
import urllib.request

import yaml

from . import raw
from .process import BINARY, Process, clean_env, eventually, free_port
from .store import ROOT, client

ROLE = "arn:aws:iam::000000000000:role/"
NO_STORE = "no default store"
STORE_ENV = {"BUCKETPASS_STORE_ACCESS_KEY": ROOT["AccessKeyId"], "BUCKETPASS_STORE_SECRET_KEY": ROOT["SecretAccessKey"]}


def resource(kind, name, /, **spec):
    return {"apiVersion": "bucketpass.dev/v1alpha1", "kind": kind, "metadata": {"name": name}, "spec": spec}


def provider(issuer, name="idp", **spec):
    return resource("OpenIDProvider", name, **{"issuer": issuer.url, "audiences": ["bucketpass"]} | spec)


def role(name, *policies, **spec):
    return resource(
        "RolePolicy", name, **{"provider": "idp", "trust": [{"anyone": True}], "policies": list(policies)} | spec
    )


def allow(actions="s3:*", *paths, **more):
    return {"Effect": "Allow", "Action": actions, "Resource": [f"arn:aws:s3:::{path}" for path in paths or "*"]} | more


def deny(actions="s3:*", *paths, **more):
    return allow(actions, *paths, **more) | {"Effect": "Deny"}


def document(*statements):
    return {"Version": "2012-10-17", "Statement": list(statements)}


def policy(name, *statements):
    return resource("Policy", name, document=document(*statements))


def pair(key_id):
    return {"AccessKeyId": key_id, "SecretAccessKey": f"the-secret-half-of-{key_id}"}


def static_key(name, *policies, credentials=None, **spec):
    """Its Secret, and the StaticKey."""
    given = credentials or pair(name)
    data = {"AWS_ACCESS_KEY_ID": given["AccessKeyId"], "AWS_SECRET_ACCESS_KEY": given["SecretAccessKey"]}
    secret = {"apiVersion": "v1", "kind": "Secret", "metadata": {"name": f"{name}-s3"}, "stringData": data}
    return [secret, resource("StaticKey", name, secretRef={"name": f"{name}-s3"}, policies=list(policies), **spec)]


def public(name, *statements):
    return resource("Policy", name, anonymous=True, document=document(*statements))


class Server(Process):
    """`bucketpass serve` with `flags`. It returns at once; `wait` waits until it is ready."""

    def __init__(
        self, folder, *flags, env=None, authority=None, port=0, console_port=0, prefix=(), binary=BINARY, audit_log=None
    ):
        folder.mkdir(parents=True, exist_ok=True)
        self.folder, self.ca = folder, authority and authority.ca
        self.port, self.console_port, admin = port or free_port(), console_port or free_port(), free_port()
        scheme = "https" if authority else "http"
        self.url, self.console = f"{scheme}://127.0.0.1:{self.port}", f"{scheme}://127.0.0.1:{self.console_port}"
        self.admin = f"http://127.0.0.1:{admin}"
        flags = [*flags, f"--audit-log={audit_log or folder / 'audit.jsonl'}", f"--listen=127.0.0.1:{self.port}"]
        flags += [f"--console-listen=127.0.0.1:{self.console_port}", f"--admin-listen=127.0.0.1:{admin}"]
        flags += [f"--tls-cert={authority.cert}", f"--tls-key={authority.key}"] if authority else []
        super().__init__([*prefix, binary, "serve", *flags], folder / "server.log", clean_env(**(env or STORE_ENV)))

    def get(self, path):
        with urllib.request.build_opener(urllib.request.ProxyHandler({})).open(self.admin + path, timeout=10) as answer:
            return answer.read().decode()

    def readiness(self):
        try:
            return self.get("/readyz")
        except urllib.error.HTTPError as error:
            return error.read().decode()

    def wait(self):
        eventually(lambda: self.popen.poll() is not None or self.get("/readyz"), timeout=120, interval=0.05)
        assert self.popen.poll() is None, self.output()
        return self

    def restart(self):
        assert self.stop() == 0
        self.start()
        return self.wait()

    def metric(self, series):
        lines = [line for line in self.get("/metrics").splitlines() if line.startswith(f"bucketpass_{series} ")]
        return float(lines[0].split()[-1]) if lines else 0

    def exchange(self, token, role, **options):
        if "sts" not in vars(self):
            self.sts = client(self.url, {"AccessKeyId": "none", "SecretAccessKey": "none"}, "sts", verify=self.ca)
        arn = role if role.startswith("arn:") else ROLE + role
        answer = self.sts.assume_role_with_web_identity(
            RoleArn=arn, RoleSessionName="test", WebIdentityToken=token, **options
        )
        return answer["Credentials"]

    def s3(self, credentials, **config):
        return client(self.url, credentials, verify=self.ca, **{"signature_version": "s3v4"} | config)

    def aws_settings(self):
        """The variables with which an AWS client uses the credentials that `grant` gave it."""
        return {
            "AWS_ACCESS_KEY_ID": self.credentials["AccessKeyId"],
            "AWS_SECRET_ACCESS_KEY": self.credentials["SecretAccessKey"],
            "AWS_SESSION_TOKEN": self.credentials["SessionToken"],
            "AWS_ENDPOINT_URL_S3": self.url,
            "AWS_ENDPOINT_URL_STS": self.url,
            # A client that ignores the endpoints fails at this closed port, and never reaches AWS.
            "HTTPS_PROXY": f"http://127.0.0.1:{free_port()}",
            "NO_PROXY": "127.0.0.1",
        } | ({"AWS_CA_BUNDLE": self.ca} if self.ca else {})

    def send(self, method, target, body=b"", headers=()):
        """With the credentials that `grant` gave it."""
        return raw.send(self.url, self.credentials, method, target, body, headers)

    def audit(self):
        return [json.loads(line) for line in (self.folder / "audit.jsonl").read_text().splitlines()]

    def outcomes(self):
        """The lines of the requests that have ended, as they would be had each been quick enough to need no second."""
        lines = self.audit()
        endings = {
            line["requestId"]: {name: line[name] for name in line.keys() & {"status", "reason", "storeRequestId"}}
            for line in lines
            if line["event"] == "transfer"
        }
        ended = (line | endings.get(line["requestId"], {}) for line in lines if line["event"] != "transfer")
        return [line for line in ended if line["status"]]


def write_atomically(path, resources):
    temporary = path.with_name(".next")
    temporary.write_text(resources if isinstance(resources, str) else yaml.safe_dump_all(resources, sort_keys=False))
    temporary.replace(path)


class Standalone(Server):
    """Runs from a folder. Replicas that are given one `shared` folder share manifests and state."""

    def __init__(self, folder, store_url, resources, *flags, shared=None, wait=True, **options):
        home = pathlib.Path(shared or folder)
        self.manifests, self.state = home / "manifests", home / "state"
        self.manifests.mkdir(parents=True, exist_ok=True)
        if resources is not None:
            write_atomically(self.manifests / "all.yaml", resources)
        flags = [f"--manifests={self.manifests}", f"--state-dir={self.state}", *flags]
        flags += [f"--store-url={store_url}"] * (store_url != NO_STORE)
        super().__init__(folder, *flags, **options)
        if wait:
            self.wait()

    def apply(self, resources):
        """Replaces the resources with different ones, and waits until they are in force."""
        series = 'reconciles_total{result="snapshot"}'
        before = self.metric(series)
        write_atomically(self.manifests / "all.yaml", resources)
        eventually(lambda: self.metric(series) > before, interval=0.02)
