"""Keycloak, set up as docs/tasks/providers.md describes, and examples/people.yaml pointed at it.

PYTEST_DONT_REWRITE: tests import this before pytest loads it as a plugin.
"""

import dataclasses
import json
import os
import urllib.parse
import urllib.request
import uuid

import pytest
import yaml

from .process import REPO, Process, clean_env, eventually, free_port, install

# Keycloak takes any loopback port over http only.
HTTPS_CONSOLE_PORT = free_port()
PASSWORD = "correct horse"
# These characters need encoding on the way to the token endpoint.
CLIENT_SECRET = "client secret+/%:="
DATA_TEAM = "/Research/Data Team"
MANY_GROUPS = [f"/{uuid.uuid5(uuid.NAMESPACE_OID, str(number))}" for number in range(499)]


def mapper(kind, claim, **config):
    config |= {"claim.name": claim, "id.token.claim": "true", "access.token.claim": "true"}
    return {"name": claim, "protocol": "openid-connect", "protocolMapper": f"oidc-{kind}-mapper", "config": config}


CLIENT = {
    "redirectUris": ["http://127.0.0.1/*", f"https://127.0.0.1:{HTTPS_CONSOLE_PORT}/callback"],
    "attributes": {"pkce.code.challenge.method": "S256"},
    "protocolMappers": [
        mapper("group-membership", "groups", **{"full.path": "true"}),
        mapper("usermodel-attribute", "policy", multivalued="true", **{"user.attribute": "policy"}),
    ],
}
REALM = {
    "realm": "staff",
    "enabled": True,
    # The default hash would take most of the tests' time.
    "passwordPolicy": "hashAlgorithm(pbkdf2-sha256) and hashIterations(1)",
    "groups": [{"name": "Research", "subGroups": [{"name": "Data Team"}]}, *({"name": g[1:]} for g in MANY_GROUPS)],
    "clients": [
        CLIENT | {"clientId": "bucketpass", "secret": CLIENT_SECRET, "directAccessGrantsEnabled": True},
        CLIENT | {"clientId": "my-app", "publicClient": True},
    ],
}


@dataclasses.dataclass
class User:
    name: str
    subject: str


class Keycloak(Process):
    def __init__(self, folder):
        port = free_port()
        self.base = f"http://127.0.0.1:{port}"
        env = clean_env(
            KC_BOOTSTRAP_ADMIN_USERNAME="admin",
            KC_BOOTSTRAP_ADMIN_PASSWORD=PASSWORD,
            JAVA_OPTS_APPEND="-XX:TieredStopAtLevel=1",
        )
        flags = ["--http-host=127.0.0.1", f"--http-port={port}", "--db=dev-mem", "--cache=local"]
        install("keycloak")
        script = f"{os.environ['BUCKETPASS_TOOLS']}/keycloak/bin/kc.sh"
        super().__init__([script, "start-dev", *flags], folder / "keycloak.log", env)

    @property
    def url(self):
        return f"{self.base}/realms/staff"

    def set_up(self):
        eventually(lambda: self.popen.poll() is not None or self.admin("GET", ""), timeout=400, interval=0.5)
        assert self.popen.poll() is None, self.output()
        self.admin("POST", "", REALM)

    def send(self, method, path, body, headers):
        request = urllib.request.Request(self.base + path, body, headers, method=method)
        with urllib.request.urlopen(request, timeout=120) as answer:
            return json.loads(answer.read() or "null")

    def grant(self, realm, **form):
        body = urllib.parse.urlencode({"grant_type": "password", "password": PASSWORD} | form).encode()
        return self.send("POST", f"/realms/{realm}/protocol/openid-connect/token", body, {})

    def admin(self, method, path, body=None):
        token = self.grant("master", client_id="admin-cli", username="admin")["access_token"]
        headers = {"Authorization": f"Bearer {token}", "Content-Type": "application/json"}
        return self.send(method, f"/admin/realms{path}", body and json.dumps(body).encode(), headers)

    def user(self, groups=(), policy=(), **profile):
        """A new person, so that no test sees another's changes."""
        user = User(f"u{uuid.uuid4().hex[:8]}", str(uuid.uuid4()))
        record = {
            "id": user.subject,
            "username": user.name,
            "enabled": True,
            "email": f"{user.name}@example.com",
            "firstName": "Sam",
            "lastName": "Sample",
            "groups": list(groups),
            "attributes": {"policy": list(policy)} if policy else {},
            "credentials": [{"type": "password", "value": PASSWORD}],
        }
        self.admin("POST", "/staff/partialImport", {"users": [record | profile]})
        return user

    def leave_groups(self, user):
        for group in self.admin("GET", f"/staff/users/{user.subject}/groups"):
            self.admin("DELETE", f"/staff/users/{user.subject}/groups/{group['id']}")

    def id_token(self, user):
        client = {"client_id": "bucketpass", "client_secret": CLIENT_SECRET}
        return self.grant("staff", username=user.name, scope="openid", **client)["id_token"]


def people(issuer, provider=None, staff=None):
    """The example, with the given members replaced in the specs of its provider and its role."""
    resources = list(yaml.safe_load_all((REPO / "examples/people.yaml").read_text()))
    named = {item["metadata"]["name"]: item for item in resources}
    named["keycloak"]["spec"] |= {"issuer": issuer.url} | (provider or {})
    named["keycloak-client"]["stringData"]["secret"] = CLIENT_SECRET
    named["staff"]["spec"] |= staff or {}
    return resources


@pytest.fixture(scope="session")
def keycloak(tmp_path_factory, request):
    keycloak = Keycloak(tmp_path_factory.mktemp("keycloak"))
    # kc.sh passes SIGTERM on to Java; killing the script would leave Java running.
    request.addfinalizer(keycloak.stop)
    # The store starts while Keycloak does.
    store = request.getfixturevalue("stores")("seaweedfs")
    store.bucket("mybucket")
    store.s3.put_object(Bucket=store.bucket("lake"), Key="fish", Body=b"trout")
    keycloak.set_up()
    return keycloak
