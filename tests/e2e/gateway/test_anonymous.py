"""Unsigned requests."""

import base64
import contextlib
import socket
import urllib.parse

import pytest

from bed import raw
from bed.process import eventually
from bed.server import allow, deny, pair, policy, public, static_key
from bed.store import on_each_store, outcome

pytest_plugins = ["bed.browser"]
PIXEL = base64.b64decode("R0lGODlhAQABAIAAAAAAAP///yH5BAEAAAAALAAAAAABAAEAAAIBRAA7")


def ask(server, target, method="GET", body=None, **headers):
    with contextlib.closing(raw.connect(server.url)) as connection:
        connection.request(method, target, body, {name.replace("_", "-"): value for name, value in headers.items()})
        answer = connection.getresponse()
        answer.body = answer.read()
        return answer


@pytest.fixture
def bucket(store):
    bucket = store.bucket()
    for key in ("public/a.gif", "public/hidden", "private/a.gif"):
        store.s3.put_object(Bucket=bucket, Key=key, Body=PIXEL, ContentType="image/gif")
    return bucket


@pytest.fixture
def resources(bucket):
    listing = allow("s3:ListBucket", bucket, Condition={"StringLike": {"s3:prefix": "public/*"}})
    return [
        public("media", allow("s3:GetObject", f"{bucket}/public/*"), listing),
        public("hidden", deny("s3:*", "*/hidden")),
        policy("files", allow(["s3:GetObject", "s3:PutObject"])),
        *static_key("editor", "files"),
    ]


@on_each_store
def test_a_browser_loads_an_image_by_a_permanent_link(serve, resources, bucket, store, new_page):
    server, page, path = serve(resources, "--allow-anonymous"), new_page(), f"/{bucket}/public/a.gif"
    page.set_content(
        f'<img src="{server.url}{path}?v=3&utm_source=x&prefix=1&v=4"><img src="{server.url}/{bucket}/private/a.gif">'
    )
    assert page.evaluate("[...document.images].map(image => image.naturalWidth)") == [1, 0]
    whole, part = ask(server, path, "HEAD"), ask(server, path, Range="bytes=0-5")
    assert (part.status, part.body) == (206, b"GIF89a")
    assert ask(server, path, If_None_Match=whole.headers["ETag"]).status == 304
    # A store that keeps fractions of a second finds its own Last-Modified too early.
    since = {"If-Modified-Since": whole.headers["Last-Modified"]}
    assert ask(server, path, **since).status == store.send("GET", path, headers=since).status
    assert ask(server, path, If_Match='"other"').status == 412
    assert b"public/a.gif" in ask(server, f"/{bucket}?list-type=2&prefix=public/&_=1").body
    lines = eventually(lambda: [line for line in server.outcomes() if line["decision"] == "allow"])
    assert (lines[0]["anonymous"], lines[0]["policy"], lines[0]["accessKeyId"]) == (True, "media", None)


def test_they_can_do_nothing_else_and_learn_of_nothing_else(serve, resources, bucket, store):
    server, path = serve(resources, "--allow-anonymous"), f"/{bucket}/public/a.gif"
    url = urllib.parse.urlsplit(
        server.s3(pair("editor")).generate_presigned_url("get_object", {"Bucket": bucket, "Key": "public/a.gif"})
    )
    assert ask(server, f"{path}?{url.query}").status == 200
    parts = url.query.split("&")
    broken = ["&".join(parts[:at] + parts[at + 1 :]) for at in range(len(parts))] + [
        url.query[:-1],
        url.query.lower(),
        "Signature=x",
    ]
    refused = [
        ask(server, f"{path}?{query}")
        for query in [*broken, "acl", "tagging", "versionId=null", "uploadId=1", "response-content-type=text/html"]
    ]
    refused += [ask(server, path, Authorization=value) for value in ("Bearer x", "Basic eDp4", "AWS editor:x")]
    refused += [ask(server, path, method, b"x") for method in ("PUT", "DELETE", "POST")]
    refused += [
        ask(server, target)
        for target in (
            "/",
            f"/{bucket}",
            f"/{bucket}?versions&prefix=public/",
            f"/{bucket}?policy",
            f"/{bucket}/public/hidden",
        )
    ]
    assert {answer.status for answer in refused} <= {400, 403} and store.read(bucket, "public/a.gif") == PIXEL
    assert not any(PIXEL in answer.body or b"private" in answer.body for answer in refused)

    def told(bucket, key):
        answer = ask(server, f"/{bucket}/{key}")
        return answer.status, answer.body.split(b"<RequestId>")[0].replace(bucket.encode(), b"").replace(
            key.encode(), b""
        )

    tagged = allow(
        "s3:GetObject", f"{bucket}/private/*", Condition={"StringEquals": {"s3:ExistingObjectTag/open": "yes"}}
    )
    server.apply([*resources, public("tagged", tagged)])
    store.s3.put_object(Bucket=bucket, Key="private/tagged", Body=b"", Tagging="open=no")
    assert (
        len({told(bucket, "private/tagged"), told(bucket, "private/none"), told("no-such-bucket", "private/none")}) == 1
    )


