"""The console, in Chromium, with Keycloak."""

import functools
import json
import re
import urllib.parse

import pytest

from bed import browser
from bed.browser import (
    can_i,
    create_key,
    enter_password,
    press,
    reads_lake,
    shown_credentials,
    submit_key,
    writes,
)
from bed.files import download
from bed.keycloak import CLIENT_SECRET, DATA_TEAM, MANY_GROUPS, PASSWORD, people
from bed.process import BINARY, Process, clean_env, eventually, free_port, run
from bed.server import allow, document
from bed.store import client

pytest_plugins = ["bed.keycloak", "bed.browser", "bed.scripted"]

DATA_TEAM_ONLY = {"trust": [{"claims": {"groups": DATA_TEAM}}]}
MARKUP = """<img src=x id=injected>"'</pre></dd>"""


def query_of(url):
    return dict(urllib.parse.parse_qsl(urllib.parse.urlsplit(url).query))


def is_logged_in(page, server):
    return page.request.get(f"{server.console}/keys").status == 200


def test_one_role_skips_the_choice_and_its_credentials_work(keycloak, serve, log_in, store, tmp_path):
    server, user = serve(people(keycloak)), keycloak.user()
    page = log_in(server, user)
    credentials = shown_credentials(page)
    assert page.url == f"{server.console}/roles/staff"
    assert writes(server, credentials, user.name) == "ok"
    assert store.read("mybucket", f"{user.name}/note") == b"hello"
    assert writes(server, credentials, "other") == reads_lake(server, credentials) == "AccessDenied"
    assert f"mybucket/{user.name}/*" in page.text_content("#policies")
    assert user.subject in page.text_content("#claims")

    (tmp_path / "config").write_text(page.text_content("#profile"))
    env = clean_env(AWS_CONFIG_FILE=tmp_path / "config", AWS_PROFILE="bucketpass")
    copy = ["s3", "cp", f"s3://mybucket/{user.name}/note", "-"]
    assert f"endpoint_url = {server.url}\n" in page.text_content("#profile")
    assert run("aws", *copy, env=env).stdout == "hello"

    assert can_i(page, "s3:PutObject", f"mybucket/{user.name}/a").startswith("Yes")
    assert can_i(page, "s3:ListBucket", f"mybucket/{user.name}/").startswith("Yes")
    answer = can_i(page, "s3:PutObject", "mybucket/other/a")
    assert answer.startswith("No") and "home-folder" in answer and f"mybucket/{user.name}/*" in answer
    assert "Choose one of the S3 actions" in can_i(page, "s3:Fly", "mybucket/a")

    logs = server.output() + json.dumps(server.audit())
    assert user.subject in logs
    assert not any(s in logs for s in (CLIENT_SECRET, credentials["SecretAccessKey"], credentials["SessionToken"]))

    press(page, "Log out")
    assert page.inner_text("h1") == "Log in"
    assert not is_logged_in(page, server)


def test_the_claim_flow_is_one_of_the_roles_to_choose(keycloak, serve, log_in):
    server, user = serve(people(keycloak)), keycloak.user(policy=["LakeReaders"])
    page = log_in(server, user)
    press(page, "Credentials", "link")
    assert page.inner_text("h1") == "Choose a role"
    press(page, "Policies from your token", "link")
    by_claim = shown_credentials(page)
    assert (reads_lake(server, by_claim), writes(server, by_claim, user.name)) == ("ok", "AccessDenied")
    press(page, "Switch role", "link")
    press(page, "staff", "link")
    by_role = shown_credentials(page)
    assert (reads_lake(server, by_role), writes(server, by_role, user.name)) == ("AccessDenied", "ok")


def test_someone_with_no_role_sees_why(keycloak, serve, log_in):
    server, user = serve(people(keycloak, staff=DATA_TEAM_ONLY)), keycloak.user(groups=["/Research"])
    page = log_in(server, user)
    assert page.inner_text("h1") == "No role admits you"
    assert "staff" in page.inner_text("#reasons") and "/Research" in page.inner_text("#claims")
    assert "Data Team" not in page.content(), "the rules' contents are not the caller's to see"
    assert page.reload().status == 403 and page.inner_text("h1") == "No role admits you"
    assert page.goto(f"{server.console}/roles/staff").status == 403


def test_a_login_begun_on_one_replica_finishes_on_another(keycloak, serve, new_page, tmp_path):
    second = serve(people(keycloak), shared=tmp_path)
    first = serve(None, f"--console-url={second.console}", shared=tmp_path)
    user, page = keycloak.user(), new_page()
    page.goto(f"{first.console}/login/keycloak")
    first.kill()
    enter_password(page, user)
    assert page.url == f"{second.console}/files/mybucket/{user.name}/"
    assert writes(second, shown_credentials(page), user.name) == "ok"


