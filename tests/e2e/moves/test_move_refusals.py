"""Whatever the target cannot keep stalls the move, and the source serves on."""

import base64
import contextlib
import json

import pytest

from bed.buckets import CORS, EXPIRY, bucket, has_bucket, key_secret, store_at
from bed.cluster import Installation, core, example
from bed.moves import MIB, Mover, keys_at, upload_in_parts
from bed.process import BINARY, eventually, run
from bed.relay import Failure
from bed.store import ROOT, client, outcome

pytest_plugins = ["bed.cluster", "bed.moves", "bed.buckets"]


def put(s3, name, key, **options):
    return s3.put_object(Bucket=name, Key=key, Body=key.encode(), **options)


def test_versions_locks_and_a_stores_own_grants_are_named_together_before_anything_is_made(mover):
    move = mover()
    move.name = move.old.bucket(ObjectLockEnabledForBucket=True)
    put(move.old.s3, move.name, "k")
    move.old.s3.put_object(Bucket=move.name, Key="k", Body=b"second")
    anyone = {"Effect": "Allow", "Principal": "*", "Action": "s3:GetObject", "Resource": f"arn:aws:s3:::{move.name}/*"}
    move.old.s3.put_bucket_policy(Bucket=move.name, Policy=json.dumps({"Version": "2012-10-17", "Statement": [anyone]}))
    move.apply(cutover=True)
    status = move.stalled("add versions and objectLock and acls to spec.move.leaveBehind")
    assert (status["store"], status["move"]["phase"]) == ("old", "Checking") and not has_bucket(move.new, move.name)
    assert move.replicas[0].metric(f'move_stalled{{bucket="{move.name}"}}') == 1
    assert "(bucketpass_move_stalled) == 1" in json.dumps(example("alerts.yaml"))
    move.apply(cutover=True, leaveBehind=["versions", "acls"])
    move.stalled("add objectLock to")
    move.apply(cutover=True, leaveBehind=["versions", "acls", "objectLock"])
    move.reach("Done")
    assert move.new.read(move.name, "k") == b"second"
    assert len(move.old.s3.list_object_versions(Bucket=move.name)["Versions"]) == 2


@pytest.mark.parametrize(
    ("side", "question", "words"),
    [
        ("old", r"GET \S+\?policy", "the bucket's policy"),
        ("old", r"GET \S+/k\?acl", "its ACL"),
        ("new", r"GET \S+/markers/\S+outgoing", "the source's marker"),
    ],
    ids=["a policy", "an ACL", "one store under two names"],
)
def test_a_question_that_a_store_fails_is_not_taken_for_a_no(mover, side, question, words):
    move = mover()
    put(move.s3, move.name, "k")
    with move.relay(side, allowGrants=True) as relay:
        failure = relay.hold(question, Failure)
        move.apply(cutover=True)
        failure.wait()
        status = move.until(lambda status: words in move.log() or status.get("move", {}).get("phase") == "Done")
        assert status["store"] == "old"
        failure.release()
        move.reach("Done")


@pytest.mark.parametrize(("new", "loss"), [("minio", "cors"), ("versitygw", "lifecycle")])
def test_a_setting_that_the_target_lacks(mover, new, loss):
    move = mover("seaweedfs", new)
    move.old.s3.put_bucket_cors(Bucket=move.name, CORSConfiguration=CORS)
    move.old.s3.put_bucket_lifecycle_configuration(Bucket=move.name, LifecycleConfiguration=EXPIRY)
    move.apply(cutover=True)
    move.stalled(f"add {loss} to")
    move.apply(cutover=True, leaveBehind=[loss])
    move.reach("Done")
    kept = move.s3.get_bucket_cors if loss == "lifecycle" else move.s3.get_bucket_lifecycle_configuration
    assert outcome(kept, Bucket=move.name) == "ok"


def test_tags_on_garage_and_an_object_under_a_customers_key(mover, authority):
    move = mover("seaweedfs")
    put(move.s3, move.name, "tagged", Tagging="a=b")
    move.apply(cutover=True)
    move.stalled('"tagged"', "add tags to")
    direct = client(move.old.tls_url, ROOT, verify=authority.ca)
    put(direct, move.name, "secret", SSECustomerAlgorithm="AES256", SSECustomerKey=base64.b64encode(bytes(24)).decode())
    move.apply(cutover=True, leaveBehind=["tags", "encryption"])
    move.stalled('"secret"', "customer's key")
    put(move.s3, move.name, "meanwhile")
    move.s3.delete_object(Bucket=move.name, Key="secret")
    move.reach("Done")
    assert move.new.keys(move.name) == ["meanwhile", "tagged"]


