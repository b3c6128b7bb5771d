"""Replicas, revocation, rotation and outages."""

import concurrent.futures
import datetime
import http.client
import pathlib
import re
import shlex
import threading
import time
import urllib.error
import urllib.parse
import urllib.request

import pytest
from botocore.exceptions import ClientError

from bed.cluster import Installation, Namespace, core, example
from bed.console import create_access_key, log_in
from bed.process import eventually, free_port, manual
from bed.scripted import Scripted
from bed.server import allow, policy, provider, role
from bed.store import SeaweedFS, outcome

pytest_plugins = ["bed.cluster", "bed.scripted"]


def staff(issuer):
    return provider(issuer), policy("files", allow()), role("staff", "files")


def use(replica, credentials):
    return outcome(replica.s3(credentials).list_objects_v2, Bucket="ready", MaxKeys=1)


def everywhere(replicas, credentials, expected):
    for replica in replicas:
        eventually(lambda replica=replica: use(replica, credentials) == expected)


def readiness(replica):
    try:
        return replica.get("/readyz").strip()
    except urllib.error.HTTPError as error:
        return error.read().decode().strip()


@pytest.fixture
def own_issuer():
    issuer = Scripted()
    yield issuer
    issuer.stop()


def test_replicas_share_one_key_ring_across_rotations(site, issuer):
    site.apply(*staff(issuer))
    one, two = replicas = site.start(2)
    issued = []
    for _ in range(3):
        for source, target in [(one, two), (two, one)]:
            issued.append(source.exchange(issuer.token(), "staff"))
            assert use(target, issued[-1]) == "ok"
        site.cli("keyring", "rotate")
    assert {use(replica, credentials) for replica in replicas for credentials in issued} == {"ok"}
    creations = [call for call in site.calls() if call["verb"] == "create" and "secrets" in call["requestURI"]]
    assert [call["responseStatus"]["code"] for call in creations].count(201) == 1

    site.cli("keyring", "rotate", "--end-sessions")
    for credentials in issued[0], issued[-1]:
        everywhere(replicas, credentials, "ExpiredToken")
    assert use(two, one.exchange(issuer.token(), "staff")) == "ok"


def test_a_backup_restores_sessions_after_the_key_ring_is_lost(site, issuer):
    site.apply(*staff(issuer))
    (replica,) = site.start()
    credentials = replica.exchange(issuer.token(), "staff")
    state = ("secrets", "-l", "app.kubernetes.io/managed-by=bucketpass")
    backup = site.kubectl("get", *state, "-o", "yaml").stdout
    site.kubectl("delete", *state, "--wait=false")
    eventually(lambda: use(replica, credentials) != "ok")
    assert use(replica, replica.exchange(issuer.token(), "staff")) == "ok"

    replica.kill()
    site.kubectl("delete", *state)
    site.kubectl("create", "-f", "-", input=backup)
    assert use(*site.start(), credentials) == "ok"


def test_killing_the_leader_fails_no_request_to_the_other(site, issuer):
    replicas = site.start(2)
    site.ready(*staff(issuer))
    leader, done = site.leader(), threading.Event()
    (other,) = [replica for replica in replicas if replica is not leader]
    credentials, outcomes = leader.exchange(issuer.token(), "staff"), []
    everywhere(replicas, credentials, "ok")
    s3, token = other.s3(credentials), issuer.token()

    def load(call):
        while not done.wait(0.01):
            outcomes.append(outcome(call))

    with concurrent.futures.ThreadPoolExecutor() as pool:
        calls = [lambda: s3.head_object(Bucket="ready", Key="probe"), lambda: other.exchange(token, "staff")]
        loads = [pool.submit(load, call) for call in calls]
        try:
            eventually(lambda: len(outcomes) > 10)
            leader.kill()
            before = len(outcomes)
            site.ready(policy("later", allow()))
            eventually(lambda: len(outcomes) > before + 10)
        finally:
            done.set()
    assert [each.result() for each in loads] == [None, None] and set(outcomes) == {"ok"}
    assert site.leader() is other


