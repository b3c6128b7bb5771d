"""POST form uploads, as boto3 signs them in either way."""

import base64
import email.header
import json
import random
import time
import urllib.parse

import pytest

from bed import raw
from bed.forms import KIND, encode, part, post
from bed.server import ROLE, allow, deny
from bed.store import on_each_store

pytest_plugins = ["bed.browser"]

STREAMED = 17 << 20
each_signature = pytest.mark.parametrize("version", ["s3", "s3v4"])


def sign(server, bucket, key="k", fields=None, conditions=(), version="s3", **options):
    covering = [dict([pair]) for pair in (fields or {}).items()]
    s3 = server.s3(server.credentials, signature_version=version)
    return s3.generate_presigned_post(bucket, key, fields, [*covering, *conditions], **options)


@on_each_store
@each_signature
def test_a_file_is_stored_under_its_name_with_its_fields(grant, store, version):
    bucket, tags = store.bucket(), "<Tagging><TagSet><Tag><Key>a</Key><Value>b c</Value></Tag></TagSet></Tagging>"
    server = grant(allow(["s3:PutObject", "s3:PutObjectTagging"], f"{bucket}/in/*"))
    fields = {"Content-Type": "text/x", "acl": "private", "x-amz-meta-name": "${filename}", "tagging": tags}
    form, place = sign(server, bucket, "in/${filename}", fields, version=version), {"Bucket": bucket, "Key": "in/a b"}
    for size in (0, 7, 700_000, STREAMED):
        data = random.Random(size).randbytes(size)
        response = post(form, data, {"x-ignore-me": "1"}, filename="C:\\dir\\a b")
        assert (response.status, response.headers["location"]) == (204, f"{server.url}/{bucket}/in/a%20b")
        stored = store.s3.get_object(**place)
        assert (stored["Body"].read(), stored["ETag"]) == (data, response.headers["etag"])
    assert (stored["ContentType"], list(stored["Metadata"].values())) == ("text/x", ["a b"])
    assert not store.has_tags or store.s3.get_object_tagging(**place)["TagSet"] == [{"Key": "a", "Value": "b c"}]


def test_a_name_with_escaped_quotes_fills_every_place(grant, store):
    server, bucket = grant(allow()), store.bucket()
    form = sign(server, bucket, "in/${filename}")
    assert post(form, changes={"key": "in/${filename}/${filename}"}, filename='my \\"x\\".txt').status == 204
    assert store.keys(bucket) == ['in/my "x".txt/my "x".txt']
    assert b"16 times" in post(form, changes={"key": "in/" + "${filename}" * 17}).body


def test_the_answer_is_the_one_that_the_form_asks_for(grant, store):
    server, bucket = grant(allow()), store.bucket()
    for asked, status in [("200", 200), ("404", 204), ("201", 201)]:
        response = post(sign(server, bucket, "<&>", {"success_action_status": asked}))
        assert response.status == status
    assert b"<Key>&lt;&amp;&gt;</Key>" in response.body
    response = post(sign(server, bucket, "a&b", {"success_action_redirect": "https://app.example.com/done?id=7"}))
    query = urllib.parse.parse_qs(response.headers["location"].removeprefix("https://app.example.com/done?"))
    assert response.status == 303
    assert query == {"id": ["7"], "bucket": [bucket], "key": ["a&b"], "etag": [response.headers["etag"]]}


