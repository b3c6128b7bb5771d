"""What people do in the console besides its main jobs: double clicks, Back, lost logins and typos."""

import datetime
import json
import time
import urllib.parse

import pytest
from playwright.sync_api import expect

from bed.browser import create_key, enter_password, press, submit_key
from bed.files import (
    EVERYDAY,
    HOME,
    delete,
    expect_uploads,
    home_folder,
    names,
    new_folder,
    pick,
    row,
    share,
)
from bed.keycloak import people
from bed.process import eventually
from bed.server import allow, deny, document

pytest_plugins = ["bed.keycloak", "bed.browser", "bed.files", "bed.scripted"]

PHONE = {"viewport": {"width": 360, "height": 700}, "has_touch": True, "is_mobile": True}
CLIPBOARD = {"permissions": ["clipboard-read", "clipboard-write"]}


def click_twice(page, name, seconds=0.15):
    """As a hand does: the second click lands on whatever is there by then."""
    box = page.get_by_role("button", name=name, exact=True).bounding_box()
    page.mouse.move(box["x"] + box["width"] / 2, box["y"] + box["height"] / 2)
    for count in (1, 2):
        page.mouse.down(click_count=count)
        page.mouse.up(click_count=count)
        time.sleep(seconds)


def slow_network(page, milliseconds):
    speeds = {"offline": False, "latency": milliseconds, "downloadThroughput": -1, "uploadThroughput": -1}
    page.context.new_cdp_session(page).send("Network.emulateNetworkConditions", speeds)


def copied(page, name):
    page.get_by_role("button", name=name).click()
    return eventually(lambda: page.evaluate("navigator.clipboard.readText()"), timeout=5)


def log_in_again(page):
    """The provider still knows the person, and asks for nothing."""
    press(page, "Staff login", "link")


def lose_login(page):
    page.context.clear_cookies(name="bucketpass-login")


def test_a_double_click_on_replace_replaces_one_file(visit, store, bucket):
    page = visit(files=["a", "b", "c"])
    pick(page, dict.fromkeys("abc", b"new"))
    page.wait_for_selector("#replace[open]")
    time.sleep(0.5)
    click_twice(page, "Replace")
    page.get_by_label("Do the same for the other files").check()
    page.get_by_role("button", name="Skip").click()
    expect_uploads(page, "1 uploaded, 2 skipped", seconds=5)
    assert [store.read(bucket, page.home + name) for name in "abc"].count(b"new") == 1


def test_two_clicks_on_create_key_make_one_key(visit):
    page = visit()
    press(page, "Access keys", "link")
    page.fill("[name=name]", "laptop")
    slow_network(page, 1000)
    # Playwright's own clicks would wait for the answer to the first.
    page.get_by_role("button", name="Create key").evaluate("it => [0, 400].map(ms => setTimeout(() => it.click(), ms))")
    page.wait_for_selector("#created")
    page.wait_for_load_state()
    page.reload()
    assert page.locator("#keys li").count() == 1


def test_a_keys_policy_is_warned_of_before_the_key_is_made(visit):
    page = visit()
    submit_key(page, "narrow", policy=document(allow(), deny("s3:PutObjects")))
    assert "You have no access keys" in page.inner_text("#keys") and "s3:PutObjects" in page.inner_text("#warnings")
    page.fill("[name=policy]", json.dumps(document(allow(), deny("s3:GetObjects"))))
    press(page, "Create it as it is")
    assert "You have no access keys" in page.inner_text("#keys") and "s3:GetObjects" in page.inner_text("#warnings")
    press(page, "Create it as it is")
    assert "narrow" in page.inner_text("#created")


def test_the_link_that_is_copied_lasts_as_long_as_was_chosen(visit):
    page = visit(files=["note.txt"], browser=CLIPBOARD)
    share(page, "note.txt")
    slow_network(page, 300)
    page.select_option("[name=lifetime]", label="15 minutes")
    link = copied(page, "Copy the link")
    assert "X-Amz-Expires=900&" in link and link == page.text_content("#link")
    ends = datetime.datetime.fromisoformat(page.get_attribute("#ends", "datetime"))
    assert 880 < ends.timestamp() - time.time() <= 900


