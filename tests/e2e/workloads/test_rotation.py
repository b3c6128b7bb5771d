"""Rotating a WorkloadKey's pair, and the key ring under it, while applications go on."""

import concurrent.futures
import contextlib
import threading
import time

import pytest

from bed.cluster import condition
from bed.process import eventually
from bed.store import client, outcome
from bed.workloads import install

pytest_plugins = ["bed.cluster", "bed.workloads"]


@pytest.fixture(scope="module")
def site(own_cluster, stores, tmp_path_factory):
    site = install(own_cluster, stores("seaweedfs"), tmp_path_factory.mktemp("rotation"))
    site.server, _ = site.start(2)
    yield site
    site.close()


def answers(team, pair):
    """What each replica that runs says to a write."""
    running = [each for each in team.site.replicas if each.popen.poll() is None]
    put = {"Bucket": "data", "Key": f"{team.name}/k", "Body": b"x"}
    return {outcome(client(each.url, pair).put_object, **put) for each in running}


@contextlib.contextmanager
def applications(team, replica):
    """One keeps its first pair, and one reads the Secret before each request. Neither retries, and neither may fail."""
    stop, first, outcomes = threading.Event(), team.pair(), []

    def work(read):
        while not stop.is_set():
            outcomes.append(outcome(client(replica.url, read()).head_object, Bucket="data", Key=f"{team.name}/k"))

    assert answers(team, first) == {"ok"}
    with concurrent.futures.ThreadPoolExecutor() as pool:
        working = [pool.submit(work, read) for read in (lambda: first, team.pair)]
        try:
            yield first
        finally:
            stop.set()
    assert [each.result() for each in working] == [None, None] and set(outcomes) == {"ok"}


def unbind(team):
    binding = team.get("rolebinding", "keys")
    team.kubectl("delete", "rolebinding", "keys")
    account = f"--as=system:serviceaccount:{team.site.name}:{team.site.account}"
    eventually(lambda: team.kubectl("auth", "can-i", "update", "secrets", account, check=False).returncode)
    return binding | {"metadata": {"name": "keys"}}


def test_neither_pair_fails_through_a_rotation_with_a_change_of_leader_in_the_middle(site, team):
    team.key(overlap="1h")
    leader = site.leader()
    (site.server,) = (each for each in site.replicas if each is not leader)
    with applications(team, site.server) as old:
        # The missing RoleBinding keeps the rotation between its two steps until the leader has died.
        binding = unbind(team)
        team.rotate("first")
        status = team.settled("WorkloadKey", "app", "SecretForbidden")["status"]
        assert [bool(each.get("delivered")) for each in status["delivery"]["pairs"]] == [True, False]
        leader.kill()
        team.apply(binding)
        new = team.pair(unlike=old)
        assert new["AccessKeyId"] == status["delivery"]["pairs"][1]["accessKeyId"]
        leader.start()
        leader.wait()
        for value in ("second", "third"):
            team.rotate(value)
            new = team.pair(unlike=new)
            assert answers(team, new) == {"ok"}
    assert answers(team, old) == {"ok"} and eventually(lambda: len(team.notes("Rotated")) == 3)
    team.key(overlap="1s")
    eventually(lambda: len(team.resource("WorkloadKey", "app")["status"]["delivery"]["pairs"]) == 1)
    eventually(lambda: answers(team, old) == {"InvalidAccessKeyId"}, timeout=2)
    assert answers(team, new) == {"ok"}


def test_the_overlap_waits_for_the_secret_warns_halfway_and_then_ends(team):
    team.key(overlap="4s", rotateEvery="3s")
    old, binding = team.pair(), unbind(team)
    assert "create rolebinding" in condition(team.settled("WorkloadKey", "app", "SecretForbidden"))["message"]
    team.key(overlap="4s", reason="SecretForbidden")
    time.sleep(4.5)
    assert answers(team, old) == {"ok"} and team.pair() == old and team.notes("OldPairInUse") == []
    team.apply(binding)
    new, began = team.pair(unlike=old), time.monotonic()
    eventually(lambda: team.writes(old) != "ok", timeout=10)
    assert time.monotonic() - began > 2.5 and "ok" not in answers(team, old) and answers(team, new) == {"ok"}
    (note,) = team.notes("OldPairInUse")
    assert old["AccessKeyId"] in note


def test_a_typo_in_the_secrets_form_cuts_no_application_off(team):
    team.key()
    pair = team.pair()
    assert '"regoin"' in team.key(template={"a": "{{regoin}}"}, reason="InvalidSpec")
    assert answers(team, pair) == {"ok"} and team.pair() == pair


def test_rotating_the_key_ring_cuts_no_application_off_unless_it_is_told_to(site, team):
    team.key()
    with applications(team, site.server) as old:
        site.cli("keyring", "rotate")
        site.cli("keyring", "rotate", "--end-sessions")
        team.rotate("once")
        new = team.pair(unlike=old)
    site.cli("keyring", "rotate", "--end-sessions", "--end-access-keys")
    newest = team.pair(unlike=new)
    assert answers(team, newest) == {"ok"} and answers(team, old) | answers(team, new) == {"InvalidAccessKeyId"}


@pytest.mark.slow
def test_an_idle_key_costs_one_write_in_each_interval_and_a_deleted_secret_comes_back(site, team):
    def writes_since(count):
        calls = [call for call in site.calls()[count:] if call.get("objectRef", {}).get("namespace") == team.name]
        return [(call["verb"], call["objectRef"]["resource"]) for call in calls if call["verb"] != "get"]

    team.key()
    pair = team.pair()
    team.kubectl("delete", "secret", "app")
    team.kubectl("label", "workloadkey", "app", "any=edit")
    assert team.pair() == pair

    time.sleep(1)
    count = len(site.calls())
    assert [replica.stop() for replica in site.replicas] == [0, 0]
    site.server = site.replica().wait()
    site.leader()
    time.sleep(2)
    assert writes_since(count) == []

    site.server.stop()
    site.server, began = site.replica("--workload-key-interval=2s").wait(), time.monotonic()
    eventually(lambda: len(writes_since(count)) >= 3)
    assert time.monotonic() - began > 1.5 and set(writes_since(count)) == {("update", "secrets")}
    team.kubectl("delete", "secret", "app")
    assert team.pair() == pair
