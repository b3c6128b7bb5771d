"""What real clusters do to an operator: dropped blanks, a restored etcd, a silent API server."""

import json

import pytest

from bed.cluster import condition
from bed.server import allow, policy, provider, role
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
