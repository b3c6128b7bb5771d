"""A Bucket's bucket is created, and its settings are kept, on each real store."""

import base64
import hashlib

import pytest

from bed.buckets import CORS, EXPIRY, LOCK, bucket, has_bucket, key_secret, new_name, store_at
from bed.process import BINARY, eventually, run
from bed.server import allow
from bed.store import ROOT, client, on_each_store, outcome

pytest_plugins = ["bed.buckets"]
QUICKLY = ["--bucket-check-interval=1s"]
SETTINGS = {"versioning": "Enabled", "lifecycle": EXPIRY, "cors": CORS, "objectLock": LOCK}
LACKS = {
    "seaweedfs": [],
    "ceph": [],
    "versitygw": ["lifecycle"],
    "minio": ["cors"],
    "minio-2024-12": ["cors"],
    "garage": ["versioning", "objectLock"],
}
EVERY_RULE = [
    {"Status": "Enabled", "Prefix": "old/", "Expiration": {"Date": "2040-01-01"}},
    {"Status": "Disabled", "Expiration": {"Days": 2}},
    {"Status": "Enabled", "Filter": {}, "NoncurrentVersionExpiration": {"NoncurrentDays": 3}},
    {"Status": "Enabled", "Filter": {"Tag": {"Key": "a", "Value": "1"}}, "Expiration": {"Days": 4}},
    {"Status": "Enabled", "Filter": {"And": {"Prefix": "p/", "ObjectSizeGreaterThan": 5}}, "Expiration": {"Days": 5}},
    {"Status": "Enabled", "Filter": {"Prefix": "u/"}, "AbortIncompleteMultipartUpload": {"DaysAfterInitiation": 6}},
]


def add_content_md5(request, **_):
    """MinIO of 2024 asks for it, and boto3 no longer sends it."""
    del request.headers["content-md5"]
    request.headers["content-md5"] = base64.b64encode(hashlib.md5(request.body).digest()).decode()


def kept(store, name):
    """The settings that the store itself shows to be as declared."""
    s3 = store.s3

    def has_expiry():
        (rule,) = s3.get_bucket_lifecycle_configuration(Bucket=name)["Rules"]
        return (rule.get("Filter", rule)["Prefix"], rule["Expiration"]["Days"]) == ("logs/", 30)

    def has_cors():
        (rule,) = s3.get_bucket_cors(Bucket=name)["CORSRules"]
        return (rule["AllowedOrigins"], sorted(rule["AllowedMethods"])) == (["https://app.example"], ["GET", "PUT"])

    checks = {
        "versioning": lambda: s3.get_bucket_versioning(Bucket=name).get("Status") == "Enabled",
        "lifecycle": has_expiry,
        "cors": has_cors,
        "objectLock": lambda: s3.get_object_lock_configuration(Bucket=name)["ObjectLockConfiguration"] == LOCK,
    }
    return [field for field, check in checks.items() if outcome(check) == "ok" and check()]


def visits(tap, name):
    return sum(request[:2] == ("HEAD", f"/{name}") for request in tap.seen)


def writes_over_three_visits(tap, name):
    # Recording a new bucket calls for a second visit.
    start = visits(tap, name)
    eventually(lambda: visits(tap, name) > start + 1)
    before, start = len(tap.writes()), visits(tap, name)
    eventually(lambda: visits(tap, name) > start + 3)
    return [request[:2] for request in tap.writes()[before:]]


