"""AWS CLI 2, mc and rclone, each with one credential for buckets on three stores."""

import itertools
import random
import re

import pytest

from bed.buckets import bucket, new_name, store_at
from bed.process import clean_env, manual, run
from bed.server import ROLE

pytest_plugins = ["bed.buckets"]
FILES = {"é b+c.txt": 300, "large.bin": 20 << 20}
MC_SETTINGS = re.search(r"## mc\n.*?```sh\n(.*?)\nmc ", manual("clients.md"), re.DOTALL)[1]
# Each has the start of a bucket's address, and the commands that copy a folder and list the buckets.
CLIENTS = {
    # Without the last flag, a copy in parts asks for tags, which Garage lacks.
    "aws2": ("s3://", ["aws2", "s3", "cp", "--recursive", "--copy-props=metadata-directive"], ["aws2", "s3", "ls"]),
    "mc": ("gw/", ["mc", "mirror"], ["mc", "ls", "gw"]),
    "rclone": ("store:", ["rclone", "copy", "--retries=1", "--s3-copy-cutoff=10M"], ["rclone", "lsd", "store:"]),
}


@pytest.mark.parametrize("client", CLIENTS)
def test_a_folder_goes_up_through_each_store_and_down(stores, routed, issuer, tmp_path, client):
    names = {"minio": new_name(), "garage": new_name(), "seaweedfs": stores("seaweedfs").bucket()}
    declared = [
        each
        for kind in ("minio", "garage")
        for each in (store_at(kind, stores(kind).url), bucket(names[kind], store=kind))
    ]
    server = routed(*declared).server
    files = {name: random.Random(size).randbytes(size) for name, size in FILES.items()}
    for folder in ("up", "down"):
        (tmp_path / folder).mkdir()
    for name, data in files.items():
        (tmp_path / "up" / name).write_bytes(data)
    (tmp_path / "token").write_text(issuer.token())
    env = clean_env(
        HOME=tmp_path,
        AWS_WEB_IDENTITY_TOKEN_FILE=tmp_path / "token",
        AWS_ROLE_ARN=ROLE + "user",
        AWS_ENDPOINT_URL_S3=server.url,
        AWS_ENDPOINT_URL_STS=server.url,
        RCLONE_CONFIG_STORE_TYPE="s3",
        RCLONE_CONFIG_STORE_PROVIDER="Other",
        RCLONE_CONFIG_STORE_ENV_AUTH="true",
        RCLONE_CONFIG_STORE_ENDPOINT=server.url,
    )
    env.pop("AWS_CA_BUNDLE", None)
    root, copy, list_buckets = CLIENTS[client]
    prefix = ["sh", "-ec", f'{MC_SETTINGS}\nexec "$@"', "sh"] * (client == "mc")

    def call(*command):
        return run(*prefix, *command, env=env, cwd=tmp_path, timeout=120, input="").stdout

    for source, target in itertools.pairwise(["up", *(f"{root}{name}/in" for name in names.values()), "down"]):
        call(*copy, source, target)
    for kind, name in names.items():
        assert {key.removeprefix("in/"): stores(kind).read(name, key) for key in stores(kind).keys(name)} == files
    assert {path.name: path.read_bytes() for path in (tmp_path / "down").iterdir()} == files
    listed = call(*list_buckets)
    assert [listed.count(name) for name in names.values()] == [1, 1, 1]
    assert "CopyObject" in {line["operation"] for line in server.audit()}
