"""`bucketpass probe` finds each store's habits by itself."""

import concurrent.futures
import json

import pytest

from bed.process import BINARY, clean_env, free_port, run
from bed.relay import Relay
from bed.server import STORE_ENV
from bed.store import on_each_store

HABITS = {
    "seaweedfs": """merges-slashes drops-leading-slash reads-backslash-as-slash drops-trailing-slash
        confuses-folder-markers keeps-no-marker-versions keeps-seaweedfs-files routes-seaweedfs-paths
        ignores-lock-in-copy ignores-size-in-delete ignores-time-in-delete mistakes-bucket-subresources creates-buckets
        deletes-full-buckets deletes-live-object-for-version rolls-back-for-unknown-version commits-empty-uploads""",
    "ceph": """decodes-copy-source-twice joins-version-id-to-key joins-upload-id-to-key routes-ceph-paths
        ignores-lock-in-copy ignores-lock-in-parts ignores-encryption ignores-kms-in-copy ignores-customer-key-in-copy
        ignores-size-in-delete ignores-time-in-delete mistakes-bucket-subresources lacks-object-attributes
        ignores-etag-in-delete ignores-etag-in-write lacks-trailers""",
    "versitygw": """merges-slashes drops-leading-slash drops-trailing-slash confuses-folder-markers
        keeps-no-marker-versions keeps-versitygw-files stores-refused-locks ignores-encryption ignores-kms
        ignores-kms-in-copy ignores-customer-keys ignores-customer-key-in-copy ignores-size-in-delete
        ignores-time-in-delete deletes-live-object-for-version hides-null-version ignores-etag-in-delete
        ignores-etag-in-write commits-cut-uploads""",
    "minio": """merges-slashes drops-leading-slash hides-folders keeps-no-marker-versions respells-version-ids
        reads-path-in-upload-id keeps-minio-files routes-minio-paths unpacks-archives ignores-size-in-delete
        ignores-time-in-delete mistakes-bucket-subresources lists-other-buckets-uploads ignores-etag-in-delete
        ignores-etag-in-write locks-key-during-upload needs-aws-chunked""",
    "garage": """drops-leading-slash ignores-version-ids ignores-locks ignores-lock-in-copy ignores-lock-in-parts
        ignores-encryption ignores-kms ignores-kms-in-copy ignores-tags ignores-size-in-delete ignores-time-in-delete
        lacks-object-attributes deletes-live-object-for-version ignores-etag-in-delete ignores-etag-in-write
        needs-aws-chunked misreports-part-checksums""",
}


def probe(url, *flags, **env):
    return run(BINARY, "probe", f"--store-url={url}", *flags, env=clean_env(**STORE_ENV | env), check=False)


def habits(done, state):
    return [each["habit"] for each in json.loads(done.stdout)["habits"] if each["state"] == state]


@on_each_store
def test_it_finds_the_stores_habits_and_leaves_nothing_behind(store, authority, kind_flags):
    store = store.over("https" if kind_flags else "http")
    url, flags = (store.tls_url, [f"--store-ca={authority.ca}"]) if kind_flags else (store.url, [])
    done = probe(url, "-ojson", *flags, *kind_flags)
    assert done.returncode == 0, done.stdout + done.stderr
    assert habits(done, "guarded") == HABITS[store.kind].split()
    report = json.loads(done.stdout)
    assert report["flags"] == [f"--store-kind={store.kind}"]
    lacking = [right["to"] for right in report["rights"] if not right["granted"]]
    assert lacking == (["read tags", "keep versions"] if store.kind == "garage" else [])
    assert "bucketpass-probe" not in str(store.s3.list_buckets())


@pytest.mark.parametrize(
    ("kind", "told", "habit"),
    [("seaweedfs", "ceph", "creates a missing"), ("ceph", "minio", "/admin/"), ("versitygw", "seaweedfs", ".sgwtmp")],
)
def test_the_wrong_kind_is_exit_1_with_what_it_leaves_unguarded(store, told, habit):
    done = probe(store.url, f"--store-kind={told}")
    assert done.returncode == 1 and done.stdout.endswith(f"--store-kind={store.kind}\n")
    assert any("UNGUARDED" in line and habit in line for line in done.stdout.splitlines())


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["minio"])
def test_a_store_behind_a_proxy_is_told_from_its_habits(store, proxied):
    done = probe(proxied)
    assert "does not say what it is" in done.stdout and done.stdout.endswith("--store-kind=minio\n")


@pytest.mark.parametrize("kind", ["versitygw"])
def test_a_relay_that_hides_resets_is_found_where_no_trailer_makes_up_for_it(store):
    with Relay(store) as balancer:
        assert habits(probe(balancer.url, "-ojson", "--store-no-trailers"), "unguarded") == ["commits-cut-uploads"]


def test_a_store_that_cannot_be_probed_is_exit_2_with_the_cause(store, recorder):
    recorder.answer = lambda *_: (403, {}, b"<Error><Code>AccessDenied</Code></Error>")
    for done, cause in [
        (probe(f"http://127.0.0.1:{free_port()}"), "cannot be reached"),
        (probe(store.url, BUCKETPASS_STORE_SECRET_KEY="wrong"), "SignatureDoesNotMatch"),
        (probe(recorder.url), "a key that may create"),
    ]:
        assert done.returncode == 2 and cause in done.stderr


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["minio"])
def test_it_gives_the_same_answer_each_time(store):
    with concurrent.futures.ThreadPoolExecutor(3) as pool:
        runs = list(pool.map(lambda _: probe(store.url), range(12)))
    assert {(done.returncode, done.stdout, done.stderr) for done in runs} == {(0, runs[0].stdout, "")}


def test_a_failure_names_its_step(store, tap):
    relay = tap.answer
    tap.answer = lambda *request: (503, {}, b"") if "/back/a" in request[1] else relay(*request)
    done = probe(tap.url)
    assert done.returncode == 2 and "trying whether it reads `a\\b` as `a/b`" in done.stderr


def test_the_store_that_it_prints_passes_check(store):
    text = probe(store.url).stdout
    manifest = text[text.index("apiVersion:") : text.index("The enabled guards")]
    assert f"url: {store.url}" in manifest.replace('"', "") and "kind: seaweedfs" in manifest
    assert "1 checked: 0 errors" in run(BINARY, "check", "--strict", "-", input=manifest).stdout