@on_each_store
def test_each_setting_is_kept_or_said_to_be_lacked_and_an_idle_manager_writes_nothing(routed, store, kind, tap):
    name, supported = new_name(), [field for field in SETTINGS if field not in LACKS[kind]]
    gateway = routed(bucket(name, **SETTINGS), store_url=tap.url, flags=QUICKLY)
    assert kept(store, name) == supported, gateway.problems(name)
    assert writes_over_three_visits(tap, name) == []
    assert [field for field in SETTINGS if f"spec.{field}" in gateway.problems(name)] == LACKS[kind]
    assert ("SettingUnsupported" in gateway.problems(name)) == bool(LACKS[kind])
    assert gateway.send("GET", f"/{name}?list-type=2").status == 200
    asked_again = {
        "versioning": outcome(
            gateway.s3.put_bucket_versioning, Bucket=name, VersioningConfiguration={"Status": "Enabled"}
        ),
        "cors": outcome(gateway.s3.put_bucket_cors, Bucket=name, CORSConfiguration=CORS),
        "objectLock": outcome(gateway.s3.create_bucket, Bucket=name, ObjectLockEnabledForBucket=True),
    }
    assert asked_again == {field: "ok" if field in supported else "NotImplemented" for field in asked_again}

    if "lifecycle" in supported:
        store.s3.meta.events.register("before-sign.s3.PutBucketLifecycleConfiguration", add_content_md5)
        shorter = {"Rules": [EXPIRY["Rules"][0] | {"Expiration": {"Days": 1}}]}
        store.s3.put_bucket_lifecycle_configuration(Bucket=name, LifecycleConfiguration=shorter)
    if "cors" in supported:
        store.s3.delete_bucket_cors(Bucket=name)
    if "objectLock" in supported:
        longer = LOCK | {"Rule": {"DefaultRetention": {"Mode": "GOVERNANCE", "Days": 2}}}
        store.s3.put_object_lock_configuration(Bucket=name, ObjectLockConfiguration=longer)
    eventually(lambda: kept(store, name) == supported)

    gateway.apply(bucket(name, lifecycle={"Rules": []}, cors={"CORSRules": []}))
    eventually(lambda: kept(store, name) == [field for field in supported if field not in ("lifecycle", "cors")])
    assert writes_over_three_visits(tap, name) == [] and has_bucket(store, name)


@on_each_store
def test_each_kind_of_rule_is_kept_whole_or_not_at_all(routed, store, tap):
    names = [new_name() for _ in EVERY_RULE]
    buckets = [bucket(name, lifecycle={"Rules": [rule]}) for name, rule in zip(names, EVERY_RULE, strict=True)]
    gateway = routed(*buckets, store_url=tap.url, flags=QUICKLY)
    assert writes_over_three_visits(tap, names[0]) == []
    is_set = [outcome(store.s3.get_bucket_lifecycle_configuration, Bucket=name) == "ok" for name in names]
    print(store.kind, [gateway.problems(name)[-200:] for name in names])
    assert is_set == ["SettingUnsupported" not in gateway.problems(name) for name in names]
    assert is_set[:2] == [store.kind != "versitygw"] * 2


def test_a_store_that_drops_a_rules_filter_is_left_with_no_rule(routed, store, tap):
    name, relay = store.bucket(), tap.answer
    store.s3.put_bucket_lifecycle_configuration(Bucket=name, LifecycleConfiguration=EXPIRY)

    failures = []

    def without_filter(method, target, headers, body):
        # The first reading after the write fails, so the next visit finds the wide rule already there.
        if method == "GET" and "lifecycle" in target and failures == ["due"]:
            failures.append("done")
            return 503, {}, b""
        if b"tmp/" not in body:
            return relay(method, target, headers, body)
        wide = {"Rules": [{"ID": "tmp", "Status": "Enabled", "Filter": {"Prefix": ""}, "Expiration": {"Days": 1}}]}
        store.s3.put_bucket_lifecycle_configuration(Bucket=name, LifecycleConfiguration=wide)
        failures.append("due")
        return 200, {}, b""

    tap.answer = without_filter
    rules = [{"ID": "tmp", "Status": "Enabled", "Prefix": "tmp/", "Expiration": {"Days": 1}}]
    gateway = routed(bucket(name, lifecycle={"Rules": rules}), store_url=tap.url, flags=QUICKLY)
    eventually(lambda: "were all removed" in gateway.problems(name))
    assert "done" in failures and outcome(store.s3.get_bucket_lifecycle_configuration, Bucket=name) != "ok"
    assert writes_over_three_visits(tap, name) == []


