"""The audit trail's bucket, and the commands that read it."""

import gzip
import json

from .process import BINARY, clean_env, eventually, run
from .server import pair, static_key

AUDITOR = static_key("auditor", auditor=True)


def keeping(name):
    return [f"--audit-bucket={name}", "--audit-interval=1s"]


def as_auditor(server):
    """The variables with which a command reads the trail through that server."""
    given = pair("auditor")
    keys = {"AWS_ACCESS_KEY_ID": given["AccessKeyId"], "AWS_SECRET_ACCESS_KEY": given["SecretAccessKey"]}
    return clean_env(AWS_ENDPOINT_URL=server.url, **keys)


def audit(*arguments, check=True, **options):
    """Gives the JSON lines of `bucketpass audit`."""
    done = run(BINARY, "audit", *arguments, "--output=json", check=check, **options)
    return [json.loads(line) for line in done.stdout.splitlines()]


def stored_text(store, name):
    return "".join(gzip.decompress(store.read(name, key)).decode() for key in store.keys(name))


def stored_lines(store, name):
    return [json.loads(line) for line in stored_text(store, name).splitlines()]


def wait_until_stored(store, name, *servers):
    """Gives the bucket's lines, once it has all that those servers have logged."""

    def stored():
        lines = stored_lines(store, name)
        assert sorted(map(json.dumps, lines)) == sorted(json.dumps(line) for each in servers for line in each.audit())
        return lines

    return eventually(stored, timeout=60, interval=0.3)


def written_log(server):
    """Gives the log's file, once it has the lines of every request so far."""
    server.stop()
    return server.folder / "audit.jsonl"
