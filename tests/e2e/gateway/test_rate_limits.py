"""Whose allowance a request counts against, and what a limit leaves in the log. `load/test_rates.py` measures rates."""

import concurrent.futures
import random
import time

import boto3
import pytest

from bed import raw
from bed.generated import HOME, TEAM, in_team
from bed.nginx import Nginx
from bed.process import BINARY, clean_env, eventually, run
from bed.server import allow, deny, pair, policy, provider, resource, role, static_key, write_atomically
from bed.store import PASS_ON
from bed.trail import audit

MIB = 1 << 20
EVERYTHING = policy("all", allow())


def at_once(*calls):
    with concurrent.futures.ThreadPoolExecutor(len(calls)) as pool:
        return [each.result() for each in [pool.submit(call) for call in calls]]


def slowed(server, count):
    """The limit that held up each of the first `count` S3 requests, in the order in which they ended."""

    def lines():
        found = [line.get("slowedBy") for line in server.audit() if "bytesOut" in line]
        assert len(found) >= count
        return found

    return eventually(lines)


@pytest.fixture
def name(store):
    name = store.bucket()
    store.s3.put_object(Bucket=name, Key="a", Body=b"data")
    return name


def test_a_caller_has_one_allowance_whatever_they_sign_with_and_others_have_theirs(serve, issuer, name):
    limits = {"rateLimits": {"requests": 1}, "assumeRole": True}
    resources = [provider(issuer), EVERYTHING, role("batch", "all", **limits), role("free", "all")]
    server = serve([*resources, *static_key("job", "all", **limits)])
    ann, again, bob = (server.exchange(issuer.token(sub=who), "batch") for who in ("ann", "ann", "bob"))
    free = server.exchange(issuer.token(sub="ann"), "free")
    link = server.s3(again).generate_presigned_url("get_object", {"Bucket": name, "Key": "a"})
    for credentials in (ann, bob, free, pair("job"), again):
        assert raw.send(server.url, credentials, "GET", f"/{name}/a").body == b"data"
    assert raw.fetch(link).body == b"data"
    server.apply([*resources, role("another")])
    assert raw.send(server.url, ann, "GET", f"/{name}/a").body == b"data"
    assert slowed(server, 7) == [None] * 4 + ["requests"] * 3
    assert server.metric('role_slowed_requests_total{role="batch",limit="requests"}') == 3
    found = audit("search", server.folder / "audit.jsonl", "--slowed")
    assert {line["subject"] for line in found} == {"ann"} and all(0 < line["slowedMs"] <= 1100 for line in found)


def test_a_request_that_cannot_have_its_turn_within_five_seconds_is_told_to_slow_down(serve, name):
    server = serve([EVERYTHING, *static_key("job", "all", rateLimits={"requests": 1})])
    answers = at_once(*[lambda: raw.send(server.url, pair("job"), "PUT", f"/{name}/b", b"data")] * 12)
    refused = [answer for answer in answers if answer.status != 200]
    assert 5 <= len(refused) <= 7 and {(answer.status, answer.code) for answer in refused} == {(503, "SlowDown")}
    assert b"the key's rate limit on requests" in refused[0].body.replace(b"&apos;", b"'")
    slowed(server, 12)
    lines = [line for line in server.audit() if line["status"] == 503]
    assert all("1 requests a second" in line["reason"] and line["slowedMs"] >= 4990 for line in lines)
    assert {line["operation"] for line in lines} == {"PutObject"}


def test_a_request_that_has_waited_is_decided_by_the_policies_of_then(serve, name):
    key = static_key("job", "all", rateLimits={"requests": 1})
    server = serve([EVERYTHING, *key])

    def revoke():
        eventually(server.audit)
        server.apply([policy("all", deny()), *key])

    *answers, _ = at_once(*[lambda: raw.send(server.url, pair("job"), "GET", f"/{name}/a").status] * 5, revoke)
    assert answers.count(200) in (1, 2, 3) and set(answers) == {200, 403}


def test_a_team_shares_its_delegations_limit_and_cannot_raise_it(serve, issuer, name):
    spec = {"namespaces": [TEAM, "other"], "provider": "idp", "boundary": ["all"], "trust": [{"anyone": True}]}
    own = [policy("all", allow()), role("plain", "all"), role("greedy", "all", rateLimits={"requests": 1000})]
    elsewhere = [each | {"metadata": each["metadata"] | {"namespace": "other"}} for each in own]
    resources = [provider(issuer), EVERYTHING, resource("Delegation", "teams", **spec, rateLimits={"requests": 1})]
    flags = ["--delegation", f"--namespace={HOME}"]
    server = serve([*resources, *map(in_team, own), *elsewhere], *flags)
    callers = [("ann", f"{TEAM}/plain"), ("ann", "other/plain"), ("bob", f"{TEAM}/greedy")]
    for credentials in [server.exchange(issuer.token(sub=who), wanted) for who, wanted in callers]:
        assert raw.send(server.url, credentials, "GET", f"/{name}/a").status == 200
    assert slowed(server, 3) == [None, None, "requests"]
    said = run(BINARY, "check", server.manifests, f"--namespace={HOME}")
    assert "a Delegation holds the team to 1 requests a second" in said.stdout + said.stderr


