"""Every row of the table of operations, and what is decided beyond the table."""

import itertools
import json
import re
import urllib.request

import pytest

from bed import raw
from bed.process import manual
from bed.server import allow, deny, document
from bed.store import on_each_store, on_each_store_with_tags, outcome, over_each_scheme

ROWS = [line.split(" | ") for line in manual("s3-api.md").splitlines() if re.match(r"\| [A-Z]", line)]
VALUES = {
    "x-amz-acl": "bucket-owner-full-control",
    "x-amz-grant-read": "id=root",
    "x-amz-tagging": "a=b",
    "x-amz-object-lock-mode": "GOVERNANCE",
    "x-amz-object-lock-retain-until-date": "2099-01-01T00:00:00Z",
    "x-amz-object-lock-legal-hold": "ON",
    "x-amz-bypass-governance-retention": "true",
    "x-amz-bucket-object-lock-enabled": "true",
    "x-amz-object-ownership": "BucketOwnerEnforced",
}
# The gateway's own refusals of what the policies allow. Each has tests of its own.
FOR_THE_STORES_SAKE = ["(a guard of --store-kind", "has no object lock", "the store refused it", "key is not at fault"]


def variants(needs):
    """Each way to call an operation, as (version, headers, the actions it then needs)."""
    main, *notes = needs.split("<br>")
    base = {main.strip("`")} | ({"s3:GetObject"} if "on the source" in needs else set())
    yield None, {}, base
    by_header = {}
    for note in notes:
        words = re.findall("`(.*?)`", note)
        if note.startswith("with a version"):
            yield "1", {}, {words[0]}
        elif note.startswith("with `"):
            by_header.setdefault(words[0].replace("*", "read"), set()).add(words[-1])
        elif "on the source" in note:
            yield "source", {}, {main.strip("`"), "s3:GetObjectVersion"}
    for header, actions in by_header.items():
        yield None, {header: VALUES[header], "x-amz-tagging-directive": "REPLACE"}, base | actions


@on_each_store
@over_each_scheme
def test_each_operation_needs_exactly_its_actions_and_a_denied_one_never_reaches_the_store(
    grant, store, issuer, tap, kind_flags
):
    server = grant(allow(), flags=[*kind_flags, "--allow-store-grants"], store_url=tap.url)
    assert len(ROWS) == 64
    version_id = "1" if store.has_versions else "null"
    for name, request, needs, *_ in ROWS:
        method, target = request.strip("`").split()
        for version, headers, actions in variants(needs):
            bucket = store.bucket("operations")
            query = re.sub("(list-type|select-type|partNumber|uploadId)", r"\1=2", target.partition("?")[2])
            query += f"&versionId={version_id}" if version == "1" and "DeleteObjects" not in name else ""
            path = target.partition("?")[0].replace("bucket", bucket) + "?" + query
            if "on the source" in needs:
                headers |= {
                    "x-amz-copy-source": f"{bucket}/source" + f"?versionId={version_id}" * (version == "source")
                }
            named = f"<VersionId>{version_id}</VersionId>" * (version == "1")
            delete = f"<Delete><Object><Key>key</Key>{named}</Object></Delete>"
            body = delete.encode() if "DeleteObjects" in name else b""
            for statements, allowed in [
                ([allow(sorted(actions))], True),
                *(([allow(), deny(one)], False) for one in actions),
            ]:
                credentials = server.exchange(issuer.token(), "user", Policy=json.dumps(document(*statements)))
                tap.seen.clear()
                response = raw.send(server.url, credentials, method, path, body, headers)
                denied, case = (
                    b" needs s3:" in response.body or "needs s3:" in str(response.headers),
                    (name, statements),
                )
                if not allowed:
                    assert denied and not tap.seen, (case, response.body)
                elif said := response.headers["x-amz-error-message"]:
                    assert any(cause in said for cause in FOR_THE_STORES_SAKE), (case, said)
                else:
                    assert tap.seen and not denied, (case, response.body)
            # A store that lacks a subresource may take the request for the plain operation.
            assert "DeleteBucket" == name.strip("| ") or outcome(store.s3.head_bucket, Bucket=bucket) == "ok", name
            if method == "PUT" and "/bucket?" in target:
                server.send(method, path.replace(bucket, "never-made"))
                assert outcome(store.s3.head_bucket, Bucket="never-made") == "404", name


