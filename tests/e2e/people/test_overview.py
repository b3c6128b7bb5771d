"""The auditor's overview, in Chromium."""

import datetime
import gzip
import json
import re
import time

import pytest

from bed import raw
from bed.browser import create_key, enter, press
from bed.buckets import key_secret, new_name, store_at
from bed.generated import TEAM
from bed.process import BINARY, Process, eventually, free_port, run
from bed.relay import Relay
from bed.server import allow, pair, policy, provider, resource, role, static_key
from bed.trail import AUDITOR, as_auditor, audit, keeping, written_log

pytest_plugins = ["bed.browser", "bed.scripted", "bed.cluster", "bed.moves"]

MARKUP = "<b id=injected>&\"'"
FIGURES = ["requests", "denied", "bytesOut", "bytesIn"]


def access(issuer):
    return [
        provider(issuer, "keycloak", login={"clientId": "bucketpass"}),
        policy("open", allow("s3:*", "*/open/*")),
        role("staff", "open", provider="keycloak", accessKeys={"maxLifetime": "90d"}),
        role("audit", provider="keycloak", trust=[{"claims": {"groups": "audit"}}], auditor=True),
    ]


@pytest.fixture
def overview(scripted, new_page):
    def open_as_auditor(server, **options):
        page = new_page(**options)
        scripted.log_in(server, page, groups=["audit"])
        press(page, "Overview", "link")
        return page

    return open_as_auditor


def shown(page, by):
    rows = page.locator(f"#by-{by} tbody tr").all()
    numbers = "all => all.map(each => Number(each.value))"
    return [[row.locator("th").inner_text(), *row.locator("data").evaluate_all(numbers)] for row in rows]


def agrees_with_usage(page, server, trail):
    page.reload()
    since = page.get_attribute("#traffic", "data-since")
    for by in ("role", "team", "bucket"):
        rows = audit("usage", trail, f"--by={by}", f"--since={since}", env=as_auditor(server))
        assert shown(page, by) == [[row["name"], *(row[each] for each in FIGURES)] for row in rows]
    total = [sum(row[each] for row in rows) for each in FIGURES]
    assert [sum(column) for column in list(zip(*shown(page, "time"), strict=True))[1:]] == total
    assert not page.locator("#incomplete").count()
    return total


def plant(store, trail, line, hours_ago):
    """Stores a line again, as if it had been written that long ago."""
    then = datetime.datetime.now(datetime.UTC) - datetime.timedelta(hours=hours_ago)
    line = line | {"time": then.isoformat(), "replica": f"earlier-{hours_ago}", "seq": 1}
    key = f"date={then.date()}/v1-{hours_ago}.jsonl.gz"
    store.s3.put_object(Bucket=trail, Key=key, Body=gzip.compress(json.dumps(line).encode()))
    return key


def copy_of(store, trail, folder):
    """Reading the bucket through the gateway would add to it."""
    for path in list(folder.rglob("*.gz")):
        path.unlink()
    for key in store.keys(trail):
        (folder / key).parent.mkdir(parents=True, exist_ok=True)
        (folder / key).write_bytes(store.read(trail, key))
    return folder


