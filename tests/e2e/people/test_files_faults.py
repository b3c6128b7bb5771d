"""Files in the console while the network or the store fails."""

import time

import pytest
from playwright.sync_api import expect

from bed.files import delete, expect_uploads, home_folder, names, pick
from bed.relay import NoRoute, NoRoutePage, Relay

pytest_plugins = ["bed.keycloak", "bed.browser", "bed.files"]

LARGE, SMALL = b"new" * (3 << 20), b"new"


@pytest.fixture
def relay(store):
    with Relay(store) as relay:
        yield relay


def replace(page, body):
    pick(page, {"film": body})
    page.get_by_role("button", name="Replace").click()


@pytest.mark.parametrize("status_of_proxy", [None, 524])
def test_an_upload_whose_last_answer_is_lost_is_found_to_have_arrived(status_of_proxy, visit, store, bucket):
    page, lost = visit(files=["film"]), []

    def lose_answer(route):
        if route.request.method != "POST" or lost:
            return route.continue_()
        lost.append(route.fetch().status)
        return route.fulfill(status=status_of_proxy) if status_of_proxy else route.abort()

    page.route(lambda url: "uploadId" in url, lose_answer)
    replace(page, LARGE)
    expect_uploads(page, "1 uploaded", seconds=15)
    assert lost == [200] and store.read(bucket, f"{page.home}film") == LARGE


@pytest.mark.parametrize(
    ("held", "body", "outcome"),
    [
        (r"POST \S+uploadId", LARGE, "unknown"),
        (r"PUT \S+/film ", SMALL, "unknown"),
        (r"POST \S+uploads", LARGE, "cancelled"),
    ],
    ids=["the completion", "a small file", "the beginning"],
)
@pytest.mark.slow
def test_cancel_works_while_the_store_hangs(held, body, outcome, visit, relay, store, bucket):
    page, hold = visit(files=["film"], store_url=relay.url), relay.hold(held)
    replace(page, body)
    hold.wait()
    page.get_by_role("button", name="Cancel film").click(timeout=3000)
    expect_uploads(page, f"1 {outcome}", seconds=10)
    if outcome == "unknown":
        assert "not known whether" in page.inner_text(".unknown")
        relay.holds.clear()
        page.get_by_role("button", name="Retry film").click()
        page.get_by_role("button", name="Replace").click()
        expect_uploads(page, "1 uploaded")
        assert store.read(bucket, f"{page.home}film") == body


@pytest.mark.slow
def test_an_upload_outlasts_seven_seconds_with_no_network(visit):
    page = visit()
    page.context.set_offline(True)
    pick(page, {"film": LARGE, "note": SMALL})
    time.sleep(7)
    page.context.set_offline(False)
    expect_uploads(page, "2 uploaded", seconds=15)


def test_failed_uploads_are_retried_after_a_new_login(visit):
    page = visit()
    page.context.clear_cookies(name="bucketpass-login")
    pick(page, {"a": SMALL, "b": SMALL})
    expect_uploads(page, "2 failed")
    assert "another tab" in page.locator(".failed").first.inner_text()
    page.context.new_page().goto(f"{page.server.console}/login/keycloak")
    page.get_by_role("button", name="Retry all").click()
    expect_uploads(page, "2 uploaded")
    assert names(page) == ["a", "b"]


def test_the_count_is_that_of_the_uploads_that_have_ended(visit, relay):
    page, hold = visit(store_url=relay.url), relay.hold(r"POST \S+uploads")
    pick(page, {"film": LARGE, "a": SMALL, "b": SMALL})
    expect(page.locator(".uploaded")).to_have_count(2)
    assert page.inner_text("#upload-summary") == "Uploading: 2 of 3 done"
    hold.release()
    expect_uploads(page, "3 uploaded")


@pytest.mark.parametrize("answer_to_get", [None, NoRoute, NoRoutePage])
def test_a_file_that_a_proxy_calls_missing_is_not_replaced_unasked(answer_to_get, visit, relay, store, bucket):
    page = visit(store_url=relay.url)
    page.put("film", bytes(1234))
    relay.hold(r"HEAD \S+/film ", NoRoute)
    if answer_to_get:
        relay.hold(r"GET \S+/film ", answer_to_get)
    pick(page, {"film": SMALL})
    expect(page.get_by_role("button", name="Replace")).to_be_visible()
    assert store.read(bucket, f"{page.home}film") == bytes(1234)


UNREADABLE_ENTRY = {b"<Size>1234</Size>": b"<Size>many</Size>"}


def test_a_file_that_a_listing_does_not_show_is_not_replaced_unasked(visit, relay, store, bucket):
    page = visit(home_folder(bucket, ["s3:PutObject"]), store_url=relay.url)
    page.put("film", bytes(1234))
    relay.damage.update(UNREADABLE_ENTRY)
    pick(page, {"film": SMALL})
    expect(page.get_by_role("button", name="Replace")).to_be_visible()
    assert store.read(bucket, f"{page.home}film") == bytes(1234)


def test_a_folder_that_is_not_listed_whole_is_not_called_deleted(visit, relay, store, bucket):
    page = visit(files=["docs/a"], store_url=relay.url)
    page.put("docs/b", bytes(1234))
    relay.damage.update(UNREADABLE_ENTRY)
    delete(page, "docs")
    assert "listing cannot be read" in page.inner_text("main")
    assert f"{page.home}docs/b" in store.keys(bucket)