def test_sigterm_finishes_an_upload_and_gives_up_the_lease(site, store, issuer):
    (replica,), bucket = site.start(), store.bucket()
    site.ready(*staff(issuer))
    credentials = replica.exchange(issuer.token(), "staff")
    url = replica.s3(credentials).generate_presigned_url("put_object", {"Bucket": bucket, "Key": "slow"})
    upload = http.client.HTTPConnection("127.0.0.1", replica.port, timeout=60)
    upload.putrequest("PUT", url.removeprefix(replica.url))
    upload.putheader("Content-Length", "10")
    upload.endheaders(b"first")

    def keeps_alive():
        connection = http.client.HTTPConnection("127.0.0.1", replica.port, timeout=60)
        connection.request("GET", "/")
        return not connection.getresponse().will_close

    assert keeps_alive()
    replica.popen.terminate()
    eventually(lambda: readiness(replica) == "shutting down", interval=0.02)
    assert not keeps_alive()

    def is_closed():
        try:
            http.client.HTTPConnection("127.0.0.1", replica.port).connect()
        except ConnectionRefusedError:
            return True

    eventually(is_closed)
    upload.send(b" half")
    assert upload.getresponse().status == 200
    assert replica.popen.wait(timeout=60) == 0
    assert store.read(bucket, "slow") == b"first half"
    assert "holderIdentity" not in site.get("lease", "bucketpass")["spec"]


def test_a_revocation_denies_live_credentials_on_every_replica(site, issuer):
    site.apply(*staff(issuer))
    one, two = replicas = site.start(2)
    now = int(time.time())
    old = issuer.token(iat=now - 100)
    alice, bob = one.exchange(old, "staff"), two.exchange(issuer.token(sub="bob", iat=now - 100), "staff")
    everywhere(replicas, alice, "ok")
    before = datetime.datetime.fromtimestamp(now - 50, datetime.UTC).isoformat()
    site.apply(provider(issuer, revocations=[{"subject": "ali*", "issuedBefore": before}]))
    everywhere(replicas, alice, "AccessDenied")
    for replica in replicas:
        with pytest.raises(ClientError, match="revoked"):
            replica.exchange(old, "staff")
        assert use(replica, bob) == use(replica, replica.exchange(issuer.token(), "staff")) == "ok"


def test_an_access_key_is_a_secret_that_every_replica_honours(site, own_issuer):
    login = {"clientId": "bucketpass", "clientSecretRef": {"name": "client", "key": "secret"}}
    site.apply(
        core("Secret", "client", stringData={"secret": "s"}),
        provider(own_issuer, login=login),
        policy("files", allow()),
        role("staff", "files", accessKeys={"maxLifetime": "30d"}),
    )
    one, two = replicas = site.start(2)
    first = create_access_key(one, own_issuer)
    assert use(two, first) == use(one, first) == "ok"
    (secret,) = site.get("secrets", "--field-selector=type=bucketpass.dev/access-key")["items"]
    assert secret["metadata"]["name"] == f"bucketpass-key-{first['AccessKeyId'].lower()}"
    listing = shlex.split(re.search(r"kubectl (get secrets --field.*)", manual("running.md"))[1])
    row = site.kubectl(*listing, "--no-headers").stdout.split()
    assert row[:4] == [secret["metadata"]["name"], "ali", "alice", "staff"] and "<none>" not in row

    # Only a login with a newer iat rewrites the owner's keys.
    second_began = int(time.time())
    eventually(lambda: int(time.time()) > second_began)
    second = create_access_key(two, own_issuer)
    assert site.get("secret", secret["metadata"]["name"])["data"] != secret["data"]

    session = one.exchange(own_issuer.token(), "staff")
    site.cli("keyring", "rotate", "--end-sessions")
    everywhere(replicas, session, "ExpiredToken")
    assert {use(replica, key) for replica in replicas for key in (first, second)} == {"ok"}

    site.kubectl("delete", "secret", secret["metadata"]["name"])
    everywhere(replicas, first, "InvalidAccessKeyId")
    third = create_access_key(one, own_issuer)
    third["revoke"]()
    everywhere(replicas, third, "InvalidAccessKeyId")
    everywhere(replicas, second, "ok")
    site.cli("keyring", "rotate", "--end-sessions", "--end-access-keys")
    for replica in replicas:
        eventually(lambda replica=replica: use(replica, second) != "ok")


@pytest.mark.slow
def test_at_rest_only_the_lease_is_written(site, issuer):
    site.apply(
        *staff(issuer), *example("workloads.yaml"), policy("typo", allow(Effect="Permit")), role("waits", "none")
    )
    site.start(2)
    site.settled("OpenIDProvider", "idp")
    site.settled("OpenIDProvider", "cluster")

    def writes():
        calls = [call for call in site.calls() if call["verb"] not in ("get", "list", "watch")]
        return [call["objectRef"]["resource"] for call in calls]

    # One Event for each of the eight resources ends the work.
    eventually(lambda: writes().count("events") >= 8)
    start = len(writes())
    eventually(lambda: len(writes()) >= start + 2)
    # Nor does a new leader find anything to write.
    assert site.leader().stop() == 0
    site.leader()
    taken = len(writes())
    eventually(lambda: len(writes()) >= taken + 2)
    assert set(writes()[start:]) == {"leases"}


