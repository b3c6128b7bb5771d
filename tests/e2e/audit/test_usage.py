"""The trail has every line once, and its sums are those of the clients."""

import collections
import os
import time
import urllib.parse
import uuid

import pytest

from bed import raw
from bed.buckets import bucket, key_secret, store_at
from bed.forms import post
from bed.process import BINARY, eventually, run
from bed.server import allow, deny, pair, policy, provider, role
from bed.store import MinIO, outcome
from bed.trail import AUDITOR, as_auditor, audit, keeping, wait_until_stored

MIB = 1 << 20


class Client:
    """It counts its own requests, denials and bytes."""

    def __init__(self, server, credentials, name, counts):
        self.server, self.credentials, self.name, self.counts = server, credentials, name, counts
        self.s3 = server.s3(credentials)

    def call(self, operation, denied=False, **options):
        self.counts.update(requests=1, denied=int(denied), bytesIn=0 if denied else len(options.get("Body", b"")))
        if denied:
            assert outcome(getattr(self.s3, operation), Bucket=self.name, **options) == "AccessDenied"
            return None
        answer = getattr(self.s3, operation)(Bucket=self.name, **options)
        self.counts.update(bytesOut=len(answer["Body"].read()) if "Body" in answer else 0)
        return answer

    def post(self, key, content):
        form = self.s3.generate_presigned_post(self.name, key)
        assert post(form, content).status == 204
        self.counts.update(requests=1, bytesIn=len(content))

    def follow_link(self, key):
        link = self.s3.generate_presigned_url("get_object", {"Bucket": self.name, "Key": key})
        self.counts.update(requests=1, bytesOut=len(raw.fetch(link).body))

    def work(self):
        self.call("put_object", Key="a", Body=os.urandom(70_001))
        self.call("get_object", Key="a")
        self.call("get_object", Key="a", Range="bytes=100-1233")
        self.call("head_object", Key="a")
        self.call("copy_object", Key="b", CopySource=f"{self.name}/a", Tagging="a=b", TaggingDirective="REPLACE")
        upload = {"Key": "parts", "UploadId": self.call("create_multipart_upload", Key="parts")["UploadId"]}
        parts = [
            {"PartNumber": number, "ETag": self.call("upload_part", **upload, PartNumber=number, Body=body)["ETag"]}
            for number, body in [(1, b"x" * 5 * MIB), (2, b"end")]
        ]
        self.call("complete_multipart_upload", **upload, MultipartUpload={"Parts": parts})
        self.call("get_object", Key="parts")
        self.post("form", os.urandom(3_333))
        self.follow_link("form")
        self.call("list_objects_v2")
        self.call("put_object", denied=True, Key="secret/a", Body=b"never")
        self.call("delete_objects", Delete={"Objects": [{"Key": "a"}, {"Key": "b"}]})
        partly = self.call("delete_objects", Delete={"Objects": [{"Key": "form"}, {"Key": "secret/a"}]})
        self.counts.update(denied=len(partly["Errors"]))


@pytest.fixture
def own_store(tmp_path):
    store = MinIO(tmp_path / "minio")
    yield store
    store.kill()


@pytest.mark.parametrize("outage", [3, pytest.param(61, marks=pytest.mark.slow)])
def test_usage_is_what_clients_counted_through_restarts_and_an_outage(
    serve, store, own_store, issuer, tmp_path, outage
):
    name, counts = store.bucket(), {each: collections.Counter() for each in ("one", "two")}
    resources = [provider(issuer), policy("main", allow(), deny("s3:*", "*/secret/*")), *AUDITOR, bucket(name)]
    resources += [role(each, "main") for each in counts]
    resources += [key_secret(), store_at("own", own_store.url), bucket("trail", store="own")]
    servers = [serve(resources, *keeping("trail"), shared=tmp_path / "shared") for _ in range(2)]
    credentials = {each: servers[0].exchange(issuer.token(), each) for each in counts}

    def work():
        for server, each in [(servers[0], "one"), (servers[1], "one"), (servers[1], "two")]:
            Client(server, credentials[each], name, counts[each]).work()

    work()
    for series, field in [
        ('bytes_total{role="two",direction="in"}', "bytesIn"),
        ('bytes_total{role="two",direction="out"}', "bytesOut"),
        ('requests_total{role="two",denied="true"}', "denied"),
    ]:
        eventually(lambda series=series, field=field: servers[1].metric(f"role_{series}") == counts["two"][field])
    for server in servers:
        server.restart()
    own_store.kill()
    work()
    eventually(lambda: servers[1].metric("audit_waiting_lines"))
    time.sleep(outage)
    work()
    own_store.start()

    lines = wait_until_stored(own_store, "trail", *servers)
    assert len({line["replica"] for line in lines}) == 4
    rows = audit("usage", "s3://trail", "--by=role", env=as_auditor(servers[0]))
    assert {row.pop("name"): row for row in rows if row["name"] in counts} == counts
    (row,) = (
        each for each in audit("usage", "s3://trail", "--by=bucket", env=as_auditor(servers[0])) if each["name"] == name
    )
    assert row == {"name": name, **(counts["one"] + counts["two"])}