def test_versions_tags_locks_and_bucket_settings_work_through_the_gateway(grant, store, monkeypatch):
    s3, bucket = grant(allow()).client, {"Bucket": "settings"}
    s3.create_bucket(**bucket, ObjectLockEnabledForBucket=True)
    key, tags = bucket | {"Key": "k"}, [{"Key": "a b", "Value": "c+d"}]
    first, _ = (s3.put_object(**key, Body=body, Metadata={"note": "x  y"})["VersionId"] for body in (b"one", b"two"))
    old = s3.get_object(**key, VersionId=first, Range="bytes=1-", ResponseContentType="text/x; a=b")
    assert (old["Body"].read(), old["ContentType"], old["Metadata"]) == (b"ne", "text/x; a=b", {"note": "x  y"})
    assert outcome(s3.get_object, **key, IfNoneMatch=s3.head_object(**key)["ETag"]) == "304"
    assert outcome(s3.put_object, **key, IfNoneMatch="*") == "PreconditionFailed"
    s3.put_object_tagging(**key, Tagging={"TagSet": tags})
    s3.put_object_legal_hold(**key, LegalHold={"Status": "ON"})
    s3.put_object_retention(**key, Retention={"Mode": "GOVERNANCE", "RetainUntilDate": "2099-01-01T00:00:00Z"})
    s3.put_bucket_cors(
        **bucket,
        CORSConfiguration={"CORSRules": [{"AllowedMethods": ["GET"], "AllowedOrigins": ["https://app.example.com"]}]},
    )
    s3.put_bucket_lifecycle_configuration(
        **bucket,
        LifecycleConfiguration={"Rules": [{"ID": "r", "Status": "Enabled", "Filter": {}, "Expiration": {"Days": 9}}]},
    )
    assert store.s3.get_object_tagging(**key)["TagSet"] == tags
    reads = dict.fromkeys(
        ["get_object_tagging", "get_object_legal_hold", "get_object_retention", "get_object_acl"], key
    )
    reads |= dict.fromkeys(
        [
            "list_object_versions",
            "get_bucket_cors",
            "get_bucket_lifecycle_configuration",
            "get_object_lock_configuration",
        ],
        bucket,
    )
    for read, place in reads.items():
        through, direct = (getattr(each, read)(**place) | {"ResponseMetadata": None} for each in (s3, store.s3))
        assert through == direct
    monkeypatch.setattr("http.client._MAXHEADERS", 200)
    crowded = {"Bucket": store.bucket(), "Key": "crowded"}
    s3.put_object(**crowded, Metadata=(metadata := {f"k{n}": "v" for n in range(120)}))
    assert s3.head_object(**crowded)["Metadata"] == metadata
    secret = {"Bucket": store.bucket(), "Key": "sealed", "SSECustomerAlgorithm": "AES256", "SSECustomerKey": "k" * 32}
    s3.put_object(**secret, Body=b"hidden")
    assert s3.get_object(**secret)["Body"].read() == b"hidden"


@on_each_store
@over_each_scheme
def test_a_copy_needs_read_on_its_source(grant, store, kind_flags):
    bucket = store.bucket()
    s3 = grant(allow("s3:*", f"{bucket}/a/*"), flags=kind_flags).client
    # versitygw cannot hold a key beside a folder of its name.
    for key in ["a/x y+z", "b/x"] + ["a"] * (store.kind != "versitygw"):
        # Garage copies no part from a very small object.
        store.s3.put_object(Bucket=bucket, Key=key, Body=key * 1000)
    upload = s3.create_multipart_upload(Bucket=bucket, Key="a/parts")["UploadId"]
    part = {"Key": "a/parts", "UploadId": upload, "PartNumber": 1}
    for source, expected in [
        ("a/x y+z", "ok"),
        ("b/x", "AccessDenied"),
        ("a/../b/x", "InvalidArgument"),
        ("a/", "AccessDenied" if not kind_flags or store.kind in ("seaweedfs", "versitygw") else "NoSuchKey"),
    ]:
        copy = {"Bucket": bucket, "Key": "a/copy", "CopySource": {"Bucket": bucket, "Key": source}}
        assert (outcome(s3.copy_object, **copy), outcome(s3.upload_part_copy, **copy | part)) == (expected, expected)
    assert store.read(bucket, "a/copy") == b"a/x y+z" * 1000


