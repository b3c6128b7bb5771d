"""Browsing, downloading, sharing and deleting in the console, in Chromium with Keycloak."""

import datetime
import time
import urllib.parse
from concurrent.futures import ThreadPoolExecutor

import pytest

from bed.browser import enter, press, tab_to
from bed.buckets import has_bucket, key_secret, new_name, store_at
from bed.files import (
    EVERYDAY,
    HOME,
    delete,
    download,
    expect_uploads,
    fetch,
    home_folder,
    listing_of,
    names,
    new_folder,
    open_folder,
    pick,
    row,
    save,
    share,
    staff_with,
)
from bed.keycloak import DATA_TEAM, MANY_GROUPS
from bed.process import eventually, free_port
from bed.server import allow, deny, policy, resource, role
from bed.store import STORES, outcome

pytest_plugins = ["bed.keycloak", "bed.browser", "bed.files"]

on_each_store_in_all = pytest.mark.parametrize(
    "kind", [pytest.param(kind, marks=() if kind == "seaweedfs" else pytest.mark.slow) for kind in STORES]
)
ODD_NAMES = [
    "<img src=x id=injected onerror=alert(1)>.txt",
    "\"double\" and 'single'.txt",
    "100% %41 %2F.txt",
    "a+b c.txt",
    "#hash?query=1&more;.txt",
    "отчёт 报告 تقرير 🙂.txt",
    " two  spaces.txt",
]


def offered(page):
    buttons = page.locator("main button:visible")
    return {button.get_attribute("title") or button.inner_text() for button in buttons.all()}


def places(page):
    page.goto(urllib.parse.urljoin(page.url, "/files"))
    return [tuple(place.split("\n")) for place in page.locator(".places a").all_inner_texts()]


def test_another_persons_folder_is_denied_and_audited(visit, store, bucket):
    store.s3.put_object(Bucket=bucket, Key="home/other/secret.txt", Body=b"secret")
    page = visit()
    assert page.url == f"{page.server.console}/files/{bucket}/{page.home}"
    assert page.locator(".crumbs a").all_inner_texts() == ["Places", page.user.name]
    for path, operation in [("home/other/", "ListObjectsV2"), ("home/other/secret.txt", "HeadObject")]:
        assert page.goto(f"{page.server.console}/files/{bucket}/{path}").status == 403
        assert page.inner_text("h1") == "You have no access to this"
        request = page.inner_text("#request")
        [line] = eventually(lambda id=request: [line for line in page.server.outcomes() if line["requestId"] == id])
        assert (line["subject"], line["role"], line["source"]) == (page.user.subject, "staff", "127.0.0.1")
        assert (line["operation"], line["decision"]) == (operation, "implicit-deny")

    csrf, other = page.input_value("[name=csrf]"), f"{bucket}/home/other/"
    post = lambda path, **form: page.request.post(f"{page.server.console}/{path}", form={"csrf": csrf} | form)  # noqa: E731
    assert post(f"share/{other}secret.txt").status == post(f"folder/{other}", name="new").status == 403
    assert post(f"folder/{bucket}/{page.home}", name="../other/new").status == 400
    assert "no policy allows it" in post(f"delete/{other}", name="c2VjcmV0LnR4dA", confirmed="").text()
    upload = f"{page.server.console}/upload/{other}secret.txt"
    assert page.request.put(upload, data=b"mine", headers={"x-csrf-token": csrf}).status == 403
    assert page.request.get(upload).json() == {"exists": None}
    assert store.keys(bucket) == ["home/other/secret.txt"] and store.read(bucket, "home/other/secret.txt") == b"secret"


def test_a_revocation_ends_the_page_and_its_links(visit, keycloak, bucket):
    page = visit(files=["note.txt"])
    folder, link = page.url, share(page, "note.txt")
    assert fetch(link) == (200, b"note.txt")
    [made] = eventually(lambda: [line for line in page.server.audit() if line["operation"] == "CreateShareLink"])
    assert made["subject"] == page.user.subject and made["accessKeyId"] in link
    revoked = {"revocations": [{"subject": page.user.subject}]}
    page.server.apply(staff_with(keycloak, home_folder(bucket), provider=revoked))
    assert fetch(link)[0] == page.goto(folder).status == 403
    assert "revoked" in page.inner_text("main") and "note.txt" not in page.content()


