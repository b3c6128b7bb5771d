"""From 0.2.0 to this release and back, by the manual's steps, under traffic."""

import pytest

from bed.process import eventually
from bed.server import ROLE, pair, resource, static_key
from bed.store import client, outcome
from rig import images
from rig.earlier import STAFF, URL, Installation, assert_all_served, traffic
from rig.pages import blocks, shell


@pytest.fixture
def old(cluster, store, issuer_on_node):
    return Installation("0.2.0", cluster, store, issuer_on_node)


def test_no_request_fails_and_each_release_takes_the_others_credentials(old, store):
    upgrade, roll_back = blocks("upgrade.md", "sh")[:2]

    def follow(step):
        old.replace_pods(lambda: shell(f"VERSION={images.VERSION}\n{step}", old.cluster, store))

    def read_with(credentials):
        s3 = client(URL, credentials)
        return lambda: s3.get_object(Bucket=old.bucket, Key="old")["Body"].read()

    def child_session():
        sts = client(URL, pair("job"), "sts")
        return sts.assume_role(RoleArn=ROLE + "no-such-role", RoleSessionName="child")["Credentials"]

    old.apply(*static_key("job", "files", assumeRole=True))
    calls = old.calls() | {"static key": read_with(pair("job")), "child": read_with(eventually(child_session))}
    frozen, writer = store.bucket(), client(URL, pair("job"))

    def write_to_frozen():
        return outcome(writer.put_object, Bucket=frozen, Key="k")

    with traffic(calls) as outcomes:
        follow(upgrade)
        limited = STAFF | {"spec": STAFF["spec"] | {"rateLimits": {"requests": 10_000}}}
        old.apply(limited, resource("Bucket", frozen, readOnly=True))
        eventually(lambda: write_to_frozen() == "AccessDenied")
        newer = [*old.new_credentials(), child_session()]

        old.apply(STAFF)
        follow(roll_back)
        assert [read_with(each)() for each in newer] == [b"old"] * 3
        # The manual warns that 0.2.0 reads no Bucket.
        assert write_to_frozen() == "ok"

        follow(upgrade)
        assert write_to_frozen() == "AccessDenied"
    assert_all_served(outcomes, calls)
