"""A bucket moves between real stores on a real API server, while its clients go on."""

import base64
import concurrent.futures
import gzip
import re
import threading
import time
from urllib.parse import urlencode
from urllib.request import Request

import pytest
import yaml

from bed.buckets import CORS, EXPIRY, bucket, has_bucket
from bed.console import csrf_token, log_in
from bed.moves import MIB, contents, keys_at, upload_in_parts
from bed.process import eventually, manual
from bed.server import provider, role
from bed.store import outcome
from bed.writers import Writers

pytest_plugins = ["bed.cluster", "bed.moves", "bed.scripted"]
# SeaweedFS lists these in another order than the other stores do.
LISTED = ["l/a-b", "l/a.txt", "l/a/b", "l/a/c/d", "l/a0", "l/b c+d%41", "l/b/é", "l/z/", "l/zz"]


def fill(move):
    s3, name = move.old.s3, move.name
    for key in LISTED:
        s3.put_object(Bucket=name, Key=key, Body=b"" if key.endswith("/") else key.encode())
    described = {
        "ContentType": "text/csv; charset=latin1",
        "CacheControl": "max-age=60",
        "ContentDisposition": 'attachment; filename="a b.csv"',
        "ContentLanguage": "de",
        "Metadata": {"owner": "Team A", "mtime": "1700000000.5"},
    } | ({"Tagging": "class=a%20b&empty="} if move.old.has_tags and move.new.has_tags else {})
    s3.put_object(Bucket=name, Key="described", Body=b"a,b", **described)
    s3.put_object(Bucket=name, Key="zipped", Body=gzip.compress(b"x" * 5000), ContentEncoding="gzip")
    s3.put_object(Bucket=name, Key="large", Body=bytes(range(256)) * 12_000, ContentType="text/plain")
    s3.put_object(Bucket=name, Key="long/" + "/".join(["k" * 200] * 4), Body=b"x")
    # Ceph does not tell where the parts end, so there they must be of one size.
    sizes = [6 * MIB, 6 * MIB, 7] if move.old.kind == "ceph" else [6 * MIB + 1, 5 * MIB, 7]
    # Ceph 16 cannot show the tags that an upload in parts began with.
    if move.old.kind == "ceph":
        described.pop("Tagging", None)
    upload_in_parts(s3, name, "in-parts", sizes, **described)
    return contents(move.old, name)


def begin_listings(move):
    """Each has had its first page, and they end at different keys."""
    asked = [{"MaxKeys": size, **more} for size in (1, 2, 3, 4) for more in ({}, {"Delimiter": "/"})]
    asked = [each | {"Bucket": move.name, "Prefix": "l/"} for each in asked]
    return [(each, move.s3.list_objects_v2(**each)) for each in asked]


def finish_listings(move, begun):
    for asked, page in begun:
        names = []
        while True:
            entries = [each["Key"] for each in page.get("Contents", [])]
            entries += [each["Prefix"] for each in page.get("CommonPrefixes", [])]
            assert page["KeyCount"] == len(entries)
            names += entries
            if not page["IsTruncated"]:
                break
            token = page["NextContinuationToken"]
            page = move.replicas[-1].client.list_objects_v2(**asked, ContinuationToken=token)
            assert page["ContinuationToken"] == token
        folded = {re.sub("^(l/[^/]*/).*", r"\1", key) for key in LISTED}
        assert sorted(names) == sorted(folded if "Delimiter" in asked else LISTED), asked


def move_under_writers(move, writers, store, **spec):
    before_it_began = begin_listings(move)
    move.apply(store, **spec)
    assert move.reach("Following")["store"] == store
    while_it_followed = begin_listings(move)
    so_far = writers.writes()
    eventually(lambda: writers.writes() > so_far + 20)
    move.apply(store, cutover=True, **spec)
    assert move.reach("Done")["store"] != store
    finish_listings(move, before_it_began + while_it_followed)
    so_far = writers.writes()
    eventually(lambda: writers.writes() > so_far + 20)