@on_each_store
@each_signature
def test_a_form_that_fails_any_check_replaces_nothing(grant, store, version):
    bucket, other = store.bucket(), store.bucket()
    store.s3.put_object(Bucket=bucket, Key="in/f.txt", Body=b"earlier")
    server = grant(allow(), deny("s3:*", f"{bucket}/in/secret"))

    def form(*conditions, **options):
        return sign(server, bucket, "in/${filename}", conditions=conditions, version=version, **options)

    images, sized = form(["starts-with", "$Content-Type", "image/"]), form(["content-length-range", 2, 4])
    policy = json.loads(base64.b64decode(sized["fields"]["policy"]))
    loosened = base64.b64encode(json.dumps(policy | {"conditions": policy["conditions"][1:]}).encode()).decode()
    submit = part("submit") + b"Go\r\n"
    for response, code, said in [
        (post(sized, b"12345"), "EntityTooLarge", "4 bytes"),
        (post(sized, b"1", after=submit), "EntityTooSmall", "2 bytes"),
        (post(form(["content-length-range", 0, STREAMED - 1]), bytes(STREAMED)), "EntityTooLarge", ""),
        (post(sized, b"12345", {"policy": loosened}), "SignatureDoesNotMatch", ""),
        (post(images, changes={"Content-Type": "image/png, text/html"}), "AccessDenied", "content-type"),
        (post(images), "AccessDenied", "content-type"),
        (post(form(), changes={"key": "out/f.txt"}), "AccessDenied", "key"),
        (post(form(), changes={"x-amz-meta-extra": "1"}), "AccessDenied", "x-amz-meta-extra"),
        (post(form(), changes={"KEY": "in/g"}), "InvalidArgument", "twice"),
        (post(form(), changes={"policy": None}), "AuthorizationHeaderMalformed", "policy"),
        (post(form(), changes={"x-ignore-a": "a" * 70_000}), "MaxPostPreDataLengthExceededError", "64 KiB"),
        (post(form() | {"url": f"{server.url}/{other}"}), "AccessDenied", "bucket"),
        (post(form(ExpiresIn=-5)), "AccessDenied", "expired"),
        (post(form(ExpiresIn=8 * 86400)), "AccessDenied", "seven days"),
        (post(form(), filename="secret"), "AccessDenied", "explicitly"),
        (post(form(), filename=".."), "InvalidArgument", "segment"),
        (post(form(fields={"acl": "public-read"})), "AccessDenied", "--allow-store-grants"),
        (post(form(fields={"x-amz-copy-source": f"{bucket}/in/secret"})), "InvalidArgument", "copy"),
        (post(form(fields={"x-amz-checksum-crc32": "AAAAAQ=="}), bytes(STREAMED)), "BadDigest", ""),
        (post(form(), bytes(STREAMED), after=submit), "MalformedPOSTRequest", "last field"),
        (post(form() | {"fields": {"key": "in/f.txt"}}), "AccessDenied", "anonymous"),
    ]:
        assert response.code == code and said in response.body.decode(), (code, said, response.body)
    for size in (100, STREAMED):
        body = encode(form()["fields"].items(), bytes(size))
        assert raw.fetch(form()["url"], "POST", body[:-6], KIND).code == "MalformedPOSTRequest"
    time.sleep(0.3)
    assert (store.keys(bucket), store.keys(other), store.read(bucket, "in/f.txt")) == (["in/f.txt"], [], b"earlier")
    assert post(sized, b"1234", after=submit).status == 204 and store.read(bucket, "in/f.txt") == b"1234"


@each_signature
@pytest.mark.parametrize(
    "condition",
    [
        {"StringEquals": {"s3:authType": "POST"}},
        {"NumericGreaterThan": {"s3:signatureAge": "500"}},
        {"StringEquals": {"s3:x-amz-content-sha256": "UNSIGNED-PAYLOAD"}},
        {"StringEquals": {"s3:x-amz-storage-class": "STANDARD"}},
    ],
)
def test_a_deny_applies_to_a_form(grant, version, condition):
    server = grant(allow(), deny(Condition=condition))
    form = sign(server, "ready", fields={"x-amz-storage-class": "STANDARD "}, version=version)
    time.sleep(1 if "NumericGreaterThan" in condition else 0)
    assert b"explicitly denies" in post(form).body


def test_a_large_file_streams(grant, store):
    server, bucket = grant(allow()), store.bucket()
    assert post(sign(server, bucket), bytes(200 << 20)).status == 204
    assert store.s3.head_object(Bucket=bucket, Key="k")["ContentLength"] == 200 << 20 and server.peak_data() < 32


APPLICATION = """async ([endpoint, role, token, bucket]) => {
  const body = new URLSearchParams({Action: "AssumeRoleWithWebIdentity", RoleArn: role, WebIdentityToken: token});
  const exchanged = await fetch(endpoint, {method: "POST", body, headers: {"amz-sdk-request": "attempt=1"}});
  const text = (xml, name) => new DOMParser().parseFromString(xml, "text/xml").querySelector(name).textContent;
  const xml = await exchanged.text(), bytes = (text) => new TextEncoder().encode(text);
  const fields = {"x-amz-security-token": text(xml, "SessionToken")};
  const conditions = [{bucket}, ["starts-with", "$key", ""], fields];
  const policy = btoa(JSON.stringify({expiration: new Date(Date.now() + 60000), conditions}));
  const hmac = {name: "HMAC", hash: "SHA-1"};
  const secret = await crypto.subtle.importKey("raw", bytes(text(xml, "SecretAccessKey")), hmac, false, ["sign"]);
  const signature = btoa(String.fromCharCode(...new Uint8Array(await crypto.subtle.sign(hmac, secret, bytes(policy)))));
  const upload = (key) => {
    const form = new FormData(), all = {...fields, key, policy, signature, AWSAccessKeyId: text(xml, "AccessKeyId")};
    for (const [name, value] of Object.entries(all)) form.append(name, value);
    form.append("file", new File([new Uint8Array(3 << 20)], "é 1.bin"));
    return fetch(`${endpoint}/${bucket}`, {method: "POST", body: form});
  };
  const [mine, theirs] = [await upload("alice/${filename}"), await upload("bob/${filename}")];
  return [mine.status, !!mine.headers.get("etag"), theirs.status, text(await theirs.text(), "Message")];
}"""