def test_the_figures_are_those_of_audit_usage_with_two_replicas(serve, scripted, overview, store, tmp_path):
    trail, names = store.bucket(), [store.bucket(), store.bucket()]
    resources = [*access(scripted), *AUDITOR, *static_key("job", "open")]
    one, other = (serve(resources, *keeping(trail), shared=tmp_path) for _ in range(2))
    pod = one.exchange(scripted.token(sub=f"system:serviceaccount:{TEAM}:app"), "staff")
    for number in range(30):
        url, who, name = (one, other)[number % 2].url, (pod, pair("job"))[number % 3 == 0], names[number % 5 == 0]
        for method, folder in [("PUT", "open"), ("GET", "open"), ("GET", "closed")][: 2 + (number % 4 == 0)]:
            raw.send(url, who, method, f"/{name}/{folder}/{number}", bytes(1000 * number * (method == "PUT")))
    line = eventually(lambda: next(line for line in one.audit() if line.get("bytesOut")))
    planted = [plant(store, trail, line, hours) for hours in (5, 30, 160, 170)]
    pages = [overview(one), overview(other)]

    def requests(page):
        return agrees_with_usage(page, one, copy_of(store, trail, tmp_path / "copy"))[0]

    # Each login has listed the buckets.
    made = 68 + len(pages)
    eventually(lambda: [requests(page) for page in pages] == [made + 1] * 2)
    press(pages[0], "Last week", "link")
    assert requests(pages[0]) == made + 3 and len(shown(pages[0], "time")) == 42

    # What a lifecycle rule removes leaves the figures, and a damaged summary is made again.
    summaries = [key for key in store.keys(trail) if key.startswith("summaries/")]
    store.s3.delete_object(Bucket=trail, Key=planted[2])
    store.s3.put_object(Bucket=trail, Key=summaries[-1], Body=b"damaged")
    assert requests(pages[0]) == made + 2
    one.restart()
    assert eventually(lambda: requests(pages[0])) == made + 2
    assert "gaps" not in run(BINARY, "audit", "usage", tmp_path / "copy").stderr


def test_a_new_replica_counts_no_file_again_that_another_has_counted(serve, scripted, overview, store, tap, tmp_path):
    trail, resources = store.bucket(), [*access(scripted), *static_key("job", "open")]
    first = serve(resources, f"--audit-bucket={trail}", shared=tmp_path)
    raw.send(first.url, pair("job"), "GET", "/missing/a")
    plant(store, trail, eventually(first.audit)[0], 2)
    overview(first)
    eventually(lambda: any(key.startswith("summaries/") for key in store.keys(trail)))
    page = overview(serve(resources, f"--audit-bucket={trail}", shared=tmp_path, store_url=tap.url))
    eventually(lambda: page.reload() and not page.locator("#incomplete").count())
    assert shown(page, "role") == [["key@job", 1, 1, 0, 0]]
    assert not [target for _, target, *_ in tap.seen if target.endswith(".jsonl.gz")]


def test_only_an_auditor_gets_anything_of_it(serve, scripted, overview, new_page, store):
    trail = store.bucket()
    server = serve(access(scripted), *keeping(trail))
    auditor, other = overview(server), new_page()
    assert other.goto(auditor.url).status == 401
    scripted.log_in(server, other)
    assert not other.get_by_role("link", name="Overview").count()
    for address in (auditor.url, auditor.url + "?period=week", f"{server.console}/files/{trail}/summaries/"):
        assert other.goto(address).status == 403 and not other.locator("#stores, #traffic").count()
    (server.folder / "old.yaml").write_text((server.manifests / "all.yaml").read_text())
    server.apply([*access(scripted)[:-1], role("audit", "open", provider="keycloak")])
    assert auditor.reload().status == 403
    said = run(
        BINARY, "diff", server.folder / "old.yaml", server.manifests, "--traffic", written_log(server), check=False
    )
    assert "only an auditor" in said.stdout


def test_trouble_comes_first_and_says_what_to_do(serve, scripted, overview, store):
    with Relay(store) as relay:
        resources = [*access(scripted), key_secret(), store_at("second", relay.url)]
        server = serve(resources)
        page = overview(server)
        assert "Nothing is wrong" in page.inner_text("main") and "--audit-bucket" in page.inner_text("main")
    soon, later = (datetime.datetime.now(datetime.UTC) + datetime.timedelta(days=days) for days in (3, 30))
    keys = [
        *static_key("soon", "open", expires=soon.isoformat()),
        *static_key("later", "open", expires=later.isoformat()),
    ]
    broken = resource("Policy", "broken", document={"Statement": {"Effect": "Alow"}})
    server.apply([*resources[:-1], store_at("second", f"http://127.0.0.1:{free_port()}"), broken, *keys])
    create_key(page, MARKUP, lifetime="1d")
    create_key(page, "lasting")
    press(page, "Overview", "link")
    eventually(lambda: page.reload() and page.inner_text("#troubles h2", timeout=500) == "2 problems")
    assert page.locator("#troubles strong").all_inner_texts() == ["Store second", "Policy broken"]
    assert "Start the store" in page.inner_text("#troubles") and "Alow" in page.inner_text("#troubles")
    assert page.locator("#stores .tag").all_inner_texts() == ["Up", "Down"]
    assert page.locator("#expiring strong").all_inner_texts() == [MARKUP, "soon"]