def test_a_link_shows_when_it_really_ends(visit, keycloak, bucket):
    def seconds_left():
        return datetime.datetime.fromisoformat(page.get_attribute("#ends", "datetime")).timestamp() - time.time()

    page = visit(files=["note.txt"], role={"session": {"duration": "15m", "maxDuration": "2h"}})
    share(page, "note.txt")
    assert 3590 < seconds_left() <= 3600
    page.select_option("[name=lifetime]", label="As long as possible")
    press(page, "Make another link")
    assert 7100 < seconds_left() <= 7200 and "longer than your login" in page.inner_text("main")

    young_links_only = deny("s3:GetObject", "*", Condition={"NumericGreaterThan": {"s3:signatureAge": "2000"}})
    page.server.apply(staff_with(keycloak, [*home_folder(bucket), young_links_only]))
    press(page, "Make another link")
    link = page.text_content("#link")
    assert fetch(link)[0] == 200 and seconds_left() <= 2 and "policies allow no longer" in page.inner_text("main")
    eventually(lambda: fetch(link)[0] == 403, timeout=5)
    assert seconds_left() < 0


@on_each_store_in_all
def test_odd_names_show_download_and_delete_rightly(visit, store, bucket):
    page = visit()
    new_folder(page, ODD_NAMES[4] + ODD_NAMES[2] + ODD_NAMES[3])
    assert page.inner_text("h1") == ODD_NAMES[4] + ODD_NAMES[2] + ODD_NAMES[3]
    folder = f"{page.home}{page.inner_text('h1')}/"
    pick(page, {name: name.encode() for name in ODD_NAMES})
    expect_uploads(page, f"{len(ODD_NAMES)} uploaded")
    assert sorted(names(page)) == sorted(ODD_NAMES) and not page.locator("#injected").count()
    for name in ODD_NAMES:
        assert download(page, name) == store.read(bucket, folder + name) == name.encode()
    for name in [ODD_NAMES[2], ODD_NAMES[3], ODD_NAMES[5]]:
        assert save(page, name).suggested_filename == name
    assert fetch(share(page, ODD_NAMES[0])) == (200, ODD_NAMES[0].encode()) and not page.locator("#injected").count()
    press(page, "Back to the folder", "link")
    page.fill("[name=start]", "a+b")
    press(page, "Filter")
    assert names(page) == ["a+b c.txt"]
    delete(page, "a+b c.txt")
    press(page, "Show all", "link")
    delete(page, *ODD_NAMES[:3])
    assert page.inner_text("#done") == "Deleted 3 files." and sorted(names(page)) == sorted(ODD_NAMES[4:])
    press(page, page.user.name, "link")
    delete(page, *names(page))
    assert not names(page) and not store.keys(bucket)


@on_each_store_in_all
def test_a_delete_takes_only_what_was_chosen(visit, store, bucket):
    kept = ["docs.txt", "docs2/a", "line\r\nend", "locked/keep"]
    page = visit(
        [*home_folder(bucket), deny("s3:DeleteObject", f"{bucket}/*/keep")],
        files=[*kept, "line\nend", "locked/free", "docs/deep/er/a", *(f"docs/{number}" for number in range(120))],
    )
    page.put("docs/empty/", b"")
    delete(page, "docs", "line\nend")
    assert page.inner_text("#done") == "Deleted 122 files." and "docs" not in names(page)
    page.put("locked/", b"")
    delete(page, "locked")
    assert "Files deleted: 1. Left in place:" in page.inner_text("main")
    assert "explicitly denies" in page.inner_text("#failures")
    assert sorted(set(store.keys(bucket)) - {f"{page.home}locked/"}) == [page.home + name for name in kept]


@on_each_store_in_all
def test_a_folder_never_takes_the_place_of_a_file(visit, store, bucket):
    page = visit(files=["report"])
    folder = page.url
    # A store that keeps files may refuse either.
    for make in (lambda: new_folder(page, "report"), lambda: outcome(page.put, "report/inner")):
        make()
        page.goto(folder)
        if names(page).count("report") == 2:
            delete(page, "report")
        assert store.read(bucket, f"{page.home}report") == b"report"