@pytest.mark.parametrize(
    ("old", "new"),
    [
        ("minio", "garage"),
        ("minio", "seaweedfs"),
        pytest.param("seaweedfs", "ceph", marks=pytest.mark.slow),
        pytest.param("ceph", "versitygw", marks=pytest.mark.slow),
        pytest.param("garage", "minio", marks=pytest.mark.slow),
    ],
)
def test_no_request_fails_and_the_target_equals_the_record_there_and_back(mover, old, new):
    move = mover(old, new, replicas=3)
    original = fill(move)
    with Writers(move) as writers:
        move_under_writers(move, writers, "old")
    assert writers.failures() == []
    writers.confirm(move.new)
    assert {key: each for key, each in contents(move.new, move.name).items() if key in original} == original
    stale = contents(move.old, move.name)
    assert {key: stale[key] for key in original} == original
    assert keys_at(move.old, move.name) != keys_at(move.new, move.name)

    move.s3.delete_object(Bucket=move.name, Key="large")
    move.s3.put_object(Bucket=move.name, Key="described", Body=b"a,b", Metadata={"only": "this changed"})
    move.apply("new", cutover=True)
    move.stalled("earlier copy", "reuseTarget")
    assert contents(move.old, move.name) == stale
    with writers:
        move_under_writers(move, writers, "new", reuseTarget=True)
    assert writers.failures() == []
    writers.confirm(move.old)
    returned, left = contents(move.old, move.name), contents(move.new, move.name)
    assert "large" not in returned and returned["described"]["Metadata"] == {"only": "this changed"}
    assert returned["in-parts"] == original["in-parts"] == left["in-parts"]
    print(f"{writers.writes()} writes, pauses {move.pauses()}, slowest {max(each.slowest for each in writers.all):.2f}")


