"""What the gateway refuses or holds back, and what it says when the store is at fault."""

import http.client
import socket
import ssl
import urllib.error
import urllib.request

import pytest

from bed import raw
from bed.issuer import Authority
from bed.nginx import Nginx
from bed.process import eventually, free_port, manual
from bed.server import STORE_ENV, allow
from bed.store import ROOT, client, on_each_store, outcome, over_each_scheme


def fetch(url, **options):
    try:
        with urllib.request.urlopen(urllib.request.Request(url, **options), context=raw.TRUST) as response:
            return response.status, response.read().decode()
    except urllib.error.HTTPError as error:
        return error.code, error.read().decode()


@on_each_store
@over_each_scheme
def test_each_refusal_names_its_reason_and_the_store_sees_nothing(grant, store, tap, kind_flags):
    server = grant(allow(), flags=kind_flags, store_url=tap.url)
    unpacks = not kind_flags or store.kind in ("seaweedfs", "minio")
    for method, target, headers, body, reason in [
        ("PUT", "/b?replication", {}, b"", "its own rights"),
        ("PUT", "/b?notification", {}, b"", "its own rights"),
        ("PUT", "/b?logging", {}, b"", "its own rights"),
        ("POST", "/b/k?restore", {}, b"<RestoreRequest><OutputLocation/></RestoreRequest>", "its own rights"),
        ("DELETE", "/b?website", {}, b"", "DeleteBucket"),
        ("PUT", "/b?policy", {}, b"{}", "--allow-store-grants"),
        ("PUT", "/b/k", {"x-amz-acl": "public-read"}, b"", "--allow-store-grants"),
        ("PUT", "/b/k?x-amz-grant-read=id%3Dx", {}, b"", "--allow-store-grants"),
        ("PUT", "/b/k?acl", {"x-amz-acl": "private"}, b"<AccessControlPolicy/>", "--allow-store-grants"),
        *[("PUT", "/b/k", {"x-amz-meta-snowball-auto-extract": "true"}, b"", "other keys")] * unpacks,
        ("DELETE", "/b/d/", {"x-minio-force-delete": "true"}, b"", "x-minio-force-delete"),
        ("GET", "/b?list-type=2&prefix=a.zip/", {"x-minio-extract": "true"}, b"", "x-minio-extract"),
        ("PUT", "/b/k", {"x-goog-if-generation-match": "0"}, b"", "x-goog-if-generation-match"),
        ("GET", "/minio/admin/v3/info?metrics=false", {}, b"", "admin API"),
        ("GET", "/b?events=a&events=b&ping=10", {}, b"", "listening for events"),
        ("GET", "/b/k", {"referer": "a" * 5000}, b"", "4 KiB"),
        ("POST", "/b?delete", {}, b"<Delete><Object><Key>a</Key><Key>b</Key></Object></Delete>", "comes twice"),
        *(
            ("GET", f"/b?{query}", {}, b"", "not an operation")
            for query in ["events=x", "lambdaArn=x", "replication-metrics"]
        ),
    ]:
        response = server.send(method, target, body, headers)
        assert response.status >= 400 and reason in response.body.decode(), (target, response.body)
    unsigned = raw.Signed(server.url, server.credentials, "PUT", "/b/k")
    unsigned.headers["x-amz-copy-source"] = "b/secret"
    assert b"not covered by the signature" in unsigned.send().body
    rewritten = raw.Signed(server.url, server.credentials, "GET", "/b/k", {"accept-encoding": "identity"})
    rewritten.headers["accept-encoding"] = "gzip"
    said = rewritten.send().body.decode()
    assert 'accept-encoding: "gzip"' in said and server.credentials["SessionToken"][:40] not in said
    assert "no credentials arrived" in fetch(f"{server.url}/b/k")[1]
    assert (
        "s3v4"
        in fetch(
            server.s3(server.credentials, signature_version="s3").generate_presigned_url(
                "list_objects", {"Bucket": "b"}
            )
        )[1]
    )
    assert tap.seen == []


