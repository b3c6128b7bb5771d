"""Access keys: what keeps them working, and what ends them."""

import datetime
import json
import time

import pytest

from bed.browser import create_key, press, reads_lake, shown_credentials, submit_key, writes
from bed.keycloak import DATA_TEAM, people
from bed.process import BINARY, eventually, run
from bed.server import allow, document

pytest_plugins = ["bed.keycloak", "bed.browser"]


def next_second():
    """A token's `iat` counts whole seconds."""
    time.sleep(1.05 - time.time() % 1)


def post_key(page, server, name):
    form = {"csrf": page.input_value("[name=csrf]"), "name": name, "role": "staff"}
    return page.request.post(f"{server.console}/keys", form=form)


def test_a_key_outlives_a_restart_and_ends_on_every_replica(keycloak, serve, log_in, tmp_path):
    first, second = serve(people(keycloak), shared=tmp_path), serve(None, shared=tmp_path)
    user = keycloak.user()
    page = log_in(first, user)
    key = create_key(page)
    assert key["SessionToken"] is None
    assert writes(first, key, user.name) == writes(second, key, user.name) == "ok"
    assert writes(first, key, "other") == "AccessDenied"
    assert writes(first, key | {"SecretAccessKey": "0" * 40}, user.name) == "SignatureDoesNotMatch"
    assert writes(first.restart(), key, user.name) == "ok"

    page.reload()
    assert page.locator("#keys li").count() == 1 and key["AccessKeyId"] in page.content()
    stored = first.state / "keys" / f"{key['AccessKeyId']}.json"
    for text in (page.content(), stored.read_text(), first.output(), json.dumps(first.audit())):
        assert key["SecretAccessKey"] not in text

    page.on("dialog", lambda dialog: dialog.accept())
    press(page, "Revoke laptop")
    assert writes(first, key, user.name) == "InvalidAccessKeyId"
    eventually(lambda: writes(second, key, user.name) == "InvalidAccessKeyId", timeout=10)
    assert not stored.exists()


def test_a_key_loses_what_the_role_loses(keycloak, serve, log_in):
    server, user = serve(people(keycloak)), keycloak.user(groups=[DATA_TEAM])
    key = create_key(log_in(server, user))
    assert writes(server, key, user.name) == reads_lake(server, key) == "ok"
    server.apply(people(keycloak, staff={"policies": []}))
    assert (writes(server, key, user.name), reads_lake(server, key)) == ("AccessDenied", "ok")
    server.apply(people(keycloak, staff={"accessKeys": None}))
    assert reads_lake(server, key) == "AccessDenied"


def test_a_key_loses_a_group_at_the_next_login(keycloak, serve, log_in):
    server, user = serve(people(keycloak)), keycloak.user(groups=[DATA_TEAM])
    old_page = log_in(server, user)
    key = create_key(old_page)
    keycloak.leave_groups(user)
    assert reads_lake(server, key) == "ok"
    next_second()
    log_in(server, user)
    assert (reads_lake(server, key), writes(server, key, user.name)) == ("AccessDenied", "ok")
    assert reads_lake(server, create_key(old_page, "from the older login")) == "AccessDenied"


def test_a_login_that_earns_no_role_ends_the_keys(keycloak, serve, log_in):
    server = serve(people(keycloak, staff={"trust": [{"claims": {"groups": DATA_TEAM}}]}))
    user = keycloak.user(groups=[DATA_TEAM])
    key = create_key(log_in(server, user))
    assert writes(server, key, user.name) == "ok"
    keycloak.leave_groups(user)
    next_second()
    assert log_in(server, user).inner_text("h1") == "No role admits you"
    assert writes(server, key, user.name) == "AccessDenied"


@pytest.mark.slow
def test_a_key_expires(keycloak, serve, log_in):
    server, user = serve(people(keycloak)), keycloak.user()
    page = log_in(server, user)
    submit_key(page, "too long", "91d")
    assert "limit of 90d" in page.inner_text("[role=alert]") and page.input_value("[name=name]") == "too long"
    key = create_key(page, lifetime="8s")
    assert writes(server, key, user.name) == "ok"
    eventually(lambda: writes(server, key, user.name) == "AccessDenied", timeout=15, interval=0.3)
    page.reload()
    assert "the access key expired" in page.inner_text("#keys")


@pytest.mark.slow
def test_a_key_is_suspended_until_its_owner_logs_in_again(keycloak, serve, log_in):
    server, user = serve(people(keycloak)), keycloak.user()
    key = create_key(log_in(server, user))
    server.apply(people(keycloak, staff={"accessKeys": {"maxLifetime": "90d", "reloginAfter": "8s"}}))
    eventually(lambda: writes(server, key, user.name) == "AccessDenied", timeout=15, interval=0.3)
    log_in(server, user)
    assert writes(server, key, user.name) == "ok"


