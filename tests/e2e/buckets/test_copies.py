"""CopyObject and UploadPartCopy between two stores."""

import datetime
import gzip
import hashlib
import itertools
import random
import time

import pytest
from boto3.s3.transfer import TransferConfig

from bed import raw
from bed.buckets import bucket, new_name, store_at
from bed.process import eventually
from bed.server import allow, deny
from bed.store import STORES, on_each_store, outcome

pytest_plugins = ["bed.buckets"]
FIVE = ["minio", "garage", "seaweedfs", "ceph", "versitygw"]
HEADERS = {
    "CacheControl": "max-age=60",
    "ContentDisposition": 'attachment; filename="a b.txt"',
    "ContentEncoding": "gzip",
    "ContentLanguage": "fr",
    "ContentType": "text/x-report",
    "Metadata": {"owner": "ann", "two-words": "a b"},
}
EXPIRES = datetime.datetime(2040, 1, 1, tzinfo=datetime.UTC)
TAGS = [{"Key": "a b", "Value": "c+d=e"}, {"Key": "class", "Value": "secret"}]
TAGGING = "a%20b=c%2Bd%3De&class=secret"
REPLACE = {"MetadataDirective": "REPLACE", "TaggingDirective": "REPLACE"}


class Pair:
    """A gateway with a bucket at each of two stores."""

    def __init__(self, routed, source, target, statements=None, urls=()):
        self.source, self.target, self.old, self.new = source, target, new_name("from"), new_name("to")
        source_url, target_url = urls or (source.url, target.url)
        named = store_at("from", source_url, kind=source.kind), store_at("to", target_url, kind=target.kind)
        self.gateway = routed(
            *named, bucket(self.old, store="from"), bucket(self.new, store="to"), statements=statements
        )
        self.s3 = self.gateway.s3

    def put(self, key="k", body=b"source", **options):
        return self.source.s3.put_object(Bucket=self.old, Key=key, Body=body, **options)

    def copy(self, source="k", key="copy", **options):
        source = {"Bucket": self.old} | (source if isinstance(source, dict) else {"Key": source})
        return outcome(self.s3.copy_object, Bucket=self.new, Key=key, CopySource=source, **options)


@pytest.fixture
def pair(routed, stores):
    return lambda source="minio", target="seaweedfs", **options: Pair(routed, stores(source), stores(target), **options)


def described(store, name, key):
    found = store.s3.get_object(Bucket=name, Key=key)
    # versitygw and Ceph differ in the case of a name.
    found["Metadata"] = {name.lower(): value for name, value in found["Metadata"].items()}
    tags = store.s3.get_object_tagging(Bucket=name, Key=key)["TagSet"] if store.has_tags else []
    fields = {field: found.get(field) for field in (*HEADERS, "Expires")}
    return fields, hashlib.sha256(found["Body"].read()).hexdigest(), sorted(tags, key=lambda tag: tag["Key"])


@pytest.mark.parametrize(
    ("source", "target"),
    [
        pytest.param(*each, marks=() if each in itertools.pairwise([*FIVE, FIVE[0]]) else pytest.mark.slow)
        for each in itertools.permutations(FIVE, 2)
    ],
)
def test_a_copy_keeps_bytes_headers_metadata_and_tags_whole_and_in_parts(pair, source, target):
    stores = pair(source, target)
    has_tags = STORES[source].has_tags and STORES[target].has_tags
    options = HEADERS | {"Expires": EXPIRES} | ({"Tagging": TAGGING} if has_tags else {})
    for key, size in [("empty", None), ("é +%41/small", 100), ("large", 11 << 20)]:
        body = gzip.compress(random.Random(size).randbytes(size)) if size else b""
        etag = stores.put(key, body, **options)["ETag"]
        expected = HEADERS | {"Expires": EXPIRES}, hashlib.sha256(body).hexdigest(), TAGS if has_tags else []
        answer = stores.s3.copy_object(Bucket=stores.new, Key=key, CopySource={"Bucket": stores.old, "Key": key})
        assert described(stores.target, stores.new, key) == expected
        assert answer["CopyObjectResult"]["ETag"] == etag
    parts = TransferConfig(multipart_threshold=5 << 20, multipart_chunksize=5 << 20)
    stores.s3.copy(
        {"Bucket": stores.old, "Key": "large"},
        stores.new,
        "parts",
        options | REPLACE,
        Config=parts,
    )
    assert described(stores.target, stores.new, "parts") == expected
    assert stores.target.s3.head_object(Bucket=stores.new, Key="parts")["ETag"].endswith('-3"')


