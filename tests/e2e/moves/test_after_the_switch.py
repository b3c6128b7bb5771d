"""After the switch, nothing sends a request to the stale copy or starts copying again."""

import json
import time

import pytest

from bed.buckets import EXPIRY, bucket, key_secret, store_at
from bed.cluster import Installation, Namespace, condition
from bed.moves import QUICKLY, Mover, keys_at
from bed.process import eventually, free_port
from bed.recorder import Tap
from bed.server import resource
from bed.store import outcome

pytest_plugins = ["bed.cluster", "bed.moves"]


@pytest.fixture
def site(own_site):
    return own_site


@pytest.fixture
def moved(site, stores, issuer, tmp_path):
    """The key `k` has another value at each store. etcd has a backup from before the move, and one from during it."""
    move = Mover(site, issuer, stores("minio"), stores("garage"))
    move.s3.put_object(Bucket=move.name, Key="k", Body=b"stale")
    site.cluster.back_up(tmp_path / "before")
    move.apply()
    move.reach("Following")
    site.cluster.back_up(tmp_path / "during")
    move.apply(cutover=True)
    move.reach("Done")
    move.s3.put_object(Bucket=move.name, Key="k", Body=b"live")
    stale = keys_at(move.old, move.name)
    yield move
    assert keys_at(move.old, move.name) == stale and move.new.read(move.name, "k") == b"live"


def answers(move, *replicas):
    """What each replica says to a read and a write, which is never the stale copy."""
    found = set()
    for replica in replicas or [each for each in move.replicas if each.popen.poll() is None]:
        read = replica.send("GET", f"/{move.name}/k")
        if (read.status, read.body) != (200, b"live") and read.status != 503:
            # An assertion would count as "not yet" for `eventually`.
            pytest.fail(f"a stale read: {read.status} {read.body}")
        found |= {read.status, replica.send("PUT", f"/{move.name}/new", b"x").status}
    return found


def add_replica(move):
    move.replicas.append(move.sign_in(move.site.replica(*QUICKLY)))
    return move.replicas[-1]


def test_a_proxys_404_does_not_pass_for_a_store_without_markers(moved, site, request):
    site.kubectl("delete", "s3bucket", moved.name)
    eventually(lambda: "bucketpass-move" not in site.kubectl("get", "secrets").stdout)
    assert moved.replicas[0].stop() == 0
    tap = Tap(moved.old.url)
    request.addfinalizer(tap.stop)
    relay, tap.answer = tap.answer, lambda *_: (404, {}, b"404 page not found")
    site.apply(store_at("old", tap.url, workBucket=moved.work), bucket(moved.name, store="old"))
    add_replica(moved)
    assert answers(moved) == {503}
    tap.answer = relay
    eventually(lambda: answers(moved) == {200})


def test_a_pruned_bucket_and_an_older_manifest_follow_the_move(moved, site):
    site.kubectl("delete", "s3bucket", moved.name)
    eventually(lambda: "bucketpass-move" not in site.kubectl("get", "secrets").stdout)
    add_replica(moved)
    assert answers(moved) == {200}
    site.apply(bucket(moved.name, store="old"))
    status = moved.until(lambda status: status["store"] == "new")
    assert 'has moved to Store "new"' in status["warnings"][0] and answers(moved) == {200}
    moved.apply(reuseTarget=True)
    moved.reach("Done")
    assert "bucketpass-move" not in site.kubectl("get", "secrets").stdout and answers(moved) == {200}

    # The old store is switched off before anyone has edited the Bucket.
    site.apply(store_at("old", f"http://127.0.0.1:{free_port()}", workBucket=moved.work))
    add_replica(moved)
    eventually(lambda: answers(moved) == {200})
    site.apply(moved.stores[0], bucket(moved.name, store="old"))
    site.kubectl("delete", "s3store", "new")
    site.settled("Bucket", moved.name, "StaleCopy")
    assert answers(moved, add_replica(moved)) == {503}