@on_each_store
@over_each_scheme
def test_only_listed_headers_reach_the_store_and_a_preflight_goes_unsigned(grant, store, tap, kind_flags):
    server, bucket = grant(allow(), flags=kind_flags, store_url=tap.url), store.bucket()
    own = [
        "x-amz-replication-status",
        "seaweed-x-amz-owner",
        "cookie",
        "x-forwarded-for",
    ]
    for method in ("PUT", "GET", "DELETE"):
        assert server.send(method, f"/{bucket}/k", headers=dict.fromkeys(own, "true")).status < 300
    assert {name for *_, headers, _ in tap.seen for name in headers} == {
        "host",
        "authorization",
        "content-length",
        "x-amz-date",
        "x-amz-content-sha256",
    }
    # MinIO has no rules for a bucket, and allows every origin.
    if store.kind != "minio":
        rules = {"CORSRules": [{"AllowedMethods": ["PUT"], "AllowedOrigins": ["*"]}]}
        store.s3.put_bucket_cors(Bucket=bucket, CORSConfiguration=rules)
    asking = {"origin": "https://app.example.com", "access-control-request-method": "PUT"}
    assert fetch(f"{server.url}/{bucket}/k", method="OPTIONS", headers=asking)[0] == (
        204 if store.kind == "minio" else 200
    )
    assert "authorization" not in tap.seen[-1][2]


@on_each_store
@over_each_scheme
def test_presigned_urls_and_hosted_buckets(grant, store):
    server, place = grant(allow(), flags=["--domain=s3.test"]), {"Bucket": store.bucket(), "Key": "k"}
    upload = server.client.generate_presigned_url("put_object", place)
    assert fetch(upload, method="PUT", data=b"data")[0] == 200
    assert fetch(upload.replace("/k?", "/other?"), method="PUT", data=b"data")[0] == fetch(upload)[0] == 403
    brief = server.client.generate_presigned_url("get_object", place, ExpiresIn=1)
    eventually(lambda: "presigned URL expired" in fetch(brief)[1])
    hosted = {"host": f"{place['Bucket']}.s3.test:{server.port}"}
    assert server.send("GET", "/k", headers=hosted).body == b"data"
    assert b"<Key>k</Key>" in server.send("GET", "/?list-type=2", headers=hosted).body


def test_the_manuals_nginx_settings_pass_signatures_and_the_clients_address(grant, store, tmp_path):
    seen_as = {"IpAddress": {"aws:SourceIp": "127.0.0.1"}, "Bool": {"aws:SecureTransport": False}}
    server = grant(allow(Condition=seen_as), flags=["--trusted-proxy=127.0.0.2"])
    location = manual("gateway.md").split("```nginx")[1].split("```")[0]
    upstream = f"upstream bucketpass {{ server 127.0.0.1:{server.port}; }}"
    nginx = Nginx(tmp_path / "nginx", f"proxy_bind 127.0.0.2; {location}", upstream)
    try:
        s3, bucket = client(nginx.url, server.credentials), store.bucket()
        eventually(lambda: s3.put_object(Bucket=bucket, Key="a b+é", Body=bytes(3 << 20), Metadata={"a_b.c": "1"}))
        assert store.read(bucket, "a b+é") == bytes(3 << 20)
    finally:
        nginx.kill()


@on_each_store
@over_each_scheme
def test_continue_is_sent_only_for_an_allowed_upload_and_a_denial_survives_a_large_one(grant, store):
    bucket = store.bucket()
    server = grant(allow("s3:*", f"{bucket}/yes"))
    for key, expected in [("yes", b"HTTP/1.1 100"), ("no", b"HTTP/1.1 403")]:
        request = raw.Signed(
            server.url, server.credentials, "PUT", f"/{bucket}/{key}", {"expect": "100-continue"}, "UNSIGNED-PAYLOAD"
        )
        connection = request.begin(1 << 20)
        assert connection.sock.recv(12) == expected
        connection.close()
    assert server.send("PUT", f"/{bucket}/no", bytes(20 << 20)).code == "AccessDenied"
    assert {outcome(server.client.put_object, Bucket=bucket, Key="no", Body=bytes(20 << 20)) for _ in range(5)} == {
        "AccessDenied"
    }


def test_a_store_that_is_down_or_rejects_the_gateway_is_never_blamed_on_the_caller(grant, store, tmp_path):
    down = grant(allow(), store_url=f"http://127.0.0.1:{free_port()}")
    response = down.send("GET", "/b/k")
    assert response.status == 503 and b"the store cannot be reached" in response.body
    (secret := tmp_path / "secret").write_text("wrong\n")
    env = {
        "BUCKETPASS_STORE_ACCESS_KEY": STORE_ENV["BUCKETPASS_STORE_ACCESS_KEY"],
        "BUCKETPASS_STORE_SECRET_KEY_FILE": secret,
    }
    rejected = grant(allow(), env=env)
    for method in ("GET", "HEAD"):
        response = rejected.send(method, "/ready/probe")
        assert response.status == 502 and "gateway's own key" in response.headers["x-amz-error-message"]
    secret.write_text(ROOT["SecretAccessKey"] + "\r\n")
    eventually(lambda: outcome(rejected.client.head_object, Bucket="ready", Key="probe") == "ok")