def test_it_serves_without_the_api_server_and_then_catches_up(site, own_issuer):
    cluster, (replica,), issuer = site.cluster, site.start(), own_issuer
    site.ready(
        provider(issuer, login={"clientId": "bucketpass"}),
        policy("files", allow()),
        role("staff", "files", accessKeys={"maxLifetime": "30d"}),
        role("kept", "files"),
        *example("workloads.yaml"),
    )
    create_access_key(replica, issuer)
    credentials = replica.exchange(issuer.token(), "staff")
    workload = Namespace(cluster, "team").token("default", "--audience=bucketpass")

    site.had_outage = True
    cluster.api.kill()
    try:
        eventually(lambda: replica.metric("watch_errors_total") and not replica.metric("leader"))
        assert readiness(replica) == "ok"
        assert use(replica, credentials) == use(replica, replica.exchange(issuer.token(), "staff")) == "ok"
        with pytest.raises(ClientError, match="IDPCommunicationError.*API server"):
            replica.exchange(workload, "workloads")
        # Alice's key must learn of her login. Bob has none.
        with pytest.raises(urllib.error.HTTPError, match="503"):
            log_in(replica, issuer)
        assert (
            "AWS_SESSION_TOKEN"
            in log_in(replica, issuer, sub="bob").open(f"{replica.console}/roles/kept").read().decode()
        )
        late = site.replica()
        assert "waiting" in eventually(lambda: readiness(late))

        cluster.start_api(free_port())
        site.kubectl("delete", "rp", "staff")
        assert use(replica, credentials) == "ok"
    finally:
        cluster.api.kill()
        cluster.start_api()
    everywhere([replica, late.wait()], credentials, "AccessDenied")
    assert use(late, replica.exchange(issuer.token(), "kept")) == "ok"
    replica.exchange(workload, "workloads")
    site.ready(policy("later", allow()))


@pytest.mark.slow
def test_a_provider_or_store_that_is_down_is_named_and_service_resumes(cluster, own_issuer, tmp_path, request):
    store = SeaweedFS(tmp_path)
    request.addfinalizer(store.kill)
    site = Installation(cluster, tmp_path, store.url)
    request.addfinalizer(site.close)
    own_issuer.stop()
    site.apply(*staff(own_issuer))
    (replica,) = site.start()
    store.kill()
    site.settled("OpenIDProvider", "idp", "DiscoveryFailed")
    with pytest.raises(ClientError, match="IDPCommunicationError"):
        replica.exchange(own_issuer.token(), "staff")

    own_issuer.start()
    site.settled("OpenIDProvider", "idp")
    credentials = replica.exchange(own_issuer.token(), "staff")
    # The store may have gone before its markers were read, and the tries at that count too.
    errors = 'store_errors_total{cause="unreachable"}'
    before = replica.metric(errors)
    with pytest.raises(ClientError, match="ServiceUnavailable.*the store cannot be reached"):
        replica.s3(credentials).list_objects_v2(Bucket="ready")
    assert replica.metric(errors) > before
    eventually(lambda: store_events(site) == ["StoreUnreachable"])
    assert replica.get("/readyz") == "ok\n" and replica.metric("store_up") == 0
    store.start()
    assert use(replica, credentials) == "ok"
    eventually(lambda: store_events(site) == ["StoreUnreachable", "StoreUp"])


def store_events(site):
    return sorted(event["reason"] for event in site.get("events")["items"] if event["reason"].startswith("Store"))


def test_with_the_charts_flags_a_replica_with_a_wrong_store_key_is_not_ready(site):
    secret = pathlib.Path(site.env["BUCKETPASS_STORE_SECRET_KEY_FILE"])
    right = secret.read_text()
    secret.write_text("wrong")
    replica = site.replica()
    eventually(lambda: store_events(site) == ["StoreKeyRejected"] and "gateway's own key" in replica.readiness())
    secret.write_text(right)
    replica.wait()


def test_a_key_that_a_finalizer_holds_is_neither_used_nor_listed(site, scripted):
    (replica,) = site.start()
    site.ready(
        provider(scripted, login={"clientId": "bucketpass"}),
        policy("files", allow()),
        role("staff", "files", accessKeys={"maxLifetime": "1d"}),
    )
    key = create_access_key(replica, scripted)
    name = f"secret/bucketpass-key-{key['AccessKeyId'].lower()}"
    site.kubectl("patch", name, "-p", '{"metadata": {"finalizers": ["example.com/hold"]}}')
    site.kubectl("delete", name, "--wait=false")
    eventually(lambda: outcome(replica.s3(key).list_buckets) == "InvalidAccessKeyId")
    assert "You have no access keys" in log_in(replica, scripted).open(f"{replica.console}/keys").read().decode()