def test_a_link_is_followed_after_the_login(visit, new_page, bucket):
    first, page = visit(files=["é x/note.txt"]), new_page()
    address = f"{first.server.console}/files/{bucket}/{first.home}%C3%A9%20x/?start=no"
    assert page.goto(address).status == 401
    assert page.get_by_role("link", name="Staff login").count() == 1
    log_in_again(page)
    enter_password(page, first.user)
    assert page.url == address and names(page) == ["note.txt"]


def test_a_login_returns_to_no_other_site(scripted, serve, new_page):
    server, page = serve(people(scripted)), new_page()
    for address in (f"{scripted.url}/keys", scripted.url.removeprefix("http:") + "/keys", "/keys"):
        scripted.log_in(server, page, start=urllib.parse.urlencode({"next": address}))
        assert page.url.startswith(server.console) and page.url.endswith("/keys") == (address == "/keys")


def test_what_was_typed_outlasts_an_expired_login(visit, store, bucket):
    page = visit(files=["a", "b"])
    row(page, "b").locator("[type=checkbox]").check()
    lose_login(page)
    press(page, "selected")
    assert "nothing was changed" in page.inner_text("main")
    log_in_again(page)
    assert [box.is_checked() for box in page.locator("#entries [name=name]").all()] == [False, True]

    press(page, "Access keys", "link")
    typed = {"name": "laptop", "lifetime": "2d", "policy": json.dumps(document(allow()))}
    for name, value in typed.items():
        page.fill(f"[name={name}]", value)
    lose_login(page)
    press(page, "Create key")
    log_in_again(page)
    assert {name: page.input_value(f"[name={name}]") for name in typed} == typed
    press(page, "Create key")
    press(page, "Access keys", "link")
    assert page.locator("#keys li").count() == 1 and page.input_value("[name=name]") == ""


def test_back_never_posts_a_form_again(visit):
    page = visit(files=["a", "b"])
    folder = page.url
    delete(page, "a")
    page.go_back()
    assert (page.url, names(page)) == (folder, ["b"])
    share(page, "b")
    press(page, "Credentials", "link")
    page.go_back()
    assert (page.url, names(page)) == (folder, ["b"])
    submit_key(page, "laptop", "999d")
    press(page, "Credentials", "link")
    page.go_back()
    assert page.inner_text("h1") == "Access keys"


def test_every_step_from_a_later_page_leads_back_to_it(visit):
    page = visit(files=[f"log-{number:03}" for number in range(203)] + ["other"])
    page.goto(page.url + "?start=log")
    press(page, "Next page", "link")
    second = names(page)
    press(page, "Next page", "link")
    third = names(page)
    row(page, "log-201").locator("[type=checkbox]").check()
    press(page, "selected")
    press(page, "Cancel", "link")
    assert names(page) == third and row(page, "log-201").locator("[type=checkbox]").is_checked()
    row(page, "log-201").locator("[type=checkbox]").uncheck()
    share(page, "log-200")
    press(page, "Back to the folder", "link")
    delete(page, "log-200")
    assert names(page) == third[1:] and page.input_value("[name=start]") == "log"
    press(page, "Previous page", "link")
    assert names(page) == second
    press(page, "Previous page", "link")
    assert names(page)[0] == "log-000" and not page.get_by_role("link", name="Previous page").count()


def test_an_upload_that_ends_leaves_ticks_text_and_focus(visit):
    page = visit(files=["a", "b"])
    slow_network(page, 700)
    pick(page, {"c": b"new"})
    row(page, "b").locator("[type=checkbox]").check()
    page.locator("[name=start]").press_sequentially("rep")
    expect_uploads(page, "1 uploaded")
    page.keyboard.type("ort")
    assert names(page) == ["a", "b", "c"] and page.input_value("[name=start]") == "report"
    assert page.inner_text("#delete-ticked") == "Delete 1 selected"


