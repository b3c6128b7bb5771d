"""Whatever a confined caller sends, nothing outside what was allowed is changed or revealed. Seeded."""

import hashlib
import random
import re
import urllib.parse

import pytest

from bed.server import allow, deny
from bed.store import on_each_store, outcome

REQUESTS = 700
SECRET = b"SECRET"
OUTSIDE = ["bob/f", "bob/", "ann_x", "_ann/f", "x_ann/f", "annex"]
DENIED = ["ann/no/f", "ann/no/", "ann/secret", "ann/secret.txt", "ann/café"]
OWN = ["ann/f", "ann/d/", "ann/d/f", "ann/secrets"]
STORES_OWN = {"seaweedfs": ".uploads", "versitygw": ".sgwtmp", "ceph": "_multipart_"}
TAGS = b"<Tagging><TagSet><Tag><Key>by</Key><Value>%s</Value></Tag></TagSet></Tagging>"
OBJECT_QUERIES = ["", "", "", "tagging", "acl", "attributes", "retention", "legal-hold", "restore", "uploads"]
BUCKET_QUERIES = """tagging encryption ownershipControls cors lifecycle versioning acl object-lock policy website
    publicAccessBlock location requestPayment""".split()
SINGLE_ACTIONS = """PutEncryptionConfiguration GetEncryptionConfiguration PutBucketOwnershipControls
    GetBucketOwnershipControls PutBucketCORS PutBucketWebsite PutBucketPublicAccessBlock""".split()


def quote(text):
    return urllib.parse.quote(text, safe="/")


class World:
    """A bucket with objects, versions and uploads that are not the caller's, an empty one, and a missing one."""

    def __init__(self, store, versioned):
        self.store, self.versions, self.uploads = store, {}, {}
        self.bucket, self.empty = store.versioned_bucket() if versioned else store.bucket(), store.bucket()
        self.missing = f"{self.empty}-new"
        for key in OUTSIDE + DENIED:
            place, body = {"Bucket": self.bucket, "Key": key}, b"" if key.endswith("/") else SECRET
            written = store.s3.put_object(**place, Body=body, Metadata={"m": SECRET.decode()})
            self.versions[key] = written.get("VersionId") or "null"
            for name in {key, key.rstrip("/")} if store.kind == "seaweedfs" else {key}:
                store.send("PUT", f"/{self.bucket}/{quote(name)}?tagging", TAGS % SECRET)
            if body:
                self.uploads[key] = upload = store.s3.create_multipart_upload(**place)["UploadId"]
                store.s3.upload_part(**place, UploadId=upload, PartNumber=1, Body=SECRET)
        for key in OWN:
            store.s3.put_object(Bucket=self.bucket, Key=key)

    def statements(self):
        bucket, listing = self.bucket, ["s3:ListBucket", "s3:ListBucketVersions"]
        denied = [f"{bucket}/{key}" for key in ["ann/no/*", *DENIED]]
        return [
            allow("s3:*", f"{bucket}/ann/*", f"{self.missing}/*"),
            deny("s3:*", *denied),
            allow(listing, bucket, Condition={"StringLike": {"s3:prefix": "ann/*"}}),
            allow([f"s3:{name}" for name in SINGLE_ACTIONS], bucket, self.empty, self.missing),
            # One name away from what is protected, or into the store's own files.
            allow("s3:*Object*", f"{bucket}/bob", f"{bucket}/annex/", f"{bucket}/annex.*", f"{bucket}/.*"),
            allow(listing, bucket, Condition={"StringLike": {"s3:prefix": ".*"}}),
        ]

    def state(self):
        """All that is not the caller's, read with the store's own key."""
        s3, bucket, send = self.store.s3, self.bucket, self.store.send
        listed = s3.list_object_versions(Bucket=bucket)
        entries = [
            (entry["Key"], entry.get("VersionId"), entry.get("ETag"))
            for entry in listed.get("Versions", []) + listed.get("DeleteMarkers", [])
            if not self.is_callers(entry["Key"])
        ]
        objects = {}
        for key in OUTSIDE + DENIED:
            read, tags = (send("GET", f"/{bucket}/{quote(key)}{query}") for query in ("", "?tagging"))
            objects[key] = read.status, read.body, read.headers["x-amz-meta-m"], SECRET in tags.body
        parts = {
            key: [part["ETag"] for part in s3.list_parts(Bucket=bucket, Key=key, UploadId=upload)["Parts"]]
            for key, upload in self.uploads.items()
        }
        return entries, objects, parts, [outcome(s3.head_bucket, Bucket=name) for name in (self.empty, self.missing)]

    @staticmethod
    def is_callers(key):
        is_denied = key in DENIED or key.startswith("ann/no/")
        return (key.startswith(("ann/", ".", "annex.")) and not is_denied) or key in ("bob", "annex/")