@on_each_store_in_all
def test_a_stored_page_is_saved_and_never_runs(visit):
    page, script = visit(), b"<script>document.title = 'ran'</script>"
    page.put("page.html", script, ContentType="text/html")
    page.put("image.svg", b'<svg xmlns="http://www.w3.org/2000/svg">%s</svg>' % script, ContentType="image/svg+xml")
    page.reload()
    for name in ("page.html", "image.svg"):
        assert save(page, name).url.startswith(f"{page.server.url}/") and script in download(page, name)
        for route in ("files", "upload", "share", "delete", "folder"):
            answer = page.request.get(page.url.replace("/files/", f"/{route}/") + name, max_redirects=0)
            assert script not in answer.body() and "script-src 'self'" in answer.headers["content-security-policy"]
    assert page.title() != "ran"


def test_a_post_from_another_origin_changes_nothing(visit, store, bucket, issuer):
    page = visit(files=["note.txt"])
    console, folder = page.server.console, f"{bucket}/{page.home}"
    form = {"csrf": page.input_value("[name=csrf]"), "name": "bm90ZS50eHQ", "confirmed": ""}
    # Another port of this host gets the cookie sent along, and here even knows the token.
    fields = "".join(f'<input name="{name}" value="{value}">' for name, value in form.items())
    for path in (f"delete/{folder}", f"folder/{folder}", f"share/{folder}note.txt", f"upload/{folder}note.txt"):
        page.goto(f"{issuer.url}/jwks")
        page.set_content(f'<form method="post" action="{console}/{path}">{fields}<button>Go</button></form>')
        press(page, "Go")
        assert page.inner_text("h1") == "The form was refused"
        assert page.request.post(f"{console}/{path}", form=form | {"csrf": "wrong"}).status == 403
    assert page.request.put(f"{console}/upload/{folder}note.txt", data=b"changed").status == 403
    assert store.keys(bucket) == [f"{page.home}note.txt"] and store.read(bucket, f"{page.home}note.txt") == b"note.txt"
    assert "Uploads" not in store.s3.list_multipart_uploads(Bucket=bucket)
    assert page.request.post(f"{console}/delete/{folder}", form=form).ok and not store.keys(bucket)


@pytest.mark.parametrize("count", [250, pytest.param(20_000, marks=pytest.mark.slow)])
def test_a_large_folder_costs_one_page(visit, tap, count):
    page = visit(store_url=tap.url)
    with ThreadPoolExecutor(4) as pool:
        list(pool.map(page.put, (f"{number:05}" for number in range(count))))
    tap.seen.clear()
    page.reload()
    [listing] = [target for _, target, *_ in tap.seen if "list-type" in target]
    assert "max-keys=100&" in listing and names(page) == [f"{number:05}" for number in range(100)]
    press(page, "Next page", "link")
    assert names(page) == [f"{number:05}" for number in range(100, 200)]
    page.fill("[name=start]", "0024")
    press(page, "Filter")
    assert names(page) == [f"0024{digit}" for digit in range(10)] and not page.locator(".pages").count()


def test_places_and_actions_follow_the_policies(visit, store, bucket):
    logs = store.bucket(f"{bucket}-logs")
    page = visit(
        [
            *home_folder(bucket),
            allow("s3:ListBucket", bucket, Condition={"StringEquals": {"s3:prefix": ["", "home/"]}}),
            allow("s3:PutObject", f"{bucket}/inbox/*.csv"),
            deny(["s3:PutObject", "s3:DeleteObject"], f"{bucket}/{HOME}archive/*"),
            allow(["s3:GetObject", "s3:ListBucket"], f"{bucket}-*"),
        ],
        files=["note.txt", "archive/old.txt"],
    )
    store.s3.put_object(Bucket=bucket, Key="home/other/a", Body=b"")
    home = f"{bucket}/{page.home}"
    assert places(page) == [
        (f"{logs}/", "read"),
        (f"{bucket}/", "list"),
        (home, "read, write and delete, with exceptions"),
        (f"{bucket}/inbox/", "upload only, with exceptions"),
    ]
    expected = {
        home: {"Upload files", "Upload a folder", "New folder", "Filter", "Share", "Delete"},
        f"{home}archive/": {"Filter", "Share"},
        f"{bucket}/inbox/": {"Upload files", "Upload a folder"},
        f"{bucket}/": set(),
        f"{bucket}/home/": {"Delete"},
    }
    for path, buttons in expected.items():
        assert page.goto(f"{page.server.console}/files/{path}").ok and offered(page) == buttons, path
    assert row(page, page.user.name).locator("a").count() == 1 and not row(page, "other").locator("a").count()
    assert page.goto(f"{page.server.console}/files/{home}archive").url.endswith("/archive/")
    assert page.goto(f"{page.server.console}/files/{home}missing").status == 404

    press(page, "Credentials", "link")
    assert page.locator("#rights li").all_inner_texts() == [
        f"read {bucket}-*/",
        f"list {bucket}/",
        f"read, write and delete {home}",
        f"but only read {home}archive/",
        f"write {bucket}/inbox/*.csv",
    ]


