"""The commands as a person uses them."""

import json

import pytest
import yaml

from bed import raw
from bed.process import BINARY, clean_env, run
from bed.server import allow, deny, pair, policy, provider, role, static_key, write_atomically
from bed.store import outcome
from bed.trail import audit, written_log

ODD_KEY = "a/\x1b[2J`|<b>\u202e```"


@pytest.fixture
def day(serve, store, issuer):
    """Ann writes, reads and is refused. The key and the role `idle` do nothing."""
    name = store.bucket()
    statements = allow("s3:GetObject", f"{name}/a/*", Sid="Read"), allow("s3:PutObject", f"{name}/a/*", Sid="Write")
    resources = [provider(issuer), role("user", "main", "guard"), role("idle", "spare"), *static_key("old", "spare")]
    resources += [policy("spare", allow()), policy("guard", deny("s3:DeleteObject"))]
    resources.append(policy("main", *statements, allow("s3:ListBucket", name, Sid="List")))
    server = serve(resources)
    s3 = server.s3(server.exchange(issuer.token(sub="ann\u202e", preferred_username="ann\x1b[31m"), "user"))
    for key in ("a/report", ODD_KEY):
        s3.put_object(Bucket=name, Key=key, Body=b"12345")
    s3.get_object(Bucket=name, Key="a/report")["Body"].read()
    assert outcome(s3.put_object, Bucket=name, Key="b/report") == "AccessDenied"
    server.name, server.resources, server.trail = name, resources, written_log(server)
    return server


def test_search_finds_who_read_a_file_and_what_was_refused(day):
    *_, line = found = audit("search", day.trail, f"--resource=s3://{day.name}/a/report", "--action=s3:GetObject")
    assert (line["username"], line["bytesOut"], line["store"]) == ("ann\x1b[31m", 5, "default")
    assert {each["requestId"] for each in found} == {line["requestId"]}
    (line,) = audit("search", "-", "--who=ann*", "--denied", input=day.trail.read_text())
    assert line["resource"].endswith("/b/report")
    assert run(BINARY, "audit", "search", day.trail, "--who=bob", check=False).returncode == 1


def test_a_key_is_found_by_the_name_that_the_commands_print(serve, store):
    name = store.bucket()
    server = serve([*static_key("job", "main"), policy("main", allow())])
    server.s3(pair("job")).put_object(Bucket=name, Key="file")
    trail = written_log(server)
    (printed,) = (row["name"] for row in audit("usage", trail))
    assert audit("search", trail, f"--who={printed}") == audit("search", trail, "--who=job") != []
    suggest = (BINARY, "audit", "suggest", trail, "-f", server.manifests)
    assert "use --static-key" in run(*suggest, f"--role={printed}", check=False).stderr
    assert "s3:PutObject" in run(*suggest, f"--static-key={printed}").stdout


@pytest.mark.parametrize("arguments", [["search"], ["search", "-ojson"], ["usage", "--by=subject"]])
def test_callers_text_cannot_steer_a_terminal(day, arguments):
    said = run(BINARY, "audit", *arguments, day.trail).stdout
    assert "ann" in said and not set(said) & set("\x1b\u202e")


def test_unused_lists_what_nothing_needed_and_never_a_deny(day):
    found = {
        (each["kind"], each["name"], each["statement"]) for each in audit("unused", day.trail, "-f", day.manifests)
    }
    whole = {("RolePolicy", "idle", None), ("StaticKey", "old", None), ("Policy", "spare", None)}
    assert found == whole | {("Statement", "main", "List")}
    assert "under 30 days" in run(BINARY, "audit", "unused", day.trail, "-f", day.manifests).stderr


def diff(day, resources, *flags):
    write_atomically(day.folder / "new.yaml", resources)
    return run(BINARY, "diff", day.manifests, day.folder / "new.yaml", f"--traffic={day.trail}", *flags, check=False)


def without_statement(day, sid):
    statements = day.resources[-1]["spec"]["document"]["Statement"]
    return [*day.resources[:-1], policy("main", *(each for each in statements if each["Sid"] != sid))]


