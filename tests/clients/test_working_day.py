"""mc and AWS CLI 2 through a day's work, each fetching its own credentials from a token file."""

import json
import os
import pathlib
import random
import re
import time

import pytest

from bed import raw
from bed.process import clean_env, manual, run
from bed.server import ROLE, allow
from bed.store import STORES, outcome, over_each_scheme

pytestmark = pytest.mark.parametrize("kind", STORES)
FILES = {"a.txt": 7, "empty": 0, "docs/é b+c.txt": 300_000, "docs/large.bin": 20 << 20}


class Day:
    def __init__(self, server, store, token, folder):
        self.store, self.folder, self.bucket = store, folder, f"day-{random.randbytes(6).hex()}"
        self.files = {name: random.Random(size).randbytes(size) for name, size in FILES.items()}
        for name, data in self.files.items():
            (folder / "up" / name).parent.mkdir(parents=True, exist_ok=True)
            (folder / "up" / name).write_bytes(data)
            # Some stores keep whole seconds, so a file of this second would seem newer than its copy.
            os.utime(folder / "up" / name, (0, time.time() - 60))
        (folder / "token").write_text(token)
        self.env = clean_env(
            HOME=folder,
            AWS_WEB_IDENTITY_TOKEN_FILE=folder / "token",
            AWS_ROLE_ARN=ROLE + "user",
            AWS_ENDPOINT_URL_S3=server.url,
            AWS_ENDPOINT_URL_STS=server.url,
            **({"AWS_CA_BUNDLE": server.ca, "SSL_CERT_FILE": server.ca} if server.ca else {}),
        )
        # The manual's settings for mc.
        settings = re.search(r"## mc\n.*?```sh\n(.*?)\nmc ", manual("clients.md"), re.DOTALL)[1]
        self.mc_prefix = ["sh", "-ec", f'{settings}\nexec mc "$@"', "sh"]

    def aws(self, *arguments, **options):
        return run("aws2", *arguments, env=self.env, cwd=self.folder, timeout=120, **options)

    def mc(self, *arguments, **options):
        return run(*self.mc_prefix, *arguments, env=self.env, cwd=self.folder, timeout=120, **{"input": ""} | options)

    def stored(self, prefix):
        keys = [key for key in self.store.keys(self.bucket) if key.startswith(prefix) and not key.endswith("/")]
        return {key.removeprefix(prefix): self.store.read(self.bucket, key) for key in keys}

    def downloaded(self):
        down = pathlib.Path(self.folder / "down")
        return {str(path.relative_to(down)): path.read_bytes() for path in down.rglob("*") if path.is_file()}


@pytest.fixture
def day(grant, store, issuer, tmp_path):
    return Day(grant(allow()), store, issuer.token(), tmp_path)


@over_each_scheme
def test_aws_cli_2(day, store):
    aws, root, bucket = day.aws, f"s3://{day.bucket}", f"--bucket={day.bucket}"
    aws("s3", "mb", root)
    aws("s3", "sync", "up", f"{root}/in")
    assert day.stored("in/") == day.files and aws("s3", "sync", "up", f"{root}/in").stdout == ""
    # Without this, a copy in parts asks for the source's tags.
    props = [] if store.has_tags else ["--copy-props=metadata-directive"]
    aws("s3", "cp", "--recursive", f"{root}/in", f"{root}/copy", *props)
    aws("s3", "mv", "--recursive", f"{root}/copy", f"{root}/moved", *props)
    aws("s3", "sync", f"{root}/moved", "down")
    assert (day.stored("copy/"), day.downloaded()) == ({}, day.files)
    found = aws("s3api", "list-objects-v2", bucket, "--prefix=in/", "--query=Contents[?Size>`1000000`].Key").stdout
    assert json.loads(found) == ["in/docs/large.bin"]
    assert raw.fetch(aws("s3", "presign", f"{root}/in/a.txt").stdout.strip()).body == day.files["a.txt"]

    rules = {"Rules": [{"ID": "r", "Status": "Enabled", "Filter": {"Prefix": "x"}, "Expiration": {"Days": 9}}]}
    aws(
        "s3api",
        "put-bucket-lifecycle-configuration",
        bucket,
        f"--lifecycle-configuration={json.dumps(rules)}",
        check=False,
    )
    kept = outcome(store.s3.get_bucket_lifecycle_configuration, Bucket=day.bucket) == "ok"
    assert kept == (store.kind != "versitygw")
    if kept:
        assert json.loads(aws("s3api", "get-bucket-lifecycle-configuration", bucket).stdout)["Rules"][0]["ID"] == "r"

    aws("s3", "rm", "--recursive", root)
    if not store.has_versions:
        aws("s3", "rb", root)
        return
    aws("s3api", "put-bucket-versioning", bucket, "--versioning-configuration=Status=Enabled")
    for name in ("a.txt", "empty"):
        aws("s3", "cp", f"up/{name}", f"{root}/v")
    _, old = json.loads(
        aws("s3api", "list-object-versions", bucket, "--prefix=v", "--query=Versions[].VersionId").stdout
    )
    aws("s3api", "copy-object", bucket, "--key=back", f"--copy-source={day.bucket}/v?versionId={old}")
    assert store.read(day.bucket, "back") == day.files["a.txt"]


