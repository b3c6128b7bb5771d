"""One endpoint in front of several stores."""

import concurrent.futures
import statistics
import time

import pytest
import yaml

from bed import raw
from bed.buckets import CORS, bucket, frozen, has_bucket, key_secret, new_name, store_at
from bed.process import eventually
from bed.server import NO_STORE, allow, deny, write_atomically
from bed.store import ROOT, MinIO, outcome

pytest_plugins = ["bed.buckets"]
UNAVAILABLE = "ServiceUnavailable"


def listed(s3, **options):
    return [each["Name"] for each in s3.list_buckets(**options)["Buckets"]]


def put(gateway, name, key="k", **options):
    return outcome(gateway.s3.put_object, Bucket=name, Key=key, Body=name.encode(), **options)


@pytest.fixture
def three(stores, routed):
    """SeaweedFS is the default store. `names` has a bucket at each of the three."""

    def start(**options):
        names = {"seaweedfs": stores("seaweedfs").bucket(), "minio": new_name(), "garage": new_name()}
        named = [store_at(kind, stores(kind).url, kind=kind) for kind in ("minio", "garage")]
        buckets = [bucket(names[kind], store=kind) for kind in ("minio", "garage")]
        gateway = routed(*named, *buckets, flags=["--store-kind=seaweedfs"], **options)
        gateway.names, gateway.stores, gateway.buckets = names, named, buckets
        return gateway

    return start


def test_one_credential_reaches_each_bucket_at_its_own_store_only(three, stores):
    gateway = three()
    for kind, name in gateway.names.items():
        assert put(gateway, name) == "ok"
        assert (
            gateway.s3.get_object(Bucket=name, Key="k")["Body"].read() == stores(kind).read(name, "k") == name.encode()
        )
        assert [other for other in gateway.names if has_bucket(stores(other), name)] == [kind]
        form = gateway.s3.generate_presigned_url("put_object", {"Bucket": name, "Key": "link"})
        assert raw.fetch(form, "PUT", b"x").status == 200 and stores(kind).keys(name) == ["k", "link"]


def test_each_stores_guards_apply_to_its_own_buckets(three):
    gateway = three()

    def refused_at(call):
        return [kind for kind, name in gateway.names.items() if call(name) in ("InvalidArgument", "NotImplemented")]

    assert refused_at(lambda name: put(gateway, name, "a.versions/b")) == ["seaweedfs"]
    assert refused_at(lambda name: put(gateway, name, "a__XLDIR__")) == ["minio"]
    version = "00000000-0000-4000-8000-000000000001"
    assert refused_at(lambda name: outcome(gateway.s3.get_object, Bucket=name, Key="k", VersionId=version)) == [
        "garage"
    ]


def test_the_list_has_each_name_once_from_the_store_that_serves_it(three, stores):
    gateway = three()
    stores("seaweedfs").bucket(gateway.names["minio"])
    unrouted = stores("minio").bucket()
    names = listed(gateway.s3)
    assert names == sorted(set(names)) and set(gateway.names.values()) <= set(names) and unrouted not in names

    def created(s3):
        return next(
            each["CreationDate"] for each in s3.list_buckets()["Buckets"] if each["Name"] == gateway.names["minio"]
        )

    assert created(gateway.s3) == created(stores("minio").s3)
    pages = gateway.s3.get_paginator("list_buckets").paginate(PaginationConfig={"PageSize": 2})
    assert [each["Name"] for page in pages for each in page["Buckets"]] == names
    assert listed(gateway.s3, Prefix=gateway.names["garage"]) == [gateway.names["garage"]]


def test_a_caller_who_may_not_list_all_sees_only_their_own_at_any_store(stores, routed):
    own, other, at_default = new_name(), new_name(), stores("seaweedfs").bucket()
    resources = store_at("minio", stores("minio").url), bucket(own, store="minio"), bucket(other, store="minio")
    gateway = routed(*resources, statements=[allow("s3:GetObject", f"{own}/*", f"{at_default}/*")])
    assert listed(gateway.s3) == sorted([own, at_default])


def test_a_preflight_and_grants_follow_the_route(stores, routed):
    name, at_default = new_name(), stores("seaweedfs").bucket()
    gateway = routed(store_at("ceph", stores("ceph").url, allowGrants=True), bucket(name, store="ceph", cors=CORS))

    def preflight(origin):
        asked = {"origin": origin, "access-control-request-method": "PUT"}
        return raw.fetch(f"{gateway.server.url}/{name}/k", "OPTIONS", None, asked).status

    # The default store would allow any origin.
    assert (preflight("https://app.example"), preflight("https://other.example")) == (200, 403)
    assert put(gateway, name, ACL="authenticated-read") == "ok" != put(gateway, at_default, ACL="authenticated-read")


@pytest.mark.parametrize("fault", ["no Store", "invalid Store", "no Secret", "invalid Bucket", "two Buckets"])
def test_a_route_in_doubt_gives_503_for_its_buckets_alone_and_never_falls_back(three, stores, fault):
    gateway = three(statements=[allow(), deny("s3:PutObject", "*/denied")])
    (minio, garage), (at_minio, at_garage) = gateway.stores, gateway.buckets
    name = gateway.names["minio"]
    stores("seaweedfs").bucket(name)
    broken = {
        "no Store": [at_minio],
        "invalid Store": [store_at("minio", stores("minio").url + "/path"), at_minio],
        "no Secret": [store_at("minio", stores("minio").url, secretRef={"name": "absent"}), at_minio],
        "invalid Bucket": [minio, bucket(name, stor="minio")],
        "two Buckets": [minio, at_minio, bucket(name)],
    }
    gateway.apply(garage, at_garage, *broken[fault])
    assert [put(gateway, each) for each in gateway.names.values()] == ["ok", UNAVAILABLE, "ok"]
    assert put(gateway, name, "denied") == "AccessDenied"
    copy = {"Bucket": gateway.names["seaweedfs"], "Key": "copy", "CopySource": f"{name}/k"}
    assert outcome(gateway.s3.copy_object, **copy) == UNAVAILABLE
    assert name in listed(gateway.s3) and stores("seaweedfs").keys(name) == []
    assert gateway.server.readiness() == "ok\n"


