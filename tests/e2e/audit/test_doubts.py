"""Access that a request needed in a way that its line does not show is never called safe to remove."""

import copy
import json

import pytest

from bed.process import BINARY, run
from bed.server import allow, deny, policy, provider, role, write_atomically
from bed.store import outcome
from bed.trail import audit, written_log

ALIAS = "arn:minio:iam:::role/old"


@pytest.fixture
def day(serve, store, issuer):
    """One session of group a reads a file, and looks for one that it could not read."""
    name = store.bucket()
    store.s3.put_object(Bucket=name, Key="file")
    reading, grants = (
        allow("s3:GetObject", f"{name}/file"),
        [{"claims": {"groups": each}, "policies": [each]} for each in "ab"],
    )
    resources = {
        "idp": provider(issuer),
        "user": role("user", "list", grants=grants, aliases=[ALIAS]),
        "list": policy("list", allow("s3:ListBucket", name)),
        "a": policy("a", reading, allow("s3:PutObject")),
        "b": policy("b", reading),
        "wide": policy("wide", allow()),
        "idle": policy("idle", allow("s3:DeleteBucket")),
    }
    server = serve(list(resources.values()))
    named = [{"arn": f"arn:aws:iam::000000000000:policy/{each}"} for each in ("wide", "idle")]
    s3 = server.s3(server.exchange(issuer.token(groups=["a"]), ALIAS, DurationSeconds=7200, PolicyArns=named))
    assert [outcome(s3.head_object, Bucket=name, Key=key) for key in ("file", "missing")] == ["ok", "404"]
    server.resources, server.trail = resources, written_log(server)
    return server


def harms(day, edit, old=lambda _: None):
    """Gives the reasons for which `diff --traffic` does not clear the edit."""
    sides = [copy.deepcopy(day.resources) for _ in range(2)]
    edit(sides[1])
    for name, side in zip(("old.yaml", "new.yaml"), sides, strict=True):
        old(side)
        write_atomically(day.folder / name, list(side.values()))
    done = run(BINARY, "diff", "old.yaml", "new.yaml", f"--traffic={day.trail}", "-ojson", cwd=day.folder, check=False)
    return [each["reason"] for each in map(json.loads, done.stdout.splitlines()) if "requests" in each]


def statements(resources, name):
    return resources[name]["spec"]["document"]["Statement"]


def test_an_edit_that_nothing_needs_is_cleared(day):
    assert harms(day, lambda new: statements(new, "a").pop()) == []


def test_another_grants_statement_does_not_stand_in_for_one_that_goes(day):
    assert harms(day, lambda new: statements(new, "a").pop(0))


@pytest.mark.parametrize(
    ("change", "word"), [({"aliases": []}, "alias"), ({"session": {"maxDuration": "1h"}}, "maxDuration")]
)
def test_what_an_exchange_asked_for_is_unknown(day, change, word):
    (reason,) = harms(day, lambda new: new["user"]["spec"].update(change))
    assert word in reason


def test_a_role_that_the_manifests_lack_may_need_a_policy(day):
    (reason,) = harms(day, lambda new: new.pop("a"), old=lambda side: side.pop("user"))
    assert "not among the manifests" in reason


def test_a_listing_that_shows_a_key_missing_and_a_named_session_policy_are_used(day):
    unused = {each["name"] for each in audit("unused", day.trail, "-f", day.manifests) if each["kind"] != "unknown"}
    assert unused == {"a"}
    assert harms(day, lambda new: statements(new, "list")[0].update(Action="s3:GetBucketLocation"))


def test_every_file_of_a_folder_is_read(day, tmp_path):
    (tmp_path / "logs/date=2020-01-01").mkdir(parents=True)
    (tmp_path / "logs/date=2020-01-01/empty").touch()
    day.trail.rename(tmp_path / "logs/pod.log")
    assert [row["requests"] for row in audit("usage", tmp_path / "logs")] == [2]


def test_a_list_of_buckets_hides_no_request_that_a_suggestion_might_lose(serve, store, issuer):
    """The trail does not have the header, so it cannot show which statement the write needed."""
    name = store.bucket()
    private = allow("s3:Put*", f"{name}/*") | {"Condition": {"StringEquals": {"s3:x-amz-acl": "private"}}}
    server = serve([provider(issuer), role("user", "main"), policy("main", private, allow("s3:ListBucket", name))])
    s3 = server.s3(server.exchange(issuer.token(), "user"))
    s3.list_objects_v2(Bucket=name)
    s3.put_object(Bucket=name, Key="logs/a", ACL="private")
    s3.list_buckets()
    done = run(BINARY, "audit", "suggest", written_log(server), "-f", server.manifests, "--role=user", check=False)
    assert (done.returncode, done.stdout) == (1, "")
    assert "might lose a request" in done.stderr


def test_a_request_whose_policy_reads_a_tag_is_decided_again(serve, store, issuer):
    name = store.bucket()
    store.s3.put_object(Bucket=name, Key="file", Tagging="class=open")
    if_open = allow("s3:GetObject") | {"Condition": {"StringEquals": {"s3:ExistingObjectTag/class": "open"}}}
    resources = {"idp": provider(issuer), "user": role("user", "main"), "main": policy("main", if_open)}
    server = serve(list(resources.values()), "--audit-context")
    server.s3(server.exchange(issuer.token(), "user")).get_object(Bucket=name, Key="file")
    server.resources, server.trail = resources, written_log(server)
    (reason,) = harms(server, lambda new: statements(new, "main").append(deny("s3:GetObject")))
    assert "explicitly denies" in reason