@pytest.mark.slow
def test_each_replica_shows_a_move_a_broken_policy_and_a_stopped_store_within_a_minute(mover, scripted, overview):
    move = mover(replicas=2)
    move.site.ready(*access(scripted))
    pages = [eventually(lambda each=each: overview(each)) for each in move.replicas]

    def shows(selector, text):
        started = time.monotonic()
        for page in pages:
            eventually(lambda page=page: page.reload() and text in page.inner_text(selector, timeout=500), timeout=60)
        print(f"{text!r} showed on both after {time.monotonic() - started:.1f} s")

    shows("#well", "Nothing is wrong")
    move.apply()
    shows("#moves", "Following")
    move.site.apply(resource("Policy", "broken", document={"Statement": {"Effect": "Alow"}}))
    shows("#troubles", "Policy broken")
    move.new.kill()
    try:
        shows("#troubles", "Store new")
    finally:
        move.new.start()
    move.site.kubectl("delete", "policies.bucketpass.dev", "broken")
    shows("#well", "Nothing is wrong")


def test_a_trail_with_no_lines_yet_is_said_in_words(serve, scripted, overview):
    # The login itself lists the buckets, so no line may be stored before the page is read.
    server = serve(access(scripted), f"--audit-bucket={new_name('trail')}", "--audit-interval=1m")
    page = overview(server, viewport={"width": 360, "height": 700})
    assert "No requests in this period yet" in page.inner_text("#traffic")
    assert page.evaluate("document.documentElement.scrollWidth") <= 360


def test_callers_text_stays_text_on_a_phone_and_by_keyboard(serve, scripted, overview):
    server = serve(access(scripted), *keeping(new_name("trail")))
    page = overview(server, viewport={"width": 360, "height": 700})
    who = server.exchange(scripted.token(preferred_username=MARKUP + "w" * 90), "staff")
    raw.send(server.url, who, "GET", f"/{'w' * 60}/%3Cb%20id%3Dinjected%3E", headers={"user-agent": MARKUP})
    eventually(lambda: page.reload() and "w" * 60 in page.inner_text("body"))
    denials = page.inner_text("#denials")
    assert denials.count(MARKUP) == 2 and "/<b id=injected>" in denials and "no policy allows it" in denials
    enter(page, "[href='/overview?period=week']")
    page.click("summary")
    assert not page.locator("#injected").count() and page.evaluate("document.documentElement.scrollWidth") <= 360


def test_the_demo_has_an_overview_to_look_at(new_page, tmp_path, request):
    listeners = [f"--{name}listen=127.0.0.1:{free_port()}" for name in ("", "console-", "admin-")]
    demo, page = Process([BINARY, "demo", *listeners], tmp_path / "demo.log"), new_page()
    request.addfinalizer(demo.stop)
    page.goto(eventually(lambda: re.search(r"Overview +(\S+) \(log in as bob", demo.output())[1]))
    press(page, "sample user", "link")
    press(page, "bob", "link")
    eventually(lambda: page.reload() and "demo/bob/hello.txt" in page.inner_text("#denials"))
    assert all(row[1] for row in shown(page, "time")) and "backup" in page.inner_text("#expiring")


def test_a_trail_that_cannot_be_written_is_a_problem(serve, scripted, overview, store, tap):
    pass_on, refusal = tap.answer, b"<Error><Code>QuotaExceeded</Code></Error>"
    tap.answer = lambda *sent: (400, {"content-length": len(refusal)}, refusal) if sent[0] == "PUT" else pass_on(*sent)
    page = overview(serve(access(scripted), *keeping(store.bucket()), store_url=tap.url))
    eventually(lambda: page.reload() and "QuotaExceeded" in page.inner_text("#troubles", timeout=500), timeout=10)
    tap.answer = pass_on
    eventually(lambda: page.reload() and page.locator("#well").count())