@over_each_scheme
def test_mc(day, store):
    mc, root = day.mc, f"gw/{day.bucket}"
    mc("ready", "gw")
    mc("mb", root)
    mc("mirror", "up", f"{root}/in")
    assert day.stored("in/") == day.files and mc("diff", "up", f"{root}/in").stdout == ""
    mc("cp", "--recursive", f"{root}/in/", f"{root}/copy/")
    mc("mv", "--recursive", f"{root}/copy/", f"{root}/moved/")
    mc("mirror", f"{root}/moved", "down")
    assert (day.stored("copy/"), day.downloaded()) == ({}, day.files)
    assert mc("find", f"{root}/in", "--larger=1MB").stdout.split() == [f"{root}/in/docs/large.bin"]
    shared = json.loads(mc("share", "download", "--json", f"{root}/in/a.txt").stdout)["share"]
    assert raw.fetch(shared).body == day.files["a.txt"]
    # Garage has no bucket policies for mc to read first.
    if store.kind != "garage":
        mc("anonymous", "set", "none", root)

    if store.kind == "garage":
        # Directly too, mc takes its bare 404 for a missing bucket, so the first rule has to be imported.
        rule = {"ID": "first", "Status": "Enabled", "Filter": {"Prefix": "y"}, "Expiration": {"Days": 9}}
        day.mc("ilm", "rule", "import", root, input=json.dumps({"Rules": [rule]}))
    if store.kind != "versitygw":
        mc("ilm", "rule", "add", "--expire-days=9", "--prefix=x", root)
        assert json.loads(mc("ilm", "rule", "export", root).stdout)["Rules"][0]["Expiration"]["Days"] == 9
        assert "9" in mc("ilm", "rule", "ls", root).stdout and "ILM: Enabled" in mc("stat", root).stdout
    if store.kind == "minio":
        mc("tag", "set", f"{root}/in/a.txt", "class=gold")
        assert mc("find", root, "--tags=class=gold").stdout.split() == [f"{root}/in/a.txt"]
    if store.has_versions:
        mc("version", "enable", root)
        for name in ("a.txt", "empty"):
            mc("cp", f"up/{name}", f"{root}/v")
        _, old = (
            json.loads(line)["versionId"] for line in mc("ls", "--versions", "--json", f"{root}/v").stdout.splitlines()
        )
        mc("cp", f"--version-id={old}", f"{root}/v", f"{root}/back")
        assert store.read(day.bucket, "back") == day.files["a.txt"]

    for command, said in [
        (["rm", "--purge", "--force", f"{root}/in/"], "x-minio-force-delete"),
        (["ls", "--zip", f"{root}/in/a.zip/"], "x-minio-extract"),
        (["watch", root], "`Watch` is not supported"),
        (["admin", "info", "gw"], "admin API"),
    ]:
        done = mc(*command, check=False)
        assert said in done.stdout + done.stderr, command
    assert day.stored("in/") == day.files
    mc("rb", "--force", root)
    assert outcome(store.s3.head_bucket, Bucket=day.bucket) == "404"
