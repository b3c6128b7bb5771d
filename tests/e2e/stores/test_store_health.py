"""The server's own check of the store, and readiness under --wait-for-store."""

from bed import raw
from bed.process import BINARY, eventually, free_port, run
from bed.server import STORE_ENV
from bed.store import ROOT, MinIO, on_each_store


@on_each_store
def test_a_replica_waits_until_the_store_accepts_its_key_and_never_again(serve, tmp_path):
    (secret := tmp_path / "secret").write_text("wrong")
    env = {"BUCKETPASS_STORE_ACCESS_KEY": ROOT["AccessKeyId"], "BUCKETPASS_STORE_SECRET_KEY_FILE": secret}
    server = serve([], "--wait-for-store", env=env, wait=False)
    eventually(lambda: "rejects the gateway's own key" in server.readiness())
    assert server.metric("store_up") == 0 and server.get("/healthz") == "ok\n"
    secret.write_text(STORE_ENV["BUCKETPASS_STORE_SECRET_KEY"])
    assert server.wait().metric("store_up") == 1
    assert [server.output().count(text) for text in ("rejects the gateway's own key", "accepts the gateway")] == [1, 1]


def test_without_the_flag_a_wrong_address_shows_in_the_log_and_the_gauge_only(serve):
    server = serve([], store_url=f"http://127.0.0.1:{free_port()}")
    eventually(lambda: "the store cannot be reached" in server.output())
    assert (server.readiness(), server.metric("store_up")) == ("ok\n", 0)
    assert "\nbucketpass_store_up 0" in server.get("/metrics")


def test_a_web_page_is_no_store_and_a_key_that_may_not_list_buckets_is_accepted(serve, recorder):
    recorder.answer = lambda *_: (200, {}, b"<html>a console</html>")
    server = serve([], "--wait-for-store", store_url=recorder.url, wait=False)
    eventually(lambda: "is not S3" in server.readiness())
    recorder.answer = lambda *_: (403, {}, b"<Error><Code>AccessDenied</Code></Error>")
    assert server.wait().metric("store_up") == 1


def test_a_store_of_another_kind_than_was_named_draws_a_warning(serve):
    server = serve([], "--store-kind=aws")
    eventually(lambda: "looks like seaweedfs, but --store-kind is aws" in server.output())


def test_the_health_command_tells_a_rejected_key_from_a_working_one(serve):
    def health(address):
        done = run(BINARY, "health", address.removeprefix("http://"), check=False)
        return done.returncode, done.stdout

    good, bad = serve([]), serve([], env=STORE_ENV | {"BUCKETPASS_STORE_SECRET_KEY": "wrong"})
    eventually(lambda: health(good.admin)[0] == 0)
    assert "serving, and the store accepts its key" in health(good.admin)[1]
    eventually(lambda: "gateway's own key" in health(bad.admin)[1])
    assert health(bad.admin)[0] == health(good.url)[0] == health(f"127.0.0.1:{free_port()}")[0] == 1


def test_a_minio_that_wants_another_region_keeps_a_replica_waiting(serve, tmp_path, request):
    store = MinIO(tmp_path / "minio", region="eu-north-1")
    request.addfinalizer(store.kill)
    wrong = serve([], "--wait-for-store", store_url=store.url, wait=False)
    eventually(lambda: "wants the region eu-north-1" in wrong.readiness(), timeout=10)
    assert serve([], "--wait-for-store", "--store-region=eu-north-1", store_url=store.url).metric("store_up") == 1


def test_minios_health_checks_are_answered_from_our_own_readiness(serve):
    ready, waiting = serve([]), serve([], "--wait-for-store", store_url=f"http://127.0.0.1:{free_port()}", wait=False)
    eventually(lambda: "cannot be reached" in waiting.readiness())
    for server, statuses in [(ready, [200] * 4), (waiting, [200, 503, 503, 503])]:
        urls = [
            f"{server.url}/minio/health/{check}"
            for check in ("live", "ready", "cluster?maintenance=true", "cluster/read")
        ]
        for method in ("GET", "HEAD"):
            assert [raw.fetch(url, method).status for url in urls] == statuses