@pytest.mark.parametrize(
    ("backup", "restarts"),
    [
        ("during", False),
        pytest.param("during", True, marks=pytest.mark.slow),
        pytest.param("before", False, marks=pytest.mark.slow),
    ],
)
def test_a_restored_etcd_sends_no_request_to_the_stale_copy(moved, site, tmp_path, backup, restarts):
    if restarts:
        assert moved.replicas[0].stop() == 0
    site.cluster.restore(tmp_path / backup)
    assert not site.resource("Bucket", moved.name)["spec"].get("move", {}).get("cutover")
    add_replica(moved)
    if restarts:
        # The backup has the Lease of the replica that has stopped since, and here no Pod owns it.
        moved.stalled("bucketpass-replica-replica-0", "not being renewed")
        assert answers(moved) <= {200, 503}
        site.kubectl("delete", "lease", "bucketpass-replica-replica-0")

    def follows_the_move():
        statuses, status = answers(moved), moved.status()
        return statuses == {200} and status["store"] == "new" and status.get("move", {}).get("phase") in ("Done", None)

    eventually(follows_the_move, timeout=90, interval=0.01)


def test_a_new_cluster_built_from_git_and_one_that_may_not_list_buckets(moved, site, tmp_path):
    assert moved.replicas[0].stop() == 0
    flags = ["--set", f"store.workBucket={moved.work}"]
    moved.site = Installation(site.cluster, tmp_path, moved.old.url, *flags)
    try:
        moved.site.apply(*moved.access, *moved.stores, key_secret())
        moved.apply(cutover=False)
        assert answers(moved, add_replica(moved)) == {200}
        moved.reach("Done")
        assert moved.replicas[-1].stop() == 0

        # Here the old store is the default, and the rights are those of a release that knew no Buckets.
        role = moved.site.get("role", "bucketpass")
        for rule in role["rules"]:
            rule["resources"] = [name for name in rule["resources"] if not name.startswith(("buckets", "stores"))]
        moved.site.kubectl("replace", "-f", "-", input=json.dumps(role))
        moved.site.kubectl("delete", "secret", "bucketpass-seen-buckets")
        moved.site.had_outage = True
        assert answers(moved, add_replica(moved)) == {503}
    finally:
        moved.site.close()


def test_a_second_store_of_the_same_address_hears_of_a_later_move(moved, site, stores):
    third = stores("seaweedfs")
    site.ready(
        store_at("alias", moved.new.url, workBucket=moved.work), store_at("third", third.url, workBucket=moved.work)
    )
    moved.apply("new", to="third", cutover=True)
    moved.until(lambda status: status["store"] == "third" and status["move"]["phase"] == "Done")
    site.apply(bucket(moved.name, store="alias"))
    moved.until(lambda status: "move" not in status)
    assert answers(moved) == {200} and "new" in third.keys(moved.name) and "new" not in moved.new.keys(moved.name)


@pytest.mark.slow
def test_a_teams_bucket_does_not_follow_a_move_to_a_store_that_it_was_not_given(own_cluster, stores, issuer, tmp_path):
    site, team = (
        Installation(own_cluster, tmp_path, stores("minio").url, "--set=delegation.enabled=true"),
        Namespace(own_cluster, "team"),
    )
    try:
        move = Mover(site, issuer, stores("minio"), stores("garage"))
        rule = {"names": [move.name], "stores": ["old"]}
        site.ready(
            resource("Delegation", "teams", namespaces=[team.name], provider="idp", boundary=["all"], buckets=rule)
        )
        move.s3.put_object(Bucket=move.name, Key="k", Body=b"live")
        move.apply(cutover=True)
        move.reach("Done")
        team.apply(bucket(move.name, store="old", lifecycle=EXPIRY))
        team.settled("Bucket", move.name, "NameTaken")
        site.kubectl("delete", "s3bucket", move.name)
        assert 'moved to Store "new"' in condition(team.settled("Bucket", move.name, "StaleCopy"))["message"]
        time.sleep(5)
        assert answers(move) == {200}
        assert outcome(move.new.s3.get_bucket_lifecycle_configuration, Bucket=move.name) != "ok"
    finally:
        site.close()
