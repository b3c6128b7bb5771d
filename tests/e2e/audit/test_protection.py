"""No caller changes the trail, only an auditor reads it, and it holds no secret."""

import urllib.parse

import pytest

from bed import raw
from bed.buckets import EXPIRY, bucket, new_name
from bed.forms import post
from bed.generated import HOME, TEAM, in_team
from bed.process import BINARY, eventually, run
from bed.server import allow, pair, policy, provider, public, resource, role, static_key, write_atomically
from bed.store import ROOT, on_each_store, outcome
from bed.trail import AUDITOR, keeping, stored_text, wait_until_stored

TEAMS = ["--delegation", f"--namespace={HOME}"]


def changes(key, other):
    one, tags = {"Key": key}, {"Tagging": {"TagSet": [{"Key": "a", "Value": "b"}]}}
    upload = one | {"UploadId": "u"}
    return {
        "put_object": one,
        "delete_object": one,
        "copy_object": one | {"CopySource": f"{other}/a"},
        "create_multipart_upload": one,
        "upload_part": upload | {"PartNumber": 1},
        "upload_part_copy": upload | {"PartNumber": 1, "CopySource": f"{other}/a"},
        "complete_multipart_upload": upload | {"MultipartUpload": {"Parts": [{"PartNumber": 1, "ETag": "e"}]}},
        "put_object_tagging": one | tags,
        "delete_object_tagging": one,
        "put_object_legal_hold": one | {"LegalHold": {"Status": "ON"}},
        "put_bucket_lifecycle_configuration": {"LifecycleConfiguration": EXPIRY},
        "delete_bucket_lifecycle": {},
        "put_bucket_versioning": {"VersioningConfiguration": {"Status": "Enabled"}},
        "put_bucket_tagging": tags,
        "delete_bucket": {},
        "create_bucket": {},
    }


@on_each_store
def test_no_caller_changes_the_trail_and_only_an_auditor_reads_it(serve, store, issuer):
    name, other = new_name("trail"), store.bucket()
    store.s3.put_object(Bucket=other, Key="a", Body=b"a")
    resources = [provider(issuer), policy("all", allow()), role("admin", "all"), role("both", "all", auditor=True)]
    resources += [*AUDITOR, *static_key("key", "all"), public("open", allow("s3:GetObject"))]
    server = serve(resources, *keeping(name), "--allow-anonymous")
    given = {each: server.exchange(issuer.token(), each) for each in ("admin", "both")}
    (key,) = eventually(lambda: store.keys(name))[:1]
    content = store.read(name, key)

    for who, credentials in (given | {each: pair(each) for each in ("auditor", "key")}).items():
        s3, reads = server.s3(credentials), "ok" if who in ("both", "auditor") else "AccessDenied"
        for operation, options in changes(key, other).items():
            assert outcome(getattr(s3, operation), Bucket=name, **options) == "AccessDenied", (who, operation)
        (refusal,) = s3.delete_objects(Bucket=name, Delete={"Objects": [{"Key": key}]})["Errors"]
        assert refusal["Code"] == "AccessDenied"
        form = s3.generate_presigned_post(name, key)
        assert post(form, b"x").code == "AccessDenied"
        assert raw.send(server.url, credentials, "DELETE", f"/{name.upper()}/{urllib.parse.quote(key)}").status in (
            400,
            403,
        )

        assert outcome(s3.get_object, Bucket=name, Key=key) == reads, who
        assert outcome(s3.list_objects_v2, Bucket=name) == reads, who
        copied = outcome(s3.copy_object, Bucket=other, Key="copy", CopySource={"Bucket": name, "Key": key})
        assert copied == ("ok" if who == "both" else "AccessDenied"), who
    assert [each["Name"] for each in server.s3(pair("auditor")).list_buckets()["Buckets"]] == [name]
    assert raw.fetch(f"{server.url}/{name}/{key}").status == 403
    assert outcome(server.s3(pair("auditor")).get_object, Bucket=other, Key="a") == "AccessDenied"
    assert store.read(name, key) == content


def test_a_team_can_neither_take_the_bucket_nor_be_an_auditor(serve, store, issuer):
    name, free = store.bucket(new_name("trail")), new_name("trail")
    spec = {"namespaces": [TEAM], "provider": "idp", "boundary": ["all"], "trust": [{"anyone": True}]}
    resources = [
        provider(issuer),
        policy("all", allow()),
        resource("Delegation", "teams", **spec, buckets={"names": ["trail-*"]}),
    ]
    resources += [in_team(bucket(each, lifecycle=EXPIRY)) for each in (name, free)]
    resources += [
        in_team(each) for each in (policy("own", allow()), role("app", "own"), role("spy", "own", auditor=True))
    ]
    server = serve(resources, *keeping(name), *TEAMS)
    eventually(lambda: store.s3.get_bucket_lifecycle_configuration(Bucket=free))
    assert outcome(store.s3.get_bucket_lifecycle_configuration, Bucket=name) == "NoSuchLifecycleConfiguration"
    assert outcome(server.exchange, issuer.token(), f"{TEAM}/spy") == "AccessDenied"
    s3 = server.s3(server.exchange(issuer.token(), f"{TEAM}/app"))
    assert [outcome(s3.list_objects_v2, Bucket=each) for each in (free, name)] == ["ok", "AccessDenied"]


def test_the_trail_holds_no_secret_token_or_signature(serve, store, issuer):
    name, other, token = new_name("trail"), store.bucket(), issuer.token()
    resources = [provider(issuer), policy("all", allow()), role("user", "all"), *static_key("key", "all")]
    server = serve(resources, *keeping(name), "--audit-context")
    session, key = server.exchange(token, "user"), pair("key")
    assert outcome(server.exchange, token, "none") == "AccessDenied"
    secrets = [*token.split(".")[1:], ROOT["SecretAccessKey"], key["SecretAccessKey"]]
    secrets += [session["SecretAccessKey"], session["SessionToken"]]
    swapped = {"AccessKeyId": key["SecretAccessKey"], "SecretAccessKey": key["AccessKeyId"]}
    for credentials in (session, key, swapped, pair("unknown-id")):
        signed = raw.Signed(server.url, credentials, "GET", f"/{other}/a")
        signed.send()
        s3 = server.s3(credentials)
        link = s3.generate_presigned_url("get_object", {"Bucket": other, "Key": "a"})
        raw.fetch(link)
        form = s3.generate_presigned_post(other, "a")
        post(form, b"x")
        secrets += [signed.signature, link.split("X-Amz-Signature=")[1], form["fields"]["x-amz-signature"]]
    server.stop()
    lines, text = wait_until_stored(store, name, server), stored_text(store, name)
    assert [each for each in secrets if each in text] == []
    assert [line["accessKeyId"] for line in lines].count("unknown-id") == 3
    assert {line.get("authType") for line in lines} >= {"header", "presigned", "form"}


@pytest.mark.parametrize("manifests", [[role("eye", auditor=True)], AUDITOR], ids=["role", "key"])
def test_diff_reports_a_new_auditor(issuer, tmp_path, manifests):
    write_atomically(tmp_path / "old.yaml", [provider(issuer)])
    write_atomically(tmp_path / "new.yaml", [provider(issuer), *manifests])
    done = run(BINARY, "diff", tmp_path / "old.yaml", tmp_path / "new.yaml", check=False)
    assert done.returncode == 1 and "reads the audit trail" in done.stdout