def test_a_tab_from_before_a_later_login_still_works_and_logs_out(visit, store, bucket):
    old = visit()
    new = old.context.new_page()
    new.goto(f"{old.server.console}/login/keycloak")
    new.wait_for_selector("#user")
    logging_out = old.context.new_page()
    logging_out.goto(old.url)
    new.goto(f"{old.server.console}/login/keycloak")
    pick(old, {"a": b"new"})
    expect_uploads(old, "1 uploaded", seconds=5)
    new_folder(old, "made")
    assert old.inner_text("h1") == "made"
    logging_out.evaluate("localStorage.clear()")
    press(logging_out, "Log out")
    assert logging_out.inner_text("h1") == "Log in" and new.reload().status == 401


def test_tabs_that_log_in_at_once_all_succeed_and_abandoned_logins_do_not_pile_up(keycloak, serve, log_in):
    server = serve(people(keycloak))
    page = log_in(server, keycloak.user())

    def begin():
        return page.request.get(f"{server.console}/login/keycloak", max_redirects=0).headers["location"]

    assert [page.goto(address).status for address in [begin() for _ in range(5)]] == [200] * 5
    for _ in range(30):
        begin()
    assert sum(len(each["value"]) for each in page.context.cookies() if "attempt" in each["name"]) <= 2500


def test_a_terminal_is_told_when_the_person_cancels_at_the_provider(scripted, serve, new_page, terminal):
    server, page = serve(people(scripted)), new_page()
    process, link = terminal.begin_login(server)
    page.goto(link)
    asked = dict(urllib.parse.parse_qsl(urllib.parse.urlsplit(page.url).query))
    page.goto(f"{asked['redirect_uri']}?state={asked['state']}&error=access_denied&error_description=cancelled")
    _, said = process.communicate(timeout=10)
    assert process.returncode == 1 and "cancelled" in said and "The terminal says why" in page.inner_text("body")


@pytest.mark.parametrize(
    ("operator", "key", "value"),
    [
        ("StringEquals", "s3:x-amz-server-side-encryption", "AES256"),
        ("StringEquals", "s3:RequestObjectTag/team", "a"),
        ("IpAddress", "aws:SourceIp", "10.0.0.0/8"),
    ],
)
def test_a_roles_page_names_its_conditions_and_exceptions(operator, key, value, visit, bucket):
    under = allow("s3:PutObject", f"{bucket}/vault/*", Condition={operator: {key: value}})
    page = visit([under, *home_folder(bucket), deny("s3:PutObject", "*.exe"), deny(EVERYDAY, f"{bucket}/*/secret/*")])
    press(page, "Credentials", "link")
    home = f"{bucket}/{page.home}"
    assert page.locator("#rights li").all_inner_texts() == [
        f"read, write and delete {home}",
        f"but only read and delete {home}*.exe",
        f"but only list {home}*/secret/",
        f"write {bucket}/vault/; to write, conditions apply on {key}",
        f"but nothing with {bucket}/vault/*.exe",
        f"but nothing with {bucket}/vault/*/secret/",
    ]


def test_a_row_that_a_filter_found_in_a_folder_is_deleted(visit, store, bucket):
    page = visit(files=["reports/a.csv", "reports/b.csv", "reports/old/c.csv"])
    page.goto(page.url + "?start=reports/")
    press(page, "Delete reports/a.csv")
    assert page.inner_text("h1") == "Delete 1 item?"
    press(page, "Delete")
    assert names(page) == ["reports/old", "reports/b.csv"] and len(store.keys(bucket)) == 2
    share(page, "reports/b.csv")
    press(page, "Back to the folder", "link")
    assert names(page) == ["reports/old", "reports/b.csv"]
    empty = {"csrf": page.input_value("[name=csrf]"), "name": "", "confirmed": ""}
    assert page.request.post(f"{page.server.console}/delete/{bucket}/{page.home}", form=empty).status == 400