def test_a_preflight_tells_of_no_bucket(serve, resources, recorder):
    recorder.answer = lambda _, target, *__: (404 if "missing" in target else 403 if "shut" in target else 200, {}, b"")
    server = serve(resources, store_url=recorder.url)
    assert [ask(server, f"/{bucket}/k", "OPTIONS").status for bucket in ("missing", "shut", "open")] == [403, 403, 200]


def test_nothing_is_public_without_the_flag_or_while_a_deny_may_be_lost(serve, resources, bucket):
    path = f"/{bucket}/public/a.gif"
    off, server = serve(resources), serve(resources, "--allow-anonymous")
    assert (ask(off, path).status, ask(server, path).status) == (403, 200)
    eventually(lambda: "it needs serve --allow-anonymous" in off.output())
    guard = policy("guard", deny())
    misplaced = [guard | {"anonymous": True}, guard | {"spec": guard["spec"] | {"anonymus": True}}]
    for spoiled in (public("wide", allow("s3:Get*")), public("typo", deny(Effect="deny")), *misplaced):
        server.apply([*resources, spoiled])
        assert ask(server, path).status == 403
    server.apply(resources)
    assert ask(server, path).status == 200
    (server.manifests / "more.yaml").write_text("apiVersion: bucketpass.dev/v1alpha1\nkind: [Policy")
    eventually(lambda: ask(server, path).status == 403)


def test_public_read_is_taken_where_it_is_already_so(serve, resources, bucket, recorder):
    no_public = deny("s3:PutObject", "*/never", Condition={"StringEquals": {"s3:x-amz-acl": "public-read"}})
    resources[2]["spec"]["document"]["Statement"].append(no_public)
    s3 = serve(resources, "--allow-anonymous", "--store-kind=aws", store_url=recorder.url).s3(pair("editor"))
    keys = ("public/new", "private/new", "public/hidden", "public/never")
    outcomes = [outcome(s3.put_object, Bucket=bucket, Key=key, Body=b"x", ACL="public-read") for key in keys]
    assert outcomes == ["ok", "AccessDenied", "AccessDenied", "AccessDenied"]
    assert outcome(s3.put_object, Bucket=bucket, Key=keys[0], Body=b"x", ACL="public-read-write") == "AccessDenied"
    ((_, _, headers, _),) = recorder.writes()
    assert "x-amz-acl" not in headers


def test_they_cannot_crowd_out_signed_callers(serve, resources, bucket, store):
    store.s3.put_object(Bucket=bucket, Key="public/large", Body=bytes(32 << 20))
    server = serve(resources, "--allow-anonymous", "--max-connections=16")
    with contextlib.ExitStack() as crowd:
        statuses = []
        for key in ["large", "a.gif", "hidden", "large"] * 10:
            connection = crowd.enter_context(socket.create_connection(("127.0.0.1", server.port)))
            connection.sendall(f"GET /{bucket}/public/{key} HTTP/1.1\r\nHost: a\r\n\r\n".encode())
            statuses.append(int(connection.recv(12)[-3:]))
        assert statuses == [200, 200, 403, 200] + [503] * 36
        for line in [f"OPTIONS /{bucket}/k", "GET /-/k"] * 20:
            connection = crowd.enter_context(socket.create_connection(("127.0.0.1", server.port)))
            connection.sendall(f"{line} HTTP/1.1\r\nHost: a\r\n\r\n".encode())
            connection.recv(12)
        assert server.s3(pair("editor")).get_object(Bucket=bucket, Key="private/a.gif")["Body"].read() == PIXEL
    eventually(lambda: ask(server, f"/{bucket}/public/a.gif").status == 200)