def test_a_long_transfer_is_logged_at_once_and_its_cut_follows(grant, store):
    name, server = store.bucket(), grant(allow())
    store.s3.put_object(Bucket=name, Key="large", Body=bytes(64 * MIB))
    download = raw.Signed(server.url, server.credentials, "GET", f"/{name}/large").begin(0)
    response = download.getresponse()
    upload = raw.Signed(server.url, server.credentials, "PUT", f"/{name}/cut", payload="UNSIGNED-PAYLOAD").begin(MIB)
    upload.send(bytes(1000))

    def lines(event):
        found = {line["operation"]: line for line in server.audit() if line["event"] == event}
        return found["GetObject"], found["PutObject"]

    read, written = eventually(lambda: lines("decision"))
    assert (read["decision"], written["decision"], written["status"]) == ("allow", "allow", None)
    assert "bytesOut" not in read and "bytesIn" not in written
    assert len(response.read(MIB)) == MIB
    for each in (response, download, upload):
        each.close()
    read, written = eventually(lambda: lines("transfer"))
    assert read["status"] == 499 and MIB <= read["bytesOut"] < 32 * MIB
    assert written["status"] >= 400 and written["bytesIn"] == 1000
    (row,) = audit("usage", server.folder / "audit.jsonl")
    assert row == {"name": "user", "requests": 2, "denied": 0, "bytesIn": 1000, "bytesOut": read["bytesOut"]}


def test_since_opens_only_those_days(serve, store):
    name = store.bucket()
    store.s3.put_object(Bucket=name, Key="date=2020-01-01/v1-000000-r-000001.jsonl.gz", Body=b"")
    store.s3.put_object(Bucket=name, Key="date=2020-01-02/v1-000000-r-000002.jsonl.gz", Body=b"")
    store.s3.put_object(Bucket=name, Key="date=2020-01-03/v1-000000-r-000003.jsonl.gz", Body=b"")
    server = serve(AUDITOR, f"--audit-bucket={name}")
    audit("usage", f"s3://{name}", "--since=2020-01-02", "--until=2020-01-03", env=as_auditor(server))
    server.stop()
    opened = [urllib.parse.unquote(line["resource"]) for line in server.audit() if line["operation"] == "GetObject"]
    assert [each.split("/")[1] for each in opened] == ["date=2020-01-02"]


def test_a_first_start_makes_the_bucket_and_warns_of_nothing(serve, stores):
    store, name = stores("minio"), f"trail-{uuid.uuid4()}"
    server = serve(AUDITOR, f"--audit-bucket={name}", store_url=store.url)
    raw.send(server.url, pair("nobody"), "GET", "/")
    server.stop()
    assert store.s3.list_objects_v2(Bucket=name)["KeyCount"] == 1
    assert "WARN" not in server.output()


def test_a_trail_that_has_no_file_yet_says_when_it_will(serve):
    name = f"b-{uuid.uuid4().hex[:12]}"
    server = serve(AUDITOR, f"--audit-bucket={name}")
    done = run(BINARY, "audit", "usage", f"s3://{name}", check=False, env=as_auditor(server))
    assert done.returncode and "NoSuchBucket" in done.stderr and "when it first stores lines" in done.stderr
