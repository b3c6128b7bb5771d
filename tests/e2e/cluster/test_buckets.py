"""Stores and Buckets on a real API server, with the chart's own rights."""

import json
import re
import time

import pytest
import yaml

from bed.buckets import CORS, EXPIRY, bucket, has_bucket, key_secret, new_name, store_at
from bed.cluster import Installation, Namespace, condition
from bed.process import eventually, free_port, manual
from bed.recorder import Tap
from bed.server import allow, deny, policy, provider, role
from bed.store import outcome

pytest_plugins = ["bed.cluster"]
QUICKLY = "--bucket-check-interval=1s"
UNAVAILABLE = "ServiceUnavailable"


def client_of(site, replica, issuer):
    site.ready(provider(issuer), policy("all", allow()), role("user", "all"))
    return replica.s3(eventually(lambda: replica.exchange(issuer.token(), "user")))


def put(s3, name, key="k"):
    return outcome(s3.put_object, Bucket=name, Key=key, Body=b"x")


def from_page(**urls):
    """The manual's manifests, by kind."""
    text = "---\n".join(re.findall("^```yaml\n(.*?)^```", manual("buckets.md"), re.DOTALL | re.MULTILINE))
    for written, real in urls.items():
        text = text.replace(f"http://{written}.storage:3900", real)
    found = {}
    for each in yaml.safe_load_all(text):
        each["metadata"].pop("namespace")
        found.setdefault(each["kind"], []).append(each)
    return found


@pytest.mark.slow
def test_the_manuals_second_store_serves_on_every_replica_and_an_idle_leader_writes_nothing(
    site, stores, issuer, request
):
    tap = Tap(stores("garage").url)
    request.addfinalizer(tap.stop)
    page = from_page(garage=tap.url)
    replicas = [site.replica(QUICKLY).wait() for _ in range(2)]
    clients = [client_of(site, replica, issuer) for replica in replicas]
    site.apply(*page["Store"], *page["Bucket"][:2])
    site.settled("Store", "garage", "ReferenceNotFound")
    site.settled("Bucket", "reports", "StoreInvalid")
    eventually(lambda: [put(s3, "reports") for s3 in clients] == [UNAVAILABLE] * 2)
    site.apply(key_secret("garage-key"))
    for kind, name in [("Store", "garage"), ("Bucket", "reports"), ("Bucket", "uploads")]:
        site.settled(kind, name)
    eventually(lambda: [put(s3, "reports", str(number)) for number, s3 in enumerate(clients)] == ["ok"] * 2)
    assert stores("garage").keys("reports") == ["0", "1"]
    assert re.search(r"STORE .*\nreports +True +Ready +garage", site.kubectl("get", "s3bucket").stdout)
    assert re.search(r"garage +True +Ready +garage +http://", site.kubectl("get", "s3store").stdout)

    name = new_name()
    site.apply(bucket(name, store="garage", versioning="Enabled"))
    stalled = condition(site.settled("Bucket", name, "SettingUnsupported"), "Stalled")
    assert "spec.versioning" in stalled["message"] and put(clients[0], name) == "ok"
    eventually(lambda: "SettingUnsupported" in [each["reason"] for each in site.get("events")["items"]])

    def writes():
        changes = [each for each in site.calls() if each["verb"] not in ("get", "list", "watch")]
        return [each["requestURI"] for each in changes if "leases" not in each["requestURI"]], tap.writes()

    time.sleep(2)
    before, requests = writes(), len(tap.seen)
    time.sleep(4)
    assert writes() == before
    # A new leader looks at everything again. It would try the lacking setting once, and finds nothing else to write.
    site.kubectl("delete", "s3bucket", name)
    eventually(lambda: writes() != before)
    before = writes()
    site.leader().stop()
    site.leader()
    time.sleep(4)
    assert writes() == before and len(tap.seen) > requests + 20


def test_a_stores_health_and_a_vanished_bucket_show_in_status_and_on_every_replica(site, stores, store, issuer):
    minio, name = stores("minio"), new_name()
    replicas = [site.replica(QUICKLY).wait() for _ in range(2)]
    clients = [client_of(site, replica, issuer) for replica in replicas]
    site.ready(key_secret(), store_at("minio", minio.url), bucket(name, store="minio"))
    site.apply(store_at("minio", f"http://127.0.0.1:{free_port()}"))
    site.settled("Store", "minio", "StoreUnreachable")
    site.settled("Bucket", name, "StoreUnreachable")
    assert [replica.readiness() for replica in replicas] == ["ok\n"] * 2

    # Another store's address must not pass for an empty bucket.
    site.ready(store_at("minio", stores("garage").url))
    site.settled("Bucket", name, "BucketMissing")
    eventually(lambda: [outcome(s3.head_object, Bucket=name, Key="k") for s3 in clients] == ["503"] * 2)
    assert not has_bucket(stores("garage"), name)
    site.ready(store_at("minio", minio.url), bucket(name, store="minio"))

    minio.s3.delete_bucket(Bucket=name)
    site.settled("Bucket", name, "BucketMissing")
    site.kubectl("delete", "s3bucket", name)
    site.ready(bucket(name, store="minio"))
    assert has_bucket(minio, name)
    store.bucket(name)
    eventually(lambda: "also has a bucket" in site.resource("Bucket", name)["status"]["warnings"][0])