def test_a_page_keeps_to_its_role(visit, keycloak, bucket):
    page = visit(files=["docs/note.txt"])
    reader = [policy("all", allow(["s3:GetObject", "s3:ListBucket"], bucket, f"{bucket}/*"))]
    page.server.apply([*staff_with(keycloak, home_folder(bucket)), *reader, role("reader", "all", provider="keycloak")])
    assert page.reload().ok and page.inner_text("#role") == "Role: staff"
    assert places(page) == [(f"{bucket}/", "read"), (f"{bucket}/{page.home}", "read, write and delete")]
    press(page, f"{bucket}/ read", "link")
    for name in ("home", page.user.name, "docs"):
        open_folder(page, name)
    assert page.inner_text("#role") == "Role: reader" and offered(page) == {"Filter", "Share"}
    assert page.goto(page.url.replace("reader", "unknown")).status == 403


def test_many_groups_give_a_place_each_and_short_links(keycloak, serve, log_in, store, bucket):
    store.s3.put_object(Bucket=bucket, Key=f"groups{DATA_TEAM}/plan", Body=b"plan")
    by_group = [allow("s3:GetObject", f"{bucket}/groups${{jwt:groups}}/*"), listing_of(bucket, "groups${jwt:groups}/*")]
    server = serve(staff_with(keycloak, by_group))
    page = log_in(server, keycloak.user(groups=[*MANY_GROUPS[:119], DATA_TEAM]))
    assert len(places(page)) == 120
    press(page, "Data Team", "link")
    assert download(page, "plan") == b"plan"

    server.apply(staff_with(keycloak, [allow(["s3:GetObject", "s3:ListBucket"], bucket, f"{bucket}/*")]))
    page.goto(f"{server.console}/files/{bucket}/groups{urllib.parse.quote(DATA_TEAM)}/")
    assert len(share(page, "plan")) < 2500


def test_policies_that_name_very_many_paths_are_cut_short(visit, keycloak, bucket):
    page = visit()
    paths = [f"{bucket}/project-{number}/*/report-*.csv" for number in range(900)]
    roles = [role(f"r{number}", "files", provider="keycloak") for number in range(100)]
    page.server.apply([*staff_with(keycloak, [allow(["s3:GetObject", "s3:PutObject"], *paths)]), *roles])
    assert page.goto(page.server.console).ok and "too many paths" in page.inner_text("main")
    assert page.goto(f"{page.server.console}/files/{bucket}/project-899/x/").ok and "Upload files" in offered(page)


def test_a_teams_files_stay_within_its_boundary(keycloak, serve, log_in, store, bucket):
    def within(namespace, *resources):
        return [each | {"metadata": each["metadata"] | {"namespace": namespace}} for each in resources]

    for key in ("team-a/plan", "team-a/locked/keep", "team-b/secret"):
        store.s3.put_object(Bucket=bucket, Key=key, Body=b"old")
    own = "${bucketpass:namespace}/*"
    limit = [allow(EVERYDAY, f"{bucket}/{own}"), listing_of(bucket, own), deny("s3:DeleteObject", f"{bucket}/*/keep")]
    teams = {"namespaces": ["team-*"], "provider": "keycloak", "boundary": ["files"], "trust": [{"anyone": True}]}
    admins = [*staff_with(keycloak, limit, trust=[{"claims": {"sub": "nobody"}}]), resource("Delegation", "d", **teams)]
    team = [policy("all", allow()), role("member", "all", provider="keycloak")]
    server = serve([*within("home", *admins), *within("team-a", *team)], "--delegation", "--namespace=home")
    page = log_in(server, keycloak.user())
    assert page.url == f"{server.console}/files/{bucket}/team-a/" and download(page, "plan") == b"old"
    delete(page, "locked", "plan")
    assert "boundary explicitly denies" in page.inner_text("#failures")
    for path in ("team-b/", "team-b/secret"):
        assert page.goto(f"{server.console}/files/{bucket}/{path}").status == 403
    assert store.keys(bucket) == ["team-a/locked/keep", "team-b/secret"]