@on_each_store
@over_each_scheme
def test_a_batch_delete_is_decided_key_by_key(grant, store, kind_flags):
    bucket, keys = store.bucket(), ["no/1", "yes/<&\r>", "no/2", "yes/../no/1"]
    s3 = grant(allow("s3:DeleteObject", f"{bucket}/yes/*"), flags=kind_flags).client
    for key in keys[:3]:
        store.s3.put_object(Bucket=bucket, Key=key)
    result = s3.delete_objects(Bucket=bucket, Delete={"Objects": [{"Key": key} for key in keys]})
    # Garage writes a carriage return bare, and XML reads that as a line feed.
    assert [item["Key"] for item in result["Deleted"]] == [
        keys[1].replace("\r", "\n" if store.kind == "garage" else "\r")
    ]
    assert [(item["Key"], item["Code"]) for item in result["Errors"]] == [
        ("no/1", "AccessDenied"),
        ("no/2", "AccessDenied"),
        (keys[3], "InvalidArgument"),
    ]
    assert [outcome(store.s3.head_object, Bucket=bucket, Key=key) for key in keys[:3]] == ["ok", "404", "ok"]


@on_each_store
@over_each_scheme
def test_without_list_all_my_buckets_a_caller_sees_the_buckets_they_can_use(grant, store):
    first, _, third = sorted(store.bucket() for _ in range(3))
    s3 = grant(allow("s3:GetObject", f"{first}/${{jwt:sub}}/*"), allow("s3:ListBucket", third)).client
    assert [bucket["Name"] for bucket in s3.list_buckets()["Buckets"]] == [first, third]
    pages = s3.get_paginator("list_buckets").paginate(PaginationConfig={"PageSize": 1})
    assert [[bucket["Name"] for bucket in page["Buckets"]] for page in pages] == [[first], [third]]
    assert outcome(grant(allow("s3:*", "no-such-bucket")).client.list_buckets) == "AccessDenied"


@on_each_store_with_tags
@over_each_scheme
def test_stored_tags_are_looked_up_only_where_a_statement_reads_them(grant, store, tap):
    bucket, secret = store.bucket(), {"StringEquals": {"s3:ExistingObjectTag/class": "secret"}}
    s3 = grant(
        allow("s3:GetObject"), deny("s3:GetObject", f"{bucket}/tagged/*", Condition=secret), store_url=tap.url
    ).client
    for key, tag, expected, calls in [
        ("tagged/a", "secret", "403", 1),
        ("tagged/b", "open", "ok", 2),
        ("plain", "secret", "ok", 1),
    ]:
        store.s3.put_object(Bucket=bucket, Key=key, Tagging=f"class={tag}")
        tap.seen.clear()
        assert (outcome(s3.head_object, Bucket=bucket, Key=key), len(tap.seen)) == (expected, calls)
    assert "tagging" not in str(s3.get_object(Bucket=bucket, Key="plain")["ResponseMetadata"]["HTTPHeaders"])


@pytest.mark.parametrize("trusted", [False, True])
def test_a_request_supplies_its_own_condition_keys_and_no_others(grant, store, trusted):
    bucket, forwarded = store.bucket(), {"x-forwarded-for": "192.0.2.7", "x-forwarded-proto": "https"}
    cases = [
        ({"IpAddress": {"aws:SourceIp": "192.0.2.0/24"}}, forwarded, trusted),
        ({"Bool": {"aws:SecureTransport": True}}, forwarded, trusted),
        ({"StringEquals": {"jwt:groups": "admin"}}, {"groups": "admin", "x-amz-meta-groups": "admin"}, False),
        ({"StringEquals": {"s3:RequestObjectTag/team": "a b"}}, {"x-amz-tagging": "team=a+b"}, True),
        ({"StringEquals": {"s3:RequestObjectTag/team": "a"}}, {"x-amz-tagging": "Team=a&team=b"}, False),
        ({"StringEquals": {"s3:x-amz-storage-class": "STANDARD"}}, {"x-amz-storage-class": "STANDARD"}, True),
        ({"Null": {"s3:x-amz-server-side-encryption": False}}, {"x-amz-server-side-encryption": ""}, False),
        (
            {"DateGreaterThan": {"aws:CurrentTime": "2020-01-01"}, "StringEquals": {"s3:authType": "REST-HEADER"}},
            {},
            True,
        ),
    ]
    statements = [allow("s3:*", f"{bucket}/{index}", Condition=case[0]) for index, case in enumerate(cases)]
    server = grant(*statements, flags=["--trusted-proxy=127.0.0.1"] * trusted)
    for index, (condition, headers, allowed) in enumerate(cases):
        assert server.send("PUT", f"/{bucket}/{index}", b"x", headers).status == (200 if allowed else 403), condition


