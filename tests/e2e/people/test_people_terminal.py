"""`login`, `credentials`, `exec` and `keys`, the example application, and the manifests in the docs."""

import json
import os
import pathlib
import stat
import sys
import urllib.parse

import pytest
import yaml

from bed.browser import credentials_in, enter_password, press, reads_lake, writes
from bed.keycloak import CLIENT_SECRET, DATA_TEAM, HTTPS_CONSOLE_PORT, people
from bed.process import BINARY, REPO, eventually, free_port, manual, run
from bed.server import ROLE, allow, document, policy

pytest_plugins = ["bed.keycloak", "bed.browser"]


def test_the_aws_cli_works_after_login(keycloak, serve, new_page, terminal, store):
    server, user = serve(people(keycloak)), keycloak.user(groups=[DATA_TEAM])
    before = terminal.run("credentials", check=False)
    assert before.returncode == 1 and "not logged in" in before.stderr
    printed = terminal.log_in(server, new_page(), user)
    assert f"Logged in as {user.name}" in printed and f"endpoint_url = {server.url}\n" in printed

    config = terminal.home / "config"
    config.write_text(printed[printed.index("[profile") :])
    path = f"{pathlib.Path(BINARY).parent}:{os.environ['PATH']}"
    env = terminal.env | {"AWS_CONFIG_FILE": str(config), "AWS_PROFILE": "bucketpass", "PATH": path}
    run("aws", "s3", "cp", "-", f"s3://mybucket/{user.name}/from-cli", env=env, input="hello")
    assert store.read("mybucket", f"{user.name}/from-cli") == b"hello"
    assert [stat.S_IMODE(each.stat().st_mode) for each in (terminal.cache, terminal.cache.parent)] == [0o600, 0o700]
    assert CLIENT_SECRET not in terminal.cache.read_text()

    fetch = ["aws", "--endpoint-url", server.url, "s3", "cp", "s3://lake/fish", "-"]
    assert terminal.run("exec", "--", *fetch).stdout == "trout"
    elsewhere = f"http://127.0.0.1:{free_port()}"
    assert terminal.run("exec", "--", "aws", *fetch[3:], AWS_ENDPOINT_URL_S3=elsewhere).stdout == "trout"
    assert terminal.run("exec", "--", "sh", "-c", "exit 7", check=False).returncode == 7


def test_whoami_and_logout_keep_profiles_apart(keycloak, serve, new_page, terminal):
    server, home, work = serve(people(keycloak)), keycloak.user(), keycloak.user(groups=[DATA_TEAM])
    terminal.log_in(server, new_page(), home)
    printed = terminal.log_in(server, new_page(), work, "--profile=work")
    assert "[profile bucketpass-work]\ncredential_process = bucketpass credentials --profile work\n" in printed
    standing = terminal.json("whoami", "--profile=work")
    assert (standing["subject"], standing["policies"]) == (work.subject, ["home-folder", "lake-read"])
    assert f"user      {home.name}\n" in terminal.run("whoami").stdout

    assert [terminal.json("logout")["removed"] for _ in range(2)] == [True, False]
    assert "not logged in" in terminal.run("whoami", check=False).stderr
    assert terminal.run("credentials", "--profile=work").returncode == 0
    server.apply(people(keycloak, provider={"revocations": [{"claims": {"preferred_username": work.name}}]}))
    revoked = terminal.run("whoami", "--profile=work", check=False)
    assert revoked.returncode == 1 and "revoked" in revoked.stderr


def test_login_says_at_once_that_no_console_is_there(grant, terminal):
    for url, cause in [
        (f"http://127.0.0.1:{free_port()}", "cannot reach"),
        (grant(allow()).url, "not a bucketpass console"),
    ]:
        process = terminal.start(BINARY, "login", "--console-url", url)
        assert cause in process.communicate(timeout=10)[1] and process.returncode == 1
    assert not terminal.opened.exists()