def test_everything_but_uploading_needs_no_script(visit, store, bucket):
    page = visit(files=["docs/note.txt"], browser={"java_script_enabled": False})
    open_folder(page, "docs")
    assert download(page, "note.txt") == b"docs/note.txt" and fetch(share(page, "note.txt"))[0] == 200
    press(page, "Back to the folder", "link")
    delete(page, "note.txt")
    new_folder(page, "made")
    assert page.inner_text("h1") == "made" and store.keys(bucket) == [f"{page.home}docs/made/"]


def test_the_keyboard_alone_on_a_phone(visit, store, bucket):
    def fits():
        return page.evaluate("document.documentElement.scrollWidth") <= 360

    long = "w" * 80
    page = visit(browser={"viewport": {"width": 360, "height": 700}})
    # Playwright begins to catch file choosers some time after it is asked to, and a key press does not wait for that.
    page.on("filechooser", lambda _: None)
    tab_to(page, "[popovertarget]")
    page.keyboard.press("Enter")
    page.keyboard.type(long)
    with page.expect_navigation():
        page.keyboard.press("Enter")
    for summary in ("1 uploaded", "1 skipped"):
        tab_to(page, "[data-pick=pick-files]")
        with page.expect_file_chooser() as chooser:
            page.keyboard.press("Enter")
        chooser.value.set_files({"name": long, "mimeType": "", "buffer": summary.encode()})
        if summary == "1 skipped":
            page.wait_for_selector("#replace[open]")
            page.keyboard.press("Escape")
        expect_uploads(page, summary)
    assert fits() and store.read(bucket, f"{page.home}{long}/{long}") == b"1 uploaded"
    enter(page, "[title=Share]")
    assert fits()
    enter(page, "a.button")
    enter(page, "[title=Delete]")
    assert fits() and page.locator(":focus").inner_text() == "Cancel"
    enter(page, "[name=confirmed]")
    assert page.inner_text("#done") == "Deleted 1 file."


def test_a_store_that_is_down_is_named(visit):
    page = visit(store_url=f"http://127.0.0.1:{free_port()}")
    assert page.inner_text("h1") == "The store is not answering"
    assert page.get_by_role("link", name="Try again").count() == 1
    press(page, "Credentials", "link")
    assert page.inner_text("h1") == "staff"


def test_the_files_can_be_turned_off(visit, bucket):
    page = visit(None, "--no-console-files", files=["note.txt"])
    assert page.url.endswith("/roles/staff") and not page.get_by_role("link", name="Files").count()
    for route in ("files", "upload", "share", "delete", "folder"):
        for method in ("GET", "PUT", "POST"):
            address = f"{page.server.console}/{route}/{bucket}/{page.home}note.txt"
            assert page.request.fetch(address, method=method).status == 404


def test_buckets_at_two_stores_look_alike_and_a_read_only_one_offers_no_change(visit, stores, keycloak, bucket):
    garage, other = stores("garage"), new_name()
    statements = [allow("s3:*", "b-*")]
    page = visit(statements)
    declared = [resource("Bucket", other, store="garage"), resource("Bucket", bucket, readOnly=True)]
    page.server.apply([*staff_with(keycloak, statements), key_secret(), store_at("garage", garage.url), *declared])
    eventually(lambda: has_bucket(garage, other))
    shown = [place[0] for place in places(page)]
    assert shown.count(f"{other}/") == shown.count(f"{bucket}/") == 1, shown
    page.locator(".places a", has_text=other).click()
    pick(page, {"note.txt": b"hello"})
    eventually(lambda: garage.read(other, "note.txt") == b"hello")
    page.reload()
    assert download(page, "note.txt") == b"hello" and "Upload files" in offered(page)
    places(page)
    page.locator(".places a", has_text=bucket).click()
    assert bucket in page.url and "Upload files" not in offered(page)