def test_the_directives_replace_metadata_and_tags(pair):
    stores = pair()
    stores.put(**HEADERS, Tagging=TAGGING)
    own = {"ContentType": "a/b", "Metadata": {"new": "1"}, "Tagging": "new=1"}
    assert stores.copy(key="kept", **own) == stores.copy(**own, **REPLACE) == "ok"
    (kept, _, kept_tags), (new, _, new_tags) = (described(stores.target, stores.new, key) for key in ("kept", "copy"))
    assert (kept, kept_tags) == (HEADERS | {"Expires": None}, TAGS)
    assert (new["ContentType"], new["Metadata"], new["CacheControl"]) == ("a/b", {"new": "1"}, None)
    assert new_tags == [{"Key": "new", "Value": "1"}]
    assert stores.copy(MetadataDirective="replace") == "InvalidArgument"


def test_tags_are_left_behind_only_on_request(pair):
    stores = pair(target="garage")
    stores.put(Tagging=TAGGING)
    assert (stores.copy(), stores.target.keys(stores.new)) == ("NotImplemented", [])
    assert stores.copy(TaggingDirective="REPLACE") == "ok"


@on_each_store
def test_conditions_hold_on_both_sides(pair, kind):
    hour = datetime.timedelta(hours=1)
    now = datetime.datetime.now(datetime.UTC)
    stores = pair(kind, "seaweedfs" if kind != "seaweedfs" else "minio")
    etag = stores.put()["ETag"]
    for count, (conditions, holds) in enumerate(
        [
            ({"IfMatch": etag}, True),
            ({"IfMatch": '"other"'}, False),
            ({"IfNoneMatch": etag}, False),
            ({"IfNoneMatch": '"other"'}, True),
            ({"IfModifiedSince": now + hour}, False),
            ({"IfModifiedSince": now - hour}, True),
            ({"IfUnmodifiedSince": now - hour}, False),
            ({"IfUnmodifiedSince": now - hour, "IfMatch": etag}, True),
        ]
    ):
        found = stores.copy(key=str(count), **{f"CopySource{name}": value for name, value in conditions.items()})
        assert (found, str(count) in stores.target.keys(stores.new)) == ("ok" if holds else "PreconditionFailed", holds)
    assert stores.copy("absent") == "NoSuchKey"

    stores = pair("seaweedfs" if kind != "seaweedfs" else "minio", kind)
    for size in (10, 1 << 20):
        stores.put(body=bytes(size))
        etag = stores.target.s3.put_object(Bucket=stores.new, Key="copy", Body=b"old")["ETag"]
        assert stores.copy(IfNoneMatch="*") == stores.copy(IfMatch='"other"') == "PreconditionFailed"
        assert stores.target.read(stores.new, "copy") == b"old"
        # Ceph 16 takes an ETag only without its quotes.
        assert stores.copy(IfMatch=etag.strip('"')) == "ok" and stores.target.read(stores.new, "copy") == bytes(size)


def test_a_version_is_copied_with_its_own_tags_and_a_range_must_fit(pair):
    stores = pair()
    stores.source.s3.put_bucket_versioning(Bucket=stores.old, VersioningConfiguration={"Status": "Enabled"})
    first = stores.put(body=b"first", Tagging=TAGGING)["VersionId"]
    stores.put(body=b"second")
    source = {"Bucket": stores.old, "Key": "k", "VersionId": first}
    assert stores.s3.copy_object(Bucket=stores.new, Key="copy", CopySource=source)["CopySourceVersionId"] == first
    assert described(stores.target, stores.new, "copy")[1:] == (hashlib.sha256(b"first").hexdigest(), TAGS)
    part = {"Bucket": stores.new, "Key": "parts", "PartNumber": 1, "CopySource": source}
    part["UploadId"] = stores.s3.create_multipart_upload(Bucket=stores.new, Key="parts")["UploadId"]
    ranges = {
        "bytes=1-5": "InvalidRange",
        "bytes=9-10": "InvalidRange",
        "bytes=1-": "InvalidArgument",
        "bytes=0-4": "ok",
    }
    assert {each: outcome(stores.s3.upload_part_copy, **part, CopySourceRange=each) for each in ranges} == ranges


def test_denies_hold_on_both_sides_as_each_store_reads_the_key(pair):
    secret = {"StringEquals": {"s3:ExistingObjectTag/class": "secret"}}
    from_private = {"StringLike": {"s3:x-amz-copy-source": "*/private/*"}}
    statements = [
        allow(),
        deny("s3:GetObject", "from-*/closed/*"),
        deny("s3:GetObject", "from-*/tagged", Condition=secret),
        deny("s3:PutObject", "to-*/closed/*"),
        deny("s3:PutObject", "to-*", Condition=from_private),
        deny("s3:PutObjectTagging", "to-*/untagged"),
    ]
    # SeaweedFS reads a backslash as a slash, and Ceph does not.
    stores = pair("seaweedfs", "ceph", statements=statements)
    for key in ("k", "closed/k", "private/k"):
        stores.put(key)
    for key in ("tagged", "labelled"):
        stores.put(key, Tagging=TAGGING)
    for source in ("closed/k", "closed\\k", "private/k", "private\\k", "tagged"):
        assert stores.copy(source) == "AccessDenied", source
    assert stores.copy(key="closed/k") == stores.copy("labelled", "untagged") == "AccessDenied"
    assert stores.copy(".uploads/k") == "InvalidArgument"
    assert stores.target.keys(stores.new) == []
    assert stores.copy(key="closed\\k") == stores.copy(key=".uploads/k") == "ok"