def test_a_file_that_breaks_keeps_its_routes_and_after_a_restart_they_are_in_doubt(stores, routed):
    name = stores("seaweedfs").bucket()
    gateway = routed()
    file = gateway.server.manifests / "routes.yaml"
    own_key = store_at("minio", stores("minio").url, secretRef={"name": "own"})
    text = yaml.safe_dump_all([key_secret("own"), own_key, bucket(name, store="minio")])
    write_atomically(file, text)
    gateway.wait_until_seen(name)
    for count, damaged in enumerate([b"\xff\xfe\0\0", text.replace("kind: Bucket", "kind: [Bucket").encode()]):
        errors = gateway.server.metric("watch_errors_total")
        file.write_bytes(damaged)
        eventually(lambda errors=errors: gateway.server.metric("watch_errors_total") > errors)
        assert put(gateway, name, str(count)) == "ok"
    gateway.server.restart()
    assert put(gateway, name) == UNAVAILABLE
    assert (stores("minio").keys(name), stores("seaweedfs").keys(name)) == (["0", "1"], [])
    file.unlink()
    eventually(lambda: gateway.record()["seen"] == {})
    assert put(gateway, name) == "ok" and stores("seaweedfs").keys(name) == ["k"]


def test_with_no_flags_a_store_may_be_the_default_and_without_one_there_is_no_such_bucket(stores, routed):
    declared, other = new_name(), stores("garage").bucket()
    resources = store_at("minio", stores("minio").url), bucket(declared, store="minio")
    gateway = routed(*resources, store_url=NO_STORE, flags=["--wait-for-store"], env={"NO": "key"})
    assert (put(gateway, declared), put(gateway, other), listed(gateway.s3)) == ("ok", "NoSuchBucket", [declared])
    assert gateway.server.metric("store_up") == 1
    gateway.apply(*resources, store_at("default", "ftp://nowhere"))
    assert (put(gateway, other), gateway.server.metric("store_up")) == (UNAVAILABLE, 0)
    gateway.apply(*resources, store_at("default", stores("garage").url))
    assert put(gateway, other) == "ok" and {declared, other} <= set(listed(gateway.s3))


def test_the_flags_keep_the_name_default(stores, routed):
    name = stores("seaweedfs").bucket()
    gateway = routed(store_at("default", stores("minio").url))
    eventually(lambda: "NameTaken" in gateway.problems("default"))
    assert put(gateway, name) == "ok" and stores("seaweedfs").keys(name) == ["k"]


def test_a_stores_key_and_authority_change_with_no_restart(stores, routed, authority):
    minio, name = stores("minio").over("https"), new_name()
    wrong = key_secret("own", ROOT | {"SecretAccessKey": "wrong"})
    trusting = store_at("minio", minio.url, secretRef={"name": "own"}, caBundle={"pem": authority.ca.read_text()})
    gateway = routed(wrong, trusting, bucket(name, store="minio"), seen=False)
    eventually(lambda: "StoreKeyRejected" in gateway.problems("minio"))
    assert gateway.server.metric('store_healthy{store="minio"}') == 0 and gateway.server.metric("store_up") == 1
    gateway.apply(key_secret("own"), trusting, bucket(name, store="minio"))
    assert (
        put(gateway.wait_until_seen(name), name) == "ok" and gateway.server.metric('store_healthy{store="minio"}') == 1
    )
    gateway.apply(key_secret("own"), store_at("minio", minio.url), bucket(name, store="minio"))
    assert put(gateway, name) == UNAVAILABLE
    assert gateway.server.metric('store_failures_total{store="minio",cause="unreachable"}') > 0
    assert ROOT["SecretAccessKey"] not in gateway.server.output()


def test_a_frozen_store_gives_503_within_seconds_and_starves_no_other(stores, routed, tmp_path, request):
    minio, name, other = MinIO(tmp_path / "minio"), new_name(), stores("seaweedfs").bucket()
    request.addfinalizer(minio.kill)
    gateway = routed(store_at("minio", minio.url), bucket(name, store="minio"), flags=["--max-connections=40"])
    assert put(gateway, name) == put(gateway, other) == "ok"

    def timed(bucket):
        began = time.monotonic()
        return gateway.send("GET", f"/{bucket}/k").status, time.monotonic() - began

    before = statistics.median(timed(other)[1] for _ in range(50))
    with frozen(*minio.processes), concurrent.futures.ThreadPoolExecutor(60) as pool:
        stuck = []
        for _ in range(60):
            stuck.append(pool.submit(timed, name))
            time.sleep(0.02)
        others = [timed(other) for _ in range(50)]
        assert {status for status, _ in others} == {200}
        assert not all(each.done() for each in stuck), "the others were served while requests hung"
        assert {each.result()[0] for each in stuck} == {503}
        longest = max(each.result()[1] for each in stuck)
        print(f"503 after {longest:.1f} s; others {before:.4f} s, then {statistics.median(t for _, t in others):.4f} s")
        # Beside no other store, the regular check would take 13 s at the least.
        assert longest < 12
        assert {name, other} <= set(listed(gateway.s3)) and gateway.server.readiness() == "ok\n"
    eventually(lambda: put(gateway, name) == "ok")
