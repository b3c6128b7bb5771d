"""Uploading in the console, in Chromium with Keycloak."""

import filecmp
import random
import types

import pytest
from playwright.sync_api import expect

from bed.browser import press
from bed.files import (
    HOME,
    delete,
    download,
    drop,
    expect_uploads,
    fetch,
    home_folder,
    names,
    open_folder,
    pick,
    save,
    share,
    staff_with,
)
from bed.nginx import Nginx
from bed.process import eventually, free_port, manual
from bed.server import allow
from bed.store import STORES, on_each_store

pytest_plugins = ["bed.keycloak", "bed.browser", "bed.files", "bed.crowd"]

MIB = 1 << 20


def large_file(path, size):
    path.write_bytes(random.Random(size).randbytes(size))
    return path


def nginx_block(page):
    return manual(page).split("```nginx")[1].split("```")[0]


@pytest.fixture
def two_behind_nginx(keycloak, serve, bucket, tmp_path, request):
    """nginx gives each request to the other replica, with the settings of the manual."""
    ports, urls = {"port": [free_port(), free_port()], "console_port": [free_port(), free_port()]}, []
    for (name, pair), page in zip(ports.items(), ["gateway.md", "files.md"], strict=True):
        servers = "".join(f"server 127.0.0.1:{port};" for port in pair)
        upstreams = f"upstream bucketpass {{ {servers} }} upstream console {{ {servers} }}"
        nginx = Nginx(tmp_path / name, nginx_block(page), upstreams)
        request.addfinalizer(nginx.kill)
        urls.append(nginx.url)
    flags = [f"--public-url={urls[0]}", f"--console-url={urls[1]}"]
    resources = staff_with(keycloak, home_folder(bucket))
    replicas = [
        serve(resources, *flags, shared=tmp_path, **{name: pair[index] for name, pair in ports.items()})
        for index in range(2)
    ]
    return replicas, types.SimpleNamespace(url=urls[0], console=urls[1])


@pytest.mark.parametrize(
    ("kind", "size"), [("seaweedfs", 20), *(pytest.param(kind, 200, marks=pytest.mark.slow) for kind in STORES)]
)
def test_a_days_work_behind_nginx_on_two_replicas(size, two_behind_nginx, keycloak, log_in, store, bucket, tmp_path):
    (replicas, front), user = two_behind_nginx, keycloak.user()
    trip = tmp_path / "trip"
    (trip / "day 1").mkdir(parents=True)
    small = {"plan.txt": b"go", "empty.txt": b"", "day 1/photo.jpg": random.Random(1).randbytes(3 * MIB)}
    for name, body in small.items():
        (trip / name).write_bytes(body)
    film = large_file(tmp_path / "film.mp4", size * MIB)

    page = log_in(front, user)
    assert page.url == f"{front.console}/files/{bucket}/home/{user.name}/"
    assert page.inner_text("#listing h2") == "This folder is empty"
    pick(page, trip)
    expect_uploads(page, "3 uploaded")
    pick(page, film)
    expect_uploads(page, "1 uploaded", seconds=240)
    assert names(page) == ["trip", "film.mp4"] and f"{size} MiB" in page.inner_text("#entries")
    assert store.s3.head_object(Bucket=bucket, Key=f"home/{user.name}/film.mp4")["ContentType"] == "video/mp4"

    assert filecmp.cmp(save(page, "film.mp4").path(), film, shallow=False)
    open_folder(page, "trip")
    assert (download(page, "plan.txt"), download(page, "empty.txt")) == (b"go", b"")
    open_folder(page, "day 1")
    link = share(page, "photo.jpg")
    assert link.startswith(front.url) and fetch(link) == fetch(link) == (200, small["day 1/photo.jpg"])
    press(page, user.name, "link")
    delete(page, "trip", "film.mp4")
    assert page.inner_text("#done") == "Deleted 4 files." and not names(page)
    assert not store.keys(bucket) and fetch(link)[0] == 404

    for replica in replicas:
        assert any(line["operation"] == "UploadPart" for line in replica.audit()) or size < 200
        print(f"peak memory: {replica.peak_data():.0f} MiB")
        assert replica.peak_data() < 32


def test_dropped_files_and_folders_are_uploaded(visit, store, bucket, tmp_path):
    (tmp_path / "album/nothing yet").mkdir(parents=True)
    # A browser hands over a folder's entries a hundred at a time.
    photos = [f"album/{number:03}.jpg" for number in range(105)]
    for name in [*photos, "loose.txt"]:
        (tmp_path / name).write_text(name)
    page = visit()
    drop(page, tmp_path / "album", tmp_path / "loose.txt")
    expect_uploads(page, "107 uploaded")
    assert sorted(store.keys(bucket)) == [page.home + name for name in [*photos, "album/nothing yet/", "loose.txt"]]
    assert names(page) == ["album", "loose.txt"] and store.read(bucket, page.home + photos[7]) == photos[7].encode()