@pytest.mark.parametrize("key", ["aws:ViaAWSService", "aws:ViaAWSMCPService", "aws:PrincipalIsAWSService"])
def test_a_deny_as_aws_writes_it_finds_the_keys_that_aws_always_supplies(grant, key):
    outside = {"NotIpAddress": {"aws:SourceIp": "192.0.2.0/24"}, "Bool": {key: "false"}}
    assert outcome(grant(allow(), deny(Condition=outside)).client.list_buckets) == "AccessDenied"


@on_each_store
@over_each_scheme
def test_keys_with_any_characters_name_one_object_to_the_policy_and_the_store(grant, store, kind_flags):
    bucket = store.bucket()
    keys = [
        "a b",
        "a+b",
        "a%2Fb",
        "a%20b",
        "é日本😀",
        "a?b#c",
        "a&b=c;d",
        "a*",
        "${jwt:sub}",
        "'\"<>",
        "~!@^()[]{}|`",
        "...",
        "a\tb",
    ]
    escaped = ["".join(f"${{{c}}}" if c in "*?$" else c for c in key) for key in keys]
    s3 = grant(allow("s3:*", *(f"{bucket}/{key}" for key in escaped)), flags=kind_flags).client
    for key in keys:
        s3.put_object(Bucket=bucket, Key=key, Body=key)
        assert outcome(s3.put_object, Bucket=bucket, Key=key + "x") == "AccessDenied"
    for key in keys:
        assert store.read(bucket, key) == s3.get_object(Bucket=bucket, Key=key)["Body"].read() == key.encode()
        with urllib.request.urlopen(
            s3.generate_presigned_url("get_object", {"Bucket": bucket, "Key": key}), context=raw.TRUST
        ) as presigned:
            assert presigned.read() == key.encode()


@on_each_store
@over_each_scheme
def test_no_spelling_of_a_key_gets_round_a_deny(grant, store):
    bucket = store.bucket()
    store.s3.put_object(Bucket=bucket, Key="a/b", Body=b"secret", Tagging="t=secret")
    server = grant(
        allow(),
        deny("s3:*", f"{bucket}/a/b"),
        deny("s3:ListBucket", bucket, Condition={"StringLike": {"s3:prefix": "a/*"}}),
    )
    spellings = ["a//b", "a%2Fb", "a%5Cb", "a/./b", "x/../a/b", "x/%2E%2E/a/b", "/a/b", "a/b/", "a/b//", "%61/b"]
    for key, query in itertools.product(spellings, ["", "?tagging"]):
        assert b"secret" not in server.send("GET", f"/{bucket}/{key}{query}").body, key
        assert server.send("PUT", f"/{bucket}/copy", headers={"x-amz-copy-source": f"{bucket}/{key}"}).status in (
            400,
            403,
        )
    for prefix in ["/a/", "a\\", "a//"]:
        assert outcome(server.client.list_objects_v2, Bucket=bucket, Prefix=prefix) in (
            "AccessDenied",
            "InvalidArgument",
        )
    for key in ["a/b/", "a/b%5C", "a/b//"]:
        assert server.send("DELETE", f"/{bucket}/{key}?versionId=null").status == 403
    assert store.read(bucket, "a/b") == b"secret"


@on_each_store
@over_each_scheme
def test_no_spelling_of_a_value_gets_round_a_deny(grant, store):
    bucket = store.bucket()
    for key, tags in [("dir/x", "a=b"), ("public", "public=yes"), ("other", "a=b")]:
        store.s3.put_object(Bucket=bucket, Key=key, Tagging=tags)
    server = grant(
        allow(),
        deny("s3:PutObject", Condition={"StringEquals": {"s3:x-amz-storage-class": "STANDARD_IA"}}),
        deny("s3:PutObject", Condition={"StringLike": {"s3:x-amz-copy-source": f"{bucket}/dir/*"}}),
        deny("s3:PutObject", Condition={"StringEquals": {"s3:RequestObjectTag/public": "yes"}}),
        deny("s3:PutObjectTagging", f"{bucket}/untagged"),
    )
    for target, source, status in [
        ("k?x-amz-storage-class=STANDARD_IA%20", None, 403),
        ("k", "dir/x", 403),
        ("k", "dir%5Cx", 403),
        ("k", "public", 403 if store.has_tags else 200),
        ("untagged", "other", 403 if store.has_tags else 200),
        ("k", "other", 200),
    ]:
        headers = {"x-amz-copy-source": f"{bucket}/{source}"} if source else {}
        assert server.send("PUT", f"/{bucket}/{target}", b"", headers).status == status, (
            target,
            source,
        )