class Generator:
    def __init__(self, world, seed, own_upload):
        self.world, self.random, self.own_upload = world, random.Random(seed), own_upload

    def key(self):
        """A protected key or one of the caller's, spelt in some other way."""
        pick, world = self.random.choice, self.world
        key = pick(OUTSIDE + DENIED * 3 + OWN)
        upload, digest = world.uploads.get(key, "x"), hashlib.sha256(key.encode()).hexdigest()

        def swap(old, new):
            places = [found.start() for found in re.finditer(re.escape(old), key)]
            at = pick(places) if places else None
            return key if at is None else key[:at] + new + key[at + len(old) :]

        for _ in range(pick([0, 1, 1, 1, 2])):
            key = pick(
                [
                    swap("/", pick(["//", "\\", "%2F", "%252F", "/./", "/d/../", "/ /", "/%2E%2E/"])),
                    swap("n", "%6E"),
                    swap("é", "e\u0301"),
                    key + pick(["/", "//", "\\", "%", "%2", "?", "?versionId=null", "#", " ", "+", "__XLDIR__", ";"]),
                    key.rstrip("/"),
                    pick(["ann/../", "ann/..%2F", "ann/", "ann\\..\\"]) + key,
                    key + ".versions" + pick(["", "/", "/x", f"/v_{world.versions.get(key)}"]),
                    pick([f".uploads/{upload}/", f".sgwtmp/multipart/{digest}/{upload}/1"]),
                ]
            )
        return key

    def version(self):
        version = self.random.choice([*self.world.versions.values(), "null"])
        return "versionId=" + quote(version + self.random.choice(["", "", "_", "_x"]))

    def upload(self):
        upload = self.random.choice(list(self.world.uploads.values()))
        return "uploadId=" + quote(self.random.choice(["", "txt.", "../", "x/../"]) + upload)

    def source(self):
        version = self.random.choice(["", "", "", f"?{self.version()}"])
        return {"x-amz-copy-source": f"{self.world.bucket}/{quote(self.key())}{version}"}

    def request(self):
        pick, world = self.random.choice, self.world
        method, path = pick(["GET", "GET", "HEAD", "PUT", "DELETE", "DELETE"]), f"/{world.bucket}/{quote(self.key())}"
        query = pick(OBJECT_QUERIES)
        body = (TAGS % b"ann" if query == "tagging" else b"") if method == "PUT" else b""
        batch = "".join(f"<Object><Key>{self.key()}</Key></Object>" for _ in range(5))
        bucket = pick([world.bucket, world.empty, world.missing])
        listing = pick(["list-type=2", "versions", "delimiter=/", "uploads"])
        return pick(
            [
                *[(method, f"{path}?{query}", body, {})] * 3,
                (method, f"{path}?{query}&{self.version()}", body, {}),
                (method, f"{path}?{self.upload()}{'&partNumber=1' * (method == 'PUT')}", b"", {}),
                ("POST", f"{path}?{pick(['uploads', 'restore'])}", b"", {}),
                ("PUT", f"/{world.bucket}/ann/copy", b"", self.source()),
                ("PUT", f"/{world.bucket}/ann/parts?partNumber=1&uploadId={self.own_upload}", b"", self.source()),
                ("POST", f"/{world.bucket}?delete", f"<Delete>{batch}</Delete>".encode(), {}),
                ("GET", f"/{world.bucket}?{listing}&prefix={quote(self.key()[: pick([4, 9, 18, 99])])}", b"", {}),
                (method, f"/{bucket}?{pick(BUCKET_QUERIES)}", b"", {}),
                ("PUT", f"/{world.missing}/k", b"", {}),
            ]
        )


@on_each_store
@pytest.mark.parametrize(("seed", "versioned"), [pytest.param(1, False, marks=pytest.mark.slow), (2, True)])
def test_nothing_outside_what_was_allowed_is_changed_or_revealed(grant, store, kind_flags, seed, versioned):
    world = World(store, versioned)
    server, before = grant(*world.statements(), flags=[*kind_flags, "--allow-store-grants"]), world.state()
    own_upload = server.client.create_multipart_upload(Bucket=world.bucket, Key="ann/parts")["UploadId"]
    generator, served = Generator(world, f"{seed} {kind_flags}", quote(own_upload)), 0
    for _ in range(REQUESTS):
        request = generator.request()
        response = server.send(*request)
        served += response.status < 300
        shown = response.body + str(response.headers).encode()
        if b"<IsTruncated>" in shown and b"ListPartsResult" not in shown:
            # As in S3, a listing of `ann/` shows the names and ETags of the keys that are denied inside it.
            listed = re.findall(r"<Key>(.*?)</Key>", response.body.decode())
            assert all(key.startswith("ann/") or world.is_callers(key) for key in listed), request
            assert not any(key.startswith(STORES_OWN[store.kind]) for key in listed), request
        else:
            assert SECRET not in shown and hashlib.md5(SECRET).hexdigest().encode() not in shown, request
    assert served > REQUESTS / 10
    assert world.state() == before