def test_an_adopted_bucket_keeps_its_objects_and_the_settings_that_are_not_declared(routed, store, tap):
    name = store.bucket()
    store.s3.put_object(Bucket=name, Key="k", Body=b"x")
    store.s3.put_bucket_lifecycle_configuration(Bucket=name, LifecycleConfiguration=EXPIRY)
    gateway = routed(bucket(name, versioning="Enabled"), store_url=tap.url, flags=QUICKLY)
    assert [request[1] for request in tap.writes()] == [f"/{name}?versioning="]
    store.s3.put_bucket_versioning(Bucket=name, VersioningConfiguration={"Status": "Suspended"})
    eventually(lambda: kept(store, name) == ["versioning", "lifecycle"])
    gateway.apply()
    eventually(lambda: gateway.record()["seen"] == {})
    assert (kept(store, name), store.keys(name)) == (["versioning", "lifecycle"], ["k"])


@on_each_store
def test_a_bucket_that_has_vanished_is_never_replaced(routed, store):
    name = new_name()
    gateway = routed(bucket(name))
    store.s3.delete_bucket(Bucket=name)

    def statuses():
        requests = [("PUT", f"/{name}/k"), ("PUT", f"/{name}"), ("HEAD", f"/{name}"), ("GET", f"/{name}/k")]
        return {gateway.send(*each).status for each in requests}

    # The manager has not noticed yet.
    assert statuses() == {503}
    gateway.server.restart()
    eventually(lambda: "BucketMissing" in gateway.problems(name))
    eventually(lambda: gateway.send("HEAD", f"/{name}/k").status == 503)
    assert statuses() == {503} and not has_bucket(store, name)
    store.bucket(name)
    eventually(lambda: gateway.send("PUT", f"/{name}/k").status == 200)


@pytest.mark.parametrize("kind", ["garage"])
def test_a_new_key_at_garage_makes_no_empty_twin_and_the_manuals_commands_mend_it(routed, store):
    name, pair = new_name(), {"AccessKeyId": "GK" + new_name()[2:] * 2, "SecretAccessKey": "ab" * 32}
    resources = store_at("garage", store.url, secretRef={"name": "own"}), bucket(name, store="garage")
    gateway = routed(key_secret("own"), *resources, flags=QUICKLY)
    gateway.s3.put_object(Bucket=name, Key="k", Body=b"x")
    store.admin("key", "import", "--yes", "-n", name, *pair.values())
    store.admin("key", "allow", "--create-bucket", name)
    gateway.apply(key_secret("own", pair), *resources)
    eventually(lambda: "BucketMissing" in gateway.problems(name))
    assert client(store.url, pair).list_buckets()["Buckets"] == []

    (line,) = (line for line in store.admin("bucket", "list").splitlines() if f"{ROOT['AccessKeyId']}:{name}" in line)
    store.admin("bucket", "alias", line.split()[0], name)
    store.admin("bucket", "allow", "--read", "--write", "--owner", name, "--key", name)
    eventually(lambda: gateway.send("GET", f"/{name}/k").body == b"x")


def test_a_record_that_cannot_be_read_is_left_alone_and_nothing_is_created(routed, store):
    old, new = new_name(), new_name()
    gateway = routed(bucket(old), flags=QUICKLY)
    (record := gateway.server.state / "seen-buckets.json").write_text('{"version": 2, "buckets": []}')
    eventually(lambda: "later release" in gateway.server.output())
    gateway.apply(bucket(old), bucket(new))
    eventually(lambda: "NotRecorded" in gateway.problems(new))
    assert gateway.send("PUT", f"/{old}/k").status == 200 and not has_bucket(store, new)
    assert '"version": 2' in record.read_text()


def test_a_passing_refusal_is_retried_and_an_unrecorded_bucket_is_not_created_twice(routed, store, tap):
    name, relay, refusals = new_name(), tap.answer, [(409, {}, b"<Error><Code>OperationAborted</Code></Error>")]
    tap.answer = lambda *sent: refusals.pop() if refusals and b"Enabled" in sent[3] else relay(*sent)
    gateway = routed(store_url=tap.url, flags=QUICKLY)
    (gateway.server.state / ".lock").unlink()
    (gateway.server.state / ".lock").mkdir()
    gateway.apply(bucket(name, versioning="Enabled"))
    eventually(lambda: "NotRecorded" in gateway.problems(name) and kept(store, name) == ["versioning"])
    store.s3.delete_bucket(Bucket=name)
    assert writes_over_three_visits(tap, name) == [] and not has_bucket(store, name) and not refusals


