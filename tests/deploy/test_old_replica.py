"""During a rolling upgrade, an earlier release shares the key ring."""

import shutil

from bed.server import ROLE, allow, pair, policy, provider, resource, role, static_key
from bed.store import client, outcome
from rig.earlier import RELEASES


def in_team(each):
    return each | {"metadata": each["metadata"] | {"namespace": "team-a"}}


def test_the_first_release_refuses_what_it_cannot_fully_enforce(serve, store, issuer, tmp_path):
    known = [provider(issuer), policy("files", allow())]
    teams = resource(
        "Delegation", "teams", namespaces=["team-a"], provider="idp", boundary=["files"], trust=[{"anyone": True}]
    )
    added = [teams, in_team(role("staff", "files")), in_team(known[1]), *static_key("job", "files", assumeRole=True)]
    new = serve(
        [*known, role("staff", "files", assumeRole=True), *added],
        "--namespace=home",
        "--delegation",
        store_url=store.url,
    )
    shutil.copytree(new.state, tmp_path / "old/state")
    # As with old CRDs, it has the role without assumeRole, and so admits the parent.
    old = serve(
        [*known, role("staff", "files")],
        shared=tmp_path / "old",
        binary=RELEASES["0.1.0"] / "bucketpass",
        store_url=store.url,
    )

    session = new.exchange(issuer.token(), "staff")
    children = [
        client(new.url, parent, "sts").assume_role(RoleArn=ROLE + name, RoleSessionName="child")["Credentials"]
        for name, parent in [("staff", session), ("no-such-role", pair("job"))]
    ]
    callers = [session, new.exchange(issuer.token(), "team-a/staff"), pair("job"), *children]
    assert {outcome(new.s3(each).list_objects_v2, Bucket="data") for each in callers} == {"ok"}
    refusals = ["AccessDenied", "InvalidAccessKeyId", "InvalidToken", "InvalidToken"]
    assert [outcome(old.s3(each).list_objects_v2, Bucket="data") for each in callers] == ["ok", *refusals]


def test_the_second_release_refuses_what_has_a_field_that_it_would_not_enforce(serve, store, issuer, tmp_path):
    limited = {"rateLimits": {"requests": 100}}
    fields = {"plain": {}, "limited": limited, "auditor": {"auditor": True}, "keys": {"workloadKeys": True}}
    teams = resource(
        "Delegation", "teams", namespaces=["team-a"], provider="idp", boundary=["files"], trust=[{"anyone": True}]
    )
    teams["spec"] |= limited
    roles = [role(name, "files", **more) for name, more in fields.items()]
    resources = [provider(issuer), policy("files", allow()), *roles, *static_key("job", "files", **limited), teams]
    resources += [in_team(role("staff", "files")), in_team(policy("files", allow()))]
    flags = ("--namespace=home", "--delegation")
    new = serve(resources, *flags, store_url=store.url)
    shutil.copytree(new.state, tmp_path / "old/state")
    binary = RELEASES["0.2.0"] / "bucketpass"
    old = serve(resources, *flags, shared=tmp_path / "old", binary=binary, store_url=store.url)

    callers = [*(new.exchange(issuer.token(), name) for name in [*fields, "team-a/staff"]), pair("job")]
    assert {outcome(new.s3(each).list_objects_v2, Bucket="data") for each in callers} == {"ok"}
    answers = [outcome(old.s3(each).list_objects_v2, Bucket="data") for each in callers]
    assert answers == ["ok", *["AccessDenied"] * 4, "InvalidAccessKeyId"]