def test_tls_to_the_store_with_a_private_ca_and_a_reloaded_certificate(grant, store, authority, tmp_path):
    own = Authority(tmp_path / "own")
    assert outcome(grant(allow(), store_url=store.tls_url).client.list_buckets) == "ServiceUnavailable"
    server = grant(allow(), flags=[f"--store-ca={authority.ca}"], store_url=store.tls_url, authority=own)
    server.client.put_object(Bucket="ready", Key="k", Body=bytes(1 << 20))
    assert store.read("ready", "k") == bytes(1 << 20)
    Authority(tmp_path / "own")

    def handshake():
        with socket.create_connection(("127.0.0.1", server.port)) as plain:
            return ssl.create_default_context(cafile=own.ca).wrap_socket(plain, server_hostname="localhost").version()

    assert eventually(handshake) == "TLSv1.3"


class TestLimits:
    """Each runs with the server's data capped, so that a limit which only looks enforced kills it."""

    @pytest.fixture
    def server(self, grant):
        server = grant(allow(), flags=["--max-connections=40"], prefix=["prlimit", f"--data={192 << 20}"])
        yield server
        # Documents share 32 MiB as they arrive, and 48 MiB as they are worked on.
        assert outcome(server.client.list_buckets) == "ok" and server.peak_data() < 80

    def test_xml_bodies_and_keys_in_a_delete(self, server, store):
        bucket = store.bucket()

        def delete(count, padding=0, filler=b" "):
            body = b"<Delete>%s%s</Delete>" % (b"<Object><Key>k</Key></Object>" * count, filler * padding)
            return server.send("POST", f"/{bucket}?delete", body)

        announced = [
            raw.Signed(server.url, server.credentials, "POST", f"/{bucket}?delete").begin(8 << 20) for _ in range(8)
        ]
        assert delete(1000).status == delete(1, (8 << 20) - 100).status == 200
        for response, limit in [
            (delete(1001), "1,000"),
            (delete(1, 64 << 20), "8 MiB"),
            (delete(1, 2_000_000, b"<a/>"), "100,000"),
            (delete(1, 2_000_000, b"<a>"), "64 levels"),
        ]:
            assert response.status == 400 and limit in response.body.decode()
        for connection in announced:
            connection.close()

    def test_elements_of_any_document_and_the_size_of_headers(self, server):
        parts = b"<CompleteMultipartUpload>%s</CompleteMultipartUpload>" % (b"<Part/>" * 160_000)
        assert b"100,000 elements" in server.send("POST", "/b/k?uploadId=1", parts).body
        assert b"64 levels" in server.send("PUT", "/b?cors", b"<a>" * 65 + b"</a>" * 65).body
        sizes = [400_000, 420_000, 500_000]
        assert [server.send("GET", "/ready/probe", headers={"x-pad": "a" * size}).status for size in sizes] == [
            200,
            431,
            431,
        ]

    def test_endless_bodies_are_cut_off(self, server):
        for target, limit in [("/", "256 KiB"), ("/b?delete", "8 MiB")]:
            headers = raw.Signed(server.url, server.credentials, "POST", target, payload="UNSIGNED-PAYLOAD").headers
            connection = http.client.HTTPConnection("127.0.0.1", server.port)
            connection.request("POST", target, (bytes(1 << 20) for _ in range(256)), headers)
            assert limit in raw.answer(connection).body.decode()

    @pytest.mark.slow
    def test_connections_past_the_limit_get_a_retryable_error_and_slow_headers_are_dropped(self, server):
        idle = [socket.create_connection(("127.0.0.1", server.port), timeout=90) for _ in range(40)]
        for each in idle:
            each.sendall(b"GET / HTTP/1.1\r\n")
        status, body = fetch(server.url)
        assert status == 503 and "SlowDown" in body
        assert idle[0].recv(100)[:12] in (b"", b"HTTP/1.1 408")
        for each in idle:
            each.close()
        eventually(lambda: fetch(server.url)[0] == 403)
