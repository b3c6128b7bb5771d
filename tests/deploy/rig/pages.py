"""Running the manual's commands as they are written."""

import re

from bed.process import REPO, manual, run
from bed.store import ROOT

IMAGE = "registry.example.com/bucketpass"


def blocks(page, language, under=""):
    text = manual(page)
    return re.findall(f"^```{language}\n(.*?)^```", text[text.index(under) :], re.DOTALL | re.MULTILINE)


def settings(store):
    """What a reader fills in."""
    return {
        "IMAGE": IMAGE,
        "STORE_URL": store.url.replace("127.0.0.1", "minio.storage"),
        "STORE_ACCESS_KEY": ROOT["AccessKeyId"],
        "STORE_SECRET_KEY": ROOT["SecretAccessKey"],
    }


def shell(script, cluster, store, cwd=REPO, **options):
    return run("bash", "-euc", script, env=cluster.env | settings(store), cwd=cwd, **options)
