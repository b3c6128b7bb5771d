"""The demo's own store, with a real client, and the audit commands on its log."""

import io
import re

import pytest

from bed.process import BINARY, Process, eventually, free_port, run
from bed.store import client


@pytest.fixture
def shown(tmp_path, request):
    """What a running demo has printed."""
    listeners = [f"--{name}listen=127.0.0.1:{free_port()}" for name in ("", "console-", "admin-")]
    demo = Process([BINARY, "demo", *listeners], tmp_path / "demo.log")
    request.addfinalizer(demo.stop)
    eventually(lambda: "Ctrl-C" in demo.output())
    return demo.output()


def test_the_demos_log_has_what_a_suggestion_needs(shown):
    log, manifests = (re.search(rf"{label} +(\S+)", shown)[1] for label in ("Audit log", "Resources"))
    eventually(lambda: run(BINARY, "audit", "search", log, "--denied", check=False).stdout)
    done = run(BINARY, "audit", "suggest", log, f"--manifests={manifests}", "--role=staff")
    assert "s3:PutObject" in done.stdout and "s3:DeleteObject" not in done.stdout


def test_a_search_that_finds_nothing_says_so(shown):
    done = run(BINARY, "audit", "search", re.search(r"Audit log +(\S+)", shown)[1], "--who=nobody", check=False)
    assert (done.returncode, done.stdout) == (1, "") and done.stderr.startswith("nothing matches\n")


def test_a_large_object_is_copied_and_listings_have_pages(shown):
    printed = dict(re.findall(r"AWS_(\w+)=(\S+)", shown))
    names = {"AccessKeyId": "ACCESS_KEY_ID", "SecretAccessKey": "SECRET_ACCESS_KEY", "SessionToken": "SESSION_TOKEN"}
    s3, data = (
        client(printed["ENDPOINT_URL"], {name: printed[each] for name, each in names.items()}),
        bytes(range(250)) * 80_000,
    )
    s3.head_bucket(Bucket="demo")
    s3.upload_fileobj(io.BytesIO(data), "demo", "alice/large")
    s3.copy({"Bucket": "demo", "Key": "alice/large"}, "demo", "alice/copy")
    assert s3.get_object(Bucket="demo", Key="alice/copy")["Body"].read() == data
    for operation in ("list_objects", "list_objects_v2"):
        pages = s3.get_paginator(operation).paginate(
            Bucket="demo", Prefix="alice/", Delimiter="/", PaginationConfig={"PageSize": 2}
        )
        assert [len(page.get("Contents", []) + page.get("CommonPrefixes", [])) for page in pages] == [2, 2, 2, 1]