def test_diff_names_the_requests_that_a_change_would_refuse(day):
    harmless = diff(day, without_statement(day, "List"))
    assert harmless.returncode == 0 and "breaks no logged request" in harmless.stdout + harmless.stderr
    assert "under 30 days" in harmless.stdout + harmless.stderr
    done = diff(day, without_statement(day, "Write"), "-ojson")
    (broken,) = (each for each in map(json.loads, done.stdout.splitlines()) if each["change"] == "breaks")
    assert (done.returncode, broken["role"], broken["requests"]) == (1, "user", 2)
    comment = diff(day, without_statement(day, "Write"), "-omarkdown").stdout
    fence = next(line for line in comment.splitlines() if line.startswith("```")).removesuffix("diff")
    assert "2 requests of ann" in comment and comment.count(fence) == 2 and not set(comment) & set("\x1b\u202e")


@pytest.mark.parametrize("damage", ["", '{"time":"2026-\n'], ids=["a missing line", "a cut line"])
def test_a_gap_makes_every_answer_unknown(day, damage):
    lines = day.trail.read_text().splitlines(keepends=True)
    day.trail.write_text("".join([*lines[:2], damage, *lines[3:]]))
    unused = audit("unused", day.trail, "-f", day.manifests)
    assert {each["kind"] for each in unused} == {"unknown"} and all("missing" in each["reason"] for each in unused)
    suggested = run(BINARY, "audit", "suggest", day.trail, "-f", day.manifests, "--role=user", check=False)
    assert (suggested.returncode, suggested.stdout) == (1, "")
    done = diff(day, without_statement(day, "List"))
    assert done.returncode == 1 and "might be refused" in done.stdout
    assert diff(day, without_statement(day, "List"), "--ignore-gaps").returncode == 0


def work_with_boto3(server, folder, place, day):
    s3, (name, prefix) = server.s3(pair("job")), place.split("/")
    for file in folder.iterdir():
        s3.upload_file(file, name, f"{prefix}/{day}/{file.name}")
    for each in s3.list_objects_v2(Bucket=name, Prefix=f"{prefix}/")["Contents"]:
        s3.download_file(name, each["Key"], folder.parent / "download")
        s3.delete_object(Bucket=name, Key=each["Key"])


def work_with_rclone(server, folder, place, day):
    keys = "access_key_id={AccessKeyId},secret_access_key={SecretAccessKey}".format(**pair("job"))
    remote = f":s3,provider=Other,{keys},endpoint='{server.url}':{place}"
    for command in [
        ["sync", folder, remote, "--s3-upload-cutoff=6M"],
        ["check", folder, remote, "--download"],
        ["moveto", f"{remote}/{day}-0.csv", f"{remote}/done/{day}.csv"],
        ["delete", remote],
    ]:
        run("rclone", *command, "--retries=1", env=clean_env(HOME=folder.parent))


def work_with_mc(server, folder, place, day):
    host = server.url.replace("://", "://{AccessKeyId}:{SecretAccessKey}@".format(**pair("job")))
    for command in [
        ["mirror", folder, f"s3/{place}"],
        ["ls", f"s3/{place}/"],
        ["cp", f"s3/{place}/{day}-0.csv", folder.parent / "download"],
        ["mv", f"s3/{place}/{day}-1.csv", f"s3/{place}/done/{day}.csv"],
        ["rm", "--recursive", "--force", f"s3/{place}/"],
    ]:
        run("mc", *command, env=clean_env(HOME=folder.parent, MC_HOST_s3=host))


@pytest.mark.parametrize("work", [work_with_boto3, work_with_rclone, work_with_mc])
def test_a_suggested_policy_is_short_and_fits_the_next_days_work(serve, store, tmp_path, work):
    name, key = store.bucket(), static_key("job", "main")
    server = serve([*key, policy("main", allow())])

    def work_on(day):
        (tmp_path / day).mkdir()
        for number in range(12):
            (tmp_path / day / f"{day}-{number}.csv").write_bytes(bytes(20 << 20 if number == 11 else 10))
        work(server, tmp_path / day, f"{name}/reports", day)

    work_on("monday")
    suggested = run(BINARY, "audit", "suggest", written_log(server), "-f", server.manifests, "--static-key=job").stdout
    print(suggested)
    assert len(suggested.splitlines()) < 45 and "monday" not in suggested and "s3:*" not in suggested
    write_atomically(server.manifests / "all.yaml", [*key, *yaml.safe_load_all(suggested)])
    server.start()
    server.wait()
    work_on("tuesday")
    for method, path in [
        ("PUT", f"/{name}/payroll/a"),
        ("GET", f"/{store.bucket()}/reports/a"),
        ("DELETE", f"/{name}"),
    ]:
        assert raw.send(server.url, pair("job"), method, path).status == 403