def test_a_blocked_subject_loses_everything(keycloak, serve, log_in):
    server, user, colleague = serve(people(keycloak)), keycloak.user(), keycloak.user()
    page, unharmed = log_in(server, user), create_key(log_in(server, colleague))
    held = [shown_credentials(page), create_key(page)]
    assert [writes(server, each, user.name) for each in held] == ["ok", "ok"]
    server.apply(people(keycloak, provider={"revocations": [{"subject": user.subject}]}))
    assert [writes(server, each, user.name) for each in held] == ["AccessDenied", "AccessDenied"]
    assert page.reload().status == 403
    assert "revoked" in log_in(server, user).inner_text("#reasons")
    assert writes(server, unharmed, colleague.name) == "ok"


def test_a_later_login_lifts_no_revocation(keycloak, serve, log_in):
    server, user = serve(people(keycloak)), keycloak.user()
    old = create_key(log_in(server, user))
    next_second()
    now = datetime.datetime.now(datetime.UTC).strftime("%FT%TZ")
    server.apply(people(keycloak, provider={"revocations": [{"subject": user.subject, "issuedBefore": now}]}))
    assert writes(server, old, user.name) == "AccessDenied"
    new = create_key(log_in(server, user))
    assert (writes(server, old, user.name), writes(server, new, user.name)) == ("AccessDenied", "ok")


def test_a_policy_only_narrows_a_key(keycloak, serve, log_in):
    server, user = serve(people(keycloak)), keycloak.user()
    page = log_in(server, user)
    key = create_key(page, policy=document(allow("s3:*Object", f"mybucket/{user.name}/backup/*", "lake/*")))
    assert writes(server, key, f"{user.name}/backup") == "ok"
    assert writes(server, key, user.name) == reads_lake(server, key) == "AccessDenied"
    submit_key(page, "broken", policy={"Statement": [{"Effect": "Maybe"}]})
    assert "policy is not valid" in page.inner_text("[role=alert]")


def test_people_have_only_their_own_keys_and_at_most_50(keycloak, serve, log_in):
    server, owner = serve(people(keycloak)), keycloak.user()
    page, other = log_in(server, owner), log_in(server, keycloak.user())
    key = create_key(page)
    assert [post_key(page, server, f"key {number}").status for number in range(49)] == [200] * 49
    refused = post_key(page, server, "one too many")
    assert refused.status == 400 and "limit of 50" in refused.text()

    create_key(other, "mine")
    assert other.locator("#keys li").count() == 1
    form = {"csrf": other.input_value("[name=csrf]"), "id": key["AccessKeyId"]}
    assert other.request.post(f"{server.console}/keys/revoke", form=form).status == 404
    assert writes(server, key, owner.name) == "ok"


def test_a_tampered_file_is_no_key(keycloak, serve, log_in):
    server, user = serve(people(keycloak)), keycloak.user()
    page = log_in(server, user)
    keys = altered, swapped, intact = [create_key(page, name) for name in ("altered", "swapped", "intact")]
    assert [writes(server, key, user.name) for key in keys] == ["ok"] * 3
    paths = [server.state / "keys" / f"{key['AccessKeyId']}.json" for key in keys]
    records = [json.loads(path.read_text()) for path in paths]
    sealed = records[0]["sealed"]
    records[0]["sealed"] = sealed[:99] + ("B" if sealed[99] == "A" else "A") + sealed[100:]
    records[1]["sealed"] = records[2]["sealed"]
    for path, record in zip(paths, records, strict=True):
        path.write_text(json.dumps(record))
    server.restart()
    assert writes(server, altered, user.name) == "InvalidAccessKeyId"
    assert writes(server, intact | {"AccessKeyId": swapped["AccessKeyId"]}, user.name) == "InvalidAccessKeyId"
    assert writes(server, intact, user.name) == "ok"


def test_ending_sessions_spares_keys(keycloak, serve, log_in):
    server, user = serve(people(keycloak)), keycloak.user()
    page = log_in(server, user)
    session, key = shown_credentials(page), create_key(page)
    assert writes(server, session, user.name) == "ok"
    run(BINARY, "keyring", "rotate", "--state-dir", server.state, "--end-sessions")
    eventually(lambda: writes(server, session, user.name) != "ok", timeout=10)
    assert page.reload().status == 401
    assert writes(server, key, user.name) == "ok"
    run(BINARY, "keyring", "rotate", "--state-dir", server.state, "--end-sessions", "--end-access-keys")
    eventually(lambda: writes(server, key, user.name) == "InvalidAccessKeyId", timeout=10)