def test_credentials_renew_until_the_login_ends(keycloak, serve, new_page, terminal):
    server, user = serve(people(keycloak)), keycloak.user()
    terminal.log_in(server, new_page(), user)
    first = terminal.json("credentials")
    assert first["Version"] == 1 and terminal.json("credentials") == first

    def age_cache():
        cached = json.loads(terminal.cache.read_text())
        cached["credentials"]["Expiration"] = "2020-01-01T00:00:00Z"
        terminal.cache.write_text(json.dumps(cached))

    age_cache()
    renewed = terminal.json("credentials")
    assert renewed["AccessKeyId"] != first["AccessKeyId"] and writes(server, renewed, user.name) == "ok"
    age_cache()
    server.apply(people(keycloak, staff={"session": {"duration": "1s", "maxDuration": "1s"}}))
    eventually(lambda: "run `bucketpass login`" in terminal.run("credentials", check=False).stderr, timeout=5)


def test_login_with_no_browser(keycloak, serve, new_page, terminal):
    server, user, page = serve(people(keycloak)), keycloak.user(policy=["lake-read"]), new_page()
    process, link = terminal.begin_login(server, "--no-browser")
    page.goto(link)
    enter_password(page, user)
    press(page, "Policies from your token")
    code = page.text_content("#code") + "\n"

    stranger, _ = terminal.begin_login(server, "--no-browser")
    assert "belongs to another login" in stranger.communicate(code, timeout=30)[1]
    assert stranger.returncode == 1 and not terminal.cache.exists()

    assert "claims@keycloak" in process.communicate(code, timeout=30)[0]
    assert not terminal.opened.exists()
    credentials = terminal.json("credentials")
    assert (reads_lake(server, credentials), writes(server, credentials, user.name)) == ("ok", "AccessDenied")


def test_login_asks_for_a_role_and_ignores_a_wrong_state(keycloak, serve, new_page, terminal):
    server, user, page = serve(people(keycloak)), keycloak.user(policy=["lake-read"]), new_page()
    process, link = terminal.begin_login(server)
    listener = dict(urllib.parse.parse_qsl(urllib.parse.urlsplit(link).query))["redirect_uri"]
    assert page.goto(f"{listener}?state=wrong&code=x").status == 400
    page.goto(link)
    enter_password(page, user)
    press(page, "staff")
    assert "close this tab" in page.inner_text("body")
    assert "in role staff" in process.communicate(timeout=30)[0]
    assert "in role claims@keycloak" in terminal.log_in(server, new_page(), user, "--role=claims@keycloak")


def test_login_says_when_no_role_admits(keycloak, serve, new_page, terminal):
    server, page = serve(people(keycloak, staff={"trust": [{"claims": {"groups": DATA_TEAM}}]})), new_page()
    process, link = terminal.begin_login(server)
    page.goto(link)
    enter_password(page, keycloak.user())
    assert "no role admits you" in process.communicate(timeout=30)[1]
    assert process.returncode == 1 and not terminal.cache.exists()


def test_a_token_file_needs_no_login(keycloak, serve, terminal):
    server, user, token = serve(people(keycloak)), keycloak.user(policy=["lake-read"]), terminal.home / "token"
    token.write_text(keycloak.id_token(user) + "\n")
    source = ["--token-file", token, "--endpoint", server.url]
    assert writes(server, terminal.json("credentials", *source, "--role=staff"), user.name) == "ok"
    assert reads_lake(server, terminal.json("credentials", *source)) == "ok"
    refused = terminal.run("credentials", *source, "--role=unknown", check=False)
    assert refused.returncode == 1 and "AccessDenied" in refused.stderr and refused.stdout == ""

    identity = {"AWS_ROLE_ARN": f"{ROLE}staff", "AWS_WEB_IDENTITY_TOKEN_FILE": str(token)}
    lines = terminal.run("exec", *source, "--", "env", **identity).stdout.splitlines()
    env = "\n".join(line for line in lines if line.startswith("AWS_"))
    assert writes(server, credentials_in(env), user.name) == "ok"
    assert f"AWS_ENDPOINT_URL={server.url}" in lines and not any(name in env for name in identity)


