"""Processes are killed and frozen in each phase of a move. Requests may fail, but none is wrong and the move ends."""

import base64
import json
import random
import time

import pytest

from bed import raw
from bed.buckets import bucket, frozen, store_at
from bed.cluster import condition
from bed.moves import MIB, QUICKLY, Mover, contents
from bed.process import eventually, free_port
from bed.recorder import Tap
from bed.store import STORES
from bed.writers import Writers

pytest_plugins = ["bed.cluster", "bed.moves"]
VICTIMS = ["replica", "leader", "source", "target", "api"]
PHASES = ["Checking", "Copying", "Following", "Switching"]


def stored(move):
    """The move's record, which it lacks while it is checking."""
    path = f"/api/v1/namespaces/{move.site.name}/secrets?fieldSelector=metadata.name=bucketpass-move-{move.name}"
    secrets = json.loads(move.site.cluster.request(path))["items"]
    return json.loads(base64.b64decode(secrets[0]["data"]["move.json"]))["move"] if secrets else {}


def phase_of(move):
    record = stored(move)
    copying = "Following" if record.get("hasCopiedAll") else "Copying"
    return {None: "Checking", "journaling": copying, "done": "Done"}.get(record.get("mode"), "Switching")


def strike(move, victim, is_killed, leader, rng, then):
    """`then` is called once the victim is down."""
    stores = {"source": move.old, "target": move.new}
    others = {"leader": leader, "replica": next(each for each in move.replicas if each is not leader)}
    processes = stores[victim].processes if victim in stores else [others.get(victim, move.site.cluster.api)]
    if not is_killed:
        # The longer one outlasts every Lease.
        with frozen(*processes):
            then()
            time.sleep(rng.choice([2, 13]))
        return
    for process in processes:
        process.kill()
    then()
    time.sleep(rng.random())
    for process in processes:
        process.start()
    if victim == "api":
        eventually(lambda: move.site.cluster.request("/readyz"), timeout=120)
    else:
        (stores.get(victim) or others[victim]).wait()


@pytest.fixture(scope="module")
def own_stores(tmp_path_factory, authority):
    """Both keep what they have acknowledged when they are killed."""
    stores = [STORES[kind](tmp_path_factory.mktemp(kind), authority=authority) for kind in ("minio", "versitygw")]
    yield stores
    for store in stores:
        store.kill()