def test_nothing_is_replaced_without_a_question(visit, store, bucket):
    def stored():
        return [store.read(bucket, page.home + name) for name in "abc"]

    page = visit(files=["a", "b", "c"])
    pick(page, {"a": b"new", "d": b"new"})
    expect(page.locator("#replace h2")).to_have_text("Replace “a”?")
    page.get_by_role("button", name="Skip").click()
    expect_uploads(page, "1 uploaded, 1 skipped")
    assert stored() == [b"a", b"b", b"c"]
    pick(page, {"a": b"new", "b": b"new"})
    page.get_by_label("Do the same for the other files").check()
    page.get_by_role("button", name="Replace").click()
    expect_uploads(page, "2 uploaded")
    pick(page, {"c": b"new"})
    page.get_by_role("button", name="Skip").click()
    expect_uploads(page, "1 skipped")
    assert stored() == [b"new", b"new", b"c"]


def test_names_that_would_replace_another_file_unseen(visit, store, bucket):
    page = visit(files=["a/b"])
    page.set_input_files("#pick-files", [{"name": "twin", "mimeType": "", "buffer": body} for body in (b"a", b"b")])
    page.get_by_role("button", name="Skip").click()
    expect_uploads(page, "1 uploaded, 1 skipped")
    pick(page, {"a\\b": b"new"})
    expect_uploads(page, "1 failed")
    assert [store.read(bucket, page.home + name) for name in ("twin", "a/b")] == [b"a", b"a/b"]


def test_strangers_unfinished_requests_hold_up_no_upload(visit, crowds):
    page = visit()
    for size in [200_000] * 90 + [20_000] * 150:
        crowds["strangers"].join(page.server.url, b"POST / HTTP/1.1\r\ncontent-length: 250000\r\n\r\n" + bytes(size))
    eventually(lambda: any(line["status"] == 503 for line in page.server.audit()))
    pick(page, {"file": bytes(100_000)})
    expect_uploads(page, "1 uploaded")


def test_a_drop_box_asks_blindly_and_shows_a_refusal(visit, store, bucket):
    page = visit([allow("s3:PutObject", f"{bucket}/{HOME}*.csv")])
    assert "not see what is here" in page.inner_text("#listing")
    pick(page, {"good.csv": b"1", "bad.exe": b"x" * (6 * MIB)})
    expect(page.get_by_text("You cannot see this folder's files")).to_be_visible()
    page.get_by_label("Do the same for the other files").check()
    page.get_by_role("button", name="Replace").click()
    expect_uploads(page, "1 uploaded, 1 failed")
    assert "no policy allows it" in page.inner_text(".failed") and store.keys(bucket) == [f"{page.home}good.csv"]


def begin_slowly(page, path, rate):
    """Replaces a file, and returns once a part of it has been sent."""
    speeds = {"offline": False, "latency": 0, "downloadThroughput": -1, "uploadThroughput": rate}
    page.context.new_cdp_session(page).send("Network.emulateNetworkConditions", speeds)
    pick(page, path)
    page.get_by_role("button", name="Replace").click()
    eventually(lambda: page.locator("progress").evaluate("bar => bar.value") > 0.3, interval=0.02)


@pytest.mark.slow
@on_each_store
def test_a_cancelled_upload_leaves_the_old_file_and_no_parts(visit, store, bucket, tmp_path):
    def unfinished():
        return store.s3.list_multipart_uploads(Bucket=bucket).get("Uploads", [])

    page = visit(files=["film"])
    for size in (6, 64):
        begin_slowly(page, large_file(tmp_path / "film", size * MIB), size * MIB // 3)
        assert len(unfinished()) == (size > 8)
        page.get_by_role("button", name="Cancel film").click()
        expect_uploads(page, "1 cancelled")
        assert store.read(bucket, f"{page.home}film") == b"film" and not unfinished()

    begin_slowly(page, tmp_path / "film", 20 * MIB)
    page.on("dialog", lambda dialog: dialog.accept())
    press(page, "Credentials", "link")
    eventually(lambda: not unfinished(), timeout=10)
    assert store.read(bucket, f"{page.home}film") == b"film"


def test_parts_that_may_not_be_aborted_are_mentioned(visit, store, bucket, tmp_path):
    page = visit(home_folder(bucket, ["s3:GetObject", "s3:PutObject"]), files=["film"])
    begin_slowly(page, large_file(tmp_path / "film", 24 * MIB), 8 * MIB)
    page.get_by_role("button", name="Cancel all").click()
    expect_uploads(page, "1 cancelled")
    assert "could not be removed" in page.inner_text(".cancelled") and store.read(bucket, f"{page.home}film") == b"film"


def test_a_proxys_limit_is_named(keycloak, serve, log_in, bucket, tmp_path, request):
    port = free_port()
    nginx = Nginx(tmp_path / "nginx", f"location / {{ proxy_pass http://127.0.0.1:{port}; }}")
    request.addfinalizer(nginx.kill)
    serve(staff_with(keycloak, home_folder(bucket)), f"--console-url={nginx.url}", console_port=port)
    page = log_in(types.SimpleNamespace(console=nginx.url), keycloak.user())
    pick(page, {"two": b"x" * (2 * MIB)})
    expect_uploads(page, "1 failed")
    assert "A proxy in front of the console" in page.inner_text(".failed")