def test_keys_from_a_terminal(keycloak, serve, new_page, terminal):
    server, user, page = serve(people(keycloak)), keycloak.user(groups=[DATA_TEAM]), new_page()
    terminal.log_in(server, page, user)
    narrow = terminal.home / "narrow.yaml"
    narrow.write_text(yaml.safe_dump(document(allow("s3:GetObject", "lake/*"))))
    key = credentials_in(terminal.run("keys", "create", "backup", "--expires=30d", "--policy", narrow).stdout)
    assert (reads_lake(server, key), writes(server, key, user.name)) == ("ok", "AccessDenied")
    assert terminal.run("keys", "create", "long", "--expires=91d", check=False).returncode == 1
    [listed] = terminal.json("keys", "list")
    assert (listed["name"], listed["accessKeyId"], listed["problem"]) == ("backup", key["AccessKeyId"], None)
    assert key["SecretAccessKey"] not in json.dumps(listed) + terminal.run("keys", "list").stdout

    server.apply(people(keycloak, staff={"accessKeys": {"maxLifetime": "1d"}}))
    assert terminal.json("keys", "list")[0]["expires"] < listed["expires"]

    for bearer in (terminal.json("credentials")["SessionToken"], key["SecretAccessKey"]):
        headers = {"Authorization": f"Bearer {bearer}"}
        assert page.request.post(f"{server.console}/api/keys", headers=headers, data={"name": "x"}).status == 401

    narrow.write_text(yaml.safe_dump(document(allow("s3:GetObjet", "lake/*")), sort_keys=False))
    made = terminal.run("keys", "create", "typo", "--policy", narrow)
    assert "narrow.yaml:4:3: warning" in made.stderr and 'did you mean "s3:GetObject"' in made.stderr
    terminal.run("keys", "revoke", credentials_in(made.stdout)["AccessKeyId"])

    terminal.run("keys", "revoke", key["AccessKeyId"])
    assert reads_lake(server, key) == "InvalidAccessKeyId" and terminal.json("keys", "list") == []
    assert terminal.run("keys", "revoke", key["AccessKeyId"], check=False).returncode == 1


def test_the_example_application(keycloak, serve, new_page, terminal, store):
    server = serve(people(keycloak, provider={"audiences": ["bucketpass", "my-app"]}))
    user, page = keycloak.user(), new_page()
    flags = [f"--issuer={keycloak.url}", "--client-id=my-app", f"--endpoint={server.url}", f"--role-arn={ROLE}staff"]
    process = terminal.start(sys.executable, REPO / "examples/app/app.py", *flags, "--bucket=mybucket")
    page.goto(terminal.link())
    enter_password(page, user)
    out, err = process.communicate(timeout=60)
    assert process.returncode == 0, err
    assert f"{user.name}/hello.txt" in out
    assert store.read("mybucket", f"{user.name}/hello.txt") == b"Hello from my application\n"


@pytest.mark.parametrize("name", ["keycloak", "okta", "dex", "google", "facebook", "entra", "github"])
def test_the_manifests_in_the_docs_pass_check(name, tmp_path):
    manifests = manual(f"{name}.yaml")
    secret = {"apiVersion": "v1", "kind": "Secret", "metadata": {"name": "sso-client"}, "stringData": {"secret": "s"}}
    rest = yaml.safe_dump_all([secret, policy("lake-read", allow("s3:GetObject", "lake/*"))])
    (tmp_path / "all.yaml").write_text(f"{manifests}---\n{rest}")
    run(BINARY, "check", "--strict", tmp_path / "all.yaml")


def test_login_over_https_with_a_private_ca(keycloak, serve, new_page, terminal, authority):
    server, user = serve(people(keycloak), authority=authority, console_port=HTTPS_CONSOLE_PORT), keycloak.user()
    page = new_page(ignore_https_errors=True)
    terminal.log_in(server, page, user, "--ca", authority.ca)
    assert writes(server, terminal.json("credentials"), user.name) == "ok"
    cookies = [cookie for cookie in page.context.cookies() if "bucketpass" in cookie["name"]]
    assert [(each["name"], each["secure"], each["httpOnly"]) for each in cookies] == [
        ("__Host-bucketpass-login", True, True)
    ]