@pytest.mark.parametrize(
    ("limits", "message"),
    [
        ({"requests": 0}, "spec.rateLimits.requests: must be from 1"),
        ({"requests": -5}, "spec.rateLimits.requests: must be from 1"),
        ({"requests": "many"}, "spec.rateLimits.requests"),
        ({"readBytes": "50MB"}, 'spec.rateLimits.readBytes: "50MB" is not a whole number of bytes'),
        ({"writeBytes": 0}, "spec.rateLimits.writeBytes: must be more than 0"),
        ({"writeBytes": None}, "spec.rateLimits.writeBytes: is blank"),
        ({"readbytes": "1Mi"}, 'did you mean "readBytes"'),
    ],
)
def test_a_bad_limit_is_named_in_every_kind(limits, message, issuer, tmp_path):
    teams = resource("Delegation", "teams", namespaces=[TEAM], provider="idp", boundary=["all"], rateLimits=limits)
    limited = [role("batch", "all", rateLimits=limits), *static_key("job", "all", rateLimits=limits), teams]
    write_atomically(tmp_path / "all.yaml", [provider(issuer), EVERYTHING, *limited])
    said = run(BINARY, "check", tmp_path / "all.yaml", check=False)
    assert said.returncode == 1 and (said.stdout + said.stderr).count(message) == 3, said


def test_diff_shows_a_higher_limit_as_a_gain_and_a_new_one_as_a_loss(issuer, tmp_path):
    for side, limits in [("old", {"requests": 10}), ("new", {"requests": 20, "readBytes": "1Mi"})]:
        teams = resource("Delegation", "teams", namespaces=[TEAM], provider="idp", boundary=["all"], rateLimits=limits)
        limited = [role("batch", "all", rateLimits=limits), *static_key("job", "all", rateLimits=limits), teams]
        write_atomically(tmp_path / f"{side}.yaml", [provider(issuer), EVERYTHING, *limited])
    said = run(BINARY, "diff", tmp_path / "old.yaml", tmp_path / "new.yaml", check=False).stdout
    assert said.count("now limits to 20 requests a second (before: limits to 10 requests a second)") == 3, said
    assert said.count("now limits to reading 1.0 MiB a second") == 3 and "3 gained, 3 lost" in said, said


@pytest.fixture
def impatient(store, tmp_path):
    """The store behind a proxy that drops an answer of which nothing has been taken for a moment."""
    nginx = Nginx(tmp_path / "proxy", PASS_ON.format(url=store.url) + "send_timeout 50ms;")
    yield nginx.url
    nginx.kill()


@pytest.mark.parametrize("asked", [slice(None), slice(1000, -1000)])
def test_a_paced_read_goes_on_where_the_store_dropped_it(asked, serve, store, name, impatient):
    data = random.Random(1).randbytes(24 * MIB)
    store.s3.put_object(Bucket=name, Key="large", Body=data)
    server = serve([EVERYTHING, *static_key("job", "all", rateLimits={"readBytes": "8Mi"})], store_url=impatient)
    headers = {"range": f"bytes={asked.start}-{len(data) + asked.stop - 1}"} if asked.start else {}
    connection = raw.Signed(server.url, pair("job"), "GET", f"/{name}/large", headers).begin(0)
    # A client that pauses is the quick way to leave the store unread.
    time.sleep(2)
    assert raw.answer(connection).body == data[asked]
    assert slowed(server, 1) == ["readBytes"]


def test_a_read_is_cut_and_not_spliced_if_its_object_has_changed(serve, store, name, impatient):
    store.s3.put_object(Bucket=name, Key="large", Body=bytes(24 * MIB))
    server = serve([EVERYTHING, *static_key("job", "all", rateLimits={"readBytes": "8Mi"})], store_url=impatient)
    answer = raw.Signed(server.url, pair("job"), "GET", f"/{name}/large").begin(0).getresponse()
    time.sleep(2)
    store.s3.put_object(Bucket=name, Key="large", Body=b"1" * 24 * MIB)
    received = b"".join(iter(lambda: answer.read1(MIB), b""))
    assert len(received) < 24 * MIB and b"1" not in received


def work_with_boto3(server, folder, name):
    given = pair("job")
    keys = {"aws_access_key_id": given["AccessKeyId"], "aws_secret_access_key": given["SecretAccessKey"]}
    s3 = boto3.client("s3", endpoint_url=server.url, region_name="us-east-1", **keys)
    files = list((folder / "up").iterdir())
    with concurrent.futures.ThreadPoolExecutor(10) as pool:
        list(pool.map(lambda file: s3.upload_file(file, name, f"up/{file.name}"), files))
        list(pool.map(lambda file: s3.download_file(name, f"up/{file.name}", folder / "down" / file.name), files))


def work_with_rclone(server, folder, name):
    keys = "access_key_id={AccessKeyId},secret_access_key={SecretAccessKey}".format(**pair("job"))
    remote = f":s3,provider=Other,{keys},endpoint='{server.url}':{name}/up"
    for ends in [(folder / "up", remote), (remote, folder / "down")]:
        assert "ERROR" not in run("rclone", "copy", *ends, env=clean_env(HOME=folder)).stderr


@pytest.mark.slow
@pytest.mark.parametrize("work", [work_with_boto3, work_with_rclone])
def test_clients_finish_their_work_under_limits_with_their_default_retries(work, serve, name, tmp_path):
    limits = {"requests": 5, "readBytes": "4Mi", "writeBytes": "4Mi"}
    server = serve([EVERYTHING, *static_key("job", "all", rateLimits=limits)])
    files = {str(number): random.Random(number).randbytes(1000 if number else 50 * MIB) for number in range(40)}
    for folder in ("up", "down"):
        (tmp_path / folder).mkdir()
    for file, data in files.items():
        (tmp_path / "up" / file).write_bytes(data)
    work(server, tmp_path, name)
    assert {file.name: file.read_bytes() for file in (tmp_path / "down").iterdir()} == files
    assert set(slowed(server, 80)) >= set(limits)