def test_changing_the_store_copies_nothing_and_draws_a_warning(routed, stores, store):
    name, minio = store.bucket(), store_at("minio", stores("minio").url)
    store.s3.put_object(Bucket=name, Key="k", Body=b"x")
    gateway = routed(minio, bucket(name, store="minio"), flags=QUICKLY)
    eventually(lambda: "also has a bucket of this name" in gateway.problems(name))
    assert (stores("minio").keys(name), store.keys(name)) == ([], ["k"])


def test_callers_cannot_change_what_is_managed_and_a_call_that_changes_nothing_succeeds(routed, tap):
    name = new_name()
    gateway = routed(bucket(name, versioning="Enabled", lifecycle=EXPIRY, cors={"CORSRules": []}), store_url=tap.url)
    s3, before = gateway.s3, len(tap.writes())
    as_prefix = {"Rules": [{"ID": "logs", "Status": "Enabled", "Prefix": "logs/", "Expiration": {"Days": 30}}]}
    wider = {"Rules": [as_prefix["Rules"][0] | {"Prefix": ""}]}
    for call, options, expected in [
        (s3.create_bucket, {}, "ok"),
        (s3.put_bucket_versioning, {"VersioningConfiguration": {"Status": "Enabled"}}, "ok"),
        (s3.put_bucket_lifecycle_configuration, {"LifecycleConfiguration": as_prefix}, "ok"),
        (s3.delete_bucket_cors, {}, "ok"),
        (s3.create_bucket, {"ObjectLockEnabledForBucket": True}, "AccessDenied"),
        (s3.put_bucket_versioning, {"VersioningConfiguration": {"Status": "Suspended"}}, "AccessDenied"),
        (s3.put_bucket_lifecycle_configuration, {"LifecycleConfiguration": wider}, "AccessDenied"),
        (s3.delete_bucket_lifecycle, {}, "AccessDenied"),
        (s3.put_bucket_cors, {"CORSConfiguration": CORS}, "AccessDenied"),
        (s3.delete_bucket, {}, "AccessDenied"),
    ]:
        assert outcome(call, Bucket=name, **options) == expected, (call, options)
    assert tap.writes()[before:] == []
    eventually(lambda: gateway.server.audit()[-1]["operation"] == "DeleteBucket")
    assert gateway.server.audit()[-1]["decision"] == "refused"
    assert outcome(s3.put_bucket_tagging, Bucket=name, Tagging={"TagSet": [{"Key": "a", "Value": "b"}]}) == "ok"
    reader = routed(bucket(name), statements=[allow("s3:GetObject")])
    assert outcome(reader.s3.create_bucket, Bucket=name) == "AccessDenied"


def test_a_read_only_bucket_takes_no_change_and_explain_says_so(routed, store, tap):
    name, other = store.bucket(), store.bucket()
    store.s3.put_object(Bucket=name, Key="k", Body=b"x")
    gateway = routed(bucket(name, readOnly=True), store_url=tap.url)
    s3, place = gateway.s3, {"Bucket": name, "Key": "k"}
    for call, options in [
        (s3.put_object, place),
        (s3.delete_object, place),
        (s3.delete_objects, {"Bucket": name, "Delete": {"Objects": [{"Key": "k"}]}}),
        (s3.copy_object, place | {"CopySource": f"{other}/k"}),
        (s3.create_multipart_upload, place),
        (s3.delete_object_tagging, place),
        (s3.put_bucket_lifecycle_configuration, {"Bucket": name, "LifecycleConfiguration": EXPIRY}),
    ]:
        assert outcome(call, **options) == "AccessDenied", call
    assert outcome(s3.create_bucket, Bucket=name) == outcome(s3.get_object, **place) == "ok" and tap.writes() == []
    assert outcome(s3.copy_object, Bucket=other, Key="k", CopySource=place) == "ok"

    def explain(action):
        flags = [
            f"--manifests={gateway.server.manifests}",
            "--role=user",
            f"--action=s3:{action}",
            f"--resource={name}/k",
        ]
        return run(BINARY, "explain", *flags, check=False)

    assert "read-only" in explain("PutObject").stdout
    assert [explain(action).returncode for action in ("GetObject", "DeleteObject", "CreateBucket")] == [0, 1, 0]
