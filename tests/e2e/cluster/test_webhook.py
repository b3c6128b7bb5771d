"""Rejection at apply. With no pod network here, the API server is pointed at the replica's own port."""

import base64
import json
import ssl

import pytest

from bed.cluster import Installation, Namespace, example
from bed.process import eventually, free_port
from bed.server import allow, policy, provider, role, static_key

pytest_plugins = ["bed.cluster"]
TYPO = policy("typo", allow(Effect="allow"))


def is_refused(site):
    return site.kubectl("apply", "--dry-run=server", "-f", "-", input=json.dumps(TYPO), check=False).returncode != 0


@pytest.fixture(scope="module")
def site(cluster, stores, tmp_path_factory):
    folder = tmp_path_factory.mktemp("webhook")
    site = Installation(cluster, folder, stores("seaweedfs").url, "--set=validation.enabled=true")
    site.port, site.configuration = free_port(), f"validatingwebhookconfiguration/bucketpass.{site.name}"
    here = {"url": f"https://127.0.0.1:{site.port}/validate"}
    patch = [{"op": "replace", "path": "/webhooks/0/clientConfig", "value": here}]
    site.kubectl("patch", site.configuration, "--type=json", "-p", json.dumps(patch))
    # No replica is up yet.
    site.apply(policy("early", allow(Effect="Permit")))
    site.replica(f"--webhook-listen=127.0.0.1:{site.port}").wait()
    eventually(lambda: is_refused(site))
    yield site
    site.close()


def test_what_is_invalid_in_itself_is_refused_and_the_old_version_stays(site, issuer):
    site.ready(policy("files", allow()))
    for resource, message in [
        (policy("files", allow(Effect="allow")), 'Policy files: spec.document.Statement[0].Effect: must be "Allow"'),
        (role("blank", "files", trust=[{"claims": {"repository": None, "ref": "main"}}]), "repository: is blank"),
        (provider(issuer, jwks="{}"), "not a JSON Web Key Set"),
    ]:
        done = site.apply(resource, check=False)
        assert done.returncode == 1 and message in done.stderr, done.stderr
    assert site.settled("Policy", "files")["metadata"]["generation"] == 1


def test_lints_and_missing_references_are_warnings(site):
    cluster, folder, workloads = example("workloads.yaml")
    assert (
        'Warning: RolePolicy workloads: spec.provider: OpenIDProvider "cluster" does not'
        in site.apply(workloads).stderr
    )
    site.ready(cluster, folder)
    assert site.apply(workloads).stderr == ""
    misspelt = json.dumps(folder).replace("jwt:kubernetes.io.namespace", "jwt:namespace")
    assert 'did you mean "jwt:kubernetes.io.namespace"' in site.apply(misspelt).stderr


def test_a_secret_that_was_made_first_is_not_called_missing(site):
    site.ready(policy("tool", allow()))
    secret, key = static_key("tool", "tool")
    site.apply(secret)
    eventually(lambda: site.kubectl("apply", "--dry-run=server", "-f-", input=json.dumps(key)).stderr == "", timeout=10)


def test_other_namespaces_metadata_status_and_deletes_are_left_alone(site):
    Namespace(site.cluster).apply(TYPO)
    site.settled("Policy", "early", "InvalidDocument")
    assert "Effect" in site.kubectl("label", "s3policy", "early", "team=a").stderr
    assert site.kubectl("delete", "s3policy", "early").stderr == ""


@pytest.mark.slow
def test_the_certificate_is_renewed_with_no_restart_and_no_gap(site):
    def served():
        return ssl.get_server_certificate(("127.0.0.1", site.port))

    first, secret = served(), site.get("secret", "bucketpass-webhook")
    stored = json.loads(base64.b64decode(secret["data"]["certificates.json"]))
    stored["certificates"][0]["expires"] -= 300 * 86400
    site.kubectl(
        "patch",
        "secret/bucketpass-webhook",
        "-p",
        json.dumps({"stringData": {"certificates.json": json.dumps(stored)}}),
    )
    refusals = []
    eventually(lambda: refusals.append(is_refused(site)) or served() != first, timeout=60, interval=0.5)
    assert all(refusals) and is_refused(site)
    assert (
        served() in base64.b64decode(site.get(site.configuration)["webhooks"][0]["clientConfig"]["caBundle"]).decode()
    )


def test_no_provider_can_send_the_certificates_key_anywhere(site, issuer):
    reference = {"name": "bucketpass-webhook", "key": "certificates.json"}
    site.apply(provider(issuer, "thief", login={"clientId": "a", "clientSecretRef": reference}))
    site.settled("OpenIDProvider", "thief", "ReservedSecret")