def test_what_minio_has_encrypted_or_tagged_and_garage_would_not(mover):
    move = mover()
    put(move.s3, move.name, "own", ServerSideEncryption="AES256")
    upload_in_parts(move.s3, move.name, "kms", [5 * MIB, 3], ServerSideEncryption="aws:kms", Tagging="a=b")
    move.apply(cutover=True)
    move.stalled('"kms"', "add encryption to")
    move.apply(cutover=True, leaveBehind=["encryption"])
    move.stalled('"kms"', "add tags to")
    move.apply(cutover=True, leaveBehind=["encryption", "tags"])
    move.reach("Done")
    assert [move.new.read(move.name, key) == move.old.read(move.name, key) for key in ("own", "kms")] == [True] * 2


@pytest.mark.parametrize(
    ("new", "keys", "words"),
    [
        ("minio", ["a//b"], ['"a//b"', "cannot hold its key"]),
        ("minio", ["k" * 300], ['"kkk', "refuses it"]),
        ("minio", ["a", "a/b"], ['does not list "a/b" while it has "a"']),
        ("versitygw", ["a", "a/b"], ['the object "a', "refuses it"]),
        ("seaweedfs", ["x.versions/y"], ['"x.versions/y"', "cannot hold its key"]),
    ],
)
def test_a_key_or_a_pair_that_the_target_cannot_hold_whether_it_was_there_or_comes_later(mover, new, keys, words):
    move = mover("garage", new)
    move.stores[0]["spec"]["kind"] = "garage"
    move.site.ready(move.stores[0])

    def stalls_until_it_is_deleted():
        move.stalled(*words)
        assert move.s3.get_object(Bucket=move.name, Key=keys[-1])["Body"].read() == keys[-1].encode()
        move.s3.delete_object(Bucket=move.name, Key=keys[-1])
        move.reach("Following")

    for key in keys:
        put(move.s3, move.name, key)
    move.apply()
    stalls_until_it_is_deleted()
    put(move.s3, move.name, keys[-1])
    stalls_until_it_is_deleted()
    move.apply(cutover=True)
    move.reach("Done")
    assert keys_at(move.new, move.name) == keys_at(move.old, move.name)


def test_the_copy_of_a_key_that_was_deleted_meanwhile_makes_way_during_the_first_copy(mover):
    move = mover("garage", "versitygw")
    put(move.s3, move.name, "a/b")
    # It is copied more slowly, and so comes second.
    move.s3.put_object(Bucket=move.name, Key="a", Body=bytes(60 << 10))
    move.apply(bytesPerSecond="64Ki")
    move.stalled('the object "a"')
    move.s3.delete_object(Bucket=move.name, Key="a/b")
    move.reach("Following")
    assert move.new.keys(move.name) == ["a"]


def test_a_target_that_is_not_empty_is_never_touched_unless_it_is_the_buckets_own_copy(mover, site):
    move = mover()
    put(move.s3, move.name, "own")
    put(move.new.s3, move.new.bucket(move.name), "theirs")
    move.apply(cutover=True, reuseTarget=True)
    move.stalled("is not empty")
    assert move.new.keys(move.name) == ["theirs"]
    move.new.s3.delete_object(Bucket=move.name, Key="theirs")
    move.apply()
    move.reach("Following")

    # The admin cancels, and takes the unfinished copy for the bucket.
    site.apply(bucket(move.name, store="new"))
    site.settled("Bucket", move.name, "StaleCopy")
    assert move.send("GET", f"/{move.name}/own").status == 503
    site.ready(bucket(move.name, store="old"))
    move.s3.delete_object(Bucket=move.name, Key="own")
    put(move.s3, move.name, "later")
    assert [key for key in move.old.keys(move.work) if key.startswith("journal/")] == []
    move.apply(cutover=True)
    move.stalled("reuseTarget")
    move.apply(cutover=True, reuseTarget=True)
    move.reach("Done")
    assert move.new.keys(move.name) == ["later"]


def test_one_store_under_two_addresses_and_a_pod_that_knows_no_moves(mover, site):
    move = mover()
    put(move.s3, move.name, "k")
    move.s3.delete_object(Bucket=move.name, Key="k")
    site.ready(store_at("twin", move.old.url.replace("127.0.0.1", "localhost")))
    move.apply(to="twin", cutover=True)
    move.stalled("one and the same")
    pod = core("Pod", "older", spec={"containers": [{"name": "bucketpass", "image": "bucketpass:0.2.0"}]})
    pod["metadata"]["labels"] = {"app.kubernetes.io/name": "bucketpass"}
    site.apply(pod)
    move.apply(cutover=True)
    move.stalled('Pod "older"')
    assert not has_bucket(move.new, move.name)
    site.kubectl("delete", "pod", "older")
    move.reach("Done")