def test_a_link_that_no_longer_works_says_so_in_words(visit, new_page, store, bucket):
    young_links_only = deny("s3:GetObject", "*", Condition={"NumericGreaterThan": {"s3:signatureAge": "1000"}})
    page, stranger = visit([*home_folder(bucket), young_links_only], files=["note.txt"]), new_page()
    link = share(page, "note.txt")
    time.sleep(2.1)
    assert stranger.goto(link).status == 403 and stranger.locator("h1").all_inner_texts() == ["This link has expired"]
    assert stranger.request.get(link, headers={"accept": "text/html"}).text().startswith("<?xml")
    stranger.goto(link.replace("X-Amz-Date=", "X-Amz-Date=<b id=injected>"))
    assert stranger.inner_text("h1") == "This link is not valid" and not stranger.locator("#injected").count()


def test_a_mistyped_folder_is_not_called_empty(visit):
    page = visit(files=["reports/a.csv"])
    home = page.url
    page.goto(home + "reprots/")
    assert page.inner_text("#listing h2") == "There is no folder called “reprots”"
    page.goto(home)
    new_folder(page, "made")
    assert page.inner_text("#listing h2") == "This folder is empty"


def test_a_bad_folder_name_is_refused_in_place(visit, bucket):
    page = visit([*home_folder(bucket), deny("s3:PutObject", f"{bucket}/{HOME}locked/")], files=["a"])
    new_folder(page, "a\\b")
    assert names(page) == ["a"] and "backslash" in page.inner_text("[role=alert]")
    for name in ("locked", "good"):
        page.get_by_label("Name of the new folder").fill(name)
        press(page, "Create")
        assert (name == "good") == (page.inner_text("h1") == name) != ("denies it" in page.inner_text("main"))


def test_an_error_keeps_the_navigation(visit):
    page = visit()
    for path in ("/nowhere", "/roles/missing", "/keys/revoke", "/files/No%00Bucket/", "/files/b/?deleted=x"):
        assert page.goto(page.server.console + path).status >= 400
        assert page.get_by_role("link", name="Access keys").count() == page.locator("[role=alert]").count() == 1, path


def test_a_new_key_on_a_phone(visit):
    def too_small():
        # A link within a sentence is exempt, and a box is ticked through its label.
        targets = page.locator(
            "button, nav a, a.button, a.entry, summary, select, input:not([type=checkbox]), .box label"
        )
        boxes = [(each.evaluate("it => it.outerHTML"), each.bounding_box()) for each in targets.all()]
        return [html for html, box in boxes if box and min(box["width"], box["height"]) < 43.9]

    page = visit(files=["a"], browser=PHONE | CLIPBOARD)
    assert too_small() == []
    key = create_key(page)
    assert too_small() == [] and page.evaluate("document.documentElement.scrollWidth") <= 360
    assert copied(page, "Copy: Access key id") == key["AccessKeyId"]
    page.get_by_role("button", name="Copy: Secret access key").click()
    expect(page.get_by_role("button", name="Copy: Secret access key")).to_have_text("Copied")
    assert page.evaluate("navigator.clipboard.readText()") == key["SecretAccessKey"]


def test_an_ended_login_is_to_be_renewed_for_its_own_profile(keycloak, serve, new_page, terminal):
    server = serve(people(keycloak, staff={"session": {"maxDuration": "4s"}}))
    terminal.log_in(server, new_page(), keycloak.user(), "--profile=dana")
    for command in (["credentials"], ["whoami"], ["keys", "list"], ["credentials", "--role=other"]):

        def advice(command=command):
            return terminal.run(*command, "--profile=dana", check=False).stderr

        assert "bucketpass login --profile dana" in eventually(advice)


def test_a_terminal_is_told_when_the_provider_is_down(scripted, serve, new_page, terminal):
    del scripted.routes["/.well-known/openid-configuration"]
    process, link = terminal.begin_login(serve(people(scripted)))
    new_page().goto(link)
    assert "provider" in process.communicate(timeout=20)[1] and process.returncode == 1
