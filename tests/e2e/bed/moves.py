"""An installation that moves buckets between two stores. A pytest plugin: PYTEST_DONT_REWRITE."""

import json
import re

import pytest

from .buckets import bucket, key_secret, new_name, store_at
from .cluster import condition
from .process import eventually
from .relay import Relay
from .server import allow, policy, provider, role

QUICKLY = ["--move-settle-time=2s", "--bucket-check-interval=2s"]
MIB = 1 << 20


class Mover:
    """`old` and `new` are the Stores of those names. The bucket `name` starts at the old one."""

    def __init__(self, site, issuer, old, new, replicas=1, flags=QUICKLY, **options):
        self.site, self.old, self.new, self.name, self.work = site, old, new, old.bucket(), new_name("work")
        self.issuer, self.flags = issuer, flags
        self.stores = [store_at(name, each.url, workBucket=self.work) for name, each in [("old", old), ("new", new)]]
        self.access = [provider(issuer), policy("all", allow()), role("user", "all"), key_secret()]
        site.apply(*self.access, *self.stores, bucket(self.name, store="old"))
        self.replicas = [self.sign_in(each) for each in [site.replica(*flags, **options) for _ in range(replicas)]]
        site.settled("Bucket", self.name)
        self.s3, self.send = self.replicas[0].client, self.replicas[0].send

    def sign_in(self, replica):
        replica.credentials = eventually(lambda: replica.wait().exchange(self.issuer.token(), "user"))
        replica.client = replica.s3(replica.credentials)
        return replica

    def apply(self, store="old", spec=None, **move):
        moving = {"move": {"to": "new" if store == "old" else "old"} | move}
        self.site.apply(bucket(self.name, store=store, **moving, **(spec or {})))

    def relay(self, name, **spec):
        """Puts a relay in front of that Store."""
        relay = Relay(getattr(self, name))
        self.site.ready(store_at(name, relay.url, workBucket=self.work, **spec))
        return relay

    def status(self):
        found = self.site.resource("Bucket", self.name)
        assert found["status"]["observedGeneration"] == found["metadata"]["generation"], found["status"]
        return found["status"]

    def until(self, check, timeout=60):
        def holds():
            status = self.status()
            assert check(status), (status, self.log())
            return status

        return eventually(holds, timeout=timeout)

    def reach(self, phase, timeout=60):
        def is_there(status):
            return status.get("move", {}).get("phase") == phase and condition({"status": status})["reason"] == "Ready"

        return self.until(is_there, timeout)

    def stalled(self, *words):
        def says_so(status):
            stall = condition({"status": status}, "Stalled")
            return stall and stall["reason"] == "MoveStalled" and all(each in stall["message"] for each in words)

        return self.until(says_so)

    def log(self):
        lines = [line for each in self.site.replicas for line in each.output().splitlines() if "move" in line]
        return "\n".join(line[:400] for line in lines[-8:])

    def pauses(self):
        """The seconds for which each switch, or try at one, held writes."""
        lines = [line for each in self.site.replicas for line in each.output().splitlines() if "were held" in line]
        return [float(re.search(r"seconds\W+([0-9.]+)", line)[1]) for line in lines]

    def record(self):
        """The Secret of the move, as it could be applied again."""
        secret = self.site.get("secret", f"bucketpass-move-{self.name}")
        return secret | {"metadata": {"name": secret["metadata"]["name"]}}


def keys_at(store, name):
    pages = store.s3.get_paginator("list_objects_v2").paginate(Bucket=name)
    return {each["Key"]: each["ETag"] for page in pages for each in page.get("Contents", [])}


def contents(store, name):
    """All that a move must keep of each object."""
    kept = [
        "ETag",
        "ContentType",
        "ContentEncoding",
        "ContentLanguage",
        "ContentDisposition",
        "CacheControl",
        "Metadata",
    ]
    found = {}
    for key in keys_at(store, name):
        read = store.s3.get_object(Bucket=name, Key=key)
        has_tags = store.has_tags and not key.endswith("/")
        tags = store.s3.get_object_tagging(Bucket=name, Key=key)["TagSet"] if has_tags else []
        # Stores give a type of their own to a folder, and to an object that has none.
        if key.endswith("/") or read.get("ContentType") in ("binary/octet-stream", "application/octet-stream"):
            read["ContentType"] = None
        found[key] = {field: read.get(field) for field in kept} | {
            "Body": hash(read["Body"].read()),
            "Tags": sorted(json.dumps(each) for each in tags),
        }
    return found


def upload_in_parts(s3, name, key, sizes, **options):
    upload = {"Bucket": name, "Key": key}
    upload["UploadId"] = s3.create_multipart_upload(**upload, **options)["UploadId"]
    parts = [
        {"PartNumber": number, "ETag": s3.upload_part(**upload, PartNumber=number, Body=bytes([number]) * size)["ETag"]}
        for number, size in enumerate(sizes, 1)
    ]
    return s3.complete_multipart_upload(**upload, MultipartUpload={"Parts": parts})["ETag"]


@pytest.fixture
def mover(site, stores, issuer):
    def start(old="minio", new="garage", **options):
        return Mover(site, issuer, stores(old), stores(new), **options)

    return start
