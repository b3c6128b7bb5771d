"""SeaweedFS, and boto3 clients."""

import json
import uuid

import boto3
import botocore.exceptions
from botocore.config import Config

from .process import Process, eventually, free_port

ROOT = {"AccessKeyId": "root", "SecretAccessKey": "the-store-secret-key"}
_session = boto3.Session(region_name="us-east-1")


def client(url, credentials, service="s3", verify=None, **config):
    """It never retries, so that a test sees the first answer."""
    return _session.client(
        service,
        endpoint_url=url,
        aws_access_key_id=credentials["AccessKeyId"],
        aws_secret_access_key=credentials["SecretAccessKey"],
        aws_session_token=credentials.get("SessionToken"),
        verify=verify and str(verify),
        config=Config(**{"retries": {"total_max_attempts": 1}, "proxies": {}} | config),
    )


def outcome(call, *args, **options):
    """Gives "ok", or else the error's code."""
    try:
        call(*args, **options)
    except botocore.exceptions.ClientError as error:
        return error.response["Error"]["Code"]
    return "ok"


class Store(Process):
    def __init__(self, folder, *flags):
        master, volume, filer, port = (free_port() for _ in range(4))
        key = {"accessKey": ROOT["AccessKeyId"], "secretKey": ROOT["SecretAccessKey"]}
        root = {"name": "root", "actions": ["Admin", "Read", "List", "Write", "Tagging"], "credentials": [key]}
        (folder / "s3.json").write_text(json.dumps({"identities": [root]}))
        (folder / "data").mkdir()
        self.url = f"http://127.0.0.1:{port}"
        self.s3 = client(self.url, ROOT)
        command = f"""weed server -dir=data -ip=127.0.0.1 -ip.bind=127.0.0.1 -master.telemetry=false
            -master.port={master} -volume.port={volume} -filer.port={filer} -volume.max=2000
            -master.volumeSizeLimitMB=256 -master.raftHashicorp -master.electionTimeout=1s
            -s3 -s3.port={port} -s3.port.iceberg=0 -s3.port.lance=0 -s3.config=s3.json"""
        super().__init__([*command.split(), *flags], folder / "weed.log", cwd=folder)

    def start(self):
        super().start()
        eventually(lambda: self.s3.put_object(Bucket=self.bucket("ready"), Key="probe", Body=b"x"), timeout=120)

    def bucket(self, name=None, **options):
        name = name or f"b-{uuid.uuid4().hex[:12]}"
        created = outcome(self.s3.create_bucket, Bucket=name, **options)
        assert created in ("ok", "BucketAlreadyOwnedByYou", "BucketAlreadyExists"), created
        return name

    def read(self, bucket, key):
        return self.s3.get_object(Bucket=bucket, Key=key)["Body"].read()