@pytest.mark.slow
def test_a_person_with_500_groups(keycloak, serve, log_in, new_page, terminal):
    server, user = serve(people(keycloak)), keycloak.user(groups=[*MANY_GROUPS, DATA_TEAM])
    assert len(keycloak.id_token(user)) > 20_000
    page = log_in(server, user)
    session = shown_credentials(page)
    assert len(session["SessionToken"]) < 7 * 1024
    assert can_i(page, "s3:GetObject", "lake/fish").startswith("Yes")
    terminal.log_in(server, new_page(), user)
    for credentials in (session, create_key(page), terminal.json("credentials")):
        assert reads_lake(server, credentials) == writes(server, credentials, user.name) == "ok"


def test_a_replayed_callback_is_refused(keycloak, serve, new_page):
    server, page, visited = serve(people(keycloak)), new_page(), []
    page.on("request", lambda request: visited.append(request.url))
    page.goto(f"{server.console}/login/keycloak")
    attempt = [cookie for cookie in page.context.cookies() if "bucketpass-attempt" in cookie["name"]]
    enter_password(page, keycloak.user())
    [callback] = [url for url in visited if url.startswith(f"{server.console}/callback")]
    assert page.goto(callback).status == 400 and "state" in page.inner_text("main")

    other = new_page()
    other.context.add_cookies(attempt)
    assert other.goto(callback).status == 400 and "refused the login code" in other.inner_text("main")
    assert not is_logged_in(other, server)


def test_a_faulty_answer_logs_nobody_in(scripted, serve, new_page):
    server, page = serve(people(scripted)), new_page()
    faults = [
        ({"state": "wrong"}, {}, "state is wrong"),
        ({"state": ""}, {}, "state is wrong"),
        ({}, {"nonce": "wrong"}, "nonce"),
        ({}, {"nonce": None}, "nonce"),
        ({}, {"aud": "another-client"}, "audience"),
        ({"id_token": scripted.token()}, {}, "implicit flow"),
        ({"access_token": scripted.token()}, {}, "implicit flow"),
        ({"iss": "http://127.0.0.1/another"}, {}, "another issuer"),
        ({"error": "access_denied"}, {}, "access_denied"),
    ]
    for query, claims, cause in faults:
        assert scripted.log_in(server, page, query, **claims).status == 400, cause
        assert cause in page.inner_text("[role=alert]")
        assert not is_logged_in(page, server)
    assert scripted.log_in(server, page).status == 200 and is_logged_in(page, server)
    decisions = lambda: [line["decision"] for line in server.audit() if line["operation"] == "Login"]  # noqa: E731
    eventually(lambda: decisions() == ["refused"] * len(faults) + ["allow"], timeout=5)


def test_a_form_from_another_origin_is_refused(scripted, serve, new_page):
    server, page = serve(people(scripted)), new_page()
    scripted.log_in(server, page)
    form = {"name": "planted", "role": "staff", "csrf": page.input_value("[name=csrf]")}
    # Another port of this host gets the cookie sent along, and here even knows the token.
    fields = "".join(f'<input name="{name}" value="{value}">' for name, value in form.items())
    for path in ("/keys", "/keys/revoke", "/logout", "/terminal/confirm"):
        page.goto(f"{scripted.url}/authorize")
        page.set_content(f'<form method="post" action="{server.console}{path}">{fields}<button>Go</button></form>')
        press(page, "Go")
        assert page.inner_text("h1") == "The form was refused"
        assert page.request.post(server.console + path, form=form | {"csrf": "wrong"}).status == 403
    assert "planted" not in page.request.get(f"{server.console}/keys").text()
    assert "planted" in page.request.post(f"{server.console}/keys", form=form).text()


def test_a_terminal_login_returns_only_to_loopback(scripted, serve, new_page):
    server, http = serve(people(scripted)), new_page().request

    def status(path, target):
        params = {"code_challenge": "c" * 43, "state": "s", "redirect_uri": target}
        return http.get(server.console + path, params=params, max_redirects=0).status

    refused = ["http://app.invalid/", "http://127.0.0.1.invalid/", "http://127.0.0.1@app.invalid/", "//app.invalid/"]
    for path in ("/terminal", "/login/keycloak"):
        assert status(path, f"{scripted.url}/callback") == 303
        assert [status(path, target) for target in refused] == [400] * len(refused)


def test_markup_stays_text(scripted, serve, new_page):
    server, page = serve(people(scripted)), new_page()

    def check(selector):
        assert MARKUP in page.text_content(selector)
        assert page.locator("#injected").count() == 0

    scripted.log_in(server, page, preferred_username=MARKUP, **{MARKUP: "named"})
    press(page, "Credentials", "link")
    check("#rights")
    check("#user")
    check("#claims")
    can_i(page, "s3:GetObject", f"mybucket/{MARKUP}")
    check("#answer")
    create_key(page, MARKUP)
    check("#created")
    check("#keys")
    assert "default-src 'none'" in page.reload().headers["content-security-policy"]