def test_metadata_that_is_a_command_at_the_target_is_refused(pair):
    stores = pair("ceph", "minio")
    stores.put(Metadata={"snowball-auto-extract": "true"})
    assert (stores.copy(), stores.target.keys(stores.new)) == ("NotImplemented", [])


def test_a_customers_key_opens_the_source(routed, stores, authority):
    minio, target = stores("minio").over("https"), stores("seaweedfs").bucket()
    name, key = new_name(), {"SSECustomerAlgorithm": "AES256", "SSECustomerKey": "k" * 32}
    s3 = routed(
        store_at("minio", minio.url, caBundle={"pem": authority.ca.read_text()}), bucket(name, store="minio")
    ).s3
    minio.s3.put_object(Bucket=name, Key="k", Body=b"sealed", **key)
    copy = {"Bucket": target, "Key": "k", "CopySource": f"{name}/k"}
    assert outcome(s3.copy_object, **copy) != "ok"
    s3.copy_object(**copy, **{f"CopySource{field}": value for field, value in key.items()})
    assert stores("seaweedfs").read(target, "k") == b"sealed"


def answer_with(recorder, length, pieces):
    """Makes the recorder a store whose every object has this length, and only these pieces."""

    def answer(method, target, *_):
        if target.startswith("/?"):
            return 200, {}, b"<ListAllMyBucketsResult/>"
        if method == "HEAD" or "tagging" in target:
            return 200, {}, b"" if method == "HEAD" else b"<Tagging><TagSet/></Tagging>"
        return 200, {"content-length": str(length), "etag": '"1"'}, pieces()

    recorder.answer = answer


def copy_from(routed, recorder, store):
    """Gives a gateway, its target bucket, and a function that begins a copy onto an object there."""
    name = store.bucket()
    store.s3.put_object(Bucket=name, Key="k", Body=b"old")
    gateway = routed(store_at("source", recorder.url), bucket("source", store="source"))
    signed = raw.Signed(
        gateway.server.url, gateway.server.credentials, "PUT", f"/{name}/k", {"x-amz-copy-source": "source/k"}
    )
    return gateway, name, lambda: signed.begin(0)


@on_each_store
def test_a_cut_copy_leaves_the_old_target_whole(routed, recorder, store):
    answer_with(recorder, 0, list)
    _, name, begin = copy_from(routed, recorder, store)
    for length, sent in [(100, 99), (1 << 20, 0), (4 << 20, 1 << 20), (4 << 20, (4 << 20) - 1)]:
        answer_with(recorder, length, lambda sent=sent: [bytes(sent)])
        assert raw.answer(begin()).status == 503
        assert store.read(name, "k") == b"old"


@pytest.mark.parametrize("ending", ["whole", "cut", "the client leaves"])
@pytest.mark.slow
def test_a_slow_copy_keeps_its_client_waiting(routed, recorder, store, ending):
    ended = []

    def pieces():
        yield bytes(1 << 20)
        time.sleep(12)
        ended.append(True)
        yield bytes(ending != "cut")

    answer_with(recorder, (1 << 20) + 1, pieces)
    gateway, name, begin = copy_from(routed, recorder, store)
    connection = begin()
    response = connection.getresponse()
    assert response.status == 200 and not ended
    if ending == "whole":
        assert b"<CopyObjectResult" in response.read() and store.read(name, "k") == bytes((1 << 20) + 1)
        return
    if ending == "cut":
        with pytest.raises(Exception, match=r"IncompleteRead|reset"):
            response.read()
        assert "cut the copy's source short" in eventually(lambda: gateway.server.audit()[-1]["reason"])
    else:
        response.close()
        connection.close()
        eventually(lambda: ended)
        time.sleep(1)
    assert store.read(name, "k") == b"old"


@pytest.mark.slow
def test_a_gibibyte_adds_under_32_mib(pair, tmp_path):
    stores = pair("minio", "versitygw")
    with (tmp_path / "large").open("wb") as file:
        file.truncate(1 << 30)
    with (tmp_path / "large").open("rb") as file:
        etag = stores.put("large", file)["ETag"]
    stores.put()
    assert stores.copy() == "ok"
    before = stores.gateway.server.memory("VmRSS")
    assert stores.copy("large") == "ok"
    added = stores.gateway.server.memory() - before
    print(f"a copy of 1 GiB added {added:.1f} MiB")
    assert added < 32 and stores.target.s3.head_object(Bucket=stores.new, Key="copy")["ETag"] == etag
    stores.source.s3.delete_object(Bucket=stores.old, Key="large")
    stores.target.s3.delete_object(Bucket=stores.new, Key="copy")
