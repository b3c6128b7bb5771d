"""StaticKeys, from a folder and on a real API server."""

import datetime
import json
import time
import urllib.error
import urllib.request

import pytest

from bed.cluster import Installation, condition
from bed.process import eventually
from bed.server import allow, deny, pair, policy, provider, role, static_key
from bed.store import ROOT, client, outcome

pytest_plugins = ["bed.cluster"]


def test_a_key_is_decided_and_recorded_like_any_caller(serve, store):
    bucket = store.bucket()
    aged = deny("s3:*", Condition={"NumericGreaterThan": {"s3:signatureAge": "1e300"}})
    server = serve([
        policy("home", allow("s3:*", f"{bucket}/${{aws:username}}/*"), aged),
        policy("writes", allow("s3:PutObject")),
        *static_key("backups", "home"),
        *static_key("second", "home", username="backups", narrowedBy=["writes"]),
        *static_key("broken", "home", "gone"),
    ])  # fmt: skip
    own, second, broken = (server.s3(pair(name)) for name in ("backups", "second", "broken"))

    def puts(s3, key):
        return outcome(s3.put_object, Bucket=bucket, Key=key, Body=b"x")

    assert [puts(own, "backups/a"), puts(second, "backups/b")] == ["ok", "ok"]
    assert [puts(own, "other/a"), puts(second, "second/a"), puts(broken, "broken/a")] == ["AccessDenied"] * 3
    assert outcome(second.get_object, Bucket=bucket, Key="backups/a") == "AccessDenied"
    assert puts(server.s3(pair("backups") | {"SecretAccessKey": "wrong"}), "backups/a") == "SignatureDoesNotMatch"
    swapped = dict(zip(pair("backups"), reversed(pair("backups").values()), strict=True))
    assert puts(server.s3(swapped), "backups/a") == "InvalidAccessKeyId"
    assert client(server.url, pair("second"), "sts").get_caller_identity()["Arn"].endswith(":user/second")

    def fetch(version):
        s3 = server.s3(pair("backups"), signature_version=version)
        return urllib.request.urlopen(s3.generate_presigned_url("get_object", {"Bucket": bucket, "Key": "backups/a"}))

    assert fetch("s3v4").read() == b"x"
    with pytest.raises(urllib.error.HTTPError, match="403"):
        fetch("s3")
    lines = eventually(lambda: server.outcomes()[10:] and server.outcomes())
    assert [lines[1][name] for name in ("staticKey", "subject", "accessKeyId", "role")] == [
        "second",
        "backups",
        "second",
        None,
    ]
    assert "the-secret-half" not in json.dumps(lines) + server.output()


def test_changes_reach_every_replica_and_no_secret_is_told(site, store, issuer):
    replicas, bucket = site.start(2), store.bucket()
    secret, key = static_key("backups", "files")

    def become(credentials, expected):
        eventually(
            lambda: (
                [outcome(each.s3(credentials).list_objects_v2, Bucket=bucket) for each in replicas] == [expected] * 2
            )
        )

    site.apply(policy("files", allow()), key)
    assert condition(site.settled("StaticKey", "backups", "ReferenceNotFound"), "Reconciling")
    site.ready(secret, key)
    become(pair("backups"), "ok")
    rotated = pair("backups") | {"SecretAccessKey": "the-secret-half-two"}
    site.apply(*static_key("backups", "files", credentials=rotated))
    become(pair("backups"), "SignatureDoesNotMatch")
    become(rotated, "ok")
    eventually(lambda: "under 20 characters" in site.resource("StaticKey", "backups")["status"]["warnings"][0])

    site.apply(
        provider(
            issuer,
            "thief",
            login={"clientId": "a", "clientSecretRef": {"name": "backups-s3", "key": "AWS_SECRET_ACCESS_KEY"}},
        )
    )
    site.settled("OpenIDProvider", "thief", "ReservedSecret")
    for name, credentials, reason in [
        ("short", pair("short") | {"SecretAccessKey": "1234567"}, "InvalidKeyPair"),
        ("ours", pair("BPK" + "A" * 17), "InvalidKeyPair"),
        ("root-id", pair(ROOT["AccessKeyId"]), "InvalidKeyPair"),
        ("root-secret", ROOT | {"AccessKeyId": "other"}, "ReservedSecret"),
        ("twin", pair("backups"), "AccessKeyIdConflict"),
    ]:
        site.apply(*static_key(name, "files", credentials=credentials))
        assert condition(site.settled("StaticKey", name, reason), "Stalled")
        become(credentials, "InvalidAccessKeyId")
    site.settled("StaticKey", "backups", "AccessKeyIdConflict")
    site.kubectl("delete", "statickey", "twin")
    become(rotated, "ok")

    for restriction in ("expires", "narrowedBy"):
        site.apply(*static_key("blank", "files", **{restriction: None}))
        assert f"{restriction}: is blank" in eventually(
            lambda: condition(site.settled("StaticKey", "blank", "InvalidSpec"))["message"]
        )
        site.kubectl("delete", "statickey", "blank")
    ends = int(time.time()) + 6
    site.ready(*static_key("brief", "files", expires=datetime.datetime.fromtimestamp(ends, datetime.UTC).isoformat()))
    become(pair("brief"), "ok")
    time.sleep(max(0, ends - time.time()))
    assert {outcome(each.s3(pair("brief")).list_objects_v2, Bucket=bucket) for each in replicas} == {"AccessDenied"}
    site.kubectl("delete", "statickey", "backups")
    become(rotated, "InvalidAccessKeyId")
    site.settled("StaticKey", "brief", "Expired")

    told = json.dumps(
        [site.get("bucketpass,events"), *(each.audit() for each in replicas), *(each.output() for each in replicas)]
    )
    assert "the-secret-half" not in told and ROOT["SecretAccessKey"] not in told


@pytest.mark.parametrize("lacking", ["the right", "the CRD"])
def test_an_installation_that_cannot_list_them_works_without(own_cluster, store, issuer, tmp_path, lacking):
    site = Installation(own_cluster, tmp_path, store.url)
    site.had_outage = True
    if lacking == "the CRD":
        site.kubectl("delete", "crd", "statickeys.bucketpass.dev", "delegations.bucketpass.dev")
    else:
        site.kubectl(
            "patch", "role", "bucketpass", "--type=json", "-p", '[{"op": "remove", "path": "/rules/0/resources/3"}]'
        )
    (replica,) = site.start()
    site.ready(provider(issuer), policy("files", allow()), role("staff", "files"))
    assert replica.exchange(issuer.token(), "staff") and replica.metric("watch_errors_total") == 0
    assert site.cli("explain", "--role=staff", "--action=s3:GetObject", "--resource=a/b").stdout.startswith("allow")
    if lacking == "the CRD":
        own_cluster.apply_crds()
        site.ready(*static_key("late", "files"))
    site.close()


def test_the_api_server_refuses_a_bad_rate_limit_by_name(site):
    for field, value in [("requests", 0), ("requests", "5"), ("readBytes", "50MB"), ("writeBytes", 0), ("read", 1)]:
        done = site.apply(*static_key("job", "all", rateLimits={field: value}), check=False)
        assert done.returncode == 1 and f"spec.rateLimits.{field}" in done.stderr, done.stderr
    site.apply(*static_key("job", "all", rateLimits={"requests": 200, "readBytes": "50Mi", "writeBytes": 1000}))