def struck_in_each_phase(site, issuer, stores, faults, seed):
    # A strike can leave a writer's multipart upload unfinished, and the switch waits for that to go idle.
    flags = [*QUICKLY, "--move-upload-idle-time=5s"]
    rng, move = random.Random(seed), Mover(site, issuer, *stores, replicas=3, flags=flags)
    for number in range(24):
        move.old.s3.put_object(Bucket=move.name, Key=f"old/{number}", Body=rng.randbytes(MIB // 16))
    with move.relay("new") as relay, Writers(move, count=3, seed=seed, pause=0.1) as writers:
        # Each of these requests keeps the move in its phase until the strike has landed. The last is the final check
        # before the point of no return, or the final marker after it.
        holds = {
            "Checking": relay.hold(r"PUT \S+\.incoming "),
            "Copying": relay.hold(r"PUT \S+/old/5 "),
            "Switching": relay.hold(rng.choice([r"HEAD \S+\.incoming ", r"PUT \S+\.live "])),
        }
        for phase, (victim, is_killed) in zip(PHASES, faults, strict=True):
            move.apply(cutover=phase == "Switching")
            if phase in holds:
                holds[phase].wait()
            eventually(lambda phase=phase: phase_of(move) == phase, timeout=120)
            leader = site.leader()
            assert phase_of(move) == phase
            strike(move, victim, is_killed, leader, rng, holds[phase].release if phase in holds else lambda: None)
        move.reach("Done", timeout=180)
        so_far = writers.writes()
        eventually(lambda: writers.writes() > so_far + 10)
    writers.confirm(move.new)
    copied, original = (contents(store, move.name) for store in (move.new, move.old))
    assert all(copied[key]["ETag"] == each["ETag"] for key, each in original.items() if key.startswith("old/"))
    print(f"{faults}: {writers.writes()} writes, {len(writers.failures())} failures")


def schedule(number):
    """Over ten numbers, each victim is killed and frozen in each phase."""
    faults = [(victim, is_killed) for is_killed in (True, False) for victim in VICTIMS]
    return [faults[(number + 3 * phase) % len(faults)] for phase in range(len(PHASES))]


@pytest.mark.parametrize("seed", [2, *(pytest.param(seed, marks=pytest.mark.slow) for seed in range(10) if seed != 2)])
def test_no_fault_in_any_phase_makes_a_request_wrong(own_site, own_stores, issuer, seed):
    struck_in_each_phase(own_site, issuer, own_stores, schedule(seed), seed)


@pytest.mark.slow
def test_a_silent_replica_holds_the_move_up_and_refuses_once_it_has_been_waited_out(mover, site):
    move = mover(replicas=2)
    move.s3.put_object(Bucket=move.name, Key="k", Body=b"old")
    move.apply()
    move.reach("Following")
    leader = site.leader()
    (other,) = (each for each in move.replicas if each is not leader)
    lease = f"bucketpass-replica-{other.folder.name}"
    # This upload is under way when its replica freezes, and its last byte comes after the switch.
    late = raw.Signed(other.url, other.credentials, "PUT", f"/{move.name}/k", (), "UNSIGNED-PAYLOAD").begin(100_000)
    late.send(bytes(99_999))
    eventually(lambda: [key for key in move.old.keys(move.work) if "changes/" in key])
    with frozen(other):
        move.apply(cutover=True)
        move.stalled(lease, "not being renewed")
        assert leader.send("PUT", f"/{move.name}/k", b"newer").status == 200
        site.kubectl("delete", "lease", lease)
        began = time.monotonic()
        status = move.until(lambda status: "has vanished" in status["move"]["message"])
        assert condition({"status": status})["reason"] == "Ready"
        move.reach("Done")
        assert time.monotonic() - began > 20
        assert leader.send("PUT", f"/{move.name}/k", b"newest").status == 200
        late.send(b"x")
    assert raw.answer(late).status == 503

    def follows():
        read = other.send("GET", f"/{move.name}/k")
        if read.status != 503 and read.body != b"newest":
            pytest.fail(f"a stale read: {read.body[:20]}")
        return read.status == 200

    eventually(follows, interval=0.01)


def test_a_replica_that_shuts_down_is_not_waited_for_and_the_copy_goes_on_from_its_place(mover, site):
    move = mover(replicas=2)
    keys = [f"{number:04}" for number in range(1100)]
    for key in keys:
        move.old.send("PUT", f"/{move.name}/{key}", b"x" if key < "1000" else bytes(8 << 10))
    move.apply(cutover=True, bytesPerSecond="64Ki")
    eventually(lambda: b'"cursor":"0999"' in base64.b64decode(move.record()["data"]["move.json"]), timeout=60)
    first = move.new.s3.head_object(Bucket=move.name, Key="0000")["LastModified"]
    assert site.leader().stop() == 0
    move.apply(cutover=True)
    assert move.reach("Done")["move"]["objectsCopied"] == 1100
    assert move.new.s3.head_object(Bucket=move.name, Key="0000")["LastModified"] == first


def test_a_replica_that_joins_while_the_markers_are_written_never_writes_to_the_source(mover, site):
    move = mover()
    with move.relay("old") as relay:
        marking = relay.hold(r"PUT \S+\.stale ")
        move.apply(cutover=True)
        marking.wait()
        late = move.sign_in(site.replica(*move.flags))
        # It has read the markers as they were, and hears nothing more until the move is done.
        late.send("GET", f"/{move.name}/k")
        with frozen(late):
            marking.release()
            eventually(lambda: phase_of(move) == "Done", timeout=60)
        eventually(lambda: late.send("PUT", f"/{move.name}/k", b"new").status == 200)
    assert (move.old.keys(move.name), move.new.keys(move.name)) == ([], ["k"])


def test_a_write_that_got_no_answer_before_the_move_began_is_waited_for(mover):
    move = mover(flags=["--move-settle-time=8s"])
    with move.relay("old") as relay:
        late = relay.hold(r"PUT \S+/late ")
        upload = raw.Signed(move.replicas[0].url, move.replicas[0].credentials, "PUT", f"/{move.name}/late").begin(0)
        late.wait()
        upload.close()
        move.apply(cutover=True)
        time.sleep(3)
        late.release()
        move.reach("Done")
    assert move.old.keys(move.name) == move.new.keys(move.name) == ["late"]


def test_the_manuals_steps_for_a_source_that_is_lost_past_the_point_of_no_return(mover, site):
    move = mover()
    move.s3.put_object(Bucket=move.name, Key="k", Body=b"kept")
    with move.relay("old") as relay:
        marking = relay.hold(r"PUT \S+\.stale ")
        move.apply(cutover=True, maxPause="3s")
        marking.wait()
        site.apply(store_at("old", f"http://127.0.0.1:{free_port()}", workBucket=move.work))
        assert move.send("PUT", f"/{move.name}/k", b"refused").status == 503
        record = stored(move)
        assert record["mode"] == "switched"
        move.new.s3.put_object(Bucket=move.work, Key=f"markers/{move.name}/v1.{record['serial']}.live")
        site.apply(bucket(move.name, store="new"))
        site.kubectl("delete", "secret", f"bucketpass-move-{move.name}")
        eventually(lambda: move.send("PUT", f"/{move.name}/more", b"x").status == 200)
        assert move.send("GET", f"/{move.name}/k").body == b"kept" and move.new.keys(move.name) == ["k", "more"]
        site.settled("Bucket", move.name)


@pytest.fixture
def tapped(mover, request):
    """A move that follows, and whose target's answers can be replaced."""
    move = mover("minio", "seaweedfs")
    move.tap = Tap(move.new.url)
    request.addfinalizer(move.tap.stop)
    move.old.s3.put_bucket_versioning(Bucket=move.name, VersioningConfiguration={"Status": "Enabled"})
    move.s3.put_object(Bucket=move.name, Key="k", Body=b"x")
    move.site.ready(store_at("new", move.tap.url, workBucket=move.work))
    move.apply(leaveBehind=["versions"])
    move.reach("Following")
    return move


def answer_in_its_place(tap, is_meant, status):
    relay = tap.answer
    tap.answer = lambda *request: (status, {}, b"") if is_meant(*request[:2]) else relay(*request)


def test_a_proxys_404_does_not_pass_for_a_deleted_copy(tapped):
    answer_in_its_place(tapped.tap, lambda method, target: method != "DELETE" and target.endswith("/k"), 404)
    tapped.s3.delete_object(Bucket=tapped.name, Key="k")
    eventually(lambda: tapped.new.keys(tapped.name) == [])


def test_a_proxys_404_does_not_pass_for_a_setting_that_the_target_refuses(tapped):
    relay, outage = tapped.tap.answer, []

    def answer(method, target, *rest):
        if not outage and method == "PUT" and "?versioning" in target:
            outage.append(time.monotonic() + 2)
        return (404, {}, b"") if outage and time.monotonic() < outage[0] else relay(method, target, *rest)

    tapped.tap.answer = answer
    tapped.apply(leaveBehind=["versions"], cutover=True)
    tapped.reach("Done")
    assert outage and tapped.new.s3.get_bucket_versioning(Bucket=tapped.name).get("Status") == "Enabled"


def test_a_setting_that_the_target_refuses_past_the_point_of_no_return_is_told_of(tapped):
    answer_in_its_place(tapped.tap, lambda method, target: method == "PUT" and "?versioning" in target, 403)
    tapped.apply(leaveBehind=["versions"], cutover=True)
    assert "versioning is left behind" in tapped.reach("Done")["warnings"][0]


def test_no_switch_goes_to_a_target_that_has_just_gone_down(tapped):
    upload = {"Bucket": tapped.name, "Key": "awaited"}
    upload["UploadId"] = tapped.s3.create_multipart_upload(**upload)["UploadId"]
    tapped.apply(leaveBehind=["versions"], cutover=True)
    tapped.until(lambda status: "multipart" in status["move"]["message"])
    tapped.tap.answer = lambda *request: (503, {}, b"")
    tapped.old.s3.abort_multipart_upload(**upload)
    assert tapped.stalled('Store "new"')["store"] == "old"
    assert tapped.send("PUT", f"/{tapped.name}/k", b"y").status == 200


def test_a_switch_that_would_pass_max_pause_lets_the_writes_go_and_is_tried_again(mover, request):
    move, delays = mover(), [4]
    tap = Tap(move.old.url)
    request.addfinalizer(tap.stop)
    relay = tap.answer

    def slow_once_while_writes_are_held(method, target, headers, body):
        if "?notification" in target and delays and stored(move)["mode"] == "holding":
            time.sleep(delays.pop())
        return relay(method, target, headers, body)

    move.site.ready(store_at("old", tap.url, workBucket=move.work))
    move.apply(maxPause="3s")
    move.reach("Following")
    tap.answer = slow_once_while_writes_are_held
    with Writers(move, count=2) as writers:
        move.apply(cutover=True, maxPause="3s")
        move.reach("Done")
    assert writers.failures() == [] and not delays and len(move.pauses()) >= 2
    writers.confirm(move.new)