def test_the_manuals_move_shows_its_progress_and_leaves_nothing_to_do(mover, site):
    move = mover("minio", "seaweedfs")
    page = manual("moving.md")
    first = yaml.safe_load(re.search("```yaml\n(.*?) *```", page, re.DOTALL)[1])
    for number in range(8):
        move.s3.put_object(Bucket=move.name, Key=f"k{number}", Body=bytes(MIB // 2))
    expiry = {"Rules": [EXPIRY["Rules"][0] | {"ID": "undeclared"}]}
    move.old.s3.put_bucket_lifecycle_configuration(Bucket=move.name, LifecycleConfiguration=expiry)
    move.old.s3.put_bucket_tagging(Bucket=move.name, Tagging={"TagSet": [{"Key": "team", "Value": "a"}]})
    began = time.monotonic()
    move.apply(**first["spec"]["move"] | {"to": "new", "bytesPerSecond": "512Ki"})
    move.until(lambda status: status["move"]["bytesPerSecond"] > 0 and status["move"]["objectsLeft"] > 0)
    assert re.search(r" True +Ready +old .* Copying +\d+ +\d+ +\d+ +\d+ +\d+", site.kubectl("get", "s3bucket").stdout)
    status = move.reach("Following")
    assert time.monotonic() - began > 7 and "restarts the clock" in status["warnings"][0]
    assert [status["move"][name] for name in ("objectsCopied", "bytesCopied", "objectsLeft")] == [8, 4 * MIB, 0]
    assert move.replicas[0].metric(f'move_objects{{bucket="{move.name}",state="copied"}}') == 8
    # Until then, the move may be trying the rules at the target.
    move.until(lambda status: "the copy keeps up" in status["move"]["message"])
    assert outcome(move.new.s3.get_bucket_lifecycle_configuration, Bucket=move.name) != "ok"

    # An expiry passes no journal.
    move.old.s3.delete_object(Bucket=move.name, Key="k0")
    eventually(lambda: "k0" not in move.new.keys(move.name))
    move.apply(cutover=True)
    move.reach("Done")
    (rule,) = move.new.s3.get_bucket_lifecycle_configuration(Bucket=move.name)["Rules"]
    assert (rule["Status"], rule["Expiration"]["Days"]) == ("Enabled", 30)
    assert move.s3.get_bucket_tagging(Bucket=move.name)["TagSet"] == [{"Key": "team", "Value": "a"}]
    reasons = {each["reason"] for each in site.get("events")["items"]}
    assert {"MoveCopying", "MoveFollowing"} <= reasons and "MoveStalled" not in reasons

    site.apply(bucket(move.name, store="new", cors=CORS))
    status = move.until(lambda status: "move" not in status)
    assert (status["store"], status.get("warnings")) == ("new", None)
    eventually(lambda: move.new.s3.get_bucket_cors(Bucket=move.name))
    eventually(lambda: "bucketpass-move" not in site.kubectl("get", "secrets").stdout)
    assert [key.rsplit(".", 1)[1] for key in move.old.keys(move.work)] == ["outgoing", "stale"]


def test_no_caller_sees_or_reaches_the_work_bucket_and_only_a_move_creates_it(mover):
    move = mover()
    assert outcome(move.s3.create_bucket, Bucket=move.work) == "AccessDenied" and not has_bucket(move.old, move.work)
    move.apply()
    move.reach("Following")
    (marker,) = move.old.keys(move.work)
    for call, options in [
        (move.s3.list_objects_v2, {"Bucket": move.work}),
        (move.s3.delete_object, {"Bucket": move.work, "Key": marker}),
        (move.s3.copy_object, {"Bucket": move.name, "Key": "k", "CopySource": f"{move.work}/{marker}"}),
    ]:
        assert outcome(call, **options) == "AccessDenied"
    names = [each["Name"] for each in move.s3.list_buckets()["Buckets"]]
    assert names.count(move.name) == 1 and move.work not in names
    move.site.apply(bucket(move.work, store="old", lifecycle=EXPIRY))
    move.site.settled("Bucket", move.work, "NameTaken")
    assert outcome(move.old.s3.get_bucket_lifecycle_configuration, Bucket=move.work) != "ok"


def test_the_switch_waits_for_an_upload_that_makes_progress_and_not_for_an_idle_one(mover):
    move = mover(flags=["--move-upload-idle-time=5s"])
    idle, busy = ({"Bucket": move.name, "Key": key} for key in ("idle", "busy"))
    for upload in (idle, busy):
        upload["UploadId"] = move.s3.create_multipart_upload(**upload)["UploadId"]
    move.apply(cutover=True)

    def goes_on_and_alone_is_named():
        goes_on_and_alone_is_named.etag = move.s3.upload_part(**busy, PartNumber=1, Body=b"x")["ETag"]
        return move.status()["move"]["message"].endswith('1 keys, among them "busy"')

    eventually(goes_on_and_alone_is_named, interval=0.5)
    parts = [{"PartNumber": 1, "ETag": goes_on_and_alone_is_named.etag}]
    etag = move.s3.complete_multipart_upload(**busy, MultipartUpload={"Parts": parts})["ETag"]
    move.reach("Done")
    assert keys_at(move.new, move.name) == {"busy": etag}
    assert outcome(move.s3.upload_part, **idle, PartNumber=1, Body=b"x") == "NoSuchUpload"


def test_what_is_uploaded_and_deleted_in_the_console_moves_too(mover, site, scripted):
    move = mover(without="--no-console-files")
    site.ready(provider(scripted, "login", login={"clientId": "bucketpass"}), role("staff", "all", provider="login"))
    move.s3.put_object(Bucket=move.name, Key="deleted", Body=b"x")
    move.apply()
    move.reach("Following")
    console, browser = move.replicas[0].console, log_in(move.replicas[0], scripted, "login")
    csrf = csrf_token(browser, f"{console}/files/{move.name}/")
    headers = {"Origin": console, "x-csrf-token": csrf}
    browser.open(Request(f"{console}/upload/{move.name}/uploaded", b"new", headers, method="PUT")).close()
    deleted = base64.urlsafe_b64encode(b"deleted").decode().rstrip("=")
    for action, form in [("delete", {"name": deleted, "confirmed": "yes"}), ("folder", {"name": "made"})]:
        body = urlencode(form | {"csrf": csrf}).encode()
        browser.open(Request(f"{console}/{action}/{move.name}/", body, headers)).close()
    move.apply(cutover=True)
    move.reach("Done")
    assert move.new.keys(move.name) == ["made/", "uploaded"]


@pytest.mark.slow
def test_writes_under_a_rate_limit_do_not_prolong_the_pause(mover):
    move, data, written, is_done = mover(), bytes(128 << 10), [], threading.Event()
    move.site.ready(role("user", "all", rateLimits={"writeBytes": "32Ki"}))

    def write(name):
        # Each write takes 8 s, and one of the two is always far from its end.
        time.sleep(4 * (name == "b"))
        while not is_done.is_set():
            written.append(f"{name}{len(written)}")
            assert move.send("PUT", f"/{move.name}/{written[-1]}", data).status == 200

    with concurrent.futures.ThreadPoolExecutor() as pool:
        writers = [pool.submit(write, name) for name in "ab"]
        try:
            move.apply(cutover=True, maxPause="3s")
            move.reach("Done", timeout=120)
        finally:
            is_done.set()
    assert [each.result() for each in writers] == [None, None] and len(move.pauses()) == 1
    assert all(move.new.read(move.name, key) == data for key in written)