def test_a_page_on_another_origin_exchanges_a_token_uploads_and_reads_a_denial(
    grant, store, issuer, new_page, recorder
):
    server, page = grant(allow("s3:PutObject", f"{(bucket := store.bucket())}/${{jwt:sub}}/*")), new_page()
    recorder.answer = lambda *_: (200, {"content-type": "text/html"}, b"<title>An application</title>")
    page.goto(recorder.url)
    *statuses, message = page.evaluate(APPLICATION, [server.url, ROLE + "user", issuer.token(), bucket])
    assert statuses == [204, True, 403] and "needs s3:PutObject" in message
    assert store.read(bucket, "alice/é 1.bin") == bytes(3 << 20)


def test_a_form_that_finds_no_memory_costs_no_other_its_connection(grant, store, issuer):
    server, bucket = grant(allow()), store.bucket()
    body = encode(sign(server, bucket, "slow")["fields"].items(), bytes(15 << 20))
    slow = raw.connect(server.url)
    slow.request("POST", f"/{bucket}", body[: 1 << 20], KIND | {"content-length": str(len(body))})
    time.sleep(2.5)
    server.credentials = server.exchange(issuer.token(sub="another"), "user")
    assert post(sign(server, bucket, "quick"), bytes(10 << 20)).status == 204
    slow.send(body[1 << 20 :])
    assert raw.answer(slow).status == 204


@on_each_store
def test_text_that_is_not_ascii_is_stored(grant, store):
    server, bucket = grant(allow()), store.bucket()
    fields = {"x-amz-meta-name": "${filename}", "Content-Disposition": 'attachment; filename="café"'}
    expected = [("form", "x-amz-meta-name", "résumé.pdf"), ("url", "x-amz-meta-name", "café")]
    if store.kind == "garage":
        # It takes such text in metadata alone, and says so itself.
        assert b"InvalidHeaderValue" in post(sign(server, bucket, "form", fields)).body
        del fields["Content-Disposition"]
    else:
        expected.append(("form", "content-disposition", "café"))
    answer = post(sign(server, bucket, "form", fields), filename="résumé.pdf")
    assert answer.status == 204, answer.body
    hoisted = raw.Signed(server.url, server.credentials, "PUT", f"/{bucket}/url?x-amz-meta-name=caf%C3%A9")
    assert hoisted.send().status == 200
    for key, header, text in expected:
        stored = server.send("HEAD", f"/{bucket}/{key}").headers[header].encode("latin-1").decode()
        assert text in str(email.header.make_header(email.header.decode_header(stored))), key


@each_signature
def test_a_week_from_a_clock_that_is_ahead_and_a_length_as_a_float_are_taken(grant, store, version):
    server, bucket, week = grant(allow()), store.bucket(), 7 * 24 * 3600
    limit = ["content-length-range", 0.0, 1000000.0]
    assert post(sign(server, bucket, conditions=[limit], version=version, ExpiresIn=week + 5)).status == 204
    assert b"seven days" in post(sign(server, bucket, version=version, ExpiresIn=week + 3600)).body
    assert post(sign(server, bucket, conditions=[["content-length-range", 0, 9.5]])).code == "InvalidPolicyDocument"


def test_a_large_form_with_no_last_line_break_is_stored_if_its_size_is_named(grant, store):
    server, bucket, data = grant(allow()), store.bucket(), bytes(STREAMED)
    for conditions, status in [([], 400), ([["content-length-range", STREAMED, STREAMED]], 204)]:
        form = sign(server, bucket, conditions=conditions)
        assert raw.fetch(form["url"], "POST", encode(form["fields"].items(), data)[:-2], KIND).status == status
    assert store.read(bucket, "k") == data
