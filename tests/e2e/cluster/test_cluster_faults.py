"""What real clusters do to an operator: dropped blanks, a restored etcd, a silent API server."""

import json
import socket

import pytest

from bed.cluster import condition
from bed.process import eventually
from bed.server import STORE_ENV, Server, allow, policy, provider, role
from bed.store import outcome

pytest_plugins = ["bed.cluster"]


@pytest.mark.parametrize("how", ["client side", "client side, as an edit", "server side"])
def test_a_restriction_left_blank_admits_no_one(site, issuer, how):
    def manifests(value):
        patterns = {"repository": value, "ref": "main"}
        limited = allow(Condition={"StringEquals": {"jwt:repository": value, "jwt:ref": "main"}})
        return [
            role("trust", "files", trust=[{"claims": patterns}]),
            role("grant", grants=[{"claims": patterns, "policies": ["files"]}]),
            policy("condition", limited),
            provider(issuer, "flow", policyClaim={"allowedPolicies": value and ["ours"]}),
        ]

    def apply(resources):
        flags = ["--server-side"] if how == "server side" else []
        site.kubectl("apply", *flags, "-f", "-", input="\n".join(map(json.dumps, resources)))

    (server,) = site.start()
    # A blank list elsewhere is an empty one, as a template's loop over nothing means it.
    site.apply(role("condition", "condition"))
    site.ready(provider(issuer, revocations=None), policy("files", allow()), role("plain", "files", grants=None))
    if how.endswith("edit"):
        apply(manifests("ours/app"))
    apply(manifests(None))
    for each in manifests(None):
        reason = "InvalidDocument" if each["kind"] == "Policy" else "InvalidSpec"
        assert "is blank" in condition(site.settled(each["kind"], each["metadata"]["name"], reason))["message"]
    stranger = issuer.token(repository="theirs/app", ref="main", policy="files")
    for name in ("trust", "grant", "condition", "claims@flow"):
        assert outcome(server.exchange, stranger, name) == "AccessDenied"

    # The stored spec may stay as it is when the blank line is removed.
    apply([role("trust", "files", trust=[{"claims": {"ref": "main"}}])])
    site.settled("RolePolicy", "trust")
    assert outcome(server.exchange, stranger, "trust") == "ok"


def test_a_revocation_arrives_after_etcd_is_restored(own_site, issuer, tmp_path):
    site, cluster = own_site, own_site.cluster
    (replica,) = site.start()
    site.ready(provider(issuer), policy("files", allow()), role("staff", "files"))
    s3 = replica.s3(replica.exchange(issuer.token(), "staff"))
    cluster.back_up(tmp_path / "backup")

    # The provider's generation and the cluster's revision both move on, and will be counted again.
    site.apply(*(policy(f"later-{number}", allow()) for number in range(150)), role("lost", "files"))
    site.ready(provider(issuer, requiredClaims=["sub"]))
    cluster.restore(tmp_path / "backup")

    site.apply(provider(issuer, revocations=[{"subject": "alice"}]))
    eventually(lambda: outcome(s3.list_objects_v2, Bucket="ready") == "AccessDenied", timeout=10)
    eventually(lambda: outcome(replica.exchange, issuer.token(sub="bob"), "lost") == "AccessDenied", timeout=10)
    assert outcome(replica.exchange, issuer.token(sub="bob"), "staff") == "ok"


@pytest.fixture(scope="module", autouse=True)
def unanswered(stores, tmp_path_factory):
    """A replica whose API server takes each call and says nothing. It starts early, so that the wait costs no time."""
    folder = tmp_path_factory.mktemp("unanswered")
    with socket.create_server(("127.0.0.1", 0), backlog=512) as silent:
        config = {
            "current-context": "silent",
            "clusters": [{"name": "silent", "cluster": {"server": f"http://127.0.0.1:{silent.getsockname()[1]}"}}],
            "contexts": [{"name": "silent", "context": {"cluster": "silent"}}],
        }
        (folder / "kubeconfig").write_text(json.dumps(config))
        env = STORE_ENV | {"KUBECONFIG": folder / "kubeconfig"}
        replica = Server(folder, f"--store-url={stores('seaweedfs').url}", env=env)
        yield replica, silent
        replica.kill()


def test_a_list_that_is_never_answered_is_given_up_and_tried_again(unanswered):
    replica, silent = unanswered
    eventually(lambda: "the API server did not answer within 30 s" in replica.output(), timeout=35)
    silent.settimeout(10)
    lists = 0
    while lists < 2:
        connection, _ = silent.accept()
        with connection:
            lists += b"/rolepolicies?" in connection.recv(4096)
    assert "waiting" in replica.readiness()
