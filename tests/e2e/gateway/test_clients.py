"""Real clients, each fetching its own credentials from a token file, as in docs/tasks/clients.md."""

import random
import sys

import pytest

from bed.process import clean_env, free_port, run
from bed.server import ROLE, allow
from bed.store import outcome

BOTO3 = """
import sys, boto3
verb, bucket, key, other = (sys.argv + [""])[1:5]
s3 = boto3.client("s3")
if verb == "put": s3.upload_file(other, bucket, key)
if verb == "get": s3.download_file(bucket, key, other)
if verb == "copy": s3.copy({"Bucket": bucket, "Key": key}, bucket, other)
if verb == "list": print([item["Key"] for item in s3.list_objects_v2(Bucket=bucket, Prefix=key)["Contents"]])
if verb == "delete": s3.delete_object(Bucket=bucket, Key=key)
"""


def command(client, verb, bucket, key, other=""):
    programs = {"boto3": [sys.executable, "-c", BOTO3], "go": ["s3client", "aws"], "minio-go": ["s3client", "minio"]}
    if client in programs:
        return [*programs[client], verb, bucket, key, other]
    root, copy, listing, delete = {
        "aws": (f"s3://{bucket}/", ["aws", "s3", "cp"], ["aws", "s3", "ls"], ["aws", "s3", "rm"]),
        "rclone": (
            f"store:{bucket}/",
            ["rclone", "copyto", "--s3-upload-cutoff=10M", "--retries=1"],
            ["rclone", "lsf"],
            ["rclone", "deletefile"],
        ),
    }[client]
    return {
        "put": [*copy, other, root + key],
        "get": [*copy, root + key, other],
        "copy": [*copy, root + key, root + str(other)],
        "list": [*listing, root + key],
        "delete": [*delete, root + key],
    }[verb]


@pytest.mark.parametrize(
    ("client", "scheme", "flags"),
    [
        *(
            (client, scheme, [])
            for client in ["boto3", "aws", "go", "minio-go", "rclone"]
            for scheme in ["http", "https"]
        ),
        *((client, "https", ["--store-no-trailers"]) for client in ["boto3", "go"]),
    ],
)
def test_a_client_uploads_lists_copies_downloads_and_deletes(
    grant, store, issuer, authority, tmp_path, client, scheme, flags
):
    bucket = store.bucket("clients")
    server = grant(
        allow("s3:*", bucket, f"{bucket}/*"), flags=flags, authority=authority if scheme == "https" else None
    )
    (tmp_path / "token").write_text(issuer.token())
    env = clean_env(
        AWS_WEB_IDENTITY_TOKEN_FILE=tmp_path / "token",
        AWS_ROLE_ARN=ROLE + "user",
        AWS_ENDPOINT_URL=server.url,
        AWS_ENDPOINT_URL_STS=server.url,
        # A client that ignores the endpoints fails at this closed port, and never reaches AWS.
        HTTPS_PROXY=f"http://127.0.0.1:{free_port()}",
        NO_PROXY="127.0.0.1",
        SSL_CERT_FILE=authority.ca,
        RCLONE_CONFIG="/dev/null",
        RCLONE_CONFIG_STORE_TYPE="s3",
        RCLONE_CONFIG_STORE_PROVIDER="Other",
        RCLONE_CONFIG_STORE_ENV_AUTH="true",
        RCLONE_CONFIG_STORE_ENDPOINT=server.url,
        RCLONE_CONFIG_STORE_NO_CHECK_BUCKET="true",
        **({"AWS_CA_BUNDLE": authority.ca} if client in ("boto3", "aws") else {}),
    )

    def do(verb, *rest):
        return run(*command(client, verb, bucket, *rest), env=env).stdout

    folder, sent, received = f"{tmp_path.name}/", tmp_path / "sent", tmp_path / "received"
    for name, size in [("empty", 0), ("small", 7), ("multipart", 20_000_000)]:
        sent.write_bytes(data := random.Random(size).randbytes(size))
        do("put", folder + name, sent)
        assert store.read(bucket, folder + name) == data
    stored = store.s3.head_object(Bucket=bucket, Key=folder + "multipart")
    assert "-" in stored["ETag"] and "ContentEncoding" not in stored
    do("copy", folder + "multipart", folder + "copy")
    do("get", folder + "copy", received)
    assert received.read_bytes() == store.read(bucket, folder + "copy") == data
    listed = do("list", folder)
    assert all(name in listed for name in ["empty", "small", "multipart", "copy"])
    do("delete", folder + "copy")
    assert outcome(store.s3.head_object, Bucket=bucket, Key=folder + "copy") == "404"