def test_bad_input_is_refused_at_apply_and_changes_nothing(cluster, store, tmp_path, request):
    site = Installation(cluster, tmp_path, store.url, "--set=validation.enabled=true")
    request.addfinalizer(site.close)
    port, name = free_port(), new_name()
    blank = {"Rules": [EXPIRY["Rules"][0] | {"Filter": {"Prefix": None}}]}
    # No replica is up yet, so nothing refuses this one.
    site.apply(bucket(name, lifecycle=blank))
    patch = [
        {"op": "replace", "path": "/webhooks/0/clientConfig", "value": {"url": f"https://127.0.0.1:{port}/validate"}}
    ]
    site.kubectl(
        "patch", f"validatingwebhookconfiguration/bucketpass.{site.name}", "--type=json", "-p", json.dumps(patch)
    )
    site.replica(f"--webhook-listen=127.0.0.1:{port}").wait()
    assert "Filter.Prefix: is blank" in condition(site.settled("Bucket", name, "InvalidSpec"))["message"]
    eventually(lambda: site.apply(bucket("ab"), check=False).returncode or not site.kubectl("delete", "s3bucket", "ab"))
    misspelt = {"Rules": [{"Status": "Enabled", "Filtr": {"Prefix": "a"}, "Expiration": {"Days": 1}}]}
    for each, message in [
        (bucket("misspelt", lifecycle=misspelt), 'spec.lifecycle.Rules[0].Filtr: unknown field "Filtr"; did you mean'),
        (bucket("blank", store=None), "spec.store: is blank"),
        (bucket("versions", versioning="enabled"), "spec.versioning"),
        (store_at("path", "http://garage/bucket"), "spec.url: must be"),
        (store_at("kind", "http://garage", kind="garrage"), "spec.kind"),
    ]:
        done = site.apply(each, check=False)
        assert done.returncode == 1 and message in done.stderr, done.stderr
    assert 'Store "absent" does not exist' in site.apply(bucket("early", store="absent")).stderr
    assert not has_bucket(store, name)


def test_a_replica_that_cannot_list_buckets_is_ready_only_if_none_has_served(site, stores, store, issuer):
    site.had_outage, name = True, store.bucket()
    chart_rules = site.get("role", "bucketpass")["rules"]
    older = [
        rule | {"resources": [each for each in rule["resources"] if not each.startswith(("stores", "buckets"))]}
        for rule in chart_rules
    ]

    def give(rules):
        site.kubectl("patch", "role", "bucketpass", "--type=merge", "-p", json.dumps({"rules": rules}))

    give(older)
    (replica,) = site.start()
    s3 = client_of(site, replica, issuer)
    assert put(s3, name, "before") == "ok" and "no new Bucket is seen" in replica.output()
    give(chart_rules)
    site.ready(key_secret(), store_at("minio", stores("minio").url), bucket(name, store="minio"))
    give(older)
    blind = site.replica()
    eventually(lambda: "cannot be listed" in blind.readiness())
    assert put(blind.s3(blind.exchange(issuer.token(), "user")), name) == UNAVAILABLE
    assert put(s3, name) == "ok" and store.keys(name) == ["before"]
    give(chart_rules)
    blind.wait()


def test_the_chart_installs_with_no_default_store(cluster, stores, issuer, tmp_path, request):
    site = Installation(cluster, tmp_path, "", "--set=store.existingSecret=")
    request.addfinalizer(site.close)
    s3, name = client_of(site, site.start()[0], issuer), stores("minio").bucket()
    assert put(s3, name) == "NoSuchBucket" and s3.list_buckets()["Buckets"] == []
    site.ready(key_secret(), store_at("default", stores("minio").url))
    assert put(s3, name) == "ok" and stores("minio").keys(name) == ["k"]


