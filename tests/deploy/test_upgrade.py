"""From the first release to this one, under traffic."""

import json
import time

import pytest

from bed.process import eventually
from rig import images
from rig.earlier import UPGRADE, Installation, assert_all_served, traffic
from rig.pages import blocks, shell

TO_THIS_RELEASE = f"--set=image.tag={images.VERSION},validation.enabled=true"


@pytest.fixture
def old(cluster, store, issuer_on_node):
    return Installation("0.1.0", cluster, store, issuer_on_node)


def test_an_upgrade_keeps_serving_and_one_with_a_wrong_key_stops(old):
    calls = old.calls()
    with traffic(calls) as outcomes:
        old.roll_out(TO_THIS_RELEASE)
    print(outcomes)
    failed = [(name, answer) for name, answer in outcomes.elements() if answer != "ok"]
    # Whenever a pod of the first release stops, it closes idle connections unannounced. That may cross one request of a
    # client that keeps its connection and never retries. The next test takes the manual's way round that.
    assert all("kept alive" in name and answer.startswith("ConnectionClosedError") for name, answer in failed), outcomes
    assert len(failed) == len(set(failed)), outcomes
    assert all(outcomes[name, "ok"] > 50 for name in calls), outcomes

    with traffic(calls) as outcomes:
        new = old.roll_out("--set=shutdownTimeoutSeconds=24")
        assert old.helm(*UPGRADE, "--set=store.existingSecret=wrong", "--timeout=25s", check=False).returncode
        assert new < set(old.pods()) and not any("deletionTimestamp" in pod["metadata"] for pod in old.pods().values())
        assert old.helm("test", "bucketpass", check=False).returncode
        assert "rejects the gateway's own key" in old.kubectl("logs", "bucketpass-test").stdout
    assert_all_served(outcomes, calls)

    old.helm(*UPGRADE[:-1], "--set=extraArgs={--no-such-flag}")
    complaint = "unexpected argument '--no-such-flag'"
    eventually(lambda: complaint in json.dumps([pod["status"] for pod in old.pods().values()]), 60, 1)


def test_an_upgrade_that_keeps_the_old_pods_fails_no_request_of_any_client(old, store):
    detach, withdraw, delete = blocks("upgrade.md", "sh", under="### If a client never retries")[:3]

    def follow(step):
        variable = detach.splitlines()[0]
        shell(f"{variable}\n{step}".replace("kubectl", "kubectl -n bucketpass"), old.cluster, store)

    calls, first = old.calls(), set(old.pods())

    def is_serving(name):
        return old.session["AccessKeyId"] in old.kubectl("logs", "--since=1s", name).stdout

    with traffic(calls) as outcomes:
        follow(detach)
        assert old.helm(*UPGRADE, "--set=image.tag=missing", "--timeout=3s", check=False).returncode
        old.helm(*UPGRADE, TO_THIS_RELEASE)
        follow(withdraw)
        # As long as a restart takes. Meanwhile kube-proxy learns of the change, and must leave the connections alone.
        time.sleep(5)
        assert any(map(is_serving, first))
        calls.update(old.kept_alive())
        follow(delete)
        assert not first & set(old.pods())
    assert_all_served(outcomes, calls)
    old.helm(*UPGRADE)
    assert "version" not in old.kubectl("get", "service/bucketpass", "-o=jsonpath={.spec.selector}").stdout
    old.helm("test", "bucketpass")