def test_a_folder_refuses_a_move_and_serves_on(routed, stores, store):
    name = store.bucket()
    gateway = routed(store_at("new", stores("garage").url), bucket(name, move={"to": "new", "cutover": True}))
    eventually(lambda: "needs a cluster" in gateway.problems(name))
    put(gateway.s3, name, "k")
    assert store.keys(name) == ["k"] and not has_bucket(stores("garage"), name)


def test_check_names_the_field_and_diff_reports_each_stage(tmp_path):
    def manifests(name, **spec):
        resources = [key_secret(), store_at("new", "http://new.example"), bucket("reports", **spec)]
        (tmp_path / name).write_text("\n---\n".join(map(json.dumps, resources)))
        return tmp_path / name

    for move, field in [
        ({"to": "nwe"}, "spec.move.to"),
        ({"to": "new", "leaveBehind": ["tag"]}, "spec.move.leaveBehind[0]"),
        ({"to": "new", "bytesPerSecond": "100MB"}, "spec.move.bytesPerSecond"),
        ({"to": "new", "maxPause": "1h"}, "spec.move.maxPause"),
        (None, "spec.move"),
    ]:
        checked = run(BINARY, "check", manifests("bad.yaml", move=move), check=False)
        assert checked.returncode == 1 and field in checked.stdout + checked.stderr
    stages = [
        {},
        {"move": {"to": "new"}},
        {"move": {"to": "new", "cutover": True, "leaveBehind": ["tags"]}},
        {"store": "new"},
    ]
    files = [manifests(f"{number}.yaml", **spec) for number, spec in enumerate(stages)]
    told = [run(BINARY, "diff", old, new, check=False).stdout for old, new in zip(files, files[1:], strict=False)]
    assert "gets a copy at Store new" in told[0]
    assert "switches over to Store new" in told[1] and "may lose its tags" in told[1]
    assert "only once its move is Done" in told[2]


def run_as_pod(site):
    pod = core("Pod", "web-0", spec={"serviceAccountName": site.account, "containers": [{"name": "a", "image": "b"}]})
    pod["metadata"]["labels"] = {"app.kubernetes.io/name": "bucketpass"}
    site.apply(pod)
    token = site.token(site.account, "--bound-object-kind=Pod", "--bound-object-name=web-0")
    site.cluster.kubeconfig(site.env["KUBECONFIG"], token)


def assert_pod_owns_lease(site):
    (owner,) = site.get("lease", "bucketpass-replica-web-0")["metadata"]["ownerReferences"]
    assert (owner["kind"], owner["uid"]) == ("Pod", site.get("pod", "web-0")["metadata"]["uid"])


def test_a_pod_that_starts_while_everyone_is_refused_still_owns_its_lease(own_cluster, store, tmp_path):
    site = Installation(own_cluster, tmp_path, store.url)
    run_as_pod(site)
    site.had_outage = True
    rights = [site.get("clusterrolebinding", "system:basic-user"), site.get("rolebinding", "bucketpass")]
    for each in rights:
        each["metadata"] = {"name": each["metadata"]["name"]}
        site.kubectl("delete", each["kind"], each["metadata"]["name"])
    with contextlib.closing(site):
        replica = site.replica()
        eventually(lambda: "may not keep a Lease" in replica.output())
        site.apply(*rights)
        eventually(lambda: "replica" in site.kubectl("get", "leases").stdout)
        assert_pod_owns_lease(site)


def test_a_pod_owns_its_replicas_lease_and_without_the_rights_nothing_moves(site, stores, issuer):
    run_as_pod(site)
    role, site.had_outage = site.get("role", "bucketpass"), True
    role["metadata"] = {"name": "bucketpass"}
    earlier = [
        rule | {"resourceNames": ["bucketpass"]} if "leases" in rule["resources"] else rule for rule in role["rules"]
    ]
    earlier.append({"apiGroups": ["coordination.k8s.io"], "resources": ["leases"], "verbs": ["create"]})
    site.kubectl("replace", "-f", "-", input=json.dumps(role | {"rules": earlier}))

    move = Mover(site, issuer, stores("minio"), stores("garage"))
    move.apply(cutover=True)
    move.stalled("a move needs the rights")
    put(move.s3, move.name, "k")
    assert [lease["metadata"]["name"] for lease in site.get("leases")["items"]] == ["bucketpass"]
    site.kubectl("replace", "-f", "-", input=json.dumps(role))
    move.reach("Done")
    assert_pod_owns_lease(site)
    assert move.replicas[0].stop() == 0 and "replica" not in site.kubectl("get", "leases").stdout