def test_the_keyboard_alone(keycloak, serve, new_page):
    server, user, page = serve(people(keycloak)), keycloak.user(policy=["lake-read"]), new_page()
    page.context.grant_permissions(["clipboard-read", "clipboard-write"])
    page.on("dialog", lambda dialog: dialog.accept())
    tab_to, enter = functools.partial(browser.tab_to, page), functools.partial(browser.enter, page)
    page.goto(server.console)
    enter("main a")
    page.locator("#username").focus()
    page.keyboard.type(user.name)
    enter("#password", PASSWORD)
    enter("[href='/roles']")
    enter("[href='/roles/staff']")
    tab_to("[data-copy=shell]")
    assert page.evaluate("getComputedStyle(document.activeElement).outlineStyle") == "solid"
    page.keyboard.press("Enter")
    eventually(lambda: page.evaluate("navigator.clipboard.readText()") == page.text_content("#shell"), timeout=5)
    enter("[name=resource]", f"mybucket/{user.name}/a")
    assert page.inner_text("#answer").startswith("Yes")
    enter("[href='/keys']")
    enter("[name=name]", "typed")
    assert "typed" in page.inner_text("#keys")
    enter("button.danger")
    assert "no access keys" in page.inner_text("#keys")
    enter(".account button")
    assert not is_logged_in(page, server)


def test_no_page_scrolls_sideways_at_360_px(scripted, serve, new_page):
    server = serve(people(scripted, staff=DATA_TEAM_ONLY))
    page, long = new_page(viewport={"width": 360, "height": 700}), "w" * 64

    def check(heading):
        assert page.inner_text("h1") == heading
        assert page.evaluate("document.documentElement.scrollWidth") <= 360, heading

    page.goto(server.console)
    check("Log in")
    scripted.log_in(server, page, {"error": long})
    check("The login did not work")
    scripted.log_in(server, page, preferred_username=long, **{long: long * 4})
    check("No role admits you")
    scripted.log_in(server, page, preferred_username=long, groups=[DATA_TEAM], policy="lake-read")
    check("Places")
    press(page, "Credentials", "link")
    check("Choose a role")
    press(page, "staff", "link")
    can_i(page, "s3:PutObject", f"{long[:60]}/{long}")
    check("staff")
    create_key(page, long, policy=document(allow("s3:ListBucket", long)))
    page.click("#keys summary")
    check("Access keys")
    submit_key(page, long, "999d")
    check("Access keys")
    page.goto(f"{server.console}/terminal/confirm?code_challenge={'c' * 43}")
    check("Log in to a terminal")
    press(page, "staff")
    check("Paste this into your terminal")


def test_the_console_of_the_demo(new_page, tmp_path, request):
    gateway, console, admin = (f"127.0.0.1:{free_port()}" for _ in range(3))
    flags = [f"--listen={gateway}", f"--console-listen={console}", f"--admin-listen={admin}"]
    demo = Process([BINARY, "demo", *flags], tmp_path / "demo.log")
    request.addfinalizer(demo.stop)
    eventually(lambda: "Ctrl-C" in demo.output())
    page = new_page()
    for user, heading in [("carol", "No role admits you"), ("bob", "Places"), ("alice", "alice")]:
        page.context.clear_cookies()
        page.goto(f"http://{console}")
        press(page, "sample user", "link")
        press(page, user, "link")
        assert page.inner_text("h1") == heading
    assert download(page, "Read me first.txt").startswith(b"This is alice's folder")
    for credentials in (shown_credentials(page), create_key(page)):
        greeting = client(f"http://{gateway}", credentials).get_object(Bucket="demo", Key="alice/hello.txt")
        assert greeting["Body"].read() == b"Hello from bucketpass\n"


def test_each_form_of_the_credentials_works(keycloak, serve, log_in, tmp_path):
    server, user = serve(people(keycloak)), keycloak.user(groups=[DATA_TEAM])
    page = log_in(server, user, permissions=["clipboard-read", "clipboard-write"])
    credentials = shown_credentials(page)
    rights = page.locator("#rights li").all_inner_texts()
    assert rights == ["read lake/", f"read and write mybucket/{user.name}/"]
    for title, value in [
        ("Access key id", credentials["AccessKeyId"]),
        ("Secret access key", credentials["SecretAccessKey"]),
        ("Session token", credentials["SessionToken"]),
        ("Endpoint", server.url),
        ("Region", "us-east-1"),
    ]:
        page.get_by_role("button", name=f"Copy: {title}").click()
        eventually(lambda value=value: page.evaluate("navigator.clipboard.readText()") == value, timeout=5)

    variables = dict(line.split("=", 1) for line in page.text_content("#dotenv").splitlines())
    assert run("aws", "s3", "cp", "s3://lake/fish", "-", env=clean_env(**variables)).stdout == "trout"
    assert dict(re.findall(r"^\$env:(\w+) = '(.*)'$", page.text_content("#powershell"), re.MULTILINE)) == variables
    (tmp_path / "rclone.conf").write_text(page.text_content("#rclone"))
    rclone = ["rclone", f"--config={tmp_path / 'rclone.conf'}"]
    run(*rclone, "copy", tmp_path / "rclone.conf", f"bucketpass:mybucket/{user.name}/")
    assert run(*rclone, "lsf", f"bucketpass:mybucket/{user.name}/").stdout == "rclone.conf\n"