class TestTeams:
    @pytest.fixture
    def site(self, cluster, stores, store, issuer, tmp_path):
        site = Installation(cluster, tmp_path, store.url, "--set=delegation.enabled=true")
        site.s3 = client_of(site, site.replica(QUICKLY).wait(), issuer)
        site.team, site.other = (Namespace(cluster, f"{site.name}-team") for _ in range(2))
        site.team.kubectl("create", "rolebinding", "s3", f"--clusterrole=bucketpass.{site.name}.team", "--user=member")
        page = from_page()
        site.delegation = page["Delegation"][0]
        site.delegation["spec"] |= {"namespaces": [f"{site.name}-team-*"], "provider": "idp", "boundary": ["boundary"]}
        own = "${bucketpass:namespace}"
        boundary = policy("boundary", allow("s3:*", own, f"{own}.*"), deny("s3:PutBucketCORS"))
        site.ready(key_secret(), store_at("garage", stores("garage").url), boundary, site.delegation)
        yield site
        site.close()

    def test_a_team_gets_its_own_names_and_a_typo_sends_nothing_elsewhere(self, site, stores, store):
        team, name = site.team, f"{site.team.name}.logs"
        declared = json.dumps(bucket(name, store="garage", lifecycle=EXPIRY))
        eventually(lambda: team.kubectl("--as=member", "apply", "-f", "-", input=declared))
        team.settled("Bucket", name)
        assert put(site.s3, name) == "ok" and stores("garage").keys(name) == ["k"]
        assert stores("garage").s3.get_bucket_lifecycle_configuration(Bucket=name)["Rules"]
        assert "warnings" not in site.resource("Delegation", "teams")["status"]

        spec = site.delegation["spec"]
        for typo, reason in [
            ({"buckets": spec["buckets"] | {"stores": ["garge"]}}, "BucketNotDelegated"),
            ({"namespaces": ["taem-*"]}, "NotDelegated"),
            ({"boundary": ["boundry"]}, "BoundaryInvalid"),
        ]:
            site.apply(site.delegation | {"spec": spec | typo})
            team.settled("Bucket", name, reason)
            assert put(site.s3, name) == UNAVAILABLE
            site.replicas[0].restart()
            assert put(site.s3, name) == UNAVAILABLE and not has_bucket(store, name)
            site.apply(site.delegation)
            team.settled("Bucket", name)
            assert put(site.s3, name) == "ok"
        team.kubectl("delete", "s3bucket", name)
        eventually(lambda: outcome(site.s3.get_object, Bucket=name, Key="k") == "NoSuchBucket")
        assert stores("garage").keys(name) == ["k"]

    def test_a_proxys_404_does_not_give_a_team_the_name_of_another_bucket(self, site, stores, request):
        name, tap = stores("minio").bucket(f"{site.team.name}.taken"), Tap(stores("minio").url)
        request.addfinalizer(tap.stop)
        site.ready(store_at("third", tap.url))
        relay, tap.answer = tap.answer, lambda *_: (404, {}, b"")
        site.team.apply(bucket(name, store="garage"))
        eventually(lambda: condition(site.team.resource("Bucket", name))["status"] == "False")
        tap.answer = relay
        site.team.settled("Bucket", name, "ExistsElsewhere")
        assert not has_bucket(stores("garage"), name)

    def test_a_team_cannot_reroute_adopt_or_set_what_is_not_its_own(self, site, stores, store):
        team, garage = site.team, stores("garage")
        strangers, others = store.bucket(), store.bucket(f"{site.other.name}.data")
        at_default, admins, beyond = (f"{team.name}.{each}" for each in ("at-default", "admins", "beyond"))
        store.bucket(at_default)
        site.ready(bucket(admins))
        for name, spec, reason in [
            (strangers, {"lifecycle": EXPIRY}, "BucketNotDelegated"),
            (others, {"lifecycle": EXPIRY}, "BucketNotDelegated"),
            (at_default, {"lifecycle": EXPIRY}, "ExistsElsewhere"),
            (admins, {"readOnly": True}, "NameTaken"),
            (beyond, {"cors": CORS}, "BeyondBoundary"),
        ]:
            team.apply(bucket(name, store="garage", **spec))
            team.settled("Bucket", name, reason)
            # A team that may write its own status gains nothing by it.
            forged = {"status": {"conditions": [condition(site.resource("Bucket", admins))]}}
            team.kubectl("patch", "s3bucket", name, "--subresource=status", "--type=merge", "-p", json.dumps(forged))
            assert put(site.s3, name) == "ok" and store.keys(name) == ["k"] and not has_bucket(garage, name)
            assert outcome(store.s3.get_bucket_lifecycle_configuration, Bucket=name) != "ok"
            team.settled("Bucket", name, reason)

    def test_nobody_creates_a_name_at_the_default_store_while_a_team_waits_for_it(self, site, stores, store):
        name = site.team.name
        site.apply(store_at("down", f"http://127.0.0.1:{free_port()}"))
        site.settled("Store", "down", "StoreUnreachable")
        site.team.apply(bucket(name, store="garage"))
        site.team.settled("Bucket", name, "StoreFailed")
        assert outcome(site.s3.create_bucket, Bucket=name) == put(site.s3, name) == UNAVAILABLE
        site.kubectl("delete", "s3store", "down")
        site.team.settled("Bucket", name)
        assert put(site.s3, name) == "ok" and not has_bucket(store, name)
